//! Changes to whole keys of any type, and to whole databases.

use russet_store::{Deadline, Place, Vacancy};
use russet_text::integer::Digits;

use crate::event::Replacement;
use crate::{Access, Db, EventClass, KeyspaceEvent};

const PERSIST: KeyspaceEvent = KeyspaceEvent::new(EventClass::Generic, "persist");
const RENAME_FROM: KeyspaceEvent = KeyspaceEvent::new(EventClass::Generic, "rename_from");
const RENAME_TO: KeyspaceEvent = KeyspaceEvent::new(EventClass::Generic, "rename_to");
const MOVE_FROM: KeyspaceEvent = KeyspaceEvent::new(EventClass::Generic, "move_from");
const MOVE_TO: KeyspaceEvent = KeyspaceEvent::new(EventClass::Generic, "move_to");
const COPY_TO: KeyspaceEvent = KeyspaceEvent::new(EventClass::Generic, "copy_to");

/// A key's name within a database.
#[derive(Clone, Copy)]
pub(crate) struct KeyIn<'k> {
    pub(crate) database: usize,
    pub(crate) key: &'k [u8],
}

impl<'k> KeyIn<'k> {
    pub(crate) fn new(database: usize, key: &'k [u8]) -> Self {
        Self { database, key }
    }
}

/// A value, and the vacancy that it is to fill.
pub(crate) struct ClearedWay<'k> {
    pub(crate) source: Place,
    pub(crate) vacancy: Vacancy<'k>,
    pub(crate) replacement: Replacement,
}

impl Db {
    /// Deletes a key, and returns whether there was one.
    pub fn remove(&mut self, key: &[u8]) -> bool {
        let Ok(place) = self.claim(key) else {
            return false;
        };
        self.keyspace.remove(place);
        self.record_change(self.selected, key, KeyspaceEvent::DEL);
        true
    }

    /// Deletes a key, and has `DEL` propagated in place of the request. Returns whether there was a
    /// key.
    pub fn remove_and_propagate(&mut self, key: &[u8]) -> bool {
        self.remove_as(b"DEL", key)
    }

    /// Deletes a key, and has `command` propagated for it in place of the request.
    pub(crate) fn remove_as(&mut self, command: &[u8], key: &[u8]) -> bool {
        let is_removed = self.remove(key);
        if is_removed {
            self.propagate_as(|feed| feed.push(&[command, key]));
        }
        is_removed
    }

    /// Gives a key an expire time, if it exists. A time that has come deletes the key.
    pub fn set_deadline(&mut self, key: &[u8], deadline: Deadline) {
        if self.is_due(deadline) {
            self.remove_as(self.feed.removals.expiry, key);
            return;
        }
        let Ok(place) = self.claim(key) else {
            return;
        };

        self.keyspace.edit(place).set_deadline(Some(deadline));
        self.record_change(self.selected, key, KeyspaceEvent::EXPIRE);
        self.propagate_as(|feed| feed.push(&[b"PEXPIREAT", key, &Digits::new(deadline)]));
    }

    /// Takes a key's expire time away, and returns whether it had one.
    pub fn persist(&mut self, key: &[u8]) -> bool {
        let Ok(place) = self.claim(key) else {
            return false;
        };
        let entry = self.touch(place);
        if entry.deadline().is_none() {
            return false;
        }

        self.keyspace.edit(place).set_deadline(None);
        self.record_change(self.selected, key, PERSIST);
        self.propagate_as(|feed| feed.push(&[b"PERSIST", key]));
        true
    }

    /// Moves a key that exists to another name or database, where it replaces any key.
    pub fn rename(&mut self, from: &[u8], database: usize, to: &[u8]) {
        self.assert_in_scope(from, Access::Write);
        let source = KeyIn::new(self.selected, from);
        let Some(way) = self.clear_way(source, KeyIn::new(database, to)) else {
            return;
        };
        self.keyspace.rename(way.source, way.vacancy);

        if database == self.selected {
            self.notify(from, RENAME_FROM);
            self.record_change(database, to, RENAME_TO);
        } else {
            self.notify(from, MOVE_FROM);
            self.record_change(database, to, MOVE_TO);
        }
        self.journal
            .record_replacement(database, to, way.replacement);
    }

    /// Copies a key that exists to another name or database, where it replaces any key.
    pub fn copy(&mut self, from: &[u8], database: usize, to: &[u8]) {
        self.assert_in_scope(from, Access::Read);
        let source = KeyIn::new(self.selected, from);
        let Some(way) = self.clear_way(source, KeyIn::new(database, to)) else {
            return;
        };

        self.keyspace
            .copy(way.source, way.vacancy, self.fresh_stamp);
        self.record_change(database, to, COPY_TO);
        self.journal
            .record_replacement(database, to, way.replacement);
    }

    /// Removes any key at a destination, for a source that exists to take its place.
    pub(crate) fn clear_way<'k>(
        &mut self,
        source: KeyIn,
        destination: KeyIn<'k>,
    ) -> Option<ClearedWay<'k>> {
        let KeyIn { database, key } = destination;
        let mut old_kind = None;
        let vacancy = match self.claim_in(database, key) {
            Ok(place) => {
                old_kind = Some(self.keyspace.entry(place).kind());
                self.keyspace.remove(place);
                self.keyspace.find(database, key).err()?
            }
            Err(vacancy) => vacancy,
        };
        self.journal.record(database, key, KeyspaceEvent::NEW);

        let source = self.keyspace.find(source.database, source.key).ok()?;
        let replacement = match old_kind {
            Some(old) => Replacement::of(old, self.keyspace.entry(source).kind()),
            None => Replacement::Nothing,
        };
        Some(ClearedWay {
            source,
            vacancy,
            replacement,
        })
    }

    /// Empties one database, and leaves its memory to be freed in slices.
    pub fn flush(&mut self, database: usize) {
        self.journal.dirty += self.keyspace.len(database) as u64;
        self.keyspace.flush(database);
    }

    /// Exchanges the keys of two databases.
    pub fn swap(&mut self, one: usize, other: usize) {
        self.journal.dirty += 1;
        self.keyspace.swap(one, other);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{START, db, propagated, set, take_events};

    #[test]
    fn a_renamed_key_keeps_its_expire_time_and_announces_both_names() {
        let mut db = db();
        set(&mut db, "old");
        db.set_deadline(b"old", START + 1_000);
        take_events(&mut db);

        db.rename(b"old", 0, b"young");
        assert_eq!(
            take_events(&mut db),
            ["new young", "rename_from old", "rename_to young"]
        );
        assert!(!db.is_live(b"old"));
        assert_eq!(db.stored(b"young").unwrap().deadline(), Some(START + 1_000));
    }

    #[test]
    fn an_expire_time_that_has_come_is_a_deletion() {
        let mut db = db();
        set(&mut db, "a");
        take_events(&mut db);

        db.set_deadline(b"a", START);
        assert_eq!(take_events(&mut db), ["del a"]);
        assert_eq!(propagated(&db.feed.aof), ["SELECT 0", "DEL a"]);
    }
}
