//! Printing integers where they are to stay.
//!
//! Digits are worked out and stored eight at a time, so each function may write over some bytes
//! after those that it prints.

/// Room for any number that this crate prints in place, and for what is written over after it.
pub const ROOM: usize = 48;

const GROUP_DIGITS: usize = 8;
const GROUP_END: u64 = 10u64.pow(GROUP_DIGITS as u32);
const ZERO_CHARACTERS: u64 = u64::from_le_bytes([b'0'; GROUP_DIGITS]);

/// Prints an integer at the start of `out`, which must have 21 bytes, and returns its length.
#[inline]
pub fn integer(out: &mut [u8], number: i64) -> usize {
    if number >= 0 {
        return unsigned(out, number as u64);
    }
    out[0] = b'-';
    1 + unsigned(&mut out[1..], number.unsigned_abs())
}

/// Prints a number at the start of `out`, which must have 20 bytes, and returns its length.
#[inline]
pub(crate) fn unsigned(out: &mut [u8], number: u64) -> usize {
    if number < GROUP_END {
        return leading_group(out, number);
    }

    let higher = number / GROUP_END;
    let mut len;
    if higher < GROUP_END {
        len = leading_group(out, higher);
    } else {
        len = leading_group(out, higher / GROUP_END);
        store(&mut out[len..], digits_of(higher % GROUP_END));
        len += GROUP_DIGITS;
    }

    store(&mut out[len..], digits_of(number % GROUP_END));
    len + GROUP_DIGITS
}

/// Prints up to eight digits with no leading zeros, and returns how many they are.
#[inline(always)]
fn leading_group(out: &mut [u8], number: u64) -> usize {
    /// A bit of the last digit, which is printed even if it is zero.
    const LAST_DIGIT: u64 = 1 << (u64::BITS - 1);

    let digits = digits_of(number);
    let zeros = (digits | LAST_DIGIT).trailing_zeros() / u8::BITS;
    store(out, digits >> (zeros * u8::BITS));
    GROUP_DIGITS - zeros as usize
}

#[inline(always)]
fn store(out: &mut [u8], digits: u64) {
    out[..GROUP_DIGITS].copy_from_slice(&(digits | ZERO_CHARACTERS).to_le_bytes());
}

/// The eight digits of a number below 10^8, with the first in the lowest byte.
#[inline(always)]
fn digits_of(number: u64) -> u64 {
    // Each step splits every part of the word in two. Within a part, a product and a shift divide
    // by 100 or by 10, and a mask drops what has strayed in from the next part.
    let fours = (number / 10_000) | ((number % 10_000) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let twos = hundreds | ((fours - hundreds * 100) << 16);
    let tens = ((twos * 103) >> 10) & 0x000f_000f_000f_000f;
    tens | ((twos - tens * 10) << 8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_are_printed_as_the_standard_library_prints_them() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut numbers = vec![i64::MIN, i64::MAX];
        numbers.extend((0..10_000).map(|half| half * 10_001));
        numbers.extend((0..19).flat_map(|power| [10i64.pow(power) - 1, 10i64.pow(power)]));
        numbers.extend((0..10_000).map(|_| rng.i64(..) >> rng.u32(..64)));

        for number in numbers {
            let mut out = [0; 21];
            let len = integer(&mut out, number);
            assert_eq!(&out[..len], number.to_string().as_bytes());
        }
    }
}
