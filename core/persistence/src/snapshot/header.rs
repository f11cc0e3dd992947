//! The start of a snapshot's file: its version, its auxiliary fields, and the libraries.

use russet_codec::aof::write_timestamp;
use russet_codec::{Item, ReplicationPosition, Version, Writer};
use russet_db::Db;
use russet_db::encode::{oldest_version, shape};
use russet_store::{Index, Keyspace};
use russet_text::words::show;

use super::commands::CommandWriter;
use super::output::Format;
use crate::{Env, LibrarySource, Metadata, SnapshotError};

/// Russet's own version, which every crate of the workspace has.
const RUSSET_VERSION: &str = env!("CARGO_PKG_VERSION");

/// The start of an RDB file of the keyspace as it is. Its snapshot must start before any write.
pub struct RdbHeader {
    writer: Writer,
    version: Version,
}

/// Since version 11, Redis and Valkey have each had an RDB format that the other cannot read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// Version 12.
    #[default]
    Redis,
    /// The version of Valkey 9.
    Valkey,
}

/// What an RDB file is for.
enum RdbKind<'a> {
    /// A dump or a full sync, which says where it stands in the replication stream.
    Dump(&'a ReplicationPosition),
    /// The base of the append-only file.
    AofBase,
}

impl RdbHeader {
    /// Starts a dump. It fails if `rdb-version` forces a version that cannot hold all the data.
    pub fn new(env: &Env, metadata: &Metadata) -> Result<Self, SnapshotError> {
        Self::for_reader(env, metadata, Dialect::Redis)
    }

    /// Starts a dump for a server whose dialect is known.
    pub fn for_reader(
        env: &Env,
        metadata: &Metadata,
        reader: Dialect,
    ) -> Result<Self, SnapshotError> {
        let kind = RdbKind::Dump(&metadata.position);
        Self::write(env, &metadata.libraries, kind, reader)
    }

    /// The dialect that a server needs to read the file, unless either will do.
    pub fn dialect(&self) -> Option<Dialect> {
        match self.version {
            Version::V9 | Version::V10 | Version::V11 => None,
            Version::V12 => Some(Dialect::Redis),
            Version::Valkey => Some(Dialect::Valkey),
        }
    }

    fn write(
        env: &Env,
        libraries: &[LibrarySource],
        kind: RdbKind,
        reader: Dialect,
    ) -> Result<Self, SnapshotError> {
        let version = choose_version(env.db, libraries, reader)?;
        let mut writer = Writer::file(version, env.config.rdbcompression);
        writer.json_format = env.db.json_format;

        writer.aux("redis-ver", &env.config.redis_version);
        writer.aux("russet-ver", RUSSET_VERSION);
        writer.aux("ctime", &env.clock.seconds().to_string());
        match kind {
            RdbKind::Dump(position) => {
                writer.aux("aof-base", "0");
                writer.position(position.clone());
            }
            RdbKind::AofBase => writer.aux("aof-base", "1"),
        }

        for library in libraries {
            writer.item(Item::Library(&library.source));
        }

        // Keys come in no order of databases, so the sizes of all the databases come first.
        let keyspace = env.db.keyspace();
        for database in 0..keyspace.databases() {
            let keys = keyspace.len(database);
            if keys > 0 {
                writer.select(database as u64);
                writer.sizes(keys, keyspace.index_len(database, Index::Expiring));
            }
        }
        Ok(Self { writer, version })
    }
}

impl From<RdbHeader> for Format {
    fn from(header: RdbHeader) -> Self {
        Self::Rdb(header.writer)
    }
}

/// Starts a base of the append-only file, as RDB or as commands.
pub(crate) fn aof_base_format(env: &Env, metadata: &Metadata) -> Result<Format, SnapshotError> {
    if env.config.aof_use_rdb_preamble {
        let header = RdbHeader::write(env, &metadata.libraries, RdbKind::AofBase, Dialect::Redis)?;
        return Ok(header.into());
    }

    let mut writer = CommandWriter::default();
    if env.config.aof_timestamp_enabled {
        write_timestamp(&mut writer.buffer, env.clock.seconds() as i64);
    }
    for library in &metadata.libraries {
        writer.command(&[b"FUNCTION", b"LOAD", &library.source]);
    }
    Ok(Format::Commands(writer))
}

/// The version that `rdb-version` forces, or else the oldest that loses nothing.
fn choose_version(
    db: &Db,
    libraries: &[LibrarySource],
    reader: Dialect,
) -> Result<Version, SnapshotError> {
    let keyspace = db.keyspace();
    let mut oldest = oldest_version(keyspace.newest_feature());
    if !libraries.is_empty() {
        oldest = oldest.max(Version::V10);
    }
    let version = match db.rdb_version {
        Some(forced) => forced,
        None if oldest == Version::V12 && reader == Dialect::Valkey => Version::Valkey,
        None => oldest,
    };

    if version == Version::V9
        && let Some(library) = libraries.first()
    {
        let name = library.name.clone();
        return Err(SnapshotError::UnwritableLibrary { name });
    }

    // Of what version 11 has, version 10 lacks only the times at which consumers were active.
    let loses_only_times = version == Version::V10 && oldest == Version::V11;
    if version < oldest && !loses_only_times {
        check_keys(keyspace, version)?;
    }
    Ok(version)
}

/// Fails at the first key that a version cannot hold.
fn check_keys(keyspace: &Keyspace, version: Version) -> Result<(), SnapshotError> {
    for database in 0..keyspace.databases() {
        for entry in keyspace.entries(database) {
            if entry.feature().is_some()
                && let Err(cause) = version.holds(shape(entry.outline()))
            {
                let key = show(entry.key());
                return Err(SnapshotError::UnwritableKey { key, cause });
            }
        }
    }
    Ok(())
}
