//! The command table, against those of Redis 8.2 and Valkey.

use std::collections::BTreeSet;

use russet_tests::{Client, Kind, Server, Value};

/// The fields of a reply to `COMMAND INFO` that are compared, in their order there.
const FIELDS: [&str; 7] = [
    "name",
    "arity",
    "flags",
    "first key",
    "last key",
    "step",
    "categories",
];
/// No peer has these commands. The first two are from Redis 8.4.
const IN_NO_PEER: [&str; 3] = ["delex", "digest", "modulewrite"];
/// These commands are not `@blocking`, as in Redis 7.2, so that no user loses the right to them.
const NOT_BLOCKING: [&str; 2] = ["wait", "waitaof"];
/// Valkey has given this command a form with more arguments, which Russet has too.
const LONGER_IN_VALKEY: &str = "cluster|replicate";
/// The commands of the peers that Russet lacks, apart from those of vector sets.
const LACKING: [&str; 1] = ["clusterscan"];

fn names(client: &mut Client, request: &str) -> BTreeSet<String> {
    client
        .run(request)
        .items()
        .iter()
        .map(Value::text)
        .collect()
}

/// The fields of a command, if the server has it.
fn describe(client: &mut Client, name: &str) -> Option<Vec<Value>> {
    match client.call(&["COMMAND", "INFO", name]).items().remove(0) {
        Value::Many(_, fields) => Some(fields),
        _ => None,
    }
}

#[test]
fn each_command_has_the_arity_flags_keys_and_categories_that_its_judge_gives_it() {
    let servers = [Kind::Native, Kind::Redis8, Kind::Valkey].map(|kind| Server::start(kind, &[]));
    let [mut russet, mut redis, mut valkey] = servers.each_ref().map(Server::connect);

    let mut differences = Vec::new();
    for name in names(&mut russet, "COMMAND LIST") {
        let ours = describe(&mut russet, &name).unwrap();
        let in_redis = describe(&mut redis, &name).filter(|_| name != LONGER_IN_VALKEY);
        let judged = in_redis.or_else(|| describe(&mut valkey, &name));
        let Some(mut theirs) = judged else {
            assert!(IN_NO_PEER.contains(&&*name), "no peer has {name}");
            continue;
        };

        for (at, field) in FIELDS.iter().enumerate() {
            if let Value::Many(_, items) = &mut theirs[at] {
                let is_blocking = |item: &Value| item.bytes().ends_with(b"blocking");
                items.retain(|item| !(NOT_BLOCKING.contains(&&*name) && is_blocking(item)));

                // Valkey marks the commands that its ACL rule `db=` concerns.
                items.retain(|item| item.bytes() != b"all_dbs");
            }
            if ours[at] != theirs[at] {
                differences.push(format!("{name}, {field}: {:?} {:?}", ours[at], theirs[at]));
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
fn every_command_of_the_peers_is_here_but_for_those_listed() {
    let russet = Server::start(Kind::Native, &[]);
    let ours = names(&mut russet.connect(), "COMMAND LIST");

    let mut lacking = BTreeSet::new();
    for peer in Kind::JUDGES.map(|kind| Server::start(kind, &[])) {
        let mut client = peer.connect();
        let vector_sets = names(&mut client, "COMMAND LIST FILTERBY MODULE vectorset");
        let theirs = &names(&mut client, "COMMAND LIST") - &vector_sets;
        lacking.extend(&theirs - &ours);
    }
    assert_eq!(Vec::from_iter(lacking), LACKING);
}

#[test]
fn every_command_has_a_manual() {
    let server = Server::start(Kind::Native, &[]);
    let mut client = server.connect();
    let manuals = client.run("COMMAND DOCS").items();
    assert_eq!(
        (manuals.len() / 2).to_string(),
        client.run("COMMAND COUNT").text()
    );
    for entry in manuals.chunks(2) {
        let fields = entry[1].clone().items();
        assert!(
            fields[0].text() == "summary" && fields[1].text().ends_with('.'),
            "{}",
            entry[0].text()
        );
    }
}
