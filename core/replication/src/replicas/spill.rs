//! Keeping the stream that waits for a full sync in a file.
//!
//! While a replica receives or loads its snapshot, the part of the backlog beyond
//! `repl-backlog-size` is written to a scratch file, and leaves memory once the host has written
//! it. It is still part of the backlog: replicas are sent it from the file, and it counts towards
//! their output limits. If the file cannot be written, the stream stays in memory.

use std::collections::VecDeque;

use russet_interface::{Connection, Span, Step};
use russet_persistence::jobs::{self, JobResult, Jobs};

use super::{ReplicaState, SEND_WINDOW};
use crate::{Env, Replication};

/// The fewest bytes that are worth a write.
const MIN_WRITE_BYTES: u64 = 128 * 1024;
/// The most bytes of one write.
const MAX_WRITE_BYTES: u64 = 4 << 20;
/// The most bytes of one read. A replica is read more only while fewer wait for its socket.
const READ_BYTES: u64 = SEND_WINDOW / 4;

/// The file that holds the old part of the backlog, and the host's jobs on it.
#[derive(Default)]
pub(crate) struct BacklogSpill {
    /// A name under which a file can be made, unless the last attempt has failed.
    free_path: Option<String>,
    file: Option<SpillFile>,
    /// The unfinished jobs, in the order in which they will end.
    jobs: VecDeque<SpillJob>,
}

struct SpillFile {
    path: String,
    /// The replication offset of the file's first byte.
    start: u64,
    /// The replication offset up to which the host has written the file.
    end: u64,
    has_failed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum SpillJob {
    Write {
        len: u64,
    },
    Read {
        replica: Connection,
        offset: u64,
        len: u64,
    },
    /// A job on a file that has since been dropped.
    Stale,
}

impl BacklogSpill {
    /// Takes note of the file of a transfer, beside which the backlog can have its own.
    pub(super) fn place_beside(&mut self, transfer_path: &str) {
        self.free_path = Some(format!("{transfer_path}.stream"));
    }

    /// The replication offset before which the backlog need not be in memory.
    pub(super) fn end(&self) -> u64 {
        self.file.as_ref().map_or(0, |file| file.end)
    }

    fn is_writing(&self) -> bool {
        let is_write = |job: &SpillJob| matches!(job, SpillJob::Write { .. });
        self.jobs.iter().any(is_write)
    }

    /// Whether a read for a replica can start, given what waits for its socket.
    pub(super) fn can_read(&self, connection: Connection, unsent_bytes: u64) -> bool {
        let is_for_replica = |job: &SpillJob| match job {
            SpillJob::Read { replica, .. } => *replica == connection,
            SpillJob::Write { .. } | SpillJob::Stale => false,
        };
        unsent_bytes < READ_BYTES && !self.jobs.iter().any(is_for_replica)
    }

    /// Has the host read the stream for a replica, from an offset that the file holds.
    pub(super) fn read(&mut self, host: &mut Jobs, replica: Connection, offset: u64) {
        let file = self.file.as_ref().expect("the file has what memory lacks");
        let len = READ_BYTES.min(file.end - offset);

        host.submit_for_backlog(vec![Step::Read(Span {
            path: file.path.clone(),
            offset: offset - file.start,
            len,
        })]);
        self.jobs.push_back(SpillJob::Read {
            replica,
            offset,
            len,
        });
    }
}

impl Replication {
    /// Writes more of the backlog to its file, or drops a file that no replica needs.
    pub(super) fn advance_spill(&mut self, env: &mut Env) {
        if self.spill.is_writing() {
            return;
        }
        if self.spill.file.is_some() && self.replicas_behind(self.spill.end()).is_empty() {
            self.drop_spill(env);
        }

        let is_syncing = self
            .replicas()
            .any(|replica| replica.has_offset() && replica.state != ReplicaState::Online);
        if is_syncing {
            self.write_spill(env);
        }
    }

