//! Grisu2, from Florian Loitsch's "Printing Floating-Point Numbers Quickly and Accurately with
//! Integers" (2010).
//!
//! Its digits always read back as the same double, but for about one in a thousand they are not
//! the shortest or the nearest. Redis 7.2 prints scores with it and hashes that text in digests, so
//! a better algorithm would give wrong answers.

use std::cmp::Ordering;
use std::f64::consts::LOG10_2;

/// How many bits of a double's significand are stored.
const FRACTION_BITS: u32 = 52;

/// The leading bit of a normal double's significand, which is not stored.
const HIDDEN_BIT: u64 = 1 << FRACTION_BITS;

/// What is added to a double's exponent in its stored form, if the significand is an integer.
const EXPONENT_BIAS: i32 = 1023 + FRACTION_BITS as i32;

/// The decimal exponent of the first of [`POWERS_OF_TEN`].
const FIRST_POWER: i32 = -348;

/// How far apart the decimal exponents of [`POWERS_OF_TEN`] are.
const POWER_STEP: i32 = 8;

const POWER_COUNT: usize = 87;

/// The fewest and the most bits that a scaled number may have after its binary point.
const MIN_POINT: i32 = 32;
const MAX_POINT: i32 = 60;

/// Sets where the search for a power of ten starts, in bits. Two powers may be fit for a number,
/// and give different digits, so this decides which digits are printed.
const SEARCH_OFFSET: i32 = 87;

static POWERS_OF_TEN: [BinaryFloat; POWER_COUNT] = powers_of_ten();

/// Every power of ten that 64 bits hold.
pub(crate) const SMALL_POWERS_OF_TEN: [u64; 20] = {
    let mut powers = [1; 20];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// The number `significand * 10^exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Decimal {
    pub(crate) significand: u64,
    pub(crate) exponent: i32,
}

/// The number `significand * 2^exponent`.
#[derive(Clone, Copy, Debug, PartialEq)]
struct BinaryFloat {
    significand: u64,
    exponent: i32,
}

/// A [`BinaryFloat`] with 100 bits, of which the top 64 stay right through every step that works
/// out [`POWERS_OF_TEN`].
#[derive(Clone, Copy)]
struct WideFloat {
    significand: u128,
    exponent: i32,
}

impl WideFloat {
    const BITS: u32 = 100;
    const SPARE_BITS: u32 = u128::BITS - Self::BITS;
    const STEP_FACTOR: u128 = 10u128.pow(POWER_STEP as u32);

    /// Shifts a significand until it has exactly [`Self::BITS`] bits.
    const fn normalized(significand: u128, exponent: i32) -> Self {
        let excess = Self::SPARE_BITS as i32 - significand.leading_zeros() as i32;
        let significand = if excess < 0 {
            significand << -excess
        } else {
            significand >> excess
        };

        Self {
            significand,
            exponent: exponent + excess,
        }
    }

    const fn next_power(self) -> Self {
        Self::normalized(self.significand * Self::STEP_FACTOR, self.exponent)
    }

    const fn previous_power(self) -> Self {
        let quotient = (self.significand << Self::SPARE_BITS) / Self::STEP_FACTOR;
        Self::normalized(quotient, self.exponent - Self::SPARE_BITS as i32)
    }

    const fn rounded(self) -> BinaryFloat {
        let dropped_bits = Self::BITS - u64::BITS;
        let half = 1 << (dropped_bits - 1);
        BinaryFloat {
            significand: ((self.significand + half) >> dropped_bits) as u64,
            exponent: self.exponent + dropped_bits as i32,
        }
    }
}

/// Works outwards from a power that is exact, so that errors have the fewest steps to add up in.
const fn powers_of_ten() -> [BinaryFloat; POWER_COUNT] {
    const EXACT_POWER: i32 = 4;
    const EXACT_INDEX: usize = ((EXACT_POWER - FIRST_POWER) / POWER_STEP) as usize;

    let exact = WideFloat::normalized(10u128.pow(EXACT_POWER as u32), 0);
    let mut powers = [exact.rounded(); POWER_COUNT];

    let mut power = exact;
    let mut index = EXACT_INDEX;
    while index + 1 < POWER_COUNT {
        index += 1;
        power = power.next_power();
        powers[index] = power.rounded();
    }

    let mut power = exact;
    let mut index = EXACT_INDEX;
    while index > 0 {
        index -= 1;
        power = power.previous_power();
        powers[index] = power.rounded();
    }

    powers
}

