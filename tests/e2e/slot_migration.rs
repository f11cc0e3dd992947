//! Moving slots between Russet, Redis 8.2 and Valkey 9.1, atomically and key by key.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use russet_tests::{Client, Kind, Server, Value, free_port, module};

use crate::cli::{run, russet};
use crate::cluster::{ask, await_up, bus_port, id, meet, node, place};
use crate::contents::{Contents, contents, populate_to};
use crate::{await_info, eventually, tls};

/// The slot of the tag `{b}`.
const SLOT: u16 = 3_300;
/// The slots of the first master. The second has only the last slot, which no key here is in.
const FIRST_SLOTS: &str = "0 16382";

/// A loaded machine must not make nodes fail, and a master that loses its slots stays a master.
const STEADY: &str = "--cluster-node-timeout 30000 --cluster-allow-replica-migration no";
/// Has a snapshot take a minute for each key, until the option is set back.
const STALL_SNAPSHOT: &str = "CONFIG SET rdb-key-save-delay 60000000";
const RESUME_SNAPSHOT: &str = "CONFIG SET rdb-key-save-delay 0";

/// Two masters that have the same further options.
fn masters(kinds: [Kind; 2], options: &str) -> [Server; 2] {
    let nodes = kinds.map(|kind| node(kind, &format!("{STEADY} {options}")));
    assign_slots(&nodes);
    meet(&nodes[0], &nodes[1]);
    await_up(&nodes);
    nodes
}

fn assign_slots([first, second]: &[Server; 2]) {
    ask(first, "CLUSTER SET-CONFIG-EPOCH 1");
    ask(first, &format!("CLUSTER ADDSLOTSRANGE {FIRST_SLOTS}"));
    ask(second, "CLUSTER SET-CONFIG-EPOCH 2");
    ask(second, "CLUSTER ADDSLOTS 16383");
}

/// Adds a replica to a master, and waits until each of `masters` and the replica know each other.
fn add_replica(kind: Kind, master: &Server, masters: &[Server]) -> Server {
    let replica = node(kind, STEADY);
    for known in masters {
        meet(&replica, known);
    }
    await_up([&replica]);

    assert_eq!(
        ask(&replica, &format!("CLUSTER REPLICATE {}", id(master))),
        "OK"
    );
    await_info(&mut replica.connect(), "master_link_status", "up");
    eventually(|| ask(master, "INFO replication").contains("state=online"));
    for known in masters {
        eventually(|| ask(known, "CLUSTER NODES").contains(&format!("slave {}", id(master))));
    }
    replica
}

fn await_replica(master: &Server, replica: &Server) {
    let offset = master.connect().count("master_repl_offset");
    eventually(|| replica.connect().count("slave_repl_offset") >= offset);
}

fn start_migration(source: &Server, target: &Server, range: &str) {
    let request = format!(
        "CLUSTER MIGRATESLOTS SLOTSRANGE {range} NODE {}",
        id(target)
    );
    assert_eq!(ask(source, &request), "OK");
}

/// The fields of a node's newest migration.
fn newest_job(server: &Server) -> BTreeMap<String, String> {
    let jobs = server.connect().run("CLUSTER GETSLOTMIGRATIONS").items();
    let fields = jobs
        .into_iter()
        .next()
        .map(Value::items)
        .unwrap_or_default();
    let pairs = fields.chunks(2);
    pairs.map(|pair| (pair[0].text(), pair[1].text())).collect()
}

/// Waits until a node's newest migration has a state, and gives its message.
#[track_caller]
fn await_state(server: &Server, wanted: &str) -> String {
    eventually(|| {
        let job = newest_job(server);
        let state = job.get("state").map_or("", String::as_str);
        assert!(state == wanted || state != "failed", "{job:?}");
        state == wanted
    });
    newest_job(server)["message"].clone()
}

fn keys_in_slot(server: &Server) -> usize {
    let count = ask(server, &format!("CLUSTER COUNTKEYSINSLOT {SLOT}"));
    count.parse().unwrap()
}

