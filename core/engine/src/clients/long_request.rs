//! Handing the start of a long request to the host, which reads the rest into the same buffer.
//!
//! The buffer comes back after each read, so that every limit on input is checked as it grows. In
//! the end it is hardly more than the long argument, and a string can keep it.

use std::mem;

use russet_config::Config;
use russet_interface::{Action, Connection};
use russet_store::Str;

use super::{Client, ClientKind, ClientState, Clients};

/// An argument is long if it has more bytes than this. No shorter string keeps its buffer.
pub(crate) const LONG_ARGUMENT: usize = Str::PIECE_LEN;

/// The room for each argument after the long one, such as the `EX` and the time of a `SET`. The
/// request's end gets as much, so that the last read is short and shows that no more is waiting.
const ROOM_PER_ARGUMENT: usize = 24;
/// The most arguments after the long one that room is made for.
const MAX_LATER_ARGUMENTS: usize = 8;

/// The size of a query buffer while the host has it.
#[derive(Clone, Copy, Default)]
pub(super) struct LentInput {
    pub(super) len: usize,
    pub(super) capacity: usize,
}

impl Clients {
    /// Hands over a client's stored input, if that ends within a long argument. Bytes must have
    /// come from the client in this turn.
    pub(crate) fn lend_input(&mut self, connection: Connection, config: &Config) -> Option<Action> {
        let client = self.get_mut(connection)?;
        let total = room_for_request(client)?;
        if total as u64 > config.client_query_buffer_limit {
            return None;
        }

        let mut buffer = mem::take(&mut client.input);
        buffer.shrink_to(total);
        client.is_read_wide = false;
        client.lent_input = LentInput {
            len: buffer.len(),
            capacity: buffer.capacity(),
        };
        Some(Action::Gather(connection, buffer, total))
    }

    /// Takes back a client's input from the host, and returns how many bytes it has grown by.
    pub(crate) fn return_input(&mut self, connection: Connection, buffer: Vec<u8>) -> usize {
        let client = &mut self[connection];
        debug_assert!(client.input.is_empty(), "all input goes to the lent buffer");

        let growth = buffer.len() - mem::take(&mut client.lent_input).len;
        client.input = buffer;
        self.resume(connection);
        growth
    }
}

/// The room that a client's stored request needs, if it waits for nothing but a long argument.
fn room_for_request(client: &Client) -> Option<usize> {
    let only_waits_for_input = client.state == ClientState::Ready
        && client.kind == ClientKind::Normal
        && !client.identity.is_anonymous
        && !client.is_in_backlog;
    if !only_waits_for_input {
        return None;
    }

    // A request of many long arguments would be moved for each, and no string could keep it.
    let argument = client.progress.open_argument(&client.input)?;
    if argument.len <= LONG_ARGUMENT.max(argument.start) {
        return None;
    }

    let later_arguments = argument.later_arguments.min(MAX_LATER_ARGUMENTS);
    let end = argument.start.checked_add(argument.len)?;
    end.checked_add((later_arguments + 1) * ROOM_PER_ARGUMENT)
}
