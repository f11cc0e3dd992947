//! Tables. All access to them is raw, so none of it runs a script's code.

use std::ffi::c_int;
use std::mem;

use mlua_sys::{self as ffi, lua_State};

use super::{Slot, Stack};
use crate::machine::{Raise, Value, raw};

/// A state that holds fewer bytes than this has no table that a write could overflow.
///
/// Besides its mark of `m`, a write raises "table overflow" if a table's hash part would pass 2^26
/// entries, and an entry takes at least 16 bytes.
const MIN_OVERFLOW_MEMORY: usize = 16 << 26;

/// What a table's keys are like.
pub(crate) struct Shape {
    /// How many keys it has.
    pub(crate) count: usize,
    /// The highest key, if all of them are whole numbers from 1. For an empty table, that is 0.
    pub(crate) highest: Option<usize>,
}

impl Stack<'_> {
    /// Pushes an empty table, with room for some elements.
    #[inline]
    pub(crate) fn push_table(&self, elements: u16) -> Result<Slot, Raise> {
        let slot = self.grow(0)?;
        // SAFETY: there is room. The mark is `m`, and no size of 16 bits is too large.
        unsafe { ffi::lua_createtable(self.state, elements.into(), 0) };
        Ok(slot)
    }

    /// Pushes an empty table, with room for one field.
    #[inline]
    pub(crate) fn push_wrapper(&self) -> Result<Slot, Raise> {
        let slot = self.grow(0)?;
        // SAFETY: there is room. The mark is `m`.
        unsafe { ffi::lua_createtable(self.state, 0, 1) };
        Ok(slot)
    }

    /// Pushes a value from the registry, which only native code can reach.
    #[inline]
    pub(crate) fn push_kept(&self, number: u8) -> Result<Slot, Raise> {
        let slot = self.grow(0)?;
        // SAFETY: there is room, and the registry is a table. The mark is `-`.
        unsafe { ffi::lua_rawgeti_(self.state, ffi::LUA_REGISTRYINDEX, number.into()) };
        Ok(slot)
    }

    /// Pops a value into the registry.
    pub(crate) fn keep(&mut self, number: u8) {
        self.assert_poppable(1);
        // SAFETY: there is a value. The mark is `m`, and the registry's few keys cannot overflow
        // it.
        unsafe { ffi::lua_rawseti_(self.state, ffi::LUA_REGISTRYINDEX, number.into()) };
    }

    pub(crate) fn push_globals(&self) -> Result<Slot, Raise> {
        let slot = self.grow(0)?;
        // SAFETY: there is room, and every thread has globals. The mark is `-`.
        unsafe { ffi::lua_pushvalue(self.state, ffi::LUA_GLOBALSINDEX) };
        Ok(slot)
    }

    /// Makes a table the globals of all that is compiled from now on.
    pub(crate) fn set_globals(&self, table: Slot) -> Result<(), Raise> {
        let copy = self.push_copy(table)?;
        self.table_index(copy);
        // SAFETY: the top is a table, as the globals must be. The mark is `-`.
        unsafe { ffi::lua_replace(self.state, ffi::LUA_GLOBALSINDEX) };
        Ok(())
    }

    #[inline]
    pub(crate) fn has_metatable(&self, table: Slot) -> bool {
        // SAFETY: the slot keeps the table alive.
        unsafe { raw::russet_has_metatable(self.table_at(table)) != 0 }
    }

    /// Pushes a value's metatable, if it has one.
    pub(crate) fn push_metatable(&self, slot: Slot) -> Result<Option<Slot>, Raise> {
        let metatable = self.grow(0)?;
        // SAFETY: there is room, and the index is valid. The mark is `-`.
        let has_one = unsafe { ffi::lua_getmetatable(self.state, self.index(slot)) } != 0;
        Ok(has_one.then_some(metatable))
    }

    /// Pops a table's metatable.
    pub(crate) fn set_metatable(&mut self, table: Slot) {
        self.assert_poppable(1);
        self.table_index(self.top());
        // SAFETY: both the top and the slot are tables. The mark is `-`.
        unsafe { ffi::lua_setmetatable(self.state, self.table_index(table)) };
    }

    /// Pushes what a table has for a key that is no table.
    #[inline]
    pub(crate) fn push_field<'b>(
        &self,
        table: Slot,
        key: impl Into<Value<'b>>,
    ) -> Result<Slot, Raise> {
        let key = key.into();
        if let Value::String(name) = key {
            let slot = self.grow(name.len())?;
            let table = self.table_at(table);
            // SAFETY: the mark is `m`. There is room, and the table keeps its value alive.
            unsafe {
                let name_start = name.as_ptr().cast();
                self.push_raw(*raw::russet_get_field(
                    self.state,
                    table,
                    name_start,
                    name.len(),
                ));
            }
            return Ok(slot);
        }

        let slot = self.push(key)?;
        // SAFETY: the slot is a table, and the key on top is this call's own. The mark is `-`.
        unsafe { ffi::lua_rawget_(self.state, self.table_index(table)) };
        Ok(slot)
    }

    /// Pushes what a table has for the key in a slot.
    pub(crate) fn push_entry(&self, table: Slot, key: Slot) -> Result<Slot, Raise> {
        let slot = self.push_copy(key)?;
        // SAFETY: the slot is a table, and the key on top is this call's copy. The mark is `-`.
        unsafe { ffi::lua_rawget_(self.state, self.table_index(table)) };
        Ok(slot)
    }

    #[inline]
    pub(crate) fn push_element(&self, table: Slot, position: usize) -> Result<Slot, Raise> {
        let slot = self.grow(0)?;
        let table = self.table_at(table);
        // SAFETY: there is room, and the table keeps its value alive.
        unsafe { self.push_raw(*raw::russet_get_element(table, position as c_int)) };
        Ok(slot)
    }

    /// How many elements a table has before its first nil.
    #[inline]
    pub(crate) fn count_elements(&self, table: Slot) -> usize {
        // SAFETY: the slot keeps the table alive.
        unsafe { raw::russet_count_elements(self.table_at(table)) as usize }
    }

    /// Whether a table may have a key that is a string. A plain array has none.
    #[inline]
    pub(crate) fn may_have_fields(&self, table: Slot) -> bool {
        // SAFETY: the slot keeps the table alive.
        unsafe { raw::russet_has_hash_part(self.table_at(table)) != 0 }
    }

    #[inline]
    pub(crate) fn measure(&self, table: Slot) -> Shape {
        let mut highest = 0.0;
        // SAFETY: the slot keeps the table alive.
        let count = unsafe { raw::russet_measure(self.table_at(table), &mut highest) };

        Shape {
            count: count as usize,
            highest: (highest >= 0.0).then_some(highest as usize),
        }
    }

    /// What `#` gives for a table.
    pub(crate) fn length(&self, table: Slot) -> usize {
        // SAFETY: the slot is a table, so nothing is converted. The mark is `-`.
        unsafe { ffi::lua_objlen(self.state, self.table_index(table)) }
    }

    /// Pops a value and the key below it into a table.
    #[inline(always)]
    pub(crate) fn set(&mut self, table: Slot) -> Result<(), Raise> {
        self.assert_poppable(2);
        assert!(!self.is_walking);

        match self.get(self.top() - 1) {
            Value::Nil => return Err("table index is nil".into()),
            Value::Number(key) if key.is_nan() => return Err("table index is NaN".into()),
            _ => {}
        }
        if self.may_overflow() {
            return self.set_protected(table);
        }

        // SAFETY: the slot is a table, and the key and value are on top. The mark is `m`. It also
        // raises for a key that is nil or NaN and for an overflow, which have been ruled out.
        unsafe { ffi::lua_rawset(self.state, self.table_index(table)) };
        Ok(())
    }

    /// Pops a value into a table.
    #[inline]
    pub(crate) fn set_field<'b>(
        &mut self,
        table: Slot,
        key: impl Into<Value<'b>>,
    ) -> Result<(), Raise> {
        let key = key.into();
        if let Value::String(name) = key
            && !self.may_overflow()
        {
            self.assert_poppable(1);
            assert!(!self.is_walking);
            self.afford(name.len())?;

            let table = self.table_at(table);
            // SAFETY: the value is on top. The mark is `m`, and an overflow has been ruled out.
            unsafe { raw::russet_set_field(self.state, table, name.as_ptr().cast(), name.len()) };
            return Ok(());
        }

        self.push(key)?;
        self.sink(1);
        self.set(table)
    }

    /// Pops a value into a table.
    #[inline]
    pub(crate) fn set_element(&mut self, table: Slot, position: usize) -> Result<(), Raise> {
        self.assert_poppable(1);
        assert!(!self.is_walking);

        if self.may_overflow() {
            return self.set_field(table, position as f64);
        }

        // SAFETY: the slot is a table, and the value is on top. The mark is `m`. It also raises for
        // an overflow, which has been ruled out.
        unsafe { ffi::lua_rawseti_(self.state, self.table_index(table), position as c_int) };
        Ok(())
    }

    #[inline]
    fn may_overflow(&self) -> bool {
        self.shared.budget.used() >= MIN_OVERFLOW_MEMORY
    }

    /// Pops a value and the key below it into a table, within a protected call.
    #[cold]
    fn set_protected(&mut self, table: Slot) -> Result<(), Raise> {
        const ARGUMENTS: c_int = 3;
        self.assert_poppable(2);
        self.make_room()?;
        let table = self.table_index(table);

        // SAFETY: there is room for the function and the table, which go below the key and the
        // value. Making the function is marked `m`, and the others `-`.
        let status = unsafe {
            ffi::lua_pushcclosure(self.state, raw_set, 0);
            ffi::lua_insert(self.state, -ARGUMENTS);
            ffi::lua_pushvalue(self.state, table);
            ffi::lua_insert(self.state, -ARGUMENTS);
            ffi::lua_pcall(self.state, ARGUMENTS, 0, 0)
        };
        if status == ffi::LUA_OK {
            return Ok(());
        }

        let message = self.get(self.top()).describe_error();
        Err(String::from_utf8_lossy(&message).into_owned().into())
    }

    /// Visits the slots of each key and value. `visit` may neither write a table nor make a call.
    pub(crate) fn each(
        &mut self,
        table: Slot,
        mut visit: impl FnMut(&mut Self, Slot, Slot) -> Result<(), Raise>,
    ) -> Result<(), Raise> {
        let key = self.grow(0)?;
        let table = self.table_at(table);
        let old_floor = mem::replace(&mut self.floor, key - 1);
        let was_walking = mem::replace(&mut self.is_walking, true);

        let mut cursor = 0;
        let mut outcome = Ok(());
        while outcome.is_ok() {
            // SAFETY: there is room for a key and a value. The table's slot is below the floor, and
            // is not replaced during a walk, so the table is alive.
            cursor = unsafe { raw::russet_push_entry(self.state, table, cursor) };
            if cursor == 0 {
                break;
            }

            outcome = visit(self, key, key + 1);
            self.truncate(key - 1);
        }

        self.is_walking = was_walking;
        self.floor = old_floor;
        outcome
    }
}

