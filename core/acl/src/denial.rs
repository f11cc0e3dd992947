//! What a user may not use in a request, and how the client is told.

use russet_db::args::Args;

use crate::Reason;

/// The part of a request that is not allowed.
///
/// Where several selectors refuse a request, the greatest denial is reported, as in Redis: it is
/// that of the selector which came nearest to allowing the request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denial {
    /// The database at this position of the request. At 0, the command uses one that it does not
    /// name.
    Database(usize),
    /// The command itself.
    Command,
    /// The key at this position of the request.
    Key(usize),
    /// The channel at this position of the request.
    Channel(usize),
}

impl Denial {
    /// What the ACL log files this denial under.
    pub fn reason(self) -> Reason {
        match self {
            Self::Database(_) => Reason::Database,
            Self::Command => Reason::Command,
            Self::Key(_) => Reason::Key,
            Self::Channel(_) => Reason::Channel,
        }
    }

    /// The name of the command, database, key or channel that is denied.
    pub fn object<'a>(self, command: &'a str, args: Args<'a>) -> &'a [u8] {
        match self {
            Self::Command | Self::Database(0) => command.as_bytes(),
            Self::Database(position) | Self::Key(position) | Self::Channel(position) => {
                args[position]
            }
        }
    }

    /// The explanation for the client that made the request, which names no key or channel.
    pub fn explain(self, username: &[u8], command: &str, args: Args) -> Vec<u8> {
        match self {
            Self::Command => self.explain_in_full(username, command, args),
            Self::Database(_) => b"No permissions to access database".into(),
            Self::Key(_) => b"No permissions to access a key".into(),
            Self::Channel(_) => b"No permissions to access a channel".into(),
        }
    }

    /// The explanation that `ACL DRYRUN` gives, which names whatever is denied.
    pub fn explain_in_full(self, username: &[u8], command: &str, args: Args) -> Vec<u8> {
        let object = self.object(command, args);
        let verb = match self {
            Self::Database(_) => {
                let complaint = b" has no permissions to access database ";
                return [b"User ", username, complaint, object].concat();
            }
            Self::Command => "run",
            Self::Key(_) | Self::Channel(_) => "access",
        };

        let parts = [
            b"User ",
            username,
            b" has no permissions to ",
            verb.as_bytes(),
            b" the '",
            object,
            b"' ",
            self.reason().name().as_bytes(),
        ];
        parts.concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUEST: Args = &[b"GET", b"foo"];

    #[test]
    fn a_client_is_told_the_command_but_not_the_key() {
        assert_eq!(
            Denial::Command.explain(b"alice", "get", REQUEST),
            b"User alice has no permissions to run the 'get' command"
        );
        assert_eq!(
            Denial::Key(1).explain(b"alice", "get", REQUEST),
            b"No permissions to access a key"
        );
    }

    #[test]
    fn a_dry_run_names_the_key() {
        assert_eq!(
            Denial::Key(1).explain_in_full(b"alice", "get", REQUEST),
            b"User alice has no permissions to access the 'foo' key"
        );
    }
}
