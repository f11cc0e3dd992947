//! A log loads whole, whatever the limits for clients are, or says which command it cannot.

use russet_tests::{Kind, Server, differential, request};

use super::start;
use crate::await_info;
use crate::replication::run_lines;

const FILE: &str = "appendonly.aof";
const SKIP: [&str; 2] = ["--aof-skip-failed-commands", "yes"];

/// Starts from a log of the form that Redis had before version 7. The error is a server that has
/// exited.
fn load(log: &[u8], options: &[&str]) -> Result<Server, Server> {
    let options = [&["--appendonly", "yes"], options].concat();
    Server::with_files(Kind::Native, &[(FILE, log)], &options)
}

fn loaded(log: &[u8], options: &[&str]) -> Server {
    load(log, options).unwrap_or_else(|server| panic!("{}", server.log()))
}

#[test]
fn a_lower_proto_max_bulk_len_loses_nothing() {
    for rewrites in [false, true] {
        let server = start(Kind::Native, &["--aof-use-rdb-preamble", "no"]);
        let mut client = server.connect();
        for letter in ["a", "b", "c", "d", "e", "f"] {
            client.call(&["APPEND", "text", &letter.repeat(500_000)]);
        }
        let lines = [
            "SETRANGE range 1100000 x",
            "SETBIT bit 9000000 1",
            "BITFIELD field SET u8 9000000 7",
            "MODULEWRITE blob kind 1100000 5 bytes",
        ];
        run_lines(&mut client, &lines);
        if rewrites {
            client.run("BGREWRITEAOF");
            await_info(&mut client, "aof_rewrite_in_progress", "0");
        }
        let digest = client.run("DEBUG DIGEST");

        server.signal("TERM");
        let lower = [
            super::options(Kind::Native),
            &["--proto-max-bulk-len", "1mb"],
        ]
        .concat();
        let server = server.restart(&lower);
        assert_eq!(server.connect().run("STRLEN text").text(), "3000000");
        assert_eq!(server.connect().run("DEBUG DIGEST"), digest);
    }
}

#[test]
fn a_command_that_fails_stops_the_start_unless_it_is_to_be_skipped() {
    let failing: [(&[&str], &str); 8] = [
        (
            &["LPUSH", "text", "item"],
            "\"LPUSH\" \"text\" failed (WRONGTYPE",
        ),
        (&["RENAME", "absent", "other"], "no such key"),
        (&["SWAPDB", "0", "99"], "DB index is out of range"),
        (
            &["EVAL", "redis.call('FROBNICATE', 'text')", "0"],
            "Unknown Redis command",
        ),
        (
            &["EVAL", "redis.call('SET', 'text', 2, 'SOFTLY')", "0"],
            "syntax error",
        ),
        (
            &["EVAL", "redis.call('INCR', 'text', 'SOFTLY')", "0"],
            "Wrong number of args",
        ),
        (&["EVALSHA", &"0".repeat(40), "0"], "NOSCRIPT"),
        (
            &["XGROUP", "FROBNICATE", "stream"],
            "Unknown command 'XGROUP'",
        ),
    ];
    // What follows a script is put off, and so takes another path.
    let surroundings = [
        (Vec::new(), Vec::new()),
        (request(&["MULTI"]), request(&["EXEC"])),
        (request(&["EVAL", "return 1", "0"]), Vec::new()),
    ];

    for (words, cause) in failing {
        for (before, after) in &surroundings {
            let head = [&*request(&["SET", "text", "1"]), before].concat();
            let tail = [&**after, &request(&["SET", "late", "1"])].concat();
            let log = [&*head, &request(words), &tail].concat();
            let place = format!("{FILE} at offset {}.", head.len());

            let mut refused = load(&log, &[]).err().expect(cause);
            assert_eq!(refused.status().code(), Some(1));
            for part in [cause, &place, "aof-skip-failed-commands yes"] {
                assert!(refused.log().contains(part), "{part}: {}", refused.log());
            }
            assert_eq!(
                refused.file(&format!("appendonlydir/{FILE}")).as_bytes(),
                log
            );

            let server = loaded(&log, &SKIP);
            assert_eq!(server.log().matches(&place).count(), 1);
            assert_eq!(server.connect().run("EXISTS text late").text(), "2");
        }
    }
}

