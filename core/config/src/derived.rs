//! What follows from the options: paths, ports and the limits of encodings.

use russet_store::{Limits, NodeLimit, PackedLimit};

use crate::choices::EVICTION;
use crate::{Config, find};

/// How far the port of the cluster bus is above the port for clients, unless it is chosen.
pub const BUS_OFFSET: u16 = 10_000;

impl Config {
    /// The value of the option with this name, as `CONFIG GET` gives it.
    pub fn text_of(&self, name: &str) -> String {
        find(name.as_bytes()).map_or(String::new(), |setting| setting.get(self))
    }

    /// The value of `maxmemory-policy`.
    pub fn eviction_policy_name(&self) -> &'static str {
        EVICTION.word_for(&self.maxmemory_policy)
    }

    /// The file of the log, unless that goes to standard output.
    pub fn log_file(&self) -> Option<String> {
        match self.logfile.as_str() {
            // Before Redis 2.8, standard output was named.
            "" | "stdout" => None,
            name => Some(name.into()),
        }
    }

    /// The whole path of a file whose name may be relative to `dir`.
    pub fn path(&self, name: &str) -> String {
        if name.starts_with('/') {
            name.into()
        } else {
            format!("{}/{name}", self.dir.trim_end_matches('/'))
        }
    }

    /// The port on which replicas, masters and sentinels are to reach this server.
    pub fn peer_port(&self) -> u16 {
        if self.tls_replication && self.tls_port != 0 {
            self.tls_port
        } else {
            self.port
        }
    }

    /// The port of the cluster bus. There is none outside a cluster, or if it would pass 65535.
    pub fn bus_port(&self) -> Option<u16> {
        if !self.cluster_enabled {
            return None;
        }
        if self.cluster_port != 0 {
            return Some(self.cluster_port);
        }

        let client_port = if self.tls_cluster {
            self.tls_port
        } else {
            self.port
        };
        client_port.checked_add(BUS_OFFSET)
    }

    /// How often in a second the periodic work is done.
    #[inline]
    pub fn ticks_per_second(&self) -> u64 {
        self.hz
    }

    /// The sizes up to which collections keep their compact encodings.
    pub fn limits(&self) -> Limits {
        let size = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);
        let packed = |entries, value| PackedLimit {
            entries: size(entries),
            value: size(value),
        };

        Limits {
            hash: packed(self.hash_entries, self.hash_value),
            set: packed(self.set_entries, self.set_value),
            integer_set: size(self.intset_entries),
            sorted_set: packed(self.zset_entries, self.zset_value),
            list: self.list_size,
            stream: NodeLimit {
                entries: size(self.stream_entries),
                bytes: size(self.stream_bytes),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::config;

    #[test]
    fn the_bus_is_ten_thousand_above_the_clients_unless_it_is_chosen() {
        let bus = |lines: &str| config(&format!("cluster-enabled yes\n{lines}")).bus_port();

        assert_eq!(bus(""), Some(16_379));
        assert_eq!(bus("tls-port 7000\ntls-cluster yes"), Some(17_000));
        assert_eq!(bus("port 60000\ncluster-port 20000"), Some(20_000));
        assert_eq!(bus("port 60000"), None);
        assert_eq!(config("cluster-port 20000").bus_port(), None);
    }
}
