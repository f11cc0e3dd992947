//! What a script's result is as a reply.

use russet_resp::{Aggregate, Encoder, Null};

use super::truncate;
use crate::machine::{Raise, Slot, Stack, Value};

/// How deeply a result's tables may nest.
const MAX_DEPTH: usize = 1_000;

/// A field that makes a table stand for something other than an array.
#[derive(Clone, Copy)]
enum Marker {
    Error,
    Status,
    Double,
    BigNumber,
    Verbatim,
    Entries(Aggregate),
}

/// The markers by name. Of several in one table, the first here counts.
const MARKERS: [(&str, Marker); 7] = [
    ("err", Marker::Error),
    ("ok", Marker::Status),
    ("double", Marker::Double),
    ("big_number", Marker::BigNumber),
    ("verbatim_string", Marker::Verbatim),
    ("map", Marker::Entries(Aggregate::Map)),
    ("set", Marker::Entries(Aggregate::Set)),
];

/// The text of a table that stands for an error reply.
pub(crate) fn error_of(stack: &mut Stack, slot: Slot) -> Result<Option<Vec<u8>>, Raise> {
    if stack.get(slot) != Value::Table || !stack.may_have_fields(slot) {
        return Ok(None);
    }

    let field = stack.push_field(slot, "err")?;
    let text = match stack.get(field) {
        Value::String(text) => Some(text.to_vec()),
        _ => None,
    };

    stack.truncate(field - 1);
    Ok(text)
}

/// The reply that a value stands for, as written by an empty encoder.
pub(crate) fn reply(stack: &mut Stack, slot: Slot, out: Encoder) -> Result<Vec<u8>, Raise> {
    let mut writer = Writer {
        out,
        depth: 0,
        is_too_deep: false,
    };

    writer.write_value(stack, slot)?;
    Ok(writer.out.bytes)
}

struct Writer {
    out: Encoder,
    depth: usize,
    /// Whether a table was too deep. No other is entered then, or a cycle with branches would take
    /// for ever.
    is_too_deep: bool,
}

impl Writer {
    fn write_value(&mut self, stack: &mut Stack, slot: Slot) -> Result<(), Raise> {
        stack.afford(self.out.bytes.len())?;

        match stack.get(slot) {
            Value::Table => return self.write_table(stack, slot),
            Value::String(text) => self.out.put(text),
            Value::Number(number) => self.out.put(truncate(number)),
            Value::Boolean(truth) if stack.session().choices.get().resp3 => self.out.boolean(truth),
            Value::Boolean(true) => self.out.put(1),
            _ => self.out.put(Null),
        };
        Ok(())
    }

    fn write_table(&mut self, stack: &mut Stack, table: Slot) -> Result<(), Raise> {
        if self.is_too_deep || self.depth == MAX_DEPTH {
            self.is_too_deep = true;
            self.out.error(b"ERR reached lua stack limit");
            return Ok(());
        }

        let top = stack.top();
        self.depth += 1;

        if !stack.may_have_fields(table) || !self.write_marked(stack, table)? {
            self.write_array(stack, table)?;
        }

        self.depth -= 1;
        stack.truncate(top);
        Ok(())
    }

    /// Writes a table that has a marker of the right type, and returns whether it has one.
    fn write_marked(&mut self, stack: &mut Stack, table: Slot) -> Result<bool, Raise> {
        for (name, marker) in MARKERS {
            let field = stack.push_field(table, name)?;
            if self.write_field(stack, marker, field)? {
                return Ok(true);
            }
            stack.truncate(field - 1);
        }
        Ok(false)
    }

    /// Writes a marker's field if it is of the right type, and returns whether it is.
    fn write_field(
        &mut self,
        stack: &mut Stack,
        marker: Marker,
        field: Slot,
    ) -> Result<bool, Raise> {
        match (marker, stack.get(field)) {
            (Marker::Error, Value::String(text)) => self.out.error(text),
            (Marker::Status, Value::String(text)) => self.out.status(text),
            (Marker::Double, Value::Number(number)) => {
                self.out.put(number);
            }
            (Marker::BigNumber, Value::String(digits)) => {
                self.out.big_number(digits);
            }
            (Marker::Verbatim, Value::Table) => return self.write_verbatim(stack, field),
            (Marker::Entries(aggregate), Value::Table) => {
                self.write_entries(stack, field, aggregate)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Writes a table's elements up to its first nil.
    fn write_array(&mut self, stack: &mut Stack, table: Slot) -> Result<(), Raise> {
        let len = stack.count_elements(table);
        self.out.array(len);

        for position in 1..=len {
            let element = stack.push_element(table, position)?;
            self.write_value(stack, element)?;
            stack.truncate(element - 1);
        }
        Ok(())
    }

    /// Writes a verbatim string if a table has both its parts, and returns whether it has.
    fn write_verbatim(&mut self, stack: &Stack, table: Slot) -> Result<bool, Raise> {
        let format = stack.push_field(table, "format")?;
        let text = stack.push_field(table, "string")?;

        let Value::String(format) = stack.get(format) else {
            return Ok(false);
        };
        let Value::String(text) = stack.get(text) else {
            return Ok(false);
        };

        // The protocol has exactly three bytes for the format.
        let format = std::array::from_fn(|index| format.get(index).copied().unwrap_or(b' '));
        self.out.verbatim_as(format, text);
        Ok(true)
    }

    /// Writes a table's keys as a set, or its keys and values as a map.
    fn write_entries(
        &mut self,
        stack: &mut Stack,
        table: Slot,
        aggregate: Aggregate,
    ) -> Result<(), Raise> {
        let start = self.out.mark();
        let mut len = 0;

        stack.each(table, |stack, key, value| {
            len += 1;
            self.write_value(stack, key)?;
            if aggregate == Aggregate::Map {
                self.write_value(stack, value)?;
            }
            Ok(())
        })?;

        self.out.insert_at(start, |head| head.begin(aggregate, len));
        Ok(())
    }
}
