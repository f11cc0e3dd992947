//! The files and the arguments with which Redis 8.2 and Valkey 9.1 are run.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use russet_tests::{Client, Kind, Server, Value};

use super::{get, start};

const PEERS: [Kind; 2] = [Kind::Redis8, Kind::Valkey];

/// Options that the test's own arguments set, that would cut it off, or that need files.
const LEFT_ALONE: [&str; 12] = [
    "appendonly",
    "bind",
    "bind-source-addr",
    "dir",
    "loglevel",
    "maxmemory-clients",
    "port",
    "requirepass",
    "save",
    "tls-cluster",
    "tls-port",
    "tls-replication",
];

/// Values for the options that take neither a number, a switch, a choice nor any text.
const OTHER_VALUES: [&str; 9] = [
    "KEA",
    "nosave force",
    "50 75.5",
    "1 2 3",
    "normal 1gb 1gb 5 replica 2gb 1gb 7",
    "{title} {port}",
    "10.0.0.1",
    "::1",
    "C",
];

/// Options that only the start can set, and hidden ones, in the newest spellings of both peers.
const FIXED_OPTIONS: &str = "\
    databases 7\n\
    tcp-backlog 100\n\
    appendfilename other.aof\n\
    server-cpulist 0-1\n\
    bio-cpulist 0-1\n\
    aof-rewrite-cpulist 0\n\
    bgsave-cpulist 1\n\
    lua-enable-deprecated-api no\n\
    prefetch-batch-max-size 4\n";

fn settings(client: &mut Client) -> BTreeMap<String, String> {
    let words = client.run("CONFIG GET *").items();
    let pairs = words.chunks(2).map(|pair| (pair[0].text(), pair[1].text()));
    pairs.collect()
}

/// Gives an option some value other than the one that it has, if the server takes any.
fn change(client: &mut Client, option: &str, old: &str) {
    let mut candidates: Vec<String> = match old.parse::<i64>() {
        Ok(number) => vec![(number + 1).to_string(), (number - 1).to_string()],
        Err(_) => ["yes", "no", "word"].map(String::from).into(),
    };
    candidates.extend(OTHER_VALUES.map(String::from));

    // The refusal of a choice lists the words that it takes, of which the last are the newest.
    let refusal = client.call(&["CONFIG", "SET", option, "?"]).text();
    if let Some((_, words)) = refusal.split_once("one of the following: ") {
        candidates = words.rsplit(", ").map(String::from).collect();
    }

    for value in candidates.iter().filter(|value| *value != old) {
        if client.call(&["CONFIG", "SET", option, value]).text() == "OK" {
            return;
        }
    }
}

/// Stops a server, and starts another from the file `r.conf` that it leaves.
fn replace(server: Server, kind: Kind) -> Server {
    server.signal("KILL");
    server.succeed(kind, &["r.conf"])
}

#[test]
fn every_option_of_a_peer_is_known() {
    let russet = Server::start(Kind::Native, &[]);
    let mut client = russet.connect();

    for peer in PEERS {
        let mut unknown = settings(&mut Server::start(peer, &[]).connect());
        unknown.retain(|name, _| client.call(&["CONFIG", "GET", name]).items().is_empty());
        assert!(unknown.is_empty(), "{peer:?}: {unknown:?}");
    }
}

#[test]
fn a_rewritten_file_gives_the_same_settings_in_both_directions() {
    for peer in PEERS {
        for kind in Kind::ENGINES {
            let server = start(peer, &[("r.conf", FIXED_OPTIONS)]).ok().unwrap();
            let mut client = server.connect();
            let defaults = settings(&mut client);
            for (option, value) in &defaults {
                if !LEFT_ALONE.contains(&option.as_str()) && !option.starts_with("rdma") {
                    change(&mut client, option, value);
                }
            }
            assert_eq!(client.run("CONFIG REWRITE").text(), "OK");

            let mut changed = settings(&mut client);
            changed.retain(|option, value| defaults[option] != *value);
            assert!(changed.len() > 130, "{peer:?}: {}", changed.len());

            // The harness then gives this option as an argument, which overrides the file.
            if std::env::var_os("RUSSET_TEST_IO_THREADS").is_some() {
                changed.remove("io-threads");
            }

            let russet = replace(server, kind);
            assert_has(&russet, &changed);
            assert_eq!(get(&russet, "databases"), "7");
            assert_eq!(get(&russet, "bgsave-cpulist"), "1");

            let mut client = russet.connect();
            client.run("CONFIG SET primaryauth secret commandlog-slow-execution-max-len 9");
            assert_eq!(client.run("CONFIG REWRITE").text(), "OK");
            changed.retain(|option, _| !option.ends_with("auth") && !option.ends_with("max-len"));

            let peer = replace(russet, peer);
            assert_has(&peer, &changed);
            assert_eq!(get(&peer, "masterauth"), "secret");
            assert_eq!(get(&peer, "slowlog-max-len"), "9");
        }
    }
}

#[track_caller]
fn assert_has(server: &Server, expected: &BTreeMap<String, String>) {
    let mut different = Vec::new();
    for (option, value) in expected {
        let actual = get(server, option);
        if actual != *value {
            different.push(format!("{option}: {actual} for {value}"));
        }
    }
    assert!(different.is_empty(), "{different:#?}");
}

