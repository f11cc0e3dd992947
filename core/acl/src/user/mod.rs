//! A user: how it proves who it is, and its rights.

#[cfg(test)]
mod tests;

use std::iter::once;

use russet_command::{CommandId, Registry};
use russet_config::Config;
use russet_db::args::Args;

use crate::{ChannelKind, Denial, PasswordHash, RuleError, Selection, Selector, UserError};

/// What rules are read against.
#[derive(Clone, Copy)]
pub struct Rulebook<'a> {
    pub(crate) commands: &'a Registry,
    /// Whether a new selector allows every channel, as `acl-pubsub-default` says.
    pub(crate) grants_channels: bool,
}

impl<'a> Rulebook<'a> {
    /// The rulebook of a server with these commands and options.
    pub fn new(commands: &'a Registry, config: &Config) -> Self {
        Self {
            commands,
            grants_channels: config.grants_channels,
        }
    }
}

/// Which keys an allowed request may read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grant {
    /// Only the keys that the request names.
    NamedKeys,
    /// Any key, as `SORT` needs for the patterns of `BY` and `GET`.
    AnyKey,
}

/// A name, its passwords and its rights.
#[derive(Clone)]
pub struct User {
    name: Vec<u8>,
    is_enabled: bool,
    takes_any_password: bool,
    /// `skip-sanitize-payload` is only remembered, since every payload is checked.
    skips_sanitizing: bool,
    passwords: Vec<PasswordHash>,
    /// The rights that rules outside parentheses give.
    root: Selector,
    /// The rights that each rule in parentheses gives.
    selectors: Vec<Selector>,
}

impl User {
    /// Makes a user that is off, has no password and may do nothing.
    pub(crate) fn new(name: &[u8], book: Rulebook) -> Self {
        Self {
            name: name.into(),
            is_enabled: false,
            takes_any_password: false,
            skips_sanitizing: false,
            passwords: Vec::new(),
            root: Selector::new(book),
            selectors: Vec::new(),
        }
    }

    /// The same user after some rules. A selector may be one word, or be spread over several.
    pub(crate) fn with_rules(
        mut self,
        book: Rulebook,
        words: &[impl AsRef<[u8]>],
    ) -> Result<Self, UserError> {
        let mut words = words.iter().map(AsRef::as_ref);
        while let Some(first) = words.next() {
            let rule = whole_rule(first, &mut words)?;
            if let Err(cause) = self.apply(book, &rule) {
                let rule = redacted(&rule);
                return Err(UserError::Rule { rule, cause });
            }
        }
        Ok(self)
    }

    fn apply(&mut self, book: Rulebook, rule: &[u8]) -> Result<(), RuleError> {
        match rule.to_ascii_lowercase().as_slice() {
            b"" => {}
            b"on" => self.is_enabled = true,
            b"off" => self.is_enabled = false,
            b"sanitize-payload" => self.skips_sanitizing = false,
            b"skip-sanitize-payload" => self.skips_sanitizing = true,
            b"nopass" => {
                self.passwords.clear();
                self.takes_any_password = true;
            }
            b"resetpass" => {
                self.passwords.clear();
                self.takes_any_password = false;
            }
            b"clearselectors" => self.selectors.clear(),
            b"reset" => *self = Self::new(&self.name, book),
            [b'>', ..] => self.add_password(PasswordHash::of(&rule[1..])),
            [b'#', ..] => self.add_password(PasswordHash::parse(&rule[1..])?),
            [b'<', ..] => self.remove_password(PasswordHash::of(&rule[1..]))?,
            [b'!', ..] => self.remove_password(PasswordHash::parse(&rule[1..])?)?,
            [b'(', .., b')'] => self.add_selector(book, &rule[1..rule.len() - 1])?,
            _ => self.root.apply(book.commands, rule)?,
        }
        Ok(())
    }

    fn add_selector(&mut self, book: Rulebook, rules: &[u8]) -> Result<(), RuleError> {
        let mut selector = Selector::new(book);
        for rule in split_words(rules) {
            selector.apply(book.commands, rule)?;
        }
        self.selectors.push(selector);
        Ok(())
    }

