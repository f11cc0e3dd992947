//! Bitmaps: strings as arrays of bits.

mod bitop;
mod bits;
pub(crate) mod field;

use std::ops::Range;

use russet_store::Str;

use self::bitop::bitop;
use self::bits::{
    BITS_PER_BYTE, checked_len, count_set_bits, find_bit, get_bit, parse_offset, set_bit,
};
use crate::prelude::*;
use crate::string::edit::{is_backwards_from_end, offset_range};
use crate::string::read_or_empty;

const SETBIT_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::String, "setbit");

/// The index of the last byte or bit of a string, as the end of a range.
const LAST_INDEX: i64 = -1;
/// What `BITPOS` answers if no bit has the value that is wanted.
const BIT_NOT_FOUND: i64 = -1;

const BAD_BIT_TO_SET: Error = Error::new("ERR bit is not an integer or out of range");
const BAD_BIT_TO_FIND: Error = Error::new("ERR The bit argument must be 1 or 0.");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("bitcount", -2, bitcount)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("2.6.0")
        .syntax("key [start end [BYTE | BIT]]")
        .summary("Counts the bits of a string that are set."),
    Command::data("bitop", -4, bitop)
        .flags(&[WRITE, DENYOOM])
        .keys(&[
            KeySpec::at(2, &[OW, UPDATE]),
            KeySpec::range(3, -1, 1, &[RO, ACCESS]),
        ])
        .since("2.6.0")
        .syntax("<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destination key [key ...]")
        .summary("Combines strings bit by bit, and stores the result."),
    Command::data("bitpos", -3, bitpos)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("2.8.7")
        .syntax("key bit [start [end [BYTE | BIT]]]")
        .summary("Finds the first bit of a string that is set, or that is clear."),
    Command::data("getbit", 3, getbit)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .since("2.2.0")
        .syntax("key offset")
        .summary("Gives one bit of a string."),
    Command::data("setbit", 4, setbit)
        .flags(&[WRITE, DENYOOM])
        .keys(READS_AND_UPDATES_KEY)
        .since("2.2.0")
        .syntax("key offset bit")
        .summary("Sets or clears one bit of a string, and gives its old value."),
];

fn getbit(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let offset = parse_offset(db, args[2])?;
    let string = read_or_empty(db, args[1])?;
    reply.send(get_bit(string, offset))
}

fn setbit(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let offset = parse_offset(db, args[2])?;
    let new = match args[3].integer() {
        Ok(0) => false,
        Ok(1) => true,
        _ => return Err(BAD_BIT_TO_SET),
    };
    let min_len = checked_len(offset + 1, db.headroom())?;

    let mut string = db.write_or_create::<Str>(args[1], SETBIT_EVENT)?;
    string.mark_edited();

    let old = get_bit(string.view(), offset);
    let must_grow = string.view().len() < min_len;
    if old != new || must_grow {
        set_bit(&mut string, offset, new);
    }
    reply.send(old)
}

fn bitcount(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    // A start must come with an end, which only the unit may follow.
    if !matches!(args[2..], [] | [_, _] | [_, _, _]) {
        return Err(Error::SYNTAX);
    }
    let start = optional_integer(args, 2)?.unwrap_or(0);
    let end = optional_integer(args, 3)?.unwrap_or(LAST_INDEX);
    let unit = IndexUnit::parse(args.get(4).copied())?;

    let string = read_or_empty(db, args[1])?;
    if is_backwards_from_end(start, end) {
        return reply.send(0);
    }
    reply.send(count_set_bits(string, unit.offsets(string, start, end)))
}

fn bitpos(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    const MAX_WORDS: usize = 6;

    let wanted = match args[2].integer()? {
        0 => false,
        1 => true,
        _ => return Err(BAD_BIT_TO_FIND),
    };
    if args.len() > MAX_WORDS {
        return Err(Error::SYNTAX);
    }
    let start = optional_integer(args, 3)?;
    let unit = IndexUnit::parse(args.get(5).copied())?;
    let end = optional_integer(args, 4)?;

    let Some(string) = db.read::<Str>(args[1])? else {
        // A key that does not exist is all clear bits.
        return reply.send(if wanted { BIT_NOT_FOUND } else { 0 });
    };

    let offsets = unit.offsets(string, start.unwrap_or(0), end.unwrap_or(LAST_INDEX));
    if let Some(offset) = find_bit(string, offsets.clone(), wanted) {
        return reply.send(offset);
    }

    // A range with no end runs on into the clear bits past the string.
    if !wanted && end.is_none() && !offsets.is_empty() {
        return reply.send(offsets.end);
    }
    reply.send(BIT_NOT_FOUND)
}

fn optional_integer(args: Args, position: usize) -> Result<Option<i64>, Error> {
    args.get(position).map(|word| word.integer()).transpose()
}

/// What the indices of a range of `BITCOUNT` or `BITPOS` count.
#[derive(Clone, Copy)]
enum IndexUnit {
    Byte,
    Bit,
}

impl IndexUnit {
    fn parse(word: Option<&[u8]>) -> Result<Self, Error> {
        match word {
            None => Ok(Self::Byte),
            Some(word) if word.is("BYTE") => Ok(Self::Byte),
            Some(word) if word.is("BIT") => Ok(Self::Bit),
            Some(_) => Err(Error::SYNTAX),
        }
    }

    /// The offsets of the bits of a string from index `start` to index `end`, both included.
    fn offsets(self, string: Str, start: i64, end: i64) -> Range<u64> {
        let len = string.len() as u64;
        match self {
            Self::Bit => offset_range(start, end, len * BITS_PER_BYTE),
            Self::Byte => {
                let range = offset_range(start, end, len);
                range.start * BITS_PER_BYTE..range.end * BITS_PER_BYTE
            }
        }
    }
}
