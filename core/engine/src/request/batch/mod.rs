//! Running the input of many clients together, and storing what cannot run yet.
//!
//! Requests are parsed a window at a time, across connections, and then run in order. Parsing ahead
//! commits to nothing: if a client blocks or the engine suspends, what has not run is kept as
//! bytes, and is parsed again later.

mod input;
mod window;

use std::mem;

pub(crate) use input::Input;
use input::InputBytes;
use russet_interface::{Action, Connection, NARROW_READ, WIDE_READ};
use russet_replication::StreamFault;
use russet_resp::request::Progress;
use window::Window;

use crate::clients::limits::MAX_ANONYMOUS_INPUT;
use crate::clients::long_request::LONG_ARGUMENT;
use crate::clients::spare_input::MAX_REUSED;
use crate::clients::{Client, ClientKind, ClientState, CloseMode};
use crate::context::Context;
use crate::request::wiring::{limits, persistence};

/// Requests whose mean size is this many bytes are little work for their bytes.
const LONG_REQUEST: usize = 8 * 1024;

/// Takes bytes that have come. Returns them if they can be run where they lie, and else adds them
/// to the input that their client or link has stored.
pub(crate) fn receive<'a>(
    cx: &mut Context,
    connection: Connection,
    bytes: &'a [u8],
) -> Option<Input<'a>> {
    cx.stats.reads += 1;
    cx.stats.bytes_in += bytes.len() as u64;

    let Some(client) = cx.clients.get_mut(connection) else {
        cx.links.receive(connection, bytes);
        return None;
    };
    client.last_input_at = cx.clock.micros();
    client.bytes_in += bytes.len() as u64;

    let is_master = client.kind == ClientKind::Master;
    if is_master {
        cx.replication.stats.input_bytes += bytes.len() as u64;
    }
    if client.input.is_empty() {
        return Some((connection, InputBytes::Borrowed(bytes)));
    }

    // No limit for clients applies to a master.
    let total = (client.input_len() + bytes.len()) as u64;
    let is_allowed = is_master || total <= cx.config.client_query_buffer_limit;
    if is_allowed {
        cx.spare_input.make_room(&mut client.input, bytes.len());
    }

    if is_allowed && client.input.try_reserve(bytes.len()).is_ok() {
        client.input.extend_from_slice(bytes);
        cx.clients.resume(connection);
    } else if is_master {
        cx.replication
            .handle_stream_fault(&StreamFault::OutOfMemory);
        cx.disconnect(connection, CloseMode::Abort);
    } else {
        limits::overflow(cx, connection);
    }
    None
}

/// Takes back the buffer of a long request, to which the host has added what has come.
pub(crate) fn receive_gathered(cx: &mut Context, connection: Connection, buffer: Vec<u8>) {
    let is_allowed = buffer.len() as u64 <= cx.config.client_query_buffer_limit;
    let growth = cx.clients.return_input(connection, buffer) as u64;
    cx.stats.reads += 1;
    cx.stats.bytes_in += growth;

    let client = &mut cx.clients[connection];
    client.last_input_at = cx.clock.micros();
    client.bytes_in += growth;
    if !is_allowed {
        limits::overflow(cx, connection);
    }
}

/// Notes the end of a connection's input.
pub(crate) fn hang_up(cx: &mut Context, connection: Connection) {
    let Some(client) = cx.clients.get_mut(connection) else {
        return cx.links.hang_up(connection);
    };
    client.hung_up = true;

    // This comes before the turn's commands, so none of them serves a blocked client that has gone.
    if client.state == ClientState::Blocked {
        cx.disconnect(connection, CloseMode::AfterReply);
    } else {
        cx.clients.resume(connection);
    }
}

/// The allocations that one batch leaves to the next. Any script may end a batch.
#[derive(Default)]
pub(crate) struct Workspace {
    positions: Vec<Position>,
    window: Window<'static>,
    inputs: Vec<Input<'static>>,
}

impl Workspace {
    /// An empty list of inputs, which is to be [given back](Self::keep_inputs).
    pub(crate) fn take_inputs<'a>(&mut self) -> Vec<Input<'a>> {
        mem::take(&mut self.inputs)
    }

    pub(crate) fn keep_inputs(&mut self, inputs: Vec<Input<'_>>) {
        self.inputs = reuse(inputs);
    }
}

/// An empty vector that has the allocation of another, whose elements may borrow for less long.
#[inline]
fn reuse<T, U>(mut old: Vec<T>) -> Vec<U> {
    // The standard library collects in place where both types have the same layout.
    old.clear();
    old.into_iter().map(|_| unreachable!()).collect()
}

