//! Figures of `INFO` that are costly to take, and so are kept for a moment.

use russet_interface::{UnixMicros, Usage};
use russet_runtime::clock::MILLISECOND;

use crate::clients::Clients;

/// For how long the host's measure of the process is used. Redis's can be a tick old.
const USAGE_LIFETIME: u64 = MILLISECOND;
/// For how many microseconds the largest buffers are used, for each client that was visited. So a
/// stream of `INFO` spends a fixed, small share of its time on them.
const BUFFERS_LIFETIME_PER_CLIENT: u64 = 10;
/// Up to this many clients, the largest buffers are always found anew.
const FEW_CLIENTS: usize = 16;

/// The largest buffers that any client has.
#[derive(Clone, Copy, Default)]
pub(crate) struct LargestBuffers {
    pub(crate) input: usize,
    pub(crate) output: u64,
}

#[derive(Default)]
pub(crate) struct Samples {
    usage: Usage,
    usage_taken_at: Option<UnixMicros>,
    pub(crate) buffers: LargestBuffers,
    buffers_taken_at: Option<UnixMicros>,
}

/// Whether a sample is younger than so many microseconds. The time of day may have been set back.
fn is_fresh(taken_at: Option<UnixMicros>, now: UnixMicros, lifetime: u64) -> bool {
    taken_at.is_some_and(|taken_at| now.abs_diff(taken_at) < lifetime)
}

impl Samples {
    /// What the process uses, if the host has just said so.
    pub(crate) fn usage(&self, now: UnixMicros) -> Option<Usage> {
        is_fresh(self.usage_taken_at, now, USAGE_LIFETIME).then_some(self.usage)
    }

    pub(crate) fn set_usage(&mut self, usage: Usage, now: UnixMicros) {
        self.usage = usage;
        self.usage_taken_at = Some(now);
    }

    /// Finds the largest buffers again, unless there are many clients and that has just been done.
    pub(crate) fn refresh_buffers(&mut self, clients: &Clients, now: UnixMicros) {
        let lifetime = clients.len() as u64 * BUFFERS_LIFETIME_PER_CLIENT;
        if clients.len() > FEW_CLIENTS && is_fresh(self.buffers_taken_at, now, lifetime) {
            return;
        }

        let mut largest = LargestBuffers::default();
        for (_, client) in clients.iter() {
            largest.input = largest.input.max(client.input_len());
            largest.output = largest.output.max(client.pending());
        }
        self.buffers = largest;
        self.buffers_taken_at = Some(now);
    }
}
