//! Choosing the key to evict, as `maxmemory-policy` says.
//!
//! The key is the best of a few samples, and of the best that earlier samples have left in a pool.

use russet_config::{Config, EvictionOrder, EvictionPolicy, EvictionScope};
use russet_db::Db;
use russet_store::{Among, Entry, Index, is_same};

/// How many candidates the pool keeps.
const POOL_SIZE: usize = 16;
/// The most keys that are sampled at a time, whatever `maxmemory-samples` says.
const MAX_SAMPLES: usize = 64;
/// How many times keys are sampled, before none is taken to be fit for eviction.
const MAX_ROUNDS: usize = 256;
/// The largest buffer of a key that is kept for another.
const MAX_SPARE_KEY: usize = 256;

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
    /// The buffers of former candidates' keys, so that sampling need not allocate.
    spare_keys: Vec<Vec<u8>>,
}

impl EvictionPool {
    /// Chooses the next key to evict, unless the policy allows none of those that there are.
    pub(super) fn choose(&mut self, db: &mut Db, config: &Config) -> Option<Candidate> {
        let EvictionPolicy { scope, order } = config.maxmemory_policy?;
        let (among, index) = match scope {
            EvictionScope::All => (Among::AllKeys, None),
            EvictionScope::Expiring => (Among::ExpiringKeys, Some(Index::Expiring)),
        };
        let samples = config.maxmemory_samples.min(MAX_SAMPLES);
        let mut rng = db.rng();

        // Only the keys of hidden slots, which are never evicted, can make a round find nothing.
        for _ in 0..MAX_ROUNDS {
            let database = db.random_database(among)?;
            let keyspace = db.keyspace();

            if order == EvictionOrder::Random {
                let entry = keyspace.sample(database, index, &mut rng, 1).next()?;
                if db.is_hidden(entry.key()) {
                    continue;
                }
                return Some(Candidate {
                    database,
                    key: self.copy_key(entry.key()),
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
                self.recycle(candidate);
            }
        }
        None
    }

    /// Adds a sampled key, unless the pool has it already or is full of better ones.
    fn offer(&mut self, database: usize, key: &[u8], score: u64) {
        let is_full = self.candidates.len() >= POOL_SIZE;
        if is_full && score <= self.candidates[0].score {
            return;
        }
        let is_known = |other: &Candidate| other.database == database && is_same(&other.key, key);
        if self.candidates.iter().any(is_known) {
            return;
        }

        if is_full {
            let worst = self.candidates.remove(0);
            self.recycle(worst);
        }
        let candidate = Candidate {
            database,
            key: self.copy_key(key),
            score,
        };
        let position = self.candidates.partition_point(|other| other.score < score);
        self.candidates.insert(position, candidate);
    }

    fn copy_key(&mut self, key: &[u8]) -> Vec<u8> {
        let mut copy = self.spare_keys.pop().unwrap_or_default();
        key.clone_into(&mut copy);
        copy
    }

    /// Takes back a candidate that has been evicted or dropped.
    pub(super) fn recycle(&mut self, candidate: Candidate) {
        if candidate.key.capacity() <= MAX_SPARE_KEY {
            self.spare_keys.push(candidate.key);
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
