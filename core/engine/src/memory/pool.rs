//! Choosing the key to evict, as `maxmemory-policy` says.
//!
//! The key is the best of a few samples, and of the best that earlier samples have left in a pool.

use russet_config::{Config, EvictionOrder, EvictionPolicy, EvictionScope};
use russet_db::Db;
use russet_store::{Entry, Index, Keyspace};

/// How many candidates the pool keeps.
const POOL_SIZE: usize = 16;
/// The most keys that are sampled at a time, whatever `maxmemory-samples` says.
const MAX_SAMPLES: usize = 64;
/// How many times keys are sampled, before none is taken to be fit for eviction.
const MAX_ROUNDS: usize = 256;

/// A key that may be evicted.
pub(super) struct Candidate {
    pub(super) database: usize,
    pub(super) key: Vec<u8>,
    /// The key's [`score`] when it was sampled.
    score: u64,
}

#[derive(Default)]
pub(super) struct EvictionPool {
    /// In order of their scores, so the best is last.
    candidates: Vec<Candidate>,
}

impl EvictionPool {
    /// Chooses the next key to evict, unless the policy allows none of those that there are.
    pub(super) fn choose(&mut self, db: &mut Db, config: &Config) -> Option<Candidate> {
        let EvictionPolicy { scope, order } = config.maxmemory_policy?;
        let index = match scope {
            EvictionScope::All => None,
            EvictionScope::Expiring => Some(Index::Expiring),
        };
        let samples = config.maxmemory_samples.min(MAX_SAMPLES);

        let mut rng = db.rng();
        let keyspace = db.keyspace();
        let total: u64 = (0..keyspace.databases())
            .map(|database| key_count(keyspace, database, index))
            .sum();
        if total == 0 {
            return None;
        }

        // Only the keys of hidden slots, which are never evicted, can make a round find nothing.
        for _ in 0..MAX_ROUNDS {
            // A database is sampled in proportion to its keys.
            let database = database_of_nth_key(keyspace, index, rng.u64(..total))?;

            if order == EvictionOrder::Random {
                let entry = keyspace.sample(database, index, &mut rng, 1).next()?;
                if db.is_hidden(entry.key()) {
                    continue;
                }
                return Some(Candidate {
                    database,
                    key: entry.key().to_vec(),
                    score: 0,
                });
            }

            for entry in keyspace.sample(database, index, &mut rng, samples) {
                self.offer(database, entry.key(), score(db, order, entry));
            }
            while let Some(candidate) = self.candidates.pop() {
                let is_hidden = db.is_hidden(&candidate.key);
                if !is_hidden && is_still_eligible(db, scope, order, &candidate) {
                    return Some(candidate);
                }
            }
        }
        None
    }

    /// Adds a sampled key, unless the pool has it already or is full of better ones.
    fn offer(&mut self, database: usize, key: &[u8], score: u64) {
        let position = self.candidates.partition_point(|other| other.score < score);
        if position == 0 && self.candidates.len() >= POOL_SIZE {
            return;
        }
        let is_same = |other: &Candidate| other.database == database && other.key == key;
        if self.candidates.iter().any(is_same) {
            return;
        }

        let candidate = Candidate {
            database,
            key: key.to_vec(),
            score,
        };
        self.candidates.insert(position, candidate);
        if self.candidates.len() > POOL_SIZE {
            self.candidates.remove(0);
        }
    }
}

/// How good a key is to evict. The key with the highest score goes first.
fn score(db: &Db, order: EvictionOrder, entry: Entry) -> u64 {
    match order {
        EvictionOrder::Random => 0,
        EvictionOrder::Recency => db.idle_seconds(entry).map_or(0, u64::from),
        EvictionOrder::Frequency => db
            .frequency(entry)
            .map_or(0, |counter| u64::from(u8::MAX - counter)),
        EvictionOrder::Deadline => entry
            .deadline()
            .map_or(0, |expire_time| u64::MAX - expire_time.max(0) as u64),
    }
}

/// Whether a candidate has not been deleted, used or made persistent since it was sampled.
fn is_still_eligible(
    db: &Db,
    scope: EvictionScope,
    order: EvictionOrder,
    candidate: &Candidate,
) -> bool {
    let Ok(place) = db.keyspace().find(candidate.database, &candidate.key) else {
        return false;
    };
    let entry = db.keyspace().entry(place);

    let is_in_scope = scope == EvictionScope::All || entry.deadline().is_some();
    is_in_scope && score(db, order, entry) >= candidate.score
}

/// How many keys a database has in an index or, without one, in all.
fn key_count(keyspace: &Keyspace, database: usize, index: Option<Index>) -> u64 {
    match index {
        Some(index) => keyspace.index_len(database, index) as u64,
        None => keyspace.len(database) as u64,
    }
}

/// The database that has the `nth` key, when the keys of all databases are counted in turn.
fn database_of_nth_key(keyspace: &Keyspace, index: Option<Index>, mut nth: u64) -> Option<usize> {
    for database in 0..keyspace.databases() {
        let count = key_count(keyspace, database, index);
        if nth < count {
            return Some(database);
        }
        nth -= count;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scores(pool: &EvictionPool) -> Vec<u64> {
        pool.candidates.iter().map(|it| it.score).collect()
    }

    #[test]
    fn the_pool_keeps_the_best_samples_in_order() {
        let mut offered: Vec<u64> = (0..100).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut offered);

        let mut pool = EvictionPool::default();
        for score in offered {
            pool.offer(0, score.to_string().as_bytes(), score);
        }

        let best: Vec<u64> = (100 - POOL_SIZE as u64..100).collect();
        assert_eq!(scores(&pool), best);
    }

    #[test]
    fn a_key_is_in_the_pool_once_for_each_database() {
        let mut pool = EvictionPool::default();
        pool.offer(0, b"key", 1);
        pool.offer(0, b"key", 2);
        pool.offer(1, b"key", 3);

        assert_eq!(scores(&pool), [1, 3]);
    }
}
