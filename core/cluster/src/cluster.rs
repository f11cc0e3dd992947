//! The state machine: its state, the events that it takes, and the work that it gives.

use std::collections::VecDeque;

use fastrand::Rng;
use litemap::LiteMap;
use russet_config::Config;
use russet_links::Links;
use russet_runtime::clock::Millis;
use russet_runtime::log::Log;
use russet_store::HASH_SLOTS;

use crate::atomic_migration::{AtomicMigrations, ForeignKeys};
use crate::bus::Bus;
use crate::client_address::ClientFacing;
use crate::election::Election;
use crate::is_within;
use crate::manual_failover::ManualFailover;
use crate::message::ChannelKind;
use crate::node::{ClusterNode, NodeAddress, NodeFlags, NodeId, PortProtocol, ShardId};
use crate::nodes_conf::{self, ParseError};
use crate::slot_stats::SlotUsage;
use crate::state::START_DELAY;
use crate::topology::{MYSELF, NodeIndex, SlotMigration, Topology};

/// How often the periodic work is done.
const TICK_PERIOD: Millis = 100;

/// One node's part in a cluster.
///
/// The server makes it with [`load`](Self::load), and calls [`claim_keys`](Self::claim_keys) once
/// its data is loaded. In each turn in which the cluster [has work](Self::has_work), the server
/// calls [`handle_turn`](Self::handle_turn). After a `CLUSTER` command that changes roles or slots,
/// it calls [`handle_reconfiguration`](Self::handle_reconfiguration). After either, it polls:
///
/// 1. [`poll_publication`](Self::poll_publication), until there is none;
/// 2. [`poll_routing_change`](Self::poll_routing_change);
/// 3. [`poll_role`](Self::poll_role);
/// 4. [`poll_lost_slots`](Self::poll_lost_slots);
/// 5. [`poll_import_task`](Self::poll_import_task), until there is none;
/// 6. [`poll_hidden_slots`](Self::poll_hidden_slots).
///
/// A turn ends with [`poll_save`](Self::poll_save). Nothing that was written to a link may leave
/// until that save has succeeded, since a node must not forget a vote or an epoch that it told of.
pub struct Cluster {
    pub(crate) topology: Topology,
    pub(crate) bus: Bus,
    /// Whether `cluster_state` is `ok`, so that this node serves keys.
    pub(crate) is_up: bool,
    /// Before this time a master does not start to serve keys, so that it may first hear that it
    /// has been replaced.
    pub(crate) held_down_until: Millis,
    /// The nodes that `CLUSTER FORGET` has removed, and until when gossip about each is ignored.
    pub(crate) blacklist: LiteMap<NodeId, Millis>,
    pub(crate) election: Election,
    pub(crate) manual_failover: Option<ManualFailover>,
    /// When this replica last told the voters that its master is slow to answer.
    pub(crate) alerted_voters_at: Millis,
    last_tick: Millis,
    pub(crate) ticks: u64,
    /// The slots whose keys must all be deleted before the next command.
    pub(crate) lost_slots: Vec<u16>,
    pub(crate) foreign_keys: ForeignKeys,
    pub(crate) atomic: AtomicMigrations,
    /// What each slot has cost, or nothing until any has.
    pub(crate) slot_usage: Vec<SlotUsage>,
    pub(crate) publications: VecDeque<Publication>,
    has_routing_changed: bool,
    /// The shard whose data the server holds, if it follows a master.
    followed_shard: Option<ShardId>,
}

/// What a cluster needs of the rest of the server.
pub struct Env<'a> {
    /// The Unix time.
    pub now: Millis,
    /// The server's options.
    pub config: &'a Config,
    /// The server's log.
    pub log: &'a mut Log,
    /// The server's connections to other servers, among which are those of the bus.
    pub links: &'a mut Links,
    /// The source of every random choice.
    pub rng: Rng,
    /// The replication offset of the server's data, or 0 if it has none, as during a full sync.
    pub offset: u64,
    /// On a replica that has its master's data, for how long that master has not been heard.
    pub data_age: Option<Millis>,
}

/// A message that a client of another node has published.
#[derive(Debug, PartialEq, Eq)]
pub struct Publication {
    /// Whether it came from `PUBLISH` or from `SPUBLISH`.
    pub kind: ChannelKind,
    /// The channel's name.
    pub channel: Vec<u8>,
    /// What was published.
    pub payload: Vec<u8>,
}

/// The role in replication that the server must take.
#[derive(Debug, PartialEq, Eq)]
pub enum Role {
    /// The server must follow nobody. It may be a master already.
    Master,
    /// The server must start to follow a master.
    Replica {
        /// The master's address.
        host: String,
        /// The master's port for clients, of the kind that `tls-replication` asks for.
        port: u16,
        /// Whether the data that the server holds is of that master's shard.
        shard: ShardChange,
    },
}