/// Takes a table, a key and a value.
unsafe extern "C-unwind" fn raw_set(state: *mut lua_State) -> c_int {
    // SAFETY: only `set_protected` calls this, with those arguments. An error jumps to its
    // protected call, and this frame owns nothing.
    unsafe { ffi::lua_rawset(state, 1) };
    0
}

#[cfg(test)]
mod tests {
    use russet_interface::Order;

    use super::*;
    use crate::machine::Machine;
    use crate::session::Session;

    fn with_table(test: impl FnOnce(&mut Stack, Slot) -> Result<(), Raise>) {
        let mut machine = Machine::new(Session::new(&|_| Order::Stop));
        let outcome = machine.with(u64::MAX, |stack| {
            let table = stack.push_table(0)?;
            test(stack, table)
        });
        assert_eq!(outcome, Ok(()));
    }

    #[test]
    fn a_protected_write_stores_its_value_or_returns_the_error() {
        with_table(|stack, table| {
            stack.push("key")?;
            stack.push("value")?;
            stack.set_protected(table)?;
            assert_eq!(stack.top(), table);
            assert_eq!(stack.get(stack.push_field(table, "key")?), "value".into());

            // An overflow takes gigabytes, but this is raised in the same way.
            stack.push(Value::Nil)?;
            stack.push("value")?;
            assert_eq!(stack.set_protected(table), Err("table index is nil".into()));
            Ok(())
        });
    }

    #[test]
    #[should_panic(expected = "is_walking")]
    fn a_table_cannot_be_written_while_it_is_walked() {
        with_table(|stack, table| {
            stack.push(true)?;
            stack.set_field(table, "key")?;

            stack.each(table, |stack, _, _| stack.set_field(table, "other"))
        });
    }
}
