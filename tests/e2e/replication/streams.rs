//! The deletions that heed consumer groups reach every kind of replica, and the append-only file.

use fastrand::Rng;
use russet_tests::{Client, Kind, Server};

use super::{assert_alike, follow, run_lines, start};
use crate::await_info;

const GROUPS: [&str; 2] = ["first", "second"];
const ENTRIES: u32 = 300;

/// Adds entries, while groups read and acknowledge some, and each policy deletes and trims others.
fn churn(client: &mut Client) {
    let mut rng = Rng::with_seed(1);
    for group in GROUPS {
        client.run(&format!("XGROUP CREATE log {group} 0 MKSTREAM"));
    }

    for newest in 1..=ENTRIES {
        let group = rng.choice(GROUPS).unwrap();
        let policy = rng.choice(["KEEPREF", "DELREF", "ACKED", "ACKED"]).unwrap();
        let recent = newest.saturating_sub(rng.u32(..20));
        let len = rng.u32(20..60);

        let add = format!("XADD log {policy} MAXLEN {len} {newest} field value");
        let read = format!("XREADGROUP GROUP {group} consumer COUNT 3 STREAMS log >");
        let other = match rng.u8(..8) {
            0 => format!("XDELEX log {policy} IDS 2 {recent} {}", recent / 2),
            1 => format!("XACKDEL log {group} {policy} IDS 1 {recent}"),
            2 => format!("XTRIM log MINID {} {policy}", recent.saturating_sub(10)),
            _ => format!("XACK log {group} {recent} {} {}", recent + 1, recent + 2),
        };
        run_lines(client, &[&add, &read, &other]);
    }
}

/// The IDs that are pending in each group.
fn pending(server: &Server) -> [Vec<String>; 2] {
    GROUPS.map(|group| {
        let rows = server
            .connect()
            .run(&format!("XPENDING log {group} - + 1000"));
        Vec::from_iter(rows.items().into_iter().map(|row| row.items()[0].text()))
    })
}

#[test]
fn replicas_that_lack_the_policies_end_as_redis_does_with_them() {
    let judge = start(Kind::Redis8, "");
    churn(&mut judge.connect());
    let entries = judge.connect().run("XRANGE log - +");

    for engine in [Kind::Native, Kind::Wasm] {
        let master = start(engine, "");
        let replicas = [Kind::Redis, Kind::Valkey, Kind::Native].map(|kind| start(kind, ""));
        for replica in &replicas {
            follow(replica, &master);
        }

        churn(&mut master.connect());
        for replica in &replicas {
            assert_alike(&[&master, replica]);
            assert_eq!(replica.connect().run("XRANGE log - +"), entries);
            assert_eq!(pending(replica), pending(&judge));
        }
    }
}

#[test]
fn a_replica_applies_the_policies_as_redis_s_own_replica_does() {
    let master = start(Kind::Redis8, "");
    let replicas = [Kind::Redis8, Kind::Native, Kind::Wasm].map(|kind| start(kind, ""));
    for replica in &replicas {
        follow(replica, &master);
    }

    churn(&mut master.connect());
    for replica in &replicas {
        assert_alike(&[&master, replica]);
        assert_eq!(pending(replica), pending(&replicas[0]));
    }
}

#[test]
fn a_trim_of_later_entries_leaves_no_deleted_id_after_a_restart() {
    let options = ["--appendonly", "yes"];
    let server = Server::start(Kind::Native, &options);
    let lines = [
        "XADD log 1 field value",
        "XADD log 2 field value",
        "XGROUP CREATE log first 0",
        "XREADGROUP GROUP first consumer STREAMS log >",
        "XACK log first 2",
        "XTRIM log MAXLEN 0 ACKED",
    ];
    run_lines(&mut server.connect(), &lines);
    let before = server.connect().run("XINFO STREAM log");
    assert_eq!(server.connect().run("XLEN log").text(), "1");

    server.signal("TERM");
    let server = server.restart(&options);
    assert_eq!(server.connect().run("XINFO STREAM log"), before);
}

#[test]
fn an_approximate_trim_with_a_policy_removes_whole_nodes_before_the_last() {
    let server = start(Kind::Native, "--stream-node-max-entries 10");
    let mut client = server.connect();
    for _ in 0..35 {
        client.run("XADD log * field value");
    }

    assert_eq!(client.run("XTRIM log MAXLEN ~ 18 DELREF").text(), "10");
    assert_eq!(
        client.run("XTRIM log MAXLEN ~ 0 LIMIT 15 ACKED").text(),
        "10"
    );
    assert_eq!(client.run("XTRIM log MAXLEN ~ 0 ACKED").text(), "10");
    assert_eq!(client.run("XLEN log").text(), "5");
}

#[test]
fn redis_loads_a_rewrite_with_many_deleted_pending_entries() {
    let options = "--appendonly yes --aof-use-rdb-preamble no";
    let server = start(Kind::Native, options);
    let mut client = server.connect();
    for id in 1..=900 {
        client.run(&format!("XADD log {id} field value"));
    }
    for group in GROUPS {
        client.run(&format!("XGROUP CREATE log {group} 0 ENTRIESREAD 0"));
        client.run(&format!("XREADGROUP GROUP {group} one STREAMS log >"));
    }
    let lines = [
        "XGROUP CREATECONSUMER log first idle",
        "XTRIM log MAXLEN 300",
        "XDEL log 700 800 900",
        "BGREWRITEAOF",
    ];
    run_lines(&mut client, &lines);
    await_info(&mut client, "aof_rewrite_in_progress", "0");
    let groups = client.run("XINFO GROUPS log");
    let entries = client.run("XRANGE log - +");
    let expected = pending(&server);

    server.signal("TERM");
    let redis = server.succeed(Kind::Redis8, &["--appendonly", "yes"]);
    assert_eq!(redis.connect().run("XINFO GROUPS log"), groups);
    assert_eq!(redis.connect().run("XRANGE log - +"), entries);
    assert_eq!(pending(&redis), expected);
}
