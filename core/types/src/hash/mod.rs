//! Hashes: setting, reading and removing fields.

pub(crate) mod expiry;
mod field_list;

use std::iter::once;

use russet_db::Propagator;
use russet_db::args::pairs;
use russet_store::{Collection, Deadline, Field, Hash, HashMut, Scalar, StoredField};
use russet_text::extended::Extended;
use russet_text::integer::Digits;

use crate::collection::put_each;
use crate::collection::random::send_random_items;
use crate::collection::scan::{ScanTarget, scan_collection};
use crate::prelude::*;

const HDEL_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Hash, "hdel");
const HINCRBY_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Hash, "hincrby");
const HINCRBYFLOAT_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Hash, "hincrbyfloat");
const HSET_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Hash, "hset");

const VALUE_NOT_INTEGER: Error = Error::new("ERR hash value is not an integer");
const VALUE_NOT_FLOAT: Error = Error::new("ERR hash value is not a float");
const AMOUNT_NOT_FINITE: Error = Error::new("ERR value is NaN or Infinity");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("hdel", -3, hdel)
        .flags(&[WRITE, FAST])
        .keys(DELETES_IN_KEY)
        .members(2, 1)
        .since("2.0.0")
        .syntax("key field [field ...]")
        .summary("Removes fields from a hash."),
    Command::data("hexists", 3, hexists)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .members(2, 1)
        .since("2.0.0")
        .syntax("key field")
        .summary("Tells whether a hash has a field."),
    Command::data("hget", 3, hget)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .members(2, 1)
        .since("2.0.0")
        .syntax("key field")
        .summary("Gives the value of a field of a hash."),
    Command::data("hgetall", 2, hgetall)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNORDERED)
        .since("2.0.0")
        .syntax("key")
        .summary("Gives every field of a hash, with its value."),
    Command::data("hincrby", 4, hincrby)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .members(2, 2)
        .since("2.0.0")
        .syntax("key field increment")
        .summary("Adds an amount to the integer in a field of a hash."),
    Command::data("hincrbyfloat", 4, hincrbyfloat)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .members(2, 2)
        .since("2.6.0")
        .syntax("key field amount")
        .summary("Adds an amount to the decimal number in a field of a hash."),
    Command::data("hkeys", 2, hkeys)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNORDERED)
        .since("2.0.0")
        .syntax("key")
        .summary("Lists the fields of a hash."),
    Command::data("hlen", 2, hlen)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .since("2.0.0")
        .syntax("key")
        .summary("Counts the fields of a hash."),
    Command::data("hmget", -3, hmget)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .members(2, 1)
        .since("2.0.0")
        .syntax("key field [field ...]")
        .summary("Gives the values of several fields of a hash."),
    Command::data("hmset", -4, hmset)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(UPDATES_KEY)
        .members(2, 2)
        .since("2.0.0")
        .syntax("key field value [field value ...]")
        .summary("Sets fields of a hash. HSET supersedes it."),
    Command::data("hrandfield", -2, hrandfield)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNSTABLE)
        .since("6.2.0")
        .syntax("key [count [WITHVALUES]]")
        .summary("Gives fields of a hash at random."),
    Command::data("hscan", -3, hscan)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNSTABLE)
        .since("2.8.0")
        .syntax("key cursor [MATCH pattern] [COUNT count] [NOVALUES]")
        .summary("Lists the fields of a hash and their values, a few at a time."),
    Command::data("hset", -4, hset)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(UPDATES_KEY)
        .members(2, 2)
        .since("2.0.0")
        .syntax("key field value [field value ...]")
        .summary("Sets fields of a hash."),
    Command::data("hsetnx", 4, hsetnx)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(INSERTS_IN_KEY)
        .members(2, 2)
        .since("2.0.0")
        .syntax("key field value")
        .summary("Sets a field of a hash, unless the field exists."),
    Command::data("hstrlen", 3, hstrlen)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .members(2, 1)
        .since("3.2.0")
        .syntax("key field")
        .summary("Gives the length of the value of a field of a hash."),
    Command::data("hvals", 2, hvals)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNORDERED)
        .since("2.0.0")
        .syntax("key")
        .summary("Lists the values of a hash."),
];

fn hget(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(read_value(db, args[1], args[2])?)
}

fn hexists(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let value = read_value(db, args[1], args[2])?;
    reply.send(value.is_some())
}

fn hstrlen(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let value = read_value(db, args[1], args[2])?;
    reply.send(value.map_or(0, |value| value.bytes().len()))
}

fn read_value<'a>(db: &'a mut Db, key: &[u8], name: &[u8]) -> Result<Option<Scalar<'a>>, Error> {
    let hash = db.read::<Hash>(key)?;
    Ok(hash.and_then(|hash| hash.get(name)))
}

fn hmget(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let hash = db.read::<Hash>(args[1])?;
    let values = args[2..].iter().map(|name| hash?.get(name));
    reply.send_all(Aggregate::Array, values)
}

fn hlen(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(db.read::<Hash>(args[1])?.map_or(0, Hash::count))
}

fn hkeys(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(hash) = db.read::<Hash>(args[1])? else {
        return reply.send_empty(Aggregate::Array);
    };
    reply.send_all(Aggregate::Array, hash.items().map(|field| field.name))
}

