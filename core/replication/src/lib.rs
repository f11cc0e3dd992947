//! Replication, in Redis's protocol.
//!
//! A data set has a *history*: a stream of commands, named by a replication ID. Two servers at the
//! same replication offset of one history hold the same data. A master writes the stream, and a
//! replica applies it and passes on the very same bytes.
//!
//! A replica that asks for an offset which the backlog still has gets a *partial resync*: only the
//! bytes that it lacks. Any other gets a *full sync*, which begins with a snapshot. A promotion
//! starts a new history but keeps the old ID as the second one, so that the other replicas of the
//! old master need no full sync.
//!
//! # What stays in `Db`
//!
//! The role and the offset are decided here. Two things are in [`Db`](russet_db::Db), since a
//! command on data sees nothing else, and must not pay for a call to this crate:
//!
//! - `db.is_replica` is a copy of the role, by which a read hides an expired key instead of
//!   removing it. Only this crate sets it.
//! - `db.feed.stream` buffers what this turn's commands add to the stream. Only this crate turns
//!   it on, empties it, and knows at which offset it starts.

mod backlog;
mod failover;
mod guard;
mod history;
mod master_link;
mod own_keys;
mod replicas;
mod role;
mod scratch;
mod server;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use litemap::LiteMap;
use russet_config::Config;
use russet_db::Db;
use russet_interface::{Connection, UnixMicros};
use russet_persistence::Persistence;
use russet_runtime::clock::SECOND;

pub use backlog::Backlog;
pub use failover::{FailoverRequest, FailoverState};
pub use guard::{MASTER_DOWN, check_replica_command};
pub use history::{History, SecondId, random_id};
pub use master_link::{DownloadProgress, ErrorVerdict, LinkState, MasterLink, StreamFault};
pub use own_keys::OwnKeys;
pub use replicas::{RdbFilter, Replica, ReplicaOptions, ReplicaState, SyncRequest};
pub use russet_codec::SlotImport;
pub use russet_config::ServerAddress;
pub use server::{ConnectionStatus, Connections, Effect, Env, Server, View, Work};

use failover::Failover;
use replicas::{AckRequests, BacklogSpill, DueFullSync, Transfer, TransferId};
use scratch::ScratchNames;

/// All the state of replication.
///
/// The engine calls [`start_up`](Self::start_up) before it loads the data, and
/// [`resume_history`](Self::resume_history) after. Then, in each turn and in this order:
///
/// 1. the `handle_*` methods, as events come and commands run;
/// 2. [`divert_snapshot_steps`](Self::divert_snapshot_steps), while a snapshot for replicas runs;
/// 3. [`step`], if no command or script is under way;
/// 4. [`handle_aof_progress`](Self::handle_aof_progress), once the append-only file is written;
/// 5. [`end_turn`](Self::end_turn), before the replies leave.
///
/// A method that takes an [`Env`] may leave [`Effect`]s in it, which the engine carries out next.
#[derive(Default)]
pub struct Replication {
    /// The counts that `INFO` gives.
    pub stats: SyncStats,
    /// The expiring keys that a writable replica's own clients have written.
    pub own_keys: OwnKeys,
    history: History,
    spill: BacklogSpill,
    /// Having one is what makes this server a replica.
    master_link: Option<Box<MasterLink>>,
    replicas: LiteMap<Connection, Replica>,
    /// What clients have said with `REPLCONF`, until they ask for the stream.
    announced: LiteMap<Connection, ReplicaOptions>,
    transfers: BTreeMap<TransferId, Transfer>,
    last_transfer_id: TransferId,
    scratch_names: ScratchNames,
    failover: Option<Failover>,
    ack_requests: AckRequests,
    /// When replicas were last sent a `PING`.
    last_ping_at: UnixMicros,
    last_cron_at: UnixMicros,
    /// When this server last had a replica or a master. `repl-backlog-ttl` counts from then.
    last_in_use_at: UnixMicros,
}

/// What has passed between this server and its master or replicas.
#[derive(Default)]
pub struct SyncStats {
    /// The full syncs that replicas have been granted.
    pub full_syncs: u64,
    /// The partial resyncs that replicas have been granted.
    pub partial_resyncs: u64,
    /// The partial resyncs that replicas have been refused.
    pub refused_resyncs: u64,
    /// The bytes that have come from masters.
    pub input_bytes: u64,
    /// The bytes that have gone to replicas.
    pub output_bytes: u64,
}

