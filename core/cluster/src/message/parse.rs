//! Reading the messages of the bus from bytes that nothing vouches for.

use russet_store::SlotSet;
use russet_text::is_host;

use super::{
    AVAILABILITY_ZONE, CLIENT_IPV4, CLIENT_IPV6, CLIENT_PORT, CLIENT_TLS_PORT, ChannelKind,
    EXTENSION_ALIGNMENT, EXTENSION_HEADER_LEN, Extension, FORGOTTEN_NODE, GossipEntry, HEADER_LEN,
    HEADER_RESERVED_LEN, HOSTNAME, HUMAN_NAME, Header, Heartbeat, HeartbeatKind,
    INTERNAL_SECRET_LEN, IP_LEN, MessageBody, MessageFlags, MessageType, SHARD_ID, SIGNATURE,
    SlotClaim, VERSION,
};
use crate::client_address::is_zone;
use crate::node::{ID_LEN, NodeAddress, NodeFlags, NodeId};

/// The bytes of the signature and the length, which start every message.
const PREFIX_LEN: usize = 8;
/// The shortest message of any version reaches as far as its type and its count of gossip entries.
const MIN_LEN: usize = 16;
/// The longest message has a channel and a payload, each as long as an argument can usually be,
/// and their two lengths.
const MAX_LEN: usize = HEADER_LEN + 2 * (size_of::<u32>() + (512 << 20));
/// Epochs and offsets are at most this, so that no sum overflows and `nodes.conf` can hold them.
const MAX_NUMBER: u64 = i64::MAX as u64 / 2;

/// One whole message from a link.
#[derive(Clone, Debug, PartialEq)]
#[allow(
    clippy::large_enum_variant,
    reason = "nearly every frame is known, and none is stored"
)]
pub enum BusFrame<'a> {
    /// A message that this node understands.
    Known(Header, MessageBody<'a>),
    /// A message of another version, or of a type that this node does not act on.
    Unknown {
        /// The number of the message's type.
        type_number: u16,
    },
}

impl BusFrame<'_> {
    pub(crate) fn type_number(&self) -> u16 {
        match self {
            Self::Known(_, body) => body.message_type() as u16,
            Self::Unknown { type_number } => *type_number,
        }
    }
}

/// Why some bytes are not a message. Nothing that follows them on their link can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    /// The bytes are of another protocol.
    #[error("the message does not start with the signature of the bus")]
    Signature,
    /// The message or one of its extensions gives a length that none can have.
    #[error("a length is impossible")]
    Length,
    /// The message is shorter than its type and its counts need.
    #[error("the message ends in the middle of a field")]
    Truncated,
    /// The message is longer than its type and its counts need.
    #[error("bytes follow the last field of the message")]
    TrailingBytes,
    /// An id has a byte that is neither a letter nor a digit.
    #[error("an id is not forty letters and digits")]
    Id,
    /// An epoch or a count of seconds is too large to compute with.
    #[error("a number is out of range")]
    Number,
}

/// Takes the next message from the front of `input`, if all of it has come.
pub fn parse<'a>(input: &mut &'a [u8]) -> Result<Option<BusFrame<'a>>, Malformed> {
    if input.len() < PREFIX_LEN {
        return Ok(None);
    }

    let mut prefix = MessageReader(input);
    if prefix.array()? != *SIGNATURE {
        return Err(Malformed::Signature);
    }
    let len = prefix.u32()? as usize;
    if !(MIN_LEN..=MAX_LEN).contains(&len) {
        return Err(Malformed::Length);
    }

    match input.split_off(..len) {
        Some(message) => MessageReader(&message[PREFIX_LEN..]).frame().map(Some),
        None => Ok(None),
    }
}

/// How many of each repeated part a heartbeat has.
#[derive(Clone, Copy)]
struct Counts {
    gossip: u16,
    extensions: u16,
}

/// What is left of one message.
struct MessageReader<'a>(&'a [u8]);

