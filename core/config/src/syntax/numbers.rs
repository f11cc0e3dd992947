//! Values that are one number: counts, sizes, percentages and permission bits.

use std::ops::RangeInclusive;

use russet_text::integer;

use super::Syntax;
use crate::{Allowance, ValueError};

/// The least value of Redis's options that are a C `int`.
pub(crate) const INT_MIN: i64 = i32::MIN as i64;
/// The greatest value of Redis's options that are a C `int`.
pub(crate) const INT_MAX: i64 = i32::MAX as i64;

pub(crate) const KIB: i64 = 1 << 10;
pub(crate) const MIB: i64 = 1 << 20;
const GIB: i64 = 1 << 30;

/// Checks that a number is in a range, and converts it to the type of its field.
fn within<T: TryFrom<i64>>(number: i64, range: &RangeInclusive<i64>) -> Result<T, ValueError> {
    let out_of_range = ValueError::OutOfRange {
        min: *range.start(),
        max: *range.end(),
    };
    if !range.contains(&number) {
        return Err(out_of_range);
    }

    // Where a `usize` has 32 bits, the most that it holds is as good as any greater count.
    T::try_from(number)
        .or_else(|_| T::try_from(i64::from(u32::MAX)))
        .map_err(|_| out_of_range)
}

/// An integer in a range.
pub(crate) struct Integer(pub(crate) RangeInclusive<i64>);

impl<T: TryFrom<i64> + ToString> Syntax<T> for Integer {
    fn parse(&self, text: &str) -> Result<T, ValueError> {
        let number = integer::parse(text.as_bytes()).ok_or(ValueError::NotInteger)?;
        within(number, &self.0)
    }

    fn print(&self, value: &T) -> String {
        value.to_string()
    }
}

/// An integer that is brought into a narrower range than the one that is checked.
pub(crate) struct Clamped {
    pub(crate) accepted: RangeInclusive<i64>,
    pub(crate) kept: RangeInclusive<i64>,
}

impl<T: TryFrom<i64> + ToString> Syntax<T> for Clamped {
    fn parse(&self, text: &str) -> Result<T, ValueError> {
        let number: i64 = Integer(self.accepted.clone()).parse(text)?;
        let nearest = number.clamp(*self.kept.start(), *self.kept.end());
        within(nearest, &self.kept)
    }

    fn print(&self, value: &T) -> String {
        value.to_string()
    }
}

/// A size in a range, with a unit such as `mb` or without.
pub(crate) struct Bytes(pub(crate) RangeInclusive<i64>);

impl Syntax<u64> for Bytes {
    fn parse(&self, text: &str) -> Result<u64, ValueError> {
        let size = parse_size(text).ok_or(ValueError::NotSize)?;
        within(size, &self.0)
    }

    fn print(&self, value: &u64) -> String {
        value.to_string()
    }
}

/// A size that becomes the end of its range if it is greater.
pub(crate) struct CappedBytes(pub(crate) RangeInclusive<i64>);

impl Syntax<u64> for CappedBytes {
    fn parse(&self, text: &str) -> Result<u64, ValueError> {
        let size = Bytes(*self.0.start()..=i64::MAX).parse(text)?;
        Ok(size.min(self.0.end().unsigned_abs()))
    }

    fn print(&self, value: &u64) -> String {
        value.to_string()
    }
}

/// A size, or -1 for none.
pub(crate) struct BytesOrNone;

impl Syntax<i64> for BytesOrNone {
    fn parse(&self, text: &str) -> Result<i64, ValueError> {
        let size = integer::parse(text.as_bytes()).or_else(|| parse_size(text));
        within(size.ok_or(ValueError::NotSize)?, &(-1..=i64::MAX))
    }

    fn print(&self, value: &i64) -> String {
        value.to_string()
    }
}

fn parse_size(text: &str) -> Option<i64> {
    let digit_count = text.bytes().take_while(u8::is_ascii_digit).count();
    let (digits, unit) = text.split_at(digit_count);

    let scale = match unit.to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "k" => 1_000,
        "kb" => KIB,
        "m" => 1_000_000,
        "mb" => MIB,
        "g" => 1_000_000_000,
        "gb" => GIB,
        _ => return None,
    };
    digits.parse::<i64>().ok()?.checked_mul(scale)
}

/// A size, or a percentage.
pub(crate) struct Share;

impl Syntax<Allowance> for Share {
    fn parse(&self, text: &str) -> Result<Allowance, ValueError> {
        let digits = text.strip_suffix('%');
        match digits.and_then(|digits| integer::parse(digits.as_bytes())) {
            Some(0) => Ok(Allowance::Bytes(0)),
            Some(percent @ 1..=100) => Ok(Allowance::Percent(percent as u64)),
            Some(101..) => Err(ValueError::PercentageTooGreat),
            _ => match parse_size(text) {
                Some(size) => Ok(Allowance::Bytes(size as u64)),
                None => Err(ValueError::NotSizeOrPercentage),
            },
        }
    }

    fn print(&self, value: &Allowance) -> String {
        match value {
            Allowance::Bytes(bytes) => bytes.to_string(),
            Allowance::Percent(percent) => format!("{percent}%"),
        }
    }
}

/// The permission bits of a file.
pub(crate) struct Octal;

impl Syntax<u32> for Octal {
    fn parse(&self, text: &str) -> Result<u32, ValueError> {
        let bits = i64::from_str_radix(text, 8).map_err(|_| ValueError::NotOctal)?;
        within(bits, &(0..=0o777))
    }

    fn print(&self, value: &u32) -> String {
        format!("{value:o}")
    }
}
