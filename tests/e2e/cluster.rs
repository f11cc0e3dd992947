//! Clusters of Russet and of Redis, managed by `redis-cli` and used by real clients.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use russet_tests::{Kind, Server, Value, free_port, module, python, root};

use crate::{await_info, eventually, replication, tls};

const MASTERS: usize = 3;
const KEYS: usize = 300;

/// A node's options, with a port of its own for the bus.
fn options() -> String {
    format!(
        "--cluster-enabled yes --cluster-node-timeout 2000 --cluster-port {} \
         --repl-ping-replica-period 1",
        free_port()
    )
}

pub(crate) fn node(kind: Kind, more: &str) -> Server {
    replication::start(kind, &format!("{} {more}", options()))
}

pub(crate) fn place(server: &Server) -> String {
    format!("127.0.0.1:{}", server.port)
}

pub(crate) fn ask(server: &Server, request: &str) -> String {
    server.connect().run(request).text()
}

pub(crate) fn id(server: &Server) -> String {
    ask(server, "CLUSTER MYID")
}

pub(crate) fn bus_port(server: &Server) -> u16 {
    let pair = server.connect().run("CONFIG GET cluster-port").items();
    pair[1].text().parse().unwrap()
}

pub(crate) fn meet(server: &Server, other: &Server) {
    let request = format!("CLUSTER MEET 127.0.0.1 {} {}", other.port, bus_port(other));
    assert_eq!(ask(server, &request), "OK");
}

/// Runs `redis-cli --cluster`. The error is what that has printed.
fn cli(line: &str) -> Result<(), String> {
    let output = Command::new("redis-cli")
        .arg("--cluster")
        .args(line.split(' '))
        .arg("--cluster-yes")
        .output()
        .unwrap();

    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stdout).into());
    }
    Ok(())
}

/// Waits until each of some nodes serves keys.
pub(crate) fn await_up<'a>(nodes: impl IntoIterator<Item = &'a Server>) {
    for server in nodes {
        eventually(|| ask(server, "CLUSTER INFO").contains("cluster_state:ok"));
    }
}

/// Waits until some nodes serve keys, and `redis-cli` finds nothing wrong with their cluster.
pub(crate) fn settle<'a>(nodes: impl IntoIterator<Item = &'a Server> + Clone) {
    await_up(nodes.clone());

    let first = nodes.into_iter().next().unwrap();
    eventually(|| cli(&format!("check {}", place(first))).is_ok());
}

/// Three masters, and then a replica for each.
pub(crate) fn create(kinds: [Kind; 2 * MASTERS]) -> Vec<Server> {
    let nodes = Vec::from(kinds.map(|kind| node(kind, "")));
    let (masters, replicas) = nodes.split_at(MASTERS);
    let places = Vec::from_iter(masters.iter().map(place)).join(" ");
    cli(&format!("create {places}")).unwrap();

    for (replica, master) in replicas.iter().zip(masters) {
        let role = format!("--cluster-slave --cluster-master-id {}", id(master));
        cli(&format!(
            "add-node {} {} {role}",
            place(replica),
            place(master)
        ))
        .unwrap();
        await_info(&mut replica.connect(), "master_link_status", "up");
        settle([master, replica]);
    }

    for server in &nodes {
        eventually(|| ask(server, "CLUSTER NODES").matches("slave").count() == MASTERS);
    }
    nodes
}

/// Runs a request wherever it is sent.
pub(crate) fn routed(nodes: &[Server], request: &str) -> String {
    let reply = ask(&nodes[0], request);
    let is_owner = |server: &&Server| reply.starts_with("MOVED") && reply.ends_with(&place(server));

    match nodes.iter().find(is_owner) {
        Some(owner) => ask(owner, request),
        None => reply,
    }
}

fn reshard(nodes: &[Server], source: usize, target: usize, slots: usize) {
    cli(&format!(
        "reshard {} --cluster-from {} --cluster-to {} --cluster-slots {slots}",
        place(&nodes[0]),
        id(&nodes[source]),
        id(&nodes[target])
    ))
    .unwrap();
    settle(nodes);
}

