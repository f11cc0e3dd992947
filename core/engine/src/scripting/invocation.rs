//! Running a script or a function for a client, and replying with its result.

use russet_db::args::PackedArgs;
use russet_db::error::{Error, Outcome};
use russet_interface::{Failure, Invocation, Order as ScriptOrder};
use russet_runtime::{Progress, Then, finished};

use super::interpreter::{memory_limit, start_order};
use super::routine::Routine;
use super::{Env, RunningScript, ScriptFlags, Server};

/// The largest buffer that is kept from one script to the next.
const MAX_SPARE_BUFFER: usize = 64 * 1024;

/// How the errors start, in lower case, that show a script to need what this server lacks.
const SIGNS_OF_LACK: [&str; 7] = [
    "oom ",
    "err unknown ",
    "err unrecognized ",
    "err unsupported ",
    "err syntax error",
    "err wrong number of arg",
    "err this redis command is not allowed",
];

/// What a script or a function is called with.
pub(crate) struct ScriptCall {
    /// The keys and the other arguments, as two arrays in RESP.
    pub(crate) arguments: Vec<u8>,
    pub(crate) writes: WriteAccess,
    /// The request that calls a function, for `FUNCTION STATS`.
    pub(crate) request: Option<PackedArgs>,
    /// In a cluster, the hash slot of the first key.
    pub(crate) slot: Option<u16>,
}

/// Whether the command that calls a script lets it write. Those that end in `_RO` do not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WriteAccess {
    Allowed,
    Denied,
}

/// What a script changes of its caller's circumstances, as it was before.
#[derive(Clone, Copy)]
struct Before {
    database: usize,
    may_wait: bool,
    is_scripted: bool,
    /// How many changes had been made to the data.
    dirty: u64,
}

/// Runs a routine for the caller, and replies with its result.
pub(crate) fn invoke<S: Server>(
    server: &mut S,
    routine: Routine,
    call: ScriptCall,
) -> Progress<S, (), Error> {
    check_flags(server, &routine, call.writes)?;

    let env = server.env();
    let order = ScriptOrder::Run(Invocation {
        id: routine.code,
        function: routine.function,
        arguments: call.arguments,
        resp3: env.reply.is_resp3(),
        memory_limit: memory_limit(&env),
    });
    let script = RunningScript {
        is_read_only: call.writes == WriteAccess::Denied
            || routine.declares(ScriptFlags::NO_WRITES),
        is_in_transaction: !env.db.may_block,
        routine: Some(routine),
        request: call.request,
        slot: call.slot,
        ..RunningScript::starting(&env)
    };
    env.scripts.begin(script)?;
    let before = enter_script(server);

    // Each `then` around an order costs an allocation for every report, so all the rest is in this
    // one.
    start_order(server, order).then(server, move |server, result| {
        let script = server.env().scripts.end();
        let outcome = match result.unwrap_or_else(|error| Err(error.into_failure())) {
            Ok(reply) => {
                send_result(server.env(), reply);
                Ok(())
            }
            Err(failure) => handle_failure(server, script, failure, before),
        };

        leave_script(server, before);
        finished(outcome)
    })
}

fn send_result(env: Env, mut result: Vec<u8>) {
    env.reply.bytes.extend_from_slice(&result);

    if result.capacity() <= MAX_SPARE_BUFFER {
        result.clear();
        env.scripts.spare_buffer = result;
    }
}

/// Refuses a routine whose flags do not let it run here, or by this command.
fn check_flags<S: Server>(server: &mut S, routine: &Routine, writes: WriteAccess) -> Outcome {
    if writes == WriteAccess::Denied && routine.omits(ScriptFlags::NO_WRITES) {
        return Err(Error::new(
            "ERR Can not execute a script with write flag using *_ro command.",
        ));
    }

    let db = server.env().db;
    if db.is_clustered && !db.is_replaying() && routine.declares(ScriptFlags::NO_CLUSTER) {
        return Err(Error::new(
            "ERR Can not run script on cluster, 'no-cluster' flag is set.",
        ));
    }

    // The request of a routine that declares flags was checked for this when it was admitted.
    if routine.flags.is_none() {
        server.check_not_stale()?;
    }
    Ok(())
}

