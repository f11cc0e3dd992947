//! Reading RDB's lengths and strings from bytes that may end anywhere.

use std::borrow::Cow;
use std::ops::Deref;

use russet_text::Scalar;
use russet_text::integer::Digits;

use crate::error::{Damage, ReadFault};
use crate::format::prefix;
use crate::lzf::decompress_onto;

/// Bytes that are still to be read. Running out of them is [`ReadFault::Truncated`].
pub(crate) struct RdbInput<'a> {
    rest: &'a [u8],
}

impl<'a> RdbInput<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// How many bytes are left.
    #[inline]
    pub(crate) fn remaining(&self) -> usize {
        self.rest.len()
    }

    /// The next byte, which is not taken.
    #[inline]
    pub(crate) fn peek(&self) -> Result<u8, ReadFault> {
        self.rest.first().copied().ok_or(ReadFault::Truncated)
    }

    #[inline]
    pub(crate) fn bytes(&mut self, len: u64) -> Result<&'a [u8], ReadFault> {
        let len = usize::try_from(len).map_err(|_| ReadFault::Truncated)?;
        self.rest.split_off(..len).ok_or(ReadFault::Truncated)
    }

    #[inline]
    pub(crate) fn array<const LEN: usize>(&mut self) -> Result<[u8; LEN], ReadFault> {
        let (array, rest) = self.rest.split_first_chunk().ok_or(ReadFault::Truncated)?;
        self.rest = rest;
        Ok(*array)
    }

    #[inline]
    pub(crate) fn byte(&mut self) -> Result<u8, ReadFault> {
        let [byte] = self.array()?;
        Ok(byte)
    }

    /// Reads a little-endian unsigned integer of 32 bits.
    pub(crate) fn u32(&mut self) -> Result<u64, ReadFault> {
        Ok(u32::from_le_bytes(self.array()?).into())
    }

    /// Reads a little-endian signed integer of `width` bytes, from one to eight.
    #[inline]
    pub(crate) fn signed(&mut self, width: usize) -> Result<i64, ReadFault> {
        let mut bytes = [0; size_of::<i64>()];
        let padding = bytes.len() - width;
        bytes[padding..].copy_from_slice(self.bytes(width as u64)?);

        // Shifting the bytes down from the top extends their sign.
        Ok(i64::from_le_bytes(bytes) >> (padding as u32 * u8::BITS))
    }

    /// Reads a time, in milliseconds since 1970.
    pub(crate) fn time(&mut self) -> Result<i64, ReadFault> {
        Ok(i64::from_le_bytes(self.array()?))
    }

    /// Reads a number in RDB's encoding of lengths.
    #[inline]
    pub(crate) fn length(&mut self) -> Result<u64, ReadFault> {
        let first = self.byte()?;
        match first {
            ..prefix::LENGTH_14 => Ok(first.into()),
            prefix::LENGTH_14..prefix::LENGTH_32 => {
                let high = first - prefix::LENGTH_14;
                Ok(u16::from_be_bytes([high, self.byte()?]).into())
            }
            prefix::LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Damage::Length.into()),
        }
    }

    /// Takes a string without decoding it.
    #[inline]
    pub(crate) fn string(&mut self) -> Result<EncodedString<'a>, ReadFault> {
        match self.peek()? {
            prefix::INTEGER_8..=prefix::INTEGER_32 => {
                // Each prefix announces twice as many bytes as the one before it.
                let width = 1 << (self.byte()? - prefix::INTEGER_8);
                Ok(EncodedString::Integer(self.signed(width)?))
            }
            prefix::LZF => {
                let _prefix = self.byte()?;
                let compressed_len = self.length()?;
                let decompressed_len = self.length()?;
                Ok(EncodedString::Compressed {
                    bytes: self.bytes(compressed_len)?,
                    decompressed_len,
                })
            }
            _ => {
                let len = self.length()?;
                Ok(EncodedString::Plain(self.bytes(len)?))
            }
        }
    }
}

/// A string as the file has it. Finding one is cheap, so it may be done again as more bytes come.
pub(crate) enum EncodedString<'a> {
    Plain(&'a [u8]),
    Integer(i64),
    Compressed {
        bytes: &'a [u8],
        decompressed_len: u64,
    },
}

