//! What a replica says to its master, up to the answer to `PSYNC`.

use russet_config::Config;
use russet_links::Link;
use russet_runtime::log::Log;
use russet_text::words::show;

use super::error::LinkError;
use crate::history::ID_LEN;

/// The longest line that a master may answer with, in bytes.
const MAX_LINE_LEN: usize = 64 * 1024;
/// The oldest version of Valkey whose dumps are all read here. Valkey sends older forms to others.
const VALKEY_VERSION: &str = "9.0.0";
/// How an answer to `PING` may start. The errors come from a master that wants a password first.
const PING_ANSWERS: [&str; 4] = ["+", "-NOAUTH", "-NOPERM", "-ERR operation not permitted"];

/// What the master has yet to answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Handshake {
    Ping,
    Auth,
    /// Some `REPLCONF` requests, any of which an older master may refuse.
    Replconf {
        unanswered: usize,
    },
    Psync,
}

/// What the replica asks for with `PSYNC`.
#[derive(Clone, Copy)]
pub(super) struct PsyncRequest<'a> {
    /// The replication ID and offset of the replica's data, if another server may share them.
    pub(super) history: Option<(&'a str, u64)>,
    /// Whether the other server is to become the master first, in a `FAILOVER`.
    pub(super) is_failover: bool,
}

/// How the master will bring this replica up to date.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum SyncOffer {
    /// From the replica's offset, perhaps under another replication ID.
    PartialResync { id: Option<String> },
    /// With a snapshot at a replication ID and offset. Before Redis 2.8 there were neither.
    FullSync { history: Option<(String, u64)> },
}

/// Takes the next line that is not empty. A master sends empty ones to show that it lives.
pub(super) fn take_line(link: &Link) -> Result<Option<String>, LinkError> {
    let mut input = link.input();
    let blank_len = input
        .iter()
        .take_while(|byte| b"\r\n".contains(byte))
        .count();
    input.drain(..blank_len);

    let Some(end) = input
        .iter()
        .take(MAX_LINE_LEN)
        .position(|&byte| byte == b'\n')
    else {
        if input.len() >= MAX_LINE_LEN {
            return Err(LinkError::NotResp);
        }
        return Ok(None);
    };

    let line = String::from_utf8_lossy(&input[..end]).trim_end().to_owned();
    input.drain(..=end);
    Ok(Some(line))
}

impl Handshake {
    pub(super) fn start(link: &Link) -> Self {
        link.request(&["PING"]);
        Self::Ping
    }

    /// Takes the answers that have come, and sends the requests that follow them.
    pub(super) fn advance(
        &mut self,
        link: &Link,
        config: &Config,
        cluster_node_id: Option<&str>,
        log: &mut Log,
        psync: PsyncRequest,
    ) -> Result<Option<SyncOffer>, LinkError> {
        while let Some(line) = take_line(link)? {
            let reply = || show(line.as_bytes());

            *self = match *self {
                Self::Ping if !PING_ANSWERS.iter().any(|start| line.starts_with(start)) => {
                    return Err(LinkError::PingRefused { reply: reply() });
                }
                Self::Ping if config.masterauth.is_empty() => {
                    send_replconf(link, config, cluster_node_id)
                }
                Self::Ping => send_auth(link, config),
                Self::Auth if line.starts_with('+') => send_replconf(link, config, cluster_node_id),
                Self::Auth => return Err(LinkError::AuthRefused { reply: reply() }),
                Self::Replconf { unanswered: 1 } => send_psync(link, log, psync),
                Self::Replconf { unanswered } => Self::Replconf {
                    unanswered: unanswered - 1,
                },
                Self::Psync => return read_offer(link, &line, psync).map(Some),
            };
        }
        Ok(None)
    }
}

fn send_auth(link: &Link, config: &Config) -> Handshake {
    if config.masteruser.is_empty() {
        link.request(&["AUTH", &config.masterauth]);
    } else {
        link.request(&["AUTH", &config.masteruser, &config.masterauth]);
    }
    Handshake::Auth
}

fn send_replconf(link: &Link, config: &Config, cluster_node_id: Option<&str>) -> Handshake {
    let port = match config.replica_announce_port {
        0 => config.peer_port().to_string(),
        announced => announced.to_string(),
    };

    let mut requests = vec![vec!["REPLCONF", "listening-port", &port]];
    if !config.replica_announce_ip.is_empty() {
        requests.push(vec!["REPLCONF", "ip-address", &config.replica_announce_ip]);
    }
    requests.push(vec![
        "REPLCONF", "capa", "eof", "capa", "psync2", "capa", "rdb12",
    ]);
    requests.push(vec!["REPLCONF", "version", VALKEY_VERSION]);
    if let Some(id) = cluster_node_id {
        requests.push(vec!["REPLCONF", "set-cluster-node-id", id]);
    }

    for request in &requests {
        link.request(request);
    }
    Handshake::Replconf {
        unanswered: requests.len(),
    }
}

fn send_psync(link: &Link, log: &mut Log, psync: PsyncRequest) -> Handshake {
    // `PSYNC` names the first byte that is wanted, and counts from 1.
    let (id, next_byte) = match psync.history {
        Some((id, offset)) => (id, (offset + 1).to_string()),
        None => ("?", "-1".to_owned()),
    };

    if psync.is_failover {
        link.request(&["PSYNC", id, &next_byte, "FAILOVER"]);
    } else {
        link.request(&["PSYNC", id, &next_byte]);
    }
    log.notice(format_args!(
        "Asking the master for its stream (request {id}:{next_byte})."
    ));
    Handshake::Psync
}

/// Reads the answer to `PSYNC`. A master that does not know that command is sent `SYNC`.
fn read_offer(link: &Link, line: &str, psync: PsyncRequest) -> Result<SyncOffer, LinkError> {
    let may_continue = psync.history.is_some();
    let words: Vec<&str> = line.split(' ').collect();

    match words[..] {
        ["+CONTINUE"] if may_continue => return Ok(SyncOffer::PartialResync { id: None }),
        ["+CONTINUE", id] if may_continue && is_replication_id(id) => {
            let id = Some(id.to_owned());
            return Ok(SyncOffer::PartialResync { id });
        }
        ["+FULLRESYNC", id, offset] if is_replication_id(id) => {
            if let Ok(offset @ 0..) = offset.parse::<i64>() {
                let history = Some((id.to_owned(), offset as u64));
                return Ok(SyncOffer::FullSync { history });
            }
        }
        ["-ERR", "unknown", "command", ..] if !psync.is_failover => {
            link.request(&["SYNC"]);
            return Ok(SyncOffer::FullSync { history: None });
        }
        _ => {}
    }

    let reply = show(line.as_bytes());
    Err(LinkError::PsyncRefused { reply })
}

fn is_replication_id(word: &str) -> bool {
    word.len() == ID_LEN && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
}
