//! `cargo xtask bench saves`: what the first snapshot of a fresh process costs under writes.

mod cases;
mod replica;
mod watch;

use std::fmt::{self, Display};
use std::num::NonZero;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use russet_tests::{Kind, Server};

use self::cases::Case;
use self::watch::{Activity, Observation, observe};
use super::filter::Filter;
use super::memory::disable_huge_pages;
use super::pipeline::Pipeline;

/// The idle time after a load, in which a server finishes growing its tables.
const SETTLING: Duration = Duration::from_secs(1);
const MEGABYTE: f64 = (1 << 20) as f64;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    filter: Filter,
    /// Measure only Russet.
    #[arg(long)]
    pub(super) without_peers: bool,
    /// The writes in each second while a replica syncs.
    #[arg(long, default_value = "10000")]
    rate: NonZero<u32>,
}

/// Where a snapshot goes.
#[derive(Clone, Copy, PartialEq)]
enum Destination {
    Disk,
    Replica,
}

#[derive(Clone, Copy)]
struct Cell {
    case: Case,
    destination: Destination,
}

impl Display for Cell {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        match self.destination {
            Destination::Disk => write!(output, "{} disk", self.case),
            Destination::Replica => write!(output, "{} replica", self.case),
        }
    }
}

struct Row {
    cell: Cell,
    saving: Observation,
    /// Another Russet, which had the same data and the same writes, and did not save.
    control: Observation,
    peers: Vec<Observation>,
}

pub(super) fn run(options: &Options) -> Result<()> {
    let mut cells = Vec::new();
    for destination in [Destination::Disk, Destination::Replica] {
        let cases = cases::all().into_iter();
        cells.extend(cases.map(|case| Cell { case, destination }));
    }
    let cells = options.filter.select(cells)?;
    disable_huge_pages()?;

    println!(
        "\n| first snapshot | MB before | added, % | added without a save, % \
         | replication stream, % | the snapshot's own, % | longest turn, ms \
         | longest turn without a save, ms | longest turn by its own clock, ms \
         | longest wait, ms \
         | Redis adds, % | Valkey adds, % | Redis's longest wait, ms | Valkey's longest wait, ms |"
    );
    println!("| --- |{}", " ---: |".repeat(13));

    let mut rows = Vec::new();
    for cell in cells {
        let row = measure(cell, options).with_context(|| format!("in the cell `{cell}`"))?;
        row.print();
        rows.push(row);
    }

    let by_share = |one: &&Row, other: &&Row| one.own_share().total_cmp(&other.own_share());
    if let Some(row) = rows.iter().max_by(by_share) {
        let share = row.own_share();
        println!(
            "\nThe most that a snapshot adds is {share:.1}%, for `{}`.",
            row.cell
        );
    }
    if let Some(row) = rows.iter().max_by_key(|row| row.saving.probe.longest_work) {
        let turn = millis(row.saving.probe.longest_work);
        println!("The longest turn is {turn:.1} ms, for `{}`.", row.cell);
    }
    Ok(())
}

fn measure(cell: Cell, options: &Options) -> Result<Row> {
    let mut kinds = vec![Kind::Native, Kind::Native];
    if cell.destination == Destination::Disk && !options.without_peers {
        kinds.extend(super::PEERS);
    }
    let start = |kind| Server::start(kind, &["--repl-diskless-sync-delay", "0"]);
    let servers = Vec::from_iter(kinds.into_iter().map(start));

    let mut pipeline = Pipeline::connect(&servers)?;
    cell.case.load(&mut pipeline)?;
    pipeline.finish()?;
    sleep(SETTLING);

    let activity = match cell.destination {
        Destination::Disk => Activity::Save,
        Destination::Replica => Activity::Sync {
            rate: options.rate.get(),
        },
    };
    let saving = observe(&servers[0], cell.case, activity)?;
    let batches = saving.batches;
    let control = observe(&servers[1], cell.case, Activity::Nothing { batches })?;
    let peers = servers[2..]
        .iter()
        .map(|it| observe(it, cell.case, activity));

    Ok(Row {
        cell,
        saving,
        control,
        peers: peers.collect::<Result<_>>()?,
    })
}

impl Row {
    fn percent(&self, bytes: f64) -> f64 {
        bytes / self.saving.before * 100.0
    }

    /// What was added, less what the writes add alone and what any master holds for its replica.
    fn own_share(&self) -> f64 {
        let unrelated = self.control.added.max(0.0) + self.saving.probe.replication_bytes;
        self.percent(self.saving.added - unrelated)
    }

    fn print(&self) {
        let own = [
            self.saving.before / MEGABYTE,
            self.percent(self.saving.added),
            self.percent(self.control.added),
            self.percent(self.saving.probe.replication_bytes),
            self.own_share(),
            millis(self.saving.probe.longest_work),
            millis(self.control.probe.longest_work),
            millis(self.saving.probe.longest_turn),
            millis(self.saving.probe.longest_wait),
        ];
        let mut columns = Vec::from(own.map(|figure| format!("{figure:.1}")));

        for peer in &self.peers {
            columns.push(format!("{:.1}", peer.added / peer.before * 100.0));
        }
        for peer in &self.peers {
            columns.push(format!("{:.1}", millis(peer.probe.longest_wait)));
        }
        columns.resize(own.len() + 2 * super::PEERS.len(), String::new());

        println!("| {} | {} |", self.cell, columns.join(" | "));
    }
}

fn millis(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}