impl<'a> EncodedString<'a> {
    #[inline]
    pub(crate) fn decode(self) -> Result<DecodedString<'a>, ReadFault> {
        match self {
            Self::Plain(bytes) => Ok(DecodedString::Bytes(bytes.into())),
            Self::Integer(number) => Ok(DecodedString::Integer(Digits::new(number))),
            Self::Compressed {
                bytes,
                decompressed_len,
            } => {
                let mut decompressed = Vec::new();
                decompress_onto(&mut decompressed, bytes, decompressed_len)?;
                Ok(DecodedString::Bytes(decompressed.into()))
            }
        }
    }
}

/// Some strings that have been read as scalars. Those that are compressed are decoded last.
pub(crate) struct ScalarRun<'a> {
    scalars: Vec<Scalar<'a>>,
    /// Each string of another encoding than the usual ones, and its index among the scalars.
    deferred: Vec<(usize, EncodedString<'a>)>,
}

impl<'a> ScalarRun<'a> {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self {
            scalars: Vec::with_capacity(capacity),
            deferred: Vec::new(),
        }
    }

    /// Reads the next string.
    #[inline(always)]
    pub(crate) fn read(&mut self, input: &mut RdbInput<'a>) -> Result<(), ReadFault> {
        match usual_scalar(input.rest) {
            Some((scalar, rest)) => {
                input.rest = rest;
                self.scalars.push(scalar);
                Ok(())
            }
            None => self.defer(input),
        }
    }

    #[inline(never)]
    fn defer(&mut self, input: &mut RdbInput<'a>) -> Result<(), ReadFault> {
        self.deferred.push((self.scalars.len(), input.string()?));
        self.scalars.push(Scalar::Integer(0));
        Ok(())
    }

    /// All the scalars. The bytes of those that were compressed are kept in `decompressed`.
    pub(crate) fn decode(self, decompressed: &'a mut Vec<u8>) -> Result<Vec<Scalar<'a>>, Damage> {
        for (_, string) in &self.deferred {
            if let &EncodedString::Compressed {
                bytes,
                decompressed_len,
            } = string
            {
                decompress_onto(decompressed, bytes, decompressed_len)?;
            }
        }

        let mut scalars = self.scalars;
        let mut rest = &decompressed[..];
        for (index, string) in self.deferred {
            scalars[index] = match string {
                EncodedString::Plain(bytes) => Scalar::parse(bytes),
                EncodedString::Integer(number) => Scalar::Integer(number),
                EncodedString::Compressed {
                    decompressed_len, ..
                } => {
                    let (bytes, later) = rest.split_at(decompressed_len as usize);
                    rest = later;
                    Scalar::parse(bytes)
                }
            };
        }
        Ok(scalars)
    }
}

/// The short string or the integer that some bytes start with, if all of it is there, and the rest.
#[inline(always)]
fn usual_scalar(bytes: &[u8]) -> Option<(Scalar<'_>, &[u8])> {
    let (&first, rest) = bytes.split_first()?;
    let (number, rest) = match first {
        ..prefix::LENGTH_14 => {
            let (text, rest) = rest.split_at_checked(first.into())?;
            return Some((Scalar::parse(text), rest));
        }
        prefix::INTEGER_32 => {
            let (&number, rest) = rest.split_first_chunk()?;
            (i32::from_le_bytes(number).into(), rest)
        }
        prefix::INTEGER_16 => {
            let (&number, rest) = rest.split_first_chunk()?;
            (i16::from_le_bytes(number).into(), rest)
        }
        prefix::INTEGER_8 => {
            let (&number, rest) = rest.split_first_chunk()?;
            (i8::from_le_bytes(number).into(), rest)
        }
        _ => return None,
    };
    Some((Scalar::Integer(number), rest))
}

/// The bytes that a string stands for.
pub(crate) enum DecodedString<'a> {
    Bytes(Cow<'a, [u8]>),
    Integer(Digits),
}

impl Deref for DecodedString<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Integer(digits) => digits,
        }
    }
}
