//! Resident memory for each item.

use russet_tests::{Kind, Server};

use super::{ITEMS, STRING, fill, header, row};

/// A kind of item, and the request that makes one.
const SHAPES: [(&str, &str); 5] = [
    ("string", STRING),
    ("string with expiry", "SET key:# $ EX 86400"),
    (
        "hash of five fields",
        "HSET key:# field1 # field2 value-two field3 value-three field4 value-four field5 5",
    ),
    ("set member", "SADD set mem:#"),
    ("sorted-set member", "ZADD zset # mem:#"),
];

pub(super) fn run(filter: &str) {
    header("resident bytes per item", "leaner");
    for (name, template) in SHAPES.into_iter().filter(|(name, _)| name.contains(filter)) {
        row(name, Kind::ALL.map(|kind| bytes_per_item(kind, template)), f64::min);
    }
}

fn bytes_per_item(kind: Kind, template: &str) -> f64 {
    // Each reading waits for the server to finish rehashing and to give back what it has freed.
    let settled = |server: &Server| {
        std::thread::sleep(std::time::Duration::from_millis(1500));
        server.memory("VmRSS") as f64
    };
    let server = Server::start(kind, &[]);
    let before = settled(&server);
    fill(&server, template, ITEMS);
    (settled(&server) - before) / ITEMS as f64
}
