//! The blocked clients: what each waits for, and which is to be served next.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use russet_command::CommandId;
use russet_db::BlockRequest;
use russet_db::args::{Args, OwnedArgs};
use russet_interface::Connection;
use russet_runtime::clock::Millis;
use russet_store::Kind;

use super::queues::ClientQueues;

/// The clients that are blocked in a command.
///
/// A client is [added](Self::add) when its command blocks. Each write is
/// [observed](Self::observe), which makes its key ready if any client waits for it. After the
/// command, the engine [takes](Self::poll_ready_key) each ready key, and asks for the
/// [next client to serve](Self::next_to_serve) until there is none. To serve a client, it
/// [removes](Self::remove) it and runs its command again.
pub(crate) struct Waiters {
    waiting: BTreeMap<Connection, Waiter>,
    /// For each database, the clients that wait for each key, in the order in which they blocked.
    queues: Vec<ClientQueues>,
    /// The part of `queues` that is also served when the key is deleted, as `XREADGROUP` is.
    queues_on_deletion: Vec<ClientQueues>,
    /// The clients that wait for no key, but for replicas or for the append-only file.
    unkeyed: BTreeSet<Connection>,
    /// Whether a replica or the append-only file has advanced since the unkeyed clients last ran.
    pub(crate) has_offset_advanced: bool,
    timeouts: BTreeSet<(Millis, Connection)>,
    ready_keys: VecDeque<ReadyKey>,
    /// The rank of the client that blocked last.
    last_rank: u64,
}

/// One blocked client.
pub(crate) struct Waiter {
    pub(crate) command: CommandId,
    /// The request that is run again.
    pub(crate) args: OwnedArgs,
    /// The client's place in each of its queues.
    rank: u64,
    database: usize,
    wait: BlockRequest,
}

/// A key that has been written while clients wait for it.
pub(crate) struct ReadyKey {
    pub(crate) database: usize,
    pub(crate) key: Vec<u8>,
    /// The clients of lower ranks have had their chance since that write.
    next_rank: u64,
}

impl ReadyKey {
    fn new(database: usize, key: &[u8]) -> Self {
        Self {
            database,
            key: key.to_vec(),
            next_rank: 0,
        }
    }
}

impl Waiters {
    pub(crate) fn new(databases: usize) -> Self {
        Self {
            waiting: BTreeMap::new(),
            queues: ClientQueues::for_databases(databases),
            queues_on_deletion: ClientQueues::for_databases(databases),
            unkeyed: BTreeSet::new(),
            has_offset_advanced: false,
            timeouts: BTreeSet::new(),
            ready_keys: VecDeque::new(),
            last_rank: 0,
        }
    }

    /// Whether no client is blocked.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Puts a client whose command has blocked at the end of the queue of each of its keys.
    pub(crate) fn add(
        &mut self,
        connection: Connection,
        database: usize,
        command: CommandId,
        args: Args,
        mut wait: BlockRequest,
    ) {
        self.last_rank += 1;
        let waiter = Waiter {
            command,
            args: wait.request.take().unwrap_or_else(|| OwnedArgs::new(args)),
            rank: self.last_rank,
            database,
            wait,
        };
        self.insert(connection, waiter);
    }

    /// Puts a client in its queues by its rank. A [removed](Self::remove) one gets its place back.
    pub(crate) fn insert(&mut self, connection: Connection, waiter: Waiter) {
        for key in &waiter.wait.keys.0 {
            self.queues[waiter.database].add(key, waiter.rank, connection);
            if waiter.wait.wakes_on_delete {
                self.queues_on_deletion[waiter.database].add(key, waiter.rank, connection);
            }
        }

        if let Some(timeout) = waiter.wait.deadline {
            self.timeouts.insert((timeout, connection));
        }
        if waiter.wait.kind.is_none() {
            self.unkeyed.insert(connection);
        }
        self.waiting.insert(connection, waiter);
    }

