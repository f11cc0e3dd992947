//! The linear memory of the engine's component, which the kernel may keep in transparent huge pages.
//!
//! Without those, most of a lookup among millions of keys is spent waiting on page tables.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use nix::errno::Errno;
use nix::sys::mman::{self, MapFlags, MmapAdvise, ProtFlags};
use wasmtime::{LinearMemory, MemoryCreator, MemoryType};

const HUGE_PAGE: usize = 2 << 20;

/// What a small server uses stays in ordinary pages, so that it stays small.
const ORDINARY_BYTES: usize = 2 * HUGE_PAGE;

pub(crate) struct HugePageMemories;

// SAFETY: each memory is a fresh mapping, and so is zeros. It has the whole reservation, with an
// inaccessible guard on either side, and never moves.
unsafe impl MemoryCreator for HugePageMemories {
    fn new_memory(
        &self,
        _: MemoryType,
        minimum: usize,
        _maximum: Option<usize>,
        reservation: Option<usize>,
        guard: usize,
    ) -> Result<Box<dyn LinearMemory>, String> {
        let explain = |errno: Errno| format!("cannot map the engine's memory: {}", errno.desc());

        let capacity = reservation.unwrap_or(0).max(minimum);
        let mut memory = Memory::reserve(capacity, guard).map_err(explain)?;
        memory.grow(minimum).map_err(explain)?;
        Ok(Box::new(memory))
    }
}

struct Memory {
    /// The whole mapping, with its guards.
    mapping: NonNull<c_void>,
    mapping_len: usize,
    /// Where in the mapping the memory starts, which is at the start of a huge page.
    start: usize,
    capacity: usize,
    size: usize,
    /// How many bytes from the start can be read and written.
    accessible: usize,
}

// SAFETY: the mapping belongs to this value alone, and to no thread.
unsafe impl Send for Memory {}
// SAFETY: a shared reference gives only the address and the sizes.
unsafe impl Sync for Memory {}

impl Memory {
    fn reserve(capacity: usize, guard: usize) -> Result<Self, Errno> {
        let mapping_len = guard + HUGE_PAGE + capacity + guard;
        let len = NonZeroUsize::new(mapping_len).ok_or(Errno::EINVAL)?;
        let flags = MapFlags::MAP_PRIVATE | MapFlags::MAP_NORESERVE;
        // SAFETY: the kernel chooses an address at which nothing is mapped.
        let mapping = unsafe { mman::mmap_anonymous(None, len, ProtFlags::PROT_NONE, flags) }?;

        let address = mapping.addr().get();
        let memory = Self {
            mapping,
            mapping_len,
            start: (address + guard).next_multiple_of(HUGE_PAGE) - address,
            capacity,
            size: 0,
            accessible: 0,
        };

        if let Some(len) = capacity.checked_sub(ORDINARY_BYTES) {
            let advice = MmapAdvise::MADV_HUGEPAGE;
            // SAFETY: advice on huge pages changes no contents. It fails where the kernel has none.
            unsafe { mman::madvise(memory.at(ORDINARY_BYTES), len, advice) }.ok();
        }
        Ok(memory)
    }

    /// The address of a byte of the memory, which must not be beyond its capacity.
    fn at(&self, offset: usize) -> NonNull<c_void> {
        assert!(offset <= self.capacity);
        // SAFETY: the mapping holds the start and the whole capacity after it.
        unsafe { self.mapping.byte_add(self.start + offset) }
    }

    fn grow(&mut self, size: usize) -> Result<(), Errno> {
        if size > self.capacity {
            return Err(Errno::ENOMEM);
        }

        // The kernel gives a huge page only if all of it is accessible at its first touch. So a
        // stray access just past the end does not trap, but it still stays within this mapping.
        let accessible = if size > ORDINARY_BYTES {
            size.next_multiple_of(HUGE_PAGE).min(self.capacity)
        } else {
            size
        };

        if accessible > self.accessible {
            let len = accessible - self.accessible;
            let rights = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
            // SAFETY: the range lies within the capacity, and nothing refers to it yet.
            unsafe { mman::mprotect(self.at(self.accessible), len, rights) }?;
            self.accessible = accessible;
        }
        self.size = size;
        Ok(())
    }
}

// SAFETY: the first `size` bytes are accessible, and growth within the capacity moves nothing.
unsafe impl LinearMemory for Memory {
    fn byte_size(&self) -> usize {
        self.size
    }

    fn byte_capacity(&self) -> usize {
        self.capacity
    }

    fn grow_to(&mut self, size: usize) -> wasmtime::Result<()> {
        Ok(self.grow(size)?)
    }

    fn as_ptr(&self) -> *mut u8 {
        self.at(0).as_ptr().cast()
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: wasmtime drops a memory only when nothing can use it any more.
        unsafe { mman::munmap(self.mapping, self.mapping_len) }.ok();
    }
}