/// Tells the keyspace that commands now come from a script, in which none of them blocks.
fn enter_script<S: Server>(server: &mut S) -> Before {
    let database = *server.caller_database();
    let db = server.env().db;
    let before = Before {
        database,
        may_wait: db.may_block,
        is_scripted: db.is_scripted,
        dirty: db.dirty(),
    };

    db.may_block = false;
    db.is_scripted = true;
    before
}

/// Undoes [`enter_script`], and any `SELECT` that the script has run.
fn leave_script<S: Server>(server: &mut S, before: Before) {
    *server.caller_database() = before.database;

    let db = server.env().db;
    db.may_block = before.may_wait;
    db.is_scripted = before.is_scripted;
    db.select(before.database);
}

/// Ends the request of a script that has failed. A failure that a replayed script probably had at
/// first too must not stop the replay, so it is only logged and replied.
fn handle_failure<S: Server>(
    server: &mut S,
    script: RunningScript,
    failure: Failure,
    before: Before,
) -> Outcome {
    let has_changed_data = server.env().db.dirty() != before.dirty;
    let is_from_file = server.env().db.is_replaying_file();
    let is_expected = has_failed_before(&script, &failure, has_changed_data)
        || (is_from_file && is_own_fault(&script));
    let error = error_reply(server, script, failure);
    if !is_expected {
        return Err(error);
    }

    let env = server.env();
    env.log.warning(format_args!(
        "A script that was replayed has ended in an error, as it may have when it first ran. Its \
         writes are kept: {}",
        String::from_utf8_lossy(error.text())
    ));
    env.reply.error(error.text());
    Ok(())
}

/// Whether a script is being replayed, and is likely to have failed in the same way at first.
///
/// Before version 7, Redis propagated a script whole if it had written, however it ended. It also
/// propagated the first use of any by `EVALSHA`, whose result may be an error of its own making.
fn has_failed_before(script: &RunningScript, failure: &Failure, has_changed_data: bool) -> bool {
    let is_own_result =
        matches!(failure, Failure::Error((text, None)) if *text != script.last_error);
    let is_out_of_memory = script.last_error == Error::OUT_OF_MEMORY.text();

    script.is_replayed && !is_out_of_memory && (has_changed_data || is_own_result)
}

/// Whether a script has failed for a cause that it would have met on any server, and not for want
/// of memory, a command or an option.
///
/// Such a script in an old append-only file wrote nothing at first either, so nothing is lost.
fn is_own_fault(script: &RunningScript) -> bool {
    let error = script.last_error.to_ascii_lowercase();
    let is_lacking = |sign: &&str| error.starts_with(sign.as_bytes());

    !SIGNS_OF_LACK.iter().any(is_lacking)
}

/// The error that the caller of a failed script gets.
fn error_reply<S: Server>(server: &mut S, script: RunningScript, failure: Failure) -> Error {
    let (mut text, place) = match failure {
        Failure::Error(error) => error,
        Failure::Syntax(text) => (text, None),
    };

    if script.is_killed {
        let log = server.env().log;
        log.notice("Lua script killed by user with SCRIPT KILL.");
        text = b"ERR Script killed by user with SCRIPT KILL...".into();
    } else if !text.is_empty() && text == script.last_error {
        // The script only passes on the error of a command, which must count once.
        server.uncount_error(&Error::from(script.last_error));
    }

    if let Some(routine) = script.routine
        && let Some(place) = place
    {
        text.extend(format!(" script: {}, on {place}.", routine.name).bytes());
    }
    Error::from(text)
}