/// Starts to move the keys of [`SLOT`], and stalls once the target has some of them.
fn stall_migration(source: &Server, target: &Server) {
    // A snapshot hands its bytes over in pieces, which one such value fills.
    let value = "x".repeat(40_000);
    let mut client = source.connect();
    for number in 0..10 {
        client.call(&["SET", &format!("{{b}}{number}"), &value]);
    }

    ask(source, STALL_SNAPSHOT);
    start_migration(source, target, &format!("{SLOT} {SLOT}"));
    await_state(source, "snapshotting");

    // A write has the snapshot save the key's old value at once.
    eventually(|| {
        for number in 0..10 {
            client.call(&["SET", &format!("{{b}}{number}"), &value]);
        }
        keys_in_slot(target) > 0
    });
}

/// Asserts that the source has kept the slot with all its keys, and that the target has none.
#[track_caller]
fn assert_rolled_back(source: &Server, target: &Server) {
    eventually(|| ask(target, "DEBUG DIGEST") == "0".repeat(40));
    assert_eq!(keys_in_slot(source), 10);
    assert_eq!(ask(source, "STRLEN {b}0"), "40000");
    assert!(!ask(target, "CLUSTER NODES").contains('['));
}

/// A client that follows `MOVED`, and `ASK` too if that may come.
struct Writer {
    port: u16,
    connections: BTreeMap<u16, Client>,
    allows_ask: bool,
}

impl Writer {
    fn run(&mut self, request: &str) -> String {
        let mut port = self.port;
        let mut is_asking = false;
        loop {
            let connect = || Client::connect(port).unwrap();
            let client = self.connections.entry(port).or_insert_with(connect);
            if is_asking {
                client.run("ASKING");
            }

            let reply = client.run(request).text();
            is_asking = reply.starts_with("ASK ");
            assert!(self.allows_ask || !is_asking, "{request}: {reply}");
            if !is_asking && !reply.starts_with("MOVED ") {
                return reply;
            }
            port = reply.rsplit(':').next().unwrap().parse().unwrap();
        }
    }
}

/// Does some work while a client writes to a cluster, and to a lone server as the model of it.
fn under_writes(entry: &Server, model: &Server, allows_ask: bool, work: impl FnOnce(&dyn Fn())) {
    /// Stops the writer even if the work panics.
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    let is_stopped = AtomicBool::new(false);
    let written = AtomicUsize::new(0);
    let mut model = model.connect();
    let mut writer = Writer {
        port: entry.port,
        connections: BTreeMap::new(),
        allows_ask,
    };

    std::thread::scope(|scope| {
        let thread = scope.spawn(|| {
            let mut rng = fastrand::Rng::with_seed(1);
            while !is_stopped.load(Ordering::Relaxed) {
                let request = some_write(&mut rng);
                assert_eq!(
                    writer.run(&request),
                    model.run(&request).text(),
                    "{request}"
                );
                written.fetch_add(1, Ordering::Relaxed);
                std::thread::sleep(std::time::Duration::from_micros(300));
            }
        });

        let await_writes = || {
            let before = written.load(Ordering::Relaxed);
            eventually(|| written.load(Ordering::Relaxed) > before + 50 || thread.is_finished());
        };
        let _stop = Stop(&is_stopped);
        await_writes();
        work(&await_writes);
        await_writes();
    });
}

/// A write whose reply shows whether any earlier write to its key was lost or repeated.
fn some_write(rng: &mut fastrand::Rng) -> String {
    let number = rng.u32(..200);
    match rng.u8(..8) {
        0 => format!("INCR counter{number}"),
        1 => format!("DEL counter{number}"),
        2 => format!("RPUSH list3000 {number}"),
        3 => format!("HINCRBY hash3000 field{number} 1"),
        4 => format!("SADD set3000 {number}"),
        5 => format!("ZINCRBY sorted3000 1 member{number}"),
        6 => format!("APPEND long3000 {number}"),
        _ => format!(
            "PEXPIREAT key{number} {}",
            4_200_000_000_000 + u64::from(number)
        ),
    }
}

/// Fills the first master, and gives a lone Redis that has the same contents.
fn populate_with_model(master: &Server) -> Server {
    let model = Server::start(Kind::Redis8, &[]);
    for server in [master, &model] {
        populate_to(server, &[(0, 3), (0, 100), (0, 3_000)]);
    }
    model
}

