//! Running one request: its handler, and the accounts after.
//!
//! While a request runs, its client is `cx.caller` and its reply is gathered in `cx.reply`.

use std::ops::Range;

use russet_command::{CommandGroup, CommandId, CommandSpec, Flags, Special, Traits};
use russet_db::args::{Args, OwnedArgs};
use russet_db::error::{Error, Outcome};
use russet_interface::Connection;
use russet_resp::Mark;
use russet_runtime::{Flow, TaskResult, Then, done};

use super::admission::admit;
use super::wiring::{acl, limits, memory, monitoring, slot_stats};
use super::{blocking, handlers, pause};
use crate::clients::{ClientKind, ClientState};
use crate::context::{Context, Progress, Work};
use crate::monitoring::slow_log::{self, KeptRequest};
use crate::request::wiring::{persistence, replication};
use crate::request::{redirect, routing};

/// The reply to a request that a transaction queues, in either protocol.
const QUEUED: &[u8] = b"+QUEUED\r\n";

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
    memory::make_room(cx);

    cx.stats.turns.requests += 1;
    cx.clients[connection].last_command = command;
    on_behalf_of(cx, connection, |cx| match admit(cx, command, args) {
        Ok(id) => run_or_defer(cx, connection, id, args),
        Err(error) => {
            reject(cx, command, error);
            done(())
        }
    });

    blocking::serve(cx);
}

/// Runs an admitted request, unless a pause holds it or a transaction queues it.
#[inline(always)]
fn run_or_defer(cx: &mut Context, connection: Connection, id: CommandId, args: Args) -> Work {
    if pause::hold(cx, id, args) {
        return done(());
    }

    if let Some(transaction) = &mut cx.clients[connection].transaction
        && !cx.commands[id].spec.traits.contains(Traits::NEVER_QUEUED)
    {
        transaction.push(id, args);
        if transaction.bytes as u64 > cx.config.client_query_buffer_limit {
            limits::overflow(cx, connection);
        }
        cx.reply.bytes.extend_from_slice(QUEUED);
        return done(());
    }

    cx.clients[connection].commands += 1;
    call_inline(cx, id, args)
}

/// Goes on with whatever was waiting for the host's answer.
pub(crate) fn resume(cx: &mut Context, result: TaskResult) {
    let Some(suspension) = cx.suspension.take() else {
        return;
    };

    let work = suspension.resume(cx, result);
    leave(cx, work);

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
    work: impl FnOnce(&mut Context) -> Work,
) {
    cx.caller = Some(connection);
    cx.clients.lend_reply(connection, &mut cx.reply);

    let client = &cx.clients[connection];
    cx.db.select(client.database);
    cx.db.notes_use = !client.options.no_touch;
    if client.kind != ClientKind::Normal || (client.options.is_import_source && cx.is_importing()) {
        cx.db.set_ignores_expiry(true);
    }

    let work = work(cx);
    leave(cx, work);
}

/// Ends the caller's request, or has the engine wait for the rest of it.
#[inline(always)]
fn leave(cx: &mut Context, work: Work) {
    if matches!(work, Ok(Flow::Suspended(_))) {
        return cx.carry_out(work);
    }
    let Some(connection) = cx.caller.take() else {
        return;
    };

    let span = cx.clients.return_reply(connection, &mut cx.reply);

    end_units(cx, connection, span.clone());
    match cx.clients[connection].kind {
        ClientKind::Normal => {}
        ClientKind::Master => {
            cx.db.set_ignores_expiry(false);
            replication::end_master_request(cx, connection);
        }
        ClientKind::Replica | ClientKind::SlotImport => {
            cx.db.set_ignores_expiry(false);
            if cx.clients[connection].kind == ClientKind::Replica && !span.is_empty() {
                replication::drop_answered_replica(cx, connection);
            }
        }
    }

    // One branch for all these flags, since nearly no request has any.
    let options = cx.clients[connection].options;
    if options.follows_client_caching
        | options.is_asking
        | options.is_import_source
        | options.is_charged_to_slot
    {
        slot_stats::end_request(cx, connection, span.len());
        cx.db.set_ignores_expiry(false);
        clear_one_shot_flags(cx, connection);
    }
}

/// Ends what a request has propagated. `reply` is where in the client's buffer its reply lies.
#[inline(always)]
pub(super) fn end_units(cx: &mut Context, connection: Connection, reply: Range<usize>) {
    if cx.db.feed.stream.end_unit() {
        cx.clients[connection].replication_offset = cx.replication.offset(&cx.db);
    }
    if cx.db.feed.aof.end_unit() {
        persistence::note_write(cx, connection, reply);
    }
}

