//! The filters of `CLIENT LIST` and `CLIENT KILL`, redirections, and imports.

use russet_tests::{Client, Kind, Server, Value, request};

use super::{compare, whole};
use crate::{await_info, eventually};

const VALKEY_AND_ENGINES: [Kind; 3] = [Kind::Valkey, Kind::Native, Kind::Wasm];

/// Shows only the names in a list of clients.
fn names(request: &str, reply: Value) -> String {
    if !request.starts_with("CLIENT LIST") || !matches!(reply, Value::Bulk(_)) {
        return whole(request, reply);
    }
    let list = reply.text();
    let names = list.split(' ').filter(|field| field.starts_with("name="));
    names.collect()
}

fn own_field(client: &mut Client, name: &str) -> String {
    let line = client.run("CLIENT INFO").text();
    let prefix = format!("{name}=");
    let mut fields = line.split_whitespace();
    fields
        .find_map(|it| it.strip_prefix(&prefix))
        .unwrap()
        .into()
}

#[test]
fn the_filters_choose_the_clients_that_valkey_chooses() {
    let requests = &[
        "ACL SETUSER u on nopass +@all &*",
        "a> CLIENT SETNAME a",
        "a> CLIENT CAPA unknown redirect",
        "a> CLIENT SETINFO LIB-NAME lib",
        "a> CLIENT SETINFO LIB-VER 1",
        "b> CLIENT SETNAME b",
        "b> SELECT 2",
        "b> CLIENT NO-EVICT on",
        "b> CLIENT NO-TOUCH on",
        "c> AUTH u x",
        "c> CLIENT SETNAME c",
        "c> SUBSCRIBE news",
        "CLIENT LIST ID 99999 88888 TYPE normal",
        "CLIENT LIST ID 0 TYPE normal",
        "CLIENT LIST NOT-ID 99999 88888 NAME b",
        "CLIENT LIST NOT-ID 0",
        "CLIENT LIST TYPE primary",
        "CLIENT LIST TYPE pubsub",
        "CLIENT LIST NOT-TYPE pubsub",
        "CLIENT LIST TYPE normal TYPE pubsub",
        "CLIENT LIST MAXAGE 1000",
        "CLIENT LIST MAXAGE 0",
        "CLIENT LIST MAXAGE x",
        "CLIENT LIST IDLE 1000",
        "CLIENT LIST IDLE 0",
        "CLIENT LIST FLAGS N",
        "CLIENT LIST FLAGS eT",
        "CLIENT LIST FLAGS Nx",
        "CLIENT LIST FLAGS z",
        "CLIENT LIST NOT-FLAGS e",
        "CLIENT LIST NAME a",
        "CLIENT LIST NAME \"\"",
        "CLIENT LIST NOT-NAME a",
        "CLIENT LIST LIB-NAME lib",
        "CLIENT LIST NOT-LIB-NAME lib",
        "CLIENT LIST LIB-VER 1 NOT-LIB-VER 2",
        "CLIENT LIST DB 2",
        "CLIENT LIST NOT-DB 2",
        "CLIENT LIST DB 16",
        "CLIENT LIST NOT-DB x",
        "CLIENT LIST CAPA r",
        "CLIENT LIST NOT-CAPA r",
        "CLIENT LIST CAPA x",
        "CLIENT LIST IP 127.0.0.1",
        "CLIENT LIST IP 127.0.0",
        "CLIENT LIST NOT-IP 127.0.0.1",
        "CLIENT LIST USER u",
        "CLIENT LIST NOT-USER u",
        "CLIENT LIST NOT-USER nobody",
        "CLIENT LIST NOT-ADDR a NOT-LADDR b",
        "CLIENT LIST SKIPME yes",
        "CLIENT LIST SKIPME x",
        "CLIENT LIST NAME",
        "CLIENT LIST COLOUR red",
        "CLIENT KILL ID 99999 88888",
        "CLIENT KILL MAXAGE 1000",
        "CLIENT KILL NOT-NAME a NOT-FLAGS P",
        "CLIENT LIST",
        "CLIENT KILL CAPA r",
        "CLIENT LIST",
    ];
    compare(Kind::Valkey, &[], requests, names);
}

#[test]
fn ids_are_refused_as_in_redis() {
    let requests = &[
        "CLIENT LIST ID 0 -1",
        "CLIENT LIST ID x",
        "CLIENT LIST ID 1 x",
        "CLIENT LIST ID",
        "CLIENT KILL ID x",
        "CLIENT KILL ID 0",
        "CLIENT KILL MAXAGE -1",
    ];
    compare(Kind::Redis8, &[], requests, whole);
}

