//! Reading `nodes.conf`, as Russet or any version of Redis has written it.

use std::str::FromStr;

use russet_config::{BUS_OFFSET, lines};
use russet_runtime::clock::Millis;
use russet_store::{HASH_SLOTS, SlotSet};
use russet_text::is_host;

use super::{FLAG_NAMES, FOREIGN_FROM, FOREIGN_TO, IMPORTING_ARROW, MIGRATING_ARROW};
use crate::node::{ClusterNode, NodeAddress, NodeFlags, NodeId, PortProtocol};
use crate::topology::{MYSELF, NodeIndex, SlotMigration, Topology};

/// Why a `nodes.conf` cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    /// One line is at fault.
    #[error("line {number}: {cause}")]
    Line {
        /// The line's number, from 1.
        number: usize,
        /// What is wrong with the line.
        cause: LineError,
    },
    /// The file does not say which node it belongs to.
    #[error("no line has the flag 'myself'")]
    NoMyself,
}

/// What is wrong with a line of `nodes.conf`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's text says what it means")]
pub enum LineError {
    #[error("it has too few fields")]
    TooFewFields,
    #[error("its address has no port")]
    NoPort,
    #[error("{0:?} is not a port")]
    Port(String),
    #[error("{0:?} is not the id of a node")]
    Id(String),
    #[error("{0:?} is not an epoch")]
    Epoch(String),
    #[error("an epoch is negative")]
    NegativeEpoch,
    #[error("{0:?} has no value")]
    NoValue(String),
    #[error("{0:?} is neither an address nor a host name")]
    Host(String),
    #[error("{0:?} is not a flag")]
    Flag(String),
    #[error("{0:?} is not a slot")]
    Slot(String),
    #[error("{0:?} is not a move")]
    OpenSlot(String),
    #[error("node {0} has no line")]
    UnknownNode(NodeId),
    #[error("that node has a line already")]
    RepeatedNode,
    #[error("slot {0} has two owners")]
    TwoOwners(u16),
}

impl LineError {
    fn at(self, number: usize) -> ParseError {
        ParseError::Line {
            number,
            cause: self,
        }
    }
}

/// The parts of a node's line that may name other nodes, and so wait until all have been added.
struct References<'a> {
    line_number: usize,
    master: Option<NodeId>,
    slot_fields: Vec<&'a str>,
}

/// What the `vars` line holds.
#[derive(Default)]
struct Vars {
    current_epoch: u64,
    last_vote_epoch: u64,
    foreign_slots: SlotSet,
}

/// Reads the bytes of a `nodes.conf`, which hold no topology if they are blank.
///
/// `bus` is the protocol that the bus now uses. Every node counts as created at `now`.
pub fn parse(bytes: &[u8], bus: PortProtocol, now: Millis) -> Result<Option<Topology>, ParseError> {
    let decoded = lines::decode(bytes);
    let text = String::from_utf8_lossy(&decoded);
    if text.trim().is_empty() {
        return Ok(None);
    }

    let mut nodes = Vec::new();
    let mut vars = Vars::default();
    for (line, number) in text.lines().zip(1..) {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let at_line = |cause: LineError| cause.at(number);
        match fields.as_slice() {
            [] => {}
            ["vars", pairs @ ..] => parse_vars(pairs, &mut vars).map_err(at_line)?,
            _ => nodes.push(parse_node(&fields, number, bus, now).map_err(at_line)?),
        }
    }

    let mut topology = assemble(nodes)?;
    topology.current_epoch = vars.current_epoch.max(topology.highest_epoch());
    topology.last_vote_epoch = vars.last_vote_epoch;
    topology.saved_foreign_slots = vars.foreign_slots;
    Ok(Some(topology))
}

fn parse_vars(pairs: &[&str], vars: &mut Vars) -> Result<(), LineError> {
    let mut first_foreign_slot = None;
    for pair in pairs.chunks(2) {
        let word = pair.get(1).unwrap_or(&"");
        let value = parse_epoch(word)?;
        match pair[0] {
            "currentEpoch" => vars.current_epoch = value,
            "lastVoteEpoch" => vars.last_vote_epoch = value,
            FOREIGN_FROM => first_foreign_slot = Some(parse_slot(word)?),
            FOREIGN_TO => {
                let last = parse_slot(word)?;
                for slot in first_foreign_slot.take().unwrap_or(last)..=last {
                    vars.foreign_slots.insert(slot);
                }
            }
            _ => {}
        }
    }
    Ok(())
}

