//! Turning the keyspace into an RDB file, a bounded piece at a time.
//!
//! The engine is suspended throughout, so nothing changes between pieces.

use russet_codec::{Item, Shape, Writer};
use russet_store::{
    Collection, Cursor, Entry, Hash, Keyspace, List, Place, Set, SortedSet, Str, Stride,
};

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
                return (self.writer.finish(), None);
            } else {
                if let keys @ 1.. = keyspace.len(self.database) {
                    self.writer.database(self.database, keys, keyspace.expiring_len(self.database));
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
    let mut begin = |shape| {
        if progress.is_none() {
            writer.key(entry.key(), entry.deadline(), shape);
        }
    };
    let from = progress.unwrap_or(0);
    let next = if let Some(string) = entry.view::<Str>() {
        begin(Shape::String);
        writer.item(Item::String(string.bytes()));
        0
    } else if let Some(list) = entry.view::<List>() {
        begin(Shape::List(list.count()));
        let mut index = from as usize;
        for element in list.range(index..list.count()) {
            writer.item(Item::Element(element));
            index += 1;
            if writer.buffered() >= PIECE {
                break;
            }
        }
        (index % list.count()) as u64
    } else if let Some(set) = entry.view::<Set>() {
        begin(Shape::Set(set.count()));
        set.walk(from.into(), Stride::Long, |member| writer.item(Item::Member(&member))).into()
    } else if let Some(hash) = entry.view::<Hash>() {
        begin(Shape::Hash(hash.count()));
        hash.walk(from.into(), Stride::Long, |(field, value)| {
            writer.item(Item::Field(field, value))
        })
        .into()
    } else {
        let set = entry.view::<SortedSet>().expect("there are five kinds");
        begin(Shape::SortedSet(set.count()));
        set.walk(from.into(), Stride::Long, |(member, score)| {
            writer.item(Item::Scored(member, score))
        })
        .into()
    };
    (next != 0).then_some(next)
}