    fn write_spill(&mut self, env: &mut Env) {
        let Some(backlog) = self.history.backlog() else {
            return;
        };
        let from = backlog.memory_start().max(self.spill.end());
        let until = backlog.end().saturating_sub(env.config.repl_backlog_size);
        let len = until.saturating_sub(from).min(MAX_WRITE_BYTES);
        if len < MIN_WRITE_BYTES {
            return;
        }

        let mut steps = Vec::new();
        if self.spill.file.is_none()
            && let Some(path) = &self.spill.free_path
        {
            steps.push(Step::Create(path.clone()));
            self.spill.file = Some(SpillFile {
                path: path.clone(),
                start: from,
                end: from,
                has_failed: false,
            });
        }
        let Some(file) = &self.spill.file else {
            return;
        };

        // Syncs that overlap must not grow one file for ever, so a half-dead one is left to drain.
        let dead_bytes = backlog.start() - file.start;
        if file.has_failed || dead_bytes > backlog.end() - backlog.start() {
            return;
        }
        debug_assert_eq!(file.end, from, "the file has no gap");

        let mut bytes = Vec::new();
        backlog.copy(from, len, &mut bytes);
        steps.push(Step::Append((file.path.clone(), bytes)));
        env.persistence.jobs.submit_for_backlog(steps);
        self.spill.jobs.push_back(SpillJob::Write { len });
    }

    /// Removes the backlog's file, if there is one, with any replica that still needs it.
    pub(crate) fn drop_spill(&mut self, env: &mut Env) {
        let Some(file) = self.spill.file.take() else {
            return;
        };
        env.persistence.jobs.discard([file.path]);
        for job in &mut self.spill.jobs {
            *job = SpillJob::Stale;
        }

        if let Some(backlog) = self.history.backlog_mut() {
            let start = backlog.memory_start();
            backlog.trim(start);
            for connection in self.replicas_behind(start) {
                self.disconnect_replica(env, connection);
            }
            self.end_deserted_transfers(env);
        }
    }

    /// The replicas that have yet to be sent some of the stream before an offset.
    fn replicas_behind(&self, offset: u64) -> Vec<Connection> {
        self.replicas()
            .filter(|replica| replica.has_offset() && replica.sent_offset < offset)
            .map(|replica| replica.connection)
            .collect()
    }

    /// Takes the end of the oldest job on the backlog's file.
    pub fn handle_backlog_job(&mut self, env: &mut Env, result: JobResult) {
        let job = self.spill.jobs.pop_front();
        let Some(file) = &mut self.spill.file else {
            return;
        };

        match (job, result) {
            (Some(SpillJob::Write { len }), Ok(_)) => file.end += len,
            (Some(SpillJob::Write { .. }), Err(cause)) => {
                env.log.warning(format_args!(
                    "The stream that waits for a full sync stays in memory: {cause}"
                ));
                file.has_failed = true;
                self.spill.free_path = None;
            }
            (
                Some(SpillJob::Read {
                    replica,
                    offset,
                    len,
                }),
                result,
            ) => {
                let cause = match result.map(|pieces| jobs::exact_bytes(pieces, len)) {
                    Ok(Some(bytes)) => return self.send_spilled(env, replica, offset, &bytes),
                    Ok(None) => format!("{} has been cut short", file.path),
                    Err(failure) => failure.to_string(),
                };
                env.log.warning(format_args!(
                    "The replicas that lag are dropped, since their stream is lost: {cause}"
                ));
                self.drop_spill(env);
            }
            (Some(SpillJob::Stale) | None, _) => {}
        }
    }

    /// Sends what was read for a replica, unless that has gone meanwhile.
    fn send_spilled(&mut self, env: &mut Env, connection: Connection, offset: u64, bytes: &[u8]) {
        if let Some(replica) = self.replicas.get_mut(&connection)
            && replica.state == ReplicaState::Online
            && replica.sent_offset == offset
        {
            env.connections.send(connection, bytes);
            replica.sent_offset += bytes.len() as u64;
            self.stats.output_bytes += bytes.len() as u64;
        }
    }
}