/// The keys of database 0 on some masters.
fn joint_contents(masters: &[&Server]) -> Contents {
    let mut joint = Contents::new();
    for master in masters {
        let mut own = contents(master);
        own.retain(|(database, _), _| *database == 0);
        joint.extend(own);
    }
    joint
}

#[track_caller]
fn assert_same_contents(masters: &[&Server], model: &Server, tolerance_millis: u64) {
    let millis = |time: &Value| time.text().parse::<i64>().unwrap();

    let found = joint_contents(masters);
    let expected = joint_contents(&[model]);
    for (key, (kind, deadline, items)) in &expected {
        let (found_kind, found_deadline, found_items) = &found[key];
        assert!(
            found_kind == kind && found_items == items,
            "{key:?} differs"
        );

        let drift = millis(found_deadline).abs_diff(millis(deadline));
        assert!(drift <= tolerance_millis, "{key:?} expires at another time");
    }
    assert_eq!(found.len(), expected.len());
}

/// Has a replica take its master's place.
fn fail_over(master: &Server, replica: &Server) {
    eventually(|| {
        ask(replica, "CLUSTER FAILOVER");
        std::thread::sleep(std::time::Duration::from_millis(500));
        replica.connect().info("role") == "master"
    });
    await_info(&mut master.connect(), "master_link_status", "up");
}

/// Reshards both ways with `russet cli`, and then has each master's replica take its place.
fn reshard_and_fail_over(master_kinds: [Kind; 2], replica_kinds: [Kind; 2], is_atomic: bool) {
    let nodes = masters(master_kinds, "");
    let [first, second] = &nodes;
    let model = populate_with_model(first);
    let first_replica = add_replica(replica_kinds[0], first, &nodes);
    let second_replica = add_replica(replica_kinds[1], second, &nodes);

    // To move slots key by key takes long, so only a few are.
    let [slots_there, slots_back] = if is_atomic {
        [16_000, 8_000]
    } else {
        [120, 60]
    };
    // `MIGRATE` sends the time that a key has left, to which each move adds its own delay.
    let tolerance = if is_atomic { 0 } else { 60_000 };

    let reshard = |source: &Server, target: &Server, slots: usize| {
        let check = format!("--cluster check {}", place(first));
        eventually(|| run(russet("cli"), &check, b"").status.success());

        let line = format!(
            "--cluster reshard {} --cluster-from {} --cluster-to {} --cluster-slots {slots} \
             --cluster-yes",
            place(first),
            id(source),
            id(target)
        );
        let output = run(russet("cli"), &line, b"");
        assert!(output.status.success(), "{output:?}");
        if is_atomic {
            assert_eq!(
                newest_job(source)["state"],
                "success",
                "{:?}",
                newest_job(target)
            );
        }
    };

    under_writes(first, &model, !is_atomic, |await_writes| {
        reshard(first, second, slots_there);
        await_writes();
        reshard(second, first, slots_back);
    });
    assert_ne!(ask(second, "DBSIZE"), "0");
    assert_same_contents(&[first, second], &model, tolerance);

    under_writes(first, &model, !is_atomic, |await_writes| {
        fail_over(first, &first_replica);
        await_writes();
        fail_over(second, &second_replica);
    });
    assert_same_contents(&[&first_replica, &second_replica], &model, tolerance);

    for server in [first, second, &first_replica, &second_replica] {
        assert!(!server.log().contains("CRITICAL"), "{}", server.log());
    }
}

#[test]
fn russets_reshard_atomically_and_fail_over() {
    let kinds = [Kind::Native, Kind::Wasm];
    reshard_and_fail_over(kinds, [Kind::Wasm, Kind::Native], true);
}

#[test]
fn russet_and_valkey_reshard_atomically_and_fail_over_to_each_other() {
    let kinds = [Kind::Native, Kind::Valkey];
    reshard_and_fail_over(kinds, [Kind::Valkey, Kind::Native], true);
}

#[test]
fn russet_and_redis_8_reshard_key_by_key_and_fail_over_to_each_other() {
    let kinds = [Kind::Native, Kind::Redis8];
    reshard_and_fail_over(kinds, [Kind::Redis8, Kind::Native], false);
}

