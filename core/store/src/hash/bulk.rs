//! Setting many fields at once, which makes a new hash at its final size and in its final form.

use std::hash::Hasher as _;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;
use russet_text::Scalar;

use super::{Fields, HashMut, StoredField, listed};
use crate::record::{self, KeyBuffer};
use crate::slotted;

/// The bits of the filter that looks for a repeated name, for each name.
const FILTER_BITS_PER_NAME: usize = 64;
/// The longest text of an integer.
const MAX_INTEGER_LEN: usize = "-9223372036854775808".len();

impl HashMut<'_> {
    /// Sets some fields in turn, and returns how many of them were new.
    pub fn set_all(&mut self, fields: &[StoredField]) -> usize {
        let is_empty = matches!(self.view().fields, Fields::Packed(old) if old.records.is_empty());
        if is_empty && self.can_pack(fields) && are_names_distinct(fields) {
            self.0.count_changes(fields.len());
            listed::fill(&mut self.0, fields);
            return fields.len();
        }

        self.expect(fields.len());
        let is_reserved = match self.0.large_mut::<super::LargeHash>() {
            Some((large, _)) => large.table.reserve(fields.len()),
            None => false,
        };

        let mut added = 0;
        for &field in fields {
            let is_new = self.set_stored(field);
            if is_new {
                added += 1;
            }
        }

        if is_reserved {
            let (large, heap) = self.make_large();
            large.table.fit(heap);
        }
        added
    }

    /// Changes the hash's form now, if it could not stay packed with this many fields.
    #[inline]
    pub fn expect(&mut self, count: usize) {
        if count <= self.0.limits().hash.entries {
            return;
        }

        if count > slotted::MAX_RECORDS {
            self.make_large();
        } else if let Fields::Packed(_) = self.view().fields {
            self.make_slotted();
        }
    }

    fn can_pack(&self, fields: &[StoredField]) -> bool {
        let limit = self.0.limits().hash;
        fields.len() <= limit.entries && fields.iter().all(|&field| is_packable(field, limit.value))
    }
}

/// Whether a field may be in a packed hash whose names and values have at most `max_len` bytes.
#[inline]
pub(super) fn is_packable(field: StoredField, max_len: usize) -> bool {
    let is_short = |scalar| match scalar {
        Scalar::Text(text) => text.len() <= max_len,
        Scalar::Integer(_) => max_len >= MAX_INTEGER_LEN || scalar.bytes().len() <= max_len,
    };
    field.deadline.is_none() && is_short(field.name) && is_short(field.value)
}

/// Whether no name comes twice. The hash needs no secret: at worst each name is compared with all
/// before it, as it is when fields are added one by one.
fn are_names_distinct(fields: &[StoredField]) -> bool {
    const WORD_BITS: usize = u64::BITS as usize;

    let bit_count = (fields.len().max(1) * FILTER_BITS_PER_NAME).next_power_of_two();
    let mut filter = vec![0u64; bit_count / WORD_BITS];

    for (position, field) in fields.iter().enumerate() {
        let mut hasher = FoldHasher::with_seed(0, SharedSeed::global_fixed());
        hasher.write(record::key_of_name(field.name, &mut KeyBuffer::default()));
        let bit = hasher.finish() as usize & (bit_count - 1);

        let word = &mut filter[bit / WORD_BITS];
        let mask = 1 << (bit % WORD_BITS);
        let is_same = |earlier: &StoredField| record::is_same_name(earlier.name, field.name);
        if *word & mask != 0 && fields[..position].iter().any(is_same) {
            return false;
        }
        *word |= mask;
    }
    true
}
