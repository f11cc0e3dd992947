//! A state's memory, and the limit on it.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;

use super::Shared;
use super::pool::ALIGNMENT;

/// How much memory a state has, and may have.
#[derive(Default)]
pub(super) struct Budget {
    used: Cell<usize>,
    limit: Cell<usize>,
    /// Whether Lua's own code is running. A refusal raises an error, which Rust code could not
    /// survive, so that checks the limit itself.
    is_refusable: Cell<bool>,
}

impl Budget {
    #[inline]
    pub(super) fn used(&self) -> usize {
        self.used.get()
    }

    /// Sets the limit to so many bytes more than are in use.
    pub(super) fn allow(&self, bytes: u64) {
        let bytes = usize::try_from(bytes).unwrap_or(usize::MAX);
        self.limit.set(self.used().saturating_add(bytes));
    }

    #[inline]
    pub(super) fn has_room_for(&self, bytes: usize) -> bool {
        self.used().saturating_add(bytes) <= self.limit.get()
    }

    #[inline]
    pub(super) fn set_refusable(&self, is_refusable: bool) {
        self.is_refusable.set(is_refusable);
    }
}

/// Makes, resizes or frees a block. It refuses one only if that grows while Lua's own code runs.
///
/// # Safety
///
/// `shared` must point to a [`Shared`], and `block` must be one that this has given for
/// `old_size`, unless that is 0.
pub(super) unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    new_size: usize,
) -> *mut c_void {
    // SAFETY: Lua passes the argument that `Machine::new` gave it.
    let shared: &Shared = unsafe { &*shared.cast() };
    let Shared { budget, pool, .. } = shared;

    // The usual cases call nothing, and so save no registers.
    if old_size == 0
        && new_size > 0
        && budget.has_room_for(new_size)
        && let Some(block) = pool.take_kept(new_size)
    {
        budget.used.set(budget.used() + new_size);
        return block.cast();
    }
    // SAFETY: Lua 5.1 passes a block's own size, and has no further use for one that it frees.
    if new_size == 0 && (old_size == 0 || unsafe { pool.keep(block.cast(), old_size) }) {
        budget.used.set(budget.used() - old_size);
        return ptr::null_mut();
    }

    // SAFETY: the block is as this function's caller has promised.
    unsafe { allocate_any(shared, block, old_size, new_size) }
}

/// # Safety
///
/// The block must be as [`allocate`] says, and one of the sizes may not be 0.
#[inline(never)]
unsafe extern "C" fn allocate_any(
    shared: &Shared,
    block: *mut c_void,
    old_size: usize,
    new_size: usize,
) -> *mut c_void {
    let Shared { budget, pool, .. } = shared;

    if new_size == 0 {
        budget.used.set(budget.used() - old_size);
        // SAFETY: Lua 5.1 passes a block's own size, and has no further use for the block.
        unsafe { pool.give_back(block.cast(), old_size) };
        return ptr::null_mut();
    }

    let may_refuse = new_size > old_size && budget.is_refusable.get();
    if may_refuse && !budget.has_room_for(new_size - old_size) {
        return ptr::null_mut();
    }

    let resized = match old_size {
        0 => pool.take(new_size),
        // SAFETY: Lua 5.1 passes a block's own size.
        _ => unsafe { pool.resize(block.cast(), old_size, new_size) },
    };

    if !resized.is_null() {
        budget.used.set(budget.used() - old_size + new_size);
    } else if !may_refuse {
        let layout = Layout::from_size_align(new_size, ALIGNMENT);
        alloc::handle_alloc_error(layout.unwrap_or(Layout::new::<f64>()));
    }
    resized.cast()
}
