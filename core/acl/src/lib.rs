//! Access control: who each client is, and what it may do.
//!
//! A [`User`] has passwords and one or more [`Selector`]s, each of which allows some commands on
//! some keys and channels. All the [`Users`] come from the configuration or from the ACL
//! [`file`](mod@file). A client holds an [`Identity`], which answers for its requests, and what is
//! refused is recorded in the [`AclLog`].

mod account;
mod denial;
mod error;
pub mod file;
mod identity;
mod log;
mod password;
mod selector;
#[cfg(test)]
mod testing;
mod user;
mod users;

use russet_command::Registry;
use russet_config::Config;

pub use denial::Denial;
pub use error::{LoadError, RuleError, UserError};
pub use identity::Identity;
pub use log::{AclLog, CallContext, LogEntry, Reason, Refusal};
pub use password::PasswordHash;
pub use selector::{ChannelKind, Selection, Selector};
pub use user::{Grant, Rulebook, User};
pub use users::{DEFAULT_USER, Users};

/// All that a server keeps for access control, apart from each client's [`Identity`].
pub struct Acl {
    /// The users.
    pub users: Users,
    /// The latest refusals.
    pub log: AclLog,
}

impl Acl {
    /// Starts with only the default user, which needs no password and may do everything.
    pub fn new(commands: &Registry) -> Self {
        let users = Users::configured(commands, &Config::default())
            .expect("the default configuration declares no user that could be invalid");
        Self {
            users,
            log: AclLog::default(),
        }
    }
}
