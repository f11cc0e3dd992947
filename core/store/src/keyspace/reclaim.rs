//! Emptying databases, freeing in slices, and counting memory.

use super::keys::Keys;
use super::large::LargeValues;
use super::layout::Layout;
use super::{Entry, Keyspace, free_entry};

/// What a keyspace holds, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory {
    /// Keys and values, and garbage that waits to be freed.
    pub data: usize,
    /// What only a snapshot needs. To remove a key frees none of this.
    pub aside: usize,
    /// The tables that lead to keys.
    pub tables: usize,
    /// Free slots in pages that are partly used.
    pub slack: usize,
}

impl Memory {
    /// The data and its tables.
    pub fn used(self) -> usize {
        self.data + self.tables
    }
}

/// What a database held when it was flushed.
pub(super) struct FlushedDatabase {
    keys: Keys,
    /// The database's number in the running snapshot, if that may still want some of these entries.
    pub(super) wanted_as: Option<usize>,
}

impl Keyspace {
    /// The memory that the keyspace holds, counting what waits to be freed.
    #[inline]
    pub fn memory(&self) -> Memory {
        let flushed = self.flushed.iter().map(|flushed| flushed.keys.footprint());
        Memory {
            data: self.data_size(),
            aside: self.aside_size(),
            tables: self.table_bytes() + flushed.sum::<usize>(),
            slack: self.slack(),
        }
    }

    /// [`Memory::data`] alone, in constant time.
    #[inline]
    pub fn data_size(&self) -> usize {
        let all = self.heap.used() + self.large.footprint();
        match &self.snapshot {
            Some(snapshot) => all - snapshot.entry_bytes - self.large.orphaned(),
            None => all,
        }
    }

    /// [`Memory::aside`] alone, in constant time.
    pub fn aside_size(&self) -> usize {
        let Some(snapshot) = &self.snapshot else {
            return 0;
        };
        snapshot.entry_bytes + snapshot.queue_bytes + self.large.orphaned()
    }

    /// [`Memory::slack`] alone, in constant time.
    #[inline]
    pub fn slack(&self) -> usize {
        self.heap.reserved() - self.heap.used()
    }

    /// How many large values have been left to be freed in slices since this was last called.
    pub fn take_deferred(&mut self) -> u64 {
        std::mem::take(&mut self.large.deferred)
    }

    /// The bytes of a database's table of all keys, and of its indices.
    pub fn table_sizes(&self, database: usize) -> (usize, usize) {
        self.databases[database].footprints()
    }

    /// Empties a database at once, and leaves its entries for [`Self::collect`].
    pub fn flush(&mut self, database: usize) {
        self.open(database);
        let keys = self.databases[database].take();
        let walk = self.databases[database].walk.take();
        if keys.len() > 0 {
            let wanted_as = walk.map(|walk| walk.number);
            self.flushed.push(FlushedDatabase { keys, wanted_as });
        }
    }

    /// Frees all garbage now: a page at a time, if nothing else is left.
    pub fn collect_all(&mut self) {
        if self.snapshot.is_some() || self.total_len() > 0 {
            return self.collect(usize::MAX);
        }
        self.flushed.clear();
        self.abandoned = Vec::new();
        self.large = LargeValues::default();
        self.heap.clear();
    }

    /// How many flushed databases, entries and large values wait to be freed.
    #[inline]
    pub fn garbage(&self) -> usize {
        self.flushed.len() + self.abandoned.len() + self.large.discarded()
    }

    /// Frees about `budget` allocations of garbage, and as many again as were made since the last
    /// call, so that garbage cannot be made faster than it is freed.
    pub fn collect(&mut self, budget: usize) {
        let mut budget = budget.saturating_add(self.heap.take_allocations());
        self.collect_flushed(&mut budget);

        while budget > 0
            && let Some(block) = self.abandoned.pop()
        {
            free_entry(&mut self.heap, &mut self.large, block);
            budget -= 1;
        }

        if self.abandoned.is_empty() {
            self.abandoned.shrink_to_fit();
        }

        self.large.collect(&mut self.heap, &mut budget);
    }

    /// Frees the entries of flushed databases, but hands a snapshot those that it has yet to give.
    pub(super) fn collect_flushed(&mut self, budget: &mut usize) {
        let Self {
            heap,
            large,
            flushed,
            snapshot,
            epoch,
            ..
        } = self;

        while let Some(FlushedDatabase { keys, wanted_as }) = flushed.last_mut() {
            let is_gone = keys.dispose(heap, budget, |heap, block| {
                if let Some(database) = *wanted_as
                    && let Some(snapshot) = snapshot
                    && Layout(heap.get(block)).epoch() != *epoch
                    && snapshot.covers(heap.get(block))
                {
                    snapshot.adopt(database, block, Entry::new(heap, large, block).size());
                } else {
                    free_entry(heap, large, block);
                }
            });
            if !is_gone {
                return;
            }
            flushed.pop();
        }
    }
}
