//! `XINFO`: the state of a stream, its consumer groups and their consumers.

use russet_store::{Consumer, ConsumerGroup, Stream, StreamEntries};
use russet_text::StreamId;

use super::group_access::no_such_group;
use super::listing::ListedEntry;
use crate::prelude::*;

/// How many items of each list `XINFO STREAM FULL` gives, unless it has a `COUNT`.
const DEFAULT_FULL_COUNT: usize = 10;
/// The time of last activity, and the time since then, of a consumer that was never given an entry.
const NEVER_ACTIVE: i64 = -1;

/// How many fields of a map [`put_stream_fields`] writes.
const STREAM_FIELDS: usize = 7;
/// How many fields of a map [`put_progress_fields`] writes.
const PROGRESS_FIELDS: usize = 3;
/// How many fields of a map [`put_pending_fields`] writes.
const PENDING_FIELDS: usize = 2;

const READS_STREAM: &[KeySpec] = &[KeySpec::at(2, &[RO, ACCESS])];

pub(crate) const COMMANDS: &[Command] = &[
    Command::container("xinfo")
        .since("5.0.0")
        .summary("Describes streams, their consumer groups and their consumers."),
    Command::data("xinfo|consumers", 4, xinfo_consumers)
        .flags(&[READONLY])
        .keys(READS_STREAM)
        .tips(UNSTABLE)
        .since("5.0.0")
        .syntax("key group")
        .summary("Describes the consumers of a consumer group."),
    Command::data("xinfo|groups", 3, xinfo_groups)
        .flags(&[READONLY])
        .keys(READS_STREAM)
        .since("5.0.0")
        .syntax("key")
        .summary("Describes the consumer groups of a stream."),
    Command::data("xinfo|stream", -3, xinfo_stream)
        .flags(&[READONLY])
        .keys(READS_STREAM)
        .since("5.0.0")
        .syntax("key [FULL [COUNT count]]")
        .summary("Describes a stream."),
    Command::help("xinfo|help", "5.0.0"),
];

fn xinfo_consumers(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[2];
    let name = args[3];
    let now = db.now();
    let Some(group) = require_stream(db, key)?.groups.get(name) else {
        return Err(no_such_group(key, name));
    };

    reply.array(group.consumers().len());
    for (name, consumer) in group.consumers().iter() {
        let idle = now.saturating_sub(consumer.seen_at).max(0);
        let inactive = match consumer.active_at {
            NEVER_ACTIVE => NEVER_ACTIVE,
            time => now.saturating_sub(time),
        };

        reply.map(4);
        reply.put("name").put(&name[..]);
        reply.put("pending").put(consumer.pending_count());
        reply.put("idle").put(idle);
        reply.put("inactive").put(inactive);
    }
    Ok(())
}

fn xinfo_groups(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Stream { entries, groups } = require_stream(db, args[2])?;

    reply.array(groups.len());
    for (name, group) in groups.iter() {
        reply.map(3 + PROGRESS_FIELDS);
        reply.put("name").put(&name[..]);
        reply.put("consumers").put(group.consumers().len());
        reply.put("pending").put(group.pending_entries().len());
        put_progress_fields(reply, group, entries);
    }
    Ok(())
}

fn xinfo_stream(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let stream = require_stream(db, args[2])?;

    match args[3..] {
        [] => send_stream_summary(reply, stream),
        [full] if full.is("FULL") => send_full_stream(reply, stream, DEFAULT_FULL_COUNT),
        [full, option, count] if full.is("FULL") && option.is("COUNT") => {
            let count = match count.integer()? {
                ..0 => DEFAULT_FULL_COUNT,
                0 => usize::MAX,
                count => usize::try_from(count).unwrap_or(usize::MAX),
            };
            send_full_stream(reply, stream, count)
        }
        _ => Err(Error::subcommand(args)),
    }
}

