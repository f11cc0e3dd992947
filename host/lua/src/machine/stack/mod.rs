//! The stack of one native call: reading, pushing and moving its values.
//!
//! Every method checks its slots, their types and the room left, which Lua's C API does not. The
//! state is alive for as long as its stack, so no safety comment repeats that. The marks that they
//! name are explained in [the parent module](super).

mod calls;
mod frames;
mod tables;

use std::borrow::Cow;
use std::ffi::{c_int, c_void};
use std::{ptr, slice};

pub(crate) use calls::Compiled;
pub(super) use calls::Exit;
use mlua_sys::{self as ffi, lua_State};

use super::raw::{Payload, StackValue, Table, Thread};
use super::value::format_number;
use super::{HELD_UPVALUE, Native, Raise, Returned, Shared, Value, enter};
use crate::session::Session;

/// A position on a stack, from 1. The arguments come first.
pub(crate) type Slot = usize;

/// For how many more values [`Stack::make_room`] makes room.
const HEADROOM: usize = 2;

pub(crate) struct Stack<'a> {
    state: *mut lua_State,
    shared: &'a Shared<'a>,
    /// How many arguments there are. They are never popped, so their strings last for `'a`.
    count: usize,
    /// The highest slot that may not be popped.
    floor: Slot,
    /// The highest slot that there is room for without asking.
    room: Slot,
    /// Whether [`Stack::each`] is under way, during which no table may be written.
    is_walking: bool,
}

impl<'a> Stack<'a> {
    /// # Safety
    ///
    /// `state` must be the running thread of `shared`'s machine, at the start of a native call or
    /// idle and empty, and be left to this stack for `'a`. The allocator must refuse nothing.
    pub(super) unsafe fn new(state: *mut lua_State, shared: &'a Shared<'a>) -> Self {
        // SAFETY: the caller's state is alive.
        let count = unsafe { height(state) };

        Self {
            state,
            shared,
            count,
            floor: count,
            room: count + ffi::LUA_MINSTACK as usize,
            is_walking: false,
        }
    }

    pub(crate) fn session(&self) -> &'a Session<'a> {
        &self.shared.session
    }

    /// Fails if the script could not hold this many more bytes.
    #[inline]
    pub(crate) fn afford(&self, bytes: usize) -> Result<(), Raise> {
        if self.shared.budget.has_room_for(bytes) {
            Ok(())
        } else {
            Err(Raise::Memory)
        }
    }

    /// How many arguments there are.
    pub(crate) fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub(crate) fn top(&self) -> Slot {
        // SAFETY: it needs nothing of the stack.
        unsafe { height(self.state) }
    }

