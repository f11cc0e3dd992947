//! Atomic slot migration, in Valkey 9's protocol.
//!
//! The source dials the target's port for clients. It sends a snapshot of the slots as commands,
//! and then the writes since, while it goes on serving them. The target hides those keys. For the
//! last step the source pauses writes, and the target claims the slots in a new config epoch.
//!
//! Each step is a subcommand of `CLUSTER SYNCSLOTS`, of which only the first has a reply:
//!
//! | source | target |
//! | --- | --- |
//! | `ESTABLISH` | `+OK` |
//! | `ACK`, the snapshot, `SNAPSHOT-EOF`, and the writes since | `REQUEST-PAUSE` |
//! | `PAUSED` | `REQUEST-FAILOVER` |
//! | `FAILOVER-GRANTED` | its claim, over the bus |
//!
//! Until that claim the source has every key and the slots, so a failure only has the target delete
//! its copy. The target tells its replicas with `ESTABLISH` and `FINISH`.

mod error;
mod export;
mod foreign_keys;
mod import;
mod job;

use std::collections::VecDeque;
use std::ops::RangeInclusive;

pub use error::{MigrationError, MigrationFailure};
use export::Export;
pub use export::ExportRequest;
pub(crate) use foreign_keys::ForeignKeys;
use import::Import;
pub use import::{ImportRequest, SourceStatus, WriteMark};
pub use job::MigrationOutcome;
use job::{FinishedJob, JobView};
use russet_resp::Encoder;
use russet_runtime::clock::Millis;
use russet_store::SlotSet;

use crate::SECOND;
use crate::cluster::{Cluster, Env};
use crate::topology::{MYSELF, NodeIndex, SlotMigration};

/// How often each end tells the other that it lives.
const ACK_PERIOD: Millis = SECOND;

/// What `CLIENT ID` gives for a client of the server.
pub type ClientId = u64;

/// A subcommand of `CLUSTER SYNCSLOTS` that has no arguments and no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyncStep {
    /// Either end lives.
    Ack,
    /// The source has sent all of its snapshot.
    SnapshotEof,
    /// The target has applied the snapshot.
    RequestPause,
    /// The source has paused writes, and has sent all that came before.
    Paused,
    /// The target has applied every write.
    RequestFailover,
    /// The source is still paused, so the target may claim the slots.
    FailoverGranted,
}

impl SyncStep {
    const ALL: [Self; 6] = [
        Self::Ack,
        Self::SnapshotEof,
        Self::RequestPause,
        Self::Paused,
        Self::RequestFailover,
        Self::FailoverGranted,
    ];

    /// The step that a word names, in any case.
    pub fn parse(word: &[u8]) -> Option<Self> {
        let mut steps = Self::ALL.into_iter();
        steps.find(|step| word.eq_ignore_ascii_case(step.name().as_bytes()))
    }

    /// The subcommand's name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ack => "ACK",
            Self::SnapshotEof => "SNAPSHOT-EOF",
            Self::RequestPause => "REQUEST-PAUSE",
            Self::Paused => "PAUSED",
            Self::RequestFailover => "REQUEST-FAILOVER",
            Self::FailoverGranted => "FAILOVER-GRANTED",
        }
    }

    /// The words of the whole command.
    pub fn words(self) -> [&'static [u8]; 3] {
        [b"CLUSTER", b"SYNCSLOTS", self.name().as_bytes()]
    }
}

/// What the server must do for an import.
#[derive(Debug, PartialEq, Eq)]
pub enum ImportTask {
    /// Send a step to the client that is the source.
    Tell(ClientId, SyncStep),
    /// Close the client that is the source, before any more of its commands run.
    Disconnect(ClientId),
    /// Add a command to the replication stream.
    Replicate(Vec<String>),
}

/// The migrations that this node takes part in, and the last ones that have ended.
#[derive(Default)]
pub(crate) struct AtomicMigrations {
    exports: Vec<Export>,
    imports: Vec<Import>,
    /// The jobs that have ended, the oldest first.
    finished: VecDeque<FinishedJob>,
    tasks: VecDeque<ImportTask>,
    /// How many jobs there have been.
    job_count: u64,
}

