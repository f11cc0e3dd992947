//! The commands that a script runs: whether each may run, and its reply.

use std::convert::Infallible;
use std::mem;

use russet_command::{CommandId, CommandSpec, Flags, Special};
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_db::reply::Reply;
use russet_interface::{Call, Request, Splice};
use russet_resp::{Protocol, request};
use russet_runtime::{Flow, Progress, Then, done};

use super::{Env, RunningScript, ScriptFlags, Server};

/// The longest argument of a command that a script runs.
const MAX_ARGUMENT_BYTES: u64 = i32::MAX as u64;

/// How many words most requests fit in.
const USUAL_WORDS: usize = 8;

/// Runs a command for the script, and gives its reply or its error in RESP.
pub(super) fn run<S: Server>(
    server: &mut S,
    request: &Request,
) -> Progress<S, Vec<u8>, Infallible> {
    let call = Call {
        words: &parse_words(&request.words),
        resp3: request.resp3,
        is_logged: request.is_logged,
        is_replicated: request.is_replicated,
    };
    let env = server.env();
    let id = find_command(&env, call.words);

    // The command's reply is written after the caller's, and then taken off.
    let mark = env.reply.mark();
    let caller_protocol = env.reply.protocol;

    begin_call(server, id, &call).on_success(server, move |server, ()| {
        let mut env = server.env();
        let reply = env.reply.take_since(mark);
        env.reply.protocol = caller_protocol;
        end_call(&mut env, &reply);
        done(reply)
    })
}

/// Runs a command while the interpreter waits in the host, and adds its reply to an empty buffer.
///
/// It does nothing, and returns `false`, if the command or the script has to wait for anything, or
/// the script is to stop. All that takes a report.
#[inline]
pub(crate) fn call_directly<S: Server>(server: &mut S, call: &Call, reply: &mut Vec<u8>) -> bool {
    let env = server.env();

    // The time that the script's own code has taken is not this command's.
    env.clock.read();
    env.clock.catch_up_within_command();

    let Some(script) = &env.scripts.running else {
        return false;
    };
    let is_yield_due = script.is_yield_due(env.clock.micros(), env.config.busy_reply_threshold);
    if script.is_compiling() || script.is_killed || is_yield_due {
        return false;
    }

    let id = find_command(&env, call.words);
    if id.is_some_and(|id| server.may_suspend(id)) {
        return false;
    }

    // The command writes to the script's own buffer, so that its reply need not be copied.
    let own_reply = Reply {
        bytes: mem::take(reply),
        ..Reply::default()
    };
    let caller_reply = mem::replace(server.env().reply, own_reply);
    let work = begin_call(server, id, call);
    debug_assert!(matches!(work, Ok(Flow::Done(()))));

    let mut env = server.env();
    let own_reply = mem::replace(env.reply, caller_reply);
    *reply = if own_reply.splices.is_empty() {
        own_reply.bytes
    } else {
        Splice::join(&own_reply.bytes, 0, &own_reply.splices)
    };
    end_call(&mut env, reply);
    true
}

#[inline]
fn find_command(env: &Env, args: Args) -> Option<CommandId> {
    let id = env.commands.find(args);
    if env.db.is_replaying() {
        return env.commands.as_logged(id, args);
    }
    id
}

/// Runs a command or refuses it, as the script has chosen. [`end_call`] must follow.
#[inline]
fn begin_call<S: Server>(
    server: &mut S,
    id: Option<CommandId>,
    call: &Call,
) -> Progress<S, (), Infallible> {
    let env = server.env();
    env.reply.protocol = if call.resp3 {
        Protocol::Resp3
    } else {
        Protocol::Resp2
    };

    // `redis.set_repl` says where the command's effects are propagated to.
    env.db.feed.aof.is_muted = !call.is_logged;
    env.db.feed.stream.is_muted = !call.is_replicated;

    match admit(server, id, call.words) {
        Ok(id) => server.run_command(id, call.words),
        Err(error) => {
            server.reject_command(id, &error);
            done(())
        }
    }
}

/// Undoes the script's choice of where effects go, and notes any error that the command has given.
#[inline]
fn end_call(env: &mut Env, reply: &[u8]) {
    env.db.feed.aof.is_muted = false;
    env.db.feed.stream.is_muted = false;

    if let [b'-', error @ .., _cr, _lf] = reply {
        error.clone_into(&mut env.scripts.current().last_error);
    }
}