/// Does what this turn's events and the time call for.
pub fn step<S: Server>(server: &mut S) -> Work<S> {
    match server.with_replication(Replication::advance_as_master) {
        // The engine takes another step when this has ended, and the master link has its turn then.
        Some(due) => replicas::start_full_sync(server, due),
        None => master_link::step(server),
    }
}

impl Replication {
    /// Whether there is a backlog or a master link. Without either, [`step`] has nothing to do.
    #[inline]
    pub fn is_active(&self) -> bool {
        self.history.has_backlog() || self.is_replica()
    }

    /// The replication IDs and the backlog.
    #[inline]
    pub fn history(&self) -> &History {
        &self.history
    }

    /// How many snapshots have been started for replicas.
    pub fn transfer_count(&self) -> u64 {
        self.last_transfer_id
    }

    /// The replication offset: how many bytes the stream has had.
    #[inline]
    pub fn offset(&self, db: &Db) -> u64 {
        self.history.offset(db)
    }

    /// The memory of the backlog, with what only slow replicas still need.
    #[inline]
    pub fn backlog_memory(&self) -> u64 {
        self.history.backlog().map_or(0, Backlog::memory)
    }

    /// The memory that is held beyond `repl-backlog-size`, for slow replicas and for a download.
    pub fn passing_memory(&self, config: &Config) -> u64 {
        let backlog = self
            .backlog_memory()
            .saturating_sub(config.repl_backlog_size);
        let download = self.master_link().map_or(0, MasterLink::memory);
        backlog + download
    }

    /// The bytes of snapshots that wait for replicas.
    pub fn transfer_memory(&self) -> u64 {
        self.transfers.values().map(Transfer::memory).sum()
    }

    /// Whether another turn would have something to do, even with no event.
    pub fn is_behind(&self, view: View, persistence: &Persistence) -> bool {
        let can_install = |link: &MasterLink| link.has_snapshot() && !persistence.is_reading();

        self.can_feed_replicas(view)
            || self.can_send_snapshot(view.connections)
            || self.master_link().is_some_and(can_install)
    }

    /// Gives replicas their share of the stream, as the turn's replies leave.
    pub fn end_turn(&mut self, env: &mut Env) {
        self.history.drain(env.db);
        self.feed_replicas(env);

        // A shutdown removes the master link, and makes no master of the server.
        debug_assert!(
            env.db.is_replica == self.is_replica() || env.is_exiting,
            "the keyspace has the role that replication has"
        );
    }

    /// Does all of a step but the master link's part. Returns any full sync that is to start.
    fn advance_as_master(&mut self, env: &mut Env) -> Option<DueFullSync> {
        let now = env.clock.micros();
        if now.abs_diff(self.last_cron_at) >= SECOND {
            self.last_cron_at = now;
            self.cron(env);
        }

        self.send_due_getack(env.db);
        self.advance_failover(env);
        self.tune_sockets(env);
        self.advance_transfers(env)
    }

    /// Does the work of each second.
    fn cron(&mut self, env: &mut Env) {
        if !self.replicas.is_empty() || self.is_replica() {
            self.last_in_use_at = env.clock.micros();
        }

        self.ping_replicas(env);
        self.check_replica_timeouts(env);
        if let Some(link) = &mut self.master_link {
            link.cron(env, &self.history);
        }
        self.free_unused_backlog(env);
    }

    fn ping_replicas(&mut self, env: &mut Env) {
        let now = env.clock.micros();
        let is_due = now.abs_diff(self.last_ping_at) >= env.config.repl_ping_period * SECOND;

        // A failover or a shutdown waits for the offset to stand still.
        if is_due && !self.replicas.is_empty() && !env.are_writes_frozen {
            self.last_ping_at = now;
            self.propagate(env.db, &[b"PING"]);
        }
    }

    fn free_unused_backlog(&mut self, env: &mut Env) {
        let ttl = env.config.repl_backlog_ttl;
        let unused_for = env.clock.micros().saturating_sub(self.last_in_use_at);

        if ttl > 0 && unused_for > ttl.saturating_mul(SECOND) {
            self.forget_history(env);
            env.log.notice(format_args!(
                "Replication backlog freed after {ttl} seconds without connected replicas."
            ));
        }
    }
}
