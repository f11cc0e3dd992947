//! Client-side caching: sending invalidation messages when keys that clients have cached change.
//!
//! Keys are tracked by name, whatever their database. A client's reads are remembered under its id,
//! and are forgotten only when the key changes or the tracking table is too large. So a client that
//! has gone costs nothing to remove.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use russet_db::reply::Reply;
use russet_interface::Connection;
use russet_resp::{Aggregate, Null};

use super::prefixes::prefixes_of;
use super::pubsub::PubSub;
use super::queues::{ClientQueues, entry_bytes};
use crate::clients::Clients;

/// The most keys that are evicted at a time from a tracking table that is too large.
const MAX_EVICTIONS_PER_SLICE: usize = 1024;
/// The channel on which a RESP2 client gets the invalidation messages that are redirected to it.
const INVALIDATION_CHANNEL: &str = "__redis__:invalidate";

/// Which keys a client gets invalidation messages for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum TrackingMode {
    /// The keys that the client reads.
    #[default]
    Reads,
    /// The keys that the client reads just after `CLIENT CACHING YES`.
    OptIn,
    /// The keys that the client reads, except just after `CLIENT CACHING NO`.
    OptOut,
    /// All keys that start with one of the client's prefixes.
    Broadcast,
}

/// What one client has asked for with `CLIENT TRACKING ON`.
#[derive(Clone, Default)]
pub(crate) struct Tracker {
    pub(crate) mode: TrackingMode,
    /// The id of the client that gets the messages instead.
    pub(crate) redirect: Option<u64>,
    /// Whether the client of `redirect` was found to have gone.
    pub(crate) has_broken_redirect: bool,
    /// `NOLOOP`: the client gets no messages for its own writes.
    pub(crate) no_loop: bool,
    prefixes: BTreeSet<Vec<u8>>,
    /// An estimate of the memory that the prefixes take.
    prefix_bytes: usize,
}

/// The keys that have changed in this turn, each with the id of the client that alone changed it,
/// if there is one.
type ChangedKeys = BTreeMap<Vec<u8>, Option<u64>>;

/// What an invalidation message names.
#[derive(Clone, Copy)]
enum Invalidation<'a> {
    Keys(&'a [&'a [u8]]),
    AllKeys,
}

#[derive(Default)]
pub(crate) struct Tracking {
    /// The clients that have tracking on, by their ids.
    trackers: BTreeMap<u64, Tracker>,
    /// The tracking table: the clients that have read each key. A client's rank is its id.
    readers: ClientQueues,
    /// The key that was last evicted from the table. The next to go is the one after it.
    last_evicted: Vec<u8>,
    /// The ids of the clients that have each prefix.
    listeners: BTreeMap<Vec<u8>, BTreeSet<u64>>,
    /// The changes of this turn, for each prefix that has any.
    changed: BTreeMap<Vec<u8>, ChangedKeys>,
}

