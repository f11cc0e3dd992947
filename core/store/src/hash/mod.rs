//! Hashes, in three forms.
//!
//! | form | holds | `OBJECT ENCODING` |
//! | --- | --- | --- |
//! | [packed](listed) | a few fields, in the order of their arrival | `listpack` |
//! | [`slotted`] | more or longer ones | `hashtable` |
//! | [`large`] | any number | `hashtable` |
//!
//! Only the large form has room for a field's deadline, so giving one makes a hash large.

mod bulk;
mod field;
mod large;
mod listed;
#[cfg(test)]
mod tests;

pub use bulk::FieldsSet;
use either::Either;
pub use field::{Field, StoredField};
use large::{LargeHash, read_block};
use listed::Listed;
use russet_text::Scalar;

use crate::hash_table::{Cursor, Stride};
use crate::heap::Heap;
use crate::keyspace::{Cell, Deadline};
use crate::slotted::{self, Slotted};
use crate::value::{Body, Collection, Kind, PayloadFormat, Value, views};
use crate::{packed, record};

views!(Hash, HashMut, Kind::Hash);

/// How often a field is drawn at random before the expired ones are counted out instead.
const MAX_DRAWS: usize = 100;

/// A hash, for reading. It leaves out the fields that had expired at the time of its [`Value`].
#[derive(Clone, Copy)]
pub struct Hash<'a> {
    heap: &'a Heap,
    fields: Fields<'a>,
    now: Deadline,
}

#[derive(Clone, Copy)]
enum Fields<'a> {
    Packed(Listed<'a>),
    Slotted(Slotted<'a>),
    Large(&'a LargeHash),
}

impl<'a> Hash<'a> {
    #[inline]
    fn of(value: Value<'a>) -> Self {
        let fields = match value.body() {
            Body::Large(large) => Fields::Large(large),
            Body::Packed(bytes) if value.form == PayloadFormat::Slotted => {
                Fields::Slotted(Slotted::new(bytes))
            }
            Body::Packed(bytes) => Fields::Packed(Listed::new(bytes, value.form)),
        };
        Self {
            heap: value.heap,
            fields,
            now: value.now,
        }
    }

    /// The field with this name.
    #[inline]
    pub fn field(self, name: &[u8]) -> Option<StoredField<'a>> {
        let name = Scalar::parse(name);
        match self.fields {
            Fields::Packed(listed) => {
                let span = listed.find(name).ok()?;
                Some(StoredField::read(&listed.records[span.start..]))
            }
            Fields::Slotted(slots) => Some(StoredField::read(slots.record(slots.find(name)?))),
            Fields::Large(large) => {
                let position = record::find(&large.table, self.heap, name).ok()?;
                self.live(self.heap.get(position.block))
            }
        }
    }

    /// A field's value.
    #[inline]
    pub fn get(self, name: &[u8]) -> Option<Scalar<'a>> {
        self.field(name).map(|field| field.value)
    }

    /// The names of the fields whose deadlines are before `now`, the earliest first.
    pub fn due(self, now: Deadline) -> impl Iterator<Item = Scalar<'a>> {
        let large = self.large().into_iter();
        let blocks = large.flat_map(move |large| large.due(now));
        blocks.map(move |block| record::name(self.heap.get(block)))
    }

    /// When the first field expires, if any does.
    pub fn first_deadline(self) -> Option<Deadline> {
        self.large()?.first_deadline()
    }

    /// When the last field expires, if all of them do.
    pub fn last_deadline(self) -> Option<Deadline> {
        self.large()?.last_deadline()
    }

    fn large(self) -> Option<&'a LargeHash> {
        match self.fields {
            Fields::Large(large) => Some(large),
            Fields::Packed(_) | Fields::Slotted(_) => None,
        }
    }

    /// The field in a block, unless it has expired.
    #[inline]
    fn live(self, block: &'a [u8]) -> Option<StoredField<'a>> {
        let field = read_block(block);
        let is_live = field.deadline.is_none_or(|time| time >= self.now);
        is_live.then_some(field)
    }
}

impl<'a> Collection for Hash<'a> {
    type Item = StoredField<'a>;

    fn name(item: &Self::Item) -> Scalar<'_> {
        item.name
    }

    fn count(self) -> usize {
        match self.fields {
            Fields::Packed(listed) => listed.count(),
            Fields::Slotted(slots) => slots.len(),
            Fields::Large(large) => large.table.len() - large.due(self.now).count(),
        }
    }

    fn items(self) -> impl Iterator<Item = StoredField<'a>> {
        match self.fields {
            Fields::Packed(listed) => Either::Left(listed.fields().map(|(field, _)| field)),
            Fields::Slotted(slots) => {
                Either::Right(Either::Left(slots.records().map(StoredField::read)))
            }
            Fields::Large(large) => {
                let blocks = large.table.blocks(self.heap);
                let fields = blocks.filter_map(move |block| self.live(self.heap.get(block)));
                Either::Right(Either::Right(fields))
            }
        }
    }

    fn random(self, rng: &mut fastrand::Rng) -> Option<StoredField<'a>> {
        match self.fields {
            Fields::Packed(listed) if listed.records.is_empty() => return None,
            Fields::Packed(listed) => {
                let position = rng.u64(..listed.count() as u64);
                return Some(listed.nth(position as usize));
            }
            Fields::Slotted(slots) => return slots.random(rng).map(StoredField::read),
            Fields::Large(large) => {
                for _ in 0..MAX_DRAWS {
                    let drawn = large.table.random(rng)?;
                    if let Some(field) = self.live(self.heap.get(drawn)) {
                        return Some(field);
                    }
                }
            }
        }
        packed::random(self, rng)
    }

    fn is_indexed(self) -> bool {
        !matches!(self.fields, Fields::Packed(_))
    }

    fn walk(self, from: Cursor, stride: Stride, mut visit: impl FnMut(StoredField<'a>)) -> Cursor {
        match self.fields {
            Fields::Packed(_) => packed::walk(self, visit),
            Fields::Slotted(slots) => {
                slots.walk(from, stride, |each| visit(StoredField::read(each)))
            }
            Fields::Large(large) => {
                let from = from.within_table();
                large.table.walk(self.heap, from, stride, |block| {
                    if let Some(field) = self.live(self.heap.get(block)) {
                        visit(field);
                    }
                })
            }
        }
    }
}

