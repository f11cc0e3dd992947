//! The commands on data, with a folder for each type.
//!
//! Each file of commands declares them, and then gives their handlers. A handler sees only a
//! [`Db`](russet_db::Db), so it cannot reach clients, options or other servers. It validates, then
//! writes, then replies. The order of its checks is Redis's, since that order decides which error a
//! request with several faults gets.
//!
//! A request that changes something is propagated to replicas and the append-only file as it came.
//! Where it would not have the same effect there, because it depends on the time or on chance, its
//! handler gives other commands in its place with [`Db::describe`](russet_db::Db::describe).

mod bitmap;
mod collection;
mod expire_time;
mod geo;
mod hash;
mod hyperloglog;
mod keyspace;
mod list;
mod prelude;
mod set;
mod sorted_set;
mod stream;
mod string;
mod variants;

use russet_command::CommandGroup;

pub use keyspace::database;
pub use keyspace::payload::dump_payload;

/// A command that needs no server.
pub type Command = russet_command::Command<russet_command::NoServer>;

/// Every command on data, with its section of the manual.
pub static TABLE: &[(CommandGroup, &[Command])] = &[
    (CommandGroup::Generic, keyspace::COMMANDS),
    (CommandGroup::Generic, keyspace::expiry::COMMANDS),
    (CommandGroup::Generic, keyspace::object::COMMANDS),
    (CommandGroup::Generic, keyspace::payload::COMMANDS),
    (CommandGroup::Generic, keyspace::sort::COMMANDS),
    (CommandGroup::String, string::COMMANDS),
    (CommandGroup::String, string::condition::COMMANDS),
    (CommandGroup::String, string::edit::COMMANDS),
    (CommandGroup::String, string::lcs::COMMANDS),
    (CommandGroup::Bitmap, bitmap::COMMANDS),
    (CommandGroup::Bitmap, bitmap::field::COMMANDS),
    (CommandGroup::List, list::COMMANDS),
    (CommandGroup::List, list::pop::COMMANDS),
    (CommandGroup::Hash, hash::COMMANDS),
    (CommandGroup::Hash, hash::expiry::COMMANDS),
    (CommandGroup::Set, set::COMMANDS),
    (CommandGroup::Set, set::algebra::COMMANDS),
    (CommandGroup::SortedSet, sorted_set::COMMANDS),
    (CommandGroup::SortedSet, sorted_set::range::COMMANDS),
    (CommandGroup::SortedSet, sorted_set::pop::COMMANDS),
    (CommandGroup::SortedSet, sorted_set::algebra::COMMANDS),
    (CommandGroup::Geo, geo::COMMANDS),
    (CommandGroup::Geo, geo::search::COMMANDS),
    (CommandGroup::HyperLogLog, hyperloglog::COMMANDS),
    (CommandGroup::Stream, stream::COMMANDS),
    (CommandGroup::Stream, stream::read::COMMANDS),
    (CommandGroup::Stream, stream::claim::COMMANDS),
    (CommandGroup::Stream, stream::delete::COMMANDS),
    (CommandGroup::Stream, stream::group::COMMANDS),
    (CommandGroup::Stream, stream::info::COMMANDS),
];
