//! Saving, loading, a full sync, what a background save costs clients, and the append-only file.

mod mixed;

use std::fs;
use std::process::{Child, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use russet_tests::{Client, Kind, Server};

use super::load::{DEEP, fill};
use super::table::{header, medians, row};
use super::{ITEMS, SERVERS, STRING, VALUE};
use crate::shell::{command, output};

pub(super) const KEYS: usize = 5_000_000;
const MEMBERS: usize = 10_000_000;

const WRITERS: usize = 8;
/// More requests than the writers can send before they are stopped.
const ENDLESS: usize = 2_000_000_000;
/// How long the writers are given to connect.
const WRITERS_START: Duration = Duration::from_millis(300);
/// The pause between two requests that measure how long a client waits.
const PROBE_PAUSE: Duration = Duration::from_micros(200);
const SYNC_POLL_PAUSE: Duration = Duration::from_millis(10);
/// Reading a server's memory walks its page tables, and so is done only at one in so many polls.
const POLLS_PER_READING: usize = 25;

pub(super) fn run(filter: &str) -> Result<()> {
    header("persistence, where less is better", "better");
    let set_any_key = format!("-r {KEYS} SET key:__rand_int__ {VALUE}");

    if "SAVE and loading of strings".contains(filter) {
        measure_save_and_load("strings", holding(STRING, KEYS)?)?;
    }
    if "SAVE and loading of mixed types".contains(filter) {
        let original = Server::start(Kind::Native, &[]);
        mixed::fill(&original)?;
        measure_save_and_load("mixed types", copies_of(original)?)?;
    }
    if "full sync".contains(filter) {
        measure_full_sync(&holding(STRING, KEYS)?, &set_any_key)?;
    }

    if "BGSAVE of keys".contains(filter) {
        measure_waits("keys", &holding(STRING, KEYS)?, &set_any_key)?;
    }
    if "BGSAVE of one set".contains(filter) {
        let write = format!("-r {MEMBERS} SMOVE set other mem:__rand_int__");
        measure_waits("one set", &holding("SADD set mem:#", MEMBERS)?, &write)?;
    }

    if "appendfsync always".contains(filter) {
        header("thousand SETs per second with `always`", "better");
        for (pipeline, requests) in [(1, 50_000), (16, 500_000)] {
            let rates = medians(|index| durable_rate(SERVERS[index], pipeline, requests))?;
            row(&format!("pipeline {pipeline}"), rates, f64::max);
        }
    }
    Ok(())
}

/// One of each of the servers, with the items that [`fill`] makes from a template.
pub(super) fn holding(template: &str, items: usize) -> Result<Vec<Server>> {
    let original = Server::start(Kind::Native, &[]);
    fill(&original, template, items);
    copies_of(original)
}

/// One of each of the servers, each of which has loaded the original's data.
fn copies_of(original: Server) -> Result<Vec<Server>> {
    time_save(&original)?;
    let dump = original.dump();
    drop(original);

    let mut servers = Vec::new();
    for kind in SERVERS {
        match Server::with_dump(kind, dump.as_deref(), &[]) {
            Ok(server) => servers.push(server),
            Err(exited) => bail!("{kind:?} did not start: {}", exited.log()),
        }
    }
    Ok(servers)
}

/// Each server loads the file that it has saved itself.
fn measure_save_and_load(data: &str, mut servers: Vec<Server>) -> Result<()> {
    let saving = medians(|index| time_save(&servers[index]))?;
    row(&format!("SAVE of {data}, seconds"), saving, f64::min);

    let loading = medians(|index| time_restart(&mut servers, index))?;
    row(&format!("loading of {data}, seconds"), loading, f64::min);
    Ok(())
}

fn time_save(server: &Server) -> Result<f64> {
    let started = Instant::now();
    let reply = server.connect().run("SAVE");
    ensure!(reply.text() == "OK", "SAVE failed: {}", server.log());
    Ok(started.elapsed().as_secs_f64())
}

/// Replaces a server, and returns the seconds from the start of the new one until it is ready.
fn time_restart(servers: &mut Vec<Server>, index: usize) -> Result<f64> {
    let mut old = servers.remove(index);
    let keys = old.connect().run("DBSIZE");
    old.signal("KILL");
    old.status();

    let started = Instant::now();
    let new = old.succeed(SERVERS[index], &[]);
    let seconds = started.elapsed().as_secs_f64();

    ensure!(new.connect().run("DBSIZE") == keys, "a restart lost keys");
    servers.insert(index, new);
    Ok(seconds)
}

/// A `redis-benchmark` that runs until this is dropped.
struct Writers(Child);

impl Writers {
    fn start(server: &Server, write: &str, pipeline: usize) -> Result<Self> {
        let line = format!(
            "redis-benchmark -q -p {} -c {WRITERS} -P {pipeline} -n {ENDLESS} {write}",
            server.port
        );
        let writers = Self(command(&line).stdout(Stdio::null()).spawn()?);
        sleep(WRITERS_START);
        Ok(writers)
    }
}

impl Drop for Writers {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            self.0.wait().ok();
        }
    }
}

