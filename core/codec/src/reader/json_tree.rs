//! Turning a document of RedisJSON 1, which is a tree of tagged nodes, into the text of JSON.

use russet_text::double;
use russet_text::integer::Digits;

use super::module::{ModuleField, read_integer, read_string};
use crate::error::{Damage, ReadFault};
use crate::input::RdbInput;

/// The integer that starts each node.
mod tag {
    pub(super) const NULL: u64 = 0x01;
    pub(super) const STRING: u64 = 0x02;
    pub(super) const NUMBER: u64 = 0x04;
    pub(super) const INTEGER: u64 = 0x08;
    /// The string `1` or `0` follows.
    pub(super) const BOOLEAN: u64 = 0x10;
    /// A count follows, and then that many members.
    pub(super) const OBJECT: u64 = 0x20;
    /// A count follows, and then that many nodes.
    pub(super) const ARRAY: u64 = 0x40;
    /// A name follows, and then a node.
    pub(super) const MEMBER: u64 = 0x80;
}

/// An object or an array that has been opened.
struct Container {
    is_object: bool,
    len: u64,
    /// How many of its children have been started.
    started: u64,
}

/// Reads a whole document.
pub(super) fn read(input: &mut RdbInput) -> Result<Vec<u8>, ReadFault> {
    let mut text = Vec::new();
    let mut open = Vec::from_iter(read_node(input, &mut text)?);

    while let Some(container) = open.last_mut() {
        if container.started == container.len {
            text.push(if container.is_object { b'}' } else { b']' });
            open.pop();
            continue;
        }

        if container.started > 0 {
            text.push(b',');
        }
        container.started += 1;
        if container.is_object {
            read_member_name(input, &mut text)?;
        }

        if let Some(child) = read_node(input, &mut text)? {
            open.push(child);
        }
    }
    Ok(text)
}

/// Writes a whole scalar, or the start of a container, which it returns.
fn read_node(input: &mut RdbInput, text: &mut Vec<u8>) -> Result<Option<Container>, ReadFault> {
    match read_integer(input)? {
        tag::NULL => text.extend_from_slice(b"null"),
        tag::STRING => write_quoted(&read_string(input)?.decode()?, text)?,
        tag::NUMBER => read_number(input, text)?,
        tag::INTEGER => text.extend_from_slice(&Digits::new(read_integer(input)? as i64)),
        tag::BOOLEAN if *read_string(input)?.decode()? == *b"1" => text.extend_from_slice(b"true"),
        tag::BOOLEAN => text.extend_from_slice(b"false"),
        container_tag @ (tag::OBJECT | tag::ARRAY) => {
            let is_object = container_tag == tag::OBJECT;
            text.push(if is_object { b'{' } else { b'[' });
            return Ok(Some(Container {
                is_object,
                len: read_integer(input)?,
                started: 0,
            }));
        }
        _ => return Err(Damage::ModuleValue.into()),
    }
    Ok(None)
}

fn read_member_name(input: &mut RdbInput, text: &mut Vec<u8>) -> Result<(), ReadFault> {
    if read_integer(input)? != tag::MEMBER {
        return Err(Damage::ModuleValue.into());
    }

    write_quoted(&read_string(input)?.decode()?, text)?;
    text.push(b':');
    Ok(())
}

fn read_number(input: &mut RdbInput, text: &mut Vec<u8>) -> Result<(), ReadFault> {
    let digits = match ModuleField::read(input)? {
        ModuleField::Number(number) if number.is_finite() => double::format(number),
        _ => return Err(Damage::ModuleValue.into()),
    };
    text.extend_from_slice(&digits);

    // Without a point or an exponent, it would be read back as an integer.
    if !digits.iter().any(|digit| matches!(digit, b'.' | b'e')) {
        text.extend_from_slice(b".0");
    }
    Ok(())
}

fn write_quoted(string: &[u8], text: &mut Vec<u8>) -> Result<(), Damage> {
    if str::from_utf8(string).is_err() {
        return Err(Damage::ModuleValue);
    }

    text.push(b'"');
    for &byte in string {
        match byte {
            b'"' | b'\\' => text.extend([b'\\', byte]),
            ..b' ' => text.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
            _ => text.push(byte),
        }
    }
    text.push(b'"');
    Ok(())
}
