//! The counts that `INFO` reports and `CONFIG RESETSTAT` clears.

use std::collections::{BTreeMap, VecDeque};

use russet_interface::UnixMicros;

use crate::error::Error;
use crate::table::CommandId;

/// How many ticks the rate of commands is averaged over.
const SAMPLES: usize = 16;

pub(crate) struct Stats {
    pub(crate) commands: Vec<CommandStats>,
    /// How many error replies had each code.
    pub(crate) errors: BTreeMap<Vec<u8>, u64>,
    pub(crate) connections: u64,
    pub(crate) bytes_in: u64,
    pub(crate) bytes_out: u64,
    pub(crate) peak_memory: usize,
    /// The count of calls at each of the last few ticks, and when that was.
    samples: VecDeque<(UnixMicros, u64)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct CommandStats {
    pub(crate) calls: u64,
    pub(crate) nanos: u64,
    /// Requests that were refused before the command ran. They are not among the calls.
    pub(crate) rejected: u64,
    /// Calls that ended in an error.
    pub(crate) failed: u64,
}

impl Stats {
    pub(crate) fn new(commands: usize) -> Self {
        Self {
            commands: vec![CommandStats::default(); commands],
            errors: BTreeMap::new(),
            connections: 0,
            bytes_in: 0,
            bytes_out: 0,
            peak_memory: 0,
            samples: VecDeque::new(),
        }
    }

    #[inline]
    pub(crate) fn command(&mut self, id: CommandId) -> &mut CommandStats {
        &mut self.commands[id.index()]
    }

    pub(crate) fn total_calls(&self) -> u64 {
        self.commands.iter().map(|command| command.calls).sum()
    }

    pub(crate) fn sample(&mut self, now: UnixMicros, memory: usize) {
        self.peak_memory = self.peak_memory.max(memory);
        self.samples.truncate(SAMPLES);
        self.samples.push_front((now, self.total_calls()));
    }

    pub(crate) fn calls_per_second(&self) -> u64 {
        self.samples.front().zip(self.samples.back()).map_or(0, |(last, first)| {
            ((last.1 - first.1) * 1_000_000).checked_div(last.0.abs_diff(first.0)).unwrap_or(0)
        })
    }

    pub(crate) fn count_error(&mut self, error: &Error) {
        *self.errors.entry(error.code().to_vec()).or_default() += 1;
    }
}
