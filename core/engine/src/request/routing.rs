//! Asking the cluster whether a request is served here, and redirecting the clients that are not.

use russet_cluster::{
    ClientNetwork, Cluster, PortProtocol, RequestTraits, RoutedRequest, RoutingError,
};
use russet_command::{CommandSpec, Flags, Special};
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_interface::Connection;
use russet_resp::Aggregate;
use russet_store::hash_slot;

use super::admission::any_to_run;
use super::blocking;
use crate::context::Context;
use crate::notify::pubsub::Topic;

/// The caller's request.
#[derive(Clone, Copy)]
struct KeyedRequest<'a> {
    cx: &'a Context,
    command: &'a CommandSpec,
    args: Args<'a>,
}

impl RoutedRequest for KeyedRequest<'_> {
    #[inline]
    fn each_key(self, mut visit: impl FnMut(&[u8])) {
        let Self { cx, command, args } = self;
        command.each_key(args, &mut visit);

        if let Some(transaction) = &cx.clients[cx.connection()].transaction
            && command.is(Special::Exec)
        {
            for (id, args) in &transaction.queue {
                cx.commands[*id].spec.each_key(&args.borrow(), &mut visit);
            }
        }
    }

    fn exists(self, key: &[u8]) -> bool {
        self.cx.db.is_live(key)
    }

    fn traits(self) -> RequestTraits {
        let Self { cx, command, args } = self;
        let options = cx.clients[cx.connection()].options;
        RequestTraits {
            is_write: any_to_run(cx, command, args, |it| it.flags.contains(Flags::WRITE)),
            is_pubsub: command.flags.contains(Flags::PUBSUB),
            is_migrate: command.is(Special::Migrate),
            is_asking: options.is_asking || command.flags.contains(Flags::ASKING),
            accepts_replica: options.is_readonly,
        }
    }
}

/// Refuses a client's request that is not this node's to serve.
#[inline]
pub(crate) fn check(cx: &Context, cluster: &Cluster, command: &CommandSpec, args: Args) -> Outcome {
    // Parsing ahead has found the slot of a request that has one key.
    let known_slot = cx.db.keyspace().assumed_slot();
    if known_slot.is_some_and(|slot| cluster.serves_outright(slot)) {
        return Ok(());
    }

    match cluster.route(&cx.config, KeyedRequest { cx, command, args }) {
        Ok(_) => Ok(()),
        Err(refusal) => Err(error_for(cx, cluster, refusal, cx.connection())),
    }
}

/// Refuses a command of a script or a module that is not this node's to serve, or gives its slot if
/// it has one. The client cannot be redirected by now.
pub(crate) fn check_inner(
    cx: &Context,
    command: &CommandSpec,
    args: Args,
) -> Result<Option<u16>, Error> {
    let Some(cluster) = &cx.cluster else {
        return Ok(None);
    };
    // What comes from a master or a file has happened already.
    if cx.is_from_master() || cx.persistence.loading.is_some() {
        return Ok(None);
    }

    let routed = cluster.route(&cx.config, KeyedRequest { cx, command, args });
    routed.map_err(|refusal| inner_error(cx, refusal))
}

#[cold]
fn inner_error(cx: &Context, refusal: RoutingError) -> Error {
    let caller = if cx.db.is_scripted {
        "Script"
    } else {
        "Module"
    };
    let attempt = match refusal {
        RoutingError::DownForWrites => {
            "execute a write command while the cluster is down and readonly"
        }
        RoutingError::Down => "access a key while the cluster is down",
        _ => "access a non local key in a cluster node",
    };
    format!("ERR {caller} attempted to {attempt}").into()
}

/// Whether an error is one that [`check`] gives.
pub(crate) fn is_refusal(error: &Error) -> bool {
    RoutingError::is_cause_of(error)
}

/// The slot of the caller's request, if that has keys.
pub(crate) fn slot_of(cx: &Context, command: &CommandSpec, args: Args) -> Option<u16> {
    let mut slot = cx.db.keyspace().assumed_slot();
    KeyedRequest { cx, command, args }.each_key(|key| {
        slot.get_or_insert_with(|| hash_slot(key));
    });
    slot
}

/// How a client is connected, which decides the addresses and the ports that it is given.
pub(crate) fn network_of(cx: &Context, connection: Connection) -> ClientNetwork {
    let endpoints = &cx.clients[connection].endpoints;
    ClientNetwork {
        protocol: PortProtocol::new(endpoints.is_secure),
        is_ipv6: endpoints.remote.starts_with('['),
    }
}

#[cold]
fn error_for(
    cx: &Context,
    cluster: &Cluster,
    refusal: RoutingError,
    connection: Connection,
) -> Error {
    cluster.refusal_error(refusal, &cx.config, network_of(cx, connection))
}

/// Sends away the clients that wait for keys, or listen to shard channels, which are no longer
/// served here.
pub(crate) fn redirect_clients(cx: &mut Context) {
    let Some(cluster) = &cx.cluster else {
        return;
    };
    let blocked = misplaced_blocked_clients(cx, cluster);
    let subscriptions = misplaced_subscriptions(cx, cluster);

    for (connection, channel) in subscriptions {
        end_subscription(cx, connection, &channel);
    }
    for (connection, error) in blocked {
        blocking::interrupt(cx, connection, Some(&error));
    }
}

/// The blocked clients that must not wait here, each with its error.
fn misplaced_blocked_clients(cx: &Context, cluster: &Cluster) -> Vec<(Connection, Error)> {
    let mut misplaced = Vec::new();
    for (connection, command, key) in cx.waiters.keyed() {
        let traits = RequestTraits {
            is_write: cx.commands[command].spec.flags.contains(Flags::WRITE),
            accepts_replica: cx.clients[connection].options.is_readonly,
            ..RequestTraits::default()
        };
        if let Err(refusal) = cluster.route_blocked(key, traits) {
            misplaced.push((connection, error_for(cx, cluster, refusal, connection)));
        }
    }
    misplaced
}

/// The subscribers of shard channels that are another shard's, each with its channel.
fn misplaced_subscriptions(cx: &Context, cluster: &Cluster) -> Vec<(Connection, Vec<u8>)> {
    let roster = cx.pubsub.roster(Topic::ShardChannel);
    let mut misplaced = Vec::new();
    for channel in roster.names() {
        if cluster.serves_shard_channel(channel) {
            continue;
        }
        for connection in roster.queue(channel) {
            misplaced.push((connection, channel.to_vec()));
        }
    }
    misplaced
}

/// Unsubscribes a client from a shard channel, and tells it so as if it had asked.
fn end_subscription(cx: &mut Context, connection: Connection, channel: &[u8]) {
    cx.pubsub
        .unsubscribe(connection, Topic::ShardChannel, channel);

    let remaining = cx.pubsub.count(connection, Topic::ShardChannel);
    cx.clients.push(connection, |message| {
        message.begin(Aggregate::Push, 3);
        message.put("sunsubscribe").put(channel).put(remaining);
    });
}
