//! Running one request: the checks before its handler, and the accounts after.

use russet_interface::Connection;
use russet_resp::{Protocol, Status};

use crate::args::{Args, OwnedArgs};
use crate::clients::{Farewell, State};
use crate::context::Context;
use crate::error::{Error, Outcome};
use crate::persistence::aof;
use crate::reply::Reply;
use crate::suspension::TaskResult;
use crate::table::{Command, CommandId, Flags, Traits};
use crate::{blocking, headroom, pause, scripting};

/// How much of a client's text an error about an unknown command repeats.
const MAX_ECHO: usize = 128;

const DEBUG_NOT_ALLOWED: Error = Error::new(
    "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can \
     run it from a local connection, otherwise you need to set this option in the configuration \
     file, and then restart the server.",
);
const ONLY_PUBSUB: &str =
    "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context";

/// Runs a client's request, whose name was found to mean `command`.
#[inline]
pub(crate) fn request(
    cx: &mut Context,
    connection: Connection,
    command: Option<CommandId>,
    args: Args,
) {
    if cx.clock.catch_up() {
        cx.db.set_time(cx.clock.millis());
    }
    cx.clients[connection].last_command = command;
    on_behalf_of(cx, connection, |cx, reply| match admit(cx, command, args) {
        Ok(command) if cx.pause.until().is_some() && pause::hold(cx, command, args) => {}
        Ok(command) => match &mut cx.clients[connection].transaction {
            Some(transaction)
                if !cx.commands[command].command.traits.contains(Traits::NEVER_QUEUED) =>
            {
                transaction.queue.push((command, OwnedArgs::new(args)));
                reply.put(Status("QUEUED"));
            }
            _ => call(cx, command, args, reply),
        },
        Err(error) => reject(cx, command, error, reply),
    });
    blocking::serve(cx);
}

/// Goes on with whatever was waiting for the host's answer.
pub(crate) fn resume(cx: &mut Context, result: TaskResult) {
    let Some(mut suspension) = cx.suspension.take() else { return };
    // The outermost step has dealt with any error.
    let _ = (suspension.continuation)(cx, result, &mut suspension.reply);
    leave(cx, suspension.reply);
    if cx.suspension.is_none() {
        cx.db.set_time(cx.clock.millis());
        blocking::serve(cx);
    }
}

/// Does some work with a client as the caller, in its database and with its reply buffer.
#[inline]
pub(crate) fn on_behalf_of(
    cx: &mut Context,
    connection: Connection,
    work: impl FnOnce(&mut Context, &mut Reply),
) {
    cx.caller = Some(connection);
    let client = &cx.clients[connection];
    cx.db.select(client.database);
    cx.db.notes_use = !client.preferences.no_touch;
    let mut reply = cx.clients.take_reply(connection);
    work(cx, &mut reply);
    leave(cx, reply);
}

#[inline]
fn leave(cx: &mut Context, reply: Reply) {
    if let Some(suspension) = &mut cx.suspension {
        suspension.reply = reply;
    } else if let Some(connection) = cx.caller.take() {
        let span = cx.clients.return_reply(connection, reply);
        if cx.db.feed.end_unit() {
            aof::note_write(cx, connection, span);
        }
        if cx.clients[connection].preferences.is_marked {
            spend_mark(cx, connection);
        }
    }
}

/// The mark of `CLIENT CACHING` lasts through other uses of `CLIENT`, and through a transaction.
#[cold]
fn spend_mark(cx: &mut Context, connection: Connection) {
    let client = &mut cx.clients[connection];
    client.preferences.is_marked = client.transaction.is_some()
        || client.state == State::Blocked
        || client
            .last_command
            .is_some_and(|id| cx.commands[id].command.name.starts_with("client|"));
}

/// Decides whether a request may run.
#[inline]
fn admit(cx: &mut Context, id: Option<CommandId>, args: Args) -> Result<CommandId, Error> {
    let Some(id) = id else { return Err(unknown(cx, args)) };
    let command = cx.commands[id].command;
    if !command.accepts(args.len()) {
        return Err(Error::arity(command.name));
    }
    if command.traits.contains(Traits::PROTECTED)
        && !cx.config.enable_debug_command.allows(&cx.client().endpoints)
    {
        return Err(DEBUG_NOT_ALLOWED);
    }
    if command.flags.contains(Flags::NO_MULTI) && cx.client().transaction.is_some() {
        return Err(Error::new("ERR Command not allowed inside a transaction"));
    }
    if command.flags.contains(Flags::DENYOOM) && !headroom::allows(0) {
        return Err(Error::OUT_OF_MEMORY);
    }
    if cx.pubsub.is_subscriber(cx.connection())
        && cx.client().protocol == Protocol::Resp2
        && !command.traits.contains(Traits::WHILE_SUBSCRIBED)
    {
        return Err(Error::quoting("ERR Can't execute '", command.name.as_bytes(), ONLY_PUBSUB));
    }
    if cx.persistence.is_troubled() {
        check_disk(cx, command, args)?;
    }
    if let Some(script) =
        cx.scripts.running.as_ref().filter(|_| !command.flags.contains(Flags::ALLOW_BUSY))
    {
        return Err(script.refusal());
    }
    Ok(id)
}

