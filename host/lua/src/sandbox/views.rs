//! Views: empty tables that read from a real one, and refuse writes.

use super::Kept;
use crate::library::define;
use crate::machine::{Raise, Returned, Slot, Stack, Value};

/// Pushes a view of a table, which `getmetatable` shows as having a metatable like its own.
pub(super) fn push_view(stack: &mut Stack, table: Slot) -> Result<Slot, Raise> {
    let view = push_bare_view(stack, table)?;

    let metatable = push_metatable(stack, view)?;
    push_disguise(stack, view)?;
    stack.set_field(metatable, "__metatable")?;

    stack.truncate(view);
    Ok(view)
}

/// Pushes what `getmetatable` is to give: a view of a metatable that reads from `view`.
pub(super) fn push_disguise(stack: &mut Stack, view: Slot) -> Result<(), Raise> {
    let disguise = stack.push_table(0)?;
    stack.push_copy(view)?;
    stack.set_field(disguise, "__index")?;

    push_bare_view(stack, disguise)?;
    stack.replace(disguise);
    Ok(())
}

/// Pushes a view of a table, for which `getmetatable` gives `false`.
fn push_bare_view(stack: &mut Stack, table: Slot) -> Result<Slot, Raise> {
    let view = stack.push_table(0)?;

    let views = Kept::Views.push(stack)?;
    stack.push_copy(view)?;
    stack.push_copy(table)?;
    stack.set(views)?;

    let metatable = stack.push_table(0)?;
    stack.push_copy(table)?;
    stack.set_field(metatable, "__index")?;
    stack.push(false)?;
    stack.set_field(metatable, "__metatable")?;
    define(stack, metatable, &[("__newindex", refuse_write)], None)?;
    stack.set_metatable(view);

    stack.truncate(view);
    Ok(view)
}

fn push_metatable(stack: &Stack, view: Slot) -> Result<Slot, Raise> {
    let metatable = stack.push_metatable(view)?;
    metatable.ok_or_else(|| "a view has no metatable".into())
}

pub(super) fn refuse_write(_: &mut Stack) -> Result<Returned, Raise> {
    Err("Attempt to modify a readonly table".into())
}

/// Has the globals' view read from another table.
pub(super) fn show_globals(stack: &mut Stack, table: Kept) -> Result<(), Raise> {
    let view = stack.push_globals()?;
    let metatable = push_metatable(stack, view)?;

    table.push(stack)?;
    stack.set_field(metatable, "__index")?;

    stack.truncate(view - 1);
    Ok(())
}

/// Returns whether the first argument is a view. If so, its real table is left on top.
#[inline]
pub(super) fn push_real(stack: &mut Stack) -> Result<bool, Raise> {
    if stack.argument(1) != Value::Table || !stack.has_metatable(1) {
        return Ok(false);
    }

    let views = Kept::Views.push(stack)?;
    let real = stack.push_entry(views, 1)?;
    Ok(stack.get(real) == Value::Table)
}
