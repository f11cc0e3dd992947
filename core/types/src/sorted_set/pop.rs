//! Sorted sets: popping the lowest or highest members, at once or by blocking until there are some.
//!
//! The lowest scores are at the left end. Every pop is propagated as `ZPOPMIN` or `ZPOPMAX`.

use russet_store::{Collection, Kind, ListEnd, SortedSet};
use russet_text::integer::Digits;

use crate::collection::pop::{BlockingPop, MultiPop, first_existing_key, range_at_end};
use crate::prelude::*;
use crate::variants::IfEmpty;

const ZPOPMAX_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::SortedSet, "zpopmax");
const ZPOPMIN_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::SortedSet, "zpopmin");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("bzmpop", -5, bzmpop)
        .flags(&[WRITE, BLOCKING])
        .keys(&[KeySpec::counted(2, &[RW, ACCESS, DELETE])])
        .since("7.0.0")
        .syntax("timeout numkeys key [key ...] <MIN | MAX> [COUNT count]")
        .summary(
            "Pops members from the first of some sorted sets that has any, blocking until one \
             has.",
        ),
    Command::data("bzpopmax", -3, bzpopmax)
        .flags(&[WRITE, BLOCKING, FAST])
        .keys(TAKES_FROM_ANY_KEY)
        .since("5.0.0")
        .syntax("key [key ...] timeout")
        .summary(
            "Pops the highest member of one of some sorted sets, blocking until there is one.",
        ),
    Command::data("bzpopmin", -3, bzpopmin)
        .flags(&[WRITE, BLOCKING, FAST])
        .keys(TAKES_FROM_ANY_KEY)
        .since("5.0.0")
        .syntax("key [key ...] timeout")
        .summary("Pops the lowest member of one of some sorted sets, blocking until there is one."),
    Command::data("zmpop", -4, zmpop)
        .flags(&[WRITE])
        .keys(&[KeySpec::counted(1, &[RW, ACCESS, DELETE])])
        .since("7.0.0")
        .syntax("numkeys key [key ...] <MIN | MAX> [COUNT count]")
        .summary("Pops members from the first of some sorted sets that has any."),
    Command::data("zpopmax", -2, zpopmax)
        .flags(&[WRITE, FAST])
        .keys(TAKES_FROM_KEY)
        .since("5.0.0")
        .syntax("key [count]")
        .summary("Pops the members with the highest scores from a sorted set."),
    Command::data("zpopmin", -2, zpopmin)
        .flags(&[WRITE, FAST])
        .keys(TAKES_FROM_KEY)
        .since("5.0.0")
        .syntax("key [count]")
        .summary("Pops the members with the lowest scores from a sorted set."),
];

fn zpopmin(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    pop(db, args, reply, ListEnd::Left)
}

fn zpopmax(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    pop(db, args, reply, ListEnd::Right)
}

fn pop(db: &mut Db, args: Args, reply: &mut Reply, end: ListEnd) -> Outcome {
    let key = args[1];
    match args[2..] {
        [] => pop_into_reply(db, key, end, 1, PopLayout::Single, reply),
        [count] => {
            let count = count.count_from(0, Error::NEGATIVE)?;
            pop_into_reply(db, key, end, count, PopLayout::Pairs, reply)
        }
        _ => Err(Error::SYNTAX),
    }
}

fn bzpopmin(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    blocking_pop(db, args, reply, ListEnd::Left)
}

fn bzpopmax(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    blocking_pop(db, args, reply, ListEnd::Right)
}

fn blocking_pop(db: &mut Db, args: Args, reply: &mut Reply, end: ListEnd) -> Outcome {
    let BlockingPop { keys, deadline } = BlockingPop::parse(db, args)?;
    match first_existing_key(db, keys) {
        Some(key) => pop_into_reply(db, key, end, 1, PopLayout::KeyAndSingle, reply),
        None => IfEmpty::Block(deadline).finish(db, keys, Kind::SortedSet, reply),
    }
}

fn zmpop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let request = MultiPop::parse(&args[1..], parse_end)?;
    multi_pop(db, &request, IfEmpty::SendNull, reply)
}

fn bzmpop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let request = MultiPop::parse(&args[2..], parse_end)?;
    let deadline = db.timeout(args[1])?;
    multi_pop(db, &request, IfEmpty::Block(deadline), reply)
}

fn multi_pop(db: &mut Db, request: &MultiPop, if_empty: IfEmpty, reply: &mut Reply) -> Outcome {
    let &MultiPop { keys, end, count } = request;
    match first_existing_key(db, keys) {
        Some(key) => pop_into_reply(db, key, end, count, PopLayout::KeyAndArrays, reply),
        None => if_empty.finish(db, keys, Kind::SortedSet, reply),
    }
}

fn parse_end(word: &[u8]) -> Result<ListEnd, Error> {
    match &*word.keyword() {
        b"MIN" => Ok(ListEnd::Left),
        b"MAX" => Ok(ListEnd::Right),
        _ => Err(Error::SYNTAX),
    }
}

/// Pops up to `count` members, and replies with them and their scores.
fn pop_into_reply(
    db: &mut Db,
    key: &[u8],
    end: ListEnd,
    count: usize,
    layout: PopLayout,
    reply: &mut Reply,
) -> Outcome {
    let event = match end {
        ListEnd::Left => ZPOPMIN_EVENT,
        ListEnd::Right => ZPOPMAX_EVENT,
    };
    let Some(mut set) = db.write::<SortedSet>(key, event)? else {
        return reply.send_empty(Aggregate::Array);
    };

    let ranks = range_at_end(end, count, set.view().count());
    let popped = ranks.len();
    layout.begin(reply, key, popped);
    set.pop(ranks, end == ListEnd::Right, |(member, score)| {
        layout.begin_member(reply).put(member).put(score);
    });
    drop(set);

    if popped > 0 {
        let command = match end {
            ListEnd::Left => b"ZPOPMIN",
            ListEnd::Right => b"ZPOPMAX",
        };
        db.propagate_as(|feed| feed.push(&[command, key, &Digits::new(popped as i64)]));
    }
    Ok(())
}

/// How popped members are laid out in a reply.
#[derive(Clone, Copy)]
enum PopLayout {
    /// `[member, score]`
    Single,
    /// `[[member, score], ...]`, which is flat in RESP2.
    Pairs,
    /// `[key, member, score]`
    KeyAndSingle,
    /// `[key, [[member, score], ...]]`
    KeyAndArrays,
}

impl PopLayout {
    /// Writes all that comes before the first of `len` members.
    fn begin(self, reply: &mut Reply, key: &[u8], len: usize) {
        match self {
            Self::Single => reply.array(2),
            Self::Pairs => reply.begin(Aggregate::Pairs, len),
            Self::KeyAndSingle => reply.array(3).put(key),
            Self::KeyAndArrays => reply.array(2).put(key).array(len),
        };
    }

    /// Writes what comes before each member and its score.
    fn begin_member(self, reply: &mut Reply) -> &mut Reply {
        match self {
            Self::Single | Self::KeyAndSingle => reply,
            Self::Pairs => reply.pair(),
            Self::KeyAndArrays => reply.array(2),
        }
    }
}
