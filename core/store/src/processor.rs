//! Instructions that the language does not reach.

#![allow(unsafe_code)]

const CACHE_LINE: usize = 64;

/// Starts loading the cache line in which a value starts.
#[inline(always)]
pub(crate) fn prefetch<T>(target: &T) {
    prefetch_at(target, 0);
}

/// Starts loading all of a value, whose lines would otherwise be waited for in turn.
#[inline(always)]
pub(crate) fn prefetch_whole<T>(target: &T) {
    for line in 0..size_of::<T>().div_ceil(CACHE_LINE) {
        prefetch_at(target, line * CACHE_LINE);
    }
}

#[inline(always)]
fn prefetch_at<T>(target: &T, offset: usize) {
    if offset >= size_of::<T>() {
        return;
    }

    let address = std::ptr::from_ref(target).cast::<i8>().wrapping_add(offset);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and changes nothing; SSE is part of every x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }

    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults and changes nothing; PRFM is part of every AArch64.
    unsafe {
        std::arch::asm!(
            "prfm pldl1keep, [{}]",
            in(reg) address,
            options(nostack, readonly, preserves_flags),
        );
    }

    // WebAssembly has no such hint, but the processor overlaps reads that nothing waits for.
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    // SAFETY: the byte lies within a value that is borrowed, and need not be initialised.
    unsafe {
        address.cast::<std::mem::MaybeUninit<u8>>().read_volatile();
    }
}

/// A bit for each of sixteen bytes, in two halves, that equals `byte`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn equal_bytes(halves: [[u8; 8]; 2], byte: u8) -> u16 {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_movemask_epi8, _mm_set_epi64x, _mm_set1_epi8};
    let [low, high] = halves.map(i64::from_le_bytes);
    // SAFETY: these touch no memory, and SSE2 is part of every x86-64.
    unsafe {
        let equal = _mm_cmpeq_epi8(_mm_set_epi64x(high, low), _mm_set1_epi8(byte as i8));
        _mm_movemask_epi8(equal) as u16
    }
}

/// A bit for each of sixteen bytes, in two halves, that equals `byte`.
#[cfg(target_feature = "simd128")]
#[inline(always)]
pub(crate) fn equal_bytes(halves: [[u8; 8]; 2], byte: u8) -> u16 {
    use std::arch::wasm32::{u8x16_bitmask, u8x16_eq, u8x16_splat, u64x2};
    let [low, high] = halves.map(u64::from_le_bytes);
    u8x16_bitmask(u8x16_eq(u64x2(low, high), u8x16_splat(byte)))
}

#[cfg(not(any(target_arch = "x86_64", target_feature = "simd128")))]
pub(crate) use equal_bytes_in_words as equal_bytes;

/// Finds equal bytes without vector instructions, by comparing eight at a time within a word.
#[cfg(any(test, not(any(target_arch = "x86_64", target_feature = "simd128"))))]
#[inline]
pub(crate) fn equal_bytes_in_words(halves: [[u8; 8]; 2], byte: u8) -> u16 {
    const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
    /// Multiplying by this gathers the high bit of each byte in the top byte.
    const GATHER: u64 = 0x0002_0408_1020_4081;

    u16::from_le_bytes(halves.map(|half| {
        let difference = u64::from_le_bytes(half) ^ u64::from_le_bytes([byte; 8]);
        let high_bits = !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS);
        (high_bits.wrapping_mul(GATHER) >> 56) as u8
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_comparisons_find_exactly_the_equal_bytes() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let mut some_byte = || [0, 1, 0x7f, 0x80, 0x81, 0xff][rng.usize(..6)];
            let halves = std::array::from_fn(|_| std::array::from_fn(|_| some_byte()));
            let byte = some_byte();

            let bits = halves
                .as_flattened()
                .iter()
                .map(|&each| u16::from(each == byte));
            let expected = bits.rfold(0, |bits, bit| bits << 1 | bit);
            assert_eq!(
                [
                    equal_bytes(halves, byte),
                    equal_bytes_in_words(halves, byte)
                ],
                [expected; 2]
            );
        }
    }
}
