//! Parsing the commands that end in `FIELDS numfields field [field ...]`, and their options.
//!
//! The errors and their order are Redis 8.2's. What only Valkey accepts is accepted too: an option
//! that is repeated, `XX` beside `GT` or `LT`, and the `NX` and `XX` of `HSETEX`.

use russet_store::Deadline;

use crate::expire_time::{ExpireConditions, ExpireTime, TimeUnit};
use crate::prelude::*;
use crate::string::options::{Presence, require};

const MISPLACED_FIELDS: Error =
    Error::new("ERR Mandatory argument FIELDS is missing or not at the right position");
const BAD_COUNT: Error = Error::new("ERR Number of fields must be a positive integer");
const BAD_HEXPIRE_COUNT: Error = Error::new("ERR Parameter `numFields` should be greater than 0");
const BAD_HSETEX_COUNT: Error = Error::new("ERR invalid number of fields");
const COUNT_MISMATCH: Error =
    Error::new("ERR The `numfields` parameter must match the number of arguments");
const NEGATIVE_TIME: Error = Error::new("ERR invalid expire time, must be >= 0");
const TWO_EXPIRIES: Error =
    Error::new("ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified");
const TWO_FIELD_CONDITIONS: Error =
    Error::new("ERR Only one of FXX or FNX arguments can be specified");

/// The names in `FIELDS numfields field [field ...]`, with nothing before it.
pub(super) fn parse_names(words: Args<'_>) -> Result<Args<'_>, Error> {
    counted_names(words, BAD_COUNT)
}

fn counted_names(words: Args<'_>, bad_count: Error) -> Result<Args<'_>, Error> {
    let [keyword, count, names @ ..] = words else {
        return Err(MISPLACED_FIELDS);
    };
    if !keyword.is("FIELDS") {
        return Err(MISPLACED_FIELDS);
    }

    if parse_count(count).ok_or(bad_count)? != names.len() as i64 {
        return Err(COUNT_MISMATCH);
    }
    Ok(names)
}

fn parse_count(word: &[u8]) -> Option<i64> {
    word.integer().ok().filter(|&count| count > 0)
}

fn parse_deadline(
    unit: TimeUnit,
    amount: &[u8],
    now: Deadline,
    command: &[u8],
) -> Result<Deadline, Error> {
    if amount.integer()? < 0 {
        return Err(NEGATIVE_TIME);
    }
    ExpireTime::new(unit, amount).resolve(0, now, command)
}

/// A request of `HEXPIRE`, or of a command that differs from it only in its unit.
pub(super) struct ExpireRequest<'a> {
    pub(super) deadline: Deadline,
    pub(super) conditions: ExpireConditions,
    pub(super) names: Args<'a>,
}

impl<'a> ExpireRequest<'a> {
    pub(super) fn parse(args: Args<'a>, unit: TimeUnit, now: Deadline) -> Result<Self, Error> {
        let deadline = parse_deadline(unit, args[2], now, args[0])?;

        let words = &args[3..];
        let option_count = words.iter().take_while(|word| !word.is("FIELDS")).count();
        let (options, list) = words.split_at(option_count);
        Ok(Self {
            deadline,
            conditions: ExpireConditions::parse(options).map_err(|_| MISPLACED_FIELDS)?,
            names: counted_names(list, BAD_HEXPIRE_COUNT)?,
        })
    }
}

/// What the options of `HGETEX` or `HSETEX` say of the fields' expire times.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum FieldExpiry {
    #[default]
    Unspecified,
    At(TimeUnit, Deadline),
    Persist,
    KeepTtl,
}

impl FieldExpiry {
    pub(super) fn deadline(self) -> Option<Deadline> {
        match self {
            Self::At(_, deadline) => Some(deadline),
            _ => None,
        }
    }

    /// Whether a time in some unit may be given after this option.
    fn admits_time(self, unit: TimeUnit) -> bool {
        match self {
            Self::Unspecified => true,
            Self::At(old_unit, _) => old_unit == unit,
            Self::Persist | Self::KeepTtl => false,
        }
    }
}