/// How a replica's new master is related to the data that the replica holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ShardChange {
    /// The replica has followed another master of the same shard.
    Same,
    /// The replica's data is not known to be that shard's, so it must not count as recent.
    Different,
}

impl Cluster {
    /// Starts from the contents of `nodes.conf`. If they are blank, this is a new node.
    pub fn load(
        file: &[u8],
        config: &Config,
        log: &mut Log,
        mut rng: Rng,
        now: Millis,
    ) -> Result<Self, ParseError> {
        let mut topology = match nodes_conf::parse(file, PortProtocol::of_bus(config), now)? {
            Some(topology) => {
                let id = topology[MYSELF].id;
                log.notice(format_args!("Node configuration loaded, I'm {id}"));
                topology
            }
            None => {
                let id = NodeId::random(&mut rng);
                let shard = ShardId::random(&mut rng);
                let flags = NodeFlags::MYSELF | NodeFlags::MASTER;
                log.notice(format_args!("No cluster configuration found, I'm {id}"));
                Topology::new(ClusterNode::new(
                    id,
                    shard,
                    flags,
                    NodeAddress::default(),
                    now,
                ))
            }
        };

        let foreign_keys = ForeignKeys::new(std::mem::take(&mut topology.saved_foreign_slots));
        let mut cluster = Self {
            topology,
            bus: Bus::default(),
            is_up: false,
            held_down_until: now + START_DELAY,
            blacklist: LiteMap::new(),
            election: Election::default(),
            manual_failover: None,
            alerted_voters_at: 0,
            last_tick: 0,
            ticks: 0,
            lost_slots: Vec::new(),
            foreign_keys,
            atomic: AtomicMigrations::default(),
            slot_usage: Vec::new(),
            publications: VecDeque::new(),
            has_routing_changed: false,
            followed_shard: None,
        };
        cluster.configure(config);
        Ok(cluster)
    }

    /// Takes what the options say of this node, at the start and after `CONFIG SET`.
    pub fn configure(&mut self, config: &Config) {
        let myself = &mut self.topology[MYSELF];
        let address = NodeAddress::announced(config, &myself.address.ip);
        let client_facing = ClientFacing::announced(config);
        let has_changed = myself.address != address
            || myself.client_facing != client_facing
            || myself.hostname != config.cluster_announce_hostname
            || myself.human_name != config.cluster_announce_nickname;

        myself.address = address;
        myself.client_facing = client_facing;
        myself.hostname = config.cluster_announce_hostname.clone();
        myself.human_name = config.cluster_announce_nickname.clone();
        myself
            .flags
            .set(NodeFlags::NOFAILOVER, config.cluster_replica_no_failover);
        self.topology.is_unsaved |= has_changed;

        if !config.cluster_slot_stats_enabled {
            self.reset_slot_usage();
        }
    }

    /// Makes a master's slots agree with the keys that it has loaded, so that none is out of reach.
    pub fn claim_keys(&mut self, log: &mut Log, has_keys: impl Fn(u16) -> bool) {
        if !self.topology[MYSELF].is_master() {
            return;
        }

        // What an atomic migration has left behind is only a copy, and is deleted.
        self.review_foreign_keys();
        let foreign = self.foreign_keys.slots();

        let topology = &mut self.topology;
        for slot in (0..HASH_SLOTS as u16).filter(|&slot| has_keys(slot) && !foreign.contains(slot))
        {
            let was_open = topology.migrations.contains_key(&slot);
            match topology.owner(slot) {
                Some(MYSELF) => {}
                None if was_open => {}
                None => topology.assign(slot, Some(MYSELF)),
                Some(owner) => {
                    let importing = SlotMigration::ImportingFrom(owner);
                    topology.migrations.insert(slot, importing);
                    if !was_open {
                        log.warning(format_args!(
                            "I have keys for slot {slot}, which is another node's. Setting it to \
                             importing state."
                        ));
                        topology.is_unsaved = true;
                    }
                }
            }
        }
    }

    /// Whether [`handle_turn`](Self::handle_turn) has anything to do.
    #[inline]
    pub fn has_work(&self, now: Millis, links: &Links) -> bool {
        self.is_tick_due(now)
            || self.topology.is_unsaved
            || !links.woken.is_empty()
            || self.manual_failover.is_some()
            || self.is_migrating_atomically()
    }

    #[inline]
    fn is_tick_due(&self, now: Millis) -> bool {
        !is_within(self.last_tick, now, TICK_PERIOD)
    }

    /// The last millisecond before the next periodic work is due.
    #[inline]
    pub fn next_tick(&self) -> Millis {
        self.last_tick + TICK_PERIOD - 1
    }