/// Answers `redis.acl_check_cmd`, for a request in RESP.
pub(super) fn is_permitted<S: Server>(server: &mut S, request: &[u8]) -> Result<bool, Error> {
    let args = parse_words(request);
    let commands = server.env().commands;

    let Some(id) = commands.find(&args) else {
        return Err(Error::new(
            "ERR Invalid command passed to redis.acl_check_cmd()",
        ));
    };
    if !commands[id].spec.accepts(args.len()) {
        return Err(Error::new(
            "ERR Wrong number of args for redis.acl_check_cmd()",
        ));
    }
    Ok(server.is_permitted(id, &args))
}

/// The words of a request in RESP. Anything but a whole request has none.
fn parse_words(bytes: &[u8]) -> Vec<&[u8]> {
    let mut words = Vec::with_capacity(USUAL_WORDS);
    if request::parse_usual(bytes, MAX_ARGUMENT_BYTES, &mut words).is_some() {
        return words;
    }

    let from_start = request::Progress::default();
    match request::parse(bytes, from_start, MAX_ARGUMENT_BYTES, &mut words) {
        Ok(_) => words,
        Err(_) => Vec::new(),
    }
}

/// Decides whether the script may run a command. The checks are in Redis's order.
fn admit<S: Server>(server: &mut S, id: Option<CommandId>, args: Args) -> Result<CommandId, Error> {
    let Some(id) = id else {
        return Err(Error::new("ERR Unknown Redis command called from script"));
    };
    let env = server.env();
    let command = env.commands[id].spec;
    check_callable(&env, command, args)?;

    server.authorize(id, args)?;
    if !command.flags.contains(Flags::STALE) && server.check_not_stale().is_err() {
        return Err(Error::new(
            "ERR Can not execute the command on a stale replica",
        ));
    }
    check_write(server, command)?;

    if let Some(slot) = server.local_slot(command, args)? {
        check_slot(server.env().scripts.current(), slot)?;
    }
    if command.flags.contains(Flags::DENYOOM) {
        check_memory(server)?;
    }

    if command.flags.contains(Flags::WRITE) {
        server.env().scripts.current().has_written = true;
    }
    Ok(id)
}

/// Refuses a request that no script may make.
fn check_callable(env: &Env, command: &CommandSpec, args: Args) -> Outcome {
    if !command.accepts(args.len()) {
        return Err(Error::new(
            "ERR Wrong number of args calling Redis command from script",
        ));
    }

    let is_exempt = env.scripts.allows_debug_commands
        && (command.is(Special::Debug) || command.is(Special::ClientList));
    if command.flags.contains(Flags::NOSCRIPT) && !is_exempt {
        return Err(Error::new(
            "ERR This Redis command is not allowed from script",
        ));
    }
    Ok(())
}

/// Whether the state of the server may still keep the script from writing. A script that has
/// written must be let finish, and what comes from a master or a file has happened already.
fn is_stoppable(env: &mut Env) -> bool {
    !env.scripts.current().has_written && !env.db.is_replaying()
}

fn check_write<S: Server>(server: &mut S, command: &CommandSpec) -> Outcome {
    let mut env = server.env();
    if env.scripts.current().is_read_only && command.may_write() {
        return Err(Error::new(
            "ERR Write commands are not allowed from read-only scripts.",
        ));
    }

    if command.flags.contains(Flags::WRITE) && is_stoppable(&mut env) {
        server.check_writable()?;
    }
    Ok(())
}

/// Holds a script to the first hash slot that it uses, if its flags say so.
fn check_slot(script: &mut RunningScript, slot: u16) -> Outcome {
    let is_confined = script
        .routine
        .as_ref()
        .is_some_and(|routine| routine.omits(ScriptFlags::ALLOW_CROSS_SLOT_KEYS));
    if !is_confined {
        return Ok(());
    }

    let first_slot = *script.slot.get_or_insert(slot);
    if slot != first_slot {
        return Err(Error::new(
            "ERR Script attempted to access keys that do not hash to the same slot",
        ));
    }
    Ok(())
}

/// Refuses a command that needs memory, if there is none to be had.
fn check_memory<S: Server>(server: &mut S) -> Outcome {
    let mut env = server.env();
    if !env.db.headroom().allows(0) {
        return Err(Error::OUT_OF_MEMORY);
    }

    // A script that declares flags was held to `maxmemory` when its request was admitted.
    let routine = env.scripts.current().routine.as_ref();
    let has_flags = routine.is_some_and(|routine| routine.flags.is_some());
    if !has_flags && is_stoppable(&mut env) && server.is_over_maxmemory() {
        return Err(Error::OUT_OF_MEMORY);
    }
    Ok(())
}
