//! Waiting on `tokio`.
//!
//! A thread has one task, which serves all of its sockets in batches. So each socket has a waker of
//! its own, which notes a token for that task.

use std::future::poll_fn;
use std::io;
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::io::unix::AsyncFd;
use tokio::runtime::{Builder, LocalOptions, LocalRuntime};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep};

use super::{Reactor, Readiness, Token, Wakeup, Wakeups, Watch};

/// The step of `tokio`'s timers.
const TIMER_STEP: Duration = Duration::from_millis(1);

/// A runtime for one task, on the thread that makes it.
pub(crate) struct Runtime(LocalRuntime);

impl Runtime {
    pub(crate) fn new() -> io::Result<Self> {
        let mut builder = Builder::new_current_thread();
        builder.enable_io().enable_time();
        builder.build_local(LocalOptions::default()).map(Self)
    }

    /// Runs a thread's task to its end.
    pub(crate) fn run<T: 'static>(&self, task: impl Future<Output = T> + 'static) -> T {
        // Waking the future of `block_on` takes a system call, and waking a task takes none. The
        // task bounds its own batches, so it needs no budget.
        let handle = self.0.spawn_local(unconstrained(task));
        self.0.block_on(handle).expect("a panic ends the process")
    }
}

/// What a thread's task waits on. It must be made and used within that task.
pub(crate) struct TokioReactor {
    wakeups: Wakeups,
    timer: Pin<Box<Sleep>>,
}

impl TokioReactor {
    pub(crate) fn new(wakeups: Wakeups) -> Self {
        Self {
            wakeups,
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
        }
    }

    /// Waits for no longer than `timeout`, and replaces `wakeups` with all that has happened. The
    /// sockets are looked at in any case.
    pub(crate) async fn wait(&mut self, timeout: Option<Duration>, wakeups: &mut Vec<Wakeup>) {
        if timeout == Some(Duration::ZERO) || !self.wakeups.is_empty() {
            tokio::task::yield_now().await;
        } else {
            self.sleep(timeout).await;
        }

        wakeups.clear();
        self.wakeups.take(wakeups);
    }

    async fn sleep(&mut self, timeout: Option<Duration>) {
        // Most waits have the deadline of the one before, and setting the timer costs more than
        // waking early once.
        if let Some(timeout) = timeout {
            let deadline = Instant::now() + timeout;
            if self.timer.is_elapsed() || deadline + TIMER_STEP < self.timer.deadline() {
                self.timer.as_mut().reset(deadline);
            }
        }

        poll_fn(|cx| {
            if !self.wakeups.prepare_sleep(cx.waker()) {
                return Poll::Ready(());
            }
            match timeout {
                Some(_) => self.timer.as_mut().poll(cx),
                None => Poll::Pending,
            }
        })
        .await;
    }
}

impl Reactor for TokioReactor {
    #[allow(unsafe_code)]
    fn watch<T: AsRawFd>(&self, socket: T, token: Token) -> io::Result<Watch<T>> {
        // SAFETY: each kind of socket that is watched closes its descriptor only when it is
        // dropped, and nothing takes one out of its watch.
        let descriptor = unsafe { AsyncFd::register(socket) }?;
        let watch = TokioWatch {
            descriptor,
            waker: self.wakeups.waker(token),
        };

        // Nothing is known of a new socket until the next wait, so this only sets the waker.
        watch.take_readiness();
        Ok(Watch::Tokio(watch))
    }
}

pub(crate) struct TokioWatch<T: AsRawFd> {
    pub(super) descriptor: AsyncFd<T>,
    waker: Waker,
}

impl<T: AsRawFd> TokioWatch<T> {
    /// Gives what is new, and sets the waker again.
    pub(super) fn take_readiness(&self) -> Readiness {
        let mut cx = Context::from_waker(&self.waker);
        let mut readiness = Readiness::Unchanged;

        while let Poll::Ready(guard) = self.descriptor.poll_read_ready(&mut cx) {
            match guard {
                Ok(mut guard) if !guard.ready().is_read_closed() => guard.clear_ready(),
                _ => return Readiness::Ending,
            }
            readiness = Readiness::Readable;
        }
        readiness
    }

    /// Has the token noted when a socket that has just refused a write has room.
    pub(super) fn await_room(&self) {
        let mut cx = Context::from_waker(&self.waker);

        // What `tokio` knows dates from the last wait, and so from before that write.
        while let Poll::Ready(Ok(mut guard)) = self.descriptor.poll_write_ready(&mut cx)
            && !guard.ready().is_write_closed()
        {
            guard.clear_ready();
        }
    }
}
