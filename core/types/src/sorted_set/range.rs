//! Sorted sets: listing, counting, storing and removing ranges of members.

use russet_command::DataHandler;
use russet_store::{SortedMembers, SortedSet};

use super::output::{ChangeCount, send_members, store_members};
use super::query::{RangeBy, RangeEnds, RangeQuery, RangeSyntax};
use crate::prelude::*;
use crate::variants::SortOrder;

const ZRANGESTORE_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::SortedSet, "zrangestore");
const ZREMRANGEBYLEX_EVENT: KeyspaceEvent =
    KeyspaceEvent::new(EventClass::SortedSet, "zremrangebylex");
const ZREMRANGEBYRANK_EVENT: KeyspaceEvent =
    KeyspaceEvent::new(EventClass::SortedSet, "zremrangebyrank");
const ZREMRANGEBYSCORE_EVENT: KeyspaceEvent =
    KeyspaceEvent::new(EventClass::SortedSet, "zremrangebyscore");

/// Declares `ZRANGE`, or one of the older commands that it supersedes.
const fn like_zrange(name: &'static str, handler: DataHandler) -> Command {
    Command::data(name, -4, handler)
        .flags(&[READONLY])
        .keys(READS_KEY)
}

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("zcount", 4, zcount)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .since("2.0.0")
        .syntax("key min max")
        .summary("Counts the members of a sorted set between two scores."),
    Command::data("zlexcount", 4, zlexcount)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .since("2.8.9")
        .syntax("key min max")
        .summary("Counts the members of a sorted set in a lexicographical range."),
    like_zrange("zrange", zrange)
        .since("1.2.0")
        .syntax("key min max [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]")
        .summary("Lists a range of a sorted set, by rank, by score or lexicographically."),
    like_zrange("zrangebylex", zrangebylex)
        .since("2.8.9")
        .syntax("key min max [LIMIT offset count]")
        .summary("Lists a lexicographical range of a sorted set. ZRANGE supersedes it."),
    like_zrange("zrangebyscore", zrangebyscore)
        .since("1.0.5")
        .syntax("key min max [WITHSCORES] [LIMIT offset count]")
        .summary("Lists the members of a sorted set between two scores. ZRANGE supersedes it."),
    like_zrange("zrevrange", zrevrange)
        .since("1.2.0")
        .syntax("key start stop [WITHSCORES]")
        .summary(
            "Lists the members of a sorted set between two ranks, highest first. ZRANGE \
             supersedes it.",
        ),
    like_zrange("zrevrangebylex", zrevrangebylex)
        .since("2.8.9")
        .syntax("key max min [LIMIT offset count]")
        .summary(
            "Lists a lexicographical range of a sorted set, last first. ZRANGE supersedes it.",
        ),
    like_zrange("zrevrangebyscore", zrevrangebyscore)
        .since("2.2.0")
        .syntax("key max min [WITHSCORES] [LIMIT offset count]")
        .summary(
            "Lists the members of a sorted set between two scores, highest first. ZRANGE \
             supersedes it.",
        ),
    Command::data("zrangestore", -5, zrangestore)
        .flags(&[WRITE, DENYOOM])
        .keys(&[KeySpec::at(1, &[OW, UPDATE]), KeySpec::at(2, &[RO, ACCESS])])
        .since("6.2.0")
        .syntax("destination source min max [BYSCORE | BYLEX] [REV] [LIMIT offset count]")
        .summary("Stores a range of a sorted set, by rank, by score or lexicographically."),
    Command::data("zremrangebylex", 4, zremrangebylex)
        .flags(&[WRITE])
        .keys(DELETES_IN_KEY)
        .since("2.8.9")
        .syntax("key min max")
        .summary("Removes the members of a sorted set in a lexicographical range."),
    Command::data("zremrangebyrank", 4, zremrangebyrank)
        .flags(&[WRITE])
        .keys(DELETES_IN_KEY)
        .since("2.0.0")
        .syntax("key start stop")
        .summary("Removes the members of a sorted set between two ranks."),
    Command::data("zremrangebyscore", 4, zremrangebyscore)
        .flags(&[WRITE])
        .keys(DELETES_IN_KEY)
        .since("1.2.0")
        .syntax("key min max")
        .summary("Removes the members of a sorted set between two scores."),
];

fn zrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_range(db, args, reply, RangeSyntax::Zrange)
}

fn zrangebylex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let syntax = RangeSyntax::Fixed(RangeBy::Lex, SortOrder::Ascending);
    send_range(db, args, reply, syntax)
}

fn zrangebyscore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let syntax = RangeSyntax::Fixed(RangeBy::Score, SortOrder::Ascending);
    send_range(db, args, reply, syntax)
}

fn zrevrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let syntax = RangeSyntax::Fixed(RangeBy::Rank, SortOrder::Descending);
    send_range(db, args, reply, syntax)
}

fn zrevrangebylex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let syntax = RangeSyntax::Fixed(RangeBy::Lex, SortOrder::Descending);
    send_range(db, args, reply, syntax)
}

fn zrevrangebyscore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let syntax = RangeSyntax::Fixed(RangeBy::Score, SortOrder::Descending);
    send_range(db, args, reply, syntax)
}

fn send_range(db: &mut Db, args: Args, reply: &mut Reply, syntax: RangeSyntax) -> Outcome {
    let query = RangeQuery::parse(&args[2..], syntax)?;
    let Some(set) = db.read::<SortedSet>(args[1])? else {
        return reply.send_empty(Aggregate::Array);
    };

    let ranks = query.ranks(set);
    let len = ranks.len();
    let members = set.range(ranks, query.order.is_descending());
    send_members(reply, len, members, query.with_scores)
}

fn zrangestore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let destination = args[1];
    let source = args[2];
    let query = RangeQuery::parse(&args[3..], RangeSyntax::Zrangestore)?;

    let members = match db.read::<SortedSet>(source)? {
        Some(set) => SortedMembers::new(set.range(query.ranks(set), false)),
        None => SortedMembers::default(),
    };

    store_members(
        db,
        destination,
        &members,
        ZRANGESTORE_EVENT,
        ChangeCount::One,
        reply,
    )
}

fn zcount(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    count_range(db, args, reply, RangeBy::Score)
}

fn zlexcount(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    count_range(db, args, reply, RangeBy::Lex)
}

fn count_range(db: &mut Db, args: Args, reply: &mut Reply, by: RangeBy) -> Outcome {
    let ends = RangeEnds::parse(by, args[2], args[3])?;
    let set = db.read::<SortedSet>(args[1])?;
    reply.send(set.map_or(0, |set| ends.ranks(set).len()))
}

fn zremrangebylex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    remove_range(db, args, reply, RangeBy::Lex, ZREMRANGEBYLEX_EVENT)
}

fn zremrangebyrank(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    remove_range(db, args, reply, RangeBy::Rank, ZREMRANGEBYRANK_EVENT)
}

fn zremrangebyscore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    remove_range(db, args, reply, RangeBy::Score, ZREMRANGEBYSCORE_EVENT)
}

fn remove_range(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    by: RangeBy,
    event: KeyspaceEvent,
) -> Outcome {
    let ends = RangeEnds::parse(by, args[2], args[3])?;
    let Some(mut set) = db.write::<SortedSet>(args[1], event)? else {
        return reply.send(0);
    };

    let ranks = ends.ranks(set.view());
    let removed = ranks.len();
    set.remove(ranks);
    reply.send(removed)
}
