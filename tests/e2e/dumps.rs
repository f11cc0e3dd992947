//! Loading and saving, against what the peers make of the same files.

use std::collections::BTreeMap;
use std::fs;

use russet_tests::{Client, Kind, Server, Value, root};

/// For each database and key: its type, deadline and items.
type Contents = BTreeMap<(u8, Value), (String, Value, Vec<Vec<Value>>)>;

fn contents(server: &Server) -> Contents {
    let (mut client, mut contents) = (server.connect(), Contents::new());
    for database in 0..16 {
        client.run(&format!("SELECT {database}"));
        for key in client.run("KEYS *").items() {
            let kind = client.call(&[b"TYPE", key.bytes()]).text();
            let deadline = client.call(&[b"PEXPIRETIME", key.bytes()]);
            let items = items(&mut client, &kind, key.bytes());
            contents.insert((database, key), (kind, deadline, items));
        }
    }
    contents
}

fn items(client: &mut Client, kind: &str, key: &[u8]) -> Vec<Vec<Value>> {
    let mut read =
        |command: &str, rest: &[&[u8]]| client.call(&[&[command.as_bytes(), key], rest].concat());
    let sorted = |all: Value, width| {
        let mut items: Vec<_> = all.items().chunks(width).map(<[Value]>::to_vec).collect();
        items.sort();
        items
    };
    // Redis 7.0 prints more digits of a score than later servers do.
    let reprint = |pair: &[Value]| {
        vec![pair[0].clone(), Value::Line(',', pair[1].text().parse::<f64>().unwrap().to_string())]
    };
    match kind {
        "string" => vec![vec![read("GET", &[])]],
        "list" => vec![read("LRANGE", &[b"0", b"-1"]).items()],
        "set" => sorted(read("SMEMBERS", &[]), 1),
        "hash" => sorted(read("HGETALL", &[]), 2),
        _ => read("ZRANGE", &[b"0", b"-1", b"WITHSCORES"]).items().chunks(2).map(reprint).collect(),
    }
}

fn load(kind: Kind, dump: &[u8]) -> Contents {
    contents(
        &Server::with_dump(kind, Some(dump), &[])
            .unwrap_or_else(|server| panic!("{kind:?}: {}", server.log())),
    )
}

/// The last line of a server that refuses a dump, which it must leave as it was.
fn refusal(kind: Kind, dump: &[u8]) -> String {
    let mut server =
        Server::with_dump(kind, Some(dump), &["--save", "1 1"]).err().expect("a refusal");
    assert_eq!(server.status().code(), Some(1));
    assert!(server.dump().as_deref() == Some(dump));
    let line = server.log().lines().last().unwrap().to_owned();
    assert!(line.contains("dump.rdb") && line.contains("offset"), "{line}");
    line
}

#[test]
fn public_dumps_load_as_in_a_peer_or_are_refused_by_name() {
    let Ok(folder) = fs::read_dir(root().join("../shared/dumps")) else {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "../shared/dumps is missing");
        return eprintln!("skipped: there is no ../shared/dumps");
    };
    let unsupported = [
        ("stream", "a stream"),
        ("hfe", "field expiry"),
        ("function", "function"),
        ("40_with_module", "ReJSON-RL"),
        ("module_aux", "test__rdb"),
    ];
    let mut count = 0;
    for path in folder
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|it| it == "rdb"))
    {
        let (name, dump) = (path.file_name().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
        count += 1;
        if let Some((_, cause)) = unsupported.iter().find(|(part, _)| name.contains(part)) {
            Kind::ENGINES
                .into_iter()
                .for_each(|kind| assert!(refusal(kind, &dump).contains(cause), "{name}"));
            continue;
        }
        // No peer takes version 12, but they read its plain types under an older header.
        let older = dump
            .strip_prefix(b"REDIS0012")
            .map(|rest| [b"REDIS0011", &rest[..rest.len() - 8], &[0; 8]].concat());
        let expected = load(Kind::Valkey, older.as_ref().unwrap_or(&dump));
        Kind::ENGINES
            .into_iter()
            .for_each(|kind| assert!(load(kind, &dump) == expected, "{name} on {kind:?}"));
    }
    assert!(count > 0);
}

