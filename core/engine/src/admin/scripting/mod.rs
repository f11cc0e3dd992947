//! `EVAL` and its relatives, which run scripts, and `SCRIPT`, which manages their cache.

pub(super) mod function;

use russet_resp::write;
use russet_store::hash_slot;

use super::prelude::*;
use crate::scripting::cache::{self, Retention, SHA_DIGITS};
use crate::scripting::{self, RoutineKind, ScriptCall, WriteAccess};

/// The flags of a command that runs a script or a function.
const RUN_FLAGS: &[Flags] = &[NOSCRIPT, STALE, SKIP_MONITOR, NO_MANDATORY_KEYS];
/// The flags of a command that runs a script or a function, and does not let it write.
const READ_ONLY_RUN_FLAGS: &[Flags] = &[READONLY, NOSCRIPT, STALE, SKIP_MONITOR, NO_MANDATORY_KEYS];

/// The position of `numkeys` in a request that runs a script or a function. The keys follow it.
const NUMKEYS: usize = 2;
const WRITABLE_KEYS: &[KeySpec] = &[KeySpec::counted(NUMKEYS, &[RW, ACCESS, UPDATE])];
const READ_ONLY_KEYS: &[KeySpec] = &[KeySpec::counted(NUMKEYS, &[RO, ACCESS])];

/// The tips of a command that stops whichever shard is busy.
const KILL_TIPS: &[Tip] = &[Tip::RequestAllShards, Tip::ResponseOneSucceeded];

const NO_SUCH_SCRIPT: Error = Error::new("NOSCRIPT No matching script. Please use EVAL.");

pub(super) const COMMANDS: &[Command] = &[
    Command::suspending("eval", -3, eval)
        .flags(RUN_FLAGS)
        .keys(WRITABLE_KEYS)
        .traits(&[Traits::MAY_REPLICATE])
        .special(Special::Eval)
        .since("2.6.0")
        .syntax("script numkeys [key [key ...]] [arg [arg ...]]")
        .summary("Runs a Lua script, with no other command between its own."),
    Command::suspending("eval_ro", -3, eval_ro)
        .flags(READ_ONLY_RUN_FLAGS)
        .keys(READ_ONLY_KEYS)
        .special(Special::Eval)
        .since("7.0.0")
        .syntax("script numkeys [key [key ...]] [arg [arg ...]]")
        .summary("Runs a Lua script that may not write."),
    Command::suspending("evalsha", -3, evalsha)
        .flags(RUN_FLAGS)
        .keys(WRITABLE_KEYS)
        .traits(&[Traits::MAY_REPLICATE])
        .special(Special::EvalSha)
        .since("2.6.0")
        .syntax("sha1 numkeys [key [key ...]] [arg [arg ...]]")
        .summary("Runs a script from the cache."),
    Command::suspending("evalsha_ro", -3, evalsha_ro)
        .flags(READ_ONLY_RUN_FLAGS)
        .keys(READ_ONLY_KEYS)
        .special(Special::EvalSha)
        .since("7.0.0")
        .syntax("sha1 numkeys [key [key ...]] [arg [arg ...]]")
        .summary("Runs a script from the cache, which may not write."),
    Command::container("script")
        .since("2.6.0")
        .summary("Manages the cache of scripts."),
    Command::server("script|debug", 3, debug)
        .flags(&[NOSCRIPT])
        .since("3.2.0")
        .syntax("<YES | SYNC | NO>")
        .summary("Takes only NO, since there is no debugger for scripts."),
    Command::server("script|exists", -3, exists)
        .flags(&[NOSCRIPT])
        .tips(&[Tip::RequestAllShards, Tip::ResponseAggLogicalAnd])
        .since("2.6.0")
        .syntax("sha1 [sha1 ...]")
        .summary("Says which scripts are in the cache."),
    Command::suspending("script|flush", -2, flush)
        .flags(&[NOSCRIPT])
        .tips(EVERY_NODE)
        .since("2.6.0")
        .syntax("[ASYNC | SYNC]")
        .summary("Empties the cache."),
    Command::help("script|help", "5.0.0"),
    Command::server("script|kill", 2, kill)
        .flags(&[NOSCRIPT, ALLOW_BUSY])
        .tips(KILL_TIPS)
        .since("2.6.0")
        .summary("Stops a script that is past its time limit and has not written."),
    Command::suspending("script|load", 3, load)
        .flags(&[NOSCRIPT, STALE])
        .tips(EVERY_NODE)
        .special(Special::ScriptLoad)
        .since("2.6.0")
        .syntax("script")
        .summary("Keeps a script in the cache, and gives its SHA-1."),
    Command::server("script|show", 3, show)
        .flags(&[NOSCRIPT, STALE])
        .since("8.0.0")
        .syntax("sha1")
        .summary("Gives the source of a script in the cache."),
];

