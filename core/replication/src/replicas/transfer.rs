//! One snapshot on its way to some replicas.
//!
//! A transfer is a queue of segments, each either bytes or part of a file, and all its replicas are
//! given each segment together. Through the disk, the snapshot is one segment: the finished file.
//! In a diskless sync, segments come as the snapshot gives them, and the snapshot waits for the
//! slowest replica. Writers do not wait: what they force out meanwhile overflows into a file or, if
//! none can be made, stays in memory.

use std::collections::VecDeque;

use russet_interface::{Span, Step};
use russet_persistence::snapshot::{self, Dialect, SnapshotBudget};

use super::psync::ReplicaOptions;
use super::spool::MemorySpool;

/// The number of a transfer, by which persistence knows its snapshot too.
pub(crate) type TransferId = u64;

/// The way that a snapshot takes to its replicas.
pub(super) enum Channel {
    /// The snapshot is written to a file, which is then sent after its size.
    Disk,
    /// The snapshot is sent as it is made, between two marks.
    Diskless {
        mark: String,
        /// The size of the file that takes what the replicas are too slow for, once it exists.
        overflow_len: Option<u64>,
    },
    /// The snapshot is sent as it is made, between two marks, and no file can be made.
    Fileless { mark: String, spool: MemorySpool },
}

enum Segment {
    Bytes(Vec<u8>),
    File(Span),
}

/// What a transfer needs next.
pub(super) enum NextStep<'a> {
    /// These bytes go to every replica, and then [`Transfer::mark_sent`] is told.
    Send(&'a [u8]),
    /// This part of a file must be read, for [`Transfer::finish_read`].
    Read(Span),
    /// The snapshot or the host must give more.
    Wait,
    /// All has been sent.
    Finish,
}

pub(crate) struct Transfer {
    /// The replication offset at which the snapshot stands.
    pub(super) offset: u64,
    /// The dialect of the replicas that the snapshot is for, unless it is for all.
    pub(super) dialect: Option<Dialect>,
    channel: Channel,
    /// The file that persistence takes the snapshot to be written to.
    path: String,
    segments: VecDeque<Segment>,
    /// The bytes that the segments have in memory.
    held_bytes: usize,
    /// The bytes of segments in memory from which further ones overflow into a file.
    max_held_bytes: usize,
    /// How many bytes of the first segment have been sent.
    sent_bytes: usize,
    /// Whether the host is reading the start of the first segment.
    is_reading: bool,
    /// Whether the snapshot has ended, so that no more segments will come.
    pub(super) has_snapshot_ended: bool,
}

impl Transfer {
    pub(super) fn new(offset: u64, channel: Channel, path: String, budget: SnapshotBudget) -> Self {
        let mut transfer = Self {
            offset,
            dialect: None,
            channel,
            path,
            segments: VecDeque::new(),
            held_bytes: 0,
            max_held_bytes: budget.buffer_bytes(),
            sent_bytes: 0,
            is_reading: false,
            has_snapshot_ended: false,
        };

        if let Some(mark) = transfer.mark() {
            transfer.push_bytes(format!("$EOF:{mark}\r\n").into());
        }
        transfer
    }

    pub(crate) fn memory(&self) -> u64 {
        let spooled = match &self.channel {
            Channel::Fileless { spool, .. } => spool.memory(),
            Channel::Disk | Channel::Diskless { .. } => 0,
        };
        self.held_bytes as u64 + spooled
    }

    /// A replica is given this many bytes at most, and only while fewer wait for its socket.
    pub(super) fn window(&self) -> u64 {
        self.max_held_bytes as u64 / 2
    }

    /// Whether the snapshot is sent as it is made, and so ends with a mark.
    pub(super) fn is_diskless(&self) -> bool {
        self.mark().is_some()
    }

    pub(super) fn is_fileless(&self) -> bool {
        matches!(self.channel, Channel::Fileless { .. })
    }

    /// Whether the snapshot is still being written to its file, so that more replicas may get it.
    pub(super) fn is_joinable(&self) -> bool {
        !self.is_diskless() && !self.has_snapshot_ended
    }

    /// Whether the snapshot is in a form that is meant for a replica.
    pub(super) fn suits(&self, replica: &ReplicaOptions) -> bool {
        self.dialect
            .is_none_or(|dialect| dialect == replica.dialect())
    }

    /// Whether the replicas have yet to take some of what the snapshot has given.
    pub(super) fn has_segments(&self) -> bool {
        !self.segments.is_empty()
    }

    /// The files that the transfer may have made.
    pub(super) fn into_files(self) -> Vec<String> {
        if self.is_fileless() {
            return Vec::new();
        }
        vec![snapshot::spill_path(&self.path), self.path]
    }

