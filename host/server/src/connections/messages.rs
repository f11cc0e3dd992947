//! What the engine's thread and the owner of a socket tell each other.

use std::ops::Range;

use bytes::Bytes;
use russet_interface::Connection;
use russet_tls::{ClientNames, FailedHandshake};

use super::long_request::LongRequest;
use super::transport::Transport;

/// What is to be done with a connection.
pub(super) enum Command {
    /// Take over a new connection.
    Adopt(Transport),
    /// Read in long pieces, or no longer.
    Widen(bool),
    /// Read into this request's buffer, and give that back.
    Gather(Box<LongRequest>),
    /// Send long replies, and report that they have been taken over.
    Send(Vec<Bytes>),
    NoDelay(bool),
    /// Send what is left, and then close.
    Close,
    /// Close now.
    Abort,
}

/// What has happened to a connection.
pub(super) enum Report {
    /// Bytes have come, and lie at this range of the batch's input.
    Received(Range<usize>),
    /// The buffer of a [`Command::Gather`] has grown.
    Gathered(Vec<u8>),
    Unsent {
        /// How many bytes the socket has yet to take.
        held: u64,
        /// The bytes of each [`Command::Send`] since the last such report.
        taken_over: u64,
    },
    HungUp,
    Certified(Box<ClientNames>),
    HandshakeFailed(Box<FailedHandshake>),
    /// The socket is closed. No other report follows, so the number may be used again.
    Released,
}

/// All that one thread's sockets have for one turn. Its memory is used again and again.
#[derive(Default)]
pub(super) struct Batch {
    pub(super) input: Vec<u8>,
    pub(super) reports: Vec<(Connection, Report)>,
    /// The chunks that have been sent. The engine's thread drops them, so that the engine finds a
    /// stored value unshared in the same turn in which it hears that the reply has gone.
    pub(super) spent: Vec<Bytes>,
}
