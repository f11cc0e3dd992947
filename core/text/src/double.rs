//! Doubles: the scores of sorted sets.

use rustc_apfloat::Float;
use rustc_apfloat::ieee::Double;

use crate::grisu::{self, Decimal, SMALL_POWERS_OF_TEN};
use crate::integer::Digits;
use crate::literal::Literal;
use crate::print::{self, ROOM};
use crate::{before_nul, trim_fraction};

/// A double holds any integer of this many digits exactly.
const MAX_EXACT_DIGITS: usize = 15;

/// The longest number, in bytes, that [`parse_start`] looks for before trailing rubbish.
const MAX_PREFIX_LEN: usize = 63;

/// The largest whole number that Redis prints as an integer.
const MAX_PRINTED_AS_INTEGER: f64 = (1u64 << 62) as f64;

/// A whole number that would end in more zeros than this is printed with an exponent.
const MAX_TRAILING_ZEROS: i64 = 7;

/// A fraction with no more decimals than this is printed without an exponent.
const MAX_PLAIN_DECIMALS: i64 = 6;

/// A fraction whose exponent would be no further from zero than this is printed without one.
const MAX_PLAIN_EXPONENT: i64 = 3;

/// The lowest exponent with which `%g` still prints a number in plain decimals.
const MIN_PLAIN_EXPONENT_OF_PRINTF: i32 = -4;

/// Reads a score. NaN, a leading space and a number out of range are refused.
#[inline]
pub fn parse(text: &[u8]) -> Option<f64> {
    parse_short(text).or_else(|| parse_any(text))
}

/// Reads a few digits, perhaps with a sign and a point, as most numbers are written.
#[inline]
fn parse_short(text: &[u8]) -> Option<f64> {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    if !(1..=MAX_EXACT_DIGITS).contains(&unsigned.len()) {
        return None;
    }

    let mut digits = 0;
    let mut point = None;
    for (at, &byte) in unsigned.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
            b'.' if point.is_none() && at > 0 => point = Some(at),
            _ => return None,
        }
    }

    // Both the digits and the power are exact as doubles, so their quotient is rounded only once.
    let mut value = digits as f64;
    if let Some(at) = point {
        value /= SMALL_POWERS_OF_TEN[unsigned.len() - 1 - at] as f64;
    }
    Some(if unsigned.len() < text.len() {
        -value
    } else {
        value
    })
}

/// Reads a decimal whose value is well within range, where no grammar or rule differs.
fn parse_ordinary(text: &[u8]) -> Option<f64> {
    let value: f64 = str::from_utf8(text).ok()?.parse().ok()?;
    value.is_normal().then_some(value)
}

fn parse_any(text: &[u8]) -> Option<f64> {
    if let Some(value) = parse_ordinary(text) {
        return Some(value);
    }

    let literal = Literal::new(text)?;
    let value = nearest(&literal)?;

    let is_in_range = (value.is_finite() && value != 0.0) || literal.is_zero_or_infinity();
    is_in_range.then_some(value)
}

/// Reads one end of a range of scores, where Redis takes whatever `strtod` does but NaN.
pub fn parse_lenient(text: &[u8]) -> Option<f64> {
    match text {
        b"-inf" => return Some(f64::NEG_INFINITY),
        b"+inf" | b"inf" => return Some(f64::INFINITY),
        _ => {}
    }
    if let Some(value) = parse_short(text).or_else(|| parse_ordinary(text)) {
        return Some(value);
    }

    let text = before_nul(text);
    if text.is_empty() {
        return Some(0.0);
    }
    nearest(&Literal::new(text.trim_ascii_start())?)
}

/// Reads as much as `strtod` would of a text that starts with no space.
///
/// Returns the number, and how many bytes it took up.
pub fn parse_start(text: &[u8]) -> Option<(f64, usize)> {
    const NAN: &[u8] = b"nan";

    let unsigned = match text {
        [b'+' | b'-', rest @ ..] => rest,
        _ => text,
    };
    if let Some((word, rest)) = unsigned.split_at_checked(NAN.len())
        && word.eq_ignore_ascii_case(NAN)
    {
        return Some((f64::NAN, text.len() - rest.len()));
    }

    let read_prefix = |len: usize| {
        let literal = Literal::new(&text[..len])?;
        Some((nearest(&literal)?, len))
    };
    let may_be_in_number = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    let token_len = text.iter().take_while(may_be_in_number).count();
    if let Some(found) = read_prefix(token_len) {
        return Some(found);
    }

    // Only a malformed text has anything after its number. Each try takes time, so they are few.
    let longest = token_len.saturating_sub(1).min(MAX_PREFIX_LEN);
    (1..=longest).rev().find_map(read_prefix)
}

