//! One real node, whose peers are played by the tests.
//!
//! The cluster has the masters `a`, `b` and `c`, with the config epochs 1, 2 and 3 and a third of
//! the slots each. `d` and `e` are replicas of `a`. A node's id is its letter, forty times.

mod claims;
mod elections;
mod routing;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use fastrand::Rng;
use russet_config::{BUS_OFFSET, Config};
use russet_interface::{Action, Connection, Endpoints};
use russet_links::Links;
use russet_runtime::clock::Millis;
use russet_runtime::log::Log;
use russet_store::SlotSet;

use crate::message::{
    self, BusFrame, Header, Heartbeat, HeartbeatKind, MessageBody, MessageFlags, MessageType,
};
use crate::node::{ClusterNode, NodeAddress, NodeFlags, NodeId};
use crate::{Cluster, Env, SlotAction};

const START: Millis = 1_700_000_000_000;
const NODE_TIMEOUT: Millis = 15_000;
const FIRST_PORT: u16 = 7000;

/// What is true of a node when a test begins.
struct Member {
    letter: char,
    master: Option<char>,
    /// The config epoch and the slots of the node's shard.
    config_epoch: u64,
    slots: RangeInclusive<u16>,
}

#[rustfmt::skip]
const MEMBERS: [Member; 5] = [
    Member { letter: 'a', master: None,      config_epoch: 1, slots: 0..=5_460 },
    Member { letter: 'b', master: None,      config_epoch: 2, slots: 5_461..=10_922 },
    Member { letter: 'c', master: None,      config_epoch: 3, slots: 10_923..=16_383 },
    Member { letter: 'd', master: Some('a'), config_epoch: 1, slots: 0..=5_460 },
    Member { letter: 'e', master: Some('a'), config_epoch: 1, slots: 0..=5_460 },
];

pub(crate) fn name(letter: char) -> String {
    letter.to_string().repeat(40)
}

fn id(letter: char) -> NodeId {
    NodeId::parse(name(letter).as_bytes()).unwrap()
}

fn port(letter: char) -> u16 {
    FIRST_PORT + (letter as u16 - 'a' as u16)
}

pub(crate) fn slots(members: impl IntoIterator<Item = u16>) -> SlotSet {
    let mut set = SlotSet::default();
    for slot in members {
        set.insert(slot);
    }
    set
}

/// The header that a node sends while nothing has changed.
fn header(letter: char) -> Header {
    let member = MEMBERS.iter().find(|it| it.letter == letter).unwrap();
    let role = match member.master {
        Some(_) => NodeFlags::REPLICA,
        None => NodeFlags::MASTER,
    };

    Header {
        sender: id(letter),
        address: NodeAddress {
            ip: String::new(),
            port: port(letter),
            secondary_port: 0,
            bus_port: port(letter) + BUS_OFFSET,
        },
        node_flags: NodeFlags::MYSELF | role,
        message_flags: MessageFlags::EXTENSIONS,
        is_down: false,
        current_epoch: 3,
        master: member.master.map(id),
        offset: 0,
        config_epoch: member.config_epoch,
        slots: slots(member.slots.clone()),
    }
}

fn pong() -> MessageBody<'static> {
    MessageBody::Heartbeat(Heartbeat {
        kind: HeartbeatKind::Pong,
        gossip: Vec::new(),
        extensions: Vec::new(),
    })
}

/// The `nodes.conf` of one of the nodes.
fn nodes_conf(myself: char) -> String {
    let mut text = String::new();
    for member in MEMBERS {
        let id = name(member.letter);
        let port = port(member.letter);
        let epoch = member.config_epoch;
        let (first, last) = member.slots.into_inner();
        let own_flag = if member.letter == myself {
            "myself,"
        } else {
            ""
        };

        text += &format!("{id} 127.0.0.1:{port} {own_flag}");
        text += &match member.master {
            Some(master) => format!("slave {} 0 0 {epoch} connected\n", name(master)),
            None => format!("master - 0 0 {epoch} connected {first}-{last}\n"),
        };
    }
    text
}

/// A message that the node under test has sent.
struct Sent {
    receiver: char,
    message_type: MessageType,
    header: Header,
}

pub(crate) struct TestNode {
    pub(crate) cluster: Cluster,
    pub(crate) config: Config,
    log: Log,
    links: Links,
    rng: Rng,
    now: Millis,
    offset: u64,
    data_age: Option<Millis>,
    /// The node that each connection leads to.
    peers: BTreeMap<Connection, char>,
    sent: Vec<Sent>,
    /// What `nodes.conf` holds on the disk.
    saved: String,
}

