//! Searching tags, packed records and sorted integers, and moving the offsets of records.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64, u16x32};

/// How many tags or other bytes are compared before any of them is looked into.
const TAGS_PER_BLOCK: usize = 64;
/// How many integers a number is compared with at once.
const INTEGERS_PER_BLOCK: usize = 8;

/// The first position whose tag lies from `least` to `greatest`, and that `is_wanted`.
#[inline]
pub fn find_tag(
    level: Level,
    tags: &[u8],
    (least, greatest): (u8, u8),
    is_wanted: impl FnMut(usize) -> bool,
) -> Option<usize> {
    dispatch!(level, simd => find_tag_with(simd, tags, least, greatest - least, is_wanted))
}

#[inline(always)]
fn find_tag_with<S: Simd>(
    simd: S,
    tags: &[u8],
    least: u8,
    spread: u8,
    mut is_wanted: impl FnMut(usize) -> bool,
) -> Option<usize> {
    let Some(last_start) = tags.len().checked_sub(TAGS_PER_BLOCK) else {
        return (0..tags.len()).find(|&at| tags[at].wrapping_sub(least) <= spread && is_wanted(at));
    };

    let mut first = 0;
    while first < tags.len() {
        // The last block overlaps the one before it, whose tags are shifted out.
        let start = first.min(last_start);
        let block = u8x64::load_array_ref(simd, tags[start..].first_chunk()?);
        let mut candidates = (block - least).simd_le(spread).to_bitmask() >> (first - start);

        while candidates != 0 {
            let position = first + candidates.trailing_zeros() as usize;
            if is_wanted(position) {
                return Some(position);
            }
            candidates &= candidates - 1;
        }
        first += TAGS_PER_BLOCK;
    }
    None
}

/// A position before which some bytes do not have a name, unless they have it nowhere.
#[inline]
pub fn earliest_match(level: Level, bytes: &[u8], name: &[u8]) -> Option<usize> {
    if name.is_empty() || bytes.len() < name.len() + TAGS_PER_BLOCK {
        return Some(0);
    }
    dispatch!(level, simd => earliest_match_with(simd, bytes, name))
}

#[inline(always)]
fn earliest_match_with<S: Simd>(simd: S, bytes: &[u8], name: &[u8]) -> Option<usize> {
    // Names often share a prefix, so the bytes that are compared first lie mostly at the end.
    let last = name.len() - 1;
    let probes = [last / 2, last.saturating_sub(1), last];
    let positions = bytes.len() - last;

    let mut first = 0;
    while first < positions {
        let start = first.min(positions - TAGS_PER_BLOCK);
        let mut candidates = u64::MAX;
        for probe in probes {
            let block = u8x64::load_array_ref(simd, bytes[start + probe..].first_chunk()?);
            candidates &= block.simd_eq(name[probe]).to_bitmask();
        }

        while candidates != 0 {
            let position = start + candidates.trailing_zeros() as usize;
            if bytes[position..].starts_with(name) {
                return Some(position);
            }
            candidates &= candidates - 1;
        }
        first += TAGS_PER_BLOCK;
    }
    None
}

/// Adds an amount, in wrapping arithmetic, to each little-endian offset that lies in a range.
pub fn shift_offsets(level: Level, offsets: &mut [[u8; 2]], range: Range<u16>, amount: u16) {
    let len = range.len() as u16;
    dispatch!(level, simd => shift_offsets_with(simd, offsets, range.start, len, amount))
}

#[inline(always)]
fn shift_offsets_with<S: Simd>(
    simd: S,
    offsets: &mut [[u8; 2]],
    start: u16,
    len: u16,
    amount: u16,
) {
    const {
        assert!(
            cfg!(target_endian = "little"),
            "a vector's lanes are read as offsets"
        )
    };

    let (blocks, rest) = offsets.as_flattened_mut().as_chunks_mut::<TAGS_PER_BLOCK>();
    for block in blocks {
        let old: u16x32<S> = u8x64::load_array_ref(simd, block).bitcast();
        let new: u8x64<S> = (old - start)
            .simd_lt(len)
            .select(old + amount, old)
            .bitcast();
        new.store_array(block);
    }

    for offset in rest.as_chunks_mut().0 {
        let old = u16::from_le_bytes(*offset);
        let shift = if old.wrapping_sub(start) < len {
            amount
        } else {
            0
        };
        *offset = old.wrapping_add(shift).to_le_bytes();
    }
}

