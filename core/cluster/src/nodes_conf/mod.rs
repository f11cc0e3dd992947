//! `nodes.conf`, in Redis's format, whose lines are also those of `CLUSTER NODES`.
//!
//! The file has a line for each node, and then one for this node's epochs:
//!
//! ```text
//! ID IP:PORT@BUS-PORT,HOSTNAME,NAME=VALUE... FLAGS MASTER PING PONG CONFIG-EPOCH LINK SLOT...
//! vars currentEpoch EPOCH lastVoteEpoch EPOCH
//! ```
//!
//! While the node may hold foreign keys, the last line also has `foreignFrom SLOT foreignTo SLOT`
//! for each range of their slots. Redis and Valkey pass over names that they do not know there.

mod parse;
#[cfg(test)]
mod tests;

pub use parse::{LineError, ParseError, parse};
use russet_config::Config;

use crate::client_address::ClientNetwork;
use crate::cluster::Cluster;
use crate::node::{ClusterNode, NodeFlags, PortProtocol};
use crate::topology::{MYSELF, NodeIndex, SlotMigration};

/// The most bytes of the file that a server reads.
pub const MAX_SIZE: u64 = 64 << 20;

const FLAG_NAMES: [(NodeFlags, &str); 8] = [
    (NodeFlags::MYSELF, "myself"),
    (NodeFlags::MASTER, "master"),
    (NodeFlags::REPLICA, "slave"),
    (NodeFlags::PFAIL, "fail?"),
    (NodeFlags::FAIL, "fail"),
    (NodeFlags::HANDSHAKE, "handshake"),
    (NodeFlags::NOADDR, "noaddr"),
    (NodeFlags::NOFAILOVER, "nofailover"),
];

// What stands between the slot and the other node in an open slot's field.
const MIGRATING_ARROW: &str = "->-";
const IMPORTING_ARROW: &str = "-<-";

// The names of the variables for the first and the last slot of a range with foreign keys.
const FOREIGN_FROM: &str = "foreignFrom";
const FOREIGN_TO: &str = "foreignTo";

/// Whom a node's line is for.
#[derive(Clone, Copy)]
pub(crate) enum Audience {
    File,
    /// A client, which is given only the port for its own protocol.
    Client(ClientNetwork),
}

impl Cluster {
    /// The text that `nodes.conf` must have.
    pub fn nodes_conf(&self, config: &Config) -> String {
        let topology = &self.topology;
        let mut text = String::new();
        for (index, node) in topology.iter() {
            if !node.is(NodeFlags::HANDSHAKE) {
                text += &self.node_line(index, config, Audience::File);
                text.push('\n');
            }
        }

        text += &format!(
            "vars currentEpoch {} lastVoteEpoch {}",
            topology.current_epoch, topology.last_vote_epoch
        );
        for range in self.foreign_keys.slots().ranges() {
            let (first, last) = range.into_inner();
            text += &format!(" {FOREIGN_FROM} {first} {FOREIGN_TO} {last}");
        }
        text + "\n"
    }

    /// A node's line, without its ending.
    pub(crate) fn node_line(
        &self,
        index: NodeIndex,
        config: &Config,
        audience: Audience,
    ) -> String {
        let node = &self.topology[index];
        let shard_master = &self.topology[self.topology.shard_master(index)];

        let (address, flags) = match audience {
            Audience::File => (address_for_file(node, config), node.flags),
            Audience::Client(client) => {
                let address = address_for_client(node, config, client);
                (address, node.shown_flags())
            }
        };
        let master = match node.master {
            Some(_) => shard_master.id.as_str(),
            None => "-",
        };
        let link_state = if index == MYSELF || self.is_connected(index) {
            "connected"
        } else {
            "disconnected"
        };

        format!(
            "{id} {address} {flags} {master} {ping} {pong} {epoch} {link_state}{slots}",
            id = node.id,
            flags = flag_names(flags),
            ping = node.ping_sent_at.unwrap_or(0),
            pong = node.pong_received_at,
            epoch = shard_master.config_epoch,
            slots = self.slot_fields(index),
        )
    }

    /// A node's ranges of slots and, for this node, its open slots. Each follows a space.
    fn slot_fields(&self, index: NodeIndex) -> String {
        let mut fields = String::new();
        for range in self.topology[index].slots.ranges() {
            let (first, last) = range.into_inner();
            if first == last {
                fields += &format!(" {first}");
            } else {
                fields += &format!(" {first}-{last}");
            }
        }

        if index == MYSELF {
            for (slot, &migration) in &self.topology.migrations {
                let (arrow, peer) = match migration {
                    SlotMigration::MigratingTo(peer) => (MIGRATING_ARROW, peer),
                    SlotMigration::ImportingFrom(peer) => (IMPORTING_ARROW, peer),
                };
                fields += &format!(" [{slot}{arrow}{}]", self.topology[peer].id);
            }
        }
        fields
    }
}

fn address_for_client(node: &ClusterNode, config: &Config, client: ClientNetwork) -> String {
    let ip = node.ip_for(client);
    let port = node.port_for(client.protocol, config);

    let mut field = format!("{ip}:{port}@{}", node.address.bus_port);
    if !node.hostname.is_empty() {
        field += &format!(",{}", node.hostname);
    }
    field
}

fn address_for_file(node: &ClusterNode, config: &Config) -> String {
    let address = &node.address;
    let secondary_name = match PortProtocol::of_bus(config) {
        PortProtocol::Tcp => "tls-port",
        PortProtocol::Tls => "tcp-port",
    };

    let mut field = format!("{}:{}@{}", address.ip, address.port, address.bus_port);
    field += &format!(",{}", node.hostname);
    if !node.human_name.is_empty() {
        field += &format!(",nodename={}", node.human_name);
    }
    field += &node.client_facing.auxiliary_fields();
    field += &format!(",{secondary_name}={}", address.secondary_port);
    field += &format!(",shard-id={}", node.shard);
    field
}

fn flag_names(flags: NodeFlags) -> String {
    let present = FLAG_NAMES.iter().filter(|(flag, _)| flags.contains(*flag));
    let names: Vec<&str> = present.map(|&(_, name)| name).collect();
    names.join(",")
}
