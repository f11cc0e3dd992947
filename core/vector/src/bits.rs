//! Counting, finding and combining the bits of byte strings.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64, u64x8};

/// The bytes of the widest vector. A narrower level takes several registers for one.
const VECTOR_LEN: usize = 64;
const WORD_LEN: usize = size_of::<u64>();
const BYTE_BITS: usize = u8::BITS as usize;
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

/// Leaves set in `target` the bits that are set in exactly one of it and the `others`, which count
/// as padded with zeros.
pub fn keep_lone_bits(level: Level, target: &mut [u8], others: &[&[u8]]) {
    dispatch!(level, simd => keep_lone_bits_with(simd, target, others))
}

#[inline(always)]
fn keep_lone_bits_with<S: Simd>(simd: S, target: &mut [u8], others: &[&[u8]]) {
    let (vectors, rest) = target.as_chunks_mut::<VECTOR_LEN>();
    for (index, vector) in vectors.iter_mut().enumerate() {
        keep_lone_bits_at(simd, vector, others, index * VECTOR_LEN);
    }

    if !rest.is_empty() {
        let mut last = padded_vector(rest);
        keep_lone_bits_at(simd, &mut last, others, vectors.len() * VECTOR_LEN);
        rest.copy_from_slice(&last[..rest.len()]);
    }
}

#[inline(always)]
fn keep_lone_bits_at<S: Simd>(
    simd: S,
    target: &mut [u8; VECTOR_LEN],
    others: &[&[u8]],
    start: usize,
) {
    let mut in_any = u8x64::load_array_ref(simd, target);
    let mut in_several = u8x64::splat(simd, 0);
    for other in others.iter().filter(|other| start < other.len()) {
        let rest = &other[start..];
        let bits = match rest.first_chunk() {
            Some(vector) => u8x64::load_array_ref(simd, vector),
            None => u8x64::load_array_ref(simd, &padded_vector(rest)),
        };
        in_several |= in_any & bits;
        in_any |= bits;
    }
    (in_any ^ in_several).store_array(target);
}

/// Fewer bytes than a vector has, and then zeros.
#[cold]
fn padded_vector(bytes: &[u8]) -> [u8; VECTOR_LEN] {
    let mut vector = [0; VECTOR_LEN];
    vector[..bytes.len()].copy_from_slice(bytes);
    vector
}

/// Moves the bits of some bytes up by a `distance` that is no whole number of bytes, as far as whole
/// vectors go from their end. Returns how many of the first bytes are left as they were.
pub fn shift_up(level: Level, bytes: &mut [u8], distance: usize) -> usize {
    dispatch!(level, simd => shift_up_with(simd, bytes, distance))
}

#[inline(always)]
fn shift_up_with<S: Simd>(simd: S, bytes: &mut [u8], distance: usize) -> usize {
    let reach = distance / BYTE_BITS + WORD_LEN;
    let shift = u64::BITS - (distance % BYTE_BITS) as u32;

    let mut end = bytes.len();
    while let Some(start) = end.checked_sub(reach + VECTOR_LEN) {
        let shifted = load_shifted(simd, &bytes[start..], shift);
        shifted.store_slice(&mut bytes[end - VECTOR_LEN..end]);
        end -= VECTOR_LEN;
    }
    end
}

/// Moves the bits of some bytes down by a `distance` that is no whole number of bytes, as far as
/// whole vectors go from their start. Returns how many of the first bytes are done.
pub fn shift_down(level: Level, bytes: &mut [u8], distance: usize) -> usize {
    dispatch!(level, simd => shift_down_with(simd, bytes, distance))
}

#[inline(always)]
fn shift_down_with<S: Simd>(simd: S, bytes: &mut [u8], distance: usize) -> usize {
    let skipped = distance / BYTE_BITS;
    let shift = (distance % BYTE_BITS) as u32;

    let mut start = 0;
    while start + skipped + WORD_LEN + VECTOR_LEN <= bytes.len() {
        let shifted = load_shifted(simd, &bytes[start + skipped..], shift);
        shifted.store_slice(&mut bytes[start..start + VECTOR_LEN]);
        start += VECTOR_LEN;
    }
    start
}

/// The vector that starts from 1 to 63 bits into some bytes, which have a word more than a vector.
#[inline(always)]
fn load_shifted<S: Simd>(simd: S, bytes: &[u8], shift: u32) -> u8x64<S> {
    let low: u64x8<S> = u8x64::from_slice(simd, &bytes[..VECTOR_LEN]).bitcast();
    let high: u64x8<S> = u8x64::from_slice(simd, &bytes[WORD_LEN..][..VECTOR_LEN]).bitcast();
    (low >> shift | high << (u64::BITS - shift)).bitcast()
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
    fn every_level_shifts_each_bit_by_the_distance() {
        let bit = |bytes: &[u8], at: usize| bytes[at / BYTE_BITS] >> (at % BYTE_BITS) & 1;
        let mut rng = fastrand::Rng::with_seed(3);
        for distance in (1..64).filter(|distance| distance % BYTE_BITS > 0) {
            let len = rng.usize(2 * VECTOR_LEN..MAX_LEN);
            let old = random_bytes(&mut rng, len);

            for level in levels() {
                let mut new = old.clone();
                let left = shift_up(level, &mut new, distance);
                assert!(left < 2 * VECTOR_LEN && new[..left] == old[..left]);
                for at in left * BYTE_BITS..len * BYTE_BITS {
                    assert_eq!(bit(&new, at), bit(&old, at - distance));
                }

                let mut new = old.clone();
                let done = shift_down(level, &mut new, distance);
                assert!(len - done < 2 * VECTOR_LEN && new[done..] == old[done..]);
                for at in 0..done * BYTE_BITS {
                    assert_eq!(bit(&new, at), bit(&old, at + distance));
                }
            }
        }
    }

    #[test]
    fn every_level_keeps_the_bits_of_exactly_one_source() {
        let mut rng = fastrand::Rng::with_seed(2);
        let sources = [MAX_LEN, 100, MAX_LEN, 0, 128, 590].map(|len| random_bytes(&mut rng, len));
        let others = Vec::from_iter(sources[1..].iter().map(Vec::as_slice));

        let mut expected = vec![0; MAX_LEN];
        for (index, byte) in expected.iter_mut().enumerate() {
            for mask in (0..u8::BITS).map(|bit| 1 << bit) {
                let having = sources
                    .iter()
                    .filter_map(|source| source.get(index))
                    .filter(|&byte| byte & mask != 0);
                if having.count() == 1 {
                    *byte |= mask;
                }
            }
        }

        for level in levels() {
            let mut in_one = sources[0].clone();
            keep_lone_bits(level, &mut in_one, &others);
            assert_eq!(in_one, expected, "{level:?}");
        }
    }
}
