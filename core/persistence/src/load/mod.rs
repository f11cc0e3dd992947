//! Reading a dump, or a file of the append-only file, into the keyspace, a piece in each turn.
//!
//! Whoever asked for the load is parked meanwhile, and the engine goes on answering: with
//! `-LOADING`, or in earnest for the few commands that do not need the data.

mod intake;
mod loader;
mod replay;
mod side_load;

use russet_codec::aof::AofEnding;
use russet_codec::{Omission, ReplicationPosition};
use russet_db::args::OwnedArgs;
use russet_interface::UnixMicros;
use russet_runtime::clock::{Clock, SECOND};
use russet_runtime::log::Log;
use russet_runtime::{Cause, Progress, Then, done, finished, wait_for};

use crate::{Env, LoadError, Persistence, Server, jobs};
pub(crate) use loader::Loader;
pub use loader::advance;
pub use replay::{Deferred, run_deferred};
pub use side_load::SideLoad;

/// How often a load's progress is logged, in microseconds.
const REPORT_PERIOD: u64 = 5 * SECOND;

/// How far a load of one or more files has come.
pub struct LoadProgress {
    /// When the load began.
    pub started_at: UnixMicros,
    /// How many bytes have been read.
    pub loaded_bytes: u64,
    /// How many bytes there are, as far as is known.
    pub total_bytes: u64,
    reported_at: UnixMicros,
}

impl LoadProgress {
    /// Starts a load of so many bytes.
    pub fn new(now: UnixMicros, total_bytes: u64) -> Self {
        Self {
            started_at: now,
            loaded_bytes: 0,
            total_bytes,
            reported_at: now,
        }
    }

    /// Takes how many bytes have come from a master, which need not have said how many will.
    pub fn set_loaded(&mut self, bytes: u64) {
        self.loaded_bytes = bytes;
        self.total_bytes = self.total_bytes.max(bytes);
    }

    /// Counts some bytes of a file, and logs the progress every few seconds.
    fn add(&mut self, env: &mut Env, bytes: u64) {
        self.loaded_bytes += bytes;

        let now = env.clock.micros();
        if now.abs_diff(self.reported_at) < REPORT_PERIOD {
            return;
        }
        self.reported_at = now;

        let loaded = self.loaded_bytes;
        let total = self.total_bytes;
        let percent = loaded * 100 / total.max(1);
        env.log.notice(format_args!(
            "Loading: {loaded} of {total} bytes, {percent}%"
        ));
    }
}

/// Where the last dump to be loaded stood in replication.
#[derive(Default)]
pub struct Provenance {
    /// The dump's replication ID and offset, if it had them.
    pub position: ReplicationPosition,
    /// What tells replicas of the keys and fields that had expired, and so were left out.
    pub removals: Vec<Removal>,
    /// About how many bytes all such commands take. Past the size of the replication backlog,
    /// `removals` is cut short.
    pub removal_bytes: u64,
}

/// A command that removes something which a load has left out.
pub struct Removal {
    /// The database that the command is for.
    pub database: usize,
    /// The command's words.
    pub command: OwnedArgs,
}

/// How many keys a load has found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyCounts {
    /// How many keys were added.
    pub loaded: u64,
    /// How many keys were left out, since they had expired.
    pub expired: u64,
}

/// What is being loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// A dump.
    Dump,
    /// The dump, for `DEBUG RELOAD`.
    Reload {
        /// Whether its keys and libraries replace any of the same names.
        merges: bool,
        /// Whether it has just been saved, and so holds what the replicas and the AOF have.
        is_fresh: bool,
    },
    /// A master's snapshot, whose libraries are loaded apart.
    FullSync,
    /// A file of the append-only file.
    Aof,
}

impl Source {
    fn merges(self) -> bool {
        matches!(self, Self::Reload { merges: true, .. })
    }
}

impl Persistence {
    /// When the load of a file can next go on, unless that is only once the disk has answered.
    #[inline]
    pub fn next_load_step(&self) -> Option<UnixMicros> {
        self.loader.as_ref()?.next_step()
    }

    /// Whether the load of a file has ended, well or badly. This is what [`Cause::Load`] waits for.
    #[inline]
    pub fn is_load_done(&self) -> bool {
        self.loader.as_ref().is_some_and(Loader::is_done)
    }
}

/// Loads the dump, if there is one.
pub fn dump<S: Server>(server: &mut S, source: Source) -> Progress<S, (), LoadError> {
    let (_, env) = server.persistence();
    let path = env.config.path(&env.config.dbfilename);
    let started_at = env.clock.micros();

    jobs::run(vec![jobs::size_of(&path)]).then(server, move |server, found| {
        let found = found.map_err(LoadError::DumpUnreadable)?;
        let Some(piece) = jobs::last_piece(found) else {
            return done(());
        };

        dump_file(server, path, piece.size, source).on_success(server, move |server, ()| {
            let (persistence, env) = server.persistence();
            let KeyCounts { loaded, expired } = persistence.last_load;
            let seconds = seconds_since(env.clock, started_at);
            env.log.notice(format_args!(
                "Done loading RDB, keys loaded: {loaded}, keys expired: {expired}."
            ));
            env.log
                .notice(format_args!("DB loaded from disk: {seconds:.3} seconds"));
            done(())
        })
    })
}

/// Loads an RDB file whose size is known.
pub fn dump_file<S: Server>(
    server: &mut S,
    path: String,
    size: u64,
    source: Source,
) -> Progress<S, (), LoadError> {
    while_loading(server, size, |server| {
        file(server, path, size, source).on_success(server, |_, _| done(()))
    })
}

/// Runs `load`, which reads so many bytes of files, with clients told to wait.
pub(crate) fn while_loading<S: Server, T: 'static, E: 'static>(
    server: &mut S,
    total_bytes: u64,
    load: impl FnOnce(&mut S) -> Progress<S, T, E>,
) -> Progress<S, T, E> {
    let (persistence, env) = server.persistence();
    persistence.loading = Some(LoadProgress::new(env.clock.micros(), total_bytes));
    persistence.last_load = KeyCounts::default();
    persistence.provenance = Provenance::default();

    load(server).then(server, |server, result| {
        let (persistence, env) = server.persistence();
        persistence.loading = None;
        env.db.fit();
        persistence.dumps.saved_dirty = env.db.dirty();
        finished(result)
    })
}

/// Loads one file within [`while_loading`], and gives how the file ended.
pub(crate) fn file<S: Server>(
    server: &mut S,
    path: String,
    size: u64,
    source: Source,
) -> Progress<S, AofEnding, LoadError> {
    let (persistence, env) = server.persistence();
    debug_assert!(persistence.is_loading(), "clients wait during a load");
    debug_assert!(!persistence.is_reading(), "one file is loaded at a time");
    persistence.loader = Some(Loader::new(env.config, path, size, source));

    wait_for(Cause::Load, |server: &mut S| {
        let (persistence, _) = server.persistence();
        let result = persistence.loader.take().and_then(Loader::into_result);
        finished(result.unwrap_or(Err(LoadError::BrokenOff)))
    })
}

/// The seconds since a time, with their fraction.
pub(crate) fn seconds_since(clock: &Clock, time: UnixMicros) -> f64 {
    clock.micros().saturating_sub(time) as f64 / SECOND as f64
}

/// Tells the operator what of a file has been passed over.
fn log_omissions(log: &mut Log, omissions: Vec<Omission>) {
    for omission in omissions {
        if omission.is_loss() {
            log.warning(omission);
        } else {
            log.notice(omission);
        }
    }
}
