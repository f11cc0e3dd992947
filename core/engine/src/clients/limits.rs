//! The rules for who is let in, and for how much a client may make the server hold.

use russet_config::{Allowance, Config};
use russet_interface::{Connection, Endpoints, Process, UnixMicros, is_spare_descriptor};
use russet_runtime::clock::SECOND;

use super::{Client, ClientKind, ClientState, Clients};

/// How many file descriptors are kept for files and listening sockets.
const RESERVED_DESCRIPTORS: u64 = 32;
/// How many file descriptors an I/O thread holds, to wait for its sockets and to be woken.
const DESCRIPTORS_PER_IO_THREAD: u64 = 3;
/// The cluster bus has a link to each other node, and a link from it.
const BUS_LINKS_PER_NODE: u64 = 2;
/// With this many bytes of replies pending, a client's next requests wait.
const MAX_PENDING: u64 = 32 << 20;
/// With this many bytes of replies pending, the requests of an unauthenticated client wait.
pub(super) const MAX_ANONYMOUS_PENDING: u64 = 4 << 10;
/// The most bytes of input that are stored for an unauthenticated client: a little more than the
/// longest argument that it may send.
pub(crate) const MAX_ANONYMOUS_INPUT: usize = 17 << 10;
/// The fewest bytes that `maxmemory-clients` counts as, so that a client can connect to change it.
const MIN_MAXMEMORY_CLIENTS: u64 = 128 << 10;

/// `maxclients` is more than the limit on open files has room for.
#[derive(Debug, thiserror::Error)]
#[error(
    "The operating system is not able to handle the specified number of clients, try with {room}"
)]
pub(crate) struct MaxClientsTooHigh {
    room: u64,
}

/// Which of the limits in `client-output-buffer-limit` applies to a client.
#[derive(Clone, Copy)]
pub(crate) enum OutputClass {
    Normal,
    PubSub,
    /// A replica that has yet to be given `lag` bytes of the replication stream.
    Replica {
        lag: u64,
    },
}

/// How many clients the limit on open files has room for.
fn room_for_clients(config: &Config, process: &Process) -> u64 {
    let for_threads = DESCRIPTORS_PER_IO_THREAD * u64::from(config.io_threads - 1);
    match process.file_limit {
        Some(limit) => limit
            .saturating_sub(RESERVED_DESCRIPTORS + for_threads)
            .max(1),
        None => u64::MAX,
    }
}

/// How many clients there may be. A `maxclients` of 0 allows as many as there is room for.
pub(crate) fn max_clients(config: &Config, process: &Process) -> u64 {
    match config.maxclients {
        0 => room_for_clients(config, process),
        maxclients => maxclients,
    }
}

/// Refuses a `maxclients` that [`configure`] would lower.
pub(crate) fn check_maxclients(
    config: &Config,
    process: &Process,
) -> Result<(), MaxClientsTooHigh> {
    let room = room_for_clients(config, process);
    if config.maxclients > room {
        return Err(MaxClientsTooHigh { room });
    }
    Ok(())
}

/// Puts the limits into effect, and lowers `maxclients` to what there is room for.
pub(crate) fn configure(clients: &mut Clients, config: &mut Config, process: &Process) {
    config.maxclients = config.maxclients.min(room_for_clients(config, process));
    clients.max_pending = match config.output_limits.normal.hard {
        0 => MAX_PENDING,
        hard => hard.min(MAX_PENDING),
    };
}

/// Whether a new client would be one too many, or would take a descriptor that other work needs.
pub(crate) fn is_full(
    clients: &Clients,
    config: &Config,
    process: &Process,
    other_cluster_nodes: usize,
    newcomer: &Endpoints,
) -> bool {
    // The links that are down count too, since they will be made again.
    let bus_links = BUS_LINKS_PER_NODE * other_cluster_nodes as u64;
    let room = room_for_clients(config, process)
        .saturating_sub(bus_links)
        .max(1);
    if clients.len() as u64 >= max_clients(config, process).min(room) {
        return true;
    }

    process
        .file_limit
        .is_some_and(|limit| is_spare_descriptor(newcomer.descriptor, limit))
}

/// Holds a client to `client-output-buffer-limit`: starts or stops the timer of the soft limit,
/// and returns whether the client is to be closed.
#[inline]
pub(crate) fn check_output_limit(
    client: &mut Client,
    class: OutputClass,
    config: &Config,
    now: UnixMicros,
) -> bool {
    let limit = match class {
        OutputClass::Normal => config.output_limits.normal,
        OutputClass::PubSub => config.output_limits.pubsub,
        OutputClass::Replica { .. } => config.output_limits.replica,
    };
    let pending = match class {
        OutputClass::Normal | OutputClass::PubSub => client.pending(),
        // A replica costs nothing while the replication backlog keeps its bytes anyway.
        OutputClass::Replica { lag } if lag <= config.repl_backlog_size => 0,
        OutputClass::Replica { lag } => lag,
    };
    let reaches = |bytes| bytes > 0 && pending >= bytes;

    let mut must_close = reaches(limit.hard);
    if reaches(limit.soft) {
        let since = *client.over_soft_limit_since.get_or_insert(now);
        must_close |= now.saturating_sub(since) > limit.soft_seconds.saturating_mul(SECOND);
    } else {
        client.over_soft_limit_since = None;
    }

    must_close && matches!(client.state, ClientState::Ready | ClientState::Blocked)
}

