//! Calling a command's handler, with as much of the engine as it is to see.

use russet_command::CommandId;
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_db::reply::Reply;
use russet_runtime::finished;

use crate::context::{Context, Handler, Progress};
use crate::modules;

/// Runs the handler of any command, which adds to `cx.reply`.
pub(crate) fn run(cx: &mut Context, id: CommandId, args: Args) -> Progress<(), Error> {
    if is_on_data(cx, id) {
        finished(run_on_data(cx, id, args))
    } else {
        run_on_server(cx, id, args)
    }
}

/// Runs the handler of a command on data, which adds to `cx.reply`.
#[inline(always)]
pub(crate) fn run_on_data(cx: &mut Context, id: CommandId, args: Args) -> Outcome {
    let Handler::Data(handler) = cx.handlers[id.index()] else {
        unreachable!("a command that is declared as one on data has such a handler");
    };

    within_scope(cx, id, args, |cx| {
        if cx.follows_keys() {
            handler(&mut cx.db, args, &mut cx.reply)
        } else {
            cx.db.unobserved(|db| handler(db, args, &mut cx.reply))
        }
    })
}

/// Runs the handler of a command that is not on data, which adds to `cx.reply`.
#[inline(always)]
pub(crate) fn run_on_server(cx: &mut Context, id: CommandId, args: Args) -> Progress<(), Error> {
    within_scope(cx, id, args, |cx| run_unchecked(cx, id, args))
}

/// With debug assertions, a handler may touch only the keys that the command table finds for it.
#[inline(always)]
fn within_scope<T>(
    cx: &mut Context,
    id: CommandId,
    args: Args,
    run: impl FnOnce(&mut Context) -> T,
) -> T {
    if !cfg!(debug_assertions) {
        return run(cx);
    }

    let outer_scope = cx.db.set_scope(cx.commands[id].spec.scope(args));
    let result = run(cx);
    cx.db.set_scope(outer_scope);
    result
}

/// Whether a command sees the keyspace and nothing else.
#[inline(always)]
pub(crate) fn is_on_data(cx: &Context, id: CommandId) -> bool {
    matches!(cx.handlers.get(id.index()), Some(Handler::Data(_)))
}

/// Whether a command may have to wait for the host.
#[inline]
pub(crate) fn may_suspend(cx: &Context, id: CommandId) -> bool {
    let handler = cx.handlers.get(id.index());
    matches!(handler, Some(Handler::Suspending(_)) | None)
}

#[inline]
fn run_unchecked(cx: &mut Context, id: CommandId, args: Args) -> Progress<(), Error> {
    match cx.handlers.get(id.index()).copied() {
        Some(Handler::Suspending(handler)) => handler(cx, args),
        Some(Handler::Server(handler)) => with_reply(cx, |cx, reply| handler(cx, args, reply)),
        Some(Handler::Help) => finished(russet_command::help::reply(
            &cx.commands,
            args,
            &mut cx.reply,
        )),
        Some(Handler::Container) => Err(Error::SYNTAX),
        Some(Handler::Data(_)) => unreachable!("a command on data is run apart"),
        // The commands of modules are registered after all that are built in.
        None => modules::run_command(cx, args),
    }
}

/// Lends the caller's reply to code that also needs the whole engine, and cannot suspend.
pub(crate) fn with_reply(
    cx: &mut Context,
    write: impl FnOnce(&mut Context, &mut Reply) -> Outcome,
) -> Progress<(), Error> {
    let mut reply = std::mem::take(&mut cx.reply);
    let outcome = write(cx, &mut reply);
    cx.reply = reply;
    finished(outcome)
}
