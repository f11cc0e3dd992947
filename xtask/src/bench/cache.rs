//! A server at its memory limit: how often it hits, and what it really holds.

use russet_tests::{Client, Kind, Server, Value, request};

use super::load::fill;
use super::table::{header, row};
use super::{ITEMS, SERVERS};

const TRACE: usize = 2_000_000;
const BATCH: usize = 500;
const DRIFT_LIMIT: usize = 200 << 20;

pub(super) fn run(filter: &str) {
    header("cache, in percent", "better");
    for policy in ["allkeys-lru", "allkeys-lfu"]
        .into_iter()
        .filter(|_| "cache hits".contains(filter))
    {
        row(
            &format!("hits with `{policy}`"),
            hit_rates(policy),
            f64::max,
        );
    }
    if "cache drift".contains(filter) {
        let figures = SERVERS.map(drift);
        row(
            "peak resident memory, of the limit",
            figures.map(|it| it[0]),
            f64::min,
        );
        row(
            "least memory in use, of the limit",
            figures.map(|it| it[1]),
            f64::max,
        );
    }
}

fn limited(kind: Kind, limit: usize, policy: &str) -> Server {
    Server::start(
        kind,
        &[
            "--maxmemory",
            &limit.to_string(),
            "--maxmemory-policy",
            policy,
        ],
    )
}

/// The servers get each batch in turn, since recency depends on the clock. The first half only warms them.
fn hit_rates(policy: &str) -> [f64; 4] {
    let mut total = 0.0;
    let weights = Vec::from_iter((1..=ITEMS).map(|rank| {
        total += (rank as f64).powf(-0.99);
        total
    }));
    let servers = SERVERS.map(|kind| limited(kind, 16 << 20, policy));
    let (mut clients, mut rng, mut hits) = (
        servers.each_ref().map(Server::connect),
        fastrand::Rng::with_seed(1),
        [0; 4],
    );
    for done in (0..TRACE).step_by(BATCH) {
        let points = (0..BATCH).map(|_| rng.u32(..) as f64 / u32::MAX as f64 * total);
        let keys = Vec::from_iter(
            points.map(|point| format!("key:{:012}", weights.partition_point(|&sum| sum < point))),
        );
        for (client, hits) in clients.iter_mut().zip(&mut hits) {
            *hits += read_through(client, &keys) * usize::from(done >= TRACE / 2);
        }
    }
    hits.map(|hits| hits as f64 * 200.0 / TRACE as f64)
}

/// Reads keys, stores those that are missing, and returns how many were not.
fn read_through(client: &mut Client, keys: &[String]) -> usize {
    let (names, value) = (keys.iter().map(String::as_str), "v".repeat(100));
    let found = client
        .call(&Vec::from_iter(["MGET"].into_iter().chain(names)))
        .items();
    let missing = Vec::from_iter(
        keys.iter()
            .zip(found)
            .filter(|(_, found)| !matches!(found, Value::Bulk(_))),
    );
    client.send(
        &Vec::from_iter(
            missing
                .iter()
                .map(|(key, _)| request(&["SET", key, &value])),
        )
        .concat(),
    );
    missing
        .iter()
        .for_each(|_| assert_eq!(client.read().text(), "OK"));
    keys.len() - missing.len()
}

/// Each size of value is written until it alone would have filled the limit.
fn drift(kind: Kind) -> [f64; 2] {
    let server = limited(kind, DRIFT_LIMIT, "allkeys-random");
    let used = [60, 200, 700, 3_000].map(|len| {
        fill(
            &server,
            &format!("SET {len}:# {}", "v".repeat(len)),
            DRIFT_LIMIT / len,
        );
        server.connect().count("used_memory")
    });
    [server.memory("VmHWM"), used.into_iter().min().unwrap_or(0)]
        .map(|bytes| bytes as f64 * 100.0 / DRIFT_LIMIT as f64)
}