fn parse_node<'a>(
    fields: &[&'a str],
    line_number: usize,
    bus: PortProtocol,
    now: Millis,
) -> Result<(ClusterNode, References<'a>), LineError> {
    // The times of the last ping and pong, and the state of the link, mean nothing after a restart.
    let [id, place, flags, master, _, _, epoch, _, slot_fields @ ..] = fields else {
        return Err(LineError::TooFewFields);
    };
    let mut place = place.split(',');
    let address = parse_address(place.next().unwrap_or_default())?;
    let id = parse_id(id)?;

    // Redis before 7.2 writes no shard id. The node's own id then stands for it.
    let mut node = ClusterNode::new(id, id, NodeFlags::empty(), address, now);
    node.config_epoch = parse_epoch(epoch)?;
    node.hostname = place.next().unwrap_or_default().into();
    for auxiliary in place {
        parse_auxiliary(auxiliary, &mut node, bus)?;
    }
    check_host(&node.address.ip)?;
    check_host(&node.hostname)?;

    // A replica's line has its master's config epoch.
    node.flags = parse_flags(flags)?;
    if node.is_replica() {
        node.flags -= NodeFlags::MASTER;
        node.config_epoch = 0;
    } else {
        node.flags |= NodeFlags::MASTER;
    }

    let master = match *master {
        "-" => None,
        id => Some(parse_id(id)?),
    };
    let references = References {
        line_number,
        master,
        slot_fields: slot_fields.to_vec(),
    };
    Ok((node, references))
}

/// Reads `ip:port@bus-port`. Redis before 4.0 leaves out the port of the bus.
fn parse_address(field: &str) -> Result<NodeAddress, LineError> {
    let (ip, ports) = field.rsplit_once(':').ok_or(LineError::NoPort)?;
    let (port, bus_port) = match ports.split_once('@') {
        Some((port, bus_port)) => (parse_port(port)?, parse_port(bus_port)?),
        None => {
            let port = parse_port(ports)?;
            (port, port.saturating_add(BUS_OFFSET))
        }
    };

    Ok(NodeAddress {
        ip: ip.into(),
        port,
        secondary_port: 0,
        bus_port,
    })
}

/// Reads one `name=value` that follows a node's host name. An unknown name is passed over.
fn parse_auxiliary(
    field: &str,
    node: &mut ClusterNode,
    bus: PortProtocol,
) -> Result<(), LineError> {
    let Some((name, value)) = field.split_once('=') else {
        return Err(LineError::NoValue(field.into()));
    };

    match name {
        "shard-id" => node.shard = parse_id(value)?,
        "nodename" => node.human_name = value.into(),
        "client-ipv4" => node.client_facing.ipv4 = Some(parse_ip(value)?),
        "client-ipv6" => node.client_facing.ipv6 = Some(parse_ip(value)?),
        "client-tcp-port" => node.client_facing.tcp_port = parse_port(value)?,
        "client-tls-port" => node.client_facing.tls_port = parse_port(value)?,
        "availability-zone" => node.client_facing.availability_zone = value.into(),
        "tcp-port" | "tls-port" => {
            let address = &mut node.address;
            address.secondary_port = parse_port(value)?;

            // The named port has the protocol of the bus if `tls-cluster` has since been changed.
            if PortProtocol::new(name == "tls-port") == bus {
                std::mem::swap(&mut address.port, &mut address.secondary_port);
            }
        }
        _ => {}
    }
    Ok(())
}

fn parse_flags(field: &str) -> Result<NodeFlags, LineError> {
    let mut flags = NodeFlags::empty();
    for name in field.split(',').filter(|&name| name != "noflags") {
        match FLAG_NAMES.iter().find(|(_, known)| *known == name) {
            Some(&(flag, _)) => flags |= flag,
            None => return Err(LineError::Flag(name.into())),
        }
    }
    Ok(flags)
}

