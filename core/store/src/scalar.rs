//! The packing of a [`Scalar`]: text after its length, or an integer in as few bytes as it needs.
//!
//! | first byte | scalar | what follows |
//! | --- | --- | --- |
//! | `0x00..=0x76` | a text of that many bytes | the text |
//! | `0x77` | a longer text | its length in LEB128, and the text |
//! | `0x78..=0x7f` | a negative integer, or one from 2^60 | 1 to 8 bytes of two's complement |
//! | `0b1nnn_xxxx` | any other integer, whose lowest bits are `x` | `n` bytes of its higher bits |
//!
//! So an id below 2^28 takes four bytes, and a time in milliseconds six. Bytes are little-endian.

use russet_text::Scalar;

use crate::packed;

/// The first byte of a long text, and the least length of one.
const LONG_TEXT: u8 = 0x77;
/// The first byte of an integer that is one byte of two's complement.
const SIGNED: u8 = 0x78;
/// The bit that is set in the first byte of an unsigned integer.
const UNSIGNED: u8 = 0x80;
/// How many bits of an unsigned integer its first byte carries.
const INLINE_BITS: u32 = 4;
const INLINE_MASK: u8 = (1 << INLINE_BITS) - 1;
/// Integers from 0 to below this are packed as unsigned.
const UNSIGNED_END: i64 = 1 << 60;

pub(crate) const BYTE_BITS: usize = u8::BITS as usize;
/// The most bytes that an integer takes.
pub(crate) const MAX_INTEGER_SIZE: usize = 1 + size_of::<i64>();

/// The bytes that a scalar takes.
#[inline]
pub(crate) fn size(scalar: Scalar) -> usize {
    match scalar {
        Scalar::Text(text) if text.len() < LONG_TEXT.into() => 1 + text.len(),
        Scalar::Text(text) => 1 + packed::size(text),
        Scalar::Integer(number) => integer_size(number),
    }
}

/// The bytes that an integer takes.
#[inline]
pub(crate) fn integer_size(number: i64) -> usize {
    if (0..UNSIGNED_END).contains(&number) {
        let high_bits = i64::BITS - (number >> INLINE_BITS).leading_zeros();
        1 + high_bits.div_ceil(u8::BITS) as usize
    } else {
        1 + signed_width(number)
    }
}

/// The fewest bytes that hold a number and its sign.
#[inline]
pub(crate) fn signed_width(number: i64) -> usize {
    let magnitude = if number < 0 { !number } else { number };
    let bits = i64::BITS - magnitude.leading_zeros();
    (bits / u8::BITS) as usize + 1
}

/// Packs a scalar at the start of `out`, and returns the rest of `out`.
#[inline]
pub(crate) fn write<'a>(out: &'a mut [u8], scalar: Scalar) -> &'a mut [u8] {
    match scalar {
        Scalar::Text(text) if text.len() < LONG_TEXT.into() => {
            let (own, rest) = out.split_at_mut(1 + text.len());
            own[0] = text.len() as u8;
            own[1..].copy_from_slice(text);
            rest
        }
        Scalar::Text(text) => {
            out[0] = LONG_TEXT;
            packed::write(&mut out[1..], text)
        }
        Scalar::Integer(number) => write_integer(out, number),
    }
}

/// Packs a scalar at the end of `out`.
#[inline]
pub(crate) fn push(out: &mut Vec<u8>, scalar: Scalar) {
    match scalar {
        Scalar::Text(text) if text.len() < LONG_TEXT.into() => {
            out.push(text.len() as u8);
            out.extend_from_slice(text);
        }
        Scalar::Text(text) => {
            out.push(LONG_TEXT);
            packed::push(out, text);
        }
        Scalar::Integer(number) => {
            // Room of a fixed size takes no call to clear, and what is left of it is cut off again.
            let start = out.len();
            out.extend_from_slice(&[0; MAX_INTEGER_SIZE]);
            let unused = write_integer(&mut out[start..], number).len();
            out.truncate(out.len() - unused);
        }
    }
}

/// Packs an integer at the start of `out`, and returns the rest of `out`.
#[inline(always)]
pub(crate) fn write_integer(out: &mut [u8], number: i64) -> &mut [u8] {
    let (own, rest) = out.split_at_mut(integer_size(number));
    let width = own.len() as u8 - 1;

    if (0..UNSIGNED_END).contains(&number) {
        own[0] = UNSIGNED | width << INLINE_BITS | number as u8 & INLINE_MASK;
        store_word(&mut own[1..], number as u64 >> INLINE_BITS);
    } else {
        own[0] = SIGNED + (width - 1);
        store_word(&mut own[1..], number as u64);
    }
    rest
}

/// Takes a scalar off the start of some bytes.
#[inline(always)]
pub(crate) fn take<'a>(bytes: &mut &'a [u8]) -> Scalar<'a> {
    let first = bytes[0];
    if first < LONG_TEXT {
        let (text, rest) = bytes[1..].split_at(first.into());
        *bytes = rest;
        Scalar::Text(text)
    } else if first == LONG_TEXT {
        let (text, rest) = packed::split(&bytes[1..]);
        *bytes = rest;
        Scalar::Text(text)
    } else {
        Scalar::Integer(take_integer(bytes))
    }
}