    fn add_password(&mut self, hash: PasswordHash) {
        self.takes_any_password = false;
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Result<(), RuleError> {
        let index = self.passwords.iter().position(|known| *known == hash);
        let index = index.ok_or(RuleError::NoSuchPassword)?;
        self.passwords.remove(index);
        Ok(())
    }

    /// Applies the rules on commands again, now that modules have changed the commands.
    pub(crate) fn follow_commands(&mut self, commands: &Registry) {
        self.root.follow_commands(commands);
        for selector in &mut self.selectors {
            selector.follow_commands(commands);
        }
    }

    /// The name that the user authenticates with.
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub(crate) fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    /// The hashes of the user's passwords.
    pub fn passwords(&self) -> &[PasswordHash] {
        &self.passwords
    }

    /// Whether the user has `nopass`.
    pub fn takes_any_password(&self) -> bool {
        self.takes_any_password
    }

    /// Whether a client may become this user with a password. The time that this takes says nothing
    /// of the right ones.
    pub(crate) fn accepts(&self, password: &[u8]) -> bool {
        let is_known = PasswordHash::of(password).is_among(&self.passwords);
        self.is_enabled && (self.takes_any_password || is_known)
    }

    /// Whether anybody may be this user. Clients need no `AUTH` while the default user is open.
    pub fn is_open(&self) -> bool {
        self.is_enabled && self.takes_any_password
    }

    /// The rights that rules outside parentheses have given.
    pub fn root_selector(&self) -> &Selector {
        &self.root
    }

    /// The rights that each rule in parentheses has given.
    pub fn selectors(&self) -> &[Selector] {
        &self.selectors
    }

    fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        once(&self.root).chain(&self.selectors)
    }

    pub(crate) fn allows_everything(&self) -> bool {
        self.all_selectors().any(Selector::allows_everything)
    }

    pub(crate) fn allows_channel(&self, name: &[u8], kind: ChannelKind) -> bool {
        self.all_selectors()
            .any(|selector| selector.allows_channel(name, kind))
    }

    /// Whether another user is sure to be allowed the same channels.
    pub fn has_same_channels(&self, other: &Self) -> bool {
        let mut pairs = self.all_selectors().zip(other.all_selectors());
        self.selectors.len() == other.selectors.len()
            && pairs.all(|(own, others)| own.has_same_channels(others))
    }

    /// Decides whether the user may make a request whose arity is right.
    pub fn check(
        &self,
        commands: &Registry,
        id: CommandId,
        args: Args,
        selection: Selection,
    ) -> Result<Grant, Denial> {
        let mut is_allowed = false;
        let mut nearest_miss = Denial::Database(0);
        for selector in self.all_selectors() {
            match selector.check(commands, id, args, selection) {
                Ok(()) if selector.reads_all_keys() => return Ok(Grant::AnyKey),
                Ok(()) => is_allowed = true,
                Err(denial) => nearest_miss = nearest_miss.max(denial),
            }
        }

        if is_allowed {
            Ok(Grant::NamedKeys)
        } else {
            Err(nearest_miss)
        }
    }

    /// The flags that `ACL GETUSER` lists, each of which is also a rule.
    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_enabled { "on" } else { "off" }];
        if self.takes_any_password {
            flags.push("nopass");
        }
        if self.skips_sanitizing {
            flags.push("skip-sanitize-payload");
        } else {
            flags.push("sanitize-payload");
        }
        flags
    }

    /// The user's name, and then the rules that make it. Each selector is one word.
    pub fn declaration(&self) -> Vec<Vec<u8>> {
        let mut words = vec![self.name.clone()];
        words.extend(self.flags().into_iter().map(Vec::from));
        for hash in &self.passwords {
            words.push([b"#", hash.digits()].concat());
        }

        words.extend(self.root.rules());
        for selector in &self.selectors {
            let rules = selector.rules().join(&b' ');
            words.push([b"(", rules.as_slice(), b")"].concat());
        }
        words
    }

    /// The user's line in `ACL LIST` and in the ACL file.
    pub fn line(&self) -> Vec<u8> {
        let declaration = self.declaration().join(&b' ');
        [b"user ", declaration.as_slice()].concat()
    }
}

/// The rule that starts with a word. If that opens a selector, the rule takes words until one
/// closes it.
fn whole_rule<'a>(
    first: &[u8],
    rest: &mut impl Iterator<Item = &'a [u8]>,
) -> Result<Vec<u8>, UserError> {
    let mut rule = first.to_vec();
    while first.starts_with(b"(") && !rule.ends_with(b")") {
        let Some(word) = rest.next() else {
            let start = String::from_utf8_lossy(first).into_owned();
            return Err(UserError::UnmatchedParenthesis { start });
        };
        rule.push(b' ');
        rule.extend_from_slice(word);
    }
    Ok(rule)
}

/// A rule as an error may show it, which is not at all if it holds a password.
fn redacted(rule: &[u8]) -> String {
    let is_password = |word: &[u8]| matches!(word, [b'>' | b'<', ..] | [b'(', b'>' | b'<', ..]);
    if split_words(rule).any(is_password) {
        return "(redacted)".into();
    }
    String::from_utf8_lossy(rule).into_owned()
}

/// Splits rules at white space. Quotes mean nothing in them.
pub(crate) fn split_words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty())
}
