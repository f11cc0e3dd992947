//! Streams: adding, listing and removing entries.

pub(crate) mod claim;
pub(crate) mod delete;
pub(crate) mod group;
mod group_access;
mod id;
pub(crate) mod info;
mod listing;
pub(crate) mod read;
mod trim;

use russet_db::Reach;
use russet_store::{Stream, StreamMetadata};
use russet_text::StreamId;

use self::id::{RequestedId, parse_id, parse_ids, parse_range_end, parse_range_start};
use self::listing::{ListedEntry, parse_count};
use self::trim::{Trim, TrimOptions, Trimmed};
use crate::prelude::*;
use crate::variants::SortOrder;

const XADD_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Stream, "xadd");
const XDEL_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Stream, "xdel");
const XSETID_EVENT: KeyspaceEvent = metadata_event("xsetid");
const XTRIM_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Stream, "xtrim");

/// The most bytes of one entry's fields and values.
const MAX_ENTRY_BYTES: usize = 1 << 30;
/// The `MAXDELETEDID` that resets it. Redis reads this as 0-0, which it takes as not given.
const NO_DELETED_ID: &[u8] = b"00-00";

const ZERO_ID: Error = Error::new("ERR The ID specified in XADD must be greater than 0-0");
const ENTRY_TOO_LARGE: Error = Error::new("ERR Elements are too large to be stored");
const NEGATIVE_ENTRIES_ADDED: Error = Error::new("ERR entries_added must be positive");
const TOO_FEW_ENTRIES_ADDED: Error = Error::new(
    "ERR The entries_added specified in XSETID is smaller than the target stream length",
);

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("xadd", -5, xadd)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(UPDATES_KEY)
        .tips(UNSTABLE)
        .since("5.0.0")
        .syntax(
            "key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] [<MAXLEN | MINID> [= | ~] threshold \
             [LIMIT count]] <* | entry> field value [field value ...]",
        )
        .summary("Adds an entry to a stream."),
    Command::data("xdel", -3, xdel)
        .flags(&[WRITE, FAST])
        .keys(DELETES_IN_KEY)
        .since("5.0.0")
        .syntax("key entry [entry ...]")
        .summary("Deletes entries from a stream by their IDs."),
    Command::data("xlen", 2, xlen)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .since("5.0.0")
        .syntax("key")
        .summary("Counts the entries of a stream."),
    Command::data("xrange", -4, xrange)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("5.0.0")
        .syntax("key first last [COUNT count]")
        .summary("Lists the entries of a stream between two IDs."),
    Command::data("xrevrange", -4, xrevrange)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .since("5.0.0")
        .syntax("key last first [COUNT count]")
        .summary("Lists the entries of a stream between two IDs, the newest first."),
    Command::data("xsetid", -3, xsetid)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(UPDATES_KEY)
        .since("5.0.0")
        .syntax("key last [ENTRIESADDED count] [MAXDELETEDID entry]")
        .summary("Sets a stream's last ID, and its records of added and deleted entries."),
    Command::data("xtrim", -4, xtrim)
        .flags(&[WRITE])
        .keys(DELETES_IN_KEY)
        .tips(UNSTABLE)
        .since("5.0.0")
        .syntax("key <MAXLEN | MINID> [= | ~] threshold [LIMIT count] [KEEPREF | DELREF | ACKED]")
        .summary("Removes the oldest entries of a stream."),
];

/// An event that leaves a stream's entries as they were, and so concerns only subscribers.
const fn metadata_event(name: &'static str) -> KeyspaceEvent {
    KeyspaceEvent::new(EventClass::Stream, name).reaching(Reach::Nobody)
}

fn xadd(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let request = XaddRequest::parse(db, &args[2..])?;
    let words = request.fields.as_flattened();
    let now = db.now() as u64;

    let mut stream = db.write_or_create::<Stream>(key, XADD_EVENT)?;
    if stream.is_new() && !request.may_create {
        return reply.send(Null);
    }
    let last_id = stream.view().entries.metadata().last_id;
    let id = request.id.resolve(last_id, now)?;
    if words.iter().map(|word| word.len()).sum::<usize>() > MAX_ENTRY_BYTES {
        return Err(ENTRY_TOO_LARGE);
    }

    stream.push(id, request.fields);
    let trimmed = match request.trim {
        Some(trim) => trim.apply(&mut stream),
        None => Trimmed::default(),
    };
    let len = stream.view().entries.count();
    stream.change_count = Some(1);
    drop(stream);

    if trimmed.count() > 0 {
        db.notify(key, XTRIM_EVENT);
    }

    // A replica is given the ID that was chosen, and the length that a trim came to.
    db.propagate_as(|feed| {
        let mut buffer = [0; StreamId::MAX_PRINTED_LEN];
        let id = id.print(&mut buffer);
        if trimmed.oldest > 0 {
            let len = trimmed.len_without_oldest(len);
            feed.push_list(&[b"XADD", key, b"MAXLEN", b"=", &len, id], words);
        } else {
            feed.push_list(&[b"XADD", key, id], words);
        }
        trimmed.propagate_rest(feed, key);
    });
    reply.send(id)
}

struct XaddRequest<'a> {
    may_create: bool,
    trim: Option<Trim>,
    id: RequestedId,
    /// The name and the value of each field, of which there is at least one.
    fields: &'a [[&'a [u8]; 2]],
}

