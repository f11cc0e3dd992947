//! Receiving a master's snapshot. The old data stays until all of it has come and has been read.
//!
//! The snapshot goes either into a second keyspace as it comes, or into a file that is checked as
//! it comes and then loaded. The first is quicker, and the second needs no room for two data sets.

use russet_config::{Config, DisklessLoad};
use russet_db::Db;
use russet_interface::{Step, Task};
use russet_links::Link;
use russet_persistence::Persistence;
use russet_persistence::load::{LoadProgress, SideLoad};
use russet_store::Keyspace;
use russet_text::words::show;

use super::error::{LinkError, SnapshotRefusal, SyncError};
use super::handshake::take_line;
use super::inspection::Inspection;
use crate::Env;
use crate::history::ID_LEN as MARK_LEN;
use crate::scratch::ScratchFile;

/// How many bytes are gathered for each write to the file.
const WRITE_SIZE: usize = 1 << 20;

/// How much of a master's snapshot has come.
#[derive(Clone, Copy)]
pub struct DownloadProgress {
    /// The bytes that have come.
    pub received_bytes: u64,
    /// The snapshot's size, or 0 if the master has not said.
    pub total_bytes: u64,
}

/// What clients see during a download.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Exposure {
    /// The old data, as whenever the master link is down.
    StaleData,
    /// The old data, but commands that would start a snapshot or change the role are refused.
    AsyncLoading,
    /// Only `-LOADING`.
    Loading,
}

/// How the end of a snapshot is found.
enum Framing {
    /// The master has given its size first.
    Size(u64),
    /// The master has given a mark first, which it repeats at the end.
    Mark(Vec<u8>),
}

/// The part of a link's input that belongs to the snapshot.
#[derive(Debug, PartialEq, Eq)]
struct Portion {
    /// How many bytes at the start of the input are the snapshot's.
    data_len: usize,
    /// How many bytes are used up, with any mark.
    consumed_len: usize,
    is_last: bool,
}

/// Where a snapshot goes as it comes.
pub(super) enum Destination {
    Memory(Box<SideLoad>),
    File(Box<SnapshotFile>),
}

/// The file that a snapshot is received into.
pub(super) struct SnapshotFile {
    pub(super) file: ScratchFile,
    pub(super) inspection: Inspection,
    /// The bytes that have yet to be given to the host.
    buffer: Vec<u8>,
    pub(super) written_bytes: u64,
}

/// What is known once the master has sent the line that precedes its snapshot.
struct Body {
    framing: Framing,
    destination: Destination,
}

pub(super) struct Download {
    /// The replication ID and offset at which the master says that the snapshot stands.
    pub(super) history: Option<(String, u64)>,
    /// Where the snapshot may be written, until it begins.
    file: Option<ScratchFile>,
    body: Option<Body>,
    received_bytes: u64,
    exposure: Exposure,
}

/// Whether a snapshot should go through a file.
pub(super) fn wants_file(env: &Env) -> bool {
    env.config.repl_diskless_load != DisklessLoad::Always && !is_empty(env.db)
}

fn is_empty(db: &Db) -> bool {
    let keyspace = db.keyspace();
    (0..keyspace.databases()).all(|database| keyspace.len(database) == 0)
}

/// An empty keyspace like the server's own, with other hash functions.
fn new_keyspace(env: &mut Env) -> Keyspace {
    *env.hash_seed = fastrand::Rng::with_seed(*env.hash_seed).u64(..);

    let mut keyspace = Keyspace::new(env.config.databases, *env.hash_seed);
    if env.db.is_clustered {
        keyspace.divide_by_slot();
    }
    keyspace
}

impl Framing {
    /// Reads the line that precedes a snapshot.
    fn parse(line: &str) -> Result<Self, LinkError> {
        if let Some(mark) = line.strip_prefix("$EOF:")
            && mark.len() == MARK_LEN
        {
            return Ok(Self::Mark(mark.into()));
        }
        if let Some(size) = line.strip_prefix('$')
            && let Ok(size) = size.parse()
        {
            return Ok(Self::Size(size));
        }

        let reply = show(line.as_bytes());
        Err(LinkError::NoSnapshot { reply })
    }

