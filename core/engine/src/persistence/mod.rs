//! Loading and saving the dump. The host moves the bytes while the engine is suspended.

mod dump;

use dump::Dump;
use russet_codec::{Item, Key, Reader, Writer};
use russet_interface::{Answer, Task};
use russet_store::Keyspace;

use crate::context::Context;
use crate::db::Db;
use crate::error::{Error, Outcome};
use crate::{REDIS_VERSION, RUSSET_VERSION};

#[derive(Default)]
pub(crate) struct Persistence {
    /// The file being loaded, or why it was refused.
    loading: Option<Result<Reader, russet_codec::Error>>,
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
                reader.feed(bytes, &mut |key: &Key, item: Item| db.restore(key, item))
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
pub(crate) fn load(cx: &mut Context) -> Outcome {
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
            .and_then(Reader::finish)
            .map_err(|error| format!("cannot load {dir}/{file}: {error}"))?;
        let seconds = cx.clock.micros().saturating_sub(started) as f64 / 1e6;
        cx.log.notice(format_args!("DB loaded from disk: {seconds:.3} seconds"));
        Ok(())
    })
}

/// Replaces the dump. The cause of a failure is logged.
pub(crate) fn save(cx: &mut Context) -> Outcome {
    let mut writer = Writer::new(cx.config.rdbcompression);
    writer.aux("redis-ver", REDIS_VERSION);
    writer.aux("russet-ver", RUSSET_VERSION);
    writer.aux("ctime", &cx.clock.seconds().to_string());
    cx.persistence.saving = Some(Dump::new(writer));
    cx.perform(Task::Save(cx.config.dbfilename.clone()), |cx, result, _| {
        let state = &mut cx.persistence;
        (state.saving, state.has_failed) = (None, result.is_err());
        if let Err(cause) = result {
            cx.log.warning(format_args!("Failed saving the DB: {cause}"));
            return Err(Error::new("ERR"));
        }
        (state.saved_at, state.saved_dirty) = (cx.clock.seconds(), cx.db.dirty());
        state.saves += 1;
        cx.log.notice("DB saved on disk");
        Ok(())
    })
}