/// Ends the effect of `CLIENT CACHING` and `ASKING`. Each lasts through other uses of its own
/// command, and through a transaction.
#[cold]
fn clear_one_shot_flags(cx: &mut Context, connection: Connection) {
    let client = &mut cx.clients[connection];
    if client.transaction.is_some() || client.state == ClientState::Blocked {
        return;
    }

    let last = client.last_command;
    let container = last.and_then(|id| cx.commands[id].container);
    let was =
        |id: Option<CommandId>, special| id.is_some_and(|id| cx.commands[id].spec.is(special));
    client.options.follows_client_caching &= was(container, Special::Client);
    client.options.is_asking &= was(last, Special::Asking);
}

/// Answers a request that was not admitted, which also dooms or ends any transaction.
#[cold]
fn reject(cx: &mut Context, command: Option<CommandId>, mut error: Error) {
    if let Some(id) = command
        && cx.commands[id].spec.is(Special::Exec)
    {
        cx.client().transaction = None;
        cx.watches.remove(cx.connection());
        if !routing::is_refusal(&error) && !redirect::is_redirection(&error) {
            let cause = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
            error = Error::quoting("EXECABORT Transaction discarded because of: ", cause, "");
        }
        monitoring::show(cx, cx.commands[id].spec, &[b"exec"]);
    } else if let Some(transaction) = &mut cx.client().transaction {
        transaction.has_refused_command = true;
    }

    refuse(cx, command, &error);
}

/// Answers a request that is not run.
#[cold]
pub(crate) fn refuse(cx: &mut Context, command: Option<CommandId>, error: &Error) {
    if let Some(id) = command {
        cx.stats.command(id).rejected += 1;
    }
    replication::note_error(cx, command, error);
    send_error(cx, error);
}

/// Runs an admitted command of a transaction, a script or a module. Its reply or its error is added
/// to `cx.reply`.
pub(crate) fn call(cx: &mut Context, id: CommandId, args: Args) -> Work {
    cx.client().commands += 1;
    call_inline(cx, id, args)
}

/// The body of [`call`]. A client's own request has a copy of this, to spare it a function call.
#[inline(always)]
fn call_inline(cx: &mut Context, id: CommandId, args: Args) -> Work {
    if cx.commands[id].is_renamed || !cx.monitoring.monitors.is_empty() {
        return call_renamed_or_monitored(cx, id, args);
    }
    execute(cx, id, args)
}

#[cold]
fn call_renamed_or_monitored(cx: &mut Context, id: CommandId, args: Args) -> Work {
    let spec = cx.commands[id].spec;

    // Everything past this point, replicas too, knows a command by its own name.
    let mut args = args.to_vec();
    if cx.commands[id].is_renamed {
        let top_level = cx.commands[id].container.unwrap_or(id);
        args[0] = cx.commands[top_level].spec.name.as_bytes();
    }

    if !spec.is(Special::Exec) {
        monitoring::show(cx, spec, &args);
        return execute(cx, id, &args);
    }

    // Monitors see `EXEC` after the commands that it runs.
    let word = args[0].to_vec();
    execute(cx, id, &args).on_success(cx, move |cx, ()| {
        monitoring::show(cx, spec, &[&word]);
        done(())
    })
}

/// Runs a blocked client's command again, unless the client has lost the right to.
pub(crate) fn retry(cx: &mut Context, connection: Connection, id: CommandId, args: Args) {
    // `CLIENT UNBLOCK` does this in the middle of another client's request.
    let outer_reply = std::mem::take(&mut cx.reply);
    slot_stats::begin_retry(cx, connection);

    on_behalf_of(cx, connection, |cx| match acl::authorize(cx, id, args) {
        Ok(()) => call_again(cx, id, args),
        Err(error) => {
            refuse(cx, Some(id), &error);
            done(())
        }
    });

    debug_assert!(cx.suspension.is_none(), "no blocking command suspends");
    cx.reply = outer_reply;
}

#[inline(never)]
fn call_again(cx: &mut Context, id: CommandId, args: Args) -> Work {
    execute(cx, id, args)
}

/// What is noted before a handler runs, for the accounts after it.
#[derive(Clone, Copy)]
struct Start {
    id: CommandId,
    /// Where the command's reply begins.
    mark: Mark,
    /// What the counter read.
    reading: u64,
    /// How many changes had been made to the data.
    dirty: u64,
}

impl Start {
    #[inline(always)]
    fn new(cx: &Context, id: CommandId) -> Self {
        Self {
            id,
            mark: cx.reply.mark(),
            reading: cx.clock.last_reading(),
            dirty: cx.db.dirty(),
        }
    }
}

/// Runs a command and keeps the accounts.
#[inline(always)]
fn execute(cx: &mut Context, id: CommandId, args: Args) -> Work {
    if !handlers::is_on_data(cx, id) {
        return execute_on_server(cx, id, args);
    }
    execute_on_data(cx, id, args);
    done(())
}