/// A request of `HGETEX`.
pub(super) struct GetRequest<'a> {
    pub(super) expiry: FieldExpiry,
    pub(super) names: Args<'a>,
}

impl<'a> GetRequest<'a> {
    pub(super) fn parse(args: Args<'a>, now: Deadline) -> Result<Self, Error> {
        let mut expiry = FieldExpiry::Unspecified;
        let mut words = &args[2..];

        while let [option, rest @ ..] = words {
            let unit = TimeUnit::from_keyword(&option.keyword());
            if let Some(unit) = unit.filter(|&unit| expiry.admits_time(unit)) {
                // `FIELDS` and its count must follow the time.
                let [amount, _, _, ..] = rest else {
                    return Err(Error::arity("hgetex"));
                };
                expiry = FieldExpiry::At(unit, parse_deadline(unit, amount, now, args[0])?);
                words = &rest[1..];
            } else if option.is("PERSIST") && expiry.deadline().is_none() {
                expiry = FieldExpiry::Persist;
                words = rest;
            } else {
                break;
            }
        }

        let names = parse_names(words)?;
        Ok(Self { expiry, names })
    }
}

/// A request of `HSETEX`.
#[derive(Default)]
pub(super) struct SetRequest<'a> {
    /// What `NX` or `XX` asks of the key.
    pub(super) key_presence: Option<Presence>,
    /// What `FNX` or `FXX` asks of every field.
    pub(super) field_presence: Option<Presence>,
    pub(super) expiry: FieldExpiry,
    /// The names of the fields, each with its value.
    pub(super) pairs: &'a [[&'a [u8]; 2]],
}

impl<'a> SetRequest<'a> {
    pub(super) fn parse(db: &Db, args: Args<'a>) -> Result<Self, Error> {
        let mut request = Self::default();
        let mut words = Options(&args[2..]);

        loop {
            let option = words.next().ok_or(MISPLACED_FIELDS)?;
            if option.is("FIELDS") {
                request.pairs = parse_pairs(words.0)?;
                return Ok(request);
            }

            let Some(unit) = TimeUnit::from_keyword(&option.keyword()) else {
                request.add_flag(option)?;
                continue;
            };

            // Given an expire time twice, Valkey propagates only the last as `PXAT`.
            if !request.expiry.admits_time(unit) && !db.is_replaying() {
                return Err(TWO_EXPIRIES);
            }
            let deadline = parse_deadline(unit, words.value()?, db.now(), args[0])?;
            request.expiry = FieldExpiry::At(unit, deadline);
        }
    }

    /// Takes an option that has no value.
    fn add_flag(&mut self, option: &[u8]) -> Outcome {
        let fields = &mut self.field_presence;
        match &*option.keyword() {
            b"NX" => require(&mut self.key_presence, Presence::Absent),
            b"XX" => require(&mut self.key_presence, Presence::Present),
            b"FNX" => require(fields, Presence::Absent).map_err(|_| TWO_FIELD_CONDITIONS),
            b"FXX" => require(fields, Presence::Present).map_err(|_| TWO_FIELD_CONDITIONS),
            b"KEEPTTL" if self.expiry.deadline().is_some() => Err(TWO_EXPIRIES),
            b"KEEPTTL" => {
                self.expiry = FieldExpiry::KeepTtl;
                Ok(())
            }
            _ => Err(Error::quoting("ERR unknown argument: ", option, "")),
        }
    }
}

/// The pairs in `numfields field value [field value ...]`.
fn parse_pairs<'a>(words: Args<'a>) -> Result<&'a [[&'a [u8]; 2]], Error> {
    let [count, words @ ..] = words else {
        return Err(Error::arity("hsetex"));
    };
    if words.len() < 2 {
        return Err(Error::arity("hsetex"));
    }

    let count = parse_count(count)
        .filter(|&count| count <= i32::MAX.into())
        .ok_or(BAD_HSETEX_COUNT)?;
    match words.as_chunks() {
        (pairs, []) if pairs.len() as i64 == count => Ok(pairs),
        _ => Err(Error::arity("hsetex")),
    }
}
