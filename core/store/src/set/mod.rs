//! Sets, in four forms.
//!
//! | form | holds | `OBJECT ENCODING` |
//! | --- | --- | --- |
//! | [`integers`] | a few integers, in ascending order | `intset` |
//! | [packed](counted) | a few scalars, in the order of their arrival | `listpack` |
//! | [`slotted`] | more or longer ones | `hashtable` |
//! | [`large`] | any number | `hashtable` |

mod bits;
mod bulk;
mod capture;
mod chunks;
mod integers;
mod large;
mod position;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use bulk::{Membership, split_members};
use either::Either;
use integers::Integers;
use large::LargeSet;
#[cfg(test)]
pub(crate) use large::MemberBlock;
use russet_text::Scalar;

use crate::counted::{self, Counted};
use crate::hash_table::{Cursor, Stride};
use crate::heap::Heap;
use crate::keyspace::Cell;
use crate::slotted::{self, Slotted};
use crate::value::{Body, Collection, Kind, PayloadFormat, Value, views};
use crate::{packed, record, scalar};

views!(Set, SetMut, Kind::Set);

/// A set, for reading.
#[derive(Clone, Copy)]
pub struct Set<'a>(Members<'a>);

#[derive(Clone, Copy)]
enum Members<'a> {
    Integers(Integers<'a>),
    Packed(Counted<'a>),
    Slotted(Slotted<'a>),
    Large(&'a LargeSet, &'a Heap),
}

/// Where a member lies in a packed set.
fn find(set: Counted, member: Scalar) -> Option<Range<usize>> {
    find_from(set, member, |_| 0)
}

/// Like [`find`], but reads on from a record that `start_by` gives, which starts by an offset.
fn find_from(
    set: Counted,
    member: Scalar,
    start_by: impl Fn(usize) -> usize,
) -> Option<Range<usize>> {
    let earliest = set.earliest(member)?;

    let mut start = start_by(earliest);
    while start < set.records.len() {
        let rest = &set.records[start..];
        let end = start + scalar::packed_size(rest);
        if end > earliest && record::is_same_name(record::name(rest), member) {
            return Some(start..end);
        }
        start = end;
    }
    None
}

/// The records of a packed or a slotted set.
fn pack<'a>(members: impl Iterator<Item = Scalar<'a>>) -> Vec<u8> {
    /// Room for a few members, so that a small set is packed without growing its buffer.
    const INITIAL_BYTES: usize = 256;

    let mut records = Vec::with_capacity(INITIAL_BYTES);
    for member in members {
        scalar::push(&mut records, member);
    }
    records
}

impl<'a> Set<'a> {
    #[inline]
    fn of(value: Value<'a>) -> Self {
        match value.body() {
            Body::Packed(bytes) => Self::in_entry(value.form, bytes),
            Body::Large(large) => Self(Members::Large(large, value.heap)),
        }
    }

    /// An empty set starts as one of integers.
    fn in_entry(form: PayloadFormat, bytes: &'a [u8]) -> Self {
        Self(match form {
            PayloadFormat::Slotted => Members::Slotted(Slotted::new(bytes)),
            PayloadFormat::Packed if !bytes.is_empty() => Members::Packed(Counted::new(bytes)),
            _ => Members::Integers(Integers::new(bytes)),
        })
    }

    /// Whether this is a member.
    #[inline]
    pub fn contains(self, member: &[u8]) -> bool {
        self.contains_scalar(Scalar::parse(member))
    }

    /// Whether this is a member, given as another collection holds it.
    #[inline]
    pub fn contains_scalar(self, member: Scalar) -> bool {
        match self.0 {
            Members::Integers(numbers) => member
                .integer()
                .is_some_and(|number| numbers.search(number).is_ok()),
            Members::Packed(set) => find(set, member).is_some(),
            Members::Slotted(slots) => slots.find(member).is_some(),
            Members::Large(large, heap) => large.contains(heap, member),
        }
    }
}

impl<'a> Collection for Set<'a> {
    type Item = Scalar<'a>;

    fn name(item: &Self::Item) -> Scalar<'_> {
        *item
    }

    fn count(self) -> usize {
        match self.0 {
            Members::Integers(numbers) => numbers.len(),
            Members::Packed(set) => match set.known_len() {
                Some(len) => len,
                None => packed::records(set.records, scalar::take).count(),
            },
            Members::Slotted(slots) => slots.len(),
            Members::Large(large, _) => large.len(),
        }
    }

    fn items(self) -> impl Iterator<Item = Scalar<'a>> {
        match self.0 {
            Members::Integers(numbers) => {
                Either::Left(Either::Left(numbers.iter_from(0).map(Scalar::Integer)))
            }
            Members::Packed(set) => {
                let members = packed::records(set.records, scalar::take).map(|(member, _)| member);
                Either::Left(Either::Right(members))
            }
            Members::Slotted(slots) => {
                Either::Right(Either::Left(slots.records().map(record::name)))
            }
            Members::Large(large, heap) => Either::Right(Either::Right(large.members(heap))),
        }
    }

    fn random(self, rng: &mut fastrand::Rng) -> Option<Scalar<'a>> {
        match self.0 {
            Members::Integers(numbers) if numbers.len() > 0 => {
                let index = rng.u64(..numbers.len() as u64) as usize;
                Some(Scalar::Integer(numbers.get(index)))
            }
            Members::Integers(_) => None,
            Members::Packed(_) => packed::random(self, rng),
            Members::Slotted(slots) => slots.random(rng).map(record::name),
            Members::Large(large, heap) => large.random(heap, rng),
        }
    }

    fn is_indexed(self) -> bool {
        !matches!(self.0, Members::Packed(_))
    }

    fn walk(self, from: Cursor, stride: Stride, mut visit: impl FnMut(Scalar<'a>)) -> Cursor {
        match self.0 {
            Members::Integers(_) | Members::Packed(_) => packed::walk(self, visit),
            Members::Slotted(slots) => slots.walk(from, stride, |each| visit(record::name(each))),
            Members::Large(large, heap) => large.walk(heap, from, stride, visit),
        }
    }
}