/// Adds every node to a topology, and then gives each its master and its slots.
fn assemble(mut nodes: Vec<(ClusterNode, References)>) -> Result<Topology, ParseError> {
    nodes.sort_by_key(|(node, _)| !node.is(NodeFlags::MYSELF));
    let mut nodes = nodes.into_iter();
    let (myself, own_references) = match nodes.next() {
        Some((node, references)) if node.is(NodeFlags::MYSELF) => (node, references),
        _ => return Err(ParseError::NoMyself),
    };

    let mut topology = Topology::new(myself);
    let mut unresolved = vec![(MYSELF, own_references)];
    for (node, references) in nodes {
        let repeated = LineError::RepeatedNode.at(references.line_number);
        if node.is(NodeFlags::MYSELF) || topology.find(&node.id).is_some() {
            return Err(repeated);
        }
        let index = topology.add(node).ok_or(repeated)?;
        unresolved.push((index, references));
    }

    for (index, references) in unresolved {
        resolve(&mut topology, index, &references)
            .map_err(|cause| cause.at(references.line_number))?;
    }
    Ok(topology)
}

/// Gives a node the master and the slots that its line names.
fn resolve(
    topology: &mut Topology,
    index: NodeIndex,
    references: &References,
) -> Result<(), LineError> {
    if topology[index].is_replica() {
        let master = references.master.and_then(|id| topology.find(&id));
        topology.demote(index, master.filter(|&master| master != index));
    }

    for field in &references.slot_fields {
        if field.starts_with('[') && field.ends_with(']') {
            open_slot(topology, field)?;
        } else {
            assign_range(topology, index, field)?;
        }
    }
    Ok(())
}

/// Reads `[slot->-id]` or `[slot-<-id]`.
fn open_slot(topology: &mut Topology, field: &str) -> Result<(), LineError> {
    let inner = &field[1..field.len() - 1];
    let find_peer = |word: &str| {
        let id = parse_id(word)?;
        topology.find(&id).ok_or(LineError::UnknownNode(id))
    };

    let (slot, migration) = if let Some((slot, peer)) = inner.split_once(MIGRATING_ARROW) {
        (slot, SlotMigration::MigratingTo(find_peer(peer)?))
    } else if let Some((slot, peer)) = inner.split_once(IMPORTING_ARROW) {
        (slot, SlotMigration::ImportingFrom(find_peer(peer)?))
    } else {
        return Err(LineError::OpenSlot(field.into()));
    };

    topology.migrations.insert(parse_slot(slot)?, migration);
    Ok(())
}

/// Reads `first-last`, or a single slot.
fn assign_range(topology: &mut Topology, owner: NodeIndex, field: &str) -> Result<(), LineError> {
    let (first, last) = field.split_once('-').unwrap_or((field, field));
    for slot in parse_slot(first)?..=parse_slot(last)? {
        if topology.owner(slot).is_some() {
            return Err(LineError::TwoOwners(slot));
        }
        topology.assign(slot, Some(owner));
    }
    Ok(())
}

fn check_host(word: &str) -> Result<(), LineError> {
    if word.is_empty() || is_host(word.as_bytes()) {
        return Ok(());
    }
    Err(LineError::Host(word.into()))
}

fn parse_id(word: &str) -> Result<NodeId, LineError> {
    NodeId::parse(word.as_bytes()).ok_or_else(|| LineError::Id(word.into()))
}

fn parse_ip<T: FromStr>(word: &str) -> Result<T, LineError> {
    word.parse().map_err(|_| LineError::Host(word.into()))
}

fn parse_port(word: &str) -> Result<u16, LineError> {
    word.parse().map_err(|_| LineError::Port(word.into()))
}

fn parse_epoch(word: &str) -> Result<u64, LineError> {
    let epoch: i64 = word.parse().map_err(|_| LineError::Epoch(word.into()))?;
    epoch.try_into().map_err(|_| LineError::NegativeEpoch)
}

fn parse_slot(word: &str) -> Result<u16, LineError> {
    match word.parse() {
        Ok(slot) if usize::from(slot) < HASH_SLOTS => Ok(slot),
        _ => Err(LineError::Slot(word.into())),
    }
}
