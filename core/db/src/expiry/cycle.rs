//! The active expiry cycle, which seeks out what has expired and is not being read.
//!
//! Each cycle sweeps part of each database's indices, from where the last one stopped. It goes on
//! for as long as a tenth of what it finds has expired, so what has expired stays a small part of
//! memory. The work is cut into slices, between which commands run.

use std::collections::VecDeque;

use russet_store::{Cursor, Entry, Hash, Index};

use crate::Db;

/// How many keys of each index a cycle looks at, beyond those in sweeps that were worthwhile.
const QUOTA: usize = 4096;
/// How many keys or fields one slice looks at, which is a few hundred microseconds of work.
const SLICE: usize = 1024;
/// A sweep was worthwhile if more than one in so many of the keys that it saw had expired.
const WORTHWHILE_ONE_IN: usize = 10;
/// Each sample of the time to live makes up one part in so many of the running average.
const AVERAGE_PARTS: u64 = 8;

pub(crate) struct ExpiryCycle {
    /// For each database and index, where the next sweep starts.
    cursors: Vec<[Cursor; Index::ALL.len()]>,
    /// For each database, an estimate of the milliseconds that its expiring keys have left.
    average_ttls: Vec<u64>,
    /// The indices that this cycle has yet to finish, which take turns.
    pending: VecDeque<PendingIndex>,
}

struct PendingIndex {
    database: usize,
    index: Index,
    /// What is left of the index's [`QUOTA`].
    quota: usize,
}

/// What one sweep did.
struct Sweep {
    /// How many keys and fields the sweep looked at.
    seen: usize,
    /// How many keys and fields the sweep removed.
    expired: usize,
    next: Cursor,
}

impl ExpiryCycle {
    pub(crate) fn new(databases: usize) -> Self {
        Self {
            cursors: vec![Default::default(); databases],
            average_ttls: vec![0; databases],
            pending: VecDeque::new(),
        }
    }

    /// Gives an index another turn after a sweep, unless this cycle is done with it.
    fn requeue(&mut self, mut pending: PendingIndex, sweep: &Sweep) {
        if sweep.expired * WORTHWHILE_ONE_IN > sweep.seen {
            self.pending.push_back(pending);
        } else if pending.quota > sweep.seen && sweep.next != Cursor::START {
            pending.quota -= sweep.seen;
            self.pending.push_back(pending);
        }
    }

    fn add_ttl_sample(&mut self, database: usize, sample: u64) {
        let average = &mut self.average_ttls[database];
        if *average == 0 {
            *average = sample;
        } else {
            *average = *average - *average / AVERAGE_PARTS + sample / AVERAGE_PARTS;
        }
    }
}

impl Db {
    /// An estimate of the milliseconds that a database's expiring keys have left.
    pub fn average_ttl(&self, database: usize) -> u64 {
        self.cycle.average_ttls[database]
    }

    /// Whether a cycle is under way, so that [`Self::expire_slice`] has work to do.
    #[inline]
    pub fn is_expiring(&self) -> bool {
        !self.cycle.pending.is_empty()
    }

    /// Begins a cycle over every index that has keys, in place of any cycle that is under way.
    pub fn begin_expiry_cycle(&mut self) {
        self.cycle.pending.clear();
        for database in 0..self.keyspace.databases() {
            if self.keyspace.index_len(database, Index::Expiring) == 0 {
                self.cycle.average_ttls[database] = 0;
            }

            for index in Index::ALL {
                if self.keyspace.index_len(database, index) > 0 {
                    self.cycle.pending.push_back(PendingIndex {
                        database,
                        index,
                        quota: QUOTA,
                    });
                }
            }
        }
    }

    /// Does a bounded part of the cycle. Where nothing may be removed, this ends the cycle instead.
    pub fn expire_slice(&mut self) {
        if !self.seeks_expired || !self.reads_remove_expired() {
            self.cycle.pending.clear();
            return;
        }

        let mut budget = SLICE;
        while budget > 0 {
            let Some(pending) = self.cycle.pending.pop_front() else {
                break;
            };
            let sweep = self.sweep(pending.database, pending.index);
            self.cycle.requeue(pending, &sweep);

            // A sweep that finds nothing is work too.
            budget = budget.saturating_sub(sweep.seen + 1);
        }
        self.feed.end_loose_unit();
    }

    fn sweep(&mut self, database: usize, index: Index) -> Sweep {
        let from = self.cycle.cursors[database][index as usize];
        let sweep = match index {
            Index::Expiring => self.sweep_keys(database, from),
            Index::ExpiringFields => self.sweep_fields(database, from),
        };
        self.cycle.cursors[database][index as usize] = sweep.next;
        sweep
    }

    /// Looks at the next few keys that have an expire time.
    fn sweep_keys(&mut self, database: usize, from: Cursor) -> Sweep {
        let mut expired = Vec::new();
        let mut live: usize = 0;
        let mut total_ttl: u128 = 0;
        let sort_out = |entry: Entry<'_>| {
            if self.is_hidden(entry.key()) {
                live += 1;
            } else if self.has_expired(entry) {
                expired.push(entry.key().to_vec());
            } else {
                live += 1;
                total_ttl += entry.deadline().map_or(0, |deadline| deadline - self.now) as u128;
            }
        };
        let next = self
            .keyspace
            .walk_index(database, Index::Expiring, from, sort_out);

        if let Some(mean_ttl) = total_ttl.checked_div(live as u128) {
            self.cycle.add_ttl_sample(database, mean_ttl as u64);
        }
        for key in &expired {
            if let Ok(place) = self.keyspace.find(database, key) {
                self.expire(database, key, place);
            }
        }

        Sweep {
            seen: live + expired.len(),
            expired: expired.len(),
            next,
        }
    }

    /// Looks at the next few hashes that have a field with an expire time.
    fn sweep_fields(&mut self, database: usize, from: Cursor) -> Sweep {
        let mut hashes_seen = 0;
        let mut due_hashes = Vec::new();
        let sort_out = |entry: Entry<'_>| {
            hashes_seen += 1;
            let is_due = self.has_passed(entry.view().and_then(Hash::first_deadline));
            if is_due && !self.is_hidden(entry.key()) {
                due_hashes.push(entry.key().to_vec());
            }
        };
        let mut next = self
            .keyspace
            .walk_index(database, Index::ExpiringFields, from, sort_out);

        let mut expired = 0;
        for key in &due_hashes {
            // The lookup itself removes a hash that has expired as a whole.
            expired += match self.claim_in(database, key) {
                Ok(place) => self.expire_fields(database, key, place, SLICE - expired),
                Err(_) => 1,
            };

            // Fields may be left, so the next sweep sees the same hashes again.
            if expired == SLICE {
                next = from;
                break;
            }
        }

        Sweep {
            seen: hashes_seen + expired,
            expired,
            next,
        }
    }
}
