//! Logging failed TLS handshakes, within a bound, since anyone who can connect can cause one.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use russet_interface::Level;
use russet_tls::FailedHandshake;

use crate::log;

/// The time over which the limits hold.
const PERIOD: Duration = Duration::from_secs(60);
/// The most lines for one cause, so that a health check that only connects hides no other cause.
const MAX_LINES_PER_CAUSE: usize = 20;
/// The most lines in all.
const MAX_LINES: usize = 200;

#[derive(Default)]
pub(crate) struct HandshakeLog {
    /// When the first handshake of this period failed.
    period_start: Option<Instant>,
    /// How many lines each cause has had in this period.
    lines: HashMap<String, usize>,
    /// How many failures have had none.
    omitted: u64,
}

impl HandshakeLog {
    pub(crate) fn record(&mut self, handshake: &FailedHandshake) {
        self.period_start.get_or_insert_with(Instant::now);

        let cause = handshake.cause.to_string();
        let of_cause = self.lines.get(&cause).copied().unwrap_or(0);
        if of_cause == MAX_LINES_PER_CAUSE || self.lines.values().sum::<usize>() == MAX_LINES {
            self.omit();
            return;
        }

        let action = if handshake.was_dialled {
            "Error connecting to a server"
        } else {
            "Error accepting a client connection"
        };
        let peer = match handshake.peer {
            Some(address) => address.to_string(),
            None => "?".into(),
        };
        let line = format!("{action}: TLS handshake with {peer} failed: {cause}");

        log::write(Level::Warning, &line);
        self.lines.insert(cause, of_cause + 1);
    }

    fn omit(&mut self) {
        if self.omitted == 0 {
            let line =
                "Many TLS handshakes are failing; for up to a minute, repeats are only counted";
            log::write(Level::Warning, line);
        }
        self.omitted += 1;
    }

    /// Ends the period if it is over, and logs how many failures it left out.
    pub(crate) fn step(&mut self) {
        let Some(start) = self.period_start else {
            return;
        };
        if start.elapsed() < PERIOD {
            return;
        }

        if self.omitted > 0 {
            let line = format!("{} more TLS handshakes failed in that minute", self.omitted);
            log::write(Level::Warning, &line);
        }
        *self = Self::default();
    }
}