/// Kills a master once its replica has all of its writes, and waits for that to take its place.
fn kill(nodes: &mut Vec<Server>, master: usize, replica: usize) {
    let mut client = nodes[master].connect();
    client.run("CLIENT PAUSE 60000 WRITE");
    let offset = client.count("master_repl_offset");
    eventually(|| nodes[replica].connect().count("master_repl_offset") >= offset);

    nodes[master].signal("KILL");
    await_info(&mut nodes[replica].connect(), "role", "master");
    nodes.remove(master);
    await_up(nodes.iter());
}

/// Adds one to each key, and asserts what each then holds.
#[track_caller]
fn count_to(nodes: &[Server], expected: &str) {
    for number in 0..KEYS {
        let reply = routed(nodes, &format!("HINCRBY key:{number} count 1"));
        assert_eq!(reply, expected, "key:{number}");
    }
}

/// Adds a master, gives it some slots, takes them away again, and removes it.
fn grow_and_shrink(nodes: &mut Vec<Server>, kind: Kind) {
    let entry = place(&nodes[0]);
    let spare = node(kind, "--cluster-allow-replica-migration no");
    let spare_id = id(&spare);

    cli(&format!("add-node {} {entry}", place(&spare))).unwrap();
    nodes.push(spare);
    for server in nodes.iter() {
        eventually(|| ask(server, "CLUSTER NODES").contains(&spare_id));
    }
    settle(nodes.iter());

    let weight = format!("--cluster-weight {spare_id}");
    cli(&format!(
        "rebalance {entry} --cluster-use-empty-masters {weight}=0.05"
    ))
    .unwrap();
    settle(nodes.iter());
    count_to(nodes, "2");
    assert_ne!(ask(nodes.last().unwrap(), "DBSIZE"), "0");

    cli(&format!("rebalance {entry} {weight}=0")).unwrap();
    settle(nodes.iter());
    cli(&format!("del-node {entry} {spare_id}")).unwrap();
    nodes.pop();
}

fn manage(kinds: [Kind; 2 * MASTERS], spare: Kind) {
    let mut nodes = create(kinds);
    count_to(&nodes, "1");
    reshard(&nodes, 0, 1, 100);
    reshard(&nodes, 1, 2, 100);
    grow_and_shrink(&mut nodes, spare);

    let mut listener = nodes[5].connect();
    listener.run("SUBSCRIBE news");
    ask(&nodes[0], "PUBLISH news hello");
    assert_eq!(listener.read().items()[2].text(), "hello");

    assert_eq!(ask(&nodes[5], "CLUSTER FAILOVER"), "OK");
    await_info(&mut nodes[2].connect(), "master_link_status", "up");
    kill(&mut nodes, 1, 4);
    kill(&mut nodes, 0, 2);
    count_to(&nodes, "3");
}

#[test]
fn redis_cli_manages_a_cluster_of_russet() {
    manage(
        [
            Kind::Native,
            Kind::Wasm,
            Kind::Native,
            Kind::Native,
            Kind::Native,
            Kind::Native,
        ],
        Kind::Native,
    );
}

#[test]
fn a_mixed_cluster_reshards_and_fails_over_from_each_kind_to_the_other() {
    manage(
        [
            Kind::Native,
            Kind::Redis,
            Kind::Native,
            Kind::Redis,
            Kind::Native,
            Kind::Redis,
        ],
        Kind::Redis,
    );
}

/// A program that writes to a cluster until its input ends, and prints a line now and then.
struct RealClient {
    process: Child,
    output_path: PathBuf,
}

impl RealClient {
    fn start(interpreter: PathBuf, program: &str, entry: &Server) -> Self {
        let output_path = entry.folder().join(program);
        let process = Command::new(interpreter)
            .arg(root().join("tests/clients").join(program))
            .arg(entry.port.to_string())
            .stdin(Stdio::piped())
            .stdout(File::create(&output_path).unwrap())
            .spawn()
            .unwrap();

        Self {
            process,
            output_path,
        }
    }

    fn lines(&self) -> usize {
        let output = fs::read_to_string(&self.output_path).unwrap();
        output.lines().count()
    }
}

fn await_progress(clients: &[RealClient]) {
    for client in clients {
        let before = client.lines();
        eventually(|| client.lines() > before + 1);
    }
}

