//! What persistence needs of the rest of the server, and what it asks the server to do.

use russet_codec::ReplicationPosition;
use russet_command::{CommandId, Progress, Registry};
use russet_config::Config;
use russet_db::Db;
use russet_db::args::Args;
use russet_db::error::Outcome;
use russet_interface::Span;
use russet_runtime::clock::Clock;
use russet_runtime::log::Log;

use crate::jobs::JobResult;
use crate::{Persistence, snapshot};

/// The parts of the server that persistence works with.
pub struct Env<'a> {
    /// The data, and the commands that have yet to be written to the append-only file.
    pub db: &'a mut Db,
    /// The options.
    pub config: &'a Config,
    /// The time.
    pub clock: &'a Clock,
    /// The server's log.
    pub log: &'a mut Log,
    /// The process's id, which tells its temporary files from those of other servers.
    pub process_id: u32,
}

/// What a snapshot holds beside the keys.
#[derive(Default)]
pub struct Metadata {
    /// Where the data stands in the replication stream.
    pub position: ReplicationPosition,
    /// The libraries of functions.
    pub libraries: Vec<LibrarySource>,
}

/// A library of functions, as a file holds it.
pub struct LibrarySource {
    /// The library's name.
    pub name: String,
    /// The library's code, with its `#!` line.
    pub source: Vec<u8>,
}

/// What happens when a file has a library whose name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LibraryPolicy {
    /// The load fails.
    Append,
    /// The file's library replaces the server's.
    Replace,
}

/// Something that has happened in persistence, and that another part of the server must act on.
#[derive(Debug)]
pub enum Effect {
    /// The snapshot for a transfer to replicas has ended.
    TransferSnapshotEnded {
        /// The transfer's number.
        transfer: u64,
        /// How the snapshot ended.
        outcome: snapshot::Outcome,
    },
    /// The host has ended the oldest job on the file of the replication backlog.
    BacklogJobEnded(JobResult),
    /// The host has read part of a file for a transfer to replicas.
    TransferRead {
        /// The transfer's number.
        transfer: u64,
        /// What was asked for.
        span: Span,
        /// What the host found.
        result: JobResult,
    },
    /// The append-only file is no longer written, which clients in `WAITAOF` must learn.
    AofClosed,
}

/// The server, as work that may suspend sees it.
pub trait Server: Sized + 'static {
    /// Lends the state of persistence, and the parts that it works with.
    fn persistence(&mut self) -> (&mut Persistence, Env<'_>);

    /// What a snapshot of this moment would hold beside the keys.
    fn metadata(&self) -> Metadata;

    /// Carries out every effect that [`Persistence::poll_effect`] has.
    fn carry_out_persistence_effects(&mut self);

    /// The commands that an append-only file may have.
    fn commands(&self) -> &Registry;

    /// Runs a file's command on data, in the selected database, and drops its reply.
    fn run_data_command(&mut self, id: CommandId, args: Args) -> Outcome;

    /// Runs any other command of a file, such as a script or a module's command.
    fn run_command(&mut self, id: CommandId, args: Args) -> Progress<Self>;

    /// Compiles a file's library of functions, and adds it.
    fn load_library(&mut self, source: Vec<u8>, policy: LibraryPolicy) -> Progress<Self>;
}
