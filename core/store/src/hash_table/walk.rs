//! Visiting a table's blocks: all of them, a few at a time, or at random.

use super::bucket::LANES;
use super::resize::MAX_DEPTH;
use super::segment::HOME_BITS;
use super::{HashTable, Keyed, TablePosition};
use crate::heap::{Block, Heap};

/// Enough bits to name the start of any bucket. With the 14 of a cluster slot, that makes 53.
const CURSOR_BITS: u32 = MAX_DEPTH as u32 + HOME_BITS;
/// The number of the first cursor that is no position in a value's table.
const FIRST_OUTSIDE_TABLE: u64 = 1 << CURSOR_BITS;
const SLOT_MASK: u64 = crate::HASH_SLOTS as u64 - 1;
/// How many blocks a bucket has on average.
const ITEMS_PER_BUCKET: usize = 7;
/// The most items that one step aims for.
const MAX_STEP_ITEMS: usize = 1024;
/// A step that aims for up to this many items stops within a bucket, so as not to visit more.
const MAX_EXACT_ITEMS: usize = 2 * LANES;

/// A position in hash order. A walk begins at [`Cursor::START`] and ends on returning to it.
///
/// It visits exactly once everything that is present throughout, however the table changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor(u64);

impl Cursor {
    /// Both ends of a walk.
    pub const START: Self = Self(0);

    /// The cursor's hash slot, in a cluster, and its position within that slot.
    pub(crate) fn split(self) -> (usize, Self) {
        ((self.0 & SLOT_MASK) as usize, Self(self.0 & !SLOT_MASK))
    }

    /// Whether a walk reaches this position later than `other`: by hash slot, and then by hash.
    pub(crate) fn is_after(self, other: Self) -> bool {
        (self.0 & SLOT_MASK, self.0) > (other.0 & SLOT_MASK, other.0)
    }

    /// The same position within a hash slot's table.
    pub(crate) fn in_slot(self, slot: usize) -> Self {
        Self(self.0 | slot as u64)
    }

    /// A position, below 2^52 or a little more, in a part of a value that is not a table. A value
    /// has no hash slots, so their bits tell such a cursor from a table's.
    pub(crate) fn from_outside_table(position: u64) -> Self {
        Self::from(FIRST_OUTSIDE_TABLE + position)
    }

    /// The position that [`Self::from_outside_table`] was given, if this cursor came from there.
    pub(crate) fn outside_table(self) -> Option<u64> {
        u64::from(self).checked_sub(FIRST_OUTSIDE_TABLE)
    }

    /// Where a walk goes on in a value's table. One that began before the value had a table starts
    /// again, so that it misses nothing, and may then visit a member twice.
    pub(crate) fn within_table(self) -> Self {
        match self.outside_table() {
            Some(_) => Self::START,
            None => self,
        }
    }
}

impl From<u64> for Cursor {
    /// Any number is some position.
    fn from(number: u64) -> Self {
        Self(number << (64 - CURSOR_BITS) | number >> CURSOR_BITS & SLOT_MASK)
    }
}

impl From<Cursor> for u64 {
    fn from(cursor: Cursor) -> Self {
        cursor.0 >> (64 - CURSOR_BITS) | (cursor.0 & SLOT_MASK) << CURSOR_BITS
    }
}

/// How far one step of a walk goes.
#[derive(Clone, Copy, Debug)]
pub enum Stride {
    /// About seven items.
    Short,
    /// A few hundred, at a much lower cost for each.
    Long,
    /// About this many items, or fewer if that is more than a few hundred.
    Items(usize),
}

impl Stride {
    /// How many items a step should visit, where it can choose.
    pub(crate) fn items(self) -> usize {
        match self {
            Self::Short => ITEMS_PER_BUCKET,
            Self::Long => 256,
            Self::Items(count) => count.clamp(1, MAX_STEP_ITEMS),
        }
    }
}

impl<K: Keyed> HashTable<K> {
    /// Takes one step of a walk, and returns where to go on.
    pub(crate) fn walk(
        &self,
        heap: &Heap,
        from: Cursor,
        stride: Stride,
        mut visit: impl FnMut(Block),
    ) -> Cursor {
        match stride {
            Stride::Long => self.sweep(heap, from, visit),
            Stride::Items(..=MAX_EXACT_ITEMS) => {
                self.scan_few(heap, from, stride.items(), &mut visit)
            }
            // Buckets are taken to be full, so that a step falls short rather than goes too far.
            _ => self.scan(heap, from, stride.items().div_ceil(LANES), visit),
        }
    }

