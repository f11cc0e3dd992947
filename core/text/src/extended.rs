//! The x87's 80-bit floats, in which Redis computes `INCRBYFLOAT` and timeouts.

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round};

use crate::literal::Literal;

/// The longest text that Redis reads as a number, in bytes.
const MAX_TEXT_LEN: usize = 5 * 1024 - 1;

/// How many decimals are printed, before trailing zeros go.
const DECIMALS: usize = 17;

/// The bits of the exponent, once the significand below them has been shifted out.
const EXPONENT_MASK: u128 = 0x7fff;

/// What is added to the exponent in its stored form, if the significand is read as an integer.
pub(crate) const EXPONENT_BIAS: i32 = 16_383 + 63;

/// A number with a 64-bit significand. It is never NaN.
#[derive(Clone, Copy, Debug)]
pub struct Extended(X87DoubleExtended);

impl Extended {
    /// Zero.
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    /// Reads a number. NaN, a leading space and a number out of range are refused.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_TEXT_LEN {
            return None;
        }
        match ShortDecimal::parse(text) {
            Some(decimal) => Some(decimal.round()),
            None => Self::parse_any(text),
        }
    }

    /// Reads a number of any form and length, with arithmetic of unbounded precision.
    fn parse_any(text: &[u8]) -> Option<Self> {
        let literal = Literal::new(text)?;
        let value: X87DoubleExtended = literal.round()?;

        let is_in_range = value.is_finite_non_zero() || literal.is_zero_or_infinity();
        is_in_range.then_some(Self(value))
    }

    /// Whether the number is not infinite.
    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum, if it is finite.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let sum = Self((self.0 + other.0).value);
        sum.is_finite().then_some(sum)
    }

    /// A thousand times the number, rounded up and saturated to fit.
    pub fn thousandths(self) -> i64 {
        let thousand = X87DoubleExtended::from_u128(1000).value;
        let product = (self.0 * thousand).value;

        let mut is_exact = false;
        let rounded = product.to_i128_r(i64::BITS as usize, Round::TowardPositive, &mut is_exact);
        rounded.value as i64
    }

    /// Prints a finite number with no exponent, rounded to 17 decimals.
    pub fn format(self) -> Vec<u8> {
        let bits = self.0.to_bits();
        let significand = bits as u64;
        let biased_exponent = (bits >> u64::BITS) & EXPONENT_MASK;

        // A subnormal number is stored with the exponent 0, and is scaled as if that were 1.
        let exponent = biased_exponent.max(1) as i32 - EXPONENT_BIAS;
        let mut text = if exponent >= 0 {
            format_whole(significand, exponent.unsigned_abs()).into_bytes()
        } else {
            format_fraction(significand, exponent.unsigned_abs())
        };

        if self.0.is_negative() && text != b"0" {
            text.insert(0, b'-');
        }
        text
    }
}

/// A number of the usual kind, which can be rounded exactly with one division of 128 bits.
struct ShortDecimal {
    is_negative: bool,
    /// The digits, without the point.
    digits: u128,
    /// How many of the digits come after the point.
    decimals: u32,
}

impl ShortDecimal {
    /// So many digits cannot overflow a `u128`.
    const MAX_DIGITS: usize = u128::MAX.ilog10() as usize;
    /// Five to this power is below 2^63, so dividing 128 bits by it leaves 65 or more.
    const MAX_DECIMALS: u32 = 27;
    /// The position of the sign among the 80 bits of a number.
    const SIGN_BIT: u32 = 79;

    /// Reads digits, which may have a point among them, a minus before and an exponent after them.
    fn parse(text: &[u8]) -> Option<Self> {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        let (whole, rest) = split_digits(unsigned);
        let (fraction, rest) = match rest {
            [b'.', rest @ ..] => split_digits(rest),
            _ => (&[][..], rest),
        };
        if !(1..=Self::MAX_DIGITS).contains(&(whole.len() + fraction.len())) {
            return None;
        }

        let exponent: i8 = match rest {
            [] => 0,
            [b'e' | b'E', exponent @ ..] => str::from_utf8(exponent).ok()?.parse().ok()?,
            _ => return None,
        };
        let decimals = u32::try_from(fraction.len() as i32 - i32::from(exponent)).ok()?;
        if decimals > Self::MAX_DECIMALS {
            return None;
        }

        Some(Self {
            is_negative: unsigned.len() < text.len(),
            digits: append_digits(append_digits(0, whole), fraction),
            decimals,
        })
    }

    /// The nearest number, or the even one of two that are as near.
    fn round(self) -> Extended {
        let sign = u128::from(self.is_negative) << Self::SIGN_BIT;
        if self.digits == 0 {
            return Extended(X87DoubleExtended::from_bits(sign));
        }

        // A power of ten is a power of five, and one of two that only changes the exponent.
        let scaling = self.digits.leading_zeros();
        let dividend = self.digits << scaling;
        let divisor = u128::from(5u64.pow(self.decimals));
        let quotient = dividend / divisor;
        let is_exact = quotient * divisor == dividend;

        let mut excess_bits = u64::BITS - quotient.leading_zeros();
        let mut significand = quotient >> excess_bits;
        let excess = quotient - (significand << excess_bits);
        let half = 1 << (excess_bits - 1);
        if excess > half || (excess == half && (!is_exact || significand % 2 == 1)) {
            significand += 1;
        }
        if significand > u64::MAX.into() {
            significand /= 2;
            excess_bits += 1;
        }

        let exponent = EXPONENT_BIAS + excess_bits as i32 - (scaling + self.decimals) as i32;
        let bits = sign | ((exponent as u128) << u64::BITS) | significand;
        Extended(X87DoubleExtended::from_bits(bits))
    }
}