/// A server with every type, small and large, in two databases, and its dump.
fn populated(kind: Kind) -> (Server, Vec<u8>) {
    let (server, mut rng, mut lines) =
        (Server::start(kind, &[]), fastrand::Rng::with_seed(1), Vec::new());
    for (database, size) in [(0, 3), (0, 100), (9, 6_000)] {
        lines.push(format!("SELECT {database}"));
        for index in 0..size {
            let (number, score) = (rng.i64(..) >> rng.u8(..64), rng.f64() * 1e6);
            let text = format!("{index}{}", "ab".repeat(rng.usize(..size.min(200) / 4 + 1)));
            lines.extend([
                format!("RPUSH list{size} {text} {number}"),
                format!("SADD set{size} {text}"),
                format!("SADD integers{size} {number}"),
                format!("HSET hash{size} {text} {number}"),
                format!("ZADD sorted{size} {score} {text} -inf low"),
                format!("SET key{} {text} PXAT {}", index % 900, 4_000_000_000_000 + index),
            ]);
        }
        lines.push(format!("SETRANGE long{size} {} end", size * 100));
        lines.push(format!("PEXPIREAT set{size} 4100000000000"));
    }
    server.connect().run_all(lines.iter().map(|line| line.split(' ').map(String::from).collect()));
    assert_eq!(server.connect().run("SAVE").text(), "OK");
    let dump = server.dump().unwrap();
    (server, dump)
}

#[test]
fn a_dump_of_any_server_means_the_same_to_the_others() {
    let expected = contents(&populated(Kind::Redis).0);
    for (writers, readers) in [(&Kind::ENGINES, &Kind::ALL[..]), (&Kind::PEERS, &Kind::ENGINES[..])]
    {
        for &writer in writers {
            let (_, dump) = populated(writer);
            readers.iter().for_each(|&reader| {
                assert!(load(reader, &dump) == expected, "{writer:?} to {reader:?}")
            });
        }
    }
}

#[test]
fn a_damaged_dump_stops_the_start() {
    let (_, dump) = populated(Kind::Redis);
    let mut changed = dump.clone();
    *changed.last_mut().unwrap() ^= 1;
    for kind in Kind::ENGINES {
        assert!(refusal(kind, &dump[..dump.len() / 2]).contains("ends too soon"));
        assert!(refusal(kind, b"").contains("offset 0"));
        assert!(
            refusal(kind, &changed).contains(&format!("offset {}: the checksum", dump.len() - 8))
        );
        assert!(
            refusal(kind, b"REDIS0003\0\x01k\x01a\0\x01k\x01b\xff").contains("\"k\" appears twice")
        );
        assert!(refusal(kind, b"REDIS0003\xfe\x10\0\x01k\x01a\xff").contains("database 16"));
        assert!(refusal(kind, b"REDIS0099\x63").contains("REDIS0099"));
    }
}

#[test]
fn a_failed_save_keeps_the_dump_and_the_server() {
    for kind in Kind::ENGINES {
        let (mut server, dump) = populated(kind);
        let limit = std::process::Command::new("prlimit")
            .args(["--fsize=20000", "--pid", &server.id().to_string()])
            .status();
        assert!(limit.unwrap().success());
        let mut client = server.connect();
        client.run("SET new 1");
        assert_eq!(client.run("SAVE"), Value::Line('-', "ERR".into()));
        assert_eq!(
            client.run("SHUTDOWN SAVE").text(),
            "ERR Errors trying to SHUTDOWN. Check logs."
        );
        server.await_log("File too large");
        assert!(server.dump() == Some(dump));
        assert_eq!(fs::read_dir(server.folder()).unwrap().count(), 2, "only the dump and the log");
        assert_eq!(client.run("GET new").text(), "1");
    }
}

#[test]
fn ending_saves_only_with_rules_or_when_told() {
    let endings = [
        ("3600 1", "SHUTDOWN", true),
        ("3600 1", "TERM", true),
        ("3600 1", "INT", true),
        ("3600 1", "SHUTDOWN NOSAVE", false),
        ("", "SHUTDOWN", false),
        ("", "TERM", false),
        ("", "SHUTDOWN SAVE", true),
    ];
    for kind in [Kind::Native, Kind::Wasm, Kind::Redis] {
        for (rules, ending, saves) in endings {
            let mut server = Server::start(kind, &["--save", rules]);
            let mut client = server.connect();
            client.run("SET k v");
            match ending.starts_with("SHUTDOWN") {
                true => _ = client.send(format!("{ending}\r\n").as_bytes()),
                false => server.signal(ending),
            }
            assert!(server.status().success());
            assert_eq!(
                server.dump().map(|dump| load(Kind::Redis, &dump).len()),
                saves.then_some(1),
                "{ending} on {kind:?}"
            );
        }
    }
}

#[test]
fn flushall_empties_the_dump_only_with_rules() {
    for kind in [Kind::Native, Kind::Wasm, Kind::Redis] {
        for (rules, keys) in [("3600 1", 0), ("", 1)] {
            let server = Server::start(kind, &["--save", rules]);
            ["SET k v", "SAVE", "FLUSHALL"]
                .into_iter()
                .for_each(|line| assert_eq!(server.connect().run(line).text(), "OK"));
            assert_eq!(load(Kind::Redis, &server.dump().unwrap()).len(), keys);
        }
    }
}
