//! The keys that clients `WATCH`, and whether any has changed since.

use std::collections::BTreeMap;

use russet_db::Db;
use russet_interface::Connection;

use super::queues::{ClientQueues, entry_bytes};

pub(crate) struct Watches {
    /// The clients that watch any key.
    watchers: BTreeMap<Connection, Watcher>,
    /// For each database, the clients that watch each key. A client's rank is its connection.
    queues: Vec<ClientQueues>,
}

pub(crate) struct WatchedKey {
    pub(crate) database: usize,
    pub(crate) key: Vec<u8>,
}

#[derive(Default)]
struct Watcher {
    keys: Vec<WatchedKey>,
    /// An estimate of the memory that the watches take.
    bytes: usize,
    saw_change: bool,
}

impl Watches {
    pub(crate) fn new(databases: usize) -> Self {
        Self {
            watchers: BTreeMap::new(),
            queues: ClientQueues::for_databases(databases),
        }
    }

    /// Whether no client watches any key.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.watchers.is_empty()
    }

    /// How many clients watch some key.
    pub(crate) fn watcher_count(&self) -> usize {
        self.watchers.len()
    }

    /// How many keys some client watches.
    pub(crate) fn key_count(&self) -> usize {
        self.queues.iter().map(|queues| queues.names().len()).sum()
    }

    /// Has a client watch a key, unless it does already.
    pub(crate) fn add(&mut self, connection: Connection, database: usize, key: &[u8]) {
        let is_new = self.queues[database].add(key, connection.into(), connection);
        if !is_new {
            return;
        }

        let watcher = self.watchers.entry(connection).or_default();
        watcher.bytes += entry_bytes(key);
        watcher.keys.push(WatchedKey {
            database,
            key: key.to_vec(),
        });
    }

    /// Ends a client's watches, and returns whether any of the keys has changed.
    pub(crate) fn remove(&mut self, connection: Connection) -> bool {
        let Some(watcher) = self.watchers.remove(&connection) else {
            return false;
        };
        for watched in &watcher.keys {
            self.queues[watched.database].remove(&watched.key, connection.into());
        }
        watcher.saw_change
    }

    /// An estimate of the memory that a client's watches take.
    pub(crate) fn bytes(&self, connection: Connection) -> usize {
        self.watchers
            .get(&connection)
            .map_or(0, |watcher| watcher.bytes)
    }

    /// The keys that a client watches.
    pub(crate) fn keys(&self, connection: Connection) -> &[WatchedKey] {
        self.watchers
            .get(&connection)
            .map_or(&[], |watcher| &watcher.keys)
    }

    /// Whether any key that a client watches has changed.
    pub(crate) fn saw_change(&self, connection: Connection) -> bool {
        self.watchers
            .get(&connection)
            .is_some_and(|watcher| watcher.saw_change)
    }

    /// Notes that a key has changed.
    #[inline]
    pub(crate) fn observe(&mut self, database: usize, key: &[u8]) {
        if self.is_idle() {
            return;
        }
        for connection in self.queues[database].queue(key) {
            self.watchers.entry(connection).or_default().saw_change = true;
        }
    }

    /// Notes that some databases are about to be emptied or swapped. That changes a watched key of
    /// theirs only if one of them has a key of that name.
    pub(crate) fn observe_replacement(&mut self, db: &mut Db, databases: &[usize]) {
        for &database in databases {
            let queues = &self.queues[database];
            for key in queues.names() {
                if !is_in_any(db, databases, key) {
                    continue;
                }
                for connection in queues.queue(key) {
                    self.watchers.entry(connection).or_default().saw_change = true;
                }
            }
        }
    }
}

/// Whether any of some databases has a key. Looking removes the key where it has expired.
fn is_in_any(db: &mut Db, databases: &[usize], key: &[u8]) -> bool {
    for &database in databases {
        if db.exists_in(database, key) {
            return true;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_seen_by_those_who_watch_that_key_in_that_database() {
        let mut watches = Watches::new(2);
        watches.add(1, 0, b"key");
        watches.add(2, 0, b"key");
        watches.add(3, 1, b"key");
        watches.add(4, 0, b"other");

        watches.observe(0, b"key");

        let saw_change = [1, 2, 3, 4].map(|connection| watches.saw_change(connection));
        assert_eq!(saw_change, [true, true, false, false]);
    }

    #[test]
    fn watching_a_key_again_adds_nothing_and_forgets_no_change() {
        let mut watches = Watches::new(1);
        watches.add(1, 0, b"key");
        let bytes = watches.bytes(1);

        watches.observe(0, b"key");
        watches.add(1, 0, b"key");

        assert_eq!(watches.keys(1).len(), 1);
        assert_eq!(watches.bytes(1), bytes);
        assert!(watches.saw_change(1));
    }

    #[test]
    fn ending_the_watches_reports_a_change_and_leaves_nothing_behind() {
        let mut watches = Watches::new(1);
        watches.add(1, 0, b"old");
        watches.observe(0, b"old");

        assert!(watches.remove(1));
        assert!(watches.is_idle());

        watches.add(1, 0, b"new");
        watches.observe(0, b"old");
        assert!(!watches.remove(1));
    }

    #[test]
    fn emptying_a_database_does_not_change_a_key_that_it_lacks() {
        let mut db = Db::new(1, (1, 2));
        let mut watches = Watches::new(1);
        watches.add(1, 0, b"missing");

        watches.observe_replacement(&mut db, &[0]);

        assert!(!watches.saw_change(1));
    }
}
