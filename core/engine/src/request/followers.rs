//! Passing changes on to the parts that follow keys: blocked clients, `WATCH`, client-side caching
//! and keyspace notifications.
//!
//! A handler tells none of those parts. Its writes leave a journal, which is read here.

use std::ops::Range;

use russet_db::{EventClass, Reach};

use super::wiring::atomic_migration;
use crate::clients::ClientKind;
use crate::context::Context;

/// Which parts follow any key.
#[derive(Default, PartialEq, Eq)]
struct Followers {
    /// Clients that are blocked.
    waiters: bool,
    /// Clients that use `WATCH`.
    watchers: bool,
    /// Clients that use tracking, or subscribe to anything.
    listeners: bool,
    /// This server as a replica, which must expire the keys that its own clients write.
    replica: bool,
}

impl Context {
    /// Empties some databases, and leaves their memory to be freed in slices.
    pub(crate) fn flush(&mut self, databases: Range<usize>) {
        atomic_migration::handle_flush(self);
        for database in databases {
            self.watches.observe_replacement(&mut self.db, &[database]);
            self.db.flush(database);
            self.waiters.observe_all(database);
        }
        self.tracking.observe_flush(&mut self.clients, &self.pubsub);
    }

    #[inline]
    fn followers(&self) -> Followers {
        Followers {
            waiters: !self.waiters.is_idle(),
            watchers: !self.watches.is_idle(),
            // Every command on data comes through here, and `&` spares it the branch of `&&`.
            listeners: !(self.tracking.is_idle() & self.pubsub.is_idle()),
            replica: self.db.is_replica,
        }
    }

    /// Whether any part follows keys. If none does, a command need keep no journal.
    #[inline]
    pub(crate) fn follows_keys(&self) -> bool {
        self.followers() != Followers::default()
    }

    /// Tells every part that follows keys what has happened to them since it was last told.
    #[inline]
    pub(crate) fn settle(&mut self) {
        if !self.db.journal().is_empty() {
            self.pass_journal_on();
        }
    }

    #[inline(never)]
    fn pass_journal_on(&mut self) {
        let followers = self.followers();

        for change in self.db.journal().iter() {
            if followers.waiters && change.event.reach >= Reach::Waiters {
                self.waiters.observe(change.database, change.key);
            }
            if followers.watchers && change.event.reach >= Reach::Watchers {
                self.watches.observe(change.database, change.key);
            }
        }
        if followers.listeners {
            self.notify_listeners();
        }
        if followers.replica {
            self.note_own_keys();
        }

        self.db.clear_journal();
    }

    /// Sends the invalidation messages and the keyspace notifications for the journal's changes.
    fn notify_listeners(&mut self) {
        let caller_id = self.caller.map(|caller| self.clients[caller].id);

        for change in self.db.journal().iter() {
            if change.event.reach >= Reach::Watchers {
                // `NOLOOP` does not hide that a key expired, whichever command found it so.
                let author = match change.event.class {
                    EventClass::Expired => None,
                    _ => caller_id,
                };
                self.tracking
                    .observe(&mut self.clients, &self.pubsub, change.key, author);
            }

            let enabled = &self.config.notify_keyspace_events;
            self.pubsub
                .notify_keyspace_event(&mut self.clients, enabled, &change);
        }
    }

    /// Notes the keys with an expire time that a writable replica's own client has written. The
    /// master does not know them, so it will never delete them.
    fn note_own_keys(&mut self) {
        let is_own_client = self
            .caller
            .is_some_and(|caller| self.clients[caller].kind == ClientKind::Normal);
        if is_own_client && !self.config.replica_read_only {
            self.replication.own_keys.track_writes(&self.db);
        }
    }
}
