//! The intersection, union and difference of sets.
//!
//! Integers and texts go their own ways. Integers are kept in ascending order, in which the store
//! has them too, and are merged. Texts are looked up in hash tables.

use fastrand::Rng;
use russet_store::{Collection, MemberIndex, Membership, Scalar, Set, split_members};

use crate::collection::{MAX_UNBATCHED_LIMIT, count_common, is_small_beside, union_capacity};

/// The sets that a command combines, of which there is at least one. `None` is a key that does not
/// exist, and counts as an empty set.
pub(super) type Operands<'a> = Vec<Option<Set<'a>>>;

/// Distinct members.
#[derive(Default)]
pub(super) struct SetMembers<'a> {
    /// In ascending order, as Redis gives a result that it has gathered in an intset.
    pub(super) integers: Vec<i64>,
    pub(super) texts: Vec<&'a [u8]>,
}

impl<'a> SetMembers<'a> {
    fn new(members: impl Iterator<Item = Scalar<'a>>) -> Self {
        let (integers, texts) = split_members(members);
        Self { integers, texts }
    }

    fn of(set: Set<'a>) -> Self {
        Self::new(set.items())
    }

    pub(super) fn len(&self) -> usize {
        self.integers.len() + self.texts.len()
    }

    /// Keeps the members that have this membership of each of some sets.
    fn retain(&mut self, sets: &[Option<Set<'a>>], wanted: Membership, rng: &mut Rng) {
        for &set in sets.iter().flatten() {
            if set.is_worth_indexing(self.len()) {
                self.retain_by_index(&index_of(&[set], set.count(), rng), wanted);
            } else {
                set.retain_integers(&mut self.integers, wanted);
                set.retain_texts(&mut self.texts, wanted);
            }
        }
    }

    fn retain_by_index(&mut self, index: &MemberIndex<'a>, wanted: Membership) {
        let has = |member: Scalar<'a>| index.find(member).is_some();

        let kept = wanted.sift(&mut self.integers, |number| has(Scalar::Integer(number)));
        self.integers.truncate(kept);

        let kept = wanted.sift(&mut self.texts, |text| has(Scalar::Text(text)));
        self.texts.truncate(kept);
    }
}

fn index_of<'a>(sets: &[Set<'a>], capacity: usize, rng: &mut Rng) -> MemberIndex<'a> {
    let mut index = MemberIndex::new(capacity, rng);
    for set in sets {
        // Internal iteration chooses between the forms of a set once, and not for each member.
        set.items().for_each(|member| {
            index.find_or_add(member);
        });
    }
    index
}

/// Removes the smallest of some sets and returns it, unless that is a key that does not exist.
fn take_smallest<'a>(sets: &mut Operands<'a>) -> Option<Set<'a>> {
    let smallest = (0..sets.len()).min_by_key(|&index| sets[index].map(Set::count))?;
    sets.swap_remove(smallest)
}

pub(super) fn intersection<'a>(mut sets: Operands<'a>, rng: &mut Rng) -> SetMembers<'a> {
    let Some(smallest) = take_smallest(&mut sets) else {
        return SetMembers::default();
    };

    let mut members = SetMembers::of(smallest);
    members.retain(&sets, Membership::Member, rng);
    members
}

pub(super) fn count_intersection(mut sets: Operands, limit: usize, rng: &mut Rng) -> usize {
    let Some(smallest) = take_smallest(&mut sets) else {
        return 0;
    };

    let mut candidates = smallest.items();
    if limit <= MAX_UNBATCHED_LIMIT {
        let is_common =
            |&member: &Scalar| sets.iter().flatten().all(|set| set.contains_scalar(member));
        return candidates.filter(is_common).take(limit).count();
    }

    count_common(smallest.count(), limit, |batch_len| {
        let mut members = SetMembers::new(candidates.by_ref().take(batch_len));
        members.retain(&sets, Membership::Member, rng);
        members.len()
    })
}

pub(super) fn difference<'a>(mut sets: Operands<'a>, rng: &mut Rng) -> SetMembers<'a> {
    let Some(first) = sets[0].take() else {
        return SetMembers::default();
    };
    let mut members = SetMembers::of(first);
    let len = members.len();

    // A single set is searched as quickly where it lies.
    let is_small = |set: &Set| is_small_beside(set.count(), len);
    if sets.iter().flatten().filter(|set| is_small(set)).count() > 1 {
        let mut small = Vec::new();
        let mut total: usize = 0;
        for operand in &mut sets {
            if let Some(set) = operand.take_if(|set| is_small(set)) {
                total = total.saturating_add(set.count());
                small.push(set);
            }
        }
        members.retain_by_index(&index_of(&small, total.min(len), rng), Membership::Stranger);
    }

    members.retain(&sets, Membership::Stranger, rng);
    members
}

pub(super) fn union<'a>(sets: Operands<'a>, rng: &mut Rng) -> SetMembers<'a> {
    let sets = sets.into_iter().flatten();
    let capacity = union_capacity(sets.clone().map(Set::count));

    let mut result = SetMembers::default();
    let mut seen_texts = None;
    let mut merged_len = 0;
    for set in sets {
        let members = SetMembers::of(set);

        // A stable sort merges the ascending runs. Doing that whenever they have doubled bounds
        // what repeated members take.
        result.integers.extend(members.integers);
        if result.integers.len() / 2 > merged_len.max(capacity) {
            merge_runs(&mut result.integers);
            merged_len = result.integers.len();
        }

        result.texts.reserve(members.texts.len());
        for text in members.texts {
            let seen = seen_texts.get_or_insert_with(|| MemberIndex::new(capacity, rng));
            let is_new = seen.find_or_add(Scalar::Text(text)).is_none();
            if is_new {
                result.texts.push(text);
            }
        }
    }

    merge_runs(&mut result.integers);
    result
}

fn merge_runs(integers: &mut Vec<i64>) {
    integers.sort();
    integers.dedup();
}
