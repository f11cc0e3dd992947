//! Joining the cluster to the rest of the server: its events, its work and its file.

use russet_cluster::{ChannelKind, Cluster, Env, Role, ShardChange, nodes_conf};
use russet_config::Config;
use russet_interface::{ProcessStep, Step, Task};
use russet_links::Links;
use russet_persistence::jobs;
use russet_replication::{
    LinkState, MasterLink, ReplicaOptions, Replication, Server as _, ServerAddress,
};
use russet_runtime::clock::Millis;
use russet_runtime::{TaskFailure, Then, done, perform};

use super::atomic_migration;
use crate::context::{Context, OperatorError, Progress};
use crate::notify::pubsub::Topic;
use crate::request::routing;

const MICROS_PER_MILLI: u64 = 1_000;

/// The cluster of a server that is in one, and what it needs of the rest of the server.
///
/// Each call forks the server's random generator, so one call more or less changes what a seed of
/// the simulator does.
pub(crate) fn parts(cx: &mut Context) -> Option<(&mut Cluster, Env<'_>)> {
    let env = Env {
        now: cx.clock.millis(),
        offset: usable_offset(cx),
        data_age: data_age(cx),
        rng: cx.db.rng(),
        config: &cx.config,
        log: &mut cx.log,
        links: &mut cx.links,
    };
    Some((cx.cluster.as_mut()?, env))
}

/// The replication offset, or 0 if the data is not that of any offset. Other nodes take a replica
/// whose offset is 0 to be loading.
fn usable_offset(cx: &Context) -> u64 {
    let link = cx.replication.master_link();
    let is_syncing =
        link.is_some_and(|link| link.state() == LinkState::Sync || link.error().is_some());
    if !cx.replication.history().has_backlog() || is_syncing {
        return 0;
    }
    cx.replication.offset(&cx.db)
}

/// On a replica that has its master's data, for how long that master has not been heard.
fn data_age(cx: &Context) -> Option<Millis> {
    if !cx.replication.history().has_backlog() {
        return None;
    }

    let last_input_at = cx.replication.master_link()?.last_in_sync_at(&cx.clients)?;
    Some(cx.clock.millis() - (last_input_at / MICROS_PER_MILLI) as Millis)
}

/// Gives the cluster its turn, and does the work that comes of it. This may suspend the engine.
pub(crate) fn step(cx: &mut Context) {
    let Some(cluster) = &cx.cluster else {
        return;
    };
    if !cluster.has_work(cx.clock.millis(), &cx.links) && !has_keys_to_delete(cx) {
        return;
    }

    atomic_migration::report_progress(cx);
    if let Some((cluster, mut env)) = parts(cx) {
        cluster.handle_turn(&mut env);
    }
    atomic_migration::manage_snapshot(cx);
    do_polled_work(cx);
    atomic_migration::delete_stale_keys(cx);

    if cx.cluster.as_deref().is_some_and(Cluster::poll_save) {
        save_or_exit(cx);
    }
}

fn has_keys_to_delete(cx: &Context) -> bool {
    cx.cluster.as_deref().is_some_and(Cluster::has_stale_slots)
        && atomic_migration::may_delete_keys(cx)
}

/// When the cluster next has work to do, if no event comes first.
pub(crate) fn next_tick(cx: &Context) -> Option<Millis> {
    const AT_ONCE: Millis = 0;

    if has_keys_to_delete(cx) {
        return Some(AT_ONCE);
    }
    cx.cluster.as_deref().map(Cluster::next_tick)
}

/// Puts what a `CLUSTER` command has changed into effect before the next command. The change is
/// saved at the end of the turn, before the reply leaves.
pub(crate) fn apply_reconfiguration(cx: &mut Context) {
    if let Some((cluster, mut env)) = parts(cx) {
        cluster.handle_reconfiguration(&mut env);
    }
    do_polled_work(cx);
}

/// How many replicas this master has, if all of them are connected and understand some command
/// about slots, and otherwise 0. They share one stream, and Redis knows no such command.
pub(crate) fn slot_aware_replicas(cx: &Context, understands: fn(&ReplicaOptions) -> bool) -> usize {
    let connected = cx.replication.replica_count();
    let known = cx
        .cluster
        .as_deref()
        .map_or(0, Cluster::working_replica_count);

    let mut replicas = cx.replication.replicas();
    if connected >= known && replicas.all(|replica| understands(replica.options())) {
        return connected;
    }
    0
}

/// Passes a published message on to other nodes. Returns whether the server is in a cluster.
pub(crate) fn publish(cx: &mut Context, topic: Topic, channel: &[u8], payload: &[u8]) -> bool {
    let Some((cluster, env)) = parts(cx) else {
        return false;
    };

    let kind = match topic {
        Topic::ShardChannel => ChannelKind::Shard,
        Topic::Channel | Topic::Pattern => ChannelKind::Global,
    };
    cluster.publish(&env, kind, channel, payload);
    true
}

/// Does all that the cluster asks for, apart from saving its file.
fn do_polled_work(cx: &mut Context) {
    let Some(cluster) = &mut cx.cluster else {
        return;
    };

    while let Some(message) = cluster.poll_publication() {
        let topic = match message.kind {
            ChannelKind::Global => Topic::Channel,
            ChannelKind::Shard => Topic::ShardChannel,
        };
        cx.pubsub
            .publish(&mut cx.clients, topic, &message.channel, &message.payload);
    }

    if cluster.poll_routing_change() {
        routing::redirect_clients(cx);
    }
    apply_topology(cx);
    atomic_migration::do_polled_work(cx);
}

