//! Giving back pages that hold little.
//!
//! A round chooses, in each size class, the emptiest pages whose blocks the others have room for,
//! and stops allocating from them. It then walks every table, a segment at a time, and moves the
//! blocks that lie in those pages. A table knows its blocks' pages without reading them, so passing
//! over the rest is quick.
//!
//! A [`Slide`] is a second kind of round, which closes the holes between whole pages.

use super::Keyspace;
use crate::hash_table::Cursor;
use crate::heap::Slide;

/// The fewest free bytes that are worth a round.
const MIN_GAIN: usize = 128 << 10;
/// A round starts when the free slots have grown by the data divided by this.
const TOLERANCE: usize = 64;
/// How many segments one step walks.
const SEGMENTS_PER_STEP: usize = 4;
/// The fewest bytes of freed and resized pages that are worth a slide. They must also be half of
/// what all the values take, which bounds the share of the time that slides can have.
const MIN_SLIDE_CHURN: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Compaction {
    /// The table that a round has come to, counting the databases and then the large values.
    position: Option<(usize, Cursor)>,
    /// The fewest free bytes that there have been since the last round, which that round could not
    /// gain.
    floor: usize,
    slide: Option<Slide>,
    /// The heap's churn when [`Keyspace::slide_if_settled`] last looked.
    seen_churn: usize,
}

impl Keyspace {
    /// Whether a round of compaction is under way.
    pub fn is_compacting(&self) -> bool {
        self.compaction.position.is_some() || self.compaction.slide.is_some()
    }

    /// Takes a step of a round, or starts one if enough could be gained. No [`Place`](super::Place)
    /// outlasts this.
    #[inline]
    pub fn compact(&mut self) {
        self.compaction.floor = self.compaction.floor.min(self.slack());
        let gain = self.slack() - self.compaction.floor;
        if self.compaction.position.is_some() {
            for _ in 0..SEGMENTS_PER_STEP {
                self.move_some();
            }
        } else if let Some(slide) = &mut self.compaction.slide {
            let has_more = slide.step(&mut self.heap);
            if !has_more {
                self.compaction.slide = None;
            }
        } else if gain > MIN_GAIN.max(self.heap.used() / TOLERANCE) {
            self.start_compacting();
        }
    }

    /// Starts a round, however little could be gained, unless one is under way.
    pub fn start_compacting(&mut self) {
        if self.compaction.position.is_none() {
            self.heap.start_draining();
            self.compaction.position = Some((0, Cursor::START));
        }
    }

    /// Does as [`Self::start_sliding`] does, unless a page has been freed or resized since the last
    /// call. Holes are of use for as long as values keep changing size.
    pub fn slide_if_settled(&mut self) -> bool {
        let churn = self.heap.churn();
        let is_settled = std::mem::replace(&mut self.compaction.seen_churn, churn) == churn;
        is_settled && self.start_sliding()
    }

    /// Starts a round with a slide after it, if enough pages have come and gone since the last
    /// slide, and returns whether it did. The allocator then has memory that it can give back.
    pub fn start_sliding(&mut self) -> bool {
        let held = self.heap.reserved() + self.large.footprint();
        let is_worth_while = self.heap.churn() >= MIN_SLIDE_CHURN.max(held / 2);
        if !is_worth_while || self.compaction.slide.is_some() {
            return false;
        }

        self.start_compacting();
        self.compaction.slide = Some(self.heap.start_slide());
        true
    }

    fn move_some(&mut self) {
        let Some((table, from)) = self.compaction.position else {
            return;
        };

        let next = match self.databases.get_mut(table) {
            Some(database) => Some(database.compact(&mut self.heap, from)),
            None => self
                .large
                .compact(&mut self.heap, table - self.databases.len(), from),
        };

        self.compaction.position = match next {
            _ if !self.heap.is_draining() => None,
            Some(Cursor::START) => Some((table + 1, Cursor::START)),
            Some(cursor) => Some((table, cursor)),
            None => None,
        };

        if self.compaction.position.is_none() {
            self.compaction.floor = self.heap.stop_draining();
        }
    }
}
