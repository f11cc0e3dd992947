//! Taking what a node claims of its role and its slots. The higher config epoch wins a slot.

use russet_store::SlotSet;

use crate::bus::LinkId;
use crate::cluster::{Cluster, Env};
use crate::message::{Header, MessageBody, SlotClaim};
use crate::node::NodeFlags;
use crate::topology::{MYSELF, NodeIndex};

impl Cluster {
    /// Takes a node's word for whether it is a master, or whose replica it is.
    pub(crate) fn update_role(&mut self, sender: NodeIndex, header: &Header) {
        match &header.master {
            Some(id) => {
                let master = self.topology.find(id).filter(|&index| index != sender);
                self.update_replica(sender, master, header);
            }
            None if !self.topology[sender].is_master() => self.topology.promote(sender),
            None => {}
        }

        let node = &mut self.topology[sender];
        let is_unwilling = header.node_flags.contains(NodeFlags::NOFAILOVER);
        node.flags.set(NodeFlags::NOFAILOVER, is_unwilling);
        // Redis neither sets nor reads `FAIL` among a sender's own flags.
        node.is_halted = header.master.is_some() && header.node_flags.contains(NodeFlags::FAIL);

        // A cluster has no chains of replicas, so this node follows its master to the new master.
        if let Some(new_master) = node.master
            && new_master != MYSELF
            && self.topology[MYSELF].master == Some(sender)
        {
            self.become_replica_of(new_master);
        }
    }

    /// Takes a node's word that it is a replica, of a master that may not be known.
    fn update_replica(&mut self, sender: NodeIndex, master: Option<NodeIndex>, header: &Header) {
        let topology = &mut self.topology;
        let node = &topology[sender];

        // A master that was failed over may be heard before the promoted replica. Its header then
        // has that replica's claim, and its slots must not be left without an owner.
        if let Some(promoted) = master
            && promoted != MYSELF
            && node.slot_count > 0
            && header.config_epoch > node.config_epoch
            && header.config_epoch >= topology[promoted].config_epoch
        {
            let slots: Vec<u16> = node.slots.iter().collect();
            topology.promote(promoted);
            topology[promoted].config_epoch = header.config_epoch;
            for slot in slots {
                if header.slots.contains(slot) {
                    topology.assign(slot, Some(promoted));
                }
            }
            topology.demote(sender, master);
            return;
        }

        let has_new_master = master.is_some() && node.master != master;
        if !node.is_replica() || has_new_master {
            topology.demote(sender, master);
        }
    }

    /// Takes the slots that a node says that its shard has, and tells it of any newer claim.
    pub(crate) fn update_slots(
        &mut self,
        env: &mut Env,
        link: LinkId,
        sender: NodeIndex,
        header: &Header,
    ) {
        let is_master = self.topology[sender].is_master();
        let shard_master = self.topology.shard_master(sender);
        let known = &self.topology[shard_master];

        // A replica that has missed its master's last claim would be refused every vote.
        if !is_master && known.is_voter() && known.config_epoch > header.config_epoch {
            return self.send_update(env, link, shard_master);
        }
        if known.slots == header.slots {
            if is_master {
                self.topology.unclaimed.remove_all(&header.slots);
            }
            return;
        }

        // A message that a newer one has overtaken is passed over.
        if is_master && header.config_epoch >= self.topology[sender].config_epoch {
            self.apply_claim(env, sender, &header.slots);
        }

        let disputed = header.slots.difference(&self.topology[shard_master].slots);
        let newer_owner = disputed
            .into_iter()
            .filter_map(|slot| self.topology.owner(slot))
            .find(|&owner| self.topology[owner].config_epoch > header.config_epoch);
        if let Some(owner) = newer_owner {
            self.send_update(env, link, owner);
        }
    }

    /// Tells a node that is out of date of a master's claim.
    fn send_update(&mut self, env: &Env, link: LinkId, owner: NodeIndex) {
        let node = &self.topology[owner];
        let claim = SlotClaim {
            owner: node.id,
            config_epoch: node.config_epoch,
            slots: node.slots.clone(),
        };
        self.send(env, [link], &MessageBody::Update(claim));
    }

