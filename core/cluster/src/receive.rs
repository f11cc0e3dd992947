//! Receiving a message: finding out who has sent it, and passing each part to its handler.

use russet_links::host_of;

use crate::bus::{Direction, LinkId};
use crate::cluster::{Cluster, Env, Publication};
use crate::message::{Header, Heartbeat, HeartbeatKind, MessageBody, MessageFlags};
use crate::node::{ClusterNode, NodeAddress, NodeFlags, NodeId, ShardId};
use crate::topology::{MYSELF, NodeIndex};

impl Cluster {
    /// Acts on one message. Of a node that is not known, only heartbeats count.
    pub(crate) fn handle_message(
        &mut self,
        env: &mut Env,
        link: LinkId,
        header: &Header,
        body: MessageBody,
    ) {
        let sender = self.known_sender(header);
        if let Some(sender) = sender {
            self.bind_link(link, sender);
            self.handle_header(env, sender, header);
        }

        match (body, sender) {
            (MessageBody::Heartbeat(heartbeat), _) => {
                self.handle_heartbeat(env, link, header, heartbeat)
            }
            (_, None) => {}
            (MessageBody::Fail(id), Some(sender)) => self.handle_fail(env, sender, &id),
            (MessageBody::VoteRequest, Some(sender)) => {
                self.handle_vote_request(env, sender, header)
            }
            (MessageBody::Vote, Some(sender)) => self.handle_vote(sender, header),
            (MessageBody::Update(claim), Some(_)) => self.handle_update(env, &claim),
            (MessageBody::ManualFailoverStart, Some(sender)) => self.pause_for_replica(env, sender),
            (
                MessageBody::Publish {
                    kind,
                    channel,
                    payload,
                },
                Some(_),
            ) => self.publications.push_back(Publication {
                kind,
                channel: channel.into(),
                payload: payload.into(),
            }),
        }
    }

    /// The sender of a message, if it is another node and is past its handshake.
    fn known_sender(&self, header: &Header) -> Option<NodeIndex> {
        let index = self.topology.find(&header.sender)?;
        if index == MYSELF || self.topology[index].is(NodeFlags::HANDSHAKE) {
            return None;
        }
        Some(index)
    }

    /// Notes that a known node has spoken on a link, which may be its new inbound link.
    fn bind_link(&mut self, link: LinkId, sender: NodeIndex) {
        let Some(bus_link) = self.bus.links.get_mut(&link) else {
            return;
        };

        if bus_link.node.is_none() {
            bus_link.node = Some(sender);
            if let Some(old_link) = self.topology[sender].inbound_link {
                self.close_link(old_link);
            }
            self.topology[sender].inbound_link = Some(link);
        } else if bus_link.direction == Direction::Inbound {
            // A handshake is one message, so a second shows that the sender knows this node.
            self.topology[sender].flags -= NodeFlags::MEET;
        }
    }

    /// Takes what the header of any message shows of a known node.
    fn handle_header(&mut self, env: &Env, sender: NodeIndex, header: &Header) {
        let topology = &mut self.topology;
        if header.current_epoch > topology.current_epoch {
            topology.current_epoch = header.current_epoch;
            topology.is_unsaved = true;
        }

        // A replica gives its master's config epoch, which is no claim of its own.
        if header.master.is_none() && header.config_epoch > topology[sender].config_epoch {
            topology[sender].config_epoch = header.config_epoch;
            topology.is_unsaved = true;
        }

        let node = &mut topology[sender];
        node.data_received_at = env.now;
        node.offset = header.offset;
        node.reads_extensions = header.message_flags.contains(MessageFlags::EXTENSIONS);

        let is_own_master = topology[MYSELF].master == Some(sender);
        if is_own_master && header.message_flags.contains(MessageFlags::PAUSED) {
            self.handle_master_paused(header.offset);
        }
    }

    fn handle_heartbeat(
        &mut self,
        env: &mut Env,
        link: LinkId,
        header: &Header,
        heartbeat: Heartbeat,
    ) {
        if let Some(sender) = self.identify_sender(env, link, header, heartbeat.kind) {
            self.update_role(sender, header);
            self.update_slots(env, link, sender, header);
            self.resolve_epoch_collision(env, sender);
            for entry in heartbeat.gossip {
                self.handle_gossip(env, sender, entry);
            }
            self.handle_extensions(env, sender, heartbeat.extensions);
        }

        // The pong comes last, so that it knows of all that the ping has told.
        if heartbeat.kind != HeartbeatKind::Pong {
            self.send_heartbeat(env, link, HeartbeatKind::Pong);
        }
    }