/// Does what [`execute`] does for a command on data, which never suspends.
#[inline(always)]
pub(super) fn execute_on_data(cx: &mut Context, id: CommandId, args: Args) {
    let start = Start::new(cx, id);
    let outcome = handlers::run_on_data(cx, id, args);

    propagate(cx, start, args);
    end_execution(cx, start, args, outcome);
}

#[inline(never)]
fn execute_on_server(cx: &mut Context, id: CommandId, args: Args) -> Work {
    let start = Start::new(cx, id);
    let progress = handlers::run_on_server(cx, id, args);

    // What a script has changed, its own commands have propagated.
    if !cx.commands[id].spec.runs_script() {
        propagate(cx, start, args);
    }

    let outcome = match progress {
        Ok(Flow::Done(())) => Ok(()),
        Err(error) => Err(error),
        suspended => return conclude_later(cx, start, args, suspended),
    };
    end_execution(cx, start, args, outcome);
    done(())
}

/// Propagates a request whose handler has returned, if it has changed anything.
#[inline(always)]
fn propagate(cx: &mut Context, start: Start, args: Args) {
    if cx.db.feed.is_on() {
        let has_changed = cx.commands[start.id].spec.may_write() && cx.db.dirty() != start.dirty;
        cx.db.propagate_request(args, has_changed);
    }
}

/// Ends [`execute`] for a command that has not suspended.
#[inline(always)]
fn end_execution(cx: &mut Context, start: Start, args: Args, outcome: Outcome) {
    let is_blocked = cx.db.wants_to_block() && blocking::block(cx, start.id, args);
    conclude(cx, start, outcome);
    account(cx, start, is_blocked, |spec| slow_log::abridge(spec, args));

    // This follows `conclude`, so that a key which expired as it was read is tracked all the same.
    if !cx.tracking.is_idle() {
        track_reads(cx, start.id, args);
    }
}

/// Adds the end of [`execute`] to the rest of a command that has suspended.
#[inline]
fn conclude_later(
    cx: &mut Context,
    start: Start,
    args: Args,
    progress: Progress<(), Error>,
) -> Work {
    if !cx.tracking.is_idle() {
        track_reads(cx, start.id, args);
    }

    let request = KeptRequest::new(cx.commands[start.id].spec, args);
    progress.then(cx, move |cx, outcome| {
        conclude(cx, start, outcome);
        account(cx, start, false, |spec| request.abridge(spec));
        done(())
    })
}

/// Puts any error in place of the reply, and passes on what the command has changed.
#[inline(always)]
fn conclude(cx: &mut Context, start: Start, outcome: Outcome) {
    if let Err(error) = outcome {
        cx.stats.command(start.id).failed += 1;
        replication::note_error(cx, Some(start.id), &error);
        cx.reply.rewind(start.mark);
        send_error(cx, &error);
    }
    cx.settle();
}

/// Counts a command and its time. A command that has blocked counts only once it is served.
#[inline(always)]
fn account(
    cx: &mut Context,
    start: Start,
    is_blocked: bool,
    request: impl FnOnce(&CommandSpec) -> OwnedArgs,
) {
    let nanos = cx.clock.read() - start.reading;
    if is_blocked {
        return;
    }

    let stats = cx.stats.command(start.id);
    stats.calls += 1;
    stats.nanos += nanos;
    if cx.config.latency_tracking {
        stats.times.record(nanos);
    }

    let reply_bytes = cx.reply.written_since(start.mark) as u64;
    if cx.monitoring.is_notable(nanos, reply_bytes) {
        let request = request(cx.commands[start.id].spec);
        monitoring::note_call(cx, start.id, nanos, reply_bytes, request);
    }
}

/// Remembers the keys that a client with client-side caching has read.
fn track_reads(cx: &mut Context, id: CommandId, args: Args) {
    let connection = cx.connection();
    let client = &cx.clients[connection];
    let command = &cx.commands[id];

    // A script has read only what its own commands have.
    if !command.spec.flags.contains(Flags::READONLY) || command.group == CommandGroup::Scripting {
        return;
    }
    let tracker = cx.tracking.tracker(client.id);
    if !tracker.is_some_and(|tracker| tracker.remembers(client.options.follows_client_caching)) {
        return;
    }

    for (position, _) in command.spec.find_keys(args) {
        cx.tracking
            .remember_read(args[position], client.id, connection);
    }
}

/// Adds an error to the caller's reply, and counts it.
#[cold]
pub(crate) fn send_error(cx: &mut Context, error: &Error) {
    cx.stats.count_error(error);
    cx.reply.error(error.text());
}
