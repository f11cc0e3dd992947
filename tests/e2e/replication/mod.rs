//! Masters and replicas, of Russet and its peers alike.

mod capacity;
mod faults;
mod limits;
mod refusals;
mod reloads;
mod spill;
mod streams;

use std::io::{BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use fastrand::Rng;
use russet_tests::{Client, Kind, Server, Value, free_port, module, request};

use crate::clients::succeed;
use crate::{await_info, eventually, snapshots, tls};

pub(crate) fn start(kind: Kind, options: &str) -> Server {
    let options = format!("--enable-debug-command yes --repl-diskless-sync-delay 0 {options}");
    Server::start(kind, &Vec::from_iter(options.split_whitespace()))
}

pub(crate) fn follow(replica: &Server, master: &Server) {
    assert_eq!(
        replica
            .connect()
            .run(&format!("REPLICAOF 127.0.0.1 {}", master.port))
            .text(),
        "OK"
    );
    await_info(&mut replica.connect(), "master_link_status", "up");
}

/// Runs requests that are written as one would type them. None may fail.
#[track_caller]
pub(crate) fn run_lines(client: &mut Client, lines: &[&str]) {
    for line in lines {
        let reply = client.run(line);
        assert!(!matches!(reply, Value::Line('-', _)), "{line}: {reply:?}");
    }
}

/// Waits for the replicas to catch up with the first server.
#[track_caller]
pub(crate) fn await_replicas(servers: &[&Server]) {
    let mut clients = Vec::from_iter(servers.iter().map(|server| server.connect()));
    let offset = clients[0].count("master_repl_offset");
    eventually(|| {
        clients[1..].iter_mut().all(|it| {
            assert_eq!(it.info("master_link_error"), "");
            it.info("master_link_status") == "up" && it.count("master_repl_offset") >= offset
        })
    });
}

/// Waits for the replicas to catch up with the first server, and compares their data.
#[track_caller]
fn assert_alike(servers: &[&Server]) {
    await_replicas(servers);
    let digest = |server: &&Server| server.connect().run("DEBUG DIGEST").text();
    let digests = Vec::from_iter(servers.iter().map(digest));
    assert!(
        digests
            .iter()
            .all(|it| *it == digests[0] && *it != "0".repeat(40)),
        "{digests:?}"
    );
}

/// Does some work while a server takes writes of every type.
fn under_writes(server: &Server, serial: &mut u64, work: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let (mut client, mut rng, is_over) = (
        server.connect(),
        Rng::with_seed(*serial),
        AtomicBool::new(false),
    );
    let mut write = |count| client.run_all((0..count).map(|_| snapshots::write(&mut rng, serial)));
    write(5_000);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                write(50);
            }
            write(1_000);
        });
        let _stop = Stop(&is_over);
        work();
    });
}

/// The steps of `docs/replication.md`.
#[test]
fn data_moves_from_a_peer_through_russet_and_back() {
    for (peer, engine, options) in [
        (Kind::Redis, Kind::Native, ""),
        (Kind::Redis, Kind::Wasm, "--repl-diskless-sync no"),
        (Kind::Valkey, Kind::Native, "--repl-diskless-load swapdb"),
    ] {
        let ([old, new, last], mut serial) =
            ([peer, engine, peer].map(|kind| start(kind, options)), 0);
        new.connect().run("SET stale 1");
        under_writes(&old, &mut serial, || {
            follow(&new, &old);
            follow(&last, &new);
        });
        assert_alike(&[&old, &new, &last]);

        old.connect().run("CLIENT PAUSE 60000 WRITE");
        assert_alike(&[&old, &new]);
        new.connect().run("REPLICAOF NO ONE");
        follow(&old, &new);
        old.connect().run("CLIENT UNPAUSE");
        under_writes(&new, &mut serial, || {});
        assert_alike(&[&new, &old, &last]);
        assert_eq!(
            ["sync_full", "sync_partial_ok"].map(|it| new.connect().count(it)),
            [1, 2],
            "{peer:?}"
        );

        assert_eq!(
            new.connect()
                .run(&format!("FAILOVER TO 127.0.0.1 {}", old.port))
                .text(),
            "OK"
        );
        await_info(&mut new.connect(), "master_link_status", "up");
        under_writes(&old, &mut serial, || {});
        assert_alike(&[&old, &new, &last]);
    }
}

