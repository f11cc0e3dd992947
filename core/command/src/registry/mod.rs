//! Finding a command by its name.

mod sketch;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Index;

use russet_db::args::{Args, Word};

use self::sketch::{MAX_EXACT_LEN, sketch};
use crate::{Categories, CommandGroup, CommandSpec, Flags};

/// The most commands that there may be, with subcommands and those of modules, unloaded or not.
pub const MAX_COMMANDS: usize = 1_500;
/// The size of the hash table of names. It is sparse, so a search nearly always takes one step.
const BUCKETS: usize = 2048;
/// 2^64 divided by the golden ratio. A product with it has well-mixed top bits.
const HASH_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/// The ACL categories that follow from flags.
const IMPLIED_CATEGORIES: [(Flags, Categories); 5] = [
    (Flags::WRITE, Categories::WRITE),
    (Flags::READONLY, Categories::READ),
    (Flags::ADMIN, Categories::ADMIN.union(Categories::DANGEROUS)),
    (Flags::PUBSUB, Categories::PUBSUB),
    (Flags::BLOCKING, Categories::BLOCKING),
];

/// The number of a command or a subcommand, which stays the same for as long as the server runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommandId(u16);

impl CommandId {
    /// The command's position in a table that has a row for each of [`Registry::len`] commands.
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// Where the command of a module comes from.
#[derive(Clone, Copy)]
pub struct Origin {
    /// The module's id.
    pub module: u32,
    /// The command's position among those of the module.
    pub index: u32,
}

/// Why a `rename-command` line is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RenameError {
    /// No command has the old name.
    #[error("No such command in rename-command")]
    NoSuchCommand,
    /// Another command has the new name.
    #[error("Target command name already exists")]
    NameTaken,
    /// The new name is not text.
    #[error("the name is not UTF-8")]
    NotUtf8,
}

/// A command or a subcommand, as the [`Registry`] holds it.
pub struct Registered {
    /// All that the command declares.
    pub spec: &'static CommandSpec,
    /// The group that the command is listed in.
    pub group: CommandGroup,
    /// The command of which this is a subcommand.
    pub container: Option<CommandId>,
    /// The subcommands, in the order of their declaration.
    pub subcommands: Vec<CommandId>,
    /// The word that clients call the command by: the last of its name, unless it was renamed.
    word: Cow<'static, str>,
    /// The [`sketch()`] of `word`.
    sketch: u64,
    /// Whether `rename-command` has renamed the command or its container.
    pub is_renamed: bool,
    /// Where the command comes from, if it is that of a module which is loaded.
    pub origin: Option<Origin>,
}

impl Registered {
    /// Whether the command has a container.
    #[inline]
    pub fn is_subcommand(&self) -> bool {
        self.container.is_some()
    }

    /// All the command's ACL categories: those that it declares, and those that follow.
    pub fn categories(&self) -> Categories {
        let mut categories = self.spec.categories;
        if categories.is_empty() && self.subcommands.is_empty() {
            categories = self.group.category();
        }

        // Allowing reads must not allow scripts.
        let mut flags = self.spec.flags;
        if self.group == CommandGroup::Scripting {
            flags.remove(Flags::READONLY);
        }

        for (flag, implied) in IMPLIED_CATEGORIES {
            if flags.contains(flag) {
                categories |= implied;
            }
        }
        if flags.contains(Flags::FAST) {
            categories | Categories::FAST
        } else {
            categories | Categories::SLOW
        }
    }

    /// Whether this is the command of a module that has been unloaded.
    fn is_retired(&self) -> bool {
        self.group == CommandGroup::Module && self.origin.is_none()
    }

    /// Whether clients call the command by a word, whose sketch is given too.
    #[inline(always)]
    fn is_called(&self, word: &[u8], sketch: u64) -> bool {
        self.sketch == sketch
            && self.word.len() == word.len()
            && (word.len() <= MAX_EXACT_LEN || word.is(&self.word))
    }
}

/// All the commands of a server, by their ids and by their names.
pub struct Registry {
    commands: Vec<Registered>,
    /// The commands that are not subcommands, in a hash table with linear probing.
    buckets: Box<[Option<CommandId>; BUCKETS]>,
}

impl Default for Registry {
    fn default() -> Self {
        Self {
            commands: Vec::new(),
            buckets: Box::new([None; BUCKETS]),
        }
    }
}

impl Registry {
    /// Adds a command, whose name must be free. A container must come before its subcommands.
    pub fn add(&mut self, group: CommandGroup, spec: &'static CommandSpec) {
        let id = self.next_id();
        let name = spec.name;

        let mut container = None;
        let mut word = name;
        if let Some((container_name, own_word)) = name.split_once('|') {
            let Some(parent) = self.find(&[container_name.as_bytes()]) else {
                panic!("{name} is declared before its container");
            };
            self.commands[parent.index()].subcommands.push(id);
            container = Some(parent);
            word = own_word;
        } else {
            let bucket = self.bucket_of(name.as_bytes());
            assert!(self.buckets[bucket].is_none(), "{name} is declared twice");
            self.buckets[bucket] = Some(id);
        }

        self.commands.push(Registered {
            spec,
            group,
            container,
            subcommands: Vec::new(),
            word: word.into(),
            sketch: sketch(word.as_bytes()),
            is_renamed: false,
            origin: None,
        });
    }

    fn next_id(&self) -> CommandId {
        CommandId(self.commands.len() as u16)
    }

