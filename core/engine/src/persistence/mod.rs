//! Loading and saving the dump. The host moves the bytes while the engine is suspended.

mod dump;
pub(crate) mod encode;

use dump::Dump;
use russet_codec::{Item, Key, Reader, Version, Writer};
use russet_interface::{Answer, Task};
use russet_store::Keyspace;

use crate::context::Context;
use crate::db::{Db, show};
use crate::error::{Error, Outcome};
use crate::{REDIS_VERSION, RUSSET_VERSION};

#[derive(Default)]
pub(crate) struct Persistence {
    /// The file being loaded, or why it was refused.
    loading: Option<Result<Reader, russet_codec::Error>>,
    /// Whether its keys replace any of the same names.
    is_merging: bool,
    saving: Option<Dump>,
    /// When the data last matched the dump, in seconds since 1970.
    pub(crate) saved_at: u64,
    /// [`Db::dirty`] at that moment.
    pub(crate) saved_dirty: u64,
    pub(crate) saves: u64,
    pub(crate) has_failed: bool,
}

impl Persistence {
    /// Takes the next bytes of the file being loaded, and returns whether it is still sound.
    pub(crate) fn feed(&mut self, db: &mut Db, bytes: &[u8]) -> bool {
        if let Some(Ok(reader)) = &mut self.loading
            && let Err(error) =
                reader.feed(bytes, &mut |key: &Key, item: Item| db.load(key, item, self.is_merging))
        {
            self.loading = Some(Err(error));
        }
        matches!(self.loading, Some(Ok(_)))
    }

    /// The next bytes of the file being saved.
    pub(crate) fn next_piece(&mut self, keyspace: &Keyspace) -> Option<Vec<u8>> {
        let piece;
        (piece, self.saving) = self.saving.take()?.next(keyspace);
        Some(piece)
    }
}

/// Loads the dump, if there is one. The error is a line for the operator.
pub(crate) fn load(cx: &mut Context, is_merging: bool) -> Outcome {
    cx.persistence.is_merging = is_merging;
    cx.persistence.loading = Some(Ok(Reader::default()));
    cx.persistence.saved_at = cx.clock.seconds();
    let started = cx.clock.micros();
    cx.perform(Task::Load(cx.config.dbfilename.clone()), move |cx, result, _| {
        let Some(reader) = cx.persistence.loading.take() else { return Ok(()) };
        if result? == Answer::Missing {
            return Ok(());
        }
        let (dir, file) = (&cx.config.dir, &cx.config.dbfilename);
        reader
            .and_then(|it| {
                it.finish(&mut |key: &Key, item: Item| cx.db.load(key, item, is_merging))
            })
            .map_err(|error| format!("cannot load {dir}/{file}: {error}"))?;
        let seconds = cx.clock.micros().saturating_sub(started) as f64 / 1e6;
        cx.log.notice(format_args!("DB loaded from disk: {seconds:.3} seconds"));
        Ok(())
    })
}

/// The version in which to write the keyspace. The error names a key that a forced one would lose.
fn version(db: &Db) -> Result<Version, String> {
    let keyspace = db.keyspace();
    let oldest = encode::oldest_version(keyspace.newest_feature());
    let version = db.rdb_version.unwrap_or(oldest);
    // Version 10 lacks only the times at which consumers were active.
    if version < oldest && (version, oldest) != (Version::V10, Version::V11) {
        let entries = (0..keyspace.databases()).flat_map(|database| keyspace.entries(database));
        for entry in entries.filter(|entry| entry.feature().is_some()) {
            let fits = Writer::new(version, false).value(encode::shape(entry));
            fits.map_err(|cause| {
                format!("key {}: {cause}; change rdb-version", show(entry.key()))
            })?;
        }
    }
    Ok(version)
}

fn fail(cx: &mut Context, cause: &str) -> Error {
    cx.persistence.has_failed = true;
    cx.log.warning(format_args!("Failed saving the DB: {cause}"));
    Error::new("ERR")
}

/// Replaces the dump. The cause of a failure is logged.
pub(crate) fn save(cx: &mut Context) -> Outcome {
    let version = version(&cx.db).map_err(|cause| fail(cx, &cause))?;
    let mut writer = Writer::file(version, cx.config.rdbcompression);
    writer.aux("redis-ver", REDIS_VERSION);
    writer.aux("russet-ver", RUSSET_VERSION);
    writer.aux("ctime", &cx.clock.seconds().to_string());
    cx.persistence.saving = Some(Dump::new(writer));
    cx.perform(Task::Save(cx.config.dbfilename.clone()), |cx, result, _| {
        cx.persistence.saving = None;
        result.map_err(|cause| fail(cx, &cause))?;
        let state = &mut cx.persistence;
        state.has_failed = false;
        (state.saved_at, state.saved_dirty) = (cx.clock.seconds(), cx.db.dirty());
        state.saves += 1;
        cx.log.notice("DB saved on disk");
        Ok(())
    })
}
