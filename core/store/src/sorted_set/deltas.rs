//! A packed sorted set: each score and then its member, in order.
//!
//! A whole score that follows another is packed as their difference. So times that lie close
//! together take two or three bytes.

use std::ops::Range;

use russet_text::Scalar;

use super::member::{Scored, is_before};
use super::score::PackedScore;
use crate::counted::{self, Counted};
use crate::keyspace::Cell;
use crate::{record, scalar};

/// A place between two members.
#[derive(Clone, Copy, Default)]
pub(super) struct Boundary {
    offset: usize,
    /// What the next score is packed relative to, if it is whole.
    base: i64,
}

/// The base of the score that follows this one.
#[inline]
fn base_after(score: PackedScore) -> i64 {
    match score {
        PackedScore::Whole(whole) => whole,
        _ => 0,
    }
}

/// Adds an amount to a score, if it is whole.
#[inline]
fn shift(score: PackedScore, amount: i64) -> PackedScore {
    match score {
        PackedScore::Whole(whole) => PackedScore::Whole(whole + amount),
        other => other,
    }
}

/// The members of a packed sorted set, with their scores.
pub(super) struct Members<'a> {
    len: usize,
    rest: &'a [u8],
    base: i64,
}

impl<'a> Members<'a> {
    #[inline]
    pub(super) fn new(set: Counted<'a>) -> Self {
        Self::after(set, Boundary::default())
    }

    /// The members after a place.
    #[inline]
    pub(super) fn after(set: Counted<'a>, place: Boundary) -> Self {
        Self {
            len: set.records.len(),
            rest: &set.records[place.offset..],
            base: place.base,
        }
    }

    /// The place before the next member.
    #[inline]
    pub(super) fn boundary(&self) -> Boundary {
        Boundary {
            offset: self.len - self.rest.len(),
            base: self.base,
        }
    }

    /// Passes over some members, which must exist, and returns the place after them.
    pub(super) fn pass(&mut self, count: usize) -> Boundary {
        for _ in 0..count {
            self.base = base_after(shift(PackedScore::take(&mut self.rest), self.base));
            self.rest = &self.rest[scalar::packed_size(self.rest)..];
        }
        self.boundary()
    }

    /// Passes over the members that end by an offset, and counts them.
    #[inline]
    fn pass_until(&mut self, offset: usize) -> usize {
        let mut passed = 0;
        while !self.rest.is_empty() {
            let mut name = self.rest;
            let score = PackedScore::take(&mut name);
            let rest = &name[scalar::packed_size(name)..];
            if self.len - rest.len() > offset {
                break;
            }

            self.base = base_after(shift(score, self.base));
            self.rest = rest;
            passed += 1;
        }
        passed
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = Scored<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Scored<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let score = shift(PackedScore::take(&mut self.rest), self.base);
        self.base = base_after(score);
        Some((scalar::take(&mut self.rest), score.value()))
    }
}

/// How many members there are.
#[inline]
pub(super) fn count(set: Counted) -> usize {
    match set.known_len() {
        Some(len) => len,
        None => Members::new(set).count(),
    }
}

/// A member that was found.
pub(super) struct Found {
    pub(super) rank: usize,
    pub(super) score: f64,
    pub(super) span: Range<Boundary>,
}

/// Finds a member or, if it is absent, counts the members.
#[inline]
pub(super) fn find(set: Counted, wanted: Scalar) -> Result<Found, usize> {
    let Some(earliest) = set.earliest(wanted) else {
        return Err(count(set));
    };

    let mut members = Members::new(set);
    let mut rank = members.pass_until(earliest);
    loop {
        let start = members.boundary();
        let (member, score) = members.next().ok_or(rank)?;
        if record::is_same_name(member, wanted) {
            let span = start..members.boundary();
            return Ok(Found { rank, score, span });
        }
        rank += 1;
    }
}

/// More bytes than any packed score takes.
const MAX_SCORE_SIZE: usize = 16;

/// Replaces the value with some members, which must be in order, and take about `size` bytes.
pub(super) fn fill<'a>(cell: &mut Cell, members: impl Iterator<Item = Scored<'a>>, size: usize) {
    let mut records = Vec::with_capacity(size + MAX_SCORE_SIZE);
    let mut count = 0;
    let mut base = 0;
    for (member, score) in members {
        let score = pack_score(score);

        // Room of a fixed size takes no call to clear, and what is left of it is cut off again.
        let start = records.len();
        records.extend_from_slice(&[0; MAX_SCORE_SIZE]);
        let unused = shift(score, -base).write(&mut records[start..]).len();
        records.truncate(records.len() - unused);
        scalar::push(&mut records, member);

        base = base_after(score);
        count += 1;
    }
    counted::fill(cell, records, count);
}

/// Redis packs a whole score as an integer, so that a negative zero loses its sign.
fn pack_score(score: f64) -> PackedScore {
    PackedScore::new(score + 0.0)
}

/// Adds a member that is absent, and belongs at `earliest` or after it. There are then `count`.
pub(super) fn insert(cell: &mut Cell, new: Scored, earliest: Boundary, count: usize) {
    let mut members = Members::after(Counted::new(cell.packed_mut()), earliest);
    let mut place = earliest;
    while let Some(earlier) = members.next()
        && is_before(earlier, new)
    {
        place = members.boundary();
    }

    let (member, score) = new;
    let score = pack_score(score);
    let delta = shift(score, -place.base);
    let size = delta.size() + scalar::size(member);

    let record = replace(cell, place..place, size, base_after(score), count);
    scalar::write(delta.write(record), member);
}

/// Removes the members in a span, which leaves `count`.
pub(super) fn remove(cell: &mut Cell, span: Range<Boundary>, count: usize) {
    let base = span.start.base;
    replace(cell, span, 0, base, count);
}

/// Replaces a span with `size` bytes, and returns them to be filled. The score that follows is
/// packed anew, relative to `base`.
fn replace<'a>(
    cell: &'a mut Cell,
    span: Range<Boundary>,
    size: usize,
    base: i64,
    count: usize,
) -> &'a mut [u8] {
    let bytes = Counted::new(cell.packed_mut()).records;
    let mut rest = &bytes[span.end.offset..];
    if rest.is_empty() {
        return counted::splice(cell, span.start.offset..span.end.offset, size, count);
    }

    let next_score = shift(PackedScore::take(&mut rest), span.end.base);
    let next_delta = shift(next_score, -base);
    let replaced = span.start.offset..bytes.len() - rest.len();

    let room = counted::splice(cell, replaced, size + next_delta.size(), count);
    let (record, following) = room.split_at_mut(size);
    next_delta.write(following);
    record
}
