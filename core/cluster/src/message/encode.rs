//! Writing a message of the bus as bytes.

use std::ops::Range;

use super::{
    AVAILABILITY_ZONE, CLIENT_IPV4, CLIENT_IPV6, CLIENT_PORT, CLIENT_TLS_PORT, EXTENSION_ALIGNMENT,
    EXTENSION_HEADER_LEN, Extension, FORGOTTEN_NODE, GOSSIP_ENTRY_LEN, GossipEntry, HEADER_LEN,
    HEADER_RESERVED_LEN, HOSTNAME, HUMAN_NAME, Header, INTERNAL_SECRET_LEN, IP_LEN, MessageBody,
    MessageType, SHARD_ID, SIGNATURE, VERSION,
};
use crate::node::ID_LEN;

/// Where a message gives its own length.
const LENGTH_FIELD: Range<usize> = 4..8;
/// The bytes that are allocated for a small body or a shard id, so that the buffer seldom grows.
const SPARE_CAPACITY: usize = 64;

/// The bytes of one message.
pub fn encode(header: &Header, body: &MessageBody) -> Vec<u8> {
    let (gossip_count, extension_count) = match body {
        MessageBody::Heartbeat(heartbeat) => (heartbeat.gossip.len(), heartbeat.extensions.len()),
        _ => (0, 0),
    };
    let capacity = HEADER_LEN + gossip_count * GOSSIP_ENTRY_LEN + SPARE_CAPACITY;

    let mut writer = MessageWriter(Vec::with_capacity(capacity));
    writer.header(header, body.message_type(), gossip_count, extension_count);
    writer.body(body);

    let mut bytes = writer.0;
    let len = bytes.len() as u32;
    bytes[LENGTH_FIELD].copy_from_slice(&len.to_be_bytes());
    bytes
}

struct MessageWriter(Vec<u8>);

impl MessageWriter {
    fn header(
        &mut self,
        header: &Header,
        message_type: MessageType,
        gossip_count: usize,
        extension_count: usize,
    ) {
        self.bytes(SIGNATURE);
        self.zeros(LENGTH_FIELD.len());
        self.u16(VERSION);
        self.u16(header.address.port);
        self.u16(message_type as u16);
        self.u16(gossip_count as u16);

        self.u64(header.current_epoch);
        self.u64(header.config_epoch);
        self.u64(header.offset);
        self.bytes(header.sender.as_bytes());
        self.bytes(header.slots.bitmap());
        match &header.master {
            Some(master) => self.bytes(master.as_bytes()),
            None => self.zeros(ID_LEN),
        }

        self.padded(header.address.ip.as_bytes(), IP_LEN);
        self.u16(extension_count as u16);
        self.zeros(HEADER_RESERVED_LEN);
        self.u16(header.address.secondary_port);
        self.u16(header.address.bus_port);
        self.u16(header.node_flags.bits());
        self.bytes(&[header.is_down.into(), header.message_flags.bits(), 0, 0]);

        debug_assert_eq!(self.0.len(), HEADER_LEN);
    }

    fn body(&mut self, body: &MessageBody) {
        match body {
            MessageBody::Heartbeat(heartbeat) => {
                for entry in &heartbeat.gossip {
                    self.gossip_entry(entry);
                }
                for extension in &heartbeat.extensions {
                    self.extension(extension);
                }
            }

            MessageBody::Publish {
                channel, payload, ..
            } => {
                self.u32(channel.len() as u32);
                self.u32(payload.len() as u32);
                self.bytes(channel);
                self.bytes(payload);
            }

            MessageBody::Update(claim) => {
                self.u64(claim.config_epoch);
                self.bytes(claim.owner.as_bytes());
                self.bytes(claim.slots.bitmap());
            }

            MessageBody::Fail(id) => self.bytes(id.as_bytes()),
            MessageBody::VoteRequest | MessageBody::Vote | MessageBody::ManualFailoverStart => {}
        }
    }

    fn gossip_entry(&mut self, entry: &GossipEntry) {
        self.bytes(entry.id.as_bytes());
        self.u32(entry.ping_sent_seconds);
        self.u32(entry.pong_received_seconds);
        self.padded(entry.address.ip.as_bytes(), IP_LEN);
        self.u16(entry.address.port);
        self.u16(entry.address.bus_port);
        self.u16(entry.flags.bits());
        self.u16(entry.address.secondary_port);
        self.u16(0); // Reserved.
    }

    fn extension(&mut self, extension: &Extension) {
        let terminated = |text: &str| [text.as_bytes(), b"\0"].concat();
        let (type_number, data) = match extension {
            Extension::Hostname(name) => (HOSTNAME, terminated(name)),
            Extension::HumanName(name) => (HUMAN_NAME, terminated(name)),
            Extension::ForgottenNode { id, seconds } => {
                let data = [id.as_bytes().as_slice(), &seconds.to_be_bytes()].concat();
                (FORGOTTEN_NODE, data)
            }
            Extension::Shard(id) => (SHARD_ID, id.as_bytes().to_vec()),
            Extension::InternalSecret => (CLIENT_IPV4, vec![0; INTERNAL_SECRET_LEN]),
            Extension::ClientIpv4(address) => (CLIENT_IPV4, terminated(&address.to_string())),
            Extension::ClientIpv6(address) => (CLIENT_IPV6, terminated(&address.to_string())),
            Extension::ClientPort(port) => (CLIENT_PORT, port.to_be_bytes().into()),
            Extension::ClientTlsPort(port) => (CLIENT_TLS_PORT, port.to_be_bytes().into()),
            Extension::AvailabilityZone(zone) => (AVAILABILITY_ZONE, terminated(zone)),
        };

        let padded_len = data.len().next_multiple_of(EXTENSION_ALIGNMENT);
        self.u32((EXTENSION_HEADER_LEN + padded_len) as u32);
        self.u16(type_number);
        self.u16(0); // Reserved.
        self.padded(&data, padded_len);
    }

    /// Writes a field of exactly `len` bytes.
    fn padded(&mut self, data: &[u8], len: usize) {
        let kept_len = data.len().min(len);
        self.bytes(&data[..kept_len]);
        self.zeros(len - kept_len);
    }

    fn zeros(&mut self, len: usize) {
        self.0.resize(self.0.len() + len, 0);
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn u16(&mut self, number: u16) {
        self.bytes(&number.to_be_bytes());
    }

    fn u32(&mut self, number: u32) {
        self.bytes(&number.to_be_bytes());
    }

    fn u64(&mut self, number: u64) {
        self.bytes(&number.to_be_bytes());
    }
}
