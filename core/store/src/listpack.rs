//! What Redis's listpacks would weigh. Nothing here is stored as one, but Redis's thresholds count
//! their bytes, and clients can see where those fall.

use russet_text::Scalar;

/// The size of a listpack with no elements: its header and its end byte.
pub(crate) const EMPTY: usize = 7;

/// The bytes that an element takes: its encoding, its data and its backward length.
pub(crate) fn size(element: &[u8]) -> usize {
    scalar_size(Scalar::parse(element))
}

/// Like [`size`], for an element that has been parsed.
#[inline]
pub(crate) fn scalar_size(element: Scalar) -> usize {
    match element {
        Scalar::Integer(number) => integer_size(number),
        Scalar::Text(text) => match text.len() {
            len @ ..64 => len + 2,
            len @ ..126 => len + 3,
            len @ ..4096 => len + 4,
            len => len + 7,
        },
    }
}

/// The bytes that an integer takes, in the first of the 7, 13, 16, 24, 32 and 64-bit encodings that
/// holds it.
#[inline]
pub(crate) fn integer_size(number: i64) -> usize {
    match number {
        0..128 => 2,
        -0x1000..0x1000 => 3,
        -0x8000..0x8000 => 4,
        -0x80_0000..0x80_0000 => 5,
        -0x8000_0000..0x8000_0000 => 6,
        _ => 10,
    }
}
