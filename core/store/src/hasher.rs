//! Keyed hashing, and comparing keys.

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
        Self {
            seed: seeds.u64(..),
            shared: SharedSeed::from_u64(seeds.u64(..)),
        }
    }

    #[inline]
    pub(crate) fn hash(&self, bytes: &[u8]) -> u64 {
        let mut hasher = FoldHasher::with_seed(self.seed, &self.shared);
        hasher.write(bytes);
        hasher.finish()
    }
}

/// Whether two keys are equal. For those of usual length, a call of `memcmp` would take longer.
#[inline(always)]
pub fn is_same(one: &[u8], other: &[u8]) -> bool {
    if one.len() != other.len() {
        return false;
    }
    match one.len() {
        8..=16 => have_same_ends::<8>(one, other),
        17..=32 => have_same_ends::<16>(one, other),
        4..8 => have_same_ends::<4>(one, other),
        1..4 => have_same_ends::<1>(one, other) & (one[one.len() / 2] == other[one.len() / 2]),
        _ => one == other,
    }
}

/// Whether the first and the last `N` bytes are equal, which covers a key of up to twice that.
#[inline(always)]
fn have_same_ends<const N: usize>(one: &[u8], other: &[u8]) -> bool {
    // `&` takes no branch, where `&&` would.
    (one.first_chunk::<N>() == other.first_chunk()) & (one.last_chunk::<N>() == other.last_chunk())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_of_any_length_differ_by_any_byte() {
        for len in 0..40 {
            let key = vec![7; len];
            assert!(is_same(&key, &key.clone()) && !is_same(&key, &vec![7; len + 1]));
            for at in 0..len {
                let mut other = key.clone();
                other[at] = 8;
                assert!(!is_same(&key, &other));
            }
        }
    }
}
