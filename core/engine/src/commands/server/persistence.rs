//! Saving the dump, rewriting the log, and waiting for the disk.

use crate::commands::prelude::*;
use crate::persistence::aof::rewrite;
use crate::persistence::dump;
use crate::persistence::snapshot::{self, Purpose};

const ALREADY_SAVING: Error = Error::new("ERR Background save already in progress");

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::server("bgrewriteaof", 1, bgrewriteaof).flags("admin noscript no_async_loading")
        .doc("1.0.0", "", "Replaces the log with a snapshot, in the background."),
    Command::server("bgsave", -1, bgsave).flags("admin noscript no_async_loading")
        .doc("1.0.0", "[SCHEDULE | CANCEL]", "Writes the dump in the background, or stops doing so."),
    Command::server("lastsave", 1, |cx, _, reply| reply.send(cx.persistence.dumps.saved_at)).flags("loading stale fast").categories("admin dangerous").tips(UNSTABLE)
        .doc("1.0.0", "", "Gives the Unix time of the last save."),
    Command::server("save", 1, save).flags("admin noscript no_async_loading no_multi")
        .doc("1.0.0", "", "Writes the dump, while other clients wait."),
    Command::server("wait", 3, wait).categories("connection").tips("request_policy:all_shards response_policy:agg_min")
        .doc("3.0.0", "numreplicas milliseconds", "Waits until replicas have this connection's writes."),
    Command::server("waitaof", 4, waitaof).flags("noscript").categories("connection").tips("request_policy:all_shards response_policy:agg_min")
        .doc("7.2.0", "numlocal numreplicas milliseconds", "Waits until this connection's writes have been synced to the log."),
];

fn is_saving(cx: &Context) -> bool {
    cx.persistence.purpose() == Some(Purpose::BackgroundSave)
}

fn save(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    if is_saving(cx) {
        return Err(ALREADY_SAVING);
    }
    let saved = dump::save(cx);
    cx.after(saved, reply, |_, saved, reply| saved.and_then(|()| reply.ok()))
}

fn bgsave(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let may_schedule = match args[1..] {
        [] => false,
        [word] if word.is("SCHEDULE") => true,
        [word] if word.is("CANCEL") => return cancel(cx, reply),
        _ => return Err(Error::SYNTAX),
    };
    let (is_busy, is_in_transaction) = (cx.persistence.snapshot.is_some(), !cx.db.may_wait);
    if is_saving(cx) {
        Err(ALREADY_SAVING)
    } else if is_in_transaction || (is_busy && may_schedule) {
        cx.persistence.dumps.is_scheduled = true;
        reply.send(Status("Background saving scheduled"))
    } else if is_busy {
        Err(Error::new(
            "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE \
             in order to schedule a BGSAVE whenever possible.",
        ))
    } else {
        dump::save_in_background(cx)?;
        reply.send(Status("Background saving started"))
    }
}

fn cancel(cx: &mut Context, reply: &mut Reply) -> Outcome {
    if is_saving(cx) {
        snapshot::cancel(cx);
        reply.send(Status("Background saving cancelled"))
    } else if std::mem::take(&mut cx.persistence.dumps.is_scheduled) {
        reply.send(Status("Scheduled background saving cancelled"))
    } else {
        Err(Error::new("ERR Background saving is currently not in progress or scheduled"))
    }
}

fn bgrewriteaof(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    if cx.persistence.aof.rewrites.is_running {
        return Err(Error::new("ERR Background append only file rewriting already in progress"));
    }
    let begun = rewrite::start_or_schedule(cx).map(drop);
    cx.after(begun, reply, |cx, begun, reply| {
        begun.map_err(|_| {
            Error::new("ERR Can't execute an AOF background rewriting. Please check the server logs for more information.")
        })?;
        reply.send(Status(match cx.persistence.aof.rewrites.is_scheduled {
            true => "Background append only file rewriting scheduled",
            false => "Background append only file rewriting started",
        }))
    })
}

/// There are no replicas, so a wait for any lasts until its timeout.
fn wait(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (replicas, deadline) = (args[1].integer()?, cx.db.timeout_millis(args[2])?);
    if cx.db.may_wait && replicas > 0 { cx.db.wait(Wait::unkeyed(deadline)) } else { reply.send(0) }
}

fn waitaof(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (wants_local, replicas) =
        (args[1].integer_in(0..=1)? == 1, args[2].count_from(0, Error::NEGATIVE)?);
    let deadline = cx.db.timeout_millis(args[3])?;
    if wants_local && !cx.config.appendonly {
        return Err(Error::new(
            "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    let offset = cx.client().logged;
    let is_durable = cx.persistence.aof.is_durable(offset);
    if cx.db.may_wait && (replicas > 0 || (wants_local && !is_durable)) {
        return cx.db.wait(Wait::unkeyed(deadline));
    }
    reply.array(2).put(is_durable).send(0)
}
