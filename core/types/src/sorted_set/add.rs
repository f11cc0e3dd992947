//! Adding members to a sorted set under the options of `ZADD`, for `ZINCRBY` and `GEOADD` too.

use russet_store::{MIN_MEMBERS_TO_FILL, Scalar, SortedSet};

use crate::prelude::*;

const ZADD_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::SortedSet, "zadd");
const ZINCR_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::SortedSet, "zincr");

const NX_XX_CONFLICT: Error =
    Error::new("ERR XX and NX options at the same time are not compatible");
const GT_LT_NX_CONFLICT: Error =
    Error::new("ERR GT, LT, and/or NX options at the same time are not compatible");
const INCR_OF_SEVERAL: Error =
    Error::new("ERR INCR option supports a single increment-element pair");
const SCORE_IS_NAN: Error = Error::new("ERR resulting score is not a number (NaN)");

/// The options of `ZADD`.
#[derive(Clone, Copy, Default)]
pub(crate) struct ZaddOptions {
    /// Only add new members.
    nx: bool,
    /// Only update members that exist.
    xx: bool,
    /// Only update a member to a greater score.
    gt: bool,
    /// Only update a member to a lesser score.
    lt: bool,
    /// Count the members that were updated, as well as those that were added.
    ch: bool,
    /// Add to the score instead of replacing it, and reply with the result.
    incr: bool,
}

impl ZaddOptions {
    /// The options that `ZINCRBY` implies.
    pub(super) fn incrementing() -> Self {
        Self {
            incr: true,
            ..Self::default()
        }
    }

    /// Sets the options with which `words` starts, and returns the words after them.
    #[inline]
    pub(crate) fn parse_leading<'a>(&mut self, mut words: Args<'a>) -> Args<'a> {
        // Looking at the first byte spares a score from being put in capitals and compared.
        while let [word @ [b'A'..=b'z', ..], rest @ ..] = words {
            match &*word.keyword() {
                b"NX" => self.nx = true,
                b"XX" => self.xx = true,
                b"GT" => self.gt = true,
                b"LT" => self.lt = true,
                b"CH" => self.ch = true,
                b"INCR" => self.incr = true,
                _ => break,
            }
            words = rest;
        }
        words
    }

    /// Refuses options that contradict each other or the number of members.
    pub(crate) fn check(self, member_count: usize) -> Outcome {
        if self.nx && self.xx {
            return Err(NX_XX_CONFLICT);
        }
        if (self.gt && self.lt) || (self.nx && (self.gt || self.lt)) {
            return Err(GT_LT_NX_CONFLICT);
        }
        if self.incr && member_count > 1 {
            return Err(INCR_OF_SEVERAL);
        }
        Ok(())
    }

    /// The score that a member is to have, which may be NaN, unless an option rules the change out.
    #[inline]
    fn new_score(self, old: Option<f64>, score: f64) -> Option<f64> {
        let Some(old) = old else {
            return if self.xx { None } else { Some(score) };
        };

        let new = if self.incr { old + score } else { score };
        if self.nx || (self.gt && new <= old) || (self.lt && new >= old) {
            return None;
        }
        Some(new)
    }
}

/// Adds or updates members, each given with its score, and replies as `ZADD` does.
#[inline]
pub(crate) fn add_members(
    db: &mut Db,
    key: &[u8],
    options: ZaddOptions,
    members: &[(&[u8], f64)],
    reply: &mut Reply,
) -> Outcome {
    let event = if options.incr {
        ZINCR_EVENT
    } else {
        ZADD_EVENT
    };
    let rng = (members.len() >= MIN_MEMBERS_TO_FILL && !options.xx).then(|| db.rng());
    let mut set = db.write_or_create::<SortedSet>(key, event)?;

    if let Some(mut rng) = rng
        && set.is_new()
    {
        let scored = members
            .iter()
            .map(|&(member, score)| (Scalar::parse(member), score));
        let is_filled = set.try_fill(&Vec::from_iter(scored), &mut rng);
        if is_filled {
            return reply.send(members.len());
        }
    }
    set.expect(members.len());

    let mut counted: usize = 0;
    let mut last_score = None;
    for &(member, score) in members {
        let old = set.update(member, |old| {
            last_score = options.new_score(old, score);
            last_score.filter(|new| !new.is_nan())
        });

        let Some(new) = last_score else {
            continue;
        };
        if new.is_nan() {
            return Err(SCORE_IS_NAN);
        }
        if old.is_none_or(|old| options.ch && old != new) {
            counted += 1;
        }
    }

    if options.incr {
        reply.send(last_score)
    } else {
        reply.send(counted)
    }
}
