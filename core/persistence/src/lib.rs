//! Keeping the data on a disk: the dump, the append-only file (AOF), and loading from either.
//!
//! The crate touches no file. It chooses every name, write and sync, and gives the host [`jobs`].
//! `SAVE`, `BGSAVE`, a rewrite of the AOF and a full sync of replicas are all one [`snapshot`].
//!
//! Work that never waits is a method of [`Persistence`], and takes an [`Env`]. Work that waits for
//! the host is a function that takes a [`Server`], and returns its [`Progress`].

pub mod aof;
pub mod dump;
mod error;
pub mod jobs;
pub mod load;
mod server;
pub mod snapshot;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::convert::Infallible;

use russet_config::Config;
use russet_db::error::Error as ReplyError;
use russet_interface::Queue;
use russet_runtime::clock::SECOND;
use russet_runtime::{Progress, Then, done};

use aof::Aof;
use dump::Dumps;
pub use error::{AofError, LoadError, ReplayFailure, SaveFailed, SnapshotError, StartError};
use jobs::{FollowUp, JobResult, Jobs};
use load::{KeyCounts, LoadProgress, Loader, Provenance, Source};
pub use server::{Effect, Env, LibraryPolicy, LibrarySource, Metadata, Server};
use snapshot::Snapshot;

/// How long after a failed snapshot another is tried, in microseconds.
const RETRY_DELAY: u64 = 5 * SECOND;

/// All the state of persistence.
///
/// The engine calls [`start_up`] once, and then in each turn, in this order:
///
/// 1. [`handle_job_result`](Self::handle_job_result), for each background job that has ended;
/// 2. [`cron`], if that is due;
/// 3. [`advance_snapshot`](Self::advance_snapshot) and
///    [`submit_snapshot_write`](Self::submit_snapshot_write);
/// 4. [`load::run_deferred`] and [`load::advance`], while a file is being loaded;
/// 5. [`aof::end_turn`], before any reply leaves;
/// 6. [`Jobs::drain_submitted`].
///
/// Ending a job or cancelling a snapshot may leave work for [`poll_effect`](Self::poll_effect).
#[derive(Default)]
pub struct Persistence {
    /// The jobs that the host runs in the background.
    pub jobs: Jobs,
    /// How the saving of dumps has gone.
    pub dumps: Dumps,
    /// The append-only file.
    pub aof: Aof,
    /// The load that is under way. Meanwhile the data is incomplete, and is not served or saved.
    pub loading: Option<LoadProgress>,
    /// How many keys the last load found.
    pub last_load: KeyCounts,
    /// Where the last dump to be loaded stood in replication.
    pub provenance: Provenance,
    snapshot: Option<Snapshot>,
    last_snapshot_id: u64,
    /// The file that is being read for `loading`. A load from a master's socket has none.
    loader: Option<Loader>,
    effects: VecDeque<Effect>,
}

impl Persistence {
    /// Whether the data is being loaded, from a file or from a master.
    #[inline]
    pub fn is_loading(&self) -> bool {
        self.loading.is_some()
    }

    /// Whether a file is being loaded.
    #[inline]
    pub fn is_reading(&self) -> bool {
        self.loader.is_some()
    }

    /// Whether no snapshot is running, and every job on whole files has ended. This is what
    /// [`Cause::Snapshot`](russet_runtime::Cause::Snapshot) waits for.
    pub fn is_at_rest(&self) -> bool {
        self.snapshot.is_none() && self.jobs.is_idle(Queue::Bulk)
    }

    /// Whether any command may have to be refused, for a load or for a failure of the disk.
    #[inline]
    pub fn is_troubled(&self) -> bool {
        self.is_loading() || self.dumps.fault.is_some() || self.aof.fault().is_some()
    }

    /// The error for a client's write, if the disk has failed.
    pub fn refusal(&self, config: &Config) -> Option<ReplyError> {
        self.dumps.refusal(config).or_else(|| self.aof.refusal())
    }

    /// Takes the host's word that the oldest job of a queue has ended.
    ///
    /// That may be during a suspension, so nothing that follows a job may suspend.
    pub fn handle_job_result(&mut self, env: &mut Env, queue: Queue, result: JobResult) {
        let Some(follow_up) = self.jobs.take_follow_up(queue) else {
            return;
        };

        match follow_up {
            FollowUp::Nothing => {}
            FollowUp::LogFailure => {
                if let Err(failure) = result {
                    env.log.warning(failure);
                }
            }
            FollowUp::SnapshotWrite { snapshot_id, bytes } => {
                self.handle_snapshot_write(env, snapshot_id, bytes, result);
            }
            FollowUp::SnapshotCommit(commit) => self.handle_snapshot_commit(env, *commit, result),
            FollowUp::LoadRead { len } => {
                if let Some(loader) = &mut self.loader {
                    loader.handle_read(len, result);
                }
            }
            FollowUp::AofSync { path, offset } => self.aof.handle_sync(env, &path, offset, result),
            FollowUp::BacklogJob => self.effects.push_back(Effect::BacklogJobEnded(result)),
            FollowUp::TransferRead { transfer, span } => {
                self.effects.push_back(Effect::TransferRead {
                    transfer,
                    span,
                    result,
                });
            }
        }
    }

    /// Gives out the oldest effect that the rest of the server has yet to carry out.
    #[inline]
    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }
}

/// Loads the append-only file if `appendonly` is on, and otherwise the dump.
pub fn start_up<S: Server>(server: &mut S) -> Progress<S, (), StartError> {
    let (persistence, env) = server.persistence();
    persistence.dumps.saved_at = env.clock.seconds();

    if env.config.appendonly {
        aof::start_up(server).map_failure(server, StartError::Aof)
    } else {
        load::dump(server, Source::Dump).map_failure(server, StartError::Dump)
    }
}

/// Starts a rewrite of the append-only file or else a background save, if one is due. A failure is
/// logged, and the work is tried again later.
pub fn cron<S: Server>(server: &mut S) -> Progress<S, (), Infallible> {
    let (persistence, mut env) = server.persistence();
    if persistence.snapshot.is_some() || persistence.is_loading() {
        return done(());
    }

    if persistence.aof.announce_due_rewrite(&mut env) {
        return aof::start_rewrite(server).then(server, |_, _| done(()));
    }

    if persistence.dumps.announce_due_save(&mut env) {
        let metadata = server.metadata();
        let (persistence, mut env) = server.persistence();
        let _logged = persistence.save_in_background(&mut env, &metadata);
    }
    done(())
}