/// A number, and the bounds between which any other reads back as the same double.
#[derive(Clone, Copy)]
struct Interval {
    low: u64,
    exact: u64,
    high: u64,
}

/// A power of ten that brings a number to where its digits can be generated in 64 bits.
struct Scale {
    significand: u64,
    decimal_exponent: i32,
    /// How many bits the scaled number has after its binary point.
    point: u32,
}

impl Scale {
    /// Finds the scale for a 64-bit significand that has this binary exponent.
    fn for_exponent(exponent: i32) -> Self {
        let guess = (f64::from(-exponent - SEARCH_OFFSET) * LOG10_2) as i32;
        let mut index = ((guess - FIRST_POWER) / POWER_STEP) as usize;

        loop {
            let power = POWERS_OF_TEN[index];
            let point = -(exponent + power.exponent + u64::BITS as i32);

            if point > MAX_POINT {
                index += 1;
            } else if point < MIN_POINT {
                index -= 1;
            } else {
                return Self {
                    significand: power.significand,
                    decimal_exponent: FIRST_POWER + index as i32 * POWER_STEP,
                    point: point as u32,
                };
            }
        }
    }

    /// The top 64 bits of the product, rounded.
    fn apply(&self, significand: u64) -> u64 {
        let product = u128::from(significand) * u128::from(self.significand);
        let half = 1 << (u64::BITS - 1);
        ((product + half) >> u64::BITS) as u64
    }
}

/// Finds decimal digits that read back as `value`, which is positive and finite.
#[inline]
pub(crate) fn decimal(value: f64) -> Decimal {
    short_decimal(value).unwrap_or_else(|| any_decimal(value))
}

/// The decimal with up to six places that lies well inside the interval of a number, if there is
/// one. Grisu2 then finds just that, since its interval is smaller by only a thousandth or two.
#[inline]
fn short_decimal(value: f64) -> Option<Decimal> {
    const PLACES: i32 = 6;
    /// The step from one double to the next, once both are multiplied by ten to the places.
    const STEP: u64 = 10u64.pow(PLACES as u32);
    /// With at least so many binary places, an interval is too narrow for two such decimals.
    const MIN_BINARY_PLACES: i32 = 21;
    /// Just under half of a step, which is how far the interval reaches.
    const MAX_DISTANCE: u64 = STEP / 100 * 49;

    let BinaryFloat {
        significand,
        exponent,
    } = decompose(value);
    if !(MIN_BINARY_PLACES..u64::BITS as i32).contains(&-exponent) {
        return None;
    }

    // Below a power of two the interval reaches less far, but no other decimal comes near one.
    let shift = exponent.unsigned_abs();
    let scaled = u128::from(significand) * u128::from(STEP) + u128::from(MAX_DISTANCE);
    let is_near = scaled as u64 & ((1 << shift) - 1) <= 2 * MAX_DISTANCE;
    is_near.then(|| without_trailing_zeros((scaled >> shift) as u64, -PLACES))
}

fn any_decimal(value: f64) -> Decimal {
    let (interval, scale) = scaled_interval(value);
    let mut decimal = match generate_digits_at_once(interval, scale.point) {
        Some(decimal) => decimal,
        None => generate_digits(interval, scale.point),
    };
    decimal.exponent -= scale.decimal_exponent;
    decimal
}