    /// Works out who has sent a heartbeat, and where that node is. Gives the node, if the rest of
    /// the heartbeat is to be believed.
    fn identify_sender(
        &mut self,
        env: &mut Env,
        link: LinkId,
        header: &Header,
        kind: HeartbeatKind,
    ) -> Option<NodeIndex> {
        let sender = self.known_sender(header);
        let bus_link = &self.bus.links[&link];
        let endpoints = bus_link.link.endpoints()?;
        let mut address = header.address.clone();
        if address.ip.is_empty() {
            address.ip = host_of(&endpoints.remote).into();
        }

        if bus_link.direction == Direction::Inbound {
            self.learn_own_ip(env, host_of(&endpoints.local), kind);
            match (kind, sender) {
                (HeartbeatKind::Ping, Some(sender)) => self.update_address(env, sender, address),
                (HeartbeatKind::Meet, None) if header.sender != self.my_id() => {
                    self.start_handshake(env, address, NodeFlags::empty());
                }
                _ => {}
            }
            return sender;
        }

        let dialled = bus_link.node?;
        if self.topology[dialled].is(NodeFlags::HANDSHAKE) {
            if self.topology.find(&header.sender).is_some() {
                // The handshake has found a node that is known already, perhaps at a new address.
                self.remove_node(dialled);
                self.update_address(env, sender?, address);
                return None;
            }
            self.finish_handshake(env, dialled, header);
        } else if sender != Some(dialled) {
            self.forget_address(env, dialled, &header.sender);
            self.close_link(link);
            return None;
        }

        if kind == HeartbeatKind::Pong {
            self.handle_pong(env, dialled);
        }
        Some(dialled)
    }

    /// Takes the address at which another node has reached this one as its own. A `MEET` corrects
    /// an address that is known already.
    fn learn_own_ip(&mut self, env: &Env, local_ip: &str, kind: HeartbeatKind) {
        let own_ip = &mut self.topology[MYSELF].address.ip;
        let is_open_to_change = kind == HeartbeatKind::Meet || own_ip.is_empty();
        if is_open_to_change && env.config.cluster_announce_ip.is_empty() && own_ip != local_ip {
            *own_ip = local_ip.into();
            self.topology.is_unsaved = true;
        }
    }

    /// Starts a handshake with whatever listens at an address, unless one is under way.
    pub(crate) fn start_handshake(
        &mut self,
        env: &mut Env,
        address: NodeAddress,
        flags: NodeFlags,
    ) {
        let is_same = |node: &ClusterNode| node.is(NodeFlags::HANDSHAKE) && node.address == address;
        if self.topology.nodes().any(is_same) {
            return;
        }

        let id = NodeId::random(&mut env.rng);
        let shard = ShardId::random(&mut env.rng);
        let flags = flags | NodeFlags::HANDSHAKE;
        self.topology
            .add(ClusterNode::new(id, shard, flags, address, env.now));
    }

    /// Gives a node its real id, which its first answer has told.
    fn finish_handshake(&mut self, env: &Env, index: NodeIndex, header: &Header) {
        self.topology.rename(index, header.sender);

        let node = &mut self.topology[index];
        node.flags = NodeFlags::MASTER | (node.flags & NodeFlags::MEET);
        node.address.port = header.address.port;
        node.address.secondary_port = header.address.secondary_port;

        self.handle_header(env, index, header);
    }

    /// Stops dialling a node at whose address another node has answered.
    fn forget_address(&mut self, env: &mut Env, index: NodeIndex, answerer: &NodeId) {
        let node = &mut self.topology[index];
        env.log.notice(format_args!(
            "The address of node {node} now answers as {answerer}"
        ));

        node.address = NodeAddress::default();
        node.flags |= NodeFlags::NOADDR;
        self.topology.is_unsaved = true;
    }

    /// Takes a node's address. If that is new, the node is dialled there at the next tick.
    pub(crate) fn update_address(&mut self, env: &mut Env, index: NodeIndex, address: NodeAddress) {
        let node = &mut self.topology[index];
        if node.address == address {
            return;
        }
        env.log.notice(format_args!(
            "Address updated for node {node}, now {}:{}",
            address.ip, address.port
        ));

        node.address = address;
        node.flags -= NodeFlags::NOADDR;
        if let Some(link) = node.outbound_link {
            self.close_link(link);
        }
        self.topology.is_unsaved = true;
    }
}
