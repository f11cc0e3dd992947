//! The arguments that give expire times, which keys and the fields of hashes share.

use russet_store::Deadline;

use crate::prelude::*;

/// What `TTL` and its relatives answer for a key or field that does not exist.
pub(crate) const TTL_OF_MISSING: i64 = -2;
/// What `TTL` and its relatives answer for a key or field that has no expire time.
pub(crate) const TTL_OF_PERSISTENT: i64 = -1;

const MILLIS_PER_SECOND: i64 = 1000;

const NX_CONFLICT: Error =
    Error::new("ERR NX and XX, GT or LT options at the same time are not compatible");
const GT_LT_CONFLICT: Error =
    Error::new("ERR GT and LT options at the same time are not compatible");

/// How a command counts time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TimeUnit {
    /// Seconds from now.
    Seconds,
    /// Milliseconds from now.
    Millis,
    /// Seconds since 1970.
    UnixSeconds,
    /// Milliseconds since 1970.
    UnixMillis,
}

impl TimeUnit {
    /// The unit that an option of `SET` stands for. The keyword must be in capitals.
    pub(crate) fn from_keyword(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"EX" => Some(Self::Seconds),
            b"PX" => Some(Self::Millis),
            b"EXAT" => Some(Self::UnixSeconds),
            b"PXAT" => Some(Self::UnixMillis),
            _ => None,
        }
    }

    /// What `TTL` and its relatives answer for a key or field that exists: its expire time, to the
    /// nearest unit.
    pub(crate) fn ttl(self, deadline: Option<Deadline>, now: Deadline) -> i64 {
        let Some(deadline) = deadline else {
            return TTL_OF_PERSISTENT;
        };

        // An import source sees keys whose time has passed.
        let millis = (deadline - self.origin(now)).max(0);
        let whole_units = millis / self.millis();
        let remainder = millis % self.millis();

        if remainder * 2 >= self.millis() {
            whole_units + 1
        } else {
            whole_units
        }
    }

    /// The Unix time in milliseconds that an amount of this unit means, unless that overflows.
    fn to_deadline(self, amount: i64, now: Deadline) -> Option<Deadline> {
        let millis = amount.checked_mul(self.millis())?;
        millis.checked_add(self.origin(now))
    }

    fn millis(self) -> i64 {
        match self {
            Self::Seconds | Self::UnixSeconds => MILLIS_PER_SECOND,
            Self::Millis | Self::UnixMillis => 1,
        }
    }

    fn origin(self, now: Deadline) -> Deadline {
        match self {
            Self::Seconds | Self::Millis => now,
            Self::UnixSeconds | Self::UnixMillis => 0,
        }
    }
}

/// An expire time as a request gives it. Commands differ in when they check the amount.
#[derive(Clone, Copy)]
pub(crate) struct ExpireTime<'a> {
    pub(crate) unit: TimeUnit,
    amount: &'a [u8],
}

impl<'a> ExpireTime<'a> {
    pub(crate) fn new(unit: TimeUnit, amount: &'a [u8]) -> Self {
        Self { unit, amount }
    }

    /// The Unix time in milliseconds that is meant. An amount below `min_amount` is an error, which
    /// names `command`.
    pub(crate) fn resolve(
        self,
        min_amount: i64,
        now: Deadline,
        command: &[u8],
    ) -> Result<Deadline, Error> {
        let amount = self.amount.integer()?;

        match self.unit.to_deadline(amount, now) {
            Some(deadline) if amount >= min_amount => Ok(deadline),
            _ => Err(Error::quoting(
                "ERR invalid expire time in '",
                &command.to_ascii_lowercase(),
                "' command",
            )),
        }
    }
}

/// The options of `EXPIRE` and `HEXPIRE`.
#[derive(Clone, Copy, Default)]
pub(crate) struct ExpireConditions {
    /// There must be no expire time yet.
    nx: bool,
    /// There must be an expire time already.
    xx: bool,
    /// The new expire time must be later than the old.
    gt: bool,
    /// The new expire time must be earlier than the old.
    lt: bool,
}

impl ExpireConditions {
    pub(crate) fn parse(words: Args) -> Result<Self, Error> {
        let mut conditions = Self::default();
        for word in words {
            match &*word.keyword() {
                b"NX" => conditions.nx = true,
                b"XX" => conditions.xx = true,
                b"GT" => conditions.gt = true,
                b"LT" => conditions.lt = true,
                _ => return Err(Error::quoting("ERR Unsupported option ", word, "")),
            }
        }

        if conditions.nx && (conditions.xx || conditions.gt || conditions.lt) {
            return Err(NX_CONFLICT);
        }
        if conditions.gt && conditions.lt {
            return Err(GT_LT_CONFLICT);
        }
        Ok(conditions)
    }

    /// Whether the expire time may go from `old` to `new`. Having none counts as the latest time.
    pub(crate) fn allow(self, old: Option<Deadline>, new: Deadline) -> bool {
        match old {
            Some(old) => !self.nx && (!self.gt || new > old) && (!self.lt || new < old),
            None => !self.xx && !self.gt,
        }
    }
}
