//! What no transcript can pin down: expiry over time, scanning and chance.

use std::collections::BTreeSet;

use russet_tests::{Client, Kind, Server, Value};

fn clients() -> [(Server, Client); 3] {
    [Kind::Native, Kind::Wasm, Kind::Redis]
        .map(|kind| Server::start(kind, &[]))
        .map(|server| {
            let client = server.connect();
            (server, client)
        })
}

fn repeat(client: &mut Client, numbers: std::ops::Range<u32>, template: &str) {
    client.run_all(numbers.map(|number| {
        template
            .replace('#', &number.to_string())
            .split(' ')
            .map(String::from)
            .collect()
    }));
}

#[test]
fn keys_that_nobody_reads_expire() {
    for (_server, mut client) in clients() {
        repeat(&mut client, 0..20_000, "SET brief# v PX 30");
        repeat(&mut client, 0..100, "SET lasting# v EX 1000");
        crate::await_info(&mut client, "expired_keys", "20000");
        assert_eq!(client.run("DBSIZE").text(), "100");
    }
}

#[test]
fn a_scan_returns_all_that_stays_while_the_rest_comes_and_goes() {
    let kinds = [
        ("SCAN", "SET # v", "DEL #"),
        ("SSCAN s", "SADD s #", "SREM s #"),
        ("HSCAN h", "HSET h # #", "HDEL h #"),
        ("ZSCAN z", "ZADD z # #", "ZREM z #"),
    ];
    for (_server, mut client) in clients() {
        for (scan, add, remove) in kinds {
            repeat(&mut client, 0..1_000, add);
            let (mut seen, mut cursor, mut calls) = (BTreeSet::new(), "0".to_owned(), 0);
            while calls == 0 || cursor != "0" {
                let mut reply = client.run(&format!("{scan} {cursor} COUNT 100")).items();
                seen.extend(reply.remove(1).items().iter().map(Value::text));
                (cursor, calls) = (reply[0].text(), calls + 1);
                if calls <= 6 {
                    repeat(
                        &mut client,
                        1_000..5_000,
                        if calls % 2 == 1 { add } else { remove },
                    );
                }
            }
            assert!(
                calls > 6 && (0..1_000).all(|number| seen.contains(&number.to_string())),
                "{scan}"
            );
        }
    }
}

#[test]
fn samples_are_of_the_size_asked_and_reach_every_member() {
    for (_server, mut client) in clients() {
        for (size, count) in [(5, 2), (700, 70), (700, 600)] {
            client.run("FLUSHALL");
            ["SADD s m#", "HSET h m# v", "ZADD z # m#"]
                .into_iter()
                .for_each(|add| repeat(&mut client, 0..size, add));
            let all: BTreeSet<_> = client.run("SMEMBERS s").items().into_iter().collect();
            for command in ["SRANDMEMBER s", "HRANDFIELD h", "ZRANDMEMBER z"] {
                let distinct: BTreeSet<_> = client
                    .run(&format!("{command} {count}"))
                    .items()
                    .into_iter()
                    .collect();
                assert!(distinct.len() == count && distinct.is_subset(&all));
                let repeated = client.run(&format!("{command} -{}", size * 100)).items();
                assert_eq!(repeated.len(), size as usize * 100);
                assert!(repeated.into_iter().collect::<BTreeSet<_>>() == all);
            }
            let popped: BTreeSet<_> = client
                .run(&format!("SPOP s {count}"))
                .items()
                .into_iter()
                .collect();
            let left: BTreeSet<_> = client.run("SMEMBERS s").items().into_iter().collect();
            assert!(popped.len() == count && left == &all - &popped);
        }
    }
}

#[test]
fn an_impossibly_large_reply_is_refused() {
    for kind in Kind::ENGINES {
        let server = Server::start(kind, &[]);
        let mut client = server.connect();
        client.run("SADD s m");
        assert!(matches!(
            client.run("SRANDMEMBER s -9000000000000"),
            Value::Line('-', _)
        ));
    }
}

#[test]
fn the_component_refuses_writes_before_its_memory_ends() {
    let server = Server::start(Kind::Wasm, &[]);
    let mut client = server.connect();
    let replies: Vec<_> = (0..22)
        .map(|key| client.run(&format!("SETRANGE {key} 199999999 x")).text())
        .collect();
    assert!(
        replies[..15].iter().all(|reply| reply == "200000000") && replies[21].starts_with("OOM "),
        "{replies:?}"
    );
    assert_eq!(client.run("GETRANGE 0 -1 -1").text(), "x");
    client.run("FLUSHALL");
    assert_eq!(client.run("SETRANGE again 199999999 x").text(), "200000000");
}

#[test]
fn statistics_count_calls_failures_and_lookups() {
    for (_server, mut client) in clients() {
        [
            "SET k v",
            "CONFIG RESETSTAT",
            "GET k",
            "GET none",
            "GET",
            "INCR k",
        ]
        .into_iter()
        .for_each(|line| _ = client.run(line));
        let (get, incr) = (client.info("cmdstat_get"), client.info("cmdstat_incr"));
        assert!(
            get.starts_with("calls=2,") && get.ends_with("rejected_calls=1,failed_calls=0"),
            "{get}"
        );
        assert!(
            incr.starts_with("calls=1,") && incr.ends_with("rejected_calls=0,failed_calls=1"),
            "{incr}"
        );
        let fields = [
            "cmdstat_set",
            "keyspace_hits",
            "keyspace_misses",
            "errorstat_ERR",
        ];
        assert_eq!(
            fields.map(|field| client.info(field)),
            ["", "1", "1", "count=2"]
        );

        // What follows these three differs among the peers.
        let keyspace = client.info("db0");
        assert!(
            keyspace.starts_with("keys=1,expires=0,avg_ttl=0"),
            "{keyspace}"
        );
    }
}

#[test]
fn changes_are_counted_as_redis_counts_them() {
    let lines = [
        "RPUSH l a b c",
        "LMOVE l m LEFT LEFT",
        "LSET l 0 x",
        "SADD s a b a",
        "SUNIONSTORE t s",
        "SREM s z",
        "DEL s t",
    ];
    for (_server, mut client) in clients() {
        let counts = lines.map(|line| {
            client.run(line);
            client.info("rdb_changes_since_last_save")
        });
        assert_eq!(counts, ["3", "4", "5", "7", "8", "8", "10"]);
    }
}
