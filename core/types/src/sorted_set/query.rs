//! Parsing a range of a sorted set, and finding the ranks that it covers.

use std::ops::Range;

use russet_store::{Collection, SortedSet};
use russet_text::double;

use crate::collection::index_range;
use crate::prelude::*;
use crate::variants::SortOrder;

/// The count of `LIMIT` that is the same as giving no `LIMIT`.
const UNLIMITED: i64 = -1;

const BAD_SCORE_BOUND: Error = Error::new("ERR min or max is not a float");
const BAD_LEX_BOUND: Error = Error::new("ERR min or max not valid string range item");
const LIMIT_BY_RANK: Error = Error::new(
    "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
);
const SCORES_BY_LEX: Error =
    Error::new("ERR syntax error, WITHSCORES not supported in combination with BYLEX");

/// What the ends of a range are given as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RangeBy {
    Rank,
    Score,
    Lex,
}

/// Which options a command for a range has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RangeSyntax {
    /// Every option.
    Zrange,
    /// Every option but `WITHSCORES`.
    Zrangestore,
    /// The command's name says what `BYSCORE`, `BYLEX` and `REV` would, so it has none of those.
    Fixed(RangeBy, SortOrder),
}

/// What `ZRANGE` or one of its relatives asks for.
pub(super) struct RangeQuery<'a> {
    ends: RangeEnds<'a>,
    pub(super) order: SortOrder,
    pub(super) with_scores: bool,
    /// How many members `LIMIT` skips. A negative offset skips all.
    offset: i64,
    /// How many members `LIMIT` takes. A negative count takes all.
    count: i64,
}

impl<'a> RangeQuery<'a> {
    /// Parses the two ends, and the options that follow them.
    pub(super) fn parse(words: Args<'a>, syntax: RangeSyntax) -> Result<Self, Error> {
        let mut by = None;
        let mut order = None;
        if let RangeSyntax::Fixed(fixed_by, fixed_order) = syntax {
            by = Some(fixed_by);
            order = Some(fixed_order);
        }

        let mut with_scores = false;
        let mut limit = None;
        let mut options = Options(&words[2..]);
        while let Some(option) = options.next() {
            match &*option.keyword() {
                b"WITHSCORES" if syntax != RangeSyntax::Zrangestore => with_scores = true,
                b"LIMIT" => limit = Some(options.two_integers()?),
                b"REV" if order.is_none() => order = Some(SortOrder::Descending),
                b"BYSCORE" if by.is_none() => by = Some(RangeBy::Score),
                b"BYLEX" if by.is_none() => by = Some(RangeBy::Lex),
                _ => return Err(Error::SYNTAX),
            }
        }

        let by = by.unwrap_or(RangeBy::Rank);
        let order = order.unwrap_or(SortOrder::Ascending);
        let (offset, count) = limit.unwrap_or((0, UNLIMITED));
        if by == RangeBy::Rank && count != UNLIMITED {
            return Err(LIMIT_BY_RANK);
        }
        if by == RangeBy::Lex && with_scores {
            return Err(SCORES_BY_LEX);
        }

        // A descending range gives its maximum first, unless it is one of ranks.
        let ends = if order.is_descending() && by != RangeBy::Rank {
            RangeEnds::parse(by, words[1], words[0])?
        } else {
            RangeEnds::parse(by, words[0], words[1])?
        };

        Ok(Self {
            ends,
            order,
            with_scores,
            offset,
            count,
        })
    }

    /// The ranks of the members that are asked for, counted from the lowest score in either order.
    pub(super) fn ranks(&self, set: SortedSet) -> Range<usize> {
        let between_ends = self.ends.first_ranks(set, self.reach());
        match self.ends {
            RangeEnds::Ranks { .. } => self.part_of(0..set.count(), between_ends),
            RangeEnds::Cuts { .. } => {
                let limited = self.apply_limit(between_ends.len());
                self.part_of(between_ends, limited)
            }
        }
    }

    /// How many of the lowest members between the ends can matter.
    fn reach(&self) -> usize {
        match self.order {
            SortOrder::Ascending => self.apply_limit(usize::MAX).end,
            SortOrder::Descending => usize::MAX,
        }
    }

    /// The positions that `LIMIT` leaves among `len` members.
    fn apply_limit(&self, len: usize) -> Range<usize> {
        let skipped = usize::try_from(self.offset).unwrap_or(usize::MAX).min(len);
        let count = usize::try_from(self.count).unwrap_or(usize::MAX);
        skipped..skipped + count.min(len - skipped)
    }

