//! What every migration job has, at either end, and how clients and the log are shown it.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;

use russet_resp::Encoder;
use russet_runtime::clock::Millis;

use super::{AtomicMigrations, MigrationFailure};
use crate::SECOND;
use crate::cluster::Env;
use crate::node::NodeId;

/// Which way a job's slots move.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Export,
    Import,
}

/// The two masters of a migration.
#[derive(Clone, Copy)]
pub(super) struct Ends {
    pub(super) source: NodeId,
    pub(super) target: NodeId,
}

/// How a migration has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MigrationOutcome {
    /// The target owns the slots.
    Success,
    /// An operator has sent `CLUSTER CANCELSLOTMIGRATIONS`.
    Cancelled,
    /// The migration could not go on.
    Failed(MigrationFailure),
}

impl From<MigrationFailure> for MigrationOutcome {
    fn from(failure: MigrationFailure) -> Self {
        Self::Failed(failure)
    }
}

impl MigrationOutcome {
    fn state(&self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::Cancelled => "cancelled",
            Self::Failed(_) => "failed",
        }
    }

    pub(super) fn message(&self) -> String {
        match self {
            Self::Failed(failure) => failure.to_string(),
            Self::Success | Self::Cancelled => String::new(),
        }
    }
}

/// One migration of some slots from one master to another.
pub(super) struct Job {
    /// How many jobs this node had before this one.
    pub(super) number: u64,
    /// The name that the source has chosen. It has the form of a node's id.
    pub(super) name: NodeId,
    operation: Operation,
    pub(super) ranges: Vec<RangeInclusive<u16>>,
    /// The source and the target, which a replica that only tracks an import does not know.
    pub(super) ends: Option<Ends>,
    created_at: Millis,
    /// When the job's state last changed.
    pub(super) updated_at: Millis,
    /// When the other end last sent `ACK`.
    pub(super) acked_at: Millis,
    /// When the other end was last sent `ACK`.
    pub(super) ack_sent_at: Millis,
}

impl Job {
    /// The words of the `ESTABLISH` that starts this job. A replica is not told the source.
    pub(super) fn establish_words(&self) -> Vec<String> {
        let mut words = Vec::from(["CLUSTER", "SYNCSLOTS", "ESTABLISH"].map(String::from));
        if let Some(ends) = self.ends {
            words.extend(["SOURCE".into(), ends.source.to_string()]);
        }
        words.extend(["NAME".into(), self.name.to_string(), "SLOTSRANGE".into()]);

        for range in &self.ranges {
            words.extend([range.start().to_string(), range.end().to_string()]);
        }
        words
    }

    fn range_list(&self) -> String {
        let format = |range: &RangeInclusive<u16>| format!("{}-{}", range.start(), range.end());
        Vec::from_iter(self.ranges.iter().map(format)).join(" ")
    }
}

/// Names the job in the log.
impl Display for Job {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Slot migration {} ", self.name)?;

        let slots = self.range_list();
        match (self.operation, self.ends) {
            (Operation::Export, Some(ends)) => write!(out, "({slots} to {})", ends.target),
            (Operation::Import, Some(ends)) => write!(out, "({slots} from {})", ends.source),
            (_, None) => write!(out, "({slots} to the master)"),
        }
    }
}

/// A job that has ended, and is kept for `CLUSTER GETSLOTMIGRATIONS`.
pub(super) struct FinishedJob {
    job: Job,
    outcome: MigrationOutcome,
}

impl FinishedJob {
    pub(super) fn view(&self) -> JobView<'_> {
        JobView {
            job: &self.job,
            state: self.outcome.state(),
            message: self.outcome.message(),
            unsent_bytes: 0,
        }
    }
}

impl AtomicMigrations {
    pub(super) fn start_job(
        &mut self,
        env: &mut Env,
        name: NodeId,
        operation: Operation,
        ranges: Vec<RangeInclusive<u16>>,
        ends: Option<Ends>,
    ) -> Job {
        let job = Job {
            number: self.job_count,
            name,
            operation,
            ranges,
            ends,
            created_at: env.now,
            updated_at: env.now,
            acked_at: env.now,
            ack_sent_at: env.now,
        };
        self.job_count += 1;

        env.log.notice(format_args!("{job} has started."));
        job
    }

    pub(super) fn finish_job(&mut self, env: &mut Env, mut job: Job, outcome: MigrationOutcome) {
        match &outcome {
            MigrationOutcome::Success => env.log.notice(format_args!("{job} has succeeded.")),
            MigrationOutcome::Cancelled => env.log.notice(format_args!("{job} was cancelled.")),
            MigrationOutcome::Failed(cause) => {
                env.log.warning(format_args!("{job} has failed: {cause}"));
            }
        }

        job.updated_at = env.now;
        self.finished.push_back(FinishedJob { job, outcome });
    }
}

/// A job as `CLUSTER GETSLOTMIGRATIONS` shows it.
pub(super) struct JobView<'a> {
    pub(super) job: &'a Job,
    pub(super) state: &'static str,
    pub(super) message: String,
    /// The bytes that the source has yet to send.
    pub(super) unsent_bytes: u64,
}

impl JobView<'_> {
    pub(super) fn write(&self, reply: &mut Encoder) {
        const FIXED_FIELDS: usize = 10;
        const END_FIELDS: usize = 2;
        /// Valkey gives the memory that its child process has copied. There is no fork here.
        const COPY_ON_WRITE_BYTES: u64 = 0;

        let job = self.job;
        let operation = match job.operation {
            Operation::Export => "EXPORT",
            Operation::Import => "IMPORT",
        };

        reply.map(FIXED_FIELDS + job.ends.map_or(0, |_| END_FIELDS));
        reply.put("name").put(job.name.as_str());
        reply.put("operation").put(operation);
        reply.put("slot_ranges").put(job.range_list().as_str());
        if let Some(ends) = &job.ends {
            reply.put("target_node").put(ends.target.as_str());
            reply.put("source_node").put(ends.source.as_str());
        }

        reply.put("create_time").put(job.created_at / SECOND);
        reply.put("last_update_time").put(job.updated_at / SECOND);
        reply.put("last_ack_time").put(job.acked_at / SECOND);
        reply.put("state").put(self.state);
        reply.put("message").put(self.message.as_str());
        reply.put("cow_size").put(COPY_ON_WRITE_BYTES);
        reply.put("remaining_repl_size").put(self.unsent_bytes);
    }
}