impl Cluster {
    /// Whether this node is the source or the target of an atomic migration, or tracks its
    /// master's import.
    #[inline]
    pub fn is_migrating_atomically(&self) -> bool {
        !self.atomic.exports.is_empty() || !self.atomic.imports.is_empty()
    }

    /// Gives the oldest task that the server has yet to do for an import.
    pub fn poll_import_task(&mut self) -> Option<ImportTask> {
        self.atomic.tasks.pop_front()
    }

    /// Fails every migration that can still fail, since the server's data has been flushed.
    pub fn handle_flush(&mut self, env: &mut Env) {
        self.abort_exports(env, &MigrationFailure::Flushed.into());
        self.abort_imports(env, &MigrationFailure::Flushed);
    }

    /// Writes the reply to `CLUSTER GETSLOTMIGRATIONS`, with the newest job first.
    pub fn describe_migrations(&self, reply: &mut Encoder) {
        let mut views: Vec<JobView> = Vec::new();
        views.extend(self.atomic.exports.iter().map(Export::view));
        views.extend(self.atomic.imports.iter().map(Import::view));
        views.extend(self.atomic.finished.iter().map(FinishedJob::view));
        views.sort_unstable_by_key(|view| view.job.number);

        reply.array(views.len());
        for view in views.iter().rev() {
            view.write(reply);
        }
    }

    /// Refuses `CLUSTER SETSLOT` during an atomic migration, since the two ways do not mix.
    pub(crate) fn check_no_atomic_migration(&self) -> Result<(), MigrationError> {
        if !self.atomic.imports.is_empty() {
            return Err(MigrationError::ImportInProgress);
        }
        if !self.atomic.exports.is_empty() {
            return Err(MigrationError::ExportInProgress);
        }
        Ok(())
    }

    /// Refuses to start an atomic migration on a replica, or while any slot is open.
    pub fn check_may_migrate(&self) -> Result<(), MigrationError> {
        if !self.topology[MYSELF].is_master() {
            return Err(MigrationError::OnReplica);
        }

        match self.topology.migrations.values().next() {
            Some(SlotMigration::ImportingFrom(_)) => Err(MigrationError::ManualImport),
            Some(SlotMigration::MigratingTo(_)) => Err(MigrationError::ManualExport),
            None => Ok(()),
        }
    }

    /// Ends the migrations that a change of roles or owners has completed or made void.
    pub(crate) fn review_migrations(&mut self, env: &mut Env) {
        self.review_exports(env);
        self.review_imports(env);
        self.review_foreign_keys();

        let migrations = &mut self.atomic;
        let running = migrations.exports.len() + migrations.imports.len();
        let max_len = usize::try_from(env.config.slot_migration_log_len).unwrap_or(usize::MAX);
        let kept = max_len.saturating_sub(running);
        let excess = migrations.finished.len().saturating_sub(kept);
        migrations.finished.drain(..excess);
    }

    /// The slots of some ranges, which must not overlap, and the one master that owns them all.
    fn resolve_ranges(
        &self,
        ranges: &[RangeInclusive<u16>],
    ) -> Result<(SlotSet, NodeIndex), MigrationError> {
        let mut slots = SlotSet::default();
        let mut sole_owner = None;

        for (position, range) in ranges.iter().enumerate() {
            for slot in range.clone() {
                let owner = self.topology.owner(slot);
                let owner = owner.ok_or(MigrationError::Unassigned(slot))?;
                if *sole_owner.get_or_insert(owner) != owner {
                    return Err(MigrationError::SeveralOwners);
                }

                if slots.contains(slot)
                    && let Some(earlier) = ranges[..position].iter().find(|it| it.contains(&slot))
                {
                    return Err(MigrationError::RangesOverlap(
                        range.clone(),
                        earlier.clone(),
                    ));
                }
                slots.insert(slot);
            }
        }

        let owner = sole_owner.ok_or(MigrationError::NoRanges)?;
        Ok((slots, owner))
    }
}

/// The milliseconds after which an end that has been silent is given up: `repl-timeout`.
fn silence_limit(env: &Env) -> Millis {
    env.config.repl_timeout as Millis * SECOND
}
