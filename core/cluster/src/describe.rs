//! What a node tells clients of the cluster: `CLUSTER INFO`, `NODES`, `SLOTS`, `SHARDS` and others.

use std::cmp::Reverse;
use std::fmt::Display;

use russet_config::{Config, EndpointType};
use russet_resp::Encoder;

use crate::bus::{Direction, MessageCounts};
use crate::client_address::ClientNetwork;
use crate::cluster::{Cluster, Env};
use crate::commands::ClusterError;
use crate::message::MessageType;
use crate::node::{ClusterNode, NodeFlags, NodeId, PortProtocol, ShardId};
use crate::nodes_conf::Audience;
use crate::topology::{MYSELF, NodeIndex};

impl Cluster {
    /// This node's id.
    pub fn my_id(&self) -> NodeId {
        self.topology[MYSELF].id
    }

    /// The id that this node shares with its master or its replicas.
    pub fn my_shard_id(&self) -> ShardId {
        self.topology[MYSELF].shard
    }

    /// The id of this node's master or, if it has no known master, its own.
    pub fn master_id(&self) -> NodeId {
        self.topology[self.topology.shard_master(MYSELF)].id
    }

    /// Whether this node is a master that has slots, and so a vote.
    pub fn is_voter(&self) -> bool {
        self.topology[MYSELF].is_voter()
    }

    /// How many nodes this one knows, counting itself and those in a handshake.
    pub fn known_nodes(&self) -> usize {
        self.topology.node_count()
    }

    /// How many masters report a node as failing.
    pub fn count_failure_reports(&self, name: &[u8]) -> Result<usize, ClusterError> {
        let index = self.find_named(name)?;
        Ok(self.topology[index].failure_reports.len())
    }

    /// The text of `CLUSTER NODES`.
    pub fn describe_nodes(&self, config: &Config, client: ClientNetwork) -> String {
        let audience = Audience::Client(client);
        self.topology
            .iter()
            .map(|(index, _)| self.node_line(index, config, audience) + "\n")
            .collect()
    }

    /// The lines of `CLUSTER REPLICAS`.
    pub fn describe_replicas(
        &self,
        name: &[u8],
        config: &Config,
        client: ClientNetwork,
    ) -> Result<Vec<String>, ClusterError> {
        let master = self.find_named(name)?;
        if self.topology[master].is_replica() {
            return Err(ClusterError::ReplicasOfReplica);
        }

        let audience = Audience::Client(client);
        let replicas = self.topology.replicas(master);
        let lines = replicas.map(|(index, _)| self.node_line(index, config, audience));
        Ok(lines.collect())
    }

    /// The text of `CLUSTER INFO`.
    pub fn describe_info(&self) -> String {
        let topology = &self.topology;
        let assigned = topology.slots_owned_by(NodeFlags::MASTER);
        let possibly_failed = topology.slots_owned_by(NodeFlags::PFAIL);
        let failed = topology.slots_owned_by(NodeFlags::FAIL);
        let working = assigned.saturating_sub(possibly_failed + failed);
        let own_master = &topology[topology.shard_master(MYSELF)];

        let mut info = InfoText::default();
        info.add("cluster_state", self.state_name());
        info.add("cluster_slots_assigned", assigned);
        info.add("cluster_slots_ok", working);
        info.add("cluster_slots_pfail", possibly_failed);
        info.add("cluster_slots_fail", failed);
        info.add_failure_counts("cluster_nodes", topology.nodes());
        let voters = topology.nodes().filter(|node| node.is_voter());
        info.add_failure_counts("cluster_voting_nodes", voters);
        info.add("cluster_known_nodes", topology.node_count());
        info.add("cluster_size", topology.voter_count());
        info.add("cluster_current_epoch", topology.current_epoch);
        info.add("cluster_my_epoch", own_master.config_epoch);

        let halted = topology.nodes().filter(|node| node.is_halted).count();
        if halted > 0 {
            info.add("cluster_replicas_stopped", halted);
        }

        let bus = &self.bus;
        info.add_message_counts("sent", &bus.sent);
        info.add_message_counts("received", &bus.received);
        info.add("cluster_stats_bytes_sent", bus.bytes_sent);
        info.add("cluster_stats_bytes_received", bus.bytes_received);
        info.add("total_cluster_links_buffer_limit_exceeded", bus.overflows);
        info.0
    }

