//! Reading a stream's new entries, alone or in a consumer group, and blocking until there are some.

use russet_command::{Extent, option_positions};
use russet_db::args::OwnedArgs;
use russet_store::{Kind, Stream, StreamCursor, StreamEntries, StreamEntry};
use russet_text::StreamId;

use super::group_access::{
    ConsumerPath, GroupEdit, find_group, no_such_key_or_group, serve_consumer,
};
use super::id::parse_id;
use super::listing::{ListedEntry, parse_count};
use crate::prelude::*;
use crate::variants::IfEmpty;

const MISSING_GROUP: Error = Error::new("ERR Missing GROUP option for XREADGROUP");
const NEW_ENTRIES_WITHOUT_GROUP: Error = Error::new(
    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> \
     <consumer> option.",
);
const LAST_ID_IN_GROUP: Error = Error::new(
    "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of \
     this consumer by specifying a proper ID, or use the > ID to get new messages. The $ ID would \
     just return an empty result set.",
);
const LAST_ENTRY_IN_GROUP: Error = Error::new(
    "ERR The + ID is meaningless in the context of XREADGROUP: you want to read the history of \
     this consumer by specifying a proper ID, or use the > ID to get new messages. The + ID would \
     just return an empty result set.",
);
const UNBALANCED_XREAD: Error = Error::new(
    "ERR Unbalanced 'xread' list of streams: for each stream key an ID, '+', or '$' must be \
     specified.",
);
const UNBALANCED_XREADGROUP: Error = Error::new(
    "ERR Unbalanced 'xreadgroup' list of streams: for each stream key an ID or '>' must be \
     specified.",
);

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("xread", -4, xread)
        .flags(&[READONLY, BLOCKING])
        .keys(&[KeySpec::after("STREAMS", 1, &[RO, ACCESS]).extent(Extent::Half)])
        .since("5.0.0")
        .syntax("[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] last [last ...]")
        .summary("Gives the entries of streams after some IDs, and can block until there are any."),
    Command::data("xreadgroup", -7, xreadgroup)
        .flags(&[WRITE, BLOCKING])
        .keys(&[KeySpec::after("STREAMS", 4, &[RO, ACCESS]).extent(Extent::Half)])
        .key_finder(xreadgroup_keys)
        .traits(&[Traits::RECORDS_READS])
        .since("5.0.0")
        .syntax(
            "GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] STREAMS key [key \
             ...] last [last ...]",
        )
        .summary(
            "Gives a consumer the entries that are new to its consumer group, or its own pending \
             entries.",
        ),
];

/// The keys of `XREADGROUP`, whose `GROUP` may stand anywhere, and may name a group `STREAMS`.
fn xreadgroup_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    const OPERANDS: &[(&str, usize)] = &[("BLOCK", 1), ("COUNT", 1), ("GROUP", 2)];
    let streams = option_positions(args, 1, OPERANDS).find(|&at| args[at].is("STREAMS"));
    let Some(streams_at) = streams else {
        return Vec::new();
    };

    let first = streams_at + 1;
    let count = (args.len() - first) / 2;
    (first..first + count)
        .map(|position| (position, RO | ACCESS))
        .collect()
}

fn xread(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let request = ReadRequest::parse(db, args, ReadCommand::Xread)?;

    let mut last_ids = Vec::with_capacity(request.keys.len());
    for (key, word) in request.keys.iter().zip(request.ids) {
        last_ids.push(resolve_xread_id(db, key, word)?);
    }

    let is_served = serve_each_key(request.keys, reply, |index, reply| {
        let Some(stream) = db.read::<Stream>(request.keys[index])? else {
            return Ok(false);
        };
        let entries = entries_after(stream.entries, last_ids[index]).take(request.count);
        Ok(put_entries(reply, entries, |_| {}))
    })?;
    if is_served {
        return Ok(());
    }

    let Some(mut wait) = request.if_empty.to_wait(db, request.keys, Kind::Stream) else {
        return reply.send(NullArray);
    };

    // When the request is run again, `$` must still mean what it does now.
    let mut retry = OwnedArgs::new(&args[..args.len() - last_ids.len()]);
    for (&word, id) in request.ids.iter().zip(last_ids) {
        retry.0.push(match word {
            b"$" => id.to_string().into_bytes(),
            _ => word.to_vec(),
        });
    }
    wait.request = Some(retry);
    db.wait(wait)
}

