//! Measuring one row: the servers take turns, and each one's figure is the median of its samples.

use std::fmt::{self, Display};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use russet_tests::Kind;

use super::applications::{self, Application};
use super::notation::Workload;
use super::peers::{PeerFigure, PeerFigures};
use super::replay::Replay;
use crate::bench::PEERS;

const SAMPLES: usize = 5;
/// The ratio to the better peer that a command should reach.
pub(super) const COMMAND_TARGET: f64 = 1.0;
/// The ratio to the better peer that a script or an application should reach.
pub(super) const PROGRAM_TARGET: f64 = 1.3;
/// A row is measured again unless it is so many times its target.
const CLEAR_MARGIN: f64 = 1.15;
/// The samples of a second measurement are so many times as long.
const LONGER: u32 = 4;
/// The share by which counts of values may differ, since some commands choose at random.
const TOLERANCE: f64 = 0.25;

/// What a row measures.
pub(super) enum Subject {
    Workload(Workload),
    Application(Application),
}

/// A server that is ready to do a row's work.
pub(super) trait Load {
    fn outline(&self) -> Outline;

    /// Works for about so long, and returns the requests for each second of the server's CPU time.
    fn sample(&mut self, duration: Duration) -> Result<f64>;
}

/// What shows whether two measurements are of the same work.
#[derive(Clone, Copy, Default)]
pub(super) struct Outline {
    /// A hash of the requests.
    pub(super) fingerprint: u64,
    /// How many values the replies of one round hold.
    pub(super) values: u64,
}

pub(super) struct Row {
    pub(super) family: String,
    pub(super) name: String,
    pub(super) target: f64,
    pub(super) russet: f64,
    /// The peers that have the row's commands.
    pub(super) peers: Vec<PeerFigure>,
}

/// What all the rows of a run have in common.
pub(super) struct Setup {
    pub(super) sample_time: Duration,
    pub(super) measures_again: bool,
    pub(super) reuses_peers: bool,
    pub(super) peers: PeerFigures,
}

struct Contender {
    kind: Kind,
    load: Box<dyn Load>,
}

impl Subject {
    fn family(&self) -> &str {
        match self {
            Self::Workload(workload) => &workload.family,
            Self::Application(_) => applications::FAMILY,
        }
    }

    fn target(&self) -> f64 {
        match self.family() {
            "scripts" | applications::FAMILY => PROGRAM_TARGET,
            _ => COMMAND_TARGET,
        }
    }

    fn start(&self, kind: Kind) -> Result<Contender> {
        let load = match self {
            Self::Workload(workload) => Box::new(Replay::start(workload, kind)?),
            Self::Application(application) => application.start(kind)?,
        };
        Ok(Contender { kind, load })
    }

    /// Starts the peers that have the commands.
    fn start_peers(&self) -> Result<Vec<Contender>> {
        let kinds = match self {
            Self::Workload(workload) => workload.peers.as_slice(),
            Self::Application(_) => &PEERS,
        };

        let mut peers = Vec::new();
        for &kind in kinds {
            match self.start(kind) {
                Ok(peer) => peers.push(peer),
                Err(error) if format!("{error:#}").contains("ERR unknown command") => {}
                Err(error) => return Err(error.context(kind.name())),
            }
        }
        Ok(peers)
    }
}

impl Display for Subject {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        let title = match self {
            Self::Workload(workload) => &workload.title,
            Self::Application(application) => application.title(),
        };
        write!(output, "{} {title}", self.family())
    }
}

impl Row {
    /// Russet's figure over the better peer's, if any peer has the commands.
    pub(super) fn ratio(&self) -> Option<f64> {
        let best = self.peers.iter().map(|peer| peer.rate).reduce(f64::max)?;
        Some(self.russet / best)
    }

    pub(super) fn is_under(&self, limit: f64) -> bool {
        self.ratio().is_some_and(|ratio| ratio < limit)
    }

    /// Measures the contenders, and replaces any earlier figures of theirs.
    fn measure(&mut self, contenders: &mut [Contender], sample_time: Duration) -> Result<()> {
        let mut samples = vec![Vec::new(); contenders.len()];
        for _ in 0..SAMPLES {
            for (contender, samples) in contenders.iter_mut().zip(&mut samples) {
                let sample = contender.load.sample(sample_time);
                samples.push(sample.context(contender.kind.name())?);
            }
        }

        for (contender, mut samples) in contenders.iter().zip(samples) {
            samples.sort_by(f64::total_cmp);
            let rate = samples[SAMPLES / 2];
            if contender.kind == Kind::Native {
                self.russet = rate;
                continue;
            }

            self.peers.retain(|peer| peer.kind != contender.kind);
            self.peers.push(PeerFigure {
                kind: contender.kind,
                rate,
                values: contender.load.outline().values,
            });
        }
        Ok(())
    }
}

impl Setup {
    pub(super) fn measure(&self, subject: &Subject) -> Result<Row> {
        let name = subject.to_string();
        let russet = subject.start(Kind::Native).context("Russet")?;
        let outline = russet.load.outline();

        let mut kept = None;
        if self.reuses_peers {
            kept = self.peers.get(&name, outline.fingerprint)?;
        }
        let measures_peers = kept.is_none();
        let mut contenders = vec![russet];
        if measures_peers {
            contenders.extend(subject.start_peers()?);
        }

        let mut row = Row {
            family: subject.family().into(),
            name,
            target: subject.target(),
            russet: 0.0,
            peers: kept.unwrap_or_default(),
        };
        row.measure(&mut contenders, self.sample_time)?;
        for peer in &row.peers {
            ensure!(
                are_alike(outline.values, peer.values),
                "Russet's replies hold {} values, and those of {} hold {}",
                outline.values,
                peer.kind.name(),
                peer.values
            );
        }

        if self.measures_again && row.is_under(row.target * CLEAR_MARGIN) {
            row.measure(&mut contenders, self.sample_time * LONGER)?;
        }
        if measures_peers {
            self.peers.keep(&row, outline.fingerprint)?;
        }
        Ok(row)
    }
}

/// Whether two counts of the values in replies can be of the same work.
pub(super) fn are_alike(one: u64, other: u64) -> bool {
    one.abs_diff(other) as f64 <= TOLERANCE * one.max(other) as f64
}