fn require_stream<'a>(db: &'a mut Db, key: &[u8]) -> Result<Stream<'a>, Error> {
    db.read(key)?.ok_or(Error::NO_SUCH_KEY)
}

fn send_stream_summary(reply: &mut Reply, Stream { entries, groups }: Stream) -> Outcome {
    let first = entries.first().map(ListedEntry);
    let last = entries.last().map(ListedEntry);

    reply.map(STREAM_FIELDS + 3);
    put_stream_fields(reply, entries);
    reply.put("groups").put(groups.len());
    reply.put("first-entry").put(first);
    reply.put("last-entry").send(last)
}

/// Sends the `FULL` form, with up to `count` of the entries and of each list of pending entries.
fn send_full_stream(
    reply: &mut Reply,
    Stream { entries, groups }: Stream,
    count: usize,
) -> Outcome {
    reply.map(STREAM_FIELDS + 2);
    put_stream_fields(reply, entries);

    let all = entries.range(StreamId::MIN..=StreamId::MAX, false);
    reply.put("entries");
    reply.send_all(Aggregate::Array, all.take(count).map(ListedEntry))?;

    reply.put("groups").array(groups.len());
    for (name, group) in groups.iter() {
        put_full_group(reply, name, group, entries, count);
    }
    Ok(())
}

fn put_full_group(
    reply: &mut Reply,
    name: &[u8],
    group: &ConsumerGroup,
    entries: StreamEntries,
    count: usize,
) {
    reply.map(2 + PROGRESS_FIELDS + PENDING_FIELDS);
    reply.put("name").put(name);
    put_progress_fields(reply, group, entries);
    put_pending_fields(reply, group, None, count);

    reply.put("consumers").array(group.consumers().len());
    for (name, consumer) in group.consumers().iter() {
        reply.map(3 + PENDING_FIELDS);
        reply.put("name").put(&name[..]);
        reply.put("seen-time").put(consumer.seen_at);
        reply.put("active-time").put(consumer.active_at);
        put_pending_fields(reply, group, Some(name), count);
    }
}

/// Writes the fields with which both forms of `XINFO STREAM` start.
fn put_stream_fields(reply: &mut Reply, entries: StreamEntries) {
    let history = entries.metadata();
    let first_id = entries.first().map_or(StreamId::MIN, |entry| entry.id);

    reply.put("length").put(entries.count());

    // The nodes lie in one list, which is as a tree with only a root above them.
    reply.put("radix-tree-keys").put(entries.node_count());
    reply.put("radix-tree-nodes").put(entries.node_count() + 1);

    reply.put("last-generated-id").put(history.last_id);
    reply.put("max-deleted-entry-id").put(history.max_deleted);
    reply.put("entries-added").put(history.added);
    reply.put("recorded-first-entry-id").put(first_id);
}

/// Writes the fields that say how far a consumer group has read.
fn put_progress_fields(reply: &mut Reply, group: &ConsumerGroup, entries: StreamEntries) {
    reply.put("last-delivered-id").put(group.last_id);
    reply.put("entries-read").put(group.entries_read);
    reply.put("lag").put(group.lag(entries.history()));
}

/// Writes how many entries are pending for a whole group or for one of its consumers, and the first
/// `count` of them.
fn put_pending_fields(
    reply: &mut Reply,
    group: &ConsumerGroup,
    consumer: Option<&[u8]>,
    count: usize,
) {
    let total = match consumer {
        Some(name) => group
            .consumers()
            .get(name)
            .map_or(0, Consumer::pending_count),
        None => group.pending_entries().len(),
    };
    reply.put("pel-count").put(total);

    reply.put("pending").array(total.min(count));
    for (id, delivery) in group.pending(consumer, StreamId::MIN).take(count) {
        // Only the list of a whole group says who has each entry.
        if consumer.is_some() {
            reply.array(3).put(id);
        } else {
            reply.array(4).put(id).put(&*delivery.consumer);
        }
        reply.put(delivery.time).put(delivery.count);
    }
}
