//! Loading the files of the append-only file in order, and mending an end that a crash has torn.

use russet_codec::aof::{AofEnding, AofManifest};
use russet_interface::Step;
use russet_runtime::{Cause, Progress, Then, done, wait_for};

use super::{Durability, Folder, flush};
use crate::load::{self, Source};
use crate::snapshot::Purpose;
use crate::{AofError, Env, Server, jobs};

/// What ends a command.
const LINE_END: &[u8] = b"\r\n";

/// A base or an increment.
pub(super) struct AofFile {
    pub(super) path: String,
    pub(super) size: u64,
}

/// The append-only file that is on the disk, for [`reload`].
pub struct Listing {
    folder: Folder,
    manifest: AofManifest,
}

/// Brings the append-only file on the disk up to date and reads its manifest, for `DEBUG LOADAOF`.
/// The caller then empties the server, and calls [`reload`].
pub fn prepare_reload<S: Server>(server: &mut S) -> Progress<S, Listing, AofError> {
    // Other servers are sent nothing while the engine waits, so their snapshot would never end.
    let (persistence, mut env) = server.persistence();
    let purpose = persistence.snapshot_purpose();
    if purpose.is_some_and(|purpose| purpose.is_for_replicas() || purpose == Purpose::SlotExport) {
        persistence.cancel_snapshot(&mut env);
        server.carry_out_persistence_effects();
    }

    // A rewrite that ended during the load would remove the files that are being read.
    wait_for(Cause::Snapshot, |server| flush(server, Durability::Written))
        .on_success(server, |server, ()| read_listing(server))
}

fn read_listing<S: Server>(server: &mut S) -> Progress<S, Listing, AofError> {
    let (persistence, env) = server.persistence();
    let folder = match &persistence.aof.open {
        Some(open) => open.folder.clone(),
        None => Folder::new(env.config),
    };

    folder.read_manifest().on_success(server, |_, manifest| {
        let Some(manifest) = manifest else {
            let path = folder.manifest_path();
            return Err(AofError::NoManifest { path });
        };
        done(Listing { folder, manifest })
    })
}

/// Loads the append-only file into an empty server, which goes on appending to it if it was.
pub fn reload<S: Server>(server: &mut S, listing: Listing) -> Progress<S, (), AofError> {
    let loaded = load_files(server, &listing.folder, &listing.manifest);

    // The last increment may have been edited or mended, and may end in any database.
    loaded.on_success(server, |server, files| {
        let (persistence, env) = server.persistence();
        if let Some(open) = &mut persistence.aof.open
            && let Some(file) = files.iter().find(|file| file.path == open.path)
        {
            open.increment_size = file.size;
            env.db.feed.aof.start();
        }
        done(())
    })
}

/// Loads each file of a manifest, and gives their sizes after any mending.
pub(super) fn load_files<S: Server>(
    server: &mut S,
    folder: &Folder,
    manifest: &AofManifest,
) -> Progress<S, Vec<AofFile>, AofError> {
    let (_, env) = server.persistence();
    let started_at = env.clock.micros();

    find_files(folder, manifest)
        .on_success(server, |server, files| {
            let total_bytes = files.iter().map(|file| file.size).sum();
            load::while_loading(server, total_bytes, |server| load_from(server, files, 0))
        })
        .on_success(server, move |server, files| {
            let (_, env) = server.persistence();
            let seconds = load::seconds_since(env.clock, started_at);
            env.log.notice(format_args!(
                "DB loaded from append only file: {seconds:.3} seconds"
            ));
            done(files)
        })
}

/// Finds the size of each file of a manifest, so that none is loaded unless all exist.
fn find_files<S>(folder: &Folder, manifest: &AofManifest) -> Progress<S, Vec<AofFile>, AofError> {
    let segments = manifest.segments();
    let paths: Vec<_> = segments.map(|segment| folder.segment(segment)).collect();
    let steps = paths.iter().map(|path| jobs::size_of(path)).collect();

    jobs::run_and(steps, |_, found| {
        let mut files = Vec::new();
        for (path, piece) in paths.into_iter().zip(found) {
            let Some(piece) = piece else {
                return Err(AofError::MissingFile { path });
            };
            let size = piece.size;
            files.push(AofFile { path, size });
        }
        done(files)
    })
}

/// Loads the files from an index on.
fn load_from<S: Server>(
    server: &mut S,
    mut files: Vec<AofFile>,
    index: usize,
) -> Progress<S, Vec<AofFile>, AofError> {
    let Some(file) = files.get(index) else {
        return done(files);
    };
    let loaded = load::file(server, file.path.clone(), file.size, Source::Aof);

    loaded.then(server, move |server, ending| {
        let (_, mut env) = server.persistence();
        let Some(repair) = plan_repair(&mut env, &mut files, index, ending?)? else {
            return load_from(server, files, index + 1);
        };

        let steps = vec![repair, Step::Sync(files[index].path.clone())];
        jobs::run_and(steps, move |server, _| load_from(server, files, index + 1))
    })
}

/// Returns the step that lets the file at an index be appended to, if it needs one, and gives that
/// file the size that it will then have.
fn plan_repair(
    env: &mut Env,
    files: &mut [AofFile],
    index: usize,
    ending: AofEnding,
) -> Result<Option<Step>, AofError> {
    let is_last = files[index + 1..].iter().all(|file| file.size == 0);
    let file = &mut files[index];
    let path = file.path.clone();

    match ending {
        AofEnding::Whole => Ok(None),
        AofEnding::Unterminated => {
            file.size += LINE_END.len() as u64;
            Ok(Some(Step::Append((path, LINE_END.to_vec()))))
        }
        AofEnding::Torn(offset) if !is_last => Err(AofError::EarlierFileTruncated { path, offset }),
        AofEnding::Torn(offset) if !env.config.aof_load_truncated => {
            Err(AofError::LastFileTruncated { path, offset })
        }
        // No client was told that a torn end had been made durable.
        AofEnding::Torn(offset) => {
            let dropped = file.size - offset;
            env.log.warning(format_args!(
                "!!! Warning: short read while loading the AOF file {path}. Truncating it at \
                 offset {offset}, which drops {dropped} bytes of an unfinished command or \
                 transaction."
            ));
            file.size = offset;
            Ok(Some(Step::Truncate((path, offset))))
        }
    }
}
