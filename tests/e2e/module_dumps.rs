//! What Redis's C modules leave in dumps, payloads and syncs, made and judged by the real modules.

use std::fs;
use std::process::{Command, Output};

use russet_tests::{Client, Kind, Server, Value, module, redis_module, root};

use crate::{await_info, eventually};

const REDIS_JSON_FORM: [&str; 2] = ["--rdb-json-format", "redisjson"];
const SKIPPING: [&str; 2] = ["--rdb-skip-unknown-modules", "yes"];

/// Starts Redis 8.2 with RedisJSON, RedisBloom and RediSearch.
fn redis_stack(dump: Option<&[u8]>) -> Server {
    let paths = ["rejson", "redisbloom", "redisearch"].map(redis_module);
    let mut options = vec!["--repl-diskless-sync-delay", "0"];
    for path in &paths {
        options.extend(["--loadmodule", path]);
    }
    started(Server::with_dump(Kind::Redis8, dump, &options))
}

fn russet_with_json(kind: Kind, dump: Option<&[u8]>, options: &[&str]) -> Server {
    let path = module("json");
    let usual = ["--loadmodule", &path, "--repl-diskless-sync-delay", "0"];
    started(Server::with_dump(kind, dump, &[&usual, options].concat()))
}

fn started(server: Result<Server, Server>) -> Server {
    server.unwrap_or_else(|server| panic!("it did not start: {}", server.log()))
}

fn refusal(kind: Kind, dump: &[u8]) -> String {
    match Server::with_dump(kind, Some(dump), &[]) {
        Ok(_) => panic!("{kind:?} took the dump"),
        Err(server) => server.log(),
    }
}

fn saved(server: &Server) -> Vec<u8> {
    assert_eq!(server.connect().run("SAVE").text(), "OK");
    server.dump().unwrap()
}

/// Documents that RDB writes as an integer, plainly, compressed, and in several of Russet's chunks.
fn write_documents(client: &mut Client) {
    let items: Vec<_> = (0..20_000).map(|item| format!("\"item {item}\"")).collect();
    let long = format!("[{}]", items.join(","));
    let mixed = r#"{"a":[1,2.5,1e-7,12345678901234567890,1.0,"é\u0001\""],"b":null}"#;

    for (key, text) in [("number", "12"), ("mixed", mixed), ("long", &long)] {
        assert_eq!(client.call(&["JSON.SET", key, "$", text]).text(), "OK");
    }
    client.run("PEXPIREAT mixed 4000000000000");
    client.run("SET plain text");
}

/// The type, the expire time and the text of each of those documents, and the number of keys.
fn documents(server: &Server) -> Vec<Value> {
    let mut client = server.connect();
    let mut found = vec![client.run("DBSIZE")];
    for key in ["number", "mixed", "long"] {
        for command in ["TYPE", "PEXPIRETIME", "JSON.GET"] {
            found.push(client.call(&[command, key]));
        }
    }
    found
}

fn follow(replica: &Server, master: &Server) {
    let mut client = replica.connect();
    client.run(&format!("REPLICAOF 127.0.0.1 {}", master.port));
    await_info(&mut client, "master_link_status", "up");
}

/// Runs `russet check-rdb` on a dump, and gives its output and the file `out.rdb`, if it wrote one.
fn check_rdb(dump: &[u8], arguments: &str) -> (Output, Option<Vec<u8>>) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.rdb"), dump).unwrap();

    let output = Command::new(Kind::Native.program())
        .arg("check-rdb")
        .args(arguments.split(' '))
        .arg("in.rdb")
        .current_dir(&folder)
        .output();
    let converted = fs::read(folder.path().join("out.rdb"));
    (output.unwrap(), converted.ok())
}

#[test]
fn documents_come_from_a_dump_of_redis_and_go_back() {
    let redis = redis_stack(None);
    write_documents(&mut redis.connect());
    let dump = saved(&redis);
    let expected = documents(&redis);

    for kind in Kind::ENGINES {
        let russet = russet_with_json(kind, Some(&dump), &[]);
        assert!(documents(&russet) == expected);
        assert!(russet.log().contains("(RediSearch), which holds no data"));

        let own_form = saved(&russet);
        let (_, converted) = check_rdb(&own_form, "--convert 11 out.rdb --json-format redisjson");
        assert!(documents(&redis_stack(converted.as_deref())) == expected);

        russet.connect().run("CONFIG SET rdb-json-format redisjson");
        assert!(documents(&redis_stack(Some(&saved(&russet)))) == expected);
    }

    // Unless it is told otherwise, a conversion keeps the form that the file has.
    let (_, converted) = check_rdb(&dump, "--convert 10 out.rdb");
    assert!(documents(&redis_stack(converted.as_deref())) == expected);
}