impl<'a> MessageReader<'a> {
    /// Reads all of a message that follows its length.
    fn frame(mut self) -> Result<BusFrame<'a>, Malformed> {
        let version = self.u16()?;
        let port = self.u16()?;
        let type_number = self.u16()?;
        let gossip_count = self.u16()?;

        let message_type = match MessageType::from_number(type_number) {
            Some(known) if version == VERSION && known != MessageType::Module => known,
            _ => return Ok(BusFrame::Unknown { type_number }),
        };

        let (header, extension_count) = self.header(port)?;
        let counts = Counts {
            gossip: gossip_count,
            extensions: extension_count,
        };
        let body = self.body(message_type, counts)?;

        if !self.0.is_empty() {
            return Err(Malformed::TrailingBytes);
        }
        Ok(BusFrame::Known(header, body))
    }

    /// Reads the header from its epochs on, and gives it with the count of extensions.
    fn header(&mut self, port: u16) -> Result<(Header, u16), Malformed> {
        let current_epoch = self.bounded_number()?;
        let config_epoch = self.bounded_number()?;
        let offset = match self.u64()? {
            offset @ ..=MAX_NUMBER => offset,
            // A replica that has no offset may send -1.
            _ => 0,
        };

        let sender = self.id()?;
        let slots = self.slots()?;
        let master = NodeId::parse(self.bytes(ID_LEN)?);
        let ip = self.name(IP_LEN)?;
        let mut extension_count = self.u16()?;
        self.bytes(HEADER_RESERVED_LEN)?;

        let secondary_port = self.u16()?;
        let bus_port = self.u16()?;
        let node_flags = NodeFlags::from_bits_truncate(self.u16()?);
        let [cluster_state, flag_bits, _, _] = self.array()?;
        let message_flags = MessageFlags::from_bits_truncate(flag_bits);
        if !message_flags.contains(MessageFlags::EXTENSIONS) {
            extension_count = 0;
        }

        let header = Header {
            sender,
            address: NodeAddress {
                ip,
                port,
                secondary_port,
                bus_port,
            },
            node_flags,
            message_flags,
            is_down: cluster_state != 0,
            current_epoch,
            master,
            offset,
            config_epoch,
            slots,
        };
        Ok((header, extension_count))
    }

    fn body(
        &mut self,
        message_type: MessageType,
        counts: Counts,
    ) -> Result<MessageBody<'a>, Malformed> {
        match message_type {
            MessageType::Ping => self.heartbeat(HeartbeatKind::Ping, counts),
            MessageType::Pong => self.heartbeat(HeartbeatKind::Pong, counts),
            MessageType::Meet => self.heartbeat(HeartbeatKind::Meet, counts),
            MessageType::Fail => self.id().map(MessageBody::Fail),
            MessageType::Publish => self.publish(ChannelKind::Global),
            MessageType::PublishShard => self.publish(ChannelKind::Shard),
            MessageType::VoteRequest => Ok(MessageBody::VoteRequest),
            MessageType::Vote => Ok(MessageBody::Vote),
            MessageType::Update => self.claim().map(MessageBody::Update),
            MessageType::ManualFailoverStart => Ok(MessageBody::ManualFailoverStart),
            MessageType::Module => unreachable!("a module's message is skipped before its header"),
        }
    }

    fn heartbeat(
        &mut self,
        kind: HeartbeatKind,
        counts: Counts,
    ) -> Result<MessageBody<'a>, Malformed> {
        let mut gossip = Vec::new();
        for _ in 0..counts.gossip {
            gossip.push(self.gossip_entry()?);
        }

        let mut extensions = Vec::new();
        for _ in 0..counts.extensions {
            if let Some(extension) = self.extension()? {
                extensions.push(extension);
            }
        }

        Ok(MessageBody::Heartbeat(Heartbeat {
            kind,
            gossip,
            extensions,
        }))
    }

    fn gossip_entry(&mut self) -> Result<GossipEntry, Malformed> {
        let id = self.id()?;
        let ping_sent_seconds = self.u32()?;
        let pong_received_seconds = self.u32()?;
        let ip = self.name(IP_LEN)?;
        let port = self.u16()?;
        let bus_port = self.u16()?;
        let flags = NodeFlags::from_bits_truncate(self.u16()?);
        let secondary_port = self.u16()?;
        let _reserved = self.u16()?;

        Ok(GossipEntry {
            id,
            address: NodeAddress {
                ip,
                port,
                secondary_port,
                bus_port,
            },
            flags,
            ping_sent_seconds,
            pong_received_seconds,
        })
    }

    /// Reads an extension, or skips one of an unknown type.
    fn extension(&mut self) -> Result<Option<Extension>, Malformed> {
        let len = self.u32()? as usize;
        let type_number = self.u16()?;
        let _reserved = self.u16()?;
        if len < EXTENSION_HEADER_LEN || !len.is_multiple_of(EXTENSION_ALIGNMENT) {
            return Err(Malformed::Length);
        }

        let data_len = len - EXTENSION_HEADER_LEN;
        let mut data = MessageReader(self.bytes(data_len)?);
        let extension = match type_number {
            HOSTNAME => Extension::Hostname(data.name(data_len)?),
            HUMAN_NAME => Extension::HumanName(data.name(data_len)?),
            FORGOTTEN_NODE => Extension::ForgottenNode {
                id: data.id()?,
                seconds: data.bounded_number()?,
            },
            SHARD_ID => Extension::Shard(data.id()?),
            CLIENT_IPV4 if data_len == INTERNAL_SECRET_LEN => Extension::InternalSecret,
            CLIENT_IPV4 => return Ok(data.name(data_len)?.parse().ok().map(Extension::ClientIpv4)),
            CLIENT_IPV6 => return Ok(data.name(data_len)?.parse().ok().map(Extension::ClientIpv6)),
            CLIENT_PORT => Extension::ClientPort(data.u16()?),
            CLIENT_TLS_PORT => Extension::ClientTlsPort(data.u16()?),
            AVAILABILITY_ZONE => Extension::AvailabilityZone(data.text(data_len, is_zone)?),
            _ => return Ok(None),
        };
        Ok(Some(extension))
    }

    fn publish(&mut self, kind: ChannelKind) -> Result<MessageBody<'a>, Malformed> {
        let channel_len = self.u32()? as usize;
        let payload_len = self.u32()? as usize;
        Ok(MessageBody::Publish {
            kind,
            channel: self.bytes(channel_len)?,
            payload: self.bytes(payload_len)?,
        })
    }

    fn claim(&mut self) -> Result<SlotClaim, Malformed> {
        Ok(SlotClaim {
            config_epoch: self.bounded_number()?,
            owner: self.id()?,
            slots: self.slots()?,
        })
    }

    /// Reads an address or a host name.
    fn name(&mut self, field_len: usize) -> Result<String, Malformed> {
        self.text(field_len, is_host)
    }

    /// Reads text up to a zero. Any that could break a line of `nodes.conf` counts as none.
    fn text(&mut self, field_len: usize, is_safe: fn(&[u8]) -> bool) -> Result<String, Malformed> {
        let field = self.bytes(field_len)?;
        let text = field.split(|&byte| byte == 0).next().unwrap_or_default();
        if !is_safe(text) {
            return Ok(String::new());
        }
        Ok(String::from_utf8_lossy(text).into_owned())
    }

    fn id(&mut self) -> Result<NodeId, Malformed> {
        NodeId::parse(self.bytes(ID_LEN)?).ok_or(Malformed::Id)
    }

    fn slots(&mut self) -> Result<SlotSet, Malformed> {
        self.array().map(SlotSet::from_bitmap)
    }

    fn bounded_number(&mut self) -> Result<u64, Malformed> {
        match self.u64()? {
            number @ ..=MAX_NUMBER => Ok(number),
            _ => Err(Malformed::Number),
        }
    }

    fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_be_bytes)
    }

    fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_be_bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Malformed::Truncated)?;
        self.0 = rest;
        Ok(*array)
    }

    fn bytes(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..len).ok_or(Malformed::Truncated)
    }
}
