//! The registers of a HyperLogLog: unpacking, packing and counting numbers of six bits.
//!
//! Packed, four registers fill three bytes, from the low bits of the first byte on. Unpacked, each
//! has a byte. The kernels take whole groups of [`GROUP_LEN`] registers.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x16, u8x64, u32x16};

/// How many registers a kernel works on at a time.
pub const GROUP_LEN: usize = 64;
/// How many different values a register can hold.
pub const VALUES: usize = 64;

const PACKED_GROUP_LEN: usize = 48;
/// Bytes can be shuffled cheaply at every level only within a block of this many.
const BLOCK_LEN: usize = 16;
/// The bytes of packed registers that fill a block once they are unpacked.
const PACKED_BLOCK_LEN: usize = 12;
/// The bytes that may be read or written for a packed group, which reach past its end.
const WINDOW_LEN: usize = GROUP_LEN;

/// The shuffle that gives every three bytes of a block a lane of 32 bits.
const SPREAD: [u8; BLOCK_LEN] = [0, 1, 2, 0, 3, 4, 5, 0, 6, 7, 8, 0, 9, 10, 11, 0];
/// The shuffle that undoes [`SPREAD`].
const GATHER: [u8; BLOCK_LEN] = [0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0];
/// [`SPREAD`] for a whole group, at a level whose vectors hold one.
const SPREAD_GROUP: [u8; GROUP_LEN] = {
    let mut shuffle = [0; GROUP_LEN];
    let mut index = 0;
    while index < GROUP_LEN {
        shuffle[index] = (index / BLOCK_LEN * PACKED_BLOCK_LEN) as u8 + SPREAD[index % BLOCK_LEN];
        index += 1;
    }
    shuffle
};
/// Where each of the four registers of a lane is when they are unpacked.
const UNPACKED_MASKS: [u32; 4] = [0x3f, 0x3f00, 0x3f_0000, 0x3f00_0000];
/// The bits of a byte that a register leaves unused.
const SPARE_BITS: u32 = 2;

/// How many groups can be counted in lanes of one byte.
const GROUPS_PER_SUM: usize = 128;

/// Raises each of `registers` to its value in `packed`, where that is higher.
pub fn merge(level: Level, packed: &[u8], registers: &mut [u8]) {
    dispatch!(level, simd => merge_with(simd, packed, registers))
}

#[inline(always)]
fn merge_with<S: Simd>(simd: S, packed: &[u8], registers: &mut [u8]) {
    let (groups, _) = registers.as_chunks_mut::<GROUP_LEN>();
    for (index, group) in groups.iter_mut().enumerate() {
        let rest = &packed[index * PACKED_GROUP_LEN..];
        let values = match rest.first_chunk() {
            Some(window) => unpack_group(simd, window),
            None => {
                let mut window = [0; WINDOW_LEN];
                window[..PACKED_GROUP_LEN].copy_from_slice(&rest[..PACKED_GROUP_LEN]);
                unpack_group(simd, &window)
            }
        };
        values
            .max(u8x64::load_array_ref(simd, group))
            .store_array(group);
    }
}

#[inline(always)]
fn unpack_group<S: Simd>(simd: S, window: &[u8; WINDOW_LEN]) -> u8x64<S> {
    let spread = if S::u8s::LEN == GROUP_LEN {
        u8x64::load_array_ref(simd, window).swizzle_dyn(SPREAD_GROUP)
    } else {
        let low = load_block(simd, window, 0).combine(load_block(simd, window, 1));
        let high = load_block(simd, window, 2).combine(load_block(simd, window, 3));
        let shuffle = u8x64::block_splat(u8x16::load_array(simd, SPREAD));
        low.combine(high).swizzle_dyn_within_blocks(shuffle)
    };
    let lanes: u32x16<S> = spread.bitcast();

    let mut unpacked = u32x16::splat(simd, 0);
    for (position, mask) in (0..).zip(UNPACKED_MASKS) {
        unpacked |= (lanes << (position * SPARE_BITS)) & mask;
    }
    unpacked.bitcast()
}

#[inline(always)]
fn load_block<S: Simd>(simd: S, window: &[u8; WINDOW_LEN], index: usize) -> u8x16<S> {
    u8x16::from_slice(simd, &window[index * PACKED_BLOCK_LEN..][..BLOCK_LEN])
}

/// Appends `registers` to `out`, packed.
pub fn pack(level: Level, registers: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    let end = start + registers.len() / GROUP_LEN * PACKED_GROUP_LEN;

    out.resize(end + WINDOW_LEN - PACKED_GROUP_LEN, 0);
    dispatch!(level, simd => pack_with(simd, registers, &mut out[start..]));
    out.truncate(end);
}

