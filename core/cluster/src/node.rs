//! What is known of one node: its name, its address and its flags.

use std::fmt::{self, Display};

use bitflags::bitflags;
use fastrand::Rng;
use litemap::LiteMap;
use russet_config::Config;
use russet_runtime::clock::Millis;
use russet_store::SlotSet;

use crate::bus::LinkId;
use crate::client_address::ClientFacing;
use crate::topology::NodeIndex;

pub(crate) const ID_LEN: usize = 40;

/// Forty letters and digits that name a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId([u8; ID_LEN]);

/// The name that a master shares with its replicas. It has the form of a node's.
pub type ShardId = NodeId;

impl NodeId {
    /// The id that a word is, if it has the right form.
    pub fn parse(word: &[u8]) -> Option<Self> {
        if !word.iter().all(u8::is_ascii_alphanumeric) {
            return None;
        }
        word.try_into().ok().map(Self)
    }

    pub(crate) fn random(rng: &mut Rng) -> Self {
        const HEXADECIMAL: u32 = 16;
        Self(std::array::from_fn(|_| rng.digit(HEXADECIMAL) as u8))
    }

    pub(crate) fn as_bytes(&self) -> &[u8; ID_LEN] {
        &self.0
    }

    /// The id as clients are shown it.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("an id is ASCII")
    }
}

impl Display for NodeId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.as_str())
    }
}

bitflags! {
    /// What a node is, or is thought to be. The bits are those of the bus.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct NodeFlags: u16 {
        /// The node is a master.
        const MASTER = 1;
        /// The node is a replica.
        const REPLICA = 1 << 1;
        /// The node is possibly failing: it has not answered a ping within the node timeout.
        const PFAIL = 1 << 2;
        /// A majority of the masters has found the node possibly failing.
        const FAIL = 1 << 3;
        /// The node is the one that holds these flags.
        const MYSELF = 1 << 4;
        /// The node has not answered yet, so its id is a made-up one.
        const HANDSHAKE = 1 << 5;
        /// The node's address is not known.
        const NOADDR = 1 << 6;
        /// The node is being asked to join the cluster.
        const MEET = 1 << 7;
        /// The node is a master that a spare replica may migrate to, once it has none.
        const MIGRATE_TO = 1 << 8;
        /// The node is a replica that starts no election of its own accord.
        const NOFAILOVER = 1 << 9;
    }
}

/// Whether a connection speaks TLS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortProtocol {
    /// Plain TCP.
    Tcp,
    /// TLS over TCP.
    Tls,
}

impl PortProtocol {
    /// The protocol of a connection that is secure, or is not.
    pub fn new(is_secure: bool) -> Self {
        if is_secure { Self::Tls } else { Self::Tcp }
    }

    pub(crate) fn of_bus(config: &Config) -> Self {
        Self::new(config.tls_cluster)
    }
}

/// Where a node listens. A port is 0 if the node does not have it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NodeAddress {
    /// The IP address, or nothing if it is not known.
    pub ip: String,
    /// The port for clients that has the same protocol as the bus.
    pub port: u16,
    /// The port for clients that has the other protocol.
    pub secondary_port: u16,
    /// The port of the bus.
    pub bus_port: u16,
}

impl NodeAddress {
    /// This node's address by its options. `learnt_ip` is where other nodes have reached it.
    pub(crate) fn announced(config: &Config, learnt_ip: &str) -> Self {
        let choose = |announced: u16, own: u16| if announced == 0 { own } else { announced };
        let tcp_port = choose(config.cluster_announce_port, config.port);
        let tls_port = choose(config.cluster_announce_tls_port, config.tls_port);
        let own_bus_port = config.bus_port().unwrap_or(0);

        let ip = match config.cluster_announce_ip.as_str() {
            "" => learnt_ip,
            announced => announced,
        };
        let (port, secondary_port) = match PortProtocol::of_bus(config) {
            PortProtocol::Tcp => (tcp_port, tls_port),
            PortProtocol::Tls => (tls_port, tcp_port),
        };
        Self {
            ip: ip.into(),
            port,
            secondary_port,
            bus_port: choose(config.cluster_announce_bus_port, own_bus_port),
        }
    }

    /// The port for clients that use a protocol.
    pub(crate) fn client_port(&self, protocol: PortProtocol, config: &Config) -> u16 {
        if protocol == PortProtocol::of_bus(config) {
            self.port
        } else {
            self.secondary_port
        }
    }
}

