//! Removing keys and fields that have expired, and keys that are evicted.
//!
//! A lookup removes what it finds to have expired, and the active expiry [`cycle`] seeks out the
//! rest. A hash whose fields have all expired has itself expired. In any other hash, a read passes
//! over the expired [`fields`], and a write first removes those that it names and a few more.

mod cycle;
mod fields;
#[cfg(test)]
mod tests;

use russet_store::{Collection, Entry, Hash, Place};

pub(crate) use self::cycle::ExpiryCycle;
use crate::{Db, KeyspaceEvent};

impl Db {
    #[inline]
    pub(crate) fn has_expired(&self, entry: Entry<'_>) -> bool {
        self.has_passed(entry.deadline())
            || (entry.has_expiring_fields() && self.have_all_fields_expired(entry))
    }

    #[cold]
    fn have_all_fields_expired(&self, entry: Entry<'_>) -> bool {
        self.has_passed(entry.view().and_then(Hash::last_deadline))
    }

    /// Removes a key that has expired, or a hash whose fields all have.
    #[cold]
    pub(crate) fn expire(&mut self, database: usize, key: &[u8], place: Place) {
        let entry = self.keyspace.entry(place);
        if self.has_passed(entry.deadline()) {
            self.stats.expired += 1;
            self.journal.record(database, key, KeyspaceEvent::EXPIRED);
        } else {
            self.stats.expired_fields += entry.view().map_or(0, Hash::count) as u64;
            self.journal
                .record(database, key, KeyspaceEvent::FIELDS_EXPIRED);
            self.journal.record(database, key, KeyspaceEvent::DEL);
        }

        self.keyspace.remove(place);
        let command = self.feed.removals.expiry;
        self.propagate_in(database, |feed| feed.push(&[command, key]));
    }

    /// Removes a key if it has expired, even on a replica. Returns whether the key is still there
    /// and has an expire time.
    pub fn is_yet_to_expire(&mut self, database: usize, key: &[u8]) -> bool {
        let Ok(place) = self.claim_in(database, key) else {
            return false;
        };
        self.keyspace.entry(place).deadline().is_some()
    }

    /// Removes a key to make room, if it exists.
    pub fn evict(&mut self, database: usize, key: &[u8]) {
        let Ok(place) = self.keyspace.find(database, key) else {
            return;
        };
        self.stats.evicted += 1;
        self.journal.record(database, key, KeyspaceEvent::EVICTED);

        self.keyspace.remove(place);
        let command = self.feed.removals.eviction;
        self.propagate_in(database, |feed| feed.push(&[command, key]));
    }
}
