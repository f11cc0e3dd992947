//! What a node knows of the cluster: its nodes, the owner of each hash slot, and the epochs.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use russet_store::{HASH_SLOTS, SlotSet};

use crate::node::{ClusterNode, NodeFlags, NodeId};

/// A node's place in the topology. It is used again once the node has been removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeIndex(u16);

impl NodeIndex {
    #[inline]
    fn position(self) -> usize {
        self.0.into()
    }
}

pub(crate) const MYSELF: NodeIndex = NodeIndex(0);

const MAX_NODES: usize = 16_384;

const NO_DANGLING_INDEX: &str = "nothing refers to a node after it has been removed";

/// The state of an open slot, whose keys are on their way to or from another node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SlotMigration {
    MigratingTo(NodeIndex),
    ImportingFrom(NodeIndex),
}

impl SlotMigration {
    fn peer(self) -> NodeIndex {
        match self {
            Self::MigratingTo(peer) | Self::ImportingFrom(peer) => peer,
        }
    }
}

/// One node's view of the cluster, which is what `nodes.conf` holds.
pub struct Topology {
    nodes: Vec<Option<ClusterNode>>,
    by_id: BTreeMap<NodeId, NodeIndex>,
    /// The owner of each slot. Each node's own `slots` says the same.
    owners: Vec<Option<NodeIndex>>,
    /// The slots whose owners have stopped claiming them, which any claim therefore wins.
    pub(crate) unclaimed: SlotSet,
    /// This node's open slots or, on a replica, those that its master has told it of.
    pub(crate) migrations: BTreeMap<u16, SlotMigration>,
    /// The highest epoch that this node has heard of.
    pub(crate) current_epoch: u64,
    pub(crate) last_vote_epoch: u64,
    /// The slots that `nodes.conf` has said may have foreign keys, until the cluster takes them.
    pub(crate) saved_foreign_slots: SlotSet,
    /// Whether anything has changed since `nodes.conf` was written.
    pub(crate) is_unsaved: bool,
}

/// This node's own epochs at some moment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Epochs {
    current: u64,
    last_vote: u64,
    config: u64,
}

impl Topology {
    pub(crate) fn new(myself: ClusterNode) -> Self {
        Self {
            by_id: BTreeMap::from([(myself.id, MYSELF)]),
            nodes: vec![Some(myself)],
            owners: vec![None; HASH_SLOTS],
            unclaimed: SlotSet::default(),
            migrations: BTreeMap::new(),
            current_epoch: 0,
            last_vote_epoch: 0,
            saved_foreign_slots: SlotSet::default(),
            is_unsaved: true,
        }
    }

    pub(crate) fn node_count(&self) -> usize {
        self.by_id.len()
    }

    /// Every node with its index, starting with this one.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (NodeIndex, &ClusterNode)> {
        let places = (0..).map(NodeIndex).zip(&self.nodes);
        places.filter_map(|(index, node)| Some((index, node.as_ref()?)))
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = &ClusterNode> {
        self.nodes.iter().flatten()
    }

    /// Every node but this one.
    pub(crate) fn others(&self) -> Vec<NodeIndex> {
        self.iter().skip(1).map(|(index, _)| index).collect()
    }

    pub(crate) fn find(&self, id: &NodeId) -> Option<NodeIndex> {
        self.by_id.get(id).copied()
    }

    /// Adds a node whose id is new, if there is room.
    pub(crate) fn add(&mut self, node: ClusterNode) -> Option<NodeIndex> {
        let position = match self.nodes.iter().position(Option::is_none) {
            Some(vacant) => vacant,
            None if self.nodes.len() == MAX_NODES => return None,
            None => {
                self.nodes.push(None);
                self.nodes.len() - 1
            }
        };

        let index = NodeIndex(position as u16);
        self.by_id.insert(node.id, index);
        self.is_unsaved |= !node.is(NodeFlags::HANDSHAKE);
        self.nodes[position] = Some(node);
        Some(index)
    }

    pub(crate) fn rename(&mut self, index: NodeIndex, id: NodeId) {
        let old_id = std::mem::replace(&mut self[index].id, id);
        self.by_id.remove(&old_id);
        self.by_id.insert(id, index);
        self.is_unsaved = true;
    }

    /// Removes another node, and all that refers to it here.
    pub(crate) fn remove(&mut self, index: NodeIndex) {
        debug_assert!(index != MYSELF, "a node does not forget itself");

        self.unassign_all(index);
        self.migrations
            .retain(|_, migration| migration.peer() != index);
        for node in self.nodes.iter_mut().flatten() {
            node.failure_reports.remove(&index);
            if node.master == Some(index) {
                node.master = None;
            }
        }

        let place = &mut self.nodes[index.position()];
        let node = place.take().expect(NO_DANGLING_INDEX);
        self.by_id.remove(&node.id);
        self.is_unsaved |= !node.is(NodeFlags::HANDSHAKE);
    }

    #[inline]
    pub(crate) fn owner(&self, slot: u16) -> Option<NodeIndex> {
        self.owners[usize::from(slot)]
    }

    /// Whether this node is a master that has a slot open for its keys to come here.
    pub(crate) fn is_importing(&self, slot: u16) -> bool {
        let migration = self.migrations.get(&slot);
        matches!(migration, Some(SlotMigration::ImportingFrom(_))) && self[MYSELF].is_master()
    }

