//! A consumer group: how far it has read, and who has yet to acknowledge what.

use std::ops::Deref;
use std::rc::Rc;

use either::Either;
use russet_text::StreamId;

use super::{NameMap, PendingList};

/// The bytes of a consumer's name, apart from its text: two reference counts and a slice.
const NAME_OVERHEAD: usize = 4 * size_of::<usize>();

/// A consumer's name. Each of its pending entries has it too, so it is a single pointer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConsumerName(Rc<Box<[u8]>>);

impl Deref for ConsumerName {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

/// A pending entry: one that was delivered and is not yet acknowledged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PendingEntry {
    /// The name of the consumer that owns the entry.
    pub consumer: ConsumerName,
    /// When the entry was last delivered, in milliseconds since 1970.
    pub time: i64,
    /// How often the entry was delivered.
    pub count: u64,
}

/// One reader in a group.
#[derive(Clone, Debug)]
pub struct Consumer {
    /// When the consumer last asked for entries, in milliseconds since 1970.
    pub seen_at: i64,
    /// When the consumer last got any entries, or -1 if it never has.
    pub active_at: i64,
    pub(super) pending: PendingList<()>,
}

impl Consumer {
    /// How many entries the consumer has yet to acknowledge.
    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }
}

/// A consumer group. Each of its pending entries is also listed by exactly one consumer.
#[derive(Clone, Debug)]
pub struct ConsumerGroup {
    /// The ID of the last entry delivered to the group.
    pub last_id: StreamId,
    /// How many entries had ever been added when `last_id` was, if this is known.
    pub entries_read: Option<u64>,
    pub(super) pending_entries: PendingList<PendingEntry>,
    pub(super) consumers: NameMap<ConsumerName, Consumer>,
    /// The memory of the consumers' names, and of their lists of pending entries.
    consumer_bytes: usize,
}

impl ConsumerGroup {
    /// A group with no consumers.
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        Self {
            last_id,
            entries_read,
            pending_entries: PendingList::new(),
            consumers: NameMap::new(),
            consumer_bytes: 0,
        }
    }

    /// The pending entries list: what is delivered and not yet acknowledged.
    pub fn pending_entries(&self) -> &PendingList<PendingEntry> {
        &self.pending_entries
    }

    /// The group's consumers, by name.
    pub fn consumers(&self) -> &NameMap<ConsumerName, Consumer> {
        &self.consumers
    }

    /// What one consumer, or any, has not yet acknowledged, from an ID on.
    pub fn pending(
        &self,
        consumer: Option<&[u8]>,
        from: StreamId,
    ) -> impl Iterator<Item = (StreamId, &PendingEntry)> + use<'_> {
        let Some(name) = consumer else {
            return Either::Left(self.pending_entries.iter_from(from));
        };

        let consumer = self.consumers.get(name).into_iter();
        let ids = consumer.flat_map(move |consumer| consumer.pending.iter_from(from));
        Either::Right(ids.filter_map(|(id, ())| Some((id, self.pending_entries.get(id)?))))
    }

    /// The consumer of this name, which is made, as seen at `now`, if there is none.
    pub fn consumer(&mut self, name: &[u8], now: i64) -> &mut Consumer {
        if self.consumers.get(name).is_none() {
            let consumer = Consumer {
                seen_at: now,
                active_at: -1,
                pending: PendingList::new(),
            };
            let key = ConsumerName(Rc::new(name.into()));
            self.consumers.insert(key, consumer);
            self.consumer_bytes += NAME_OVERHEAD + name.len();
        }
        self.consumers.get_mut(name).expect("it was just made")
    }

    /// Removes a consumer, and returns how many pending entries went with it.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let Consumer { pending, .. } = self.consumers.remove(name)?;
        self.consumer_bytes -= NAME_OVERHEAD + name.len() + pending.footprint();
        for (id, ()) in pending.iter_from(StreamId::MIN) {
            self.pending_entries.remove(id);
        }
        Some(pending.len())
    }

    /// Makes an entry pending for a consumer, in place of any other.
    pub fn deliver(&mut self, id: StreamId, consumer: &[u8], time: i64, count: u64) {
        let Some((name, _)) = self.consumers.get_named(consumer) else {
            self.consumer(consumer, time);
            return self.deliver(id, consumer, time, count);
        };
        let delivery = PendingEntry {
            consumer: name.clone(),
            time,
            count,
        };

        match self.pending_entries.insert(id, delivery) {
            Some(old) if *old.consumer == *consumer => return,
            Some(old) => self.edit_pending(&old.consumer, |pending| pending.remove(id)),
            None => {}
        }
        self.edit_pending(consumer, |pending| pending.insert(id, ()));
    }

    /// Removes a pending entry, and returns whether there was one.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some(delivery) = self.pending_entries.remove(id) else {
            return false;
        };
        self.edit_pending(&delivery.consumer, |pending| pending.remove(id));
        true
    }

    /// Changes a consumer's list of pending entries, and keeps the count of its memory.
    fn edit_pending<T>(&mut self, name: &[u8], edit: impl FnOnce(&mut PendingList<()>) -> T) {
        if let Some(consumer) = self.consumers.get_mut(name) {
            self.consumer_bytes -= consumer.pending.footprint();
            edit(&mut consumer.pending);
            self.consumer_bytes += consumer.pending.footprint();
        }
    }

    pub(super) fn footprint(&self) -> usize {
        self.pending_entries.footprint() + self.consumers.footprint() + self.consumer_bytes
    }

    /// About how much memory the group shares with no copy.
    pub(super) fn unshared(&self) -> usize {
        // The consumers' lists change together with the group's, and need not each be visited.
        let in_group_list = self.pending_entries.unshared();
        let entries = in_group_list / size_of::<(StreamId, PendingEntry)>();
        in_group_list + entries * size_of::<StreamId>() + self.consumers.unshared(|_| 0)
    }

    /// Frees pending entries until none are left, which returns `true`, or the budget is spent.
    pub(super) fn dispose(&mut self, budget: &mut usize) -> bool {
        while *budget > 0 {
            if self.pending_entries.pop_run().is_none() {
                let Some(first) = self.consumers.first_mut() else {
                    return true;
                };
                if first.pending.pop_run().is_none() {
                    self.consumers.pop_first();
                }
            }
            *budget -= 1;
        }
        self.pending_entries.is_empty() && self.consumers.is_empty()
    }
}