#[test]
fn a_redis_replica_gets_the_keys_of_an_import_and_no_command_that_it_lacks() {
    let nodes = masters([Kind::Native; 2], "");
    let [source, target] = &nodes;
    let replica = add_replica(Kind::Redis8, target, &nodes);

    ask(source, "SET {b}1 moved");
    start_migration(source, target, "3300 3300");
    await_state(source, "success");
    await_replica(target, &replica);
    assert_eq!(ask(&replica, "DBSIZE"), "1");

    assert_eq!(ask(target, "CLUSTER FLUSHSLOT 3300"), "OK");
    await_replica(target, &replica);
    assert_eq!(ask(&replica, "DBSIZE"), "0");
    assert!(!replica.log().contains("CRITICAL"), "{}", replica.log());
}

#[test]
fn a_replica_follows_setslot_and_goes_on_with_the_move_as_a_master() {
    for [master_kind, replica_kind] in [[Kind::Valkey, Kind::Native], [Kind::Native, Kind::Valkey]]
    {
        let nodes = masters([master_kind; 2], "");
        let [source, target] = &nodes;
        let replica = add_replica(replica_kind, source, &nodes);

        ask(
            target,
            &format!("CLUSTER SETSLOT {SLOT} IMPORTING {}", id(source)),
        );
        let request = format!(
            "CLUSTER SETSLOT {SLOT} MIGRATING {} TIMEOUT 30000",
            id(target)
        );
        assert_eq!(ask(source, &request), "OK");
        let open_slot = format!("[{SLOT}->-{}]", id(target));
        assert!(ask(&replica, "CLUSTER NODES").contains(&open_slot));

        replica.signal("STOP");
        let refusal = ask(source, "CLUSTER SETSLOT 1 STABLE TIMEOUT 50");
        assert_eq!(refusal, "NOREPLICAS Not enough good replicas to write.");
        replica.signal("CONT");

        fail_over(source, &replica);
        assert_eq!(
            ask(&replica, "GET {b}1"),
            format!("ASK {SLOT} {}", place(target))
        );
    }
}

#[test]
fn a_valkey_master_that_shuts_down_hands_over_to_a_russet_replica() {
    let mut nodes = masters([Kind::Valkey; 2], "");
    let replica = add_replica(Kind::Native, &nodes[0], &nodes);
    ask(&nodes[0], "SET {b}1 kept");
    await_replica(&nodes[0], &replica);

    nodes[0]
        .connect()
        .send(b"SHUTDOWN NOSAVE FAILOVER\r\n")
        .try_read();
    nodes[0].status();
    eventually(|| {
        replica
            .log()
            .contains("Manual failover user request accepted")
    });
    assert!(!replica.log().contains("CRITICAL"), "{}", replica.log());
}

#[test]
fn keys_that_are_being_imported_are_hidden_and_neither_expire_nor_are_evicted() {
    let nodes = masters([Kind::Native; 2], "");
    let [source, target] = &nodes;
    let replica = add_replica(Kind::Native, target, &nodes);
    stall_migration(source, target);
    let late_replica = add_replica(Kind::Wasm, target, &nodes);
    await_state(&late_replica, "occurring-on-primary");
    await_replica(target, &replica);

    for server in [target, &replica, &late_replica] {
        let mut client = server.connect();
        assert!(keys_in_slot(server) > 0);
        assert_eq!(client.run("DBSIZE").text(), "0");
        assert_eq!(client.run("KEYS *").items(), []);
        assert_eq!(
            client.run("SCAN 0 COUNT 100").items()[1],
            Value::Many('*', Vec::new())
        );
        assert!(!client.run("RANDOMKEY").text().contains("{b}"));
        assert_eq!(
            client.run("GET {b}1").text(),
            format!("MOVED {SLOT} {}", place(source))
        );
    }

    ask(
        target,
        "CONFIG SET maxmemory-policy allkeys-lru maxmemory 1",
    );
    ask(target, "CONFIG SET maxmemory 0");
    assert_eq!(ask(source, "SET {b}late 1"), "OK");
    ask(source, RESUME_SNAPSHOT);
    await_state(source, "success");

    for server in [target, &replica, &late_replica] {
        await_state(server, "success");
        eventually(|| ask(server, "DBSIZE") == "11");
    }
    assert_eq!(ask(source, "DBSIZE"), "0");
}

