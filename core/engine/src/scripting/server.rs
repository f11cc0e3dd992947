//! What scripts need of the server that runs them.

use std::convert::Infallible;

use russet_command::{CommandId, CommandSpec, Registry};
use russet_config::Config;
use russet_db::Db;
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_db::reply::Reply;
use russet_runtime::Progress;
use russet_runtime::clock::Clock;
use russet_runtime::log::Log;

use super::Scripts;

/// The state of scripting, and the parts of the server that it works on.
pub(crate) struct Env<'a> {
    pub(crate) scripts: &'a mut Scripts,
    pub(crate) db: &'a mut Db,
    pub(crate) commands: &'a Registry,
    pub(crate) config: &'a Config,
    pub(crate) clock: &'a mut Clock,
    pub(crate) log: &'a mut Log,
    /// The caller's reply so far.
    pub(crate) reply: &'a mut Reply,
}

/// A server that runs scripts. The caller is the client whose request has started the script.
///
/// Compiling needs only [`Self::env`], and so needs no caller.
pub(crate) trait Server: Sized + 'static {
    /// Lends the state of scripting, and the parts that it works on.
    fn env(&mut self) -> Env<'_>;

    /// Runs an admitted command for the caller, and adds its reply or its error to the caller's.
    fn run_command(&mut self, id: CommandId, args: Args) -> Progress<Self, (), Infallible>;

    /// Whether a command may have to wait for the host.
    fn may_suspend(&self, id: CommandId) -> bool;

    /// Counts a command as rejected, and adds the error to the caller's reply.
    fn reject_command(&mut self, id: Option<CommandId>, error: &Error);

    /// Takes an error out of the statistics, because it is about to be counted a second time.
    fn uncount_error(&mut self, error: &Error);

    /// Checks that the caller's user may run a command. A denial goes to the ACL log.
    fn authorize(&mut self, id: CommandId, args: Args) -> Outcome;

    /// Whether the caller's user may run a command. Nothing is recorded.
    fn is_permitted(&self, id: CommandId, args: Args) -> bool;

    /// Fails on a replica that has lost its master and may not serve stale data.
    fn check_not_stale(&self) -> Outcome;

    /// Fails if the server takes no writes now, because of replication or a failed disk.
    fn check_writable(&self) -> Outcome;

    /// In a cluster, the hash slot of a command's keys. Fails if this node does not serve them.
    fn local_slot(&self, command: &CommandSpec, args: Args) -> Result<Option<u16>, Error>;

    /// Whether eviction has failed to bring the memory in use under `maxmemory`.
    fn is_over_maxmemory(&self) -> bool;

    /// The number of the database that the caller has selected.
    fn caller_database(&mut self) -> &mut usize;
}