fn hvals(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(hash) = db.read::<Hash>(args[1])? else {
        return reply.send_empty(Aggregate::Array);
    };
    reply.send_all(Aggregate::Array, hash.items().map(|field| field.value))
}

fn hgetall(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(hash) = db.read::<Hash>(args[1])? else {
        return reply.send_empty(Aggregate::Map);
    };

    reply.map(hash.count());
    put_each(reply, hash.items(), put_field);
    Ok(())
}

fn hscan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    scan_collection::<Hash>(db, args, reply, ScanTarget::Hash, |reply, field| {
        reply.put(field.value)
    })
}

#[inline]
fn put_field<'r>(reply: &'r mut Reply, field: StoredField) -> &'r mut Reply {
    reply.put(field.name).put(field.value)
}

fn hrandfield(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_random_items::<Hash>(db, args, reply, Some("WITHVALUES"), |reply, field| {
        reply.put(field.value)
    })
}

fn hset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let added = set_fields(db, args[1], pairs(&args[2..], "hset")?)?;
    reply.send(added)
}

fn hmset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    set_fields(db, args[1], pairs(&args[2..], "hmset")?)?;
    reply.ok()
}

/// Sets fields, which lose any expire time, and returns how many of them are new.
#[inline]
fn set_fields(db: &mut Db, key: &[u8], pairs: &[[&[u8]; 2]]) -> Result<usize, Error> {
    let mut hash = db.write_or_create_hash(key, names_of(pairs), HSET_EVENT)?;
    if let [[name, value]] = pairs {
        let is_new = hash.set(Field {
            name,
            value,
            deadline: None,
        });
        return Ok(is_new.into());
    }
    Ok(set_several(&mut hash, pairs))
}

// Kept out of line, so that setting one field does not pay for this function's stack frame.
#[inline(never)]
fn set_several(hash: &mut HashMut, pairs: &[[&[u8]; 2]]) -> usize {
    let to_field = |&[name, value]: &[_; 2]| StoredField {
        name: Scalar::parse(name),
        value: Scalar::parse(value),
        deadline: None,
    };
    let fields: Vec<StoredField> = pairs.iter().map(to_field).collect();
    hash.set_all(&fields).added
}

/// The name in each pair of a name and a value.
#[inline]
fn names_of<'a>(pairs: &[[&'a [u8]; 2]]) -> impl Iterator<Item = &'a [u8]> {
    pairs.iter().map(|&[name, _]| name)
}

fn hsetnx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let name = args[2];
    let mut hash = db.write_or_create_hash(args[1], once(name), HSET_EVENT)?;
    if hash.view().get(name).is_some() {
        return reply.send(false);
    }

    let is_new = hash.set(Field {
        name,
        value: args[3],
        deadline: None,
    });
    reply.send(is_new)
}

fn hdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let names = &args[2..];
    let Some(mut hash) = db.write_hash(args[1], names.iter().copied(), HDEL_EVENT)? else {
        return reply.send(0);
    };

    let mut removed: usize = 0;
    for name in names {
        let existed = hash.remove(name);
        if existed {
            removed += 1;
        }
    }
    reply.send(removed)
}

fn hincrby(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let name = args[2];
    let amount = args[3].integer()?;

    let mut hash = db.write_or_create_hash(args[1], once(name), HINCRBY_EVENT)?;
    let old = hash.view().field(name);
    let deadline = old.and_then(|field| field.deadline);
    let current = match old {
        Some(field) => field.value.integer().ok_or(VALUE_NOT_INTEGER)?,
        None => 0,
    };

    let sum = current.checked_add(amount).ok_or(Error::OVERFLOW)?;
    hash.set(Field {
        name,
        value: &Digits::new(sum),
        deadline,
    });
    reply.send(sum)
}

fn hincrbyfloat(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let name = args[2];
    let amount = Extended::parse(args[3]).ok_or(Error::NOT_FLOAT)?;
    if !amount.is_finite() {
        return Err(AMOUNT_NOT_FINITE);
    }

    let mut hash = db.write_or_create_hash(key, once(name), HINCRBYFLOAT_EVENT)?;
    let old = hash.view().field(name);
    let deadline = old.and_then(|field| field.deadline);
    let current = match old {
        Some(field) => Extended::parse(&field.value.bytes()).ok_or(VALUE_NOT_FLOAT)?,
        None => Extended::ZERO,
    };

    let sum = current.checked_add(amount).ok_or(Error::NOT_FINITE)?;
    let text = sum.format();
    hash.set(Field {
        name,
        value: &text,
        deadline,
    });
    drop(hash);

    // Another server might round differently, so the result is propagated.
    db.propagate_as(|feed| propagate_fields(feed, key, &[[name, &text]], deadline));
    reply.send(&text[..])
}

/// Propagates the setting of fields. Without an expire time that is `HSET`, which every server has.
fn propagate_fields(
    feed: &mut Propagator,
    key: &[u8],
    pairs: &[[&[u8]; 2]],
    deadline: Option<Deadline>,
) {
    let words = pairs.as_flattened();
    let Some(deadline) = deadline else {
        feed.push_list(&[b"HSET", key], words);
        return;
    };

    let time = Digits::new(deadline);
    let count = Digits::new(pairs.len() as i64);
    feed.push_list(&[b"HSETEX", key, b"PXAT", &time, b"FIELDS", &count], words);
}
