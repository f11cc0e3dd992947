//! The links of the cluster bus: keeping one to each node, reading them all, and sending on them.

use std::collections::BTreeMap;

use russet_links::{Link, Route};
use russet_runtime::clock::Millis;

use crate::cluster::{Cluster, Env};
use crate::is_longer_ago;
use crate::message::{
    self, BusFrame, ChannelKind, Header, HeartbeatKind, Malformed, MessageBody, MessageFlags,
    MessageType,
};
use crate::node::{NodeAddress, NodeFlags};
use crate::topology::{MYSELF, NodeIndex};

/// A handshake may take the node timeout, or this long if that is less.
const MIN_HANDSHAKE_TIMEOUT: Millis = 1_000;
/// The most bytes that stay allocated for the input of an idle link.
const KEPT_INPUT_CAPACITY: usize = 16 * 1024;

pub(crate) type LinkId = u64;

/// Which end has opened a link. Two nodes have one link of each kind between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// This node has dialled the other.
    Outbound,
    /// The other node has dialled this one.
    Inbound,
}

pub(crate) struct BusLink {
    pub(crate) link: Link,
    /// The node at the other end. On an inbound link, that is not known until it speaks.
    pub(crate) node: Option<NodeIndex>,
    pub(crate) direction: Direction,
    pub(crate) created_at: Millis,
}

/// A count of messages for each type, by the type's number.
pub(crate) type MessageCounts = [u64; MessageType::ALL.len()];

#[derive(Default)]
pub(crate) struct Bus {
    pub(crate) links: BTreeMap<LinkId, BusLink>,
    pub(crate) sent: MessageCounts,
    pub(crate) received: MessageCounts,
    pub(crate) bytes_sent: u64,
    pub(crate) bytes_received: u64,
    /// How many links were closed for passing `cluster-link-sendbuf-limit`.
    pub(crate) overflows: u64,
    /// The number of the type of message that `DEBUG DROP-CLUSTER-PACKET-FILTER` drops.
    dropped_type: Option<u16>,
    /// Whether every node is to hear of a change to this one, without waiting for a ping.
    pub(crate) is_broadcast_due: bool,
}

impl Cluster {
    /// How many links the bus has, in both directions.
    pub fn link_count(&self) -> usize {
        self.bus.links.len()
    }

    /// The bytes that wait in the links of the bus, to be sent or to be read.
    pub fn link_memory(&self) -> u64 {
        let links = self.bus.links.values().map(|bus_link| &bus_link.link);
        links
            .map(|link| link.pending() + link.input().len() as u64)
            .sum()
    }

    /// Has every message of one type dropped as it arrives, or none.
    pub fn drop_messages_of_type(&mut self, number: Option<u16>) {
        self.bus.dropped_type = number;
    }

    /// Passes on what a client of this node has published.
    pub fn publish(&mut self, env: &Env, kind: ChannelKind, channel: &[u8], payload: &[u8]) {
        let own_master = self.topology.shard_master(MYSELF);
        let links = self.links_to(|node| match kind {
            ChannelKind::Global => true,
            ChannelKind::Shard => self.topology.shard_master(node) == own_master,
        });

        let body = MessageBody::Publish {
            kind,
            channel,
            payload,
        };
        self.send(env, links, &body);
    }

    pub(crate) fn close_link(&mut self, id: LinkId) {
        let Some(closed) = self.bus.links.remove(&id) else {
            return;
        };
        let Some(node) = closed.node else {
            return;
        };

        match closed.direction {
            Direction::Outbound => self.topology[node].outbound_link = None,
            Direction::Inbound => self.topology[node].inbound_link = None,
        }
    }

    /// Whether the outbound link to a node is open.
    pub(crate) fn is_connected(&self, node: NodeIndex) -> bool {
        let link = self.topology[node].outbound_link;
        link.is_some_and(|id| self.bus.links[&id].link.is_open())
    }

    /// The outbound links to the nodes that are past their handshakes and pass a test.
    pub(crate) fn links_to(&self, is_wanted: impl Fn(NodeIndex) -> bool) -> Vec<LinkId> {
        self.topology
            .iter()
            .filter(|(index, node)| !node.is(NodeFlags::HANDSHAKE) && is_wanted(*index))
            .filter_map(|(_, node)| node.outbound_link)
            .collect()
    }

    pub(crate) fn links_to_all(&self) -> Vec<LinkId> {
        self.links_to(|_| true)
    }

    /// Sends one message on each of some links.
    pub(crate) fn send(
        &mut self,
        env: &Env,
        links: impl IntoIterator<Item = LinkId>,
        body: &MessageBody,
    ) {
        self.send_with_flags(env, links, MessageFlags::empty(), body);
    }

    pub(crate) fn send_with_flags(
        &mut self,
        env: &Env,
        links: impl IntoIterator<Item = LinkId>,
        flags: MessageFlags,
        body: &MessageBody,
    ) {
        let bytes = message::encode(&self.header(env, flags), body);
        for id in links {
            if let Some(bus_link) = self.bus.links.get(&id) {
                bus_link.link.send(&bytes);
                self.bus.bytes_sent += bytes.len() as u64;
                self.bus.sent[body.message_type() as usize] += 1;
            }
        }
    }

