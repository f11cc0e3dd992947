//! Scripts and functions: their libraries, their limits, and what lasts of them.

mod api;
mod pipelines;

use russet_tests::{Client, Kind, Server, Value, request};

use crate::await_info;

const LIBRARY: &str = "#!lua name=counting\nredis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)";

fn eval(client: &mut Client, script: &str) -> Value {
    client.call(&["EVAL", script, "0"])
}

/// Starts a script that does not end, and waits until others are told so.
fn stick(server: &Server, script: &str) -> Client {
    let (mut stuck, mut other) = (server.connect(), server.connect());
    stuck.send(
        &[
            request(&["SET", "before", "1"]),
            request(&["EVAL", script, "0"]),
        ]
        .concat(),
    );
    while !other.run("PING").text().starts_with("BUSY") {}
    stuck
}

#[test]
fn the_libraries_give_what_they_do_in_redis() {
    let results = |kind, seed: u8| {
        let server = Server::start(kind, &[]);
        server
            .connect()
            .call(&["EVAL", include_str!("scripts.lua"), "0", &seed.to_string()])
            .items()
    };
    for (engine, seed) in Kind::ENGINES.into_iter().cycle().zip(1..7) {
        let (ours, theirs) = (results(engine, seed), results(Kind::Redis, seed));
        ours.iter()
            .zip(&theirs)
            .for_each(|(ours, theirs)| assert_eq!(ours.lines(), theirs.lines()));
        assert_eq!(ours.len(), theirs.len());
    }
}

#[test]
fn a_script_that_goes_too_far_fails_alone() {
    let cases = [
        (
            "local function f() return 1 + f() end return f()",
            "stack overflow",
        ),
        (
            "local function f() return string.gsub('a', '.', f) end return f()",
            "C stack overflow",
        ),
        ("return unpack({}, -2, 2147483647)", "too many results"),
        ("return unpack({}, 1, 1e8)", "too many results"),
        ("return string.rep('x', 1e9)", "not enough memory"),
        (
            "local t = {} while true do t[#t + 1] = {} end",
            "not enough memory",
        ),
        (
            "local t = {} for i = 1, 40 do t = {t, t} end return cjson.encode(t)",
            "not enough memory",
        ),
        (
            "local t = {} for i = 1, 40 do t = {t, t} end return t",
            "not enough memory",
        ),
        (
            "local t = {} t[1] = t return cjson.encode(t)",
            "excessive nesting",
        ),
        (
            "local own = cjson.new() own.decode_max_depth(1e9) return own.decode(('['):rep(1e6))",
            "stack overflow",
        ),
        (
            "return cmsgpack.unpack(('\\145'):rep(1e6))",
            "stack overflow",
        ),
        (
            "return (('a'):rep(3e5)):find(('a?'):rep(3e5))",
            "pattern too complex",
        ),
        (
            "return assert(loadstring(string.dump(function() end)))",
            "unexpected symbol",
        ),
        ("return io", "nonexistent global"),
        ("rawset(_G, 'x', 1)", "readonly table"),
        ("table.insert(math, 1)", "readonly table"),
        ("setfenv(0, {})", "readonly table"),
        ("getmetatable('').__index.len = nil", "readonly table"),
        ("select(2, pairs(string)).len = nil", "readonly table"),
        ("getfenv(cjson.encode).cjson = nil", "readonly table"),
    ];
    for engine in Kind::ENGINES {
        let server = Server::start(engine, &["--lua-memory-limit", "8mb"]);
        let mut client = server.connect();
        for (script, cause) in cases {
            let reply = eval(&mut client, script);
            assert!(
                matches!(&reply, Value::Line('-', text) if text.contains(cause)),
                "{script}: {reply:?}"
            );
        }
        assert_eq!(
            eval(&mut client, "local t = {} t[1], t[2] = t, t return t")
                .items()
                .len(),
            2
        );
        assert_eq!(
            eval(
                &mut client,
                "return (('a'):rep(16e3)):find(('a?'):rep(16e3))"
            )
            .text(),
            "1"
        );
        assert!(client.info("used_memory_lua").parse::<u64>().unwrap() < 10 << 20);
    }
}

#[test]
fn only_so_many_generated_scripts_are_kept() {
    let server = Server::start(Kind::Native, &[]);
    let mut client = server.connect();
    let pinned = client.run("SCRIPT LOAD 'return 1'").text();
    client.run_all(
        (0..2_000).map(|number| vec!["EVAL".into(), format!("return {number}.5"), "0".into()]),
    );
    assert_eq!(client.info("number_of_cached_scripts"), "501");
    assert_eq!(client.run(&format!("EVALSHA {pinned} 0")).text(), "1");
}

