//! Where clients are told that a node is, which may not be where other nodes reach it.

use std::net::{Ipv4Addr, Ipv6Addr};

use russet_config::{Config, EndpointType};

use crate::message::Extension;
use crate::node::{ClusterNode, PortProtocol};

/// How a client is connected, which decides the addresses and the ports that it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientNetwork {
    /// Whether the client speaks TLS.
    pub protocol: PortProtocol,
    /// Whether the client has come over IPv6.
    pub is_ipv6: bool,
}

/// What a node announces for clients alone, as Valkey does. A port is 0 if it is not announced.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct ClientFacing {
    pub(crate) ipv4: Option<Ipv4Addr>,
    pub(crate) ipv6: Option<Ipv6Addr>,
    pub(crate) tcp_port: u16,
    pub(crate) tls_port: u16,
    pub(crate) availability_zone: String,
}

impl ClientFacing {
    /// What this node announces, by its options.
    pub(crate) fn announced(config: &Config) -> Self {
        let mut zone = config.availability_zone.as_str();
        if !is_zone(zone.as_bytes()) {
            zone = "";
        }

        Self {
            ipv4: config.cluster_announce_client_ipv4,
            ipv6: config.cluster_announce_client_ipv6,
            tcp_port: config.cluster_announce_client_port,
            tls_port: config.cluster_announce_client_tls_port,
            availability_zone: zone.into(),
        }
    }

    /// The extensions of a heartbeat that tell of this.
    pub(crate) fn extensions(&self) -> Vec<Extension> {
        let mut extensions = Vec::new();
        if let Some(address) = self.ipv4 {
            extensions.push(Extension::ClientIpv4(address));
        }
        if let Some(address) = self.ipv6 {
            extensions.push(Extension::ClientIpv6(address));
        }
        if self.tcp_port != 0 {
            extensions.push(Extension::ClientPort(self.tcp_port));
        }
        if self.tls_port != 0 {
            extensions.push(Extension::ClientTlsPort(self.tls_port));
        }
        if !self.availability_zone.is_empty() {
            extensions.push(Extension::AvailabilityZone(self.availability_zone.clone()));
        }
        extensions
    }

    /// The `,name=value` fields of `nodes.conf` that tell of this.
    pub(crate) fn auxiliary_fields(&self) -> String {
        let mut fields = String::new();
        for extension in self.extensions() {
            fields += &match extension {
                Extension::ClientIpv4(address) => format!(",client-ipv4={address}"),
                Extension::ClientIpv6(address) => format!(",client-ipv6={address}"),
                Extension::ClientPort(port) => format!(",client-tcp-port={port}"),
                Extension::ClientTlsPort(port) => format!(",client-tls-port={port}"),
                Extension::AvailabilityZone(zone) => format!(",availability-zone={zone}"),
                _ => continue,
            };
        }
        fields
    }
}

/// Whether some text can be a zone's name in `nodes.conf`, as Russet and its peers read that.
pub(crate) fn is_zone(text: &[u8]) -> bool {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._/".contains(byte);
    text.iter().all(is_allowed)
}

impl ClusterNode {
    /// The IP address that a client is given for the node.
    pub(crate) fn ip_for(&self, client: ClientNetwork) -> String {
        match (self.client_facing.ipv6, self.client_facing.ipv4) {
            (Some(address), _) if client.is_ipv6 => address.to_string(),
            (_, Some(address)) if !client.is_ipv6 => address.to_string(),
            _ => self.address.ip.clone(),
        }
    }

    /// The port that a client which uses a protocol is given for the node.
    pub(crate) fn port_for(&self, protocol: PortProtocol, config: &Config) -> u16 {
        let announced = match protocol {
            PortProtocol::Tcp => self.client_facing.tcp_port,
            PortProtocol::Tls => self.client_facing.tls_port,
        };
        if announced != 0 {
            return announced;
        }
        self.address.client_port(protocol, config)
    }

    /// The host that a client is given for the node, if any.
    pub(crate) fn endpoint(&self, client: ClientNetwork, config: &Config) -> Option<String> {
        match config.cluster_endpoint {
            EndpointType::Ip => Some(self.ip_for(client)),
            EndpointType::Hostname if self.hostname.is_empty() => Some("?".into()),
            EndpointType::Hostname => Some(self.hostname.clone()),
            EndpointType::Unknown => None,
        }
    }
}
