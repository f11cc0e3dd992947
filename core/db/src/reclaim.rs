//! Giving back the memory of what has been deleted.

use russet_store::Among;

use crate::Db;

impl Db {
    /// Frees some of what was deleted: about `budget` blocks, and as many as were made meanwhile.
    pub fn collect(&mut self, budget: usize) {
        self.keyspace.collect(budget);
        self.stats.deferred += self.keyspace.take_deferred();
    }

    /// Frees all that was deleted, now.
    pub fn collect_all(&mut self) {
        self.keyspace.collect_all();
    }

    /// A database to evict from, each in proportion to its keys, unless there are none.
    pub fn random_database(&mut self, among: Among) -> Option<usize> {
        self.keyspace.random_database(among, &mut self.rng)
    }

    /// Gives back a few pages that hold little, if there are many.
    #[inline]
    pub fn compact(&mut self) {
        self.keyspace.compact();
    }

    /// Starts closing the holes that changing values have left, once they have stopped changing,
    /// and returns whether it did.
    pub fn slide_if_settled(&mut self) -> bool {
        self.keyspace.slide_if_settled()
    }

    /// Frees all that was deleted, and gives back every page that can be emptied.
    pub fn purge(&mut self) {
        self.collect_all();

        self.keyspace.start_compacting();
        self.keyspace.start_sliding();
        while self.keyspace.is_compacting() {
            self.compact();
        }
    }
}
