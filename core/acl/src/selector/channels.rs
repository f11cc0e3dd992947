//! The pub/sub channels that a selector allows.

use russet_text::glob;

use super::{EVERYTHING, is_plain};
use crate::RuleError;

/// What a word of a pub/sub command is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelKind {
    /// The name of a channel or of a shard channel, which an allowed pattern must match.
    Name,
    /// A pattern, which must be one of the allowed patterns, letter for letter.
    Pattern,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct ChannelRights {
    patterns: Vec<Vec<u8>>,
}

impl ChannelRights {
    pub(super) fn allow_all(&mut self) {
        self.patterns = vec![EVERYTHING.into()];
    }

    pub(super) fn clear(&mut self) {
        self.patterns.clear();
    }

    pub(super) fn add(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        if self.has_all() {
            return Err(RuleError::PatternAfterAllChannels);
        }
        if !is_plain(pattern) {
            return Err(RuleError::Syntax);
        }

        if !self.patterns.iter().any(|known| known == pattern) {
            self.patterns.push(pattern.into());
        }
        Ok(())
    }

    pub(super) fn has_all(&self) -> bool {
        self.patterns == [EVERYTHING]
    }

    pub(super) fn allows(&self, name: &[u8], kind: ChannelKind) -> bool {
        let covers = |pattern: &Vec<u8>| match kind {
            ChannelKind::Name => glob::matches(pattern, name),
            ChannelKind::Pattern => pattern == name,
        };
        self.has_all() || self.patterns.iter().any(covers)
    }

    pub(super) fn rules(&self) -> Vec<Vec<u8>> {
        let rule = |pattern: &Vec<u8>| [b"&", pattern.as_slice()].concat();
        self.patterns.iter().map(rule).collect()
    }
}