/// This node's view of a node, which may be itself.
pub struct ClusterNode {
    pub(crate) id: NodeId,
    pub(crate) shard: ShardId,
    pub(crate) flags: NodeFlags,
    pub(crate) address: NodeAddress,
    pub(crate) client_facing: ClientFacing,
    pub(crate) hostname: String,
    /// The node's `cluster-announce-human-nodename`.
    pub(crate) human_name: String,
    /// The master of a replica, if that master is known.
    pub(crate) master: Option<NodeIndex>,
    /// The epoch of the node's claim to its slots. The higher of two claims wins.
    pub(crate) config_epoch: u64,
    pub(crate) slots: SlotSet,
    pub(crate) slot_count: usize,
    /// The replication offset that the node last told of.
    pub(crate) offset: u64,
    /// Whether the node is a replica that has stopped at a command of its master. The node says so
    /// itself, so this is neither saved nor gossiped.
    pub(crate) is_halted: bool,
    pub(crate) outbound_link: Option<LinkId>,
    pub(crate) inbound_link: Option<LinkId>,
    /// Whether the node has said that it reads every kind of extension.
    pub(crate) reads_extensions: bool,
    /// Whether the node's own heartbeats have named its shard, which before Redis 7.2 none do.
    pub(crate) has_told_shard: bool,
    /// Whether the node may be sent Valkey's extensions, whose numbers mean others to Redis 8.
    pub(crate) reads_valkey_extensions: bool,
    /// When the node was sent the oldest ping that it has yet to answer.
    pub(crate) ping_sent_at: Option<Millis>,
    pub(crate) pong_received_at: Millis,
    /// When a message of any type last came from the node.
    pub(crate) data_received_at: Millis,
    pub(crate) created_at: Millis,
    /// When the node was last flagged `FAIL`.
    pub(crate) failed_at: Millis,
    /// When this node last voted for one of the node's replicas.
    pub(crate) voted_at: Millis,
    /// Since when the node has had slots but no working replica.
    pub(crate) orphaned_at: Option<Millis>,
    /// The masters that report the node as failing, and when each last did so.
    pub(crate) failure_reports: LiteMap<NodeIndex, Millis>,
}

impl ClusterNode {
    pub(crate) fn new(
        id: NodeId,
        shard: ShardId,
        flags: NodeFlags,
        address: NodeAddress,
        now: Millis,
    ) -> Self {
        Self {
            id,
            shard,
            flags,
            address,
            client_facing: ClientFacing::default(),
            hostname: String::new(),
            human_name: String::new(),
            master: None,
            config_epoch: 0,
            slots: SlotSet::default(),
            slot_count: 0,
            offset: 0,
            is_halted: false,
            outbound_link: None,
            inbound_link: None,
            reads_extensions: false,
            has_told_shard: false,
            reads_valkey_extensions: false,
            ping_sent_at: None,
            pong_received_at: 0,
            data_received_at: 0,
            created_at: now,
            failed_at: now,
            voted_at: 0,
            orphaned_at: None,
            failure_reports: LiteMap::new(),
        }
    }

    /// Whether the node has any of these flags.
    pub(crate) fn is(&self, flags: NodeFlags) -> bool {
        self.flags.intersects(flags)
    }

    pub(crate) fn is_master(&self) -> bool {
        self.is(NodeFlags::MASTER)
    }

    pub(crate) fn is_replica(&self) -> bool {
        self.is(NodeFlags::REPLICA)
    }

    /// Whether the node is a master with slots. Only those vote, and report failures.
    pub(crate) fn is_voter(&self) -> bool {
        self.is_master() && self.slot_count > 0
    }

    /// The flags as clients are shown them. Those that clients know stand for a halted replica.
    pub(crate) fn shown_flags(&self) -> NodeFlags {
        if self.is_halted {
            (self.flags - NodeFlags::PFAIL) | NodeFlags::FAIL | NodeFlags::NOFAILOVER
        } else {
            self.flags
        }
    }

    pub(crate) fn is_failed_or_halted(&self) -> bool {
        self.shown_flags().contains(NodeFlags::FAIL)
    }
}

/// Names the node in the log.
impl Display for ClusterNode {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} ({})", self.id, self.human_name)
    }
}