/// The numbers that read back as `value`, and the scale that they have been brought to.
#[inline]
fn scaled_interval(value: f64) -> (Interval, Scale) {
    const QUARTER_BITS: u32 = 2;

    let BinaryFloat {
        significand,
        exponent,
    } = decompose(value);

    // The bounds lie halfway to the two neighbouring doubles, and are counted in quarters of the
    // last place. The neighbour below a power of two is only half as far away.
    let exact = significand << QUARTER_BITS;
    let high = exact + 2;
    let low = if significand == HIDDEN_BIT {
        exact - 1
    } else {
        exact - 2
    };

    // Each product may be out by one, so only the inside of the scaled interval is safe.
    let shift = high.leading_zeros();
    let scale = Scale::for_exponent(exponent - (QUARTER_BITS + shift) as i32);
    let scaled = Interval {
        low: scale.apply(low << shift) + 1,
        exact: scale.apply(exact << shift),
        high: scale.apply(high << shift) - 1,
    };
    (scaled, scale)
}

/// A number that is not negative times `10^decimals`, rounded as `printf` rounds it, unless that
/// or its product with the significand is too large to work out.
pub(crate) fn scale_exactly(value: f64, decimals: u32) -> Option<u64> {
    let BinaryFloat {
        significand,
        exponent,
    } = decompose(value);
    let product = u128::from(significand).checked_mul(10u128.checked_pow(decimals)?)?;

    let shift = exponent.unsigned_abs();
    if exponent >= 0 {
        return u64::try_from(product)
            .ok()?
            .checked_mul(1u64.checked_shl(shift)?);
    }
    if shift >= u128::BITS {
        return (product >> (u128::BITS - 1) == 0).then_some(0);
    }

    // A tie goes to the even neighbour.
    let whole = product >> shift;
    let fraction = product - (whole << shift);
    let is_rounded_up = fraction + (whole & 1) > 1 << (shift - 1);
    u64::try_from(if is_rounded_up { whole + 1 } else { whole }).ok()
}

/// Splits a positive, finite double into its significand and exponent.
fn decompose(value: f64) -> BinaryFloat {
    let fraction = value.to_bits() & (HIDDEN_BIT - 1);
    let biased_exponent = (value.to_bits() >> FRACTION_BITS) as i32;

    let is_subnormal = biased_exponent == 0;
    if is_subnormal {
        return BinaryFloat {
            significand: fraction,
            exponent: 1 - EXPONENT_BIAS,
        };
    }

    BinaryFloat {
        significand: fraction | HIDDEN_BIT,
        exponent: biased_exponent - EXPONENT_BIAS,
    }
}

/// Finds what [`generate_digits`] would, without a step for each digit. It gives up on a subnormal
/// number's wide interval, and where a decimal lies exactly on the lower bound.
#[inline]
fn generate_digits_at_once(interval: Interval, point: u32) -> Option<Decimal> {
    let unit = 1 << point;
    let mut width = interval.high - interval.low;

    // With this many decimals, the interval is still narrower than a unit of the last. So it has
    // at most one such decimal, which is then the shortest but for its trailing zeros.
    let decimals = ((unit - 1) / width).checked_ilog10()?;
    let factor = SMALL_POWERS_OF_TEN[decimals as usize];
    let high = u128::from(interval.high) * u128::from(factor);
    let digits = u64::try_from(high >> point).ok()?;
    let mut remainder = high as u64 & (unit - 1);
    width *= factor;

    match remainder.cmp(&width) {
        Ordering::Less => return Some(without_trailing_zeros(digits, -(decimals as i32))),
        Ordering::Equal => return None,
        Ordering::Greater => {}
    }

    // With one decimal more, the interval has at least one.
    remainder *= 10;
    let last = LastDigit {
        remainder: remainder & (unit - 1),
        unit,
        width: width * 10,
        above_exact: (interval.high - interval.exact) * factor * 10,
    };
    Some(Decimal {
        significand: digits * 10 + (remainder >> point) - last.excess(),
        exponent: -(decimals as i32) - 1,
    })
}

#[inline]
fn without_trailing_zeros(mut significand: u64, mut exponent: i32) -> Decimal {
    for zeros in [16, 8, 4, 2, 1] {
        let factor = SMALL_POWERS_OF_TEN[zeros];
        if significand.is_multiple_of(factor) {
            significand /= factor;
            exponent += zeros as i32;
        }
    }
    Decimal {
        significand,
        exponent,
    }
}

