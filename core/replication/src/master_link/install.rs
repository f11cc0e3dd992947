//! Putting a master's snapshot in place of the data, once all of it has come.
//!
//! Whatever could still refuse the snapshot comes first, and the old data and libraries go only
//! after that.

use russet_codec::ReplicationPosition;
use russet_persistence::load::{self, SideLoad, Source};
use russet_persistence::{dump, jobs};
use russet_runtime::{Progress, Then, done, finished};

use super::download::{Destination, Download, SnapshotFile};
use super::error::SnapshotRefusal;
use crate::scratch::ScratchFile;
use crate::{Env, Server};

/// How far the installation of a snapshot has come.
type Installation<S> = Progress<S, (), SnapshotRefusal>;

/// An RDB file on the disk.
#[derive(Clone)]
struct RdbFile {
    path: String,
    size: u64,
}

/// Puts a whole snapshot in place of the data, and takes on its replication ID and offset.
pub(super) fn install<S: Server>(server: &mut S, mut download: Download) -> Installation<S> {
    let history = download.history.take();
    let (persistence, _) = server.persistence();

    match download.finish(persistence) {
        Some(Destination::Memory(side_load)) => from_memory(server, side_load, history),
        Some(Destination::File(file)) => from_file(server, *file, history),
        None => done(()),
    }
}

/// Installs a snapshot that has been loaded beside the data.
fn from_memory<S: Server>(
    server: &mut S,
    mut side_load: Box<SideLoad>,
    history: Option<(String, u64)>,
) -> Installation<S> {
    let position = ReplicationPosition {
        history,
        ..side_load.position()
    };
    let libraries = std::mem::take(&mut side_load.libraries);

    replace_libraries(server, libraries).on_success(server, move |server, ()| {
        let_go_of_data(server);
        server.flush_data();

        let (persistence, env) = server.persistence();
        side_load.install(persistence, env.db);
        server.note_data_loaded();

        server.with_replication(|replication, env| replication.adopt_position(env, position));
        done(())
    })
}

/// Installs a snapshot that has been received into a file, and inspected.
fn from_file<S: Server>(
    server: &mut S,
    received: SnapshotFile,
    history: Option<(String, u64)>,
) -> Installation<S> {
    let file = received.file;
    let snapshot = RdbFile {
        path: file.path.clone(),
        size: received.written_bytes,
    };
    let findings = received.inspection.finish();
    let position = ReplicationPosition {
        history,
        ..findings.position
    };

    let replaced = check_size(server, snapshot.clone()).on_success(server, move |server, ()| {
        if findings.may_not_fit {
            replace_data_with_backup(server, snapshot, findings.libraries)
        } else {
            replace_data(server, snapshot, findings.libraries, None)
        }
    });

    replaced.then(server, |server, result| {
        server.with_replication(|replication, env| {
            if result.is_ok() {
                replication.adopt_position(env, position);
                keep_as_dump(env, file);
            } else {
                env.persistence.jobs.discard([file.path]);
            }
        });
        finished(result)
    })
}

/// Refuses a file that is no longer what was written and inspected.
fn check_size<S: Server>(server: &mut S, file: RdbFile) -> Installation<S> {
    jobs::run(vec![jobs::size_of(&file.path)]).then(server, move |_, found| {
        let size = jobs::last_piece(found?).map(|piece| piece.size);
        if size != Some(file.size) {
            return Err(SnapshotRefusal::FileChanged { path: file.path });
        }
        done(())
    })
}

/// Loads a snapshot that may not fit in memory, after saving the old data to go back to.
fn replace_data_with_backup<S: Server>(
    server: &mut S,
    snapshot: RdbFile,
    libraries: Vec<Vec<u8>>,
) -> Installation<S> {
    let backup_path = format!("{}.old", snapshot.path);

    let path = backup_path.clone();
    let replaced = dump::save_copy(server, path.clone())
        .map_failure(server, SnapshotRefusal::Backup)
        .on_success(server, |server, size| {
            replace_data(server, snapshot, libraries, Some(RdbFile { path, size }))
        });

    replaced.then(server, |server, result| {
        let (persistence, _) = server.persistence();
        persistence.jobs.discard([backup_path]);
        finished(result)
    })
}

/// Loads a snapshot in place of the data. If that fails, any backup of the old data is loaded.
fn replace_data<S: Server>(
    server: &mut S,
    snapshot: RdbFile,
    libraries: Vec<Vec<u8>>,
    backup: Option<RdbFile>,
) -> Installation<S> {
    replace_libraries(server, libraries).on_success(server, |server, ()| {
        let_go_of_data(server);
        log_phase(server, "Flushing old data");
        free_data(server);

        log_phase(server, "Loading DB in memory");
        load_file(server, snapshot, Source::FullSync).then(server, |server, loaded| match loaded {
            Ok(()) => done(()),
            Err(refusal) => undo_load(server, backup, refusal),
        })
    })
}

/// Removes what a failed load has left, and loads any backup. It ends with the load's `refusal`,
/// unless the backup has one of its own.
fn undo_load<S: Server>(
    server: &mut S,
    backup: Option<RdbFile>,
    refusal: SnapshotRefusal,
) -> Installation<S> {
    server.remove_libraries();
    free_data(server);
    let Some(backup) = backup else {
        return Err(refusal);
    };

    log_phase(server, "Loading the old data again");
    load_file(server, backup, Source::Dump).on_success(server, |_, ()| Err(refusal))
}

/// Puts a snapshot's libraries in place of all others, or fails and changes nothing.
fn replace_libraries<S: Server>(server: &mut S, sources: Vec<Vec<u8>>) -> Installation<S> {
    let is_aof = false;
    let (_, env) = server.persistence();
    let before_load = env.db.begin_load(is_aof);

    server
        .replace_libraries(sources)
        .then(server, |server, result| {
            let (_, env) = server.persistence();
            env.db.end_load(before_load);

            finished(result.map_err(|error| SnapshotRefusal::Library {
                cause: String::from_utf8_lossy(error.text()).into_owned(),
            }))
        })
}

/// Ends all that depends on the old data: its history, its replicas and its append-only file.
fn let_go_of_data<S: Server>(server: &mut S) {
    server.with_replication(|replication, env| {
        replication.forget_history(env);
        replication.own_keys.clear();

        let (persistence, mut persistence_env) = env.for_persistence();
        persistence.abandon_aof(&mut persistence_env);
    });
}

/// Empties the keyspace, and frees its memory at once.
fn free_data<S: Server>(server: &mut S) {
    server.flush_data();

    let (_, env) = server.persistence();
    env.db.collect_all();
}

fn load_file<S: Server>(server: &mut S, file: RdbFile, source: Source) -> Installation<S> {
    load::dump_file(server, file.path, file.size, source).then(server, |server, result| {
        server.note_data_loaded();
        finished(result.map_err(SnapshotRefusal::Load))
    })
}

fn log_phase<S: Server>(server: &mut S, phase: &str) {
    let (_, env) = server.persistence();
    env.log
        .notice(format_args!("MASTER <-> REPLICA sync: {phase}"));
}

/// Makes a snapshot's file the dump, or removes it.
fn keep_as_dump(env: &mut Env, file: ScratchFile) {
    let config = env.config;
    let is_unwanted = config.rdb_del_sync_files && config.save.is_empty() && !config.appendonly;
    if is_unwanted || !file.is_beside_dump {
        return env.persistence.jobs.discard([file.path]);
    }

    let steps = jobs::replace(&file.path, &config.path(&config.dbfilename), &config.dir);
    env.persistence.jobs.submit(steps.into());
}
