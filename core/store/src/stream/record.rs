//! The bytes of one entry within a node.
//!
//! A node has a *template*: the number of its first entry's fields and, for each, the name and a
//! base. A base is that entry's value if it is an integer, and otherwise 0. An entry that has the
//! template's names leaves them out, and has each integer value as its distance from the base.
//!
//! | a record has | when |
//! | --- | --- |
//! | twice the milliseconds since the previous ID | the entry is regular |
//! | [`OWN_SEQUENCE`] or [`OWN_NAMES`], those milliseconds, and its sequence number | otherwise |
//! | its number of fields | it has its own names |
//! | the size of its fields | it has more than [`MAX_UNSIZED_FIELDS`] |
//! | each field's name, if it has its own, and value | |
//!
//! A regular entry has the template's names, and the sequence number that `XADD` would choose.

use russet_text::{Scalar, StreamId};

use crate::hasher::is_same;
use crate::{packed, scalar};

/// The bit of a record's first number that is set if the entry is not regular.
const IRREGULAR: u64 = 1;
/// The first number of an entry that is not regular, but has the template's names.
const OWN_SEQUENCE: u64 = IRREGULAR;
/// The first number of an entry that does not have the template's names.
const OWN_NAMES: u64 = 2 | IRREGULAR;
/// The most fields that are passed over one by one, in the search for a later entry.
const MAX_UNSIZED_FIELDS: usize = 2;
/// The most bytes of a record before its fields: one byte and four numbers of 64 bits.
const MAX_PREFIX_SIZE: usize = 41;

/// The name and the value of each field of a new entry.
pub(super) type NewFields<'a> = &'a [(&'a [u8], Scalar<'a>)];

/// The field names and bases that a node's entries share.
#[derive(Clone, Copy)]
pub(super) struct Template<'a> {
    len: usize,
    fields: &'a [u8],
}

impl<'a> Template<'a> {
    pub(super) const EMPTY: Self = Self {
        len: 0,
        fields: &[],
    };

    /// The bytes of the template that a node's first entry gives.
    pub(super) fn pack(fields: NewFields) -> Vec<u8> {
        let mut bytes = Vec::new();
        packed::push_number(&mut bytes, fields.len() as u64);
        for (name, value) in fields {
            let base = value.integer().unwrap_or(0);
            packed::push(&mut bytes, name);
            packed::push_number(&mut bytes, packed::zigzag(base));
        }
        bytes
    }

    #[inline]
    pub(super) fn new(mut bytes: &'a [u8]) -> Self {
        let len = packed::take_number(&mut bytes) as usize;
        Self { len, fields: bytes }
    }

    /// Whether an entry has just the template's names, in their order.
    #[inline]
    pub(super) fn matches(mut self, fields: NewFields) -> bool {
        if self.len != fields.len() {
            return false;
        }

        for (name, _) in fields {
            let (own_name, _) = self.take_field();
            if !is_same(own_name, name) {
                return false;
            }
        }
        true
    }

    /// Takes the next field's name and base off the template.
    #[inline]
    fn take_field(&mut self) -> (&'a [u8], i64) {
        let name = packed::take(&mut self.fields);
        let base = packed::unzigzag(packed::take_number(&mut self.fields));
        (name, base)
    }
}

/// One entry of a stream.
#[derive(Clone, Copy)]
pub struct StreamEntry<'a> {
    /// The entry's ID.
    pub id: StreamId,
    /// How many fields the entry has.
    pub len: usize,
    /// The node's template, if the entry has its names.
    template: Option<Template<'a>>,
    /// The entry's fields, and maybe other bytes after them.
    fields: &'a [u8],
}

impl<'a> StreamEntry<'a> {
    /// Each field's name and value.
    pub fn fields(mut self) -> impl ExactSizeIterator<Item = (&'a [u8], Scalar<'a>)> {
        (0..self.len).map(move |_| self.take_field())
    }

    #[inline]
    fn take_field(&mut self) -> (&'a [u8], Scalar<'a>) {
        let Some(template) = &mut self.template else {
            let name = packed::take(&mut self.fields);
            return (name, scalar::take(&mut self.fields));
        };

        let (name, base) = template.take_field();
        let value = match scalar::take(&mut self.fields) {
            Scalar::Integer(distance) => {
                Scalar::Integer(base.wrapping_add(packed::unzigzag(distance as u64)))
            }
            text => text,
        };
        (name, value)
    }