/// The bytes that a packed scalar with this first byte takes, unless it is a long text.
#[inline(always)]
pub(crate) fn size_from_first(first: u8) -> Option<usize> {
    static SIZES: [u8; 256] = {
        let mut sizes = [0; 256];
        let mut index = 0;
        while index < sizes.len() {
            let first = index as u8;
            sizes[index] = match first {
                ..LONG_TEXT => 1 + first,
                LONG_TEXT => 0,
                SIGNED..UNSIGNED => 2 + first - SIGNED,
                UNSIGNED.. => 1 + ((first & !UNSIGNED) >> INLINE_BITS),
            };
            index += 1;
        }
        sizes
    };
    (first != LONG_TEXT).then(|| SIZES[usize::from(first)].into())
}

/// The bytes that the scalar at the start of some bytes takes.
#[inline(always)]
pub(crate) fn packed_size(bytes: &[u8]) -> usize {
    // A walk waits for each size, and a short text's needs no read of the table.
    let first = bytes[0];
    if first < LONG_TEXT {
        return 1 + usize::from(first);
    }
    size_from_first(first).unwrap_or_else(|| 1 + packed::size(packed::split(&bytes[1..]).0))
}

/// Whether a packed scalar with this first byte is an integer.
#[inline]
pub(crate) fn starts_integer(first: u8) -> bool {
    first >= SIGNED
}

/// Takes a scalar that is known to be an integer off the start of some bytes.
#[inline(always)]
pub(crate) fn take_integer(bytes: &mut &[u8]) -> i64 {
    let first = bytes[0];
    *bytes = &bytes[1..];
    if first < UNSIGNED {
        return take_signed(bytes, usize::from(first - SIGNED) + 1);
    }

    let width = usize::from((first & !UNSIGNED) >> INLINE_BITS);
    let high = load_word(bytes) & ((1 << (width * BYTE_BITS)) - 1);
    *bytes = &bytes[width..];
    (high << INLINE_BITS | u64::from(first & INLINE_MASK)) as i64
}

/// Takes 1 to 8 bytes of two's complement off the start of some bytes.
#[inline]
pub(crate) fn take_signed(bytes: &mut &[u8], width: usize) -> i64 {
    // Shifting up drops the bytes that follow, and shifting down again extends the sign.
    let unused_bits = u64::BITS - width as u32 * u8::BITS;
    let number = (load_word(bytes) << unused_bits) as i64 >> unused_bits;
    *bytes = &bytes[width..];
    number
}

/// The first eight bytes as a little-endian word. Any that are missing count as zeros.
#[inline(always)]
pub(crate) fn load_word(bytes: &[u8]) -> u64 {
    if let Some(word) = bytes.first_chunk() {
        return u64::from_le_bytes(*word);
    }

    // Pieces that overlap cover a short slice with no loop.
    let len = bytes.len();
    if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let half = |bytes| u64::from(u32::from_le_bytes(bytes));
        half(first) | half(last) << ((len - size_of::<u32>()) * BYTE_BITS)
    } else if len > 0 {
        let byte = |at: usize| u64::from(bytes[at]) << (at * BYTE_BITS);
        byte(0) | byte(len / 2) | byte(len - 1)
    } else {
        0
    }
}

/// Writes a little-endian word over the first eight bytes, or over as many as there are.
#[inline(always)]
pub(crate) fn store_word(bytes: &mut [u8], word: u64) {
    if let Some(whole) = bytes.first_chunk_mut() {
        *whole = word.to_le_bytes();
        return;
    }

    // Pieces that overlap cover a short slice with no loop.
    let len = bytes.len();
    let from = |at: usize| word >> (at * BYTE_BITS);
    if let Some(last) = len.checked_sub(size_of::<u32>()) {
        for at in [0, last] {
            bytes[at..][..size_of::<u32>()].copy_from_slice(&(from(at) as u32).to_le_bytes());
        }
    } else if len > 0 {
        for at in [0, len / 2, len - 1] {
            bytes[at] = from(at) as u8;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks that `text` reads back, whatever follows it, and returns the bytes that it takes.
    fn round_trip(text: &[u8]) -> usize {
        let scalar = Scalar::parse(text);
        for following in [0, 1, 12] {
            let mut bytes = vec![0xff; size(scalar) + following];
            assert_eq!(write(&mut bytes, scalar).len(), following);

            let mut rest = &bytes[..];
            assert_eq!(take(&mut rest).to_vec(), text);
            assert_eq!(rest, vec![0xff; following]);
        }
        size(scalar)
    }

    #[test]
    fn integers_read_back_around_each_power_of_two() {
        for power in 0..=64 {
            for number in [-1, 0, 1].map(|step| (1i128 << power) + step) {
                round_trip(number.to_string().as_bytes());
                round_trip((-number).to_string().as_bytes());
            }
        }
    }

    #[test]
    fn text_that_only_resembles_an_integer_stays_text() {
        for text in ["", "007", "+1", "-0", "1e3", "1 ", "-", "1.0"] {
            assert_eq!(round_trip(text.as_bytes()), 1 + text.len());
        }
    }

    #[test]
    fn scalars_take_the_bytes_that_the_format_promises() {
        assert_eq!(round_trip(b"15"), 1);
        assert_eq!(round_trip(b"-128"), 2);
        assert_eq!(round_trip(b"268435455"), 4);
        assert_eq!(round_trip(b"1760000000000"), 6);
        for (len, prefix) in [(118, 1), (119, 2), (128, 3), (16_384, 4)] {
            assert_eq!(round_trip(&vec![b'x'; len]), prefix + len);
        }
    }
}
