//! The options of `SET`, of which `GETEX` and `MSETEX` each have some.

use super::condition::{Comparison, ValueCondition};
use crate::expire_time::{ExpireTime, TimeUnit};
use crate::prelude::*;

/// An option that only some of these commands have. All have `EX`, `PX`, `EXAT` and `PXAT`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SetOption {
    Nx,
    Xx,
    /// `IFEQ`, `IFNE`, `IFDEQ` and `IFDNE`.
    If,
    Get,
    KeepTtl,
    Persist,
}

impl SetOption {
    #[inline]
    fn from_keyword(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"NX" => Some(Self::Nx),
            b"XX" => Some(Self::Xx),
            b"GET" => Some(Self::Get),
            b"KEEPTTL" => Some(Self::KeepTtl),
            b"PERSIST" => Some(Self::Persist),
            _ => Comparison::from_keyword(keyword).map(|_| Self::If),
        }
    }
}

/// What must be true of a key or a field for it to be written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Presence {
    Absent,
    Present,
}

impl Presence {
    pub(crate) fn of<T>(found: Option<T>) -> Self {
        match found {
            Some(_) => Self::Present,
            None => Self::Absent,
        }
    }
}

/// The options that a request gave.
#[derive(Default)]
pub(crate) struct SetOptions<'a> {
    /// What `NX` or `XX` asks of the key.
    pub(crate) key_presence: Option<Presence>,
    /// What `IFEQ` or one of its kin asks of the key's string.
    pub(crate) value_condition: Option<ValueCondition<'a>>,
    pub(crate) get: bool,
    pub(crate) expire_time: Option<ExpireTime<'a>>,
    pub(crate) keep_ttl: bool,
    pub(crate) persist: bool,
    /// Whether an expire time may follow one in another unit, and then takes its place.
    may_change_unit: bool,
}

impl<'a> SetOptions<'a> {
    /// Parses the four ways to give an expire time, and the `allowed` options. Any option but
    /// `IFEQ` and its kin may be repeated, but none may contradict another.
    #[inline]
    pub(crate) fn parse(words: Args<'a>, allowed: &[SetOption]) -> Result<Self, Error> {
        Self::parse_into(Self::default(), words, allowed)
    }

    /// Parses the options of `MSETEX`. Given an expire time twice, Valkey propagates only the last
    /// as `PXAT`, so that may follow another unit in what is replayed.
    pub(crate) fn parse_replayable(
        db: &Db,
        words: Args<'a>,
        allowed: &[SetOption],
    ) -> Result<Self, Error> {
        let options = Self {
            may_change_unit: db.is_replaying(),
            ..Self::default()
        };
        Self::parse_into(options, words, allowed)
    }

    #[inline]
    fn parse_into(
        mut options: Self,
        words: Args<'a>,
        allowed: &[SetOption],
    ) -> Result<Self, Error> {
        let mut words = Options(words);

        while let Some(word) = words.next() {
            let keyword = word.keyword();
            if let Some(unit) = TimeUnit::from_keyword(&keyword) {
                options.set_expire_time(ExpireTime::new(unit, words.value()?))?;
                continue;
            }

            match SetOption::from_keyword(&keyword) {
                Some(option) if allowed.contains(&option) => {
                    options.add(option, &keyword, &mut words)?
                }
                _ => return Err(Error::SYNTAX),
            }
        }

        let has_two_conditions =
            options.key_presence.is_some() && options.value_condition.is_some();
        let has_two_ttls = options.expire_time.is_some() && (options.keep_ttl || options.persist);
        if has_two_conditions || has_two_ttls {
            return Err(Error::SYNTAX);
        }
        Ok(options)
    }

    #[inline]
    fn set_expire_time(&mut self, time: ExpireTime<'a>) -> Outcome {
        let changes_unit = self.expire_time.is_some_and(|old| old.unit != time.unit);
        if changes_unit && !self.may_change_unit {
            return Err(Error::SYNTAX);
        }
        self.expire_time = Some(time);
        Ok(())
    }

    /// Adds an option, and takes its value from `words` if it has one.
    #[inline]
    fn add(&mut self, option: SetOption, keyword: &[u8], words: &mut Options<'a>) -> Outcome {
        match option {
            SetOption::Nx => require(&mut self.key_presence, Presence::Absent)?,
            SetOption::Xx => require(&mut self.key_presence, Presence::Present)?,
            SetOption::If if self.value_condition.is_some() => return Err(Error::SYNTAX),
            SetOption::If => {
                self.value_condition = Some(ValueCondition {
                    comparison: Comparison::from_keyword(keyword).ok_or(Error::SYNTAX)?,
                    operand: words.value()?,
                });
            }
            SetOption::Get => self.get = true,
            SetOption::KeepTtl => self.keep_ttl = true,
            SetOption::Persist => self.persist = true,
        }
        Ok(())
    }
}

/// Sets a condition, unless its opposite has been set.
#[inline]
pub(crate) fn require(condition: &mut Option<Presence>, wanted: Presence) -> Outcome {
    if condition.is_some_and(|old| old != wanted) {
        return Err(Error::SYNTAX);
    }
    *condition = Some(wanted);
    Ok(())
}
