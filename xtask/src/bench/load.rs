//! Filling a server, and loading it with `redis-benchmark`.

use anyhow::{Context, Result, ensure};
use russet_tests::{Server, request};

use super::clock::CpuClock;
use super::{ITEMS, VALUE};
use crate::shell::{command, output};

/// The pipeline of the workloads that make up the mean.
pub(super) const DEEP: usize = 64;
/// The core of the server that is measured.
pub(super) const SERVER_CORE: usize = 0;
/// The core of all that loads the server.
pub(super) const LOAD_CORE: usize = 1;

const CLIENTS: usize = 50;
/// The digits of an item's number, which are as many as `redis-benchmark` gives `__rand_int__`.
const ITEM_DIGITS: usize = 12;
const ITEMS_PER_WRITE: usize = 200;

/// Sends a request for each of some items. In `template`, `#` is twelve digits and `$` a value.
pub(super) fn fill(server: &Server, template: &str, items: usize) {
    // The request is encoded once, with a gap of the right length for each number.
    let gap = "#".repeat(ITEM_DIGITS);
    let line = template.replace('#', &gap).replace('$', VALUE);
    let encoded = request(&Vec::from_iter(line.split(' ')));
    let encoded = String::from_utf8_lossy(&encoded);
    let pieces = Vec::from_iter(encoded.split(&gap));

    let mut client = server.connect();
    client.send(b"CLIENT REPLY OFF\r\n");
    for start in (0..items).step_by(ITEMS_PER_WRITE) {
        let end = items.min(start + ITEMS_PER_WRITE);
        let requests = (start..end).map(|item| pieces.join(&format!("{item:0ITEM_DIGITS$}")));
        client.send(String::from_iter(requests).as_bytes());
    }

    client.run("CLIENT REPLY ON");
    assert_eq!(client.info("total_error_replies"), "0");
}

/// Keeps all the threads of a server on one core.
pub(super) fn pin(server: &Server, core: usize) -> Result<()> {
    let line = format!(
        "taskset --all-tasks --pid --cpu-list {core} {}",
        server.id()
    );
    output(&mut command(&line)).context("cannot pin the server")?;
    Ok(())
}

/// Runs `redis-benchmark` with some arguments, which override the usual ones.
pub(super) fn send_load(server: &Server, arguments: &str) -> Result<()> {
    let mut load = command(&format!(
        "taskset --cpu-list {LOAD_CORE} \
         redis-benchmark -q -p {} -c {CLIENTS} -r {ITEMS} -d {} {arguments}",
        server.port,
        VALUE.len()
    ));
    output(&mut load).with_context(|| format!("{load:?} failed"))?;
    Ok(())
}

/// Requests for each second of the server's CPU time. `load` is arguments of `redis-benchmark`.
pub(super) fn rate(server: &Server, load: &str, pipeline: usize, requests: usize) -> Result<f64> {
    let arguments = format!("-P {pipeline} -n {requests} {load}");
    let cpu_time = CpuClock::of(server)?.time(|| send_load(server, &arguments))?;

    let stats = server.connect().run("INFO stats");
    ensure!(
        stats.field("total_error_replies") == "0",
        "{load} got error replies"
    );
    ensure!(
        stats.field("keyspace_misses") == "0",
        "{load} read keys that do not exist"
    );
    Ok(requests as f64 / cpu_time.as_secs_f64())
}