/// A set, for writing.
pub struct SetMut<'a>(Cell<'a>);

impl SetMut<'_> {
    /// Adds a member, and returns whether it is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8]) -> bool {
        self.insert_scalar(Scalar::parse(member))
    }

    #[inline]
    fn insert_scalar(&mut self, member: Scalar) -> bool {
        let is_new = match self.0.large_mut::<LargeSet>() {
            Some((large, heap)) => large.insert(heap, member),
            None => self.insert_in_entry(member),
        };
        self.0.count_changes(is_new.into());
        is_new
    }

    /// Adds a member to a set that is not large, and changes the set's form if it must.
    fn insert_in_entry(&mut self, member: Scalar) -> bool {
        let set = self.view();
        if let (Members::Integers(numbers), Scalar::Integer(number)) = (set.0, member) {
            let Err(index) = numbers.search(number) else {
                return false;
            };
            if numbers.len() < self.0.limits().integer_set {
                self.0.set_form(PayloadFormat::Integers);
                integers::insert(&mut self.0, index, number);
            } else {
                let (large, heap) = self.make_large();
                large.insert(heap, member);
            }
            return true;
        }

        if set.contains_scalar(member) {
            return false;
        }

        let limit = self.0.limits().set;
        let fits = |member: Scalar| member.bytes().len() <= limit.value;
        let count = set.count();
        let has_room = count < limit.entries && fits(member);
        match set.0 {
            Members::Integers(_) if has_room && set.items().all(fits) => {
                let records = pack(set.items().chain([member]));
                counted::fill(&mut self.0, records, count + 1);
            }
            Members::Packed(set) if has_room => {
                let end = set.records.len();
                let size = scalar::size(member);
                scalar::write(
                    counted::splice(&mut self.0, end..end, size, count + 1),
                    member,
                );
            }
            Members::Integers(_) | Members::Packed(_) => {
                self.make_slotted();
                self.push_unlimited(member);
            }
            Members::Slotted(_) | Members::Large(..) => self.push_unlimited(member),
        }
        true
    }

    /// Adds an absent member to a slotted or a large set.
    fn push_unlimited(&mut self, member: Scalar) {
        let size = scalar::size(member);
        if let Members::Slotted(slots) = self.view().0
            && slots.can_insert(size)
        {
            let slot = slots.len();
            scalar::write(slotted::insert(&mut self.0, slot, member, size), member);
        } else {
            let (large, heap) = self.make_large();
            large.insert(heap, member);
        }
    }

    /// Changes the set's form now, if it could not stay packed with as many members as these.
    #[inline]
    pub fn expect(&mut self, members: &[&[u8]]) {
        let limits = self.0.limits();
        if members.len() > limits.integer_set.min(limits.set.entries) {
            self.expect_many(members);
        }
    }

    fn expect_many(&mut self, members: &[&[u8]]) {
        let limits = self.0.limits();
        let starts_with_integer = Scalar::parse(members[0]).integer().is_some();
        let (limit, are_integers) = match self.view().0 {
            Members::Integers(numbers) if numbers.len() > 0 || starts_with_integer => {
                (limits.integer_set, starts_with_integer)
            }
            Members::Integers(_) | Members::Packed(_) => (limits.set.entries, false),
            Members::Slotted(_) | Members::Large(..) => return,
        };
        if members.len() <= limit {
            return;
        }

        if are_integers || members.len() > slotted::MAX_RECORDS {
            self.make_large();
        } else {
            self.make_slotted();
        }
    }

    /// Makes a set of integers or a packed one slotted or, if it is too big for that, large.
    fn make_slotted(&mut self) {
        let count = self.view().count();
        let records = pack(self.view().items());
        if slotted::can_hold(count, records.len()) {
            slotted::fill(&mut self.0, &records, count, scalar::packed_size);
        } else {
            self.make_large();
        }
    }

    fn make_large(&mut self) -> (&mut LargeSet, &mut Heap) {
        let form = self.0.value().form;
        self.0.make_large(|bytes, heap| {
            let (integers, texts) = split_members(Set::in_entry(form, bytes).items());
            LargeSet::from_members(heap, &integers, &texts)
        })
    }

    /// Removes a member, and returns whether there was one.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        let member = Scalar::parse(member);
        let is_removed = match self.0.large_mut::<LargeSet>() {
            Some((large, heap)) => large.remove(heap, member),
            None => self.remove_from_entry(member).is_some(),
        };
        self.0.count_changes(is_removed.into());
        is_removed
    }

    /// Removes a member from a set that is not large, unless there is no such member.
    fn remove_from_entry(&mut self, member: Scalar) -> Option<()> {
        match self.view().0 {
            Members::Integers(numbers) => {
                let index = numbers.search(member.integer()?).ok()?;
                integers::remove(&mut self.0, index);
            }
            Members::Packed(set) => {
                let span = find(set, member)?;
                let count = self.view().count();
                counted::splice(&mut self.0, span, 0, count - 1);
            }
            Members::Slotted(slots) => {
                let slot = slots.find(member)?;
                slotted::remove(&mut self.0, slot, scalar::size(member));
            }
            Members::Large(..) => unreachable!("the set is not large"),
        }
        Some(())
    }
}
