//! The connected clients, and which of them have replies to send or input to try again.

mod client;
pub(crate) mod limits;
mod loans;
pub(crate) mod long_request;
pub(crate) mod pause;
pub(crate) mod spare_input;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::ops::{Index, IndexMut, Range};

use russet_acl::Identity;
use russet_db::reply::Reply;
use russet_interface::{Action, Connection, Endpoints, Splice, UnixMicros};

pub(crate) use self::client::{
    Client, ClientKind, ClientOptions, ClientState, CloseMode, ReplyMode, SlotCharge, Transaction,
};
use self::limits::MAX_ANONYMOUS_PENDING;
use self::loans::Loans;

/// The most bytes that are reserved in advance for a client's next replies.
const MAX_OUTPUT_HINT: usize = 16 * 1024;

/// The client that runs the commands of an append-only file as that is loaded. It has no socket,
/// is not listed, and gets no replies.
pub(crate) const AOF_CLIENT: Connection = Connection::MAX;

/// Every client, by its connection.
///
/// A client is [opened](Self::open) once. For each of its requests, its reply buffer is
/// [lent](Self::lend_reply) to the command and then [returned](Self::return_reply). At the end of
/// a turn, [`flush`](Self::flush) gives the replies to the host, and forgets the clients that have
/// been [closed](Self::close).
pub(crate) struct Clients {
    /// Each client is at the [`index_of`] its connection.
    by_connection: Vec<Option<Box<Client>>>,
    /// The clients that are not closing.
    by_id: BTreeMap<u64, Connection>,
    last_id: u64,
    /// How many of the clients that are not closing each of the host's threads serves.
    by_thread: Vec<usize>,
    /// The clients that have replies to send, or are closing.
    outbox: Vec<Connection>,
    /// The clients whose stored input should be tried again.
    backlog: VecDeque<Connection>,
    /// The connections that are read in long pieces, among others that have been.
    pub(crate) widened: BTreeSet<Connection>,
    /// The sum of every client's `counted_memory`.
    memory: u64,
    /// The sum of every client's `counted_shared`.
    shared_memory: u64,
    loans: Loans,
    /// Whether the host takes splices, and the buffers of long requests.
    pub(crate) shares_buffers: bool,
    /// With this many bytes of replies pending, a client's requests wait.
    max_pending: u64,
}

/// Where a connection's client is kept. The client of the append-only file wraps around to 0.
#[inline]
fn index_of(connection: Connection) -> usize {
    connection.wrapping_add(1) as usize
}

impl Clients {
    pub(crate) fn new() -> Self {
        let mut aof_client = Box::<Client>::default();
        aof_client.options.replies = ReplyMode::None;

        Self {
            by_connection: vec![Some(aof_client)],
            by_id: BTreeMap::new(),
            last_id: 0,
            by_thread: Vec::new(),
            outbox: Vec::new(),
            backlog: VecDeque::new(),
            widened: BTreeSet::new(),
            memory: 0,
            shared_memory: 0,
            loans: Loans::default(),
            shares_buffers: false,
            max_pending: u64::MAX,
        }
    }

    /// Adds the client of a new connection, and gives it the next id.
    pub(crate) fn open(
        &mut self,
        connection: Connection,
        endpoints: Endpoints,
        identity: Identity,
        now: UnixMicros,
    ) {
        let thread = endpoints.io_thread as usize;
        if self.by_thread.len() <= thread {
            self.by_thread.resize(thread + 1, 0);
        }
        self.by_thread[thread] += 1;

        self.last_id += 1;
        let client = Client {
            id: self.last_id,
            endpoints,
            identity,
            connected_at: now,
            last_input_at: now,
            ..Client::default()
        };

        let index = index_of(connection);
        if self.by_connection.len() <= index {
            self.by_connection.resize_with(index + 1, || None);
        }
        self.by_id.insert(client.id, connection);
        self.by_connection[index] = Some(Box::new(client));

        self.recount(connection);
    }

    /// Marks a client to be closed at the end of the turn. The caller must have ended its waits,
    /// watches and subscriptions.
    pub(crate) fn close(&mut self, connection: Connection, close_mode: CloseMode) {
        let client = &mut self[connection];
        client.state = ClientState::Closing(close_mode);

        let id = client.id;
        let thread = client.endpoints.io_thread as usize;
        if self.by_id.remove(&id).is_some() {
            self.by_thread[thread] -= 1;
        }
        self.recount(connection);
        self.add_to_outbox(connection);
    }

    /// How many clients there are that are not closing.
    pub(crate) fn len(&self) -> usize {
        self.by_id.len()
    }

    /// How many clients that are not closing the thread of a number serves.
    pub(crate) fn count_on_thread(&self, number: usize) -> usize {
        self.by_thread.get(number).copied().unwrap_or(0)
    }

