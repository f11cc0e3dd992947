//! The intersection, union and difference of sorted sets. Plain sets may take part too.

use fastrand::Rng;
use russet_store::{Collection, Entry, MemberIndex, Scalar, Set, SortedSet, Sorter};

use crate::collection::{MAX_UNBATCHED_LIMIT, count_common, is_small_beside, union_capacity};
use crate::prelude::*;

/// The score that each member of a plain set counts as having.
const PLAIN_SET_SCORE: f64 = 1.0;
const DEFAULT_WEIGHT: f64 = 1.0;

type Scored<'a> = (Scalar<'a>, f64);

/// Orders operands by their size. Those of one size stay as they are.
pub(super) fn put_smallest_first(operands: &mut Vec<Operand>) {
    if operands.is_sorted_by_key(|operand| operand.len) {
        return;
    }

    let sorter = Sorter {
        number: Some(&|index| operands[index].len as f64),
        ..Sorter::default()
    };
    let indices = sorter.sort(operands.len(), 0..operands.len());
    *operands = indices.map(|index| operands[index]).collect();
}

/// The members of the first operand that all the others have, with their aggregated scores.
pub(super) fn intersection<'a>(
    operands: &[Operand<'a>],
    aggregate: ScoreAggregate,
    rng: &mut Rng,
) -> Vec<Scored<'a>> {
    keep_common(operands[0].members(), &operands[1..], aggregate, rng)
}

/// How many members of the first operand all the others have, up to a limit.
pub(super) fn count_intersection(operands: &[Operand], limit: usize, rng: &mut Rng) -> usize {
    let mut candidates = operands[0].items();
    if limit <= MAX_UNBATCHED_LIMIT {
        let is_common = |&(member, _): &Scored| operands[1..].iter().all(|other| other.has(member));
        return candidates.filter(is_common).take(limit).count();
    }

    count_common(operands[0].len, limit, |batch_len| {
        let mut members = Vec::with_capacity(batch_len);
        members.extend(candidates.by_ref().take(batch_len));
        keep_common(members, &operands[1..], ScoreAggregate::Max, rng).len()
    })
}

fn keep_common<'a>(
    mut members: Vec<Scored<'a>>,
    others: &[Operand<'a>],
    aggregate: ScoreAggregate,
    rng: &mut Rng,
) -> Vec<Scored<'a>> {
    for other in others {
        let mut common = Vec::with_capacity(members.len());
        other.look_up(&members, rng, &mut |index, score| {
            let (member, total) = members[index];
            common.push((member, aggregate.combine(total, score * other.weight)));
        });
        members = common;
    }
    members
}

/// The members of all operands, with their aggregated scores.
pub(super) fn union<'a>(
    operands: &[Operand<'a>],
    aggregate: ScoreAggregate,
    rng: &mut Rng,
) -> Vec<Scored<'a>> {
    let capacity = union_capacity(operands.iter().map(|operand| operand.len));
    let mut index = MemberIndex::new(capacity, rng);
    let mut members: Vec<Scored> = Vec::with_capacity(capacity);

    for operand in operands {
        for (member, score) in operand.members() {
            match index.find_or_add(member) {
                Some(earlier) => {
                    let (_, total) = &mut members[earlier];
                    *total = aggregate.combine(*total, score);
                }
                None => members.push((member, score)),
            }
        }
    }
    members
}

/// The members of the first operand that no other has, in its order.
pub(super) fn difference<'a>(operands: &[Operand<'a>], rng: &mut Rng) -> Vec<Scored<'a>> {
    let mut members = operands[0].members();
    let len = members.len();
    let others = operands[1..].iter().filter(|other| other.len > 0);
    let is_small = |other: &&Operand| is_small_beside(other.len, len);

    let small = others.clone().filter(is_small);
    let capacity = union_capacity(small.clone().map(|other| other.len));
    if capacity > 0 {
        let mut index = MemberIndex::new(capacity, rng);
        for (member, _) in small.flat_map(|other| other.members()) {
            index.find_or_add(member);
        }
        members.retain(|&(member, _)| index.find(member).is_none());
    }

    for other in others.filter(|other| !is_small(other)) {
        let mut rest = Vec::with_capacity(members.len());
        let mut next = 0;
        other.look_up(&members, rng, &mut |index, _| {
            rest.extend_from_slice(&members[next..index]);
            next = index + 1;
        });
        rest.extend_from_slice(&members[next..]);
        members = rest;
    }
    members
}

