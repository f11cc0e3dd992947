//! The functions that stand in for those of Lua's own that would break the sandbox or its limits.

use std::ffi::CString;

use super::{Kept, views};
use crate::convert;
use crate::machine::{Compiled, Native, Raise, Returned, Slot, Stack, Value};

/// Lua's matcher recurses for each item of a pattern, without a check.
const MAX_PATTERN: usize = 32 * 1024;
/// As many values as Lua's stack holds.
const MAX_RESULTS: i64 = 8_000;

/// The library that has each function of Lua's own that is replaced, its name, and its guard.
const GUARDS: &[(&str, &str, Native)] = &[
    ("_G", "collectgarbage", collectgarbage),
    ("_G", "load", load),
    ("_G", "loadstring", loadstring),
    ("_G", "next", read_raw),
    ("_G", "pairs", pairs),
    ("_G", "pcall", pcall),
    ("_G", "rawget", read_raw),
    ("_G", "rawset", write_raw),
    ("_G", "setfenv", setfenv),
    ("_G", "setmetatable", write_raw),
    ("_G", "unpack", unpack),
    ("_G", "xpcall", xpcall),
    ("coroutine", "create", unless_stopped),
    ("coroutine", "resume", unless_stopped),
    ("coroutine", "wrap", unless_stopped),
    ("string", "find", find),
    ("string", "gfind", bound_pattern),
    ("string", "gmatch", bound_pattern),
    ("string", "gsub", bound_pattern),
    ("string", "match", bound_pattern),
    ("table", "insert", write_raw),
];

/// Puts each guard in the place of its original, which it holds.
pub(super) fn install(stack: &mut Stack, globals: Slot) -> Result<(), Raise> {
    for &(library, name, guard) in GUARDS {
        let library = stack.push_field(globals, library)?;
        let original = stack.push_field(library, name)?;

        stack.push_closure(guard, Some(original))?;
        stack.set_field(library, name)?;
        stack.truncate(globals);
    }

    stack.push_field(globals, "next")?;
    Kept::Next.set(stack);
    Ok(())
}

/// Reads a view's real table in its place.
fn read_raw(stack: &mut Stack) -> Result<Returned, Raise> {
    if views::push_real(stack)? {
        stack.replace(1);
    }
    Ok(Returned::Original)
}

fn write_raw(stack: &mut Stack) -> Result<Returned, Raise> {
    if views::push_real(stack)? {
        return views::refuse_write(stack);
    }
    Ok(Returned::Original)
}

/// Lua's own would return the `next` that knows nothing of views.
fn pairs(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.argument(1) != Value::Table {
        return Err(stack.mismatch(1, "table"));
    }

    Kept::Next.push(stack)?;
    stack.push_copy(1)?;
    stack.push(Value::Nil)?;
    Ok(Returned::Values(3))
}

/// Level 0 is the thread, whose globals all later scripts would get.
fn setfenv(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.optional_number(1) == Some(0.0) {
        return views::refuse_write(stack);
    }
    Ok(Returned::Original)
}

/// The collector's settings would outlast the script, so they stay as they are.
fn collectgarbage(stack: &mut Stack) -> Result<Returned, Raise> {
    if let Value::String(option) = stack.argument(1)
        && (option.starts_with(b"stop") || option.starts_with(b"set"))
    {
        return stack.give(0.0);
    }
    Ok(Returned::Original)
}

/// Lua's own check of the range overflows, since it reads the bounds as C's `int`s.
fn unpack(stack: &mut Stack) -> Result<Returned, Raise> {
    let is_table = stack.argument(1) == Value::Table;
    let len = if is_table { stack.length(1) } else { 0 };
    let first = stack.optional_number(2).unwrap_or(1.0);
    let last = stack.optional_number(3).unwrap_or(len as f64);

    if first <= last {
        let fits = |bound: f64| bound.abs() < f64::from(i32::MAX);
        if !fits(first) || !fits(last) || last as i64 - first as i64 >= MAX_RESULTS {
            return Err("too many results to unpack".into());
        }
    } else if is_table {
        return Ok(Returned::Values(0));
    }
    Ok(Returned::Original)
}

