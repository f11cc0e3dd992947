//! Conditions on the string that a key holds, and the digests by which they can name one.

use russet_store::Str;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use crate::prelude::*;

/// How many hexadecimal digits a digest has.
const DIGEST_LEN: usize = 16;
const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";
const BITS_PER_DIGIT: u32 = 4;

const BAD_DIGEST: Error = Error::new("ERR a digest must be exactly 16 hexadecimal characters");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("delex", -2, delex)
        .flags(&[WRITE, FAST])
        .keys(&[KeySpec::at(1, &[RW, DELETE])])
        .since("8.4.0")
        .syntax("key [IFEQ value | IFNE value | IFDEQ digest | IFDNE digest]")
        .summary("Deletes a key, on a condition about its string or that string's digest."),
    Command::data("delifeq", 3, delifeq)
        .flags(&[WRITE, FAST])
        .keys(&[KeySpec::at(1, &[RM, DELETE])])
        .since("9.0.0")
        .syntax("key expected")
        .summary("Deletes a key if it holds the expected string."),
    Command::data("digest", 2, digest)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .since("8.4.0")
        .syntax("key")
        .summary("Gives the 64-bit XXH3 hash of a string, in hexadecimal."),
];

/// How a key's string is compared with an argument.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    DigestEqual,
    DigestNotEqual,
}

impl Comparison {
    /// The comparison that an option stands for. The keyword must be in capitals.
    #[inline]
    pub(crate) fn from_keyword(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"IFEQ" => Some(Self::Equal),
            b"IFNE" => Some(Self::NotEqual),
            b"IFDEQ" => Some(Self::DigestEqual),
            b"IFDNE" => Some(Self::DigestNotEqual),
            _ => None,
        }
    }
}

/// What must be true of a key's string for a command to act.
#[derive(Clone, Copy)]
pub(crate) struct ValueCondition<'a> {
    pub(crate) comparison: Comparison,
    /// A string or a digest.
    pub(crate) operand: &'a [u8],
}

impl ValueCondition<'_> {
    /// Whether a key meets the condition. One that does not exist differs from every operand.
    pub(crate) fn is_met(self, db: &mut Db, key: &[u8]) -> Result<bool, Error> {
        let is_same = match (db.peek::<Str>(key)?, self.comparison) {
            (None, _) => false,
            (Some(string), Comparison::Equal | Comparison::NotEqual) => string.equals(self.operand),
            (Some(string), _) => has_digest(string, self.operand)?,
        };

        match self.comparison {
            Comparison::Equal | Comparison::DigestEqual => Ok(is_same),
            Comparison::NotEqual | Comparison::DigestNotEqual => Ok(!is_same),
        }
    }
}

fn delex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    match *args {
        [_, key] => reply.send(db.remove_and_propagate(key)),
        [_, key, option, operand] => {
            let comparison = Comparison::from_keyword(&option.keyword()).ok_or(Error::SYNTAX)?;
            delete_if(db, key, comparison, operand, reply)
        }
        _ => Err(Error::SYNTAX),
    }
}

fn delifeq(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    delete_if(db, args[1], Comparison::Equal, args[2], reply)
}

fn delete_if(
    db: &mut Db,
    key: &[u8],
    comparison: Comparison,
    operand: &[u8],
    reply: &mut Reply,
) -> Outcome {
    let condition = ValueCondition {
        comparison,
        operand,
    };
    if !condition.is_met(db, key)? {
        return reply.send(false);
    }

    let is_removed = db.remove_and_propagate(key);
    reply.send(is_removed)
}

fn digest(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    match db.read::<Str>(args[1])? {
        Some(string) => reply.send(&digest_of(string)[..]),
        None => reply.send(Null),
    }
}

/// Whether a string has a digest. One that is malformed is an error, since it would otherwise
/// satisfy `IFDNE` whatever the string.
fn has_digest(string: Str, digest: &[u8]) -> Result<bool, Error> {
    if digest.len() != DIGEST_LEN || !digest.iter().all(u8::is_ascii_hexdigit) {
        return Err(BAD_DIGEST);
    }
    Ok(digest_of(string).eq_ignore_ascii_case(digest))
}

fn digest_of(string: Str) -> [u8; DIGEST_LEN] {
    let mut hash = match string.contiguous() {
        Some(bytes) => xxh3_64(bytes),
        None => hash_in_pieces(string),
    };

    let mut digits = [0; DIGEST_LEN];
    for digit in digits.iter_mut().rev() {
        *digit = HEX_DIGITS[hash as usize % HEX_DIGITS.len()];
        hash >>= BITS_PER_DIGIT;
    }
    digits
}

fn hash_in_pieces(string: Str) -> u64 {
    let mut hasher = Xxh3Default::new();
    for piece in string.pieces() {
        hasher.update(piece);
    }
    hasher.digest()
}