#[test]
fn a_replica_that_syncs_from_valkey_during_an_import_hides_its_keys() {
    let nodes = masters([Kind::Native, Kind::Valkey], "");
    let [source, target] = &nodes;
    stall_migration(source, target);

    let replica = add_replica(Kind::Native, target, &nodes);
    await_state(&replica, "occurring-on-primary");
    assert!(keys_in_slot(&replica) > 0);
    assert_eq!(ask(&replica, "DBSIZE"), "0");

    ask(source, RESUME_SNAPSHOT);
    await_state(&replica, "success");
    eventually(|| ask(&replica, "DBSIZE") == "10");
}

#[test]
fn a_migration_that_is_cancelled_or_cut_or_flushed_at_its_target_rolls_back() {
    for target_kind in [Kind::Native, Kind::Valkey] {
        let [source, target] = &masters([Kind::Native, target_kind], "");

        stall_migration(source, target);
        assert_eq!(ask(source, "CLUSTER CANCELSLOTMIGRATIONS"), "OK");
        await_state(source, "cancelled");
        assert!(await_state(target, "failed").starts_with("Connection lost to source."));
        assert_rolled_back(source, target);

        stall_migration(source, target);
        ask(target, "FLUSHALL");
        assert_eq!(await_state(target, "failed"), "Data was flushed");
        assert!(await_state(source, "failed").starts_with("Connection lost to target."));
        assert_rolled_back(source, target);

        stall_migration(source, target);
        ask(target, "CONFIG SET maxmemory 1");
        ask(source, RESUME_SNAPSHOT);
        ask(source, "SET {b}9 needs-memory");
        let message = await_state(target, "failed");
        assert_eq!(message, "Ran out of memory (OOM) during slot import");
        await_state(source, "failed");
        assert_rolled_back(source, target);
    }
}

#[test]
fn a_flush_at_the_source_fails_the_migration() {
    let [source, target] = &masters([Kind::Native; 2], "");
    stall_migration(source, target);

    ask(source, "FLUSHALL");
    assert_eq!(await_state(source, "failed"), "Data was flushed");
    await_state(target, "failed");
    assert_eq!(keys_in_slot(target), 0);
    assert_eq!(ask(source, "SET {b}1 again"), "OK");
}

#[test]
fn a_target_that_restarts_or_fails_over_drops_what_it_had_imported() {
    let nodes = masters([Kind::Native; 2], "--appendonly yes");
    let replica = add_replica(Kind::Native, &nodes[1], &nodes);
    let [source, target] = nodes;

    stall_migration(&source, &target);
    let options = format!(
        "--cluster-enabled yes --cluster-port {} --appendonly yes --enable-debug-command yes \
         --repl-diskless-sync-delay 0 {STEADY}",
        bus_port(&target)
    );
    target.signal("KILL");
    let target = target.restart(&Vec::from_iter(options.split(' ')));
    await_state(&source, "failed");
    assert_rolled_back(&source, &target);

    eventually(|| ask(&source, "CLUSTER NODES").contains(&place(&target)));
    eventually(|| ask(&target, "INFO replication").contains("state=online"));
    stall_migration(&source, &target);
    await_state(&replica, "occurring-on-primary");
    fail_over(&target, &replica);
    assert_eq!(
        await_state(&replica, "failed"),
        "A failover occurred during slot import"
    );
    assert_rolled_back(&source, &replica);
    assert_rolled_back(&source, &target);
}

#[test]
fn a_save_at_the_source_only_delays_the_migration() {
    for target_kind in [Kind::Native, Kind::Valkey] {
        let [source, target] = &masters([Kind::Native, target_kind], "");
        ask(source, "RPUSH {b}list a b c");
        stall_migration(source, target);
        ask(source, "RPUSH {b}list d");
        ask(source, "DEL {b}0");

        let mut client = source.connect();
        client.send(format!("{RESUME_SNAPSHOT}\r\nSAVE\r\n").as_bytes());
        client.read();
        assert_eq!(client.read().text(), "OK");

        await_state(source, "success");
        assert_eq!(ask(target, "LLEN {b}list"), "4");
        assert_eq!(ask(target, "DBSIZE"), "10");
    }
}