impl<'a> XaddRequest<'a> {
    /// Parses the words after the key.
    fn parse(db: &Db, words: Args<'a>) -> Result<Self, Error> {
        let mut may_create = true;
        let mut trim_options = TrimOptions::default();
        let mut id = None;

        // The first word that is not an option is the ID.
        let mut words = Options(words);
        while let Some(word) = words.next() {
            if word == b"*" {
                id = Some(RequestedId::Auto);
                break;
            }
            if word.is("NOMKSTREAM") {
                may_create = false;
                continue;
            }
            let is_trim_option = trim_options.parse_option(word, &mut words)?;
            if !is_trim_option {
                id = Some(RequestedId::parse(word)?);
                break;
            }
        }
        let trim = trim_options.resolve(db)?;

        let id = id.ok_or_else(|| Error::arity("xadd"))?;
        let (fields, leftover) = words.0.as_chunks::<2>();
        if fields.is_empty() || !leftover.is_empty() {
            return Err(Error::arity("xadd"));
        }
        if id == RequestedId::Explicit(StreamId::MIN) {
            return Err(ZERO_ID);
        }

        Ok(Self {
            may_create,
            trim,
            id,
            fields,
        })
    }
}

fn xtrim(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let trim = Trim::parse(db, &args[2..])?;
    let Some(mut stream) = db.write::<Stream>(key, XTRIM_EVENT)? else {
        return reply.send(0);
    };

    let trimmed = trim.apply(&mut stream);
    let len = trimmed.len_without_oldest(stream.view().entries.count());
    stream.change_count = Some(trimmed.count() as u64);
    drop(stream);

    // What an approximate trim removes depends on where nodes end, which differs between servers.
    db.propagate_as(|feed| {
        if trimmed.oldest > 0 {
            feed.push(&[b"XTRIM", key, b"MAXLEN", b"=", &len]);
        }
        trimmed.propagate_rest(feed, key);
    });
    reply.send(trimmed.count())
}

fn xdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(mut stream) = db.write::<Stream>(args[1], XDEL_EVENT)? else {
        return reply.send(0);
    };
    let ids = parse_ids(&args[2..])?;

    let mut removed: usize = 0;
    for id in ids {
        let existed = stream.remove(id);
        if existed {
            removed += 1;
        }
    }
    reply.send(removed)
}

fn xlen(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let stream = db.read::<Stream>(args[1])?;
    reply.send(stream.map_or(0, |stream| stream.entries.count()))
}

fn xrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_range(db, args, reply, SortOrder::Ascending)
}

fn xrevrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_range(db, args, reply, SortOrder::Descending)
}

fn send_range(db: &mut Db, args: Args, reply: &mut Reply, order: SortOrder) -> Outcome {
    let ids = match order {
        SortOrder::Ascending => parse_range_start(args[2])?..=parse_range_end(args[3])?,
        SortOrder::Descending => parse_range_start(args[3])?..=parse_range_end(args[2])?,
    };

    let mut count = usize::MAX;
    let mut options = Options(&args[4..]);
    while let Some(option) = options.next() {
        if !option.is("COUNT") {
            return Err(Error::SYNTAX);
        }
        count = parse_count(options.value()?)?;
    }

    let Some(stream) = db.read::<Stream>(args[1])? else {
        return reply.send_empty(Aggregate::Array);
    };
    if count == 0 {
        return reply.send(NullArray);
    }

    let entries = stream.entries.range(ids, order.is_descending());
    reply.send_all(Aggregate::Array, entries.take(count).map(ListedEntry))
}

fn xsetid(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let last_id = parse_id(args[2])?;
    let options = XsetidOptions::parse(&args[3..], last_id)?;
    let Some(mut stream) = db.write::<Stream>(args[1], XSETID_EVENT)? else {
        return Err(Error::NO_SUCH_KEY);
    };

    let entries = stream.view().entries;
    let old = entries.metadata();
    if last_id < old.max_deleted {
        return Err(xsetid_smaller_than("current max_deleted_entry_id"));
    }
    if entries.last().is_some_and(|entry| last_id < entry.id) {
        return Err(xsetid_smaller_than("the target stream top item"));
    }
    if let Some(added) = options.entries_added
        && added < entries.count() as u64
    {
        return Err(TOO_FEW_ENTRIES_ADDED);
    }

    stream.set_metadata(StreamMetadata {
        last_id,
        max_deleted: options.max_deleted.unwrap_or(old.max_deleted),
        added: options.entries_added.unwrap_or(old.added),
    });
    reply.ok()
}

#[derive(Default)]
struct XsetidOptions {
    entries_added: Option<u64>,
    max_deleted: Option<StreamId>,
}

impl XsetidOptions {
    fn parse(words: Args, last_id: StreamId) -> Result<Self, Error> {
        let mut options = Self::default();
        let mut words = Options(words);

        while let Some(word) = words.next() {
            let value = words.value()?;
            match &*word.keyword() {
                b"ENTRIESADDED" => {
                    options.entries_added = Some(value.at_least(0, NEGATIVE_ENTRIES_ADDED)? as u64);
                }
                b"MAXDELETEDID" => {
                    let id = parse_id(value)?;
                    if last_id < id {
                        return Err(xsetid_smaller_than("the provided max_deleted_entry_id"));
                    }
                    // Giving 0-0 is the same as not giving the option.
                    let is_given = id != StreamId::MIN || value == NO_DELETED_ID;
                    options.max_deleted = is_given.then_some(id);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }
}

fn xsetid_smaller_than(what: &str) -> Error {
    format!("ERR The ID specified in XSETID is smaller than {what}").into()
}
