//! Counting, finding and combining the bits of byte strings.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64, u64x8};

/// The bytes of the widest vector. A narrower level takes several registers for one.
const VECTOR_LEN: usize = 64;
/// A search tests this many vectors together, since most of what it reads is passed over.
const VECTORS_PER_TEST: usize = 4;

/// How many bits of some bytes are set.
pub fn count_ones(level: Level, bytes: &[u8]) -> u64 {
    dispatch!(level, simd => count_ones_with(simd, bytes))
}

/// How many bytes of a long slice come before its first cache line. A vector that lies across two
/// lines takes twice as long to load or store. A short slice is not worth dividing.
#[inline(always)]
fn unaligned_len(bytes: &[u8]) -> usize {
    const MIN_ALIGNED_LEN: usize = 32 * VECTOR_LEN;

    if bytes.len() < MIN_ALIGNED_LEN {
        return 0;
    }
    bytes.as_ptr().addr().wrapping_neg() % VECTOR_LEN
}

#[inline(always)]
fn count_ones_with<S: Simd>(simd: S, bytes: &[u8]) -> u64 {
    let (head, aligned) = bytes.split_at(unaligned_len(bytes));
    let (vectors, tail) = aligned.as_chunks::<VECTOR_LEN>();
    let mut counts = u64x8::splat(simd, 0);
    for vector in vectors {
        let words: u64x8<S> = u8x64::load_array_ref(simd, vector).bitcast();
        counts += words.count_ones();
    }

    count_ones_in_words(head) + counts.reduce_sum() + count_ones_in_words(tail)
}

#[inline(always)]
fn count_ones_in_words(bytes: &[u8]) -> u64 {
    let mut count = 0;
    let (words, rest) = bytes.as_chunks();
    for &word in words {
        count += u64::from(u64::from_ne_bytes(word).count_ones());
    }
    for byte in rest {
        count += u64::from(byte.count_ones());
    }
    count
}

/// The position of the first byte that is not `skipped`.
pub fn find_other_than(level: Level, bytes: &[u8], skipped: u8) -> Option<usize> {
    dispatch!(level, simd => find_other_than_with(simd, bytes, skipped))
}

#[inline(always)]
fn find_other_than_with<S: Simd>(simd: S, bytes: &[u8], skipped: u8) -> Option<usize> {
    let (vectors, rest) = bytes.as_chunks::<VECTOR_LEN>();
    let (groups, _) = vectors.as_chunks::<VECTORS_PER_TEST>();

    let mut first_untested = 0;
    for group in groups {
        let mut differences = u8x64::splat(simd, 0);
        for vector in group {
            differences |= u8x64::load_array_ref(simd, vector) ^ skipped;
        }
        if differences.simd_eq(0).any_false() {
            break;
        }
        first_untested += VECTORS_PER_TEST;
    }

    for (index, vector) in vectors.iter().enumerate().skip(first_untested) {
        let equal = u8x64::load_array_ref(simd, vector).simd_eq(skipped);
        let leading_equal = equal.to_bitmask().trailing_ones() as usize;
        if leading_equal < VECTOR_LEN {
            return Some(index * VECTOR_LEN + leading_equal);
        }
    }

    let position = rest.iter().position(|&byte| byte != skipped)?;
    Some(vectors.len() * VECTOR_LEN + position)
}

/// What becomes of a bit of a target, given the same bit of a source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Combination {
    /// `target & source`
    And,
    /// `target | source`
    Or,
    /// `target ^ source`
    Xor,
    /// `target & !source`
    AndNot,
    /// `!source`
    Not,
}

/// Combines `source` into `target`, as far as the shorter of them goes.
pub fn combine(level: Level, combination: Combination, target: &mut [u8], source: &[u8]) {
    let head_len = unaligned_len(target).min(source.len());
    let (head, aligned) = target.split_at_mut(head_len);
    if head_len > 0 {
        combine_as_it_lies(level, combination, head, source);
    }
    combine_as_it_lies(level, combination, aligned, &source[head_len..]);
}

