//! Sorted sets, in three forms.
//!
//! | form | holds | `OBJECT ENCODING` |
//! | --- | --- | --- |
//! | [packed](deltas) | a few members, in order | `listpack` |
//! | [`slotted`] | more or longer ones, whose slots are their ranks | `skiplist` |
//! | [`large`] | any number | `skiplist` |
//!
//! Every range, by score or by name, is first turned into a range of ranks.

mod bulk;
mod deltas;
mod large;
mod member;
mod score;

use std::ops::Range;

pub use bulk::{SortedMembers, in_sorted_order};
use deltas::Boundary;
use either::Either;
use large::LargeSortedSet;
use member::{MemberRecord, Rescore, Scored, is_before, read, size_of_record};
use russet_text::Scalar;

use crate::counted::Counted;
use crate::hash_table::{Cursor, Stride};
use crate::heap::Heap;
use crate::keyspace::Cell;
use crate::slotted::{self, Slotted};
use crate::value::{Body, Collection, Kind, PayloadFormat, Value, views};
use crate::{packed, record};

views!(SortedSet, SortedSetMut, Kind::SortedSet);

/// A sorted set, for reading.
#[derive(Clone, Copy)]
pub struct SortedSet<'a>(Ranking<'a>);

#[derive(Clone, Copy)]
enum Ranking<'a> {
    Packed(Counted<'a>),
    Slotted(Slotted<'a>),
    Large(&'a LargeSortedSet, &'a Heap),
}

impl<'a> SortedSet<'a> {
    #[inline]
    fn of(value: Value<'a>) -> Self {
        match value.body() {
            Body::Packed(bytes) => Self::in_entry(value.form, bytes),
            Body::Large(large) => Self(Ranking::Large(large, value.heap)),
        }
    }

    #[inline]
    fn in_entry(form: PayloadFormat, bytes: &'a [u8]) -> Self {
        Self(match form {
            PayloadFormat::Slotted => Ranking::Slotted(Slotted::new(bytes)),
            _ => Ranking::Packed(Counted::new(bytes)),
        })
    }

    /// A member's score.
    #[inline]
    pub fn score(self, member: &[u8]) -> Option<f64> {
        self.score_of_scalar(Scalar::parse(member))
    }

    /// The score of a member that is given as another collection holds it.
    #[inline]
    pub fn score_of_scalar(self, member: Scalar) -> Option<f64> {
        let bytes = match self.0 {
            Ranking::Packed(set) => return Some(deltas::find(set, member).ok()?.score),
            Ranking::Slotted(slots) => slots.record(slots.find(member)?),
            Ranking::Large(large, heap) => {
                heap.get(record::find(&large.table, heap, member).ok()?.block)
            }
        };
        Some(MemberRecord::read(bytes).score.value())
    }

    /// How many members come before this one.
    pub fn rank(self, member: &[u8]) -> Option<usize> {
        let member = Scalar::parse(member);
        match self.0 {
            Ranking::Packed(set) => Some(deltas::find(set, member).ok()?.rank),
            Ranking::Slotted(slots) => slots.find(member),
            Ranking::Large(large, heap) => {
                Some(large.rank(heap, (member, self.score_of_scalar(member)?)))
            }
        }
    }

    /// How many of the first members have a score that passes a test. Once `enough` have, it may
    /// stop counting.
    pub fn count_scores_while(self, enough: usize, test: impl Fn(f64) -> bool) -> usize {
        let passes = |(_, score): Scored| test(score);
        match self.0 {
            Ranking::Packed(set) => deltas::Members::new(set)
                .take(enough)
                .take_while(|&each| passes(each))
                .count(),
            Ranking::Slotted(slots) => slots.partition_point(|each| passes(read(each))),
            Ranking::Large(large, _) => large.tree.partition_point(|item| test(item.score())),
        }
    }

    /// How many of the first members pass a test. It has a meaning only if all scores are equal.
    /// Once `enough` have passed, it may stop counting.
    pub fn count_members_while(self, enough: usize, test: impl Fn(&[u8]) -> bool) -> usize {
        let passes = |(member, _): Scored| test(&member.bytes());
        match self.0 {
            Ranking::Packed(set) => deltas::Members::new(set)
                .take(enough)
                .take_while(|&each| passes(each))
                .count(),
            Ranking::Slotted(slots) => slots.partition_point(|each| passes(read(each))),
            Ranking::Large(large, heap) => {
                large.tree.partition_point(|item| passes(item.read(heap)))
            }
        }
    }

    /// The members at these ranks, which must exist, from the first or from the last.
    pub fn range(self, ranks: Range<usize>, is_reversed: bool) -> impl Iterator<Item = Scored<'a>> {
        match self.0 {
            Ranking::Packed(set) => {
                let mut members = deltas::Members::new(set);
                members.pass(ranks.start);
                let members = members.take(ranks.len());
                if is_reversed {
                    let mut listed = Vec::with_capacity(ranks.len());
                    listed.extend(members);
                    Either::Left(Either::Left(listed.into_iter().rev()))
                } else {
                    Either::Left(Either::Right(members))
                }
            }
            Ranking::Slotted(slots) => {
                let members = (0..ranks.len()).map(move |step| {
                    let rank = if is_reversed {
                        ranks.end - 1 - step
                    } else {
                        ranks.start + step
                    };
                    read(slots.record(rank))
                });
                Either::Right(Either::Left(members))
            }
            Ranking::Large(large, heap) => {
                Either::Right(Either::Right(large.range(heap, ranks, is_reversed)))
            }
        }
    }

    /// The members at these ranks whose scores pass a test. A large set reads no other member.
    pub fn select(
        self,
        ranks: Range<usize>,
        test: impl Fn(f64) -> bool,
    ) -> impl Iterator<Item = Scored<'a>> {
        let Ranking::Large(large, heap) = self.0 else {
            let members = self.range(ranks, false);
            return Either::Left(members.filter(move |&(_, score)| test(score)));
        };

        let items = large.leaves(ranks, false).flatten();
        let selected = items.filter(move |item| test(item.score()));
        Either::Right(selected.map(|item| item.read(heap)))
    }
}