    /// An argument, or nil if there are fewer.
    #[inline]
    pub(crate) fn argument(&self, position: Slot) -> Value<'a> {
        if position > self.count {
            return Value::Nil;
        }
        // SAFETY: no argument is popped during `'a`, and only one that is a table is replaced.
        unsafe { self.read(position) }
    }

    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> Value<'_> {
        // SAFETY: a method that takes the stack by shared reference pops only what it has pushed.
        unsafe { self.read(slot) }
    }

    /// # Safety
    ///
    /// If the slot holds a string, it must keep that for `'b`.
    #[inline]
    unsafe fn read<'b>(&self, slot: Slot) -> Value<'b> {
        let StackValue { payload, kind } = self.value_at(slot);

        // SAFETY: each field of the payload is read for its own kind. A string's bytes follow its
        // head, and neither change nor move while a slot holds it, which the caller sees to.
        unsafe {
            match kind {
                ffi::LUA_TBOOLEAN => Value::Boolean(payload.truth != 0),
                ffi::LUA_TNUMBER => Value::Number(payload.number),
                ffi::LUA_TSTRING => {
                    let head = payload.string;
                    Value::String(slice::from_raw_parts(head.add(1).cast(), (*head).len))
                }
                ffi::LUA_TTABLE => Value::Table,
                ffi::LUA_TFUNCTION => Value::Function,
                ffi::LUA_TTHREAD => Value::Thread,
                ffi::LUA_TNIL => Value::Nil,
                _ => Value::Null,
            }
        }
    }

    /// An argument that is a number, or a string that Lua reads as one.
    pub(crate) fn number(&self, position: Slot) -> Result<f64, Raise> {
        self.optional_number(position)
            .ok_or_else(|| self.mismatch(position, "number"))
    }

    /// Does what [`Stack::number`] does, for a caller that needs no error.
    #[inline]
    pub(crate) fn optional_number(&self, position: Slot) -> Option<f64> {
        match self.argument(position) {
            Value::Number(number) => Some(number),
            Value::String(_) => {
                let index = self.index(position);
                // SAFETY: the index is valid. Both are marked `-`, and leave a string as it is.
                unsafe {
                    if ffi::lua_isnumber(self.state, index) == 0 {
                        return None;
                    }
                    Some(ffi::lua_tonumber(self.state, index))
                }
            }
            _ => None,
        }
    }

    /// An argument that is a string, or a number as Lua prints it.
    pub(crate) fn text(&self, position: Slot) -> Result<Cow<'a, [u8]>, Raise> {
        match self.argument(position) {
            Value::String(bytes) => Ok(bytes.into()),
            Value::Number(number) => Ok(format_number(number).into()),
            _ => Err(self.mismatch(position, "string")),
        }
    }

    /// The error for an argument of the wrong type.
    pub(crate) fn mismatch(&self, position: Slot, wanted: &str) -> Raise {
        let found = if position > self.count {
            "no value"
        } else {
            self.argument(position).type_name()
        };
        Raise::Argument(position, format!("{wanted} expected, got {found}"))
    }

    /// The index of a slot that is in use.
    #[inline]
    fn index(&self, slot: Slot) -> c_int {
        assert!((1..=self.top()).contains(&slot));
        slot as c_int
    }

    /// The index of a slot that holds a table.
    #[inline]
    fn table_index(&self, slot: Slot) -> c_int {
        self.table_at(slot);
        slot as c_int
    }

    /// The table that a slot holds, which lasts for as long as it does so.
    #[inline]
    fn table_at(&self, slot: Slot) -> *mut Table {
        let value = self.value_at(slot);
        assert!(value.kind == ffi::LUA_TTABLE);
        // SAFETY: this is the field of that kind.
        unsafe { value.payload.table }
    }

    #[inline]
    fn value_at(&self, slot: Slot) -> StackValue {
        let offset = self.index(slot) as usize - 1;
        // SAFETY: the slot is in use, so it lies between the base and the top.
        unsafe { *(*self.state.cast::<Thread>()).base.add(offset) }
    }

    /// # Safety
    ///
    /// There must be room for one more value, and the collector must not have freed this one.
    #[inline]
    unsafe fn push_raw(&self, value: StackValue) {
        let thread = self.state.cast::<Thread>();
        // SAFETY: the caller has made room.
        unsafe {
            (*thread).top.write(value);
            (*thread).top = (*thread).top.add(1);
        }
    }

    /// Makes room for two more values, and returns the slot of the first.
    #[inline(always)]
    fn make_room(&self) -> Result<Slot, Raise> {
        let top = self.top();
        if top + HEADROOM <= self.room {
            return Ok(top + 1);
        }

        // SAFETY: the mark is `m`. A stack that would be too large is reported, and not raised.
        if unsafe { ffi::lua_checkstack(self.state, HEADROOM as c_int) } == 0 {
            return Err(Raise::StackOverflow);
        }
        Ok(top + 1)
    }

    /// Makes room as [`Stack::make_room`] does, if the script can afford so many more bytes.
    #[inline(always)]
    fn grow(&self, bytes: usize) -> Result<Slot, Raise> {
        self.afford(bytes)?;
        self.make_room()
    }

    /// Checks that so many values may be taken from the top.
    #[inline]
    fn assert_poppable(&mut self, count: usize) {
        assert!(self.top() >= self.floor + count);
    }

    /// Pushes a value that is not a table, a function or a thread.
    #[inline(always)]
    pub(crate) fn push<'b>(&self, value: impl Into<Value<'b>>) -> Result<Slot, Raise> {
        let value = value.into();
        let size = match value {
            Value::String(bytes) => bytes.len(),
            _ => 0,
        };

        let slot = self.grow(size)?;
        // SAFETY: there is room.
        unsafe { self.push_unchecked(value) };
        Ok(slot)
    }

    /// # Safety
    ///
    /// There must be room for one more value.
    #[inline(always)]
    unsafe fn push_unchecked(&self, value: Value) {
        let mut payload = Payload { number: 0.0 };
        let kind = match value {
            Value::String(text) => {
                let start = text.as_ptr().cast();
                // SAFETY: the caller has made room. The mark is `m`, and no slice is too long.
                return unsafe { ffi::lua_pushlstring_(self.state, start, text.len()) };
            }
            Value::Boolean(truth) => {
                payload.truth = truth.into();
                ffi::LUA_TBOOLEAN
            }
            Value::Number(number) => {
                payload.number = number;
                ffi::LUA_TNUMBER
            }
            Value::Null => {
                payload.pointer = ptr::null_mut();
                ffi::LUA_TLIGHTUSERDATA
            }
            Value::Nil => ffi::LUA_TNIL,
            Value::Table | Value::Function | Value::Thread => unreachable!("it is only a type"),
        };

        // SAFETY: the caller has made room, and the collector has no part in these kinds.
        unsafe { self.push_raw(StackValue { payload, kind }) };
    }

    /// Pushes a native function's only result.
    pub(crate) fn give<'b>(&self, value: impl Into<Value<'b>>) -> Result<Returned, Raise> {
        self.push(value)?;
        Ok(Returned::Values(1))
    }

    #[inline]
    pub(crate) fn push_copy(&self, slot: Slot) -> Result<Slot, Raise> {
        let copy = self.grow(0)?;
        // SAFETY: there is room, and the value is on the stack already.
        unsafe { self.push_raw(self.value_at(slot)) };
        Ok(copy)
    }

    /// Pushes a function, which may hold the value of a slot.
    pub(crate) fn push_closure(&self, native: Native, held: Option<Slot>) -> Result<Slot, Raise> {
        const UPVALUES: c_int = 2;
        let slot = self.grow(0)?;
        let held = held.map(|slot| self.index(slot));

        // SAFETY: there is room for both upvalues, which are those that `enter` expects, and the
        // index is valid. Making the closure is marked `m`, and the others `-`.
        unsafe {
            ffi::lua_pushlightuserdata(self.state, native as *mut c_void);
            match held {
                Some(index) => ffi::lua_pushvalue(self.state, index),
                None => ffi::lua_pushnil(self.state),
            }
            ffi::lua_pushcclosure(self.state, enter, UPVALUES);
        }
        Ok(slot)
    }

    /// Pushes what the running native function holds.
    pub(crate) fn push_held(&self) -> Result<Slot, Raise> {
        assert!(self.is_in_call());
        let slot = self.grow(0)?;

        // SAFETY: there is room, and a function is running, so its upvalues have indices. The mark
        // is `-`.
        unsafe { ffi::lua_pushvalue(self.state, HELD_UPVALUE) };
        Ok(slot)
    }

    /// Pops all above a slot.
    #[inline]
    pub(crate) fn truncate(&mut self, top: Slot) {
        assert!((self.floor..=self.top()).contains(&top));
        let thread = self.state.cast::<Thread>();
        // SAFETY: it only pops, and nothing that is still borrowed.
        unsafe { (*thread).top = (*thread).base.add(top) };
    }

    /// Moves the top below so many other values.
    pub(crate) fn sink(&mut self, depth: usize) {
        self.assert_poppable(depth + 1);
        // SAFETY: all that moves is on the stack, above the floor. The mark is `-`.
        unsafe { ffi::lua_insert(self.state, -1 - depth as c_int) };
    }

    /// Pops the top into a lower slot that holds a table.
    pub(crate) fn replace(&mut self, table: Slot) {
        self.assert_poppable(1);
        assert!(!self.is_walking);
        // SAFETY: the index is valid, and nothing borrows from a table. The mark is `-`.
        unsafe { ffi::lua_replace(self.state, self.table_index(table)) };
    }
}

/// How many values the running call of a thread has on its stack.
///
/// # Safety
///
/// The thread must be alive.
#[inline]
unsafe fn height(state: *mut lua_State) -> usize {
    let thread = state.cast::<Thread>();
    // SAFETY: both point into the thread's stack, and the top is never below the base.
    unsafe { (*thread).top.offset_from_unsigned((*thread).base) }
}
