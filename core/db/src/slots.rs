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
