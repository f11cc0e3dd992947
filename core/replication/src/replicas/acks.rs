//! Asking replicas how far they have come, and taking their acknowledgements.
//!
//! An acknowledged offset is only the replica's word. It never moves back, but it may be any
//! number, so nothing is indexed by it.

use russet_db::Db;
use russet_interface::Connection;

use super::{Replica, ReplicaState};
use crate::{Effect, Env, Replication};

/// When replicas must be sent `REPLCONF GETACK`.
#[derive(Default)]
pub(crate) struct AckRequests {
    /// The highest offset that anything has begun to wait for since the last step.
    wanted_offset: Option<u64>,
    /// The offset just past the last `GETACK`, whose answers cover all that came before it.
    sent_offset: Option<u64>,
}

impl AckRequests {
    /// Forgets the last `GETACK`, whose offset means nothing in another history.
    pub(crate) fn forget_sent(&mut self) {
        self.sent_offset = None;
    }
}

impl Replication {
    /// Has replicas say soon how far they are, unless they have been asked since an offset.
    pub fn request_acks(&mut self, offset: u64) {
        let wanted = &mut self.ack_requests.wanted_offset;
        *wanted = Some(offset).max(*wanted);
    }

    pub(crate) fn send_due_getack(&mut self, db: &mut Db) {
        if self.replicas.is_empty() {
            return;
        }

        let wanted_offset = self.ack_requests.wanted_offset.take();
        if wanted_offset > self.ack_requests.sent_offset {
            self.propagate(db, &[b"REPLCONF", b"GETACK", b"*"]);

            let offset = Some(self.offset(db));
            debug_assert!(
                offset >= self.ack_requests.sent_offset,
                "within one history, each GETACK comes after the one before"
            );
            self.ack_requests.sent_offset = offset;
        }
    }

    /// Takes `REPLCONF ACK`: the offsets that a replica has applied, and has synced to its
    /// append-only file.
    pub fn handle_ack(
        &mut self,
        env: &mut Env,
        connection: Connection,
        applied_offset: u64,
        fsynced_offset: Option<u64>,
    ) {
        let Some(replica) = self.replicas.get_mut(&connection) else {
            return;
        };

        replica.acked_offset = replica.acked_offset.max(applied_offset);
        // Redis says 0 while it has no append-only file yet.
        replica.fsynced_offset = fsynced_offset.filter(|&offset| offset > 0);

        if replica.state == ReplicaState::LoadingSnapshot {
            replica.state = ReplicaState::Online;
        }
        env.effects.push(Effect::ReplicaAdvanced);
    }

    /// How many replicas have applied the stream up to an offset, for `WAIT`.
    pub fn count_acked(&self, offset: u64) -> usize {
        self.online_replicas()
            .filter(|replica| replica.acked_offset >= offset)
            .count()
    }

    /// How many replicas have synced their append-only files up to an offset, for `WAITAOF`.
    pub fn count_fsynced(&self, offset: u64) -> usize {
        self.online_replicas()
            .filter(|replica| replica.fsynced_offset >= Some(offset))
            .count()
    }

    /// Tells a replica in a cluster that has the whole stream to take this master's place.
    pub fn order_cluster_failover(&mut self, env: &mut Env) {
        // Every replica gets the order, and one that does not know it would take it for an error.
        if self
            .replicas()
            .any(|replica| replica.options.cluster_node_id.is_none())
        {
            env.log
                .warning("No failover on shutdown: a replica is too old to be told of one.");
            return;
        }

        let offset = self.offset(env.db);
        let chosen = self
            .online_replicas()
            .find(|replica| replica.acked_offset == offset)
            .and_then(|replica| replica.options.cluster_node_id.clone());
        let Some(id) = chosen else {
            env.log
                .warning("No failover on shutdown: no replica has all the writes.");
            return;
        };

        env.log.notice(format_args!(
            "Perform auto failover to replica {id} on shutdown."
        ));
        self.propagate(
            env.db,
            &[
                b"CLUSTER",
                b"FAILOVER",
                b"FORCE",
                b"REPLICAID",
                id.as_bytes(),
            ],
        );
    }

    /// The replicas that have yet to acknowledge some of the stream.
    pub fn lagging_replicas(&self, db: &Db) -> impl Iterator<Item = &Replica> {
        let offset = self.offset(db);
        self.replicas()
            .filter(move |replica| replica.acked_offset != offset)
    }
}
