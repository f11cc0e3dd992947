//! A master's side of a full sync: starting a snapshot for the replicas that wait, and sending it.

use russet_interface::{Connection, Span, Step};
use russet_persistence::jobs::{self, JobResult};
use russet_persistence::snapshot::{Dialect, Outcome, Purpose, RdbHeader, SnapshotBudget};
use russet_persistence::{Metadata, SnapshotError};
use russet_runtime::clock::SECOND;
use russet_runtime::{TaskFailure, Then, done};

use super::ReplicaState;
use super::spool::MemorySpool;
use super::transfer::{Channel, NextStep, Transfer, TransferId};
use crate::history::random_id;
use crate::scratch::{self, ScratchFile};
use crate::{Connections, Effect, Env, Replication, Server, Work};

/// The most bytes that a transfer without a file may hold, unless replicas have a higher hard limit
/// in `client-output-buffer-limit`.
const MAX_FILELESS_BYTES: u64 = 256 << 20;

/// A snapshot that is to start for the replicas that wait.
#[derive(Clone, Copy)]
pub(crate) struct DueFullSync {
    /// Whether every one of those replicas can take a diskless sync.
    all_support_eof: bool,
}

/// Why a full sync was given up.
#[derive(Debug, thiserror::Error)]
enum TransferError {
    #[error(transparent)]
    Snapshot(SnapshotError),
    #[error("its snapshot was cancelled")]
    Cancelled,
    #[error(transparent)]
    Disk(TaskFailure),
    #[error("{path} has been cut short")]
    FileTruncated { path: String },
    #[error("a replica must be sent a file, and no folder takes one")]
    NoFolder,
    #[error(
        "writes have put more than {limit} bytes aside, and no folder takes a file. Make `dir` \
         or the temporary folder writable, or raise client-output-buffer-limit for replicas"
    )]
    TooMuchHeld { limit: u64 },
}

/// Finds a file, and starts a snapshot for the replicas that wait.
pub(crate) fn start_full_sync<S: Server>(server: &mut S, due: DueFullSync) -> Work<S> {
    scratch::find(server).on_success(server, move |server, file| {
        if file.is_none() && !due.all_support_eof {
            server.with_replication(|replication, env| {
                replication.give_up(
                    env,
                    ReplicaState::WaitingForSnapshot,
                    TransferError::NoFolder,
                );
            });
            return done(());
        }

        // The snapshot must stand between two requests. The stream after it starts with a `SELECT`.
        let (_, env) = server.persistence();
        let stream = &mut env.db.feed.stream;
        if stream.is_on {
            stream.end_unit();
            stream.start();
        }

        let metadata = server.metadata();
        server.with_replication(|replication, env| {
            replication.start_transfer(env, due, file, &metadata);
        });
        done(())
    })
}

/// Whether some replicas can each be given more of a snapshot.
fn have_room(connections: &dyn Connections, replicas: &[Connection], window: u64) -> bool {
    replicas.iter().all(|&connection| {
        let status = connections.status(connection);
        status.output_bytes + status.unsent_bytes < window
    })
}

impl Replication {
    /// Sends what it can of each snapshot. Returns any full sync that is to start.
    pub(crate) fn advance_transfers(&mut self, env: &mut Env) -> Option<DueFullSync> {
        self.end_deserted_transfers(env);

        let ids: Vec<TransferId> = self.transfers.keys().copied().collect();
        for id in ids {
            self.check_transfer_memory(env, id);
            self.send_snapshot(env, id);
        }

        let waiting = self.replicas_in(ReplicaState::WaitingForSnapshot);
        if waiting.is_empty() {
            return None;
        }

        let joinable = self.transfers.iter().find(|(_, transfer)| {
            let suits = |connection| transfer.suits(&self.replicas[connection].options);
            transfer.is_joinable() && waiting.iter().any(suits)
        });
        if let Some((&id, _)) = joinable {
            self.join_transfer(env, id);
            return None;
        }
        self.due_full_sync(env, &waiting)
    }

    /// The snapshot that should start now for some replicas that wait, if any should.
    fn due_full_sync(&self, env: &Env, waiting: &[Connection]) -> Option<DueFullSync> {
        if env.persistence.snapshot_purpose().is_some() || env.persistence.is_loading() {
            return None;
        }

        let config = env.config;
        let replicas = || waiting.iter().map(|connection| &self.replicas[connection]);
        let all_support_eof = replicas().all(|replica| replica.options.supports_eof);

        // No replica can join a diskless sync once it has begun, so it waits for more of them.
        if config.repl_diskless_sync && all_support_eof {
            let now = env.clock.micros();
            let delay = config.repl_diskless_sync_delay * SECOND;
            let is_overdue = replicas().any(|replica| now.abs_diff(replica.progressed_at) >= delay);

            let enough = config.repl_diskless_sync_max_replicas;
            let has_enough = enough > 0 && waiting.len() >= enough;
            if !is_overdue && !has_enough {
                return None;
            }
        }
        Some(DueFullSync { all_support_eof })
    }

