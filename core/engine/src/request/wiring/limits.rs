//! Applying the limits on clients: letting them in, and closing those that pass a limit.

use russet_acl::Identity;
use russet_config::Permit;
use russet_db::error::Error;
use russet_interface::{Connection, Endpoints};

use crate::clients::limits::{
    OutputClass, check_output_limit, clients_to_evict, has_timed_out, is_full,
};
use crate::clients::{ClientKind, CloseMode};
use crate::context::Context;
use crate::request::client_info::describe_client;

const TOO_MANY_CLIENTS: Error = Error::new("ERR max number of clients reached");
const PROTECTED_MODE: Error = Error::new(
    "DENIED Redis is running in protected mode: the default user has no password, so only local \
     clients are let in. From a local client, set a password with CONFIG SET requirepass or, if \
     the network is trusted, run CONFIG SET protected-mode no. CONFIG REWRITE keeps either change.",
);

/// Accepts a new connection, or tells it why not and closes it.
pub(crate) fn open(cx: &mut Context, connection: Connection, endpoints: &Endpoints) {
    let refusal = refusal(cx, endpoints);

    // A refused connection is a client too, until it has been sent the error.
    let identity = Identity::initial(&cx.acl.users);
    let now = cx.clock.micros();
    cx.clients
        .open(connection, endpoints.clone(), identity, now);

    if let Some(error) = refusal {
        cx.stats.rejected_connections += 1;
        cx.clients.push(connection, |out| out.error(error.text()));
        cx.disconnect(connection, CloseMode::AfterReply);
    } else {
        cx.stats.connections += 1;
        cx.log
            .verbose(format_args!("Accepted {}", endpoints.remote));
    }
}

/// Why a new connection is refused, if it is.
fn refusal(cx: &Context, endpoints: &Endpoints) -> Option<Error> {
    let other_nodes = match &cx.cluster {
        Some(cluster) => cluster.known_nodes() - 1,
        None => 0,
    };
    if is_full(&cx.clients, &cx.config, &cx.process, other_nodes, endpoints) {
        return Some(TOO_MANY_CLIENTS);
    }

    let is_local_only = cx.config.protected_mode && cx.acl.users.default().takes_any_password();
    if is_local_only && !Permit::Local.allows(endpoints) {
        return Some(PROTECTED_MODE);
    }
    None
}

/// Closes a client whose input has passed `client-query-buffer-limit`, unless it is the master.
pub(crate) fn overflow(cx: &mut Context, connection: Connection) {
    if cx.clients[connection].kind == ClientKind::Master {
        return;
    }
    cx.stats.input_overflows += 1;
    close_with_warning(cx, connection, "reached max query buffer length");
}

/// Closes a client if it has passed `client-output-buffer-limit`. The master has no such limit.
pub(crate) fn check_output(cx: &mut Context, connection: Connection) {
    let class = match cx.clients[connection].kind {
        ClientKind::Normal if cx.pubsub.is_subscriber(connection) => OutputClass::PubSub,
        ClientKind::Normal => OutputClass::Normal,
        ClientKind::Master | ClientKind::SlotImport => return,
        ClientKind::Replica => OutputClass::Replica {
            lag: cx.replication.replica_lag_bytes(&cx.db, connection),
        },
    };

    let client = &mut cx.clients[connection];
    let must_close = check_output_limit(client, class, &cx.config, cx.clock.micros());
    if must_close {
        cx.stats.output_overflows += 1;
        close_with_warning(cx, connection, "passed its output buffer limit");
    }
}

/// Closes the clients that hold too much, before this turn's replies leave.
pub(crate) fn end_turn(cx: &mut Context) {
    for index in 0..cx.clients.outbox().len() {
        let connection = cx.clients.outbox()[index];
        check_output(cx, connection);
        count_registrations(cx, connection);
    }
    evict_clients(cx);
}

/// Charges a client for the memory of its watches, subscriptions and tracking prefixes.
fn count_registrations(cx: &mut Context, connection: Connection) {
    let id = cx.clients[connection].id;
    let bytes = cx.watches.bytes(connection) + cx.pubsub.bytes(connection) + cx.tracking.bytes(id);
    cx.clients.set_registration_bytes(connection, bytes);
}

/// Closes the largest clients until the rest fit in `maxmemory-clients`.
pub(crate) fn evict_clients(cx: &mut Context) {
    for connection in clients_to_evict(&cx.clients, &cx.config) {
        cx.stats.evicted_clients += 1;
        close_with_warning(cx, connection, "holds the most of maxmemory-clients");
    }
}

/// Closes the clients that have been idle, or over their soft output limit, for too long. This is
/// done once a second.
pub(crate) fn sweep(cx: &mut Context) {
    let mut due = Vec::new();
    for (connection, client) in cx.clients.iter() {
        // A subscriber or a monitor has no need to send anything.
        let is_idle = has_timed_out(client, &cx.config, cx.clock.micros())
            && !cx.pubsub.is_subscriber(connection)
            && !cx.monitoring.is_monitor(connection);
        if is_idle || client.over_soft_limit_since.is_some() {
            due.push((connection, is_idle));
        }
    }

    for (connection, is_idle) in due {
        if is_idle {
            cx.log.verbose("Closing idle client");
            cx.disconnect(connection, CloseMode::Abort);
        } else {
            check_output(cx, connection);
        }
    }
}

#[cold]
fn close_with_warning(cx: &mut Context, connection: Connection, reason: &str) {
    let description = describe_client(cx, connection);
    let description = description.trim_end();
    cx.log
        .warning(format_args!("Closing client that {reason}: {description}"));
    cx.disconnect(connection, CloseMode::Abort);
}
