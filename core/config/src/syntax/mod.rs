//! The kinds of value that options have, and how each is read and printed.

mod lists;
mod names;
mod numbers;
#[cfg(test)]
mod tests;

pub(crate) use self::lists::{
    Addresses, ClassLimits, EventClasses, Master, OomAdjustments, Percentiles, SaveRules,
    ShutdownFlags,
};
pub(crate) use self::names::{FileName, Host, Locale, NodeName, OptionalIp, Text, VersionNumber};
pub(crate) use self::numbers::{
    Bytes, BytesOrNone, CappedBytes, Clamped, INT_MAX, INT_MIN, Integer, KIB, MIB, Octal, Share,
};
use crate::ValueError;

/// How a value of type `T` is written.
pub(crate) trait Syntax<T> {
    /// Whether a line may give the value as several words.
    fn is_list(&self) -> bool {
        false
    }

    /// Changes a value as a text says, or not at all.
    fn change(&self, value: &mut T, text: &str) -> Result<(), ValueError> {
        *value = self.parse(text)?;
        Ok(())
    }

    fn parse(&self, text: &str) -> Result<T, ValueError>;

    /// The text that `CONFIG GET` gives, from which [`parse`](Self::parse) makes the same value.
    fn print(&self, value: &T) -> String;
}

/// One of some words, in any case. Of several words for one value, the first is printed.
pub(crate) struct Choice<T: 'static>(pub(crate) &'static [(&'static str, T)]);

impl<T: PartialEq> Choice<T> {
    pub(crate) fn word_for(&self, value: &T) -> &'static str {
        let found = self.0.iter().find(|(_, known)| known == value);
        found.map_or("", |&(word, _)| word)
    }
}

impl<T: Copy + PartialEq> Syntax<T> for Choice<T> {
    fn parse(&self, text: &str) -> Result<T, ValueError> {
        for &(word, value) in self.0 {
            if word.eq_ignore_ascii_case(text) {
                return Ok(value);
            }
        }

        let words: Vec<&str> = self.0.iter().map(|&(word, _)| word).collect();
        if words == ["yes", "no"] {
            Err(ValueError::NotYesOrNo)
        } else {
            Err(ValueError::NotAmong(words))
        }
    }

    fn print(&self, value: &T) -> String {
        self.word_for(value).into()
    }
}
