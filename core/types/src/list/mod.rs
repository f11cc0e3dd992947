//! Lists: adding, reading and changing elements.

pub(crate) mod pop;

use std::ops::ControlFlow;

use russet_store::{List, ListEnd};

use crate::collection::{index_range, put_each};
use crate::prelude::*;

const LINSERT_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::List, "linsert");
const LREM_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::List, "lrem");
const LSET_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::List, "lset");
const LTRIM_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::List, "ltrim");

/// What `LINSERT` answers if the list does not have the pivot.
const PIVOT_NOT_FOUND: i64 = -1;

const INDEX_OUT_OF_RANGE: Error = Error::new("ERR index out of range");
const NEGATIVE_COUNT: Error = Error::new("ERR COUNT can't be negative");
const NEGATIVE_MAXLEN: Error = Error::new("ERR MAXLEN can't be negative");
const ZERO_RANK: Error = Error::new(
    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use \
     negative to start from the end of the list",
);

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("lindex", 3, lindex)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("1.0.0")
        .syntax("key index")
        .summary("Gives the element at an index of a list."),
    Command::data("linsert", 5, linsert)
        .flags(&[WRITE, DENYOOM])
        .keys(INSERTS_IN_KEY)
        .since("2.2.0")
        .syntax("key <BEFORE | AFTER> pivot element")
        .summary("Adds an element to a list, before or after another element."),
    Command::data("llen", 2, llen)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .since("1.0.0")
        .syntax("key")
        .summary("Counts the elements of a list."),
    Command::data("lpos", -3, lpos)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("6.0.6")
        .syntax("key element [RANK rank] [COUNT count] [MAXLEN length]")
        .summary("Gives the indices at which a list has an element."),
    Command::data("lpush", -3, lpush)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(INSERTS_IN_KEY)
        .since("1.0.0")
        .syntax("key element [element ...]")
        .summary("Adds elements at the start of a list."),
    Command::data("lpushx", -3, lpushx)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(INSERTS_IN_KEY)
        .since("2.2.0")
        .syntax("key element [element ...]")
        .summary("Adds elements at the start of a list that exists."),
    Command::data("lrange", 4, lrange)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("1.0.0")
        .syntax("key start stop")
        .summary("Gives the elements of a list between two indices."),
    Command::data("lrem", 4, lrem)
        .flags(&[WRITE])
        .keys(DELETES_IN_KEY)
        .since("1.0.0")
        .syntax("key count element")
        .summary("Removes the elements of a list that equal a given one."),
    Command::data("lset", 4, lset)
        .flags(&[WRITE, DENYOOM])
        .keys(UPDATES_KEY)
        .since("1.0.0")
        .syntax("key index element")
        .summary("Replaces the element at an index of a list."),
    Command::data("ltrim", 4, ltrim)
        .flags(&[WRITE])
        .keys(DELETES_IN_KEY)
        .since("1.0.0")
        .syntax("key start stop")
        .summary("Keeps only the elements of a list between two indices."),
    Command::data("rpush", -3, rpush)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(INSERTS_IN_KEY)
        .since("1.0.0")
        .syntax("key element [element ...]")
        .summary("Adds elements at the end of a list."),
    Command::data("rpushx", -3, rpushx)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(INSERTS_IN_KEY)
        .since("2.2.0")
        .syntax("key element [element ...]")
        .summary("Adds elements at the end of a list that exists."),
];

fn lpush(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    push(db, args, reply, ListEnd::Left)
}

fn rpush(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    push(db, args, reply, ListEnd::Right)
}

fn lpushx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    push_if_exists(db, args, reply, ListEnd::Left)
}

fn rpushx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    push_if_exists(db, args, reply, ListEnd::Right)
}

fn push(db: &mut Db, args: Args, reply: &mut Reply, end: ListEnd) -> Outcome {
    let mut list = db.write_or_create::<List>(args[1], push_event(end))?;
    reply.send(list.push_all(end, &args[2..]))
}

fn push_if_exists(db: &mut Db, args: Args, reply: &mut Reply, end: ListEnd) -> Outcome {
    if db.peek::<List>(args[1])?.is_none() {
        return reply.send(0);
    }
    push(db, args, reply, end)
}

fn push_event(end: ListEnd) -> KeyspaceEvent {
    match end {
        ListEnd::Left => KeyspaceEvent::new(EventClass::List, "lpush"),
        ListEnd::Right => KeyspaceEvent::new(EventClass::List, "rpush"),
    }
}

fn llen(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(db.read::<List>(args[1])?.map_or(0, List::count))
}

fn lindex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(list) = db.read::<List>(args[1])? else {
        return reply.send(Null);
    };
    let Some(index) = resolve_index(list, args[2].integer()?) else {
        return reply.send(Null);
    };
    reply.send(list.get(index))
}

/// Turns an index that may count from the end into one from the start, if the list has it.
fn resolve_index(list: List, index: i64) -> Option<usize> {
    index_range(index, index, list.count()).next()
}

fn lrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let start = args[2].integer()?;
    let stop = args[3].integer()?;
    let Some(list) = db.read::<List>(args[1])? else {
        return reply.send_empty(Aggregate::Array);
    };

    let indices = index_range(start, stop, list.count());
    reply.array(indices.len());
    put_each(reply, list.range(indices), Reply::put);
    Ok(())
}

