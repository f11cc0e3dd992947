//! What `CLIENT`, `MEMORY` and `DEBUG` say, where that varies too much for a transcript.

use russet_tests::{Kind, Server};

use crate::contents::populate;

#[test]
fn a_client_has_every_field_that_redis_gives_it() {
    let [redis, native, wasm] = [Kind::Redis8, Kind::Native, Kind::Wasm].map(|kind| {
        let server = Server::start(kind, &[]);
        let (mut subject, mut observer) = (server.connect(), server.connect());
        for line in [
            "HELLO 3",
            "SELECT 2",
            "CLIENT TRACKING ON BCAST",
            "PSUBSCRIBE a",
            "MULTI",
            "GET k",
        ] {
            subject.run(line);
        }
        observer.run("CLIENT LIST TYPE pubsub").text()
    });
    let steady = [
        "name", "flags", "db", "sub", "psub", "ssub", "multi", "cmd", "user", "redir", "resp",
    ];
    for ours in [native, wasm] {
        let mut fields = ours.split_whitespace();
        for theirs in redis.split_whitespace() {
            let (name, _) = theirs.split_once('=').unwrap();
            let field = fields.next().unwrap();
            assert!(
                field.starts_with(&format!("{name}=")),
                "{field} for {theirs}"
            );
            assert!(
                field == theirs || !steady.contains(&name),
                "{field} for {theirs}"
            );
        }
    }
}

#[test]
fn every_type_has_an_encoding_and_a_size() {
    let valkey = Server::start(Kind::Valkey, &[]);
    populate(&valkey);
    for server in Kind::ENGINES.map(|kind| Server::start(kind, &[])) {
        populate(&server);
        let (mut client, mut peer, mut total) = (server.connect(), valkey.connect(), 0);
        for database in ["0", "9"] {
            assert_eq!(
                client.call(&["SELECT", database]),
                peer.call(&["SELECT", database])
            );
            for key in client.run("KEYS *").items().iter().map(|key| key.text()) {
                // Valkey embeds longer strings than Redis does.
                let request = ["OBJECT", "ENCODING", &key];
                assert!(
                    key.starts_with("key") || client.call(&request) == peer.call(&request),
                    "{key}"
                );
                total += client
                    .call(&["MEMORY", "USAGE", &key])
                    .text()
                    .parse::<u64>()
                    .unwrap();
            }
        }
        assert_eq!(total.to_string(), client.info("used_memory_dataset"));
        let stats = client.run("MEMORY STATS").items();
        let dataset = stats
            .chunks(2)
            .find(|pair| pair[0].text() == "dataset.bytes")
            .unwrap();
        assert_eq!(dataset[1].text(), total.to_string());
    }
}

#[test]
fn debug_is_refused_unless_it_is_enabled() {
    let [expected, native, wasm] = [Kind::Redis, Kind::Native, Kind::Wasm].map(|kind| {
        [&[][..], &["--enable-debug-command", "local"]]
            .map(|options| Server::start(kind, options).connect().run("DEBUG SLEEP 0"))
    });
    assert_eq!([&native, &wasm], [&expected; 2]);
}

#[test]
fn a_client_can_read_keys_without_using_them() {
    for server in [Kind::Native, Kind::Wasm, Kind::Valkey].map(|kind| Server::start(kind, &[])) {
        let mut client = server.connect();
        client.run("SET k v");
        let payload = client.run("DUMP k");
        client.call(&[
            b"RESTORE",
            &b"k"[..],
            b"0",
            payload.bytes(),
            b"REPLACE",
            b"IDLETIME",
            b"1000",
        ]);
        client.run("CLIENT NO-TOUCH ON");
        for (line, is_idle) in [("GET k", true), ("TOUCH k", false)] {
            client.run(line);
            assert_eq!(
                client
                    .run("OBJECT IDLETIME k")
                    .text()
                    .parse::<u32>()
                    .unwrap()
                    >= 1000,
                is_idle
            );
        }
    }
}

#[test]
fn a_latency_histogram_is_cumulative() {
    for kind in Kind::ALL {
        let server = Server::start(kind, &["--enable-debug-command", "yes"]);
        let mut client = server.connect();
        ["0", "0", "0.02"]
            .into_iter()
            .for_each(|seconds| _ = client.call(&["DEBUG", "SLEEP", seconds]));
        let pairs = client
            .run("LATENCY HISTOGRAM debug")
            .items()
            .remove(1)
            .items()
            .remove(3)
            .items();
        let numbers = Vec::from_iter(pairs.iter().map(|it| it.text().parse::<u64>().unwrap()));
        assert!(numbers.iter().skip(1).step_by(2).is_sorted(), "{numbers:?}");
        assert!(matches!(numbers[..], [.., (20_000..), 3]), "{numbers:?}");
        assert_eq!(client.info("maxmemory_policy"), "noeviction");
    }
}
