//! The pending entries of a consumer group: listing, acknowledging and claiming them.

use std::ops::RangeInclusive;

use russet_store::{ConsumerGroup, Deadline, Stream, StreamCursor, StreamEntry};
use russet_text::{StreamId, integer};

use super::group_access::{ConsumerPath, GroupEdit, edit_group, require_group, serve_consumer};
use super::id::{parse_id, parse_ids, parse_range_end, parse_range_start};
use super::listing::{ListedEntry, parse_count};
use crate::prelude::*;

/// How many words may follow the group in the form of `XPENDING` that lists entries.
const XPENDING_RANGE_WORDS: RangeInclusive<usize> = 3..=6;

const DEFAULT_AUTOCLAIM_COUNT: usize = 100;
/// Redis's bound on the `COUNT` of `XAUTOCLAIM`, which keeps the bytes of as many IDs in an `i64`.
const MAX_AUTOCLAIM_COUNT: i64 = i64::MAX / 16;
/// How many pending entries `XAUTOCLAIM` looks at for each that it may return.
const AUTOCLAIM_ATTEMPTS_PER_ENTRY: usize = 10;

const BAD_AUTOCLAIM_COUNT: Error = Error::new("ERR COUNT must be > 0");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("xack", -4, xack)
        .flags(&[WRITE, FAST])
        .keys(UPDATES_KEY)
        .since("5.0.0")
        .syntax("key group entry [entry ...]")
        .summary("Acknowledges entries that are pending in a consumer group."),
    Command::data("xautoclaim", -6, xautoclaim)
        .flags(&[WRITE, FAST])
        .keys(DELETES_IN_KEY)
        .tips(UNSTABLE)
        .since("6.2.0")
        .syntax("key group consumer milliseconds first [COUNT count] [JUSTID]")
        .summary("Gives a consumer the pending entries that have long been idle, a few at a time."),
    Command::data("xclaim", -6, xclaim)
        .flags(&[WRITE, FAST])
        .keys(UPDATES_KEY)
        .tips(UNSTABLE)
        .since("5.0.0")
        .syntax(
            "key group consumer milliseconds entry [entry ...] [IDLE milliseconds] [TIME \
             timestamp] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID last]",
        )
        .summary("Gives a consumer certain pending entries, if they have long been idle."),
    Command::data("xpending", -3, xpending)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNSTABLE)
        .since("5.0.0")
        .syntax("key group [[IDLE milliseconds] first last count [consumer]]")
        .summary("Sums up or lists the pending entries of a consumer group."),
];

fn xack(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];

    // This counts as a hit or a miss, which opening the key for writing does not.
    db.read::<Stream>(key)?;

    let outcome = edit_group(db, key, args[2], |edit| {
        for id in parse_ids(&args[3..])? {
            let was_pending = edit.group.acknowledge(id);
            if was_pending {
                edit.changes += 1;
            }
        }
        reply.send(edit.changes)
    })?;

    match outcome {
        Some(outcome) => outcome,
        None => reply.send(0),
    }
}

fn xpending(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let name = args[2];
    let words = &args[3..];
    if words.is_empty() {
        return send_pending_summary(require_group(db, key, name)?, reply);
    }

    let query = PendingQuery::parse(words)?;
    let now = db.now();
    let group = require_group(db, key, name)?;

    let idle_since = |time: i64| now.saturating_sub(time);
    let listed: Vec<_> = group
        .pending(query.consumer, query.start)
        .take_while(|&(id, _)| id <= query.end)
        .filter(|(_, delivery)| query.min_idle == 0 || idle_since(delivery.time) >= query.min_idle)
        .take(query.count)
        .collect();

    reply.array(listed.len());
    for (id, delivery) in listed {
        reply.array(4);
        reply.put(id);
        reply.put(&*delivery.consumer);
        reply.put(idle_since(delivery.time).max(0));
        reply.put(delivery.count);
    }
    Ok(())
}

/// Sends how many entries are pending, the lowest and highest of their IDs, and who has them.
fn send_pending_summary(group: &ConsumerGroup, reply: &mut Reply) -> Outcome {
    let pending = group.pending_entries();
    reply.array(4);
    reply.put(pending.len());
    reply.put(pending.first_id());
    reply.put(pending.last_id());

    let owners: Vec<_> = group
        .consumers()
        .iter()
        .filter(|(_, consumer)| consumer.pending_count() > 0)
        .collect();
    if owners.is_empty() {
        return reply.send(NullArray);
    }

    reply.array(owners.len());
    for (name, consumer) in owners {
        let count = consumer.pending_count().to_string();
        reply.array(2).put(&name[..]).put(&*count);
    }
    Ok(())
}

