//! Propagation: the commands that would do again what has been done, for the append-only file and
//! for the replicas.
//!
//! A request that changed something is propagated as it came, unless its handler gives the outcome
//! instead: the member that was chosen, or the time that was meant. All that one request causes is
//! one *unit*. A unit becomes a transaction if it has several commands, unless it holds only side
//! effects, such as the removal of expired keys.

mod buffer;
#[cfg(test)]
mod tests;

use russet_resp::write;

pub use self::buffer::FeedBuffer;
use self::buffer::{Purpose, ShelvedUnit};
use crate::Db;
use crate::args::Args;
use crate::time::MILLIS_PER_SECOND;

/// What has yet to be handed to the append-only file and to the replicas.
#[derive(Default)]
pub struct Feed {
    /// The commands for the append-only file.
    pub aof: FeedBuffer,
    /// The replication stream. On a replica this buffer is off, and gets the master's own bytes.
    pub stream: FeedBuffer,
    /// While slots are being exported, the commands that have yet to be shared out by slot. They
    /// need no transactions, since the target shows none of them until it has all.
    pub exports: Option<Vec<u8>>,
    /// Whether what is being done comes from a file, and so is not propagated.
    pub(crate) is_quiet: bool,
    /// Whether the running command has propagated its outcome.
    has_outcome: bool,
    /// The commands that the removals of keys are propagated as.
    pub removals: Removals,
}

/// For each cause of a key's removal, `DEL` or `UNLINK`. Redis's replicas tell the two apart.
#[derive(Clone, Copy, Default)]
pub struct Removals {
    /// The command for a key that is evicted.
    pub eviction: &'static [u8],
    /// The command for a key that has expired.
    pub expiry: &'static [u8],
    /// The command for a key that goes although the request is no deletion, as with `SPOP`.
    pub side_effect: &'static [u8],
}

/// The units that were open when a script was interrupted.
pub(crate) struct ShelvedUnits {
    aof: Option<ShelvedUnit>,
    stream: Option<ShelvedUnit>,
}

impl Feed {
    /// Whether anything is being propagated.
    #[inline]
    pub fn is_on(&self) -> bool {
        // One branch for all the buffers, since every command asks this.
        (self.aof.is_on | self.stream.is_on | self.exports.is_some()) && !self.is_quiet
    }

    /// Ends a unit whose commands need not stand or fall together.
    #[inline]
    pub fn end_loose_unit(&mut self) {
        self.aof.end_loose_unit();
        self.stream.end_loose_unit();
    }

    /// Takes the open units out, so that what came before them can be written.
    pub(crate) fn shelve(&mut self) -> ShelvedUnits {
        ShelvedUnits {
            aof: self.aof.shelve(),
            stream: self.stream.shelve(),
        }
    }

    /// Opens units again. No `SELECT` may have been propagated meanwhile.
    pub(crate) fn unshelve(&mut self, units: ShelvedUnits) {
        if let Some(unit) = units.aof {
            self.aof.unshelve(unit);
        }
        if let Some(unit) = units.stream {
            self.stream.unshelve(unit);
        }
    }
}

/// Propagates commands on one database.
pub struct Propagator<'a> {
    /// The buffers that take the commands.
    buffers: [Option<&'a mut FeedBuffer>; 2],
    exports: Option<&'a mut Vec<u8>>,
    database: usize,
    /// The Unix time in seconds, for the timestamps of the append-only file.
    second: i64,
    purpose: Purpose,
}

impl Propagator<'_> {
    /// Propagates a command.
    #[inline]
    pub fn push(&mut self, words: &[&[u8]]) {
        self.push_encoded(|bytes| write::request(bytes, words));
    }

    /// Propagates a command that has some fixed words, and then a list.
    pub fn push_list(&mut self, head: &[&[u8]], list: &[impl AsRef<[u8]>]) {
        self.push_encoded(|bytes| {
            write::count(bytes, head.len() + list.len());
            for word in head {
                write::word(bytes, word);
            }
            for word in list {
                write::word(bytes, word.as_ref());
            }
        });
    }

    #[inline]
    fn push_encoded(&mut self, encode: impl Fn(&mut Vec<u8>)) {
        for buffer in self.buffers.iter_mut().flatten() {
            encode(buffer.begin_command(self.database, self.second, self.purpose));
        }
        if let Some(exports) = &mut self.exports {
            encode_for_exports(exports, &encode);
        }
    }
}

/// Keeps a second copy of the encoder out of every command that propagates.
#[cold]
#[inline(never)]
fn encode_for_exports(exports: &mut Vec<u8>, encode: &impl Fn(&mut Vec<u8>)) {
    encode(exports);
}

impl Db {
    #[inline]
    fn propagator(&mut self, database: usize, purpose: Purpose) -> Propagator<'_> {
        Propagator {
            buffers: [
                self.feed.aof.if_taking(purpose),
                self.feed.stream.if_taking(purpose),
            ],
            exports: self.feed.exports.as_mut(),
            database,
            second: self.now / MILLIS_PER_SECOND,
            purpose,
        }
    }

    /// Lets `write` propagate the outcome of the running command, in place of its request. If
    /// nothing is being propagated, `write` is not called.
    #[inline]
    pub fn propagate_as(&mut self, write: impl FnOnce(&mut Propagator)) {
        if self.feed.is_on() {
            write(&mut self.propagator(self.selected, Purpose::Write));
            self.feed.has_outcome = true;
        }
    }

    /// Propagates a request to the replicas alone, since it leaves nothing to keep, as `PUBLISH`.
    pub fn replicate_only(&mut self, args: Args) {
        if !self.feed.is_on() {
            return;
        }

        let mut propagator = Propagator {
            buffers: [self.feed.stream.if_taking(Purpose::Write), None],
            exports: None,
            database: self.selected,
            second: self.now / MILLIS_PER_SECOND,
            purpose: Purpose::Write,
        };
        propagator.push(args);
    }

    /// Ends a command. Its request is propagated if it has changed something, unless its outcome
    /// has been.
    #[inline]
    pub fn propagate_request(&mut self, args: Args, has_changed: bool) {
        if has_changed && !self.feed.has_outcome {
            self.propagate_as(|feed| feed.push(args));
        }
        self.feed.has_outcome = false;
    }

    /// Lets `write` propagate what has happened in a database beside the running command, such as
    /// the removal of an expired key. If nothing is being propagated, `write` is not called.
    #[inline]
    pub fn propagate_in(&mut self, database: usize, write: impl FnOnce(&mut Propagator)) {
        if self.feed.is_on() {
            write(&mut self.propagator(database, Purpose::SideEffect));
        }
    }
}
