//! Holding requests back during a pause, and running them when it has ended.
//!
//! The master's requests are also held while a busy script or a load has other clients refused.

use russet_command::{CommandId, CommandSpec};
use russet_db::args::Args;

use super::{admission, dispatch};
use crate::clients::pause::PauseMode;
use crate::clients::{ClientKind, ClientState};
use crate::context::Context;

/// Holds the caller's request if it must wait, and returns whether it did.
#[inline]
pub(crate) fn hold(cx: &mut Context, id: CommandId, args: Args) -> bool {
    if cx.pause.is_on() || (cx.client().kind != ClientKind::Normal && is_occupied(cx)) {
        return hold_if_affected(cx, id, args);
    }
    false
}

/// Whether clients are refused for now, with `BUSY` or `LOADING`. The master cannot be refused, so
/// it waits instead.
#[inline]
pub(crate) fn is_occupied(cx: &Context) -> bool {
    cx.scripts.running.is_some() || cx.persistence.loading.is_some()
}

#[cold]
fn hold_if_affected(cx: &mut Context, id: CommandId, args: Args) -> bool {
    let connection = cx.connection();
    let must_wait = match cx.clients[connection].kind {
        // A replica's acknowledgements may be what the pause is waiting for.
        ClientKind::Replica => false,
        ClientKind::Master | ClientKind::SlotImport if is_occupied(cx) => true,
        // Two nodes that export slots to each other must not wait for each other's pauses.
        ClientKind::SlotImport if cx.pause.until().is_none() && !cx.waits_for_replicas() => false,
        _ if cx.pause.mode() == PauseMode::All => true,
        _ => admission::any_to_run(cx, cx.commands[id].spec, args, CommandSpec::may_write),
    };

    if must_wait {
        cx.clients[connection].state = ClientState::Blocked;
        cx.pause.hold(connection, id, args);
    }
    must_wait
}

/// Ends a pause whose time has come, and runs the held requests if there is no pause.
#[inline]
pub(crate) fn release(cx: &mut Context) {
    if cx.scripts.running.is_some() {
        return;
    }
    cx.pause.end_if_due(cx.clock.millis());

    // Keys do not expire during a pause. Nor do they during a load, where a later command of the
    // append-only file may need a key that has expired since, or during an import.
    cx.db.may_expire = !cx.pause.is_on() && !cx.persistence.is_reading() && !cx.is_importing();

    if cx.pause.is_behind() {
        run_released(cx);
    }
}

#[cold]
fn run_released(cx: &mut Context) {
    // Any of the requests may suspend the engine, or start another pause.
    while cx.is_running()
        && !is_occupied(cx)
        && let Some(held) = cx.pause.poll_released()
    {
        cx.clients[held.connection].state = ClientState::Ready;
        dispatch::request(cx, held.connection, Some(held.command), &held.args.borrow());
        cx.clients.resume(held.connection);
    }
}
