//! The counts that `INFO` reports and `CONFIG RESETSTAT` clears.

use std::collections::{BTreeMap, VecDeque};

use russet_interface::UnixMicros;

use crate::error::Error;
use crate::table::CommandId;

/// How many ticks the rate of commands is averaged over.
const SAMPLES: usize = 16;
/// How many codes of errors are told apart. A script can make up any number.
const MAX_ERROR_CODES: usize = 128;

pub(crate) struct Stats {
    pub(crate) commands: Vec<CommandStats>,
    /// How many error replies had each code.
    pub(crate) errors: BTreeMap<Vec<u8>, u64>,
    pub(crate) error_replies: u64,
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
            error_replies: 0,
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
        self.error_replies += 1;
        if self.errors.len() < MAX_ERROR_CODES || self.errors.contains_key(error.code()) {
            *self.errors.entry(error.code().to_vec()).or_default() += 1;
        }
    }

    /// Takes back the count of an error that is about to be counted again.
    pub(crate) fn uncount_error(&mut self, error: &Error) {
        self.error_replies = self.error_replies.saturating_sub(1);
        self.errors
            .get_mut(error.code())
            .into_iter()
            .for_each(|count| *count = count.saturating_sub(1));
    }
}