/// Splits what follows `numkeys` into the keys and the other arguments.
fn parse_call(
    cx: &mut Context,
    args: Args,
    key_count: i64,
    writes: WriteAccess,
) -> Result<ScriptCall, Error> {
    let Ok(key_count) = usize::try_from(key_count) else {
        return Err(Error::new("ERR Number of keys can't be negative"));
    };
    let Some((keys, others)) = args[NUMKEYS + 1..].split_at_checked(key_count) else {
        return Err(Error::new(
            "ERR Number of keys can't be greater than number of args",
        ));
    };

    let mut arguments = std::mem::take(&mut cx.scripts.spare_buffer);
    write::request(&mut arguments, keys);
    write::request(&mut arguments, others);

    let slot = match keys.first() {
        Some(key) if cx.db.is_clustered => Some(hash_slot(key)),
        _ => None,
    };
    Ok(ScriptCall {
        arguments,
        writes,
        request: None,
        slot,
    })
}

fn eval(cx: &mut Context, args: Args) -> Progress {
    run_source(cx, args, WriteAccess::Allowed)
}

fn eval_ro(cx: &mut Context, args: Args) -> Progress {
    run_source(cx, args, WriteAccess::Denied)
}

fn run_source(cx: &mut Context, args: Args, writes: WriteAccess) -> Progress {
    let call = parse_call(cx, args, args[NUMKEYS].integer()?, writes)?;

    cache::load(cx, args[1], Retention::Evictable)
        .on_success(cx, |cx, script| scripting::invoke(cx, script, call))
}

fn evalsha(cx: &mut Context, args: Args) -> Progress {
    run_cached(cx, args, WriteAccess::Allowed)
}

fn evalsha_ro(cx: &mut Context, args: Args) -> Progress {
    run_cached(cx, args, WriteAccess::Denied)
}

fn run_cached(cx: &mut Context, args: Args, writes: WriteAccess) -> Progress {
    // Redis checks the length before the count of keys, and looks the script up after it.
    let sha = args[1];
    if sha.len() != SHA_DIGITS {
        return Err(NO_SUCH_SCRIPT);
    }
    let call = parse_call(cx, args, args[NUMKEYS].integer()?, writes)?;

    let Some(script) = cx.scripts.cache.touch(sha) else {
        return Err(NO_SUCH_SCRIPT);
    };
    scripting::invoke(cx, script, call)
}

fn debug(_: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    match &*args[2].keyword() {
        b"NO" => reply.ok(),
        b"YES" | b"SYNC" => Err(Error::new(
            "ERR Russet has no debugger for scripts. Use redis.log() and MONITOR instead.",
        )),
        _ => Err(Error::new("ERR Use SCRIPT DEBUG YES/SYNC/NO")),
    }
}

fn show(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    match cx.scripts.cache.source(args[2]) {
        Some(source) => reply.send(source),
        None => Err(Error::new("NOSCRIPT No matching script.")),
    }
}

fn exists(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let cache = &cx.scripts.cache;
    let are_cached = args[2..].iter().map(|sha| cache.get(sha).is_some());
    reply.send_all(Aggregate::Array, are_cached)
}

/// Whether the words after `FLUSH` are valid. The mode has no effect, as either flush is quick.
fn is_flush_mode(words: Args) -> bool {
    match words {
        [] => true,
        [mode] => mode.is("SYNC") || mode.is("ASYNC"),
        _ => false,
    }
}

fn flush(cx: &mut Context, args: Args) -> Progress {
    if !is_flush_mode(&args[2..]) {
        return Err(Error::new(
            "ERR SCRIPT FLUSH only support SYNC|ASYNC option",
        ));
    }

    cx.scripts.flush_cache();
    cx.reply.ok()?;
    scripting::forget_discarded(cx).map_failure(cx, |cause| Error::from(cause.to_string()))
}

fn kill(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cx.scripts.kill(RoutineKind::Script)?;
    reply.ok()
}

fn load(cx: &mut Context, args: Args) -> Progress {
    cache::load(cx, args[2], Retention::Pinned)
        .on_success(cx, |cx, script| finished(cx.reply.send(&*script.name)))
}