/// The pending entries that `XPENDING` is asked to list.
struct PendingQuery<'a> {
    /// The least milliseconds since an entry's last delivery, or 0 for any.
    min_idle: i64,
    start: StreamId,
    end: StreamId,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> PendingQuery<'a> {
    /// Parses `[IDLE milliseconds] start end count [consumer]`.
    fn parse(words: Args<'a>) -> Result<Self, Error> {
        if !XPENDING_RANGE_WORDS.contains(&words.len()) {
            return Err(Error::SYNTAX);
        }

        let mut min_idle = 0;
        let has_idle = words[0].is("IDLE");
        let mut words = Options(words);
        if has_idle {
            let [_, millis] = words.values()?;
            min_idle = millis.integer()?;
        }

        let [start, end, count] = words.values()?;
        let count = parse_count(count)?;
        Ok(Self {
            min_idle,
            start: parse_range_start(start)?,
            end: parse_range_end(end)?,
            count,
            consumer: words.next(),
        })
    }
}

fn xclaim(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let mut claim = Claim::new(args);
    require_group(db, claim.path.key, claim.path.group)?;
    claim.min_idle = parse_number(args[4], "min-idle-time", "XCLAIM")?;

    // The options start at the first word that is not an ID.
    let words = &args[5..];
    let ids: Vec<_> = words.iter().map_while(|word| parse_id(word).ok()).collect();
    claim.parse_xclaim_options(&words[ids.len()..], db.now())?;

    serve_consumer(db, claim.path, |edit| {
        let changes_before = edit.changes;
        let advances_group = edit.group.last_id < claim.last_id;
        if advances_group {
            edit.group.last_id = claim.last_id;
        }

        let mut entries = StreamCursor::new(edit.entries);
        let mut claimed = Vec::new();
        for id in ids {
            if let ClaimOutcome::Claimed(entry) = claim.try_entry(edit, id, entries.get(id)) {
                claimed.push(entry);
            }
        }

        // Advancing the group counts as a change of its own only if there was no other.
        if advances_group && edit.changes == changes_before {
            edit.changes += 1;
        }
        claim.put_entries(reply, claimed);
    })?;
    Ok(())
}

fn xautoclaim(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let mut claim = Claim::new(args);
    claim.min_idle = parse_number(args[4], "min-idle-time", "XAUTOCLAIM")?;
    let start = parse_range_start(args[5])?;

    let mut count = DEFAULT_AUTOCLAIM_COUNT;
    let mut options = Options(&args[6..]);
    while let Some(option) = options.next() {
        match &*option.keyword() {
            b"JUSTID" => claim.is_just_id = true,
            b"COUNT" => count = parse_autoclaim_count(options.value()?)?,
            _ => return Err(Error::SYNTAX),
        }
    }

    require_group(db, claim.path.key, claim.path.group)?;
    serve_consumer(db, claim.path, |edit| {
        claim_from(edit, &claim, start, count, reply);
    })?;
    Ok(())
}

/// Goes through the pending entries from `start` until `count` are claimed or found to be deleted,
/// and writes the reply of `XAUTOCLAIM`.
fn claim_from(
    edit: &mut GroupEdit,
    claim: &Claim,
    start: StreamId,
    count: usize,
    reply: &mut Reply,
) {
    let mut entries = StreamCursor::new(edit.entries);
    let mut pending = edit.group.pending(None, start);
    let attempts = count.saturating_mul(AUTOCLAIM_ATTEMPTS_PER_ENTRY);

    // The pending entries are gone through once, and changed afterwards.
    let mut chosen = Vec::new();
    for (id, delivery) in pending.by_ref().take(attempts) {
        let entry = entries.get(id);
        if entry.is_none() || claim.is_idle(delivery.time, edit.now) {
            chosen.push((id, entry));
        }
        if chosen.len() == count {
            break;
        }
    }
    let cursor = pending.next().map(|(id, _)| id);
    drop(pending);

    let mut claimed = Vec::new();
    let mut deleted = Vec::new();
    for (id, entry) in chosen {
        match claim.try_entry(edit, id, entry) {
            ClaimOutcome::Claimed(entry) => claimed.push(entry),
            ClaimOutcome::Deleted => deleted.push(id),
            ClaimOutcome::Skipped => {}
        }
    }

    // A cursor of 0-0 says that the end was reached.
    reply.array(3).put(cursor.unwrap_or(StreamId::MIN));
    claim.put_entries(reply, claimed);
    reply.array(deleted.len());
    for id in deleted {
        reply.put(id);
    }
}

