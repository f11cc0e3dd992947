//! Looking for, adding and removing many members of a set at once.

use russet_text::Scalar;
use russet_text::integer::Digits;
use russet_vector::Level;
use russet_vector::search::sift_sorted;

use super::large::LargeSet;
use super::{Members, Set, SetMut, find_from, integers, pack};
use crate::counted::Counted;
use crate::hash_table::SEARCH_WINDOW;
use crate::member_index::{
    MIN_MEMBERS_TO_FILL, MIN_PACKED_SEARCHES, MIN_SLOTTED_SEARCHES, MemberIndex,
};
use crate::value::{Collection, PayloadFormat};
use crate::{counted, scalar, slotted};

/// Whether something is a member of a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    /// The set has it.
    Member,
    /// The set lacks it.
    Stranger,
}

impl Membership {
    /// Whether this is the membership of something that was found, or was not.
    #[inline]
    pub fn is(self, is_found: bool) -> bool {
        is_found == (self == Self::Member)
    }

    /// Moves the candidates that have this membership to the front, and returns how many they are.
    #[inline]
    pub fn sift<T: Copy>(self, candidates: &mut [T], mut is_found: impl FnMut(T) -> bool) -> usize {
        let mut kept = 0;
        for index in 0..candidates.len() {
            // Each candidate is written, kept or not, since a branch here is often mispredicted.
            let candidate = candidates[index];
            candidates[kept] = candidate;
            kept += usize::from(self.is(is_found(candidate)));
        }
        kept
    }
}

/// The integers among some members, in ascending order, and the texts.
pub fn split_members<'a>(members: impl Iterator<Item = Scalar<'a>>) -> (Vec<i64>, Vec<&'a [u8]>) {
    /// Room for the members of a packed set, whose number an iterator does not know.
    const LEAST_CAPACITY: usize = 32;

    // Most sets have only one kind, so room for all is made when the first of a kind comes.
    let capacity = members.size_hint().0.max(LEAST_CAPACITY);
    let mut integers = Vec::new();
    let mut texts = Vec::new();

    // Internal iteration chooses between the forms of a set once, and not for each member.
    members.for_each(|member| match member {
        Scalar::Integer(number) => push_reserving(&mut integers, number, capacity),
        Scalar::Text(text) => push_reserving(&mut texts, text, capacity),
    });
    integers.sort();
    (integers, texts)
}

#[inline]
fn push_reserving<T>(list: &mut Vec<T>, item: T, capacity: usize) {
    if list.is_empty() {
        list.reserve(capacity);
    }
    list.push(item);
}

/// The records of a packed set but for those of some members, and how many of those it has.
fn records_without(set: Counted, members: &[&[u8]]) -> (Vec<u8>, usize) {
    // The records are walked once, and not for each member.
    let mut bounds = Vec::with_capacity(set.known_len().unwrap_or(0) + 1);
    let mut end = 0;
    bounds.push(end);
    while end < set.records.len() {
        end += scalar::packed_size(&set.records[end..]);
        bounds.push(end);
    }

    let start_by = |offset| bounds[bounds.partition_point(|&bound| bound <= offset) - 1];
    let spans = members
        .iter()
        .filter_map(|member| find_from(set, Scalar::parse(member), start_by));
    let mut starts = Vec::with_capacity(members.len());
    starts.extend(spans.map(|span| span.start as i64));
    starts.sort();
    starts.dedup();

    let mut records = Vec::with_capacity(set.records.len() + 1);
    let mut first_kept = 0;
    for &start in &starts {
        let start = start as usize;
        records.extend_from_slice(&set.records[first_kept..start]);
        first_kept = start + scalar::packed_size(&set.records[start..]);
    }
    records.extend_from_slice(&set.records[first_kept..]);
    (records, starts.len())
}

impl Set<'_> {
    /// Whether so many searches are quicker in a [`MemberIndex`] that is built for them.
    pub fn is_worth_indexing(self, searches: usize) -> bool {
        match self.0 {
            Members::Packed(_) => searches.min(self.count()) >= MIN_PACKED_SEARCHES,
            Members::Slotted(_) => searches >= MIN_SLOTTED_SEARCHES,
            Members::Integers(_) | Members::Large(..) => false,
        }
    }

    /// Keeps those of some ascending integers that have this membership.
    pub fn retain_integers(self, numbers: &mut Vec<i64>, wanted: Membership) {
        let kept = match self.0 {
            Members::Integers(own) => own.sift(numbers, wanted),
            Members::Large(large, heap) => large.integers.sift(heap, numbers, wanted),
            _ => wanted.sift(numbers, |number| {
                self.contains_scalar(Scalar::Integer(number))
            }),
        };
        numbers.truncate(kept);
    }

    /// Keeps those of some texts, none of which is an integer, that have this membership.
    pub fn retain_texts(self, texts: &mut Vec<&[u8]>, wanted: Membership) {
        let kept = match self.0 {
            Members::Large(large, heap) => large.sift_texts(heap, texts, wanted),
            _ => wanted.sift(texts, |text| self.contains_scalar(Scalar::Text(text))),
        };
        texts.truncate(kept);
    }
}