    /// Takes a client out of all its queues, if it is blocked.
    pub(crate) fn remove(&mut self, connection: Connection) -> Option<Waiter> {
        let waiter = self.waiting.remove(&connection)?;

        for key in &waiter.wait.keys.0 {
            self.queues[waiter.database].remove(key, waiter.rank);
            self.queues_on_deletion[waiter.database].remove(key, waiter.rank);
        }
        if let Some(timeout) = waiter.wait.deadline {
            self.timeouts.remove(&(timeout, connection));
        }
        self.unkeyed.remove(&connection);

        Some(waiter)
    }

    /// Notes that a key has been written or deleted.
    #[inline]
    pub(crate) fn observe(&mut self, database: usize, key: &[u8]) {
        if !self.is_idle() && self.queues[database].contains(key) {
            self.ready_keys.push_back(ReadyKey::new(database, key));
        }
    }

    /// Notes that any key of a database may have been written or deleted.
    pub(crate) fn observe_all(&mut self, database: usize) {
        for key in self.queues[database].names() {
            self.ready_keys.push_back(ReadyKey::new(database, key));
        }
    }

    #[inline]
    pub(crate) fn has_ready_keys(&self) -> bool {
        !self.ready_keys.is_empty()
    }

    /// Takes the key that became ready first.
    pub(crate) fn poll_ready_key(&mut self) -> Option<ReadyKey> {
        self.ready_keys.pop_front()
    }

    /// The next client whose command should run again for a ready key, which now holds a value of
    /// `kind` or is missing. Each client is given once, even if it blocks again.
    pub(crate) fn next_to_serve(
        &self,
        ready: &mut ReadyKey,
        kind: Option<Kind>,
    ) -> Option<Connection> {
        let queues = match kind {
            Some(_) => &self.queues[ready.database],
            None => &self.queues_on_deletion[ready.database],
        };

        for (rank, connection) in queues.queue_from(&ready.key, ready.next_rank) {
            ready.next_rank = rank + 1;
            let wait = &self.waiting[&connection].wait;
            if wait.wakes_on_delete || wait.kind == kind {
                return Some(connection);
            }
        }
        None
    }

    /// The earliest timeout of any blocked client.
    pub(crate) fn next_timeout(&self) -> Option<Millis> {
        self.timeouts.first().map(|&(timeout, _)| timeout)
    }

    /// The client with the earliest timeout, if that has passed.
    pub(crate) fn first_timed_out(&self, now: Millis) -> Option<Connection> {
        match self.timeouts.first() {
            Some(&(timeout, connection)) if timeout < now => Some(connection),
            _ => None,
        }
    }

    /// Every blocked client.
    pub(crate) fn all(&self) -> Vec<Connection> {
        self.waiting.keys().copied().collect()
    }

    /// Each client that waits for keys, with its command and the first of its keys.
    pub(crate) fn keyed(&self) -> impl Iterator<Item = (Connection, CommandId, &[u8])> {
        self.waiting.iter().filter_map(|(&connection, waiter)| {
            let first_key = waiter.wait.keys.0.first()?;
            Some((connection, waiter.command, first_key.as_slice()))
        })
    }

    /// The clients that wait for replicas or for the append-only file.
    pub(crate) fn unkeyed(&self) -> Vec<Connection> {
        self.unkeyed.iter().copied().collect()
    }

    /// Whether a client waits for replicas or for the append-only file.
    pub(crate) fn is_unkeyed(&self, connection: Connection) -> bool {
        self.unkeyed.contains(&connection)
    }

    /// How many clients are blocked.
    pub(crate) fn client_count(&self) -> usize {
        self.waiting.len()
    }

    /// How many clients are blocked with a timeout.
    pub(crate) fn timeout_count(&self) -> usize {
        self.timeouts.len()
    }

    /// How many keys some client waits for.
    pub(crate) fn key_count(&self) -> usize {
        count_keys(&self.queues)
    }

