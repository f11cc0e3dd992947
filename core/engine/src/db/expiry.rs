//! Removing expired keys: when they are looked up, and in a cycle that seeks them out.
//!
//! Each cycle sweeps part of each database's index of expiring keys, from where the last one
//! stopped. It goes on for as long as a tenth of what it finds has expired, so expired keys stay a
//! small part of memory. The work is cut into slices, between which commands run.

use std::collections::VecDeque;

use russet_store::{Cursor, Entry, Lookup, Place};

use super::{Db, Event};

/// How many keys of each database a cycle looks at, beyond those in sweeps that were worth it.
const QUOTA: usize = 4096;
/// How many keys one slice looks at: a few hundred microseconds of work.
const SLICE: usize = 1024;

pub(super) struct Cycle {
    /// For each database, where the sweep stands.
    cursors: Vec<Cursor>,
    /// For each database, an estimate of the milliseconds that its expiring keys have left.
    average_ttls: Vec<u64>,
    /// The databases that this cycle has yet to finish, and what is left of their quotas.
    pending: VecDeque<(usize, usize)>,
}

impl Cycle {
    pub(super) fn new(databases: usize) -> Self {
        Self {
            cursors: vec![Cursor::START; databases],
            average_ttls: vec![0; databases],
            pending: VecDeque::new(),
        }
    }
}

impl Db {
    #[inline]
    pub(super) fn has_expired(&self, entry: Entry<'_>) -> bool {
        entry.deadline().is_some_and(|deadline| deadline < self.now)
    }

    /// Removes a key that has expired, and looks it up again.
    #[cold]
    pub(super) fn expire<'k>(
        &mut self,
        database: usize,
        key: &'k [u8],
        place: Place,
    ) -> Lookup<'k> {
        self.keyspace.remove(place);
        self.stats.expired += 1;
        self.journal.record(database, key, Event::EXPIRED);
        self.keyspace.find(database, key)
    }

    /// An estimate of the milliseconds that a database's expiring keys have left.
    pub(crate) fn average_ttl(&self, database: usize) -> u64 {
        self.cycle.average_ttls[database]
    }

    /// Whether a cycle is under way.
    pub(crate) fn is_expiring(&self) -> bool {
        !self.cycle.pending.is_empty()
    }

    pub(crate) fn begin_expiry_cycle(&mut self) {
        self.cycle.pending.clear();
        for database in 0..self.keyspace.databases() {
            if self.keyspace.expiring_len(database) == 0 {
                self.cycle.average_ttls[database] = 0;
            } else {
                self.cycle.pending.push_back((database, QUOTA));
            }
        }
    }

    pub(crate) fn expire_slice(&mut self) {
        let mut budget = SLICE;
        while budget > 0
            && let Some((database, quota)) = self.cycle.pending.pop_front()
        {
            let (seen, expired) = self.sweep(database);
            budget = budget.saturating_sub(seen + 1);
            let has_wrapped = self.cycle.cursors[database] == Cursor::START;
            if expired * 10 > seen {
                self.cycle.pending.push_back((database, quota));
            } else if quota > seen && !has_wrapped {
                self.cycle.pending.push_back((database, quota - seen));
            }
        }
    }

    /// Sweeps a little of a database. Returns how many keys it saw, and how many had expired.
    fn sweep(&mut self, database: usize) -> (usize, usize) {
        let (mut expired, mut live, mut time_left) = (Vec::new(), 0, 0u128);
        let from = self.cycle.cursors[database];
        let next = self.keyspace.walk_expiring(database, from, |entry| {
            if self.has_expired(entry) {
                expired.push(entry.key().to_vec());
            } else {
                live += 1;
                time_left += entry.deadline().map_or(0, |deadline| deadline - self.now) as u128;
            }
        });
        self.cycle.cursors[database] = next;
        if live > 0 {
            let (average, sample) =
                (&mut self.cycle.average_ttls[database], (time_left / live as u128) as u64);
            *average = if *average == 0 { sample } else { *average - *average / 8 + sample / 8 };
        }
        expired.iter().for_each(|key| _ = self.find_in(database, key));
        (live + expired.len(), expired.len())
    }
}