    /// The client of a connection, unless the connection is a link to another server or has gone.
    #[inline]
    pub(crate) fn get_mut(&mut self, connection: Connection) -> Option<&mut Client> {
        self.by_connection
            .get_mut(index_of(connection))?
            .as_deref_mut()
    }

    /// The connection of the client that has an id, unless that client is closing or has gone.
    pub(crate) fn with_id(&self, id: u64) -> Option<Connection> {
        self.by_id.get(&id).copied()
    }

    /// Every client that is not closing, the oldest first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Connection, &Client)> {
        self.by_id
            .values()
            .map(|&connection| (connection, &self[connection]))
    }

    /// The memory of all clients but the master and replicas, as of when each was last
    /// [counted](Self::recount).
    #[inline]
    pub(crate) fn memory(&self) -> u64 {
        self.memory
    }

    /// Brings a client's share of [`Self::memory`] up to date.
    #[inline]
    pub(crate) fn recount(&mut self, connection: Connection) {
        let client = &mut self[connection];
        let is_counted =
            !matches!(client.state, ClientState::Closing(_)) && client.kind == ClientKind::Normal;
        let share = if is_counted { client.memory() } else { 0 };
        let shared = client.shared_memory().min(share);

        let old_share = mem::replace(&mut client.counted_memory, share);
        let old_shared = mem::replace(&mut client.counted_shared, shared);
        self.memory = self.memory + share - old_share;
        self.shared_memory = self.shared_memory + shared - old_shared;
    }

    /// Notes the memory of a client's watches, subscriptions and tracking prefixes.
    #[inline]
    pub(crate) fn set_registration_bytes(&mut self, connection: Connection, bytes: usize) {
        let client = &mut self[connection];
        if client.registration_bytes != bytes {
            client.registration_bytes = bytes;
            self.recount(connection);
        }
    }

    /// Whether a client must read its replies before any more of its requests run. A master or a
    /// replica never must, since its requests get no replies.
    #[inline]
    pub(crate) fn is_backed_up(&self, client: &Client) -> bool {
        client.pending() >= MAX_ANONYMOUS_PENDING
            && client.kind == ClientKind::Normal
            && (client.identity.is_anonymous || client.pending() >= self.max_pending)
    }

    /// With this many bytes of replies pending, an authenticated client is
    /// [backed up](Self::is_backed_up).
    #[inline]
    pub(crate) fn max_pending(&self) -> u64 {
        self.max_pending
    }

    /// Notes how many bytes of a client's replies the host holds.
    pub(crate) fn set_unsent(&mut self, connection: Connection, bytes: u64) {
        let Some(client) = self.get_mut(connection) else {
            return;
        };
        client.unsent = bytes;

        if client.is_stalled {
            client.is_stalled = false;
            self.resume(connection);
        }
        self.recount(connection);

        // The output buffer limit is checked for the clients in the outbox.
        self.add_to_outbox(connection);
    }

    /// Lends a client's reply buffer to one of its commands. What `reply` held is discarded.
    #[inline(always)]
    pub(crate) fn lend_reply(&mut self, connection: Connection, reply: &mut Reply) {
        reply.bytes.clear();

        let client = &mut self[connection];
        client.reply_start = client.output.len();
        client.is_muted = client.options.replies != ReplyMode::All;

        mem::swap(&mut client.output, &mut reply.bytes);
        reply.protocol = client.protocol;
        if reply.bytes.capacity() == 0 {
            reply.bytes.reserve(client.output_hint);
        }
    }

    /// Takes back a client's reply buffer, which leaves `reply` empty. Returns where in the buffer
    /// the command's reply lies.
    #[inline(always)]
    pub(crate) fn return_reply(
        &mut self,
        connection: Connection,
        reply: &mut Reply,
    ) -> Range<usize> {
        let client = &mut self[connection];
        if client.is_muted {
            reply.bytes.truncate(client.reply_start);
        }
        if !reply.splices.is_empty() {
            client.take_splices(&mut reply.splices);
        }
        let span = client.reply_start..reply.bytes.len();

        // A command that has blocked is yet to give the reply that is to be skipped.
        match client.options.replies {
            ReplyMode::SkipNext => client.options.replies = ReplyMode::SkipThis,
            ReplyMode::SkipThis if client.state != ClientState::Blocked => {
                client.options.replies = ReplyMode::All;
            }
            _ => {}
        }

        // The messages that were pushed during the command follow its reply.
        mem::swap(&mut client.output, &mut reply.bytes);
        if !reply.bytes.is_empty() {
            client.output.extend(mem::take(&mut reply.bytes));
        }

        self.add_to_outbox(connection);
        span
    }

    /// Sends a client a message that is no reply. The message never lands within a reply.
    pub(crate) fn push(&mut self, connection: Connection, write: impl FnOnce(&mut Reply)) {
        let client = &mut self[connection];
        let mut output = Reply {
            bytes: mem::take(&mut client.output),
            splices: Vec::new(),
            protocol: client.protocol,
        };
        write(&mut output);
        client.output = output.bytes;

        self.add_to_outbox(connection);
    }

    /// The clients that have replies to send, or are closing.
    pub(crate) fn outbox(&self) -> &[Connection] {
        &self.outbox
    }

    #[inline]
    fn add_to_outbox(&mut self, connection: Connection) {
        let client = &mut self[connection];
        if !client.is_in_outbox {
            client.is_in_outbox = true;
            self.outbox.push(connection);
        }
    }

    /// Has a client's stored input tried again, before the turn ends if the engine is running.
    pub(crate) fn resume(&mut self, connection: Connection) {
        let client = &mut self[connection];
        if !client.is_in_backlog {
            client.is_in_backlog = true;
            self.backlog.push_back(connection);
        }
    }

    /// Whether any client's stored input waits to be tried again.
    pub(crate) fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    /// The client that has waited longest to be tried again, and its stored input.
    pub(crate) fn take_from_backlog(&mut self) -> Option<(Connection, Vec<u8>)> {
        let connection = self.backlog.pop_front()?;
        let client = &mut self[connection];
        client.is_in_backlog = false;
        Some((connection, mem::take(&mut client.input)))
    }

    /// Gives the host every reply, and forgets the closing clients. `count` is told of each write:
    /// the number of the client's thread, and the bytes.
    pub(crate) fn flush(&mut self, actions: &mut Vec<Action>, mut count: impl FnMut(u32, u64)) {
        let mut outbox = mem::take(&mut self.outbox);
        actions.reserve(outbox.len());

        for connection in outbox.drain(..) {
            let thread = self[connection].endpoints.io_thread;
            let sent = self.flush_client(connection, actions);
            if sent > 0 {
                count(thread, sent);
            }
        }

        // The next turn uses the allocation again.
        self.outbox = outbox;
    }

    #[inline]
    fn flush_client(&mut self, connection: Connection, actions: &mut Vec<Action>) -> u64 {
        let client = &mut self[connection];
        let state = client.state;
        client.is_in_outbox = false;

        // A parked command holds the client's earlier replies, which must be sent first.
        if state == ClientState::Parked {
            return 0;
        }

        let output = mem::take(&mut client.output);
        let has_output = !output.is_empty();
        client.output_hint = output.len().min(MAX_OUTPUT_HINT);

        let mut sent = 0;
        if has_output && state != ClientState::Closing(CloseMode::Abort) {
            sent = output.len() as u64 + client.spliced_bytes;
            client.bytes_out += sent;
            if client.splices.is_empty() {
                actions.push(Action::Send(connection, output));
            } else {
                actions.push(self.send_spliced(connection, output));
            }
        }
        let client = &mut self[connection];

        // The host may send all the replies at once, and then reports no change in what it holds.
        if client.is_stalled && has_output {
            client.is_stalled = false;
            self.resume(connection);
        }
        self.recount(connection);

        if let ClientState::Closing(close_mode) = state {
            self.forget(connection);
            actions.push(match close_mode {
                CloseMode::AfterReply => Action::Close(connection),
                CloseMode::Abort => Action::Abort(connection),
            });
        }
        sent
    }

    /// Gives the host a client's replies with their splices, or else a copy of both.
    #[cold]
    fn send_spliced(&mut self, connection: Connection, output: Vec<u8>) -> Action {
        let splices = mem::take(&mut self[connection].splices);
        let spliced_bytes = mem::take(&mut self[connection].spliced_bytes);
        if !self.shares_buffers {
            return Action::Send(connection, Splice::join(&output, 0, &splices));
        }

        self[connection].lent_bytes += spliced_bytes;
        self.loans.add(self[connection].id, &splices);
        Action::SendSpliced(connection, output, splices)
    }

    fn forget(&mut self, connection: Connection) {
        if self[connection].is_in_backlog {
            self.backlog.retain(|&other| other != connection);
        }
        self.by_connection[index_of(connection)] = None;
    }
}

/// Why indexing by a connection cannot fail.
const ONLY_OPEN_CONNECTIONS: &str = "nothing refers to a connection after it has closed";

impl Index<Connection> for Clients {
    type Output = Client;

    #[inline]
    fn index(&self, connection: Connection) -> &Client {
        self.by_connection[index_of(connection)]
            .as_deref()
            .expect(ONLY_OPEN_CONNECTIONS)
    }
}

impl IndexMut<Connection> for Clients {
    #[inline]
    fn index_mut(&mut self, connection: Connection) -> &mut Client {
        self.get_mut(connection).expect(ONLY_OPEN_CONNECTIONS)
    }
}
