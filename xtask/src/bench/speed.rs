//! Requests for each second of a server's CPU time.

use anyhow::{Context, Result, ensure};
use russet_tests::{Kind, Server, module};

use super::{ITEMS, STRING, VALUE, fill, header, medians, row};
use crate::shell::{command, output};

/// The pipeline of the workloads that make up the mean.
pub(super) const DEEP: usize = 64;

/// A test of `redis-benchmark`, its pipeline, and the requests in one run.
const WORKLOADS: [(&str, usize, usize); 10] = [
    ("SET", DEEP, 2_000_000),
    ("GET", DEEP, 2_000_000),
    ("INCR", DEEP, 2_000_000),
    ("LPUSH", DEEP, 2_000_000),
    ("HSET", DEEP, 2_000_000),
    ("SADD", DEEP, 2_000_000),
    ("ZADD", DEEP, 1_000_000),
    ("GET", 16, 1_000_000),
    ("GET", 1, 200_000),
    ("EVALSHA", 16, 400_000),
];

/// What `EVALSHA` runs: a rate limiter with a fixed window.
const LIMITER: &str = "\
    local count = redis.call('INCR', KEYS[1]) \
    redis.call('PEXPIRE', KEYS[1], ARGV[2], 'NX') \
    return {count <= tonumber(ARGV[1]) and 1 or 0, redis.call('PTTL', KEYS[1])}";

pub(super) fn run(filter: &str) -> Result<()> {
    header("thousand requests per CPU second", "better");
    let mut deep = Vec::new();
    for (test, pipeline, requests) in WORKLOADS {
        let name = format!("{test}, pipeline {pipeline}");
        if name.contains(filter) {
            let ratios =
                row(&name, rates(test, pipeline, requests)?.map(|rate| rate / 1e3), f64::max);
            deep.extend((pipeline == DEEP).then_some(ratios));
        }
    }
    if !deep.is_empty() {
        let mean = |engine: usize| {
            deep.iter().map(|it| it[engine]).product::<f64>().powf(1.0 / deep.len() as f64)
        };
        println!("| geometric mean at pipeline {DEEP} | | | | | {:.2} | {:.2} |", mean(0), mean(1));
    }
    // A filter of this error rate takes 1.28 bytes for each item.
    for megabytes in [1, 100].into_iter().filter(|_| "BF.ADD".contains(filter)) {
        let rates = filter_rates(megabytes * 780_000)?.map(|rate| rate / 1e3);
        row(&format!("BF.ADD on {megabytes} MB, beside the peers' SET"), rates, f64::max);
    }
    Ok(())
}

pub(super) fn pin(server: &Server) -> Result<()> {
    let line = format!("taskset --all-tasks --pid --cpu-list 0 {}", server.id());
    output(&mut command(&line)).map(drop).context("cannot pin the server")
}

/// Each run has a fresh filter, so that nearly every item is new and none makes it grow.
fn filter_rates(capacity: usize) -> Result<[f64; 4]> {
    let options = ["--loadmodule", &module("bloom")];
    let servers = Kind::ALL
        .map(|kind| Server::start(kind, if Kind::PEERS.contains(&kind) { &[] } else { &options }));
    servers.iter().try_for_each(pin)?;
    medians(|index| {
        if Kind::PEERS.contains(&Kind::ALL[index]) {
            return rate(&servers[index], "SET", DEEP, 2_000_000);
        }
        let mut client = servers[index].connect();
        client.run("DEL filter");
        ensure!(
            client.run(&format!("BF.RESERVE filter 0.01 {capacity} NONSCALING")).text() == "OK"
        );
        rate(&servers[index], "BF.ADD", DEEP, 400_000)
    })
}

fn rates(test: &str, pipeline: usize, requests: usize) -> Result<[f64; 4]> {
    let servers = Kind::ALL.map(|kind| Server::start(kind, &[]));
    for server in &servers {
        pin(server)?;
        if test == "GET" {
            fill(server, STRING, ITEMS);
        }
    }
    medians(|index| rate(&servers[index], test, pipeline, requests))
}

pub(super) fn rate(server: &Server, test: &str, pipeline: usize, requests: usize) -> Result<f64> {
    let choice = match test {
        "EVALSHA" => {
            let sha = server.connect().call(&["SCRIPT", "LOAD", LIMITER]).text();
            format!("EVALSHA {sha} 1 limit:__rand_int__ 100 3600000")
        }
        "BF.ADD" => "BF.ADD filter item:__rand_int__:__rand_int__".into(),
        _ => format!("-t {test}"),
    };
    let mut load = command(&format!(
        "taskset --cpu-list 1 redis-benchmark -q -p {} -c 50 -r {ITEMS} -d {} -P {pipeline} -n {requests} {choice}",
        server.port,
        VALUE.len(),
    ));
    let before = cpu_seconds(server)?;
    output(&mut load).with_context(|| format!("{load:?} failed"))?;
    let seconds = cpu_seconds(server)? - before;
    let mut client = server.connect();
    ensure!(client.info("total_error_replies") == "0", "{test} got error replies");
    ensure!(client.info("keyspace_misses") == "0", "{test} read keys that do not exist");
    Ok(requests as f64 / seconds)
}

/// The time that the kernel has run all of a server's threads for, in user mode and its own.
fn cpu_seconds(server: &Server) -> Result<f64> {
    let mut nanos = 0.0;
    for thread in std::fs::read_dir(format!("/proc/{}/task", server.id()))? {
        let statistics = std::fs::read_to_string(thread?.path().join("schedstat"))?;
        nanos += statistics.split(' ').next().unwrap_or_default().parse::<f64>()?;
    }
    Ok(nanos / 1e9)
}
