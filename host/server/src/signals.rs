//! The signals that the process catches.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;

use russet_interface::Event;
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook::iterator::backend::SignalDelivery;
use signal_hook::iterator::exfiltrator::SignalOnly;

use crate::reactor::{MioReactor, Reactor, Token, Watch};

pub(crate) struct Signals(Watch<Delivery>);

/// The socket that the handlers write to, and what they have noted.
struct Delivery(SignalDelivery<UnixStream, SignalOnly>);

impl AsRawFd for Delivery {
    fn as_raw_fd(&self) -> RawFd {
        self.0.get_read().as_raw_fd()
    }
}

impl Signals {
    /// Has `token` noted for each signal from now on.
    pub(crate) fn catch(reactor: &MioReactor, token: Token) -> io::Result<Self> {
        let (reader, writer) = UnixStream::pair()?;

        // SIGHUP and SIGXFSZ are caught only so that they do not end the process.
        let caught = [SIGTERM, SIGINT, SIGUSR1, SIGCHLD, SIGHUP, SIGXFSZ];
        let delivery = SignalDelivery::with_pipe(reader, writer, SignalOnly, caught)?;
        reactor.watch(Delivery(delivery), token).map(Self)
    }

    /// Adds an event for each signal that has come, and that the engine acts on.
    pub(crate) fn take(&mut self, events: &mut Vec<Event>) {
        let Delivery(delivery) = &mut *self.0;
        for signal in delivery.pending() {
            match signal {
                SIGTERM => events.push(Event::Signal("SIGTERM")),
                SIGINT => events.push(Event::Signal("SIGINT")),
                SIGUSR1 => events.push(Event::Signal("SIGUSR1")),
                _ => {}
            }
        }
    }
}