#[inline(always)]
fn pack_with<S: Simd>(simd: S, registers: &[u8], out: &mut [u8]) {
    let gather = u8x64::block_splat(u8x16::load_array(simd, GATHER));
    let (groups, _) = registers.as_chunks::<GROUP_LEN>();

    for (index, group) in groups.iter().enumerate() {
        let unpacked: u32x16<S> = u8x64::load_array_ref(simd, group).bitcast();
        let mut lanes = u32x16::splat(simd, 0);
        for (position, mask) in (0..).zip(UNPACKED_MASKS) {
            lanes |= (unpacked & mask) >> (position * SPARE_BITS);
        }

        // Each block is written over the unused end of the one before it.
        let bytes: u8x64<S> = lanes.bitcast();
        let bytes = bytes.swizzle_dyn_within_blocks(gather).to_array();
        let window = &mut out[index * PACKED_GROUP_LEN..][..WINDOW_LEN];
        for (position, block) in bytes.chunks_exact(BLOCK_LEN).enumerate() {
            window[position * PACKED_BLOCK_LEN..][..BLOCK_LEN].copy_from_slice(block);
        }
    }
}

/// How many of some unpacked registers have each value.
pub fn histogram(level: Level, registers: &[u8]) -> [u32; VALUES] {
    dispatch!(level, simd => histogram_with(simd, registers))
}

/// Registers lie within about twenty values, so one pass for each of those takes far fewer steps
/// than one increment for each register.
#[inline(always)]
fn histogram_with<S: Simd>(simd: S, registers: &[u8]) -> [u32; VALUES] {
    let (groups, _) = registers.as_chunks::<GROUP_LEN>();
    let mut histogram = [0; VALUES];

    for groups in groups.chunks(GROUPS_PER_SUM) {
        let mut lowest = u8x64::splat(simd, u8::MAX);
        let mut highest = u8x64::splat(simd, u8::MIN);
        for group in groups {
            lowest = lowest.min(u8x64::load_array_ref(simd, group));
            highest = highest.max(u8x64::load_array_ref(simd, group));
        }

        for value in lowest.reduce_min()..=highest.reduce_max() {
            let mut counts = u8x64::splat(simd, 0);
            for group in groups {
                let is_equal = u8x64::load_array_ref(simd, group).simd_eq(value);
                // A lane of a mask is -1 where it is true.
                counts -= is_equal.to_vector().cast_unsigned();
            }
            histogram[usize::from(value) % VALUES] +=
                u32::from(counts.pairwise_widening_add().reduce_sum());
        }
    }
    histogram
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::levels;

    const REGISTER_BITS: usize = 6;
    const REGISTER_COUNT: usize = 16_384;

    fn random_registers(seed: u64, bound: u8) -> Vec<u8> {
        let mut rng = fastrand::Rng::with_seed(seed);
        (0..REGISTER_COUNT).map(|_| rng.u8(..bound)).collect()
    }

    fn pack_bit_by_bit(registers: &[u8]) -> Vec<u8> {
        let bit_count = registers.len() * REGISTER_BITS;
        let mut packed = vec![0; bit_count / 8];
        for at in 0..bit_count {
            let bit = (registers[at / REGISTER_BITS] >> (at % REGISTER_BITS)) & 1;
            packed[at / 8] |= bit << (at % 8);
        }
        packed
    }

    #[test]
    fn every_level_packs_and_merges_as_a_plain_loop_does() {
        let one = random_registers(1, VALUES as u8);
        let other = random_registers(2, VALUES as u8);
        let packed = pack_bit_by_bit(&one);
        let union: Vec<u8> = one.iter().zip(&other).map(|(a, b)| *a.max(b)).collect();

        for level in levels() {
            let mut out = vec![7];
            pack(level, &one, &mut out);
            assert_eq!(out, [&[7], &packed[..]].concat(), "{level:?}");

            let mut merged = other.clone();
            merge(level, &packed, &mut merged);
            assert_eq!(merged, union, "{level:?}");
        }
    }

    #[test]
    fn every_level_counts_as_a_plain_loop_does() {
        for bound in [1, 5, VALUES as u8] {
            let registers = random_registers(3, bound);
            let mut expected = [0; VALUES];
            for &value in &registers {
                expected[usize::from(value)] += 1;
            }

            for level in levels() {
                assert_eq!(histogram(level, &registers), expected, "{level:?}");
            }
        }
    }
}
