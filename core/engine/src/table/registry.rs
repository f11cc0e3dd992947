//! Finding a command by its name.

use std::ops::Index;

use super::{Categories, Command, Flags};
use crate::args::{Args, Word};

/// The size of the table of names. It is sparse, so that a search nearly always takes one step.
const SLOTS: usize = 2048;

/// The sections of the manual.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Group {
    Generic,
    String,
    Bitmap,
    List,
    Hash,
    Set,
    SortedSet,
    Geo,
    HyperLogLog,
    Stream,
    PubSub,
    Transactions,
    Scripting,
    Connection,
    Server,
}

impl Group {
    /// What `COMMAND DOCS` calls it, and the ACL category of its commands.
    pub(crate) fn describe(self) -> (&'static str, Categories) {
        match self {
            Self::Generic => ("generic", Categories::KEYSPACE),
            Self::String => ("string", Categories::STRING),
            Self::Bitmap => ("bitmap", Categories::BITMAP),
            Self::List => ("list", Categories::LIST),
            Self::Hash => ("hash", Categories::HASH),
            Self::Set => ("set", Categories::SET),
            Self::SortedSet => ("sorted-set", Categories::SORTEDSET),
            Self::Geo => ("geo", Categories::GEO),
            Self::HyperLogLog => ("hyperloglog", Categories::HYPERLOGLOG),
            Self::Stream => ("stream", Categories::STREAM),
            Self::PubSub => ("pubsub", Categories::empty()),
            Self::Transactions => ("transactions", Categories::TRANSACTION),
            Self::Scripting => ("scripting", Categories::SCRIPTING),
            Self::Connection => ("connection", Categories::CONNECTION),
            Self::Server => ("server", Categories::empty()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CommandId(u16);

impl CommandId {
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

pub(crate) struct Registered {
    pub(crate) command: &'static Command,
    pub(crate) group: Group,
    pub(crate) subcommands: Vec<CommandId>,
    /// The last word of its name.
    word: &'static str,
}

impl Registered {
    pub(crate) fn is_subcommand(&self) -> bool {
        self.word != self.command.name
    }

    /// All its ACL categories.
    pub(crate) fn categories(&self) -> Categories {
        let Command { mut flags, mut categories, .. } = *self.command;
        // Allowing reads must not allow scripts.
        if self.group == Group::Scripting {
            flags.remove(Flags::READONLY);
        }
        if categories.is_empty() && self.subcommands.is_empty() {
            categories = self.group.describe().1;
        }
        for (flag, implied) in [
            (Flags::WRITE, Categories::WRITE),
            (Flags::READONLY, Categories::READ),
            (Flags::ADMIN, Categories::ADMIN | Categories::DANGEROUS),
            (Flags::PUBSUB, Categories::PUBSUB),
            (Flags::BLOCKING, Categories::BLOCKING),
        ] {
            if flags.contains(flag) {
                categories |= implied;
            }
        }
        categories | if flags.contains(Flags::FAST) { Categories::FAST } else { Categories::SLOW }
    }
}

pub(crate) struct Registry {
    commands: Vec<Registered>,
    /// Commands that are not subcommands, open-addressed by name.
    slots: Box<[Option<CommandId>; SLOTS]>,
}

impl Registry {
    /// A container must come before its subcommands.
    pub(crate) fn new(table: &[(Group, &'static [Command])]) -> Self {
        let mut registry = Self { commands: Vec::new(), slots: Box::new([None; SLOTS]) };
        for &(group, commands) in table {
            commands.iter().for_each(|command| registry.add(group, command));
        }
        registry
    }

    fn add(&mut self, group: Group, command: &'static Command) {
        let id = CommandId(self.commands.len() as u16);
        let (first, word) = command.name.split_once('|').unwrap_or((command.name, command.name));
        let slot = self.slot_of(first.as_bytes());
        match self.slots[slot] {
            Some(parent) if word != command.name => {
                self.commands[parent.index()].subcommands.push(id)
            }
            None if word == command.name => self.slots[slot] = Some(id),
            _ => panic!("{} is declared twice, or before its container", command.name),
        }
        self.commands.push(Registered { command, group, subcommands: Vec::new(), word });
    }

    pub(crate) fn len(&self) -> usize {
        self.commands.len()
    }

    /// Every command and subcommand.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (CommandId, &Registered)> {
        (0..).map(CommandId).zip(&self.commands)
    }

    /// The command or subcommand that a request names.
    #[inline]
    pub(crate) fn find(&self, args: Args) -> Option<CommandId> {
        let id = self.slots[self.slot_of(args.first()?)]?;
        match (&self[id].subcommands[..], args.get(1)) {
            ([], _) | (_, None) => Some(id),
            (subcommands, Some(word)) => {
                subcommands.iter().copied().find(|&id| word.is(self[id].word))
            }
        }
    }

    /// The slot that holds this name, or the empty one where it would go.
    #[inline]
    fn slot_of(&self, name: &[u8]) -> usize {
        let mix = |hash: usize, byte: &u8| hash.wrapping_mul(37) + usize::from(byte | 0x20);
        let mut slot =
            name.iter().take(12).fold(name.len(), |hash, byte| mix(hash % SLOTS, byte)) % SLOTS;
        while self.slots[slot].is_some_and(|id| !name.is(self[id].word)) {
            slot = (slot + 1) % SLOTS;
        }
        slot
    }
}

impl Index<CommandId> for Registry {
    type Output = Registered;

    #[inline]
    fn index(&self, id: CommandId) -> &Registered {
        &self.commands[id.index()]
    }
}
