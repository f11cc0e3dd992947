//! Decompressing, in copies of a fixed length that may run past their end into spare room.

use super::{
    HIGH_DISTANCE_BITS, LENGTH_BIAS, LONG_LENGTH_CODE, LONG_REFERENCE_LEN, MAX_LITERALS,
    MAX_MATCH_LEN,
};
use crate::error::Damage;

/// The most bytes that LZF makes of each compressed one.
const MAX_EXPANSION: u64 = (MAX_MATCH_LEN / LONG_REFERENCE_LEN) as u64;

/// The longest string that is decompressed, in bytes.
const MAX_LEN: u64 = i32::MAX as u64;

/// How many bytes of a reference are copied at a time.
const STEP: usize = 16;

/// Adds to `out` the `len` bytes that some compressed ones stand for.
pub(crate) fn decompress_onto(
    out: &mut Vec<u8>,
    compressed: &[u8],
    len: u64,
) -> Result<(), Damage> {
    // Nothing is allocated for a length that the compressed bytes could not give.
    if compressed.is_empty() || len > MAX_LEN.min(compressed.len() as u64 * MAX_EXPANSION) {
        return Err(Damage::CompressedString);
    }

    let start = out.len();
    let end = start + len as usize;
    out.resize(end + MAX_LITERALS, 0);
    let filled = fill(&mut out[start..], compressed, len as usize);
    out.truncate(end);
    filled.ok_or(Damage::CompressedString)
}

/// Writes exactly `len` bytes to `out`, which has room for a longest run after them.
fn fill(out: &mut [u8], mut compressed: &[u8], len: usize) -> Option<()> {
    let mut written = 0;
    while let Some(&first_byte) = compressed.split_off_first() {
        let mut length_code = usize::from(first_byte >> HIGH_DISTANCE_BITS);

        if length_code == 0 {
            let run_len = usize::from(first_byte) + 1;
            if written + run_len > len {
                return None;
            }
            match compressed.first_chunk::<MAX_LITERALS>() {
                Some(longest_run) => out[written..][..MAX_LITERALS].copy_from_slice(longest_run),
                None => out[written..][..compressed.len()].copy_from_slice(compressed),
            }
            compressed = compressed.get(run_len..)?;
            written += run_len;
            continue;
        }

        if length_code == LONG_LENGTH_CODE {
            length_code += usize::from(*compressed.split_off_first()?);
        }
        let high = first_byte & ((1 << HIGH_DISTANCE_BITS) - 1);
        let low = *compressed.split_off_first()?;
        let distance = usize::from(u16::from_be_bytes([high, low])) + 1;

        let end = written + length_code + LENGTH_BIAS;
        if end > len {
            return None;
        }
        repeat(out, written.checked_sub(distance)?, written, end);
        written = end;
    }

    if written != len {
        return None;
    }
    Some(())
}

/// Fills `out` from `target` to `end` with the bytes from `source` on, which may be among them.
#[inline]
fn repeat(out: &mut [u8], mut source: usize, mut target: usize, end: usize) {
    if target - source == 1 {
        let byte = out[source];
        return out[target..end].fill(byte);
    }

    // A short pattern is doubled until it is a step long.
    while target - source < STEP && target < end {
        out.copy_within(source..source + STEP, target);
        target += target - source;
    }

    while target < end {
        out.copy_within(source..source + STEP, target);
        source += STEP;
        target += STEP;
    }
}
