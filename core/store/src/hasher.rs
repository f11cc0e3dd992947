//! Keyed hashing.

use std::hash::Hasher as _;

use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;

/// A hash function, chosen by a secret seed.
#[derive(Clone, Debug)]
pub(crate) struct Hasher {
    seed: u64,
    shared: SharedSeed,
}

impl Hasher {
    pub(crate) fn new(seeds: &mut fastrand::Rng) -> Self {
        Self { seed: seeds.u64(..), shared: SharedSeed::from_u64(seeds.u64(..)) }
    }

    #[inline]
    pub(crate) fn hash(&self, bytes: &[u8]) -> u64 {
        let mut hasher = FoldHasher::with_seed(self.seed, &self.shared);
        hasher.write(bytes);
        hasher.finish()
    }
}
