//! Giving the caller's command to `MONITOR`, `COMMANDLOG` and `LATENCY`.

use russet_command::{CommandId, CommandSpec, Flags};
use russet_db::args::{Args, OwnedArgs};
use russet_interface::Connection;
use russet_runtime::clock::NANOS_PER_MICRO;

use crate::context::Context;
use crate::monitoring::latency::LatencyEvent;
use crate::monitoring::monitor::{self, Source};
use crate::monitoring::slow_log;

/// Records a command of the caller that has taken long, or has a large reply. Its request has been
/// [abridged](slow_log::abridge).
#[cold]
pub(crate) fn note_call(
    cx: &mut Context,
    id: CommandId,
    nanos: u64,
    reply_bytes: u64,
    request: OwnedArgs,
) {
    let flags = cx.commands[id].spec.flags;
    let client = &cx.clients[cx.connection()];
    let monitoring = &mut cx.monitoring;

    let event = if flags.contains(Flags::FAST) {
        LatencyEvent::FastCommand
    } else {
        LatencyEvent::Command
    };
    monitoring.latency.note(event, nanos, &cx.clock);
    if flags.contains(Flags::SKIP_SLOWLOG) {
        return;
    }

    let micros = nanos / NANOS_PER_MICRO;
    monitoring
        .slow_log
        .note(micros, &request, client, &cx.clock);
    monitoring
        .large_replies
        .note(reply_bytes, &request, client, &cx.clock);
}

/// Records a request of so many bytes that a client has sent, if it is large.
#[inline(always)]
pub(crate) fn note_request(
    cx: &mut Context,
    connection: Connection,
    command: Option<CommandId>,
    args: Args,
    bytes: usize,
) {
    if bytes as u64 >= cx.monitoring.large_requests.threshold
        && let Some(id) = command
    {
        note_large_request(cx, connection, id, args, bytes as u64);
    }
}

#[cold]
fn note_large_request(
    cx: &mut Context,
    connection: Connection,
    id: CommandId,
    args: Args,
    bytes: u64,
) {
    let command = cx.commands[id].spec;
    if command.flags.contains(Flags::SKIP_SLOWLOG) || !command.accepts(args.len()) {
        return;
    }

    let request = slow_log::abridge(command, args);
    let client = &cx.clients[connection];
    cx.monitoring
        .large_requests
        .note(bytes, &request, client, &cx.clock);
}

/// Shows the caller's request to the monitors. They see nothing during a load.
#[cold]
pub(crate) fn show(cx: &mut Context, command: &CommandSpec, args: Args) {
    if !monitor::is_shown(command) || cx.persistence.loading.is_some() {
        return;
    }

    let client = &cx.clients[cx.connection()];
    let source = if cx.db.is_scripted {
        Source::Script
    } else {
        Source::Client(&client.endpoints)
    };
    let line = monitor::line(cx.clock.micros(), client.database, source, command, args);

    for &monitor in &cx.monitoring.monitors {
        cx.clients.push(monitor, |out| out.status(line.as_bytes()));
    }
}