/// Refuses what must wait for a load to end, or for the disk to work again.
#[cold]
fn check_disk(cx: &Context, command: &Command, args: Args) -> Outcome {
    let is_write = command.name == "ping"
        || any_to_run(cx, command, args, |it| it.flags.contains(Flags::WRITE));
    if let Some(error) = cx.persistence.refusal(&cx.config).filter(|_| is_write) {
        return Err(error);
    }
    let needs_data = any_to_run(cx, command, args, |it| !it.flags.contains(Flags::LOADING));
    if needs_data && cx.persistence.loading.is_some() { Err(Error::LOADING) } else { Ok(()) }
}

/// Whether a test holds for the caller's command or, if that is `EXEC`, for any that it would run.
pub(crate) fn any_to_run(
    cx: &Context,
    command: &Command,
    args: Args,
    test: impl Fn(&Command) -> bool,
) -> bool {
    let transaction =
        cx.clients[cx.connection()].transaction.iter().filter(|_| command.name == "exec");
    let test = |command, args: Args| test(&scripting::as_requested(cx, command, args));
    test(command, args)
        || transaction
            .flat_map(|it| &it.queue)
            .any(|(id, args)| test(cx.commands[*id].command, &args.borrow()))
}

#[cold]
fn reject(cx: &mut Context, command: Option<CommandId>, mut error: Error, reply: &mut Reply) {
    if let Some(command) = command {
        cx.stats.command(command).rejected += 1;
    }
    if command.is_some_and(|id| cx.commands[id].command.name == "exec") {
        cx.client().transaction = None;
        cx.watches.remove(cx.connection());
        let cause = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
        error = Error::quoting("EXECABORT Transaction discarded because of: ", cause, "");
    } else if let Some(transaction) = &mut cx.client().transaction {
        transaction.is_doomed = true;
    }
    send_error(cx, &error, reply);
}

/// Runs an admitted command for the caller. Its reply or error is written by the time it is
/// complete, which is later if it suspends or blocks.
#[inline]
pub(crate) fn call(cx: &mut Context, id: CommandId, args: Args, reply: &mut Reply) {
    let (mark, started) = (reply.mark(), cx.clock.last_reading());
    let (command, dirty) = (cx.commands[id].command, cx.db.dirty());
    let outcome = command.handler.run(cx, args, reply);
    if cx.db.feed.is_on {
        cx.db.log_request(args, command.may_write() && cx.db.dirty() != dirty);
    }
    let is_blocked = cx.db.is_waiting() && blocking::block(cx, id, args);
    let _ = cx.after(outcome, reply, move |cx, outcome, reply| {
        let stats = cx.stats.command(id);
        stats.nanos += cx.clock.read() - started;
        stats.calls += u64::from(!is_blocked);
        if let Err(error) = outcome {
            stats.failed += 1;
            reply.rewind(mark);
            send_error(cx, &error, reply);
        }
        cx.settle();
        Ok(())
    });
    // This follows `settle`, so that a key which expired as it was read is followed all the same.
    if !cx.tracking.is_idle() {
        track_reads(cx, id, args);
    }
}

fn track_reads(cx: &mut Context, id: CommandId, args: Args) {
    let (connection, command) = (cx.connection(), cx.commands[id].command);
    let client = &cx.clients[connection];
    let tracker =
        cx.tracking.tracker(client.id).filter(|_| command.flags.contains(Flags::READONLY));
    if tracker.is_some_and(|tracker| tracker.remembers(client.preferences.is_marked)) {
        for (position, _) in command.find_keys(args) {
            cx.tracking.readers.add(args[position], client.id, connection);
        }
    }
}

#[cold]
pub(crate) fn send_error(cx: &mut Context, error: &Error, reply: &mut Reply) {
    cx.stats.count_error(error);
    reply.error(error.text());
}

/// The handler of a command that only has subcommands. Its arity keeps it from being called.
pub(crate) fn container(_: &mut Context, _: Args, _: &mut Reply) -> Outcome {
    Err(Error::SYNTAX)
}

#[cold]
fn unknown(cx: &mut Context, args: Args) -> Error {
    let name = args[0];
    if name.eq_ignore_ascii_case(b"POST") || name.eq_ignore_ascii_case(b"Host:") {
        // A web page can make a browser send these, with commands in the body that follows.
        cx.log
            .warning("Possible SECURITY ATTACK detected: a client sent HTTP. Connection aborted.");
        cx.disconnect(cx.connection(), Farewell::Drop);
    }
    if let Some(parent) = cx.commands.find(&args[..1]) {
        let advice = format!("'. Try {} HELP.", cx.commands[parent].command.name.to_uppercase());
        return Error::quoting("ERR unknown subcommand '", clip(args[1], MAX_ECHO), &advice);
    }
    let mut echo = Vec::new();
    for word in &args[1..] {
        if echo.len() < MAX_ECHO {
            echo.extend([b"'", clip(word, MAX_ECHO - echo.len()), b"' "].concat());
        }
    }
    let name = clip(name, MAX_ECHO);
    [b"ERR unknown command '", name, b"', with args beginning with: ", &echo].concat().into()
}

/// At most `len` bytes of a word, and none from a zero byte on.
fn clip(word: &[u8], len: usize) -> &[u8] {
    &word[..word.iter().take(len).take_while(|&&byte| byte != 0).count()]
}
