//! Clusters of Russet and of Redis, managed by `redis-cli` and used by real clients.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use russet_tests::{Kind, Server, Value, free_port, module, python, root};

use crate::{await_info, eventually, replication, tls};

/// A node's options, with a port of its own for the bus.
fn options() -> String {
    format!(
        "--cluster-enabled yes --cluster-node-timeout 2000 --cluster-port {} --repl-ping-replica-period 1",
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

fn cli(line: &str) -> Result<(), String> {
    let output = Command::new("redis-cli")
        .arg("--cluster")
        .args(line.split(' '))
        .arg("--cluster-yes")
        .output()
        .unwrap();
    output
        .status
        .success()
        .then_some(())
        .ok_or(String::from_utf8_lossy(&output.stdout).into())
}

pub(crate) fn settle<'a>(nodes: impl IntoIterator<Item = &'a Server> + Clone) {
    eventually(|| {
        nodes
            .clone()
            .into_iter()
            .all(|it| ask(it, "CLUSTER INFO").contains("cluster_state:ok"))
    });
    eventually(|| {
        cli(&format!(
            "check {}",
            place(nodes.clone().into_iter().next().unwrap())
        ))
        .is_ok()
    });
}

/// Three masters, and then a replica for each.
fn create(kinds: [Kind; 6]) -> Vec<Server> {
    let nodes = Vec::from(kinds.map(|kind| node(kind, "")));
    cli(&format!(
        "create {}",
        Vec::from_iter(nodes[..3].iter().map(place)).join(" ")
    ))
    .unwrap();
    for (replica, master) in nodes[3..].iter().zip(&nodes) {
        let id = ask(master, "CLUSTER MYID");
        cli(&format!(
            "add-node {} {} --cluster-slave --cluster-master-id {id}",
            place(replica),
            place(master)
        ))
        .unwrap();
        await_info(&mut replica.connect(), "master_link_status", "up");
        settle([master, replica]);
    }
    eventually(|| {
        nodes
            .iter()
            .all(|it| ask(it, "CLUSTER NODES").matches("slave").count() == 3)
    });
    nodes
}

/// Runs a request wherever it is sent.
pub(crate) fn routed(nodes: &[Server], request: &str) -> String {
    let reply = ask(&nodes[0], request);
    nodes
        .iter()
        .find(|it| reply.starts_with("MOVED") && reply.ends_with(&place(it)))
        .map_or(reply.clone(), |it| ask(it, request))
}

fn reshard(nodes: &[Server], from: usize, to: usize, slots: usize) {
    let [from, to] = [from, to].map(|it| ask(&nodes[it], "CLUSTER MYID"));
    cli(&format!(
        "reshard {} --cluster-from {from} --cluster-to {to} --cluster-slots {slots}",
        place(&nodes[0])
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
    eventually(|| {
        nodes
            .iter()
            .all(|it| ask(it, "CLUSTER INFO").contains("cluster_state:ok"))
    });
}

fn manage(kinds: [Kind; 6], spare: Kind) {
    let mut nodes = create(kinds);
    let write = |nodes: &[Server]| {
        Vec::from_iter(
            (0..300).map(|number| routed(nodes, &format!("HINCRBY key:{number} count 1"))),
        )
    };
    assert_eq!(write(&nodes), ["1"; 300]);
    reshard(&nodes, 0, 1, 100);
    reshard(&nodes, 1, 2, 100);

    nodes.push(node(spare, "--cluster-allow-replica-migration no"));
    let (first, id) = (place(&nodes[0]), ask(&nodes[6], "CLUSTER MYID"));
    cli(&format!("add-node {} {first}", place(&nodes[6]))).unwrap();
    eventually(|| {
        nodes
            .iter()
            .all(|it| ask(it, "CLUSTER NODES").contains(&id))
    });
    settle(&nodes);
    cli(&format!(
        "rebalance {first} --cluster-use-empty-masters --cluster-weight {id}=0.05"
    ))
    .unwrap();
    settle(&nodes);
    assert_eq!(write(&nodes), ["2"; 300]);
    assert_ne!(ask(&nodes[6], "DBSIZE"), "0");
    cli(&format!("rebalance {first} --cluster-weight {id}=0")).unwrap();
    settle(&nodes);
    cli(&format!("del-node {first} {id}")).unwrap();
    nodes.pop();

    let mut listener = nodes[5].connect();
    listener.run("SUBSCRIBE news");
    ask(&nodes[0], "PUBLISH news hello");
    assert_eq!(listener.read().items()[2].text(), "hello");

    assert_eq!(ask(&nodes[5], "CLUSTER FAILOVER"), "OK");
    await_info(&mut nodes[2].connect(), "master_link_status", "up");
    kill(&mut nodes, 1, 4);
    kill(&mut nodes, 0, 2);
    assert_eq!(write(&nodes), ["3"; 300]);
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

#[test]
fn real_clients_keep_writing_through_a_reshard_and_the_death_of_a_master() {
    let mut nodes = create([Kind::Native; 6]);
    let folder = tempfile::tempdir().unwrap();
    let mut clients =
        [(python(), "cluster.py"), ("node".into(), "cluster.js")].map(|(interpreter, name)| {
            let (mut command, progress) = (Command::new(interpreter), folder.path().join(name));
            command
                .arg(root().join("tests/clients").join(name))
                .arg(nodes[0].port.to_string());
            (
                command
                    .stdin(Stdio::piped())
                    .stdout(File::create(&progress).unwrap())
                    .spawn()
                    .unwrap(),
                progress,
            )
        });
    let await_progress = |clients: &[(Child, std::path::PathBuf)]| {
        for (_, progress) in clients {
            let lines = || fs::read_to_string(progress).unwrap().lines().count();
            let before = lines();
            eventually(|| lines() > before + 1);
        }
    };
    await_progress(&clients);
    reshard(&nodes, 0, 1, 500);
    await_progress(&clients);
    kill(&mut nodes, 2, 5);
    await_progress(&clients);
    clients
        .iter_mut()
        .for_each(|(client, _)| assert!(client.wait().unwrap().success()));
}

/// Two masters, of which the first has the slot of `{b}` and the second that of `{a}`.
fn pair(kind: Kind, more: [&str; 2]) -> [Server; 2] {
    let nodes = more.map(|more| node(kind, more));
    ask(&nodes[0], "CLUSTER ADDSLOTSRANGE 0 8191");
    ask(&nodes[1], "CLUSTER ADDSLOTSRANGE 8192 16383");
    ask(
        &nodes[0],
        &format!(
            "CLUSTER MEET 127.0.0.1 {} {}",
            nodes[1].port,
            bus_port(&nodes[1])
        ),
    );
    eventually(|| {
        nodes
            .iter()
            .all(|it| ask(it, "CLUSTER INFO").contains("cluster_state:ok"))
    });
    nodes
}

fn bus_port(server: &Server) -> u16 {
    server.connect().run("CONFIG GET cluster-port").items()[1]
        .text()
        .parse()
        .unwrap()
}

#[test]
fn requests_are_served_or_sent_on_as_redis_does_while_a_slot_moves() {
    let script = "0 MSET {b}1 x {b}2 y|0 MGET {b}1 {a}1|0 GET {a}1|0 SELECT 1|0 MOVE {b}1 1\
        |0 MULTI|0 GET {b}1|0 GET c|0 EXEC|0 EVAL \"return redis.pcall('GET', 'a').err\" 0|0 CLUSTER COUNTKEYSINSLOT 3300\
        |1 CLUSTER SETSLOT 3300 IMPORTING FIRST|0 CLUSTER SETSLOT 3300 MIGRATING SECOND|0 MIGRATE 127.0.0.1 PORT {b}1 0 5000\
        |0 GET {b}1|0 GET {b}2|0 MGET {b}1 {b}2|1 GET {b}1|1 ASKING|1 GET {b}1|1 GET {b}1|1 ASKING|1 MGET {b}1 {b}2\
        |1 ASKING|1 MULTI|1 GET {b}1|1 STRLEN {b}1|1 EXEC|0 CLUSTER SETSLOT 3300 NODE SECOND|0 CLUSTER GETKEYSINSLOT 3300 9\
        |0 MIGRATE 127.0.0.1 PORT \"\" 0 5000 KEYS {b}1 {b}2|1 CLUSTER SETSLOT 3300 NODE SECOND|1 MGET {b}1 {b}2";
    let play = |kind| {
        let nodes = pair(kind, [""; 2]);
        let (ids, [mut waiter, mut listener]) = (
            nodes.each_ref().map(|it| ask(it, "CLUSTER MYID")),
            [(); 2].map(|()| nodes[0].connect()),
        );
        waiter.send(b"BLPOP {b}list 0\r\n");
        listener.run("SSUBSCRIBE {b}channel");
        await_info(&mut nodes[0].connect(), "blocked_clients", "1");
        let mut clients = nodes.each_ref().map(Server::connect);
        let script = script
            .replace("FIRST", &ids[0])
            .replace("SECOND", &ids[1])
            .replace(" PORT ", &format!(" {} ", nodes[1].port));
        let mut replies = Vec::from_iter(
            script
                .split('|')
                .map(|line| clients[usize::from(line.starts_with('1'))].run(&line[2..])),
        );
        replies.extend([waiter.read(), listener.read()]);
        Vec::from_iter(replies.iter().map(|it| {
            format!("{it:?}")
                .replace(&place(&nodes[0]), "first")
                .replace(&place(&nodes[1]), "second")
        }))
    };
    let expected = play(Kind::Redis);
    Kind::ENGINES
        .into_iter()
        .for_each(|kind| assert_eq!(play(kind), expected));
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
    let (folder, ports) = (tls::certificates(), [free_port(), free_port()]);
    let nodes = [(Kind::Native, ports[0]), (Kind::Redis, ports[1])].map(|(kind, port)| {
        node(
            kind,
            &format!("{} --tls-cluster yes", tls::options(folder.path(), port)),
        )
    });
    ask(&nodes[1], "CLUSTER ADDSLOTSRANGE 0 16383");
    ask(
        &nodes[0],
        &format!(
            "CLUSTER MEET 127.0.0.1 {} {}",
            ports[1],
            bus_port(&nodes[1])
        ),
    );
    eventually(|| ask(&nodes[0], "GET {b}") == format!("MOVED 3300 {}", place(&nodes[1])));
    eventually(|| {
        ask(&nodes[1], "CLUSTER NODES")
            .lines()
            .any(|it| it.contains(&place(&nodes[0])) && it.ends_with(" connected"))
    });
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

#[test]
fn a_malformed_message_closes_its_link_and_an_unknown_one_is_ignored() {
    let nodes = pair(Kind::Native, [""; 2]);
    let message = |kind: u8, rumours: u8| {
        let mut bytes = [
            &b"RCmb\0\0\x08\xd0\0\x01\0\0\0"[..],
            &[kind, 0, rumours],
            &[0; 24],
            &[b'a'; 40],
        ]
        .concat();
        bytes.resize(2_256, 0);
        bytes
    };
    let answer = |bytes: &[u8]| {
        let (mut link, mut start) = (
            TcpStream::connect(("127.0.0.1", bus_port(&nodes[0]))).unwrap(),
            Vec::new(),
        );
        link.write_all(bytes).unwrap();
        let _ = link.take(4).read_to_end(&mut start);
        start
    };
    assert_eq!(answer(&[message(99, 0), message(0, 0)].concat()), b"RCmb");
    assert_eq!(
        [
            answer(&message(0, 1)),
            answer(b"GET / HTTP/1.1\r\n"),
            answer(b"RCmb\xff\xff\xff\xff")
        ],
        [b""; 3]
    );
    assert_eq!(ask(&nodes[0], "SET {b} 1"), "OK");
    assert_eq!(nodes[0].connect().run("CLUSTER LINKS").items().len(), 2);
}

#[test]
fn each_kind_of_node_starts_from_the_others_file_which_is_locked_and_checked() {
    let [first, second] = pair(Kind::Redis, [""; 2]);
    let view = |server: &Server| {
        let fields = |line: &str| {
            Vec::from_iter(
                line.split(' ')
                    .enumerate()
                    .filter(|(at, _)| [0, 6, 8, 9].contains(at))
                    .map(|it| it.1),
            )
            .join(" ")
        };
        std::collections::BTreeSet::from_iter(ask(server, "CLUSTER NODES").lines().map(fields))
    };
    ask(
        &first,
        &format!(
            "CLUSTER SETSLOT 5 MIGRATING {}",
            ask(&second, "CLUSTER MYID")
        ),
    );
    second.signal("STOP");
    let (expected, mut server) = (view(&first), first);
    for kind in [Kind::Native, Kind::Redis, Kind::Native] {
        server.signal("TERM");
        server = server.succeed(kind, &Vec::from_iter(options().split(' ')));
        assert_eq!(view(&server), expected);
    }
    let refusal = |files: &[(&str, &[u8])], more: &str| {
        Server::with_files(
            Kind::Native,
            files,
            &Vec::from_iter(format!("{} {more}", options()).split_whitespace()),
        )
        .err()
        .unwrap()
        .log()
    };
    assert!(
        refusal(
            &[],
            &format!(
                "--cluster-config-file {}/nodes.conf",
                server.folder().display()
            )
        )
        .contains("another process holds it")
    );
    let damaged = server.file("nodes.conf").replace("-16383", "-16384");
    assert!(
        refusal(&[("nodes.conf", damaged.as_bytes())], "")
            .contains("nodes.conf is damaged: line 2: \"16384\" is not a slot")
    );
}

#[test]
fn migrate_removes_only_what_the_target_has_taken() {
    for (from, to) in [
        (Kind::Redis, Kind::Native),
        (Kind::Native, Kind::Redis),
        (Kind::Wasm, Kind::Valkey),
    ] {
        let (source, target) = (
            Server::start(from, &[]),
            Server::start(to, &["--requirepass", "word"]),
        );
        let (mut here, mut there, silent) = (
            source.connect(),
            target.connect(),
            TcpListener::bind("127.0.0.1:0").unwrap(),
        );
        ["AUTH word", "SELECT 3", "SET taken already"]
            .into_iter()
            .for_each(|it| _ = there.run(it));
        ["SET brief 1 EX 1000", "RPUSH list a b", "SET taken 1"]
            .into_iter()
            .for_each(|it| _ = here.run(it));
        let mut migrate = |port: u16, rest: &str| {
            let reply = here.run(&format!("MIGRATE 127.0.0.1 {port} {rest}")).text();
            format!(
                "{} {}",
                reply.split(' ').next().unwrap(),
                here.run("DBSIZE").text()
            )
        };
        assert_eq!(
            migrate(silent.local_addr().unwrap().port(), "list 3 50"),
            "IOERR 3"
        );
        assert_eq!(migrate(target.port, "list 3 5000"), "ERR 3");
        assert_eq!(migrate(target.port, "list 3 5000 COPY AUTH word"), "OK 3");
        assert_eq!(
            migrate(
                target.port,
                "'' 3 5000 AUTH2 default word KEYS brief absent taken"
            ),
            "ERR 2"
        );
        assert_eq!(
            migrate(target.port, "'' 3 5000 REPLACE AUTH word KEYS list taken"),
            "OK 0"
        );
        assert_eq!(migrate(target.port, "list 3 5000"), "NOKEY 0");
        assert_eq!(
            there.run("LRANGE list 0 -1").items(),
            [Value::Bulk(b"a".into()), Value::Bulk(b"b".into())]
        );
        assert!((900..=1_000).contains(&there.run("TTL brief").text().parse().unwrap()));
    }
}

#[test]
fn a_node_whose_half_of_a_handshake_timed_out_is_invited_again() {
    let [host, guest] = [(); 2].map(|()| node(Kind::Native, "--enable-debug-command yes"));
    let bus = guest.connect().run("CONFIG GET cluster-port").items()[1].text();
    // It hears no pong, so it answers the invitation but cannot complete its own call.
    ask(&guest, "DEBUG DROP-CLUSTER-PACKET-FILTER 1");
    ask(
        &host,
        &format!("CLUSTER MEET 127.0.0.1 {} {bus}", guest.port),
    );
    let stranger = || {
        let nodes = ask(&guest, "CLUSTER NODES");
        nodes
            .lines()
            .find(|it| it.contains("handshake"))
            .map(|line| line[..40].to_owned())
    };
    eventually(|| stranger().is_some());
    let first = stranger();
    eventually(|| stranger() != first);
    ask(&guest, "DEBUG DROP-CLUSTER-PACKET-FILTER -1");
    eventually(|| ask(&guest, "CLUSTER NODES").contains(&ask(&host, "CLUSTER MYID")));
}
