//! What the host must do for the options: its working folder, its log, TLS and its sockets.

use russet_interface::{BindAddress, Credentials, Listeners, LogSetup, Task, Tls};

use crate::Config;

impl Config {
    /// The tasks that put these options into effect in the host, in order.
    pub fn tasks(&self) -> [Task; 4] {
        [
            Task::ChangeDirectory(self.dir.clone()),
            Task::OpenLog(self.log_setup()),
            self.tls_task(),
            Task::Listen(self.listeners()),
        ]
    }

    /// The task with which the host reads the files of TLS.
    pub fn tls_task(&self) -> Task {
        Task::Secure(self.tls().map(Box::new))
    }

    /// The sockets on which the host is to listen.
    pub fn listeners(&self) -> Listeners {
        Listeners {
            addresses: self.bind.iter().map(|word| bind_address(word)).collect(),
            port: self.port,
            tls_port: self.tls_port,
            bus: (self.bus_port().unwrap_or(0), self.tls_cluster),
            backlog: self.tcp_backlog,
            keepalive: self.tcp_keepalive,
            unix_socket: non_empty(&self.unixsocket),
            unix_permissions: self.unixsocketperm,
            mark: self.socket_mark_id,
            unix_group: non_empty(&self.unixsocketgroup),
        }
    }

    fn log_setup(&self) -> LogSetup {
        let syslog = if self.syslog_enabled {
            Some((self.syslog_ident.clone(), self.syslog_facility))
        } else {
            None
        };
        LogSetup {
            file: self.log_file(),
            syslog,
            format: self.log_format.map(String::from),
            time_format: self.log_timestamp_format.map(String::from),
        }
    }

    /// The settings of TLS, if anything speaks it.
    fn tls(&self) -> Option<Tls> {
        if self.tls_port == 0 && !self.tls_replication && !self.tls_cluster {
            return None;
        }

        let mut authorities = Vec::new();
        authorities.extend(non_empty(&self.tls_ca_cert_file));
        authorities.extend(non_empty(&self.tls_ca_cert_dir));

        Some(Tls {
            server: self.server_credentials(),
            client: self.client_credentials(),
            authorities,
            verification: self.tls_auth_clients,
            protocols: split_list(&self.tls_protocols),
            suites: split_list(&self.tls_ciphersuites),
            ciphers: self.tls_ciphers.clone(),
            prefers_own_order: self.tls_prefer_server_ciphers,
            sessions: self.cached_sessions(),
            reports_names: self.tls_auth_clients_user.is_some(),
        })
    }

    fn server_credentials(&self) -> Credentials {
        Credentials {
            certificate_file: self.tls_cert_file.clone(),
            key_file: self.tls_key_file.clone(),
            passphrase: non_empty(&self.tls_key_file_pass),
        }
    }

    /// What the server shows when it connects to another.
    fn client_credentials(&self) -> Credentials {
        if self.tls_client_cert_file.is_empty() {
            return self.server_credentials();
        }
        Credentials {
            certificate_file: self.tls_client_cert_file.clone(),
            key_file: self.tls_client_key_file.clone(),
            passphrase: non_empty(&self.tls_client_key_file_pass),
        }
    }

    fn cached_sessions(&self) -> u32 {
        if !self.tls_session_caching {
            return 0;
        }
        // To Redis, 0 means no limit. A cache here is always bounded.
        match self.tls_session_cache_size {
            0 => Self::default().tls_session_cache_size,
            size => size,
        }
    }
}

/// Reads one word of `bind`.
fn bind_address(word: &str) -> BindAddress {
    let host = match word.trim_start_matches('-') {
        "*" => "0.0.0.0",
        "::*" => "::",
        host => host,
    };
    BindAddress {
        host: host.into(),
        optional: word.starts_with('-'),
    }
}

fn split_list(text: &str) -> Vec<String> {
    text.split([' ', ':']).filter_map(non_empty).collect()
}

fn non_empty(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| text.into())
}
