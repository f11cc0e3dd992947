//! Members, fields, scores and entry IDs, as irregular as those of an application.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use fastrand::Rng;

use super::pipeline::Batch;

/// Ids are scattered below two to this power, and so have up to nine digits.
const ID_BITS: u32 = 27;
/// Odd, so that to multiply by it permutes the numbers below any power of two.
const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;
/// A moment of October 2025, in milliseconds.
const FIRST_TIMESTAMP: u64 = 1_760_000_000_000;
/// The mean milliseconds between two timestamps of a key.
const TIMESTAMP_STEP: u64 = 1_000;
/// The lengths of short text.
const SHORT_LENS: RangeInclusive<usize> = 8..=16;
/// Scores are below this.
const SCORE_LIMIT: u64 = 1_000_000;
/// How many letters are drawn for each text. The rest are copied from [`LETTERS`], for speed.
const OWN_LETTERS: usize = 16;
const LETTERS_LEN: usize = 4 << 20;

static LETTERS: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut random = Rng::with_seed(0);
    (0..LETTERS_LEN).map(|_| random.u8(b'a'..=b'z')).collect()
});

/// What a member is. In a hash or a stream, it is the value of a field.
#[derive(Clone, Copy)]
pub(super) enum Content {
    /// Distinct numbers in no order.
    Ids,
    /// Milliseconds that rise by uneven steps.
    Timestamps,
    ShortText,
    /// So many random letters.
    Text(usize),
}

impl Content {
    /// Roughly what a member takes in a listpack.
    pub(super) fn packed_bytes(self) -> usize {
        match self {
            Self::Ids => 6,
            Self::Timestamps => 10,
            Self::ShortText => 14,
            Self::Text(len) => len,
        }
    }

    pub(super) fn write(self, batch: &mut Batch, key: usize, index: usize) {
        let mut random = random_for(key, index);
        match self {
            Self::Ids => batch.number(id(key, index)),
            Self::Timestamps => batch.number(timestamp(key, index)),
            Self::ShortText => text(batch, random.usize(SHORT_LENS), &mut random),
            Self::Text(len) => text(batch, len, &mut random),
        }
    }
}

impl Display for Content {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Ids => output.write_str("ids"),
            Self::Timestamps => output.write_str("timestamps"),
            Self::ShortText => output.write_str("text"),
            Self::Text(len) => write!(output, "{len}B"),
        }
    }
}

pub(super) fn field(batch: &mut Batch, index: usize) {
    batch.formatted(format_args!("field{index}"));
}

pub(super) fn integer_score(batch: &mut Batch, key: usize, index: usize) {
    batch.number(random_for(!key, index).u64(..SCORE_LIMIT));
}

/// A score with three decimals.
pub(super) fn fractional_score(batch: &mut Batch, key: usize, index: usize) {
    let mut random = random_for(!key, index);
    let whole = random.u64(..SCORE_LIMIT);
    let thousandths = random.u64(1..=999);
    batch.formatted(format_args!("{whole}.{thousandths:03}"));
}

pub(super) fn entry_id(batch: &mut Batch, key: usize, index: usize) {
    batch.formatted(format_args!("{}-0", timestamp(!key, index)));
}

fn random_for(key: usize, index: usize) -> Rng {
    let of_key = Rng::with_seed(key as u64).u64(..);
    Rng::with_seed(of_key ^ (index as u64).wrapping_mul(SCATTER))
}

/// Each step is a permutation, so no two indexes of a key have the same id.
pub(super) fn id(key: usize, index: usize) -> u64 {
    let mask = (1 << ID_BITS) - 1;
    let mut id = random_for(key, 0).u64(..=mask) + index as u64;
    for _ in 0..3 {
        id = id.wrapping_mul(SCATTER) & mask;
        id ^= id >> (ID_BITS / 2);
    }
    id
}

fn timestamp(key: usize, index: usize) -> u64 {
    let start = FIRST_TIMESTAMP + u64::from(random_for(key, 0).u32(..));
    let jitter = random_for(key, index).u64(..TIMESTAMP_STEP);
    start + index as u64 * TIMESTAMP_STEP + jitter
}

fn text(batch: &mut Batch, len: usize, random: &mut Rng) {
    let own: [u8; OWN_LETTERS] = std::array::from_fn(|_| random.u8(b'a'..=b'z'));
    let own = &own[..len.min(OWN_LETTERS)];

    let start = random.usize(..LETTERS_LEN - len);
    batch.joined(own, &LETTERS[start..][..len - own.len()]);
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn the_ids_of_a_key_are_distinct() {
        let ids: HashSet<_> = (0..1_000_000).map(|index| id(7, index)).collect();
        assert_eq!(ids.len(), 1_000_000);
    }

    #[test]
    fn the_timestamps_of_a_key_rise() {
        assert!((0..100_000).all(|index| timestamp(7, index) < timestamp(7, index + 1)));
    }
}