impl Tracking {
    /// Whether no client has tracking on.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.trackers.is_empty()
    }

    /// How many clients have tracking on.
    pub(crate) fn tracker_count(&self) -> usize {
        self.trackers.len()
    }

    /// How many keys the tracking table has.
    pub(crate) fn key_count(&self) -> usize {
        self.readers.names().len()
    }

    /// How many pairs of a key and a client the tracking table has.
    pub(crate) fn item_count(&self) -> usize {
        self.readers.entry_count()
    }

    /// How many different prefixes the clients have.
    pub(crate) fn prefix_count(&self) -> usize {
        self.listeners.len()
    }

    /// What a client has asked for, if it has tracking on.
    pub(crate) fn tracker(&self, id: u64) -> Option<&Tracker> {
        self.trackers.get(&id)
    }

    /// An estimate of the memory that a client's prefixes take.
    pub(crate) fn bytes(&self, id: u64) -> usize {
        self.tracker(id).map_or(0, |tracker| tracker.prefix_bytes)
    }

    /// The id that a client redirects to, as commands report it: 0 if it has no redirect, and -1 if
    /// it has tracking off.
    pub(crate) fn reported_redirect(&self, id: u64) -> i64 {
        match self.tracker(id) {
            Some(tracker) => tracker.redirect.unwrap_or(0) as i64,
            None => -1,
        }
    }

    /// Turns tracking on for a client, or changes its options. If the client has prefixes already,
    /// `tracker` must include them.
    pub(crate) fn start(&mut self, id: u64, tracker: Tracker) {
        for prefix in &tracker.prefixes {
            self.listeners.entry(prefix.clone()).or_default().insert(id);
        }
        self.trackers.insert(id, tracker);
    }

    /// Turns tracking off for a client.
    pub(crate) fn stop(&mut self, id: u64) {
        let Some(tracker) = self.trackers.remove(&id) else {
            return;
        };

        for prefix in &tracker.prefixes {
            let Some(listeners) = self.listeners.get_mut(prefix) else {
                continue;
            };
            listeners.remove(&id);
            if listeners.is_empty() {
                self.listeners.remove(prefix);
                self.changed.remove(prefix);
            }
        }

        // Without trackers no change is observed, so nothing else would empty the table.
        if self.is_idle() {
            self.readers = ClientQueues::default();
        }
    }

    /// Remembers that a client has read a key, until that key is next invalidated.
    pub(crate) fn remember_read(&mut self, key: &[u8], id: u64, connection: Connection) {
        self.readers.add(key, id, connection);
    }

    /// Notes that a key has changed, at the request of the client whose id is `author`. Those who
    /// have read the key are told now, and those with a prefix of it by [`Self::broadcast`].
    pub(crate) fn observe(
        &mut self,
        clients: &mut Clients,
        pubsub: &PubSub,
        key: &[u8],
        author: Option<u64>,
    ) {
        for (prefix, _) in prefixes_of(&self.listeners, key) {
            let changed = self.changed.entry(prefix.to_vec()).or_default();
            let sole_author = changed.entry(key.to_vec()).or_insert(author);
            if *sole_author != author {
                *sole_author = None;
            }
        }

        self.invalidate(clients, pubsub, key, author);
    }

    /// Tells every client with tracking on that all keys have changed.
    pub(crate) fn observe_flush(&mut self, clients: &mut Clients, pubsub: &PubSub) {
        self.readers = ClientQueues::default();
        for (&id, tracker) in &mut self.trackers {
            tracker.send(clients, pubsub, id, Invalidation::AllKeys);
        }
    }

    /// Sends one message to each client for each of its prefixes, with the keys that have changed
    /// in this turn.
    pub(crate) fn broadcast(&mut self, clients: &mut Clients, pubsub: &PubSub) {
        while let Some((prefix, changed)) = self.changed.pop_first() {
            for &id in &self.listeners[&prefix] {
                let Some(tracker) = self.trackers.get_mut(&id) else {
                    continue;
                };
                let keys: Vec<&[u8]> = changed
                    .iter()
                    .filter(|&(_, &author)| tracker.wants(id, author))
                    .map(|(key, _)| key.as_slice())
                    .collect();

                if !keys.is_empty() {
                    tracker.send(clients, pubsub, id, Invalidation::Keys(&keys));
                }
            }
        }
    }

    /// By how many keys the table passes `tracking-table-max-keys`, where 0 is no limit.
    pub(crate) fn excess(&self, max_keys: usize) -> usize {
        if max_keys == 0 {
            return 0;
        }
        self.key_count().saturating_sub(max_keys)
    }

    /// Evicts a slice of the [excess](Self::excess) from the table, by invalidating those keys.
    pub(crate) fn trim(&mut self, clients: &mut Clients, pubsub: &PubSub, max_keys: usize) {
        for _ in 0..self.excess(max_keys).min(MAX_EVICTIONS_PER_SLICE) {
            let Some(key) = self.readers.name_after(&self.last_evicted) else {
                return;
            };
            let key = key.to_vec();

            self.invalidate(clients, pubsub, &key, None);
            self.last_evicted = key;
        }
    }

    /// Removes a key from the table, and tells the clients that have read it.
    fn invalidate(
        &mut self,
        clients: &mut Clients,
        pubsub: &PubSub,
        key: &[u8],
        author: Option<u64>,
    ) {
        for id in self.readers.take(key) {
            // Since its read, a client may have turned tracking off, or on again in another mode.
            if let Some(tracker) = self.trackers.get_mut(&id)
                && tracker.mode != TrackingMode::Broadcast
                && tracker.wants(id, author)
            {
                tracker.send(clients, pubsub, id, Invalidation::Keys(&[key]));
            }
        }
    }
}

impl Tracker {
    /// The prefixes of broadcast mode, in order.
    pub(crate) fn prefixes(&self) -> impl Iterator<Item = &[u8]> {
        self.prefixes.iter().map(Vec::as_slice)
    }

    pub(crate) fn add_prefix(&mut self, prefix: &[u8]) {
        let is_new = self.prefixes.insert(prefix.to_vec());
        if is_new {
            self.prefix_bytes += entry_bytes(prefix);
        }
    }

    /// Whether a read is remembered, given whether `CLIENT CACHING` came just before it.
    pub(crate) fn remembers(&self, follows_client_caching: bool) -> bool {
        match self.mode {
            TrackingMode::Reads => true,
            TrackingMode::OptIn => follows_client_caching,
            TrackingMode::OptOut => !follows_client_caching,
            TrackingMode::Broadcast => false,
        }
    }

    /// Whether this tracker's client, whose id is `id`, is told of a change that `author` made.
    fn wants(&self, id: u64, author: Option<u64>) -> bool {
        !self.no_loop || author != Some(id)
    }

    /// Sends an invalidation message for this tracker's client, whose id is `id`.
    fn send(
        &mut self,
        clients: &mut Clients,
        pubsub: &PubSub,
        id: u64,
        invalidation: Invalidation,
    ) {
        let target = self.redirect.unwrap_or(id);
        let Some(connection) = clients.with_id(target) else {
            self.has_broken_redirect = true;
            report_broken_redirect(clients, id, target);
            return;
        };

        // RESP2 has no push messages, so it can carry an invalidation only to a subscriber.
        clients.push(connection, |out| {
            if out.is_resp3() {
                out.begin(Aggregate::Push, 2).put("invalidate");
                invalidation.write(out);
            } else if self.redirect.is_some() && pubsub.is_subscriber(connection) {
                out.array(3).put("message").put(INVALIDATION_CHANNEL);
                invalidation.write(out);
            }
        });
    }
}

impl Invalidation<'_> {
    fn write(self, out: &mut Reply) {
        match self {
            Self::Keys(keys) => {
                out.array(keys.len());
                for &key in keys {
                    out.put(key);
                }
            }
            Self::AllKeys => {
                out.put(Null);
            }
        }
    }
}

/// Tells the client `id`, if it speaks RESP3, that the client `target` of its redirect has gone.
fn report_broken_redirect(clients: &mut Clients, id: u64, target: u64) {
    let Some(connection) = clients.with_id(id) else {
        return;
    };
    clients.push(connection, |out| {
        if out.is_resp3() {
            out.begin(Aggregate::Push, 2);
            out.put("tracking-redir-broken").put(target);
        }
    });
}
