//! The replicas of this server: what is known of each, and letting them go.

mod acks;
mod feed;
mod full_sync;
mod psync;
mod spill;
mod spool;
mod transfer;

use russet_db::Db;
use russet_interface::{Connection, UnixMicros};
use russet_runtime::clock::SECOND;
use russet_runtime::log::Log;

pub(crate) use acks::AckRequests;
pub(crate) use full_sync::{DueFullSync, start_full_sync};
pub use psync::{RdbFilter, ReplicaOptions, SyncRequest};
pub(crate) use spill::BacklogSpill;
pub(crate) use transfer::{Transfer, TransferId};

use crate::{Effect, Env, Replication, ServerAddress, View};

/// While the host holds this many bytes for a replica, the replica is given no more. It is also
/// the most that one is given at a time.
const SEND_WINDOW: u64 = 1 << 20;

/// How far a replica has come in its sync.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicaState {
    /// The replica waits for a snapshot to start.
    WaitingForSnapshot,
    /// The replica gets the snapshot of the transfer with this number.
    ReceivingSnapshot(u64),
    /// The replica finds the end of its snapshot by a mark, so nothing may follow that until the
    /// replica has sent an acknowledgement.
    LoadingSnapshot,
    /// The replica gets the replication stream.
    Online,
}

/// A replica, as its master sees it.
pub struct Replica {
    connection: Connection,
    address: ServerAddress,
    options: ReplicaOptions,
    state: ReplicaState,
    /// Whether the replica came with `SYNC`, and so knows of no offsets.
    is_legacy: bool,
    /// The offset of the next byte of the stream that the replica is to be sent.
    sent_offset: u64,
    acked_offset: u64,
    /// The offset up to which the replica has synced its append-only file, if it has one.
    fsynced_offset: Option<u64>,
    /// When the state began or, during a transfer, when the replica last took some of it.
    progressed_at: UnixMicros,
    /// What the host held for the replica when its transfer was last checked for a timeout.
    last_unsent_bytes: u64,
    /// Whether the host has been told that small writes to the replica may wait.
    is_nodelay_disabled: bool,
}

impl Replica {
    /// The replica's connection.
    pub fn connection(&self) -> Connection {
        self.connection
    }

    /// Where the replica says that it listens. The port is 0 if it has not said.
    pub fn address(&self) -> &ServerAddress {
        &self.address
    }

    /// The replica's address, as the log gives it.
    pub fn name(&self) -> String {
        if self.address.port == 0 {
            format!("{}:<unknown-replica-port>", self.address.host)
        } else {
            self.address.to_string()
        }
    }

    /// What the replica has said of itself.
    pub fn options(&self) -> &ReplicaOptions {
        &self.options
    }

    /// How far the replica has come in its sync.
    pub fn state(&self) -> ReplicaState {
        self.state
    }

    /// The highest offset that the replica says it has applied.
    pub fn acked_offset(&self) -> u64 {
        self.acked_offset
    }

    /// The seconds since the replica was last heard.
    pub fn lag_seconds(&self, view: View) -> u64 {
        let heard_at = view.connections.status(self.connection).heard_at;
        view.clock.seconds_since(heard_at)
    }

    /// Whether the replica has a place in the stream, from which the backlog must be kept.
    fn has_offset(&self) -> bool {
        self.state != ReplicaState::WaitingForSnapshot
    }

    /// Gives the phase that a timeout would end, and when the replica last showed life in it.
    fn check_life(&mut self, env: &Env) -> Option<(&'static str, UnixMicros)> {
        let status = env.connections.status(self.connection);

        if let ReplicaState::ReceivingSnapshot(_) = self.state {
            // A replica that has taken all that it was given waits for this server.
            if status.unsent_bytes != self.last_unsent_bytes || status.unsent_bytes == 0 {
                self.progressed_at = env.clock.micros();
            }
            self.last_unsent_bytes = status.unsent_bytes;
            return Some(("full sync", self.progressed_at));
        }

        // A replica that came with `SYNC` never sends an acknowledgement.
        if self.is_legacy {
            return None;
        }
        Some(("streaming sync", status.heard_at.max(self.progressed_at)))
    }
}

