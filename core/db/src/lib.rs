//! The keyspace as a command sees it, and the one way to write to it.
//!
//! A handler says which key it wants and as what type. This layer hides expired keys, checks the
//! type, notes the use, and records each change in the [`Journal`]. From that journal everything
//! else follows once the command ends, so no handler wakes a client or signals a watcher itself.
//! What must reach the append-only file and the replicas is gathered in the [`Feed`].
//!
//! Every request passes through this crate from another one, so whatever is small and on the path
//! of a common command is `#[inline]`.

pub mod args;
mod blob;
mod decode;
mod delivery;
pub mod encode;
pub mod error;
mod event;
mod expiry;
mod feed;
mod guard;
pub mod headroom;
mod interruption;
mod journal;
mod keys;
mod load;
mod lookup;
mod read;
mod reclaim;
pub mod reply;
mod restore;
mod scope;
mod slots;
#[cfg(test)]
mod testing;
mod time;
mod usage;
mod wait;
mod write;

use russet_codec::{JsonFormat, Version};
use russet_store::{Deadline, Keyspace, Limits, SlotSet, Snapshots};

pub use crate::delivery::pending_entry_as_xclaim;
use crate::error::Error;
pub use crate::event::{EventClass, KeyspaceEvent, Reach};
use crate::expiry::ExpiryCycle;
pub use crate::feed::{Feed, FeedBuffer, Propagator, Removals};
pub use crate::guard::WriteGuard;
pub use crate::interruption::Interruption;
pub use crate::journal::{Change, Journal};
pub use crate::load::BeforeLoad;
pub use crate::scope::{Access, Scope};
pub use crate::usage::Lfu;
pub use crate::wait::BlockRequest;
pub use crate::write::Lifetime;
pub use blob::BlobEdit;

/// All the databases, and what a command on data needs to know of its circumstances.
pub struct Db {
    keyspace: Keyspace,
    /// The database of the running command.
    selected: usize,

    /// The hash slots whose keys only routing and other servers may reach, if there are any.
    hidden_slots: Option<SlotSet>,

    /// The time that the running command sees.
    now: Deadline,
    /// What expires before this time has expired. It is `now`, unless expiry is suspended.
    expiry_cutoff: Deadline,
    /// Whether expiry is suspended, as for the commands of a master or of the append-only file.
    /// Those say themselves what has expired.
    ignores_expiry: bool,
    cycle: ExpiryCycle,

    /// The stamp that a key gets if it is made now or, unless uses are counted, used now.
    fresh_stamp: u32,
    lfu: Option<Lfu>,

    journal: Journal,
    /// What is to be propagated to the append-only file and the replicas.
    pub feed: Feed,
    /// What the running command has asked to block for.
    wait: Option<BlockRequest>,
    /// With debug assertions, the keys that the running command may touch.
    scope: Option<Scope>,

    /// Whether the server is a replica, whose reads leave it to the master to remove expired keys.
    pub is_replica: bool,
    /// Whether the server is a node of a cluster.
    pub is_clustered: bool,
    /// Whether the running command is allowed to block its client.
    pub may_block: bool,
    /// Whether the running command is a script's.
    pub is_scripted: bool,
    /// Whether the user of the last client's command may read every key.
    pub may_read_any: bool,
    /// Whether a read may remove what has expired. If not, that is only hidden.
    pub may_expire: bool,
    /// Whether the active expiry cycle runs.
    pub seeks_expired: bool,
    /// Whether the running command counts as a use of its keys, as it does without `NO-TOUCH`.
    pub notes_use: bool,

    /// The most bytes of a sparse HyperLogLog.
    pub max_sparse_len: u64,
    /// The only version of RDB in which values may be written, if one is forced.
    pub rdb_version: Option<Version>,
    /// The form in which JSON documents are written as RDB, and in which changes to them travel.
    pub json_format: JsonFormat,
    /// Whether strings are compressed when values are written as RDB.
    pub compresses: bool,
    /// The longest string that a client's command may make.
    pub max_string_len: u64,

    /// The counts that `INFO` reports.
    pub stats: KeyStats,
    rng: fastrand::Rng,
}

/// What has happened to keys since the statistics were last reset.
#[derive(Clone, Copy, Default)]
pub struct KeyStats {
    /// How many reads found their key.
    pub hits: u64,
    /// How many reads did not find their key.
    pub misses: u64,
    /// How many keys were removed because they had expired.
    pub expired: u64,
    /// How many fields of hashes were removed because they had expired.
    pub expired_fields: u64,
    /// How many keys were evicted.
    pub evicted: u64,
    /// How many values were left to be freed in slices.
    pub deferred: u64,
}

impl Db {
    /// Makes some empty databases. One half of the seed keys the hash functions and the other makes
    /// random choices, so that random replies say nothing of the hash functions.
    pub fn new(databases: usize, (hashing, sampling): (u64, u64)) -> Self {
        Self {
            keyspace: Keyspace::new(databases, hashing),
            selected: 0,
            hidden_slots: None,

            now: 0,
            expiry_cutoff: 0,
            ignores_expiry: false,
            cycle: ExpiryCycle::new(databases),

            fresh_stamp: 0,
            lfu: None,

            journal: Journal::default(),
            feed: Feed::default(),
            wait: None,
            scope: None,

            is_replica: false,
            is_clustered: false,
            may_block: true,
            is_scripted: false,
            may_read_any: true,
            may_expire: true,
            seeks_expired: true,
            notes_use: true,

            max_sparse_len: 0,
            rdb_version: None,
            json_format: JsonFormat::default(),
            compresses: false,
            max_string_len: u64::MAX,

            stats: KeyStats::default(),
            rng: fastrand::Rng::with_seed(sampling),
        }
    }

    /// Every key as it is stored, expired or not.
    #[inline]
    pub fn keyspace(&self) -> &Keyspace {
        &self.keyspace
    }

    /// The means to take a snapshot of the keyspace.
    #[inline]
    pub fn snapshots(&mut self) -> Snapshots<'_> {
        self.keyspace.snapshots()
    }

    /// Sets the sizes up to which collections keep their compact encodings.
    pub fn set_limits(&mut self, limits: Limits) {
        self.keyspace.limits = limits;
    }

    /// The database that commands work on.
    #[inline]
    pub fn selected(&self) -> usize {
        self.selected
    }

    /// Has commands work on a database, which must exist.
    #[inline]
    pub fn select(&mut self, database: usize) {
        self.selected = database;
    }

    /// The database that a client names with this number.
    pub fn database(&self, number: i64) -> Result<usize, Error> {
        match usize::try_from(number) {
            Ok(database) if database < self.keyspace.databases() => Ok(database),
            _ => Err(Error::new("ERR DB index is out of range")),
        }
    }

    /// Has the keys kept by hash slot. There must be none yet.
    pub fn join_cluster(&mut self) {
        self.is_clustered = true;
        self.keyspace.divide_by_slot();
    }

    /// Refuses a command that is about databases, of which a cluster has only one.
    pub fn refuse_in_cluster(&self, command: &str) -> Result<(), Error> {
        if self.is_clustered {
            return Err(format!("ERR {command} is not allowed in cluster mode").into());
        }
        Ok(())
    }

    /// A source of random choices for one command.
    #[inline]
    pub fn rng(&mut self) -> fastrand::Rng {
        self.rng.fork()
    }

    /// Sets the statistics back to zero.
    pub fn reset_stats(&mut self) {
        self.keyspace.take_deferred();
        self.stats = KeyStats::default();
    }
}
