//! Waiting for the host.
//!
//! The engine never calls out. Code that needs the host asks for a task with [`Context::perform`],
//! gives the rest of its work as a closure, and returns. Each caller on the way out adds the rest of
//! its own work with [`Context::after`]. When the host answers, the closures run from the innermost
//! outwards, and any of them may suspend again. So suspensions nest to any depth, and a caller need
//! not know whether what it called will suspend.

use russet_interface::{Answer, Task, Usage};

use crate::context::Context;
use crate::error::Outcome;
use crate::reply::Reply;

/// The host's answer to a task, or the cause of its failure.
pub(crate) type TaskResult = Result<Answer, String>;

type Continuation = Box<dyn FnOnce(&mut Context, TaskResult, &mut Reply) -> Outcome>;

pub(crate) struct Suspension {
    pub(crate) task: Task,
    pub(crate) continuation: Continuation,
    /// The reply so far, which is held back until it is whole.
    pub(crate) reply: Reply,
}

impl Context {
    /// Suspends the engine until the host has performed `task`. The caller must return at once.
    pub(crate) fn perform(
        &mut self,
        task: Task,
        then: impl FnOnce(&mut Self, TaskResult, &mut Reply) -> Outcome + 'static,
    ) -> Outcome {
        debug_assert!(self.suspension.is_none());
        self.suspension =
            Some(Suspension { task, continuation: Box::new(then), reply: Reply::default() });
        Ok(())
    }

    /// Asks the host what the process uses, and goes on with the answer.
    pub(crate) fn measure(
        &mut self,
        then: impl FnOnce(&mut Self, Usage, &mut Reply) -> Outcome + 'static,
    ) -> Outcome {
        self.perform(Task::Measure, |cx, result, reply| {
            then(
                cx,
                if let Ok(Answer::Usage(usage)) = result { usage } else { Usage::default() },
                reply,
            )
        })
    }

    /// Runs `then` once the work that returned `outcome` is complete: now or, if that work
    /// suspended, when it ends. Either way `then` gets the true outcome.
    #[inline]
    pub(crate) fn after<F>(&mut self, outcome: Outcome, reply: &mut Reply, then: F) -> Outcome
    where
        F: FnOnce(&mut Self, Outcome, &mut Reply) -> Outcome + 'static,
    {
        if self.suspension.is_none() {
            return then(self, outcome, reply);
        }
        self.suspension = self.suspension.take().map(|suspension| {
            let first = suspension.continuation;
            let continuation: Continuation = Box::new(|cx, result, reply| {
                let outcome = first(cx, result, reply);
                cx.after(outcome, reply, then)
            });
            Suspension { continuation, ..suspension }
        });
        Ok(())
    }
}