    /// How many keys have a client that is also served when the key is deleted.
    pub(crate) fn key_count_on_deletion(&self) -> usize {
        count_keys(&self.queues_on_deletion)
    }
}

fn count_keys(databases: &[ClientQueues]) -> usize {
    databases.iter().map(|queues| queues.names().len()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clients::testing::command_id;

    fn block(waiters: &mut Waiters, connection: Connection, wait: BlockRequest) {
        waiters.add(connection, 0, command_id(), &[b"test"], wait);
    }

    fn wait_for(kind: Kind) -> BlockRequest {
        BlockRequest::new(&[b"key"], kind, None)
    }

    /// The clients that are served when the key changes to a value of `kind`, or is deleted.
    fn served(waiters: &mut Waiters, kind: Option<Kind>) -> Vec<Connection> {
        waiters.observe(0, b"key");
        let mut ready = waiters.poll_ready_key().unwrap();
        std::iter::from_fn(|| waiters.next_to_serve(&mut ready, kind)).collect()
    }

    #[test]
    fn only_a_key_that_is_waited_for_becomes_ready() {
        let mut waiters = Waiters::new(2);
        block(&mut waiters, 1, wait_for(Kind::List));

        waiters.observe(0, b"other");
        waiters.observe(1, b"key");
        waiters.observe_all(1);
        assert!(!waiters.has_ready_keys());

        waiters.observe_all(0);
        assert_eq!(waiters.poll_ready_key().unwrap().key, b"key");
    }

    #[test]
    fn clients_are_served_in_the_order_in_which_they_first_blocked() {
        let mut waiters = Waiters::new(1);
        for connection in [3, 1, 2] {
            block(&mut waiters, connection, wait_for(Kind::List));
        }

        let first = waiters.remove(3).unwrap();
        waiters.insert(3, first);

        assert_eq!(served(&mut waiters, Some(Kind::List)), [3, 1, 2]);
    }

    #[test]
    fn another_type_or_a_deletion_serves_only_those_who_need_the_key() {
        let mut waiters = Waiters::new(1);
        let group_read = BlockRequest {
            wakes_on_delete: true,
            ..wait_for(Kind::Stream)
        };
        block(&mut waiters, 1, wait_for(Kind::List));
        block(&mut waiters, 2, group_read);
        block(&mut waiters, 3, wait_for(Kind::SortedSet));

        assert_eq!(served(&mut waiters, Some(Kind::SortedSet)), [2, 3]);
        assert_eq!(served(&mut waiters, None), [2]);
    }

    #[test]
    fn the_earliest_timeout_comes_first_once_it_has_passed() {
        let mut waiters = Waiters::new(1);
        block(&mut waiters, 1, BlockRequest::unkeyed(Some(200)));
        block(&mut waiters, 2, BlockRequest::unkeyed(Some(100)));
        block(&mut waiters, 3, BlockRequest::unkeyed(None));

        assert_eq!(waiters.next_timeout(), Some(100));
        assert_eq!(waiters.first_timed_out(100), None);
        assert_eq!(waiters.first_timed_out(101), Some(2));
    }

    #[test]
    fn a_removed_client_leaves_nothing_behind() {
        let mut waiters = Waiters::new(1);
        let group_read = BlockRequest {
            wakes_on_delete: true,
            ..BlockRequest::new(&[b"one", b"two", b"one"], Kind::Stream, Some(100))
        };
        block(&mut waiters, 1, group_read);
        block(&mut waiters, 2, BlockRequest::unkeyed(None));
        assert_eq!(waiters.key_count(), 2);
        assert_eq!(waiters.key_count_on_deletion(), 2);
        assert_eq!(waiters.unkeyed(), [2]);

        waiters.remove(1);
        waiters.remove(2);

        assert!(waiters.is_idle());
        assert_eq!(waiters.key_count(), 0);
        assert_eq!(waiters.key_count_on_deletion(), 0);
        assert!(!waiters.is_unkeyed(2));
        assert_eq!(waiters.next_timeout(), None);
    }
}
