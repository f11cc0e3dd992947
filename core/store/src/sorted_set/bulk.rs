//! Looking for and adding many members of a sorted set at once.

use russet_text::Scalar;

use super::large::LargeSortedSet;
use super::member::{MemberRecord, Scored, is_before, size_of_record};
use super::score::PackedScore;
use super::{Ranking, SortedSet, SortedSetMut, deltas};
use crate::hash_table::SEARCH_WINDOW;
use crate::member_index::{
    MIN_MEMBERS_TO_FILL, MIN_PACKED_SEARCHES, MIN_SLOTTED_SEARCHES, MemberIndex,
};
use crate::sorter::Sorter;
use crate::value::Collection;
use crate::{packed, scalar, slotted};

/// The size of a record with a short name.
const USUAL_RECORD_SIZE: usize = 24;
/// The most bytes that an integer is printed in.
const MAX_INTEGER_LEN: usize = 20;

/// Distinct members with their scores, in the order of a sorted set, and outside the keyspace.
#[derive(Default)]
pub struct SortedMembers {
    /// A [`MemberRecord`] for each member.
    records: Vec<u8>,
    len: usize,
}

/// Some distinct members, in the order of a sorted set.
pub fn in_sorted_order<'a>(members: &[Scored<'a>]) -> impl Iterator<Item = Scored<'a>> {
    let sorter = Sorter {
        number: Some(&|index| members[index].1),
        text: Some(&|index| Some(members[index].0)),
        is_descending: false,
    };
    let indices = sorter.sort(members.len(), 0..members.len());
    indices.map(|index| members[index])
}

impl SortedMembers {
    /// Copies some members, which must be distinct and in order.
    pub fn new<'a>(members: impl Iterator<Item = Scored<'a>>) -> Self {
        let (least, _) = members.size_hint();
        let mut copy = Self {
            records: Vec::with_capacity(least * USUAL_RECORD_SIZE),
            len: 0,
        };

        // Internal iteration chooses between the forms of a sorted set once.
        members.for_each(|scored| copy.push(scored));
        debug_assert!(
            copy.members()
                .is_sorted_by(|&one, &next| is_before(one, next))
        );
        copy
    }

    /// Copies some distinct members, which may be in any order.
    pub fn sort(members: &[Scored]) -> Self {
        Self::new(in_sorted_order(members))
    }

    fn push(&mut self, scored: Scored) {
        let record = MemberRecord::new(scored);
        let start = self.records.len();
        self.records.resize(start + record.size(), 0);
        record.write(&mut self.records[start..]);
        self.len += 1;
    }

    /// How many members there are.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Each member with its score, and the bytes of its record.
    pub(super) fn records(&self) -> impl Iterator<Item = (Scored<'_>, &[u8])> {
        let records = packed::records(&self.records, |rest| {
            let member = scalar::take(rest);
            (member, PackedScore::take(rest).value())
        });
        records.map(|(scored, span)| (scored, &self.records[span]))
    }

    fn members(&self) -> impl Iterator<Item = Scored<'_>> {
        self.records().map(|(scored, _)| scored)
    }
}

impl SortedSet<'_> {
    /// Whether so many searches are quicker in a [`MemberIndex`] that is built for them.
    pub fn is_worth_indexing(self, searches: usize) -> bool {
        match self.0 {
            Ranking::Packed(_) => searches.min(self.count()) >= MIN_PACKED_SEARCHES,
            Ranking::Slotted(_) => searches >= MIN_SLOTTED_SEARCHES,
            Ranking::Large(..) => false,
        }
    }

    /// Visits each of some members that the set has, with its index among them and its score here.
    pub fn look_up(self, members: &[Scored], visit: &mut dyn FnMut(usize, f64)) {
        if let Ranking::Large(large, heap) = self.0 {
            large.look_up(heap, members, visit);
            return;
        }

        for (index, &(member, _)) in members.iter().enumerate() {
            if let Some(score) = self.score_of_scalar(member) {
                visit(index, score);
            }
        }
    }
}

impl SortedSetMut<'_> {
    /// Gives an empty sorted set its members, in the form that suits them, with no room to spare.
    pub fn fill(&mut self, members: &SortedMembers) {
        debug_assert_eq!(self.view().count(), 0, "only an empty set is filled");
        self.0.count_changes(members.len);

        if self.may_pack(members.len, members.members()) {
            deltas::fill(&mut self.0, members.members(), members.records.len());
        } else {
            self.fill_unlimited(members);
        }
    }

    /// Whether Redis would keep `count` such members in a listpack.
    fn may_pack<'m>(&self, count: usize, mut members: impl Iterator<Item = Scored<'m>>) -> bool {
        let limit = self.0.limits().sorted_set;
        let fits = |(member, _): Scored| match member {
            Scalar::Integer(_) if limit.value >= MAX_INTEGER_LEN => true,
            _ => member.bytes().len() <= limit.value,
        };
        count <= limit.entries && members.all(fits)
    }

    /// Like [`Self::fill`], for members in any order. If one comes twice, this adds nothing and
    /// returns `false`.
    pub fn try_fill(&mut self, members: &[Scored], rng: &mut fastrand::Rng) -> bool {
        let are_distinct = MemberIndex::are_distinct(members.iter().map(|&(name, _)| name), rng);
        if !are_distinct {
            return false;
        }

        // A small set that was saved comes in order, and needs no copy.
        let is_in_order = members.is_sorted_by(|&one, &next| is_before(one, next));
        if is_in_order && self.may_pack(members.len(), members.iter().copied()) {
            self.0.count_changes(members.len());
            let size = members.len() * USUAL_RECORD_SIZE;
            deltas::fill(&mut self.0, members.iter().copied(), size);
        } else if is_in_order {
            self.fill(&SortedMembers::new(members.iter().copied()));
        } else {
            self.fill(&SortedMembers::sort(members));
        }
        true
    }

    /// Adds members that must all be new. The error is the first that is not.
    pub fn extend<'m>(
        &mut self,
        members: &[Scored<'m>],
        rng: &mut fastrand::Rng,
    ) -> Result<(), Scalar<'m>> {
        if members.len() >= MIN_MEMBERS_TO_FILL && self.view().count() == 0 {
            let is_filled = self.try_fill(members, rng);
            if is_filled {
                return Ok(());
            }
        }

        for window in members.chunks(SEARCH_WINDOW) {
            if let Ranking::Large(large, heap) = self.view().0 {
                large.prefetch(heap, window);
            }
            for &(member, score) in window {
                let old = self.update_scalar(member, |_| Some(score));
                if old.is_some() {
                    return Err(member);
                }
            }
        }
        Ok(())
    }

    /// Replaces a value that is not large with a slotted set if the members fit there, and
    /// otherwise with a large one.
    pub(super) fn fill_unlimited(&mut self, members: &SortedMembers) {
        if slotted::can_hold(members.len, members.records.len()) {
            slotted::fill(&mut self.0, &members.records, members.len, size_of_record);
        } else {
            self.0
                .make_large(|_, heap| LargeSortedSet::from_members(heap, members));
        }
    }
}