impl TestNode {
    pub(crate) fn load(file: &str) -> Self {
        let config = Config::default();
        let mut log = Log::default();
        let mut rng = Rng::with_seed(1);
        let cluster = Cluster::load(file.as_bytes(), &config, &mut log, rng.fork(), START).unwrap();
        assert_eq!(config.cluster_node_timeout, NODE_TIMEOUT);

        Self {
            cluster,
            config,
            log,
            links: Links::default(),
            rng,
            now: START,
            offset: 0,
            data_age: Some(0),
            peers: BTreeMap::new(),
            sent: Vec::new(),
            saved: file.into(),
        }
    }

    /// One of the five nodes, which has had a pong from each of the others and serves keys.
    fn start(myself: char) -> Self {
        let mut node = Self::load(&nodes_conf(myself));
        node.wait(crate::state::START_DELAY);
        for member in MEMBERS.iter().filter(|member| member.letter != myself) {
            node.receive(&header(member.letter), &pong());
        }

        assert!(node.cluster.is_up);
        node.sent.clear();
        node
    }

    fn with_env<T>(&mut self, work: impl FnOnce(&mut Cluster, &mut Env) -> T) -> T {
        let mut env = Env {
            now: self.now,
            config: &self.config,
            log: &mut self.log,
            links: &mut self.links,
            rng: self.rng.fork(),
            offset: self.offset,
            data_age: self.data_age,
        };
        work(&mut self.cluster, &mut env)
    }

    /// Lets some time pass, and then runs one turn as a server does.
    fn wait(&mut self, time: Millis) {
        self.now += time;
        self.with_env(Cluster::handle_turn);
        if self.cluster.poll_save() {
            self.saved = self.cluster.nodes_conf(&self.config);
            self.cluster.handle_saved();
        }

        // The first round opens the links that were dialled, and the second takes what they hold.
        for _ in 0..2 {
            let mut actions = Vec::new();
            self.links.flush(&mut actions);
            for action in actions {
                self.perform(action);
            }
        }
    }

    fn perform(&mut self, action: Action) {
        match action {
            Action::Dial(dial) => {
                let connection = dial.ticket as Connection;
                let is_peer = |member: &&Member| port(member.letter) + BUS_OFFSET == dial.port;
                let peer = MEMBERS.iter().find(is_peer).unwrap();
                self.peers.insert(connection, peer.letter);

                let opened = (connection, Endpoints::default());
                self.links.open(dial.ticket, Ok(opened));
            }

            Action::Send(connection, bytes) => {
                let mut input = bytes.as_slice();
                while let Some(BusFrame::Known(header, body)) = message::parse(&mut input).unwrap()
                {
                    self.sent.push(Sent {
                        receiver: self.peers[&connection],
                        message_type: body.message_type(),
                        header,
                    });
                }
            }

            Action::Abort(connection) => {
                self.peers.remove(&connection);
            }
            other => panic!("a link has asked for {other:?}"),
        }
    }

    /// Delivers a message on the link to its sender, and runs a turn.
    fn receive(&mut self, header: &Header, body: &MessageBody) {
        let mut peers = self.peers.iter();
        let (&connection, _) = peers.find(|(_, it)| id(**it) == header.sender).unwrap();
        self.links
            .receive(connection, &message::encode(header, body));
        self.wait(0);
    }

    /// The receivers of the messages of one type, among those sent since the last call.
    fn take_receivers(&mut self, message_type: MessageType) -> String {
        let sent = std::mem::take(&mut self.sent).into_iter();
        sent.filter(|message| message.message_type == message_type)
            .map(|message| message.receiver)
            .collect()
    }

    /// Whether a line that was logged since the last call holds some text.
    fn has_logged(&mut self, text: &str) -> bool {
        let holds_text = |action| matches!(action, Action::Log(_, line) if line.contains(text));
        self.log.take().into_iter().any(holds_text)
    }

    fn view_of(&self, letter: char) -> &ClusterNode {
        let topology = &self.cluster.topology;
        &topology[topology.find(&id(letter)).unwrap()]
    }

    fn owner(&self, slot: u16) -> Option<NodeId> {
        let topology = &self.cluster.topology;
        topology.owner(slot).map(|index| topology[index].id)
    }

    /// Runs `CLUSTER SETSLOT` for a slot without keys, and then a turn.
    fn set_slot(&mut self, slot: u16, action: SlotAction) {
        let has_keys = false;
        let change = self
            .cluster
            .plan_slot_change(slot, action, has_keys)
            .unwrap();
        self.with_env(|cluster, env| cluster.set_slot(env, change));
        self.wait(0);
    }

    /// Has `b` tell this node that `a` has failed.
    fn hear_that_a_has_failed(&mut self) {
        self.receive(&header('b'), &MessageBody::Fail(id('a')));
    }
}
