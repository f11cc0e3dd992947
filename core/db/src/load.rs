//! Loading keys from a file or a master's snapshot.

use russet_codec::{Item, Key};
use russet_store::Keyspace;

use crate::Db;
use crate::decode::ItemError;
use crate::headroom::Headroom;

/// The most that `proto-max-bulk-len` can be, and so the longest string that any command makes.
const LONGEST_STRING: u64 = i32::MAX as u64;
/// About how many bytes of a table each key takes.
const TABLE_BYTES_PER_KEY: usize = 10;

/// How a [`Db`] was set before a load.
pub struct BeforeLoad {
    ignores_expiry: bool,
    may_block: bool,
}

impl Db {
    /// Whether what is being done comes from a master or a file. It has then happened already, so
    /// no limit for clients applies to it.
    #[inline]
    pub fn is_replaying(&self) -> bool {
        self.ignores_expiry || self.feed.is_quiet
    }

    /// Whether what is being done comes from a file.
    #[inline]
    pub fn is_replaying_file(&self) -> bool {
        self.feed.is_quiet
    }

    /// The longest string that the running command may make.
    #[inline]
    pub fn string_limit(&self) -> u64 {
        if self.is_replaying() {
            LONGEST_STRING
        } else {
            self.max_string_len
        }
    }

    /// How much more memory the running command may take.
    #[inline]
    pub fn headroom(&self) -> Headroom {
        Headroom::new(&self.keyspace, self.is_replaying())
    }

    /// Prepares for a piece of a file: until [`Self::end_load`], nothing is propagated and no
    /// command blocks. Nor does anything expire in an append-only file or on a replica, where what
    /// has expired is deleted by a command of its own.
    pub fn begin_load(&mut self, is_aof: bool) -> BeforeLoad {
        let before = BeforeLoad {
            ignores_expiry: self.ignores_expiry,
            may_block: self.may_block,
        };

        self.feed.is_quiet = true;
        self.may_block = false;
        self.set_ignores_expiry(is_aof || self.is_replica);
        before
    }

    /// Undoes [`Self::begin_load`].
    pub fn end_load(&mut self, before: BeforeLoad) {
        self.feed.is_quiet = false;
        self.may_block = before.may_block;
        self.set_ignores_expiry(before.ignores_expiry);
    }

    /// Exchanges all the keys for others, and tells nobody. A snapshot stays with its own keys.
    pub fn exchange(&mut self, other: &mut Keyspace) {
        other.limits = self.keyspace.limits;
        std::mem::swap(&mut self.keyspace, other);
    }

    /// Makes room for as many keys as the file expects in this key's database, if that is still
    /// empty. Returns whether room was made.
    #[inline]
    pub fn reserve(&mut self, key: &Key) -> bool {
        let Some(database) = self.database_of(key) else {
            return false;
        };
        let Ok(keys) = usize::try_from(key.expected) else {
            return false;
        };

        let table_bytes = keys.saturating_mul(TABLE_BYTES_PER_KEY);
        if self.keyspace.len(database) > 0 || !self.headroom().allows(table_bytes) {
            return false;
        }
        self.keyspace.reserve(database, keys)
    }

    /// Gives back the room that was [reserved](Self::reserve) and not used, at the end of a load.
    pub fn fit(&mut self) {
        self.keyspace.fit();
    }

    /// Propagates the removal of something that a load has left out.
    pub fn log_omission(&mut self, database: usize, removal: &[&[u8]]) {
        let was_quiet = std::mem::replace(&mut self.feed.is_quiet, false);
        self.propagate_in(database, |feed| feed.push(removal));
        self.feed.end_loose_unit();
        self.feed.is_quiet = was_quiet;
    }

    /// Adds one item of a file, unless it has expired. This is not a change, so nothing is
    /// recorded. An error says why the file cannot be right, as a reader's `Sink` must.
    pub fn load(&mut self, key: &Key, item: Item, may_replace: bool) -> Result<(), String> {
        let Some(database) = self.database_of(key) else {
            return Err(ItemError::NoSuchDatabase(key.database).to_string());
        };
        if may_replace
            && key.is_new
            && let Ok(place) = self.keyspace.find(database, &key.name)
        {
            self.keyspace.remove(place);
        }

        self.add_item(database, key, item)
            .map_err(|cause| cause.to_string())
    }

    /// The database of a file's key, if there is one with its number.
    #[inline]
    fn database_of(&self, key: &Key) -> Option<usize> {
        match usize::try_from(key.database) {
            Ok(database) if database < self.keyspace.databases() => Some(database),
            _ => None,
        }
    }
}
