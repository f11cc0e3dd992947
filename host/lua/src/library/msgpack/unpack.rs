//! Reading MessagePack.

use super::code::*;
use crate::library::{extend_sign, integer, join_bytes, optional_integer};
use crate::machine::{Raise, Returned, Slot, Stack, Value};

/// What stands for the offset of the next value when there is none.
const AT_END: f64 = -1.0;
/// The most elements that an array has room for before they are read.
const MAX_ADVANCE_ROOM: usize = 256;

pub(super) fn unpack(stack: &mut Stack) -> Result<Returned, Raise> {
    unpack_part(stack, 0, 0)
}

pub(super) fn unpack_one(stack: &mut Stack) -> Result<Returned, Raise> {
    let offset = optional_integer(stack, 2)?.unwrap_or(0);
    unpack_part(stack, 1, offset)
}

pub(super) fn unpack_limit(stack: &mut Stack) -> Result<Returned, Raise> {
    let limit = integer(stack, 2)?;
    let offset = optional_integer(stack, 3)?.unwrap_or(0);
    unpack_part(stack, limit, offset)
}

/// With neither a limit nor an offset, it gives every value. Otherwise it gives the offset of the
/// next value, and then up to `limit` values.
fn unpack_part(stack: &mut Stack, limit: i64, offset: i64) -> Result<Returned, Raise> {
    let data = stack.text(1)?;
    let len = data.len();

    // Redis, too, gives the length where it speaks of the limit.
    if limit < 0 || offset < 0 {
        let text = format!("Invalid request to unpack with offset of {offset} and limit of {len}.");
        return Err(text.into());
    }
    if offset as u64 > len as u64 {
        return Err(format!("Start offset {offset} greater than input length {len}.").into());
    }

    let wants_all = limit == 0 && offset == 0;
    let mut reader = Reader {
        rest: &data[offset as usize..],
        is_free_of_nil: wants_all && memchr::memchr(NIL, &data).is_none(),
    };
    let mut count = 0;
    while !reader.rest.is_empty() && (wants_all || (count as i64) < limit) {
        reader.push_value(stack)?;
        count += 1;
    }
    if wants_all {
        return Ok(Returned::Values(count));
    }

    let next_offset = match reader.rest.len() {
        0 => AT_END,
        unread => (len - unread) as f64,
    };
    stack.push(next_offset)?;
    stack.sink(count);
    Ok(Returned::Values(count + 1))
}

struct Reader<'a> {
    rest: &'a [u8],
    /// Whether the input is known to have no nil, so that no array has a gap.
    is_free_of_nil: bool,
}

impl<'a> Reader<'a> {
    /// Pushes the next value. Each level of nesting takes a slot, so the stack's size bounds them.
    fn push_value(&mut self, stack: &mut Stack) -> Result<Slot, Raise> {
        let code = self.take(1)?[0];

        match code {
            POSITIVE_FIXINT..FIXMAP | NEGATIVE_FIXINT.. => stack.push(f64::from(code as i8)),
            NIL => stack.push(Value::Nil),
            FALSE => stack.push(false),
            TRUE => stack.push(true),
            FLOAT_32 => {
                let bits = self.take_unsigned(size_of::<f32>())?;
                stack.push(f64::from(f32::from_bits(bits as u32)))
            }
            FLOAT_64 => stack.push(f64::from_bits(self.take_unsigned(size_of::<f64>())?)),
            UINT_8..=UINT_64 => stack.push(self.take_unsigned(size_after(code))? as f64),
            INT_8..=INT_64 => {
                let size = size_after(code);
                stack.push(extend_sign(self.take_unsigned(size)?, size) as f64)
            }
            FIXSTR..NIL | STR_8..=STR_32 => {
                let len = self.take_length(code, FIXSTR)?;
                stack.push(self.take(len)?)
            }
            FIXARRAY..FIXSTR | ARRAY_16 | ARRAY_32 => {
                let len = self.take_length(code, FIXARRAY)?;
                self.push_array(stack, len)
            }
            FIXMAP..FIXARRAY | MAP_16 | MAP_32 => {
                let len = self.take_length(code, FIXMAP)?;
                self.push_map(stack, len)
            }
            _ => Err("Bad data format in input.".into()),
        }
    }

    fn push_array(&mut self, stack: &mut Stack, len: usize) -> Result<Slot, Raise> {
        // What `#` gives for a table with gaps depends on its room, so an array gets in advance
        // only what it would grow to in Redis. Each element takes at least a byte of the input.
        let mut room = 0;
        if self.is_free_of_nil && (1..=self.rest.len()).contains(&len) {
            room = len.min(MAX_ADVANCE_ROOM).next_power_of_two() as u16;
        }
        let table = stack.push_table(room)?;

        for position in 1..=len {
            self.push_value(stack)?;
            stack.set_element(table, position)?;
        }
        Ok(table)
    }

    fn push_map(&mut self, stack: &mut Stack, len: usize) -> Result<Slot, Raise> {
        let table = stack.push_table(0)?;

        for _ in 0..len {
            self.push_value(stack)?;
            self.push_value(stack)?;
            stack.set(table)?;
        }
        Ok(table)
    }

    /// The length that follows a code or, if that is of the range from `fixed`, that it holds.
    fn take_length(&mut self, code: u8, fixed: u8) -> Result<usize, Raise> {
        match size_after(code) {
            0 => Ok((code - fixed).into()),
            size => Ok(self.take_unsigned(size)? as usize),
        }
    }

    fn take_unsigned(&mut self, size: usize) -> Result<u64, Raise> {
        Ok(join_bytes(self.take(size)?))
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], Raise> {
        let bytes = self.rest.split_off(..len);
        bytes.ok_or_else(|| "Missing bytes in input.".into())
    }
}

/// How many bytes of an integer or a length follow a code.
fn size_after(code: u8) -> usize {
    match code {
        UINT_8 | INT_8 | STR_8 => 1,
        UINT_16 | INT_16 | STR_16 | ARRAY_16 | MAP_16 => 2,
        UINT_32 | INT_32 | STR_32 | ARRAY_32 | MAP_32 => 4,
        UINT_64 | INT_64 => 8,
        _ => 0,
    }
}
