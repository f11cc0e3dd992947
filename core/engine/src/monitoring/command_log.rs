//! The logs of `COMMANDLOG`: the latest commands that were slow, or had a large request or reply.
//!
//! The first of them is also the log of `SLOWLOG`.

use std::collections::VecDeque;

use russet_db::args::OwnedArgs;
use russet_runtime::clock::Clock;

use crate::clients::Client;

/// The latest commands of which one measure has reached a threshold.
#[derive(Default)]
pub(crate) struct CommandLog {
    /// The newest is first.
    pub(crate) entries: VecDeque<CommandLogEntry>,
    /// The id of the next entry, which a reset does not set back.
    next_id: u64,
    /// The measure from which a command is logged.
    pub(crate) threshold: u64,
    max_len: usize,
}

pub(crate) struct CommandLogEntry {
    pub(crate) id: u64,
    /// When the command ran, in seconds since 1970.
    pub(crate) time: u64,
    /// The microseconds that the command took, or the bytes of its request or its reply.
    pub(crate) measure: u64,
    pub(crate) request: OwnedArgs,
    pub(crate) client_address: String,
    pub(crate) client_name: Vec<u8>,
}

impl CommandLog {
    /// Takes the log's options. A negative threshold turns it off.
    pub(super) fn configure(&mut self, threshold: i64, max_len: usize) {
        self.threshold = u64::try_from(threshold).unwrap_or(u64::MAX);
        self.max_len = max_len;
        self.entries.truncate(max_len);
    }

    /// Adds an entry for a client's abridged request, if its measure has reached the threshold.
    pub(crate) fn note(
        &mut self,
        measure: u64,
        request: &OwnedArgs,
        client: &Client,
        clock: &Clock,
    ) {
        if measure < self.threshold {
            return;
        }

        self.entries.push_front(CommandLogEntry {
            id: self.next_id,
            time: clock.seconds(),
            measure,
            request: OwnedArgs(request.0.clone()),
            client_address: client.endpoints.remote.clone(),
            client_name: client.name.clone(),
        });
        self.next_id += 1;
        self.entries.truncate(self.max_len);
    }
}
