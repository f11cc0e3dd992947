//! Builds, tests and benchmarks Russet.

mod bench;
mod build;
mod dist;
mod fuzz;
mod install;
mod manual;
mod shell;
mod soak;
mod suite;
mod toolchain;
mod web;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Parser;
use russet_tests::{Kind, differential};

/// The last is a measurement, and too long for every run of the tests.
const SCENARIOS: [&str; 12] = [
    "sentinel",
    "cluster",
    "cluster-migration",
    "cache",
    "sentinel-failover",
    "sentinel-short-timeout",
    "sentinel-lockstep",
    "sentinel-many-masters",
    "sentinel-split-vote",
    "sentinel-names",
    "cluster-failover",
    "scale",
];

/// The tests drive the release binary, so wasmtime need not be compiled a second time.
const TEST_WORKSPACE: &str =
    "test --workspace --exclude russet --exclude russet-sandbox --exclude xtask";

/// The end-to-end tests in which the host's handling of sockets matters.
const SHELL_TESTS: &str = "large_values:: lifecycle:: limits:: messaging:: process:: protocol:: \
    replication::faults:: tls::a_ transcripts::native";

/// Builds, tests and benchmarks Russet.
#[derive(Parser)]
enum Task {
    /// Builds target/release/russet, and russet-core.wasm and the modules beside it.
    Build,
    /// Builds the module whose crate is in a folder, and puts the component there.
    Module { folder: PathBuf },
    /// Installs what the tests need, builds, and runs every test.
    Test,
    /// Writes the tarball, the Debian package, the npm package and the playground to target/dist.
    Dist,
    /// Tries the tarball, the Debian package and `cargo install`, each outside the checkout.
    CheckInstall,
    /// Builds the playground, and serves it on loopback.
    Playground,
    /// Measures both engines beside Redis and Valkey.
    Bench(bench::Options),
    /// Runs a mixed load on a master and a replica, and checks their memory and their data.
    Soak {
        #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(4..))]
        minutes: u16,
    },
    /// Plays a scenario of many servers in one process, for each of some seeds.
    Simulate {
        #[arg(value_parser = SCENARIOS)]
        scenario: String,
        /// The first seed.
        #[arg(long, default_value_t = 1)]
        seed: u64,
        /// How many seeds. A single one is shown in full.
        #[arg(long, default_value_t = 10_000)]
        count: u64,
    },
    /// Fuzzes the parsers.
    Fuzz(fuzz::Options),
    /// Runs the Tcl tests of a checkout of Redis against Russet.
    Suite(suite::Options),
    /// Plays generated commands on Russet and its peers, and prints each difference.
    Differential {
        #[arg(long, default_value_t = 1)]
        seed: u64,
        /// How many commands to compare, on each engine.
        #[arg(long, default_value_t = 1_000_000)]
        commands: usize,
    },
}

fn main() -> Result<()> {
    let task = Task::parse();
    let here = std::env::current_dir()?;
    std::env::set_current_dir(russet_tests::root())?;
    match task {
        Task::Build => build::all(),
        Task::Module { folder } => build::module(&here.join(folder)),
        Task::Test => test(),
        Task::Dist => build_archives().and_then(|()| web::build()),
        Task::CheckInstall => build_archives()
            .and_then(|()| dist::check_archives())
            .and_then(|()| dist::check_cargo_install()),
        Task::Playground => build::components().and_then(|()| web::serve()),
        Task::Bench(options) => bench::run(&options),
        Task::Soak { minutes } => build::all().and_then(|()| soak::run(minutes.into())),
        Task::Simulate {
            scenario,
            seed,
            count,
        } => simulate(&scenario, seed, count),
        Task::Fuzz(options) => fuzz::run_targets(&options),
        Task::Suite(options) => suite::run(&options, &here),
        Task::Differential { seed, commands } => compare(seed, commands),
    }
}

fn build_archives() -> Result<()> {
    build::all().and_then(|()| dist::build())
}

fn build_beside_peers() -> Result<()> {
    install::peers().and_then(|()| build::all())
}

fn test() -> Result<()> {
    build_beside_peers()?;
    install::services()?;
    install::chromium()?;
    web::build()?;
    dist::build()?;
    dist::check_archives()?;
    manual::build_modules()?;
    for &scenario in &SCENARIOS[..SCENARIOS.len() - 1] {
        // Each seed of the cache's scenario moves megabytes.
        let seeds = if scenario == "cache" { 100 } else { 300 };
        simulate(scenario, 1, seeds)?;
    }
    shell::run(&mut shell::cargo(TEST_WORKSPACE))?;
    test_with_io_threads()?;
    // Tested alone, this crate reuses the dependencies that it was built with.
    shell::run(&mut shell::cargo("test --package xtask"))?;
    shell::run(&mut shell::command("npm test"))
}

/// Runs some end-to-end tests again, on servers that have I/O threads.
fn test_with_io_threads() -> Result<()> {
    let mut tests = shell::cargo(&format!("{TEST_WORKSPACE} --test e2e -- {SHELL_TESTS}"));
    shell::run(tests.env("RUSSET_TEST_IO_THREADS", "4"))
}

fn compare(seed: u64, commands: usize) -> Result<()> {
    install::peers()?;
    if Kind::ENGINES
        .iter()
        .any(|kind| kind.chosen_program().is_none())
    {
        build::all()?;
    }

    Kind::ENGINES.into_iter().try_for_each(|engine| {
        let differences = differential::run(engine, seed, commands, 10);
        ensure!(
            differences.is_empty(),
            "on {engine:?}:\n{}",
            differences.join("\n")
        );
        println!("{}: no difference in {commands} commands", engine.name());
        Ok(())
    })
}

fn simulate(scenario: &str, seed: u64, count: u64) -> Result<()> {
    shell::run(&mut shell::cargo(&format!(
        "run --profile simulation --package russet-simulator {scenario} {seed} {count}"
    )))
}
