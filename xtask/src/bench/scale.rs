//! How time and memory grow with ten times the data.

use anyhow::Result;
use russet_tests::{Kind, Server};

use super::load::{DEEP, SERVER_CORE, fill, pin, rate};
use super::memory::bytes_each;
use super::{ITEMS, STRING};

/// A kind of item, the request that makes one, and one that reads or changes any.
const SHAPES: [(&str, &str, &str); 6] = [
    ("keys, GET", STRING, "GET key:__rand_int__"),
    (
        "list, LINDEX of its middle",
        "RPUSH list $",
        "LINDEX list MIDDLE",
    ),
    (
        "hash, HGET",
        "HSET hash field:# $",
        "HGET hash field:__rand_int__",
    ),
    (
        "set, SISMEMBER",
        "SADD set mem:#",
        "SISMEMBER set mem:__rand_int__",
    ),
    (
        "sorted set, ZADD",
        "ZADD zset # mem:#",
        "ZADD zset __rand_int__ mem:__rand_int__",
    ),
    (
        "stream, XRANGE of one",
        "XADD stream 1#-1 field $",
        "XRANGE stream 1__rand_int__ + COUNT 1",
    ),
];

pub(super) fn run(filter: &str) -> Result<()> {
    if !"scale".contains(filter) {
        return Ok(());
    }
    println!(
        "\n| native | ns for each request, at 1 million | at 10 million | bytes for each item, at 1 million | at 10 million |"
    );
    println!("| --- |{}", " ---: |".repeat(4));
    for (name, template, load) in SHAPES {
        let measure = |items: usize| {
            let server = Server::start(Kind::Native, &[]);
            let bytes = bytes_each(&server, items, |server| fill(server, template, items));
            pin(&server, SERVER_CORE)?;
            let load = format!(
                "-r {items} {}",
                load.replace("MIDDLE", &(items / 2).to_string())
            );
            anyhow::Ok((1e9 / rate(&server, &load, DEEP, 300_000)?, bytes))
        };
        let (usual, large) = (measure(ITEMS)?, measure(10 * ITEMS)?);
        println!(
            "| {name} | {:.0} | {:.0} | {:.0} | {:.0} |",
            usual.0, large.0, usual.1, large.1
        );
    }
    Ok(())
}
