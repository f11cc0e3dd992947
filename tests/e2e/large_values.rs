//! Long arguments that become their values, and long replies that are sent from the stored bytes.

use fastrand::Rng;
use russet_tests::{Client, Kind, Server, request};

use crate::contents::contents;
use crate::{await_info, eventually};

const MEGABYTE: u64 = 1 << 20;
/// The length of a value that no socket's buffers can hold.
const HUGE: usize = 48 << 20;

fn random_bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    // The block's length is prime, so bytes that are out of place by whole pieces do not match.
    let mut block = [0; 4_099];
    rng.fill(&mut block);

    let mut bytes = block.repeat(len.div_ceil(block.len()));
    bytes.truncate(len);
    bytes
}

/// A field of the line in `CLIENT LIST` of the client that is called `subject`.
fn subject_figure(observer: &mut Client, field: &str) -> u64 {
    let list = observer.run("CLIENT LIST").text();
    let line = list.lines().find(|line| line.contains(" name=subject "));
    let mut fields = line.unwrap().split(' ').filter_map(|it| it.split_once('='));
    let (_, figure) = fields.find(|(name, _)| *name == field).unwrap();
    figure.parse().unwrap()
}

fn subject(server: &Server) -> Client {
    let mut client = server.connect();
    client.run("CLIENT SETNAME subject");
    client
}

/// Some requests on long strings. In their text, `$` stands for a long argument.
fn long_requests(rng: &mut Rng) -> Vec<Vec<u8>> {
    const SCRIPT: &str = "return {redis.call('GET',KEYS[1]),redis.call('SET',KEYS[1],ARGV[1])}";

    let key = rng.choice(["a", "b", "c"]).unwrap();
    let offset = rng.usize(..200_000);
    let lines = match rng.u8(..16) {
        0..3 => format!("SET {key} $"),
        3 => format!("SET {key} $ GET EX 100000\nPERSIST {key}"),
        4 => format!("GETSET {key} $"),
        5 => "MSET a $ b $\nMGET a b none c".into(),
        6 => format!("GET {key}\nAPPEND {key} $\nGET {key}"),
        7 => format!("GET {key}\nSETRANGE {key} {offset} text\nGETEX {key}"),
        8 => format!("GETRANGE {key} {offset} -{}", rng.usize(1..50_000)),
        9 => format!("GETDEL {key}\nAPPEND {key} $"),
        10 => format!("MULTI\nGET {key}\nSET {key} $\nLPOP {key}\nGET {key}\nEXEC"),
        11 => format!("GET a\nEVAL SCRIPT 1 {key} $\nGET b"),
        12 => format!("COPY {key} d REPLACE\nSETBIT d {offset} 1\nGET {key}\nGET d"),
        13 => format!("GETEX {key} EX 0\nSET {key} $ NX"),
        14 => "HSET hash field $\nHGET hash field".into(),
        _ => format!("SET {key} $ IN-ERROR\nECHO $"),
    };

    let mut to_bytes = |word: &str| match word {
        "$" => {
            let len = rng.choice([16_384, 65_536, 65_537, 100_000, 131_072, 600_000]);
            random_bytes(rng, len.unwrap())
        }
        "SCRIPT" => SCRIPT.into(),
        word => word.into(),
    };
    let to_request = |line: &str| request(&Vec::from_iter(line.split(' ').map(&mut to_bytes)));
    lines.lines().map(to_request).collect()
}

#[test]
fn long_values_give_a_peer_s_replies_and_reach_a_replica_a_file_and_a_snapshot() {
    let options = ["--appendonly", "yes", "--repl-diskless-sync-delay", "0"];

    for kind in Kind::ENGINES {
        let mut rng = Rng::with_seed(1);
        let peer = Server::start(Kind::Redis8, &[]);
        let server = Server::start(kind, &options);
        let replica = Server::start(
            kind,
            &["--replicaof", "127.0.0.1", &server.port.to_string()],
        );
        await_info(&mut replica.connect(), "master_link_status", "up");

        let mut client = server.connect();
        let mut judge = peer.connect();
        let mut play = |client: &mut Client| {
            for _ in 0..50 {
                let requests = long_requests(&mut rng);
                client.send(&requests.concat());
                judge.send(&requests.concat());
                for request in requests {
                    let start = request[..request.len().min(40)].escape_ascii();
                    assert!(client.read() == judge.read(), "{start}");
                }
            }
        };

        play(&mut client);
        let at_save = contents(&peer);
        client.run("CONFIG SET rdb-key-save-delay 1000000000");
        client.run("BGSAVE");
        play(&mut client);

        client.run("CONFIG SET rdb-key-save-delay 0");
        await_info(&mut client, "rdb_bgsave_in_progress", "0");
        let saved = Server::with_dump(Kind::Redis8, server.dump().as_deref(), &[]);
        assert!(contents(&saved.ok().unwrap()) == at_save);

        let at_end = contents(&peer);
        assert_eq!(client.run("WAIT 1 0").text(), "1");
        assert!(contents(&replica) == at_end);

        client.send(b"SHUTDOWN NOSAVE\r\n");
        assert!(contents(&server.restart(&options)) == at_end);
    }
}