#[test]
fn a_replica_carries_on_after_a_broken_link_and_after_either_restarts() {
    let (master, replica) = (start(Kind::Native, ""), start(Kind::Native, ""));
    let (port, mut serial) = (master.port, 0);
    follow(&replica, &master);
    master.connect().run("CONFIG SET repl-backlog-size 100mb");
    under_writes(&master, &mut serial, || {
        _ = replica.connect().run("CLIENT KILL TYPE master")
    });
    assert_alike(&[&master, &replica]);
    replica.connect().send(b"SHUTDOWN SAVE\r\n");
    under_writes(&master, &mut serial, || {});
    let replica = replica.succeed(
        Kind::Native,
        &[
            "--enable-debug-command",
            "yes",
            "--replicaof",
            "127.0.0.1",
            &port.to_string(),
        ],
    );
    assert_alike(&[&master, &replica]);
    assert_eq!(
        ["sync_full", "sync_partial_ok"].map(|it| master.connect().count(it)),
        [1, 2]
    );

    master
        .connect()
        .send(b"DEBUG SET-ACTIVE-EXPIRE 0\r\nSET brief 1 PX 1\r\nSHUTDOWN SAVE\r\n");
    let mut master = master.succeed(
        Kind::Native,
        &["--enable-debug-command", "yes", "--port", &port.to_string()],
    );
    master.port = port;
    await_info(&mut master.connect(), "sync_partial_ok", "1");
    assert_alike(&[&master, &replica]);
}

#[test]
fn replicas_that_wait_share_a_snapshot_whose_overflow_goes_through_a_file() {
    let master = start(
        Kind::Native,
        "--repl-diskless-sync-delay 60 --repl-diskless-sync-max-replicas 2 --rdbcompression no",
    );
    let (replicas, mut client) = (
        [Kind::Native, Kind::Redis].map(|kind| start(kind, "")),
        master.connect(),
    );
    client.run("DEBUG POPULATE 40000 key 1000");
    let order = format!("REPLICAOF 127.0.0.1 {}", master.port);
    replicas[1].connect().run(&order);
    await_info(&mut client, "connected_slaves", "1");
    replicas[1].signal("STOP");
    replicas[0].connect().run(&order);
    await_info(&mut client, "rdb_bgsave_in_progress", "1");
    client.run_all(
        (0..40_000).map(|number| vec!["SET".into(), format!("key:{number}"), "new".into()]),
    );
    let has_file = || {
        master
            .folder()
            .read_dir()
            .unwrap()
            .any(|it| it.unwrap().file_name().to_string_lossy().contains("sync"))
    };
    eventually(has_file);
    replicas[1].signal("CONT");
    assert_alike(&[&master, &replicas[0], &replicas[1]]);
    assert_eq!(master.log().matches("Starting BGSAVE for SYNC").count(), 1);
    eventually(|| !has_file());
}

#[test]
fn a_slow_replica_is_dropped_at_its_limit() {
    let (master, replica) = (
        start(Kind::Native, "--client-output-buffer-limit replica 4mb 0 0"),
        start(Kind::Native, ""),
    );
    follow(&replica, &master);
    let mut client = master.connect();
    client.run("SET first 1");
    assert_eq!(client.run("WAIT 1 0").text(), "1");
    replica.signal("STOP");
    client.run_all((0..400).map(|_| vec!["SET".into(), "key".into(), "v".repeat(100_000)]));
    assert_eq!(client.run("WAIT 1 10").text(), "0");
    assert_eq!(
        [
            "connected_slaves",
            "client_output_buffer_limit_disconnections"
        ]
        .map(|it| client.count(it)),
        [0, 1]
    );
    assert!(client.count("mem_total_replication_buffers") < 2 << 20);
    replica.signal("CONT");
    eventually(|| client.count("sync_full") == 2);
    assert_alike(&[&master, &replica]);
}

