//! The ziplist, which held small collections before Redis 7.0.
//!
//! Its header gives its size, the offset of its last entry, and a count. Each entry is the length
//! of the one before it, an encoding, and an element.

use russet_text::Scalar;

use super::{END, Malformed, check_count, ensure};
use crate::input::RdbInput;

/// As the length of the previous entry, this byte says that one of 32 bits follows.
const BIG_PREVIOUS_LEN: u8 = 254;

// The first byte of each encoding. A byte below `STRING_14` is the length of a short string.
const STRING_14: u8 = 0x40;
const STRING_32: u8 = 0x80;
const INTEGER_16: u8 = 0xc0;
const INTEGER_32: u8 = 0xd0;
const INTEGER_64: u8 = 0xe0;
const INTEGER_24: u8 = 0xf0;
const INTEGER_8: u8 = 0xfe;

/// The encodings of the integers from 0 to 12, which need no further byte.
const FIRST_IMMEDIATE: u8 = 0xf1;
const LAST_IMMEDIATE: u8 = 0xfd;

pub(super) fn unpack<'a>(input: &mut RdbInput<'a>) -> Result<Vec<Scalar<'a>>, Malformed> {
    let size = input.remaining();
    ensure(input.u32()? == size as u64)?;
    let tail_offset = input.u32()?;
    let count = u16::from_le_bytes(input.array()?);

    let mut elements = Vec::new();
    let mut last_offset = size - input.remaining();
    loop {
        let offset = size - input.remaining();
        let previous_len = match input.byte()? {
            END => break,
            BIG_PREVIOUS_LEN => input.u32()?,
            len => len.into(),
        };
        ensure(previous_len == (offset - last_offset) as u64)?;

        elements.push(read_element(input)?);
        last_offset = offset;
    }

    ensure(tail_offset == last_offset as u64)?;
    check_count(count, elements.len())?;
    Ok(elements)
}

fn read_element<'a>(input: &mut RdbInput<'a>) -> Result<Scalar<'a>, Malformed> {
    let encoding = input.byte()?;
    Ok(match encoding {
        ..STRING_14 => Scalar::parse(input.bytes(encoding.into())?),
        STRING_14..STRING_32 => {
            let len = u16::from_be_bytes([encoding - STRING_14, input.byte()?]);
            Scalar::parse(input.bytes(len.into())?)
        }
        STRING_32..INTEGER_16 => {
            let len = u32::from_be_bytes(input.array()?);
            Scalar::parse(input.bytes(len.into())?)
        }
        INTEGER_8 => Scalar::Integer(input.signed(1)?),
        INTEGER_16 => Scalar::Integer(input.signed(2)?),
        INTEGER_24 => Scalar::Integer(input.signed(3)?),
        INTEGER_32 => Scalar::Integer(input.signed(4)?),
        INTEGER_64 => Scalar::Integer(input.signed(8)?),
        FIRST_IMMEDIATE..=LAST_IMMEDIATE => Scalar::Integer(i64::from(encoding - FIRST_IMMEDIATE)),
        _ => return Err(Malformed),
    })
}
