//! Reading a snapshot only to see that it could be loaded, before the old data makes way for it.
//!
//! A load also refuses a key or a member that appears twice. Those are found here by 64-bit
//! fingerprints. Two of a hundred million names share one in about one snapshot of 4,000, and the
//! next attempt has other fingerprints.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use russet_codec::{Item, Key, Reader, ReplicationPosition};
use russet_config::Config;
use russet_db::headroom;
use russet_text::words::show;

/// The fingerprints of keys are kept in so many sets, each of which grows in a short time.
const KEY_SHARDS: usize = 64;
/// A set of members' fingerprints with more room than this is dropped after its key, since
/// emptying it takes long.
const MAX_REUSED_CAPACITY: usize = 1024;
/// More bytes than an element or a member takes in memory beside its own.
const ITEM_OVERHEAD: u64 = 128;
/// The estimate, in bytes, up to which the data certainly fits a 32-bit engine.
const CERTAIN_FIT: u64 = 1 << 30;

type Hasher = BuildHasherDefault<DefaultHasher>;
type Fingerprints = HashSet<u64, Hasher>;

/// The check of a snapshot, as its bytes come.
pub(super) struct Inspection {
    reader: Reader,
    checker: Checker,
}

/// What an inspection has learned of a snapshot that it has found no fault in.
pub(super) struct Findings {
    /// Where the snapshot itself says that it stands.
    pub(super) position: ReplicationPosition,
    /// The source of each library.
    pub(super) libraries: Vec<Vec<u8>>,
    /// Whether only a load can tell if the data fits in the engine's memory.
    pub(super) may_not_fit: bool,
}

/// Why a load would refuse a snapshot that is well-formed.
#[derive(Debug, thiserror::Error)]
enum Defect {
    #[error("it uses database {0}; raise the option 'databases' above that")]
    NoSuchDatabase(u64),
    #[error("key {key} appears twice")]
    RepeatedKey { key: String },
    #[error("key {key} holds {member} twice")]
    RepeatedMember { key: String, member: String },
}

struct Checker {
    databases: u64,
    seed: u64,
    keys: Vec<Fingerprints>,
    /// The fingerprints of the present key's members, fields or consumer groups.
    members: Fingerprints,
    /// A high estimate of the bytes that the data would take in memory.
    estimated_size: u64,
    libraries: Vec<Vec<u8>>,
}

impl Inspection {
    pub(super) fn new(config: &Config, seed: u64) -> Self {
        let verifies_checksum = true;
        Self {
            reader: Reader::new(verifies_checksum)
                .skipping_unknown_modules(config.rdb_skip_unknown_modules),
            checker: Checker {
                databases: config.databases as u64,
                seed,
                keys: vec![Fingerprints::default(); KEY_SHARDS],
                members: Fingerprints::default(),
                estimated_size: 0,
                libraries: Vec::new(),
            },
        }
    }

    /// Reads some bytes, and then the end if they are the last.
    pub(super) fn read(&mut self, bytes: &[u8], is_last: bool) -> Result<(), russet_codec::Error> {
        let mut sink = |key: &Key, item: Item| {
            self.checker
                .check(key, item)
                .map_err(|defect| defect.to_string())
        };

        self.reader.feed(bytes, &mut sink)?;
        if is_last {
            self.reader.finish(&mut sink)?;
        }

        // The load that follows tells the operator what it leaves out.
        self.reader.take_omissions();
        Ok(())
    }

    /// Ends the inspection, and frees the fingerprints.
    pub(super) fn finish(self) -> Findings {
        Findings {
            position: self.reader.position(),
            may_not_fit: self.checker.may_not_fit(),
            libraries: self.checker.libraries,
        }
    }
}

impl Checker {
    fn may_not_fit(&self) -> bool {
        headroom::IS_NARROW && self.estimated_size > CERTAIN_FIT
    }

    fn check(&mut self, key: &Key, item: Item) -> Result<(), Defect> {
        if let Item::Library(source) = item {
            self.libraries.push(source.into());
            return Ok(());
        }
        if key.database >= self.databases {
            return Err(Defect::NoSuchDatabase(key.database));
        }

        self.estimated_size += item.size() as u64 + item.count() as u64 * ITEM_OVERHEAD;
        if key.is_new {
            self.estimated_size += key.name.len() as u64;
        }

        // There may be no room for more fingerprints, and a load that may not fit can be undone.
        if self.may_not_fit() {
            self.keys = Vec::new();
            self.members = Fingerprints::default();
            return Ok(());
        }

        if key.is_new {
            self.check_key(key)?;
        }
        for member in item.names() {
            self.check_member(key, &member.bytes())?;
        }
        Ok(())
    }

    fn check_key(&mut self, key: &Key) -> Result<(), Defect> {
        if self.members.capacity() > MAX_REUSED_CAPACITY {
            self.members = Fingerprints::default();
        }
        self.members.clear();

        let fingerprint = self.fingerprint(key, &key.name);
        let is_first = self.keys[fingerprint as usize % KEY_SHARDS].insert(fingerprint);
        if !is_first {
            let key = show(&key.name);
            return Err(Defect::RepeatedKey { key });
        }
        Ok(())
    }

    fn check_member(&mut self, key: &Key, member: &[u8]) -> Result<(), Defect> {
        let is_first = self.members.insert(self.fingerprint(key, member));
        if !is_first {
            return Err(Defect::RepeatedMember {
                key: show(&key.name),
                member: show(member),
            });
        }
        Ok(())
    }

    fn fingerprint(&self, key: &Key, name: &[u8]) -> u64 {
        Hasher::default().hash_one((self.seed, key.database, name))
    }
}