    fn header(&self, env: &Env, mut message_flags: MessageFlags) -> Header {
        let myself = &self.topology[MYSELF];
        let shard_master = &self.topology[self.topology.shard_master(MYSELF)];

        message_flags |= MessageFlags::EXTENSIONS;
        if self.is_pausing_writes() {
            message_flags |= MessageFlags::PAUSED;
        }

        Header {
            sender: myself.id,
            address: NodeAddress {
                ip: env.config.cluster_announce_ip.clone(),
                ..myself.address
            },
            node_flags: myself.shown_flags(),
            message_flags,
            is_down: !self.is_up,
            current_epoch: self.topology.current_epoch,
            master: myself.master.map(|master| self.topology[master].id),
            offset: env.offset,
            config_epoch: shard_master.config_epoch,
            slots: shard_master.slots.clone(),
        }
    }

    /// Tells every node of a change to this one, if there has been any.
    pub(crate) fn broadcast_if_due(&mut self, env: &mut Env) {
        if self.bus.is_broadcast_due {
            self.bus.is_broadcast_due = false;
            self.send_pongs(env, self.links_to_all());
        }
    }

    /// Takes up the links that other nodes have opened, and acts on all that has come on any link.
    pub(crate) fn read_links(&mut self, env: &mut Env) {
        for link in env.links.accepted.drain(..) {
            let bus_link = BusLink {
                link,
                node: None,
                direction: Direction::Inbound,
                created_at: env.now,
            };
            self.bus.links.insert(bus_link.link.id(), bus_link);
        }

        for id in std::mem::take(&mut env.links.woken) {
            self.read_link(env, id);
        }
    }

    fn read_link(&mut self, env: &mut Env, id: LinkId) {
        // Replication and `MIGRATE` have links too.
        let Some(BusLink { link, .. }) = self.bus.links.get(&id) else {
            return;
        };
        let has_failed = link.fault().is_some();

        // The input is taken out, since a message may close the link that it came on.
        let mut input = std::mem::take(&mut *link.input());
        let mut unread = input.as_slice();
        let outcome = self.handle_input(env, id, &mut unread);
        let consumed_len = input.len() - unread.len();
        self.bus.bytes_received += consumed_len as u64;

        let Some(BusLink { link, .. }) = self.bus.links.get(&id) else {
            return;
        };
        if outcome.is_err() {
            let remote = link.endpoints().unwrap_or_default().remote;
            env.log.warning(format_args!(
                "Closing a link of the cluster bus to {remote}, for a malformed message"
            ));
        }
        if has_failed || outcome.is_err() {
            self.close_link(id);
            return;
        }

        input.drain(..consumed_len);
        input.shrink_to(KEPT_INPUT_CAPACITY.max(2 * input.len()));
        *link.input() = input;
    }

    /// Acts on the whole messages at the front of `input`, for as long as their link stays open.
    fn handle_input(
        &mut self,
        env: &mut Env,
        link: LinkId,
        input: &mut &[u8],
    ) -> Result<(), Malformed> {
        while self.bus.links.contains_key(&link) {
            let Some(frame) = message::parse(input)? else {
                break;
            };
            let type_number = frame.type_number();
            if self.bus.dropped_type == Some(type_number) {
                continue;
            }

            if let Some(count) = self.bus.received.get_mut(usize::from(type_number)) {
                *count += 1;
            }
            if let BusFrame::Known(header, body) = frame {
                self.handle_message(env, link, &header, body);
            }
        }
        Ok(())
    }

    /// Closes the links that have passed `cluster-link-sendbuf-limit`.
    pub(crate) fn close_overflowing_links(&mut self, env: &mut Env) {
        let limit = env.config.cluster_link_limit;
        if limit == 0 {
            return;
        }

        for id in self.links_where(|bus_link| bus_link.link.pending() > limit) {
            env.log
                .warning("Freeing a cluster link, which has passed cluster-link-sendbuf-limit");
            self.bus.overflows += 1;
            self.close_link(id);
        }
    }

    /// The links, in either direction, that pass a test.
    pub(crate) fn links_where(&self, is_wanted: impl Fn(&BusLink) -> bool) -> Vec<LinkId> {
        let links = self.bus.links.iter();
        links
            .filter(|(_, bus_link)| is_wanted(bus_link))
            .map(|(&id, _)| id)
            .collect()
    }

    /// Gives up the handshakes that have taken too long, and dials each node that has no link.
    pub(crate) fn connect_nodes(&mut self, env: &mut Env) {
        let handshake_timeout = env.config.cluster_node_timeout.max(MIN_HANDSHAKE_TIMEOUT);

        for index in self.topology.others() {
            let node = &self.topology[index];
            let is_overdue = is_longer_ago(node.created_at, env.now, handshake_timeout);
            if node.is(NodeFlags::HANDSHAKE) && is_overdue {
                self.remove_node(index);
            } else if node.outbound_link.is_none() && !node.is(NodeFlags::NOADDR) {
                self.dial(env, index);
            }
        }
    }

    /// Opens the outbound link to a node, with a ping that leaves once it is open.
    fn dial(&mut self, env: &mut Env, index: NodeIndex) {
        let node = &mut self.topology[index];
        let link = env.links.dial(Route {
            host: &node.address.ip,
            port: node.address.bus_port,
            is_secure: env.config.tls_cluster,
            source: &env.config.bind_source_addr,
            time_limit: env.config.cluster_node_timeout as u64,
        });

        let id = link.id();
        let bus_link = BusLink {
            link,
            node: Some(index),
            direction: Direction::Outbound,
            created_at: env.now,
        };
        node.outbound_link = Some(id);
        self.bus.links.insert(id, bus_link);

        self.send_heartbeat(env, id, HeartbeatKind::Ping);
    }
}
