//! The lengths of the longest common subsequences of two strings' prefixes, 64 at a time.
//!
//! A prefix of the first string has a row, and a prefix of the second has a column. Along a row the
//! length grows by one or not at all, so a row is kept as a bit for each column, which is clear
//! where it grows. One addition gives the next row from the last, as in Crochemore and others'
//! "A fast and practical bit-vector algorithm for the longest common subsequence problem".

const WORD_BITS: usize = u64::BITS as usize;
const BYTE_VALUES: usize = 1 << u8::BITS;
/// A word of the row of the empty prefix, in which the length never grows.
const FLAT_WORD: u64 = u64::MAX;

/// The length of the longest common subsequence of two strings.
pub(super) fn subsequence_len(first: &[u8], second: &[u8]) -> usize {
    let occurrences = Occurrences::new(first, second);
    let mut row = vec![FLAT_WORD; occurrences.width];
    for &byte in first {
        advance(&mut row, occurrences.of(byte));
    }
    row.iter().map(|word| word.count_zeros() as usize).sum()
}

/// Every row, from that of the empty prefix on.
pub(super) struct LengthTable {
    words: Vec<u64>,
    /// How many words a row has.
    width: usize,
}

impl LengthTable {
    pub(super) fn new(first: &[u8], second: &[u8]) -> Self {
        let occurrences = Occurrences::new(first, second);
        let width = occurrences.width;
        let mut words = Vec::with_capacity((first.len() + 1) * width);
        words.resize(width, FLAT_WORD);

        for &byte in first {
            let start = words.len();
            words.extend_from_within(start - width..);
            advance(&mut words[start..], occurrences.of(byte));
        }
        Self { words, width }
    }

    /// Whether the length in a row is greater at a column, which is not 0, than at the one before.
    pub(super) fn grows_at(&self, row: usize, column: usize) -> bool {
        let bit = column - 1;
        self.words[row * self.width + bit / WORD_BITS] & (1 << (bit % WORD_BITS)) == 0
    }
}

/// Turns a row into the next, given where that one's byte occurs in the second string.
#[inline]
fn advance(row: &mut [u64], occurrences: &[u64]) {
    let mut carry = false;
    for (word, &occurs) in row.iter_mut().zip(occurrences) {
        let (sum, overflows) = word.carrying_add(*word & occurs, carry);
        *word = sum | (*word & !occurs);
        carry = overflows;
    }
}

/// For each byte that the first string has, a row with a bit set wherever the second has it.
struct Occurrences {
    /// The row of each byte. Row 0 is shared by all those that the first string lacks.
    rows: [u16; BYTE_VALUES],
    words: Vec<u64>,
    /// How many words a row has.
    width: usize,
}

impl Occurrences {
    fn new(first: &[u8], second: &[u8]) -> Self {
        let mut rows = [0; BYTE_VALUES];
        let mut row_count = 1;
        for &byte in first {
            if rows[usize::from(byte)] == 0 {
                rows[usize::from(byte)] = row_count;
                row_count += 1;
            }
        }

        let width = second.len().div_ceil(WORD_BITS);
        let mut words = vec![0; usize::from(row_count) * width];
        for (bit, &byte) in second.iter().enumerate() {
            let row = usize::from(rows[usize::from(byte)]);
            words[row * width + bit / WORD_BITS] |= 1 << (bit % WORD_BITS);
        }
        Self { rows, words, width }
    }

    #[inline]
    fn of(&self, byte: u8) -> &[u64] {
        let row = usize::from(self.rows[usize::from(byte)]);
        &self.words[row * self.width..][..self.width]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_has_the_lengths_of_the_plain_recurrence() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..60 {
            let letters = rng.u8(1..30);
            let first: Vec<u8> = (0..rng.usize(..150)).map(|_| rng.u8(..letters)).collect();
            let second: Vec<u8> = (0..rng.usize(..200)).map(|_| rng.u8(..=letters)).collect();
            let table = LengthTable::new(&first, &second);

            let mut lengths = vec![0; second.len() + 1];
            for row in 1..=first.len() {
                let above = lengths.clone();
                for column in 1..=second.len() {
                    lengths[column] = if first[row - 1] == second[column - 1] {
                        above[column - 1] + 1
                    } else {
                        above[column].max(lengths[column - 1])
                    };
                    let grows = lengths[column] > lengths[column - 1];
                    assert_eq!(table.grows_at(row, column), grows);
                }
            }
            assert_eq!(subsequence_len(&first, &second), lengths[second.len()]);
        }
    }
}