#[test]
fn documents_move_both_ways_as_payloads() {
    let redis = redis_stack(None);
    write_documents(&mut redis.connect());
    let expected = documents(&redis);

    let move_keys = |from: &Server, to: &Server| {
        let request = format!("MIGRATE 127.0.0.1 {} '' 0 60000 KEYS", to.port);
        let reply = from.connect().run(&(request + " number mixed long plain"));
        assert_eq!(reply.text(), "OK");
        // `MIGRATE` sends the time that is left, which the journey lengthens.
        to.connect().run("PEXPIREAT mixed 4000000000000 XX");
    };
    for kind in Kind::ENGINES {
        let russet = russet_with_json(kind, None, &REDIS_JSON_FORM);
        move_keys(&redis, &russet);
        assert!(documents(&russet) == expected);
        move_keys(&russet, &redis);
        assert!(documents(&redis) == expected);
    }
}

#[test]
fn documents_are_replicated_both_ways() {
    let edit = |master: &Server| {
        let mut client = master.connect();
        client.run("JSON.ARRAPPEND mixed $.a 7");
        client.run("JSON.DEL long $[0]");
        client.run("JSON.NUMINCRBY number $ 5");
        client
    };
    let edit_and_wait = |master: &Server| {
        assert_eq!(edit(master).run("WAIT 1 30000").text(), "1");
    };

    for kind in Kind::ENGINES {
        for diskless_load in ["disabled", "swapdb"] {
            let redis = redis_stack(None);
            write_documents(&mut redis.connect());
            let options = [REDIS_JSON_FORM, ["--repl-diskless-load", diskless_load]].concat();
            let russet = russet_with_json(kind, None, &options);
            follow(&russet, &redis);
            edit_and_wait(&redis);
            assert!(documents(&russet) == documents(&redis));

            russet.connect().run("REPLICAOF NO ONE");
            let second_redis = redis_stack(None);
            follow(&second_redis, &russet);
            edit_and_wait(&russet);
            edit(&redis);
            assert!(documents(&second_redis) == documents(&redis));
        }
    }
}

#[test]
fn search_indexes_are_named_as_lost_and_their_documents_load() {
    let redis = redis_stack(None);
    let mut client = redis.connect();
    client.run("FT.CREATE one ON HASH SCHEMA title TEXT");
    client.run("FT.CREATE two ON JSON SCHEMA $.n AS n NUMERIC");
    client.run("HSET doc title hello");
    let dump = saved(&redis);

    for kind in Kind::ENGINES {
        let russet = started(Server::with_dump(kind, Some(&dump), &[]));
        assert_eq!(russet.connect().run("HGET doc title").text(), "hello");
        assert!(russet.log().contains("search indexes, 2 in all"));
    }
}