/// How `AGGREGATE` combines the scores that a member has in several sets.
#[derive(Clone, Copy)]
pub(super) enum ScoreAggregate {
    Sum,
    Min,
    Max,
}

impl ScoreAggregate {
    pub(super) fn parse(word: &[u8]) -> Result<Self, Error> {
        match &*word.keyword() {
            b"SUM" => Ok(Self::Sum),
            b"MIN" => Ok(Self::Min),
            b"MAX" => Ok(Self::Max),
            _ => Err(Error::SYNTAX),
        }
    }

    /// Combines a score, which may be NaN, with the total so far.
    fn combine(self, total: f64, score: f64) -> f64 {
        match self {
            Self::Sum => nan_as_zero(total + score),
            Self::Min if score < total => score,
            Self::Max if score > total => score,
            Self::Min | Self::Max => total,
        }
    }
}

/// One of the keys that are combined: a sorted set, a plain set or, with neither, a missing key.
#[derive(Clone, Copy)]
pub(super) struct Operand<'a> {
    sorted_set: Option<SortedSet<'a>>,
    plain_set: Option<Set<'a>>,
    len: usize,
    pub(super) weight: f64,
}

impl<'a> Operand<'a> {
    pub(super) fn new(entry: Option<Entry<'a>>) -> Result<Self, Error> {
        let sorted_set = entry.and_then(Entry::view::<SortedSet>);
        let plain_set = entry.and_then(Entry::view::<Set>);
        let len = match (sorted_set, plain_set) {
            (Some(set), _) => set.count(),
            (_, Some(set)) => set.count(),
            _ if entry.is_none() => 0,
            _ => return Err(Error::WRONG_TYPE),
        };

        Ok(Self {
            sorted_set,
            plain_set,
            len,
            weight: DEFAULT_WEIGHT,
        })
    }

    pub(super) fn is_sorted_set(&self) -> bool {
        self.sorted_set.is_some()
    }

    fn has(&self, member: Scalar) -> bool {
        match self.sorted_set {
            Some(set) => set.score_of_scalar(member).is_some(),
            None => self
                .plain_set
                .is_some_and(|set| set.contains_scalar(member)),
        }
    }

    /// Every member with its own score.
    fn items(&self) -> impl Iterator<Item = Scored<'a>> + use<'a> {
        let sorted = self.sorted_set.into_iter().flat_map(SortedSet::items);
        let plain = self.plain_set.into_iter().flat_map(Set::items);
        sorted.chain(plain.map(|member| (member, PLAIN_SET_SCORE)))
    }

    /// Every member with its own score, as a list.
    fn unweighted_members(&self) -> Vec<Scored<'a>> {
        let mut members = Vec::with_capacity(self.len);
        // Internal iteration chooses between the forms of a set once, and not for each member.
        self.items().for_each(|scored| members.push(scored));
        members
    }

    /// Every member with its weighted score, which is never NaN.
    fn members(&self) -> Vec<Scored<'a>> {
        let mut members = self.unweighted_members();
        if self.weight != DEFAULT_WEIGHT {
            for (_, score) in &mut members {
                *score = nan_as_zero(*score * self.weight);
            }
        }
        members
    }

    /// Visits in order each of some members that the operand has, with its index among them and the
    /// score that it has here, without the weight.
    fn look_up(&self, members: &[Scored<'a>], rng: &mut Rng, visit: &mut dyn FnMut(usize, f64)) {
        let searches = members.len();
        match (self.sorted_set, self.plain_set) {
            (None, None) => {}
            (Some(set), _) if !set.is_worth_indexing(searches) => set.look_up(members, visit),
            (_, Some(set)) if !set.is_worth_indexing(searches) => {
                for (position, &(member, _)) in members.iter().enumerate() {
                    if set.contains_scalar(member) {
                        visit(position, PLAIN_SET_SCORE);
                    }
                }
            }
            _ => {
                let own = self.unweighted_members();
                let mut index = MemberIndex::new(own.len(), rng);
                for &(member, _) in &own {
                    index.find_or_add(member);
                }

                for (position, &(member, _)) in members.iter().enumerate() {
                    if let Some(found) = index.find(member) {
                        let (_, score) = own[found];
                        visit(position, score);
                    }
                }
            }
        }
    }
}

/// Makes infinity times zero, and infinity minus itself, count as zero.
fn nan_as_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}