fn parse_autoclaim_count(word: &[u8]) -> Result<usize, Error> {
    match integer::parse(word) {
        Some(count @ 1..=MAX_AUTOCLAIM_COUNT) => Ok(usize::try_from(count).unwrap_or(usize::MAX)),
        _ => Err(BAD_AUTOCLAIM_COUNT),
    }
}

fn parse_number(word: &[u8], name: &str, command: &str) -> Result<i64, Error> {
    integer::parse(word).ok_or_else(|| format!("ERR Invalid {name} argument for {command}").into())
}

/// The terms on which a consumer claims entries.
struct Claim<'a> {
    path: ConsumerPath<'a>,
    /// The least milliseconds since an entry's last delivery.
    min_idle: i64,
    /// When the entries are to count as delivered, if not now.
    delivery_time: Option<i64>,
    /// How often the entries are to count as delivered, if not once more.
    delivery_count: Option<u64>,
    /// Whether even entries that are not pending are claimed.
    is_forced: bool,
    /// Whether the consumer is given only IDs, which does not count as a delivery.
    is_just_id: bool,
    /// The ID that the group is to have read up to at least.
    last_id: StreamId,
}

enum ClaimOutcome<'a> {
    Claimed(StreamEntry<'a>),
    /// The entry is not in the stream, and so is pending no more.
    Deleted,
    /// The entry is not pending, or has not been idle for long enough.
    Skipped,
}

impl<'a> Claim<'a> {
    /// A claim with no options, by the consumer that a request of `XCLAIM` or `XAUTOCLAIM` names.
    fn new(args: Args<'a>) -> Self {
        Self {
            path: ConsumerPath {
                key: args[1],
                group: args[2],
                consumer: args[3],
            },
            min_idle: 0,
            delivery_time: None,
            delivery_count: None,
            is_forced: false,
            is_just_id: false,
            last_id: StreamId::MIN,
        }
    }

    fn parse_xclaim_options(&mut self, words: Args, now: Deadline) -> Outcome {
        let mut words = Options(words);

        while let Some(word) = words.next() {
            let has_value = !words.0.is_empty();
            match &*word.keyword() {
                b"FORCE" => self.is_forced = true,
                b"JUSTID" => self.is_just_id = true,
                b"IDLE" if has_value => {
                    let idle = parse_number(words.value()?, "IDLE option", "XCLAIM")?;
                    self.delivery_time = now.checked_sub(idle);
                }
                b"TIME" if has_value => {
                    let time = parse_number(words.value()?, "TIME option", "XCLAIM")?;
                    self.delivery_time = Some(time);
                }
                b"RETRYCOUNT" if has_value => {
                    let count = parse_number(words.value()?, "RETRYCOUNT option", "XCLAIM")?;
                    self.delivery_count = u64::try_from(count).ok();
                }
                b"LASTID" if has_value => self.last_id = parse_id(words.value()?)?,
                _ => {
                    return Err(Error::quoting(
                        "ERR Unrecognized XCLAIM option '",
                        word,
                        "'",
                    ));
                }
            }
        }
        Ok(())
    }

    /// Whether an entry that was last delivered at `time` has been idle for long enough.
    fn is_idle(&self, time: i64, now: i64) -> bool {
        self.min_idle <= 0 || now.saturating_sub(time) >= self.min_idle
    }

    /// Claims what the stream has for an ID, if these terms allow it.
    fn try_entry<'e>(
        &self,
        edit: &mut GroupEdit,
        id: StreamId,
        entry: Option<StreamEntry<'e>>,
    ) -> ClaimOutcome<'e> {
        let Some(entry) = entry else {
            edit.remove_pending(id);
            return ClaimOutcome::Deleted;
        };

        let now = edit.now;
        let old_count = match edit.group.pending_entries().get(id) {
            Some(delivery) if self.is_idle(delivery.time, now) => delivery.count,
            None if self.is_forced => 1,
            _ => return ClaimOutcome::Skipped,
        };

        let count = match self.delivery_count {
            Some(count) => count,
            None if self.is_just_id => old_count,
            None => old_count.wrapping_add(1),
        };
        // A time in the future is no error, since the client's clock may be ahead of this one.
        let time = match self.delivery_time {
            Some(time) if (0..=now).contains(&time) => time,
            _ => now,
        };

        edit.deliver(id, self.path.consumer, time, count);
        edit.changes += 1;
        ClaimOutcome::Claimed(entry)
    }

    fn put_entries(&self, reply: &mut Reply, entries: Vec<StreamEntry>) {
        reply.array(entries.len());
        for entry in entries {
            if self.is_just_id {
                reply.put(entry.id);
            } else {
                reply.put(ListedEntry(entry));
            }
        }
    }
}