    fn mark(&self) -> Option<&str> {
        match &self.channel {
            Channel::Disk => None,
            Channel::Diskless { mark, .. } | Channel::Fileless { mark, .. } => Some(mark),
        }
    }

    fn push_bytes(&mut self, bytes: Vec<u8>) {
        self.held_bytes += bytes.len();
        self.segments.push_back(Segment::Bytes(bytes));
    }

    fn push_own_file(&mut self, offset: u64, len: u64) {
        let path = self.path.clone();
        self.segments
            .push_back(Segment::File(Span { path, offset, len }));
    }

    /// Takes, from the steps that would write the snapshot to its file, all that goes to the
    /// replicas instead. What is left in `steps` is for the host.
    pub(super) fn divert(&mut self, steps: &mut Vec<Step>) {
        if !self.is_diskless() {
            return;
        }

        for step in std::mem::take(steps) {
            if self.is_fileless() {
                self.divert_to_memory(step);
            } else {
                self.divert_with_files(step, steps);
            }
        }
    }

    fn divert_with_files(&mut self, step: Step, for_host: &mut Vec<Step>) {
        match step {
            Step::Append((path, bytes)) if path == self.path => {
                if self.held_bytes < self.max_held_bytes {
                    self.push_bytes(bytes);
                } else {
                    self.overflow(bytes, for_host);
                }
            }
            Step::Copy((span, _)) => self.segments.push_back(Segment::File(span)),
            // The snapshot's own file is made only if something overflows.
            Step::Create(path) if path == self.path => {}
            // The spill file is read until the transfer ends.
            Step::Remove(_) => {}
            step => for_host.push(step),
        }
    }

    /// Has the host keep some bytes in the transfer's file, until the replicas are ready for them.
    fn overflow(&mut self, bytes: Vec<u8>, for_host: &mut Vec<Step>) {
        let Channel::Diskless { overflow_len, .. } = &mut self.channel else {
            return;
        };
        if overflow_len.is_none() {
            for_host.push(Step::Create(self.path.clone()));
        }

        let offset = overflow_len.unwrap_or(0);
        let len = bytes.len() as u64;
        *overflow_len = Some(offset + len);

        self.push_own_file(offset, len);
        for_host.push(Step::Append((self.path.clone(), bytes)));
    }

    fn divert_to_memory(&mut self, step: Step) {
        let Channel::Fileless { spool, .. } = &mut self.channel else {
            return;
        };

        match step {
            Step::Append((path, bytes)) if path == self.path => self.push_bytes(bytes),
            Step::Append((_, bytes)) => spool.append(bytes),
            Step::Copy((span, _)) => {
                for bytes in spool.take(&span) {
                    self.push_bytes(bytes);
                }
            }
            _ => {}
        }
    }

    /// Adds the last segments, for a snapshot of `size` bytes that has succeeded.
    pub(super) fn complete(&mut self, size: u64) {
        if let Some(mark) = self.mark() {
            self.push_bytes(mark.into());
        } else {
            self.push_bytes(format!("${size}\r\n").into());
            self.push_own_file(0, size);
        }
    }

    pub(super) fn next_step(&self) -> NextStep<'_> {
        match self.segments.front() {
            Some(Segment::Bytes(bytes)) => {
                // One long value makes a segment that is too large to be copied all at once.
                let rest = &bytes[self.sent_bytes..];
                NextStep::Send(&rest[..rest.len().min(self.window() as usize)])
            }
            Some(Segment::File(span)) if !self.is_reading => NextStep::Read(Span {
                len: span.len.min(self.window()),
                ..span.clone()
            }),
            None if self.has_snapshot_ended => NextStep::Finish,
            Some(Segment::File(_)) | None => NextStep::Wait,
        }
    }

    pub(super) fn mark_sent(&mut self, len: usize) {
        self.sent_bytes += len;

        if let Some(Segment::Bytes(bytes)) = self.segments.front()
            && self.sent_bytes == bytes.len()
        {
            self.held_bytes -= bytes.len();
            self.sent_bytes = 0;
            self.segments.pop_front();
        }
    }

    pub(super) fn start_read(&mut self) {
        self.is_reading = true;
    }

    /// Puts the bytes that the host has read in place of the start of the first segment.
    pub(super) fn finish_read(&mut self, bytes: Vec<u8>) {
        debug_assert!(self.is_reading, "the host reads only what was asked for");
        self.is_reading = false;

        let len = bytes.len() as u64;
        if let Some(Segment::File(mut rest)) = self.segments.pop_front()
            && rest.len > len
        {
            rest.offset += len;
            rest.len -= len;
            self.segments.push_front(Segment::File(rest));
        }

        self.held_bytes += bytes.len();
        self.segments.push_front(Segment::Bytes(bytes));
    }
}