    /// Takes the rest of a record, after its start, off the start of some bytes.
    #[inline(always)]
    pub(super) fn take(bytes: &mut &'a [u8], start: RecordStart, template: Template<'a>) -> Self {
        let RecordStart { id, has_own_names } = start;
        let len = if has_own_names {
            packed::take_number(bytes) as usize
        } else {
            template.len
        };

        let mut fields = *bytes;
        if len > MAX_UNSIZED_FIELDS {
            fields = packed::take(bytes);
        } else {
            for _ in 0..len {
                if has_own_names {
                    packed::take(bytes);
                }
                pass_scalar(bytes);
            }
        }

        Self {
            id,
            len,
            template: (!has_own_names).then_some(template),
            fields,
        }
    }
}

/// Takes a scalar off the start of some bytes, with no branch on its form.
#[inline(always)]
fn pass_scalar(bytes: &mut &[u8]) {
    match scalar::size_from_first(bytes[0]) {
        Some(size) => *bytes = &bytes[size..],
        None => {
            scalar::take(bytes);
        }
    }
}

/// The part of a record that depends on the previous record.
#[derive(Clone, Copy)]
pub(super) struct RecordStart {
    pub(super) id: StreamId,
    pub(super) has_own_names: bool,
}

impl RecordStart {
    #[inline(always)]
    pub(super) fn take(bytes: &mut &[u8], previous: StreamId) -> Self {
        let first = packed::take_number(bytes);
        let (millis, sequence) = if first & IRREGULAR == 0 {
            (first >> 1, regular_sequence(previous, first >> 1))
        } else {
            let millis = packed::take_number(bytes);
            (millis, packed::take_number(bytes))
        };

        let id = StreamId {
            millis: previous.millis.wrapping_add(millis),
            sequence,
        };
        Self {
            id,
            has_own_names: first == OWN_NAMES,
        }
    }

    #[inline]
    pub(super) fn push(self, out: &mut Vec<u8>, previous: StreamId) {
        let millis = self.id.millis.wrapping_sub(previous.millis);
        if !self.has_own_names
            && self.id.sequence == regular_sequence(previous, millis)
            && let Some(doubled) = millis.checked_mul(2)
        {
            return packed::push_number(out, doubled);
        }

        let first = if self.has_own_names {
            OWN_NAMES
        } else {
            OWN_SEQUENCE
        };
        for number in [first, millis, self.id.sequence] {
            packed::push_number(out, number);
        }
    }
}

/// The sequence number of a regular entry that comes so many milliseconds after another.
#[inline]
fn regular_sequence(previous: StreamId, millis: u64) -> u64 {
    if millis == 0 {
        previous.sequence.wrapping_add(1)
    } else {
        0
    }
}

/// An entry that is about to be written.
#[derive(Clone, Copy)]
pub(super) struct NewRecord<'a> {
    id: StreamId,
    fields: NewFields<'a>,
    /// The node's template, if the entry has its names.
    template: Option<Template<'a>>,
    fields_size: usize,
}

impl<'a> NewRecord<'a> {
    #[inline]
    pub(super) fn new(id: StreamId, fields: NewFields<'a>, template: Template<'a>) -> Self {
        let mut record = Self {
            id,
            fields,
            template: template.matches(fields).then_some(template),
            fields_size: 0,
        };

        let mut size = 0;
        record.visit_stored_fields(|name, value| {
            size += name.map_or(0, packed::size) + scalar::size(value);
        });
        record.fields_size = size;
        record
    }

    pub(super) fn has_own_names(self) -> bool {
        self.template.is_none()
    }

    /// The most bytes that the record may take while it is written.
    pub(super) fn max_size(self) -> usize {
        MAX_PREFIX_SIZE + scalar::MAX_INTEGER_SIZE + self.fields_size
    }

    /// Visits each field's name, unless that is left out, and its value as it is stored.
    #[inline(always)]
    fn visit_stored_fields(self, mut visit: impl FnMut(Option<&'a [u8]>, Scalar<'a>)) {
        let Some(mut template) = self.template else {
            for &(name, value) in self.fields {
                visit(Some(name), value);
            }
            return;
        };

        for &(_, mut value) in self.fields {
            let (_, base) = template.take_field();
            if let Scalar::Integer(number) = &mut value {
                *number = packed::zigzag(number.wrapping_sub(base)) as i64;
            }
            visit(None, value);
        }
    }

    /// Writes the record after the one with the ID `previous`.
    pub(super) fn push(self, out: &mut Vec<u8>, previous: StreamId) {
        let start = RecordStart {
            id: self.id,
            has_own_names: self.has_own_names(),
        };
        start.push(out, previous);
        if self.has_own_names() {
            packed::push_number(out, self.fields.len() as u64);
        }
        if self.fields.len() > MAX_UNSIZED_FIELDS {
            packed::push_number(out, self.fields_size as u64);
        }

        self.visit_stored_fields(|name, value| {
            if let Some(name) = name {
                packed::push(out, name);
            }
            scalar::push(out, value);
        });
    }
}
