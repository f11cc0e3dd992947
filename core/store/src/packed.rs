//! Byte strings laid end to end, each after its length in LEB128.

use std::ops::Range;

use crate::table::Cursor;
use crate::value::Collection;

/// The bytes that `item` takes when packed.
#[inline]
pub(crate) fn size(item: &[u8]) -> usize {
    (item.len() | 1).ilog2() as usize / 7 + 1 + item.len()
}

/// Packs `item` at the start of `out`, and returns the rest of `out`.
#[inline]
pub(crate) fn write<'a>(out: &'a mut [u8], item: &[u8]) -> &'a mut [u8] {
    let (mut len, mut at) = (item.len(), 0);
    while len >= 0x80 {
        out[at] = len as u8 | 0x80;
        len >>= 7;
        at += 1;
    }
    out[at] = len as u8;
    let (body, rest) = out[at + 1..].split_at_mut(item.len());
    body.copy_from_slice(item);
    rest
}

/// Splits packed bytes into their first item and whatever follows it.
#[inline]
pub(crate) fn split(bytes: &[u8]) -> (&[u8], &[u8]) {
    let (mut len, mut at) = (0, 0);
    loop {
        let byte = bytes[at];
        len |= usize::from(byte & 0x7f) << (7 * at);
        at += 1;
        if byte < 0x80 {
            return bytes[at..].split_at(len);
        }
    }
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
        let start = bytes.len() - rest.len();
        (!rest.is_empty()).then(|| (read(&mut rest), start..bytes.len() - rest.len()))
    })
}

/// One item of a packed collection, at random.
pub(crate) fn random<C: Collection>(collection: C, rng: &mut fastrand::Rng) -> Option<C::Item> {
    collection.items().nth(rng.u64(..collection.count().max(1) as u64) as usize)
}

/// The one step of a walk through a packed collection.
pub(crate) fn walk<C: Collection>(collection: C, visit: impl FnMut(C::Item)) -> Cursor {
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
