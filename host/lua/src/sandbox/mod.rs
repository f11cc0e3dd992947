//! What scripts can reach, and keeping one from changing that for the next.
//!
//! Lua 5.1 has no read-only tables. So a script sees each library, and the globals, through an
//! empty **view** whose metatable reads from the real table and refuses writes. Functions that
//! would pass by a metatable are replaced with **guards** that know of views.

mod guards;
mod views;

use crate::library::{self, define};
use crate::machine::{Raise, Returned, Slot, Stack, Value};
use crate::orders;

/// The globals that hold a script's arguments.
pub(crate) const ARGUMENTS: [&str; 2] = ["KEYS", "ARGV"];
/// These reach files, or make userdata, whose finalizers nothing could stop.
const REMOVED: [&str; 4] = ["dofile", "loadfile", "newproxy", "print"];
/// The globals that are tables of functions.
const LIBRARIES: [&str; 10] = [
    "bit",
    "cjson",
    "cmsgpack",
    "coroutine",
    "math",
    "os",
    "redis",
    "string",
    "struct",
    "table",
];

/// What the registry holds.
#[derive(Clone, Copy)]
pub(crate) enum Kept {
    /// By number, each script's function and each library's list of them.
    Code = 1,
    /// The real table of the globals.
    Globals,
    /// The only globals while a library loads.
    LibraryGlobals,
    /// The list of the functions that the loading library has registered.
    Registered,
    /// For each view, its real table.
    Views,
    /// The function that sees each error that a script does not catch.
    Handler,
    /// The guard of `next`, which `pairs` returns.
    Next,
    /// The real tables of `redis`, for scripts and for libraries, until they have the version.
    Unversioned,
}

impl Kept {
    #[inline]
    pub(crate) fn push(self, stack: &mut Stack) -> Result<Slot, Raise> {
        stack.push_kept(self as u8)
    }

    /// Pops its new value.
    fn set(self, stack: &mut Stack) {
        stack.keep(self as u8);
    }
}

/// Turns a new state into the sandbox.
pub(crate) fn build(stack: &mut Stack) -> Result<(), Raise> {
    for kept in [Kept::Code, Kept::Views, Kept::Unversioned] {
        stack.push_table(0)?;
        kept.set(stack);
    }
    stack.push_closure(orders::note_place, None)?;
    Kept::Handler.set(stack);

    let globals = stack.push_globals()?;
    clear_fields(stack, globals, &REMOVED)?;
    guards::install(stack, globals)?;
    library::open(stack, globals)?;

    let api = stack.push_field(globals, "redis")?;
    await_version(stack, api)?;
    hide_libraries(stack, globals)?;
    add_server_alias(stack, globals)?;
    build_library_globals(stack)?;
    keep_globals(stack, globals, Kept::Globals)?;

    let view = views::push_view(stack, globals)?;
    stack.set_globals(view)?;
    stack.set_field(globals, "_G")
}

/// Puts a view in the place of each library.
fn hide_libraries(stack: &mut Stack, globals: Slot) -> Result<(), Raise> {
    for name in LIBRARIES {
        let library = stack.push_field(globals, name)?;
        views::push_view(stack, library)?;
        stack.set_field(globals, name)?;
    }

    // Strings' methods come straight from the real library, which `getmetatable` must not give
    // away.
    let string = stack.push("")?;
    let metatable = stack.push_metatable(string)?;
    let metatable = metatable.ok_or("strings have no metatable")?;

    let view = stack.push_field(globals, "string")?;
    views::push_disguise(stack, view)?;
    stack.set_field(metatable, "__metatable")
}

/// Makes the globals of a library that is loading, which has only a part of `redis`.
fn build_library_globals(stack: &mut Stack) -> Result<(), Raise> {
    let globals = stack.push_table(0)?;

    let api = library::redis::push_loading_api(stack)?;
    await_version(stack, api)?;
    refuse_absent(stack, api)?;
    views::push_view(stack, api)?;
    stack.set_field(globals, "redis")?;
    add_server_alias(stack, globals)?;

    keep_globals(stack, globals, Kept::LibraryGlobals)
}

/// Makes `server`, which is Valkey's name for `redis`.
fn add_server_alias(stack: &mut Stack, globals: Slot) -> Result<(), Raise> {
    stack.push_field(globals, "redis")?;
    stack.set_field(globals, "server")
}

/// Lists a table for [`learn_version`].
fn await_version(stack: &mut Stack, api: Slot) -> Result<(), Raise> {
    let list = Kept::Unversioned.push(stack)?;
    stack.push_copy(api)?;
    stack.set_element(list, stack.length(list) + 1)
}

/// Asks the engine which version of Redis it reports, unless that is known. It never changes.
pub(crate) fn learn_version(stack: &mut Stack) -> Result<(), Raise> {
    let list = Kept::Unversioned.push(stack)?;
    if stack.get(list) == Value::Nil {
        return Ok(());
    }

    let version = stack.session().tick()?.redis_version;
    for position in 1..=stack.length(list) {
        let api = stack.push_element(list, position)?;
        library::redis::define_version(stack, api, "REDIS", &version)?;
    }

    stack.push(Value::Nil)?;
    Kept::Unversioned.set(stack);
    Ok(())
}

fn keep_globals(stack: &mut Stack, globals: Slot, kept: Kept) -> Result<(), Raise> {
    refuse_absent(stack, globals)?;
    stack.push_copy(globals)?;
    kept.set(stack);
    Ok(())
}

/// Makes it an error to read what a table lacks.
fn refuse_absent(stack: &mut Stack, table: Slot) -> Result<(), Raise> {
    let metatable = stack.push_table(0)?;
    define(stack, metatable, &[("__index", refuse_read)], None)?;
    stack.set_metatable(table);
    Ok(())
}

fn refuse_read(stack: &mut Stack) -> Result<Returned, Raise> {
    let name = stack.text(2)?;
    let name = String::from_utf8_lossy(&name);
    Err(format!("Script attempted to access nonexistent global variable '{name}'").into())
}

/// Leaves only what a loading library may use, until [`tidy`].
pub(crate) fn open_registration(stack: &mut Stack) -> Result<(), Raise> {
    stack.push_table(0)?;
    Kept::Registered.set(stack);
    views::show_globals(stack, Kept::LibraryGlobals)
}

/// Undoes what an order has set up.
pub(crate) fn tidy(stack: &mut Stack) -> Result<(), Raise> {
    let registered = Kept::Registered.push(stack)?;

    if stack.get(registered) == Value::Table {
        stack.push(Value::Nil)?;
        Kept::Registered.set(stack);
        views::show_globals(stack, Kept::Globals)?;
    }
    clear_arguments(stack)
}

/// Takes the last script's arguments out of the globals.
pub(crate) fn clear_arguments(stack: &mut Stack) -> Result<(), Raise> {
    if stack.session().has_arguments.get() {
        let globals = Kept::Globals.push(stack)?;
        clear_fields(stack, globals, &ARGUMENTS)?;
        stack.session().has_arguments.set(false);
    }
    Ok(())
}

fn clear_fields(stack: &mut Stack, table: Slot, names: &[&str]) -> Result<(), Raise> {
    for &name in names {
        stack.push(Value::Nil)?;
        stack.set_field(table, name)?;
    }
    Ok(())
}