    /// Every block, in no useful order.
    pub(crate) fn blocks<'a>(&'a self, heap: &'a Heap) -> impl Iterator<Item = Block> {
        self.segments
            .iter()
            .flat_map(|segment| segment.blocks(heap))
    }

    /// Visits up to `count` blocks, and any more that no cursor can tell from the last of those.
    fn scan_few(
        &self,
        heap: &Heap,
        from: Cursor,
        count: usize,
        visit: &mut dyn FnMut(Block),
    ) -> Cursor {
        let mut blocks = Vec::with_capacity(2 * MAX_EXACT_ITEMS);
        let homes = count.div_ceil(ITEMS_PER_BUCKET);
        let end = self.scan(heap, from, homes, |block| blocks.push(block));
        if blocks.len() <= count {
            for block in blocks {
                visit(block);
            }
            return end;
        }

        let hashes = Vec::from_iter(blocks.iter().map(|&block| self.hash_of(heap, block)));
        let mut ascending = hashes.clone();
        ascending.sort_unstable();
        let last_hash = ascending[count - 1] | u64::MAX >> CURSOR_BITS;

        for (block, hash) in blocks.into_iter().zip(hashes) {
            if hash <= last_hash {
                visit(block);
            }
        }
        Cursor(last_hash.wrapping_add(1))
    }

    /// Visits the blocks of some home buckets, or of as many as their segment has left.
    fn scan(
        &self,
        heap: &Heap,
        from: Cursor,
        homes: usize,
        mut visit: impl FnMut(Block),
    ) -> Cursor {
        let Some(index) = self.segment_of(from.0) else {
            return Cursor::START;
        };

        let segment = &self.segments[index];
        let first = segment.home(from.0);
        let homes = homes.min(segment.buckets.len() - first);
        let end = segment.end_of(first + homes - 1);
        let hashes = from.0..=end.wrapping_sub(1);

        for bucket in &segment.buckets[first..][..homes] {
            for block in bucket.blocks() {
                heap.prefetch(block);
            }
        }

        // Blocks of other homes lie only in the first bucket, and where that one or the last has
        // overflowed to. So no others need hashing.
        let mut may_have_others = true;
        let mut at = first;
        for visited in 1..=segment.buckets.len() {
            let bucket = &segment.buckets[at];
            for block in bucket.blocks() {
                if !may_have_others || hashes.contains(&self.hash_of(heap, block)) {
                    visit(block);
                }
            }

            let has_overflowed = bucket.passed_by_any();
            if visited >= homes && !has_overflowed {
                break;
            }
            may_have_others = has_overflowed && (may_have_others || visited >= homes);
            at = segment.after(at);
        }
        Cursor(end)
    }

    /// Visits the rest of one segment.
    pub(super) fn sweep(&self, heap: &Heap, from: Cursor, visit: impl FnMut(Block)) -> Cursor {
        let Some(index) = self.segment_of(from.0) else {
            return Cursor::START;
        };
        let segment = &self.segments[index];
        let is_ahead =
            |&block: &Block| from.0 == segment.start || self.hash_of(heap, block) >= from.0;
        // Internal iteration runs the nested buckets and lanes as plain loops.
        segment.blocks(heap).filter(is_ahead).for_each(visit);
        Cursor(segment.end())
    }

    /// Moves the blocks of one segment that lie in draining pages, and returns where to go on.
    /// `follow` gets each old position and its new block, while the old one can still be read.
    pub(crate) fn compact(
        &mut self,
        heap: &mut Heap,
        from: Cursor,
        mut follow: impl FnMut(&Heap, TablePosition, Block),
    ) -> Cursor {
        let Some(segment) = self.segment_of(from.0) else {
            return Cursor::START;
        };

        let mut positions = Vec::new();
        for (bucket, lanes) in self.segments[segment].buckets.iter().enumerate() {
            let blocks = (0..LANES).filter_map(|lane| Some((lane, lanes.get(lane)?)));
            for (lane, block) in blocks.filter(|&(_, block)| heap.should_move(block)) {
                heap.prefetch(block);
                positions.push(TablePosition {
                    block,
                    hash: 0,
                    segment,
                    bucket,
                    lane,
                });
            }
        }

        for mut position in positions {
            let old = position.block;
            let new = heap.copy_out(old);
            let hash = self.hash_of(heap, old);
            follow(heap, TablePosition { hash, ..position }, new);
            self.replace(&mut position, new);
            heap.free(old);
        }
        Cursor(self.segments[segment].end())
    }

    /// A block at random, each as likely as any other.
    pub(crate) fn random(&self, rng: &mut fastrand::Rng) -> Option<Block> {
        if self.len == 0 {
            return None;
        }

        // Drawing from 64-bit ranges gives the same choices on every target.
        let mut below = |bound: usize| rng.u64(..bound as u64) as usize;
        loop {
            let segment = &self.segments[below(self.segments.len())];
            let bucket = segment.buckets.get(below(self.widest));
            if let Some(block) = bucket.and_then(|bucket| bucket.get(below(LANES))) {
                return Some(block);
            }
        }
    }
}