#[test]
fn a_modules_values_and_the_writes_of_functions_move() {
    let options = format!("--loadmodule {}", module("json"));
    let [source, target] = &masters([Kind::Native; 2], &options);
    let library = "#!lua name=counting\n\
        redis.register_function('count', function(keys) return redis.call('INCR', keys[1]) end)";
    source.connect().call(&["FUNCTION", "LOAD", library]);
    ask(source, "JSON.SET {b}json $ [1]");

    stall_migration(source, target);
    ask(source, "JSON.ARRAPPEND {b}json . 2");
    ask(source, "FCALL count 1 {b}counter");
    ask(source, RESUME_SNAPSHOT);

    await_state(source, "success");
    assert_eq!(ask(target, "JSON.GET {b}json"), "[1,2]");
    assert_eq!(ask(target, "GET {b}counter"), "1");
}

#[test]
fn the_source_logs_in_as_a_replica_would_over_tls_and_the_cli_can_do_without() {
    let folder = tls::certificates();
    let nodes = [free_port(), free_port()].map(|port| {
        let options = tls::options(folder.path(), port);
        node(
            Kind::Native,
            &format!("{STEADY} {options} --tls-replication yes"),
        )
    });
    assign_slots(&nodes);
    let [source, target] = &nodes;
    meet(source, target);
    await_up(&nodes);
    ask(source, "SET {b}1 moved");

    ask(target, "ACL SETUSER mover on >secret +@all ~*");
    ask(source, "CONFIG SET masteruser mover masterauth wrong");
    start_migration(source, target, "3300 3300");
    assert!(await_state(source, "failed").starts_with("Failed to AUTH to target node: -WRONGPASS"));

    let line = format!(
        "--cluster reshard {} --cluster-from {} --cluster-to {} --cluster-slots 1 --cluster-yes",
        place(source),
        id(source),
        id(target)
    );
    let output = run(russet("cli"), &line, b"");
    assert!(output.status.success(), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stdout).contains("so MIGRATE is used"));

    ask(source, "CONFIG SET masterauth secret");
    start_migration(source, target, "3300 3300");
    await_state(source, "success");
    assert_eq!(ask(target, "GET {b}1"), "moved");
}

