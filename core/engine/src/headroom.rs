//! Staying clear of the end of a 32-bit address space, where a failed allocation would trap.

/// What must stay free for a command to run: its largest argument again, and room for replies.
const RESERVE: usize = 768 << 20;

/// Whether `bytes` more can be taken with the reserve to spare. Always so with 64 bits.
#[inline]
pub(crate) fn allows(bytes: usize) -> bool {
    let wanted = bytes.saturating_add(RESERVE);
    // Memory never shrinks, so once it has grown far only the allocator knows what is free.
    never_used() >= wanted as u64 || {
        let mut probe = Vec::<u8>::new();
        let is_free = probe.try_reserve_exact(wanted).is_ok();
        std::hint::black_box(probe);
        is_free
    }
}

#[cfg(target_arch = "wasm32")]
#[inline]
fn never_used() -> u64 {
    (1 << 32) - ((std::arch::wasm32::memory_size(0) as u64) << 16)
}

#[cfg(not(target_arch = "wasm32"))]
#[inline]
fn never_used() -> u64 {
    u64::MAX
}
