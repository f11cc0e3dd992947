//! A queue of clients for each key or channel.

use std::collections::BTreeMap;
use std::ops::Bound;

use russet_interface::Connection;

/// An estimate of the bytes of a queue's tree node.
const NODE_BYTES: usize = 160;

/// For each name, the clients that wait for it, watch it, have read it or subscribe to it.
///
/// A client has a **rank**, which its user chooses. The rank identifies the client in a queue, and
/// gives its place there. No queue is empty.
#[derive(Default)]
pub(crate) struct ClientQueues {
    queues: BTreeMap<Vec<u8>, BTreeMap<u64, Connection>>,
    /// The sum of the lengths of all queues.
    entries: usize,
}

/// An estimate of the memory that it takes to have a client in a name's queue: a copy of the name
/// here, another in the client's own list, and a node.
pub(super) fn entry_bytes(name: &[u8]) -> usize {
    2 * (size_of::<Vec<u8>>() + name.len()) + NODE_BYTES
}

impl ClientQueues {
    /// Makes the queues of each database.
    pub(super) fn for_databases(databases: usize) -> Vec<Self> {
        (0..databases).map(|_| Self::default()).collect()
    }

    /// Adds a client to a name's queue, and returns whether its rank was not there yet.
    pub(super) fn add(&mut self, name: &[u8], rank: u64, connection: Connection) -> bool {
        let queue = self.queues.entry(name.to_vec()).or_default();
        let is_new = queue.insert(rank, connection).is_none();
        if is_new {
            self.entries += 1;
        }
        is_new
    }

    pub(super) fn remove(&mut self, name: &[u8], rank: u64) {
        let Some(queue) = self.queues.get_mut(name) else {
            return;
        };
        if queue.remove(&rank).is_some() {
            self.entries -= 1;
        }
        if queue.is_empty() {
            self.queues.remove(name);
        }
    }

    /// Removes a name's whole queue, and returns the ranks that were in it.
    pub(super) fn take(&mut self, name: &[u8]) -> impl Iterator<Item = u64> + use<> {
        let queue = self.queues.remove(name).unwrap_or_default();
        self.entries -= queue.len();
        queue.into_keys()
    }

    #[inline]
    pub(super) fn contains(&self, name: &[u8]) -> bool {
        self.queues.contains_key(name)
    }

    /// The clients in a name's queue, in order of their ranks.
    pub(crate) fn queue(&self, name: &[u8]) -> impl ExactSizeIterator<Item = Connection> {
        let queue = self.queues.get(name).map(BTreeMap::values);
        queue.unwrap_or_default().copied()
    }

    /// The clients in a name's queue whose ranks are at least `first_rank`, each after its rank.
    pub(super) fn queue_from(
        &self,
        name: &[u8],
        first_rank: u64,
    ) -> impl Iterator<Item = (u64, Connection)> {
        self.queues
            .get(name)
            .into_iter()
            .flat_map(move |queue| queue.range(first_rank..))
            .map(|(&rank, &connection)| (rank, connection))
    }

    /// Every name that has a queue, in order.
    pub(crate) fn names(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.queues.keys().map(Vec::as_slice)
    }

    /// The first name with a queue that comes after `name`. After the last comes the first.
    pub(super) fn name_after(&self, name: &[u8]) -> Option<&[u8]> {
        let later = (Bound::Excluded(name), Bound::Unbounded);
        let (next, _) = self
            .queues
            .range::<[u8], _>(later)
            .chain(&self.queues)
            .next()?;
        Some(next)
    }

    /// The sum of the lengths of all queues.
    pub(super) fn entry_count(&self) -> usize {
        self.entries
    }
}
