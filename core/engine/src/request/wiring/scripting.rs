//! Joining scripts to dispatch, and parking a busy script while other clients have a turn.

use russet_command::{CommandId, CommandSpec};
use russet_db::Interruption;
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_interface::{Answer, Call};
use russet_replication::MASTER_DOWN;
use russet_runtime::{Cause, Then, done};

use crate::context::{Context, Work};
use crate::request::suspension::Parked;
use crate::request::wiring::{acl, replication};
use crate::request::{dispatch, handlers, routing};
use crate::scripting::{self, Env, Server};

impl Server for Context {
    #[inline]
    fn env(&mut self) -> Env<'_> {
        Env {
            scripts: &mut self.scripts,
            db: &mut self.db,
            commands: &self.commands,
            config: &self.config,
            clock: &mut self.clock,
            log: &mut self.log,
            reply: &mut self.reply,
        }
    }

    fn run_command(&mut self, id: CommandId, args: Args) -> Work {
        dispatch::call(self, id, args)
    }

    #[inline]
    fn may_suspend(&self, id: CommandId) -> bool {
        handlers::may_suspend(self, id)
    }

    fn reject_command(&mut self, id: Option<CommandId>, error: &Error) {
        dispatch::refuse(self, id, error);
    }

    fn uncount_error(&mut self, error: &Error) {
        self.stats.uncount_error(error);
    }

    fn authorize(&mut self, id: CommandId, args: Args) -> Outcome {
        acl::authorize(self, id, args)
    }

    fn is_permitted(&self, id: CommandId, args: Args) -> bool {
        acl::check(self, id, args).is_ok()
    }

    fn check_not_stale(&self) -> Outcome {
        if self.replication.is_stale(replication::view(self)) {
            return Err(MASTER_DOWN);
        }
        Ok(())
    }

    fn check_writable(&self) -> Outcome {
        self.replication.check_write(replication::view(self))?;
        match self.persistence.refusal(&self.config) {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    fn local_slot(&self, command: &CommandSpec, args: Args) -> Result<Option<u16>, Error> {
        routing::check_inner(self, command, args)
    }

    fn is_over_maxmemory(&self) -> bool {
        self.eviction.is_full
    }

    fn caller_database(&mut self) -> &mut usize {
        &mut self.client().database
    }
}

/// Runs a command for the script that the host is performing, and returns whether it could.
pub(crate) fn call_directly(cx: &mut Context, call: &Call, reply: &mut Vec<u8>) -> bool {
    if !cx.awaits_task() {
        return false;
    }

    // As when a report is handled, the engine is not suspended while the command runs.
    let suspension = cx.suspension.take();
    let has_run = scripting::call_directly(cx, call, reply);
    cx.suspension = suspension;
    has_run
}

/// Has the interpreter drop discarded code, as a step of the turn.
pub(crate) fn forget_discarded(cx: &mut Context) {
    // Nobody waits for this, so a failure is left for the next script to find.
    let work = scripting::forget_discarded(cx).then(cx, |_, _| done(()));
    cx.carry_out(work);
}

/// Where a busy script waits while other clients have a turn.
///
/// [`Self::park`] comes before requests are run, and [`Self::resume`] at the start of a turn.
#[derive(Default)]
pub(crate) struct BusyScript {
    parked: Option<ParkedScript>,
}

struct ParkedScript {
    work: Parked,
    /// What the keyspace has put aside for the script.
    interruption: Interruption,
}

impl BusyScript {
    /// Lets the engine serve other clients, if a script has yielded to them.
    #[inline]
    pub(crate) fn park(&mut self, cx: &mut Context) {
        if !matches!(cx.suspended_for(), Some(Cause::BusyScript)) {
            return;
        }
        debug_assert!(self.parked.is_none(), "one script runs at a time");

        let work = cx.park().expect("the engine is suspended");
        let interruption = cx.db.interrupt();
        self.parked = Some(ParkedScript { work, interruption });
    }

    /// Lets a parked script go on.
    #[inline]
    pub(crate) fn resume(&mut self, cx: &mut Context) {
        let Some(script) = self.parked.take() else {
            return;
        };

        cx.unpark(script.work);
        cx.db.proceed(script.interruption);
        dispatch::resume(cx, Ok(Answer::Done));
    }
}