    /// Writes the reply to `CLUSTER LINKS`. A link whose peer has not yet spoken is left out.
    pub fn describe_links(&self, reply: &mut Encoder) {
        const FIELDS: usize = 6;

        let links = self.bus.links.values();
        let known: Vec<_> = links
            .filter_map(|bus_link| Some((bus_link, bus_link.node?)))
            .collect();

        reply.array(known.len());
        for (bus_link, peer) in known {
            let direction = match bus_link.direction {
                Direction::Outbound => "to",
                Direction::Inbound => "from",
            };
            let pending = bus_link.link.pending();
            let events = if pending > 0 { "rw" } else { "r" };

            reply.map(FIELDS);
            reply.put("direction").put(direction);
            reply.put("node").put(self.topology[peer].id.as_str());
            reply.put("create-time").put(bus_link.created_at);
            reply.put("events").put(events);
            reply.put("send-buffer-allocated").put(pending);
            reply.put("send-buffer-used").put(pending);
        }
    }

    /// Writes the reply to `CLUSTER SLOTS`.
    pub fn describe_slots(&self, env: &Env, client: ClientNetwork, reply: &mut Encoder) {
        /// A range starts with its first slot, its last slot and its master.
        const FIXED_ELEMENTS: usize = 3;

        let mut ranges = Vec::new();
        for (index, node) in self.topology.iter() {
            for range in node.slots.ranges() {
                ranges.push((range, index));
            }
        }
        ranges.sort_unstable_by_key(|(range, _)| *range.start());

        reply.array(ranges.len());
        for (range, master) in ranges {
            let replicas = self.serving_replicas(env, master);
            reply.array(FIXED_ELEMENTS + replicas.len());
            reply.put(i32::from(*range.start()));
            reply.put(i32::from(*range.end()));

            write_slots_node(&self.topology[master], env.config, client, reply);
            for replica in replicas {
                write_slots_node(replica, env.config, client, reply);
            }
        }
    }

    /// The replicas of a master that work and have data, in an order that every node agrees on.
    fn serving_replicas(&self, env: &Env, master: NodeIndex) -> Vec<&ClusterNode> {
        let replicas = self.topology.replicas(master).map(|(_, node)| node);
        let mut serving: Vec<_> = replicas
            .filter(|node| !node.is_failed_or_halted() && offset_of(node, env) > 0)
            .collect();
        serving.sort_by_key(|node| node.id);
        serving
    }

    /// Writes the reply to `CLUSTER SHARDS`.
    pub fn describe_shards(&self, env: &Env, client: ClientNetwork, reply: &mut Encoder) {
        const FIELDS: usize = 2;

        // A shard starts with the node that has its slots. Should two nodes with the same shard id
        // both have slots, each starts a shard.
        let nodes = self.topology.nodes();
        let mut nodes: Vec<_> = nodes
            .filter(|node| !node.is(NodeFlags::HANDSHAKE))
            .collect();
        nodes.sort_by_key(|node| (node.shard, Reverse(node.slot_count), node.id));
        let shards: Vec<_> = nodes
            .chunk_by(|node, next| node.shard == next.shard && next.slot_count == 0)
            .collect();

        reply.array(shards.len());
        for shard in shards {
            reply.map(FIELDS);

            let ranges = shard[0].slots.ranges();
            reply.put("slots").array(2 * ranges.len());
            for range in ranges {
                reply.put(i32::from(*range.start()));
                reply.put(i32::from(*range.end()));
            }

            reply.put("nodes").array(shard.len());
            for node in shard {
                write_shards_node(node, env, client, reply);
            }
        }
    }
}

/// A node's replication offset: the server's own, or what the node last told.
fn offset_of(node: &ClusterNode, env: &Env) -> u64 {
    if node.is(NodeFlags::MYSELF) {
        env.offset
    } else {
        node.offset
    }
}

