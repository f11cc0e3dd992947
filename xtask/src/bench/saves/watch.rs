//! Watching the memory and the pauses of a server while it is written to, with or without a save.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, ScopedJoinHandle, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use russet_tests::{Client, Server, Value};

use super::cases::Case;
use super::replica;
use crate::bench::memory::anonymous_bytes;
use crate::bench::pipeline::Pipeline;

const WRITES_PER_BATCH: usize = 64;
const MEMORY_INTERVAL: Duration = Duration::from_millis(5);
const PROBE_INTERVAL: Duration = Duration::from_micros(500);

/// What a server does beside taking writes.
#[derive(Clone, Copy)]
pub(super) enum Activity {
    /// A `BGSAVE`, under as many writes as one pipelining client can send.
    Save,
    /// A full sync of a slow replica, under so many writes a second.
    Sync { rate: u32 },
    /// Nothing, for so many batches of writes.
    Nothing { batches: usize },
}

pub(super) struct Observation {
    /// The resident bytes before the first write.
    pub(super) before: f64,
    /// The most bytes that were added to those.
    pub(super) added: f64,
    pub(super) batches: usize,
    pub(super) probe: Probe,
}

/// What a client saw that kept asking.
#[derive(Default)]
pub(super) struct Probe {
    pub(super) longest_wait: Duration,
    /// The most CPU time that the server's main thread used during one wait. Unlike the wait, it
    /// leaves out the time for which the machine ran something else. But it spans many turns if it
    /// was the client that had to wait for a core.
    pub(super) longest_work: Duration,
    /// The longest turn by the server's own clock, which runs on while the server waits for a core.
    pub(super) longest_turn: Duration,
    /// The most bytes of the replication stream that were held for the replica.
    pub(super) replication_bytes: f64,
}

/// Raises a flag when it is dropped, so that an error or a panic also stops the other threads.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

pub(super) fn observe(server: &Server, case: Case, activity: Activity) -> Result<Observation> {
    let before = anonymous_bytes(server);
    let is_over = AtomicBool::new(false);

    thread::scope(|scope| {
        let stop = Stop(&is_over);
        let peak = scope.spawn(|| peak_bytes(server, &is_over));
        let writer = scope.spawn(|| write(server, case, activity, &is_over));

        let mut probe = Probe::default();
        let mut client = server.connect();
        client.run("CONFIG RESETSTAT");
        match activity {
            Activity::Save => probe.follow_save(server, &mut client)?,
            Activity::Sync { .. } => {
                let replica = scope.spawn(|| replica::full_sync(server.port));
                while !replica.is_finished() {
                    let info = probe.ask(server, &mut client, "INFO memory")?;
                    let held = info.field("mem_total_replication_buffers").parse();
                    let held = held.context("INFO has no mem_total_replication_buffers")?;
                    probe.replication_bytes = probe.replication_bytes.max(held);
                }
                join(replica)?;
            }
            Activity::Nothing { .. } => {
                while !writer.is_finished() {
                    probe.ask(server, &mut client, "INFO persistence")?;
                }
            }
        }
        let micros = client.run("INFO debug").field("eventloop_duration_max");
        let micros = micros.parse().context("INFO has no longest turn")?;
        probe.longest_turn = Duration::from_micros(micros);
        drop(stop);

        Ok(Observation {
            before,
            added: join(peak) - before,
            batches: join(writer)?,
            probe,
        })
    })
}

fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Probe {
    fn follow_save(&mut self, server: &Server, client: &mut Client) -> Result<()> {
        let reply = self.ask(server, client, "BGSAVE")?.text();
        ensure!(reply == "Background saving started", "BGSAVE: {reply}");

        loop {
            let info = self.ask(server, client, "INFO persistence")?;
            if info.field("rdb_bgsave_in_progress") == "0" {
                let status = info.field("rdb_last_bgsave_status");
                ensure!(status == "ok", "the save failed: {}", server.log());
                return Ok(());
            }
        }
    }

    fn ask(&mut self, server: &Server, client: &mut Client, request: &str) -> Result<Value> {
        sleep(PROBE_INTERVAL);

        let worked = main_thread_time(server)?;
        let asked = Instant::now();
        let reply = client.run(request);
        let wait = asked.elapsed();

        // The kernel's count lags by up to a tick, and no work can outlast the wait.
        let work = wait.min(main_thread_time(server)? - worked);
        self.longest_wait = self.longest_wait.max(wait);
        self.longest_work = self.longest_work.max(work);
        Ok(reply)
    }
}

fn main_thread_time(server: &Server) -> Result<Duration> {
    let statistics = fs::read_to_string(format!("/proc/{}/schedstat", server.id()))?;
    let nanos = statistics.split(' ').next().unwrap_or_default();
    Ok(Duration::from_nanos(nanos.parse()?))
}

/// Sends the case's writes, which are the same each time, and returns how many batches it sent.
fn write(server: &Server, case: Case, activity: Activity, is_over: &AtomicBool) -> Result<usize> {
    let mut pipeline = Pipeline::connect(std::slice::from_ref(server))?;
    let mut random = Rng::with_seed(0);
    let started = Instant::now();

    let mut sent = 0;
    while !is_over.load(Ordering::Relaxed) {
        match activity {
            Activity::Nothing { batches } if sent == batches => break,
            Activity::Nothing { .. } | Activity::Save => {}
            Activity::Sync { rate } => {
                let due = Duration::from_secs((sent * WRITES_PER_BATCH) as u64) / rate;
                sleep(due.saturating_sub(started.elapsed()));
            }
        }

        for _ in 0..WRITES_PER_BATCH {
            case.write(&mut pipeline.batch, &mut random);
        }
        pipeline.send()?;
        sent += 1;
    }
    Ok(sent)
}

fn peak_bytes(server: &Server, is_over: &AtomicBool) -> f64 {
    let mut peak: f64 = 0.0;
    loop {
        let is_last = is_over.load(Ordering::Relaxed);
        peak = peak.max(anonymous_bytes(server) + forked_bytes(server.id()));
        if is_last {
            return peak;
        }
        sleep(MEMORY_INTERVAL);
    }
}

/// The memory that the children of a process do not share with it. A child may exit at any moment.
fn forked_bytes(process: u32) -> f64 {
    let children = fs::read_to_string(format!("/proc/{process}/task/{process}/children"));
    let private_kilobytes = |child: &str| {
        let sizes = fs::read_to_string(format!("/proc/{child}/smaps_rollup")).ok()?;
        let (_, rest) = sizes.split_once("Private_Dirty:")?;
        rest.split_whitespace().next()?.parse::<f64>().ok()
    };

    let children = children.unwrap_or_default();
    let sizes = children.split_whitespace().filter_map(private_kilobytes);
    sizes.sum::<f64>() * 1024.0
}