    /// Adds a module's command, whose name must be free. If an unloaded module had a command of
    /// that name, the new one gets its id.
    pub fn add_foreign(&mut self, spec: &'static CommandSpec, origin: Origin) {
        let former = self.all().find(|(_, known)| known.spec.name == spec.name);
        let id = match former.map(|(id, _)| id) {
            Some(id) => id,
            None => {
                let id = self.next_id();
                self.add(CommandGroup::Module, spec);
                id
            }
        };

        let command = &mut self.commands[id.index()];
        command.spec = spec;
        command.origin = Some(origin);
        self.buckets[self.bucket_of(spec.name.as_bytes())] = Some(id);
    }

    /// Hides the commands of a module that has been unloaded. Their ids stay valid.
    pub fn retire(&mut self, module: u32) {
        for command in &mut self.commands {
            if command.origin.is_some_and(|origin| origin.module == module) {
                command.origin = None;
            }
        }
        self.rebuild_buckets();
    }

    /// Has clients call a command by another word or, if that is empty, not at all.
    pub fn rename(&mut self, old: &[u8], new: &[u8]) -> Result<(), RenameError> {
        let id = self.find(&[old]).ok_or(RenameError::NoSuchCommand)?;
        if self.find(&[new]).is_some_and(|other| other != id) {
            return Err(RenameError::NameTaken);
        }
        let word = str::from_utf8(new).map_err(|_| RenameError::NotUtf8)?;

        let command = &mut self.commands[id.index()];
        command.word = Cow::Owned(word.into());
        command.sketch = sketch(new);

        let family: Vec<CommandId> = self.family(id).collect();
        for member in family {
            self.commands[member.index()].is_renamed = true;
        }
        self.rebuild_buckets();
        Ok(())
    }

    fn rebuild_buckets(&mut self) {
        let callable: Vec<CommandId> = self
            .iter()
            .filter(|(_, command)| !command.is_subcommand() && !command.word.is_empty())
            .map(|(id, _)| id)
            .collect();

        self.buckets.fill(None);
        for id in callable {
            self.buckets[self.bucket_of(self[id].word.as_bytes())] = Some(id);
        }
    }

    /// How many ids there are, with those of unloaded modules' commands.
    #[inline]
    pub fn len(&self) -> usize {
        self.commands.len()
    }

    /// Whether no command has been added.
    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    /// The bytes that the registry's tables take.
    #[inline]
    pub fn footprint(&self) -> usize {
        size_of_val(&*self.commands) + size_of_val(&*self.buckets)
    }

    /// Every command and subcommand, but for those of unloaded modules.
    pub fn iter(&self) -> impl Iterator<Item = (CommandId, &Registered)> {
        self.all().filter(|(_, command)| !command.is_retired())
    }

    fn all(&self) -> impl Iterator<Item = (CommandId, &Registered)> {
        (0..).map(CommandId).zip(&self.commands)
    }

    /// A command and its subcommands.
    pub fn family(&self, id: CommandId) -> impl Iterator<Item = CommandId> {
        std::iter::once(id).chain(self[id].subcommands.iter().copied())
    }

    /// The command or subcommand that is declared with this name, whatever clients call it.
    pub fn named(&self, name: &str) -> Option<CommandId> {
        let called = match name.split_once('|') {
            Some((container, word)) => self.find(&[container.as_bytes(), word.as_bytes()]),
            None => self.find(&[name.as_bytes()]),
        };
        if called.is_some_and(|id| self[id].spec.name == name) {
            return called;
        }

        // The hash table has a renamed command only under its new name.
        let (id, _) = self.iter().find(|(_, command)| command.spec.name == name)?;
        Some(id)
    }

    /// The command or subcommand that a client's request names.
    #[inline(always)]
    pub fn find(&self, args: Args) -> Option<CommandId> {
        let id = self.buckets[self.bucket_of(args.first()?)]?;
        match (&self[id].subcommands[..], args.get(1)) {
            ([], _) | (_, None) => Some(id),
            (subcommands, Some(word)) => subcommands
                .iter()
                .copied()
                .find(|&subcommand| word.is(&self[subcommand].word)),
        }
    }

    /// The command of a request from a master or from the append-only file.
    ///
    /// Russet propagates a command under its declared name, so that comes first. Redis propagates
    /// the name that the client used, which may be a new one.
    pub fn find_logged(&self, args: Args) -> Option<CommandId> {
        let as_called = self.find(args);
        if as_called.is_some_and(|id| !self[id].is_renamed) {
            return as_called;
        }

        let as_declared = |word_count: usize| {
            let name = args.get(..word_count)?.join(&b'|');
            self.named(&String::from_utf8_lossy(&name).to_ascii_lowercase())
        };
        as_declared(2).or_else(|| as_declared(1)).or(as_called)
    }

    /// Does what [`Self::find_logged`] does, for a request in which [`Self::find`] has `found`
    /// something or nothing.
    #[inline]
    pub fn as_logged(&self, found: Option<CommandId>, args: Args) -> Option<CommandId> {
        match found {
            Some(id) if !self[id].is_renamed => found,
            _ => self.find_logged(args),
        }
    }

    /// The bucket that holds the command which is called by a word, or the empty one where that
    /// would go.
    #[inline(always)]
    fn bucket_of(&self, word: &[u8]) -> usize {
        let sketch = sketch(word);
        let hash = sketch.wrapping_mul(HASH_MULTIPLIER);

        let mut bucket = (hash >> (u64::BITS - BUCKETS.ilog2())) as usize;
        while self.buckets[bucket].is_some_and(|id| !self[id].is_called(word, sketch)) {
            bucket = (bucket + 1) % BUCKETS;
        }
        bucket
    }
}

impl Index<CommandId> for Registry {
    type Output = Registered;

    #[inline]
    fn index(&self, id: CommandId) -> &Registered {
        &self.commands[id.index()]
    }
}