/// Writes a node of `CLUSTER SLOTS`: its endpoint, port and id, and a map of its other endpoints.
fn write_slots_node(
    node: &ClusterNode,
    config: &Config,
    client: ClientNetwork,
    reply: &mut Encoder,
) {
    const ELEMENTS: usize = 4;

    let preferred = config.cluster_endpoint;
    reply.array(ELEMENTS);
    reply.put(node.endpoint(client, config).as_deref());
    reply.put(i32::from(node.port_for(client.protocol, config)));
    reply.put(node.id.as_str());

    let ip = node.ip_for(client);
    let zone = node.client_facing.availability_zone.as_str();
    let mut other_endpoints = Vec::new();
    if preferred != EndpointType::Ip {
        other_endpoints.push(("ip", ip.as_str()));
    }
    if preferred != EndpointType::Hostname && !node.hostname.is_empty() {
        other_endpoints.push(("hostname", node.hostname.as_str()));
    }
    if !zone.is_empty() {
        other_endpoints.push(("availability-zone", zone));
    }

    reply.map(other_endpoints.len());
    for (name, value) in other_endpoints {
        reply.put(name).put(value);
    }
}

/// Writes a node of `CLUSTER SHARDS`.
fn write_shards_node(node: &ClusterNode, env: &Env, client: ClientNetwork, reply: &mut Encoder) {
    /// Every node has an id, an IP address, an endpoint, a role, an offset and its health.
    const FIXED_FIELDS: usize = 6;

    let config = env.config;
    let mut ports = vec![
        ("port", node.port_for(PortProtocol::Tcp, config)),
        ("tls-port", node.port_for(PortProtocol::Tls, config)),
    ];
    ports.retain(|&(_, port)| port != 0);
    let mut fields = FIXED_FIELDS + ports.len();
    if !node.hostname.is_empty() {
        fields += 1;
    }
    let zone = node.client_facing.availability_zone.as_str();
    if !zone.is_empty() {
        fields += 1;
    }

    let endpoint = node.endpoint(client, config).unwrap_or_default();
    let offset = offset_of(node, env);
    let role = if node.is_replica() {
        "replica"
    } else {
        "master"
    };
    let health = if node.is_failed_or_halted() {
        "fail"
    } else if node.is_replica() && offset == 0 {
        "loading"
    } else {
        "online"
    };

    reply.map(fields);
    reply.put("id").put(node.id.as_str());
    for (name, port) in ports {
        reply.put(name).put(i32::from(port));
    }
    reply.put("ip").put(node.ip_for(client).as_str());
    reply.put("endpoint").put(endpoint.as_str());
    if !node.hostname.is_empty() {
        reply.put("hostname").put(node.hostname.as_str());
    }
    reply.put("role").put(role);
    reply.put("replication-offset").put(offset);
    reply.put("health").put(health);
    if !zone.is_empty() {
        reply.put("availability-zone").put(zone);
    }
}

/// Lines of the form `name:value`.
#[derive(Default)]
struct InfoText(String);

impl InfoText {
    fn add(&mut self, name: &str, value: impl Display) {
        self.0 += &format!("{name}:{value}\r\n");
    }

    /// Adds how many of some nodes are possibly failing, and how many have failed.
    fn add_failure_counts<'a>(
        &mut self,
        prefix: &str,
        nodes: impl Iterator<Item = &'a ClusterNode>,
    ) {
        let flags: Vec<NodeFlags> = nodes.map(|node| node.flags).collect();
        let count = |flag| flags.iter().filter(|flags| flags.contains(flag)).count();

        self.add(&format!("{prefix}_pfail"), count(NodeFlags::PFAIL));
        self.add(&format!("{prefix}_fail"), count(NodeFlags::FAIL));
    }

    /// Adds the count of each type of message that has any, and the total.
    fn add_message_counts(&mut self, direction: &str, counts: &MessageCounts) {
        for (message_type, &count) in MessageType::ALL.iter().zip(counts) {
            if count > 0 {
                let name = message_type.name();
                self.add(&format!("cluster_stats_messages_{name}_{direction}"), count);
            }
        }

        let total: u64 = counts.iter().sum();
        self.add(&format!("cluster_stats_messages_{direction}"), total);
    }
}
