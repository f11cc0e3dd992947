//! The rules of the `CLUSTER` commands that give out hash slots and move them.
//!
//! Every slot that these functions are given must be below 16,384.

use russet_store::SlotSet;
use std::ops::RangeInclusive;

use super::ClusterError;
use crate::cluster::{Cluster, Env};
use crate::topology::{MYSELF, NodeIndex, SlotMigration};

/// What `CLUSTER SETSLOT` does to a slot, with the node as the client has named it.
#[derive(Clone, Copy, Debug)]
pub enum SlotAction<'a> {
    /// Opens one of this node's slots, whose keys are to go to the node.
    Migrating(&'a [u8]),
    /// Opens another node's slot, whose keys are to come from the node.
    Importing(&'a [u8]),
    /// Closes the slot, and leaves it with its owner.
    Stable,
    /// Gives the slot to the node.
    Node(&'a [u8]),
}

/// A `CLUSTER SETSLOT` that has been accepted. It holds only until the cluster next changes.
#[derive(Clone, Copy, Debug)]
pub struct SlotChange {
    slot: u16,
    step: SlotStep,
    has_keys: bool,
}

/// A [`SlotAction`] whose node has been found.
#[derive(Clone, Copy, Debug)]
enum SlotStep {
    Open(SlotMigration),
    Close,
    Give(NodeIndex),
}

impl Cluster {
    /// Runs `CLUSTER ADDSLOTS` or `ADDSLOTSRANGE`.
    pub fn add_slots(&mut self, ranges: &[RangeInclusive<u16>]) -> Result<(), ClusterError> {
        let slots = gather_slots(ranges, |slot| match self.topology.owner(slot) {
            Some(_) => Err(ClusterError::SlotBusy(slot)),
            None => Ok(()),
        })?;
        if !self.topology[MYSELF].is_master() {
            return Err(ClusterError::SlotsOnReplica);
        }

        self.close_and_assign(&slots, Some(MYSELF));
        Ok(())
    }

    /// Runs `CLUSTER DELSLOTS` or `DELSLOTSRANGE`.
    pub fn delete_slots(&mut self, ranges: &[RangeInclusive<u16>]) -> Result<(), ClusterError> {
        let slots = gather_slots(ranges, |slot| match self.topology.owner(slot) {
            Some(_) => Ok(()),
            None => Err(ClusterError::SlotUnassigned(slot)),
        })?;

        self.close_and_assign(&slots, None);
        Ok(())
    }

    fn close_and_assign(&mut self, slots: &SlotSet, owner: Option<NodeIndex>) {
        for slot in slots.iter() {
            self.topology.migrations.remove(&slot);
            self.topology.assign(slot, owner);
        }
    }

    /// Runs `CLUSTER FLUSHSLOTS`. `has_keys` is whether the server holds any key.
    pub fn flush_slots(&mut self, has_keys: bool) -> Result<(), ClusterError> {
        if has_keys {
            return Err(ClusterError::FlushSlotsWithKeys);
        }
        self.topology.unassign_all(MYSELF);
        Ok(())
    }

    /// Refuses `CLUSTER SETSLOT` on a replica or during an atomic migration, which the peers do
    /// before they read the arguments.
    pub fn check_may_set_slot(&self) -> Result<(), ClusterError> {
        if !self.topology[MYSELF].is_master() {
            return Err(ClusterError::SetSlotOnReplica);
        }
        Ok(self.check_no_atomic_migration()?)
    }

    /// Decides what `CLUSTER SETSLOT` would do, or refuses it. `has_keys` is whether the server
    /// holds any key of the slot.
    pub fn plan_slot_change(
        &self,
        slot: u16,
        action: SlotAction,
        has_keys: bool,
    ) -> Result<SlotChange, ClusterError> {
        self.check_may_set_slot()?;
        let is_mine = self.topology.owner(slot) == Some(MYSELF);

        match action {
            SlotAction::Migrating(_) if !is_mine => return Err(ClusterError::NotOwner(slot)),
            SlotAction::Importing(_) if is_mine => return Err(ClusterError::AlreadyOwner(slot)),
            _ => {}
        }
        let step = self.resolve_action(action)?;
        if is_mine && has_keys && matches!(step, SlotStep::Give(owner) if owner != MYSELF) {
            return Err(ClusterError::SlotHasKeys(slot));
        }

        Ok(SlotChange {
            slot,
            step,
            has_keys,
        })
    }

    fn resolve_action(&self, action: SlotAction) -> Result<SlotStep, ClusterError> {
        Ok(match action {
            SlotAction::Migrating(name) => {
                SlotStep::Open(SlotMigration::MigratingTo(self.migration_peer(name)?))
            }
            SlotAction::Importing(name) => {
                SlotStep::Open(SlotMigration::ImportingFrom(self.migration_peer(name)?))
            }
            SlotAction::Stable => SlotStep::Close,
            SlotAction::Node(name) => SlotStep::Give(self.find_master(name)?),
        })
    }

    /// Runs a `CLUSTER SETSLOT` that has just been [planned](Self::plan_slot_change).
    pub fn set_slot(&mut self, env: &mut Env, change: SlotChange) {
        let slot = change.slot;
        match change.step {
            SlotStep::Open(migration) => {
                self.topology.migrations.insert(slot, migration);
            }
            SlotStep::Close => {
                self.topology.migrations.remove(&slot);
            }
            SlotStep::Give(owner) => self.give_slot(env, slot, owner, change.has_keys),
        }
        self.topology.is_unsaved = true;
    }

    /// Takes a `CLUSTER SETSLOT` from this replica's master, so that a move survives a failover.
    ///
    /// The replica's view may lag behind its master's, or be ahead of the replication stream. So a
    /// step that names no known master is passed over, and the bus puts the owner right.
    pub fn follow_set_slot(&mut self, slot: u16, action: SlotAction) {
        let Ok(step) = self.resolve_action(action) else {
            return;
        };

        let topology = &mut self.topology;
        topology.migrations.remove(&slot);
        match step {
            SlotStep::Open(migration) => {
                topology.migrations.insert(slot, migration);
            }
            SlotStep::Close => {}
            SlotStep::Give(owner) => topology.assign(slot, Some(owner)),
        }
        topology.is_unsaved = true;
    }

    /// How many replicas of this node are known that have not failed.
    pub fn working_replica_count(&self) -> usize {
        let replicas = self.topology.replicas(MYSELF);
        replicas
            .filter(|(_, node)| !node.is_failed_or_halted())
            .count()
    }

    /// Runs `CLUSTER SETSLOT NODE`, the last step in moving a slot.
    fn give_slot(&mut self, env: &mut Env, slot: u16, owner: NodeIndex, has_keys: bool) {
        let topology = &mut self.topology;
        let was_mine = topology.owner(slot) == Some(MYSELF);
        let is_importing = topology.is_importing(slot);
        let ends_import = is_importing && owner == MYSELF;
        let ends_migration = !is_importing && !has_keys;
        if ends_import || ends_migration {
            topology.migrations.remove(&slot);
        }
        topology.assign(slot, Some(owner));

        let was_last_slot = was_mine && topology[MYSELF].slot_count == 0;
        if was_last_slot && env.config.cluster_allow_replica_migration {
            self.follow_slots_to(env, owner);
        } else if ends_import {
            // This node's claim must beat that of the last owner, and there is no time for a vote.
            self.bump_epoch();
            self.bus.is_broadcast_due = true;
        }
    }

    fn find_master(&self, name: &[u8]) -> Result<NodeIndex, ClusterError> {
        let index = self.find_named(name)?;
        if !self.topology[index].is_master() {
            return Err(ClusterError::TargetNotMaster);
        }
        Ok(index)
    }

    /// The master at the other end of an open slot. Redis has other words for an unknown one here.
    fn migration_peer(&self, name: &[u8]) -> Result<NodeIndex, ClusterError> {
        self.find_master(name).map_err(|error| match error {
            ClusterError::UnknownNode(name) => ClusterError::UnknownMigrationPeer(name),
            other => other,
        })
    }
}

/// The slots of some ranges, each of which must pass a check and be named only once.
fn gather_slots(
    ranges: &[RangeInclusive<u16>],
    check: impl Fn(u16) -> Result<(), ClusterError>,
) -> Result<SlotSet, ClusterError> {
    let mut slots = SlotSet::default();
    for range in ranges {
        if range.is_empty() {
            return Err(ClusterError::BackwardRange {
                first: *range.start(),
                last: *range.end(),
            });
        }

        for slot in range.clone() {
            check(slot)?;
            if slots.contains(slot) {
                return Err(ClusterError::SlotRepeated(slot));
            }
            slots.insert(slot);
        }
    }
    Ok(slots)
}