    /// Starts a snapshot of this moment for the replicas that wait.
    fn start_transfer(
        &mut self,
        env: &mut Env,
        due: DueFullSync,
        file: Option<ScratchFile>,
        metadata: &Metadata,
    ) {
        // If only one dialect can be served, the replicas of the other wait for the next snapshot.
        let waiting = self.replicas_in(ReplicaState::WaitingForSnapshot);
        let first = waiting
            .iter()
            .map(|connection| &self.replicas[connection])
            .min_by_key(|replica| replica.progressed_at);
        let reader = first.map_or_else(Dialect::default, |replica| replica.options.dialect());

        let (_, persistence_env) = env.for_persistence();
        let header = match RdbHeader::for_reader(&persistence_env, metadata, reader) {
            Ok(header) => header,
            Err(cause) => {
                let cause = TransferError::Snapshot(cause);
                return self.give_up(env, ReplicaState::WaitingForSnapshot, cause);
            }
        };

        let channel = if file.is_none() {
            Channel::Fileless {
                mark: random_id(env.db),
                spool: MemorySpool::default(),
            }
        } else if env.config.repl_diskless_sync && due.all_support_eof {
            Channel::Diskless {
                mark: random_id(env.db),
                overflow_len: None,
            }
        } else {
            Channel::Disk
        };
        if let Some(file) = &file {
            self.spill.place_beside(&file.path);
        }

        // A snapshot's steps name a file, even if none is made.
        let path = match file {
            Some(file) => file.path,
            None => self.scratch_names.beside_dump(env).path,
        };
        let budget = SnapshotBudget::new(env.db.keyspace());
        let mut transfer = Transfer::new(self.offset(env.db), channel, path.clone(), budget);
        if env.db.rdb_version.is_none() {
            transfer.dialect = header.dialect();
        }
        let target = if transfer.is_diskless() {
            "replicas sockets"
        } else {
            "disk"
        };

        self.last_transfer_id += 1;
        let id = self.last_transfer_id;
        self.transfers.insert(id, transfer);
        self.join_transfer(env, id);

        env.log.notice(format_args!(
            "Starting BGSAVE for SYNC with target: {target}"
        ));
        let (persistence, mut persistence_env) = env.for_persistence();
        persistence.start_transfer_snapshot(&mut persistence_env, header, id, path);
    }

    /// Makes every replica that waits for a snapshot a receiver of a transfer, if that suits it.
    fn join_transfer(&mut self, env: &mut Env, id: TransferId) {
        let transfer = &self.transfers[&id];
        let offset = transfer.offset;
        let line = format!("FULLRESYNC {} {offset}", self.history.id());

        for (&connection, replica) in &mut self.replicas {
            if replica.state != ReplicaState::WaitingForSnapshot
                || !transfer.suits(&replica.options)
            {
                continue;
            }
            debug_assert!(
                self.history
                    .backlog()
                    .is_some_and(|backlog| backlog.start() <= offset),
                "the backlog holds all of the stream that follows a snapshot"
            );

            replica.state = ReplicaState::ReceivingSnapshot(id);
            replica.sent_offset = offset;
            replica.progressed_at = env.clock.micros();
            if !replica.is_legacy {
                env.connections.send_status(connection, &line);
            }
        }
    }

    /// Takes, from the steps that would write a transfer's snapshot to its file, all that goes to
    /// replicas instead. What is left in `steps` is for the host.
    pub fn divert_snapshot_steps(&mut self, transfer: u64, steps: &mut Vec<Step>) {
        if let Some(transfer) = self.transfers.get_mut(&transfer) {
            transfer.divert(steps);
        }
    }

    /// Takes the end of a transfer's snapshot.
    pub fn handle_snapshot_end(&mut self, env: &mut Env, id: u64, outcome: Outcome) {
        let receiving = ReplicaState::ReceivingSnapshot(id);
        let receiver_count = self.replicas_in(receiving).len();
        let Some(transfer) = self.transfers.get_mut(&id) else {
            return;
        };
        transfer.has_snapshot_ended = true;

        match outcome {
            Outcome::Done { size } => {
                transfer.complete(size);
                if transfer.is_diskless() {
                    env.log.notice(format_args!(
                        "Diskless rdb transfer, done reading from pipe, \
                         {receiver_count} replicas still up."
                    ));
                }
            }
            Outcome::Cancelled => self.give_up(env, receiving, TransferError::Cancelled),
            Outcome::Failed(cause) | Outcome::InDoubt(cause) => {
                self.give_up(env, receiving, TransferError::Snapshot(cause));
            }
        }
    }

