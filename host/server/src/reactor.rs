//! Waiting on `tokio` until a socket is ready, another thread has something, or time has passed.
//!
//! A thread has one task, which serves all of its sockets in batches. So each thing that can wake
//! the thread has a waker of its own, which notes a token for that task.

use std::future::poll_fn;
use std::io;
use std::mem;
use std::ops::{Deref, DerefMut};
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tokio::io::unix::AsyncFd;
use tokio::runtime::{Builder, LocalOptions, LocalRuntime};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep};

/// What has woken a thread. A connection's token is its number.
pub(crate) type Token = usize;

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

/// The tokens that a thread has yet to take. Any thread may add to them.
#[derive(Clone, Default)]
pub(crate) struct Wakeups(Arc<Mutex<Woken>>);

#[derive(Default)]
struct Woken {
    tokens: Vec<Token>,
    /// The thread's task, while that sleeps. Waking a thread that is awake thus costs nothing.
    sleeper: Option<Waker>,
}

impl Wakeups {
    /// Makes a waker that notes a token.
    pub(crate) fn waker(&self, token: Token) -> Waker {
        let wakeups = self.clone();
        Arc::new(TokenWaker { wakeups, token }).into()
    }

    fn lock(&self) -> MutexGuard<'_, Woken> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct TokenWaker {
    wakeups: Wakeups,
    token: Token,
}

impl Wake for TokenWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut woken = self.wakeups.lock();
        woken.tokens.push(self.token);
        let sleeper = woken.sleeper.take();
        drop(woken);

        if let Some(sleeper) = sleeper {
            sleeper.wake();
        }
    }
}

/// What a thread's task waits on. It must be made and used within that task.
pub(crate) struct Reactor {
    wakeups: Wakeups,
    timer: Pin<Box<Sleep>>,
}

impl Reactor {
    pub(crate) fn new(wakeups: Wakeups) -> Self {
        Self {
            wakeups,
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
        }
    }

    /// Makes a waker with which other threads end a wait.
    pub(crate) fn waker(&self, token: Token) -> Waker {
        self.wakeups.waker(token)
    }

    /// Has a token noted when a socket can be read. `socket` must own its descriptor, and keep it.
    #[allow(unsafe_code)]
    pub(crate) fn watch<T: AsRawFd>(&self, socket: T, token: Token) -> io::Result<Watch<T>> {
        // SAFETY: each kind of socket that is watched closes its descriptor only when it is
        // dropped, and nothing takes one out of its watch.
        let descriptor = unsafe { AsyncFd::register(socket) }?;
        let watch = Watch {
            descriptor,
            waker: self.waker(token),
        };

        // Nothing is known of a new socket until the next wait, so this only sets the waker.
        watch.take_readiness();
        Ok(watch)
    }

    /// Waits for no longer than `timeout`, and replaces `tokens` with those that have been noted.
    /// The sockets are looked at in any case.
    pub(crate) async fn wait(&mut self, timeout: Option<Duration>, tokens: &mut Vec<Token>) {
        if timeout == Some(Duration::ZERO) || !self.wakeups.lock().tokens.is_empty() {
            tokio::task::yield_now().await;
        } else {
            self.sleep(timeout).await;
        }

        tokens.clear();
        let mut woken = self.wakeups.lock();
        woken.sleeper = None;
        mem::swap(tokens, &mut woken.tokens);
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
            let mut woken = self.wakeups.lock();
            if !woken.tokens.is_empty() {
                return Poll::Ready(());
            }
            woken.sleeper = Some(cx.waker().clone());
            drop(woken);

            match timeout {
                Some(_) => self.timer.as_mut().poll(cx),
                None => Poll::Pending,
            }
        })
        .await;
    }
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

/// A socket that is watched. It is edge-triggered: only what is new wakes the thread.
pub(crate) struct Watch<T: AsRawFd> {
    descriptor: AsyncFd<T>,
    waker: Waker,
}

impl<T: AsRawFd> Deref for Watch<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.descriptor.get_ref()
    }
}

impl<T: AsRawFd> DerefMut for Watch<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.descriptor.get_mut()
    }
}

impl<T: AsRawFd> Watch<T> {
    /// Must follow each noting of the socket's token, or there will be no other.
    pub(crate) fn take_readiness(&self) -> Readiness {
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
    pub(crate) fn await_room(&self) {
        let mut cx = Context::from_waker(&self.waker);

        // What `tokio` knows dates from the last wait, and so from before that write.
        while let Poll::Ready(Ok(mut guard)) = self.descriptor.poll_write_ready(&mut cx)
            && !guard.ready().is_write_closed()
        {
            guard.clear_ready();
        }
    }
}
