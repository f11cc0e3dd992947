//! Reading a [sparse](super::sparse) body 64 bytes at a time, with vector instructions.
//!
//! Opcodes differ in length, so a plain loop cannot read one before it has decoded the last, and it
//! mispredicts which kind comes next. Here the second bytes of a whole block's `XZERO` opcodes are
//! found at once. Every byte then has a known share of the registers that its opcode covers.

use russet_vector::simd::prelude::*;
use russet_vector::simd::{mask8x64, u8x64, u32x16};
use russet_vector::{Level, dispatch};

use super::registers::REGISTER_COUNT;
use super::sparse::{MAX_VAL_LEN, VAL_TAG, XZERO_TAG, run_len};

pub(super) const BLOCK_LEN: usize = 64;
/// The two bits that tell the kind of an opcode.
const TAG_MASK: u8 = VAL_TAG | XZERO_TAG;
const EVEN_BITS: u64 = 0x5555_5555_5555_5555;

/// An opcode's place in a body.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct RunStart {
    /// The offset of the opcode's first byte.
    pub(super) offset: usize,
    /// The first register that the opcode covers.
    pub(super) register: usize,
}

/// Whether the opcodes of a body cover exactly every register.
pub(super) fn is_valid(level: Level, body: &[u8]) -> bool {
    // No valid body is longer, and the shares in one of this length cannot overflow their sum.
    if body.len() > 2 * REGISTER_COUNT {
        return false;
    }

    dispatch!(level, simd => {
        let mut blocks = Blocks::new(body);
        let mut sums = u32x16::splat(simd, 0);
        while let Some(block) = blocks.next(simd) {
            sums += block.partial_sums();
        }
        sums.reduce_sum() as usize == REGISTER_COUNT
    })
}

/// The opcode of a body before the one that covers a register or, if there is none, the first.
pub(super) fn run_before(level: Level, body: &[u8], register: usize) -> RunStart {
    dispatch!(level, simd => run_before_with(simd, body, register))
}

#[inline(always)]
fn run_before_with<S: Simd>(simd: S, body: &[u8], register: usize) -> RunStart {
    let mut blocks = Blocks::new(body);
    let mut passed = 0;
    // The mask of the opcodes in the block before the present one.
    let mut earlier_opcodes = 0;

    while let Some(block) = blocks.next(simd) {
        let count = block.partial_sums().reduce_sum() as usize;
        if passed + count <= register {
            passed += count;
            earlier_opcodes = block.opcodes;
            continue;
        }

        // Find the byte whose share has the register.
        let mut index = 0;
        for share in &block.shares() {
            let share = usize::from(*share);
            if passed + share > register {
                break;
            }
            passed += share;
            index += 1;
        }

        // The two opcodes that are wanted start within the last four bytes up to that one.
        let both_blocks = (u128::from(block.opcodes) << BLOCK_LEN) | u128::from(earlier_opcodes);
        let starts = (both_blocks >> (index + 1)) as u64;
        let into_opcode = starts.leading_zeros() as usize;
        let offset = block.offset + index - into_opcode;
        if offset == 0 {
            break;
        }
        if into_opcode > 0 {
            passed -= (usize::from(body[offset] & !TAG_MASK) << u8::BITS) + 1;
        }

        let offset = offset - 1 - (starts << (into_opcode + 1)).leading_zeros() as usize;
        return RunStart {
            offset,
            register: passed - run_len(&body[offset..]),
        };
    }
    RunStart::default()
}

/// Calls `visit` with the first register and the opcode of each `VAL` in a valid body.
#[inline(always)]
pub(super) fn visit_values(level: Level, body: &[u8], mut visit: impl FnMut(usize, u8)) {
    dispatch!(level, simd => {
        let mut blocks = Blocks::new(body);
        let mut register: u16 = 0;

        while let Some(block) = blocks.next(simd) {
            let mut starts = [0; BLOCK_LEN];
            for (start, share) in starts.iter_mut().zip(block.shares()) {
                *start = register;
                register += share;
            }

            let mut values = block.values;
            while values != 0 {
                let index = values.trailing_zeros() as usize;
                visit(starts[index].into(), body[block.offset + index]);
                values &= values - 1;
            }
        }
    })
}

/// The blocks of a body that have yet to be read.
struct Blocks<'a> {
    body: &'a [u8],
    offset: usize,
    /// Whether the last byte that was read is the first of an `XZERO`.
    is_within_opcode: bool,
}

/// Up to [`BLOCK_LEN`] bytes of a body. A mask has a bit for each, from the lowest.
struct Block<S: Simd> {
    offset: usize,
    /// The mask of the bytes that start an opcode.
    opcodes: u64,
    /// The mask of the `VAL` opcodes.
    values: u64,
    /// The low eight bits of each byte's share of registers.
    low: u8x64<S>,
    /// The higher bits of each byte's share of registers.
    high: u8x64<S>,
}

impl<'a> Blocks<'a> {
    #[inline(always)]
    fn new(body: &'a [u8]) -> Self {
        Self {
            body,
            offset: 0,
            is_within_opcode: false,
        }
    }