fn combine_as_it_lies(level: Level, combination: Combination, target: &mut [u8], source: &[u8]) {
    dispatch!(level, _ => match combination {
        Combination::And => combine_bytes(target, source, |byte, other| byte & other),
        Combination::Or => combine_bytes(target, source, |byte, other| byte | other),
        Combination::Xor => combine_bytes(target, source, |byte, other| byte ^ other),
        Combination::AndNot => combine_bytes(target, source, |byte, other| byte & !other),
        Combination::Not => combine_bytes(target, source, |_, other| !other),
    })
}

/// The compiler vectorises this loop for the level of the function that it is inlined in.
#[inline(always)]
fn combine_bytes(target: &mut [u8], source: &[u8], combine: impl Fn(u8, u8) -> u8) {
    for (byte, &other) in target.iter_mut().zip(source) {
        *byte = combine(*byte, other);
    }
}

/// Adds `source` to a tally of the bits that were set in exactly one source so far, and of those
/// that were set in any. It goes as far as the shortest of the three.
pub fn tally(level: Level, in_one: &mut [u8], in_any: &mut [u8], source: &[u8]) {
    dispatch!(level, _ => {
        for ((one, any), &byte) in in_one.iter_mut().zip(in_any).zip(source) {
            *one = (*one & !byte) | (byte & !*any);
            *any |= byte;
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::levels;

    /// Lengths up to this one cover each loop of a kernel, with every length of what is left.
    const MAX_LEN: usize = 600;
    /// A slice of this length is divided at its first cache line.
    const LONG_LEN: usize = 3_001;

    fn random_bytes(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
        (0..len).map(|_| rng.u8(..)).collect()
    }

    #[test]
    fn every_level_counts_as_a_plain_loop_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in (0..MAX_LEN).chain(LONG_LEN..LONG_LEN + 8) {
            let bytes = random_bytes(&mut rng, len);
            let expected: u32 = bytes.iter().map(|byte| byte.count_ones()).sum();
            for level in levels() {
                assert_eq!(count_ones(level, &bytes), u64::from(expected), "{level:?}");
            }
        }
    }

    #[test]
    fn every_level_finds_the_first_other_byte() {
        for level in levels() {
            for skipped in [u8::MIN, u8::MAX] {
                let mut bytes = vec![skipped; MAX_LEN];
                for position in (0..MAX_LEN).rev() {
                    bytes[position] ^= 1 << (position % 8);
                    assert_eq!(find_other_than(level, &bytes, skipped), Some(position));
                    assert_eq!(find_other_than(level, &bytes[..position], skipped), None);
                }
            }
        }
    }

    #[test]
    fn every_level_combines_by_the_truth_table() {
        let tables = [
            (Combination::And, 0b1000),
            (Combination::Or, 0b1110),
            (Combination::Xor, 0b0110),
            (Combination::AndNot, 0b0100),
            (Combination::Not, 0b1111_0101),
        ];
        for level in levels() {
            for (combination, expected) in tables {
                for len in (0..MAX_LEN).step_by(7).chain([LONG_LEN]) {
                    let mut target = vec![0b1100; len + 1];
                    combine(level, combination, &mut target, &vec![0b1010; len]);
                    assert_eq!(target[..len], vec![expected; len], "{combination:?}");
                    assert_eq!(target[len], 0b1100);
                }
            }
        }
    }

    #[test]
    fn every_level_tallies_the_bits_of_exactly_one_source() {
        let mut rng = fastrand::Rng::with_seed(2);
        let sources: Vec<_> = (0..4).map(|_| random_bytes(&mut rng, MAX_LEN)).collect();

        let mut expected = vec![0; MAX_LEN];
        for (index, byte) in expected.iter_mut().enumerate() {
            for mask in (0..u8::BITS).map(|bit| 1 << bit) {
                let having = sources.iter().filter(|source| source[index] & mask != 0);
                if having.count() == 1 {
                    *byte |= mask;
                }
            }
        }

        for level in levels() {
            let mut in_one = vec![0; MAX_LEN];
            let mut in_any = vec![0; MAX_LEN];
            for source in &sources {
                tally(level, &mut in_one, &mut in_any, source);
            }
            assert_eq!(in_one, expected, "{level:?}");
        }
    }
}
