//! `BITFIELD`: integers of any width, at any bit of a string.
//!
//! Values are worked on as `i128`, which holds any field plus any increment without overflow.

use std::ops::Range;

use russet_store::{Str, StrMut};
use russet_text::integer;

use super::SETBIT_EVENT;
use super::bits::{BITS_PER_BYTE, byte_index, checked_len, parse_offset, parse_offset_in_steps};
use crate::prelude::*;
use crate::string::read_or_empty;
use crate::variants::Writability;

const MAX_SIGNED_WIDTH: i64 = 64;
/// An unsigned field must fit in a reply, whose integers are signed.
const MAX_UNSIGNED_WIDTH: i64 = 63;

const BAD_TYPE: Error = Error::new(
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 \
     is.",
);
const BAD_OVERFLOW: Error = Error::new("ERR Invalid OVERFLOW type specified");
const WRITE_IN_READ_ONLY: Error = Error::new("ERR BITFIELD_RO only supports the GET subcommand");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("bitfield", -2, bitfield)
        .flags(&[WRITE, DENYOOM])
        .keys(&[KeySpec::at(1, &[RW, ACCESS, UPDATE, VARIABLE_FLAGS])])
        .key_finder(bitfield_keys)
        .since("3.2.0")
        .syntax(
            "key [<GET type offset | OVERFLOW <WRAP | SAT | FAIL> | SET type offset value | \
             INCRBY type offset increment> ...]",
        )
        .summary("Reads and changes integers of any width within a string."),
    Command::data("bitfield_ro", -2, bitfield_ro)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .since("6.0.0")
        .syntax("key [GET type offset [GET type offset ...]]")
        .summary("Reads integers of any width within a string."),
];

/// The key of `BITFIELD`, which is only read unless some operation writes.
fn bitfield_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    let is_write = |word: &&[u8]| word.is("SET") || word.is("INCRBY");
    let flags = if args[2..].iter().any(is_write) {
        RW | ACCESS | UPDATE
    } else {
        RO | ACCESS
    };
    vec![(1, flags)]
}

fn bitfield(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    run(db, args, reply, Writability::MayWrite)
}

fn bitfield_ro(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    run(db, args, reply, Writability::ReadOnly)
}

fn run(db: &mut Db, args: Args, reply: &mut Reply, writability: Writability) -> Outcome {
    let key = args[1];
    let operations = parse_operations(db, &args[2..])?;

    let end_of_writes = operations
        .iter()
        .filter(|operation| operation.action != FieldAction::Get)
        .map(|operation| operation.field.offsets().end)
        .max();

    match end_of_writes {
        None => run_reads(db, key, &operations, reply),
        Some(_) if writability == Writability::ReadOnly => Err(WRITE_IN_READ_ONLY),
        Some(end) => run_with_writes(db, key, &operations, end, reply),
    }
}

fn run_reads(db: &mut Db, key: &[u8], operations: &[FieldOperation], reply: &mut Reply) -> Outcome {
    let string = read_or_empty(db, key)?;
    let values = operations
        .iter()
        .map(|operation| operation.field.read(string) as i64);
    reply.send_all(Aggregate::Array, values)
}

/// Runs operations of which some write, to bits before the offset `end_of_writes`.
fn run_with_writes(
    db: &mut Db,
    key: &[u8],
    operations: &[FieldOperation],
    end_of_writes: u64,
    reply: &mut Reply,
) -> Outcome {
    let min_len = checked_len(end_of_writes, db.headroom())?;
    let mut string = db.write_or_create::<Str>(key, SETBIT_EVENT)?;
    string.mark_edited();

    // The string grows to hold every field that is written, even if each write then fails.
    let has_grown = string.view().len() < min_len;
    if has_grown {
        string.pad(min_len);
    }

    let mut changes: u64 = 0;
    reply.array(operations.len());
    for operation in operations {
        let old = operation.field.read(string.view());
        let Some(new) = operation.new_value(old) else {
            reply.put(Null);
            continue;
        };

        if new != old {
            operation.field.write(&mut string, new);
        }
        if new != old || (has_grown && operation.action != FieldAction::Get) {
            changes += 1;
        }

        match operation.action {
            FieldAction::Get | FieldAction::Set(_) => reply.put(old as i64),
            FieldAction::IncrBy(_) => reply.put(new as i64),
        };
    }

    // Growing is a change of its own, which must be propagated.
    if has_grown {
        changes = changes.max(1);
    }
    string.change_count = Some(changes);
    Ok(())
}

fn parse_operations(db: &Db, words: Args) -> Result<Vec<FieldOperation>, Error> {
    const MIN_WORDS_PER_OPERATION: usize = 3;

    let mut operations = Vec::with_capacity(words.len() / MIN_WORDS_PER_OPERATION);
    let mut overflow = Overflow::Wrap;

    let mut words = Options(words);
    while let Some(name) = words.next() {
        let field;
        let action;
        match &*name.keyword() {
            b"GET" => {
                let [encoding, offset] = words.values()?;
                field = BitField::parse(db, encoding, offset)?;
                action = FieldAction::Get;
            }
            b"SET" => {
                let [encoding, offset, value] = words.values()?;
                field = BitField::parse(db, encoding, offset)?;
                action = FieldAction::Set(value.integer()?);
            }
            b"INCRBY" => {
                let [encoding, offset, amount] = words.values()?;
                field = BitField::parse(db, encoding, offset)?;
                action = FieldAction::IncrBy(amount.integer()?);
            }
            b"OVERFLOW" => {
                overflow = Overflow::parse(words.value()?)?;
                continue;
            }
            _ => return Err(Error::SYNTAX),
        }

        operations.push(FieldOperation {
            field,
            action,
            overflow,
        });
    }
    Ok(operations)
}