/// The double that is nearest to a literal.
fn nearest(literal: &Literal) -> Option<f64> {
    // The standard library's parser is the faster one, but reads no hexadecimal.
    if literal.is_hexadecimal() {
        let value: Double = literal.round()?;
        return Some(f64::from_bits(value.to_bits() as u64));
    }
    literal.text().parse().ok()
}

/// Prints a score: a whole number in full, and any other as [`format_general`] does.
pub fn format(value: f64) -> Digits {
    let mut room = [0; ROOM];
    let len = print(&mut room, value);
    Digits::join(&[&room[..len]])
}

/// Does what [`format`] does at the start of `out`, and returns the length.
#[inline]
pub fn print(out: &mut [u8; ROOM], value: f64) -> usize {
    let integer = value as i64;
    if (1.0..=MAX_PRINTED_AS_INTEGER).contains(&value.abs()) && integer as f64 == value {
        return print::integer(out, integer);
    }
    print_general(out, value)
}

/// Prints digits that read back as `value`, with an exponent if there would be many zeros.
pub fn format_general(value: f64) -> Digits {
    let mut room = [0; ROOM];
    let len = print_general(&mut room, value);
    Digits::join(&[&room[..len]])
}

fn print_general(out: &mut [u8; ROOM], value: f64) -> usize {
    if value.is_nan() {
        return print_word(out, b"nan");
    }

    let sign_len = print_sign(out, value);
    let out = &mut out[sign_len..];
    let len = if value.is_infinite() {
        print_word(out, b"inf")
    } else if value == 0.0 {
        print_word(out, b"0")
    } else {
        lay_out(out, grisu::decimal(value.abs()))
    };
    sign_len + len
}

#[inline]
fn print_sign(out: &mut [u8], value: f64) -> usize {
    if value.is_sign_negative() {
        print_word(out, b"-")
    } else {
        0
    }
}

#[inline]
fn print_word<const N: usize>(out: &mut [u8], word: &[u8; N]) -> usize {
    out[..N].copy_from_slice(word);
    N
}

/// Places the decimal point and any exponent where Redis does, and returns the length.
#[inline]
fn lay_out(out: &mut [u8], decimal: Decimal) -> usize {
    let digits = decimal.significand;
    let last_place = i64::from(decimal.exponent);
    let first_place = last_place + i64::from(digits.ilog10());

    // A whole number, such as 1200.
    if (0..=MAX_TRAILING_ZEROS).contains(&last_place) {
        let len = print::unsigned(out, digits);
        print_word(&mut out[len..], &[b'0'; MAX_TRAILING_ZEROS as usize]);
        return len + last_place as usize;
    }

    // A plain fraction, such as 1.25 or 0.0125.
    let is_short = -last_place <= MAX_PLAIN_DECIMALS || first_place.abs() <= MAX_PLAIN_EXPONENT;
    if last_place < 0 && is_short {
        return print_fraction(out, digits, -last_place as usize);
    }

    // Scientific notation, such as 1.25e+20.
    let mut len = print_fraction(out, digits, digits.ilog10() as usize);
    len += print_word(&mut out[len..], if first_place < 0 { b"e-" } else { b"e+" });
    len + print::unsigned(&mut out[len..], first_place.unsigned_abs())
}

/// Prints `digits / 10^decimals` with that many decimals, up to 20, and returns the length.
#[inline]
fn print_fraction(out: &mut [u8], digits: u64, decimals: usize) -> usize {
    /// The most digits that a number has. To move that many is quicker than to move fewer.
    const MAX_DIGITS: usize = 20;

    if decimals == 0 {
        return print::unsigned(out, digits);
    }

    let len = digits.checked_ilog10().unwrap_or(0) as usize + 1;
    if len <= decimals {
        print_word(out, b"0.00000000000000000000");
        let end = "0.".len() + decimals;
        print::unsigned(&mut out[end - len..], digits);
        return end;
    }

    let point = print::unsigned(out, digits) - decimals;
    out.copy_within(point..point + MAX_DIGITS, point + 1);
    out[point] = b'.';
    len + 1
}

/// Prints `digits / 10^decimals` with exactly that many decimals, which must be at most 20.
pub fn format_scaled(digits: u64, decimals: usize) -> Digits {
    let mut room = [0; ROOM];
    let len = print_fraction(&mut room, digits, decimals);
    Digits::join(&[&room[..len]])
}

