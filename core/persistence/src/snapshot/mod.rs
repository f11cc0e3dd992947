//! Writing the keyspace to a file, as it was at one moment, while commands go on.
//!
//! Each turn takes one step of the store's walk and hands its bytes to the host, with only so many
//! bytes on their way at a time. Only once all of them have ended is the file put in place. One
//! snapshot runs at a time. `SAVE` is a snapshot too, with no commands between its steps.

mod budget;
mod commands;
mod header;
mod output;
mod slots;
mod timed;
mod walk;

use russet_config::Config;
use russet_db::Db;
use russet_interface::{Queue, Step, UnixMicros};
use russet_runtime::clock::Clock;
use russet_store::{Keyspace, SlotSet};

use crate::aof::RunningRewrite;
use crate::dump::RunningSave;
use crate::jobs::{FollowUp, JobResult};
use crate::{Effect, Env, Persistence, SnapshotError};
pub use budget::SnapshotBudget;
pub(crate) use header::aof_base_format;
pub use header::{Dialect, RdbHeader};
pub(crate) use output::Format;
use output::Output;
pub use output::spill_path;
use walk::Walk;

/// How many jobs may be on their way before the walk waits for the disk.
const MAX_JOBS_IN_FLIGHT: usize = 8;
/// How many bytes may be on their way if every client waits for the snapshot.
const FOREGROUND_BUFFER_BYTES: usize = 2 << 20;

/// What a snapshot is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// An RDB file that everything waits for.
    Save,
    /// The dump, while commands go on.
    BackgroundSave,
    /// A new base for the append-only file.
    Rewrite,
    /// The transfer of this number to replicas, for their full sync.
    Transfer(u64),
    /// Some hash slots, for the target of their atomic migration.
    SlotExport,
}

impl Purpose {
    /// Whether the snapshot is for a full sync.
    pub fn is_for_replicas(self) -> bool {
        matches!(self, Self::Transfer(_))
    }

    /// Whether the snapshot is what Redis calls a background save.
    pub fn is_background_save(self) -> bool {
        self == Self::BackgroundSave || self.is_for_replicas()
    }
}

/// How a snapshot has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The file is in its place.
    Done {
        /// The file's size.
        size: u64,
    },
    /// The snapshot was given up before its file was complete.
    Cancelled,
    /// The file could not be written.
    Failed(SnapshotError),
    /// A step failed while the file was being put in place, so the file may be there or not.
    InDoubt(SnapshotError),
}

/// What follows the end of a snapshot.
pub(crate) enum Sequel {
    /// A save of the dump ends.
    Dump(RunningSave),
    /// The caller of [`save_copy`](crate::dump::save_copy) goes on.
    Copy,
    /// A rewrite of the append-only file ends.
    Rewrite(Box<RunningRewrite>),
    /// Replication is told, for the transfer of this number.
    Transfer(u64),
    /// Nothing follows the snapshot of these slots, whose steps the server takes itself.
    SlotExport(SlotSet),
}

impl Sequel {
    fn purpose(&self) -> Purpose {
        match self {
            Self::Dump(save) => save.purpose,
            Self::Copy => Purpose::Save,
            Self::Rewrite(_) => Purpose::Rewrite,
            Self::Transfer(transfer) => Purpose::Transfer(*transfer),
            Self::SlotExport(_) => Purpose::SlotExport,
        }
    }
}

/// A snapshot that is about to start.
pub(crate) struct Plan {
    pub(crate) format: Format,
    /// Where the file is written.
    pub(crate) path: String,
    /// What puts the complete file in place.
    pub(crate) commit_steps: Vec<Step>,
    pub(crate) sequel: Sequel,
}

/// What remains to be done once a snapshot's file is complete.
struct Commit {
    steps: Vec<Step>,
    sequel: Sequel,
}

/// A snapshot whose file the host is putting in place. It can no longer be cancelled.
pub(crate) struct PendingCommit {
    snapshot_id: u64,
    path: String,
    size: u64,
    sequel: Sequel,
}

/// What one step of a snapshot has for the host.
#[must_use = "the snapshot goes on only once this is submitted"]
pub struct Write {
    /// What the snapshot is for.
    pub purpose: Purpose,
    /// The steps that write to the snapshot's files. A diskless sync takes out its own bytes.
    pub steps: Vec<Step>,
    /// Whether these are the file's last bytes.
    is_last: bool,
}

/// A snapshot that is running.
pub struct Snapshot {
    /// What the snapshot is for.
    pub purpose: Purpose,
    /// The moment that the snapshot is of.
    pub started_at: UnixMicros,
    /// How many keys there were at that moment.
    pub keys_total: u64,
    /// How many keys have been given to the file.
    pub keys_done: u64,
    /// The bounds on the snapshot's memory.
    pub budget: SnapshotBudget,
    id: u64,
    path: String,
    /// The walk of the keyspace, until it is complete.
    walk: Option<Walk>,
    /// The file's size, once the walk is complete.
    size: u64,
    jobs_in_flight: usize,
    /// How many bytes the jobs in flight hold.
    bytes_in_flight: usize,
    /// What puts the file in place, until that is submitted.
    commit: Option<Commit>,
}