/// What it takes for a new replica to get all the data.
struct FullSync {
    seconds: f64,
    /// The most that the master's memory grew, in percent.
    added_memory: f64,
}

fn measure_full_sync(masters: &[Server], write: &str) -> Result<()> {
    let seconds = medians(|index| Ok(full_sync(&masters[index], SERVERS[index]).seconds))?;
    row("full sync, seconds", seconds, f64::min);

    let added = medians(|index| {
        let _writers = Writers::start(&masters[index], write, 1)?;
        Ok(full_sync(&masters[index], SERVERS[index]).added_memory)
    })?;
    row(
        "memory added to the master by a full sync, percent",
        added,
        f64::min,
    );
    Ok(())
}

fn full_sync(master: &Server, kind: Kind) -> FullSync {
    master
        .connect()
        .run("CONFIG SET repl-diskless-sync-delay 0");
    let replica = Server::start(kind, &[]);
    let mut client = replica.connect();
    let before = proportional_size(master.id());

    let started = Instant::now();
    client.run(&format!("REPLICAOF 127.0.0.1 {}", master.port));

    let mut peak = 0.0;
    let mut polls = 0;
    while client.run("INFO replication").field("master_link_status") != "up" {
        if polls % POLLS_PER_READING == 0 {
            peak = proportional_size(master.id()).max(peak);
        }
        polls += 1;
        sleep(SYNC_POLL_PAUSE);
    }

    FullSync {
        seconds: started.elapsed().as_secs_f64(),
        added_memory: (peak / before - 1.0) * 100.0,
    }
}

/// The kilobytes of a process and its children, with each page that they share counted once.
fn proportional_size(process: u32) -> f64 {
    // A child may exit at any moment, and then has no files and no size.
    let read = |name: &str| fs::read_to_string(format!("/proc/{process}/{name}"));
    let sizes = read("smaps_rollup").unwrap_or_default();
    let children = read(&format!("task/{process}/children")).unwrap_or_default();

    let own = sizes.lines().find_map(|line| line.strip_prefix("Pss:"));
    let own = own.and_then(|size| size.trim_end_matches("kB").trim().parse().ok());

    let children = children.split_whitespace().flat_map(str::parse);
    own.unwrap_or(0.0) + children.map(proportional_size).sum::<f64>()
}

/// Measures the longest that a client waits during a background save under writes.
fn measure_waits(data: &str, servers: &[Server], write: &str) -> Result<()> {
    let mut fork_micros = [f64::MAX; 4];
    let waits = medians(|index| {
        let _writers = Writers::start(&servers[index], write, DEEP)?;
        let mut client = servers[index].connect();
        let worst = worst_wait_during_save(&mut client)?;

        if let Ok(fork) = client.info("latest_fork_usec").parse() {
            fork_micros[index] = fork_micros[index].min(fork);
        }
        Ok(worst.as_secs_f64() * 1e3)
    })?;
    row(
        &format!("worst wait during BGSAVE of {data}, ms"),
        waits,
        f64::min,
    );

    // Only the peers fork.
    let [_, _, redis, valkey] = fork_micros.map(|micros| micros / 1e3);
    println!("| shortest fork with {data}, ms | | | {redis:.1} | {valkey:.1} | | |");
    Ok(())
}

fn worst_wait_during_save(client: &mut Client) -> Result<Duration> {
    let asked = Instant::now();
    client.run("BGSAVE");
    let mut worst = asked.elapsed();

    loop {
        sleep(PROBE_PAUSE);
        let asked = Instant::now();
        let info = client.run("INFO persistence");
        worst = worst.max(asked.elapsed());

        if info.field("rdb_bgsave_in_progress") == "0" {
            ensure!(
                info.field("rdb_last_bgsave_status") == "ok",
                "a background save failed"
            );
            return Ok(worst);
        }
    }
}

/// Thousands of writes for each second of the clock, when each is synced before its reply.
fn durable_rate(kind: Kind, pipeline: usize, requests: usize) -> Result<f64> {
    let server = Server::start(kind, &["--appendonly", "yes", "--appendfsync", "always"]);
    let mut load = command(&format!(
        "redis-benchmark -q -p {} -r {ITEMS} -d {} -P {pipeline} -n {requests} -t SET",
        server.port,
        VALUE.len()
    ));

    let started = Instant::now();
    output(&mut load).context("redis-benchmark failed")?;
    Ok(requests as f64 / started.elapsed().as_secs_f64() / 1e3)
}
