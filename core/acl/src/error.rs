//! Why a rule, a user or a file of users is refused. The texts are Redis's where it has them.

use russet_runtime::TaskFailure;

/// Why one rule cannot be applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RuleError {
    /// The word is no rule.
    #[error("Syntax error")]
    Syntax,
    /// The rule names a command or a category that does not exist.
    #[error("Unknown command or category name in ACL")]
    UnknownCommand,
    /// The rule is like `+config|get|port`.
    #[error("Allowing first-arg of a subcommand is not supported")]
    FirstArgumentOfSubcommand,
    /// The rule adds a key pattern, although every key is allowed.
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not \
         have any effect. Try 'resetkeys' to start with an empty list of patterns"
    )]
    PatternAfterAllKeys,
    /// The rule adds a channel pattern, although every channel is allowed.
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does \
         not have any effect. Try 'resetchannels' to start with an empty list of channels"
    )]
    PatternAfterAllChannels,
    /// A number after `db=` is negative or too great.
    #[error("The provided database ID is out of range")]
    DatabaseOutOfRange,
    /// What follows `#` or `!` is no SHA-256.
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal \
         characters"
    )]
    MalformedHash,
    /// The rule removes a password that the user does not have.
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
}

/// Why a user cannot be made or changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UserError {
    /// The name is empty, or could not stand in a line of the ACL file.
    #[error("Usernames can't contain spaces or null characters")]
    InvalidName,
    /// A selector is never closed.
    #[error("Unmatched parenthesis in acl selector starting at '{start}'.")]
    UnmatchedParenthesis {
        /// The word that opens the selector.
        start: String,
    },
    /// One of the rules is refused.
    #[error("Error in ACL SETUSER modifier '{rule}': {cause}")]
    Rule {
        /// The rule, or `(redacted)` if it holds a password.
        rule: String,
        /// What is wrong with the rule.
        cause: RuleError,
    },
}

/// Why the users of a configuration or an ACL file cannot be loaded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoadError {
    /// The host cannot read the ACL file.
    #[error(transparent)]
    Unreadable(#[from] TaskFailure),
    /// `aclfile` is a pattern that nothing matches.
    #[error("{path} names no file")]
    NoFile {
        /// The value of `aclfile`.
        path: String,
    },
    /// The configuration has both a `user` line and an `aclfile`.
    #[error("{place}: with an aclfile, users are declared only there")]
    TwoSources {
        /// The file and line of the first `user` line.
        place: String,
    },
    /// A line of the ACL file declares no user.
    #[error("{place} should start with user keyword followed by the username")]
    NotAUser {
        /// The file and the line.
        place: String,
    },
    /// Two lines declare the same user.
    #[error("{place}: Duplicate user '{name}' found")]
    Duplicate {
        /// The file and line of the second declaration.
        place: String,
        /// The user's name.
        name: String,
    },
    /// A line's name or rules are refused.
    #[error("{place}: {cause}")]
    InvalidUser {
        /// The file and the line.
        place: String,
        /// What is wrong with the line.
        cause: UserError,
    },
}
