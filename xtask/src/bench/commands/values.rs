//! The values that a workload's placeholders stand for.

use std::io::Write;
use std::ops::RangeInclusive;

use anyhow::Result;
use fastrand::Rng;

use crate::bench::words;

const TEXT_LENS: RangeInclusive<usize> = 8..=16;
const SCORE_LIMIT: u32 = 1_000_000;
/// The south-west corner of the places, which fill a square of one degree.
const FIRST_LONGITUDE: f64 = 13.0;
const FIRST_LATITUDE: f64 = 52.0;
const VOCABULARY: [&str; 12] = [
    "the ",
    "order ",
    "of ",
    "customer ",
    "was ",
    "shipped ",
    "to ",
    "warehouse ",
    "and ",
    "invoice ",
    "is ",
    "pending ",
];

/// A kind of value. Each is made from one number, which is either its identity or its length.
#[derive(Clone, Copy)]
pub(super) enum ValueKind {
    Number,
    Padded,
    Id,
    Text,
    Integer,
    Decimal,
    Double,
    Longitude,
    Latitude,
    Json,
    Letters,
    Prose,
    Bits,
    Zeros,
}

impl ValueKind {
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "number" => Self::Number,
            "padded" => Self::Padded,
            "id" => Self::Id,
            "text" => Self::Text,
            "integer" => Self::Integer,
            "decimal" => Self::Decimal,
            "double" => Self::Double,
            "longitude" => Self::Longitude,
            "latitude" => Self::Latitude,
            "json" => Self::Json,
            "letters" => Self::Letters,
            "prose" => Self::Prose,
            "bits" => Self::Bits,
            "zeros" => Self::Zeros,
            _ => return None,
        })
    }

    /// Appends a value. Only the kinds whose number is a length draw from `random`.
    pub(super) fn write(self, number: usize, random: &mut Rng, word: &mut Vec<u8>) -> Result<()> {
        let mut own = Rng::with_seed(Rng::with_seed(number as u64).u64(..) ^ self as u64);
        match self {
            Self::Number => write!(word, "{number}")?,
            Self::Padded => write!(word, "{number:08}")?,
            Self::Id => write!(word, "{}", words::id(0, number))?,
            Self::Text => letters(own.usize(TEXT_LENS), &mut own, word),
            Self::Integer => write!(word, "{}", own.u32(..SCORE_LIMIT))?,
            Self::Decimal => write!(word, "{:.3}", own.f64() * f64::from(SCORE_LIMIT))?,
            Self::Double => write!(word, "{}", own.f64() * f64::from(SCORE_LIMIT))?,
            Self::Longitude => write!(word, "{:.6}", FIRST_LONGITUDE + own.f64())?,
            Self::Latitude => write!(word, "{:.6}", FIRST_LATITUDE + own.f64())?,
            Self::Json => job_payload(number, word)?,
            Self::Letters => letters(number, random, word),
            Self::Prose => prose(number, random, word),
            Self::Bits => word.extend((0..number).map(|_| random.u8(..))),
            Self::Zeros => word.resize(word.len() + number, 0),
        }
        Ok(())
    }
}

fn letters(len: usize, random: &mut Rng, word: &mut Vec<u8>) {
    word.extend((0..len).map(|_| random.u8(b'a'..=b'z')));
}

fn prose(len: usize, random: &mut Rng, word: &mut Vec<u8>) {
    let end = word.len() + len;
    while word.len() < end {
        word.extend_from_slice(VOCABULARY[random.usize(..VOCABULARY.len())].as_bytes());
    }
    word.truncate(end);
}

/// Payloads all have one length, and differ only in a few digits, as those of a queue do.
fn job_payload(number: usize, word: &mut Vec<u8>) -> std::io::Result<()> {
    write!(
        word,
        "{{\"class\":\"SendReceipt\",\"queue\":\"default\",\"retry\":true,\"attempts\":3,\
         \"args\":{{\"order\":\"{number:08}\",\"currency\":\"EUR\",\"total\":129.95,\
         \"items\":[1041,2210,3977],\"template\":\"receipts/standard\",\"locale\":\"en-GB\"}},\
         \"created_at\":1760000000,\"tags\":[\"mail\",\"billing\",\"customer\"]}}"
    )
}