    /// The ranks at some positions among `ranks`. A descending query counts from the last of them.
    fn part_of(&self, ranks: Range<usize>, positions: Range<usize>) -> Range<usize> {
        match self.order {
            SortOrder::Ascending => ranks.start + positions.start..ranks.start + positions.end,
            SortOrder::Descending => ranks.end - positions.end..ranks.end - positions.start,
        }
    }
}

/// The two ends of a range.
pub(super) enum RangeEnds<'a> {
    /// Both ranks are included, and a negative one counts from the last member.
    Ranks { start: i64, stop: i64 },
    /// The range is the members between two cuts, by score or lexicographically.
    Cuts { min: Cut<'a>, max: Cut<'a> },
}

impl<'a> RangeEnds<'a> {
    pub(super) fn parse(by: RangeBy, min: &'a [u8], max: &'a [u8]) -> Result<Self, Error> {
        // To include its own value, a minimum cuts before that value and a maximum after it.
        Ok(match by {
            RangeBy::Rank => Self::Ranks {
                start: min.integer()?,
                stop: max.integer()?,
            },
            RangeBy::Score => Self::Cuts {
                min: Cut::parse_score(min, CutSide::Before)?,
                max: Cut::parse_score(max, CutSide::After)?,
            },
            RangeBy::Lex => Self::Cuts {
                min: Cut::parse_lex(min, CutSide::Before)?,
                max: Cut::parse_lex(max, CutSide::After)?,
            },
        })
    }

    pub(super) fn ranks(&self, set: SortedSet) -> Range<usize> {
        self.first_ranks(set, usize::MAX)
    }

    /// The ranks between the ends or, if that is quicker, at least the first `enough` of them.
    fn first_ranks(&self, set: SortedSet, enough: usize) -> Range<usize> {
        match *self {
            Self::Ranks { start, stop } => index_range(start, stop, set.count()),
            Self::Cuts { min, max } => {
                let start = min.members_before(set, usize::MAX);
                let end = max.members_before(set, start.saturating_add(enough));
                start.min(end)..end
            }
        }
    }
}

/// A place between two members of a sorted set.
#[derive(Clone, Copy)]
pub(super) enum Cut<'a> {
    Score(f64, CutSide),
    Member(&'a [u8], CutSide),
    BeforeAll,
    AfterAll,
}

/// On which side of its score or member a [`Cut`] lies.
#[derive(Clone, Copy)]
pub(super) enum CutSide {
    Before,
    After,
}

impl CutSide {
    fn opposite(self) -> Self {
        match self {
            Self::Before => Self::After,
            Self::After => Self::Before,
        }
    }
}

impl<'a> Cut<'a> {
    /// Parses `score`, which cuts on the `inclusive` side, or `(score`, which cuts on the other.
    fn parse_score(word: &[u8], inclusive: CutSide) -> Result<Self, Error> {
        let parse = |text| double::parse_lenient(text).ok_or(BAD_SCORE_BOUND);
        match word {
            [b'(', score @ ..] => Ok(Self::Score(parse(score)?, inclusive.opposite())),
            score => Ok(Self::Score(parse(score)?, inclusive)),
        }
    }

    /// Parses `-`, `+`, `[member`, which cuts on the `inclusive` side, or `(member`.
    fn parse_lex(word: &'a [u8], inclusive: CutSide) -> Result<Self, Error> {
        match word {
            b"-" => Ok(Self::BeforeAll),
            b"+" => Ok(Self::AfterAll),
            [b'[', member @ ..] => Ok(Self::Member(member, inclusive)),
            [b'(', member @ ..] => Ok(Self::Member(member, inclusive.opposite())),
            _ => Err(BAD_LEX_BOUND),
        }
    }

    /// How many members come before the cut. Once `enough` do, it may stop counting.
    fn members_before(self, set: SortedSet, enough: usize) -> usize {
        match self {
            Self::Score(f64::NEG_INFINITY, CutSide::Before) | Self::BeforeAll => 0,
            Self::Score(f64::INFINITY, CutSide::After) | Self::AfterAll => set.count(),
            Self::Score(bound, side) => set.count_scores_while(enough, |score| match side {
                CutSide::Before => score < bound,
                CutSide::After => score <= bound,
            }),
            Self::Member(bound, side) => set.count_members_while(enough, |member| match side {
                CutSide::Before => member < bound,
                CutSide::After => member <= bound,
            }),
        }
    }
}