/// The ID after which `XREAD` is to read a key.
fn resolve_xread_id(db: &mut Db, key: &[u8], word: &[u8]) -> Result<StreamId, Error> {
    let stream = db.read::<Stream>(key)?;
    match word {
        b"$" => Ok(stream.map_or(StreamId::MIN, |stream| stream.entries.metadata().last_id)),
        b"+" => {
            let newest = stream.and_then(|stream| stream.entries.last());
            let before_newest = newest.and_then(|entry| entry.id.previous());
            Ok(before_newest.unwrap_or(StreamId::MIN))
        }
        b">" => Err(NEW_ENTRIES_WITHOUT_GROUP),
        _ => parse_id(word),
    }
}

fn xreadgroup(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let request = ReadRequest::parse(db, args, ReadCommand::Xreadgroup)?;
    let GroupOption { group, consumer } = request.group_option.ok_or(MISSING_GROUP)?;

    // Every key is checked before any is served, so that an error changes nothing.
    let mut reads = Vec::with_capacity(request.keys.len());
    for (key, word) in request.keys.iter().zip(request.ids) {
        if find_group(db, key, group)?.is_none() {
            let error = no_such_key_or_group(key, group);
            return Err(error.and(" in XREADGROUP with GROUP option", b""));
        }
        reads.push(GroupRead::parse(word)?);
    }

    let is_served = serve_each_key(request.keys, reply, |index, reply| {
        // Redis looks each key up again here, which counts as a second hit.
        db.read::<Stream>(request.keys[index])?;

        let path = ConsumerPath {
            key: request.keys[index],
            group,
            consumer,
        };
        let is_served = serve_consumer(db, path, |edit| {
            reads[index].serve(edit, consumer, &request, reply)
        })?;
        Ok(is_served.unwrap_or(false))
    })?;
    if is_served {
        return Ok(());
    }

    let Some(mut wait) = request.if_empty.to_wait(db, request.keys, Kind::Stream) else {
        return reply.send(NullArray);
    };

    // Deleting a key deletes its groups, which must end the wait with an error.
    wait.wakes_on_delete = true;
    db.wait(wait)
}

/// What a consumer asks of one stream.
#[derive(Clone, Copy)]
enum GroupRead {
    /// The entries that have not been delivered to the group.
    New,
    /// The consumer's own pending entries, from this ID on.
    PendingFrom(StreamId),
}

impl GroupRead {
    fn parse(word: &[u8]) -> Result<Self, Error> {
        match word {
            b">" => Ok(Self::New),
            b"$" => Err(LAST_ID_IN_GROUP),
            b"+" => Err(LAST_ENTRY_IN_GROUP),
            _ => match parse_id(word)?.next() {
                Some(start) => Ok(Self::PendingFrom(start)),
                // As in Redis, the highest ID means the same as `>`.
                None => Ok(Self::New),
            },
        }
    }

    /// Delivers and writes the entries, and returns whether that is an answer. A list of pending
    /// entries is one even if it is empty.
    fn serve(
        self,
        edit: &mut GroupEdit,
        consumer: &[u8],
        request: &ReadRequest,
        reply: &mut Reply,
    ) -> bool {
        let has_delivered = match self {
            Self::PendingFrom(start) => {
                redeliver_pending(edit, consumer, start, request.count, reply)
            }
            Self::New => deliver_new(edit, consumer, request, reply),
        };
        if has_delivered {
            edit.changes += 1;
        }
        has_delivered || matches!(self, Self::PendingFrom(_))
    }
}

/// Delivers and writes the entries that are new to a group, and returns whether there were any.
fn deliver_new(
    edit: &mut GroupEdit,
    consumer: &[u8],
    request: &ReadRequest,
    reply: &mut Reply,
) -> bool {
    let entries = entries_after(edit.entries, edit.group.last_id).take(request.count);
    let history = edit.entries.history();

    put_entries(reply, entries, |id| {
        edit.group.advance(id, history);
        if request.needs_ack {
            edit.deliver(id, consumer, edit.now, 1);
        }
    })
}

/// Delivers a consumer's pending entries again, and writes them. A deleted one has null fields.
/// Returns whether there were any.
fn redeliver_pending(
    edit: &mut GroupEdit,
    consumer: &[u8],
    start: StreamId,
    count: usize,
    reply: &mut Reply,
) -> bool {
    let pending = edit.group.pending(Some(consumer), start).take(count);
    let pending: Vec<_> = pending.map(|(id, delivery)| (id, delivery.count)).collect();

    let mut entries = StreamCursor::new(edit.entries);
    reply.array(pending.len());
    for &(id, delivery_count) in &pending {
        if let Some(entry) = entries.get(id) {
            edit.set_pending(id, consumer, edit.now, delivery_count.wrapping_add(1));
            reply.put(ListedEntry(entry));
        } else {
            reply.array(2).put(id).put(NullArray);
        }
    }
    !pending.is_empty()
}

