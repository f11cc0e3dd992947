//! Compressing, with a hash table that is kept between calls and is no larger than the input needs.
//!
//! A stale entry of the table is harmless, since every match is checked against the input.

use super::{
    HIGH_DISTANCE_BITS, LENGTH_BIAS, LONG_LENGTH_CODE, LONG_REFERENCE_LEN, MAX_DISTANCE,
    MAX_LITERALS, MAX_MATCH_LEN,
};

/// The fewest and the most bits that a hash has, which set the size of the hash table.
const MIN_HASH_BITS: u32 = 7;
const MAX_HASH_BITS: u32 = 13;

/// The multiplier of Fibonacci hashing: a prime near 2^32 divided by the golden ratio.
const HASH_MULTIPLIER: u32 = 0x9e37_79b1;

/// The fewest bytes that are repeated. The format allows three, which would save next to nothing.
const MIN_MATCH_LEN: usize = size_of::<u32>();

/// After each run of this many bytes without a match, the search takes steps of one byte more.
const BYTES_PER_SPEEDUP: usize = 64;

/// How many bytes compression must save, to pay for the longer header of a compressed string.
const MIN_SAVING: usize = 4;

#[derive(Default)]
pub(crate) struct Compressor {
    /// For each hash of four bytes, the low bits of the offset where they last stood.
    last_offsets: Vec<u16>,
    output: Vec<u8>,
}

impl Compressor {
    /// The compressed form of `input`, if that is enough shorter to be worth writing.
    pub(crate) fn compress(&mut self, input: &[u8]) -> Option<&[u8]> {
        let hash_bits = (input.len().max(1).ilog2() + 1).clamp(MIN_HASH_BITS, MAX_HASH_BITS);
        if self.last_offsets.len() < 1 << hash_bits {
            self.last_offsets = vec![0; 1 << hash_bits];
        }
        let last_offsets = &mut self.last_offsets[..];
        let output = &mut self.output;
        output.clear();

        // The bytes from `literals_start` to `offset` have matched nothing, and are yet to go out.
        let mut literals_start = 0;
        let mut offset = 0;
        while let Some(next) = word_at(input, offset) {
            let hash = next.wrapping_mul(HASH_MULTIPLIER) >> (u32::BITS - hash_bits);
            let last_offset = std::mem::replace(&mut last_offsets[hash as usize], offset as u16);
            let distance = usize::from((offset as u16).wrapping_sub(last_offset));

            // The bytes are compared first, since that is the one test that usually fails.
            let is_match = word_at(input, offset.saturating_sub(distance)) == Some(next)
                && (1..=MAX_DISTANCE.min(offset)).contains(&distance);
            if !is_match {
                // Data that does not repeat is passed over faster and faster.
                offset += 1 + (offset - literals_start) / BYTES_PER_SPEEDUP;
                continue;
            }

            if output.is_empty() {
                output.reserve(input.len() + LONG_REFERENCE_LEN + MAX_LITERALS);
            }
            let len = match_len(&input[offset..], &input[offset - distance..]);
            write_literals(output, &input[literals_start..], offset - literals_start);
            write_reference(output, distance, len);
            offset += len;
            literals_start = offset;
        }

        let rest = &input[literals_start..];
        let rest_size = rest.len() + rest.len().div_ceil(MAX_LITERALS);
        if output.len() + rest_size + MIN_SAVING > input.len() {
            return None;
        }

        write_literals(output, rest, rest.len());
        Some(output)
    }
}

#[inline]
fn word_at(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?))
}

/// Writes the first `len` of some bytes as they are.
#[inline]
fn write_literals(output: &mut Vec<u8>, mut bytes: &[u8], mut len: usize) {
    while len > 0 {
        let run_len = len.min(MAX_LITERALS);
        output.push(run_len as u8 - 1);

        // A copy of a fixed length needs no call, and what it takes too much is cut off again.
        let end = output.len() + run_len;
        match bytes.first_chunk::<MAX_LITERALS>() {
            Some(longest_run) => output.extend_from_slice(longest_run),
            None => output.extend_from_slice(bytes),
        }
        output.truncate(end);

        bytes = &bytes[run_len..];
        len -= run_len;
    }
}

/// Writes that the next `len` bytes repeat those from `distance` bytes before.
#[inline]
fn write_reference(output: &mut Vec<u8>, distance: usize, len: usize) {
    let [high, low] = (distance as u16 - 1).to_be_bytes();
    let first_byte = |length_code: usize| (length_code << HIGH_DISTANCE_BITS) as u8 | high;

    let length_code = len - LENGTH_BIAS;
    if length_code < LONG_LENGTH_CODE {
        output.extend_from_slice(&[first_byte(length_code), low]);
    } else {
        let more = (length_code - LONG_LENGTH_CODE) as u8;
        output.extend_from_slice(&[first_byte(LONG_LENGTH_CODE), more, low]);
    }
}

/// How many bytes `later` starts with in common with `earlier`, up to [`MAX_MATCH_LEN`]. They
/// share the first [`MIN_MATCH_LEN`], and `earlier` is the longer.
#[inline]
fn match_len(later: &[u8], earlier: &[u8]) -> usize {
    let later = &later[..later.len().min(MAX_MATCH_LEN)];
    let (later_words, _) = later[MIN_MATCH_LEN..].as_chunks();
    let (earlier_words, _) = earlier[MIN_MATCH_LEN..].as_chunks();

    let mut len = MIN_MATCH_LEN;
    for (&one, &other) in later_words.iter().zip(earlier_words) {
        let difference = u64::from_le_bytes(one) ^ u64::from_le_bytes(other);
        if difference != 0 {
            return len + (difference.trailing_zeros() / u8::BITS) as usize;
        }
        len += size_of::<u64>();
    }

    let last_bytes = later[len..].iter().zip(&earlier[len..]);
    len + last_bytes.take_while(|(one, other)| one == other).count()
}
