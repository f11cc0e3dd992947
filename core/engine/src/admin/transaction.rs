//! Transactions. Between `MULTI` and `EXEC`, dispatch queues commands instead of running them.

use std::vec::IntoIter;

use russet_acl::Denial;
use russet_command::CommandId;
use russet_db::args::PackedArgs;
use russet_runtime::Flow;

use super::prelude::*;
use crate::clients::Transaction;
use crate::request::dispatch;
use crate::request::wiring::acl;

const FAST_ANY_TIME: &[Flags] = &[NOSCRIPT, LOADING, STALE, FAST, ALLOW_BUSY];

pub(super) const COMMANDS: &[Command] = &[
    Command::server("discard", 1, discard)
        .flags(FAST_ANY_TIME)
        .traits(&[Traits::NEVER_QUEUED])
        .since("2.0.0")
        .summary("Drops the queued commands, and ends every watch."),
    Command::suspending("exec", 1, exec)
        .flags(&[NOSCRIPT, LOADING, STALE, SKIP_SLOWLOG])
        .traits(&[Traits::NEVER_QUEUED])
        .special(Special::Exec)
        .since("1.2.0")
        .summary("Runs the queued commands with no others between, unless a watched key changed."),
    Command::server("multi", 1, multi)
        .flags(FAST_ANY_TIME)
        .traits(&[Traits::NEVER_QUEUED])
        .since("1.2.0")
        .summary("Starts queueing commands for EXEC."),
    Command::server("unwatch", 1, unwatch)
        .flags(FAST_ANY_TIME)
        .since("2.2.0")
        .summary("Ends every watch."),
    Command::server("watch", -2, watch)
        .flags(FAST_ANY_TIME)
        .keys(&[KeySpec::range(1, -1, 1, &[RO])])
        .traits(&[Traits::NEVER_QUEUED])
        .since("2.2.0")
        .syntax("key [key ...]")
        .summary("Makes the next EXEC fail if any of these keys changes first."),
];

fn multi(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    if cx.client().transaction.is_some() {
        return Err(Error::new("ERR MULTI calls can not be nested"));
    }
    cx.client().transaction = Some(Transaction::default());
    reply.ok()
}

fn discard(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if cx.client().transaction.is_none() {
        return Err(Error::new("ERR DISCARD without MULTI"));
    }
    cx.client().transaction = None;
    unwatch(cx, args, reply)
}

fn unwatch(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cx.watches.remove(cx.connection());
    reply.ok()
}

fn watch(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if cx.client().transaction.is_some() {
        return Err(Error::new("ERR WATCH inside MULTI is not allowed"));
    }
    let keys = &args[1..];

    // Looking removes a key that has expired already, which would later be taken for a change.
    for key in keys {
        cx.db.kind_of(key);
    }
    cx.settle();

    for key in keys {
        cx.watches.add(cx.connection(), cx.db.selected(), key);
    }
    reply.ok()
}

fn exec(cx: &mut Context, _: Args) -> Progress {
    let Some(transaction) = cx.client().transaction.take() else {
        return Err(Error::new("ERR EXEC without MULTI"));
    };

    // Looking removes a watched key that has expired since, which is a change.
    for watched in cx.watches.keys(cx.connection()) {
        cx.db.exists_in(watched.database, &watched.key);
    }
    cx.settle();
    let saw_change = cx.watches.remove(cx.connection());

    if transaction.has_refused_command {
        return Err(Error::new(
            "EXECABORT Transaction discarded because of previous errors.",
        ));
    }
    if saw_change {
        return finished(cx.reply.send(NullArray));
    }

    // A blocking command within a transaction replies at once.
    cx.db.may_block = false;
    cx.reply.array(transaction.queue.len());
    run_queue(cx, transaction.queue.into_iter())
}

/// Runs the rest of a transaction. A command that fails does not stop the others.
fn run_queue(cx: &mut Context, mut queue: IntoIter<(CommandId, PackedArgs)>) -> Progress {
    while let Some((id, args)) = queue.next() {
        let args = args.borrow();
        if let Err(denial) = acl::examine(cx, id, &args) {
            dispatch::refuse(cx, Some(id), &permissions_changed(denial));
            continue;
        }

        // Only a command that suspends takes the queue along, so that a long one needs no stack.
        let work = dispatch::call(cx, id, &args);
        if matches!(work, Ok(Flow::Suspended(_))) {
            return work.then(cx, |cx, _| run_queue(cx, queue));
        }
    }

    cx.db.may_block = true;
    done(())
}

/// The error for a queued command that the user is no longer allowed to run.
fn permissions_changed(denial: Denial) -> Error {
    let permission = match denial {
        Denial::Database(_) => "access the database",
        Denial::Command => "execute the command or subcommand",
        Denial::Key(_) => "touch the specified keys",
        Denial::Channel(_) => "access one of the channels used as arguments",
    };
    Error::from(format!(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the \
         EXEC call. This command is no longer allowed for the following reason: no permission to \
         {permission}"
    ))
}