impl Snapshot {
    /// The bytes that have been taken from the keyspace, and that the disk has yet to take.
    pub fn memory(&self) -> usize {
        self.walk.as_ref().map_or(0, Walk::memory) + self.bytes_in_flight
    }

    /// When the snapshot can next go on, unless that is only once the disk or a replica has.
    pub fn next_step(&self, config: &Config) -> Option<UnixMicros> {
        if self.room() == 0 {
            return None;
        }
        self.walk.as_ref()?.next_step(config.rdb_key_save_delay)
    }

    /// Whether the snapshot should take a step before more requests run, since writes have put much
    /// aside. It never waits for the disk or a replica on that account.
    pub fn is_pressed(&self, keyspace: &Keyspace) -> bool {
        let walk = self.walk.as_ref();
        walk.is_some_and(|walk| walk.is_pressed(keyspace, self.room() > 0))
    }

    /// How many more bytes may be on their way to the disk.
    fn room(&self) -> usize {
        if self.jobs_in_flight >= MAX_JOBS_IN_FLIGHT {
            return 0;
        }

        let limit = match self.purpose {
            Purpose::Save => FOREGROUND_BUFFER_BYTES,
            _ => self.budget.buffer_bytes(),
        };
        limit.saturating_sub(self.bytes_in_flight)
    }

    fn advance(&mut self, db: &mut Db, clock: &mut Clock, turn: walk::Turn) -> Option<Write> {
        let walk = self.walk.as_mut()?;
        let is_last = walk.step(db, clock, turn);
        self.keys_done = walk.output.keys_done();
        let mut steps = walk.output.take_steps();

        if is_last && let Some(walk) = self.walk.take() {
            debug_assert_eq!(
                self.keys_done, self.keys_total,
                "a snapshot has each key of its moment once"
            );
            db.snapshots().end();
            self.size = walk.output.finish(&mut steps);
        }

        Some(Write {
            purpose: self.purpose,
            steps,
            is_last,
        })
    }
}

impl Persistence {
    /// The snapshot that is running, if any.
    #[inline]
    pub fn snapshot(&self) -> Option<&Snapshot> {
        self.snapshot.as_ref()
    }

    /// What the running snapshot is for, if there is one.
    #[inline]
    pub fn snapshot_purpose(&self) -> Option<Purpose> {
        self.snapshot().map(|snapshot| snapshot.purpose)
    }

    /// Starts a snapshot for a transfer to replicas. There must be no other snapshot.
    ///
    /// [`Effect::TransferSnapshotEnded`] tells of its end. The file stays where it was written.
    pub fn start_transfer_snapshot(
        &mut self,
        env: &mut Env,
        header: RdbHeader,
        transfer: u64,
        path: String,
    ) {
        let plan = Plan {
            format: header.into(),
            path,
            commit_steps: Vec::new(),
            sequel: Sequel::Transfer(transfer),
        };
        self.start_snapshot(env, plan);
    }

    /// Has the snapshot for a purpose wait until other servers have taken its bytes, or go on.
    pub fn hold_snapshot(&mut self, purpose: Purpose, is_held: bool) {
        if let Some(snapshot) = &mut self.snapshot
            && snapshot.purpose == purpose
            && let Some(walk) = &mut snapshot.walk
        {
            walk.is_held = is_held;
        }
    }

    /// Starts a snapshot of this moment.
    pub(crate) fn start_snapshot(&mut self, env: &mut Env, plan: Plan) {
        debug_assert!(self.snapshot.is_none(), "one snapshot runs at a time");
        debug_assert!(!self.is_reading(), "half-loaded data is never saved");

        let keyspace = env.db.keyspace();
        let databases = 0..keyspace.databases();
        let keys_total = match &plan.sequel {
            Sequel::SlotExport(slots) => slots.iter().map(|it| keyspace.slot_len(it) as u64).sum(),
            _ => databases.map(|index| keyspace.len(index) as u64).sum(),
        };
        let purpose = plan.sequel.purpose();
        let mut output = Output::new(plan.format, plan.path.clone(), env.config.rdbchecksum);
        if purpose == Purpose::SlotExport {
            output.interleave_keys();
        }
        let budget = SnapshotBudget::new(keyspace);
        let walk = Walk::new(output, purpose, budget);

        match &plan.sequel {
            Sequel::SlotExport(slots) => env.db.snapshots().begin_slots(slots.clone()),
            _ => env.db.snapshots().begin(),
        }
        self.last_snapshot_id += 1;
        self.snapshot = Some(Snapshot {
            purpose,
            started_at: env.clock.micros(),
            keys_total,
            keys_done: 0,
            budget,
            id: self.last_snapshot_id,
            path: plan.path,
            walk: Some(walk),
            size: 0,
            jobs_in_flight: 0,
            bytes_in_flight: 0,
            commit: Some(Commit {
                steps: plan.commit_steps,
                sequel: plan.sequel,
            }),
        });
    }