/// A Redis with a key of each of RedisBloom's types, a vector set, and two plain keys.
fn redis_with_foreign_keys() -> (Server, [&'static str; 6]) {
    let redis = redis_stack(None);
    let mut client = redis.connect();
    for request in [
        "SET before 1",
        "BF.ADD bloom a",
        "CF.ADD cuckoo a",
        "CMS.INITBYDIM counts 2000 5",
        "TOPK.RESERVE top 3",
        "TDIGEST.CREATE digest",
        "VADD vectors VALUES 2 1 2 a",
        "PEXPIREAT bloom 4000000000000",
        "SET after 2",
    ] {
        assert!(
            !matches!(client.run(request), Value::Line('-', _)),
            "{request}"
        );
    }
    (
        redis,
        ["bloom", "cuckoo", "counts", "top", "digest", "vectors"],
    )
}

#[track_caller]
fn assert_only_plain_keys(server: &Server) {
    let mut client = server.connect();
    assert_eq!(client.run("DBSIZE").text(), "2");
    for key in ["before", "after"] {
        assert_eq!(client.call(&["PTTL", key]).text(), "-1");
    }
}

#[track_caller]
fn assert_listed(text: &str, keys: [&str; 6]) {
    for key in keys {
        let line = format!("Left out key \"{key}\" of database 0");
        assert_eq!(text.matches(&line).count(), 1, "{key} in {text}");
    }
}

#[test]
fn another_module_s_value_is_refused_by_name_or_left_out_on_request() {
    let (redis, foreign_keys) = redis_with_foreign_keys();
    let dump = saved(&redis);

    for kind in Kind::ENGINES {
        let log = refusal(kind, &dump);
        let names_a_key = |key: &&str| log.contains(&format!("key \"{key}\" holds"));
        assert!(foreign_keys.iter().any(names_a_key), "{log}");
        assert!(log.contains("(RedisBloom)") || log.contains("vector sets"));
        assert!(log.contains("rdb-skip-unknown-modules yes"));

        let russet = started(Server::with_dump(kind, Some(&dump), &SKIPPING));
        assert_only_plain_keys(&russet);
        assert_listed(&russet.log(), foreign_keys);

        let payload = redis.connect().run("DUMP bloom");
        let request: [&[u8]; 4] = [b"RESTORE", b"bloom", b"0", payload.bytes()];
        let reply = russet.connect().call(&request).text();
        assert!(reply.contains("'MBbloom--' (RedisBloom)"), "{reply}");
    }

    let (output, converted) = check_rdb(&dump, "--convert 11 out.rdb");
    assert!(!output.status.success() && converted.is_none());

    let (output, converted) = check_rdb(&dump, "--convert 11 out.rdb --skip-unknown-modules");
    assert_listed(&String::from_utf8_lossy(&output.stderr), foreign_keys);
    let valkey = Server::with_dump(Kind::Valkey, converted.as_deref(), &[]);
    assert_only_plain_keys(&started(valkey));
}

#[test]
fn a_replica_keeps_its_data_until_it_may_leave_out_another_module_s() {
    let (redis, foreign_keys) = redis_with_foreign_keys();

    for kind in Kind::ENGINES {
        for diskless_load in ["disabled", "swapdb"] {
            let mut russet = Server::start(kind, &["--repl-diskless-load", diskless_load]);
            let mut client = russet.connect();
            client.run("SET old 1");
            client.run(&format!("REPLICAOF 127.0.0.1 {}", redis.port));
            russet.await_log("rdb-skip-unknown-modules yes");
            assert_eq!(client.run("GET old").text(), "1");

            client.run("CONFIG SET rdb-skip-unknown-modules yes");
            client.run("REPLICAOF NO ONE");
            follow(&russet, &redis);
            assert_only_plain_keys(&russet);
            assert_listed(&russet.log(), foreign_keys);
        }
    }
}

#[test]
fn an_append_only_file_s_preamble_is_read_in_the_same_way() {
    let (redis, foreign_keys) = redis_with_foreign_keys();
    let mut client = redis.connect();
    client.run("CONFIG SET appendonly yes");
    eventually(|| {
        client.info("aof_rewrites") == "1" && client.info("aof_rewrite_in_progress") == "0"
    });
    client.send(b"SHUTDOWN NOSAVE\r\n");

    let russet = redis.succeed(Kind::Native, &[SKIPPING, ["--appendonly", "yes"]].concat());
    assert_only_plain_keys(&russet);
    assert_listed(&russet.log(), foreign_keys);
}

#[test]
fn public_dumps_with_modules_data_load_or_are_refused_by_name() {
    let folder = root().join("../shared/dumps");
    let Ok(old_json) = fs::read(folder.join("redis_40_with_module.rdb")) else {
        assert!(
            std::env::var("CI").as_deref() != Ok("true"),
            "../shared/dumps is missing"
        );
        return eprintln!("skipped: there is no ../shared/dumps");
    };
    let with_record = fs::read(folder.join("redis_60_with_module_aux.rdb")).unwrap();
    let expected = redis_stack(Some(&old_json)).connect().run("JSON.GET foo");

    for kind in Kind::ENGINES {
        let russet = russet_with_json(kind, Some(&old_json), &[]);
        assert_eq!(russet.connect().run("JSON.GET foo"), expected);

        assert!(refusal(kind, &with_record).contains("'test__rdb'"));
        let russet = started(Server::with_dump(kind, Some(&with_record), &SKIPPING));
        assert!(russet.log().contains("Left out a record"));
    }
}

#[test]
fn every_kind_of_node_of_redisjson_1_reads_as_in_redisjson_2() {
    let integer = |number: u8| vec![2, 0x40, number];
    let string = |text: &str| [&[5, text.len() as u8], text.as_bytes()].concat();
    let double = |number: f64| [&[4][..], &number.to_le_bytes()].concat();
    let minus_three = [&[2, 0x81][..], &(-3_i64).to_be_bytes()].concat();

    #[rustfmt::skip]
    let nodes = [
        integer(0x40), integer(9),
        integer(0x01),
        integer(0x02), string("a\"\\\n\u{1}é"),
        integer(0x04), double(2.0),
        integer(0x04), double(-1.5e-7),
        integer(0x08), minus_three,
        integer(0x10), string("1"),
        integer(0x10), string("0"),
        integer(0x40), integer(0),
        integer(0x20), integer(2),
            integer(0x80), string("x"), integer(0x20), integer(0),
            integer(0x80), string("y"), integer(0x01),
    ];
    let start = b"REDIS0009\x07\x03doc\x81\x45\xe2\x52\x38\xdf\x91\x2c\x00";
    let dump = [&start[..], &nodes.concat(), b"\x00\xff", &[0; 8]].concat();

    let expected = redis_stack(Some(&dump)).connect().run("JSON.GET doc");
    let russet = russet_with_json(Kind::Native, Some(&dump), &[]);
    assert_eq!(russet.connect().run("JSON.GET doc"), expected);
}
