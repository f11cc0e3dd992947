//! Wakers that each note a token for a thread, and wake it only if it sleeps.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Wake, Waker};

use super::{Readiness, Token, Wakeup};

/// The tokens that a thread has yet to take. Any thread may add to them.
#[derive(Clone, Default)]
pub(crate) struct Wakeups(Arc<Mutex<Woken>>);

#[derive(Default)]
struct Woken {
    tokens: Vec<Token>,
    /// What wakes the thread, while it sleeps. Waking a thread that is awake thus costs nothing.
    sleeper: Option<Waker>,
}

impl Wakeups {
    /// Makes a waker that notes a token.
    pub(crate) fn waker(&self, token: Token) -> Waker {
        let wakeups = self.clone();
        Arc::new(TokenWaker { wakeups, token }).into()
    }

    /// Has `sleeper` woken by the next token, and returns `true`, unless a token is waiting.
    pub(super) fn prepare_sleep(&self, sleeper: &Waker) -> bool {
        let mut woken = self.lock();
        if !woken.tokens.is_empty() {
            return false;
        }
        woken.sleeper = Some(sleeper.clone());
        true
    }

    pub(super) fn is_empty(&self) -> bool {
        self.lock().tokens.is_empty()
    }

    /// Takes the tokens, and notes that the thread is awake.
    pub(super) fn take(&self, wakeups: &mut Vec<Wakeup>) {
        let mut woken = self.lock();
        woken.sleeper = None;
        wakeups.extend(woken.tokens.drain(..).map(|token| Wakeup {
            token,
            readiness: Readiness::Unchanged,
        }));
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