    /// The snapshot's size, or 0 if the master has not said.
    fn total_bytes(&self) -> u64 {
        match *self {
            Self::Size(size) => size,
            Self::Mark(_) => 0,
        }
    }

    /// Finds the snapshot's part of some input, which follows `received_bytes` of it.
    fn portion(&self, input: &[u8], received_bytes: u64) -> Portion {
        match self {
            Self::Size(size) => {
                let missing = size - received_bytes;
                let len = missing.min(input.len() as u64);
                Portion {
                    data_len: len as usize,
                    consumed_len: len as usize,
                    is_last: len == missing,
                }
            }
            Self::Mark(mark) => {
                // The last bytes may be the start of the mark, so they wait for more input.
                let data_len = input.len().saturating_sub(MARK_LEN);
                let is_last = input.ends_with(mark);
                Portion {
                    data_len,
                    consumed_len: if is_last { input.len() } else { data_len },
                    is_last,
                }
            }
        }
    }
}

impl Destination {
    fn write(&mut self, env: &mut Env, bytes: &[u8], is_last: bool) -> Result<(), SnapshotRefusal> {
        match self {
            Self::Memory(side_load) => {
                let (persistence, mut persistence_env) = env.for_persistence();
                side_load.read(persistence, &mut persistence_env, bytes, is_last)?;
            }
            Self::File(file) => {
                file.buffer.extend_from_slice(bytes);
                file.inspection.read(bytes, is_last)?;
            }
        }
        Ok(())
    }
}

impl SnapshotFile {
    /// The steps that write what has been gathered.
    fn take_steps(&mut self) -> Vec<Step> {
        let mut steps = Vec::new();
        if self.written_bytes == 0 {
            steps.push(Step::Create(self.file.path.clone()));
        }

        let bytes = std::mem::take(&mut self.buffer);
        self.written_bytes += bytes.len() as u64;
        steps.push(Step::Append((self.file.path.clone(), bytes)));
        steps
    }
}

impl Download {
    pub(super) fn new(history: Option<(String, u64)>) -> Self {
        Self {
            history,
            file: None,
            body: None,
            received_bytes: 0,
            exposure: Exposure::StaleData,
        }
    }

    /// Names the file that the snapshot may go through. Without one it goes into memory.
    pub(super) fn allow_file(&mut self, file: Option<ScratchFile>) {
        self.file = file;
    }

    pub(super) fn exposure(&self) -> Exposure {
        self.exposure
    }

    pub(super) fn progress(&self) -> DownloadProgress {
        DownloadProgress {
            received_bytes: self.received_bytes,
            total_bytes: self
                .body
                .as_ref()
                .map_or(0, |body| body.framing.total_bytes()),
        }
    }

    /// Whether a mark ends the snapshot. The master then sends no more until it hears from here.
    pub(super) fn ends_with_mark(&self) -> bool {
        self.body
            .as_ref()
            .is_some_and(|body| matches!(body.framing, Framing::Mark(_)))
    }

    pub(super) fn memory(&self) -> u64 {
        match self.body.as_ref().map(|body| &body.destination) {
            Some(Destination::Memory(side_load)) => side_load.memory(),
            Some(Destination::File(_)) | None => 0,
        }
    }

    /// Reads what has come, and returns whether that was all. `own_id` is the replication ID of
    /// the old data.
    pub(super) fn read(
        &mut self,
        env: &mut Env,
        link: &Link,
        own_id: &str,
    ) -> Result<bool, SyncError> {
        if self.body.is_none()
            && let Some(line) = take_line(link)?
        {
            self.begin(env, Framing::parse(&line)?, own_id);
        }
        let Some(body) = &mut self.body else {
            return Ok(false);
        };

        let mut input = link.input();
        let portion = body.framing.portion(&input, self.received_bytes);
        let written = body
            .destination
            .write(env, &input[..portion.data_len], portion.is_last);
        input.drain(..portion.consumed_len);

        self.received_bytes += portion.data_len as u64;
        if self.exposure == Exposure::Loading
            && let Some(progress) = &mut env.persistence.loading
        {
            progress.set_loaded(self.received_bytes);
        }

        written?;
        Ok(portion.is_last)
    }

