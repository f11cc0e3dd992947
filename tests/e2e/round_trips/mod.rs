//! Data goes from Redis 8.2 or Valkey to Russet and back, under every write that the peer has.

mod writer;

use russet_tests::{Kind, Server, Value, free_port};
use writer::{Writer, write_more};

use crate::contents::{Contents, contents};
use crate::replication::{await_replicas, follow, run_lines, start};
use crate::{await_info, eventually};

/// No generated command may make a longer string than this allows.
const OPTIONS: &str = "--proto-max-bulk-len 1mb";
/// How many rounds of generated commands each master runs.
const GENERATED_ROUNDS: usize = 12;

/// All that a server holds.
struct Holdings {
    keys: Contents,
    libraries: Vec<Value>,
}

impl Holdings {
    fn of(server: &Server) -> Self {
        let mut libraries = server.connect().run("FUNCTION LIST WITHCODE").items();
        libraries.sort();
        Self {
            keys: contents(server),
            libraries,
        }
    }

    /// A key's type, expire time and items, on one line.
    fn describe(&self, key: &(u8, Value)) -> Option<String> {
        let (kind, deadline, items) = self.keys.get(key)?;
        let lines = Value::Many('*', items.concat()).lines();

        // A group's lag is not stored, and Redis 8.2 works it out in more cases than Valkey does.
        let mut items = Vec::new();
        let mut lines = lines.iter();
        while let Some(line) = lines.next() {
            if line.ends_with("\"lag\"") {
                lines.next();
            } else {
                items.push(line.trim_start());
            }
        }
        Some(format!("{kind} {} {}", deadline.text(), items.join(" ")))
    }

    #[track_caller]
    fn assert_held_by(&self, server: &Server) {
        let held = Self::of(server);
        for key in self.keys.keys().chain(held.keys.keys()) {
            let found = held.describe(key);
            let expected = self.describe(key);
            assert_eq!(found, expected, "{} in database {}", key.1.text(), key.0);
        }
        assert_eq!(held.libraries, self.libraries);
    }
}

/// Waits for the replicas to catch up with the first server, and compares all that they hold.
#[track_caller]
fn assert_in_step(servers: &[&Server]) {
    await_replicas(servers);
    let expected = Holdings::of(servers[0]);
    for replica in &servers[1..] {
        expected.assert_held_by(replica);
    }
}

/// Makes one server the replica of another that is being written to all the while.
fn follow_under_writes(replica: &Server, master: &Server) {
    std::thread::scope(|scope| {
        let follower = scope.spawn(|| follow(replica, master));
        while !follower.is_finished() {
            write_more(master);
        }
    });
    assert_in_step(&[master, replica]);
}

fn replicate_there_and_back(peer: Kind, engine: Kind, seed: u64) {
    let mut writer = Writer::new(peer, seed);
    let [old, russet, new] = [peer, engine, peer].map(|kind| start(kind, OPTIONS));

    // The peer's snapshot and then its stream reach Russet, which passes them on.
    writer.write_listed(&old);
    follow_under_writes(&russet, &old);
    follow(&new, &russet);

    // A peer leaves out of its stream some changes to consumer groups, such as a consumer that has
    // found nothing to read. So Russet is held to what a replica of the peer's own kind has.
    for _ in 0..GENERATED_ROUNDS {
        writer.write_generated(&old);
        await_replicas(&[&old, &russet, &new]);
        Holdings::of(&new).assert_held_by(&russet);
    }
    writer.write_listed(&old);
    assert_in_step(&[&old, &russet, &new]);

    // Russet's own stream and then its snapshot reach the peer.
    russet.connect().run("REPLICAOF NO ONE");
    eventually(|| new.connect().info("master_replid") == russet.connect().info("master_replid"));
    for _ in 0..GENERATED_ROUNDS {
        writer.write_generated(&russet);
        assert_in_step(&[&russet, &new]);
    }
    writer.write_listed(&russet);
    assert_in_step(&[&russet, &new]);
    follow_under_writes(&start(peer, OPTIONS), &russet);
    assert_eq!(russet.connect().count("sync_full"), 2);
}

#[test]
fn redis_8_replicates_to_russet_and_back() {
    for (engine, seed) in Kind::ENGINES.into_iter().zip(1..) {
        replicate_there_and_back(Kind::Redis8, engine, seed);
    }
}

#[test]
fn valkey_replicates_to_russet_and_back() {
    for (engine, seed) in Kind::ENGINES.into_iter().zip(1..) {
        replicate_there_and_back(Kind::Valkey, engine, seed);
    }
}