/// Splits a text after the decimal digits with which it starts.
fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    let len = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    text.split_at(len)
}

/// The number that has the digits of `number`, and then some more.
fn append_digits(mut number: u128, digits: &[u8]) -> u128 {
    const DIGITS_PER_WORD: usize = u64::MAX.ilog10() as usize;

    for chunk in digits.chunks(DIGITS_PER_WORD) {
        let mut word = 0;
        let mut scale = 1;
        for digit in chunk {
            word = word * 10 + u64::from(digit - b'0');
            scale *= 10u64;
        }
        number = number * u128::from(scale) + u128::from(word);
    }
    number
}

/// Prints `significand / 2^shift`, rounded half to even. `shift` is at least 1.
fn format_fraction(significand: u64, shift: u32) -> Vec<u8> {
    const SCALE: u128 = 10u128.pow(DECIMALS as u32);
    /// Room for a sign, the digits of a `u64`, a point and the decimals.
    const MAX_LEN: usize = 22 + DECIMALS;

    // The product is below 2^121, so any shift that is longer than a `u128` allows gives zero too.
    let exact = u128::from(significand) * SCALE;
    let shift = shift.min(u128::BITS - 1);

    // Adding just under a half rounds a tie down, and the lowest kept bit lifts it if that is odd.
    let half = 1 << (shift - 1);
    let lowest_kept_bit = (exact >> shift) & 1;
    let rounded = (exact + half - 1 + lowest_kept_bit) >> shift;

    let whole = rounded / SCALE;
    let fraction = rounded - whole * SCALE;
    let mut printer = itoa::Buffer::new();
    let mut text = Vec::with_capacity(MAX_LEN);
    text.extend_from_slice(printer.format(whole as u64).as_bytes());

    if fraction > 0 {
        // A leading 1 keeps the fraction's leading zeros, and the point then takes its place.
        let point = text.len();
        let digits = printer.format((SCALE + fraction) as u64);
        text.extend_from_slice(digits.trim_end_matches('0').as_bytes());
        text[point] = b'.';
    }
    text
}

/// Prints `significand * 2^shift`, which may have thousands of digits.
fn format_whole(significand: u64, mut shift: u32) -> String {
    const LIMB_DIGITS: usize = 18;
    const LIMB_BASE: u128 = 10u128.pow(LIMB_DIGITS as u32);
    /// The longest shift, in bits, whose carry fits in one limb.
    const MAX_STEP: u32 = LIMB_BASE.ilog2();

    // The least significant limb comes first.
    let significand = u128::from(significand);
    let mut limbs = vec![significand % LIMB_BASE, significand / LIMB_BASE];

    while shift > 0 {
        let step = shift.min(MAX_STEP);
        let mut carry = 0;
        for limb in &mut limbs {
            let product = (*limb << step) + carry;
            *limb = product % LIMB_BASE;
            carry = product / LIMB_BASE;
        }
        limbs.push(carry);
        shift -= step;
    }

    let mut text = String::new();
    for limb in limbs.iter().rev() {
        text += &format!("{limb:0LIMB_DIGITS$}");
    }
    text.trim_start_matches('0').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::random_text;

    /// Checks a text against unbounded precision, and returns whether it was read the quick way.
    fn check_short(text: &str) -> bool {
        let Some(decimal) = ShortDecimal::parse(text.as_bytes()) else {
            return false;
        };
        let expected = Extended::parse_any(text.as_bytes()).expect(text);
        assert_eq!(decimal.round().0.to_bits(), expected.0.to_bits(), "{text}");
        true
    }

    #[test]
    fn a_short_decimal_rounds_as_it_does_with_unbounded_precision() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut short = 0;
        for _ in 0..20_000 {
            let alphabet = ["0123456789", "09", "9", "0"][rng.usize(..4)];
            let sign = ["", "-"][rng.usize(..2)];
            let whole = random_text(&mut rng, alphabet, 0..24);
            let fraction = random_text(&mut rng, alphabet, 0..30);
            let exponent = ["", "", "e-05", "E+3", "e"][rng.usize(..5)];
            short += usize::from(check_short(&format!("{sign}{whole}.{fraction}{exponent}")));
            check_short(&random_text(&mut rng, "01.e-+", 0..6));
        }
        assert!(short > 5_000);
    }

    #[test]
    fn a_tie_goes_to_the_even_significand_and_anything_more_goes_up() {
        for whole in [1 << 63, (1 << 63) + 1, u64::MAX] {
            for fraction in ["5", "500000000000000001", "499999999999999999"] {
                assert!(check_short(&format!("{whole}.{fraction}")));
            }
        }
    }

    #[test]
    fn a_double_prints_as_the_standard_library_prints_it() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2_000 {
            let significand = rng.u64(1..1 << f64::MANTISSA_DIGITS);
            let exponent = rng.i32(-130..300);

            let double = significand as f64 * 2f64.powi(exponent);
            let expected = format!("{double:.17}");
            let expected = expected.trim_end_matches('0').trim_end_matches('.');

            let text = format!("0x{significand:x}p{exponent}");
            let extended = Extended::parse(text.as_bytes()).unwrap();
            assert_eq!(String::from_utf8(extended.format()).unwrap(), expected);
        }
    }
}
