//! Writing JSON.

use russet_text::double;

use super::settings::{
    ENCODE_DEPTH, ENCODES_INVALID, OFF, ON, PRECISION, SPARSE_CONVERTS, SPARSE_RATIO, SPARSE_SAFE,
};
use crate::library::USUAL_OUTPUT_SIZE;
use crate::machine::{Raise, Returned, Slot, Stack, Value};
use crate::number;

/// For each byte, whether a string has an escape in its place.
const IS_ESCAPED: [bool; 256] = {
    let mut table = [false; _];
    let mut index = 0;
    while index < table.len() {
        let byte = index as u8;
        table[index] = byte.is_ascii_control() || matches!(byte, b'"' | b'\\' | b'/');
        index += 1;
    }
    table
};

pub(super) fn encode(stack: &mut Stack) -> Result<Returned, Raise> {
    super::expect_one_argument(stack)?;

    let mut writer = Writer {
        out: Vec::with_capacity(USUAL_OUTPUT_SIZE),
        max_depth: ENCODE_DEPTH.get(stack)?,
        precision: PRECISION.get(stack)?,
    };
    writer.write_value(stack, 1, 1)?;
    stack.give(&writer.out[..])
}

fn refusal(value: Value, cause: &str) -> Raise {
    format!("Cannot serialise {}: {cause}", value.type_name()).into()
}

struct Writer {
    out: Vec<u8>,
    max_depth: usize,
    precision: usize,
}

impl Writer {
    fn write_value(&mut self, stack: &mut Stack, slot: Slot, depth: usize) -> Result<(), Raise> {
        stack.afford(self.out.len())?;

        match stack.get(slot) {
            Value::Nil | Value::Null => self.out.extend(b"null"),
            Value::Boolean(true) => self.out.extend(b"true"),
            Value::Boolean(false) => self.out.extend(b"false"),
            Value::Number(number) => self.write_number(stack, number)?,
            Value::String(text) => self.write_string(text),
            Value::Table if depth > self.max_depth => {
                return Err(format!("Cannot serialise, excessive nesting ({depth})").into());
            }
            Value::Table => match array_length(stack, slot)? {
                Some(len) => self.write_array(stack, slot, len, depth)?,
                None => self.write_object(stack, slot, depth)?,
            },
            other => return Err(refusal(other, "type not supported")),
        }
        Ok(())
    }

    fn write_number(&mut self, stack: &mut Stack, number: f64) -> Result<(), Raise> {
        if let Some(text) = number::print_short(number, self.precision) {
            self.out.extend_from_slice(&text);
            return Ok(());
        }

        if !number.is_finite() {
            match ENCODES_INVALID.get(stack)? {
                OFF => return Err(refusal(number.into(), "must not be NaN or Inf")),
                ON => {}
                _ => {
                    self.out.extend(b"null");
                    return Ok(());
                }
            }
        }

        let text = double::with_precision(number, self.precision);
        self.out.extend(text.as_bytes());
        Ok(())
    }

    fn write_string(&mut self, mut text: &[u8]) {
        self.out.push(b'"');

        while let Some(len) = text.iter().position(|&byte| IS_ESCAPED[usize::from(byte)]) {
            self.out.extend_from_slice(&text[..len]);
            self.write_escape(text[len]);
            text = &text[len + 1..];
        }

        self.out.extend_from_slice(text);
        self.out.push(b'"');
    }

    fn write_escape(&mut self, byte: u8) {
        let letter = match byte {
            b'"' | b'\\' | b'/' => byte,
            b'\x08' => b'b',
            b'\t' => b't',
            b'\n' => b'n',
            b'\x0c' => b'f',
            b'\r' => b'r',
            _ => {
                let digit = |value: u8| b"0123456789abcdef"[usize::from(value)];
                self.out.extend(b"\\u00");
                return self.out.extend([digit(byte / 16), digit(byte % 16)]);
            }
        };
        self.out.extend([b'\\', letter]);
    }

    fn write_array(
        &mut self,
        stack: &mut Stack,
        table: Slot,
        len: usize,
        depth: usize,
    ) -> Result<(), Raise> {
        self.out.push(b'[');

        for position in 1..=len {
            if position > 1 {
                self.out.push(b',');
            }

            let element = stack.push_element(table, position)?;
            self.write_value(stack, element, depth + 1)?;
            stack.truncate(element - 1);
        }

        self.out.push(b']');
        Ok(())
    }

    fn write_object(&mut self, stack: &mut Stack, table: Slot, depth: usize) -> Result<(), Raise> {
        self.out.push(b'{');

        let mut is_first = true;
        stack.each(table, |stack, key, value| {
            if !is_first {
                self.out.push(b',');
            }
            is_first = false;

            self.write_name(stack, key)?;
            self.out.push(b':');
            self.write_value(stack, value, depth + 1)
        })?;

        self.out.push(b'}');
        Ok(())
    }

    fn write_name(&mut self, stack: &mut Stack, key: Slot) -> Result<(), Raise> {
        match stack.get(key) {
            Value::String(name) => self.write_string(name),
            Value::Number(number) => {
                self.out.push(b'"');
                self.write_number(stack, number)?;
                self.out.push(b'"');
            }
            other => return Err(refusal(other, "table key must be a number or string")),
        }
        Ok(())
    }
}

/// How many elements a table is written with, gaps included, unless it is written as an object.
fn array_length(stack: &mut Stack, table: Slot) -> Result<Option<usize>, Raise> {
    // An empty table is an object.
    let shape = stack.measure(table);
    let Some(len @ 1..) = shape.highest else {
        return Ok(None);
    };

    if !is_too_sparse(stack, len, shape.count)? {
        return Ok(Some(len));
    }
    if SPARSE_CONVERTS.get(stack)? == OFF {
        return Err(refusal(Value::Table, "excessively sparse array"));
    }
    Ok(None)
}

/// Whether an array of `len` positions, of which `count` hold a value, has too many gaps.
fn is_too_sparse(stack: &mut Stack, len: usize, count: usize) -> Result<bool, Raise> {
    if len <= count {
        return Ok(false);
    }

    let ratio = SPARSE_RATIO.get(stack)?;
    if ratio == 0 || len <= count.saturating_mul(ratio) {
        return Ok(false);
    }
    Ok(len > SPARSE_SAFE.get(stack)?)
}
