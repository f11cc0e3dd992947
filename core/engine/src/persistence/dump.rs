//! Turning the keyspace into an RDB file, a bounded piece at a time.
//!
//! The engine is suspended throughout, so nothing changes between pieces.

use russet_codec::Writer;
use russet_store::{Cursor, Entry, Index, Keyspace, Place};

use super::encode;

/// The size at which a piece is handed to the host.
const PIECE: usize = 256 * 1024;

pub(super) struct Dump {
    writer: Writer,
    /// The next database to start.
    database: usize,
    /// Where the walk of the current database goes on, if it does.
    cursor: Option<Cursor>,
    /// Keys that the walk has passed but that are not yet written, the next one last.
    queue: Vec<Place>,
    /// How far the next key's value has been written, if it has been started.
    progress: Option<u64>,
}

impl Dump {
    pub(super) fn new(writer: Writer) -> Self {
        Self { writer, database: 0, cursor: None, queue: Vec::new(), progress: None }
    }

    /// The next piece, and the dump itself unless that was the last.
    pub(super) fn next(mut self, keyspace: &Keyspace) -> (Vec<u8>, Option<Self>) {
        while self.writer.buffered() < PIECE {
            if let Some(&place) = self.queue.last() {
                self.progress = write(&mut self.writer, keyspace.entry(place), self.progress);
                self.queue.pop_if(|_| self.progress.is_none());
            } else if let Some(from) = self.cursor {
                let next = keyspace.places(self.database - 1, from, &mut self.queue);
                self.cursor = (next != Cursor::START).then_some(next);
            } else if self.database == keyspace.databases() {
                return (self.writer.finish_file(), None);
            } else {
                if let keys @ 1.. = keyspace.len(self.database) {
                    self.writer.database(
                        self.database,
                        keys,
                        keyspace.index_len(self.database, Index::Expiring),
                    );
                    self.cursor = Some(Cursor::START);
                }
                self.database += 1;
            }
        }
        (self.writer.take(), Some(self))
    }
}

/// Writes some of a key, and returns where to go on if there is more.
fn write(writer: &mut Writer, entry: Entry, progress: Option<u64>) -> Option<u64> {
    if progress.is_none() {
        let begun = writer.key(entry.key(), entry.deadline(), encode::shape(entry));
        begun.expect("the version was chosen to hold every value");
    }
    Some(encode::write_some(writer, entry, progress.unwrap_or(0), PIECE)).filter(|&next| next != 0)
}
