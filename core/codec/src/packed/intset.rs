//! The intset: a width, a count, and then that many integers of that width in rising order.

use russet_text::Scalar;

use super::{Malformed, ensure};
use crate::input::RdbInput;

/// The widths that the integers may have, in bytes.
const WIDTHS: [usize; 3] = [size_of::<i16>(), size_of::<i32>(), size_of::<i64>()];

pub(super) fn unpack<'a>(input: &mut RdbInput<'a>) -> Result<Vec<Scalar<'a>>, Malformed> {
    let width = input.u32()? as usize;
    let count = input.u32()?;
    ensure(WIDTHS.contains(&width))?;

    let mut numbers = Vec::with_capacity((input.remaining() / width).min(count as usize));
    let mut previous = i64::MIN;
    for _ in 0..count {
        let number = input.signed(width)?;
        ensure(number >= previous)?;
        numbers.push(Scalar::Integer(number));
        previous = number;
    }
    Ok(numbers)
}
