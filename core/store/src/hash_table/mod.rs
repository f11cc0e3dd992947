//! A hash table of blocks that never pauses to grow.
//!
//! This is extendible hashing. A directory maps the top bits of a hash to a segment of a few
//! hundred blocks. A crowded segment is rebuilt larger or, past a size, split by the next bit; two
//! thin neighbours merge. Each step touches one or two segments, whatever the table's size.
//!
//! Segments, and the buckets within them, lie in hash order. A [`Cursor`] is a position in that
//! order, so it means the same before and after any rebuilding.

mod bucket;
mod capture;
mod resize;
mod segment;
#[cfg(test)]
mod tests;
mod walk;

use std::marker::PhantomData;

use arrayvec::ArrayVec;
use bucket::Bucket;
use capture::Capture;
pub(crate) use capture::{Capturable, ValueBlocks};
pub(crate) use segment::Probe;
use segment::Segment;
pub use walk::{Cursor, Stride};

use crate::hasher::{Hasher, is_same};
use crate::heap::{Block, Heap};
use crate::processor::prefetch;

/// How many searches of one command are overlapped.
pub(crate) const SEARCH_WINDOW: usize = 32;
/// A table with fewer blocks than this is soon all in the cache.
const MIN_PREFETCHED_LEN: usize = 8192;

/// Where a table's blocks keep their keys.
pub(crate) trait Keyed: 'static {
    fn key(block: &[u8]) -> &[u8];
}

/// A hash table of heap blocks, each of which holds its own key.
///
/// A table owns none of its blocks, unless its owner calls [`HashTable::dispose`].
///
/// What a search reads comes first, so that among a cluster's many tables it is one miss and not
/// three.
#[repr(C)]
pub(crate) struct HashTable<K> {
    /// The segment for each prefix of `depth` bits. Empty, like `segments`, in an empty table.
    directory: Vec<u32>,
    segments: Vec<Segment>,
    depth: u8,
    /// How many segments have the directory's own depth. At 0, it can be halved.
    deepest: usize,
    len: usize,
    /// How many buckets all segments have.
    buckets: usize,
    /// No segment has more buckets than this.
    widest: usize,
    hasher: Hasher,
    capture: Option<Box<Capture>>,
    keys: PhantomData<K>,
}

/// Where a block was found. Valid until the table next gains or loses a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TablePosition {
    pub(crate) block: Block,
    pub(crate) hash: u64,
    segment: usize,
    bucket: usize,
    lane: usize,
}

impl<K: Keyed> HashTable<K> {
    pub(crate) fn new(hasher: Hasher) -> Self {
        Self {
            directory: Vec::new(),
            segments: Vec::new(),
            depth: 0,
            deepest: 0,
            len: 0,
            buckets: 0,
            widest: 0,
            hasher,
            capture: None,
            keys: PhantomData,
        }
    }

    /// Moves everything out, and leaves an empty table with the same hash function.
    pub(crate) fn take(&mut self) -> Self {
        let empty = Self::new(self.hasher.clone());
        std::mem::replace(self, empty)
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The table's own memory, without its blocks.
    #[inline]
    pub(crate) fn footprint(&self) -> usize {
        self.buckets * size_of::<Bucket>()
            + self.segments.capacity() * size_of::<Segment>()
            + self.directory.capacity() * size_of::<u32>()
    }

    #[inline]
    pub(crate) fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash(key)
    }

    pub(crate) fn hasher(&self) -> &Hasher {
        &self.hasher
    }

    #[inline]
    fn hash_of(&self, heap: &Heap, block: Block) -> u64 {
        self.hash(K::key(heap.get(block)))
    }

    #[inline]
    fn directory_index(&self, hash: u64) -> usize {
        // Two shifts, since one by 64 bits would overflow at a depth of 0.
        (hash >> 1 >> (63 - self.depth)) as usize
    }

    #[inline]
    fn segment_of(&self, hash: u64) -> Option<usize> {
        if self.segments.len() == 1 {
            return Some(0);
        }
        self.directory
            .get(self.directory_index(hash))
            .map(|&index| index as usize)
    }

    /// Finds a key's position or, if it is absent, the hash with which to insert it.
    #[inline(always)]
    pub(crate) fn find(&self, heap: &Heap, key: &[u8]) -> Result<TablePosition, u64> {
        let hash = self.hash(key);
        self.find_hashed(heap, key, hash).ok_or(hash)
    }

    #[inline(always)]
    pub(crate) fn find_hashed(&self, heap: &Heap, key: &[u8], hash: u64) -> Option<TablePosition> {
        self.search(
            hash,
            #[inline(always)]
            |block| is_same(K::key(heap.get(block)), key),
        )
    }

    /// Finds a block that this table shares with another of the same hash function.
    pub(crate) fn position_of(
        &self,
        TablePosition { hash, block, .. }: TablePosition,
    ) -> TablePosition {
        self.search(hash, |candidate| candidate == block)
            .expect("the block is in this table")
    }

