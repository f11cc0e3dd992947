//! A packed hash: its records, laid end to end in the order of their arrival.
//!
//! With more than [`STRIDE`] fields, the records are followed by an index, so that counting them or
//! drawing one does not read them all. It costs one bit for each field.
//!
//! | bytes | part |
//! | --- | --- |
//! | 4 for each | the milestones, from the last: where record 32 starts, record 64, and so on |
//! | 4 | how many records there are |

use std::ops::Range;

use russet_text::Scalar;

use super::StoredField;
use crate::keyspace::Cell;
use crate::value::PayloadFormat;
use crate::{packed, record};

/// How many records lie between two milestones.
const STRIDE: usize = 32;

/// An offset or a count, in little-endian order.
type Word = [u8; 4];
const WORD_SIZE: usize = size_of::<Word>();

#[inline]
fn from_word(word: Word) -> usize {
    u32::from_le_bytes(word) as usize
}

#[inline]
fn to_word(number: usize) -> Word {
    (number as u32).to_le_bytes()
}

/// The bytes of the index of so many records.
#[inline]
fn index_size(count: usize) -> usize {
    if count > STRIDE {
        count.div_ceil(STRIDE) * WORD_SIZE
    } else {
        0
    }
}

/// A packed hash, for reading.
#[derive(Clone, Copy)]
pub(super) struct Listed<'a> {
    pub(super) records: &'a [u8],
    index: &'a [Word],
}

impl<'a> Listed<'a> {
    #[inline]
    pub(super) fn new(bytes: &'a [u8], form: PayloadFormat) -> Self {
        let size = match bytes.last_chunk() {
            Some(&count) if form == PayloadFormat::Indexed => index_size(from_word(count)),
            _ => 0,
        };
        let (records, index) = bytes.split_at(bytes.len() - size);
        Self {
            records,
            index: index.as_chunks().0,
        }
    }

    /// The fields, and where each lies.
    #[inline]
    pub(super) fn fields(self) -> impl Iterator<Item = (StoredField<'a>, Range<usize>)> {
        packed::records(self.records, StoredField::take)
    }

    #[inline]
    pub(super) fn count(self) -> usize {
        match self.index.last() {
            Some(&count) => from_word(count),
            None => self.fields().count(),
        }
    }

    /// The field at a position, which the hash must have.
    #[inline]
    pub(super) fn nth(self, position: usize) -> StoredField<'a> {
        let start = match position / STRIDE {
            0 => 0,
            milestone => from_word(self.index[self.index.len() - 1 - milestone]),
        };

        let mut rest = &self.records[start..];
        for _ in 0..position % STRIDE {
            StoredField::take(&mut rest);
        }
        StoredField::read(rest)
    }

    /// Where a field lies or, if it is absent, how many fields there are.
    #[inline]
    pub(super) fn find(self, name: Scalar) -> Result<Range<usize>, usize> {
        let mut count = 0;
        let mut rest = self.records;
        while !rest.is_empty() {
            let start = self.records.len() - rest.len();
            if record::is_same_name(StoredField::take(&mut rest).name, name) {
                return Ok(start..self.records.len() - rest.len());
            }
            count += 1;
        }
        Err(count)
    }
}

/// Adds a field after the `count` that there are.
pub(super) fn push(cell: &mut Cell, count: usize, field: StoredField) {
    let end = cell.packed_mut().len() - index_size(count);
    let growth = index_size(count + 1) - index_size(count);
    let new_words = field.write(cell.splice(end..end, field.size() + growth));
    if let Some(milestone) = new_words.first_chunk_mut() {
        *milestone = to_word(end);
    }

    if count >= STRIDE {
        cell.set_form(PayloadFormat::Indexed);
        write_count(cell.packed_mut(), count + 1);
    }
}

/// Writes a field in place of the one that lies in `span`.
pub(super) fn replace(cell: &mut Cell, span: Range<usize>, field: StoredField) {
    let size = field.size();
    field.write(cell.splice(span.clone(), size));

    if size != span.len() && cell.value().form == PayloadFormat::Indexed {
        let (_, milestones) = split_mut(cell.packed_mut());
        for milestone in milestones {
            let offset = from_word(*milestone);
            if offset > span.start {
                *milestone = to_word(offset + size - span.len());
            }
        }
    }
}

/// Removes the field that lies in `span`.
pub(super) fn remove(cell: &mut Cell, span: Range<usize>) {
    if cell.value().form == PayloadFormat::Indexed {
        remove_from_index(cell, span.clone());
    }
    cell.splice(span, 0);
}

/// Makes the index what it is to be once the record in `span` has gone.
fn remove_from_index(cell: &mut Cell, span: Range<usize>) {
    let bytes = cell.packed_mut();
    let count = Listed::new(bytes, PayloadFormat::Indexed).count();

    // From the removed record on, each milestone passes to the next record.
    let (records, milestones) = split_mut(bytes);
    let end = records.len();
    for milestone in milestones {
        let offset = from_word(*milestone);
        if offset >= span.start {
            let next = offset + StoredField::read(&records[offset..]).size();
            *milestone = to_word(next - span.len());
        }
    }
    write_count(bytes, count - 1);

    let unused = index_size(count) - index_size(count - 1);
    cell.splice(end..end + unused, 0);
    if count - 1 == STRIDE {
        cell.set_form(PayloadFormat::Packed);
    }
}

/// Gives an empty hash some fields, whose names must differ.
pub(super) fn fill(cell: &mut Cell, fields: &[StoredField]) {
    let records_size: usize = fields.iter().map(|field| field.size()).sum();
    let bytes = cell.splice(0..0, records_size + index_size(fields.len()));
    let (mut room, index) = bytes.split_at_mut(records_size);

    // The index is filled from its end: first the count, and then each milestone.
    let mut words = index.as_chunks_mut().0.iter_mut().rev();
    let mut number = fields.len();
    for run in fields.chunks(STRIDE) {
        if let Some(word) = words.next() {
            *word = to_word(number);
        }
        for field in run {
            room = field.write(room);
        }
        number = records_size - room.len();
    }

    if fields.len() > STRIDE {
        cell.set_form(PayloadFormat::Indexed);
    }
}

/// The records and the milestones of a hash that has an index.
fn split_mut(bytes: &mut [u8]) -> (&[u8], &mut [Word]) {
    let end = Listed::new(bytes, PayloadFormat::Indexed).records.len();
    let (records, index) = bytes.split_at_mut(end);
    let milestones_size = index.len() - WORD_SIZE;
    (records, index[..milestones_size].as_chunks_mut().0)
}

fn write_count(bytes: &mut [u8], count: usize) {
    let start = bytes.len() - WORD_SIZE;
    bytes[start..].copy_from_slice(&to_word(count));
}
