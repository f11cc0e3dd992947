//! Integers in ascending order, each packed as its distance from a base, in as many bits as the
//! greatest distance needs. Any of them can be read at once, so a search bisects.
//!
//! | bytes | part |
//! | --- | --- |
//! | 1 | the width of a distance, in bits |
//! | 1 | how many bits of the last byte are unused |
//! | 1 to 9 | the base, as a packed scalar |
//! | | the distances |
//!
//! With no integers, there are no bytes.

use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::ops::Range;

use russet_vector::Level;
use russet_vector::search::sift_sorted;

use super::{Membership, bits};
use crate::keyspace::Cell;
use crate::scalar::{self, BYTE_BITS};

const WIDTH_AT: usize = 0;
const UNUSED_BITS_AT: usize = 1;
const BASE_AT: usize = 2;

/// With more integers than this for each number that is sought, to bisect is quicker than to merge.
const MAX_MERGED_RATIO: usize = 8;

/// Packed integers, for reading.
#[derive(Clone, Copy, Default)]
pub(super) struct Integers<'a> {
    base: i64,
    width: usize,
    len: usize,
    distances: &'a [u8],
}

impl<'a> Integers<'a> {
    #[inline]
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        if bytes.is_empty() {
            return Self::default();
        }

        let width = usize::from(bytes[WIDTH_AT]);
        let mut distances = &bytes[BASE_AT..];
        let base = scalar::take_integer(&mut distances);
        let used_bits = distances.len() * BYTE_BITS - usize::from(bytes[UNUSED_BITS_AT]);
        Self {
            base,
            width,
            len: used_bits / width,
            distances,
        }
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn get(self, index: usize) -> i64 {
        let distance = bits::read(self.distances, index * self.width, self.width);
        self.base.wrapping_add_unsigned(distance)
    }

    /// The integers from an index on.
    #[inline]
    pub(super) fn iter_from(self, first: usize) -> impl Iterator<Item = i64> {
        (first..self.len).map(move |index| self.get(index))
    }

    /// Where a number is, or else where it belongs.
    pub(super) fn search(self, number: i64) -> Result<usize, usize> {
        if self.len == 0 || number < self.base {
            return Err(0);
        }
        let distance = number.abs_diff(self.base);
        let distance_at = |bit: usize| bits::read(self.distances, bit, self.width);

        // Only `last` and its bit depend on a comparison, so a step needs no branch. The bit is
        // kept too, since each read would otherwise wait for a multiplication.
        let mut last = 0;
        let mut last_bit = 0;
        let mut candidates = self.len;
        while candidates > 1 {
            let half = candidates / 2;
            let middle_bit = last_bit + half * self.width;
            let is_reached = distance_at(middle_bit) <= distance;
            last = select_unpredictable(is_reached, last + half, last);
            last_bit = select_unpredictable(is_reached, middle_bit, last_bit);
            candidates -= half;
        }

        match distance_at(last_bit).cmp(&distance) {
            Ordering::Less => Err(last + 1),
            Ordering::Equal => Ok(last),
            Ordering::Greater => Err(last),
        }
    }

    /// Moves those of some ascending numbers that have this membership to their front, and returns
    /// how many they are.
    pub(super) fn sift(self, numbers: &mut [i64], wanted: Membership) -> usize {
        if self.len == 0 || self.len / MAX_MERGED_RATIO > numbers.len() {
            return wanted.sift(numbers, |number| self.search(number).is_ok());
        }

        sift_sorted(
            Level::new(),
            numbers,
            self.len,
            #[inline(always)]
            |index| self.get(index),
            wanted == Membership::Member,
        )
    }

    /// A number's distance from the base, if that fits the width.
    fn distance_of(self, number: i64) -> Option<u64> {
        if self.len == 0 || number < self.base {
            return None;
        }
        let distance = number.abs_diff(self.base);
        (distance <= bits::max_of(self.width)).then_some(distance)
    }
}

