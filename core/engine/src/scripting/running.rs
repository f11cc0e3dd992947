//! What is known of the code that the interpreter is compiling or running.

use russet_db::args::PackedArgs;
use russet_db::error::Error;
use russet_interface::UnixMicros;

use super::libraries::Function;
use super::routine::{Routine, RoutineKind};
use super::{Env, Scripts};

/// The code that the interpreter is compiling or running. There is at most one at a time.
#[derive(Default)]
pub(crate) struct RunningScript {
    /// The script or function that runs. There is none while code is compiled.
    pub(crate) routine: Option<Routine>,
    /// The request that called a function, for `FUNCTION STATS`.
    pub(crate) request: Option<PackedArgs>,
    pub(crate) started_at: UnixMicros,
    /// Whether the code comes from a master or a file.
    pub(super) is_replayed: bool,
    /// Whether the script is part of a transaction.
    pub(super) is_in_transaction: bool,
    pub(super) is_read_only: bool,
    pub(super) has_written: bool,
    /// Whether the interpreter is to be told to stop, at its next report.
    pub(super) is_killed: bool,
    /// In a cluster, the hash slot of the script's keys, once that is known.
    pub(super) slot: Option<u16>,
    /// When other clients last had a turn, once the script is past its time limit.
    pub(super) last_yield: Option<UnixMicros>,
    /// The last error that one of the script's commands gave. The statistics have counted it.
    pub(super) last_error: Vec<u8>,
    /// The functions that a library has registered so far, while it is compiled.
    pub(super) registered: Vec<Function>,
}

impl RunningScript {
    /// Code that starts now.
    pub(super) fn starting(env: &Env) -> Self {
        Self {
            started_at: env.clock.micros(),
            is_replayed: env.db.is_replaying(),
            ..Self::default()
        }
    }

    /// Whether the data may hold only a part of what should be atomic.
    pub(crate) fn is_midway(&self) -> bool {
        self.has_written || self.is_in_transaction
    }

    pub(super) fn is_compiling(&self) -> bool {
        self.routine.is_none()
    }

    /// Whether a function or a script runs. Code that is being compiled counts as a script.
    pub(super) fn kind(&self) -> RoutineKind {
        match &self.routine {
            Some(routine) => routine.kind(),
            None => RoutineKind::Script,
        }
    }
}

impl Scripts {
    /// Notes that the interpreter is about to compile or run code. It cannot be re-entered.
    pub(super) fn begin(&mut self, script: RunningScript) -> Result<(), Error> {
        if self.running.is_some() {
            return Err(Error::new("ERR A script cannot run another"));
        }
        self.running = Some(script);
        Ok(())
    }

    /// The running code, between [`Self::begin`] and [`Self::end`].
    #[inline]
    pub(super) fn current(&mut self) -> &mut RunningScript {
        self.running.as_mut().expect("a script has begun")
    }

    /// Notes that the interpreter has finished with the code that was begun.
    pub(super) fn end(&mut self) -> RunningScript {
        self.running.take().expect("a script has begun")
    }
}