#[test]
fn the_new_subcommands_reply_as_valkeys_do() {
    const REQUESTS: &[&str] = &[
        "SET {b}1 x",
        "MSET {b}2 y {b}3 z",
        "GET {b}1",
        "SET c 1",
        "CLUSTER SLOT-STATS SLOTSRANGE 3299 3300",
        "CLUSTER SLOT-STATS SLOTSRANGE 16382 16383",
        "CLUSTER SLOT-STATS ORDERBY network-bytes-in LIMIT 3",
        "CLUSTER SLOT-STATS ORDERBY key-count ASC LIMIT 99999999",
        "CLUSTER SLOT-STATS ORDERBY key-count ASC",
        "CLUSTER SLOT-STATS ORDERBY key-count LIMIT 0",
        "CLUSTER SLOT-STATS ORDERBY key-count LIMIT",
        "CLUSTER SLOT-STATS ORDERBY key-count ASC DESC",
        "CLUSTER SLOT-STATS SLOTSRANGE 5 1",
        "CLUSTER SLOT-STATS SLOTSRANGE 5",
        "CONFIG RESETSTAT",
        "CLUSTER SLOT-STATS SLOTSRANGE 3300 3300",
        "CONFIG SET cluster-slot-stats-enabled no",
        "CLUSTER SLOT-STATS SLOTSRANGE 3300 3300",
        "CLUSTER SLOT-STATS ORDERBY cpu-usec",
        "CLUSTER FLUSHSLOT 16384",
        "CLUSTER FLUSHSLOT 3300 NOW",
        "CLUSTER FLUSHSLOT 3300 SYNC NOW",
        "CLUSTER FLUSHSLOT 3300 ASYNC",
        "KEYS *",
        "CLUSTER SETSLOT 1 STABLE TIMEOUT",
        "CLUSTER SETSLOT 1 STABLE TIMEOUT -1",
        "CLUSTER SETSLOT 1 STABLE TIMEOUT 5",
        "CLUSTER REPLICATE NO ONE",
        "CLUSTER REPLICATE NO TWO",
        "CLUSTER CANCELSLOTMIGRATIONS",
        "CLUSTER GETSLOTMIGRATIONS",
        "CLUSTER SYNCSLOTS ACK",
        "CLUSTER SYNCSLOTS NOTHING",
        "CLUSTER SYNCSLOTS ESTABLISH SOURCE $other NAME $other SLOTSRANGE 1 1",
        "CLUSTER SYNCSLOTS ESTABLISH SOURCE $myself NAME $other SLOTSRANGE 1 1",
        "CLUSTER SYNCSLOTS FINISH STATE FAILED NAME $other",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 2",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 3",
        "CLUSTER MIGRATESLOTS SLOTSRANGE NODE $other",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 2 1 NODE $other",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 16384 NODE $other",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 5 4 8 NODE $other",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 16383 NODE $other",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 16383 16383 NODE $other",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 1 NODE $myself",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 1 NODE short",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE $other SLOTSRANGE 2 3 NODE $other",
        "CLUSTER SETSLOT 9 MIGRATING $other",
        "CLUSTER MIGRATESLOTS SLOTSRANGE 1 1 NODE $other",
        "CLUSTER SETSLOT 9 STABLE",
    ];

    /// A reply's lines, without the times that follow `cpu-usec`.
    fn lines(reply: &Value) -> Vec<String> {
        let mut lines = reply.lines();
        for index in 1..lines.len() {
            if lines[index - 1].contains("cpu-usec") {
                lines[index].clear();
            }
        }
        lines
    }

    let play = |kind| {
        let [first, second] = &masters([kind; 2], "--cluster-slot-stats-enabled yes");
        let mut client = first.connect();
        let mut replies = Vec::new();
        for request in REQUESTS {
            let line = request.replace("$myself", &id(first));
            replies.push(lines(&client.run(&line.replace("$other", &id(second)))));
        }

        start_migration(first, second, "1 2 7 7");
        await_state(first, "success");
        let job = newest_job(first);
        replies.push(
            job.keys()
                .cloned()
                .chain([job["slot_ranges"].clone()])
                .collect(),
        );
        replies
    };

    let expected = play(Kind::Valkey);
    for kind in Kind::ENGINES {
        for (index, reply) in play(kind).iter().enumerate() {
            assert_eq!(reply, &expected[index], "{:?}", REQUESTS.get(index));
        }
    }
}

#[test]
fn russet_and_valkey_tell_each_other_their_zones_and_their_addresses_for_clients() {
    let options = "--availability-zone north-1 --cluster-announce-client-ipv4 127.0.0.9 \
        --cluster-announce-client-ipv6 ::1 --cluster-announce-client-port 258 \
        --cluster-announce-client-tls-port 259";
    let nodes = masters([Kind::Native, Kind::Valkey], options);

    for server in &nodes {
        for field in [
            "availability-zone=north-1",
            "client-ipv4=127.0.0.9",
            "client-ipv6=::1",
            "client-tcp-port=258",
            "client-tls-port=259",
        ] {
            eventually(|| {
                ask(server, "CLUSTER SAVECONFIG");
                server.file("nodes.conf").matches(field).count() == nodes.len()
            });
        }
    }

    let [russet, valkey] = &nodes;
    let slots = |server: &Server| server.connect().run("CLUSTER SLOTS");
    assert_eq!(slots(russet), slots(valkey));
    assert_eq!(ask(valkey, "GET {b}"), "MOVED 3300 127.0.0.9:258");
}

#[test]
fn a_replica_of_no_one_is_an_empty_master() {
    let nodes = masters([Kind::Native; 2], "");
    ask(&nodes[0], "SET {b}1 x");
    let replica = add_replica(Kind::Native, &nodes[0], &nodes);

    assert_eq!(ask(&replica, "CLUSTER REPLICATE NO ONE"), "OK");
    assert_eq!(replica.connect().info("role"), "master");
    assert_eq!(ask(&replica, "DBSIZE"), "0");
    eventually(|| !ask(&nodes[0], "CLUSTER NODES").contains("slave"));
    assert_eq!(ask(&nodes[0], "GET {b}1"), "x");
}
