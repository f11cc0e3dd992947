//! What a command's reply is in Lua.

use russet_resp::Aggregate;
use russet_resp::reply::{self, Element};

use crate::machine::{Raise, Slot, Stack, Value};

/// Pushes a table with one field.
pub(crate) fn push_wrapped<'a>(
    stack: &mut Stack,
    name: &str,
    value: impl Into<Value<'a>>,
) -> Result<Slot, Raise> {
    let table = stack.push_wrapper()?;
    stack.push(value)?;
    stack.set_field(table, name)?;
    Ok(table)
}

/// Takes one reply off the front of some bytes, and pushes what it means in Lua.
#[inline(always)]
pub(crate) fn push_reply(stack: &mut Stack, reply: &mut &[u8]) -> Result<Slot, Raise> {
    // Most elements are short strings, which are spared a call.
    match take_short_bulk(reply) {
        Some(bytes) => stack.push(bytes),
        None => push_any(stack, reply),
    }
}

/// Takes a bulk string off the front of a reply, if its length has one or two digits.
#[inline(always)]
fn take_short_bulk<'a>(reply: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (len, rest) = match **reply {
        [b'$', ones @ b'0'..=b'9', b'\r', _, ref rest @ ..] => (ones - b'0', rest),
        [
            b'$',
            tens @ b'1'..=b'9',
            ones @ b'0'..=b'9',
            b'\r',
            _,
            ref rest @ ..,
        ] => ((tens - b'0') * 10 + (ones - b'0'), rest),
        _ => return None,
    };

    let (bytes, rest) = rest.split_at_checked(len.into())?;
    *reply = rest.strip_prefix(b"\r\n")?;
    Some(bytes)
}

fn push_any(stack: &mut Stack, reply: &mut &[u8]) -> Result<Slot, Raise> {
    let element = reply::next(reply).map_err(|_| "the reply is cut short")?;

    match element {
        Element::Null => stack.push(Value::Nil),
        Element::Absent => stack.push(false),
        Element::Integer(number) => stack.push(number as f64),
        Element::Bulk(bytes) => stack.push(bytes),
        Element::Boolean(truth) => stack.push(truth),
        Element::Status(text) => push_wrapped(stack, "ok", text),
        Element::Error(text) => push_wrapped(stack, "err", text),
        Element::BigNumber(digits) => push_wrapped(stack, "big_number", digits),
        Element::Double(number) => push_wrapped(stack, "double", number),
        Element::Verbatim(format, text) => push_verbatim(stack, format, text),
        Element::Start(Aggregate::Array | Aggregate::Push, len) => push_array(stack, reply, len),
        Element::Start(Aggregate::Attributes, len) => {
            // A script is not shown attributes, which only come before the reply itself.
            let attributes = push_entries(stack, reply, Aggregate::Attributes, len)?;
            stack.truncate(attributes - 1);
            push_reply(stack, reply)
        }
        Element::Start(aggregate, len) => push_entries(stack, reply, aggregate, len),
    }
}

fn push_array(stack: &mut Stack, reply: &mut &[u8], len: usize) -> Result<Slot, Raise> {
    let table = stack.push_table(len.try_into().unwrap_or(u16::MAX))?;

    for position in 1..=len {
        push_reply(stack, reply)?;
        stack.set_element(table, position)?;
    }
    Ok(table)
}

/// Pushes `{set = {member = true, ...}}` or `{map = {key = value, ...}}`.
fn push_entries(
    stack: &mut Stack,
    reply: &mut &[u8],
    aggregate: Aggregate,
    len: usize,
) -> Result<Slot, Raise> {
    let is_set = aggregate == Aggregate::Set;
    let wrapper = stack.push_table(0)?;
    let entries = stack.push_table(0)?;

    for _ in 0..len {
        push_reply(stack, reply)?;
        if is_set {
            stack.push(true)?;
        } else {
            push_reply(stack, reply)?;
        }
        stack.set(entries)?;
    }

    let name = if is_set { "set" } else { "map" };
    stack.set_field(wrapper, name)?;
    Ok(wrapper)
}

/// Pushes `{verbatim_string = {string = text, format = format}}`.
fn push_verbatim(stack: &mut Stack, format: &[u8], text: &[u8]) -> Result<Slot, Raise> {
    let wrapper = stack.push_table(0)?;

    let fields = push_wrapped(stack, "string", text)?;
    stack.push(format)?;
    stack.set_field(fields, "format")?;

    stack.set_field(wrapper, "verbatim_string")?;
    Ok(wrapper)
}
