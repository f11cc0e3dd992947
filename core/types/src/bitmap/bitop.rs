//! `BITOP`: combining strings bit by bit.
//!
//! The result is made a piece at a time, so that the piece stays in the cache while each source is
//! combined into it. A source that is shorter than the result counts as padded with zeros.

use russet_store::{Str, StrBuilder};
use russet_vector::Level;
use russet_vector::bits::{self, Combination};

use super::bits::{BITS_PER_BYTE, checked_len};
use crate::prelude::*;
use crate::string::SET_EVENT;

const NOT_OF_SEVERAL: Error = Error::new("ERR BITOP NOT must be called with a single source key.");

pub(super) fn bitop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let operator = BitOperator::parse(args[1])?;
    let destination = args[2];
    let source_keys = &args[3..];
    operator.check_source_count(source_keys.len(), args[1])?;

    let headroom = db.headroom();
    let strings = db.read_all::<Str>(source_keys)?;
    let sources = strings.iter().map(|string| string.unwrap_or_default());
    let longest = sources.clone().map(Str::len).max().unwrap_or(0);
    let len = checked_len(longest as u64 * BITS_PER_BYTE, headroom)?;

    let mut result = StrBuilder::default();
    for start in (0..len).step_by(Str::PIECE_LEN) {
        let end = len.min(start + Str::PIECE_LEN);
        let pieces = sources.clone().map(|source| piece_at(source, start));
        operator.add_piece(&mut result, end - start, pieces);
    }

    if len == 0 {
        db.remove(destination);
    } else {
        let mut string = db.replace::<Str>(destination, SET_EVENT, Lifetime::Forever);
        string.set_built(result);
        string.mark_edited();
    }
    reply.send(len)
}

/// The piece of a string that starts at an offset, which is empty if the string ends before that.
fn piece_at(string: Str<'_>, start: usize) -> &[u8] {
    let mut pieces = string.slices(start..string.len());
    pieces.next().unwrap_or_default()
}

/// Which bits of the result are set.
#[derive(Clone, Copy, PartialEq, Eq)]
enum BitOperator {
    /// The bits that are set in all sources.
    And,
    /// The bits that are set in any source.
    Or,
    /// The bits that are set in an odd number of sources.
    Xor,
    /// The bits that are clear in the only source.
    Not,
    /// The bits that are set in the first source, and in no other.
    Diff,
    /// The bits that are clear in the first source, and set in some other.
    Diff1,
    /// The bits that are set in the first source, and in some other.
    AndOr,
    /// The bits that are set in exactly one source.
    One,
}

impl BitOperator {
    fn parse(word: &[u8]) -> Result<Self, Error> {
        match &*word.keyword() {
            b"AND" => Ok(Self::And),
            b"OR" => Ok(Self::Or),
            b"XOR" => Ok(Self::Xor),
            b"NOT" => Ok(Self::Not),
            b"DIFF" => Ok(Self::Diff),
            b"DIFF1" => Ok(Self::Diff1),
            b"ANDOR" => Ok(Self::AndOr),
            b"ONE" => Ok(Self::One),
            _ => Err(Error::SYNTAX),
        }
    }

    fn check_source_count(self, count: usize, name: &[u8]) -> Outcome {
        match self {
            Self::Not if count > 1 => Err(NOT_OF_SEVERAL),
            Self::Diff | Self::Diff1 | Self::AndOr if count == 1 => Err(Error::quoting(
                "ERR BITOP ",
                &name.keyword(),
                " must be called with at least two source keys.",
            )),
            _ => Ok(()),
        }
    }

    /// Adds a piece of `len` bytes to the result, given the same piece of each source.
    fn add_piece<'a>(
        self,
        result: &mut StrBuilder,
        len: usize,
        mut sources: impl Iterator<Item = &'a [u8]>,
    ) {
        let first = sources.next().unwrap_or_default();
        let start = match self {
            Self::Diff1 | Self::AndOr => sources.next().unwrap_or_default(),
            _ => first,
        };
        let piece = result.push(start, len);

        let combination = match self {
            Self::And => Combination::And,
            Self::Or | Self::Diff1 | Self::AndOr => Combination::Or,
            Self::Xor => Combination::Xor,
            Self::Diff => Combination::AndNot,
            Self::Not => return bits::combine(Level::new(), Combination::Not, piece, first),
            Self::One => {
                return bits::keep_lone_bits(Level::new(), piece, &Vec::from_iter(sources));
            }
        };
        for source in sources {
            combine_padded(combination, piece, source);
        }

        match self {
            Self::Diff1 => combine_padded(Combination::AndNot, piece, first),
            Self::AndOr => combine_padded(Combination::And, piece, first),
            _ => {}
        }
    }
}

/// Combines a source, which counts as padded with zeros, into a piece of the result.
fn combine_padded(combination: Combination, piece: &mut [u8], source: &[u8]) {
    bits::combine(Level::new(), combination, piece, source);
    if combination == Combination::And {
        piece[source.len()..].fill(0);
    }
}