#[test]
fn a_monitor_sees_a_long_argument_and_a_muted_client_gets_no_long_reply() {
    for kind in [Kind::Native, Kind::Wasm, Kind::Redis8] {
        let server = Server::start(kind, &[]);
        let mut monitor = server.connect();
        let mut client = server.connect();
        let value = "0123456789".repeat(30_000);

        monitor.run("MONITOR");
        client.call(&["SET", "key", &value]);
        assert!(monitor.read().text().ends_with(&format!("\"{value}\"")));

        client.send(b"GET key\r\nCLIENT REPLY SKIP\r\nGET key\r\nECHO next\r\n");
        assert!(client.read().text() == value);
        assert_eq!(client.read().text(), "next");
    }
}

#[test]
fn a_claimed_length_takes_memory_only_as_its_bytes_arrive() {
    const CLAIMED: u64 = 400 * MEGABYTE;

    for kind in Kind::ENGINES {
        let server = Server::start(kind, &[]);
        let mut observer = server.connect();
        let mut client = subject(&server);
        let header = format!("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n${CLAIMED}\r\n");
        client.send(header.as_bytes());

        let mut sent = header.len() as u64;
        for len in [2_000, 2_000, 100_000, 3_000_000] {
            client.send(&vec![b'v'; len]);
            sent += len as u64;
            eventually(|| subject_figure(&mut observer, "qbuf") == sent);
            assert!(subject_figure(&mut observer, "qbuf-free") <= sent);
        }

        assert!(observer.count("mem_clients_normal") >= sent);
        drop(client);
        eventually(|| observer.count("mem_clients_normal") < MEGABYTE);
    }
}

#[test]
fn a_long_argument_is_held_to_the_limits_on_input() {
    for kind in [Kind::Native, Kind::Wasm, Kind::Redis8] {
        for limit in ["--client-query-buffer-limit", "--maxmemory-clients"] {
            let server = Server::start(kind, &[limit, "2mb"]);
            let mut client = server.connect();
            assert_eq!(
                client.call(&["SET", "k", &"v".repeat(500_000)]).text(),
                "OK"
            );

            let too_long = request(&["SET", "k", &"v".repeat(20_000_000)]);
            assert_eq!(client.try_call(&too_long), None, "{kind:?} {limit}");
            assert_eq!(server.connect().run("STRLEN k").text(), "500000");
        }
    }
}

#[test]
fn a_long_argument_is_not_copied() {
    let server = Server::start(Kind::Native, &[]);
    let mut client = server.connect();
    let before = server.memory("VmHWM");

    let len = 3 * HUGE;
    client.call(&["SET", "key", &"v".repeat(len), "EX", "1000"]);
    assert!(server.memory("VmHWM") - before < len as u64 * 3 / 2);
}

#[test]
fn a_value_that_changes_while_it_is_sent_arrives_whole_and_counts_until_then() {
    let value = random_bytes(&mut Rng::with_seed(1), HUGE);
    let size = HUGE as u64;

    for kind in Kind::ENGINES {
        // A value that came as one argument lies in one buffer, and a loaded one in pieces.
        for is_loaded in [false, true] {
            let server = Server::start(kind, &["--enable-debug-command", "yes"]);
            let mut writer = server.connect();
            writer.call(&[&b"SET"[..], b"key", &value]);
            if is_loaded {
                writer.run("CONFIG SET rdbcompression no");
                assert_eq!(writer.run("DEBUG RELOAD").text(), "OK");
            }

            let mut reader = subject(&server);
            reader.send(b"GET key\r\n");
            eventually(|| subject_figure(&mut writer, "omem") > size / 2);

            writer.run(&format!("SETRANGE key {} changed", HUGE - 100));
            writer.run("SET key short");
            assert!(writer.count("used_memory") > size / 2);

            assert!(reader.read().bytes() == value);
            eventually(|| writer.count("used_memory") < 2 * MEGABYTE);
        }
    }
}

#[test]
fn replies_from_a_stored_value_take_no_memory_and_evict_nothing() {
    let options = ["--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru"];
    let server = Server::start(Kind::Native, &options);
    let mut writer = server.connect();
    writer.call(&["SET", "key", &"v".repeat(HUGE)]);
    let resident = server.memory("VmRSS");

    let mut readers = [(); 5].map(|()| server.connect());
    for reader in &mut readers {
        reader.send(b"GET key\r\n");
    }
    await_info(&mut writer, "keyspace_hits", "5");

    assert_eq!(writer.run("SET other value").text(), "OK");
    assert_eq!(writer.count("evicted_keys"), 0);
    assert!(writer.count("used_memory") < HUGE as u64 + 2 * MEGABYTE);
    assert!(server.memory("VmRSS") < resident + HUGE as u64 / 2);

    // The five replies hold one buffer.
    writer.run("DEL key");
    let used = writer.count("used_memory");
    assert!(
        (HUGE as u64..HUGE as u64 + 2 * MEGABYTE).contains(&used),
        "{used}"
    );
}

#[test]
fn a_reply_from_a_stored_value_is_held_to_the_output_limit() {
    for kind in [Kind::Native, Kind::Wasm, Kind::Redis8] {
        let server = Server::start(kind, &["--client-output-buffer-limit", "normal 1mb 0 0"]);
        let mut client = server.connect();
        client.call(&["SET", "key", &"v".repeat(2_000_000)]);

        assert_eq!(client.run("GETRANGE key 0 499999").bytes().len(), 500_000);
        assert_eq!(client.try_call(b"GET key\r\n"), None, "{kind:?}");
    }
}
