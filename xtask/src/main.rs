//! Builds, tests and benchmarks Russet.

mod bench;
mod build;
mod install;
mod shell;

use anyhow::Result;
use clap::Parser;

/// Builds, tests and benchmarks Russet.
#[derive(Parser)]
enum Task {
    /// Builds target/release/russet, and russet-core.wasm beside it.
    Build,
    /// Installs what the tests need, builds, and runs every test.
    Test,
    /// Measures both engines beside Redis and Valkey.
    Bench(bench::Options),
}

fn main() -> Result<()> {
    let task = Task::parse();
    std::env::set_current_dir(russet_tests::root())?;
    if !matches!(task, Task::Build) {
        install::peers()?;
    }
    build::all()?;
    match task {
        Task::Build => Ok(()),
        // The tests drive the release binary, so wasmtime need not be compiled a second time.
        Task::Test => shell::run(&mut shell::cargo(
            "test --workspace --exclude russet --exclude russet-sandbox --exclude xtask",
        )),
        Task::Bench(options) => bench::run(&options),
    }
}
