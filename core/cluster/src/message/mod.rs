//! The messages of the cluster bus, in the layout of Redis 7.
//!
//! A message is a header of 2,256 bytes and a body that depends on its type. Numbers have their
//! high byte first, and text is padded with zeros.

mod encode;
mod parse;
#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, Ipv6Addr};

use bitflags::bitflags;

pub use encode::encode;
pub use parse::{BusFrame, Malformed, parse};
use russet_store::SlotSet;

use crate::node::{NodeAddress, NodeFlags, NodeId, ShardId};

const SIGNATURE: &[u8; 4] = b"RCmb";
const VERSION: u16 = 1;

// The lengths of the parts of a message, in bytes.
const HEADER_LEN: usize = 2_256;
const HEADER_RESERVED_LEN: usize = 30;
const GOSSIP_ENTRY_LEN: usize = 104;
const IP_LEN: usize = 46;
const EXTENSION_HEADER_LEN: usize = 8;
const EXTENSION_ALIGNMENT: usize = 8;

// The numbers of the types of extension.
const HOSTNAME: u16 = 0;
const HUMAN_NAME: u16 = 1;
const FORGOTTEN_NODE: u16 = 2;
const SHARD_ID: u16 = 3;
/// Redis 8 sends its internal secret under this same number.
const CLIENT_IPV4: u16 = 4;
const CLIENT_IPV6: u16 = 5;
const CLIENT_PORT: u16 = 6;
const CLIENT_TLS_PORT: u16 = 7;
const AVAILABILITY_ZONE: u16 = 8;

/// The bytes of Redis 8's internal secret, which is more than any IPv4 address takes.
const INTERNAL_SECRET_LEN: usize = 40;

/// The types of message, with their numbers on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MessageType {
    Ping = 0,
    Pong = 1,
    Meet = 2,
    Fail = 3,
    Publish = 4,
    VoteRequest = 5,
    Vote = 6,
    Update = 7,
    ManualFailoverStart = 8,
    Module = 9,
    PublishShard = 10,
}

impl MessageType {
    /// Every type, in the order of their numbers.
    pub(crate) const ALL: [Self; 11] = [
        Self::Ping,
        Self::Pong,
        Self::Meet,
        Self::Fail,
        Self::Publish,
        Self::VoteRequest,
        Self::Vote,
        Self::Update,
        Self::ManualFailoverStart,
        Self::Module,
        Self::PublishShard,
    ];

    pub(crate) fn from_number(number: u16) -> Option<Self> {
        Self::ALL.get(usize::from(number)).copied()
    }

    /// The type's name in `CLUSTER INFO`.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ping => "ping",
            Self::Pong => "pong",
            Self::Meet => "meet",
            Self::Fail => "fail",
            Self::Publish => "publish",
            Self::VoteRequest => "auth-req",
            Self::Vote => "auth-ack",
            Self::Update => "update",
            Self::ManualFailoverStart => "mfstart",
            Self::Module => "module",
            Self::PublishShard => "publishshard",
        }
    }
}

bitflags! {
    /// What a header says of its own message.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct MessageFlags: u8 {
        /// The sender is a master that has paused writes for a manual failover.
        const PAUSED = 1;
        /// The sender asks for a vote although its master has not failed.
        const FORCE_VOTE = 1 << 1;
        /// The sender reads extensions, and the message may have some.
        const EXTENSIONS = 1 << 2;
    }
}

/// What every message says of its sender.
#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    /// The sender's id.
    pub sender: NodeId,
    /// The sender's address. The IP address is empty unless `cluster-announce-ip` gives it.
    pub address: NodeAddress,
    /// The sender's own flags.
    pub node_flags: NodeFlags,
    /// The flags of this message.
    pub message_flags: MessageFlags,
    /// Whether the sender's `cluster_state` is `fail`.
    pub is_down: bool,
    /// The highest epoch that the sender has heard of.
    pub current_epoch: u64,
    /// The sender's master, if the sender is a replica.
    pub master: Option<NodeId>,
    /// The sender's replication offset.
    pub offset: u64,
    /// The config epoch of the sender or, if it is a replica, of its master.
    pub config_epoch: u64,
    /// The slots of the sender or, if it is a replica, of its master.
    pub slots: SlotSet,
}

