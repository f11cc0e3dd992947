//! Redis Cluster: masters that share out 16,384 hash slots, and replicas that replace failed ones.
//!
//! Every node keeps its own view of the topology, and a link to each other node. Pings and pongs
//! carry the sender's claim to its slots, and gossip about a few other nodes. Of two claims to a
//! slot, the one with the higher config epoch wins. A replica gets a higher config epoch by winning
//! an election, in which the masters vote.
//!
//! A [`Cluster`] is a state machine. It changes only itself and its links, and leaves the rest to
//! the server that polls it.

mod atomic_migration;
mod bus;
mod claims;
mod client_address;
mod cluster;
mod commands;
mod describe;
mod election;
mod failure;
mod gossip;
mod manual_failover;
pub mod message;
mod node;
pub mod nodes_conf;
mod receive;
mod replica_migration;
mod routing;
mod slot_stats;
mod state;
#[cfg(test)]
mod tests;
mod topology;
mod vote;

pub use atomic_migration::{
    ClientId, ExportRequest, ImportRequest, ImportTask, MigrationError, MigrationFailure,
    MigrationOutcome, SourceStatus, SyncStep, WriteMark,
};
pub use bus::Direction;
pub use client_address::ClientNetwork;
pub use cluster::{Cluster, Env, Publication, Role, ShardChange};
pub use commands::{AfterReset, ClusterError, EpochBump, ResetMode, SlotAction, SlotChange};
pub use manual_failover::FailoverMode;
pub use message::ChannelKind;
pub use node::{ClusterNode, NodeAddress, NodeFlags, NodeId, PortProtocol, ShardId};
pub use routing::{RequestTraits, RoutedRequest, RoutingError};
pub use slot_stats::SlotUsage;
pub use topology::{NodeIndex, Topology};

use russet_runtime::clock::Millis;

const SECOND: Millis = 1_000;

/// Whether more than `period` lies between two times. A clock that is set back counts as time too.
fn is_longer_ago(then: Millis, now: Millis, period: Millis) -> bool {
    now.abs_diff(then) > period as u64
}

/// Whether less than `period` lies between two times, in either order.
fn is_within(then: Millis, now: Millis, period: Millis) -> bool {
    now.abs_diff(then) < period as u64
}