    /// Takes this turn's step of any snapshot: what writes have put aside, and a slice of the rest.
    ///
    /// The step is shorter if the turn has had requests.
    #[inline]
    pub fn advance_snapshot(
        &mut self,
        db: &mut Db,
        config: &Config,
        clock: &mut Clock,
        has_requests: bool,
    ) -> Option<Write> {
        let snapshot = self.snapshot.as_mut()?;
        let turn = walk::Turn {
            has_requests,
            room: snapshot.room(),
            key_delay: config.rdb_key_save_delay,
        };
        snapshot.advance(db, clock, turn)
    }

    /// Gives the host what [`advance_snapshot`](Self::advance_snapshot) has just returned.
    pub fn submit_snapshot_write(&mut self, write: Write) {
        // The last job is submitted even if it is empty, since its end leads to the commit.
        if write.steps.is_empty() && !write.is_last {
            return;
        }
        let Some(snapshot) = &mut self.snapshot else {
            return;
        };
        debug_assert_eq!(
            snapshot.purpose, write.purpose,
            "a write is submitted in the turn that made it"
        );

        let bytes = write.steps.iter().map(held_bytes).sum();
        snapshot.jobs_in_flight += 1;
        snapshot.bytes_in_flight += bytes;

        let follow_up = FollowUp::SnapshotWrite {
            snapshot_id: snapshot.id,
            bytes,
        };
        self.jobs.enqueue(Queue::Bulk, write.steps, follow_up);
    }

    /// Takes the end of a job that wrote part of a snapshot. After the last, commits the file.
    pub(crate) fn handle_snapshot_write(
        &mut self,
        env: &mut Env,
        snapshot_id: u64,
        bytes: usize,
        result: JobResult,
    ) {
        // The jobs of a snapshot that was given up still end, one by one.
        let Some(snapshot) = &mut self.snapshot else {
            return;
        };
        if snapshot.id != snapshot_id {
            return;
        }

        snapshot.jobs_in_flight -= 1;
        snapshot.bytes_in_flight -= bytes;
        if let Err(failure) = result {
            return self.give_up_snapshot(env, Outcome::Failed(failure.into()));
        }

        let is_written = snapshot.walk.is_none() && snapshot.jobs_in_flight == 0;
        if is_written && let Some(commit) = snapshot.commit.take() {
            debug_assert_eq!(
                snapshot.bytes_in_flight, 0,
                "a file is put in place only once all of it is written"
            );
            let pending = PendingCommit {
                snapshot_id,
                path: snapshot.path.clone(),
                size: snapshot.size,
                sequel: commit.sequel,
            };
            let follow_up = FollowUp::SnapshotCommit(Box::new(pending));
            self.jobs.enqueue(Queue::Bulk, commit.steps, follow_up);
        }
    }

    /// Takes the end of the job that put a snapshot's file in place.
    pub(crate) fn handle_snapshot_commit(
        &mut self,
        env: &mut Env,
        commit: PendingCommit,
        result: JobResult,
    ) {
        if self.snapshot().map(|snapshot| snapshot.id) == Some(commit.snapshot_id) {
            self.snapshot = None;
        }

        let outcome = match result {
            Ok(_) => Outcome::Done { size: commit.size },
            Err(failure) => {
                // A later snapshot may be writing under the same name by now.
                if self.snapshot.is_none() {
                    self.jobs.discard([commit.path]);
                }
                Outcome::InDoubt(failure.into())
            }
        };
        self.end_snapshot(env, commit.sequel, outcome);
    }

    /// Makes way for another snapshot. A file that is already being put in place gets there first.
    pub fn cancel_snapshot(&mut self, env: &mut Env) {
        self.give_up_snapshot(env, Outcome::Cancelled);
    }

    fn give_up_snapshot(&mut self, env: &mut Env, outcome: Outcome) {
        let Some(snapshot) = self.snapshot.take() else {
            return;
        };
        let Some(commit) = snapshot.commit else {
            return;
        };

        env.db.snapshots().end();
        if snapshot.purpose != Purpose::SlotExport {
            self.jobs
                .discard([spill_path(&snapshot.path), snapshot.path]);
        }
        self.end_snapshot(env, commit.sequel, outcome);
    }

    fn end_snapshot(&mut self, env: &mut Env, sequel: Sequel, outcome: Outcome) {
        match sequel {
            Sequel::Dump(save) => self.dumps.end_save(env, save, outcome),
            Sequel::SlotExport(_) => {}
            Sequel::Copy => self.dumps.awaited_outcome = Some(outcome),
            Sequel::Rewrite(rewrite) => self.end_rewrite(env, *rewrite, outcome),
            Sequel::Transfer(transfer) => {
                let effect = Effect::TransferSnapshotEnded { transfer, outcome };
                self.effects.push_back(effect);
            }
        }
    }
}

/// How many bytes of memory a step holds until the host has taken it.
fn held_bytes(step: &Step) -> usize {
    match step {
        Step::Append((_, bytes)) => bytes.len(),
        _ => 0,
    }
}
