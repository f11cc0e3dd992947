//! How a command is declared, and how it is found by its name.
//!
//! Dispatch, prefetching, ACL, cluster routing, `COMMAND` and `HELP` all derive from a command's
//! one declaration. A [`Command`] is generic over the server that its handler may get, so this
//! crate knows nothing of the engine. The [`Registry`] holds only each [`CommandSpec`].

mod declaration;
mod flags;
mod group;
pub mod help;
mod keys;
pub mod prelude;
mod registry;
mod spec;
mod tip;

pub use declaration::{
    Command, DataHandler, Handler, NoServer, Progress, ServerHandler, SuspendingHandler,
};
pub use flags::{Categories, Flags, KeyFlags, Traits};
pub use group::CommandGroup;
pub use keys::{Extent, KeyFinder, KeySpec, option_positions};
pub use registry::{CommandId, MAX_COMMANDS, Origin, Registered, Registry, RenameError};
pub use spec::{Channels, CommandSpec, DatabaseFinder, Databases, SecretFinder, Special};
pub use tip::Tip;