#[test]
fn real_clients_keep_writing_through_a_reshard_and_the_death_of_a_master() {
    let mut nodes = create([Kind::Native; 2 * MASTERS]);
    let clients = [
        RealClient::start(python(), "cluster.py", &nodes[0]),
        RealClient::start("node".into(), "cluster.js", &nodes[0]),
    ];

    await_progress(&clients);
    reshard(&nodes, 0, 1, 500);
    await_progress(&clients);
    kill(&mut nodes, 2, 5);
    await_progress(&clients);

    for mut client in clients {
        assert!(client.process.wait().unwrap().success());
    }
}

/// Two masters, of which the first has the slot of `{b}` and the second that of `{a}`.
fn pair(kind: Kind, more: [&str; 2]) -> [Server; 2] {
    let nodes = more.map(|more| node(kind, more));
    ask(&nodes[0], "CLUSTER ADDSLOTSRANGE 0 8191");
    ask(&nodes[1], "CLUSTER ADDSLOTSRANGE 8192 16383");
    meet(&nodes[0], &nodes[1]);
    await_up(&nodes);
    nodes
}

/// Each request follows the number of its node. `FIRST` and `SECOND` stand for the nodes' ids, and
/// `PORT` for the second's port.
const MOVE_OF_A_SLOT: &str = "\
    0 MSET {b}1 x {b}2 y
    0 MGET {b}1 {a}1
    0 GET {a}1
    0 SELECT 1
    0 MOVE {b}1 1
    0 MULTI
    0 GET {b}1
    0 GET c
    0 EXEC
    0 EVAL \"return redis.pcall('GET', 'a').err\" 0
    0 CLUSTER COUNTKEYSINSLOT 3300
    1 CLUSTER SETSLOT 3300 IMPORTING FIRST
    0 CLUSTER SETSLOT 3300 MIGRATING SECOND
    0 MIGRATE 127.0.0.1 PORT {b}1 0 5000
    0 GET {b}1
    0 GET {b}2
    0 MGET {b}1 {b}2
    1 GET {b}1
    1 ASKING
    1 GET {b}1
    1 GET {b}1
    1 ASKING
    1 MGET {b}1 {b}2
    1 ASKING
    1 MULTI
    1 GET {b}1
    1 STRLEN {b}1
    1 EXEC
    0 CLUSTER SETSLOT 3300 NODE SECOND
    0 CLUSTER GETKEYSINSLOT 3300 9
    0 MIGRATE 127.0.0.1 PORT \"\" 0 5000 KEYS {b}1 {b}2
    1 CLUSTER SETSLOT 3300 NODE SECOND
    1 MGET {b}1 {b}2";

/// The replies to [`MOVE_OF_A_SLOT`], and what a blocked client and a subscriber are then told.
fn replies_while_a_slot_moves(kind: Kind) -> Vec<String> {
    let nodes = pair(kind, [""; 2]);
    let [first, second] = &nodes;

    let mut waiter = first.connect();
    let mut listener = first.connect();
    waiter.send(b"BLPOP {b}list 0\r\n");
    listener.run("SSUBSCRIBE {b}channel");
    await_info(&mut first.connect(), "blocked_clients", "1");

    let script = MOVE_OF_A_SLOT
        .replace("FIRST", &id(first))
        .replace("SECOND", &id(second))
        .replace(" PORT ", &format!(" {} ", second.port));
    let mut clients = nodes.each_ref().map(Server::connect);
    let mut replies = Vec::new();
    for line in script.lines() {
        let (number, request) = line.trim_start().split_once(' ').unwrap();
        replies.push(clients[number.parse::<usize>().unwrap()].run(request));
    }
    replies.extend([waiter.read(), listener.read()]);

    let without_ports = |reply: &Value| {
        let text = format!("{reply:?}").replace(&place(first), "first");
        text.replace(&place(second), "second")
    };
    replies.iter().map(without_ports).collect()
}

#[test]
fn requests_are_served_or_sent_on_as_redis_does_while_a_slot_moves() {
    let expected = replies_while_a_slot_moves(Kind::Redis);
    for kind in Kind::ENGINES {
        assert_eq!(replies_while_a_slot_moves(kind), expected);
    }
}

