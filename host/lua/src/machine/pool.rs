//! Blocks of memory, of which the small ones are kept for reuse once they are freed.
//!
//! The collector frees thousands of blocks in a row, and the next scripts want the same sizes
//! again. The C library's allocator is quick for only a few of each size.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr;

/// What Lua's values need.
pub(super) const ALIGNMENT: usize = align_of::<f64>();
/// The block of the smallest class, which holds a link of its list.
const SMALLEST: usize = 8;
/// From one class to the next. With the allocator's own header, each class fills its chunk.
const CLASS_STEP: usize = 16;
const CLASSES: usize = 64;
/// The most bytes that are kept. Beyond that, freed blocks go back to the allocator.
const MAX_KEPT: usize = 1 << 20;

pub(super) struct Pool {
    /// For each class, a list of free blocks. Each starts with the address of the next, or null.
    free: [Cell<*mut u8>; CLASSES],
    /// The bytes of all the blocks in the lists.
    kept: Cell<usize>,
}

/// The class of a size. A size that has none gets a number of at least [`CLASSES`].
#[inline]
fn class_of(size: usize) -> usize {
    size.saturating_add(CLASS_STEP - SMALLEST - 1) / CLASS_STEP
}

#[inline]
fn size_of_class(class: usize) -> usize {
    SMALLEST + class * CLASS_STEP
}

/// The layout of the block that serves a size, unless no block can be so large.
#[inline]
fn layout_for(size: usize) -> Option<Layout> {
    let class = class_of(size);
    let size = if class < CLASSES {
        size_of_class(class)
    } else {
        size
    };
    Layout::from_size_align(size, ALIGNMENT).ok()
}

/// Starts loading a block, which has often left the cache since the collector freed it.
#[inline(always)]
fn prefetch(_block: *mut u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and changes nothing, and SSE is part of every x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_block.cast());
    }
}

impl Default for Pool {
    fn default() -> Self {
        Self {
            free: [const { Cell::new(ptr::null_mut()) }; CLASSES],
            kept: Cell::new(0),
        }
    }
}

impl Pool {
    /// Gives a block that has been kept, if there is one for this size.
    #[inline(always)]
    pub(super) fn take_kept(&self, size: usize) -> Option<*mut u8> {
        let class = class_of(size);
        let list = self.free.get(class)?;
        let block = list.get();
        if block.is_null() {
            return None;
        }

        // SAFETY: a block of a list is live and aligned, and starts with its link.
        let next = unsafe { block.cast::<*mut u8>().read() };
        prefetch(next);

        list.set(next);
        self.kept.set(self.kept.get() - size_of_class(class));
        Some(block)
    }

    /// Keeps a block if it is small and there is room, and returns whether it did.
    ///
    /// # Safety
    ///
    /// This pool must have given the block for this size. If it is kept, nothing may use it again.
    #[inline(always)]
    pub(super) unsafe fn keep(&self, block: *mut u8, size: usize) -> bool {
        let class = class_of(size);
        if class >= CLASSES || self.kept.get() >= MAX_KEPT {
            return false;
        }

        // SAFETY: every block is aligned, and has room for a link.
        unsafe { block.cast::<*mut u8>().write(self.free[class].get()) };
        self.free[class].set(block);
        self.kept.set(self.kept.get() + size_of_class(class));
        true
    }

    /// Gives a block, or null if the system has none.
    #[inline]
    pub(super) fn take(&self, size: usize) -> *mut u8 {
        if let Some(block) = self.take_kept(size) {
            return block;
        }

        match layout_for(size) {
            // SAFETY: no such layout is empty.
            Some(layout) => unsafe { alloc::alloc(layout) },
            None => ptr::null_mut(),
        }
    }

    /// # Safety
    ///
    /// This pool must have given the block for this size, and nothing may use it again.
    #[inline]
    pub(super) unsafe fn give_back(&self, block: *mut u8, size: usize) {
        // SAFETY: the caller has no further use for the block.
        let is_kept = unsafe { self.keep(block, size) };
        if !is_kept && let Some(layout) = layout_for(size) {
            // SAFETY: the block was made with this layout.
            unsafe { alloc::dealloc(block, layout) };
        }
    }

    /// Gives a block of another size with the same contents. If the system has none, it gives null
    /// and the old block stays.
    ///
    /// # Safety
    ///
    /// This pool must have given the block for `old_size`.
    #[inline(never)]
    pub(super) unsafe fn resize(
        &self,
        block: *mut u8,
        old_size: usize,
        new_size: usize,
    ) -> *mut u8 {
        let (Some(old), Some(new)) = (layout_for(old_size), layout_for(new_size)) else {
            return ptr::null_mut();
        };
        if old == new {
            return block;
        }
        if class_of(new_size) >= CLASSES {
            // SAFETY: the block was made with this layout, and the new size is valid and not 0.
            return unsafe { alloc::realloc(block, old, new.size()) };
        }

        let moved = self.take(new_size);
        if !moved.is_null() {
            // SAFETY: these are two live blocks, each with room for the smaller size.
            unsafe {
                ptr::copy_nonoverlapping(block, moved, old_size.min(new_size));
                self.give_back(block, old_size);
            }
        }
        moved
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for class in 0..CLASSES {
            let size = size_of_class(class);
            while let Some(layout) = layout_for(size)
                && let Some(block) = self.take_kept(size)
            {
                // SAFETY: the block was made with its class's layout.
                unsafe { alloc::dealloc(block, layout) };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::slice;

    use super::*;

    #[test]
    fn a_block_keeps_its_contents_through_any_sizes_and_little_is_kept() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut random_size = || rng.usize(1..2 * size_of_class(CLASSES));
        let pool = Pool::default();

        let mut blocks = Vec::new();
        for fill in (0..=u8::MAX).cycle().take(10_000) {
            let old_size = random_size();
            let new_size = random_size();
            let block = pool.take(old_size);

            // SAFETY: the pool has just given the block for that size.
            let block = unsafe {
                block.write_bytes(fill, old_size);
                pool.resize(block, old_size, new_size)
            };
            blocks.push((block, new_size, vec![fill; old_size.min(new_size)]));
        }

        for (block, size, expected) in blocks {
            // SAFETY: so many bytes of the block have been written, and it is given back once.
            unsafe {
                assert_eq!(slice::from_raw_parts(block, expected.len()), expected);
                pool.give_back(block, size);
            }
        }
        assert!(pool.kept.get() < MAX_KEPT + size_of_class(CLASSES));
    }
}