fn entries_after(
    entries: StreamEntries<'_>,
    id: StreamId,
) -> impl Iterator<Item = StreamEntry<'_>> {
    // Most readers have seen every entry, which the last ID shows with no search.
    let first = id.next().filter(|_| id < entries.metadata().last_id);
    first
        .into_iter()
        .flat_map(move |first| entries.starting_at(first))
}

/// Writes an array of entries, telling `on_entry` of each, and returns whether there were any. If
/// there were none, it writes nothing.
fn put_entries<'a>(
    reply: &mut Reply,
    entries: impl Iterator<Item = StreamEntry<'a>>,
    mut on_entry: impl FnMut(StreamId),
) -> bool {
    let start = reply.mark();
    let mut len = 0;
    for entry in entries {
        on_entry(entry.id);
        reply.put(ListedEntry(entry));
        len += 1;
    }

    if len > 0 {
        reply.insert_at(start, |head| head.array(len));
    }
    len > 0
}

/// Writes each key with what `serve` writes for the key's index, but leaves out the keys for which
/// it returns `false`. Returns whether any key was served. If none was, it writes nothing.
fn serve_each_key(
    keys: Args,
    reply: &mut Reply,
    mut serve: impl FnMut(usize, &mut Reply) -> Result<bool, Error>,
) -> Result<bool, Error> {
    let start = reply.mark();
    let mut served = 0;

    // The reply is a map in RESP3, but an array of pairs in RESP2.
    let aggregate = if reply.is_resp3() {
        Aggregate::Map
    } else {
        Aggregate::Array
    };

    for (index, &key) in keys.iter().enumerate() {
        let key_start = reply.mark();
        if aggregate == Aggregate::Array {
            reply.array(2);
        }
        reply.put(key);

        let is_served = serve(index, reply)?;
        if is_served {
            served += 1;
        } else {
            reply.rewind(key_start);
        }
    }

    if served > 0 {
        reply.insert_at(start, |head| head.begin(aggregate, served));
    }
    Ok(served > 0)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadCommand {
    Xread,
    Xreadgroup,
}

/// The names that follow `GROUP`.
#[derive(Clone, Copy)]
struct GroupOption<'a> {
    group: &'a [u8],
    consumer: &'a [u8],
}

/// A request of `XREAD` or `XREADGROUP`.
struct ReadRequest<'a> {
    keys: Args<'a>,
    /// The ID that was given for each key, not yet parsed.
    ids: Args<'a>,
    /// The most entries to give from each key.
    count: usize,
    if_empty: IfEmpty,
    group_option: Option<GroupOption<'a>>,
    /// Whether delivered entries become pending, which `NOACK` turns off.
    needs_ack: bool,
}

impl<'a> ReadRequest<'a> {
    fn parse(db: &Db, args: Args<'a>, command: ReadCommand) -> Result<Self, Error> {
        let mut request = Self {
            keys: &[],
            ids: &[],
            count: usize::MAX,
            if_empty: IfEmpty::SendNull,
            group_option: None,
            needs_ack: true,
        };
        let streams = request.parse_options(db, args, command)?;

        let (keys, ids) = streams.split_at(streams.len() / 2);
        if keys.len() != ids.len() {
            return Err(match command {
                ReadCommand::Xread => UNBALANCED_XREAD,
                ReadCommand::Xreadgroup => UNBALANCED_XREADGROUP,
            });
        }

        Ok(Self {
            keys,
            ids,
            ..request
        })
    }

    /// Parses the options of a whole request, and returns the words after `STREAMS`.
    fn parse_options(
        &mut self,
        db: &Db,
        args: Args<'a>,
        command: ReadCommand,
    ) -> Result<Args<'a>, Error> {
        let mut words = Options(&args[1..]);

        loop {
            let keyword = words.value()?.keyword();
            let has_value = !words.0.is_empty();
            match &*keyword {
                b"STREAMS" if has_value => return Ok(words.0),
                b"BLOCK" => self.if_empty = IfEmpty::Block(db.timeout_millis(words.value()?)?),
                b"COUNT" => {
                    self.count = match parse_count(words.value()?)? {
                        0 => usize::MAX,
                        count => count,
                    };
                }
                b"GROUP" => {
                    let [group, consumer] = words.values()?;
                    self.group_option = Some(GroupOption { group, consumer });
                }
                b"NOACK" => self.needs_ack = false,
                _ => return Err(Error::SYNTAX),
            }

            if command == ReadCommand::Xread && matches!(&*keyword, b"GROUP" | b"NOACK") {
                let advice = " option is only supported by XREADGROUP. You called XREAD instead.";
                return Err(Error::quoting("ERR The ", &keyword, advice));
            }
        }
    }
}