    /// Takes an `UPDATE`, if its claim is newer than what this node knows of that master.
    pub(crate) fn handle_update(&mut self, env: &mut Env, claim: &SlotClaim) {
        let topology = &mut self.topology;
        let Some(owner) = topology.find(&claim.owner) else {
            return;
        };
        if owner == MYSELF || topology[owner].config_epoch >= claim.config_epoch {
            return;
        }

        topology.promote(owner);
        topology[owner].config_epoch = claim.config_epoch;
        topology.current_epoch = topology.current_epoch.max(claim.config_epoch);
        self.apply_claim(env, owner, &claim.slots);
    }

    /// Gives a master the slots that its claim wins, and acts on what this node's shard has lost.
    fn apply_claim(&mut self, env: &mut Env, claimant: NodeIndex, claimed: &SlotSet) {
        debug_assert!(
            claimant != MYSELF && self.topology[claimant].is_master(),
            "only another master's claim comes over the bus"
        );

        let own_master = self.topology.shard_master(MYSELF);
        self.note_unclaimed_slots(claimant, claimed);

        let mut lost = Vec::new();
        for slot in claimed.difference(&self.topology[claimant].slots) {
            if !self.wins_slot(claimant, slot) {
                continue;
            }
            if self.topology.owner(slot) == Some(own_master) {
                lost.push(slot);
            }
            self.topology.migrations.remove(&slot);
            self.topology.assign(slot, Some(claimant));
        }

        // A claimant whose slots all came from this shard has replaced the shard's master, unless
        // it has said that it is of another shard, as the target of an atomic migration does.
        let node = &self.topology[claimant];
        let is_of_other_shard = node.has_told_shard && node.shard != self.topology[MYSELF].shard;
        let is_failover = lost.len() == node.slot_count && !is_of_other_shard;
        let has_lost_all = !lost.is_empty() && self.topology[own_master].slot_count == 0;
        if has_lost_all && (is_failover || env.config.cluster_allow_replica_migration) {
            self.follow_slots_to(env, claimant);
        } else if !lost.is_empty() {
            self.mark_stale(&lost.into_iter().collect());
        }
    }

    /// Notes which of a master's slots it no longer claims. They stay its own until another does.
    fn note_unclaimed_slots(&mut self, claimant: NodeIndex, claimed: &SlotSet) {
        let owned = self.topology[claimant].slots.clone();
        self.topology.unclaimed.remove_all(&owned);
        for slot in owned.difference(claimed) {
            self.topology.unclaimed.insert(slot);
        }
    }

    fn wins_slot(&self, claimant: NodeIndex, slot: u16) -> bool {
        let topology = &self.topology;

        // Only `CLUSTER SETSLOT` ends an import.
        if topology.is_importing(slot) {
            return false;
        }
        let Some(owner) = topology.owner(slot) else {
            return true;
        };
        topology[owner].config_epoch < topology[claimant].config_epoch
            || topology.unclaimed.contains(slot)
    }

    /// Makes this node a replica of the master that has got the last slot of this node's shard.
    pub(crate) fn follow_slots_to(&mut self, env: &mut Env, new_owner: NodeIndex) {
        env.log.notice(format_args!(
            "Configuration change detected. Reconfiguring myself as a replica of {}",
            self.topology[new_owner]
        ));
        self.become_replica_of(new_owner);
    }

    /// Of two masters with the same config epoch, has the one with the lower id take a new epoch.
    pub(crate) fn resolve_epoch_collision(&mut self, env: &mut Env, sender: NodeIndex) {
        let myself = &self.topology[MYSELF];
        let other = &self.topology[sender];
        let is_collision =
            myself.is_master() && other.is_master() && myself.config_epoch == other.config_epoch;
        if !is_collision || myself.id > other.id {
            return;
        }

        self.topology.take_new_epoch();
        env.log.verbose(format_args!(
            "configEpoch collision with node {}; it is now {}",
            self.topology[sender].id, self.topology.current_epoch
        ));
    }
}