#[test]
fn a_modules_commands_are_routed_by_their_keys() {
    let option = format!("--loadmodule {}", module("json"));
    let nodes = pair(Kind::Native, [&option; 2]);
    assert_eq!(
        ask(&nodes[0], "JSON.SET {a} $ 1"),
        format!("MOVED 15495 {}", place(&nodes[1]))
    );
    assert_eq!(ask(&nodes[1], "JSON.SET {a} $ 1"), "OK");
    assert!(ask(&nodes[1], "JSON.MGET {a} {b} $").starts_with("CROSSSLOT"));
}

#[test]
fn the_bus_speaks_tls_with_redis() {
    let folder = tls::certificates();
    let start = |kind, tls_port| {
        let tls_options = tls::options(folder.path(), tls_port);
        node(kind, &format!("{tls_options} --tls-cluster yes"))
    };
    let redis_port = free_port();
    let russet = start(Kind::Native, free_port());
    let redis = start(Kind::Redis, redis_port);

    ask(&redis, "CLUSTER ADDSLOTSRANGE 0 16383");
    let invitation = format!("CLUSTER MEET 127.0.0.1 {redis_port} {}", bus_port(&redis));
    ask(&russet, &invitation);

    eventually(|| ask(&russet, "GET {b}") == format!("MOVED 3300 {}", place(&redis)));
    let is_linked = |line: &str| line.contains(&place(&russet)) && line.ends_with(" connected");
    eventually(|| ask(&redis, "CLUSTER NODES").lines().any(is_linked));
}

#[test]
fn a_master_in_a_minority_stops_taking_writes() {
    let nodes = pair(Kind::Native, ["--cluster-require-full-coverage no"; 2]);
    assert_eq!(ask(&nodes[0], "SET {b} 1"), "OK");
    nodes[1].signal("STOP");
    eventually(|| ask(&nodes[0], "SET {b} 1") == "CLUSTERDOWN The cluster is down");
    nodes[1].signal("CONT");
    eventually(|| ask(&nodes[0], "SET {b} 1") == "OK");
}

/// A bare header of the bus that has a type, and says that some gossip entries follow.
fn bus_header(type_number: u8, gossip_count: u8) -> Vec<u8> {
    const HEADER_LEN: usize = 2_256;

    let mut bytes = b"RCmb\0\0\x08\xd0\0\x01\0\0\0".to_vec();
    bytes.extend([type_number, 0, gossip_count]);
    // The epochs and the offset come before the sender's id.
    bytes.extend([0; 24]);
    bytes.extend([b'a'; 40]);
    bytes.resize(HEADER_LEN, 0);
    bytes
}

#[test]
fn a_malformed_message_closes_its_link_and_an_unknown_one_is_ignored() {
    const PING: u8 = 0;
    const UNKNOWN: u8 = 99;
    const SIGNATURE: &[u8] = b"RCmb";

    let nodes = pair(Kind::Native, [""; 2]);
    let answer = |bytes: &[u8]| {
        let mut link = TcpStream::connect(("127.0.0.1", bus_port(&nodes[0]))).unwrap();
        link.write_all(bytes).unwrap();

        // A link that is reset has given no answer.
        let mut start = Vec::new();
        link.take(SIGNATURE.len() as u64)
            .read_to_end(&mut start)
            .ok();
        start
    };

    let unknown_and_ping = [bus_header(UNKNOWN, 0), bus_header(PING, 0)].concat();
    assert_eq!(answer(&unknown_and_ping), SIGNATURE);
    assert_eq!(answer(&bus_header(PING, 1)), b"");
    assert_eq!(answer(b"GET / HTTP/1.1\r\n"), b"");
    assert_eq!(answer(b"RCmb\xff\xff\xff\xff"), b"");

    assert_eq!(ask(&nodes[0], "SET {b} 1"), "OK");
    assert_eq!(nodes[0].connect().run("CLUSTER LINKS").items().len(), 2);
}

/// The id, the config epoch and the slots of each node that a server knows.
fn lasting_view(server: &Server) -> BTreeSet<String> {
    const ID: usize = 0;
    const CONFIG_EPOCH: usize = 6;
    const FIRST_SLOTS: usize = 8;

    let lasting_fields = |line: &str| {
        let fields = Vec::from_iter(line.split(' '));
        let slots = fields[FIRST_SLOTS..].join(" ");
        format!("{} {} {slots}", fields[ID], fields[CONFIG_EPOCH])
    };
    ask(server, "CLUSTER NODES")
        .lines()
        .map(lasting_fields)
        .collect()
}

