//! The parts of Lua's own structures that are read and written in place, and the functions of
//! `c/access.h`, which also asserts these layouts.
//!
//! A call of the C API for each look at the stack would be most of the time that converting a value
//! takes. Values on a stack need no barrier for the collector, so they are simply copied.

use std::ffi::{c_char, c_int, c_void};

use mlua_sys::lua_State;

/// The start of a `lua_State`.
#[repr(C)]
pub(super) struct Thread {
    next: *mut c_void,
    flags: [u8; 3],
    /// The first free place on the stack.
    pub(super) top: *mut StackValue,
    /// The place of the running function's first argument.
    pub(super) base: *mut StackValue,
}

/// A `TValue`. Its kind says which field of its payload is in use.
#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct StackValue {
    pub(super) payload: Payload,
    pub(super) kind: c_int,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub(super) union Payload {
    pub(super) truth: c_int,
    pub(super) number: f64,
    pub(super) pointer: *mut c_void,
    pub(super) string: *const StringHead,
    pub(super) table: *mut Table,
}

/// A `TString`, which the string's bytes follow.
#[repr(C)]
pub(super) struct StringHead {
    next: *mut c_void,
    flags: [u8; 3],
    hash: u32,
    pub(super) len: usize,
}

/// A table, which only C looks into.
#[repr(C)]
pub(super) struct Table([u8; 0]);

// All access to tables is raw. Each function has the mark `-`, unless it says otherwise.
unsafe extern "C-unwind" {
    /// The upvalues of the C function that is running.
    pub(super) fn russet_upvalues(state: *mut lua_State) -> *const StackValue;

    pub(super) fn russet_has_metatable(table: *const Table) -> c_int;

    /// Whether a table has room for keys other than the positions of an array.
    pub(super) fn russet_has_hash_part(table: *const Table) -> c_int;

    pub(super) fn russet_get_element(table: *mut Table, position: c_int) -> *const StackValue;

    /// The mark is `m`.
    pub(super) fn russet_get_field(
        state: *mut lua_State,
        table: *mut Table,
        name: *const c_char,
        len: usize,
    ) -> *const StackValue;

    /// Pops a value into a table. The mark is `m`, and it also raises if the table overflows.
    pub(super) fn russet_set_field(
        state: *mut lua_State,
        table: *mut Table,
        name: *const c_char,
        len: usize,
    );

    /// How many elements a table has before its first nil.
    pub(super) fn russet_count_elements(table: *mut Table) -> c_int;

    /// Pushes the key and the value of the first entry from a cursor on, in the order of `next`,
    /// and returns the cursor after it. The first cursor is 0, which is also returned at the end.
    pub(super) fn russet_push_entry(
        state: *mut lua_State,
        table: *const Table,
        cursor: c_int,
    ) -> c_int;

    /// Returns how many keys a table has. `highest` gets the highest key if all are whole numbers
    /// from 1, and else a negative number.
    pub(super) fn russet_measure(table: *const Table, highest: &mut f64) -> c_int;
}