/// Prints as C's `%.*f` does, and drops the zeros that end the fraction. There must be at most 20
/// decimals. It gives up on a number whose digits take more than 64 bits.
pub fn with_decimals(value: f64, decimals: usize) -> Option<Digits> {
    let digits = grisu::scale_exactly(value.abs(), decimals as u32)?;

    let mut room = [0; ROOM];
    let mut len = print_sign(&mut room, value);
    len += print_fraction(&mut room[len..], digits, decimals);

    let mut text = &room[..len];
    if decimals > 0 {
        while let [rest @ .., b'0'] = text {
            text = rest;
        }
        text = text.strip_suffix(b".").unwrap_or(text);
    }
    Some(Digits::join(&[text]))
}

/// Does what [`with_precision`] does, unless the number may need an exponent.
fn with_precision_plainly(value: f64, digits: usize) -> Option<Digits> {
    /// Each is the first double above its power of ten, and so tells a number's first place.
    const SMALL_POWERS: [f64; 3] = [0.1, 0.01, 0.001];

    let magnitude = value.abs();
    let decimals = match (magnitude as u64).checked_ilog10() {
        // At least one decimal must be left, since rounding may add a digit before the point.
        Some(first_place) => digits.checked_sub(first_place as usize + 2)? + 1,
        None => digits + SMALL_POWERS.iter().position(|&power| magnitude >= power)?,
    };
    with_decimals(value, decimals)
}

/// Prints as C's `%.*g` does, with at most `digits` significant digits, from 1 to 17.
pub fn with_precision(value: f64, digits: usize) -> String {
    if !value.is_finite() {
        return value.to_string().to_ascii_lowercase();
    }

    // Integers are the common case. Zero is left to the general one, which keeps its sign.
    if value != 0.0 && value.fract() == 0.0 && value.abs() < 10u64.pow(digits as u32) as f64 {
        return (value as i64).to_string();
    }

    if let Some(text) = with_precision_plainly(value, digits) {
        return String::from_utf8_lossy(&text).into_owned();
    }
    with_precision_slowly(value, digits)
}

fn with_precision_slowly(value: f64, digits: usize) -> String {
    // The exponent that chooses the notation is that of the number after rounding.
    let scientific = format!("{value:.*e}", digits - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();

    if (MIN_PLAIN_EXPONENT_OF_PRINTF..digits as i32).contains(&exponent) {
        let decimals = (digits as i32 - 1 - exponent) as usize;
        trim_fraction(&format!("{value:.decimals$}")).to_owned()
    } else {
        format!("{}e{exponent:+03}", trim_fraction(mantissa))
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::testing::random_text;

    #[test]
    fn every_double_reads_back_as_itself() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..20_000 {
            let short = f64::from(rng.i16(..)) * 10f64.powi(rng.i32(-25..25));
            let arbitrary = f64::from_bits(rng.u64(..));

            for value in [arbitrary, short] {
                let expected = if value.is_nan() { None } else { Some(value) };
                assert_eq!(parse(&format(value)), expected);
            }
        }
    }

    #[test]
    fn a_fixed_number_of_digits_is_rounded_as_the_standard_library_rounds_it() {
        let mut rng = Rng::with_seed(3);
        for _ in 0..20_000 {
            let power = 10f64.powi(rng.i32(-6..19));
            let near_power = f64::from_bits(power.to_bits() + rng.u64(..5) - 2);
            let tie = f64::from(rng.i16(..)) / 2f64.powi(rng.i32(0..24));

            for value in [near_power, tie, rng.f64() * power, power / 1e30] {
                let digits = rng.usize(1..=17);
                let expected = with_precision_slowly(value, digits);
                assert_eq!(with_precision(value, digits), expected);

                let expected = format!("{value:.digits$}");
                match with_decimals(value, digits) {
                    Some(text) => assert_eq!(&*text, trim_fraction(&expected).as_bytes()),
                    None => assert!(expected.len() > 20, "{expected}"),
                }
            }
        }
    }

    #[test]
    fn generated_text_is_read_as_the_standard_library_reads_it() {
        let mut rng = Rng::with_seed(2);
        for _ in 0..50_000 {
            let text = random_text(&mut rng, "0190199.e+-xp", 1..12);
            let value = parse_lenient(text.as_bytes());

            // The standard library reads no hexadecimal, which here must only not panic.
            if !text.contains('x') {
                assert_eq!(value, text.parse().ok(), "{text}");
            }
        }
    }
}