/// Whether a client has sent nothing for longer than `timeout`. A master, a replica and a client
/// that waits for a reply never time out.
pub(crate) fn has_timed_out(client: &Client, config: &Config, now: UnixMicros) -> bool {
    config.timeout > 0
        && client.state == ClientState::Ready
        && client.kind == ClientKind::Normal
        && now.saturating_sub(client.last_input_at) > config.timeout * SECOND
}

/// The clients that must be closed so that the rest fit in `maxmemory-clients`, the largest first.
#[inline]
pub(crate) fn clients_to_evict(clients: &Clients, config: &Config) -> Vec<Connection> {
    let allowance = match config.maxmemory_clients {
        Allowance::Bytes(bytes) => bytes,
        Allowance::Percent(percent) => config.maxmemory / 100 * percent,
    };
    let limit = allowance.max(MIN_MAXMEMORY_CLIENTS);

    if allowance == 0 || clients.memory() <= limit {
        return Vec::new();
    }
    largest_beyond(clients, limit)
}

#[cold]
fn largest_beyond(clients: &Clients, limit: u64) -> Vec<Connection> {
    // The clients that cannot be evicted do not count against the others.
    let mut by_size: Vec<(u64, Connection)> = clients
        .iter()
        .filter(|(_, client)| is_evictable(client))
        .map(|(connection, client)| (client.memory(), connection))
        .collect();
    by_size.sort_unstable();

    let mut total: u64 = by_size.iter().map(|(size, _)| size).sum();
    let mut largest = Vec::new();
    while total > limit
        && let Some((size, connection)) = by_size.pop()
    {
        total -= size;
        largest.push(connection);
    }
    largest
}

fn is_evictable(client: &Client) -> bool {
    client.kind == ClientKind::Normal
        && !client.options.no_evict
        && client.state != ClientState::Parked
}

#[cfg(test)]
mod tests {
    use russet_config::OutputLimit;

    use super::*;
    use crate::clients::testing::clients;

    const MEGABYTE: u64 = 1 << 20;

    const LIMIT: OutputLimit = OutputLimit {
        hard: 1000,
        soft: 100,
        soft_seconds: 10,
    };

    #[test]
    fn the_hard_limit_closes_at_once_and_the_soft_limit_after_an_unbroken_time() {
        let mut config = Config::default();
        config.output_limits.normal = LIMIT;
        let mut client = Client::default();
        let mut must_close = |unsent, seconds: u64| {
            client.unsent = unsent;
            check_output_limit(&mut client, OutputClass::Normal, &config, seconds * SECOND)
        };

        assert!(must_close(1000, 0));
        assert!(!must_close(999, 0));
        assert!(!must_close(99, 5));
        assert!(!must_close(100, 11));
        assert!(!must_close(100, 21));
        assert!(must_close(100, 22));
    }

    #[test]
    fn a_replica_is_not_closed_for_what_the_backlog_holds() {
        let mut config = Config::default();
        config.output_limits.replica = LIMIT;
        let must_close = |lag| {
            let class = OutputClass::Replica { lag };
            check_output_limit(&mut Client::default(), class, &config, 0)
        };

        assert!(!must_close(config.repl_backlog_size));
        assert!(must_close(config.repl_backlog_size + 1));
    }

    #[test]
    fn the_largest_clients_are_evicted_unless_they_have_no_evict() {
        let mut clients = clients(4);
        clients.set_unsent(1, 2 * MEGABYTE);
        clients.set_unsent(2, 9 * MEGABYTE);
        clients.set_unsent(3, 4 * MEGABYTE);
        clients.set_unsent(4, 3 * MEGABYTE);
        clients[2].options.no_evict = true;

        let mut config = Config::default();
        assert!(clients_to_evict(&clients, &config).is_empty());

        config.maxmemory_clients = Allowance::Bytes(3 * MEGABYTE);
        assert_eq!(clients_to_evict(&clients, &config), [3, 4]);
    }

    #[test]
    fn the_cluster_bus_takes_room_from_clients() {
        let clients = clients(5);
        let config = Config::default();
        let process = Process {
            file_limit: Some(RESERVED_DESCRIPTORS + 10),
            ..Process::default()
        };
        let is_full_with =
            |nodes| is_full(&clients, &config, &process, nodes, &Endpoints::default());

        assert!(!is_full_with(2));
        assert!(is_full_with(3));
    }
}