/// Packs some numbers, which must ascend.
pub(super) fn pack(numbers: &[i64]) -> Vec<u8> {
    let (Some(&least), Some(&greatest)) = (numbers.first(), numbers.last()) else {
        return Vec::new();
    };

    // What the width leaves spare is shared between both ends. So numbers that keep falling or
    // rising are packed anew only a few times for each width.
    let spread = greatest.abs_diff(least);
    let width = bits::width_of(spread);
    let mut base = least.saturating_sub_unsigned((bits::max_of(width) - spread) / 2);
    if least >= 0 {
        base = base.max(0);
    }

    let header_size = BASE_AT + scalar::integer_size(base);
    let mut bytes = Vec::with_capacity(header_size + (numbers.len() * width).div_ceil(BYTE_BITS));
    bytes.resize(header_size, 0);
    scalar::write_integer(&mut bytes[BASE_AT..], base);

    let distances = numbers.iter().map(|number| number.abs_diff(base));
    let unused_bits = bits::extend(&mut bytes, width, distances);
    bytes[WIDTH_AT] = width as u8;
    bytes[UNUSED_BITS_AT] = unused_bits;
    bytes
}

/// Where packed integers are kept: in a key's entry, or in a block of their own.
pub(super) trait IntegerBytes {
    fn bytes_mut(&mut self) -> &mut [u8];

    /// Replaces `range` with `len` bytes, and returns them to be filled.
    fn splice(&mut self, range: Range<usize>, len: usize) -> &mut [u8];
}

impl IntegerBytes for Cell<'_> {
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.packed_mut()
    }

    fn splice(&mut self, range: Range<usize>, len: usize) -> &mut [u8] {
        Cell::splice(self, range, len)
    }
}

/// Replaces all the integers with these, which must ascend.
pub(super) fn replace(place: &mut impl IntegerBytes, numbers: &[i64]) {
    let packed = pack(numbers);
    let old_size = place.bytes_mut().len();
    place
        .splice(0..old_size, packed.len())
        .copy_from_slice(&packed);
}

/// Adds a number at the index where it belongs.
pub(super) fn insert(place: &mut impl IntegerBytes, index: usize, number: i64) {
    let old = Integers::new(place.bytes_mut());
    let Some(distance) = old.distance_of(number) else {
        let mut numbers = Vec::with_capacity(old.len + 1);
        numbers.extend(old.iter_from(0));
        numbers.insert(index, number);
        replace(place, &numbers);
        return;
    };

    let Integers { width, len, .. } = old;
    let old_size = old.distances.len();
    let distances = resize(place, old_size, (len + 1) * width);
    bits::open(distances, index * width, width);
    bits::write(distances, index * width, width, distance);
}

/// Removes the number at an index.
pub(super) fn remove(place: &mut impl IntegerBytes, index: usize) {
    let bytes = place.bytes_mut();
    let old = Integers::new(bytes);
    if old.len == 1 {
        replace(place, &[]);
        return;
    }

    let Integers { width, len, .. } = old;
    let old_size = old.distances.len();
    let header_size = bytes.len() - old_size;
    bits::close(&mut bytes[header_size..], index * width, width);
    resize(place, old_size, (len - 1) * width);
}

/// Adds or drops bytes at the end, so that the distances have so many bits, and returns them.
fn resize(place: &mut impl IntegerBytes, old_size: usize, used_bits: usize) -> &mut [u8] {
    let size = used_bits.div_ceil(BYTE_BITS);
    let end = place.bytes_mut().len();
    let header_size = end - old_size;
    let kept = size.min(old_size);
    if size != old_size {
        place.splice(header_size + kept..end, size - kept);
    }

    let bytes = place.bytes_mut();
    bytes[UNUSED_BITS_AT] = (size * BYTE_BITS - used_bits) as u8;
    &mut bytes[header_size..]
}
