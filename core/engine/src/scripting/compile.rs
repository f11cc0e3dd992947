//! Having the interpreter compile a script or a library.

use russet_db::error::Error;
use russet_interface::{Failure, Order as ScriptOrder, Source};
use russet_runtime::{Progress, Then, done};

use super::interpreter::{forget_discarded, memory_limit, run_order, start_order};
use super::libraries::Function;
use super::{CodeId, RunningScript, Server};

/// What some source code is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SourceKind {
    Script,
    /// A library is also run as it is compiled, so that it registers its functions.
    Library,
}

/// Code that the interpreter has compiled and keeps.
pub(super) struct Compiled {
    pub(super) id: CodeId,
    /// The functions that a library has registered.
    pub(super) functions: Vec<Function>,
}

/// Compiles Lua code, which has no `#!` line.
pub(super) fn compile<S: Server>(
    server: &mut S,
    code: &[u8],
    kind: SourceKind,
) -> Progress<S, Compiled, Error> {
    let env = server.env();
    env.scripts.last_id += 1;
    let id = env.scripts.last_id;
    let order = ScriptOrder::Compile(Source {
        id,
        code: code.into(),
        is_library: kind == SourceKind::Library,
        memory_limit: memory_limit(&env),
    });

    // Old code goes first, to make room. An interpreter that fails at that will fail again below.
    forget_discarded(server).then(server, move |server, _| {
        let env = server.env();
        let compiling = RunningScript::starting(&env);
        env.scripts.begin(compiling)?;

        // A library always suspends, so that loading any number of them needs no more stack.
        let progress = match kind {
            SourceKind::Script => start_order(server, order),
            SourceKind::Library => run_order(order),
        };

        progress.then(server, move |server, result| {
            let ended = server.env().scripts.end();
            match result.unwrap_or_else(|error| Err(error.into_failure())) {
                Ok(_) => done(Compiled {
                    id,
                    functions: ended.registered,
                }),
                Err(_) if ended.is_killed => Err(compile_error(kind, timeout())),
                Err(failure) => Err(compile_error(kind, failure)),
            }
        })
    })
}

fn timeout() -> Failure {
    Failure::Error((b"ERR FUNCTION LOAD timeout".into(), None))
}

fn compile_error(kind: SourceKind, failure: Failure) -> Error {
    let prefix = match (kind, &failure) {
        (SourceKind::Script, _) => "ERR Error compiling script (new function): ",
        (SourceKind::Library, Failure::Syntax(_)) => "ERR Error compiling function: ",
        (SourceKind::Library, Failure::Error(_)) => "ERR Error registering functions: ",
    };

    let (Failure::Syntax(cause) | Failure::Error((cause, _))) = failure;
    Error::quoting(prefix, &cause, "")
}
