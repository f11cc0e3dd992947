//! The benchmarks: Russet beside both peers, in one run. `docs/performance.md` gives the method.

mod cache;
mod chart;
mod cluster;
mod commands;
mod filter;
mod grid;
mod memory;
mod persistence;
mod pipeline;
mod programs;
mod saves;
mod scale;
mod shape;
mod speed;
mod tails;
mod words;

use anyhow::Result;
use russet_tests::{Kind, Server, request};

use crate::{build, install};

/// The servers that Russet is measured against.
const PEERS: [Kind; 2] = [Kind::Redis8, Kind::Valkey];
/// The engines and then the peers, in the order of a table's columns.
const SERVERS: [Kind; 4] = [Kind::Native, Kind::Wasm, Kind::Redis8, Kind::Valkey];

/// How many distinct keys or members there are.
const ITEMS: usize = 1_000_000;
const VALUE: &str = "abcdefghijklmnopqrstuvwxyz012345";
/// The request that makes a string key, in the form that [`fill`] takes.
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
}

/// Installs the peers and builds Russet, as far as a run needs them.
fn prepare(part: Option<&Part>) -> Result<()> {
    let needs_peers = match part {
        Some(Part::Commands(options)) => options.reuse_peers.is_none(),
        Some(Part::Memory(options)) => options.reuse_peers.is_none(),
        Some(Part::Saves(options)) => !options.without_peers,
        None => true,
    };
    if needs_peers {
        install::peers()?;
    }

    // The named parts measure only the native engine.
    if part.is_none() || Kind::Native.chosen_program().is_none() {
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
        None => run_general(&options.filter),
    }
}

fn run_general(filter: &str) -> Result<()> {
    speed::run(filter)?;
    memory::run(filter)?;
    cluster::run(filter)?;
    cache::run(filter);
    persistence::run(filter)?;
    tails::run(filter)?;
    scale::run(filter)?;
    programs::run(filter)
}

fn header(unit: &str, best: &str) {
    println!(
        "\n| {unit} | native | wasm | Redis | Valkey | native ÷ {best} peer | wasm ÷ {best} peer |"
    );
    println!("| --- |{}", " ---: |".repeat(6));
}

/// Prints a figure for each server, and each engine's over that of the peer which `best` chooses.
fn row(name: &str, figures: [f64; 4], best: fn(f64, f64) -> f64) -> [f64; 2] {
    let ratios = [0, 1].map(|engine| figures[engine] / best(figures[2], figures[3]));
    let cell = |figure: f64| {
        format!(
            "{figure:.*}",
            [0, 1, 2][usize::from(figure < 30.0) + usize::from(figure < 10.0)]
        )
    };
    println!(
        "| {name} | {} | {:.2} | {:.2} |",
        figures.map(cell).join(" | "),
        ratios[0],
        ratios[1]
    );
    ratios
}

/// Each server's median of three figures. They take turns, so that a noisy moment favours none.
fn medians<const N: usize>(mut measure: impl FnMut(usize) -> Result<f64>) -> Result<[f64; N]> {
    let mut figures = [[0.0; 3]; N];
    for round in 0..3 {
        for (server, figures) in figures.iter_mut().enumerate() {
            figures[round] = measure(server)?;
        }
    }
    Ok(figures.map(|mut figures| {
        figures.sort_by(f64::total_cmp);
        figures[1]
    }))
}

/// Sends a request for each of some items. In `template`, `#` is twelve digits and `$` a value.
fn fill(server: &Server, template: &str, items: usize) {
    let template = template.replace('#', "############").replace('$', VALUE);
    let template =
        String::from_utf8_lossy(&request(&Vec::from_iter(template.split(' ')))).into_owned();
    let (pieces, mut client) = (
        Vec::from_iter(template.split("############")),
        server.connect(),
    );
    client.send(b"CLIENT REPLY OFF\r\n");
    for start in (0..items).step_by(200) {
        let batch = (start..items.min(start + 200)).map(|item| pieces.join(&format!("{item:012}")));
        client.send(String::from_iter(batch).as_bytes());
    }
    client.run("CLIENT REPLY ON");
    assert_eq!(client.info("total_error_replies"), "0");
}