    /// Gives a slot to a node, or to none.
    pub(crate) fn assign(&mut self, slot: u16, owner: Option<NodeIndex>) {
        if let Some(old_owner) = self.owner(slot) {
            let node = &mut self[old_owner];
            debug_assert!(node.slots.contains(slot), "a slot's owner has the slot");
            node.slots.remove(slot);
            node.slot_count -= 1;
        }

        self.owners[usize::from(slot)] = owner;
        if let Some(owner) = owner {
            let node = &mut self[owner];
            debug_assert!(!node.slots.contains(slot), "only its owner has a slot");
            node.slots.insert(slot);
            node.slot_count += 1;

            // In a cluster that has replicas, a master that gets its first slot should have one.
            if node.slot_count == 1 && self.nodes().any(|other| other.master.is_some()) {
                self[owner].flags |= NodeFlags::MIGRATE_TO;
            }
        }

        self.unclaimed.remove(slot);
        self.is_unsaved = true;
    }

    /// Leaves all of a node's slots without an owner.
    pub(crate) fn unassign_all(&mut self, index: NodeIndex) {
        let slots: Vec<u16> = self[index].slots.iter().collect();
        for slot in slots {
            self.assign(slot, None);
        }
    }

    /// The master of a node's shard: its master if it has a known one, and otherwise itself.
    pub(crate) fn shard_master(&self, index: NodeIndex) -> NodeIndex {
        self[index].master.unwrap_or(index)
    }

    pub(crate) fn replicas(
        &self,
        master: NodeIndex,
    ) -> impl Iterator<Item = (NodeIndex, &ClusterNode)> {
        self.iter()
            .filter(move |(_, node)| node.master == Some(master))
    }

    /// Makes a node a replica, of a master that may not be known.
    pub(crate) fn demote(&mut self, index: NodeIndex, master: Option<NodeIndex>) {
        self.unassign_all(index);

        let node = &mut self[index];
        node.flags -= NodeFlags::MASTER | NodeFlags::MIGRATE_TO;
        node.flags |= NodeFlags::REPLICA;
        node.master = master;

        if let Some(master) = master {
            self[master].flags |= NodeFlags::MIGRATE_TO;
            self[index].shard = self[master].shard;
        }
        self.is_unsaved = true;
    }

    /// Makes a node a master.
    pub(crate) fn promote(&mut self, index: NodeIndex) {
        let node = &mut self[index];
        if node.master.is_some() {
            node.flags |= NodeFlags::MIGRATE_TO;
        }

        node.flags -= NodeFlags::REPLICA;
        node.flags |= NodeFlags::MASTER;
        node.master = None;
        node.is_halted = false;
        self.is_unsaved = true;
    }

    pub(crate) fn voter_count(&self) -> usize {
        self.nodes().filter(|node| node.is_voter()).count()
    }

    /// How many voters make a majority.
    pub(crate) fn quorum(&self) -> usize {
        self.voter_count() / 2 + 1
    }

    /// How many slots have an owner with any of these flags.
    pub(crate) fn slots_owned_by(&self, flags: NodeFlags) -> usize {
        let owners = self.nodes().filter(|node| node.is(flags));
        owners.map(|node| node.slot_count).sum()
    }

    /// The highest of the current epoch and every config epoch.
    pub(crate) fn highest_epoch(&self) -> u64 {
        let config_epochs = self.nodes().map(|node| node.config_epoch);
        config_epochs.fold(self.current_epoch, u64::max)
    }

    /// Starts a new epoch, and makes it this node's config epoch without an election.
    pub(crate) fn take_new_epoch(&mut self) {
        self.current_epoch = self.highest_epoch() + 1;
        self[MYSELF].config_epoch = self.current_epoch;
        self.is_unsaved = true;
    }

    pub(crate) fn epochs(&self) -> Epochs {
        Epochs {
            current: self.current_epoch,
            last_vote: self.last_vote_epoch,
            config: self[MYSELF].config_epoch,
        }
    }

    /// Asserts what must hold of this node's epochs, whatever the bus has brought since `before`.
    pub(crate) fn assert_epochs_follow(&self, before: Epochs) {
        let after = self.epochs();
        debug_assert!(
            after.current >= before.current && after.config >= before.config,
            "only a hard reset lowers the current epoch or this node's config epoch"
        );
        debug_assert!(
            after.config <= after.current,
            "this node claims its slots in an epoch that has begun"
        );
        debug_assert!(
            after.last_vote == before.last_vote || after.last_vote <= after.current,
            "this node votes in an epoch that has begun"
        );
        debug_assert!(
            after == before || self.is_unsaved,
            "a new epoch or vote is saved before any message tells of it"
        );
    }
}

impl Index<NodeIndex> for Topology {
    type Output = ClusterNode;

    #[inline]
    fn index(&self, index: NodeIndex) -> &ClusterNode {
        let place = &self.nodes[index.position()];
        place.as_ref().expect(NO_DANGLING_INDEX)
    }
}

impl IndexMut<NodeIndex> for Topology {
    #[inline]
    fn index_mut(&mut self, index: NodeIndex) -> &mut ClusterNode {
        let place = &mut self.nodes[index.position()];
        place.as_mut().expect(NO_DANGLING_INDEX)
    }
}
