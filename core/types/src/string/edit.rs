//! Strings that are read in part or changed in place: as numbers, and as ranges of bytes.

use std::ops::Range;

use russet_db::headroom::Headroom;
use russet_store::Str;
use russet_text::extended::Extended;
use russet_text::integer::Digits;

use super::{propagate_set, put_range, read_or_empty};
use crate::prelude::*;

const APPEND_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::String, "append");
const INCRBY_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::String, "incrby");
const INCRBYFLOAT_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::String, "incrbyfloat");
const SETRANGE_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::String, "setrange");

const DECREMENT_OVERFLOW: Error = Error::new("ERR decrement would overflow");
const NEGATIVE_OFFSET: Error = Error::new("ERR offset is out of range");
const TOO_LONG: Error = Error::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("append", 3, append)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(INSERTS_IN_KEY)
        .since("2.0.0")
        .syntax("key value")
        .summary("Adds bytes to the end of a string."),
    Command::data("decr", 2, decr)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .since("1.0.0")
        .syntax("key")
        .summary("Subtracts one from the integer that a key holds."),
    Command::data("decrby", 3, decrby)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .since("1.0.0")
        .syntax("key decrement")
        .summary("Subtracts an amount from the integer that a key holds."),
    Command::data("getrange", 4, getrange)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("2.4.0")
        .syntax("key start end")
        .summary("Gives the bytes of a string between two offsets."),
    Command::data("incr", 2, incr)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .since("1.0.0")
        .syntax("key")
        .summary("Adds one to the integer that a key holds."),
    Command::data("incrby", 3, incrby)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .since("1.0.0")
        .syntax("key increment")
        .summary("Adds an amount to the integer that a key holds."),
    Command::data("incrbyfloat", 3, incrbyfloat)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .since("2.6.0")
        .syntax("key amount")
        .summary("Adds an amount to the decimal number that a key holds."),
    Command::data("setrange", 4, setrange)
        .flags(&[WRITE, DENYOOM])
        .keys(UPDATES_KEY)
        .since("2.2.0")
        .syntax("key offset value")
        .summary("Writes over part of a string, padding it with zeros as needed."),
    Command::data("strlen", 2, strlen)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .since("2.2.0")
        .syntax("key")
        .summary("Gives the length of a string."),
    Command::data("substr", 4, getrange)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("1.0.0")
        .syntax("key start end")
        .summary("Gives the bytes of a string between two offsets. GETRANGE supersedes it."),
];

fn incr(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    increment(db, args[1], 1, reply)
}

fn decr(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    increment(db, args[1], -1, reply)
}

fn incrby(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    increment(db, args[1], args[2].integer()?, reply)
}

fn decrby(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let amount = args[2].integer()?.checked_neg().ok_or(DECREMENT_OVERFLOW)?;
    increment(db, args[1], amount, reply)
}

// A string of several pieces is no number, and its first piece is too long to be taken for one.
fn increment(db: &mut Db, key: &[u8], amount: i64, reply: &mut Reply) -> Outcome {
    let mut string = db.write_or_create::<Str>(key, INCRBY_EVENT)?;
    let current = if string.is_new() {
        0
    } else {
        string.view().first_piece().integer()?
    };

    let sum = current.checked_add(amount).ok_or(Error::OVERFLOW)?;
    string.set(&Digits::new(sum));
    reply.send(sum)
}

fn incrbyfloat(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let mut string = db.write_or_create::<Str>(key, INCRBYFLOAT_EVENT)?;
    let current = if string.is_new() {
        Extended::ZERO
    } else {
        Extended::parse(string.view().first_piece()).ok_or(Error::NOT_FLOAT)?
    };
    let amount = Extended::parse(args[2]).ok_or(Error::NOT_FLOAT)?;

    let sum = current.checked_add(amount).ok_or(Error::NOT_FINITE)?;
    let text = sum.format();
    string.set_text(&text);
    drop(string);

    // Another server might round differently, so the result is propagated.
    db.propagate_as(|feed| propagate_set(feed, key, &text, Lifetime::Unchanged));
    reply.send(&text[..])
}

fn strlen(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(read_or_empty(db, args[1])?.len())
}

fn getrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let start = args[2].integer()?;
    let end = args[3].integer()?;

    let string = read_or_empty(db, args[1])?;
    if is_backwards_from_end(start, end) {
        return reply.send("");
    }

    let range = offset_range(start, end, string.len() as u64);
    let range = range.start as usize..range.end as usize;
    put_range(reply, string, range);
    Ok(())
}

/// Whether both offsets count from the end, and are the wrong way round. Such a range is empty even
/// if [`offset_range`] would move both of its ends to the first offset.
pub(crate) fn is_backwards_from_end(start: i64, end: i64) -> bool {
    start < 0 && end < start
}

/// The offsets from `start` to `end` in a string of `len` bytes or bits. Both ends are included,
/// and a negative one counts from the end. Unlike in a list, a range that ends before the string
/// still holds the first offset.
pub(crate) fn offset_range(start: i64, end: i64, len: u64) -> Range<u64> {
    let absolute = |offset: i64| u64::try_from(offset).unwrap_or(len.saturating_add_signed(offset));

    let end = (absolute(end) + 1).min(len);
    let start = absolute(start).min(end);
    start..end
}

fn append(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let value = args[2];
    let max_len = db.string_limit();
    let headroom = db.headroom();

    let mut string = db.write_or_create::<Str>(args[1], APPEND_EVENT)?;
    let start = string.view().len();
    let end = checked_end(start as u64, value, max_len, headroom)?;

    if string.is_new() {
        string.set(value);
    } else {
        string.write(start, value);
    }
    reply.send(end)
}

fn setrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let offset = args[2].at_least(0, NEGATIVE_OFFSET)? as u64;
    let value = args[3];
    let max_len = db.string_limit();
    let headroom = db.headroom();

    let mut string = db.write_or_create::<Str>(args[1], SETRANGE_EVENT)?;
    if !value.is_empty() {
        let end = checked_end(offset, value, max_len, headroom)?;
        let start = end - value.len();
        string.write(start, value);
    }
    reply.send(string.view().len())
}

/// Where `value` ends if it is written at `offset`, provided that a string may be that long.
fn checked_end(
    offset: u64,
    value: &[u8],
    max_len: u64,
    headroom: Headroom,
) -> Result<usize, Error> {
    let end = offset + value.len() as u64;
    if end > max_len {
        return Err(TOO_LONG);
    }
    if !headroom.allows(end as usize) {
        return Err(Error::OUT_OF_MEMORY);
    }
    Ok(end as usize)
}
