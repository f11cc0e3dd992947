//! `russet cli --cluster`, with `redis-cli --cluster check` as the judge.

use std::process::Command;

use russet_tests::{Kind, Server};

use crate::cli::{run, russet};
use crate::cluster::{ask, node, place, routed, settle};
use crate::replication;

const KEYS: usize = 300;

fn manage(line: &str) -> String {
    let output = run(
        russet("cli"),
        &format!("--cluster {line} --cluster-yes"),
        b"",
    );
    assert!(output.status.success(), "{line}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn places(nodes: &[Server]) -> String {
    Vec::from_iter(nodes.iter().map(place)).join(" ")
}

fn nodes<const N: usize>(kinds: [Kind; N]) -> Vec<Server> {
    kinds
        .map(|kind| node(kind, "--cluster-allow-replica-migration no"))
        .into()
}

#[test]
fn it_creates_fills_grows_and_shrinks_a_mixed_cluster() {
    let mut nodes = nodes([
        Kind::Native,
        Kind::Redis,
        Kind::Native,
        Kind::Redis,
        Kind::Native,
        Kind::Native,
        Kind::Native,
    ]);
    let (first, spare) = (place(&nodes[0]), ask(&nodes[6], "CLUSTER MYID"));
    let declined = run(
        russet("cli"),
        &format!("--cluster create {}", places(&nodes[..3])),
        b"no\n",
    );
    assert!(
        !declined.status.success()
            && String::from_utf8_lossy(&declined.stdout).contains("Slots 5461 - 10922")
    );
    assert!(
        run(
            russet("trib.rb"),
            &format!("create --replicas 1 {}", places(&nodes[..6])),
            b"yes\n"
        )
        .status
        .success()
    );
    settle(&nodes[..6]);

    let single = replication::start(Kind::Redis, "--enable-debug-command yes");
    single.connect().run(&format!("DEBUG POPULATE {KEYS}"));
    manage(&format!("import {first} --cluster-from {}", place(&single)));
    manage(&format!("add-node {} {first}", place(&nodes[6])));
    settle(&nodes);
    manage(&format!(
        "reshard {first} --cluster-from all --cluster-to {spare} --cluster-slots 200"
    ));
    settle(&nodes);
    assert!(manage(&format!("info {first}")).contains("| 200 slots |"));
    assert!(
        !run(
            russet("cli"),
            &format!("--cluster del-node {first} {spare}"),
            b""
        )
        .status
        .success()
    );
    manage(&format!("rebalance {first} --cluster-weight {spare}=0"));
    settle(&nodes);
    // As in `redis-cli`, the weight of a replica is ignored.
    let replica = nodes
        .iter()
        .find(|it| ask(it, "INFO replication").contains("role:slave"))
        .unwrap();
    manage(&format!(
        "rebalance {first} --cluster-weight {}=1",
        ask(replica, "CLUSTER MYID")
    ));
    manage(&format!("del-node {first} {spare}"));
    nodes.pop();

    assert!(
        (0..KEYS).all(|key| routed(&nodes, &format!("GET key:{key}")) == format!("value:{key}"))
    );
    for flag in ["--cluster-only-masters", "--cluster-only-primaries"] {
        let output = manage(&format!("call {first} ECHO hi {flag}"));
        assert_eq!(output.matches(": hi\n").count(), 3);
    }
    assert!(manage(&format!("check {first}")).contains(&format!("[OK] {KEYS} keys in 3 masters.")));
    for key in ["a", "b", "c"] {
        let line = format!("-c -p {} GET key:{}", nodes[0].port, key.as_bytes()[0]);
        assert_eq!(
            run(russet("cli"), &line, b"").stdout,
            run(Command::new("redis-cli"), &line, b"").stdout
        );
    }
    assert!(
        run(
            russet("benchmark"),
            &format!("-p {} --cluster -n 300 -t set,mset -q", nodes[0].port),
            b""
        )
        .status
        .success()
    );
}

#[test]
fn fix_ends_a_move_that_was_broken_off_after_any_step() {
    let nodes = nodes([Kind::Native, Kind::Native, Kind::Redis]);
    manage(&format!("create {}", places(&nodes)));
    settle(&nodes);
    let (slot, keys) = (
        ask(&nodes[0], "CLUSTER KEYSLOT b"),
        Vec::from_iter((0..25).map(|it| format!("{{b}}{it}"))),
    );
    for (done, count) in (1..=7).zip(1..) {
        assert!(
            keys.iter()
                .all(|key| routed(&nodes, &format!("INCR {key}")) == count.to_string())
        );
        let from = nodes
            .iter()
            .position(|it| ask(it, &format!("CLUSTER COUNTKEYSINSLOT {slot}")) != "0")
            .unwrap();
        let (source, target) = (&nodes[from], &nodes[(from + 1) % 3]);
        let [old, new] = [source, target].map(|it| ask(it, "CLUSTER MYID"));
        let migrate = |flag: &str, keys: &[String]| {
            format!(
                "MIGRATE 127.0.0.1 {} '' 0 5000 {flag} KEYS {}",
                target.port,
                keys.join(" ")
            )
        };
        let steps = [
            (target, format!("CLUSTER SETSLOT {slot} IMPORTING {old}")),
            (source, format!("CLUSTER SETSLOT {slot} MIGRATING {new}")),
            (source, migrate("", &keys[..10])),
            // As after a timeout, these are on both.
            (source, migrate("COPY", &keys[10..15])),
            (source, migrate("REPLACE", &keys[10..])),
            (target, format!("CLUSTER SETSLOT {slot} NODE {new}")),
            // The new owner forgets the slot, and keeps its keys.
            (target, format!("CLUSTER DELSLOTS {slot}")),
        ];
        steps[..done]
            .iter()
            .for_each(|(node, request)| assert_eq!(ask(node, request), "OK", "{request}"));
        // The nodes may have yet to agree on what there is to fix.
        crate::eventually(|| {
            run(
                russet("cli"),
                &format!("--cluster fix {} --cluster-yes", place(source)),
                b"",
            )
            .status
            .success()
        });
        settle(&nodes);
        let held = nodes
            .iter()
            .map(|it| ask(it, "DBSIZE").parse::<usize>().unwrap());
        assert_eq!(held.sum::<usize>(), keys.len(), "after {done} steps");
    }
    assert!(
        keys.iter()
            .all(|key| routed(&nodes, &format!("GET {key}")) == "7")
    );
}