    /// Takes what the host has read of a file for a transfer.
    pub fn handle_transfer_read(&mut self, env: &mut Env, id: u64, span: Span, result: JobResult) {
        let Some(transfer) = self.transfers.get_mut(&id) else {
            return;
        };

        let cause = match result.map(|pieces| jobs::exact_bytes(pieces, span.len)) {
            Ok(Some(bytes)) => return transfer.finish_read(bytes),
            Ok(None) => TransferError::FileTruncated { path: span.path },
            Err(failure) => TransferError::Disk(failure),
        };
        self.give_up(env, ReplicaState::ReceivingSnapshot(id), cause);
    }

    /// Sends a transfer's segments for as long as every one of its replicas has room.
    fn send_snapshot(&mut self, env: &mut Env, id: TransferId) {
        let receivers = self.replicas_in(ReplicaState::ReceivingSnapshot(id));

        while let Some(transfer) = self.transfers.get_mut(&id) {
            env.persistence
                .hold_snapshot(Purpose::Transfer(id), transfer.has_segments());

            match transfer.next_step() {
                NextStep::Send(bytes)
                    if have_room(env.connections, &receivers, transfer.window()) =>
                {
                    for connection in &receivers {
                        env.connections.send(*connection, bytes);
                        self.replicas[connection].progressed_at = env.clock.micros();
                    }

                    let len = bytes.len();
                    self.stats.output_bytes += (len * receivers.len()) as u64;
                    transfer.mark_sent(len);
                }
                NextStep::Read(span) => {
                    transfer.start_read();
                    env.persistence.jobs.read_for_transfer(id, span);
                    return;
                }
                NextStep::Finish => {
                    let next_state = if transfer.is_diskless() {
                        ReplicaState::LoadingSnapshot
                    } else {
                        ReplicaState::Online
                    };
                    for &connection in &receivers {
                        self.finish_full_sync(env, connection, next_state);
                    }
                    return self.end_deserted_transfers(env);
                }
                NextStep::Send(_) | NextStep::Wait => return,
            }
        }
    }

    fn finish_full_sync(&mut self, env: &mut Env, connection: Connection, state: ReplicaState) {
        let replica = &mut self.replicas[&connection];
        replica.state = state;
        env.log.notice(format_args!(
            "Synchronization with replica {} succeeded",
            replica.name()
        ));
        env.effects.push(Effect::ReplicaAdvanced);

        if replica.options.is_rdb_only {
            self.remove_replica(env.log, connection);
            env.effects.push(Effect::CloseAfterOutput(connection));
        }
    }

    /// Whether any transfer has bytes that its replicas have room for.
    pub(crate) fn can_send_snapshot(&self, connections: &dyn Connections) -> bool {
        self.transfers.iter().any(|(&id, transfer)| {
            let receiving = ReplicaState::ReceivingSnapshot(id);
            matches!(transfer.next_step(), NextStep::Send(_))
                && have_room(connections, &self.replicas_in(receiving), transfer.window())
        })
    }

    /// Gives up a transfer that has no file, and holds more than it may.
    fn check_transfer_memory(&mut self, env: &mut Env, id: TransferId) {
        let limit = MAX_FILELESS_BYTES.max(env.config.output_limits.replica.hard);

        if let Some(transfer) = self.transfers.get(&id)
            && transfer.is_fileless()
            && transfer.memory() > limit
        {
            let cause = TransferError::TooMuchHeld { limit };
            self.give_up(env, ReplicaState::ReceivingSnapshot(id), cause);
            self.end_deserted_transfers(env);
        }
    }

    /// Drops the replicas that are in one state of a full sync.
    fn give_up(&mut self, env: &mut Env, state: ReplicaState, cause: TransferError) {
        env.log.warning(format_args!("SYNC failed: {cause}"));

        for connection in self.replicas_in(state) {
            self.disconnect_replica(env, connection);
        }
    }

    /// Ends the transfers that have no replica left, with their snapshots and their files.
    pub(crate) fn end_deserted_transfers(&mut self, env: &mut Env) {
        let is_deserted = |&id: &TransferId, _: &mut Transfer| {
            let receiving = ReplicaState::ReceivingSnapshot(id);
            self.replicas
                .values()
                .all(|replica| replica.state != receiving)
        };

        for (id, transfer) in self.transfers.extract_if(.., is_deserted) {
            let is_running = env.persistence.snapshot_purpose() == Some(Purpose::Transfer(id));
            if is_running && !transfer.has_snapshot_ended {
                env.log.notice(
                    "The snapshot for replicas is cancelled, since the last of them has gone.",
                );
                let (persistence, mut persistence_env) = env.for_persistence();
                persistence.cancel_snapshot(&mut persistence_env);
            }

            env.persistence.jobs.discard(transfer.into_files());
        }
    }
}