#[test]
fn maxage_closes_a_client_once_it_is_that_old() {
    for kind in [Kind::Redis8, Kind::Native, Kind::Wasm] {
        let server = Server::start(kind, &[]);
        let mut old = server.connect();
        let id = old.run("CLIENT ID").text();
        eventually(|| own_field(&mut old, "age").parse::<u32>().unwrap() > 1);

        let mut killer = server.connect();
        let mut kill = |age| {
            killer
                .call(&["CLIENT", "KILL", "ID", &id, "MAXAGE", age])
                .text()
        };
        assert_eq!(kill("1000"), "0");
        assert_eq!(kill("1"), "1");
    }
}

#[test]
fn a_client_s_totals_are_those_of_redis() {
    let totals = |kind| {
        let server = Server::start(kind, &[]);
        let mut client = server.connect();
        let id = client.run("CLIENT ID").text();
        assert_eq!(
            id.len(),
            1,
            "the reply with the id is as long on each server"
        );
        for line in [
            "MULTI",
            "SET k v",
            "EXEC",
            "EVAL return(redis.call('get','k')) 0",
            "WATCH a b",
        ] {
            client.call(&line.split(' ').collect::<Vec<_>>());
        }

        let line = server.connect().call(&["CLIENT", "LIST", "ID", &id]).text();
        let is_wanted = |field: &&str| {
            let names = ["watch=", "tot-net-", "tot-cmds="];
            names.iter().any(|name| field.starts_with(name))
        };
        let fields = line.split_whitespace().filter(is_wanted);
        fields.map(String::from).collect::<Vec<_>>()
    };

    let expected = totals(Kind::Redis8);
    assert_eq!(expected.len(), 4);
    for kind in Kind::ENGINES {
        assert_eq!(totals(kind), expected);
    }
}

#[test]
fn a_replica_redirects_the_clients_that_ask_for_it() {
    let master = Server::start(Kind::Native, &[]);
    let port = master.port.to_string();
    let requests = &[
        "plain> GET k",
        "plain> SET k v",
        "CLIENT CAPA redirect",
        "GET k",
        "SET k v",
        "DBSIZE",
        "PING",
        "PUBLISH a b",
        "EVAL return(1) 1 k",
        "EVAL_RO return(1) 1 k",
        "MULTI",
        "GET k",
        "EXEC",
        "READONLY",
        "GET k",
        "SET k v",
        "READWRITE",
        "GET k",
        "RESET",
        "GET k",
        "CONFIG SET replica-read-only no",
        "SET k v",
        "REPLICAOF NO ONE",
        "SET k v",
    ];

    // Without the master's password, no replica is ever busy with a sync.
    master.connect().run("CONFIG SET requirepass secret");
    compare(
        Kind::Valkey,
        &["--replicaof", "127.0.0.1", &port],
        requests,
        whole,
    );
}

#[test]
fn a_demotion_redirects_blocked_clients_and_transactions() {
    let master = Server::start(Kind::Native, &["--requirepass", "secret"]);
    let redirection = format!("REDIRECT 127.0.0.1:{}", master.port);

    for kind in VALKEY_AND_ENGINES {
        let server = Server::start(kind, &[]);
        let mut blocked = server.connect();
        blocked.run("CLIENT CAPA redirect");
        blocked.send(&request(&["BLPOP", "list", "0"]));

        let mut queuing = server.connect();
        for line in ["CLIENT CAPA redirect", "MULTI", "SET k v"] {
            queuing.run(line);
        }

        let mut admin = server.connect();
        await_info(&mut admin, "blocked_clients", "1");
        admin.run(&format!("REPLICAOF 127.0.0.1 {}", master.port));

        assert_eq!(blocked.read().text(), redirection, "{kind:?}");
        assert_eq!(own_field(&mut blocked, "capa"), "r");
        assert_eq!(queuing.run("EXEC").text(), redirection, "{kind:?}");
    }
}

#[test]
fn an_import_source_sees_expired_keys_as_in_valkey() {
    let requests = &[
        "source> CLIENT IMPORT-SOURCE on",
        "source> CLIENT IMPORT-SOURCE off",
        "CONFIG SET import-mode yes",
        "source> CLIENT IMPORT-SOURCE x",
        "source> CLIENT IMPORT-SOURCE on",
        "source> SET k 1 PXAT 5",
        "GET k",
        "DBSIZE",
        "source> INCR k",
        "source> TTL k",
        "source> KEYS *",
        "KEYS *",
        "source> RESET",
        "source> GET k",
        "source> CLIENT IMPORT-SOURCE on",
        "source> GET k",
        "CONFIG SET maxmemory-policy allkeys-lru maxmemory 1",
        "SET other v",
        "DBSIZE",
        "CONFIG SET maxmemory 0 import-mode no",
        "source> GET k",
        "DBSIZE",
    ];
    compare(Kind::Valkey, &[], requests, whole);
}
