//! Setting many fields at once, which makes a new hash at its final size and in its final form.

use std::hash::Hasher as _;

use arrayvec::ArrayVec;
use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;
use russet_text::Scalar;

use super::{Fields, HashMut, StoredField, listed};
use crate::hash_table::SEARCH_WINDOW;
use crate::record::{self, KeyBuffer};
use crate::slotted;

/// The bits of the filter that looks for a repeated name, for each name.
const FILTER_BITS_PER_NAME: usize = 64;
/// The longest text of an integer.
const MAX_INTEGER_LEN: usize = "-9223372036854775808".len();

/// What came of setting some fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FieldsSet {
    /// How many of the fields were new.
    pub added: usize,
    /// The position among the fields of the first that was not new.
    pub first_replacing: Option<usize>,
}

impl FieldsSet {
    #[inline]
    fn count(&mut self, is_new: bool) {
        if is_new {
            self.added += 1;
        } else if self.first_replacing.is_none() {
            self.first_replacing = Some(self.added);
        }
    }
}

impl HashMut<'_> {
    /// Sets some fields in turn.
    pub fn set_all(&mut self, fields: &[StoredField]) -> FieldsSet {
        let is_empty = matches!(self.view().fields, Fields::Packed(old) if old.records.is_empty());
        if is_empty && self.fill(fields) {
            self.0.count_changes(fields.len());
            return FieldsSet {
                added: fields.len(),
                first_replacing: None,
            };
        }

        self.expect(fields.len());
        if self.view().large().is_some() {
            return self.set_all_in_table(fields);
        }

        let mut outcome = FieldsSet::default();
        for &field in fields {
            outcome.count(self.set_stored(field));
        }
        outcome
    }

    /// Gives an empty hash some fields, and returns `true`, if they have distinct names and suit a
    /// form within the entry. If they suit none, the hash becomes an empty large one.
    fn fill(&mut self, fields: &[StoredField]) -> bool {
        let is_packed = self.can_pack(fields);
        let size = fields.iter().map(|field| field.size()).sum();
        let has_deadline = fields.iter().any(|field| field.deadline.is_some());
        let is_slotted = !is_packed && !has_deadline && slotted::can_hold(fields.len(), size);

        if !is_packed && !is_slotted {
            self.make_large();
            return false;
        }
        if !are_names_distinct(fields) {
            return false;
        }

        if is_packed {
            listed::fill(&mut self.0, fields);
        } else {
            let mut records = vec![0; size];
            let mut room = &mut records[..];
            for field in fields {
                room = field.write(room);
            }
            let size_of_record = |record: &[u8]| StoredField::read(record).size();
            slotted::fill(&mut self.0, &records, fields.len(), size_of_record);
        }
        true
    }

    fn set_all_in_table(&mut self, fields: &[StoredField]) -> FieldsSet {
        self.0.count_changes(fields.len());
        let (large, heap) = self.make_large();
        let is_reserved = large.table.reserve(fields.len());

        let mut outcome = FieldsSet::default();
        for window in fields.chunks(SEARCH_WINDOW) {
            let hashes = window
                .iter()
                .map(|field| record::hash(&large.table, field.name));
            let hashes: ArrayVec<u64, SEARCH_WINDOW> = hashes.collect();
            large.table.prefetch_all(heap, &hashes);

            for (&field, hash) in window.iter().zip(hashes) {
                outcome.count(large.set_hashed(heap, field, hash));
            }
        }

        if is_reserved {
            large.table.fit(heap);
        }
        outcome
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
