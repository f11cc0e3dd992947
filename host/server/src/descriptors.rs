//! Keeping descriptors for the server's own work, however many connections come.
//!
//! The system always gives the lowest descriptor that is free. So each kind of socket has a number
//! that it must stay below, and those above are left for what matters more: clients have the
//! lowest bound, then connections to the cluster's bus, then those that the server makes, and
//! files have none.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Mutex;

use nix::sys::resource::{self, Resource};
use russet_interface::{Connection, is_spare_descriptor};
use socket2::{Domain, Socket, Type};

/// How many of the highest descriptors no socket holds for long. The engine's thread and the two
/// that work on files use up to three at once, and a line of the log one more.
const KEPT_FROM_DIALS: u64 = 10;
/// How many no connection to the cluster's bus holds.
const KEPT_FROM_BUS: u64 = 16;

fn file_limit() -> u64 {
    resource::getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft)
}

/// Whether a socket's descriptor leaves so many above it. A tiny limit is shared in halves.
fn leaves(socket: &Socket, kept: u64) -> bool {
    let limit = file_limit();
    let bound = limit.saturating_sub(kept).max(limit / 2);
    (socket.as_raw_fd() as u64) < bound
}

/// Whether a descriptor is one that no client may keep.
pub(crate) fn is_spare(descriptor: i32) -> bool {
    is_spare_descriptor(descriptor, file_limit())
}

/// Whether a connection that has come to the cluster's bus may stay.
pub(crate) fn has_room_on_bus(socket: &Socket) -> bool {
    leaves(socket, KEPT_FROM_BUS)
}

/// Makes a socket for connecting to another server, unless files need its descriptor.
pub(crate) fn socket_for_dial(domain: Domain) -> io::Result<Socket> {
    // Many attempts at once would each hold one of those descriptors for a moment.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();

    let socket = Socket::new(domain, Type::STREAM, None)?;
    if leaves(&socket, KEPT_FROM_DIALS) {
        return Ok(socket);
    }
    Err(io::Error::other(
        "the descriptors that are left are kept for files; raise ulimit -n",
    ))
}

/// The clients that hold a spare descriptor until the engine has refused them.
#[derive(Default)]
pub(crate) struct Surplus(Vec<Connection>);

impl Surplus {
    pub(crate) fn note_accepted(&mut self, connection: Connection, descriptor: i32) {
        if is_spare(descriptor) {
            self.0.push(connection);
        }
    }

    pub(crate) fn note_closed(&mut self, connection: Connection) {
        self.0.retain(|&other| other != connection);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the next client must wait in a listener's queue, since it would be a second such.
    pub(crate) fn blocks(&self, listener: &Socket) -> bool {
        if self.is_empty() {
            return false;
        }
        match listener.try_clone() {
            Ok(next) => is_spare(next.as_raw_fd()),
            Err(_) => true,
        }
    }
}