/// Runs all that can run of some inputs, and stores the rest with their clients.
pub(crate) fn run(cx: &mut Context, workspace: &mut Workspace, inputs: &mut Vec<Input<'_>>) {
    let positions = &mut workspace.positions;
    for (connection, bytes) in &*inputs {
        positions.push(Position::take(&mut cx.clients[*connection]));

        // A buffer that becomes a value must not count as the client's memory too.
        if let InputBytes::Shared(buffer) = bytes {
            cx.db.offer_buffer(buffer.clone());
            cx.clients.recount(*connection);
        }
    }

    let mut window = mem::take(&mut workspace.window);
    let mut source = 0;
    let mut is_deferring = false;
    while source < inputs.len() && cx.is_running() {
        while source < inputs.len() && !window.is_full {
            let (connection, bytes) = &inputs[source];
            let at = &mut positions[source];

            // The host goes on reading, so a client may be left only about one read behind.
            let is_deferred = is_deferring && bytes.len() - at.parsed < NARROW_READ;
            let may_have_more = !is_deferred && window.parse(cx, source, *connection, bytes, at);
            if !may_have_more {
                source += 1;
            }
        }
        window.run(cx, inputs, positions);
        is_deferring = persistence::is_snapshot_pressed(cx);
    }

    cx.db.withdraw_buffers();
    workspace.window = window.reuse();

    for ((connection, bytes), position) in inputs.drain(..).zip(positions.drain(..)) {
        fit_read_size(cx, connection, bytes.len() - position.start, &position);
        store_rest(cx, connection, bytes, &position);
        schedule_rest(cx, connection, &position);
    }
}

/// How far one input has been taken.
struct Position {
    /// How much of the input had run before this batch.
    start: usize,
    /// The end of the last request that was parsed.
    parsed: usize,
    /// What is known of the request that starts at `parsed`.
    progress: Progress,
    /// Whether no whole request starts at `parsed`.
    is_exhausted: bool,
    /// The end of the last request that ran.
    done: usize,
    /// How many requests have run.
    count: usize,
    /// Whether a request was passed over, which rules out those after it.
    is_held: bool,
}

impl Position {
    /// Takes what a client knows of its input, which is about to run.
    fn take(client: &mut Client) -> Self {
        let start = mem::take(&mut client.input_done);
        Self {
            start,
            parsed: start,
            progress: mem::take(&mut client.progress),
            is_exhausted: false,
            done: start,
            count: 0,
            is_held: false,
        }
    }
}

/// Lets a client that sends long requests be read in long pieces, so that they can run where they
/// lie. A client that sends short ones must not be, or its turn would keep the others waiting.
/// Nor is one whose requests the host gathers in buffers of their own.
fn fit_read_size(cx: &mut Context, connection: Connection, len: usize, at: &Position) {
    if len < NARROW_READ {
        return;
    }

    // A request that is read whole is never stored, and so would slip past a lower limit.
    let is_allowed = cx.config.client_query_buffer_limit >= WIDE_READ as u64
        && !persistence::needs_narrow_reads(cx);
    let is_gathered = cx.clients.shares_buffers && at.count > 0 && len / at.count > LONG_ARGUMENT;
    let is_wide = is_allowed && !is_gathered && at.is_exhausted && at.count <= len / LONG_REQUEST;

    let client = &mut cx.clients[connection];
    if client.is_read_wide != is_wide {
        client.is_read_wide = is_wide;
        cx.hints.push(Action::Widen(connection, is_wide));
        if is_wide {
            cx.clients.widened.insert(connection);
        }
    }
}

/// Has every client be read in short pieces again.
pub(crate) fn narrow_all_reads(cx: &mut Context) {
    for connection in mem::take(&mut cx.clients.widened) {
        if let Some(client) = cx.clients.get_mut(connection)
            && client.is_read_wide
        {
            client.is_read_wide = false;
            cx.hints.push(Action::Widen(connection, false));
        }
    }
}

/// Keeps with a client the part of its input that has not run.
fn store_rest(cx: &mut Context, connection: Connection, bytes: InputBytes, at: &Position) {
    let is_soon_resumed = cx.caller == Some(connection) && cx.awaits_task();
    let client = &mut cx.clients[connection];
    let has_rest = at.done < bytes.len();
    client.input = match bytes.into_buffer() {
        Ok(bytes) if is_soon_resumed && has_rest && at.done <= bytes.len() / 2 => {
            client.input_done = at.done;
            bytes
        }
        Ok(mut bytes) if has_rest && (at.done == 0 || bytes.capacity() <= MAX_REUSED) => {
            bytes.drain(..at.done);
            bytes
        }
        Ok(bytes) => {
            let rest = bytes[at.done..].to_vec();
            cx.spare_input.offer(bytes);
            rest
        }
        Err(bytes) => bytes[at.done..].to_vec(),
    };

    // What is known of an incomplete request is of use only if the stored input starts with it.
    if at.done == at.parsed {
        client.progress = at.progress;
    }
    cx.clients.recount(connection);
}

/// Decides when a client's stored input is tried again, or that the client goes.
fn schedule_rest(cx: &mut Context, connection: Connection, at: &Position) {
    let client = &cx.clients[connection];
    let has_requests = at.done < at.parsed || !at.is_exhausted;
    let is_backed_up = cx.clients.is_backed_up(client);
    let is_over_limit = client.identity.is_anonymous && client.input_len() > MAX_ANONYMOUS_INPUT;

    match client.state {
        ClientState::Ready if is_over_limit && (is_backed_up || !has_requests) => {
            cx.disconnect(connection, CloseMode::AfterReply)
        }
        ClientState::Ready if has_requests && is_backed_up => {
            cx.clients[connection].is_stalled = true
        }
        ClientState::Ready if has_requests => cx.clients.resume(connection),
        _ if client.hung_up => cx.disconnect(connection, CloseMode::AfterReply),
        _ => {}
    }
}
