//! The `CLUSTER` commands that give out hash slots, and find or delete their keys.

use std::ops::RangeInclusive;

use russet_db::args::pairs;
use russet_store::{HASH_SLOTS, hash_slot};
use russet_text::integer;

use super::{cluster, conclude, has_keys, require_cluster};
use crate::admin::prelude::*;
use crate::clients::ClientKind;

const FLUSHSLOT_MAX_WORDS: usize = 4;

pub(super) fn addslots(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cluster(cx)?.add_slots(&parse_single_slots(&args[2..])?)?;
    conclude(cx, reply)
}

pub(super) fn addslotsrange(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cluster(cx)?.add_slots(&parse_ranges(&args[2..], "cluster|addslotsrange")?)?;
    conclude(cx, reply)
}

pub(super) fn delslots(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cluster(cx)?.delete_slots(&parse_single_slots(&args[2..])?)?;
    conclude(cx, reply)
}

pub(super) fn delslotsrange(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cluster(cx)?.delete_slots(&parse_ranges(&args[2..], "cluster|delslotsrange")?)?;
    conclude(cx, reply)
}

pub(super) fn flushslots(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let has_keys = has_keys(cx);
    cluster(cx)?.flush_slots(has_keys)?;
    conclude(cx, reply)
}

pub(super) fn flushslot(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    require_cluster(cx)?;
    if args.len() > FLUSHSLOT_MAX_WORDS {
        return Err(Error::subcommand(args));
    }
    let slot = parse_slot(args[2])?;

    // Large values are freed in slices in either mode.
    if args
        .get(3)
        .is_some_and(|mode| !mode.is("SYNC") && !mode.is("ASYNC"))
    {
        return Err(Error::SYNTAX);
    }

    // A client sees no keys in a hidden slot, and must not spoil an import.
    let is_client = cx.client().kind == ClientKind::Normal && !cx.db.is_replaying();
    if !is_client || !cx.db.is_slot_hidden(slot) {
        cx.db.flush_slot(slot);
    }
    reply.ok()
}

/// Whether a slot has moved away, so that any keys of it here are only waiting to be deleted.
fn is_stale(cx: &mut Context, slot: u16) -> Result<bool, Error> {
    Ok(cluster(cx)?.stale_slots().contains(slot))
}

pub(super) fn keyslot(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    require_cluster(cx)?;
    reply.send(i32::from(hash_slot(args[2])))
}

pub(super) fn countkeysinslot(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    require_cluster(cx)?;
    let slot = as_slot(args[2].integer()?).ok_or(Error::new("ERR Invalid slot"))?;
    if is_stale(cx, slot)? {
        return reply.send(0);
    }
    reply.send(cx.db.keyspace().slot_len(slot))
}

pub(super) fn getkeysinslot(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    require_cluster(cx)?;
    let slot = args[2].integer()?;
    let count = args[3].integer()?;
    let (Some(slot), 0..) = (as_slot(slot), count) else {
        return Err(Error::new("ERR Invalid slot or number of keys"));
    };

    let limit = if is_stale(cx, slot)? {
        0
    } else {
        usize::try_from(count).unwrap_or(usize::MAX)
    };
    let entries = cx.db.keyspace().slot_entries(slot).take(limit);
    reply.send_all(Aggregate::Array, entries.map(|entry| entry.key()))
}

fn as_slot(number: i64) -> Option<u16> {
    let slot = u16::try_from(number).ok()?;
    (usize::from(slot) < HASH_SLOTS).then_some(slot)
}

pub(super) fn parse_slot(word: &[u8]) -> Result<u16, Error> {
    let slot = integer::parse(word).and_then(as_slot);
    slot.ok_or(Error::new("ERR Invalid or out of range slot"))
}

/// Reads each word as a range of one slot.
fn parse_single_slots(words: Args) -> Result<Vec<RangeInclusive<u16>>, Error> {
    let to_range = |word: &&[u8]| parse_slot(word).map(|slot| slot..=slot);
    words.iter().map(to_range).collect()
}

/// Reads each pair of words as the first and the last slot of a range.
fn parse_ranges(words: Args, command: &str) -> Result<Vec<RangeInclusive<u16>>, Error> {
    let to_range = |&[first, last]: &[&[u8]; 2]| Ok(parse_slot(first)?..=parse_slot(last)?);
    pairs(words, command)?.iter().map(to_range).collect()
}