/// A hash, for writing.
pub struct HashMut<'a>(Cell<'a>);

impl HashMut<'_> {
    /// Sets a field, and returns whether it is new.
    #[inline]
    pub fn set(&mut self, field: Field) -> bool {
        self.set_stored(field.into())
    }

    #[inline]
    fn set_stored(&mut self, field: StoredField) -> bool {
        self.0.count_changes(1);
        match self.0.large_mut::<LargeHash>() {
            Some((large, heap)) => large.set(heap, field),
            None => self.set_in_entry(field),
        }
    }

    /// Sets a field of a hash that is not large, and changes the hash's form if it must.
    #[inline(never)]
    fn set_in_entry(&mut self, field: StoredField) -> bool {
        let Fields::Packed(listed) = self.view().fields else {
            return self.set_unlimited(field);
        };
        if field.deadline.is_some() {
            return self.set_unlimited(field);
        }

        let limit = self.0.limits().hash;
        let is_short = bulk::is_packable(field, limit.value);
        match listed.find(field.name) {
            Ok(span) if is_short => {
                listed::replace(&mut self.0, span, field);
                false
            }
            Err(count) if is_short && count < limit.entries => {
                listed::push(&mut self.0, count, field);
                true
            }
            _ => {
                self.make_slotted();
                self.set_unlimited(field)
            }
        }
    }

    /// Sets a field in a slotted hash if it fits there, and otherwise in a large one.
    fn set_unlimited(&mut self, field: StoredField) -> bool {
        if let Fields::Slotted(slots) = self.view().fields
            && field.deadline.is_none()
        {
            let size = field.size();
            if let Some(slot) = slots.find(field.name) {
                let old_size = StoredField::read(slots.record(slot)).size();
                if slots.can_resize(old_size, size) {
                    field.write(slotted::resize(&mut self.0, slot, old_size, size));
                    return false;
                }
            } else if slots.can_insert(size) {
                let slot = slots.len();
                field.write(slotted::insert(&mut self.0, slot, field.name, size));
                return true;
            }
        }

        let (large, heap) = self.make_large();
        large.set(heap, field)
    }

    /// Makes a packed hash slotted or, if it is too big for that, large.
    fn make_slotted(&mut self) {
        let form = self.0.value().form;
        let old = self.0.packed_mut().to_vec();
        self.0.set_packed(PayloadFormat::Slotted, &[]);
        for (field, _) in Listed::new(&old, form).fields() {
            self.set_unlimited(field);
        }
    }

    fn make_large(&mut self) -> (&mut LargeHash, &mut Heap) {
        let form = self.0.value().form;
        self.0.make_large(|bytes, heap| {
            let records_in_order = match form {
                PayloadFormat::Slotted => slotted::unindexed(bytes),
                _ => Listed::new(bytes, form).records,
            };

            let mut large = LargeHash::new(heap);
            for (field, _) in packed::records(records_in_order, StoredField::take) {
                large.set(heap, field);
            }
            large
        })
    }

    /// Sets or removes the deadline of a field, if there is such a field.
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<Deadline>) {
        let is_large = self.0.large_mut::<LargeHash>().is_some();
        let is_found = if is_large {
            self.set_deadline_in_table(name, deadline)
        } else {
            let is_found = self.view().field(name).is_some();
            if is_found && deadline.is_some() {
                self.set_deadline_in_table(name, deadline);
            }
            is_found
        };
        self.0.count_changes(is_found.into());
    }

    fn set_deadline_in_table(&mut self, name: &[u8], deadline: Option<Deadline>) -> bool {
        let (large, heap) = self.make_large();
        large.set_deadline(heap, Scalar::parse(name), deadline)
    }

    /// Removes a field, and returns whether there was one.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let name = Scalar::parse(name);
        let is_removed = match self.0.large_mut::<LargeHash>() {
            Some((large, heap)) => large.remove(heap, name),
            None => self.remove_from_entry(name).is_some(),
        };
        self.0.count_changes(is_removed.into());
        is_removed
    }

    /// Removes a field from a hash that is not large, unless there is no such field.
    fn remove_from_entry(&mut self, name: Scalar) -> Option<()> {
        match self.view().fields {
            Fields::Packed(listed) => {
                let span = listed.find(name).ok()?;
                listed::remove(&mut self.0, span);
            }
            Fields::Slotted(slots) => {
                let slot = slots.find(name)?;
                let size = StoredField::read(slots.record(slot)).size();
                slotted::remove(&mut self.0, slot, size);
            }
            Fields::Large(_) => unreachable!("the hash is not large"),
        }
        Some(())
    }
}
