//! Quick conversions for numbers with few digits, which nearly all that scripts handle are.
//!
//! A whole number below 2^53 and a small power of ten are both exact as doubles. So their quotient
//! is the double that is nearest to the decimal, just as `strtod` would give it.

use std::ops::Deref;

/// With how many significant digits Lua prints a number.
pub(crate) const PRECISION: usize = 14;

/// The most digits that are sure to make a whole number below 2^53.
const MAX_EXACT_DIGITS: usize = 15;
/// From here on, not every whole number is a double.
const FIRST_INEXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
/// The most decimals that are printed here.
const MAX_DECIMALS: usize = 6;
/// Below this, C's `%g` prints an exponent.
const MIN_PLAIN: f64 = 1e-4;
/// Room for a sign, the digits and a point.
const CAPACITY: usize = 24;

const POWERS_OF_TEN: [u64; MAX_EXACT_DIGITS + 1] = {
    let mut powers = [1; _];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// The text of a number, which is written from its end.
pub(crate) struct Printed {
    bytes: [u8; CAPACITY],
    start: usize,
}

impl Printed {
    fn prepend(&mut self, byte: u8) {
        self.start -= 1;
        self.bytes[self.start] = byte;
    }
}

impl Deref for Printed {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

/// Prints a number as `%.*g` does, if that takes neither rounding nor an exponent. The precision
/// is at most [`PRECISION`].
#[inline]
pub(crate) fn print_short(number: f64, precision: usize) -> Option<Printed> {
    let (mut digits, decimals) = as_decimal(number.abs())?;
    if digits >= POWERS_OF_TEN[precision] {
        return None;
    }

    let mut text = Printed {
        bytes: [0; CAPACITY],
        start: CAPACITY,
    };
    for place in 1.. {
        text.prepend(b'0' + (digits % 10) as u8);
        digits /= 10;

        if place == decimals {
            text.prepend(b'.');
        } else if place > decimals && digits == 0 {
            break;
        }
    }

    if number.is_sign_negative() {
        text.prepend(b'-');
    }
    Some(text)
}

/// The digits of a short decimal that a number is nearest to, and how many follow its point.
#[inline]
fn as_decimal(magnitude: f64) -> Option<(u64, usize)> {
    let whole = magnitude as i64;
    if whole as f64 == magnitude {
        return Some((whole as u64, 0));
    }

    let scale = POWERS_OF_TEN[MAX_DECIMALS] as f64;
    if !(MIN_PLAIN..FIRST_INEXACT / scale).contains(&magnitude) {
        return None;
    }
    let mut digits = (magnitude * scale + 0.5) as i64;
    if digits as f64 / scale != magnitude {
        return None;
    }

    let mut decimals = MAX_DECIMALS;
    while digits % 10 == 0 {
        digits /= 10;
        decimals -= 1;
    }
    Some((digits as u64, decimals))
}

/// Reads a few digits, perhaps with a minus before them and a point among them, and returns the
/// number and what follows it. If that could go on with the number, as an exponent does, the caller
/// must read it in another way.
#[inline]
pub(crate) fn parse_short(text: &[u8]) -> Option<(f64, &[u8])> {
    let mut rest = text.strip_prefix(b"-").unwrap_or(text);
    let is_negative = rest.len() < text.len();

    let mut digits = 0;
    let places = take_digits(&mut rest, &mut digits);
    let mut decimals = 0;
    if let [b'.', after_point @ ..] = rest {
        rest = after_point;
        decimals = take_digits(&mut rest, &mut digits);
    }
    if places == 0 || places + decimals > MAX_EXACT_DIGITS {
        return None;
    }

    let magnitude = digits as f64 / POWERS_OF_TEN[decimals] as f64;
    let number = if is_negative { -magnitude } else { magnitude };
    Some((number, rest))
}

/// Appends the digits at the start of a text to a number, and returns how many there are.
#[inline]
fn take_digits(text: &mut &[u8], number: &mut i64) -> usize {
    let len = text.len();
    while let [digit @ b'0'..=b'9', rest @ ..] = text {
        *number = number.wrapping_mul(10).wrapping_add((digit - b'0').into());
        *text = rest;
    }
    len - text.len()
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;
    use russet_text::double;

    use super::*;

    /// A decimal of any length, with its point anywhere.
    fn random_decimal(rng: &mut Rng) -> String {
        let sign = if rng.bool() { "-" } else { "" };
        let whole = rng.u64(..) >> rng.u32(8..64) >> 1;
        let mut text = format!("{sign}{whole}.");
        for _ in 0..rng.usize(..9) {
            text.push(if rng.bool() { '0' } else { rng.digit(10) });
        }
        text.trim_end_matches('.').into()
    }

    #[test]
    fn a_short_number_is_printed_and_read_as_any_other_is() {
        let mut rng = Rng::with_seed(1);
        let mut printed = 0;
        let mut parsed = 0;

        for _ in 0..20_000 {
            let text = random_decimal(&mut rng);
            let number: f64 = text.parse().unwrap();
            if let Some((short, rest)) = parse_short(text.as_bytes()) {
                assert_eq!(short.to_bits(), number.to_bits(), "{text}");
                assert!(rest.is_empty());
                parsed += 1;
            }

            let precision = rng.usize(1..=PRECISION);
            if let Some(short) = print_short(number, precision) {
                let expected = double::with_precision(number, precision);
                assert_eq!(String::from_utf8_lossy(&short), expected, "{text}");
                printed += 1;
            }
        }
        assert!(printed > 1_000 && parsed > 1_000);
    }

    #[test]
    fn what_needs_an_exponent_or_a_name_is_not_short() {
        for number in [1e14, 1e19, 0.00005, f64::INFINITY, f64::NAN] {
            assert!(print_short(number, PRECISION).is_none(), "{number}");
        }
    }
}
