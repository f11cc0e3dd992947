//! Numbers of any width in bits, laid end to end from the lowest bit of the first byte.

use russet_vector::Level;
use russet_vector::bits::{shift_down, shift_up};

use crate::scalar::{BYTE_BITS, load_word, store_word};

const WORD_BITS: usize = u64::BITS as usize;
/// The widest number that lies within eight bytes wherever it starts.
const MAX_UNALIGNED_WIDTH: usize = WORD_BITS - (BYTE_BITS - 1);
/// From this many bytes on, it pays to move them with vectors.
const MIN_VECTORED_LEN: usize = 96;

/// The least width that holds a number. Numbers of the greatest width all start at a byte.
pub(super) fn width_of(number: u64) -> usize {
    let width = WORD_BITS - (number | 1).leading_zeros() as usize;
    if width > MAX_UNALIGNED_WIDTH {
        WORD_BITS
    } else {
        width
    }
}

/// The greatest number of a width, which is at least 1.
#[inline]
pub(super) fn max_of(width: usize) -> u64 {
    u64::MAX >> (WORD_BITS - width)
}

/// The number that starts at the bit `at`.
#[inline]
pub(super) fn read(bytes: &[u8], at: usize, width: usize) -> u64 {
    load_word(&bytes[at / BYTE_BITS..]) >> (at % BYTE_BITS) & max_of(width)
}

/// Writes over the number that starts at the bit `at`.
#[inline]
pub(super) fn write(bytes: &mut [u8], at: usize, width: usize, number: u64) {
    let bytes = &mut bytes[at / BYTE_BITS..];
    let shift = at % BYTE_BITS;
    let others = load_word(bytes) & !(max_of(width) << shift);
    store_word(bytes, others | number << shift);
}

/// Appends numbers of one width, and returns how many bits of the last byte are unused.
pub(super) fn extend(out: &mut Vec<u8>, width: usize, numbers: impl Iterator<Item = u64>) -> u8 {
    let mut pending = 0u128;
    let mut pending_bits = 0;
    for number in numbers {
        pending |= u128::from(number) << pending_bits;
        pending_bits += width;
        if pending_bits >= WORD_BITS {
            out.extend_from_slice(&(pending as u64).to_le_bytes());
            pending >>= WORD_BITS;
            pending_bits -= WORD_BITS;
        }
    }

    let last_bytes = pending_bits.div_ceil(BYTE_BITS);
    out.extend_from_slice(&pending.to_le_bytes()[..last_bytes]);
    (last_bytes * BYTE_BITS - pending_bits) as u8
}

/// Moves the bits from `at` on up by `width`, to make room for a number. The last ones are lost.
pub(super) fn open(bytes: &mut [u8], at: usize, width: usize) {
    let mut tail = &mut bytes[at / BYTE_BITS..];
    let first = tail[0];
    let shift = width % BYTE_BITS;
    if shift > 0 && tail.len() >= MIN_VECTORED_LEN {
        let left = shift_up(Level::new(), tail, width);
        tail = &mut tail[..left];
    }

    tail.copy_within(..tail.len() - width / BYTE_BITS, width / BYTE_BITS);
    if shift > 0 {
        let mut carry = 0;
        let (words, last) = tail.as_chunks_mut();
        for bytes in words {
            let word = u64::from_le_bytes(*bytes);
            *bytes = (word << shift | carry).to_le_bytes();
            carry = word >> (WORD_BITS - shift);
        }
        store_word(last, load_word(last) << shift | carry);
    }
    restore_low_bits(&mut tail[0], first, at % BYTE_BITS);
}

/// Moves the bits after the number at `at` down over it.
pub(super) fn close(bytes: &mut [u8], at: usize, width: usize) {
    let mut tail = &mut bytes[at / BYTE_BITS..];
    let first = tail[0];
    let shift = width % BYTE_BITS;
    if shift > 0 && tail.len() >= MIN_VECTORED_LEN {
        let done = shift_down(Level::new(), tail, width);
        tail = &mut tail[done..];
    }

    tail.copy_within(width / BYTE_BITS.., 0);
    if shift > 0 {
        let (words, last) = tail.as_chunks_mut();
        let mut carry = load_word(last) << (WORD_BITS - shift);
        store_word(last, load_word(last) >> shift);
        for bytes in words.iter_mut().rev() {
            let word = u64::from_le_bytes(*bytes);
            *bytes = (word >> shift | carry).to_le_bytes();
            carry = word << (WORD_BITS - shift);
        }
    }
    restore_low_bits(&mut bytes[at / BYTE_BITS], first, at % BYTE_BITS);
}

/// Puts back the bits of a byte that belong to the number before the one that was moved.
fn restore_low_bits(byte: &mut u8, old: u8, count: usize) {
    let moved = u8::MAX << count;
    *byte = *byte & moved | old & !moved;
}