impl Replication {
    /// Every replica, in the order of their connections' numbers.
    pub fn replicas(&self) -> impl Iterator<Item = &Replica> {
        self.replicas.values()
    }

    /// How many replicas there are, in any state.
    pub fn replica_count(&self) -> usize {
        self.replicas.len()
    }

    /// The replicas that get the replication stream.
    pub fn online_replicas(&self) -> impl Iterator<Item = &Replica> {
        self.replicas()
            .filter(|replica| replica.state == ReplicaState::Online)
    }

    /// How many replicas count towards `min-replicas-to-write`.
    pub fn good_replica_count(&self, view: View) -> u64 {
        let max_lag = view.config.min_replicas_max_lag;
        let is_good = |replica: &&Replica| replica.lag_seconds(view) <= max_lag;
        self.online_replicas().filter(is_good).count() as u64
    }

    /// How many bytes of the stream a client has yet to be given, if it is a replica.
    pub fn replica_lag_bytes(&self, db: &Db, connection: Connection) -> u64 {
        match self.replicas.get(&connection) {
            Some(replica) if replica.has_offset() => {
                self.offset(db).saturating_sub(replica.sent_offset)
            }
            _ => 0,
        }
    }

    /// The connections of the replicas whose state passes a test.
    pub(crate) fn replicas_where(&self, test: impl Fn(ReplicaState) -> bool) -> Vec<Connection> {
        self.replicas()
            .filter(|replica| test(replica.state))
            .map(Replica::connection)
            .collect()
    }

    fn replicas_in(&self, wanted: ReplicaState) -> Vec<Connection> {
        self.replicas_where(|state| state == wanted)
    }

    /// Forgets a client, if it is a replica.
    pub(crate) fn remove_replica(&mut self, log: &mut Log, connection: Connection) {
        if let Some(replica) = self.replicas.remove(&connection) {
            log.notice(format_args!(
                "Connection with replica {} lost.",
                replica.name()
            ));
        }
    }

    pub(crate) fn disconnect_replica(&mut self, env: &mut Env, connection: Connection) {
        self.remove_replica(env.log, connection);
        env.effects.push(Effect::Disconnect(connection));
    }

    pub(crate) fn disconnect_replicas(&mut self, env: &mut Env) {
        for connection in self.replicas_where(|_| true) {
            self.disconnect_replica(env, connection);
        }
        self.end_deserted_transfers(env);
        self.drop_spill(env);
    }

    /// Has each replica's socket follow `repl-disable-tcp-nodelay`.
    pub(crate) fn tune_sockets(&mut self, env: &mut Env) {
        let is_disabled = env.config.repl_disable_tcp_nodelay;

        for (&connection, replica) in &mut self.replicas {
            if replica.is_nodelay_disabled != is_disabled {
                replica.is_nodelay_disabled = is_disabled;
                env.effects
                    .push(Effect::SetNoDelay(connection, !is_disabled));
            }
        }
    }

    /// Keeps the replicas that wait for a snapshot from timing out, and drops those that have been
    /// still for longer than `repl-timeout`.
    pub(crate) fn check_replica_timeouts(&mut self, env: &mut Env) {
        let timeout = env.config.repl_timeout * SECOND;

        for connection in self.replicas_where(|_| true) {
            if self.awaits_first_byte(&self.replicas[&connection]) {
                env.connections.send(connection, b"\n");
                continue;
            }

            let replica = &mut self.replicas[&connection];
            if let Some((phase, alive_at)) = replica.check_life(env)
                && env.clock.micros().saturating_sub(alive_at) > timeout
            {
                let name = replica.name();
                env.log.warning(format_args!(
                    "Disconnecting timedout replica ({phase}): {name}"
                ));
                self.disconnect_replica(env, connection);
            }
        }
    }

    /// Whether a replica has yet to be sent the first byte of its snapshot.
    fn awaits_first_byte(&self, replica: &Replica) -> bool {
        match replica.state {
            ReplicaState::WaitingForSnapshot => true,
            ReplicaState::ReceivingSnapshot(id) => self.transfers[&id].is_joinable(),
            ReplicaState::LoadingSnapshot | ReplicaState::Online => false,
        }
    }
}
