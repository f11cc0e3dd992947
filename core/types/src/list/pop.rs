//! Lists: popping elements from their ends, at once or by blocking until there are some.
//!
//! A replica must never block, so a blocking command is propagated as the plain one that it became.

use russet_store::{Kind, List, ListEnd};
use russet_text::integer::Digits;

use super::push_event;
use crate::collection::pop::{BlockingPop, MultiPop, first_existing_key, range_at_end};
use crate::collection::put_each;
use crate::prelude::*;
use crate::variants::IfEmpty;

const SOURCE_AND_DESTINATION: &[KeySpec] = &[
    KeySpec::at(1, &[RW, ACCESS, DELETE]),
    KeySpec::at(2, &[RW, INSERT]),
];

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("blmove", 6, blmove)
        .flags(&[WRITE, DENYOOM, BLOCKING])
        .keys(SOURCE_AND_DESTINATION)
        .since("6.2.0")
        .syntax("source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout")
        .summary("Moves an element from one list to another, blocking until there is one."),
    Command::data("blmpop", -5, blmpop)
        .flags(&[WRITE, BLOCKING])
        .keys(&[KeySpec::counted(2, &[RW, ACCESS, DELETE])])
        .since("7.0.0")
        .syntax("timeout numkeys key [key ...] <LEFT | RIGHT> [COUNT count]")
        .summary(
            "Pops elements from the first of some lists that has any, blocking until one has.",
        ),
    Command::data("blpop", -3, blpop)
        .flags(&[WRITE, BLOCKING])
        .keys(TAKES_FROM_ANY_KEY)
        .since("2.0.0")
        .syntax("key [key ...] timeout")
        .summary("Pops the first element of one of some lists, blocking until there is one."),
    Command::data("brpop", -3, brpop)
        .flags(&[WRITE, BLOCKING])
        .keys(TAKES_FROM_ANY_KEY)
        .since("2.0.0")
        .syntax("key [key ...] timeout")
        .summary("Pops the last element of one of some lists, blocking until there is one."),
    Command::data("brpoplpush", 4, brpoplpush)
        .flags(&[WRITE, DENYOOM, BLOCKING])
        .keys(SOURCE_AND_DESTINATION)
        .since("2.2.0")
        .syntax("source destination timeout")
        .summary(
            "Moves the last element of one list to the start of another, blocking until there is \
             one.",
        ),
    Command::data("lmove", 5, lmove)
        .flags(&[WRITE, DENYOOM])
        .keys(SOURCE_AND_DESTINATION)
        .since("6.2.0")
        .syntax("source destination <LEFT | RIGHT> <LEFT | RIGHT>")
        .summary("Moves an element from an end of one list to an end of another."),
    Command::data("lmpop", -4, lmpop)
        .flags(&[WRITE])
        .keys(&[KeySpec::counted(1, &[RW, ACCESS, DELETE])])
        .since("7.0.0")
        .syntax("numkeys key [key ...] <LEFT | RIGHT> [COUNT count]")
        .summary("Pops elements from the first of some lists that has any."),
    Command::data("lpop", -2, lpop)
        .flags(&[WRITE, FAST])
        .keys(TAKES_FROM_KEY)
        .since("1.0.0")
        .syntax("key [count]")
        .summary("Pops elements from the start of a list."),
    Command::data("rpop", -2, rpop)
        .flags(&[WRITE, FAST])
        .keys(TAKES_FROM_KEY)
        .since("1.0.0")
        .syntax("key [count]")
        .summary("Pops elements from the end of a list."),
    Command::data("rpoplpush", 3, rpoplpush)
        .flags(&[WRITE, DENYOOM])
        .keys(SOURCE_AND_DESTINATION)
        .since("1.2.0")
        .syntax("source destination")
        .summary("Moves the last element of one list to the start of another."),
];

fn lpop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    pop(db, args, reply, ListEnd::Left)
}

fn rpop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    pop(db, args, reply, ListEnd::Right)
}

fn pop(db: &mut Db, args: Args, reply: &mut Reply, end: ListEnd) -> Outcome {
    let count = match args[2..] {
        [] => None,
        [count] => Some(count.count_from(0, Error::NEGATIVE)?),
        _ => return Err(Error::arity(pop_name(end))),
    };
    pop_into_reply(db, args[1], end, count, reply)?;
    Ok(())
}

fn blpop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    blocking_pop(db, args, reply, ListEnd::Left)
}

fn brpop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    blocking_pop(db, args, reply, ListEnd::Right)
}

fn blocking_pop(db: &mut Db, args: Args, reply: &mut Reply, end: ListEnd) -> Outcome {
    let BlockingPop { keys, deadline } = BlockingPop::parse(db, args)?;
    match first_existing_key(db, keys) {
        Some(key) => pop_with_key(db, key, end, None, reply),
        None => IfEmpty::Block(deadline).finish(db, keys, Kind::List, reply),
    }
}

fn lmpop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let request = MultiPop::parse(&args[1..], parse_end)?;
    multi_pop(db, &request, IfEmpty::SendNull, reply)
}

fn blmpop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let request = MultiPop::parse(&args[2..], parse_end)?;
    let deadline = db.timeout(args[1])?;
    multi_pop(db, &request, IfEmpty::Block(deadline), reply)
}

fn multi_pop(db: &mut Db, request: &MultiPop, if_empty: IfEmpty, reply: &mut Reply) -> Outcome {
    match first_existing_key(db, request.keys) {
        Some(key) => pop_with_key(db, key, request.end, Some(request.count), reply),
        None => if_empty.finish(db, request.keys, Kind::List, reply),
    }
}

