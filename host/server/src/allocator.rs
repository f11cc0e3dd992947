//! What the C library's allocator is told.
//!
//! The store keeps small things in pages of its own, so what is asked of this one is mostly large, and
//! of sizes that drift. It joins free neighbours, and so reuses any size for any other, where an
//! allocator of size classes keeps the peak of each. Only glibc takes advice.

#![allow(unsafe_code)]

use nix::libc;

const HUGE_PAGE: usize = 2 << 20;

#[derive(Default)]
pub(crate) struct Allocator {
    /// The part of the heap that has been asked to be in huge pages.
    advised: std::ops::Range<usize>,
}

impl Allocator {
    /// From now on the heap grows in large steps, and is reused for all but the largest blocks.
    pub(crate) fn tune(&mut self) {
        // Compiling a component leaves tens of megabytes free.
        self.release();
        #[cfg(target_env = "gnu")]
        for (option, megabytes) in
            [(libc::M_MMAP_THRESHOLD, 32), (libc::M_TOP_PAD, 64), (libc::M_TRIM_THRESHOLD, 256)]
        {
            // SAFETY: these options take no pointer, and may be set at any time.
            unsafe { libc::mallopt(option, megabytes << 20) };
        }
        // What a small server uses stays in ordinary pages, so that it stays small.
        let start = (heap_end() + HUGE_PAGE).next_multiple_of(HUGE_PAGE);
        self.advised = start..start;
    }

    /// Asks for huge pages wherever the heap has grown. Without them, a lookup among a million keys
    /// waits on page tables.
    pub(crate) fn follow_heap(&mut self) {
        let end = heap_end();
        if std::mem::replace(&mut self.advised.end, end) != end && !self.advised.is_empty() {
            let start = std::ptr::without_provenance_mut(self.advised.start);
            // SAFETY: this advice changes no contents and no mapping. If it fails, lookups are slower.
            unsafe { libc::madvise(start, self.advised.len(), libc::MADV_HUGEPAGE) };
        }
    }

    /// Gives the system all whole pages that are free.
    pub(crate) fn release(&mut self) {
        // SAFETY: it takes no pointer, and may be called at any time.
        #[cfg(target_env = "gnu")]
        let _ = unsafe { libc::malloc_trim(0) };
        self.advised.end = 0;
    }
}

fn heap_end() -> usize {
    // SAFETY: with no increment it changes nothing.
    unsafe { libc::sbrk(0) }.addr()
}
