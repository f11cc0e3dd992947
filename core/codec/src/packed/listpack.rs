//! The listpack, which holds small collections and the nodes of streams.
//!
//! Its header gives its size and a count. Each entry is an encoding, an element, and a "backlen":
//! the length of those two, written so that it can be read backwards.

use russet_text::Scalar;

use super::{END, Malformed, UNKNOWN_COUNT, check_count, ensure};
use crate::input::RdbInput;

/// How many bytes the size takes at the start of the header, and the whole header with its count.
const SIZE_LEN: usize = size_of::<u32>();
const HEADER_LEN: usize = SIZE_LEN + size_of::<u16>();

// The first byte of each encoding. A byte below `STRING_6` is itself an unsigned integer. The
// encodings of 6, 12 and 13 bits keep the top of their number in that byte's low bits.
const STRING_6: u8 = 0x80;
const INTEGER_13: u8 = 0xc0;
const STRING_12: u8 = 0xe0;
const STRING_32: u8 = 0xf0;
const INTEGER_16: u8 = 0xf1;
const INTEGER_24: u8 = 0xf2;
const INTEGER_32: u8 = 0xf3;
const INTEGER_64: u8 = 0xf4;

/// The bits of its first byte that belong to an integer of 13 bits.
const INTEGER_13_MASK: u8 = 0x1f;

/// How many bits of a backlen each of its bytes holds.
const BACKLEN_BITS: usize = 7;

/// The bit that is set in each byte of a backlen that has another before it.
const BACKLEN_CONTINUES: u8 = 1 << BACKLEN_BITS;

/// The entry lengths from which a backlen takes 2, 3, 4 and 5 bytes. Past the first, Redis widens a
/// backlen one short of need.
const BACKLEN_THRESHOLDS: [u64; 4] = [128, 16_383, 2_097_151, 268_435_455];

/// How many bytes the backlen of an entry takes.
#[inline]
fn backlen_width(entry_len: u64) -> usize {
    if entry_len < BACKLEN_THRESHOLDS[0] {
        return 1;
    }
    1 + BACKLEN_THRESHOLDS.partition_point(|&threshold| threshold <= entry_len)
}

pub(super) fn unpack<'a>(input: &mut RdbInput<'a>) -> Result<Vec<Scalar<'a>>, Malformed> {
    let size = input.remaining();
    ensure(input.u32()? == size as u64)?;
    let count = u16::from_le_bytes(input.array()?);

    let mut elements = Vec::with_capacity(size.min(count.into()));
    loop {
        let remaining_before = input.remaining();
        let encoding = input.byte()?;
        if encoding == END {
            break;
        }

        elements.push(read_element(encoding, input)?);
        let entry_len = remaining_before - input.remaining();
        check_backlen(input, entry_len as u64)?;
    }

    check_count(count, elements.len())?;
    Ok(elements)
}

#[inline(always)]
fn read_element<'a>(encoding: u8, input: &mut RdbInput<'a>) -> Result<Scalar<'a>, Malformed> {
    Ok(match encoding {
        ..STRING_6 => Scalar::Integer(i64::from(encoding)),
        STRING_6..INTEGER_13 => Scalar::parse(input.bytes((encoding - STRING_6).into())?),
        INTEGER_13..STRING_12 => {
            // Shifting the encoding's own bits out and back extends the number's sign.
            const ENCODING_BITS: u32 = i16::BITS - 13;
            let bits = i16::from_be_bytes([encoding, input.byte()?]);
            Scalar::Integer(i64::from((bits << ENCODING_BITS) >> ENCODING_BITS))
        }
        STRING_12..STRING_32 => {
            let len = u16::from_be_bytes([encoding - STRING_12, input.byte()?]);
            Scalar::parse(input.bytes(len.into())?)
        }
        STRING_32 => {
            let len = input.u32()?;
            Scalar::parse(input.bytes(len)?)
        }
        INTEGER_16 => Scalar::Integer(input.signed(2)?),
        INTEGER_24 => Scalar::Integer(input.signed(3)?),
        INTEGER_32 => Scalar::Integer(input.signed(4)?),
        INTEGER_64 => Scalar::Integer(input.signed(8)?),
        _ => return Err(Malformed),
    })
}

