//! The counters that `INFO` reports and `CONFIG RESETSTAT` clears.

use std::collections::VecDeque;

use litemap::LiteMap;
use russet_command::CommandId;
use russet_db::error::Error;
use russet_interface::UnixMicros;
use russet_replication::SyncStats;

use super::histogram::Histogram;

/// How many ticks a rate is averaged over.
const RATE_TICKS: usize = 16;
/// How many error codes are counted apart. A script can make up any number of codes.
const MAX_ERROR_CODES: usize = 128;

#[derive(Default)]
pub(crate) struct Stats {
    /// The counters of each command, by its id.
    pub(crate) commands: Vec<CommandStats>,
    /// How many error replies had each code.
    pub(crate) errors: LiteMap<Vec<u8>, u64>,
    pub(crate) error_replies: u64,
    /// How many connections were accepted.
    pub(crate) connections: u64,
    /// How many connections were refused for `maxclients` or `protected-mode`.
    pub(crate) rejected_connections: u64,
    /// How many clients were closed for `client-query-buffer-limit`.
    pub(crate) input_overflows: u64,
    /// How many clients were closed for `client-output-buffer-limit`.
    pub(crate) output_overflows: u64,
    /// How many clients were closed for `maxmemory-clients`.
    pub(crate) evicted_clients: u64,
    /// How many times ACL denied a request, for each [`Reason`](russet_acl::Reason).
    pub(crate) denied: [u64; 6],
    /// How many pieces of input the host has given.
    pub(crate) reads: u64,
    /// How many times the host was told to send to a client.
    pub(crate) writes: u64,
    /// The part of those reads and writes that each I/O thread has had, from thread 1 on.
    pub(crate) io_threads: Vec<ThreadStats>,
    pub(crate) bytes_in: u64,
    pub(crate) bytes_out: u64,
    pub(crate) peak_memory: u64,
    pub(crate) peak_memory_at: UnixMicros,
    pub(crate) turns: TurnStats,
    /// The totals at each of the last few ticks, the newest first.
    samples: VecDeque<Totals>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct ThreadStats {
    pub(crate) reads: u64,
    pub(crate) writes: u64,
}

#[derive(Clone, Default)]
pub(crate) struct CommandStats {
    pub(crate) calls: u64,
    /// The time that all the calls took.
    pub(crate) nanos: u64,
    /// How many requests were refused before the command ran. They are not among the calls.
    pub(crate) rejected: u64,
    /// How many calls ended in an error.
    pub(crate) failed: u64,
    /// The nanoseconds of each call that was made with `latency-tracking` on.
    pub(crate) times: Histogram,
}

/// The engine's share of the turns of its host's event loop.
#[derive(Default)]
pub(crate) struct TurnStats {
    pub(crate) count: u64,
    /// The time that all turns took.
    pub(crate) nanos: u64,
    /// The nanoseconds of the longest turn.
    pub(crate) longest: u64,
    /// The time that went to work which no command asked for.
    pub(crate) cron_nanos: u64,
    /// The time that went to writing the append-only file.
    pub(crate) aof_nanos: u64,
    /// How many requests the present turn has run.
    pub(crate) requests: u64,
    /// The most requests that any turn has run.
    pub(crate) most_requests: u64,
}

impl TurnStats {
    /// Counts a turn that has just ended.
    pub(crate) fn end(&mut self, nanos: u64) {
        self.count += 1;
        self.nanos += nanos;
        self.longest = self.longest.max(nanos);

        self.most_requests = self.most_requests.max(self.requests);
        self.requests = 0;
    }
}

/// The counters of which `INFO` gives rates, as they stood at one tick.
#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub(crate) time: UnixMicros,
    pub(crate) calls: u64,
    pub(crate) bytes_in: u64,
    pub(crate) bytes_out: u64,
    pub(crate) replication_bytes_in: u64,
    pub(crate) replication_bytes_out: u64,
    pub(crate) turns: u64,
    pub(crate) turn_nanos: u64,
}

impl Stats {
    pub(crate) fn new(command_count: usize) -> Self {
        Self {
            commands: vec![CommandStats::default(); command_count],
            ..Self::default()
        }
    }

    #[inline]
    pub(crate) fn command(&mut self, id: CommandId) -> &mut CommandStats {
        &mut self.commands[id.index()]
    }

    pub(crate) fn total_calls(&self) -> u64 {
        self.commands.iter().map(|command| command.calls).sum()
    }

    /// The counters of the thread of a number, unless that is the engine's own.
    #[inline]
    pub(crate) fn io_thread(&mut self, number: u32) -> Option<&mut ThreadStats> {
        let index = number.checked_sub(1)? as usize;
        if self.io_threads.len() <= index {
            self.io_threads.resize(index + 1, ThreadStats::default());
        }
        Some(&mut self.io_threads[index])
    }

    /// The sum of the counters of all I/O threads.
    pub(crate) fn threaded(&self) -> ThreadStats {
        ThreadStats {
            reads: self.io_threads.iter().map(|thread| thread.reads).sum(),
            writes: self.io_threads.iter().map(|thread| thread.writes).sum(),
        }
    }

    /// Notes the totals at a tick, and the memory in use.
    pub(crate) fn sample(&mut self, time: UnixMicros, used_memory: u64, replication: &SyncStats) {
        if used_memory > self.peak_memory {
            self.peak_memory = used_memory;
            self.peak_memory_at = time;
        }

        let totals = Totals {
            time,
            calls: self.total_calls(),
            bytes_in: self.bytes_in,
            bytes_out: self.bytes_out,
            replication_bytes_in: replication.input_bytes,
            replication_bytes_out: replication.output_bytes,
            turns: self.turns.count,
            turn_nanos: self.turns.nanos,
        };
        self.samples.truncate(RATE_TICKS);
        self.samples.push_front(totals);
    }

    /// How much the counter `of` has lately grown for each unit of the counter `per`.
    pub(crate) fn rate(&self, of: fn(&Totals) -> u64, per: fn(&Totals) -> u64) -> f64 {
        self.growth(of) as f64 / self.growth(per).max(1) as f64
    }

    /// How much a counter differs between the oldest sample and the newest.
    fn growth(&self, counter: fn(&Totals) -> u64) -> u64 {
        match (self.samples.front(), self.samples.back()) {
            // The difference is absolute, since the time of day can be set back.
            (Some(newest), Some(oldest)) => counter(newest).abs_diff(counter(oldest)),
            _ => 0,
        }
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
        if let Some(count) = self.errors.get_mut(error.code()) {
            *count = count.saturating_sub(1);
        }
    }
}
