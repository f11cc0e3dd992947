//! One numbered database: the tables that lead to its entries.
//!
//! Nothing else changes these tables, so they agree with each other and with the entries' flags.

use super::layout::{self, Layout};
use crate::hasher::Hasher;
use crate::heap::{Block, Heap};
use crate::table::{Slot, Table};

pub(super) type Entries = Table<Layout<'static>>;

pub(super) struct Database {
    keys: Entries,
    /// The keys that have a deadline, under the same hash function, so that a key is hashed once.
    expiring: Entries,
}

impl Database {
    pub(super) fn new(hasher: Hasher) -> Self {
        Self { keys: Table::new(hasher.clone()), expiring: Table::new(hasher) }
    }

    #[inline]
    pub(super) fn keys(&self) -> &Entries {
        &self.keys
    }

    pub(super) fn expiring(&self) -> &Entries {
        &self.expiring
    }

    pub(super) fn footprint(&self) -> usize {
        self.keys.footprint() + self.expiring.footprint()
    }

    /// Empties the database, and returns the table of what it held.
    pub(super) fn take(&mut self) -> Entries {
        self.expiring.take();
        self.keys.take()
    }

    /// Adds an entry whose key is not here.
    #[inline]
    pub(super) fn link(&mut self, heap: &Heap, hash: u64, block: Block) -> Slot {
        if Layout(heap.get(block)).has_deadline() {
            self.expiring.insert(heap, hash, block);
        }
        self.keys.insert(heap, hash, block)
    }

    /// Takes an entry out, without freeing it.
    #[inline]
    pub(super) fn unlink(&mut self, heap: &Heap, slot: Slot) {
        if Layout(heap.get(slot.block)).has_deadline() {
            self.expiring.remove(heap, self.expiring.slot_of(slot));
        }
        self.keys.remove(heap, slot);
    }

    /// Follows an entry to the block where it may have moved.
    #[inline]
    pub(super) fn follow(&mut self, heap: &Heap, slot: &mut Slot, block: Block) {
        if block == slot.block {
            return;
        }
        if Layout(heap.get(block)).has_deadline() {
            self.expiring.replace(&mut self.expiring.slot_of(*slot), block);
        }
        self.keys.replace(slot, block);
    }

    /// Notes that an entry has gained or lost its deadline.
    pub(super) fn toggle_deadline(&mut self, heap: &mut Heap, slot: Slot) {
        layout::toggle_deadline(heap.get_mut(slot.block));
        if Layout(heap.get(slot.block)).has_deadline() {
            self.expiring.insert(heap, slot.hash, slot.block);
        } else {
            self.expiring.remove(heap, self.expiring.slot_of(slot));
        }
    }
}
