//! The records of a packed set or sorted set, and their number.
//!
//! A few records are counted by reading them. Beyond [`MAX_UNCOUNTED_BYTES`], one more byte follows
//! them with their number, so the value's length says whether that byte is there.

use std::ops::Range;

use russet_text::Scalar;
use russet_vector::Level;
use russet_vector::search::earliest_match;

use crate::keyspace::Cell;
use crate::record::{self, KeyBuffer};
use crate::value::PayloadFormat;

/// The most bytes of records that have no count after them.
const MAX_UNCOUNTED_BYTES: usize = 64;
/// The count of so many records or more, which only a raised limit allows.
const UNKNOWN: u8 = u8::MAX;

/// A packed value, for reading.
#[derive(Clone, Copy)]
pub(crate) struct Counted<'a> {
    pub(crate) records: &'a [u8],
    count: u8,
}

impl<'a> Counted<'a> {
    #[inline]
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        match *bytes {
            [ref records @ .., count] if bytes.len() > MAX_UNCOUNTED_BYTES => {
                Self { records, count }
            }
            _ => Self {
                records: bytes,
                count: UNKNOWN,
            },
        }
    }

    /// An offset such that no record that ends by then has this name, unless none at all has it.
    /// This is far quicker than to read the records.
    #[inline]
    pub(crate) fn earliest(self, name: Scalar) -> Option<usize> {
        let buffer = &mut KeyBuffer::default();
        earliest_match(
            Level::new(),
            self.records,
            record::key_of_name(name, buffer),
        )
    }

    /// How many records there are, unless they must be read to tell.
    #[inline]
    pub(crate) fn known_len(self) -> Option<usize> {
        (self.count != UNKNOWN).then_some(self.count.into())
    }
}

fn to_byte(count: usize) -> u8 {
    u8::try_from(count).unwrap_or(UNKNOWN)
}

/// Replaces the value with `count` records.
pub(crate) fn fill(cell: &mut Cell, mut records: Vec<u8>, count: usize) {
    if records.len() > MAX_UNCOUNTED_BYTES {
        records.push(to_byte(count));
    }
    cell.set_packed(PayloadFormat::Packed, &records);
}

/// Replaces a range of the records with `len` bytes, and returns them to be filled. There are
/// `count` records once they are.
pub(crate) fn splice<'a>(
    cell: &'a mut Cell,
    range: Range<usize>,
    len: usize,
    count: usize,
) -> &'a mut [u8] {
    let start = range.start;
    let old_end = Counted::new(cell.packed_mut()).records.len();
    let end = old_end - range.len() + len;
    cell.splice(range, len);

    let had_count = old_end > MAX_UNCOUNTED_BYTES;
    let has_count = end > MAX_UNCOUNTED_BYTES;
    if has_count && !had_count {
        cell.splice(end..end, 1);
    } else if had_count && !has_count {
        cell.splice(end..end + 1, 0);
    }

    let bytes = cell.packed_mut();
    if has_count {
        bytes[end] = to_byte(count);
    }
    &mut bytes[start..][..len]
}