#[test]
fn replicas_that_wait_together_each_get_expiring_fields_in_a_form_that_they_read() {
    let delay = "--repl-diskless-sync-delay 60 --repl-diskless-sync-max-replicas 3";
    let master = start(Kind::Native, delay);
    let mut client = master.connect();
    run_lines(&mut client, &["HSETEX hash EX 100000 FIELDS 1 a 1"]);

    let options = format!("--replicaof 127.0.0.1 {}", master.port);
    let kinds = [Kind::Valkey, Kind::Redis8, Kind::Native];
    let [valkey, redis, russet] = kinds.map(|kind| start(kind, &options));
    eventually(|| master.log().contains("Starting BGSAVE for SYNC"));
    client.run("CONFIG SET repl-diskless-sync-delay 0");

    assert_in_step(&[&master, &valkey, &redis, &russet]);
    assert_eq!(client.count("sync_full"), 3);
    assert_eq!(master.log().matches("Starting BGSAVE for SYNC").count(), 2);
}

/// The files in which a server leaves its data to the next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Files {
    Dump,
    /// An append-only file that has every command as it was propagated.
    Commands,
    /// An append-only file that has been rewritten with an RDB preamble.
    RdbBase,
    /// An append-only file that has been rewritten as commands.
    CommandBase,
}

impl Files {
    fn options(self) -> &'static str {
        match self {
            Self::Dump => "--save 100000 1",
            Self::Commands | Self::RdbBase => "--appendonly yes",
            Self::CommandBase => "--appendonly yes --aof-use-rdb-preamble no",
        }
    }

    /// Has a server run every kind of write, and put them in these files.
    fn fill(self, writer: &mut Writer, server: &Server) {
        writer.write_listed(server);
        if matches!(self, Self::RdbBase | Self::CommandBase) {
            let mut client = server.connect();
            run_lines(&mut client, &["BGREWRITEAOF"]);
            writer.write_generated(server);
            await_info(&mut client, "aof_rewrite_in_progress", "0");
            assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
        }
        writer.write_generated(server);
    }
}

/// Stops a server, and starts one of some kind from its files.
fn hand_over(server: Server, heir: Kind, options: &str) -> Server {
    server.signal("TERM");
    server.succeed(heir, &Vec::from_iter(options.split_whitespace()))
}

fn hand_files_there_and_back(peer: Kind, russet_options: &str) {
    let all_files = [
        Files::Dump,
        Files::Commands,
        Files::RdbBase,
        Files::CommandBase,
    ];
    let mut writer = Writer::new(peer, 1);

    for (files, engine) in all_files.into_iter().zip(Kind::ENGINES.repeat(2)) {
        let options = format!("{OPTIONS} {}", files.options());
        let own_options = format!("{options} {russet_options}");

        let old = start(peer, &options);
        files.fill(&mut writer, &old);

        // A peer's commands leave out some facts of consumer groups, such as a pending entry that
        // has been deleted. So Russet is held to what the peer itself loads.
        let old = hand_over(old, peer, &options);
        let expected = Holdings::of(&old);
        let russet = hand_over(old, engine, &own_options);
        expected.assert_held_by(&russet);

        files.fill(&mut writer, &russet);
        let expected = Holdings::of(&russet);
        expected.assert_held_by(&hand_over(russet, peer, &options));
    }
}

#[test]
fn the_files_of_redis_8_go_to_russet_and_back() {
    hand_files_there_and_back(Kind::Redis8, "");
}

#[test]
fn the_files_of_valkey_go_to_russet_and_back() {
    hand_files_there_and_back(Kind::Valkey, "--rdb-version valkey");
}

#[test]
fn a_slot_that_is_flushed_stays_so_from_valkey_to_russet_and_back() {
    let options = format!(
        "--appendonly yes --cluster-enabled yes --cluster-port {}",
        free_port()
    );
    let mut server = start(Kind::Valkey, &options);
    run_lines(&mut server.connect(), &["CLUSTER ADDSLOTSRANGE 0 16383"]);

    for heir in [Kind::Native, Kind::Valkey] {
        let mut client = server.connect();
        eventually(|| client.run("CLUSTER INFO").field("cluster_state") == "ok");
        let flush = format!(
            "CLUSTER FLUSHSLOT {}",
            client.run("CLUSTER KEYSLOT gone").text()
        );
        run_lines(&mut client, &["SET gone 1", "SET kept 1", &flush]);

        server = hand_over(server, heir, &options);
        let keys = server.connect().run("KEYS *").items();
        assert_eq!(keys, [Value::Bulk("kept".into())], "on {heir:?}");
    }
}