impl<'a> Collection for SortedSet<'a> {
    type Item = Scored<'a>;

    fn name((member, _): &Self::Item) -> Scalar<'_> {
        *member
    }

    fn count(self) -> usize {
        match self.0 {
            Ranking::Packed(set) => deltas::count(set),
            Ranking::Slotted(slots) => slots.len(),
            Ranking::Large(large, _) => large.table.len(),
        }
    }

    fn items(self) -> impl Iterator<Item = Scored<'a>> {
        self.range(0..self.count(), false)
    }

    fn random(self, rng: &mut fastrand::Rng) -> Option<Scored<'a>> {
        match self.0 {
            Ranking::Packed(_) => packed::random(self, rng),
            Ranking::Slotted(slots) => slots.random(rng).map(read),
            Ranking::Large(large, heap) => Some(read(heap.get(large.table.random(rng)?))),
        }
    }

    fn is_indexed(self) -> bool {
        !matches!(self.0, Ranking::Packed(_))
    }

    fn walk(self, from: Cursor, stride: Stride, mut visit: impl FnMut(Scored<'a>)) -> Cursor {
        match self.0 {
            Ranking::Packed(_) => packed::walk(self, visit),
            Ranking::Slotted(slots) => slots.walk(from, stride, |each| visit(read(each))),
            Ranking::Large(large, heap) => {
                let visit = |block| visit(read(heap.get(block)));
                large.table.walk(heap, from.within_table(), stride, visit)
            }
        }
    }
}

/// A sorted set, for writing.
pub struct SortedSetMut<'a>(Cell<'a>);

