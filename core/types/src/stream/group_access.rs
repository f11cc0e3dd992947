//! Opening a consumer group to read or to change it, and propagating what a consumer was given.

use russet_db::{Propagator, Reach, pending_entry_as_xclaim};
use russet_store::{ConsumerGroup, Stream, StreamEntries};
use russet_text::StreamId;
use russet_text::integer::Digits;

use super::metadata_event;
use crate::prelude::*;

const CREATECONSUMER_EVENT: KeyspaceEvent = metadata_event("xgroup-createconsumer");
/// What a stream is opened with when only a group will change, which records its own events.
const NO_EVENT: KeyspaceEvent = KeyspaceEvent::UNANNOUNCED.reaching(Reach::Nobody);

/// What `ENTRIESREAD` is given for a group that does not know how many entries it has read.
pub(super) const UNKNOWN_ENTRIES_READ: i64 = -1;

/// Reads a consumer group, if the key and the group exist.
pub(super) fn find_group<'a>(
    db: &'a mut Db,
    key: &[u8],
    name: &[u8],
) -> Result<Option<&'a ConsumerGroup>, Error> {
    let stream = db.read::<Stream>(key)?;
    Ok(stream.and_then(|stream| stream.groups.get(name)))
}

/// Reads a consumer group that must exist.
pub(super) fn require_group<'a>(
    db: &'a mut Db,
    key: &[u8],
    name: &[u8],
) -> Result<&'a ConsumerGroup, Error> {
    find_group(db, key, name)?.ok_or_else(|| no_such_key_or_group(key, name))
}

pub(super) fn no_such_key_or_group(key: &[u8], name: &[u8]) -> Error {
    Error::quoting("NOGROUP No such key '", key, "")
        .and("' or consumer group '", name)
        .and("'", b"")
}

/// The error of `XGROUP` and `XINFO` for a key that exists, but has no such group.
pub(super) fn no_such_group(key: &[u8], name: &[u8]) -> Error {
    Error::quoting("NOGROUP No such consumer group '", name, "")
        .and("' for key name '", key)
        .and("'", b"")
}

/// A consumer group that is open for writing.
pub(super) struct GroupEdit<'a> {
    pub(super) group: &'a mut ConsumerGroup,
    /// The entries of the group's stream.
    pub(super) entries: StreamEntries<'a>,
    pub(super) now: i64,
    /// How many changes were made, towards the next save.
    pub(super) changes: usize,
    event: Option<KeyspaceEvent>,
    pending_changes: Vec<PendingChange>,
}

/// A change to a group's pending entries.
enum PendingChange {
    /// An entry was delivered at `time`, and has now been delivered `count` times.
    Delivered {
        id: StreamId,
        time: i64,
        count: u64,
    },
    Removed(StreamId),
}

impl GroupEdit<'_> {
    pub(super) fn has_consumer(&self, consumer: &[u8]) -> bool {
        self.group.consumers().get(consumer).is_some()
    }

    /// Notes that a consumer was seen now, creates it if need be, and returns whether it is new.
    pub(super) fn touch_consumer(&mut self, consumer: &[u8]) -> bool {
        let is_new = !self.has_consumer(consumer);
        if is_new {
            self.record_change(CREATECONSUMER_EVENT);
        }
        self.group.consumer(consumer, self.now).seen_at = self.now;
        is_new
    }

    /// Makes an entry pending for a consumer, which thereby counts as active.
    pub(super) fn deliver(&mut self, id: StreamId, consumer: &[u8], time: i64, count: u64) {
        self.set_pending(id, consumer, time, count);
        self.group.consumer(consumer, self.now).active_at = self.now;
    }

    /// Records that an entry is pending, with the time and the count of its deliveries.
    pub(super) fn set_pending(&mut self, id: StreamId, consumer: &[u8], time: i64, count: u64) {
        self.group.deliver(id, consumer, time, count);
        self.pending_changes
            .push(PendingChange::Delivered { id, time, count });
    }

    /// Takes an entry off the pending entries, if it is among them.
    pub(super) fn remove_pending(&mut self, id: StreamId) {
        let was_pending = self.group.acknowledge(id);
        if was_pending {
            self.changes += 1;
            self.pending_changes.push(PendingChange::Removed(id));
        }
    }

    /// Counts a change, and has its event announced when the edit ends.
    pub(super) fn record_change(&mut self, event: KeyspaceEvent) {
        self.changes += 1;
        self.event = Some(event);
    }
}

