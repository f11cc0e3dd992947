//! The part of a table that holds all hashes with one prefix.

use super::bucket::{Bucket, LANES, Tag};
use crate::heap::{Block, Heap};
use crate::processor::prefetch;

/// The bits of a hash, after the prefix, that choose its home bucket.
pub(super) const HOME_BITS: u32 = 16;
/// How full a segment is once it has been rebuilt.
const REBUILT_PERCENT: usize = 60;
/// How full a segment may get before it is rebuilt or split.
const CROWDED_PERCENT: u64 = 85;
/// A segment is sparse if fewer than one in this many lanes are used.
const SPARSE_RATIO: usize = 4;

/// A small open-addressed table. Home buckets are in hash order, and their number is arbitrary, so
/// a segment can grow in small steps and stay between 60% and 85% full.
pub(super) struct Segment {
    pub(super) buckets: Box<[Bucket]>,
    /// The lowest hash that belongs here.
    pub(super) start: u64,
    pub(super) len: u32,
    /// The length of the prefix, in bits.
    pub(super) depth: u8,
}

impl Segment {
    /// A segment of these blocks and their hashes, with room to grow.
    pub(super) fn new(start: u64, depth: u8, blocks: &[(u64, Block)]) -> Self {
        let mut segment = Self::empty(start, depth, blocks.len() * 100 / REBUILT_PERCENT);
        for &(hash, block) in blocks {
            segment.insert(hash, block);
        }
        segment
    }

    /// A segment with a few more than so many lanes.
    pub(super) fn empty(start: u64, depth: u8, lanes: usize) -> Self {
        Self {
            buckets: vec![Bucket::default(); lanes / LANES + 1].into(),
            start,
            len: 0,
            depth,
        }
    }

    /// The lowest hash above this segment's, which wraps to 0 after the last.
    pub(super) fn end(&self) -> u64 {
        (self.start | u64::MAX >> self.depth).wrapping_add(1)
    }

    #[inline]
    pub(super) fn is_crowded(&self) -> bool {
        u64::from(self.len) * 100 >= (self.buckets.len() * LANES) as u64 * CROWDED_PERCENT
    }

    #[inline]
    pub(super) fn is_sparse(&self) -> bool {
        self.buckets.len() > 1 && (self.len as usize) < self.buckets.len() * LANES / SPARSE_RATIO
    }

    #[inline]
    pub(super) fn home(&self, hash: u64) -> usize {
        let fraction = (hash << self.depth) >> (64 - HOME_BITS);
        ((fraction * self.buckets.len() as u64) >> HOME_BITS) as usize
    }

    /// The lowest hash whose home is after this bucket, which wraps like [`Self::end`].
    pub(super) fn end_of(&self, bucket: usize) -> u64 {
        match ((bucket as u64 + 1) << HOME_BITS).div_ceil(self.buckets.len() as u64) {
            fraction if fraction == 1 << HOME_BITS => self.end(),
            fraction => self.start | fraction << (64 - HOME_BITS) >> self.depth,
        }
    }

    #[inline]
    pub(super) fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() {
            0
        } else {
            bucket + 1
        }
    }

    /// The bucket, lane and block of the first match among the blocks that may have this hash.
    #[inline(always)]
    pub(super) fn find(
        &self,
        hash: u64,
        mut is_match: impl FnMut(Block) -> bool,
    ) -> Option<(usize, usize, Block)> {
        // The first candidate nearly always settles it, and without the loops takes half the work.
        let tag = Tag::of(hash);
        let home = self.home(hash);
        let bucket = &self.buckets[home];
        let candidate = bucket.matching(tag).next();
        match candidate.map(|lane| (lane, bucket.block(lane))) {
            Some((lane, block)) if is_match(block) => Some((home, lane, block)),
            None if !bucket.passed_by(tag) => None,
            _ => self.search(tag, home, is_match),
        }
    }

    #[inline(never)]
    fn search(
        &self,
        tag: Tag,
        mut index: usize,
        mut is_match: impl FnMut(Block) -> bool,
    ) -> Option<(usize, usize, Block)> {
        for _ in 0..self.buckets.len() {
            let bucket = &self.buckets[index];
            for lane in bucket.matching(tag) {
                let block = bucket.block(lane);
                if is_match(block) {
                    return Some((index, lane, block));
                }
            }
            if !bucket.passed_by(tag) {
                break;
            }
            index = self.after(index);
        }
        None
    }

    /// Adds a block, and returns its bucket and lane. The segment must not be full.
    #[inline]
    pub(super) fn insert(&mut self, hash: u64, block: Block) -> (usize, usize) {
        self.len += 1;
        let mut index = self.home(hash);
        loop {
            if let Some(lane) = self.buckets[index].offer(Tag::of(hash), block) {
                return (index, lane);
            }
            index = self.after(index);
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, hash: u64, bucket: usize, lane: usize) {
        self.len -= 1;
        self.buckets[bucket].clear(lane);
        let mut index = self.home(hash);
        while index != bucket {
            self.buckets[index].forget_passed(Tag::of(hash));
            index = self.after(index);
        }
    }

    /// Every block, each prefetched a little before its turn.
    pub(super) fn blocks<'a>(&'a self, heap: &'a Heap) -> impl Iterator<Item = Block> {
        const AHEAD: usize = 2;
        let load = |bucket: &Bucket| {
            for block in bucket.blocks() {
                heap.prefetch(block);
            }
        };

        for bucket in self.buckets.iter().take(AHEAD) {
            load(bucket);
        }

        self.buckets
            .iter()
            .enumerate()
            .flat_map(move |(index, bucket)| {
                if let Some(ahead) = self.buckets.get(index + AHEAD) {
                    load(ahead);
                }
                bucket.blocks()
            })
    }
}

/// A search that is run in steps, so that the cache misses of many searches overlap.
#[derive(Clone, Copy)]
pub(crate) struct Probe<'a> {
    segment: &'a Segment,
    hash: u64,
}

impl<'a> Probe<'a> {
    /// Starts loading the home bucket and the one that it overflows into.
    #[inline]
    pub(super) fn start(segment: &'a Segment, hash: u64) -> Self {
        let home = segment.home(hash);
        prefetch(&segment.buckets[home]);
        prefetch(&segment.buckets[segment.after(home)]);
        Self { segment, hash }
    }

    /// Starts loading the first block with the right tag, which is nearly always the one sought.
    #[inline(always)]
    pub(crate) fn load(self, heap: &Heap) -> Option<Block> {
        let (_, _, block) = self.segment.find(self.hash, |_| true)?;
        heap.prefetch(block);
        Some(block)
    }
}
