//! Sorted sets: adding, finding and removing single members.

pub(crate) mod add;
pub(crate) mod algebra;
mod combine;
pub(crate) mod output;
pub(crate) mod pop;
mod query;
pub(crate) mod range;

use russet_store::{Collection, SortedSet};
use russet_text::double;

use self::add::{ZaddOptions, add_members};
use crate::collection::random::send_random_items;
use crate::collection::scan::{ScanTarget, scan_collection};
use crate::prelude::*;
use crate::variants::SortOrder;

const ZREM_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::SortedSet, "zrem");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("zadd", -4, zadd)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(UPDATES_KEY)
        .members(3, 2)
        .since("1.2.0")
        .syntax("key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]")
        .summary("Adds members to a sorted set, or changes their scores."),
    Command::data("zcard", 2, zcard)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .since("1.2.0")
        .syntax("key")
        .summary("Counts the members of a sorted set."),
    Command::data("zincrby", 4, zincrby)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .members(3, 2)
        .since("1.2.0")
        .syntax("key amount member")
        .summary("Adds an amount to the score of a member of a sorted set."),
    Command::data("zmscore", -3, zmscore)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .members(2, 1)
        .since("6.2.0")
        .syntax("key member [member ...]")
        .summary("Gives the scores of several members of a sorted set."),
    Command::data("zrandmember", -2, zrandmember)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNSTABLE)
        .since("6.2.0")
        .syntax("key [count [WITHSCORES]]")
        .summary("Gives members of a sorted set at random."),
    Command::data("zrank", -3, zrank)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .members(2, 2)
        .since("2.0.0")
        .syntax("key member [WITHSCORE]")
        .summary("Gives the rank of a member of a sorted set, counted from the lowest score."),
    Command::data("zrem", -3, zrem)
        .flags(&[WRITE, FAST])
        .keys(DELETES_IN_KEY)
        .members(2, 1)
        .since("1.2.0")
        .syntax("key member [member ...]")
        .summary("Removes members from a sorted set."),
    Command::data("zrevrank", -3, zrevrank)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .members(2, 2)
        .since("2.0.0")
        .syntax("key member [WITHSCORE]")
        .summary("Gives the rank of a member of a sorted set, counted from the highest score."),
    Command::data("zscan", -3, zscan)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNSTABLE)
        .since("2.8.0")
        .syntax("key cursor [MATCH pattern] [COUNT count] [NOSCORES]")
        .summary("Lists the members of a sorted set and their scores, a few at a time."),
    Command::data("zscore", 3, zscore)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .members(2, 1)
        .since("1.2.0")
        .syntax("key member")
        .summary("Gives the score of a member of a sorted set."),
];

fn zadd(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    parse_and_add(db, args, reply, ZaddOptions::default())
}

fn zincrby(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    parse_and_add(db, args, reply, ZaddOptions::incrementing())
}

/// Runs `ZADD`, with the options that the command's name implies already set.
fn parse_and_add(db: &mut Db, args: Args, reply: &mut Reply, mut options: ZaddOptions) -> Outcome {
    let key = args[1];
    let words = options.parse_leading(&args[2..]);

    let (pairs, leftover) = words.as_chunks::<2>();
    if pairs.is_empty() || !leftover.is_empty() {
        return Err(Error::SYNTAX);
    }
    options.check(pairs.len())?;

    // One member is by far the commonest case, and needs no allocation.
    if let [[score, member]] = *pairs {
        return add_members(db, key, options, &[(member, score.double()?)], reply);
    }

    // Every score is parsed before any member is added, so that an error changes nothing.
    let mut members = Vec::with_capacity(pairs.len());
    for &[score, member] in pairs {
        members.push((member, score.double()?));
    }
    add_members(db, key, options, &members, reply)
}

fn zrem(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(mut set) = db.write::<SortedSet>(args[1], ZREM_EVENT)? else {
        return reply.send(0);
    };
    reply.send(set.remove_all(&args[2..]))
}

fn zcard(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(db.read::<SortedSet>(args[1])?.map_or(0, SortedSet::count))
}

fn zscore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let set = db.read::<SortedSet>(args[1])?;
    reply.send(set.and_then(|set| set.score(args[2])))
}

fn zmscore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let set = db.read::<SortedSet>(args[1])?;
    let scores = args[2..].iter().map(|member| set?.score(member));
    reply.send_all(Aggregate::Array, scores)
}

fn zrank(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_rank(db, args, reply, SortOrder::Ascending)
}

fn zrevrank(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_rank(db, args, reply, SortOrder::Descending)
}

fn send_rank(db: &mut Db, args: Args, reply: &mut Reply, order: SortOrder) -> Outcome {
    let member = args[2];
    let with_score = match args[3..] {
        [] => false,
        [option] if option.is("WITHSCORE") => true,
        [_] => return Err(Error::SYNTAX),
        _ if order.is_descending() => return Err(Error::arity("zrevrank")),
        _ => return Err(Error::arity("zrank")),
    };

    let set = db.read::<SortedSet>(args[1])?;
    let rank = set.and_then(|set| rank_in_order(set, member, order));

    if !with_score {
        return reply.send(rank);
    }
    let Some(rank) = rank else {
        return reply.send(NullArray);
    };
    let score = set.and_then(|set| set.score(member));
    reply.array(2).put(rank).send(score)
}

fn rank_in_order(set: SortedSet, member: &[u8], order: SortOrder) -> Option<usize> {
    let rank = set.rank(member)?;
    match order {
        SortOrder::Ascending => Some(rank),
        SortOrder::Descending => Some(set.count() - 1 - rank),
    }
}

fn zrandmember(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_random_items::<SortedSet>(db, args, reply, Some("WITHSCORES"), |reply, (_, score)| {
        reply.put(score)
    })
}

fn zscan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    const SKIPLIST_SCORE_DIGITS: usize = 17;

    // Redis prints the scores of a skiplist to a fixed precision here, unlike anywhere else.
    let is_skiplist = db
        .stored(args[1])
        .is_some_and(|entry| entry.encoding() == "skiplist");

    scan_collection::<SortedSet>(db, args, reply, ScanTarget::SortedSet, |reply, item| {
        let (_, score) = item;
        if is_skiplist {
            reply.put(&*double::with_precision(score, SKIPLIST_SCORE_DIGITS))
        } else {
            reply.double_as_bulk(score)
        }
    })
}
