//! Putting a file's keys into the keyspace.
//!
//! An error here is the keyspace's reason not to take a key, as the parser's sink must give it.

use russet_codec::{Item, Key};
use russet_config::Config;
use russet_db::Db;
use russet_db::args::{Args, OwnedArgs};
use russet_store::{PREFETCH_WINDOW, Wanted};

use super::{KeyCounts, Provenance, Removal, Source};
use crate::{Env, Persistence};

/// The longest string that is copied in order to be added with others.
const MAX_HELD_STRING_LEN: usize = 512;
/// The fewest bytes that a key takes in a file.
const MIN_KEY_BYTES: u64 = 3;
/// About how many bytes a word takes in a request beside its own.
const WORD_OVERHEAD: usize = 8;

/// Where a file's keys go, and where what becomes of them is noted.
pub(super) struct Destination<'a> {
    db: &'a mut Db,
    config: &'a Config,
    counts: &'a mut KeyCounts,
    provenance: &'a mut Provenance,
}

impl<'a> Destination<'a> {
    #[inline]
    pub(super) fn new(persistence: &'a mut Persistence, env: &'a mut Env) -> Self {
        Self {
            db: env.db,
            config: env.config,
            counts: &mut persistence.last_load,
            provenance: &mut persistence.provenance,
        }
    }
}

/// A key and its small string, which wait to be added.
#[derive(Clone, Default)]
struct HeldString {
    key: Key,
    value: Vec<u8>,
}

/// Takes the items of a file's keys. Small strings are held back and added together, so that their
/// cache misses overlap.
pub(super) struct Intake {
    /// The held strings, and then slots that keep their allocations for later ones.
    slots: Vec<HeldString>,
    /// How many slots are in use.
    held: usize,
    inserter: Inserter,
}

impl Intake {
    pub(super) fn new(source: Source, file_size: u64) -> Self {
        Self {
            slots: vec![HeldString::default(); PREFETCH_WINDOW],
            held: 0,
            inserter: Inserter {
                source,
                reservable_keys: file_size / MIN_KEY_BYTES,
                is_key_omitted: false,
            },
        }
    }

    /// Takes any item but a library.
    #[inline]
    pub(super) fn take(
        &mut self,
        destination: &mut Destination,
        key: &Key,
        item: Item,
    ) -> Result<(), String> {
        let value = match item {
            Item::String(value) if value.len() <= MAX_HELD_STRING_LEN => value,
            _ => {
                self.flush(destination)?;
                return self.inserter.insert(destination, key, item);
            }
        };

        let slot = &mut self.slots[self.held];
        key.copy_into(&mut slot.key);
        value.clone_into(&mut slot.value);
        self.held += 1;

        if self.held == PREFETCH_WINDOW {
            self.flush(destination)?;
        }
        Ok(())
    }

    /// Adds the strings that are being held.
    #[inline]
    pub(super) fn flush(&mut self, destination: &mut Destination) -> Result<(), String> {
        let held = std::mem::take(&mut self.held);
        let strings = &self.slots[..held];
        if strings.is_empty() {
            return Ok(());
        }

        // A database that does not exist is reported when its key is added.
        let keyspace = destination.db.keyspace();
        let wanted: Vec<_> = strings
            .iter()
            .filter(|string| string.key.database < keyspace.databases() as u64)
            .map(|string| Wanted {
                slot: None,
                database: string.key.database as usize,
                key: Some(&string.key.name),
                member: None,
            })
            .collect();
        keyspace.prefetch(&wanted);

        for string in strings {
            let item = Item::String(&string.value);
            self.inserter.insert(destination, &string.key, item)?;
        }
        Ok(())
    }
}

/// Adds items to the keyspace, and accounts for the keys and fields that have expired.
struct Inserter {
    source: Source,
    /// For how many more keys room may be made on the file's word: as many as it could hold.
    reservable_keys: u64,
    /// Whether the present key has been found to have expired.
    is_key_omitted: bool,
}

impl Inserter {
    #[inline]
    fn insert(
        &mut self,
        destination: &mut Destination,
        key: &Key,
        item: Item,
    ) -> Result<(), String> {
        let has_expired = destination.db.has_passed(key.deadline);
        if key.is_new {
            self.is_key_omitted = false;
            if has_expired {
                destination.counts.expired += 1;
            } else {
                destination.counts.loaded += 1;
            }
            self.make_room(destination.db, key);
        }

        destination.db.load(key, item, self.source.merges())?;

        // A key may expire between two of its items.
        if has_expired {
            if !self.is_key_omitted {
                self.is_key_omitted = true;
                let command = destination.db.feed.removals.expiry;
                self.note_omission(destination, key, &[command, &key.name]);
            }
        } else if let Item::Fields(fields) = item {
            for field in fields {
                if destination.db.has_passed(field.expire_time) {
                    let name = field.name.bytes();
                    self.note_omission(destination, key, &[b"HDEL", &key.name, &name]);
                }
            }
        }
        Ok(())
    }

    /// Makes room for the keys that the file says a database has, if the file could hold them.
    #[inline]
    fn make_room(&mut self, db: &mut Db, key: &Key) {
        if key.expected == 0 || key.expected > self.reservable_keys {
            return;
        }

        let has_reserved = db.reserve(key);
        if has_reserved {
            self.reservable_keys -= key.expected;
        }
    }

    /// Takes the command that would remove something that has expired, and so has been left out.
    /// Replicas and the append-only file still have it, and wait to be told.
    #[cold]
    fn note_omission(&self, destination: &mut Destination, key: &Key, command: Args) {
        let database = key.database as usize;
        if let Source::Reload { is_fresh: true, .. } = self.source {
            return destination.db.log_omission(database, command);
        }

        let size: usize = command.iter().map(|word| word.len() + WORD_OVERHEAD).sum();
        let provenance = &mut *destination.provenance;
        provenance.removal_bytes += size as u64;
        if provenance.removal_bytes <= destination.config.repl_backlog_size {
            let command = OwnedArgs::new(command);
            provenance.removals.push(Removal { database, command });
        }
    }
}
