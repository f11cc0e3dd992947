//! Handing the results of background threads to the event loop.

use std::sync::mpsc::{self, Receiver, Sender};
use std::task::Waker;

/// Where results wait for the event loop.
pub(crate) struct Mailbox<T> {
    reporter: Reporter<T>,
    results: Receiver<T>,
}

/// What a thread puts a result in a [`Mailbox`] with.
pub(crate) struct Reporter<T> {
    sender: Sender<T>,
    waker: Waker,
}

impl<T> Mailbox<T> {
    /// Makes a mailbox that wakes `waker` for each result.
    pub(crate) fn new(waker: &Waker) -> Self {
        let (sender, results) = mpsc::channel();
        let reporter = Reporter {
            sender,
            waker: waker.clone(),
        };
        Self { reporter, results }
    }

    pub(crate) fn reporter(&self) -> Reporter<T> {
        Reporter {
            sender: self.reporter.sender.clone(),
            waker: self.reporter.waker.clone(),
        }
    }

    /// Takes out the results that have come, without waiting for more.
    pub(crate) fn take(&self) -> impl Iterator<Item = T> {
        self.results.try_iter()
    }
}

impl<T> Reporter<T> {
    pub(crate) fn report(&self, result: T) {
        // Sending fails only once the loop has ended.
        let _ = self.sender.send(result);
        self.waker.wake_by_ref();
    }
}