#[test]
fn scripts_functions_and_the_values_of_modules_arrive_by_snapshot_and_by_stream() {
    let master = start(Kind::Native, &format!("--loadmodule {}", module("bloom")));
    let (replica, mut client) = (start(Kind::Wasm, ""), master.connect());
    let mut write = |name: &str| {
        client.call(&["FUNCTION", "LOAD", &format!("#!lua name={name}\nredis.register_function{{function_name='{name}', callback=function() return 7 end, flags={{'no-writes'}}}}")]);
        client.call(&["EVAL", "redis.call('SET', KEYS[1], redis.call('TIME')[2]) redis.set_repl(redis.REPL_AOF) redis.call('SET', 'unsent', 1) redis.call('DEL', 'unsent')", "1", name]);
        assert_eq!(client.run(&format!("BF.ADD filter {name}")).text(), "1");
    };
    write("before");
    follow(&replica, &master);
    write("after");
    assert_alike(&[&master, &replica]);
    let mut client = replica.connect();
    assert_eq!(
        ["FCALL before 0", "FCALL after 0"].map(|it| client.run(it).text()),
        ["7", "7"]
    );
    assert_eq!(client.info("cmdstat_del"), "");
}

#[test]
fn a_replica_hides_what_has_expired_and_leaves_removing_it_to_its_master() {
    for kind in [Kind::Native, Kind::Redis] {
        let (master, replica) = (start(Kind::Redis, ""), start(kind, ""));
        follow(&replica, &master);
        let (mut writer, mut reader) = (master.connect(), replica.connect());
        ["DEBUG SET-ACTIVE-EXPIRE 0", "SET key 1 PX 50", "WAIT 1 0"]
            .into_iter()
            .for_each(|it| _ = writer.run(it));
        eventually(|| reader.run("EXISTS key").text() == "0");
        assert_eq!(
            [reader.run("DBSIZE").text(), reader.run("SET key 2").text()],
            ["1", "READONLY You can't write against a read only replica."]
        );
        writer.run("GET key");
        eventually(|| reader.run("DBSIZE").text() == "0");
    }
}

#[test]
fn a_replica_logs_in_over_tls_and_trusts_only_its_authority() {
    let (folder, port) = (tls::certificates(), free_port());
    let master = start(Kind::Redis, &tls::options(folder.path(), port));
    master
        .connect()
        .run("ACL SETUSER copier on >word +psync +replconf +ping");
    master.connect().run("SET key value");
    let path = folder.path().display();
    let options = format!(
        "{} --tls-replication yes --tls-client-cert-file {path}/client.crt --tls-client-key-file {path}/client.key --masteruser copier --masterauth word --tls-ca-cert-file {path}/stranger.crt --replicaof 127.0.0.1 {port}",
        tls::options(folder.path(), 0)
    );
    let mut replica = start(Kind::Native, &options);
    replica.await_log("sync failed");
    assert_eq!(replica.connect().run("DBSIZE").text(), "0");
    replica
        .connect()
        .run(&format!("CONFIG SET tls-ca-cert-file {path}/ca.crt"));
    assert_alike(&[&master, &replica]);
    assert!(
        master
            .connect()
            .run("CLIENT LIST TYPE replica")
            .text()
            .contains("user=copier")
    );
}

#[test]
fn redis_cli_fetches_a_dump_that_redis_loads() {
    let server = start(Kind::Native, "");
    server.connect().run("DEBUG POPULATE 1000");
    let path = server.folder().join("fetched.rdb");
    let script = format!("redis-cli -p {} --rdb {} 2>&1", server.port, path.display());
    succeed(Command::new("sh").args(["-c", &script]));
    let reader = Server::with_dump(
        Kind::Redis,
        Some(&std::fs::read(path).unwrap()),
        &["--enable-debug-command", "yes"],
    )
    .ok()
    .unwrap();
    assert_eq!(
        reader.connect().run("DEBUG DIGEST"),
        server.connect().run("DEBUG DIGEST")
    );
}