#[test]
fn a_rule_on_any_command_of_a_peer_survives_acl_save() {
    let options = ["--aclfile", "users.acl"];
    let rules = |client: &mut Client, user: &str| {
        let fields = client.call(&["ACL", "GETUSER", user]).items();
        let position = fields
            .iter()
            .position(|it| *it == Value::Bulk("commands".into()));
        fields[position.unwrap() + 1].text()
    };

    for peer in PEERS {
        for kind in Kind::ENGINES {
            let server = Server::with_files(peer, &[("users.acl", b"")], &options);
            let server = server.ok().unwrap();
            let mut client = server.connect();

            let commands = client.run("COMMAND LIST").items();
            let categories = client.run("ACL CAT").items();
            let mut names: Vec<String> = commands.iter().map(Value::text).collect();
            names.extend(categories.iter().map(|name| format!("@{}", name.text())));

            let mut expected = Vec::new();
            for name in &names {
                let reply = client.run(&format!("ACL SETUSER {name} +{name} (+@all -{name})"));
                assert_eq!(reply.text(), "OK");
                expected.push(rules(&mut client, name));
            }
            client.run("ACL SAVE");

            server.signal("KILL");
            let russet = server.succeed(kind, &options);
            fs::write(russet.folder().join("users.acl"), "").unwrap();
            assert_eq!(russet.connect().run("ACL SAVE").text(), "OK");

            russet.signal("KILL");
            let peer = russet.succeed(peer, &options);
            let mut client = peer.connect();
            let actual: Vec<String> = names.iter().map(|it| rules(&mut client, it)).collect();
            assert_eq!(actual, expected);
        }
    }
}

#[test]
fn two_quotes_as_an_argument_turn_saving_off() {
    for kind in [Kind::Redis8, Kind::Valkey, Kind::Native, Kind::Wasm] {
        let server = Server::start(kind, &["--save", "10 1", "--save", "''"]);
        assert_eq!(get(&server, "save"), "", "{kind:?}");
    }
}

#[test]
fn the_engine_too_may_be_chosen_with_an_equals_sign() {
    let server = Server::start(Kind::Wasm, &["--engine=native", "--hz=20"]);

    assert_eq!(server.connect().info("engine"), "native");
    assert_eq!(get(&server, "hz"), "20");
}

#[test]
fn only_a_cluster_refuses_several_databases_and_names_the_option() {
    for kind in Kind::ENGINES {
        let lines = "cluster-databases 16\n";
        assert!(start(kind, &[("r.conf", lines)]).is_ok());

        let lines = format!("{lines}cluster-enabled yes\n");
        let log = start(kind, &[("r.conf", &lines)]).err().unwrap().log();
        assert!(log.contains("cluster-databases is 16"), "{log}");
    }
}

#[test]
fn an_option_changes_the_version_that_is_reported() {
    let cases: [(&[&str], &str); 2] = [(&[], "7.4.0"), (&["--redis-version=8.2.1"], "8.2.1")];
    for kind in Kind::ENGINES {
        for (options, version) in cases {
            let server = Server::start(kind, options);
            let mut client = server.connect();

            assert_eq!(client.info("redis_version"), version);
            assert_eq!(client.run("HELLO").items()[3].text(), version);
            assert_eq!(
                client.run("LOLWUT").text(),
                format!("Redis ver. {version}\n")
            );

            client.run("SAVE");
            assert_eq!(
                client.run("EVAL return(redis.REDIS_VERSION) 0").text(),
                version
            );
            let dump = String::from_utf8_lossy(&server.dump().unwrap()).into_owned();
            assert!(dump.contains(&format!("redis-ver\x05{version}")));
        }
    }
}

#[test]
fn the_log_s_formats_are_valkey_s() {
    let shapes = |kind| {
        let server = Server::start(kind, &[]);
        let mut client = server.connect();
        for format in ["json", "logfmt", "legacy"] {
            for time in ["iso8601", "milliseconds"] {
                client.call(&[
                    "CONFIG",
                    "SET",
                    "log-format",
                    format,
                    "log-timestamp-format",
                    time,
                ]);
                client.call(&[
                    "EVAL",
                    r#"redis.log(redis.LOG_WARNING, [[say "a\b"]])"#,
                    "0",
                ]);
            }
        }

        // Valkey marks a script's line. The process's id and the time differ in their digits.
        let log = server.log().replace("<lua> ", "");
        let log = log.replace(|character: char| character.is_ascii_digit(), "");
        let lines = log.lines().filter(|line| line.contains("say"));
        lines.map(String::from).collect::<Vec<_>>()
    };

    let expected = shapes(Kind::Valkey);
    assert_eq!(expected.len(), 6);
    for kind in Kind::ENGINES {
        assert_eq!(shapes(kind), expected);
    }
}

#[test]
fn the_unix_socket_gets_its_group_or_the_start_is_refused() {
    let output = |option: &str| {
        let output = Command::new("id").arg(option).output().unwrap();
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    };
    // Only root may give a file to a group that it is not in. On Debian, `daemon` is group 1.
    let (group, id) = match output("-u").as_str() {
        "0" => ("daemon".into(), "1".into()),
        _ => (output("-gn"), output("-g")),
    };

    for kind in [Kind::Valkey, Kind::Native, Kind::Wasm] {
        let server = Server::start(kind, &["--unixsocket", "s", "--unixsocketgroup", &group]);
        let socket = fs::metadata(server.folder().join("s")).unwrap();
        assert_eq!(socket.gid().to_string(), id);

        let lines = "unixsocket s\nunixsocketgroup no-such-group\n";
        let log = start(kind, &[("r.conf", lines)]).err().unwrap().log();
        assert!(log.contains("no-such-group"), "{kind:?}: {log}");
    }
}
