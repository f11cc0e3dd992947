//! A client's line, as `CLIENT INFO`, `CLIENT LIST`, `ACL LOG` and the server's log show it.

use russet_interface::Connection;
use russet_text::integer::Digits;

use crate::clients::{Client, ClientKind, ClientState};
use crate::context::Context;
use crate::notify::pubsub::Topic;
use crate::notify::tracking::TrackingMode;

/// Room for a usual line, so that it is written without growing its buffer.
const USUAL_LINE_LEN: usize = 512;

/// Fields of the form `name=value`, each followed by a space.
struct Line(Vec<u8>);

impl Line {
    fn add_text(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.0.extend_from_slice(name.as_bytes());
        self.0.push(b'=');
        self.0.extend_from_slice(value.as_ref());
        self.0.push(b' ');
    }

    fn add(&mut self, name: &str, number: impl TryInto<i64>) {
        self.add_text(name, &*Digits::new(number.try_into().unwrap_or(i64::MAX)));
    }

    fn finish(mut self) -> String {
        self.0.pop();
        self.0.push(b'\n');
        String::from_utf8(self.0)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
    }
}

/// Describes a client in one line, which ends with a line break.
pub(crate) fn describe_client(cx: &Context, connection: Connection) -> String {
    let client = &cx.clients[connection];
    let mut line = Line(Vec::with_capacity(USUAL_LINE_LEN));

    line.add("id", client.id);
    line.add_text("addr", &client.endpoints.remote);
    line.add_text("laddr", &client.endpoints.local);
    line.add("fd", client.endpoints.descriptor);
    line.add_text("name", &client.name);
    line.add("age", cx.clock.seconds_since(client.connected_at));
    line.add("idle", cx.clock.seconds_since(client.last_input_at));
    line.add_text("flags", flags(cx, connection));
    line.add("db", client.database);

    line.add("sub", cx.pubsub.count(connection, Topic::Channel));
    line.add("psub", cx.pubsub.count(connection, Topic::Pattern));
    line.add("ssub", cx.pubsub.count(connection, Topic::ShardChannel));
    match &client.transaction {
        Some(transaction) => line.add("multi", transaction.queue.len()),
        None => line.add("multi", -1),
    }
    line.add("watch", cx.watches.keys(connection).len());

    // Requests are read where they lie, and replies are one buffer, so two fields are always 0.
    let replica_lag = cx.replication.replica_lag_bytes(&cx.db, connection);
    line.add("qbuf", client.input_len());
    line.add("qbuf-free", client.input_capacity() - client.input_len());
    line.add("argv-mem", 0);
    line.add("multi-mem", client.queued_bytes());
    line.add("rbs", client.output.capacity());
    line.add("rbp", client.output_hint);
    line.add("obl", client.output.len());
    line.add("oll", 0);
    line.add("omem", client.unsent + replica_lag);
    line.add("tot-mem", client.memory() + replica_lag);
    line.add_text("events", if client.unsent > 0 { "rw" } else { "r" });

    match client.last_command {
        Some(id) => line.add_text("cmd", cx.commands[id].spec.name),
        None => line.add_text("cmd", "NULL"),
    }
    line.add_text("user", client.identity.name());
    line.add("redir", cx.tracking.reported_redirect(client.id));
    line.add("resp", client.protocol as u8);
    line.add_text("lib-name", &client.library_name);
    line.add_text("lib-ver", &client.library_version);

    line.add("io-thread", client.endpoints.io_thread);
    line.add("tot-net-in", client.bytes_in);
    line.add("tot-net-out", client.bytes_out);
    line.add("tot-cmds", finished_commands(cx, connection));
    line.add_text("capa", capabilities(client));

    line.finish()
}

/// How many commands a client has run to their end.
fn finished_commands(cx: &Context, connection: Connection) -> u64 {
    let client = &cx.clients[connection];
    if cx.caller == Some(connection) || client.state == ClientState::Blocked {
        return client.commands.saturating_sub(1);
    }
    client.commands
}

/// A letter for each capability that a client has declared.
pub(crate) fn capabilities(client: &Client) -> &'static str {
    if client.follows_redirects { "r" } else { "" }
}

/// A letter for each flag that a client has, in Redis's order, or `N` if it has none.
pub(crate) fn flags(cx: &Context, connection: Connection) -> String {
    let client = &cx.clients[connection];
    let tracker = cx.tracking.tracker(client.id);
    let has_broken_redirect = tracker.is_some_and(|tracker| tracker.has_broken_redirect);
    let is_broadcast = tracker.is_some_and(|tracker| tracker.mode == TrackingMode::Broadcast);

    let flags = [
        ('O', cx.monitoring.is_monitor(connection)),
        ('S', client.kind == ClientKind::Replica),
        ('M', client.kind == ClientKind::Master),
        ('i', client.kind == ClientKind::SlotImport),
        ('P', cx.pubsub.is_subscriber(connection)),
        ('x', client.transaction.is_some()),
        ('b', client.state == ClientState::Blocked),
        ('t', tracker.is_some()),
        ('R', has_broken_redirect),
        ('B', is_broadcast),
        ('d', cx.watches.saw_change(connection)),
        ('U', client.endpoints.unix),
        ('r', client.options.is_readonly),
        ('e', client.options.no_evict),
        ('T', client.options.no_touch),
        ('I', client.options.is_import_source),
    ];

    let mut letters = String::new();
    for (letter, is_set) in flags {
        if is_set {
            letters.push(letter);
        }
    }
    if letters.is_empty() {
        letters.push('N');
    }
    letters
}
