//! Writing MessagePack. Each value takes the shortest form that holds it.

use std::ops::Range;

use super::code::*;
use crate::convert::truncate;
use crate::library::USUAL_OUTPUT_SIZE;
use crate::machine::{Raise, Returned, Slot, Stack, Value};

/// A table that is nested this deeply is packed as nil, which is what ends a cycle.
const MAX_DEPTH: usize = 16;
/// The lowest number that is its own code.
const MIN_FIXINT: i64 = NEGATIVE_FIXINT as i8 as i64;

/// The ways to write an unsigned number, or the length of one type.
struct Forms {
    /// The codes that hold it themselves.
    fixed: Range<u8>,
    /// The codes that it follows, each with the number of bytes that it then has.
    sized: &'static [(u8, usize)],
}

const UNSIGNED: Forms = Forms {
    fixed: POSITIVE_FIXINT..FIXMAP,
    sized: &[(UINT_8, 1), (UINT_16, 2), (UINT_32, 4), (UINT_64, 8)],
};
const STRING: Forms = Forms {
    fixed: FIXSTR..NIL,
    sized: &[(STR_8, 1), (STR_16, 2), (STR_32, 4)],
};
const ARRAY: Forms = Forms {
    fixed: FIXARRAY..FIXSTR,
    sized: &[(ARRAY_16, 2), (ARRAY_32, 4)],
};
const MAP: Forms = Forms {
    fixed: FIXMAP..FIXARRAY,
    sized: &[(MAP_16, 2), (MAP_32, 4)],
};
const SIGNED: &[(u8, usize)] = &[(INT_8, 1), (INT_16, 2), (INT_32, 4), (INT_64, 8)];

pub(super) fn pack(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.count() == 0 {
        return Err(Raise::Argument(0, "MessagePack pack needs input.".into()));
    }

    let mut writer = Writer {
        out: Vec::with_capacity(USUAL_OUTPUT_SIZE),
    };
    for argument in 1..=stack.count() {
        writer.write_value(stack, argument, 0)?;
    }
    stack.give(&writer.out[..])
}

struct Writer {
    out: Vec<u8>,
}

impl Writer {
    fn write_value(&mut self, stack: &mut Stack, slot: Slot, depth: usize) -> Result<(), Raise> {
        stack.afford(self.out.len())?;

        match stack.get(slot) {
            Value::Boolean(true) => self.out.push(TRUE),
            Value::Boolean(false) => self.out.push(FALSE),
            Value::Number(number) => self.write_number(number),
            Value::String(text) => {
                self.write_unsigned(&STRING, text.len() as u64);
                self.out.extend(text);
            }
            Value::Table if depth < MAX_DEPTH => self.write_table(stack, slot, depth)?,
            _ => self.out.push(NIL),
        }
        Ok(())
    }

    fn write_table(&mut self, stack: &mut Stack, table: Slot, depth: usize) -> Result<(), Raise> {
        let shape = stack.measure(table);

        // Only a table without gaps is an array.
        if shape.highest != Some(shape.count) {
            self.write_unsigned(&MAP, shape.count as u64);
            return stack.each(table, |stack, key, value| {
                self.write_value(stack, key, depth + 1)?;
                self.write_value(stack, value, depth + 1)
            });
        }

        self.write_unsigned(&ARRAY, shape.count as u64);
        for position in 1..=shape.count {
            let element = stack.push_element(table, position)?;
            self.write_value(stack, element, depth + 1)?;
            stack.truncate(element - 1);
        }
        Ok(())
    }

    fn write_number(&mut self, number: f64) {
        let whole = truncate(number);
        let single = number as f32;

        if whole as f64 == number {
            self.write_integer(whole);
        } else if f64::from(single) == number {
            self.out.push(FLOAT_32);
            self.out.extend(single.to_be_bytes());
        } else {
            self.out.push(FLOAT_64);
            self.out.extend(number.to_be_bytes());
        }
    }

    fn write_integer(&mut self, number: i64) {
        match number {
            0.. => self.write_unsigned(&UNSIGNED, number as u64),
            MIN_FIXINT..0 => self.out.push(number as u8),
            _ => {
                // One of the leading ones must stay, as the sign.
                let bits = i64::BITS - number.leading_ones() + 1;
                self.write_sized(SIGNED, number as u64, bits);
            }
        }
    }

    fn write_unsigned(&mut self, forms: &Forms, number: u64) {
        if number < forms.fixed.len() as u64 {
            self.out.push(forms.fixed.start + number as u8);
        } else {
            self.write_sized(forms.sized, number, number.ilog2() + 1);
        }
    }

    /// Writes a number in the first of some forms that has room for so many bits, or in the last.
    fn write_sized(&mut self, forms: &[(u8, usize)], number: u64, bits: u32) {
        let needed = bits.div_ceil(u8::BITS) as usize;
        let widest = &forms[forms.len() - 1];
        let &(code, size) = forms
            .iter()
            .find(|(_, size)| *size >= needed)
            .unwrap_or(widest);

        let bytes = number.to_be_bytes();
        self.out.push(code);
        self.out.extend(&bytes[bytes.len() - size..]);
    }
}