#[test]
fn propagation_error_behavior_decides_as_in_redis() {
    let first = request(&["SET", "text", "1"]);
    for value in ["ignore", "panic-on-replicas", "panic"] {
        for words in [["INCRBY", "text", "x"], ["FROBNICATE", "text", "x"]] {
            let log = [&*first, &request(&words)].concat();
            let options = ["--appendonly", "yes", "--propagation-error-behavior", value];
            let starts = |kind| Server::with_files(kind, &[(FILE, &log)], &options).is_ok();
            assert_eq!(
                starts(Kind::Native),
                starts(Kind::Redis),
                "{value} {words:?}"
            );
        }
    }
}

#[test]
fn a_database_that_is_missing_is_never_skipped() {
    let log = [request(&["SELECT", "20"]), request(&["SET", "key", "1"])].concat();
    let refused = load(&log, &SKIP).err().expect("it is refused");
    assert!(refused.log().contains("beyond the option 'databases'"));
}

#[test]
fn the_scripts_of_an_old_redis_load_as_they_first_ran() {
    let scripts = [
        "redis.call('SET', 'a', 1) error('late')",
        "redis.call('SET', 'b', 1) redis.call('LPUSH', 'b', 1)",
        "return redis.error_reply('refused')",
        "local text = string.rep('x', 3000000) redis.call('SET', 'c', #text)",
    ];
    let log = scripts
        .map(|script| request(&["EVAL", script, "0"]))
        .concat();

    // Nothing listens on port 1, so as a replica it has no master.
    let hindrances = "--lua-memory-limit 1mb --maxmemory 1 --rename-command SET hidden \
        --replicaof 127.0.0.1 1 --replica-serve-stale-data no";
    for options in ["", hindrances] {
        let server = loaded(&log, &Vec::from_iter(options.split_whitespace()));
        let mut client = server.connect();
        client.run("REPLICAOF NO ONE");
        assert_eq!(client.run("EXISTS a b c").text(), "3");
    }
}

#[test]
fn an_old_script_that_fails_before_it_writes_is_passed_over_with_a_warning() {
    let scripts = [
        "error('early')",
        "return nil + 1",
        "redis.call('LPUSH', 'text', 1)",
        "redis.call('RENAME', 'absent', 'other')",
    ];
    let log = [
        request(&["SET", "text", "1"]),
        scripts.map(|it| request(&["EVAL", it, "0"])).concat(),
        request(&["SET", "late", "1"]),
    ]
    .concat();

    let server = loaded(&log, &[]);
    assert_eq!(server.connect().run("EXISTS text late").text(), "2");
    let warnings = server.log().matches("has ended in an error").count();
    assert_eq!(warnings, scripts.len());
}

/// Whatever a peer logs has worked there, so none of it may fail here.
#[test]
fn a_peer_s_log_of_any_commands_loads() {
    let peers = [Kind::Redis, Kind::Valkey, Kind::Redis8];
    for (peer, seed) in peers.into_iter().zip(1..) {
        let options = [
            "--aof-use-rdb-preamble",
            "no",
            "--proto-max-bulk-len",
            "1mb",
        ];
        let server = start(peer, &options);
        let mut client = server.connect();
        for requests in differential::generate(&mut client, seed).take(40) {
            client.run("FLUSHALL");
            for words in requests {
                client.call(&words);
            }
        }

        server.signal("TERM");
        let successor = server.succeed(Kind::Native, &["--appendonly", "yes"]);
        assert!(successor.log().contains("DB loaded from append only file"));
    }
}