/// One `GET`, `SET` or `INCRBY`, with the last `OVERFLOW` that came before it.
struct FieldOperation {
    field: BitField,
    action: FieldAction,
    overflow: Overflow,
}

impl FieldOperation {
    /// What the field is to hold, unless that would overflow and the operation is then to fail.
    fn new_value(&self, old: i128) -> Option<i128> {
        let exact = match self.action {
            FieldAction::Get => old,
            // Redis takes a negative value for an unsigned field as a huge one.
            FieldAction::Set(value) if !self.field.is_signed => i128::from(value as u64),
            FieldAction::Set(value) => i128::from(value),
            FieldAction::IncrBy(amount) => old + i128::from(amount),
        };

        let values = self.field.values();
        match self.overflow {
            Overflow::Wrap => Some(self.field.wrap(exact)),
            Overflow::Saturate => Some(exact.clamp(values.start, values.end - 1)),
            Overflow::Fail if values.contains(&exact) => Some(exact),
            Overflow::Fail => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FieldAction {
    Get,
    Set(i64),
    IncrBy(i64),
}

/// What becomes of a value that does not fit its field.
#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

impl Overflow {
    fn parse(word: &[u8]) -> Result<Self, Error> {
        match &*word.keyword() {
            b"WRAP" => Ok(Self::Wrap),
            b"SAT" => Ok(Self::Saturate),
            b"FAIL" => Ok(Self::Fail),
            _ => Err(BAD_OVERFLOW),
        }
    }
}

/// The place of an integer within a string. The integer's highest bit comes first.
struct BitField {
    offset: u64,
    width: u32,
    is_signed: bool,
}

impl BitField {
    /// Parses an encoding such as `i16`, and an offset in bits or, after `#`, in fields.
    fn parse(db: &Db, encoding: &[u8], offset: &[u8]) -> Result<Self, Error> {
        let (&sign, digits) = encoding.split_first().ok_or(BAD_TYPE)?;
        let max_width = match sign {
            b'i' => MAX_SIGNED_WIDTH,
            b'u' => MAX_UNSIGNED_WIDTH,
            _ => return Err(BAD_TYPE),
        };
        let width = match integer::parse(digits) {
            Some(width) if (1..=max_width).contains(&width) => width as u32,
            _ => return Err(BAD_TYPE),
        };

        let offset = match offset.strip_prefix(b"#") {
            Some(index) => parse_offset_in_steps(db, index, width)?,
            None => parse_offset(db, offset)?,
        };

        Ok(Self {
            offset,
            width,
            is_signed: sign == b'i',
        })
    }

    fn offsets(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.width)
    }

    /// The values that the field can hold.
    fn values(&self) -> Range<i128> {
        let count: i128 = 1 << self.width;
        if self.is_signed {
            -count / 2..count / 2
        } else {
            0..count
        }
    }

    /// The value that the field can hold and that has the same low bits as `value`.
    fn wrap(&self, value: i128) -> i128 {
        // Shifting up drops the higher bits, and shifting down again extends any sign.
        let unused_bits = u64::BITS - self.width;
        let bits = (value as u64) << unused_bits;
        if self.is_signed {
            i128::from(bits.cast_signed() >> unused_bits)
        } else {
            i128::from(bits >> unused_bits)
        }
    }

    /// The offsets of the bytes that have some of the field's bits.
    fn byte_offsets(&self) -> Range<usize> {
        byte_index(self.offset)..byte_index(self.offsets().end - 1) + 1
    }

    /// How many bits of the field's last byte come after the field.
    fn trailing_bits(&self) -> u64 {
        let end = self.offsets().end;
        end.next_multiple_of(BITS_PER_BYTE) - end
    }

    /// The bytes that have some of the field's bits, as one big-endian integer.
    fn read_bytes(&self, string: Str) -> i128 {
        let mut bytes = 0;
        for offset in self.byte_offsets() {
            bytes = (bytes << u8::BITS) | i128::from(string.byte(offset).unwrap_or(0));
        }
        bytes
    }

    fn read(&self, string: Str) -> i128 {
        self.wrap(self.read_bytes(string) >> self.trailing_bits())
    }

    fn write(&self, string: &mut StrMut, value: i128) {
        let mask: i128 = ((1 << self.width) - 1) << self.trailing_bits();
        let other_bits = self.read_bytes(string.view()) & !mask;
        let field_bits = (value << self.trailing_bits()) & mask;

        let bytes = (other_bits | field_bits).to_be_bytes();
        let offsets = self.byte_offsets();
        string.write(offsets.start, &bytes[bytes.len() - offsets.len()..]);
    }
}
