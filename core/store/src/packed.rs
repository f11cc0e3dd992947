//! Byte strings laid end to end, each after its length in LEB128.

use std::ops::Range;

use crate::hash_table::Cursor;
use crate::value::Collection;

/// How many bits of a number each byte carries.
pub(crate) const DIGIT_BITS: usize = 7;
/// The bit that is set in every byte of a number but the last.
pub(crate) const CONTINUES: u8 = 1 << DIGIT_BITS;

/// The bytes that a number takes.
#[inline]
pub(crate) fn number_size(number: u64) -> usize {
    if number < u64::from(CONTINUES) {
        1
    } else {
        number.ilog2() as usize / DIGIT_BITS + 1
    }
}

/// Moves a number's sign to its lowest bit, so that one near zero is small on either side.
#[inline]
pub(crate) fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> (i64::BITS - 1)) as u64
}

/// The inverse of [`zigzag`].
#[inline]
pub(crate) fn unzigzag(bits: u64) -> i64 {
    (bits >> 1) as i64 ^ -((bits & 1) as i64)
}

/// The bytes that `item` takes when packed.
#[inline]
pub(crate) fn size(item: &[u8]) -> usize {
    number_size(item.len() as u64) + item.len()
}

/// Writes a number at the start of `out`, and returns the rest of `out`.
#[inline]
pub(crate) fn write_number(out: &mut [u8], mut number: u64) -> &mut [u8] {
    let mut at = 0;
    while number >= u64::from(CONTINUES) {
        out[at] = number as u8 | CONTINUES;
        number >>= DIGIT_BITS;
        at += 1;
    }
    out[at] = number as u8;
    &mut out[at + 1..]
}

/// Packs `item` at the start of `out`, and returns the rest of `out`.
#[inline]
pub(crate) fn write<'a>(out: &'a mut [u8], item: &[u8]) -> &'a mut [u8] {
    let (body, rest) = write_number(out, item.len() as u64).split_at_mut(item.len());
    body.copy_from_slice(item);
    rest
}

#[inline]
pub(crate) fn push_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= u64::from(CONTINUES) {
        out.push(number as u8 | CONTINUES);
        number >>= DIGIT_BITS;
    }
    out.push(number as u8);
}

pub(crate) fn push(out: &mut Vec<u8>, item: &[u8]) {
    push_number(out, item.len() as u64);
    out.extend_from_slice(item);
}

/// Takes a number off the start of some bytes.
#[inline]
pub(crate) fn take_number(bytes: &mut &[u8]) -> u64 {
    let mut number = 0;
    let mut at = 0;
    loop {
        let byte = bytes[at];
        number |= u64::from(byte & !CONTINUES) << (DIGIT_BITS * at);
        at += 1;
        if byte < CONTINUES {
            *bytes = &bytes[at..];
            return number;
        }
    }
}

/// Splits packed bytes into their first item and whatever follows it.
#[inline]
pub(crate) fn split(mut bytes: &[u8]) -> (&[u8], &[u8]) {
    let len = take_number(&mut bytes) as usize;
    bytes.split_at(len)
}

/// Takes the first item off packed bytes.
#[inline]
pub(crate) fn take<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let (item, rest) = split(bytes);
    *bytes = rest;
    item
}

/// Each record of packed bytes, as `read` takes it off them, and where it lies.
#[inline]
pub(crate) fn records<'a, T>(
    bytes: &'a [u8],
    read: impl Fn(&mut &'a [u8]) -> T,
) -> impl Iterator<Item = (T, Range<usize>)> {
    let mut rest = bytes;
    std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let start = bytes.len() - rest.len();
        let record = read(&mut rest);
        Some((record, start..bytes.len() - rest.len()))
    })
}

/// One item of a packed collection, at random.
pub(crate) fn random<C: Collection>(collection: C, rng: &mut fastrand::Rng) -> Option<C::Item> {
    let index = rng.u64(..collection.count().max(1) as u64);
    collection.items().nth(index as usize)
}

/// The one step of a walk through a packed collection.
pub(crate) fn walk<C: Collection>(collection: C, visit: impl FnMut(C::Item)) -> Cursor {
    // Internal iteration chooses between the packed forms once, and not for each item.
    collection.items().for_each(visit);
    Cursor::START
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_round_trip_around_each_length_boundary() {
        for (len, prefix) in [(0, 1), (127, 1), (128, 2), (16_383, 2), (16_384, 3)] {
            let item = vec![7; len];
            assert_eq!(size(&item), prefix + len);
            let mut bytes = vec![9; prefix + len + 1];
            assert_eq!(write(&mut bytes, &item), [9]);
            assert_eq!(split(&bytes), (&item[..], &[9][..]));
        }
    }
}
