//! Loading and saving, against what the peers make of the same files.

use std::fs;

use russet_tests::{Kind, Server, Value, root};
use serde_json::Value as Json;

use crate::contents::{Contents, contents, populate};

fn load(kind: Kind, dump: &[u8]) -> Contents {
    contents(
        &Server::with_dump(kind, Some(dump), &[])
            .unwrap_or_else(|server| panic!("{kind:?}: {}", server.log())),
    )
}

/// The last line of a server that refuses a dump, which it must leave as it was.
fn refusal(kind: Kind, dump: &[u8]) -> String {
    let mut server = Server::with_dump(kind, Some(dump), &["--save", "1 1"])
        .err()
        .expect("a refusal");
    assert_eq!(server.status().code(), Some(1));
    assert!(server.dump().as_deref() == Some(dump));
    let line = server.log().lines().last().unwrap().to_owned();
    assert!(
        line.contains("dump.rdb") && line.contains("offset"),
        "{line}"
    );
    line
}

/// The commands that make the keys of one of the JSON files beside the dumps.
fn commands_for(json: &[u8]) -> Vec<String> {
    fn each(value: &Json) -> impl Iterator<Item = &Json> {
        value.as_array().into_iter().flatten()
    }
    let text = |value: &Json| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), String::from)
    };
    let mut lines = Vec::new();
    for object in each(&serde_json::from_slice(json).unwrap()) {
        let key = text(&object["key"]);
        for (field, value) in object["hash"].as_object().into_iter().flatten() {
            let deadline = object["expire"][field].as_u64().filter(|&time| time > 0);
            let option = deadline.map_or(String::new(), |time| format!("PXAT {time} "));
            lines.push(format!(
                "HSETEX {key} {option}FIELDS 1 {field} {}",
                text(value)
            ));
        }
        for entry in each(&object["entries"]).flat_map(|node| each(&node["msgs"])) {
            let fields = entry["fields"].as_object().unwrap().iter();
            let fields: String = fields
                .map(|(name, it)| format!(" {name} {}", text(it)))
                .collect();
            lines.push(format!("XADD {key} {}{fields}", text(&entry["id"])));
        }
        for group in each(&object["groups"]) {
            let [name, last, read] = ["name", "lastId", "entriesRead"].map(|it| text(&group[it]));
            lines.push(format!(
                "XGROUP CREATE {key} {name} {last} ENTRIESREAD {read}"
            ));
            for pending in each(&group["pending"]) {
                let has_it = |it: &&Json| each(&it["pending"]).any(|id| *id == pending["id"]);
                let owner = text(&each(&group["consumers"]).find(has_it).unwrap()["name"]);
                let [id, time, count] =
                    ["id", "deliveryTime", "deliveryCount"].map(|it| text(&pending[it]));
                lines.push(format!(
                    "XCLAIM {key} {name} {owner} 0 {id} FORCE TIME {time} RETRYCOUNT {count}"
                ));
            }
        }
    }
    lines
}

#[test]
fn public_dumps_load_as_in_a_peer() {
    let Ok(folder) = fs::read_dir(root().join("../shared/dumps")) else {
        assert!(
            std::env::var("CI").as_deref() != Ok("true"),
            "../shared/dumps is missing"
        );
        return eprintln!("skipped: there is no ../shared/dumps");
    };
    let mut count = 0;
    for path in folder
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|it| it == "rdb"))
    {
        let (name, dump) = (
            path.file_name().unwrap().to_str().unwrap(),
            fs::read(&path).unwrap(),
        );
        count += 1;
        // The files with modules' data are loaded in `module_dumps`.
        if name.contains("_with_module") {
            continue;
        }
        if let Some(lines) = fs::read(path.with_extension("json"))
            .ok()
            .map(|it| commands_for(&it))
        {
            let valkey = Server::start(Kind::Valkey, &[]);
            valkey.connect().run_all(
                lines
                    .iter()
                    .map(|it| it.split(' ').map(String::from).collect()),
            );
            Kind::ENGINES
                .into_iter()
                .for_each(|kind| assert_eq!(load(kind, &dump), contents(&valkey)));
            continue;
        }
        // No peer takes version 12, but they read its plain types under an older header.
        let older = dump
            .strip_prefix(b"REDIS0012")
            .map(|rest| [b"REDIS0011", &rest[..rest.len() - 8], &[0; 8]].concat());
        let peer = if name == "stream_listpacks_1.rdb" {
            Kind::Redis
        } else {
            Kind::Valkey
        };
        let expected = load(peer, older.as_ref().unwrap_or(&dump));
        Kind::ENGINES
            .into_iter()
            .for_each(|kind| assert!(load(kind, &dump) == expected, "{name} on {kind:?}"));
    }
    assert!(count > 0);
}

/// A server with every type, and its dump in a version that both peers read.
fn populated(kind: Kind) -> (Server, Vec<u8>) {
    let is_russet = Kind::ENGINES.contains(&kind);
    let server = Server::start(
        kind,
        if is_russet {
            &["--rdb-version", "10"]
        } else {
            &[]
        },
    );
    populate(&server);
    assert_eq!(server.connect().run("SAVE").text(), "OK");
    let dump = server.dump().unwrap();
    (server, dump)
}

#[test]
fn a_dump_of_any_server_means_the_same_to_the_others() {
    let expected = contents(&populated(Kind::Redis).0);
    for (writers, readers) in [
        (&Kind::ENGINES, &Kind::ALL[..]),
        (&Kind::PEERS, &Kind::ENGINES[..]),
    ] {
        for &writer in writers {
            let (_, dump) = populated(writer);
            readers.iter().for_each(|&reader| {
                assert!(load(reader, &dump) == expected, "{writer:?} to {reader:?}")
            });
        }
    }
}

#[test]
fn a_dump_has_the_oldest_version_that_loses_nothing() {
    for kind in Kind::ENGINES {
        let mut server = Server::start(kind, &[]);
        let mut client = server.connect();
        for (line, header, reader) in [
            ("SET k v", "REDIS0009", Kind::Redis),
            ("XGROUP CREATE x g $ MKSTREAM", "REDIS0010", Kind::Redis),
            ("XGROUP CREATECONSUMER x g c", "REDIS0011", Kind::Valkey),
            (
                "HSETEX h PXAT 4000000000000 FIELDS 1 f v",
                "REDIS0012",
                kind,
            ),
            ("CONFIG SET rdb-version valkey", "VALKEY080", Kind::Valkey),
            ("CONFIG SET rdb-version auto", "REDIS0012", kind),
            ("HPERSIST h FIELDS 1 f", "REDIS0011", Kind::Valkey),
            ("DEL x", "REDIS0009", Kind::Redis),
        ] {
            client.run(line);
            assert_eq!(client.run("SAVE").text(), "OK");
            let dump = server.dump().unwrap();
            assert!(dump.starts_with(header.as_bytes()), "{line}");
            assert_eq!(load(reader, &dump), contents(&server), "{line}");
        }
        client.run("CONFIG SET rdb-version 11");
        client.run("HEXPIRE h 1000 FIELDS 1 f");
        assert_eq!(client.run("SAVE"), Value::Line('-', "ERR".into()));
        server.await_log("key \"h\": a hash with field expiry cannot be written");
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
        assert!(refusal(kind, &changed).contains(&format!("offset {}: CRC error", dump.len() - 8)));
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
        assert_eq!(
            fs::read_dir(server.folder()).unwrap().count(),
            2,
            "only the dump and the log"
        );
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