    #[inline(always)]
    fn next<S: Simd>(&mut self, simd: S) -> Option<Block<S>> {
        let offset = self.offset;
        let rest = &self.body[offset..];
        let len = rest.len().min(BLOCK_LEN);
        let bytes = match rest.first_chunk() {
            Some(bytes) => u8x64::load_array_ref(simd, bytes),
            None if rest.is_empty() => return None,
            None => {
                let mut bytes = [0; BLOCK_LEN];
                bytes[..len].copy_from_slice(rest);
                u8x64::load_array(simd, bytes)
            }
        };
        let present = u64::MAX >> (BLOCK_LEN - len);

        let like_xzero = (bytes & TAG_MASK).simd_eq(XZERO_TAG).to_bitmask();
        let seconds = second_bytes(like_xzero, self.is_within_opcode);
        let opcodes = present & !seconds;
        let xzeros = like_xzero & opcodes;
        self.is_within_opcode = (xzeros >> (len - 1)) & 1 != 0;
        self.offset += len;

        // A length is stored less one. The first byte of an `XZERO` has that one as its low share.
        let zero = u8x64::splat(simd, 0);
        let is_like_val = bytes.simd_ge(VAL_TAG);
        let is_xzero = mask8x64::from_bitmask(simd, xzeros);
        let stored_len = is_like_val.select(bytes & (MAX_VAL_LEN as u8 - 1), bytes);
        let of_opcode = is_xzero.select(zero, stored_len) + 1;

        // The padding after a body's end is zeros, so it has no share.
        Some(Block {
            offset,
            opcodes,
            values: is_like_val.to_bitmask() & opcodes,
            low: mask8x64::from_bitmask(simd, opcodes).select(of_opcode, bytes),
            high: is_xzero.select(bytes & !TAG_MASK, zero),
        })
    }
}

/// The mask of the second bytes of `XZERO` opcodes, given that of the bytes that look like a first.
///
/// In a row of such bytes, every other one is a first byte. Adding one at the start of a row
/// carries through it, which marks the rows that start at an odd position.
#[inline(always)]
fn second_bytes(like_xzero: u64, starts_with_second: bool) -> u64 {
    let carried = u64::from(starts_with_second);
    let rows = like_xzero & !carried;
    let followers = (rows << 1) | carried;

    let odd_row_starts = rows & !EVEN_BITS & !followers;
    let even_rows = rows.wrapping_add(odd_row_starts);
    (EVEN_BITS ^ (even_rows << 1)) & followers
}

impl<S: Simd> Block<S> {
    /// The sum of the shares of every four bytes.
    #[inline(always)]
    fn partial_sums(&self) -> u32x16<S> {
        let low = self.low.pairwise_widening_add().pairwise_widening_add();
        let high = self.high.pairwise_widening_add().pairwise_widening_add();
        (high << u8::BITS) + low
    }

    #[inline(always)]
    fn shares(&self) -> [u16; BLOCK_LEN] {
        let low = self.low.to_array();
        let high = self.high.to_array();
        let mut shares = [0; BLOCK_LEN];
        for (index, share) in shares.iter_mut().enumerate() {
            *share = u16::from_le_bytes([low[index], high[index]]);
        }
        shares
    }
}

#[cfg(test)]
mod tests {
    use russet_vector::levels;

    use super::super::sparse::{encode_run, runs};
    use super::*;

    /// A valid body in which many second bytes look like the first of an `XZERO` or like a `VAL`.
    fn random_body(rng: &mut fastrand::Rng) -> Vec<u8> {
        let longest_zeros = [3, 130, 300, 3_000][rng.usize(..4)];
        let mut body = Vec::new();
        let mut left = REGISTER_COUNT;

        while left > 0 {
            let value = if rng.bool() { rng.u8(1..=32) } else { 0 };
            let longest = if value > 0 {
                MAX_VAL_LEN
            } else {
                longest_zeros
            };
            let len = rng.usize(1..=longest.min(left));
            encode_run(&mut body, value, len);
            left -= len;
        }
        body
    }

    /// Where each opcode starts, by decoding one after another.
    fn starts_of(body: &[u8]) -> Vec<RunStart> {
        let mut next = RunStart::default();
        let mut starts = Vec::new();
        for run in runs(body) {
            starts.push(next);
            next.offset += run.encoded_len;
            next.register += run.len;
        }
        starts
    }

    #[test]
    fn every_level_finds_the_runs_that_a_plain_loop_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..24 {
            let body = random_body(&mut rng);
            let starts = starts_of(&body);
            let values: Vec<_> = starts
                .iter()
                .map(|start| (start.register, body[start.offset]))
                .filter(|&(_, opcode)| opcode >= VAL_TAG)
                .collect();

            for level in levels() {
                let mut visited = Vec::new();
                visit_values(level, &body, |register, opcode| {
                    visited.push((register, opcode))
                });
                assert_eq!(visited, values, "{level:?}");

                // The first and the last register of each run in the first few blocks.
                for (index, pair) in starts.windows(2).enumerate().take(2 * BLOCK_LEN) {
                    let expected = starts[index.saturating_sub(1)];
                    for register in [pair[0].register, pair[1].register - 1] {
                        assert_eq!(run_before(level, &body, register), expected, "{level:?}");
                    }
                }
            }
        }
    }

    #[test]
    fn every_level_refuses_the_bodies_that_a_plain_loop_does() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..120 {
            let mut body = random_body(&mut rng);
            let at = rng.usize(..body.len());
            match rng.u8(..4) {
                0 => body.truncate(at),
                1 => body.push(rng.u8(..)),
                2 => body[at] ^= 1 << rng.u8(..8),
                _ => {}
            }

            let registers: usize = runs(&body).map(|run| run.len).sum();
            let expected = registers == REGISTER_COUNT;
            for level in levels() {
                assert_eq!(is_valid(level, &body), expected, "{level:?}");
            }
        }
    }
}