/// Plays a master up to the request for its stream, and answers that with some bytes.
fn impersonate(listener: &TcpListener, answer: &[u8]) -> (TcpStream, String) {
    let mut stream = BufReader::new(listener.accept().unwrap().0);
    loop {
        let words = Vec::from_iter(
            Value::read(&mut stream)
                .unwrap()
                .items()
                .iter()
                .map(Value::text),
        );
        // A replica may hang up at the first damage.
        let _ = stream.get_mut().write_all(if words[0] == "PSYNC" {
            answer
        } else {
            b"+OK\r\n"
        });
        if words[0] == "PSYNC" {
            return (stream.into_inner(), words[1..].join(" "));
        }
    }
}

fn offer(dump: &[u8], len: usize) -> Vec<u8> {
    [
        format!("+FULLRESYNC {} 100\r\n\n${len}\r\n", "a".repeat(40)).as_bytes(),
        dump,
    ]
    .concat()
}

/// A dump of version 10 with these records, and no checksum.
fn dump_of(records: &[u8]) -> Vec<u8> {
    [b"REDIS0010", records, b"\xff", &[0; 8]].concat()
}

/// Has a replica follow a master that has no data, and then sends these requests.
fn feed(replica: &Server, requests: &[Vec<u8>]) -> TcpStream {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    replica
        .connect()
        .run(&format!("REPLICAOF 127.0.0.1 {port}"));

    let dump = dump_of(b"");
    let answer = [offer(&dump, dump.len()), requests.concat()].concat();
    impersonate(&listener, &answer).0
}

fn impostor(options: &str) -> (TcpListener, Server, Client, Vec<u8>) {
    let source = start(Kind::Redis, "");
    ["DEBUG POPULATE 200000", "SAVE"]
        .into_iter()
        .for_each(|it| _ = source.connect().run(it));
    let (listener, replica) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        start(Kind::Native, options),
    );
    let mut client = replica.connect();
    client.run("SET old data");
    client.run(&format!(
        "REPLICAOF 127.0.0.1 {}",
        listener.local_addr().unwrap().port()
    ));
    (listener, replica, client, source.dump().unwrap())
}

#[test]
fn a_cut_or_damaged_transfer_leaves_the_old_data_and_is_tried_again() {
    for options in ["", "--repl-diskless-load swapdb"] {
        let (listener, replica, mut client, dump) = impostor(options);
        let mut damaged = dump.clone();
        damaged[dump.len() - 12] ^= 1;
        for (number, bytes) in [&dump[..dump.len() / 2], &damaged].into_iter().enumerate() {
            let connection =
                Some(impersonate(&listener, &offer(bytes, dump.len()))).filter(|_| number == 1);
            eventually(|| replica.log().matches("sync failed").count() > number);
            assert_eq!(
                [client.run("GET old").text(), client.run("DBSIZE").text()],
                ["data", "1"]
            );
            drop(connection);
        }
        let _connection = impersonate(&listener, &offer(&dump, dump.len()));
        await_info(&mut client, "master_link_status", "up");
        assert_eq!(
            [
                client.run("DBSIZE").text(),
                client.info("master_repl_offset")
            ],
            ["200000", "100"]
        );
    }
}

#[test]
fn a_command_that_cannot_be_applied_stops_the_link() {
    for (command, cause) in [
        ("FROBNICATE key", "unknown command 'FROBNICATE'"),
        ("LPUSH key:1 item", "'lpush': WRONGTYPE"),
    ] {
        let (listener, replica, mut client, dump) = impostor("");
        let [good, bad, late] =
            ["SET good 1", command, "SET late 1"].map(|it| request(&Vec::from_iter(it.split(' '))));
        let _connection = impersonate(
            &listener,
            &[offer(&dump, dump.len()), good.clone(), bad, late].concat(),
        );
        eventually(|| client.info("master_link_error").contains(cause));
        assert!(replica.log().contains(cause));
        assert_eq!(
            [
                client.run("EXISTS good late").text(),
                client.info("master_link_status")
            ],
            ["1", "down"]
        );
        assert_eq!(client.count("master_repl_offset"), 100 + good.len() as u64);
        client.run(&format!(
            "REPLICAOF 127.0.0.1 {}",
            listener.local_addr().unwrap().port()
        ));
        assert_eq!(impersonate(&listener, b"-NOMASTERLINK\r\n").1, "? -1");
    }
}