/// Where the last digit of the upper bound leaves a decimal.
struct LastDigit {
    /// How far the decimal lies below the upper bound.
    remainder: u64,
    /// What the digit counts.
    unit: u64,
    width: u64,
    /// How far the upper bound lies above the exact number.
    above_exact: u64,
}

impl LastDigit {
    /// How far the digit can be lowered, while that stays in the interval and nears the number.
    #[inline]
    fn excess(mut self) -> u64 {
        let mut excess = 0;
        while self.remainder < self.above_exact
            && self.width - self.remainder >= self.unit
            && (self.remainder + self.unit).abs_diff(self.above_exact)
                < self.above_exact - self.remainder
        {
            excess += 1;
            self.remainder += self.unit;
        }
        excess
    }
}

/// Finds a short decimal within an interval, whose numbers have `point` binary places.
#[cold]
fn generate_digits(interval: Interval, point: u32) -> Decimal {
    let mut width = interval.high - interval.low;
    let mut above_exact = interval.high - interval.exact;

    // `place` is the power of ten of the current digit, and `unit` is what that digit counts.
    let mut place = (interval.high >> point).ilog10() as i32;
    let mut unit = 10u64.pow(place as u32) << point;

    // Take digits of the upper bound, until they alone stay above the lower bound.
    let mut digits = 0;
    let mut remainder = interval.high;
    loop {
        digits = digits * 10 + remainder / unit;
        remainder %= unit;
        if remainder < width || (remainder == width && place >= 0) {
            break;
        }

        if place > 0 {
            unit /= 10;
        } else {
            // Past the point the unit cannot be divided exactly, so all else grows instead.
            remainder *= 10;
            width *= 10;
            above_exact *= 10;
        }
        place -= 1;
    }

    let last = LastDigit {
        remainder,
        unit,
        width,
        above_exact,
    };
    Decimal {
        significand: digits - last.excess(),
        exponent: place,
    }
}

#[cfg(test)]
mod tests {
    use rustc_apfloat::Float;
    use rustc_apfloat::ieee::X87DoubleExtended;

    use super::*;
    use crate::extended;

    #[test]
    fn digits_found_at_once_are_those_found_in_turn() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut declined = 0;
        for _ in 0..100_000 {
            let digits = (rng.u64(..) >> rng.u32(8..64)) + 1;
            let short = digits as f64 / 10f64.powi(rng.i32(-5..20));
            let arbitrary = f64::from_bits(rng.u64(1..f64::INFINITY.to_bits()));
            let power_of_two = 2f64.powi(rng.i32(-1000..1000));

            for value in [short, arbitrary, power_of_two, f64::from_bits(digits)] {
                let (interval, scale) = scaled_interval(value);
                match generate_digits_at_once(interval, scale.point) {
                    Some(decimal) => assert_eq!(decimal, generate_digits(interval, scale.point)),
                    None if value.is_normal() => declined += 1,
                    None => {}
                }
            }
        }
        assert!(declined < 1_000);
    }

    #[test]
    fn a_short_decimal_is_what_the_whole_algorithm_finds() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut values = Vec::from_iter((-15..40).map(|power| 2f64.powi(power)));
        for _ in 0..100_000 {
            let digits = (rng.u64(..) >> rng.u32(10..64)) + 1;
            values.push(digits as f64 / 10f64.powi(rng.i32(0..9)));
        }

        let mut found = 0;
        for value in values {
            if let Some(decimal) = short_decimal(value) {
                assert_eq!(decimal, any_decimal(value), "{value}");
                found += 1;
            }
        }
        assert!(found > 40_000);
    }

    #[test]
    fn each_power_is_the_nearest_that_64_bits_can_hold() {
        for (power, index) in POWERS_OF_TEN.iter().zip(0..) {
            let text = format!("1e{}", FIRST_POWER + index * POWER_STEP);
            let bits = text.parse::<X87DoubleExtended>().unwrap().to_bits();

            let expected = BinaryFloat {
                significand: bits as u64,
                exponent: (bits >> u64::BITS) as i32 - extended::EXPONENT_BIAS,
            };
            assert_eq!(*power, expected);
        }
    }
}
