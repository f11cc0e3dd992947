//! The allocator, and what it is told.

#![allow(unsafe_code)]

use std::ptr::NonNull;

use nix::sys::mman::{MmapAdvise, madvise};

/// It asks for huge pages, without which a lookup among a million keys waits on page tables.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const HUGE_PAGE: usize = 2 << 20;
/// How much of the heap holds all that an empty server has. It is used thinly.
const SPARSE: usize = 12 * HUGE_PAGE;

/// Keeps the start of the heap in ordinary pages, so that a small server stays small.
pub(crate) fn start_small() {
    let early = Box::new(0u8);
    let start = std::ptr::from_ref(&*early).cast_mut().map_addr(|it| it - it % HUGE_PAGE);
    // SAFETY: this advice changes no contents and no mapping. If it fails, memory is only larger.
    let _ = NonNull::new(start)
        .map(|it| unsafe { madvise(it.cast(), SPARSE, MmapAdvise::MADV_NOHUGEPAGE) });
}

/// Gives the system all that is free, which an idle allocator would never do.
#[cfg(feature = "wasm")]
pub(crate) fn release() {
    // SAFETY: it takes no pointer, and may be called at any time.
    unsafe { libmimalloc_sys::mi_collect(true) };
}
