//! The gossip and the extensions of heartbeats: choosing what to tell, and taking what is told.

use russet_config::Config;
use russet_runtime::clock::Millis;

use crate::SECOND;
use crate::bus::LinkId;
use crate::client_address::ClientFacing;
use crate::cluster::{Cluster, Env};
use crate::message::{Extension, GossipEntry, Heartbeat, HeartbeatKind, MessageBody};
use crate::node::{ClusterNode, NodeFlags, NodeId, ShardId};
use crate::topology::{MYSELF, NodeIndex};

/// How far ahead another node's clock may be, for its time of a third node's pong to be taken.
const MAX_CLOCK_SKEW: Millis = 500;
/// In a small cluster, a heartbeat tells of this many nodes all the same.
const MIN_GOSSIP_ENTRIES: usize = 3;

const FAILING: NodeFlags = NodeFlags::PFAIL.union(NodeFlags::FAIL);

impl Cluster {
    /// Sends a ping or a pong on a link.
    pub(crate) fn send_heartbeat(&mut self, env: &mut Env, link: LinkId, mut kind: HeartbeatKind) {
        let Some(bus_link) = self.bus.links.get(&link) else {
            return;
        };
        let receiver = bus_link.node;

        if kind == HeartbeatKind::Ping
            && let Some(receiver) = receiver
        {
            let node = &mut self.topology[receiver];
            node.ping_sent_at.get_or_insert(env.now);

            // `MEET` is repeated until the receiver is seen to know this node, since the handshake
            // that the receiver starts in return may time out.
            if node.is(NodeFlags::MEET) {
                kind = HeartbeatKind::Meet;
            }
        }

        let heartbeat = Heartbeat {
            kind,
            gossip: self.choose_gossip(env, receiver),
            extensions: self.extensions_for(receiver, env.now),
        };
        self.send(env, [link], &MessageBody::Heartbeat(heartbeat));
    }

    /// Pings a node, if there is a link to it.
    pub(crate) fn ping(&mut self, env: &mut Env, node: NodeIndex) {
        if let Some(link) = self.topology[node].outbound_link {
            self.send_heartbeat(env, link, HeartbeatKind::Ping);
        }
    }

    /// Sends pongs that nobody has asked for, which spread this node's view and need no answer.
    pub(crate) fn send_pongs(&mut self, env: &mut Env, links: Vec<LinkId>) {
        for link in links {
            self.send_heartbeat(env, link, HeartbeatKind::Pong);
        }
    }

    /// Tells of some nodes at random, and of every node that may be failing.
    fn choose_gossip(&self, env: &mut Env, receiver: Option<NodeIndex>) -> Vec<GossipEntry> {
        let mut healthy = Vec::new();
        let mut doubtful = Vec::new();
        for (index, node) in self.topology.iter() {
            if Some(index) == receiver || !is_worth_gossip(node) {
                continue;
            }

            let is_own_master = self.topology[MYSELF].master == Some(index);
            if node.is(NodeFlags::PFAIL) || (is_own_master && node.ping_sent_at.is_some()) {
                doubtful.push(node);
            } else {
                healthy.push(node);
            }
        }

        let share = self.topology.node_count() * env.config.cluster_gossip_percent / 100;
        let wanted = share.max(MIN_GOSSIP_ENTRIES);
        let chosen = env.rng.choose_multiple(healthy, wanted);
        chosen.into_iter().chain(doubtful).map(entry_for).collect()
    }

    fn extensions_for(&self, receiver: Option<NodeIndex>, now: Millis) -> Vec<Extension> {
        let myself = &self.topology[MYSELF];
        let mut extensions = Vec::new();
        if !myself.hostname.is_empty() {
            extensions.push(Extension::Hostname(myself.hostname.clone()));
        }

        // Redis 7.0 reads host names, but logs a warning for any other extension.
        if !receiver.is_some_and(|index| self.topology[index].reads_extensions) {
            return extensions;
        }

        if !myself.human_name.is_empty() {
            extensions.push(Extension::HumanName(myself.human_name.clone()));
        }
        for (&id, until) in self.blacklist.iter() {
            let seconds = (until.saturating_sub(now).max(0) / SECOND) as u64;
            extensions.push(Extension::ForgottenNode { id, seconds });
        }
        extensions.push(Extension::Shard(myself.shard));

        if receiver.is_some_and(|index| self.topology[index].reads_valkey_extensions) {
            extensions.extend(myself.client_facing.extensions());
        }
        extensions
    }

    /// Takes what a known node says of a third.
    pub(crate) fn handle_gossip(&mut self, env: &mut Env, sender: NodeIndex, entry: GossipEntry) {
        let Some(index) = self.topology.find(&entry.id) else {
            self.add_gossiped_node(env, entry);
            return;
        };
        if index == MYSELF || index == sender {
            return;
        }

        let is_failing = entry.flags.intersects(FAILING);
        if self.topology[sender].is_voter() {
            if is_failing {
                self.add_failure_report(env, sender, index);
            } else {
                self.topology[index].failure_reports.remove(&sender);
            }
        }
        if entry.ping_sent_seconds != 0 && self.topology[sender].master == Some(index) {
            self.handle_slow_master_alert(env, index);
        }
        if is_failing {
            return;
        }

        // A pong that another node has had spares this one a ping, while nothing speaks against it.
        let node = &mut self.topology[index];
        let pong_received_at = Millis::from(entry.pong_received_seconds) * SECOND;
        if node.ping_sent_at.is_none()
            && node.failure_reports.is_empty()
            && pong_received_at <= env.now + MAX_CLOCK_SKEW
        {
            node.pong_received_at = node.pong_received_at.max(pong_received_at);
        }

        // A node that the sender reaches and this one does not may have moved.
        if node.is(FAILING | NodeFlags::NOADDR) && has_address(&entry) {
            self.update_address(env, index, entry.address);
        }
    }

