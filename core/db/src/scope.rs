//! Asserting that a handler touches only the keys that the command table finds for it.
//!
//! ACL and cluster routing see only those keys, so any other would slip past both. A build without
//! debug assertions keeps no scope and checks nothing.

use std::collections::BTreeMap;

use russet_text::words::show;

use crate::Db;

/// What may be done to a key. The greater right includes the lesser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    /// The key may be read.
    Read,
    /// The key may be read and written.
    Write,
}

/// The keys of the running command.
pub struct Scope {
    command: &'static str,
    keys: BTreeMap<Vec<u8>, Access>,
}

impl Scope {
    /// Makes a scope with no keys, for the command with this name.
    pub fn new(command: &'static str) -> Self {
        Self {
            command,
            keys: BTreeMap::new(),
        }
    }

    /// Adds a key. One that a request names twice has the greater right.
    pub fn allow(&mut self, key: &[u8], access: Access) {
        let allowed = self.keys.entry(key.to_vec()).or_insert(access);
        *allowed = access.max(*allowed);
    }
}

impl Db {
    /// Sets the keys that may be touched, or lifts the check, and returns what was set before.
    pub fn set_scope(&mut self, scope: Option<Scope>) -> Option<Scope> {
        std::mem::replace(&mut self.scope, scope)
    }

    #[inline(always)]
    pub(crate) fn assert_in_scope(&self, key: &[u8], access: Access) {
        if cfg!(debug_assertions)
            && let Some(scope) = &self.scope
        {
            let allowed = scope.keys.get(key).copied();
            assert!(
                allowed >= Some(access),
                "'{}' needs {access:?} access to the key {}, but the command table gives \
                 {allowed:?}",
                scope.command,
                show(key),
            );
        }
    }

    /// Whether the running command may read keys that its request does not name. A command of a
    /// master or of the append-only file always may, whatever the rights of the last client.
    pub fn may_read_unnamed_keys(&self) -> bool {
        self.is_replaying() || self.may_read_any
    }
}

#[cfg(all(test, debug_assertions))]
mod tests {
    use super::*;

    fn confined() -> Db {
        let mut scope = Scope::new("copy");
        scope.allow(b"source", Access::Read);
        scope.allow(b"destination", Access::Write);
        scope.allow(b"destination", Access::Read);

        let mut db = Db::new(1, (1, 2));
        db.set_scope(Some(scope));
        db
    }

    #[test]
    fn a_key_may_be_used_as_the_table_says() {
        let mut db = confined();
        assert!(db.read_entry(b"source").is_none());
        assert!(db.read_entry(b"destination").is_none());
        assert!(!db.remove(b"destination"));
    }

    #[test]
    #[should_panic(expected = "needs Read access")]
    fn reading_another_key_is_caught() {
        confined().read_entry(b"secret");
    }

    #[test]
    #[should_panic(expected = "needs Write access")]
    fn writing_a_key_that_is_only_to_be_read_is_caught() {
        confined().remove(b"source");
    }
}