fn bound_pattern(stack: &mut Stack) -> Result<Returned, Raise> {
    if let Value::String(pattern) = stack.argument(2)
        && pattern.len() > MAX_PATTERN
    {
        return Err("pattern too complex".into());
    }
    Ok(Returned::Original)
}

/// A plain search has no pattern, and so no limit.
fn find(stack: &mut Stack) -> Result<Returned, Raise> {
    match stack.argument(4) {
        Value::Nil | Value::Boolean(false) => bound_pattern(stack),
        _ => Ok(Returned::Original),
    }
}

/// Each coroutine has its own count of steps, so new ones would put a stop off.
fn unless_stopped(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.session().is_stopped() {
        return Err(Raise::Stopped);
    }
    Ok(Returned::Original)
}

/// As in Redis, an error reply is caught as its text.
fn pcall(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.count() == 0 {
        return Err(Raise::Argument(1, "value expected".into()));
    }
    Ok(Returned::Protected(finish_pcall))
}

/// Its arguments are the status of the call, and then its results or its error.
fn finish_pcall(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.argument(1) == Value::Boolean(false)
        && let Some(text) = convert::error_of(stack, 2)?
    {
        stack.push(false)?;
        stack.push(&text[..])?;
    }
    Ok(Returned::Values(stack.count()))
}

fn xpcall(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.count() < 2 {
        return Err(Raise::Argument(2, "value expected".into()));
    }

    let handler = stack.push_closure(call_handler, Some(2))?;
    let function = stack.push_copy(1)?;
    let is_ok = stack.call(function, Some(handler)).is_ok();

    // The status goes before the results.
    let results = stack.push(is_ok)? - function;
    stack.sink(results);
    Ok(Returned::Values(results + 1))
}

/// Calls the handler that `xpcall` was given, but not for the error that stops a script, since it
/// would run with the hook off.
fn call_handler(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.session().is_stopped() {
        return Ok(Returned::Values(1));
    }

    // If the handler fails, its own error is the result.
    let handler = stack.push_held()?;
    stack.push_copy(1)?;
    let _ = stack.call(handler, None);

    // Only the first result counts, and the nil stands in for it if there is none.
    stack.push(Value::Nil)?;
    stack.truncate(handler);
    Ok(Returned::Values(1))
}

fn loadstring(stack: &mut Stack) -> Result<Returned, Raise> {
    let code = stack.text(1)?;
    compile(stack, &code, &code)
}

/// All the pieces are read before any is compiled, since the compiler is not safe from a reader.
fn load(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.argument(1) != Value::Function {
        return Err(stack.mismatch(1, "function"));
    }

    let mut code = Vec::new();
    loop {
        // The nil stands in for a missing result, and is the first of the two that report a
        // failure.
        let piece = stack.push_copy(1)?;
        let called = stack.call(piece, None);
        stack.push(Value::Nil)?;

        if called.is_err() {
            stack.push_copy(piece)?;
            return Ok(Returned::Values(2));
        }
        match stack.get(piece) {
            Value::Nil | Value::String([]) => return compile(stack, &code, b"=(load)"),
            Value::String(text) => code.extend_from_slice(text),
            _ => {
                stack.push("reader function must return a string")?;
                return Ok(Returned::Values(2));
            }
        }

        stack.afford(code.len())?;
        stack.truncate(piece - 1);
    }
}

/// Returns the function, or nil and the reason. The second argument, if any, names the chunk.
fn compile(stack: &mut Stack, code: &[u8], default_name: &[u8]) -> Result<Returned, Raise> {
    let name = stack.text(2).unwrap_or(default_name.into());
    let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
    let name = CString::new(name).unwrap_or_default();

    stack.push(Value::Nil)?;
    match stack.compile(code, &name)? {
        Compiled::Function => Ok(Returned::Values(1)),
        Compiled::ErrorMessage => Ok(Returned::Values(2)),
    }
}