#[inline(always)]
fn check_backlen(input: &mut RdbInput, entry_len: u64) -> Result<(), Malformed> {
    if backlen_width(entry_len) == 1 {
        return ensure(u64::from(input.byte()? & !BACKLEN_CONTINUES) == entry_len);
    }

    let mut backlen = 0;
    for byte in input.bytes(backlen_width(entry_len) as u64)? {
        backlen = (backlen << BACKLEN_BITS) | u64::from(byte & !BACKLEN_CONTINUES);
    }
    ensure(backlen == entry_len)
}

/// A listpack that is being written.
pub(crate) struct ListpackWriter {
    bytes: Vec<u8>,
    count: usize,
}

impl ListpackWriter {
    /// Starts a listpack that is expected to take about `size` bytes.
    pub(crate) fn new(size: usize) -> Self {
        let mut bytes = Vec::with_capacity(HEADER_LEN + size);
        bytes.resize(HEADER_LEN, 0);
        Self { bytes, count: 0 }
    }

    /// How many elements have been written.
    pub(crate) fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub(crate) fn push(&mut self, scalar: Scalar) {
        match scalar {
            Scalar::Text(text) => self.push_text(text),
            Scalar::Integer(number) => self.push_integer(number),
        }
    }

    fn push_text(&mut self, string: &[u8]) {
        let len = (string.len() as u32).to_le_bytes();
        if string.len() < 1 << 6 {
            self.push_entry(&[STRING_6 | len[0]], string);
        } else if string.len() < 1 << 12 {
            self.push_entry(&[STRING_12 | len[1], len[0]], string);
        } else {
            self.push_entry(&[STRING_32, len[0], len[1], len[2], len[3]], string);
        }
    }

    /// Writes an integer in the shortest encoding that holds it.
    #[inline]
    pub(crate) fn push_integer(&mut self, number: i64) {
        // Most integers of a stream's node are flags, counts and differences that take one byte.
        if (0..STRING_6.into()).contains(&number) {
            const BACKLEN: u8 = 1;
            self.bytes.extend_from_slice(&[number as u8, BACKLEN]);
            self.count += 1;
        } else {
            self.push_wide_integer(number);
        }
    }

    fn push_wide_integer(&mut self, number: i64) {
        let fits_in = |bits: u32| (-(1 << (bits - 1))..1 << (bits - 1)).contains(&number);
        let bytes = number.to_le_bytes();

        if fits_in(13) {
            self.push_entry(&[INTEGER_13 | (bytes[1] & INTEGER_13_MASK), bytes[0]], &[]);
        } else if fits_in(16) {
            self.push_entry(&[INTEGER_16], &bytes[..2]);
        } else if fits_in(24) {
            self.push_entry(&[INTEGER_24], &bytes[..3]);
        } else if fits_in(32) {
            self.push_entry(&[INTEGER_32], &bytes[..4]);
        } else {
            self.push_entry(&[INTEGER_64], &bytes);
        }
    }

    #[inline(always)]
    fn push_entry(&mut self, encoding: &[u8], data: &[u8]) {
        self.bytes.extend_from_slice(encoding);
        self.bytes.extend_from_slice(data);

        let entry_len = (encoding.len() + data.len()) as u64;
        let width = backlen_width(entry_len);
        for index in 0..width {
            let bits = (entry_len >> (BACKLEN_BITS * (width - 1 - index))) as u8;
            if index == 0 {
                self.bytes.push(bits & !BACKLEN_CONTINUES);
            } else {
                self.bytes.push(bits | BACKLEN_CONTINUES);
            }
        }

        self.count += 1;
    }

    /// Ends the listpack, fills in its header, and returns it.
    pub(crate) fn finish(mut self) -> Vec<u8> {
        self.bytes.push(END);

        let size = self.bytes.len() as u32;
        let count = u16::try_from(self.count).unwrap_or(UNKNOWN_COUNT);
        self.bytes[..SIZE_LEN].copy_from_slice(&size.to_le_bytes());
        self.bytes[SIZE_LEN..HEADER_LEN].copy_from_slice(&count.to_le_bytes());
        self.bytes
    }
}
