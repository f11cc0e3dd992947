//! The keys of whole hash slots, in a cluster: hiding them, and removing them.
//!
//! A slot is hidden while its keys are being imported, or are being deleted after a move. Routing
//! keeps clients from naming those keys. Here they are also left out of whatever goes through all
//! the keys: scans, counts, random picks, the expiry cycle and eviction.

use russet_store::{Entry, HASH_SLOTS, SlotSet, hash_slot};

use crate::{Db, KeyspaceEvent};

/// The only database of a cluster.
const CLUSTER_DATABASE: usize = 0;
/// How many keys one propagated `DEL` has at most.
const KEYS_PER_DELETION: usize = 256;
/// How many keys are drawn from the whole database, before a slot that is not hidden is sought out.
const MAX_HIDDEN_DRAWS: usize = 16;

impl Db {
    /// Hides these slots from now on, and no others.
    pub fn hide_slots(&mut self, slots: SlotSet) {
        self.hidden_slots = if slots.is_empty() { None } else { Some(slots) };
    }

    /// Whether a slot is hidden.
    pub fn is_slot_hidden(&self, slot: u16) -> bool {
        let hidden = self.hidden_slots.as_ref();
        hidden.is_some_and(|slots| slots.contains(slot))
    }

    /// Whether a key is in a hidden slot.
    #[inline]
    pub fn is_hidden(&self, key: &[u8]) -> bool {
        self.hidden_slots.is_some() && self.is_slot_hidden(hash_slot(key))
    }

    /// How many keys a database has outside hidden slots.
    pub fn visible_len(&self, database: usize) -> usize {
        let mut len = self.keyspace.len(database);
        if let Some(hidden) = &self.hidden_slots {
            for slot in hidden.iter() {
                len -= self.keyspace.slot_len(slot);
            }
        }
        len
    }

    /// Any key of the selected database that is not hidden, each as likely as any other.
    pub(crate) fn draw_visible_key(&mut self) -> Option<Vec<u8>> {
        for _ in 0..MAX_HIDDEN_DRAWS {
            let key = self.keyspace.random(self.selected, &mut self.rng)?.key();
            if !self.is_hidden(key) {
                return Some(key.to_vec());
            }
        }

        let len = self.visible_len(CLUSTER_DATABASE);
        let rank = self.rng.u64(..len.max(1) as u64) as usize;
        self.nth_visible(rank).map(|entry| entry.key().to_vec())
    }

    fn nth_visible(&self, mut rank: usize) -> Option<Entry<'_>> {
        for slot in (0..HASH_SLOTS as u16).filter(|&slot| !self.is_slot_hidden(slot)) {
            match rank.checked_sub(self.keyspace.slot_len(slot)) {
                Some(later_rank) => rank = later_rank,
                None => return self.keyspace.slot_entries(slot).nth(rank),
            }
        }
        None
    }

    /// Removes up to `limit` keys of a slot that this node does not serve, and returns how many.
    pub fn drop_keys_of_slot(&mut self, slot: u16, limit: usize) -> usize {
        self.remove_keys_of_slot(slot, limit, KeyspaceEvent::UNANNOUNCED)
    }

    /// Deletes every key of a slot, as `DEL` would.
    pub fn flush_slot(&mut self, slot: u16) {
        self.remove_keys_of_slot(slot, usize::MAX, KeyspaceEvent::DEL);

        // The deletions stand for the request, which not every replica would understand.
        self.propagate_as(|_| {});
    }

    fn remove_keys_of_slot(&mut self, slot: u16, limit: usize, event: KeyspaceEvent) -> usize {
        let entries = self.keyspace.slot_entries(slot).take(limit);
        let keys: Vec<Vec<u8>> = entries.map(|entry| entry.key().to_vec()).collect();

        for key in &keys {
            if let Ok(place) = self.keyspace.find(CLUSTER_DATABASE, key) {
                self.keyspace.remove(place);
            }
            self.record_change(CLUSTER_DATABASE, key, event);
        }
        for batch in keys.chunks(KEYS_PER_DELETION) {
            self.propagate_in(CLUSTER_DATABASE, |feed| feed.push_list(&[b"DEL"], batch));
        }
        keys.len()
    }
}

#[cfg(test)]
mod tests {
    use russet_store::{Cursor, Stride};

    use super::*;
    use crate::testing::{START, db, propagated, set, set_until};

    /// The slot of the tag `{b}`.
    const SLOT: u16 = 3_300;
    const HIDDEN_KEYS: usize = 1_000;

    /// One key that clients see, and many in a hidden slot that expire a millisecond later.
    fn db_with_hidden_slot() -> Db {
        let mut db = db();
        db.join_cluster();

        set(&mut db, "shown");
        for number in 0..HIDDEN_KEYS {
            set_until(&mut db, &format!("{{b}}{number}"), START + 1);
        }
        db.hide_slots(SlotSet::from_iter([SLOT]));
        db
    }

    fn run_expiry_cycle(db: &mut Db) {
        db.begin_expiry_cycle();
        while db.is_expiring() {
            db.expire_slice();
        }
    }

    #[test]
    fn hidden_keys_are_neither_counted_nor_drawn_nor_scanned() {
        let mut db = db_with_hidden_slot();
        assert_eq!(db.visible_len(0), 1);
        assert_eq!(db.random_key().unwrap(), b"shown");

        let mut found = Vec::new();
        let mut cursor = Cursor::START;
        loop {
            let visit = |entry: Entry<'_>| found.push(entry.key().to_vec());
            cursor = db.scan(None, cursor, Stride::Long, visit);
            if cursor == Cursor::START {
                break;
            }
        }
        assert_eq!(found, [b"shown"]);

        db.remove(b"shown");
        assert_eq!(db.random_key(), None);
    }

    #[test]
    fn hidden_keys_expire_only_once_they_are_shown() {
        let mut db = db_with_hidden_slot();
        db.set_time(START + 1_000);
        run_expiry_cycle(&mut db);
        assert_eq!(db.keyspace().slot_len(SLOT), HIDDEN_KEYS);

        db.hide_slots(SlotSet::default());
        run_expiry_cycle(&mut db);
        assert_eq!(db.keyspace().slot_len(SLOT), 0);
    }

    #[test]
    fn a_slot_is_dropped_in_slices_whose_deletions_are_propagated() {
        let mut db = db_with_hidden_slot();
        assert_eq!(db.drop_keys_of_slot(SLOT, 300), 300);
        assert_eq!(db.drop_keys_of_slot(SLOT, usize::MAX), HIDDEN_KEYS - 300);
        assert!(db.is_live(b"shown"));

        let commands = propagated(&db.feed.stream).join(" ");
        assert_eq!(commands.matches("{b}").count(), HIDDEN_KEYS);
    }
}
