//! Waiting directly on `mio`, which costs less for each wait than `tokio` does.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll};

use super::{Reactor, Readiness, Token, Wakeup, Wakeups, Watch};

/// The most ready sockets that one wait reports.
const MAX_EVENTS: usize = 1024;
/// The token of the descriptor through which other threads end a wait.
const ALARM: Token = Token::MAX / 2;

pub(crate) struct MioReactor {
    poll: Poll,
    events: Events,
    wakeups: Wakeups,
    alarm: Waker,
}

struct Alarm(mio::Waker);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        // Waking fails only once the loop has ended.
        let _ = self.0.wake();
    }
}

impl MioReactor {
    pub(crate) fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let alarm = Alarm(mio::Waker::new(poll.registry(), mio::Token(ALARM))?);
        Ok(Self {
            poll,
            events: Events::with_capacity(MAX_EVENTS),
            wakeups: Wakeups::default(),
            alarm: Arc::new(alarm).into(),
        })
    }

    /// Makes a waker with which other threads end a wait.
    pub(crate) fn waker(&self, token: Token) -> Waker {
        self.wakeups.waker(token)
    }

    /// Waits for no longer than `timeout`, and replaces `wakeups` with all that has happened. The
    /// sockets are looked at in any case.
    pub(crate) fn wait(&mut self, timeout: Duration, wakeups: &mut Vec<Wakeup>) -> io::Result<()> {
        let may_sleep = !timeout.is_zero() && self.wakeups.prepare_sleep(&self.alarm);
        let timeout = if may_sleep { timeout } else { Duration::ZERO };
        if let Err(error) = self.poll.poll(&mut self.events, Some(timeout))
            && error.kind() != ErrorKind::Interrupted
        {
            return Err(error);
        }

        wakeups.clear();
        self.wakeups.take(wakeups);
        for event in &self.events {
            let readiness = if event.is_read_closed() || event.is_error() {
                Readiness::Ending
            } else if event.is_readable() {
                Readiness::Readable
            } else {
                Readiness::Unchanged
            };

            let mio::Token(token) = event.token();
            if token != ALARM {
                wakeups.push(Wakeup { token, readiness });
            }
        }
        Ok(())
    }
}

impl Reactor for MioReactor {
    fn watch<T: AsRawFd>(&self, socket: T, token: Token) -> io::Result<Watch<T>> {
        self.poll.registry().register(
            &mut SourceFd(&socket.as_raw_fd()),
            mio::Token(token),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        Ok(Watch::Mio(socket))
    }
}
