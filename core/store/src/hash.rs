//! Hashes: packed fields and values in the order of their arrival or, when large, a table.

use std::ops::Range;

use either::Either;

use crate::heap::Heap;
use crate::keyspace::Cell;
use crate::packed;
use crate::table::{Cursor, Keyed, Stride, Table};
use crate::value::{Body, Collection, Kind, Value, views};

views!(Hash, HashMut, Kind::Hash);

/// A large hash's block is a packed field, and then its value.
struct Field;

impl Keyed for Field {
    #[inline]
    fn key(block: &[u8]) -> &[u8] {
        packed::split(block).0
    }
}

type Pair<'a> = (&'a [u8], &'a [u8]);

#[inline]
fn pairs(bytes: &[u8]) -> impl Iterator<Item = (Pair<'_>, Range<usize>)> {
    packed::records(bytes, |rest| (packed::take(rest), packed::take(rest)))
}

/// A hash, for reading.
#[derive(Clone, Copy)]
pub struct Hash<'a> {
    heap: &'a Heap,
    body: Body<'a, Table<Field>>,
}

impl<'a> Hash<'a> {
    #[inline]
    fn of(value: Value<'a>) -> Self {
        Self { heap: value.heap, body: value.body() }
    }

    /// A field's value.
    #[inline]
    pub fn get(self, field: &[u8]) -> Option<&'a [u8]> {
        match self.body {
            Body::Packed(bytes) => {
                pairs(bytes).find_map(|((name, value), _)| (name == field).then_some(value))
            }
            Body::Large(table) => table.get(self.heap, field).map(|block| packed::split(block).1),
        }
    }
}

impl<'a> Collection for Hash<'a> {
    type Item = Pair<'a>;

    fn name(item: &Self::Item) -> &[u8] {
        item.0
    }

    fn count(self) -> usize {
        match self.body {
            Body::Packed(bytes) => pairs(bytes).count(),
            Body::Large(table) => table.len(),
        }
    }

    fn items(self) -> impl Iterator<Item = Pair<'a>> {
        match self.body {
            Body::Packed(bytes) => Either::Left(pairs(bytes).map(|(pair, _)| pair)),
            Body::Large(table) => Either::Right(
                table.blocks(self.heap).map(|block| packed::split(self.heap.get(block))),
            ),
        }
    }

    fn random(self, rng: &mut fastrand::Rng) -> Option<Pair<'a>> {
        let Body::Large(table) = self.body else { return packed::random(self, rng) };
        table.random(rng).map(|block| packed::split(self.heap.get(block)))
    }

    fn walk(self, from: Cursor, stride: Stride, mut visit: impl FnMut(Pair<'a>)) -> Cursor {
        let Body::Large(table) = self.body else { return packed::walk(self, visit) };
        table.walk(self.heap, from, stride, |block| visit(packed::split(self.heap.get(block))))
    }
}

/// A hash, for writing.
pub struct HashMut<'a>(Cell<'a>);

impl HashMut<'_> {
    /// Sets a field, and returns whether it is new.
    pub fn set(&mut self, field: &[u8], value: &[u8]) -> bool {
        self.0.count_changes(1);
        let limit = self.0.limits().hash;
        if let Body::Packed(bytes) = self.view().body
            && field.len().max(value.len()) <= limit.value
        {
            let mut count = 0;
            let old = pairs(bytes).inspect(|_| count += 1).find(|((name, _), _)| *name == field);
            let is_new = old.is_none();
            if !is_new || count < limit.entries {
                let span = old.map_or(bytes.len()..bytes.len(), |(_, span)| span);
                let record = self.0.splice(span, packed::size(field) + packed::size(value));
                packed::write(packed::write(record, field), value);
                return is_new;
            }
        }
        let (table, heap) = self.0.make_large(|bytes, heap| {
            let mut table = Table::new(heap.new_hasher());
            pairs(bytes).for_each(|((field, value), _)| _ = set(&mut table, heap, field, value));
            table
        });
        set(table, heap, field, value)
    }

    /// Removes a field, and returns whether there was one.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        let is_removed = match self.view().body {
            Body::Packed(bytes) => {
                let span =
                    pairs(bytes).find_map(|((name, _), span)| (name == field).then_some(span));
                span.map(|span| self.0.splice(span, 0)).is_some()
            }
            Body::Large(_) => (self.0.large_mut::<Table<Field>>())
                .is_some_and(|(table, heap)| table.delete(heap, field)),
        };
        self.0.count_changes(is_removed.into());
        is_removed
    }
}

#[inline]
fn set(table: &mut Table<Field>, heap: &mut Heap, field: &[u8], value: &[u8]) -> bool {
    let start = packed::size(field);
    match table.find(heap, field) {
        Ok(mut slot) => {
            let block = heap.splice(slot.block, start..heap.get(slot.block).len(), value.len());
            heap.get_mut(block)[start..].copy_from_slice(value);
            table.replace(&mut slot, block);
            false
        }
        Err(hash) => {
            let block = heap.allocate(start + value.len());
            packed::write(heap.get_mut(block), field).copy_from_slice(value);
            table.insert(heap, hash, block);
            true
        }
    }
}