/// Gives the server the role that the cluster has for it, and deletes the keys of lost slots.
fn apply_topology(cx: &mut Context) {
    let Some(cluster) = &mut cx.cluster else {
        return;
    };
    // The work waits in the cluster until the data has been loaded.
    if cx.persistence.is_reading() {
        return;
    }

    let master = cx.replication.master_link().map(MasterLink::address);
    let followed = master.map(|master| (master.host.as_str(), master.port));
    let role = cluster.poll_role(&cx.config, followed);
    let lost_slots = cluster.poll_lost_slots();

    if let Some(role) = role {
        take_role(cx, role);
    }
    if !lost_slots.is_empty() {
        for slot in lost_slots {
            cx.db.drop_keys_of_slot(slot, usize::MAX);
        }
        cx.db.feed.end_loose_unit();
        cx.settle();
    }

    // A manual failover or the last step of an export may have begun or ended.
    cx.update_server_pause();
}

fn take_role(cx: &mut Context, role: Role) {
    let Role::Replica { host, port, shard } = role else {
        cx.with_replication(Replication::promote);
        return;
    };
    cx.with_replication(|replication, env| replication.follow(env, ServerAddress { host, port }));

    // Another shard's data, however recent, must not win this replica an election.
    if shard == ShardChange::Different
        && let Some(link) = cx.replication.master_link_mut()
    {
        link.forget_earlier_master();
    }
}

/// Starts afresh on a replica that has stopped at a command of its master, or that waits after it
/// has refused a snapshot.
pub(crate) fn restart_stopped_replication(cx: &mut Context) {
    if let Some(link) = cx.replication.master_link()
        && link.error().is_some()
    {
        let master = link.address().clone();
        cx.with_replication(|replication, env| replication.follow(env, master));
    }
}

/// Deletes the data of a replica that has left its shard.
pub(crate) fn flush_replica(cx: &mut Context) {
    cx.with_replication(Replication::forget_history);
    cx.flush(0..1);
    cx.db
        .propagate_in(0, |propagator| propagator.push(&[b"FLUSHALL"]));
}

fn nodes_conf_path(config: &Config) -> String {
    config.path(&config.cluster_config_file)
}

/// Locks and reads `nodes.conf`, or starts as a new node.
pub(crate) fn start_up(cx: &mut Context) -> Progress<(), OperatorError> {
    if !cx.config.cluster_enabled {
        return done(());
    }

    let path = nodes_conf_path(&cx.config);
    let lock = ProcessStep::Lock(format!("{path}.lock"));
    perform(Task::Process(lock), move |_, locked| {
        if let Err(cause) = locked {
            return Err(OperatorError::new(format_args!(
                "{cause}. Each node needs a cluster-config-file of its own"
            )));
        }
        load(path)
    })
}

/// Makes the cluster from `nodes.conf`, and writes the file back.
fn load(path: String) -> Progress<(), OperatorError> {
    let read = jobs::read(&path, nodes_conf::MAX_SIZE);
    jobs::run_and(vec![read], move |cx: &mut Context, mut pieces| {
        let file = pieces.pop().flatten();
        let bytes = file.as_ref().map_or(&[][..], |piece| &piece.bytes);

        let now = cx.clock.millis();
        let cluster = Cluster::load(bytes, &cx.config, &mut cx.log, cx.db.rng(), now)
            .map_err(|cause| OperatorError::new(format_args!("{path} is damaged: {cause}")))?;
        cx.cluster = Some(Box::new(cluster));
        apply_topology(cx);

        if file.is_some() {
            return save(cx).map_failure(cx, OperatorError::from);
        }

        // A new file is first made empty, so that it gets the same permissions as the data files.
        let created = jobs::run_and(vec![Step::Create(path)], |cx, _| save(cx));
        created.map_failure(cx, OperatorError::from)
    })
}

/// Makes the node's slots agree with the keys that have been loaded.
pub(crate) fn claim_keys(cx: &mut Context) -> Progress<(), OperatorError> {
    if let Some(cluster) = &mut cx.cluster {
        let keyspace = cx.db.keyspace();
        cluster.claim_keys(&mut cx.log, |slot| keyspace.slot_len(slot) > 0);
    }
    done(())
}

/// Replaces `nodes.conf`, durably.
pub(crate) fn save(cx: &mut Context) -> Progress<(), TaskFailure> {
    let Some((cluster, env)) = parts(cx) else {
        return done(());
    };
    let path = nodes_conf_path(env.config);
    let text = cluster.nodes_conf(env.config);

    let task = Task::ReplaceFile((path, text.into()));
    perform(task, |cx: &mut Context, saved| {
        saved?;
        if let Some(cluster) = &mut cx.cluster {
            cluster.handle_saved();
        }
        done(())
    })
}

/// Saves `nodes.conf`. A node that might forget a vote or a claim must not tell of it, so after a
/// failure the server ends with nothing more sent.
fn save_or_exit(cx: &mut Context) {
    let work = save(cx).then(cx, |cx, saved| {
        if let Err(cause) = saved {
            let message = format!("Fatal: can't update cluster config file: {cause}");
            cx.links = Links::default();
            cx.exit = Some(Err(OperatorError::new(message)));
        }
        done(())
    });
    cx.carry_out(work);
}
