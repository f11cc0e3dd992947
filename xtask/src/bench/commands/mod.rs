//! `cargo xtask bench commands`: every command that works on data, beside both peers.
//!
//! The figure is requests for each second of a server's CPU time. `workloads/README.md` explains
//! the notation in which the rows are written.

mod applications;
mod chart;
mod connection;
mod expression;
mod measure;
mod notation;
mod peers;
mod replay;
mod report;
mod template;
#[cfg(test)]
mod tests;
mod values;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};

use self::measure::{Setup, Subject};
use self::peers::PeerFigures;
use super::filter::Filter;

const CHART_FILE: &str = "target/commands.svg";

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    filter: Filter,
    /// Take the peers' figures from the file that earlier runs left, and add those that it lacks.
    #[arg(long, value_name = "FILE", require_equals = true, num_args = 0..=1)]
    #[arg(default_missing_value = peers::FILE)]
    pub(super) reuse_peers: Option<PathBuf>,
    /// The milliseconds of one sample. A server's figure is the median of five.
    #[arg(long, default_value_t = 10)]
    millis: u64,
    /// Do not measure again the rows that are close to their target or under it.
    #[arg(long)]
    once: bool,
}

/// The folder that holds the workloads, their Lua scripts and the applications.
fn folder() -> PathBuf {
    russet_tests::root().join("xtask/src/bench/commands")
}

fn subjects() -> Result<Vec<Subject>> {
    let mut subjects = Vec::from_iter(notation::read_all()?.into_iter().map(Subject::Workload));
    subjects.extend(applications::ALL.map(Subject::Application));
    Ok(subjects)
}

pub(super) fn run(options: &Options) -> Result<()> {
    let all = subjects()?;
    let total = all.len();
    let subjects = options.filter.select(all)?;

    let reused = options.reuse_peers.as_deref();
    if let Some(path) = reused {
        println!("The peers' figures are from {}.", path.display());
    }
    let setup = Setup {
        sample_time: Duration::from_millis(options.millis),
        measures_again: !options.once,
        reuses_peers: reused.is_some(),
        peers: PeerFigures::at(reused.unwrap_or(Path::new(peers::FILE))),
    };

    // A row that fails does not end the run, which takes minutes.
    let mut rows = Vec::new();
    let mut failures = Vec::new();
    for (index, subject) in subjects.iter().enumerate() {
        let progress = format!("{}/{} {subject}", index + 1, subjects.len());
        match setup.measure(subject) {
            Ok(row) => {
                eprintln!("{progress}: {}", report::ratio_cell(&row));
                rows.push(row);
            }
            Err(error) => {
                eprintln!("{progress}: {error:#}");
                failures.push(format!("{subject}: {error:#}"));
            }
        }
    }

    report::print(&mut rows);
    if subjects.len() == total {
        std::fs::write(CHART_FILE, chart::draw(&rows))?;
        println!("The chart is in {CHART_FILE}.");
    }

    ensure!(
        failures.is_empty(),
        "these rows could not be measured:\n{}",
        failures.join("\n")
    );
    Ok(())
}
