//! Plays a scenario for a range of seeds, on every core. A single seed is shown in full.

use std::cell::Cell;
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use russet_simulator::failover::{self, Recovery};
use russet_simulator::{Verdict, World, atomic_migration, cache, cluster, sentinel};

#[derive(Clone, Copy)]
enum Scenario {
    /// Every seed must pass.
    Plain(fn(&mut World) -> Verdict),
    /// Every seed must pass, and 99 in 100 must recover promptly.
    Timed(fn(&mut World) -> Result<Recovery, String>),
}

use Scenario::{Plain, Timed};

#[rustfmt::skip]
const SCENARIOS: &[(&str, Scenario)] = &[
    ("sentinel", Plain(sentinel::run)),
    ("cluster", Plain(cluster::run)),
    ("cluster-migration", Plain(atomic_migration::run)),
    ("cache", Plain(cache::run)),
    ("sentinel-failover", Timed(failover::sentinel::with_defaults)),
    ("sentinel-short-timeout", Timed(failover::sentinel::with_short_timeout)),
    ("sentinel-lockstep", Timed(failover::sentinel::in_lockstep)),
    ("sentinel-many-masters", Timed(failover::sentinel::with_many_masters)),
    ("sentinel-split-vote", Plain(failover::sentinel::with_split_vote)),
    ("sentinel-names", Plain(failover::names::run)),
    ("cluster-failover", Timed(failover::cluster::with_defaults)),
    ("scale", Plain(cluster::measure)),
];

thread_local! {
    static SEED: Cell<u64> = const { Cell::new(0) };
}

/// Prints how long the failovers took, and returns whether enough of them were prompt.
fn judge_recoveries(mut recoveries: Vec<(u64, Recovery)>) -> bool {
    recoveries.sort_by_key(|(seed, recovery)| (recovery.delay, *seed));
    let Some((slowest_seed, slowest)) = recoveries.last() else {
        return true;
    };

    let count = recoveries.len();
    let percentile = |percent: usize| recoveries[count * percent / 100].1.delay;
    let prompt = recoveries.iter().filter(|(_, it)| it.is_prompt()).count();
    let split = recoveries.iter().filter(|(_, it)| it.was_split).count();
    println!("  {prompt} of {count} failovers were prompt, and {split} had a split vote");
    println!(
        "  ms beyond the detection time: median {}, 99th percentile {}, most {} (seed {slowest_seed})",
        percentile(50),
        percentile(99),
        slowest.delay,
    );
    prompt * 100 >= count * 99
}

fn main() -> ExitCode {
    let words = Vec::from_iter(std::env::args().skip(1));
    let numbers = Vec::from_iter(words.iter().flat_map(|word| word.parse::<u64>()));
    let scenario = SCENARIOS
        .iter()
        .find(|(name, _)| words.first().is_some_and(|it| it == name));
    let (Some(&(name, scenario)), &[first, count]) = (scenario, &numbers[..]) else {
        eprintln!("usage: simulate SCENARIO FIRST-SEED COUNT");
        return ExitCode::FAILURE;
    };
    let complain = move |cause: &dyn std::fmt::Display| {
        eprintln!(
            "{cause}\n  to replay it: cargo xtask simulate {name} --seed {} --count 1",
            SEED.get()
        )
    };
    std::panic::set_hook(Box::new(move |panic| complain(panic)));

    let next = AtomicU64::new(first);
    let failures = AtomicU64::new(0);
    let recoveries = Mutex::new(Vec::new());
    let work = || {
        while let Some(seed) =
            Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&it| it < first + count)
        {
            SEED.set(seed);
            let mut world = World::new(seed);
            world.is_verbose = count == 1 && name != "scale";
            let verdict = match scenario {
                Plain(play) => play(&mut world),
                Timed(play) => play(&mut world).map(|recovery| {
                    recoveries.lock().unwrap().push((seed, recovery));
                }),
            };
            if let Err(cause) = verdict {
                complain(&cause);
                failures.fetch_add(1, Ordering::Relaxed);
            }
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));

    let failures = failures.into_inner();
    println!("{name}: {} of {count} seeds passed", count - failures);
    let is_prompt = judge_recoveries(recoveries.into_inner().unwrap());
    if failures == 0 && is_prompt {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
