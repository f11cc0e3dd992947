//! The commands that a selector allows.

use russet_command::{Categories, CommandId, CommandSpec, Flags, Registry};
use russet_db::args::{Args, Word};

use super::{foreign, is_plain};
use crate::RuleError;

/// The first character of a rule on commands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sign {
    Allow,
    Deny,
}

/// A rule such as `+get`, `-@admin`, `+config|get` or `+select|0`.
#[derive(Clone)]
struct CommandRule {
    sign: Sign,
    /// What follows the sign, in lower case.
    name: String,
}

impl CommandRule {
    /// Whether a later rule on `name` leaves this rule no effect.
    fn is_overridden_by(&self, name: &str) -> bool {
        let rest = self.name.strip_prefix(name);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('|'))
    }
}

/// A command that is allowed with a certain first argument, as after `+select|0`.
#[derive(Clone)]
struct FirstArgument {
    command: CommandId,
    word: String,
}

/// What the name in a rule stands for.
enum Target {
    Commands(Vec<CommandId>),
    FirstArgument(FirstArgument),
}

#[derive(Clone)]
pub(super) struct CommandRights {
    /// Whether the rules start from `+@all` or from `-@all`.
    base: Sign,
    /// The rules since, without those that a later one overrides.
    rules: Vec<CommandRule>,
    /// What the rules come to: whether each command is allowed, by its id.
    allowed: Vec<bool>,
    /// The exceptions for commands that are not allowed as a whole.
    first_arguments: Vec<FirstArgument>,
}

impl CommandRights {
    /// Allows no command.
    pub(super) fn new(commands: &Registry) -> Self {
        Self {
            base: Sign::Deny,
            rules: Vec::new(),
            allowed: vec![false; commands.len()],
            first_arguments: Vec::new(),
        }
    }

    /// Applies `+@all` or `-@all`.
    pub(super) fn reset(&mut self, sign: Sign) {
        self.base = sign;
        self.rules.clear();
        self.allowed.fill(sign == Sign::Allow);
        self.first_arguments.clear();
    }

    /// Applies any other rule, whose name must be in lower case.
    pub(super) fn change(
        &mut self,
        commands: &Registry,
        sign: Sign,
        name: &[u8],
    ) -> Result<(), RuleError> {
        if !is_plain(name) {
            return Err(RuleError::Syntax);
        }
        let name = str::from_utf8(name).map_err(|_| RuleError::UnknownCommand)?;

        let target = resolve(commands, sign, name)?;
        self.mark(sign, target);

        self.rules.retain(|rule| !rule.is_overridden_by(name));
        self.rules.push(CommandRule {
            sign,
            name: name.into(),
        });
        Ok(())
    }

    /// Works out anew what the rules come to. A rule on a command that has gone is kept, in case
    /// the command comes back.
    pub(super) fn reapply(&mut self, commands: &Registry) {
        self.allowed = vec![self.base == Sign::Allow; commands.len()];
        self.first_arguments.clear();

        for rule in self.rules.clone() {
            if let Ok(target) = resolve(commands, rule.sign, &rule.name) {
                self.mark(rule.sign, target);
            }
        }
    }

    fn mark(&mut self, sign: Sign, target: Target) {
        match target {
            Target::FirstArgument(exception) => self.first_arguments.push(exception),
            Target::Commands(ids) => {
                for id in &ids {
                    self.allowed[id.index()] = sign == Sign::Allow;
                }
                self.first_arguments
                    .retain(|exception| !ids.contains(&exception.command));
            }
        }
    }

    pub(super) fn has_all(&self) -> bool {
        !self.allowed.contains(&false)
    }

    pub(super) fn allows(&self, id: CommandId, spec: &CommandSpec, args: Args) -> bool {
        // Any user may run `AUTH` and its like, since those are how a client becomes another user.
        if self.allowed[id.index()] || spec.flags.contains(Flags::NO_AUTH) {
            return true;
        }

        let Some(first) = args.get(1) else {
            return false;
        };
        self.first_arguments
            .iter()
            .any(|exception| exception.command == id && first.is(&exception.word))
    }

    pub(super) fn rules(&self) -> Vec<Vec<u8>> {
        let mut texts = vec![rule_text(self.base, "@all")];
        for rule in &self.rules {
            texts.push(rule_text(rule.sign, &rule.name));
        }
        texts
    }
}

fn rule_text(sign: Sign, name: &str) -> Vec<u8> {
    match sign {
        Sign::Allow => format!("+{name}").into(),
        Sign::Deny => format!("-{name}").into(),
    }
}

/// Finds what a name is: a category, a command, a subcommand, or a command and a first argument.
fn resolve(commands: &Registry, sign: Sign, name: &str) -> Result<Target, RuleError> {
    if let Some(category) = name.strip_prefix('@') {
        return members_of(commands, category).map(Target::Commands);
    }
    if let Some(id) = commands.named(name) {
        return Ok(Target::Commands(commands.family(id).collect()));
    }

    // A first argument can be allowed, but not denied.
    let target = match name.rsplit_once('|') {
        Some((command, word)) if sign == Sign::Allow => {
            first_argument(commands, command, word).map(Target::FirstArgument)
        }
        _ => Err(RuleError::UnknownCommand),
    };

    match target {
        Err(RuleError::UnknownCommand) if foreign::is_command(name) => {
            Ok(Target::Commands(Vec::new()))
        }
        _ => target,
    }
}

fn members_of(commands: &Registry, category: &str) -> Result<Vec<CommandId>, RuleError> {
    if let Some(prefixes) = foreign::category_prefixes(category) {
        let is_member = |name: &str| prefixes.iter().any(|prefix| name.starts_with(prefix));
        let members = commands.iter().filter(|(_, it)| is_member(it.spec.name));
        return Ok(members.map(|(id, _)| id).collect());
    }

    let category =
        Categories::from_name(&category.to_ascii_uppercase()).ok_or(RuleError::UnknownCommand)?;

    let mut members = Vec::new();
    for (id, command) in commands.iter() {
        if command.categories().contains(category) {
            members.extend(commands.family(id));
        }
    }
    Ok(members)
}

fn first_argument(commands: &Registry, name: &str, word: &str) -> Result<FirstArgument, RuleError> {
    let command = commands.named(name).ok_or(RuleError::UnknownCommand)?;

    // After a container, the word would have to be one of its subcommands.
    if !commands[command].subcommands.is_empty() {
        return Err(RuleError::UnknownCommand);
    }
    if commands[command].is_subcommand() {
        return Err(RuleError::FirstArgumentOfSubcommand);
    }
    if word.is_empty() {
        return Err(RuleError::Syntax);
    }

    Ok(FirstArgument {
        command,
        word: word.into(),
    })
}
