//! What has happened to keys, until blocked clients, watchers and subscribers have been told.

use crate::event::Replacement;
use crate::{Db, KeyspaceEvent};

/// The most bytes of keys that stay allocated between commands.
const KEPT_CAPACITY: usize = 64 * 1024;

/// The events since the journal was last cleared, in order.
#[derive(Default)]
pub struct Journal {
    records: Vec<Record>,
    /// The key of each record, one after another, so that a record allocates nothing.
    keys: Vec<u8>,
    /// How many changes were ever made, counted as Redis counts them towards its `save` rules.
    pub(crate) dirty: u64,
    /// Whether nothing follows keys during this command, so that its writes need not be recorded.
    pub(crate) is_unread: bool,
}

struct Record {
    event: KeyspaceEvent,
    database: usize,
    key_len: usize,
}

/// One event of the journal.
pub struct Change<'a> {
    /// The key's database.
    pub database: usize,
    /// The key that the event has happened to.
    pub key: &'a [u8],
    /// What has happened.
    pub event: KeyspaceEvent,
}

impl Journal {
    #[inline]
    pub(crate) fn record(&mut self, database: usize, key: &[u8], event: KeyspaceEvent) {
        self.records.push(Record {
            event,
            database,
            key_len: key.len(),
        });
        self.keys.extend_from_slice(key);
    }

    pub(crate) fn record_replacement(
        &mut self,
        database: usize,
        key: &[u8],
        replacement: Replacement,
    ) {
        for &event in replacement.events() {
            self.record(database, key, event);
        }
    }

    /// Whether nothing has happened.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// The events, from the oldest.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Change<'_>> {
        self.records.iter().scan(&self.keys[..], |keys, record| {
            Some(Change {
                database: record.database,
                key: keys.split_off(..record.key_len)?,
                event: record.event,
            })
        })
    }

    #[inline]
    fn clear(&mut self) {
        self.records.clear();
        self.keys.clear();

        if self.keys.capacity() > KEPT_CAPACITY {
            self.records = Vec::new();
            self.keys = Vec::new();
        }
    }
}

impl Db {
    /// What has happened since the journal was last cleared.
    #[inline]
    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    /// Forgets the journal's events, once all who follow keys have been told.
    #[inline]
    pub fn clear_journal(&mut self) {
        self.journal.clear();
    }

    /// Runs a command whose writes nothing is waiting to hear of. They are still counted.
    #[inline]
    pub fn unobserved<T>(&mut self, command: impl FnOnce(&mut Self) -> T) -> T {
        self.journal.is_unread = true;
        let outcome = command(self);
        self.journal.is_unread = false;
        outcome
    }

    /// Records a further event, for a command that Redis announces more than once.
    #[inline]
    pub fn notify(&mut self, key: &[u8], event: KeyspaceEvent) {
        self.journal.record(self.selected, key, event);
    }

    /// Records an event that counts as one change.
    pub(crate) fn record_change(&mut self, database: usize, key: &[u8], event: KeyspaceEvent) {
        self.journal.dirty += 1;
        self.journal.record(database, key, event);
    }

    /// How many changes were ever made.
    #[inline]
    pub fn dirty(&self) -> u64 {
        self.journal.dirty
    }

    /// Counts changes that are to be saved, but were not made to single keys.
    #[inline]
    pub fn count_changes(&mut self, changes: u64) {
        self.journal.dirty += changes;
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{db, set, take_events};

    #[test]
    fn events_keep_their_order_their_keys_and_their_databases() {
        let mut db = db();
        set(&mut db, "first");
        db.select(1);
        set(&mut db, "");

        let databases: Vec<usize> = db.journal().iter().map(|it| it.database).collect();
        assert_eq!(databases, [0, 0, 1, 1]);
        assert_eq!(
            take_events(&mut db),
            ["new first", "set first", "new ", "set "]
        );
        assert!(db.journal().is_empty());
    }

    #[test]
    fn an_unobserved_write_is_counted_but_not_recorded() {
        let mut db = db();
        db.unobserved(|db| set(db, "a"));
        assert!(db.journal().is_empty());
        assert_eq!(db.dirty(), 1);

        set(&mut db, "a");
        assert_eq!(take_events(&mut db), ["overwritten a", "set a"]);
    }
}