/// What the sender knows of a third node.
#[derive(Clone, Debug, PartialEq)]
pub struct GossipEntry {
    /// The node's id.
    pub id: NodeId,
    /// The node's address.
    pub address: NodeAddress,
    /// The flags that the sender has for the node.
    pub flags: NodeFlags,
    /// The Unix time of a ping that the node has yet to answer, or 0.
    pub ping_sent_seconds: u32,
    /// The Unix time of the node's last pong.
    pub pong_received_seconds: u32,
}

/// An optional part of a heartbeat.
#[derive(Clone, Debug, PartialEq)]
pub enum Extension {
    /// The sender's `cluster-announce-hostname`.
    Hostname(String),
    /// The sender's `cluster-announce-human-nodename`.
    HumanName(String),
    /// A node that `CLUSTER FORGET` has removed.
    ForgottenNode {
        /// The node's id.
        id: NodeId,
        /// For how much longer gossip about the node is to be ignored.
        seconds: u64,
    },
    /// The id of the sender's shard.
    Shard(ShardId),
    /// The secret with which the modules of Redis 8 log in to other nodes. It is not kept.
    InternalSecret,
    /// The sender's `cluster-announce-client-ipv4`.
    ClientIpv4(Ipv4Addr),
    /// The sender's `cluster-announce-client-ipv6`.
    ClientIpv6(Ipv6Addr),
    /// The sender's `cluster-announce-client-port`.
    ClientPort(u16),
    /// The sender's `cluster-announce-client-tls-port`.
    ClientTlsPort(u16),
    /// The sender's `availability-zone`.
    AvailabilityZone(String),
}

/// The three types of message that carry gossip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeartbeatKind {
    /// Asks for a pong.
    Ping,
    /// Answers a ping, or tells of a change without being asked.
    Pong,
    /// A ping that also asks the receiver to join the sender's cluster.
    Meet,
}

/// The body of a `PING`, a `PONG` or a `MEET`.
#[derive(Clone, Debug, PartialEq)]
pub struct Heartbeat {
    /// Which of the three types the message has.
    pub kind: HeartbeatKind,
    /// What the sender knows of some other nodes.
    pub gossip: Vec<GossipEntry>,
    /// The extensions of known types.
    pub extensions: Vec<Extension>,
}

/// Which nodes a published message is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelKind {
    /// A message of `PUBLISH` goes to every node.
    Global,
    /// A message of `SPUBLISH` goes to the nodes of one shard.
    Shard,
}

/// A master's claim to its slots.
#[derive(Clone, Debug, PartialEq)]
pub struct SlotClaim {
    /// The master's id.
    pub owner: NodeId,
    /// The master's config epoch.
    pub config_epoch: u64,
    /// The master's slots.
    pub slots: SlotSet,
}

/// What follows the header of a message.
#[derive(Clone, Debug, PartialEq)]
pub enum MessageBody<'a> {
    /// `PING`, `PONG` or `MEET`.
    Heartbeat(Heartbeat),
    /// `FAIL`: a majority of the masters has found this node failing.
    Fail(NodeId),
    /// `PUBLISH` or `PUBLISHSHARD`.
    Publish {
        /// Which of the two types the message has.
        kind: ChannelKind,
        /// The channel's name.
        channel: &'a [u8],
        /// What was published.
        payload: &'a [u8],
    },
    /// `FAILOVER_AUTH_REQUEST`: a replica asks for votes in its current epoch.
    VoteRequest,
    /// `FAILOVER_AUTH_ACK`: a master gives the receiver its vote.
    Vote,
    /// `UPDATE`: a newer claim than the one that the receiver has told of.
    Update(SlotClaim),
    /// `MFSTART`: a replica asks its master to pause writes.
    ManualFailoverStart,
}

impl MessageBody<'_> {
    pub(crate) fn message_type(&self) -> MessageType {
        match self {
            Self::Heartbeat(heartbeat) => match heartbeat.kind {
                HeartbeatKind::Ping => MessageType::Ping,
                HeartbeatKind::Pong => MessageType::Pong,
                HeartbeatKind::Meet => MessageType::Meet,
            },
            Self::Fail(_) => MessageType::Fail,
            Self::Publish { kind, .. } => match kind {
                ChannelKind::Global => MessageType::Publish,
                ChannelKind::Shard => MessageType::PublishShard,
            },
            Self::VoteRequest => MessageType::VoteRequest,
            Self::Vote => MessageType::Vote,
            Self::Update(_) => MessageType::Update,
            Self::ManualFailoverStart => MessageType::ManualFailoverStart,
        }
    }
}
