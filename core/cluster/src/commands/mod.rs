//! The rules of the `CLUSTER` commands that change which nodes there are, and their epochs.
//!
//! A node is given as the client has named it. A command that is refused changes nothing.

mod error;
mod slots;

use std::net::IpAddr;

pub use error::ClusterError;
pub use slots::{SlotAction, SlotChange};

use crate::bus::Direction;
use crate::cluster::{Cluster, Env};
use crate::gossip::blacklist_ttl;
use crate::node::{NodeAddress, NodeFlags, NodeId, ShardId};
use crate::topology::{MYSELF, NodeIndex};

/// A first config epoch is below this, which leaves it room to grow within what the bus accepts.
const FIRST_EPOCH_LIMIT: i64 = i64::MAX / 4;

/// How much `CLUSTER RESET` forgets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResetMode {
    /// The node forgets every other node and every slot.
    Soft,
    /// The node also takes a new id, and sets its epochs to 0.
    Hard,
}

/// What the server must do with its data after `CLUSTER RESET` or `CLUSTER REPLICATE NO ONE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum AfterReset {
    /// The node was a master.
    KeepData,
    /// The node was a replica, whose keys are another node's.
    FlushData,
}

/// The outcome of `CLUSTER BUMPEPOCH`, with the config epoch that this node then has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EpochBump {
    /// The node has taken a new epoch.
    Bumped(u64),
    /// The node had the highest epoch already.
    Still(u64),
}

impl Cluster {
    /// The node that a client names.
    pub(crate) fn find_named(&self, name: &[u8]) -> Result<NodeIndex, ClusterError> {
        let index = NodeId::parse(name).and_then(|id| self.topology.find(&id));
        index.ok_or_else(|| ClusterError::UnknownNode(name.into()))
    }

    /// Runs `CLUSTER MEET`.
    pub fn meet(&mut self, env: &mut Env, ip: IpAddr, port: u16, bus_port: u16) {
        let address = NodeAddress {
            ip: ip.to_string(),
            port,
            secondary_port: 0,
            bus_port,
        };
        self.start_handshake(env, address, NodeFlags::MEET);
    }

    /// Runs `CLUSTER FORGET`: removes a node, and ignores gossip about it for a while.
    pub fn forget(&mut self, env: &Env, name: &[u8]) -> Result<(), ClusterError> {
        // Another node may have passed on the same command already.
        let is_blacklisted = NodeId::parse(name).is_some_and(|id| self.blacklist.contains_key(&id));
        let index = match self.find_named(name) {
            Ok(index) => index,
            Err(_) if is_blacklisted => return Ok(()),
            Err(unknown) => return Err(unknown),
        };

        if index == MYSELF {
            return Err(ClusterError::ForgetMyself);
        }
        if self.topology[MYSELF].master == Some(index) {
            return Err(ClusterError::ForgetMaster);
        }

        let id = self.topology[index].id;
        let until = env.now.saturating_add(blacklist_ttl(env.config));
        self.blacklist.insert(id, until);
        self.remove_node(index);
        Ok(())
    }

    /// Runs `CLUSTER REPLICATE`. `has_keys` is whether the server holds any key.
    pub fn replicate(&mut self, name: &[u8], has_keys: bool) -> Result<(), ClusterError> {
        let master = self.find_named(name)?;
        let myself = &self.topology[MYSELF];
        if master == MYSELF {
            return Err(ClusterError::ReplicateMyself);
        }
        if !self.topology[master].is_master() {
            return Err(ClusterError::ReplicateReplica);
        }
        if myself.is_master() && (myself.slot_count > 0 || has_keys) {
            return Err(ClusterError::ReplicateWhileNotEmpty);
        }

        self.become_replica_of(master);
        Ok(())
    }

    /// Runs `CLUSTER REPLICATE NO ONE`: makes a replica a master with no slots and no keys.
    pub fn replicate_no_one(&mut self, env: &mut Env) -> AfterReset {
        if self.topology[MYSELF].is_master() {
            return AfterReset::KeepData;
        }

        self.leave_shard(env);
        self.bus.is_broadcast_due = true;
        AfterReset::FlushData
    }

    /// Makes this node the master of a new shard, which has no slots.
    fn leave_shard(&mut self, env: &mut Env) {
        self.cancel_failovers();

        let topology = &mut self.topology;
        topology.promote(MYSELF);
        topology.unassign_all(MYSELF);
        topology.migrations.clear();
        topology[MYSELF].flags -= NodeFlags::MIGRATE_TO;
        topology[MYSELF].shard = ShardId::random(&mut env.rng);
    }

    /// Runs `CLUSTER RESET`. `has_keys` is whether the server holds any key.
    pub fn reset(
        &mut self,
        env: &mut Env,
        mode: ResetMode,
        has_keys: bool,
    ) -> Result<AfterReset, ClusterError> {
        let after = if self.topology[MYSELF].is_replica() {
            AfterReset::FlushData
        } else if has_keys {
            return Err(ClusterError::ResetWithKeys);
        } else {
            AfterReset::KeepData
        };

        self.leave_shard(env);
        for index in self.topology.others() {
            self.remove_node(index);
        }
        self.blacklist.clear();

        if mode == ResetMode::Hard {
            let topology = &mut self.topology;
            let id = NodeId::random(&mut env.rng);
            topology.rename(MYSELF, id);
            topology.current_epoch = 0;
            topology.last_vote_epoch = 0;
            topology[MYSELF].config_epoch = 0;
            env.log
                .notice(format_args!("Node hard reset, now I'm {id}"));
        }
        Ok(after)
    }

    /// Runs `CLUSTER BUMPEPOCH`: takes a new config epoch, unless this node has the highest.
    pub fn bump_epoch(&mut self) -> EpochBump {
        let own_epoch = self.topology[MYSELF].config_epoch;
        if own_epoch != 0 && own_epoch == self.topology.highest_epoch() {
            return EpochBump::Still(own_epoch);
        }

        self.topology.take_new_epoch();
        EpochBump::Bumped(self.topology[MYSELF].config_epoch)
    }

    /// Runs `CLUSTER SET-CONFIG-EPOCH`.
    pub fn set_config_epoch(&mut self, epoch: i64) -> Result<(), ClusterError> {
        let topology = &mut self.topology;
        if !(0..FIRST_EPOCH_LIMIT).contains(&epoch) {
            return Err(ClusterError::InvalidEpoch(epoch));
        }
        if topology.node_count() > 1 {
            return Err(ClusterError::EpochWhileNotAlone);
        }
        if topology[MYSELF].config_epoch != 0 {
            return Err(ClusterError::EpochAlreadySet);
        }

        let epoch = epoch as u64;
        topology[MYSELF].config_epoch = epoch;
        topology.current_epoch = topology.current_epoch.max(epoch);
        topology.is_unsaved = true;
        Ok(())
    }

    /// Runs `DEBUG CLUSTERLINK KILL`. A direction or a node that is not given stands for all.
    pub fn kill_links(
        &mut self,
        direction: Option<Direction>,
        name: Option<&[u8]>,
    ) -> Result<(), ClusterError> {
        let peer = name.map(|name| self.find_named(name)).transpose()?;
        let doomed = self.links_where(|bus_link| {
            direction.is_none_or(|direction| bus_link.direction == direction)
                && (peer.is_none() || bus_link.node == peer)
        });

        for link in doomed {
            self.close_link(link);
        }
        Ok(())
    }
}