    /// Finds the first match among the blocks that may have this hash.
    #[inline(always)]
    pub(crate) fn search(
        &self,
        hash: u64,
        is_match: impl FnMut(Block) -> bool,
    ) -> Option<TablePosition> {
        let segment = self.segment_of(hash)?;
        let (bucket, lane, block) = self.segments[segment].find(hash, is_match)?;
        Some(TablePosition {
            block,
            hash,
            segment,
            bucket,
            lane,
        })
    }

    /// Starts a search for a key, to warm the cache for the real one.
    #[inline]
    pub(crate) fn probe(&self, key: &[u8]) -> Option<Probe<'_>> {
        self.probe_hashed(self.hash(key))
    }

    #[inline]
    pub(crate) fn probe_hashed(&self, hash: u64) -> Option<Probe<'_>> {
        Some(Probe::start(&self.segments[self.segment_of(hash)?], hash))
    }

    /// Starts loading what searches for some hashes will read, so that their cache misses overlap.
    pub(crate) fn prefetch_all(&self, heap: &Heap, hashes: &[u64]) {
        if self.len < MIN_PREFETCHED_LEN {
            return;
        }

        let probes = hashes.iter().filter_map(|&hash| self.probe_hashed(hash));
        let probes: ArrayVec<Probe, SEARCH_WINDOW> = probes.take(SEARCH_WINDOW).collect();
        for probe in probes {
            probe.load(heap);
        }
    }

    /// Starts loading the fields that lead to the table's segments.
    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch(&self.directory);
        prefetch(&self.depth);
    }

    /// Starts loading the directory and the first segment, which suffices in a table of few
    /// segments.
    #[inline]
    pub(crate) fn prefetch_segments(&self) {
        if self.depth > 0
            && let Some(first) = self.directory.first()
        {
            prefetch(first);
        }
        if let Some(first) = self.segments.first() {
            prefetch(first);
        }
    }

    /// Adds a block whose key is not in the table.
    #[inline]
    pub(crate) fn insert(&mut self, heap: &Heap, hash: u64, block: Block) -> TablePosition {
        let segment = match self.segment_of(hash) {
            Some(index) if !self.segments[index].is_crowded() => index,
            _ => self.make_room(heap, hash),
        };

        let (bucket, lane) = self.segments[segment].insert(hash, block);
        self.len += 1;
        if self.capture.is_some() {
            self.set_aside(heap, segment, Some(bucket), Some(block));
        }

        TablePosition {
            block,
            hash,
            segment,
            bucket,
            lane,
        }
    }

    /// Stores and adds a block whose key is not in the table.
    #[inline]
    pub(crate) fn add_new(&mut self, heap: &mut Heap, bytes: &[u8]) -> Block {
        let hash = self.hash(K::key(bytes));
        let block = heap.store(bytes);
        self.insert(heap, hash, block);
        block
    }

    /// Points a position at another block with the same key.
    #[inline]
    pub(crate) fn replace(&mut self, position: &mut TablePosition, block: Block) {
        let bucket = &mut self.segments[position.segment].buckets[position.bucket];
        bucket.replace(position.lane, block);
        position.block = block;
    }

    /// Takes a block out of the table, without freeing it.
    #[inline]
    pub(crate) fn remove(&mut self, heap: &Heap, position: TablePosition) {
        self.preserve(heap, position);
        let index = position.segment;
        self.segments[index].remove(position.hash, position.bucket, position.lane);
        self.len -= 1;
        self.shrink(heap, index);
    }

    /// Removes and frees a key's block, and returns whether there was one.
    pub(crate) fn delete(&mut self, heap: &mut Heap, key: &[u8]) -> bool {
        let Ok(position) = self.find(heap, key) else {
            return false;
        };
        self.remove(heap, position);
        heap.free(position.block);
        true
    }

    /// A table of copies of these blocks.
    pub(crate) fn copy(&self, heap: &mut Heap) -> Self {
        let mut copy = Self::new(heap.new_hasher());
        copy.reserve(self.len);

        let mut blocks = Vec::new();
        let mut bytes = Vec::new();
        for segment in &self.segments {
            blocks.clear();
            // Internal iteration runs the nested buckets and lanes as plain loops.
            segment.blocks(heap).for_each(|block| blocks.push(block));

            for &block in &blocks {
                heap.get(block).clone_into(&mut bytes);
                copy.add_new(heap, &bytes);
            }
        }
        copy
    }

    /// Hands blocks to `free` until none are left, which returns `true`, or the budget is spent.
    /// Once this has been called, the table is fit for nothing else.
    pub(crate) fn dispose(
        &mut self,
        heap: &mut Heap,
        budget: &mut usize,
        mut free: impl FnMut(&mut Heap, Block),
    ) -> bool {
        while *budget > 0
            && let Some(segment) = self.segments.pop()
        {
            let blocks = || segment.buckets.iter().flat_map(Bucket::blocks);

            // Internal iteration runs the nested buckets and lanes as plain loops.
            blocks().for_each(|block| heap.prefetch(block));
            blocks().for_each(|block| free(heap, block));
            self.buckets -= segment.buckets.len();
            *budget = budget.saturating_sub(segment.len as usize);
        }
        self.segments.is_empty()
    }
}