#[test]
fn a_script_that_has_not_written_can_be_killed_however_it_resists() {
    let spin = "function() while true do end end";
    for engine in Kind::ENGINES {
        let server = Server::start(engine, &["--lua-time-limit", "5"]);
        for script in [
            "while true do redis.pcall('PING') end".into(),
            format!("while true do pcall({spin}) end"),
            format!("while true do xpcall({spin}, {spin}) end"),
            format!("while true do coroutine.resume(coroutine.create({spin})) end"),
            format!("while true do load({spin}) end"),
        ] {
            let mut stuck = stick(&server, &script);
            assert_eq!(server.connect().run("SCRIPT KILL").text(), "OK");
            assert_eq!(stuck.read().text(), "OK");
            assert!(
                stuck.read().text().starts_with("ERR Script killed by user"),
                "{script}"
            );
        }
    }
}

#[test]
fn ending_during_a_stuck_script_keeps_none_of_its_writes() {
    let writing = "redis.call('SET', 'half', 1) while true do end";
    for engine in Kind::ENGINES {
        for (is_logged, script, ending, keys) in [
            ("yes", writing, "TERM", "1"),
            ("yes", writing, "KILL", "1"),
            ("yes", writing, "SHUTDOWN NOSAVE", "1"),
            ("no", writing, "TERM", "0"),
            ("no", "while true do end", "TERM", "1"),
        ] {
            let options = [
                "--lua-time-limit",
                "5",
                "--save",
                "3600 1",
                "--appendonly",
                is_logged,
            ];
            let server = Server::start(engine, &options);
            let (_stuck, mut other) = (stick(&server, script), server.connect());
            assert!(other.run("SHUTDOWN").text().starts_with("BUSY"));
            assert!(script != writing || other.run("SCRIPT KILL").text().starts_with("UNKILLABLE"));
            match ending.starts_with("SHUTDOWN") {
                true => _ = other.send(b"SHUTDOWN NOSAVE\r\n"),
                false => server.signal(ending),
            }
            let server = server.succeed(engine, &options);
            let mut client = server.connect();
            assert_eq!(
                [
                    client.run("DBSIZE").text(),
                    client.run("EXISTS half").text()
                ],
                [keys, "0"],
                "{ending}"
            );
        }
    }
}

#[test]
fn libraries_and_effects_move_to_and_from_redis() {
    for (engine, preamble) in Kind::ENGINES.into_iter().zip(["yes", "no"]) {
        for is_logged in ["yes", "no"] {
            let options = [
                "--save",
                "3600 1",
                "--appendonly",
                is_logged,
                "--aof-use-rdb-preamble",
                preamble,
                "--lua-time-limit",
                "1",
            ];
            let mut server = Server::start(engine, &options);
            server.connect().call(&["FUNCTION", "LOAD", LIBRARY]);
            for (next, count) in [Kind::Redis, engine, engine, Kind::Redis, engine]
                .into_iter()
                .zip(1..)
            {
                let mut client = server.connect();
                if count == 3 {
                    client.run("BGREWRITEAOF");
                    await_info(&mut client, "aof_rewrite_in_progress", "0");
                }
                assert_eq!(client.run("FCALL bump 1 n").text(), count.to_string());
                let slow = "redis.call('SELECT', 1) redis.call('INCR', 'm') for i = 1, 1e6 do end return redis.call('INCR', 'm')";
                assert_eq!(eval(&mut client, slow).text(), (2 * count).to_string());
                server.signal("TERM");
                server = server.succeed(next, &options);
            }
        }
        let [from, to] = [engine, Kind::Redis].map(|kind| Server::start(kind, &[]));
        from.connect().call(&["FUNCTION", "LOAD", LIBRARY]);
        for (from, to) in [(&from, &to), (&to, &from)] {
            let payload = from.connect().run("FUNCTION DUMP");
            assert_eq!(
                to.connect()
                    .call(&[b"FUNCTION", &b"RESTORE"[..], payload.bytes(), b"FLUSH"])
                    .text(),
                "OK"
            );
            assert_eq!(to.connect().run("FCALL bump 1 n").text(), "1");
        }
    }
}

/// Redis logged scripts themselves until version 5, and could until 7.
#[test]
fn an_old_log_of_scripts_is_run_in_order() {
    let script = "redis.call('APPEND', 'k', ARGV[1])";
    for kind in [Kind::Native, Kind::Wasm, Kind::Redis] {
        let server = Server::start(kind, &[]);
        let sha = server.connect().call(&["SCRIPT", "LOAD", script]).text();
        let log: [&[&str]; 5] = [
            &["SELECT", "2"],
            &["SET", "k", "a"],
            &["EVAL", script, "0", "b"],
            &["APPEND", "k", "c"],
            &["EVALSHA", &sha, "0", "d"],
        ];
        std::fs::write(
            server.folder().join("appendonly.aof"),
            log.map(request).concat(),
        )
        .unwrap();
        server.signal("TERM");
        let server = server.succeed(kind, &["--appendonly", "yes"]);
        let mut client = server.connect();
        client.run("SELECT 2");
        assert_eq!(client.run("GET k").text(), "abcd");
    }
}
