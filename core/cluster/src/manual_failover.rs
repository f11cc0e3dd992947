//! `CLUSTER FAILOVER`: a replica takes its master's place because an operator asks.
//!
//! The master first pauses writes and tells its offset. The replica starts its election once it has
//! reached that offset, so that no write is lost.

use russet_config::Config;
use russet_runtime::clock::Millis;

use crate::cluster::{Cluster, Env};
use crate::commands::ClusterError;
use crate::election::Election;
use crate::message::MessageBody;
use crate::node::NodeFlags;
use crate::topology::{MYSELF, NodeIndex};

/// For how long a master pauses writes, so that another node can take its slots. That is twice as
/// long as a replica tries, since the master must take none while its replica may still win.
pub(crate) fn pause_limit(config: &Config) -> Millis {
    2 * config.cluster_manual_failover_timeout
}

/// How much agreement a manual failover waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailoverMode {
    /// The replica catches up with its paused master, and then holds an election.
    Coordinated,
    /// `FORCE`: the replica holds an election at once.
    Force,
    /// `TAKEOVER`: the replica takes a new config epoch without an election.
    Takeover,
}

/// A manual failover that is under way, as the replica or its master sees it.
pub(crate) struct ManualFailover {
    deadline: Millis,
    /// On the master, the replica that has asked.
    replica: Option<NodeIndex>,
    /// On the replica, the offset at which the master has paused, once it has told.
    master_offset: Option<u64>,
    /// On the replica, whether it need not reach the master's offset.
    is_forced: bool,
}

impl Cluster {
    /// Runs `CLUSTER FAILOVER` on this replica.
    pub fn fail_over(&mut self, env: &mut Env, mode: FailoverMode) -> Result<(), ClusterError> {
        let myself = &self.topology[MYSELF];
        if myself.is_master() {
            return Err(ClusterError::FailoverOnMaster);
        }
        let master = myself.master.ok_or(ClusterError::MasterUnknown)?;
        if mode == FailoverMode::Coordinated {
            if self.topology[master].is(NodeFlags::FAIL) || !self.is_connected(master) {
                return Err(ClusterError::MasterDown);
            }
            if myself.is_halted {
                return Err(ClusterError::ReplicaHalted);
            }
        }
        env.log.notice("Manual failover user request accepted.");

        if mode == FailoverMode::Takeover {
            self.topology.take_new_epoch();
            self.take_over_slots();
            return Ok(());
        }

        self.election = Election::default();
        self.manual_failover = Some(ManualFailover {
            deadline: env.now + env.config.cluster_manual_failover_timeout,
            replica: None,
            master_offset: None,
            is_forced: mode == FailoverMode::Force,
        });
        if mode == FailoverMode::Coordinated {
            let link = self.topology[master].outbound_link;
            self.send(env, link, &MessageBody::ManualFailoverStart);
        }
        Ok(())
    }

    /// Takes a replica's request to pause writes, and tells it the offset that it must reach.
    pub(crate) fn pause_for_replica(&mut self, env: &mut Env, replica: NodeIndex) {
        let node = &self.topology[replica];
        if node.master != Some(MYSELF) {
            return;
        }
        env.log
            .notice(format_args!("Manual failover requested by replica {node}."));

        self.manual_failover = Some(ManualFailover {
            deadline: env.now + pause_limit(env.config),
            replica: Some(replica),
            master_offset: None,
            is_forced: false,
        });
        self.ping(env, replica);
    }

    /// Takes the offset at which this replica's master has paused. Only the first one counts.
    pub(crate) fn handle_master_paused(&mut self, offset: u64) {
        if let Some(failover) = &mut self.manual_failover {
            failover.master_offset.get_or_insert(offset);
        }
    }

    /// Whether this replica may hold the election of a manual failover.
    pub(crate) fn is_manual_failover_ready(&self, own_offset: u64) -> bool {
        let Some(failover) = &self.manual_failover else {
            return false;
        };
        failover.is_forced || failover.master_offset == Some(own_offset)
    }

    pub(crate) fn expire_manual_failover(&mut self, env: &mut Env) {
        let Some(failover) = &self.manual_failover else {
            return;
        };

        // More time can be left than was ever given only if the clock has been set back.
        let time_left = failover.deadline - env.now;
        if !(0..=pause_limit(env.config)).contains(&time_left) {
            self.manual_failover = None;
            env.log.warning("Manual failover timed out.");
        }
    }

    /// The replica for which this master has paused writes, if it has.
    pub(crate) fn manual_failover_replica(&self) -> Option<NodeIndex> {
        self.manual_failover.as_ref()?.replica
    }

    /// Whether the server must hold writes back, so that a replica can catch up and replace it.
    pub fn is_pausing_writes(&self) -> bool {
        self.manual_failover_replica().is_some()
    }
}
