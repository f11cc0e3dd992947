//! Declaring a command: its handler, and a builder for all the rest.

use russet_db::Db;
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_db::reply::Reply;

use crate::spec::Members;
use crate::{
    Categories, Channels, CommandSpec, Databases, Extent, Flags, KeyFinder, KeySpec, SecretFinder,
    Special, Tip, Traits,
};

/// Runs a command that sees the keyspace and nothing else.
pub type DataHandler = fn(&mut Db, Args, &mut Reply) -> Outcome;

/// Runs a command that sees the whole server, which is an `S`.
pub type ServerHandler<S> = fn(&mut S, Args, &mut Reply) -> Outcome;

/// How far a command that may suspend has come, in a server of type `S`.
pub type Progress<S> = russet_runtime::Progress<S, (), Error>;

/// Runs a command that sees the whole server and may suspend. The server keeps the reply.
pub type SuspendingHandler<S> = fn(&mut S, Args) -> Progress<S>;

/// Stands for the server in a table whose commands are all on data.
pub enum NoServer {}

/// What runs a command in a server of type `S`.
pub enum Handler<S> {
    /// The command sees the keyspace and nothing else.
    Data(DataHandler),
    /// The command sees the whole server.
    Server(ServerHandler<S>),
    /// The command sees the whole server, and may have to wait for the host.
    Suspending(SuspendingHandler<S>),
    /// The command is only a name for its subcommands, and its arity keeps it from being run.
    Container,
    /// The command lists the subcommands of its container.
    Help,
}

// A derive would ask for `S: Copy`, which function pointers do not need.
impl<S> Copy for Handler<S> {}

impl<S> Clone for Handler<S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl Handler<NoServer> {
    /// The same handler, for the table of a server of any type.
    pub fn for_server<S>(self) -> Handler<S> {
        match self {
            Self::Data(handler) => Handler::Data(handler),
            Self::Container => Handler::Container,
            Self::Help => Handler::Help,
            Self::Server(_) | Self::Suspending(_) => {
                unreachable!("a command on data cannot be given a server")
            }
        }
    }
}

/// A command, as it is declared beside its handler.
pub struct Command<S> {
    /// All that is declared, apart from the handler.
    pub spec: CommandSpec,
    /// What runs the command.
    pub handler: Handler<S>,
}

impl<S> Command<S> {
    const fn new(name: &'static str, arity: i32, handler: Handler<S>) -> Self {
        let mut spec = CommandSpec::new(name, arity);
        spec.is_on_data = matches!(handler, Handler::Data(_));
        Self { spec, handler }
    }

    /// Declares a command that sees the keyspace and nothing else.
    pub const fn data(name: &'static str, arity: i32, handler: DataHandler) -> Self {
        Self::new(name, arity, Handler::Data(handler))
    }

    /// Declares a command that sees the whole server.
    pub const fn server(name: &'static str, arity: i32, handler: ServerHandler<S>) -> Self {
        Self::new(name, arity, Handler::Server(handler))
    }

    /// Declares a command that sees the whole server, and may have to wait for the host.
    pub const fn suspending(name: &'static str, arity: i32, handler: SuspendingHandler<S>) -> Self {
        Self::new(name, arity, Handler::Suspending(handler))
    }

    /// Declares a command that is only a name for its subcommands.
    pub const fn container(name: &'static str) -> Self {
        Self::new(name, -2, Handler::Container)
    }

    /// Declares the `HELP` subcommand of a container, which lists the others.
    pub const fn help(name: &'static str, since: &'static str) -> Self {
        Self::new(name, 2, Handler::Help)
            .flags(&[Flags::LOADING, Flags::STALE])
            .since(since)
            .summary("Lists the subcommands.")
    }

    /// Sets the flags that `COMMAND` lists.
    pub const fn flags(mut self, flags: &[Flags]) -> Self {
        self.spec.flags = Flags::of(flags);
        self
    }

    /// Sets the ACL categories that do not follow from the flags.
    pub const fn categories(mut self, categories: &[Categories]) -> Self {
        self.spec.categories = Categories::of(categories);
        self
    }

    /// Sets the key specifications.
    pub const fn keys(mut self, keys: &'static [KeySpec]) -> Self {
        let is_first_argument = matches!(
            keys,
            [KeySpec {
                start: 1,
                keyword: None,
                extent: Extent::Range { last: 0, .. },
                ..
            }]
        );

        self.spec.keys = keys;
        self.spec.has_sole_key = is_first_argument && self.spec.is_on_data;
        self
    }

    /// Sets what finds the keys, where the key specifications cannot describe them fully.
    pub const fn key_finder(mut self, finder: KeyFinder) -> Self {
        self.spec.key_finder = Some(finder);
        self
    }

    /// Says which arguments are members of the key, so that those are prefetched too: the one at
    /// `first`, and then one at every `step`.
    pub const fn members(mut self, first: usize, step: usize) -> Self {
        self.spec.members = Some(Members { first, step });
        self
    }

    /// Says which arguments name channels, so that ACL checks them.
    pub const fn channels(mut self, channels: Channels) -> Self {
        self.spec.channels = channels;
        self
    }

    /// Says which databases the command uses, if not just the selected one, so that ACL checks them.
    pub const fn databases(mut self, databases: Databases) -> Self {
        self.spec.databases = databases;
        self
    }

    /// Sets what finds the words that `MONITOR` and `SLOWLOG` must not show.
    pub const fn secrets(mut self, finder: SecretFinder) -> Self {
        self.spec.secrets = Some(finder);
        self
    }

    /// Adds to what dispatch must know of the command.
    pub const fn traits(mut self, traits: &[Traits]) -> Self {
        self.spec.traits = self.spec.traits.union(Traits::of(traits));
        self
    }

    /// Lets code outside the handler recognise the command.
    pub const fn special(mut self, special: Special) -> Self {
        self.spec.special = Some(special);
        self
    }

    /// Sets the hints for proxies and cluster clients.
    pub const fn tips(mut self, tips: &'static [Tip]) -> Self {
        self.spec.tips = tips;
        self
    }

    /// Sets the version of Redis or Valkey that introduced the command.
    pub const fn since(mut self, since: &'static str) -> Self {
        self.spec.since = since;
        self
    }

    /// Sets the arguments, such as `key [NX | XX] <LEFT | RIGHT> member [member ...]`.
    pub const fn syntax(mut self, syntax: &'static str) -> Self {
        self.spec.syntax = syntax;
        self
    }

    /// Sets the sentence that says what the command does.
    pub const fn summary(mut self, summary: &'static str) -> Self {
        self.spec.summary = summary;
        self
    }
}