/// Lets `change` edit a consumer group, if the key and the group exist.
pub(super) fn edit_group<T>(
    db: &mut Db,
    key: &[u8],
    name: &[u8],
    change: impl FnOnce(&mut GroupEdit) -> T,
) -> Result<Option<T>, Error> {
    let now = db.now();
    let Some(mut stream) = db.write::<Stream>(key, NO_EVENT)? else {
        return Ok(None);
    };

    let mut changes = 0;
    let mut event = None;
    let result = stream.edit_group(name, |group, entries| {
        let mut edit = GroupEdit {
            group,
            entries,
            now,
            changes: 0,
            event: None,
            pending_changes: Vec::new(),
        };
        let result = change(&mut edit);
        changes = edit.changes;
        event = edit.event;
        result
    });
    if result.is_none() {
        return Ok(None);
    }

    stream.change_count = Some(changes as u64);
    drop(stream);

    if let Some(event) = event {
        db.notify(key, event);
    }
    Ok(result)
}

/// The names that lead to a consumer.
#[derive(Clone, Copy)]
pub(super) struct ConsumerPath<'a> {
    pub(super) key: &'a [u8],
    pub(super) group: &'a [u8],
    pub(super) consumer: &'a [u8],
}

/// Lets `serve` give entries to a consumer, which is created if need be. Returns `None` if the key
/// or the group does not exist.
///
/// What a consumer is given depends on the time, so the outcome is propagated: each change to the
/// pending entries, and how far the group has read.
pub(super) fn serve_consumer<T>(
    db: &mut Db,
    path: ConsumerPath,
    serve: impl FnOnce(&mut GroupEdit) -> T,
) -> Result<Option<T>, Error> {
    let served = edit_group(db, path.key, path.group, |edit| {
        let old_position = GroupPosition::of(edit.group);
        let is_new_consumer = edit.touch_consumer(path.consumer);
        let result = serve(edit);

        let position = GroupPosition::of(edit.group);
        let effects = ServingEffects {
            is_new_consumer,
            pending_changes: std::mem::take(&mut edit.pending_changes),
            new_position: (position != old_position).then_some(position),
        };
        (result, effects)
    })?;

    let Some((result, effects)) = served else {
        return Ok(None);
    };
    db.propagate_as(|feed| effects.propagate(feed, path));
    Ok(Some(result))
}

/// How far a consumer group has read.
#[derive(Clone, Copy, PartialEq, Eq)]
struct GroupPosition {
    last_id: StreamId,
    entries_read: Option<u64>,
}

impl GroupPosition {
    fn of(group: &ConsumerGroup) -> Self {
        Self {
            last_id: group.last_id,
            entries_read: group.entries_read,
        }
    }
}

/// All that serving a consumer changed.
struct ServingEffects {
    is_new_consumer: bool,
    pending_changes: Vec<PendingChange>,
    new_position: Option<GroupPosition>,
}

impl ServingEffects {
    fn propagate(self, feed: &mut Propagator, path: ConsumerPath) {
        let ConsumerPath {
            key,
            group,
            consumer,
        } = path;

        // A delivery is propagated as `XCLAIM`, which creates its consumer by itself.
        let is_delivery =
            |change: &PendingChange| matches!(change, PendingChange::Delivered { .. });
        if self.is_new_consumer && !self.pending_changes.iter().any(is_delivery) {
            feed.push(&[b"XGROUP", b"CREATECONSUMER", key, group, consumer]);
        }

        for change in self.pending_changes {
            match change {
                PendingChange::Delivered { id, time, count } => {
                    let names = [key, group, consumer];
                    pending_entry_as_xclaim(names, id, (time, count), |command| feed.push(command));
                }
                PendingChange::Removed(id) => {
                    feed.push(&[b"XACK", key, group, id.to_string().as_bytes()]);
                }
            }
        }

        if let Some(position) = self.new_position {
            let last_id = position.last_id.to_string();
            let entries_read = match position.entries_read {
                Some(count) => Digits::new(count as i64),
                None => Digits::new(UNKNOWN_ENTRIES_READ),
            };
            feed.push(&[
                b"XGROUP",
                b"SETID",
                key,
                group,
                last_id.as_bytes(),
                b"ENTRIESREAD",
                &entries_read,
            ]);
        }
    }
}
