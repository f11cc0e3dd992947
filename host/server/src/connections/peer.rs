//! One connection, as the thread that owns its socket sees it.

use std::io::IoSlice;

use bytes::Bytes;
use russet_interface::{NARROW_READ, WIDE_READ};

use super::long_request::LongRequest;
use super::messages::Report;
use super::transport::{Intake, Transport};
use super::unsent::Unsent;
use crate::reactor::Watch;

/// How much is read after a long request. If another follows, little of it is then copied before
/// the engine has seen its length.
const SHORT_READ: usize = 2 * 1024;

pub(super) struct Peer {
    pub(super) transport: Watch<Transport>,
    pub(super) phase: Phase,
    /// Whether the other end has stopped sending, so that even a short read is not the last.
    pub(super) is_ending: bool,
    /// Whether the connection is among those that are yet to be read.
    pub(super) is_queued: bool,
    /// The most bytes that are read from the connection in a turn, unless they are gathered.
    read_size: usize,
    long_request: Option<Box<LongRequest>>,
    /// Whether the socket wakes the thread only once much of the long request has arrived.
    pub(super) is_collecting: bool,
    /// An idle connection has no queue.
    unsent: Option<Box<Unsent>>,
    /// The length of `unsent` that was last reported.
    reported_unsent: usize,
    /// The bytes of the long replies that have come since the last report.
    taken_over: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Open,
    /// The engine has been told that no more will arrive.
    HungUp,
    /// The engine has given the connection up. It lasts until its replies are sent.
    Draining,
}

/// What one read of a connection has given.
pub(super) struct Reading {
    pub(super) report: Option<Report>,
    pub(super) len: usize,
    pub(super) may_have_more: bool,
}

impl Peer {
    pub(super) fn new(transport: Watch<Transport>) -> Self {
        Self {
            transport,
            phase: Phase::Open,
            is_ending: false,
            is_queued: false,
            read_size: NARROW_READ,
            long_request: None,
            is_collecting: false,
            unsent: None,
            reported_unsent: 0,
            taken_over: 0,
        }
    }

    pub(super) fn widen(&mut self, is_wide: bool) {
        self.read_size = if is_wide { WIDE_READ } else { NARROW_READ };
    }

    pub(super) fn gather(&mut self, request: Box<LongRequest>) {
        // TLS may already hold some of the bytes that would be waited for.
        if !self.is_queued
            && !self.transport.is_secure()
            && let Some(bytes) = request.awaited_bytes()
        {
            self.transport.set_low_water_mark(bytes);
            self.is_collecting = true;
        }

        self.long_request = Some(request);
        self.read_size = SHORT_READ;
    }

    /// Stops passing on what the connection sends.
    pub(super) fn start_draining(&mut self) {
        self.phase = Phase::Draining;
        self.long_request = None;
    }

    /// Reads once: into the buffer of a long request, or else into `input` from `start` on.
    #[inline]
    pub(super) fn read(&mut self, input: &mut Vec<u8>, start: usize) -> Reading {
        let intake = match &mut self.long_request {
            Some(request) => request.read_from(&mut self.transport),
            None => {
                let end = start + self.read_size;
                if input.len() < end {
                    input.resize(end, 0);
                }
                self.transport.read(&mut input[start..end])
            }
        };

        if self.is_collecting {
            self.transport.set_low_water_mark(1);
            self.is_collecting = false;
        }

        let len = intake.len();
        let may_have_more = match intake {
            Intake::Drained(len) => len > 0 && self.is_ending,
            Intake::Partial(_) => true,
            Intake::Ended => false,
        };

        // What a closing client sends is dropped, since it may read only once it has sent.
        let report = match intake {
            _ if self.phase != Phase::Open => None,
            Intake::Ended => {
                self.phase = Phase::HungUp;
                self.long_request = None;
                Some(Report::HungUp)
            }
            _ if len == 0 => None,
            _ => Some(self.report_input(start, len)),
        };
        Reading {
            report,
            len,
            may_have_more,
        }
    }

    #[inline]
    fn report_input(&mut self, start: usize, len: usize) -> Report {
        if let Some(request) = self.long_request.take() {
            return Report::Gathered(request.buffer);
        }

        if len == SHORT_READ && self.read_size == SHORT_READ {
            self.read_size = NARROW_READ;
        }
        Report::Received(start..start + len)
    }

    /// How many bytes of replies the socket has yet to take.
    #[inline]
    pub(super) fn unsent_len(&self) -> usize {
        self.unsent.as_ref().map_or(0, |unsent| unsent.len())
    }

    /// Sends short replies, and keeps a copy of what the socket does not take.
    #[inline]
    pub(super) fn write(&mut self, bytes: &[u8], spent: &mut Vec<Bytes>) {
        if let Some(unsent) = &mut self.unsent {
            return unsent.push_copy(bytes);
        }

        let written = self.transport.write(&[IoSlice::new(bytes)]);
        if written < bytes.len() {
            let unsent = self.unsent.get_or_insert_default();
            unsent.push_copy(&bytes[written..]);
        }
        self.flush(spent);
    }

    /// Sends long replies, and keeps what the socket does not take.
    pub(super) fn send(&mut self, chunks: Vec<Bytes>, spent: &mut Vec<Bytes>) {
        let old_len = self.unsent_len();
        self.unsent.get_or_insert_default().push_chunks(chunks);
        self.taken_over += self.unsent_len() - old_len;

        if old_len == 0 {
            self.flush(spent);
        }
    }

    /// Writes all that the socket takes, and returns whether every reply has left. If not, the
    /// thread is woken when there is room.
    #[inline]
    pub(super) fn flush(&mut self, spent: &mut Vec<Bytes>) -> bool {
        if let Some(unsent) = &mut self.unsent {
            unsent.write_to(&mut self.transport, spent);
            if unsent.len() == 0 {
                self.unsent = None;
            }
        }

        let has_left = self.transport.flush_tls() && self.unsent.is_none();
        if !has_left {
            self.transport.await_room();
        }
        has_left
    }

    /// Tells how many bytes are unsent, if there is anything new to tell.
    pub(super) fn report_unsent(&mut self) -> Option<Report> {
        let held = self.unsent_len();
        if held == self.reported_unsent && self.taken_over == 0 {
            return None;
        }

        self.reported_unsent = held;
        Some(Report::Unsent {
            held: held as u64,
            taken_over: std::mem::take(&mut self.taken_over) as u64,
        })
    }
}
