//! Builds, tests and benchmarks Russet.

mod bench;
mod build;
mod install;
mod manual;
mod shell;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Parser;
use russet_tests::{Kind, differential};

/// Builds, tests and benchmarks Russet.
#[derive(Parser)]
enum Task {
    /// Builds target/release/russet, and russet-core.wasm and the modules beside it.
    Build,
    /// Builds the module whose crate is in a folder, and puts the component there.
    Module { folder: PathBuf },
    /// Installs what the tests need, builds, and runs every test.
    Test,
    /// Measures both engines beside Redis and Valkey.
    Bench(bench::Options),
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
    if let Task::Module { folder } = &task {
        return build::module(&here.join(folder));
    }
    if !matches!(task, Task::Build) {
        install::peers()?;
    }
    if matches!(task, Task::Test) {
        install::node_clients()?;
        install::services()?;
    }
    build::all()?;
    match task {
        Task::Build | Task::Module { .. } => Ok(()),
        Task::Test => {
            manual::build_modules()?;
            // The tests drive the release binary, so wasmtime need not be compiled a second time.
            shell::run(&mut shell::cargo(
                "test --workspace --exclude russet --exclude russet-sandbox --exclude xtask",
            ))
        }
        Task::Bench(options) => bench::run(&options),
        Task::Differential { seed, commands } => Kind::ENGINES.into_iter().try_for_each(|engine| {
            let differences = differential::run(engine, seed, commands, 10);
            ensure!(differences.is_empty(), "on {engine:?}:\n{}", differences.join("\n"));
            println!("{}: no difference in {commands} commands", engine.name());
            Ok(())
        }),
    }
}