impl SortedSetMut<'_> {
    /// Gives a member a score, which must not be NaN, and returns the one that it had.
    #[inline]
    pub fn set(&mut self, member: &[u8], score: f64) -> Option<f64> {
        self.update(member, |_| Some(score))
    }

    /// Gives a member the score, if any, that `choose` makes of the one that it had, if any, and
    /// returns that old one. No score may be NaN.
    #[inline]
    pub fn update(
        &mut self,
        member: &[u8],
        choose: impl FnMut(Option<f64>) -> Option<f64>,
    ) -> Option<f64> {
        self.update_scalar(Scalar::parse(member), choose)
    }

    #[inline]
    fn update_scalar(
        &mut self,
        member: Scalar,
        mut choose: impl FnMut(Option<f64>) -> Option<f64>,
    ) -> Option<f64> {
        let mut is_changed = false;
        let mut rescore = |old: Option<f64>| {
            let new = choose(old).filter(|&new| old != Some(new));
            is_changed = new.is_some();
            new
        };

        let old = match self.0.large_mut::<LargeSortedSet>() {
            Some((large, heap)) => large.set(heap, member, &mut rescore),
            None => self.set_in_entry(member, &mut rescore),
        };
        self.0.count_changes(is_changed.into());
        old
    }

    /// Sets a score in a sorted set that is not large, and changes the set's form if it must.
    fn set_in_entry(&mut self, member: Scalar, rescore: Rescore) -> Option<f64> {
        let Ranking::Packed(set) = self.view().0 else {
            return self.set_unlimited(member, rescore);
        };

        let count = match deltas::find(set, member) {
            Ok(old) => {
                if let Some(score) = rescore(Some(old.score)) {
                    let count = deltas::count(set);
                    let earliest = if score > old.score {
                        old.span.start
                    } else {
                        Boundary::default()
                    };
                    deltas::remove(&mut self.0, old.span, count - 1);
                    deltas::insert(&mut self.0, (member, score), earliest, count);
                }
                return Some(old.score);
            }
            Err(count) => count,
        };

        // A new member may be too much for a packed set.
        let score = rescore(None)?;
        let limit = self.0.limits().sorted_set;
        if count < limit.entries && member.bytes().len() <= limit.value {
            deltas::insert(&mut self.0, (member, score), Boundary::default(), count + 1);
        } else {
            self.make_slotted();
            self.set_unlimited(member, &mut |_| Some(score));
        }
        None
    }

    /// Sets a score in a slotted set if the member fits there, and otherwise in a large one.
    fn set_unlimited(&mut self, member: Scalar, rescore: Rescore) -> Option<f64> {
        let Ranking::Slotted(slots) = self.view().0 else {
            let (large, heap) = self.make_large();
            return large.set(heap, member, rescore);
        };

        let from = slots.find(member);
        let old = from.map(|slot| MemberRecord::read(slots.record(slot)));
        let old_score = old.map(|old| old.score.value());
        let Some(score) = rescore(old_score) else {
            return old_score;
        };

        // The new rank is found while the member still has its old place.
        let record = MemberRecord::new((member, score));
        let size = record.size();
        let to = slots.partition_point(|each| is_before(read(each), (member, score)));

        match from.zip(old.map(MemberRecord::size)) {
            Some((from, old_size)) if slots.can_resize(old_size, size) => {
                record.write(slotted::resize(&mut self.0, from, old_size, size));
                slotted::move_slot(&mut self.0, from, if to > from { to - 1 } else { to });
            }
            None if slots.can_insert(size) => {
                record.write(slotted::insert(&mut self.0, to, member, size));
            }
            _ => {
                let (large, heap) = self.make_large();
                large.set(heap, member, &mut |_| Some(score));
            }
        }
        old_score
    }

    /// Changes the sorted set's form now, if it could not stay packed with this many members.
    #[inline]
    pub fn expect(&mut self, count: usize) {
        if count <= self.0.limits().sorted_set.entries {
            return;
        }

        if count > slotted::MAX_RECORDS {
            self.make_large();
        } else if let Ranking::Packed(_) = self.view().0 {
            self.make_slotted();
        }
    }

    /// Makes a packed sorted set slotted or, if it is too big for that, large.
    fn make_slotted(&mut self) {
        let members = SortedMembers::new(self.view().items());
        self.fill_unlimited(&members);
    }

    fn make_large(&mut self) -> (&mut LargeSortedSet, &mut Heap) {
        let form = self.0.value().form;
        self.0.make_large(|bytes, heap| {
            let members = SortedMembers::new(SortedSet::in_entry(form, bytes).items());
            LargeSortedSet::from_members(heap, &members)
        })
    }

    /// Removes some members, and returns how many of them there were.
    pub fn remove_all(&mut self, members: &[&[u8]]) -> usize {
        let mut removed = 0;
        if members.len() >= slotted::MIN_REMOVED_TOGETHER
            && let Ranking::Slotted(_) = self.view().0
        {
            removed = slotted::remove_named(&mut self.0, members, size_of_record);
        } else {
            for member in members {
                let was_member = self.remove_member(Scalar::parse(member));
                if was_member {
                    removed += 1;
                }
            }
        }

        self.0.count_changes(removed);
        removed
    }

    /// Removes a member, and returns whether there was one.
    fn remove_member(&mut self, member: Scalar) -> bool {
        if let Some((large, heap)) = self.0.large_mut::<LargeSortedSet>() {
            return large.remove_member(heap, member);
        }

        match self.view().0 {
            Ranking::Packed(set) => {
                let Ok(found) = deltas::find(set, member) else {
                    return false;
                };
                let count = deltas::count(set);
                deltas::remove(&mut self.0, found.span, count - 1);
            }
            Ranking::Slotted(slots) => {
                let Some(slot) = slots.find(member) else {
                    return false;
                };
                let size = size_of_record(slots.record(slot));
                slotted::remove(&mut self.0, slot, size);
            }
            Ranking::Large(..) => unreachable!("the set is not large"),
        }
        true
    }

    /// Removes the members at these ranks, which must exist.
    pub fn remove(&mut self, ranks: Range<usize>) {
        if ranks.is_empty() {
            return;
        }
        self.0.count_changes(ranks.len());

        let count = self.view().count();
        if ranks.len() == count {
            self.0.set_packed(PayloadFormat::Packed, &[]);
            return;
        }

        match self.view().0 {
            Ranking::Packed(set) => {
                let mut members = deltas::Members::new(set);
                let start = members.pass(ranks.start);
                let end = members.pass(ranks.len());
                deltas::remove(&mut self.0, start..end, count - ranks.len());
            }
            Ranking::Slotted(_) if ranks.len() >= slotted::MIN_REMOVED_TOGETHER => {
                slotted::remove_all(&mut self.0, &Vec::from_iter(ranks), size_of_record);
            }
            Ranking::Slotted(_) => {
                for rank in ranks.rev() {
                    let size = size_of_record(Slotted::new(self.0.packed_mut()).record(rank));
                    slotted::remove(&mut self.0, rank, size);
                }
            }
            Ranking::Large(..) => {
                let (large, heap) = self.make_large();
                large.remove(heap, ranks);
            }
        }
    }

    /// Visits the members at these ranks, from the first or from the last, and removes them.
    pub fn pop(&mut self, ranks: Range<usize>, is_reversed: bool, mut visit: impl FnMut(Scored)) {
        // A packed set is read only once to find the member that is popped from its far end.
        if let Ranking::Packed(set) = self.view().0
            && ranks.len() == 1
        {
            let mut members = deltas::Members::new(set);
            let start = members.pass(ranks.start);
            if let Some(member) = members.next() {
                visit(member);
            }

            let end = members.boundary();
            let count = deltas::count(set);
            deltas::remove(&mut self.0, start..end, count - 1);
            self.0.count_changes(1);
            return;
        }

        if let Ranking::Large(large, heap) = self.view().0
            && ranks.len() == 1
        {
            visit(large.tree.get(ranks.start).read(heap));
            self.remove(ranks);
            return;
        }

        // Internal iteration chooses between the forms once, and not for each member.
        self.view()
            .range(ranks.clone(), is_reversed)
            .for_each(visit);
        self.remove(ranks);
    }
}