    /// Chooses where the snapshot goes, and what clients see meanwhile.
    fn begin(&mut self, env: &mut Env, framing: Framing, own_id: &str) {
        let is_same_history = self.history.as_ref().is_some_and(|(id, _)| id == own_id);
        self.exposure = match env.config.repl_diskless_load {
            DisklessLoad::Always if is_same_history => Exposure::AsyncLoading,
            DisklessLoad::Always => Exposure::Loading,
            DisklessLoad::Disabled => Exposure::StaleData,
            _ if is_empty(env.db) => Exposure::Loading,
            DisklessLoad::OnEmpty | DisklessLoad::FlushBeforeLoad => Exposure::StaleData,
        };
        if self.exposure == Exposure::Loading {
            let progress = LoadProgress::new(env.clock.micros(), framing.total_bytes());
            env.persistence.loading = Some(progress);
        }

        // The options or the data may have changed since the file was found.
        let destination = match self.file.take() {
            Some(file) if wants_file(env) => {
                env.log
                    .notice("MASTER <-> REPLICA sync: receiving the snapshot to disk");
                let seed = env.db.rng().u64(..);
                Destination::File(Box::new(SnapshotFile {
                    file,
                    inspection: Inspection::new(env.config, seed),
                    buffer: Vec::new(),
                    written_bytes: 0,
                }))
            }
            _ => {
                env.log
                    .notice("MASTER <-> REPLICA sync: Loading DB in memory");
                let keyspace = new_keyspace(env);
                Destination::Memory(Box::new(SideLoad::new(
                    env.persistence,
                    env.config,
                    keyspace,
                )))
            }
        };
        self.body = Some(Body {
            framing,
            destination,
        });
    }

    /// What the host must do before more is read: a write to the file, or the pause of
    /// `key-load-delay` for the keys that have just been loaded.
    pub(super) fn take_task(
        &mut self,
        config: &Config,
        new_keys: u64,
        is_complete: bool,
    ) -> Option<Task> {
        match &mut self.body.as_mut()?.destination {
            Destination::Memory(_) => match new_keys * config.key_load_delay {
                0 => None,
                micros => Some(Task::Sleep(micros)),
            },
            Destination::File(file) if file.buffer.len() < WRITE_SIZE && !is_complete => None,
            Destination::File(file) => Some(Task::Run(file.take_steps())),
        }
    }

    /// Ends the download, and gives out where the snapshot has gone, if it has begun.
    pub(super) fn finish(self, persistence: &mut Persistence) -> Option<Destination> {
        if self.exposure == Exposure::Loading {
            persistence.loading = None;
        }
        self.body.map(|body| body.destination)
    }

    /// Gives up the download, and all that has come.
    pub(super) fn discard(self, env: &mut Env) {
        match self.finish(env.persistence) {
            Some(Destination::Memory(_)) => {
                env.log
                    .warning("MASTER <-> REPLICA sync: Discarding the half-loaded data");
            }
            Some(Destination::File(file)) if file.written_bytes > 0 => {
                env.persistence.jobs.discard([file.file.path]);
            }
            Some(Destination::File(_)) | None => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sized_snapshot_leaves_the_stream_that_follows_it() {
        let framing = Framing::parse("$10").unwrap();
        let expected = Portion {
            data_len: 4,
            consumed_len: 4,
            is_last: true,
        };

        assert_eq!(framing.portion(b"7890*1\r\n", 6), expected);
    }

    #[test]
    fn no_part_of_a_mark_is_taken_for_the_snapshot() {
        let mark = "m".repeat(MARK_LEN);
        let framing = Framing::parse(&format!("$EOF:{mark}")).unwrap();
        let sent = format!("snapshot{mark}");

        for cut in 0..sent.len() {
            let first = framing.portion(&sent.as_bytes()[..cut], 0);
            let rest = &sent.as_bytes()[first.consumed_len..];
            let second = framing.portion(rest, first.data_len as u64);

            assert!(!first.is_last && second.is_last);
            assert_eq!(first.data_len + second.data_len, "snapshot".len());
            assert_eq!(second.consumed_len, rest.len());
        }
    }
}
