//! Waiting until a socket is ready, another thread has something, or time has passed.
//!
//! The I/O threads wait on `tokio`, and the engine's thread on `mio`. The code that serves sockets
//! sees only a [`Reactor`] and a [`Watch`], and so is the same for both.

mod on_mio;
mod on_tokio;
mod wakeups;

use std::io;
use std::ops::{Deref, DerefMut};
use std::os::fd::AsRawFd;

pub(crate) use self::on_mio::MioReactor;
use self::on_tokio::TokioWatch;
pub(crate) use self::on_tokio::{Runtime, TokioReactor};
pub(crate) use self::wakeups::Wakeups;

/// What has woken a thread. A connection's token is its number.
pub(crate) type Token = usize;

/// One of the things that a wait has found.
#[derive(Clone, Copy)]
pub(crate) struct Wakeup {
    pub(crate) token: Token,
    /// What the wait itself has learnt of a socket.
    readiness: Readiness,
}

/// What has happened to a socket's input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Readiness {
    Unchanged,
    /// More has come.
    Readable,
    /// The other end has stopped sending.
    Ending,
}

pub(crate) trait Reactor {
    /// Has waits find a token when a socket is ready. `socket` must own its descriptor, and keep
    /// it.
    fn watch<T: AsRawFd>(&self, socket: T, token: Token) -> io::Result<Watch<T>>;
}

/// A socket that is watched. It is edge-triggered: only what is new wakes the thread.
pub(crate) enum Watch<T: AsRawFd> {
    Mio(T),
    Tokio(TokioWatch<T>),
}

impl<T: AsRawFd> Watch<T> {
    /// Must follow each wake-up for the socket, or there may be no other.
    #[inline]
    pub(crate) fn take_readiness(&self, wakeup: Wakeup) -> Readiness {
        match self {
            Self::Mio(_) => wakeup.readiness,
            Self::Tokio(watch) => watch.take_readiness(),
        }
    }

    /// Has the thread woken when a socket that has just refused a write has room.
    pub(crate) fn await_room(&self) {
        match self {
            // `mio` reports every edge.
            Self::Mio(_) => {}
            Self::Tokio(watch) => watch.await_room(),
        }
    }
}

impl<T: AsRawFd> Deref for Watch<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        match self {
            Self::Mio(socket) => socket,
            Self::Tokio(watch) => watch.descriptor.get_ref(),
        }
    }
}

impl<T: AsRawFd> DerefMut for Watch<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        match self {
            Self::Mio(socket) => socket,
            Self::Tokio(watch) => watch.descriptor.get_mut(),
        }
    }
}
