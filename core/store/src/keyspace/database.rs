//! One numbered database: the tables that lead to its entries.
//!
//! Nothing else changes these tables, so they agree with each other and with the entries' flags.

use super::keys::{KeyTable, Keys};
use super::layout::{self, Index, Layout};
use crate::hash_table::{Cursor, HashTable, TablePosition};
use crate::hasher::Hasher;
use crate::heap::{Block, Heap};
use crate::value::Kind;

/// How far a snapshot has gone through a database.
#[derive(Clone, Copy)]
pub(super) struct SnapshotWalk {
    /// The number that the database had when the snapshot began.
    pub(super) number: usize,
    pub(super) cursor: Cursor,
}

pub(super) struct Database {
    /// The running snapshot's walk. Without one, no entry here is wanted by a snapshot.
    pub(super) walk: Option<SnapshotWalk>,
    keys: Keys,
    /// Each [`Index`], under the same hash function, so that a key is hashed once.
    indices: [KeyTable; Index::ALL.len()],
    /// How many of the keys hold a stream.
    streams: usize,
}

impl Database {
    pub(super) fn new(hasher: Hasher) -> Self {
        Self {
            indices: Index::ALL.map(|_| HashTable::new(hasher.clone())),
            keys: Keys::new(hasher),
            walk: None,
            streams: 0,
        }
    }

    #[inline]
    pub(super) fn keys(&self) -> &Keys {
        &self.keys
    }

    pub(super) fn index(&self, index: Index) -> &KeyTable {
        &self.indices[index as usize]
    }

    pub(super) fn has_stream(&self) -> bool {
        self.streams > 0
    }

    /// The memory of the table of all keys, and of the indices.
    #[inline]
    pub(super) fn footprints(&self) -> (usize, usize) {
        (
            self.keys.footprint(),
            self.indices.iter().map(HashTable::footprint).sum(),
        )
    }

    /// Empties the database, and returns the table of what it held.
    pub(super) fn take(&mut self) -> Keys {
        for index in &mut self.indices {
            drop(index.take());
        }
        self.streams = 0;
        self.keys.take()
    }

    pub(super) fn divide_by_slot(&mut self) {
        self.keys.divide_by_slot();
    }

    pub(super) fn reserve(&mut self, keys: usize) -> bool {
        self.keys.reserve(keys)
    }

    pub(super) fn fit(&mut self, heap: &Heap) {
        self.keys.fit(heap);
    }

    /// Adds an entry whose key is not here.
    #[inline]
    pub(super) fn link(&mut self, heap: &Heap, hash: u64, block: Block) -> TablePosition {
        if Layout(heap.get(block)).is_stream() {
            self.streams += 1;
        }
        for index in self.indices_of(heap, block) {
            index.insert(heap, hash, block);
        }
        self.keys.insert(heap, hash, block)
    }

    /// Takes an entry out, without freeing it.
    #[inline]
    pub(super) fn unlink(&mut self, heap: &Heap, position: TablePosition) {
        if Layout(heap.get(position.block)).is_stream() {
            self.streams -= 1;
        }
        for index in self.indices_of(heap, position.block) {
            index.remove(heap, index.position_of(position));
        }
        self.keys.remove(heap, position);
    }

    /// Changes the kind of an entry's value.
    pub(super) fn set_kind(&mut self, heap: &mut Heap, block: Block, kind: Kind) {
        let entry = heap.get_mut(block);
        if Layout(entry).is_stream() {
            self.streams -= 1;
        }
        if kind == Kind::Stream {
            self.streams += 1;
        }
        layout::set_kind(entry, kind);
    }

    /// Follows an entry to the block where it may have moved.
    #[inline]
    pub(super) fn follow(&mut self, heap: &Heap, position: &mut TablePosition, block: Block) {
        if block == position.block {
            return;
        }
        for index in self.indices_of(heap, block) {
            index.replace(&mut index.position_of(*position), block);
        }
        self.keys.replace(position, block);
    }

    /// Takes a step of compacting the database's entries, and returns where to go on.
    pub(super) fn compact(&mut self, heap: &mut Heap, from: Cursor) -> Cursor {
        self.keys.compact(heap, from, |heap, old, new| {
            for index in Index::ALL {
                if Layout(heap.get(new)).is_in(index) {
                    let table = &mut self.indices[index as usize];
                    table.replace(&mut table.position_of(old), new);
                }
            }
        })
    }

    /// Puts an entry in an index, or takes it out.
    #[inline]
    pub(super) fn set_indexed(
        &mut self,
        heap: &mut Heap,
        position: TablePosition,
        index: Index,
        is_in: bool,
    ) {
        if Layout(heap.get(position.block)).is_in(index) == is_in {
            return;
        }

        layout::toggle(heap.get_mut(position.block), index);
        let table = &mut self.indices[index as usize];
        if is_in {
            table.insert(heap, position.hash, position.block);
        } else {
            table.remove(heap, table.position_of(position));
        }
    }

    #[inline]
    fn indices_of(&mut self, heap: &Heap, block: Block) -> impl Iterator<Item = &mut KeyTable> {
        let are_in = Index::ALL.map(|index| Layout(heap.get(block)).is_in(index));
        self.indices
            .iter_mut()
            .zip(are_in)
            .filter_map(|(table, is_in)| is_in.then_some(table))
    }
}
