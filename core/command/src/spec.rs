//! What is known of a command apart from its handler.

use russet_db::args::Args;

use crate::{Categories, Flags, KeyFinder, KeySpec, Tip, Traits};

/// Tells whether the word at a position of a request may be a password.
pub type SecretFinder = fn(Args, usize) -> bool;

/// The commands that code outside their handlers must recognise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Special {
    /// `ASKING`, whose effect lasts for the next command.
    Asking,
    /// `CLIENT`, whose subcommands do not end the effect of `CLIENT CACHING`.
    Client,
    /// `CLIENT LIST`, which `DEBUG` can open to scripts.
    ClientList,
    /// `DEBUG`, which `enable-debug-command` guards.
    Debug,
    /// `EVAL` and `EVAL_RO`, whose script may declare flags.
    Eval,
    /// `EVALSHA` and `EVALSHA_RO`, whose cached script may declare flags.
    EvalSha,
    /// `EXEC`, which is admitted as the commands that it would run.
    Exec,
    /// `FCALL` and `FCALL_RO`, whose function declares flags.
    Fcall,
    /// `MIGRATE`, which may name keys that have already left a migrating slot.
    Migrate,
    /// `PING`, which fails like a write when the disk has failed.
    Ping,
    /// `SCRIPT LOAD`, which an old append-only file may hold although it is no write.
    ScriptLoad,
    /// `SELECT`, on which the meaning of all later commands depends.
    Select,
}

/// Which of a command's arguments name channels, for ACL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channels {
    /// No argument names a channel.
    None,
    /// The first argument is a channel.
    First,
    /// Every argument is a channel.
    All,
    /// Every argument is a pattern of channels.
    Patterns,
}

/// Gives the position of each number of a database in a request whose arity is right.
pub type DatabaseFinder = fn(Args) -> Vec<usize>;

/// Which databases a command uses, for ACL.
#[derive(Clone, Copy)]
pub enum Databases {
    /// The selected database, if the command is about data at all.
    Selected,
    /// The databases that the request names, and the selected one if the command takes keys.
    Named(DatabaseFinder),
    /// Every database.
    All,
}

/// Which arguments are members of the key that is a command's first argument.
#[derive(Clone, Copy)]
pub(crate) struct Members {
    /// The position of the first member.
    pub(crate) first: usize,
    /// The distance from one member to the next.
    pub(crate) step: usize,
}

/// All that a command declares, apart from its handler.
#[derive(Clone, Copy)]
pub struct CommandSpec {
    /// The name, in lower case. A subcommand's is like `config|get`.
    pub name: &'static str,
    /// How many words a request has, the name included. If negative, at least that many.
    pub arity: i32,
    /// Whether the handler sees only the keyspace.
    pub is_on_data: bool,
    /// The flags that `COMMAND` lists.
    pub flags: Flags,
    /// The ACL categories beyond those that follow from the flags. If empty, the group's apply.
    pub categories: Categories,
    /// The key specifications.
    pub keys: &'static [KeySpec],
    /// Whether the command works on data alone, with its first argument as its only key.
    pub has_sole_key: bool,
    /// Finds the keys, where `keys` cannot describe them fully.
    pub key_finder: Option<KeyFinder>,
    /// The arguments that are looked up within the key.
    pub(crate) members: Option<Members>,
    /// The arguments that name channels.
    pub channels: Channels,
    /// The databases that the command uses.
    pub databases: Databases,
    /// Finds the words that `MONITOR` and `SLOWLOG` must not show.
    pub secrets: Option<SecretFinder>,
    /// What dispatch must know, and `COMMAND` does not list.
    pub traits: Traits,
    /// Which command this is, if code outside its handler must recognise it.
    pub special: Option<Special>,
    /// Hints for proxies and cluster clients.
    pub tips: &'static [Tip],
    /// The version of Redis or Valkey that introduced the command.
    pub since: &'static str,
    /// The arguments, such as `key [NX | XX] <LEFT | RIGHT> member [member ...]`.
    pub syntax: &'static str,
    /// A sentence that says what the command does.
    pub summary: &'static str,
}

impl CommandSpec {
    /// A command with no flags, keys or manual, which is not a command on data.
    pub const fn new(name: &'static str, arity: i32) -> Self {
        Self {
            name,
            arity,
            is_on_data: false,
            flags: Flags::empty(),
            categories: Categories::empty(),
            keys: &[],
            has_sole_key: false,
            key_finder: None,
            members: None,
            channels: Channels::None,
            databases: Databases::Selected,
            secrets: None,
            traits: Traits::empty(),
            special: None,
            tips: &[],
            since: "",
            syntax: "",
            summary: "",
        }
    }

    /// Whether this is one of the commands that other code must recognise.
    #[inline]
    pub fn is(&self, special: Special) -> bool {
        self.special == Some(special)
    }

    /// Whether the command runs a script or a function.
    #[inline]
    pub fn runs_script(&self) -> bool {
        matches!(
            self.special,
            Some(Special::Eval | Special::EvalSha | Special::Fcall)
        )
    }

    /// Whether the command may have to be propagated to replicas or the append-only file.
    #[inline]
    pub fn may_write(&self) -> bool {
        self.flags.contains(Flags::WRITE) || self.traits.contains(Traits::MAY_REPLICATE)
    }

    /// Whether a request of this many words has the right arity.
    #[inline]
    pub fn accepts(&self, words: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        words == arity || (self.arity < 0 && words > arity)
    }
}
