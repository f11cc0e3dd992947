//! Loading a master's snapshot beside the data that it is to replace, which is served meanwhile.

use russet_codec::{Item, Key, Reader, ReplicationPosition};
use russet_config::Config;
use russet_db::Db;
use russet_store::Keyspace;

use super::intake::{Destination, Intake};
use super::{KeyCounts, Source, log_omissions};
use crate::{Env, LoadError, Persistence};

/// The size that a snapshot is taken to have, which bounds the room that is made on its word.
const ASSUMED_SIZE: u64 = 100 << 20;

/// A load of RDB into a second keyspace, as its bytes come.
pub struct SideLoad {
    /// The source of each library that has come, which the caller must load.
    pub libraries: Vec<Vec<u8>>,
    keyspace: Keyspace,
    reader: Reader,
    intake: Intake,
}

impl SideLoad {
    /// Starts a load into an empty keyspace.
    pub fn new(persistence: &mut Persistence, config: &Config, keyspace: Keyspace) -> Self {
        persistence.last_load = KeyCounts::default();

        let verifies_checksum = true;
        Self {
            libraries: Vec::new(),
            keyspace,
            reader: Reader::new(verifies_checksum)
                .skipping_unknown_modules(config.rdb_skip_unknown_modules),
            intake: Intake::new(Source::FullSync, ASSUMED_SIZE),
        }
    }

    /// Reads some bytes, and then the end if they are the last.
    pub fn read(
        &mut self,
        persistence: &mut Persistence,
        env: &mut Env,
        bytes: &[u8],
        is_last: bool,
    ) -> Result<(), LoadError> {
        // Only a `Db` makes values of items, so it has the second keyspace for the while.
        let is_aof = false;
        env.db.exchange(&mut self.keyspace);
        let before_load = env.db.begin_load(is_aof);

        let result = self.parse(&mut Destination::new(persistence, env), bytes, is_last);

        env.db.end_load(before_load);
        env.db.exchange(&mut self.keyspace);
        log_omissions(env.log, self.reader.take_omissions());
        result
    }

    fn parse(
        &mut self,
        destination: &mut Destination,
        bytes: &[u8],
        is_last: bool,
    ) -> Result<(), LoadError> {
        let mut sink = |key: &Key, item: Item| {
            if let Item::Library(source) = item {
                self.libraries.push(source.into());
                return Ok(());
            }
            self.intake.take(destination, key, item)
        };

        let mut parsed = self.reader.feed(bytes, &mut sink);
        if is_last && parsed.is_ok() {
            parsed = self.reader.finish(&mut sink);
        }
        let flushed = self.intake.flush(destination);

        parsed.map_err(LoadError::BadStream)?;
        flushed.map_err(LoadError::RefusedKey)
    }

    /// Where the snapshot says that it stands in the replication stream.
    pub fn position(&self) -> ReplicationPosition {
        self.reader.position()
    }

    /// The memory of the keys that have come.
    pub fn memory(&self) -> u64 {
        self.keyspace.memory().used() as u64
    }

    /// Puts the loaded keys in place of the data, which the caller has flushed.
    pub fn install(mut self, persistence: &Persistence, db: &mut Db) {
        debug_assert!(
            persistence.snapshot().is_none(),
            "a keyspace is not replaced under its snapshot"
        );

        db.exchange(&mut self.keyspace);
        db.fit();
        db.count_changes(persistence.last_load.loaded);
    }
}