/// Moves those of some ascending numbers that are among `len` ascending integers, or else those
/// that are not, to their front, and returns how many they are. There must be an integer.
#[inline]
pub fn sift_sorted(
    level: Level,
    numbers: &mut [i64],
    len: usize,
    integer_at: impl Fn(usize) -> i64,
    keeps_common: bool,
) -> usize {
    dispatch!(level, _ => sift_sorted_with(numbers, len, integer_at, keeps_common))
}

#[inline(always)]
fn sift_sorted_with(
    numbers: &mut [i64],
    len: usize,
    integer_at: impl Fn(usize) -> i64,
    keeps_common: bool,
) -> usize {
    let mut block = [0; INTEGERS_PER_BLOCK];
    let mut end = 0;
    let mut kept = 0;

    for index in 0..numbers.len() {
        let number = numbers[index];

        // The last block is filled up with copies of the last integer.
        while end == 0 || (block[INTEGERS_PER_BLOCK - 1] < number && end < len) {
            for (lane, integer) in block.iter_mut().enumerate() {
                *integer = integer_at((end + lane).min(len - 1));
            }
            end += INTEGERS_PER_BLOCK;
        }

        // Nothing here branches on a comparison, which would often be mispredicted.
        let is_common = block
            .iter()
            .fold(false, |is_found, &each| is_found | (each == number));
        numbers[kept] = number;
        kept += usize::from(is_common == keeps_common);
    }
    kept
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::levels;

    #[test]
    fn every_level_offers_each_tag_in_range_once_and_in_order() {
        let mut rng = Rng::with_seed(1);
        for len in 0..200 {
            let tags = Vec::from_iter((0..len).map(|_| rng.u8(..)));
            let least = rng.u8(..);
            let greatest = least.saturating_add(rng.u8(..) >> rng.u32(..8));
            let expected =
                Vec::from_iter((0..len).filter(|&at| (least..=greatest).contains(&tags[at])));

            for level in levels() {
                let mut offered = Vec::new();
                let found = find_tag(level, &tags, (least, greatest), |at| {
                    offered.push(at);
                    Some(&at) == expected.last()
                });
                assert_eq!(offered, expected);
                assert_eq!(found.as_ref(), expected.last());
            }
        }
    }

    #[test]
    fn every_level_finds_the_first_match_of_a_name() {
        let mut rng = Rng::with_seed(3);
        for _ in 0..1_000 {
            let name = Vec::from_iter((0..rng.usize(1..10)).map(|_| rng.u8(..2)));
            let len = name.len() + TAGS_PER_BLOCK + rng.usize(..150);
            let bytes = Vec::from_iter((0..len).map(|_| rng.u8(..2)));

            let expected = bytes.windows(name.len()).position(|window| window == name);
            for level in levels() {
                assert_eq!(earliest_match(level, &bytes, &name), expected);
            }
        }
    }

    #[test]
    fn every_level_shifts_only_the_offsets_in_range() {
        for level in levels() {
            let mut offsets = Vec::from_iter((0..100u16).map(|index| (index * 300).to_le_bytes()));
            shift_offsets(level, &mut offsets, 9_300..29_400, 7u16.wrapping_neg());

            let expected = (0..100u16)
                .map(|index| index * 300 - if (31..98).contains(&index) { 7 } else { 0 });
            assert!(offsets.into_iter().map(u16::from_le_bytes).eq(expected));
        }
    }

    #[test]
    fn every_level_sifts_as_a_plain_search_does() {
        let mut rng = Rng::with_seed(2);
        for _ in 0..300 {
            let share = rng.u8(..);
            let numbers = Vec::from_iter((-60..60).filter(|_| rng.u8(..) < share));
            let integers =
                Vec::from_iter((-50..50).filter(|&each| each == 7 || rng.u8(..) > share));
            let keeps_common = rng.bool();

            let mut expected = numbers.clone();
            expected.retain(|number| integers.contains(number) == keeps_common);
            for level in levels() {
                let mut sifted = numbers.clone();
                let kept = sift_sorted(
                    level,
                    &mut sifted,
                    integers.len(),
                    |at| integers[at],
                    keeps_common,
                );
                assert_eq!(sifted[..kept], expected);
            }
        }
    }
}
