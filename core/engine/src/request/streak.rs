//! Running a client's consecutive commands on data under one admission.
//!
//! Most of what [`dispatch::request`] asks about a client and the server is nothing that a command
//! on data can change. So for an ordinary client it is asked once, and the client stays the caller
//! for a whole **streak** of such commands. Any request that is in doubt takes the general way.

use russet_command::{CommandId, Registered, Traits};
use russet_db::args::Args;
use russet_interface::Connection;

use super::wiring::memory;
use super::{admission, dispatch};
use crate::clients::{ClientKind, ClientState, ReplyMode};
use crate::context::Context;

/// Whether a request of so many words may be part of a streak, as far as its command says.
#[inline(always)]
pub(crate) fn takes(command: &Registered, words: usize) -> bool {
    let spec = command.spec;
    spec.is_on_data
        && spec.accepts(words)
        && !command.is_renamed
        && !spec.traits.contains(Traits::PROTECTED)
}

/// Whether nothing about a client or the server refuses, defers or observes single requests.
#[inline]
pub(crate) fn may_begin(cx: &Context, connection: Connection) -> bool {
    let client = &cx.clients[connection];
    let options = client.options;
    let is_ordinary = client.transaction.is_none()
        && client.kind == ClientKind::Normal
        && options.replies == ReplyMode::All
        && !options.follows_client_caching
        && !options.is_asking;

    is_ordinary
        && !cx.pause.is_on()
        && cx.tracking.is_idle()
        && cx.monitoring.monitors.is_empty()
        && admission::admits_any_on_data(cx, connection)
}

/// Readies the engine for the caller's next request, and returns whether it may join the streak.
#[inline(always)]
pub(crate) fn prepare(cx: &mut Context, id: CommandId) -> bool {
    if cx.clock.catch_up() {
        cx.db.set_time(cx.clock.millis());
    }
    memory::make_room(cx);

    !cx.eviction.is_full && !admission::lacks_headroom(cx, cx.commands[id].spec)
}

/// Runs a request that has been [prepared](prepare), and returns whether the streak may go on.
#[inline(always)]
pub(crate) fn run(cx: &mut Context, connection: Connection, id: CommandId, args: Args) -> bool {
    debug_assert!(admission::admit(cx, Some(id), args).is_ok());
    cx.stats.turns.requests += 1;
    cx.db.may_read_any = true;

    let reply_start = cx.reply.bytes.len();
    dispatch::execute_on_data(cx, id, args);
    dispatch::end_units(cx, connection, reply_start..cx.reply.bytes.len());

    let client = &mut cx.clients[connection];
    client.last_command = Some(id);
    client.commands += 1;

    // Blocked clients are served between two requests, and a client's limit on pending replies is
    // checked only while it has its buffer.
    let pending = cx.reply.bytes.len() as u64 + client.unsent;
    client.state == ClientState::Ready
        && !cx.waiters.has_ready_keys()
        && pending < cx.clients.max_pending()
        && cx.reply.splices.is_empty()
}
