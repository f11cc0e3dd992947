//! Starting to load memory before it is needed: the store's only `unsafe`.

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
    (0..size_of::<T>().div_ceil(CACHE_LINE))
        .for_each(|line| prefetch_at(target, line * CACHE_LINE));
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
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    // WebAssembly has no such hint, but the processor overlaps reads that nothing waits for.
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    // SAFETY: the byte lies within a value that is borrowed, and need not be initialised.
    unsafe {
        address.cast::<std::mem::MaybeUninit<u8>>().read_volatile();
    }
}
