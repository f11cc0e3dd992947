//! The difference between two numbers, packed so that it can be read from either side.
//!
//! Each byte carries seven bits, the lowest first. A link of one byte has its high bit clear. A
//! longer one has that bit set in its first and last bytes, and in no other.

use crate::packed::{self, DIGIT_BITS};
use crate::scalar::BYTE_BITS;

/// The bit that is set at both ends of a link of several bytes.
const EDGE: u8 = 1 << DIGIT_BITS;

/// [`EDGE`] in each byte of a word.
const EDGES: u64 = u64::from_le_bytes([EDGE; size_of::<u64>()]);

/// A wrapping difference, with its sign in the lowest bit so that a small one is short.
#[derive(Clone, Copy)]
pub(super) struct Link(u64);

impl Link {
    /// The only byte of a link between equal numbers.
    pub(super) const ZERO_BYTE: u8 = 0;

    /// The link that leads from one number to another.
    #[inline]
    pub(super) fn new(from: i64, to: i64) -> Self {
        Self(packed::zigzag(to.wrapping_sub(from)))
    }

    /// The number that the link leads to from this one.
    #[inline]
    pub(super) fn after(self, from: i64) -> i64 {
        from.wrapping_add(packed::unzigzag(self.0))
    }

    /// The number from which the link leads to this one.
    #[inline]
    pub(super) fn before(self, to: i64) -> i64 {
        to.wrapping_sub(packed::unzigzag(self.0))
    }

    /// The link that is this one byte, unless the byte starts a longer one.
    #[inline]
    pub(super) fn from_byte(byte: u8) -> Option<Self> {
        (byte < EDGE).then_some(Self(byte.into()))
    }

    /// The link's byte, if it has only one.
    #[inline]
    pub(super) fn to_byte(self) -> Option<u8> {
        (self.0 < EDGE.into()).then_some(self.0 as u8)
    }

    /// The bytes that the link takes.
    #[inline]
    pub(super) fn size(self) -> usize {
        packed::number_size(self.0)
    }

    /// Writes the link at the start of `out`, and returns the rest of `out`.
    #[inline]
    pub(super) fn write(self, out: &mut [u8]) -> &mut [u8] {
        if let Some(byte) = self.to_byte() {
            out[0] = byte;
            return &mut out[1..];
        }

        let (own, rest) = out.split_at_mut(self.size());
        for (index, byte) in own.iter_mut().enumerate() {
            *byte = (self.0 >> (index * DIGIT_BITS)) as u8 & !EDGE;
        }
        own[0] |= EDGE;
        own[own.len() - 1] |= EDGE;
        rest
    }

    /// Takes a link off the start of some bytes.
    #[inline(always)]
    pub(super) fn take(bytes: &mut &[u8]) -> Self {
        if let Some(link) = Self::from_byte(bytes[0]) {
            *bytes = &bytes[1..];
            return link;
        }

        // Sizes vary, so a loop over the bytes would mispredict its end.
        if let Some(&word) = bytes.first_chunk() {
            let word = u64::from_le_bytes(word);
            let later_edges = word & EDGES << BYTE_BITS;
            if later_edges != 0 {
                *bytes = &bytes[later_edges.trailing_zeros() as usize / BYTE_BITS + 1..];
                return Self::from_word(word & (later_edges ^ (later_edges - 1)));
            }
        }

        let size = long_size(bytes.iter());
        let (own, rest) = bytes.split_at(size);
        *bytes = rest;
        Self::from_bytes(own)
    }

    /// Takes a link off the end of some bytes.
    #[inline(always)]
    pub(super) fn take_back(bytes: &mut &[u8]) -> Self {
        let last = bytes.len() - 1;
        if let Some(link) = Self::from_byte(bytes[last]) {
            *bytes = &bytes[..last];
            return link;
        }

        if let Some(&word) = bytes.last_chunk() {
            let word = u64::from_le_bytes(word);
            let earlier_edges = word & EDGES >> BYTE_BITS;
            if earlier_edges != 0 {
                let size = earlier_edges.leading_zeros() as usize / BYTE_BITS + 1;
                *bytes = &bytes[..bytes.len() - size];
                return Self::from_word(word >> ((size_of::<u64>() - size) * BYTE_BITS));
            }
        }

        let size = long_size(bytes.iter().rev());
        let (rest, own) = bytes.split_at(bytes.len() - size);
        *bytes = rest;
        Self::from_bytes(own)
    }

    /// The link whose bytes are those of a little-endian word, and are followed by zeros.
    #[inline(always)]
    fn from_word(word: u64) -> Self {
        // Each step closes the gap within each pair of neighbouring groups of bits.
        let pairs = word & 0x007f_007f_007f_007f | (word & 0x7f00_7f00_7f00_7f00) >> 1;
        let fours = pairs & 0x0000_3fff_0000_3fff | (pairs & 0x3fff_0000_3fff_0000) >> 2;
        Self(fours & 0x0fff_ffff | (fours & 0x0fff_ffff_0000_0000) >> 4)
    }

    fn from_bytes(bytes: &[u8]) -> Self {
        let digits = bytes.iter().rev().map(|byte| u64::from(byte & !EDGE));
        Self(digits.fold(0, |bits, digit| bits << DIGIT_BITS | digit))
    }
}

/// The size of a link of several bytes, which are the first of these.
fn long_size<'a>(bytes: impl Iterator<Item = &'a u8>) -> usize {
    let inner = bytes.skip(1).take_while(|&&byte| byte < EDGE);
    inner.count() + 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_of_any_size_reads_back_from_either_side_whatever_lies_beside_it() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5_000 {
            let link = Link(rng.u64(..) >> rng.u32(..u64::BITS));
            let before = rng.usize(..10);
            let end = before + link.size();
            let mut bytes = vec![0; end + rng.usize(..10)];
            rng.fill(&mut bytes);
            link.write(&mut bytes[before..]);

            let mut rest = &bytes[before..];
            assert_eq!(Link::take(&mut rest).0, link.0);
            assert_eq!(rest, &bytes[end..]);

            let mut rest = &bytes[..end];
            assert_eq!(Link::take_back(&mut rest).0, link.0);
            assert_eq!(rest, &bytes[..before]);
        }
    }
}
