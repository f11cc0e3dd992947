//! The zipmap, which held small hashes before Redis 2.6: a count of pairs, and then fields and
//! values in turn.

use russet_text::Scalar;

use super::{END, Malformed, ensure};
use crate::input::RdbInput;

/// As a length, this byte says that one of 32 bits follows. As the count, it means "unknown".
const BIG_LENGTH: u8 = 254;

pub(super) fn unpack<'a>(input: &mut RdbInput<'a>) -> Result<Vec<Scalar<'a>>, Malformed> {
    let pairs = input.byte()?;

    let mut elements = Vec::new();
    loop {
        let len = match input.byte()? {
            END => break,
            BIG_LENGTH => input.u32()?,
            len => len.into(),
        };

        // A value may have unused bytes after it, and says first how many.
        let is_value = elements.len() % 2 == 1;
        let unused_len = if is_value { input.byte()? } else { 0 };
        elements.push(Scalar::parse(input.bytes(len)?));
        let _unused = input.bytes(unused_len.into())?;
    }

    ensure(pairs >= BIG_LENGTH || usize::from(pairs) * 2 == elements.len())?;
    Ok(elements)
}