    /// Acts on what has come over the bus, and on the passing of time.
    pub fn handle_turn(&mut self, env: &mut Env) {
        let is_tick = self.is_tick_due(env.now);
        let was_up = self.is_up;
        let epochs_before = self.topology.epochs();

        self.read_links(env);
        if is_tick {
            self.tick(env);
        }
        self.expire_manual_failover(env);
        self.run_election(env);

        if is_tick || self.topology.is_unsaved {
            self.update_state(env);
            self.review_migrations(env);
        }
        if self.topology.is_unsaved {
            self.forget_usage_of_lost_slots();
        }
        self.advance_exports(env);
        self.broadcast_if_due(env);

        self.has_routing_changed |= self.topology.is_unsaved || self.is_up != was_up;
        self.topology.assert_epochs_follow(epochs_before);
    }

    fn tick(&mut self, env: &mut Env) {
        self.last_tick = env.now;
        self.ticks += 1;
        self.blacklist.retain(|_, until| *until > env.now);

        self.close_overflowing_links(env);
        self.connect_nodes(env);
        self.check_nodes(env);
        self.watch_master(env);
        self.migrate_to_orphaned_master(env);
    }

    /// Puts into effect what a `CLUSTER` command has changed of roles or slots.
    pub fn handle_reconfiguration(&mut self, env: &mut Env) {
        self.update_state(env);
        self.review_migrations(env);
        self.has_routing_changed = true;
    }

    /// Notes that the text of [`nodes_conf`](Self::nodes_conf) is durably on the disk.
    pub fn handle_saved(&mut self) {
        self.topology.is_unsaved = false;
    }

    /// Notes that this replica has stopped at a command of its master, or has started again.
    pub fn set_halted(&mut self, is_halted: bool) {
        let myself = &mut self.topology[MYSELF];
        if myself.is_halted != is_halted {
            myself.is_halted = is_halted;
            self.bus.is_broadcast_due = true;
        }
    }

    /// Gives the next message that this node's subscribers must be sent.
    pub fn poll_publication(&mut self) -> Option<Publication> {
        self.publications.pop_front()
    }

    /// Whether blocked clients and the subscribers of shard channels must be routed again.
    pub fn poll_routing_change(&mut self) -> bool {
        std::mem::take(&mut self.has_routing_changed)
    }

    /// Gives the role that the server must take. `followed` is the host and port that it follows.
    ///
    /// There is none for a replica that follows the right master, or does not know its address.
    pub fn poll_role(&mut self, config: &Config, followed: Option<(&str, u16)>) -> Option<Role> {
        let myself = &self.topology[MYSELF];
        if myself.is_master() {
            self.followed_shard = None;
            return Some(Role::Master);
        }

        let address = &self.topology[myself.master?].address;
        let port = address.client_port(PortProtocol::new(config.tls_replication), config);
        if address.ip.is_empty() || followed == Some((&address.ip, port)) {
            return None;
        }

        let shard = if self.followed_shard == Some(myself.shard) {
            ShardChange::Same
        } else {
            ShardChange::Different
        };
        self.followed_shard = Some(myself.shard);
        Some(Role::Replica {
            host: address.ip.clone(),
            port,
            shard,
        })
    }

    /// Gives the slots whose keys this master must delete at once.
    pub fn poll_lost_slots(&mut self) -> Vec<u16> {
        std::mem::take(&mut self.lost_slots)
    }

    /// Whether the server must save [`nodes_conf`](Self::nodes_conf). That stays so until it calls
    /// [`handle_saved`](Self::handle_saved).
    pub fn poll_save(&self) -> bool {
        self.topology.is_unsaved
    }

    /// Removes another node, with its links and all else that refers to it.
    pub(crate) fn remove_node(&mut self, index: NodeIndex) {
        let node = &self.topology[index];
        let links = [node.outbound_link, node.inbound_link];
        for link in links.into_iter().flatten() {
            self.close_link(link);
        }

        if self.manual_failover_replica() == Some(index) {
            self.manual_failover = None;
        }
        self.topology.remove(index);
    }

    /// Makes this node a replica. It is left with no slots.
    pub(crate) fn become_replica_of(&mut self, master: NodeIndex) {
        debug_assert!(master != MYSELF, "a node does not replicate itself");

        self.topology.migrations.clear();
        self.topology.demote(MYSELF, Some(master));
        self.cancel_failovers();
        self.bus.is_broadcast_due = true;

        // The full sync replaces every key.
        self.lost_slots.clear();
    }

    /// Forgets any election or manual failover, which a change of this node's role makes void.
    pub(crate) fn cancel_failovers(&mut self) {
        self.manual_failover = None;
        self.election = Election::default();
    }
}
