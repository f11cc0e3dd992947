//! Sets: adding, finding and removing members.

pub(crate) mod algebra;
mod combine;

use russet_store::{Collection, MIN_MEMBERS_TO_FILL, Scalar, Set};

use crate::collection::copies::Copies;
use crate::collection::random::{sample, send_random_items};
use crate::collection::scan::{ScanTarget, scan_collection};
use crate::collection::{MAX_ITEMS_PER_COMMAND, put_each};
use crate::prelude::*;

const SADD_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Set, "sadd");
const SPOP_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Set, "spop");
const SREM_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Set, "srem");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("sadd", -3, sadd)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(INSERTS_IN_KEY)
        .members(2, 1)
        .since("1.0.0")
        .syntax("key member [member ...]")
        .summary("Adds members to a set."),
    Command::data("scard", 2, scard)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .since("1.0.0")
        .syntax("key")
        .summary("Counts the members of a set."),
    Command::data("sismember", 3, sismember)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .members(2, 1)
        .since("1.0.0")
        .syntax("key member")
        .summary("Tells whether a set has a member."),
    Command::data("smembers", 2, smembers)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNORDERED)
        .since("1.0.0")
        .syntax("key")
        .summary("Lists the members of a set."),
    Command::data("smismember", -3, smismember)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .members(2, 1)
        .since("6.2.0")
        .syntax("key member [member ...]")
        .summary("Tells which of some members a set has."),
    Command::data("smove", 4, smove)
        .flags(&[WRITE, FAST])
        .keys(&[
            KeySpec::at(1, &[RW, ACCESS, DELETE]),
            KeySpec::at(2, &[RW, INSERT]),
        ])
        .since("1.0.0")
        .syntax("source destination member")
        .summary("Moves a member from one set to another."),
    Command::data("spop", -2, spop)
        .flags(&[WRITE, FAST])
        .keys(TAKES_FROM_KEY)
        .tips(UNSTABLE)
        .since("1.0.0")
        .syntax("key [count]")
        .summary("Pops members from a set at random."),
    Command::data("srandmember", -2, srandmember)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNSTABLE)
        .since("1.0.0")
        .syntax("key [count]")
        .summary("Gives members of a set at random."),
    Command::data("srem", -3, srem)
        .flags(&[WRITE, FAST])
        .keys(DELETES_IN_KEY)
        .members(2, 1)
        .since("1.0.0")
        .syntax("key member [member ...]")
        .summary("Removes members from a set."),
    Command::data("sscan", -3, sscan)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNSTABLE)
        .since("2.8.0")
        .syntax("key cursor [MATCH pattern] [COUNT count]")
        .summary("Lists the members of a set, a few at a time."),
];

fn sadd(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let members = &args[2..];
    let rng = (members.len() >= MIN_MEMBERS_TO_FILL).then(|| db.rng());
    let mut set = db.write_or_create::<Set>(args[1], SADD_EVENT)?;

    if let Some(mut rng) = rng
        && set.is_new()
    {
        let scalars = Vec::from_iter(members.iter().map(|member| Scalar::parse(member)));
        let is_filled = set.try_fill(&scalars, &mut rng);
        if is_filled {
            return reply.send(members.len());
        }
    }
    set.expect(members);

    let mut added: usize = 0;
    for member in members {
        let is_new = set.insert(member);
        if is_new {
            added += 1;
        }
    }
    reply.send(added)
}

fn srem(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(mut set) = db.write::<Set>(args[1], SREM_EVENT)? else {
        return reply.send(0);
    };
    reply.send(set.remove_all(&args[2..]))
}

fn scard(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(db.read::<Set>(args[1])?.map_or(0, Set::count))
}

fn sismember(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let set = db.read::<Set>(args[1])?;
    reply.send(set.is_some_and(|set| set.contains(args[2])))
}

fn smismember(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let set = db.read::<Set>(args[1])?;
    let answers = args[2..]
        .iter()
        .map(|member| set.is_some_and(|set| set.contains(member)));
    reply.send_all(Aggregate::Array, answers)
}

fn smembers(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(set) = db.read::<Set>(args[1])? else {
        return reply.send_empty(Aggregate::Set);
    };

    put_members(reply, set);
    Ok(())
}

fn put_members(reply: &mut Reply, set: Set) {
    reply.begin(Aggregate::Set, set.count());
    put_each(reply, set.items(), |reply, member| reply.put(member));
}

fn sscan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    scan_collection::<Set>(db, args, reply, ScanTarget::Set, |reply, _| reply)
}

fn srandmember(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    // A member of a set has no value, so there is no option that asks for one.
    send_random_items::<Set>(db, args, reply, None, |reply, _| reply)
}

fn smove(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let source = args[1];
    let destination = args[2];
    let member = args[3];

    let destination_set = db.peek::<Set>(destination);
    if source == destination {
        return reply.send(destination_set?.is_some_and(|set| set.contains(member)));
    }
    let destination_fault = destination_set.err();

    // A destination of the wrong type is an error if the source exists, even if nothing is to move.
    let Some(mut source_set) = db.write::<Set>(source, SREM_EVENT)? else {
        return reply.send(false);
    };
    if let Some(error) = destination_fault {
        return Err(error);
    }

    let was_member = source_set.remove(member);
    drop(source_set);
    if was_member {
        db.write_or_create::<Set>(destination, SADD_EVENT)?
            .insert(member);
    }
    reply.send(was_member)
}

fn spop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    match args[2..] {
        [] => pop_one(db, args[1], reply),
        [count] => pop_many(db, args[1], count.count_from(0, Error::NEGATIVE)?, reply),
        _ => Err(Error::SYNTAX),
    }
}

fn pop_one(db: &mut Db, key: &[u8], reply: &mut Reply) -> Outcome {
    let mut rng = db.rng();
    let Some(mut set) = db.write::<Set>(key, SPOP_EVENT)? else {
        return reply.send(Null);
    };
    let Some(member) = set.view().random(&mut rng).map(Scalar::to_vec) else {
        return reply.send(Null);
    };

    set.remove(&member);
    drop(set);

    // A replica would choose another member, so it is told which one went.
    db.propagate_as(|feed| feed.push(&[b"SREM", key, &member]));
    reply.send(&*member)
}

fn pop_many(db: &mut Db, key: &[u8], count: usize, reply: &mut Reply) -> Outcome {
    let mut rng = db.rng();
    let delete_command = db.feed.removals.side_effect;
    let Some(mut set) = db.write::<Set>(key, SPOP_EVENT)? else {
        return reply.send_empty(Aggregate::Set);
    };

    if count >= set.view().count() {
        put_members(reply, set.view());
        set.clear();
        drop(set);
        db.propagate_as(|feed| feed.push(&[delete_command, key]));
        return Ok(());
    }

    let mut copies = Copies::with_capacity(count);
    for member in sample(set.view(), count, &mut rng) {
        copies.push_joined([&*member.bytes()]);
    }
    let popped = copies.texts();
    set.remove_all(&popped);
    drop(set);

    // A replica would choose other members, so it is told which ones went.
    db.propagate_as(|feed| {
        for members in popped.chunks(MAX_ITEMS_PER_COMMAND) {
            feed.push_list(&[b"SREM", key], members);
        }
    });
    reply.send_all(Aggregate::Set, popped)
}
