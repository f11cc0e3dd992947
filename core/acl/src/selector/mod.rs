//! A selector: the right to run some commands, on some databases, keys and channels.

mod channels;
mod commands;
mod databases;
mod foreign;
mod keys;

use russet_command::{Channels, CommandId, CommandSpec, Registry};
use russet_db::args::Args;

pub use self::channels::ChannelKind;
use self::channels::ChannelRights;
use self::commands::{CommandRights, Sign};
use self::databases::DatabaseRights;
pub use self::databases::Selection;
use self::keys::{KeyAccess, KeyRights};
use crate::{Denial, RuleError, Rulebook};

/// The pattern that matches every key or channel.
const EVERYTHING: &[u8] = b"*";

/// One set of rights. A request is allowed if one selector allows all of it.
#[derive(Clone)]
pub struct Selector {
    commands: CommandRights,
    keys: KeyRights,
    channels: ChannelRights,
    databases: DatabaseRights,
}

impl Selector {
    /// Makes a selector that allows no command and no key.
    pub(crate) fn new(book: Rulebook) -> Self {
        let mut channels = ChannelRights::default();
        if book.grants_channels {
            channels.allow_all();
        }

        Self {
            commands: CommandRights::new(book.commands),
            keys: KeyRights::default(),
            channels,
            databases: DatabaseRights::default(),
        }
    }

    /// Applies one rule. Keywords and commands may be in any case, but patterns keep theirs.
    pub(crate) fn apply(&mut self, commands: &Registry, rule: &[u8]) -> Result<(), RuleError> {
        match rule.to_ascii_lowercase().as_slice() {
            b"allkeys" | b"~*" => self.keys.allow_all(),
            b"resetkeys" => self.keys.clear(),
            b"allchannels" | b"&*" => self.channels.allow_all(),
            b"resetchannels" => self.channels.clear(),
            b"allcommands" | b"+@all" => self.commands.reset(Sign::Allow),
            b"nocommands" | b"-@all" => self.commands.reset(Sign::Deny),
            b"alldbs" => self.databases = DatabaseRights::All,
            b"resetdbs" => self.databases = DatabaseRights::none(),
            [b'd', b'b', b'=', list @ ..] => self.databases = DatabaseRights::parse(list)?,
            [b'~', ..] => self.keys.add(&rule[1..], KeyAccess::all())?,
            [b'%', ..] => self.keys.add_with_letters(&rule[1..])?,
            [b'&', ..] => self.channels.add(&rule[1..])?,
            [b'+', name @ ..] => self.commands.change(commands, Sign::Allow, name)?,
            [b'-', name @ ..] => self.commands.change(commands, Sign::Deny, name)?,
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    /// Applies the rules on commands again, now that modules have changed the commands.
    pub(crate) fn follow_commands(&mut self, commands: &Registry) {
        self.commands.reapply(commands);
    }

    pub(crate) fn reads_all_keys(&self) -> bool {
        self.keys.has_all(KeyAccess::READ)
    }

    pub(crate) fn allows_everything(&self) -> bool {
        self.commands.has_all()
            && self.keys.has_all(KeyAccess::all())
            && self.channels.has_all()
            && self.databases.has_all()
    }

    pub(crate) fn has_same_channels(&self, other: &Self) -> bool {
        self.channels == other.channels
    }

    pub(crate) fn allows_channel(&self, name: &[u8], kind: ChannelKind) -> bool {
        self.channels.allows(name, kind)
    }

    /// Decides whether this selector allows all of a request whose arity is right.
    pub(crate) fn check(
        &self,
        commands: &Registry,
        id: CommandId,
        args: Args,
        selection: Selection,
    ) -> Result<(), Denial> {
        self.databases.check(&commands[id], args, selection)?;

        let spec = commands[id].spec;
        if !self.commands.allows(id, spec, args) {
            return Err(Denial::Command);
        }

        self.check_keys(spec, args)?;
        self.check_channels(spec, args)
    }

    fn check_keys(&self, spec: &CommandSpec, args: Args) -> Result<(), Denial> {
        if self.keys.has_all(KeyAccess::all()) {
            return Ok(());
        }

        for (position, flags) in spec.find_keys(args) {
            if !self.keys.allows(args[position], flags) {
                return Err(Denial::Key(position));
            }
        }
        Ok(())
    }

    fn check_channels(&self, spec: &CommandSpec, args: Args) -> Result<(), Denial> {
        let (positions, kind) = match spec.channels {
            Channels::None => return Ok(()),
            Channels::First => (1..2, ChannelKind::Name),
            Channels::All => (1..args.len(), ChannelKind::Name),
            Channels::Patterns => (1..args.len(), ChannelKind::Pattern),
        };

        for position in positions {
            if !self.channels.allows(args[position], kind) {
                return Err(Denial::Channel(position));
            }
        }
        Ok(())
    }

    /// The rules on commands, such as `-@all` and `+get`.
    pub fn command_rules(&self) -> Vec<Vec<u8>> {
        self.commands.rules()
    }

    /// The rules on keys, such as `~cache:*` and `%R~app:*`.
    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        self.keys.rules()
    }

    /// The rules on channels, such as `&news.*`.
    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        self.channels.rules()
    }

    /// The rule on databases, such as `db=0,1`, unless all are allowed.
    pub fn database_rule(&self) -> Option<String> {
        self.databases.rule()
    }

    /// The rules that make this selector, whatever `acl-pubsub-default` is.
    pub(crate) fn rules(&self) -> Vec<Vec<u8>> {
        let mut rules = self.key_rules();
        if !self.channels.has_all() {
            rules.push(b"resetchannels".into());
        }
        rules.extend(self.channel_rules());
        if let Some(rule) = self.database_rule() {
            rules.push(rule.into());
        }
        rules.extend(self.command_rules());
        rules
    }
}

/// Whether a word can stand in a line of the ACL file as it is.
pub(crate) fn is_plain(word: &[u8]) -> bool {
    const VERTICAL_TAB: u8 = 0x0b;
    !word
        .iter()
        .any(|&byte| byte.is_ascii_whitespace() || byte == VERTICAL_TAB || byte == 0)
}
