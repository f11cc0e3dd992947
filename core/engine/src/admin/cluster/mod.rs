//! `CLUSTER`, and what a client says to a cluster of itself.
//!
//! The handlers read arguments and write replies. The rules are in `russet_cluster`.

mod atomic_migration;
mod describe;
mod nodes;
mod set_slot;
mod slot_stats;
mod slots;

pub(super) use nodes::kill_links;
use russet_cluster::{Cluster, Env};
use russet_command::ServerHandler;

use super::prelude::*;
use crate::request::wiring::cluster as wiring;

const DISABLED: Error = Error::new("ERR This instance has cluster support disabled");

/// Declares a subcommand that only looks at the cluster.
const fn query(name: &'static str, arity: i32, handler: ServerHandler<Context>) -> Command {
    Command::server(name, arity, handler).flags(&[STALE])
}

/// Declares a subcommand that changes the cluster.
const fn change(name: &'static str, arity: i32, handler: ServerHandler<Context>) -> Command {
    Command::server(name, arity, handler).flags(&[ADMIN, STALE, NO_ASYNC_LOADING])
}

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::server("asking", 1, asking)
        .flags(&[FAST]).categories(&[Categories::CONNECTION]).special(Special::Asking)
        .since("3.0.0")
        .summary("Lets the next command use a slot that is on its way to this node."),
    Command::container("cluster")
        .since("3.0.0")
        .summary("Asks and steers a cluster."),
    change("cluster|addslots", -3, slots::addslots)
        .since("3.0.0").syntax("slot [slot ...]")
        .summary("Gives this node slots that have no owner."),
    change("cluster|addslotsrange", -4, slots::addslotsrange)
        .since("7.0.0").syntax("first last [first last ...]")
        .summary("Gives this node ranges of slots that have no owner."),
    change("cluster|bumpepoch", 2, nodes::bumpepoch)
        .tips(UNSTABLE).since("3.0.0")
        .summary("Gives this node the highest config epoch, without an election."),
    change("cluster|cancelslotmigrations", 2, atomic_migration::cancelslotmigrations)
        .since("9.0.0")
        .summary("Cancels the atomic migrations of which this node is the source."),
    query("cluster|count-failure-reports", 3, describe::count_failure_reports)
        .flags(&[ADMIN, STALE]).tips(UNSTABLE).since("3.0.0").syntax("node")
        .summary("Counts the masters that report a node as failing."),
    query("cluster|countkeysinslot", 3, slots::countkeysinslot)
        .since("3.0.0").syntax("slot")
        .summary("Counts the keys of a slot on this node."),
    change("cluster|delslots", -3, slots::delslots)
        .since("3.0.0").syntax("slot [slot ...]")
        .summary("Has this node forget who owns some slots."),
    change("cluster|delslotsrange", -4, slots::delslotsrange)
        .since("7.0.0").syntax("first last [first last ...]")
        .summary("Has this node forget who owns some ranges of slots."),
    change("cluster|failover", -2, nodes::failover)
        .since("3.0.0").syntax("[FORCE | TAKEOVER]")
        .summary("Has this replica take its master's place."),
    Command::server("cluster|flushslot", -3, slots::flushslot)
        .flags(&[WRITE, ADMIN, NO_ASYNC_LOADING]).categories(&[Categories::KEYSPACE])
        .since("9.0.0").syntax("slot [ASYNC | SYNC]")
        .summary("Deletes every key of a slot."),
    change("cluster|flushslots", 2, slots::flushslots)
        .since("3.0.0")
        .summary("Gives up all of this node's slots."),
    change("cluster|forget", 3, nodes::forget)
        .since("3.0.0").syntax("node")
        .summary("Removes a node, and ignores it for a minute."),
    query("cluster|getkeysinslot", 4, slots::getkeysinslot)
        .tips(UNSTABLE).since("3.0.0").syntax("slot count")
        .summary("Lists keys of a slot on this node."),
    change("cluster|getslotmigrations", 2, atomic_migration::getslotmigrations)
        .since("9.0.0")
        .summary("Describes the atomic migrations that are running, and the last that have ended."),
    query("cluster|info", 2, describe::info)
        .tips(UNSTABLE).since("3.0.0")
        .summary("Gives the state of the cluster and its statistics."),
    query("cluster|keyslot", 3, slots::keyslot)
        .since("3.0.0").syntax("key")
        .summary("Gives the slot of a key."),
    query("cluster|links", 2, describe::links)
        .tips(UNSTABLE).since("7.0.0")
        .summary("Describes the links of the bus."),
    change("cluster|meet", -4, nodes::meet)
        .since("3.0.0").syntax("ip port [bus-port]")
        .summary("Has another node join the cluster."),
    change("cluster|migrateslots", -4, atomic_migration::migrateslots)
        .since("9.0.0").syntax("SLOTSRANGE first last [first last ...] NODE node")
        .summary("Starts to move slots atomically. The arguments may repeat, for other nodes."),
    query("cluster|myid", 2, describe::myid)
        .since("3.0.0")
        .summary("Gives this node's id."),
    query("cluster|myshardid", 2, describe::myshardid)
        .tips(UNSTABLE).since("7.2.0")
        .summary("Gives the id that this node shares with its master or replicas."),
    query("cluster|nodes", 2, describe::nodes)
        .tips(UNSTABLE).since("3.0.0")
        .summary("Gives a line for each node."),
    query("cluster|replicas", 3, describe::replicas)
        .flags(&[ADMIN, STALE]).tips(UNSTABLE).since("5.0.0").syntax("node")
        .summary("Gives a line for each replica of a master."),
    change("cluster|replicate", -3, nodes::replicate)
        .since("3.0.0").syntax("<node | NO ONE>")
        .summary("Makes this node a replica of a master, or a master with no slots and no keys."),
    Command::server("cluster|reset", -2, nodes::reset)
        .flags(&[ADMIN, NOSCRIPT, STALE]).since("3.0.0").syntax("[HARD | SOFT]")
        .summary("Leaves the cluster and, if hard, takes a new id."),
    Command::suspending("cluster|saveconfig", 2, nodes::saveconfig)
        .flags(&[ADMIN, STALE, NO_ASYNC_LOADING]).since("3.0.0")
        .summary("Writes nodes.conf again."),
    change("cluster|set-config-epoch", 3, nodes::set_config_epoch)
        .since("3.0.0").syntax("epoch")
        .summary("Gives a new node its first config epoch."),
    change("cluster|setslot", -4, set_slot::setslot)
        .since("3.0.0")
        .syntax("slot <IMPORTING node | MIGRATING node | NODE node | STABLE> [TIMEOUT timeout]")
        .summary("Takes a step in moving a slot."),
    query("cluster|shards", 2, describe::shards)
        .flags(&[LOADING, STALE]).tips(UNSTABLE).since("7.0.0")
        .summary("Gives each master with its slots and replicas."),
    query("cluster|slaves", 3, describe::replicas)
        .flags(&[ADMIN, STALE]).tips(UNSTABLE).since("3.0.0").syntax("node")
        .summary("The older name of CLUSTER REPLICAS."),
    query("cluster|slot-stats", -4, slot_stats::slot_stats)
        .flags(&[LOADING, STALE]).tips(UNSTABLE).since("8.2.0")
        .syntax("<SLOTSRANGE first last | ORDERBY metric [LIMIT limit] [ASC | DESC]>")
        .summary("Gives the keys of this shard's slots, and what their requests have cost."),
    query("cluster|slots", 2, describe::slots)
        .flags(&[LOADING, STALE]).tips(UNSTABLE).since("3.0.0")
        .summary("Gives each range of slots with the nodes that serve it."),
    change("cluster|syncslots", -3, atomic_migration::syncslots)
        .since("9.0.0").syntax("step [argument ...]")
        .summary("Takes a step of an atomic migration. Only nodes send this."),
    Command::help("cluster|help", "5.0.0"),
    Command::server("readonly", 1, readonly)
        .flags(&[LOADING, STALE, FAST]).categories(&[Categories::CONNECTION]).since("3.0.0")
        .summary("Lets a replica serve this connection's reads."),
    Command::server("readwrite", 1, readwrite)
        .flags(&[LOADING, STALE, FAST]).categories(&[Categories::CONNECTION]).since("3.0.0")
        .summary("Undoes READONLY."),
];

