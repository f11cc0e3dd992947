//! The benchmarks: Russet beside both peers, in one run. `docs/performance.md` gives the method.

mod cache;
mod clock;
mod cluster;
mod commands;
mod filter;
mod grid;
mod load;
mod memory;
mod persistence;
mod pipeline;
mod programs;
mod resharding;
mod saves;
mod scale;
mod shape;
mod speed;
mod table;
mod tails;
mod threads;
mod words;

use anyhow::Result;
use russet_tests::Kind;

use crate::{build, install};

/// The servers that Russet is measured against.
const PEERS: [Kind; 2] = [Kind::Redis8, Kind::Valkey];
/// The engines and then the peers, in the order of a table's columns.
const SERVERS: [Kind; 4] = [Kind::Native, Kind::Wasm, Kind::Redis8, Kind::Valkey];

/// How many distinct keys or members there are.
const ITEMS: usize = 1_000_000;
const VALUE: &str = "abcdefghijklmnopqrstuvwxyz012345";
/// The request that makes a string key, in the form that [`load::fill`] takes.
const STRING: &str = "SET key:# $";

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Options {
    #[command(subcommand)]
    part: Option<Part>,
    /// Measure only the rows whose names contain this.
    #[arg(default_value = "")]
    filter: String,
}

/// The benchmarks that run only when they are named.
#[derive(clap::Subcommand)]
enum Part {
    /// Measures every command that works on data, and some applications, by the server's CPU time.
    Commands(commands::Options),
    /// Measures resident memory over a grid of types, sizes and contents.
    Memory(grid::Options),
    /// Measures the memory and the pauses that the first snapshot of a process costs under writes.
    Saves(saves::Options),
    /// Measures unpipelined requests with I/O threads and TLS, long values, and idle connections.
    Threads(threads::Options),
}

/// Installs the peers and builds Russet, as far as a run needs them.
///
/// An engine that `RUSSET_TEST_NATIVE` or `RUSSET_TEST_WASM` names is taken as it is.
fn prepare(part: Option<&Part>) -> Result<()> {
    let needs_peers = match part {
        Some(Part::Commands(options)) => options.reuse_peers.is_none(),
        Some(Part::Memory(options)) => options.reuse_peers.is_none(),
        Some(Part::Saves(options)) => !options.without_peers,
        Some(Part::Threads(_)) | None => true,
    };
    if needs_peers {
        install::peers()?;
    }

    // The named parts measure only the native engine.
    let engines = match part {
        Some(_) => &[Kind::Native][..],
        None => &Kind::ENGINES,
    };
    if engines.iter().any(|kind| kind.chosen_program().is_none()) {
        build::all()?;
    }
    Ok(())
}

pub(crate) fn run(options: &Options) -> Result<()> {
    prepare(options.part.as_ref())?;

    let processor = std::fs::read_to_string("/proc/cpuinfo")?;
    let model = processor
        .lines()
        .find_map(|line| line.strip_prefix("model name\t: "))
        .unwrap_or("unknown");
    println!("{model}, {} cores", std::thread::available_parallelism()?);

    match &options.part {
        Some(Part::Commands(options)) => commands::run(options),
        Some(Part::Memory(options)) => grid::run(options),
        Some(Part::Saves(options)) => saves::run(options),
        Some(Part::Threads(options)) => threads::run(options),
        None => run_general(&options.filter),
    }
}

fn run_general(filter: &str) -> Result<()> {
    speed::run(filter)?;
    memory::run(filter)?;
    cluster::run(filter)?;
    resharding::run(filter)?;
    cache::run(filter);
    persistence::run(filter)?;
    tails::run(filter)?;
    scale::run(filter)?;
    programs::run(filter)
}