impl SetMut<'_> {
    /// Gives an empty set its members, in the form that suits them and with no room to spare. The
    /// integers must ascend, and the texts must differ and be no integers.
    pub fn fill(&mut self, integers: &[i64], texts: &[&[u8]]) {
        let numbers = integers.iter().map(|&number| Scalar::Integer(number));
        let mut members = numbers.chain(texts.iter().map(|text| Scalar::Text(text)));
        self.fill_in_order(integers, texts, &mut members);
    }

    /// Like [`Self::fill`], for members in any order. If one comes twice, this adds nothing and
    /// returns `false`.
    pub fn try_fill(&mut self, members: &[Scalar], rng: &mut fastrand::Rng) -> bool {
        let (integers, texts) = split_members(members.iter().copied());
        let scalars = texts.iter().map(|text| Scalar::Text(text));
        let are_distinct = integers.is_sorted_by(|one, next| one < next)
            && MemberIndex::are_distinct(scalars, rng);

        if are_distinct {
            self.fill_in_order(&integers, &texts, &mut members.iter().copied());
        }
        are_distinct
    }

    /// Adds members that must all be new. The error is the first that is not.
    pub fn extend<'m>(
        &mut self,
        members: &[Scalar<'m>],
        rng: &mut fastrand::Rng,
    ) -> Result<(), Scalar<'m>> {
        if members.len() >= MIN_MEMBERS_TO_FILL {
            let is_added = match self.view().count() {
                0 => self.try_fill(members, rng),
                _ => self.try_append(members),
            };
            if is_added {
                return Ok(());
            }
        }

        for window in members.chunks(SEARCH_WINDOW) {
            if let Members::Large(large, heap) = self.view().0 {
                large.prefetch(heap, window);
            }
            for &member in window {
                let is_new = self.insert_scalar(member);
                if !is_new {
                    return Err(member);
                }
            }
        }
        Ok(())
    }

    /// Adds members to a large set if they are integers that ascend from above its own, as those of
    /// a snapshot do. Returns whether it did.
    fn try_append(&mut self, members: &[Scalar]) -> bool {
        let Some((large, heap)) = self.0.large_mut::<LargeSet>() else {
            return false;
        };

        let numbers = Vec::from_iter(members.iter().map_while(|member| member.integer()));
        let is_added = numbers.len() == members.len() && large.integers.try_append(heap, &numbers);
        if is_added {
            self.0.count_changes(numbers.len());
        }
        is_added
    }

    /// Fills an empty set. `members` are the integers and the texts, in the order of their arrival.
    fn fill_in_order(
        &mut self,
        integers: &[i64],
        texts: &[&[u8]],
        members: &mut dyn Iterator<Item = Scalar>,
    ) {
        debug_assert_eq!(self.view().count(), 0, "only an empty set is filled");
        let count = integers.len() + texts.len();
        self.0.count_changes(count);

        let limits = *self.0.limits();
        let has_few_integers = integers.len() <= limits.integer_set;
        if texts.is_empty() && has_few_integers {
            let bytes = integers::pack(integers);
            self.0.set_packed(PayloadFormat::Integers, &bytes);
            return;
        }

        let fits = |len: usize| len <= limits.set.value;
        let is_listpack = !texts.is_empty()
            && count <= limits.set.entries
            && texts.iter().all(|text| fits(text.len()))
            && integers
                .iter()
                .all(|&number| fits(Digits::new(number).len()));
        if is_listpack {
            counted::fill(&mut self.0, pack(members), count);
            return;
        }

        if has_few_integers && count <= slotted::MAX_RECORDS {
            let numbers = integers.iter().map(|&number| scalar::integer_size(number));
            let sizes = numbers.chain(texts.iter().map(|text| scalar::size(Scalar::Text(text))));
            if slotted::can_hold(count, sizes.sum()) {
                slotted::fill(&mut self.0, &pack(members), count, scalar::packed_size);
                return;
            }
        }

        self.0
            .make_large(|_, heap| LargeSet::from_members(heap, integers, texts));
    }

    /// Removes some members, and returns how many of them there were.
    #[inline]
    pub fn remove_all(&mut self, members: &[&[u8]]) -> usize {
        if members.len() >= slotted::MIN_REMOVED_TOGETHER
            && let Some(removed) = self.remove_together(members)
        {
            self.0.count_changes(removed);
            return removed;
        }

        let mut removed = 0;
        for member in members {
            let was_member = self.remove(member);
            if was_member {
                removed += 1;
            }
        }
        removed
    }

    /// Removes some members in one pass, if that is quicker, and returns how many there were.
    fn remove_together(&mut self, members: &[&[u8]]) -> Option<usize> {
        /// To pack all integers anew costs as much as to remove one in so many of them in turn.
        const INTEGERS_PER_REMOVAL: usize = 16;

        let set = self.view();
        let has_only_integers = match set.0 {
            Members::Slotted(_) => {
                return Some(slotted::remove_named(
                    &mut self.0,
                    members,
                    scalar::packed_size,
                ));
            }
            Members::Packed(packed) => {
                let (records, removed) = records_without(packed, members);
                let count = set.count() - removed;
                counted::fill(&mut self.0, records, count);
                return Some(removed);
            }
            Members::Integers(_) => true,
            Members::Large(large, _) => {
                large.integers.len() == large.len() && large.integers.capture.is_none()
            }
        };
        let len = set.count();
        if !has_only_integers || members.len() < len / INTEGERS_PER_REMOVAL {
            return None;
        }

        let (unwanted, _) = split_members(members.iter().map(|member| Scalar::parse(member)));
        if unwanted.is_empty() {
            return Some(0);
        }
        let (mut numbers, _) = split_members(set.items());
        let unwanted_at = |index: usize| unwanted[index];
        let kept = sift_sorted(
            Level::new(),
            &mut numbers,
            unwanted.len(),
            unwanted_at,
            false,
        );
        if kept == len {
            return Some(0);
        }

        match self.0.large_mut::<LargeSet>() {
            Some((large, heap)) => large.integers.replace(heap, &numbers[..kept]),
            None => integers::replace(&mut self.0, &numbers[..kept]),
        }
        Some(len - kept)
    }

    /// Removes every member.
    pub fn clear(&mut self) {
        let count = self.view().count();
        self.0.count_changes(count);
        self.0.set_packed(PayloadFormat::Packed, &[]);
    }
}
