//! Addressing the bits of a string. Bit 0 is the highest bit of the first byte.

use std::ops::Range;

use russet_db::headroom::Headroom;
use russet_store::{Str, StrMut};
use russet_text::integer;
use russet_vector::{Level, bits};

use crate::prelude::*;

pub(super) const BITS_PER_BYTE: u64 = u8::BITS as u64;
const FIRST_BIT_OF_BYTE: u8 = 0b1000_0000;

const BAD_OFFSET: Error = Error::new("ERR bit offset is not an integer or out of range");

/// Parses the offset of a bit, which a string must be allowed to be long enough to have.
pub(super) fn parse_offset(db: &Db, word: &[u8]) -> Result<u64, Error> {
    parse_offset_in_steps(db, word, 1)
}

/// Parses the offset of a bit that is given as a number of steps, each of `step_bits`.
pub(super) fn parse_offset_in_steps(db: &Db, word: &[u8], step_bits: u32) -> Result<u64, Error> {
    let steps = integer::parse(word).ok_or(BAD_OFFSET)?;
    let steps = u64::try_from(steps).map_err(|_| BAD_OFFSET)?;
    let offset = steps.checked_mul(step_bits.into()).ok_or(BAD_OFFSET)?;

    if offset / BITS_PER_BYTE >= db.string_limit() {
        return Err(BAD_OFFSET);
    }
    Ok(offset)
}

/// The length in bytes of a string of this many bits, if there is memory for it.
pub(super) fn checked_len(bits: u64, headroom: Headroom) -> Result<usize, Error> {
    let len = bits.div_ceil(BITS_PER_BYTE) as usize;
    if !headroom.allows(len) {
        return Err(Error::OUT_OF_MEMORY);
    }
    Ok(len)
}

/// Whether a bit is set. Any bit past the end of the string is clear.
#[inline]
pub(super) fn get_bit(string: Str, offset: u64) -> bool {
    let byte = string.byte(byte_index(offset));
    byte.is_some_and(|byte| byte & bit_mask(offset) != 0)
}

/// Sets or clears a bit, padding the string with zeros as needed.
pub(super) fn set_bit(string: &mut StrMut, offset: u64, value: bool) {
    let index = byte_index(offset);
    let old = string.view().byte(index).unwrap_or(0);
    let new = if value {
        old | bit_mask(offset)
    } else {
        old & !bit_mask(offset)
    };
    string.write(index, &[new]);
}

/// Counts the bits that are set at some offsets, which the string must have.
pub(super) fn count_set_bits(string: Str, offsets: Range<u64>) -> u64 {
    let Some(span) = ByteSpan::of(offsets) else {
        return 0;
    };

    let mut count = 0;
    for slice in string.slices(span.first..span.last + 1) {
        count += bits::count_ones(Level::new(), slice);
    }

    let before = string.byte(span.first).unwrap_or(0) & !span.first_mask;
    let after = string.byte(span.last).unwrap_or(0) & !span.last_mask;
    count - u64::from(before.count_ones() + after.count_ones())
}

/// The first of some offsets, which the string must have, at which the bit is `wanted`.
pub(super) fn find_bit(string: Str, offsets: Range<u64>, wanted: bool) -> Option<u64> {
    let span = ByteSpan::of(offsets.clone())?;
    let skipped = if wanted { u8::MIN } else { u8::MAX };

    let mut index = span.first;
    let mut wanted_bits = (string.byte(index)? ^ skipped) & span.first_mask;
    if wanted_bits == 0 {
        index = find_byte_other_than(string, span.first + 1..span.last + 1, skipped)?;
        wanted_bits = string.byte(index)? ^ skipped;
    }

    let offset = index as u64 * BITS_PER_BYTE + u64::from(wanted_bits.leading_zeros());
    (offset < offsets.end).then_some(offset)
}

fn find_byte_other_than(string: Str, range: Range<usize>, skipped: u8) -> Option<usize> {
    let mut start = range.start;
    for slice in string.slices(range) {
        if let Some(position) = bits::find_other_than(Level::new(), slice, skipped) {
            return Some(start + position);
        }
        start += slice.len();
    }
    None
}

pub(super) fn byte_index(offset: u64) -> usize {
    (offset / BITS_PER_BYTE) as usize
}

fn bit_mask(offset: u64) -> u8 {
    FIRST_BIT_OF_BYTE >> (offset % BITS_PER_BYTE)
}

/// The bytes that hold a range of bits.
struct ByteSpan {
    first: usize,
    last: usize,
    /// The bits of the first byte from the start of the range on.
    first_mask: u8,
    /// The bits of the last byte up to the end of the range.
    last_mask: u8,
}

impl ByteSpan {
    /// The bytes of a range, unless it is empty.
    fn of(offsets: Range<u64>) -> Option<Self> {
        let last_offset = offsets.clone().next_back()?;
        Some(Self {
            first: byte_index(offsets.start),
            last: byte_index(last_offset),
            first_mask: u8::MAX >> (offsets.start % BITS_PER_BYTE),
            last_mask: !(bit_mask(last_offset) - 1),
        })
    }
}