/// The log of a node that refuses to start with some files and further options.
fn refusal(files: &[(&str, &[u8])], more: &str) -> String {
    let options = format!("{} {more}", options());
    let words = Vec::from_iter(options.split_whitespace());
    let started = Server::with_files(Kind::Native, files, &words);
    started.err().unwrap().log()
}

#[test]
fn each_kind_of_node_starts_from_the_others_file_which_is_locked_and_checked() {
    let [mut server, second] = pair(Kind::Redis, [""; 2]);
    ask(
        &server,
        &format!("CLUSTER SETSLOT 5 MIGRATING {}", id(&second)),
    );
    second.signal("STOP");

    let expected = lasting_view(&server);
    for kind in [Kind::Native, Kind::Redis, Kind::Native] {
        server.signal("TERM");
        server = server.succeed(kind, &Vec::from_iter(options().split(' ')));
        assert_eq!(lasting_view(&server), expected);
    }

    let same_file = format!(
        "--cluster-config-file {}/nodes.conf",
        server.folder().display()
    );
    assert!(refusal(&[], &same_file).contains("another process holds it"));

    let damaged = server.file("nodes.conf").replace("-16383", "-16384");
    let log = refusal(&[("nodes.conf", damaged.as_bytes())], "");
    assert!(log.contains("nodes.conf is damaged: line 2: \"16384\" is not a slot"));
}

#[test]
fn migrate_removes_only_what_the_target_has_taken() {
    migrate_between(Kind::Redis, Kind::Native);
    migrate_between(Kind::Native, Kind::Redis);
    migrate_between(Kind::Wasm, Kind::Valkey);
}

fn migrate_between(source_kind: Kind, target_kind: Kind) {
    let source = Server::start(source_kind, &[]);
    let target = Server::start(target_kind, &["--requirepass", "word"]);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();

    let mut here = source.connect();
    let mut there = target.connect();
    replication::run_lines(&mut there, &["AUTH word", "SELECT 3", "SET taken already"]);
    replication::run_lines(
        &mut here,
        &["SET brief 1 EX 1000", "RPUSH list a b", "SET taken 1"],
    );

    // This gives the first word of the reply, and how many keys the source has left.
    let mut migrate = |port: u16, rest: &str| {
        let reply = here.run(&format!("MIGRATE 127.0.0.1 {port} {rest}")).text();
        let code = reply.split(' ').next().unwrap();
        format!("{code} {}", here.run("DBSIZE").text())
    };
    assert_eq!(
        migrate(silent.local_addr().unwrap().port(), "list 3 50"),
        "IOERR 3"
    );

    for (rest, expected) in [
        ("list 3 5000", "ERR 3"),
        ("list 3 5000 COPY AUTH word", "OK 3"),
        (
            "'' 3 5000 AUTH2 default word KEYS brief absent taken",
            "ERR 2",
        ),
        ("'' 3 5000 REPLACE AUTH word KEYS list taken", "OK 0"),
        ("list 3 5000", "NOKEY 0"),
    ] {
        assert_eq!(migrate(target.port, rest), expected, "{rest}");
    }

    assert_eq!(
        there.run("LRANGE list 0 -1").items(),
        [Value::Bulk(b"a".into()), Value::Bulk(b"b".into())]
    );
    assert!((900..=1_000).contains(&there.run("TTL brief").text().parse().unwrap()));
}

#[test]
fn a_node_whose_half_of_a_handshake_timed_out_is_invited_again() {
    let host = node(Kind::Native, "");
    let guest = node(Kind::Native, "");

    // The guest hears no pong, so it answers the invitation but cannot complete its own call.
    ask(&guest, "DEBUG DROP-CLUSTER-PACKET-FILTER 1");
    meet(&host, &guest);

    let made_up_id = || {
        let nodes = ask(&guest, "CLUSTER NODES");
        let line = nodes.lines().find(|line| line.contains("handshake"))?;
        line.split(' ').next().map(str::to_owned)
    };
    eventually(|| made_up_id().is_some());
    let first = made_up_id();
    eventually(|| made_up_id() != first);

    ask(&guest, "DEBUG DROP-CLUSTER-PACKET-FILTER -1");
    eventually(|| ask(&guest, "CLUSTER NODES").contains(&id(&host)));
}