/// Pops from the list that was chosen among several, and replies with its key and the elements.
fn pop_with_key(
    db: &mut Db,
    key: &[u8],
    end: ListEnd,
    count: Option<usize>,
    reply: &mut Reply,
) -> Outcome {
    reply.array(2).put(key);
    let popped = pop_into_reply(db, key, end, count, reply)?;

    let command = match end {
        ListEnd::Left => b"LPOP",
        ListEnd::Right => b"RPOP",
    };
    db.propagate_as(|feed| match count {
        Some(_) => feed.push(&[command, key, &Digits::new(popped as i64)]),
        None => feed.push(&[command, key]),
    });
    Ok(())
}

/// Pops and writes one element or, given a count, an array of them. Returns how many it popped.
fn pop_into_reply(
    db: &mut Db,
    key: &[u8],
    end: ListEnd,
    count: Option<usize>,
    reply: &mut Reply,
) -> Result<usize, Error> {
    let event = KeyspaceEvent::new(EventClass::List, pop_name(end));
    let Some(mut list) = db.write::<List>(key, event)? else {
        match count {
            Some(_) => reply.put(NullArray),
            None => reply.put(Null),
        };
        return Ok(0);
    };

    let view = list.view();
    let indices = range_at_end(end, count.unwrap_or(1), view.count());
    let popped = indices.len();
    if count.is_some() {
        reply.array(popped);
    }

    match end {
        _ if popped == 1 => reply.send(view.get(indices.start))?,
        ListEnd::Left => put_each(reply, view.range(indices.clone()), Reply::put),
        ListEnd::Right => put_each(reply, view.range(indices.clone()).rev(), Reply::put),
    }

    list.remove(indices);
    Ok(popped)
}

/// The name of the command that pops from an end, which is also the name of its event.
fn pop_name(end: ListEnd) -> &'static str {
    match end {
        ListEnd::Left => "lpop",
        ListEnd::Right => "rpop",
    }
}

fn parse_end(word: &[u8]) -> Result<ListEnd, Error> {
    if word.is("LEFT") {
        Ok(ListEnd::Left)
    } else if word.is("RIGHT") {
        Ok(ListEnd::Right)
    } else {
        Err(Error::SYNTAX)
    }
}

fn lmove(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    ListMove::from_lmove(args)?.run(db, reply)
}

fn rpoplpush(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    ListMove::from_rpoplpush(args).run(db, reply)
}

fn blmove(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    ListMove::from_lmove(args)?.run_or_block(db, args, b"LMOVE", reply)
}

fn brpoplpush(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    ListMove::from_rpoplpush(args).run_or_block(db, args, b"RPOPLPUSH", reply)
}

/// The move of one element from an end of a list to an end of the same list or another.
struct ListMove<'a> {
    source: &'a [u8],
    destination: &'a [u8],
    from: ListEnd,
    to: ListEnd,
}

impl<'a> ListMove<'a> {
    fn from_lmove(args: Args<'a>) -> Result<Self, Error> {
        Ok(Self {
            source: args[1],
            destination: args[2],
            from: parse_end(args[3])?,
            to: parse_end(args[4])?,
        })
    }

    fn from_rpoplpush(args: Args<'a>) -> Self {
        Self {
            source: args[1],
            destination: args[2],
            from: ListEnd::Right,
            to: ListEnd::Left,
        }
    }

    fn run(&self, db: &mut Db, reply: &mut Reply) -> Outcome {
        if self.source == self.destination {
            return self.rotate(db, reply);
        }

        let element = self.peek_element(db)?;
        self.push_and_pop(db, element.as_deref(), reply)
    }

    /// Moves an element within one list, which needs no lookup of its own to read that element.
    fn rotate(&self, db: &mut Db, reply: &mut Reply) -> Outcome {
        if let Some(list) = &mut db.write::<List>(self.source, push_event(self.to))? {
            let element = self.copy_element(list.view());
            list.push(self.to, &element);
            // The whole move counts as one change, which the pop records.
            list.change_count = Some(0);
        }

        pop_into_reply(db, self.source, self.from, None, reply)?;
        Ok(())
    }

    /// Runs a request that ends in a timeout. It is propagated as `plain_command`, without that.
    fn run_or_block(
        &self,
        db: &mut Db,
        args: Args,
        plain_command: &[u8],
        reply: &mut Reply,
    ) -> Outcome {
        let timeout_at = args.len() - 1;
        let deadline = db.timeout(args[timeout_at])?;

        let element = self.peek_element(db)?;
        if element.is_none() && db.may_block {
            return db.wait(BlockRequest::new(&[self.source], Kind::List, deadline));
        }

        self.push_and_pop(db, element.as_deref(), reply)?;
        if element.is_some() {
            db.propagate_as(|feed| feed.push_list(&[plain_command], &args[1..timeout_at]));
        }
        Ok(())
    }

    /// A copy of the element that is to move, if the source exists.
    fn peek_element(&self, db: &mut Db) -> Result<Option<Vec<u8>>, Error> {
        let list = db.peek::<List>(self.source)?;
        Ok(list.map(|list| self.copy_element(list)))
    }

    fn copy_element(&self, source: List) -> Vec<u8> {
        let indices = range_at_end(self.from, 1, source.count());
        source.get(indices.start).to_vec()
    }

    /// Moves the element that was peeked at, and replies with it or, if there is none, with a null.
    fn push_and_pop(&self, db: &mut Db, element: Option<&[u8]>, reply: &mut Reply) -> Outcome {
        // Pushing comes first, so that a list which is moved on to itself never ceases to exist.
        if let Some(element) = element {
            let mut list = db.write_or_create::<List>(self.destination, push_event(self.to))?;
            list.push(self.to, element);
            // The whole move counts as one change, which the pop records.
            list.change_count = Some(0);
        }

        pop_into_reply(db, self.source, self.from, None, reply)?;
        Ok(())
    }
}
