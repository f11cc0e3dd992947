//! Whole databases, and the server's life.

pub(super) mod acl;
pub(super) mod command;
pub(super) mod command_log;
pub(super) mod config;
pub(super) mod debug;
mod digest;
pub(super) mod info;
pub(super) mod memory;
pub(super) mod module;
pub(super) mod monitoring;
pub(super) mod persistence;
pub(super) mod replication;

use std::ops::Range;

use russet_config::ShutdownOptions;
use russet_persistence::dump;
use russet_persistence::snapshot::Purpose;
use russet_runtime::clock::SECOND;

use super::prelude::*;
use crate::lifecycle::shutdown;
use crate::request::wiring::persistence::cancel_snapshot;

pub(super) const COMMANDS: &[Command] = &[
    Command::data("dbsize", 1, dbsize)
        .flags(&[READONLY, FAST])
        .categories(&[Categories::KEYSPACE])
        .tips(&[Tip::RequestAllShards, Tip::ResponseAggSum])
        .since("1.0.0")
        .summary("Counts the keys of the database."),
    Command::suspending("flushall", -1, flushall)
        .flags(&[WRITE])
        .categories(&[Categories::KEYSPACE, Categories::DANGEROUS])
        .databases(Databases::All)
        .tips(EVERY_SHARD)
        .since("1.0.0")
        .syntax("[ASYNC | SYNC]")
        .summary("Deletes every key of every database."),
    Command::server("flushdb", -1, flushdb)
        .flags(&[WRITE])
        .categories(&[Categories::KEYSPACE, Categories::DANGEROUS])
        .tips(EVERY_SHARD)
        .since("1.0.0")
        .syntax("[ASYNC | SYNC]")
        .summary("Deletes every key of the database."),
    Command::server("lolwut", -1, lolwut)
        .flags(&[READONLY, FAST])
        .since("5.0.0")
        .syntax("[VERSION version]")
        .summary("Gives the version."),
    Command::suspending("shutdown", -1, shutdown)
        .flags(&[ADMIN, NOSCRIPT, LOADING, STALE, NO_MULTI, ALLOW_BUSY])
        .traits(&[Traits::IN_SENTINEL])
        .since("1.0.0")
        .syntax("[NOSAVE | SAVE] [NOW] [FORCE] [SAFE] [FAILOVER] [ABORT]")
        .summary("Saves if there are save rules, and ends the server."),
    Command::server("swapdb", 3, swapdb)
        .flags(&[WRITE, FAST])
        .categories(&[Categories::KEYSPACE, Categories::DANGEROUS])
        .databases(Databases::Named(|_| vec![1, 2]))
        .since("4.0.0")
        .syntax("index1 index2")
        .summary("Exchanges the contents of two databases."),
    Command::server("time", 1, time)
        .flags(&[LOADING, STALE, FAST])
        .tips(UNSTABLE)
        .since("2.6.0")
        .summary("Gives the Unix time, in seconds and microseconds."),
];

fn dbsize(db: &mut Db, _: Args, reply: &mut Reply) -> Outcome {
    reply.send(db.visible_len(db.selected()))
}

/// Whether a flush leaves the memory to be freed in slices.
fn is_lazy_flush(cx: &Context, args: Args) -> Result<bool, Error> {
    match args[1..] {
        [] => Ok(cx.config.flushes_lazily),
        [mode] if mode.is("SYNC") => Ok(false),
        [mode] if mode.is("ASYNC") => Ok(true),
        _ => Err(Error::SYNTAX),
    }
}

fn flush(cx: &mut Context, args: Args, databases: Range<usize>, is_lazy: bool) {
    cx.flush(databases);

    // The request is propagated even if there were no keys.
    cx.db.propagate_as(|propagator| propagator.push(args));

    if !is_lazy {
        cx.db.collect_all();
    }
}

fn flushdb(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let is_lazy = is_lazy_flush(cx, args)?;
    let database = cx.db.selected();

    flush(cx, args, database..database + 1, is_lazy);
    reply.ok()
}

fn flushall(cx: &mut Context, args: Args) -> Progress {
    let is_lazy = is_lazy_flush(cx, args)?;

    // As in Redis, a dump of what is about to go is given up.
    if cx.persistence.snapshot_purpose() == Some(Purpose::BackgroundSave) {
        cancel_snapshot(cx);
    }
    flush(cx, args, 0..cx.config.databases, is_lazy);

    if cx.config.save.is_empty() || cx.persistence.loading.is_some() {
        return finished(cx.reply.ok());
    }

    // The keys are gone whether or not the dump could be replaced.
    dump::save(cx).then(cx, |cx, _| finished(cx.reply.ok()))
}

fn swapdb(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cx.db.refuse_in_cluster("SWAPDB")?;

    let index = |word: &[u8], error| {
        let index = word.integer_in(i32::MIN.into()..=i32::MAX.into());
        index.map_err(|_| Error::new(error))
    };
    let first = index(args[1], "ERR invalid first DB index")?;
    let second = index(args[2], "ERR invalid second DB index")?;
    let first = cx.db.database(first)?;
    let second = cx.db.database(second)?;

    if first != second {
        cx.watches.observe_replacement(&mut cx.db, &[first, second]);
    }
    cx.db.swap(first, second);
    cx.waiters.observe_all(first);
    cx.waiters.observe_all(second);
    reply.ok()
}

fn shutdown(cx: &mut Context, args: Args) -> Progress {
    if matches!(args, [_, word] if word.is("ABORT")) {
        shutdown::abort(cx)?;
        return finished(cx.reply.ok());
    }

    let options = ShutdownOptions::new(args[1..].iter().copied()).ok_or(Error::SYNTAX)?;
    if let Some(script) = &cx.scripts.running
        && options.save != Some(false)
    {
        return Err(script.refusal());
    }
    shutdown::shut_down(cx, options).map_failure(cx, Error::from)
}

fn lolwut(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if let [_, option, version, ..] = args
        && option.is("VERSION")
    {
        version.integer()?;
    }

    reply.verbatim(format!("Redis ver. {}\n", cx.config.redis_version).as_bytes());
    Ok(())
}

fn time(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    // Time stands still during a script.
    let now = match &cx.scripts.running {
        Some(script) => script.started_at,
        None => cx.clock.micros(),
    };

    let seconds = (now / SECOND).to_string();
    let micros = (now % SECOND).to_string();
    reply.send_all(Aggregate::Array, [seconds.as_str(), micros.as_str()])
}