    fn add_gossiped_node(&mut self, env: &mut Env, entry: GossipEntry) {
        if !has_address(&entry)
            || entry.flags.contains(NodeFlags::HANDSHAKE)
            || self.blacklist.contains_key(&entry.id)
        {
            return;
        }

        let role = if entry.flags.contains(NodeFlags::REPLICA) {
            NodeFlags::REPLICA
        } else {
            NodeFlags::MASTER
        };

        // The node's own heartbeats will tell its real shard.
        let shard = ShardId::random(&mut env.rng);
        let node = ClusterNode::new(entry.id, shard, role, entry.address, env.now);
        self.topology.add(node);
    }

    pub(crate) fn handle_extensions(
        &mut self,
        env: &Env,
        sender: NodeIndex,
        extensions: Vec<Extension>,
    ) {
        let mut hostname = String::new();
        let mut human_name = String::new();
        let mut told_shard = None;
        let mut client_facing = ClientFacing::default();
        let mut is_redis = false;
        for extension in extensions {
            match extension {
                Extension::Hostname(name) => hostname = name,
                Extension::HumanName(name) => human_name = name,
                Extension::Shard(id) => told_shard = Some(id),
                Extension::ForgottenNode { id, seconds } => {
                    self.handle_forgotten_node(env, sender, id, seconds);
                }
                Extension::InternalSecret => is_redis = true,
                Extension::ClientIpv4(address) => client_facing.ipv4 = Some(address),
                Extension::ClientIpv6(address) => client_facing.ipv6 = Some(address),
                Extension::ClientPort(port) => client_facing.tcp_port = port,
                Extension::ClientTlsPort(port) => client_facing.tls_port = port,
                Extension::AvailabilityZone(zone) => client_facing.availability_zone = zone,
            }
        }

        // A sender that gives no shard has yet to learn that this node reads every extension, so
        // it has left out its name too. A replica is in its master's shard, whatever it says.
        let node = &mut self.topology[sender];
        if told_shard.is_none() {
            human_name = node.human_name.clone();
            client_facing = node.client_facing.clone();
        } else {
            node.has_told_shard = true;
            node.reads_valkey_extensions = !is_redis;
        }
        let shard = match told_shard {
            Some(shard) if node.master.is_none() => shard,
            _ => node.shard,
        };
        let has_same_names = node.hostname == hostname && node.human_name == human_name;
        if has_same_names && node.shard == shard && node.client_facing == client_facing {
            return;
        }

        node.client_facing = client_facing;
        node.hostname = hostname;
        node.human_name = human_name;
        node.shard = shard;

        let replicas = self.topology.replicas(sender).map(|(index, _)| index);
        for index in Vec::from_iter(replicas) {
            self.topology[index].shard = shard;
        }
        self.topology.is_unsaved = true;
    }

    /// Forgets a node that the sender has been told to forget.
    fn handle_forgotten_node(&mut self, env: &Env, sender: NodeIndex, id: NodeId, seconds: u64) {
        let Some(index) = self.topology.find(&id) else {
            return;
        };
        if index == MYSELF || index == sender || self.topology[MYSELF].master == Some(index) {
            return;
        }

        let ttl = (seconds as Millis).saturating_mul(SECOND);
        self.remove_node(index);
        let until = env.now.saturating_add(ttl.min(blacklist_ttl(env.config)));
        self.blacklist.insert(id, until);
    }
}

/// For how long gossip about a forgotten node is ignored.
pub(crate) fn blacklist_ttl(config: &Config) -> Millis {
    config.cluster_blacklist_ttl.saturating_mul(SECOND)
}

/// Whether other nodes could make any use of hearing about a node.
fn is_worth_gossip(node: &ClusterNode) -> bool {
    if node.is(NodeFlags::MYSELF | NodeFlags::HANDSHAKE | NodeFlags::NOADDR) {
        return false;
    }
    node.outbound_link.is_some() || node.slot_count > 0 || node.is(NodeFlags::PFAIL)
}

fn entry_for(node: &ClusterNode) -> GossipEntry {
    let seconds = |time: Millis| (time / SECOND) as u32;
    GossipEntry {
        id: node.id,
        address: node.address.clone(),
        flags: node.flags,
        ping_sent_seconds: node.ping_sent_at.map_or(0, seconds),
        pong_received_seconds: seconds(node.pong_received_at),
    }
}

fn has_address(entry: &GossipEntry) -> bool {
    !entry.flags.contains(NodeFlags::NOADDR) && !entry.address.ip.is_empty()
}
