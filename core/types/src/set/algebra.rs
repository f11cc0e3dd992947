//! The commands for the intersection, union and difference of sets.

use fastrand::Rng;
use russet_store::{Scalar, Set};

use super::combine::{Operands, SetMembers, count_intersection, difference, intersection, union};
use crate::collection::copies::Copies;
use crate::collection::{BAD_NUMKEYS, NEGATIVE_LIMIT};
use crate::prelude::*;

const SDIFFSTORE_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Set, "sdiffstore");
const SINTERSTORE_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Set, "sinterstore");
const SUNIONSTORE_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Set, "sunionstore");

const TOO_FEW_KEYS: Error = Error::new("ERR Number of keys can't be greater than number of args");

const READS_ALL_KEYS: &[KeySpec] = &[KeySpec::range(1, -1, 1, &[RO, ACCESS])];
const SOURCES: KeySpec = KeySpec::range(2, -1, 1, &[RO, ACCESS]);
const DESTINATION_AND_SOURCES: &[KeySpec] = &[KeySpec::at(1, &[OW, UPDATE]), SOURCES];

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("sdiff", -2, sdiff)
        .flags(&[READONLY])
        .keys(READS_ALL_KEYS)
        .tips(UNORDERED)
        .since("1.0.0")
        .syntax("key [key ...]")
        .summary("Lists the members of the first of some sets that none of the others has."),
    Command::data("sdiffstore", -3, sdiffstore)
        .flags(&[WRITE, DENYOOM])
        .keys(DESTINATION_AND_SOURCES)
        .since("1.0.0")
        .syntax("destination key [key ...]")
        .summary("Stores the members of the first of some sets that none of the others has."),
    Command::data("sinter", -2, sinter)
        .flags(&[READONLY])
        .keys(READS_ALL_KEYS)
        .tips(UNORDERED)
        .since("1.0.0")
        .syntax("key [key ...]")
        .summary("Lists the members that all of some sets have."),
    Command::data("sintercard", -3, sintercard)
        .flags(&[READONLY])
        .keys(&[KeySpec::counted(1, &[RO, ACCESS])])
        .since("7.0.0")
        .syntax("numkeys key [key ...] [LIMIT limit]")
        .summary("Counts the members that all of some sets have."),
    Command::data("sinterstore", -3, sinterstore)
        .flags(&[WRITE, DENYOOM])
        .keys(DESTINATION_AND_SOURCES)
        .since("1.0.0")
        .syntax("destination key [key ...]")
        .summary("Stores the members that all of some sets have."),
    Command::data("sunion", -2, sunion)
        .flags(&[READONLY])
        .keys(READS_ALL_KEYS)
        .tips(UNORDERED)
        .since("1.0.0")
        .syntax("key [key ...]")
        .summary("Lists the members that any of some sets has."),
    Command::data("sunionstore", -3, sunionstore)
        .flags(&[WRITE, DENYOOM])
        .keys(DESTINATION_AND_SOURCES)
        .since("1.0.0")
        .syntax("destination key [key ...]")
        .summary("Stores the members that any of some sets has."),
];

type SetOperation = for<'a> fn(Operands<'a>, &mut Rng) -> SetMembers<'a>;

fn sdiff(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_result(db, args, reply, difference)
}

fn sinter(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_result(db, args, reply, intersection)
}

fn sunion(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_result(db, args, reply, union)
}

fn send_result(db: &mut Db, args: Args, reply: &mut Reply, operation: SetOperation) -> Outcome {
    let mut rng = db.rng();
    let result = operation(db.read_all(&args[1..])?, &mut rng);

    reply.begin(Aggregate::Set, result.len());
    for number in result.integers {
        reply.put(Scalar::Integer(number));
    }
    for text in result.texts {
        reply.put(text);
    }
    Ok(())
}

fn sdiffstore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    store_result(db, args, reply, difference, SDIFFSTORE_EVENT)
}

fn sinterstore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    store_result(db, args, reply, intersection, SINTERSTORE_EVENT)
}

fn sunionstore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    store_result(db, args, reply, union, SUNIONSTORE_EVENT)
}

fn store_result(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    operation: SetOperation,
    event: KeyspaceEvent,
) -> Outcome {
    let mut rng = db.rng();
    let result = operation(db.read_all(&args[2..])?, &mut rng);
    let len = result.len();
    let integers = result.integers;

    // The destination may be one of the sources.
    let mut copies = Copies::with_capacity(result.texts.len());
    for text in result.texts {
        copies.push_joined([text]);
    }

    db.replace::<Set>(args[1], event, Lifetime::Forever)
        .fill(&integers, &copies.texts());
    reply.send(len)
}

fn sintercard(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let numkeys = args[1].count_from(1, BAD_NUMKEYS)?;
    let (keys, rest) = args[2..].split_at_checked(numkeys).ok_or(TOO_FEW_KEYS)?;

    let mut limit = usize::MAX;
    let mut options = Options(rest);
    while let Some(option) = options.next() {
        if !option.is("LIMIT") {
            return Err(Error::SYNTAX);
        }
        limit = options.value()?.limit(NEGATIVE_LIMIT)?;
    }

    let mut rng = db.rng();
    reply.send(count_intersection(db.read_all(keys)?, limit, &mut rng))
}
