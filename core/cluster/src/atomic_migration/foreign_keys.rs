//! The keys that a node holds in slots that its shard does not serve.
//!
//! Clients are not shown those keys, and they neither expire nor are evicted. `nodes.conf` names
//! their slots, so that a restart does not take them for keys that have gone astray.

use russet_store::SlotSet;

use crate::cluster::Cluster;
use crate::topology::MYSELF;

/// The slots that have foreign keys, or may have.
#[derive(Default)]
pub(crate) struct ForeignKeys {
    /// The slots that have been imported without success, so far. A master keeps a slot here after
    /// a failure too, since its dump may still have the keys.
    imported: SlotSet,
    /// The slots whose keys a master deletes, some in each turn. A replica waits for its master to.
    stale: SlotSet,
    /// Whether this node was a master at the last review.
    was_master: bool,
    /// Whether the slots have changed since the server was told them.
    has_changed: bool,
    /// Whether `stale` has any slot, which each turn asks.
    has_stale_slots: bool,
}

impl ForeignKeys {
    /// Starts from the slots that `nodes.conf` names.
    pub(crate) fn new(slots: SlotSet) -> Self {
        Self {
            has_changed: !slots.is_empty(),
            imported: slots,
            ..Self::default()
        }
    }

    /// Every slot that may have foreign keys.
    pub(crate) fn slots(&self) -> SlotSet {
        let mut slots = self.imported.clone();
        slots.insert_all(&self.stale);
        slots
    }

    pub(super) fn has_stale(&self, slots: &SlotSet) -> bool {
        self.stale.first_common(slots).is_some()
    }

    fn note_change(&mut self) {
        self.has_changed = true;
        self.has_stale_slots = !self.stale.is_empty();
    }
}

impl Cluster {
    /// Gives the slots whose keys the server must hide from now on, if they have changed.
    pub fn poll_hidden_slots(&mut self) -> Option<SlotSet> {
        if !std::mem::take(&mut self.foreign_keys.has_changed) {
            return None;
        }
        Some(self.foreign_keys.slots())
    }

    /// Whether there are any [stale slots](Self::stale_slots).
    #[inline]
    pub fn has_stale_slots(&self) -> bool {
        self.foreign_keys.has_stale_slots
    }

    /// The slots whose keys are no longer of any use. A master must delete those keys.
    pub fn stale_slots(&self) -> &SlotSet {
        &self.foreign_keys.stale
    }

    /// Notes that some stale slots have no keys left.
    pub fn handle_slots_emptied(&mut self, slots: &SlotSet) {
        let foreign = &mut self.foreign_keys;
        foreign.stale.remove_all(slots);
        foreign.note_change();
        self.topology.is_unsaved |= !foreign.has_stale_slots;
    }

    pub(super) fn mark_imported(&mut self, slots: &SlotSet) {
        self.foreign_keys.stale.remove_all(slots);
        self.foreign_keys.imported.insert_all(slots);
        self.foreign_keys.note_change();
        self.topology.is_unsaved = true;
    }

    pub(crate) fn mark_stale(&mut self, slots: &SlotSet) {
        self.foreign_keys.stale.insert_all(slots);
        self.foreign_keys.note_change();
    }

    /// Has every foreign key deleted. No import may be running.
    pub(crate) fn mark_all_stale(&mut self) {
        self.mark_stale(&self.foreign_keys.slots());
    }

    pub(super) fn forget_imported(&mut self) {
        if !self.foreign_keys.imported.is_empty() {
            self.foreign_keys.imported = SlotSet::default();
            self.foreign_keys.note_change();
            self.topology.is_unsaved = true;
        }
    }

    /// Stops counting the keys of a slot as foreign once this node's shard serves that slot.
    pub(crate) fn review_foreign_keys(&mut self) {
        let topology = &mut self.topology;
        let foreign = &mut self.foreign_keys;
        let is_master = topology[MYSELF].is_master();
        let was_master = std::mem::replace(&mut foreign.was_master, is_master);

        let mut served = topology[topology.shard_master(MYSELF)].slots.clone();
        for &slot in topology.migrations.keys() {
            served.insert(slot);
        }

        if foreign.slots().first_common(&served).is_some() {
            // An operator has given back a slot of which only some keys have been deleted.
            if is_master && was_master {
                let returned = foreign.stale.iter().filter(|&slot| served.contains(slot));
                self.lost_slots.extend(returned);
            }

            foreign.imported.remove_all(&served);
            foreign.stale.remove_all(&served);
            foreign.note_change();
            topology.is_unsaved = true;
        }

        // No import outlives a restart or a failover.
        if is_master && !was_master {
            self.mark_all_stale();
        }
    }
}
