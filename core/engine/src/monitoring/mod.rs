//! Observing commands: `MONITOR`, `COMMANDLOG`, `LATENCY` and the statistics of `INFO`.
//!
//! None of them ever holds a password.

pub(crate) mod command_log;
pub(crate) mod histogram;
pub(crate) mod latency;
pub(crate) mod monitor;
pub(crate) mod samples;
pub(crate) mod slow_log;
pub(crate) mod stats;

use std::collections::BTreeSet;

use russet_command::CommandSpec;
use russet_config::Config;
use russet_db::args::Args;
use russet_interface::Connection;
use russet_runtime::clock::NANOS_PER_MICRO;

use self::command_log::CommandLog;
use self::latency::Latency;
use self::samples::Samples;

#[derive(Default)]
pub(crate) struct Monitoring {
    /// The clients that have sent `MONITOR`.
    pub(crate) monitors: BTreeSet<Connection>,
    /// The commands that took long, by their microseconds.
    pub(crate) slow_log: CommandLog,
    /// The large requests, by their bytes.
    pub(crate) large_requests: CommandLog,
    /// The commands with large replies, by the bytes of those.
    pub(crate) large_replies: CommandLog,
    pub(crate) latency: Latency,
    pub(crate) samples: Samples,
    /// The nanoseconds from which a command matters to the slow log or to the latency monitor.
    notable_nanos: u64,
}

impl Monitoring {
    pub(crate) fn configure(&mut self, config: &Config) {
        self.slow_log
            .configure(config.slowlog_threshold, config.slowlog_max_len);
        self.large_requests
            .configure(config.large_request_threshold, config.large_request_max_len);
        self.large_replies
            .configure(config.large_reply_threshold, config.large_reply_max_len);
        self.latency.configure(config);

        let slow_nanos = self.slow_log.threshold.saturating_mul(NANOS_PER_MICRO);
        self.notable_nanos = slow_nanos.min(self.latency.threshold_nanos);
    }

    pub(crate) fn is_monitor(&self, connection: Connection) -> bool {
        self.monitors.contains(&connection)
    }

    /// Whether a command took so long, or had so large a reply, that it may have to be recorded.
    #[inline(always)]
    pub(crate) fn is_notable(&self, nanos: u64, reply_bytes: u64) -> bool {
        nanos >= self.notable_nanos || reply_bytes >= self.large_replies.threshold
    }
}

/// A request's words, with a placeholder for each that its command declares a secret.
fn redacted<'a>(command: &CommandSpec, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> {
    let finder = command.secrets;
    args.iter().enumerate().map(move |(position, &word)| {
        if finder.is_some_and(|is_secret| is_secret(args, position)) {
            b"(redacted)"
        } else {
            word
        }
    })
}
