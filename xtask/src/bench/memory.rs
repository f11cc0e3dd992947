//! Resident memory for each item, of both engines. `grid` has many more shapes, for the native one.

use anyhow::{Context, Result};
use russet_tests::{Client, Server};

use super::load::fill;
use super::table::{header, row};
use super::{ITEMS, SERVERS, STRING};
use crate::shell::{self, command};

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

const CONNECTIONS: usize = 10_000;

/// Keeps every server that starts from now on out of huge pages, so that its memory grows a small
/// page at a time. Children inherit this, so it also holds for a release that has no such option.
pub(super) fn disable_huge_pages() -> Result<()> {
    nix::sys::prctl::set_thp_disable(true).context("cannot turn transparent huge pages off")
}

/// A server's resident memory, without the pages of its program, which come and go with the cache.
pub(super) fn anonymous_bytes(server: &Server) -> f64 {
    (server.memory("RssAnon") + server.memory("RssShmem")) as f64
}

pub(super) fn run(filter: &str) -> Result<()> {
    header("resident bytes per item", "leaner");
    for (name, template) in SHAPES.into_iter().filter(|(name, _)| name.contains(filter)) {
        row(
            name,
            SERVERS.map(|kind| {
                bytes_each(&Server::start(kind, &[]), ITEMS, |server| {
                    fill(server, template, ITEMS)
                })
            }),
            f64::min,
        );
    }
    if "connections".contains(filter) {
        let mut figures = [0.0; SERVERS.len()];
        for (figure, kind) in figures.iter_mut().zip(SERVERS) {
            *figure = bytes_per_connection(&Server::start(kind, &[]))?;
        }
        row("connection, of 10,000", figures, f64::min);
    }
    Ok(())
}

/// The resident memory of a connection that has had one request, and is idle.
pub(super) fn bytes_per_connection(server: &Server) -> Result<f64> {
    shell::run(&mut command(&format!(
        "prlimit --nofile={}: --pid {}",
        CONNECTIONS + 1_000,
        std::process::id()
    )))?;
    Ok(bytes_each(server, CONNECTIONS, serve_many))
}

fn serve_many(server: &Server) -> Vec<Client> {
    let mut clients = Vec::from_iter((0..CONNECTIONS).map(|_| server.connect()));
    clients
        .iter_mut()
        .for_each(|client| _ = client.send(b"INCR served\r\n"));
    let highest = clients
        .iter_mut()
        .flat_map(|client| client.read().text().parse::<usize>())
        .max();
    assert_eq!(highest, Some(CONNECTIONS));
    clients
}

pub(super) fn bytes_each<T>(server: &Server, count: usize, make: impl Fn(&Server) -> T) -> f64 {
    // Each reading waits for the server to finish rehashing and to give back what it has freed.
    let settled = |server: &Server| {
        std::thread::sleep(std::time::Duration::from_millis(1500));
        server.memory("VmRSS") as f64
    };
    let before = settled(server);
    let _items = make(server);
    (settled(server) - before) / count as f64
}
