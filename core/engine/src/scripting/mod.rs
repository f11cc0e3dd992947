//! Scripts and functions: which there are, and what the running one may do.
//!
//! The host's interpreter keeps the compiled code, under ids that are given out here. Everything
//! else, from the `#!` line to the time limit, is decided in the engine.
//!
//! Code is compiled by [`cache::load`] or [`libraries::load`], and run by [`invoke`]. Each gives
//! the interpreter an order, and answers its reports until the order has been carried out.

mod busy;
pub(crate) mod cache;
mod calls;
mod compile;
mod header;
mod interpreter;
mod invocation;
pub(crate) mod libraries;
mod routine;
mod running;
mod server;

use cache::ScriptCache;
pub(crate) use calls::call_directly;
use header::ScriptFlags;
pub(crate) use interpreter::forget_discarded;
pub(crate) use invocation::{ScriptCall, WriteAccess, invoke};
use libraries::Libraries;
use routine::CodeId;
pub(crate) use routine::RoutineKind;
use running::RunningScript;
use russet_command::{CommandSpec, Flags, Special, Traits};
use russet_db::args::Args;
use russet_interface::LinkedInterpreter;
pub(crate) use server::{Env, Server};

/// All that the engine knows of scripts and functions.
#[derive(Default)]
pub(crate) struct Scripts {
    pub(crate) cache: ScriptCache,
    pub(crate) libraries: Libraries,
    /// The code that the interpreter is compiling or running.
    pub(crate) running: Option<RunningScript>,
    /// How many bytes the interpreter last said that it holds.
    pub(crate) memory: u64,
    /// Whether `DEBUG` has let scripts run `DEBUG` and `CLIENT LIST`.
    pub(crate) allows_debug_commands: bool,
    /// The empty buffer of the last result, for the next script's arguments. A host that is linked
    /// natively gives the result in the buffer of the arguments, so neither is allocated.
    pub(crate) spare_buffer: Vec<u8>,
    /// The interpreter, if the host lets it be called directly and it is not being so.
    pub(crate) linked: Option<Box<dyn LinkedInterpreter>>,
    last_id: CodeId,
    /// The code that the interpreter has yet to be told to forget.
    discarded: Vec<CodeId>,
}

impl Scripts {
    /// A command as it counts for the admission of one request. A request that runs a script with
    /// declared flags is judged by those, and not by the flags of `EVAL` or `FCALL`.
    pub(crate) fn as_requested(&self, command: &CommandSpec, args: Args) -> CommandSpec {
        let mut command = *command;
        let Some(declared) = self.declared_flags(&command, args) else {
            return command;
        };

        let may_write = !declared.contains(ScriptFlags::NO_WRITES);
        let needs_memory = may_write && !declared.contains(ScriptFlags::ALLOW_OOM);
        let allows_stale = declared.contains(ScriptFlags::ALLOW_STALE);

        command.flags.set(Flags::WRITE, may_write);
        command.flags.set(Flags::DENYOOM, needs_memory);
        command.flags.set(Flags::STALE, allows_stale);
        command.traits.remove(Traits::MAY_REPLICATE);
        command
    }

    /// The flags of the script or function that a request would run, if it declares any.
    fn declared_flags(&self, command: &CommandSpec, args: Args) -> Option<ScriptFlags> {
        match command.special? {
            Special::Eval => header::parse_script(args[1]).ok()?.flags,
            Special::EvalSha => self.cache.get(args[1])?.flags,
            Special::Fcall => self.libraries.function(args[1])?.flags,
            _ => None,
        }
    }
}