fn linsert(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let offset_from_pivot = match &*args[2].keyword() {
        b"BEFORE" => 0,
        b"AFTER" => 1,
        _ => return Err(Error::SYNTAX),
    };

    let Some(mut list) = db.write::<List>(args[1], LINSERT_EVENT)? else {
        return reply.send(0);
    };
    let len = list.view().count();
    let Some(pivot_index) = find_nth(list.view(), args[3], 1, usize::MAX) else {
        return reply.send(PIVOT_NOT_FOUND);
    };

    list.insert(pivot_index + offset_from_pivot, args[4]);
    reply.send(len + 1)
}

fn lset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(mut list) = db.write::<List>(args[1], LSET_EVENT)? else {
        return Err(Error::NO_SUCH_KEY);
    };
    let index = resolve_index(list.view(), args[2].integer()?).ok_or(INDEX_OUT_OF_RANGE)?;

    list.replace(index, args[3]);
    reply.ok()
}

fn ltrim(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let start = args[2].integer()?;
    let stop = args[3].integer()?;
    let Some(mut list) = db.write::<List>(key, LTRIM_EVENT)? else {
        return reply.ok();
    };

    let len = list.view().count();
    let kept = index_range(start, stop, len);
    list.remove(kept.end..len);
    list.remove(0..kept.start);
    drop(list);

    // Redis announces even a trim that removes nothing.
    if kept.len() == len {
        db.notify(key, LTRIM_EVENT);
    }
    reply.ok()
}

fn lrem(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let count = args[2].integer_in(-i64::MAX..=i64::MAX)?;
    let element = args[3];
    let limit = match count {
        0 => usize::MAX,
        _ => magnitude(count),
    };
    let Some(mut list) = db.write::<List>(args[1], LREM_EVENT)? else {
        return reply.send(0);
    };

    // Find the part of the list that holds just the matches to remove, and clear it in one pass.
    let mut nearest = None;
    let mut farthest = 0;
    let mut matches = 0;
    let from = starting_end(count);
    list.view().search(element, from, usize::MAX, &mut |index| {
        nearest.get_or_insert(index);
        farthest = index;
        matches += 1;
        continue_if(matches < limit)
    });
    let Some(nearest) = nearest else {
        return reply.send(0);
    };

    let span = nearest.min(farthest)..nearest.max(farthest) + 1;
    if span.len() == matches {
        list.remove(span);
    } else {
        list.remove_equal(span, element);
    }
    reply.send(matches)
}

fn lpos(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let options = LposOptions::parse(&args[3..])?;
    let Some(list) = db.read::<List>(args[1])? else {
        return match options.count {
            Some(_) => reply.send_empty(Aggregate::Array),
            None => reply.send(Null),
        };
    };

    let Some(count) = options.count else {
        return reply.send(find_nth(list, args[2], options.rank, options.max_len));
    };

    let mut unwanted = magnitude(options.rank) - 1;
    let mut indices = Vec::new();
    let from = starting_end(options.rank);
    list.search(args[2], from, options.max_len, &mut |index| {
        match unwanted {
            0 => indices.push(index),
            _ => unwanted -= 1,
        }
        continue_if(indices.len() < count)
    });

    reply.array(indices.len());
    put_each(reply, indices.into_iter(), Reply::put);
    Ok(())
}

struct LposOptions {
    /// The first match to give, counted from 1, or from -1 at the end of the list. It is never 0.
    rank: i64,
    /// How many matches to give in an array. Without a count, one is given on its own.
    count: Option<usize>,
    /// How many elements to compare.
    max_len: usize,
}

impl LposOptions {
    fn parse(words: Args) -> Result<Self, Error> {
        let mut options = Self {
            rank: 1,
            count: None,
            max_len: usize::MAX,
        };

        let mut words = Options(words);
        while let Some(word) = words.next() {
            let value = words.value()?;
            match &*word.keyword() {
                b"RANK" if value == b"0" => return Err(ZERO_RANK),
                b"RANK" => options.rank = value.integer_in(-i64::MAX..=i64::MAX)?,
                b"COUNT" => options.count = Some(value.limit(NEGATIVE_COUNT)?),
                b"MAXLEN" => options.max_len = value.limit(NEGATIVE_MAXLEN)?,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }
}

/// The index of the match of a rank, among the first `max_len` elements from that rank's end.
fn find_nth(list: List, element: &[u8], rank: i64, max_len: usize) -> Option<usize> {
    let mut left = magnitude(rank);
    let mut found = None;
    list.search(element, starting_end(rank), max_len, &mut |index| {
        left -= 1;
        if left == 0 {
            found = Some(index);
        }
        continue_if(left > 0)
    });
    found
}

fn continue_if(wants_more: bool) -> ControlFlow<()> {
    if wants_more {
        ControlFlow::Continue(())
    } else {
        ControlFlow::Break(())
    }
}

/// The end from which a signed count or rank starts.
fn starting_end(count: i64) -> ListEnd {
    if count < 0 {
        ListEnd::Right
    } else {
        ListEnd::Left
    }
}

fn magnitude(count: i64) -> usize {
    usize::try_from(count.unsigned_abs()).unwrap_or(usize::MAX)
}
