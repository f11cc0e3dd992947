//! The commands that would do again what has been done, for the log.
//!
//! A request that changed something goes in as it came, unless its handler describes the outcome
//! instead: the member that was chosen, or the time that was meant. All that one request causes is
//! one unit, which becomes a transaction if it is more than one command.

use russet_codec::log;
use russet_text::integer::Digits;

use super::Db;
use crate::args::Args;

/// The most bytes that stay allocated once they have been written.
const KEPT_CAPACITY: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Feed {
    pub(crate) is_on: bool,
    /// Whether a script has asked for its present command to be left out.
    pub(crate) is_muted: bool,
    /// Whether it notes the time whenever that has moved on by a second.
    pub(crate) has_timestamps: bool,
    /// What has yet to be written.
    bytes: Vec<u8>,
    /// How many bytes came before those.
    written: u64,
    /// The database and the second that a reader will have reached.
    database: Option<usize>,
    second: i64,
    /// Where the present unit starts, and how many commands it has.
    unit: Option<(usize, usize)>,
    /// Whether that holds a client's write, and not only what expired.
    has_write: bool,
    /// Whether the running command has described its outcome.
    is_described: bool,
}

pub(super) struct Shelved {
    bytes: Vec<u8>,
    commands: usize,
    has_write: bool,
}

impl Feed {
    pub(crate) fn unwritten(&self) -> &[u8] {
        &self.bytes
    }

    /// How many bytes it has ever held.
    pub(crate) fn offset(&self) -> u64 {
        self.written + self.bytes.len() as u64
    }

    /// Forgets what has been written, or never will be.
    pub(crate) fn consume(&mut self) {
        (self.written, self.unit) = (self.offset(), None);
        self.bytes.clear();
        self.bytes.shrink_to(KEPT_CAPACITY);
    }

    /// Makes what follows fit to start a file.
    pub(crate) fn start_file(&mut self) {
        (self.is_on, self.database, self.second) = (true, None, 0);
    }

    /// Ends a unit, and returns whether it held a client's write.
    #[inline]
    pub(crate) fn end_unit(&mut self) -> bool {
        if let Some((start, 2..)) = self.unit.take() {
            self.bytes.splice(start..start, *b"*1\r\n$5\r\nMULTI\r\n");
            log::write_command(&mut self.bytes, &[b"EXEC"]);
        }
        std::mem::take(&mut self.has_write)
    }

    /// Takes the open unit out, so that what came before it can be written.
    pub(super) fn shelve(&mut self) -> Option<Shelved> {
        let (start, commands) = self.unit.take()?;
        let bytes =
            if start == 0 { std::mem::take(&mut self.bytes) } else { self.bytes.split_off(start) };
        Some(Shelved { bytes, commands, has_write: std::mem::take(&mut self.has_write) })
    }

    /// Opens a unit again. Nothing may have been added meanwhile.
    pub(super) fn unshelve(&mut self, Shelved { bytes, commands, has_write }: Shelved) {
        (self.unit, self.has_write) = (Some((self.bytes.len(), commands)), has_write);
        if self.bytes.is_empty() { self.bytes = bytes } else { self.bytes.extend(bytes) }
    }

    /// Ends a unit whose commands need not stand or fall together.
    pub(crate) fn end_loose_unit(&mut self) {
        self.unit = None;
    }
}

/// Adds commands on one database.
pub(crate) struct Scribe<'a> {
    feed: &'a mut Feed,
    database: usize,
    second: i64,
}

impl Scribe<'_> {
    #[inline]
    pub(crate) fn push(&mut self, words: &[&[u8]]) {
        log::write_command(self.begin(), words);
    }

    /// Adds a command that ends in a list.
    pub(crate) fn push_list(&mut self, head: &[&[u8]], list: &[impl AsRef<[u8]>]) {
        let bytes = self.begin();
        log::write_count(bytes, head.len() + list.len());
        let words = head.iter().copied().chain(list.iter().map(AsRef::as_ref));
        words.for_each(|word| log::write_word(bytes, word));
    }

    #[inline]
    fn begin(&mut self) -> &mut Vec<u8> {
        let Feed { bytes, unit, database, second, has_timestamps, .. } = self.feed;
        if *has_timestamps
            && unit.is_none()
            && std::mem::replace(second, self.second) != self.second
        {
            log::write_timestamp(bytes, self.second);
        }
        unit.get_or_insert((bytes.len(), 0)).1 += 1;
        if database.replace(self.database) != Some(self.database) {
            log::write_command(bytes, &[b"SELECT", &Digits::new(self.database as i64)]);
        }
        bytes
    }
}

impl Db {
    /// Lets `write` give the outcome of the running command, in place of the request.
    #[inline]
    pub(crate) fn describe(&mut self, write: impl FnOnce(&mut Scribe)) {
        if self.feed.is_on && !self.feed.is_muted {
            let before = self.feed.bytes.len();
            self.log_in(self.selected, write);
            self.feed.is_described = true;
            self.feed.has_write |= self.feed.bytes.len() > before;
        }
    }

    /// Ends a command. Its request goes in if it changed something and has not described that.
    #[inline]
    pub(crate) fn log_request(&mut self, args: Args, has_changed: bool) {
        if has_changed && !self.feed.is_described {
            self.describe(|log| log.push(args));
        }
        self.feed.is_described = false;
    }

    /// Lets `write` add what happened beside the running command.
    #[inline]
    pub(super) fn log_in(&mut self, database: usize, write: impl FnOnce(&mut Scribe)) {
        if self.feed.is_on {
            write(&mut Scribe { feed: &mut self.feed, database, second: self.now / 1000 });
        }
    }
}
