//! What each hash slot has cost, for `CLUSTER SLOT-STATS`.

use russet_store::HASH_SLOTS;

use crate::cluster::Cluster;
use crate::topology::MYSELF;

/// What the requests for a slot have taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SlotUsage {
    /// The time for which their commands ran.
    pub nanos: u64,
    /// The bytes of the requests.
    pub bytes_in: u64,
    /// The bytes of their replies, and of what they added to each replica's stream.
    pub bytes_out: u64,
}

impl Cluster {
    /// The slots that this node or its master owns, in ascending order.
    pub fn shard_slots(&self) -> impl Iterator<Item = u16> {
        let master = self.topology.shard_master(MYSELF);
        self.topology[master].slots.iter()
    }

    /// What a slot has cost since this node's shard got it.
    pub fn slot_usage(&self, slot: u16) -> SlotUsage {
        let usage = self.slot_usage.get(usize::from(slot));
        usage.copied().unwrap_or_default()
    }

    /// Adds to what a slot has cost.
    pub fn add_slot_usage(&mut self, slot: u16, more: SlotUsage) {
        self.slot_usage.resize(HASH_SLOTS, SlotUsage::default());

        let usage = &mut self.slot_usage[usize::from(slot)];
        usage.nanos += more.nanos;
        usage.bytes_in += more.bytes_in;
        usage.bytes_out += more.bytes_out;
    }

    /// Forgets what every slot has cost.
    pub fn reset_slot_usage(&mut self) {
        self.slot_usage = Vec::new();
    }

    /// Forgets what the slots of other shards cost while they were here.
    pub(crate) fn forget_usage_of_lost_slots(&mut self) {
        let own_slots = &self.topology[self.topology.shard_master(MYSELF)].slots;
        for (slot, usage) in (0..).zip(&mut self.slot_usage) {
            if !own_slots.contains(slot) {
                *usage = SlotUsage::default();
            }
        }
    }
}
