//! The libraries that Redis adds to Lua's own. Each gives the same bytes on every target.

mod bit;
mod json;
mod msgpack;
mod os;
pub(crate) mod random;
pub(crate) mod redis;
mod structs;

use crate::convert::truncate;
use crate::machine::{Native, Raise, Slot, Stack, Value};

/// Enough bytes for most of what `cjson` and `cmsgpack` write, so that they allocate once.
const USUAL_OUTPUT_SIZE: usize = 512;

/// Adds the libraries to a table of globals.
pub(crate) fn open(stack: &mut Stack, globals: Slot) -> Result<(), Raise> {
    let math = stack.push_field(globals, "math")?;
    define(stack, math, random::FUNCTIONS, None)?;

    for (name, functions) in [
        ("bit", bit::FUNCTIONS),
        ("cmsgpack", msgpack::FUNCTIONS),
        ("os", os::FUNCTIONS),
        ("struct", structs::FUNCTIONS),
    ] {
        let library = stack.push_table(0)?;
        define(stack, library, functions, None)?;
        stack.set_field(globals, name)?;
    }

    let msgpack = stack.push_field(globals, "cmsgpack")?;
    define_constant(stack, msgpack, "_NAME", "cmsgpack")?;
    define_constant(stack, msgpack, "_VERSION", "lua-cmsgpack 0.4.0")?;

    json::new(stack)?;
    stack.set_field(globals, "cjson")?;

    redis::push_api(stack)?;
    stack.set_field(globals, "redis")
}

/// Adds functions to a table. Each holds the value of `held`.
pub(crate) fn define(
    stack: &mut Stack,
    table: Slot,
    functions: &[(&str, Native)],
    held: Option<Slot>,
) -> Result<(), Raise> {
    for &(name, native) in functions {
        stack.push_closure(native, held)?;
        stack.set_field(table, name)?;
    }
    Ok(())
}

fn define_constant<'a>(
    stack: &mut Stack,
    table: Slot,
    name: &str,
    value: impl Into<Value<'a>>,
) -> Result<(), Raise> {
    stack.push(value)?;
    stack.set_field(table, name)
}

/// An argument that is a number, without its fraction.
fn integer(stack: &Stack, position: Slot) -> Result<i64, Raise> {
    Ok(truncate(stack.number(position)?))
}

/// An integer argument that may be left out.
fn optional_integer(stack: &Stack, position: Slot) -> Result<Option<i64>, Raise> {
    if stack.argument(position) == Value::Nil {
        return Ok(None);
    }
    Ok(Some(integer(stack, position)?))
}

/// The number of some bytes, the most significant first. Of more than eight, the last eight count.
fn join_bytes<'a>(bytes: impl IntoIterator<Item = &'a u8>) -> u64 {
    let append = |number: u64, &byte: &u8| number << u8::BITS | u64::from(byte);
    bytes.into_iter().fold(0, append)
}

/// The signed number that the lowest `size` bytes of some bits hold. `size` is from 1 to 8.
fn extend_sign(bits: u64, size: usize) -> i64 {
    let spare = u64::BITS - u8::BITS * size as u32;
    (bits << spare) as i64 >> spare
}