/// The cluster and what it needs, or the error of a server that is in none.
fn parts(cx: &mut Context) -> Result<(&mut Cluster, Env<'_>), Error> {
    wiring::parts(cx).ok_or(DISABLED)
}

/// The cluster, or the error of a server that is in none.
fn cluster(cx: &mut Context) -> Result<&mut Cluster, Error> {
    parts(cx).map(|(cluster, _)| cluster)
}

fn require_cluster(cx: &mut Context) -> Outcome {
    parts(cx).map(drop)
}

/// Whether the server holds any key. A node of a cluster has only database 0.
fn has_keys(cx: &Context) -> bool {
    cx.db.visible_len(0) > 0
}

/// Ends a command that has changed roles or slots.
fn conclude(cx: &mut Context, reply: &mut Reply) -> Outcome {
    wiring::apply_reconfiguration(cx);
    reply.ok()
}

fn asking(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    require_cluster(cx)?;
    cx.client().options.is_asking = true;
    reply.ok()
}

/// Refuses a client that is never redirected, as none is outside a cluster unless it has asked.
fn require_redirects(cx: &mut Context) -> Outcome {
    if !cx.client().follows_redirects {
        require_cluster(cx)?;
    }
    Ok(())
}

fn readonly(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    require_redirects(cx)?;
    cx.client().options.is_readonly = true;
    reply.ok()
}

fn readwrite(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    require_redirects(cx)?;
    cx.client().options.is_readonly = false;
    reply.ok()
}
