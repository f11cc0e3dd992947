//! Having the host work on files, at once or in the background.
//!
//! A job is a list of steps, which the host takes in order until one fails.

use std::collections::VecDeque;

use russet_interface::{Action, Answer, Piece, Pieces, Queue, Span, Step, Task};
use russet_runtime::{Progress, TaskFailure, done, perform};

use crate::snapshot::PendingCommit;

/// What each read of a job found, or why the job failed.
pub type JobResult = Result<Pieces, TaskFailure>;

/// What is done when a background job ends.
pub(crate) enum FollowUp {
    Nothing,
    LogFailure,
    /// So many bytes of a snapshot have been written.
    SnapshotWrite {
        snapshot_id: u64,
        bytes: usize,
    },
    /// A snapshot's file has been put in place.
    SnapshotCommit(Box<PendingCommit>),
    /// So many bytes of the file that is being loaded have been read.
    LoadRead {
        len: u64,
    },
    /// A file of the append-only file has been synced, up to an offset of the feed.
    AofSync {
        path: String,
        offset: u64,
    },
    /// Part of a file has been read for a transfer to replicas.
    TransferRead {
        transfer: u64,
        span: Span,
    },
    /// The file of the replication backlog has been written or read.
    BacklogJob,
}

/// The jobs that run in the background. Those of one [`Queue`] end in the order of their start.
#[derive(Default)]
pub struct Jobs {
    /// The jobs that the host has yet to be given.
    submitted: Vec<Action>,
    /// What follows each unfinished job on whole files.
    bulk: VecDeque<FollowUp>,
    /// What follows each unfinished sync of the append-only file.
    aof_syncs: VecDeque<FollowUp>,
}

impl Jobs {
    /// Starts a job whose failure is only logged.
    pub fn submit(&mut self, steps: Vec<Step>) {
        self.enqueue(Queue::Bulk, steps, FollowUp::LogFailure);
    }

    /// Starts a job that is likely to fail, and whose failure does not matter.
    pub fn submit_quietly(&mut self, steps: Vec<Step>) {
        self.enqueue(Queue::Bulk, steps, FollowUp::Nothing);
    }

    /// Removes files that nothing needs. Each has its own job, so one failure keeps no other file.
    pub fn discard(&mut self, paths: impl IntoIterator<Item = String>) {
        for path in paths {
            self.submit(vec![Step::Remove(path)]);
        }
    }

    /// Reads part of a file. [`Effect::TransferRead`](crate::Effect::TransferRead) has the result.
    pub fn read_for_transfer(&mut self, transfer: u64, span: Span) {
        let steps = vec![Step::Read(span.clone())];
        let follow_up = FollowUp::TransferRead { transfer, span };
        self.enqueue(Queue::Bulk, steps, follow_up);
    }

    /// Starts a job on the file of the replication backlog.
    /// [`Effect::BacklogJobEnded`](crate::Effect::BacklogJobEnded) has the result.
    pub fn submit_for_backlog(&mut self, steps: Vec<Step>) {
        self.enqueue(Queue::Bulk, steps, FollowUp::BacklogJob);
    }

    /// Whether every job of a queue has ended.
    pub fn is_idle(&self, queue: Queue) -> bool {
        match queue {
            Queue::Bulk => self.bulk.is_empty(),
            Queue::Log => self.aof_syncs.is_empty(),
        }
    }

    /// Moves the jobs that the host has yet to be given to the end of `actions`.
    #[inline]
    pub fn drain_submitted(&mut self, actions: &mut Vec<Action>) {
        actions.append(&mut self.submitted);
    }

    pub(crate) fn enqueue(&mut self, queue: Queue, steps: Vec<Step>, follow_up: FollowUp) {
        self.submitted.push(Action::Submit(queue, steps));
        self.follow_ups(queue).push_back(follow_up);
    }

    /// Takes out what follows the oldest job of a queue.
    pub(crate) fn take_follow_up(&mut self, queue: Queue) -> Option<FollowUp> {
        self.follow_ups(queue).pop_front()
    }

    fn follow_ups(&mut self, queue: Queue) -> &mut VecDeque<FollowUp> {
        match queue {
            Queue::Bulk => &mut self.bulk,
            Queue::Log => &mut self.aof_syncs,
        }
    }
}

/// Suspends the engine while the host runs a job.
pub fn run<S>(steps: Vec<Step>) -> Progress<S, Pieces, TaskFailure> {
    perform(Task::Run(steps), |_, result| done(pieces_of(result?)))
}

/// Suspends the engine while the host runs a job, and goes on if the job has succeeded.
pub fn run_and<S, T, E: From<TaskFailure>>(
    steps: Vec<Step>,
    rest: impl FnOnce(&mut S, Pieces) -> Progress<S, T, E> + 'static,
) -> Progress<S, T, E> {
    perform(Task::Run(steps), |server, result| {
        rest(server, pieces_of(result?))
    })
}

fn pieces_of(answer: Answer) -> Pieces {
    match answer {
        Answer::Pieces(pieces) => pieces,
        _ => Pieces::new(),
    }
}

/// The step that reads up to `len` bytes from the start of a file.
pub fn read(path: &str, len: u64) -> Step {
    Step::Read(Span {
        path: path.into(),
        offset: 0,
        len,
    })
}

/// The step that finds whether a file exists, and its size.
pub fn size_of(path: &str) -> Step {
    read(path, 0)
}

/// The steps that put a complete file in place of another in `folder`, so that a crash leaves one
/// or the other.
pub fn replace(temporary: &str, path: &str, folder: &str) -> [Step; 3] {
    [
        Step::Sync(temporary.into()),
        Step::Rename((temporary.into(), path.into())),
        Step::Sync(folder.into()),
    ]
}

/// What the last read of a job found, unless its file does not exist.
pub fn last_piece(mut pieces: Pieces) -> Option<Piece> {
    pieces.pop().flatten()
}

/// The bytes that the last read of a job found, if there were exactly `len` of them.
pub fn exact_bytes(pieces: Pieces, len: u64) -> Option<Vec<u8>> {
    let piece = last_piece(pieces)?;
    (piece.bytes.len() as u64 == len).then_some(piece.bytes)
}
