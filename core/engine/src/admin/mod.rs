//! The commands that see the whole server. Each file declares its own, and then gives their
//! handlers.

mod cluster;
mod connection;
mod migrate;
mod pubsub;
mod scripting;
mod sentinel;
mod server;
pub(crate) mod table;
mod transaction;

use prelude::Command;
use russet_command::CommandGroup;
pub(crate) use server::info::crash_report;

pub(crate) static TABLE: &[(CommandGroup, &[Command])] = &[
    (CommandGroup::Generic, migrate::COMMANDS),
    (CommandGroup::PubSub, pubsub::COMMANDS),
    (CommandGroup::Transactions, transaction::COMMANDS),
    (CommandGroup::Scripting, scripting::COMMANDS),
    (CommandGroup::Scripting, scripting::function::COMMANDS),
    (CommandGroup::Connection, connection::COMMANDS),
    (CommandGroup::Connection, connection::client::COMMANDS),
    (CommandGroup::Connection, connection::caching::COMMANDS),
    (CommandGroup::Connection, connection::others::COMMANDS),
    (CommandGroup::Server, server::COMMANDS),
    (CommandGroup::Server, server::acl::COMMANDS),
    (CommandGroup::Server, server::command::COMMANDS),
    (CommandGroup::Server, server::command_log::COMMANDS),
    (CommandGroup::Server, server::config::COMMANDS),
    (CommandGroup::Server, server::debug::COMMANDS),
    (CommandGroup::Server, server::info::COMMANDS),
    (CommandGroup::Server, server::memory::COMMANDS),
    (CommandGroup::Server, server::module::COMMANDS),
    (CommandGroup::Server, server::monitoring::COMMANDS),
    (CommandGroup::Server, server::persistence::COMMANDS),
    (CommandGroup::Server, server::replication::COMMANDS),
    (CommandGroup::Cluster, cluster::COMMANDS),
    (CommandGroup::Sentinel, sentinel::COMMANDS),
];

/// What nearly every file of commands needs.
mod prelude {
    pub(super) use russet_command::prelude::*;
    pub(super) use russet_runtime::{Then, done, finished};

    pub(super) use crate::context::Context;

    pub(super) type Progress = russet_command::Progress<Context>;
    pub(super) type Command = russet_command::Command<Context>;
}
