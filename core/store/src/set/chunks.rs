//! Any number of integers in ascending order: a tree of chunks, each of [packed](super::integers)
//! integers in a block.

use std::ops::Range;

use super::capture::ChunkCapture;
use super::integers::{self, IntegerBytes, Integers};
use super::{Membership, position};
use crate::hash_table::{Cursor, Stride};
use crate::heap::{Block, Heap};
use crate::tree::Tree;

/// The most integers in a chunk. Smaller chunks have narrower distances, but more headers.
const MAX_CHUNK_LEN: usize = 256;
/// The fewest integers in a chunk, unless it is the only one.
const MIN_CHUNK_LEN: usize = 32;
/// The most integers in a chunk that is made in bulk, which is what a split leaves.
const FILLED_CHUNK_LEN: usize = MAX_CHUNK_LEN / 2;
/// How many chunks one step of compaction looks at.
const CHUNKS_PER_STEP: usize = 256;

/// A block that holds the members from a number up to the next chunk's. Unaligned, so that it takes
/// 13 bytes.
#[derive(Clone, Copy)]
pub(super) struct IntegerChunk {
    start: [u8; 8],
    block: [u8; 5],
}

impl IntegerChunk {
    fn new(start: i64, block: Block) -> Self {
        Self {
            start: start.to_ne_bytes(),
            block: block.to_bytes(),
        }
    }

    /// The least number that belongs here, which stays the same for as long as the chunk lasts.
    #[inline]
    pub(super) fn start(self) -> i64 {
        i64::from_ne_bytes(self.start)
    }

    #[inline]
    pub(super) fn block(self) -> Block {
        Block::from_bytes(self.block)
    }

    #[inline]
    pub(super) fn integers(self, heap: &Heap) -> Integers<'_> {
        Integers::new(heap.get(self.block()))
    }
}

/// A chunk's block, which may move while it is written.
struct OpenChunk<'a> {
    heap: &'a mut Heap,
    block: Block,
}

impl IntegerBytes for OpenChunk<'_> {
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.heap.get_mut(self.block)
    }

    fn splice(&mut self, range: Range<usize>, len: usize) -> &mut [u8] {
        self.block = self.heap.splice(self.block, range.clone(), len);
        &mut self.bytes_mut()[range.start..][..len]
    }
}

pub(super) struct IntegerChunks {
    /// No chunk is empty, and the first starts at the least of all numbers.
    pub(super) tree: Tree<IntegerChunk>,
    len: usize,
    pub(super) capture: Option<Box<ChunkCapture>>,
}

impl IntegerChunks {
    pub(super) fn new() -> Self {
        Self {
            tree: Tree::new(),
            len: 0,
            capture: None,
        }
    }

    /// Chunks of some numbers, which must ascend.
    pub(super) fn from_numbers(heap: &mut Heap, numbers: &[i64]) -> Self {
        let mut chunks = Self::new();
        chunks.append(heap, numbers);
        chunks
    }

    /// Adds some numbers in chunks of their own, if they are enough for that and ascend from above
    /// every member. Returns whether it did.
    pub(super) fn try_append(&mut self, heap: &mut Heap, numbers: &[i64]) -> bool {
        let is_possible = numbers.len() >= FILLED_CHUNK_LEN / 2
            && numbers.is_sorted_by(|one, next| one < next)
            && self.iter_from(heap, numbers[0]).next().is_none();
        if is_possible {
            self.append(heap, numbers);
        }
        is_possible
    }

    fn append(&mut self, heap: &mut Heap, mut numbers: &[i64]) {
        self.len += numbers.len();
        for chunks_left in (1..=numbers.len().div_ceil(FILLED_CHUNK_LEN)).rev() {
            let (own, rest) = numbers.split_at(numbers.len() / chunks_left);
            let rank = self.tree.len();
            let start = if rank == 0 { i64::MIN } else { own[0] };
            self.add_chunk(heap, rank, start, own);
            numbers = rest;
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The chunk in which a number belongs, and its rank, if there are any chunks.
    #[inline(always)]
    fn locate(&self, number: i64) -> Option<(usize, IntegerChunk)> {
        self.tree.last_before(|chunk| chunk.start() <= number)
    }

    pub(super) fn contains(&self, heap: &Heap, number: i64) -> bool {
        self.locate(number)
            .is_some_and(|(_, chunk)| chunk.integers(heap).search(number).is_ok())
    }

    /// Moves those of some ascending numbers that have this membership to their front, and returns
    /// how many they are. A chunk in which none belongs is not read.
    pub(super) fn sift(&self, heap: &Heap, numbers: &mut [i64], wanted: Membership) -> usize {
        if numbers.len() <= self.tree.len() {
            return wanted.sift(numbers, |number| self.contains(heap, number));
        }

        let mut kept = 0;
        let mut start = 0;
        while start < numbers.len() {
            let Some((rank, chunk)) = self.locate(numbers[start]) else {
                return wanted.sift(numbers, |_| false);
            };

            let integers = chunk.integers(heap);
            let mut greatest = integers.get(integers.len() - 1);
            if rank + 1 == self.tree.len() {
                greatest = i64::MAX;
            } else if numbers[start] > greatest {
                greatest = self.tree.get(rank + 1).start() - 1;
            }

            let run = numbers[start..].iter();
            let end = start + run.take_while(|&&number| number <= greatest).count();
            let count = integers.sift(&mut numbers[start..end], wanted);
            numbers.copy_within(start..start + count, kept);
            kept += count;
            start = end;
        }
        kept
    }

    /// The members from a number on, in ascending order.
    pub(super) fn iter_from<'a>(&'a self, heap: &'a Heap, least: i64) -> impl Iterator<Item = i64> {
        let first = self.locate(least).map_or(0, |(rank, _)| rank);
        (first..self.tree.len()).flat_map(move |rank| {
            let numbers = self.tree.get(rank).integers(heap);
            if rank > first {
                return numbers.iter_from(0);
            }
            let (Ok(index) | Err(index)) = numbers.search(least);
            numbers.iter_from(index)
        })
    }

    /// A member at random, each as likely as any other. There must be one.
    pub(super) fn random(&self, heap: &Heap, rng: &mut fastrand::Rng) -> i64 {
        let longest = self.len.min(MAX_CHUNK_LEN);
        loop {
            let rank = rng.u64(..self.tree.len() as u64) as usize;
            let index = rng.u64(..longest as u64) as usize;
            let numbers = self.tree.get(rank).integers(heap);
            if index < numbers.len() {
                return numbers.get(index);
            }
        }
    }

    /// Where a walk through the members begins, which is its end if there are none.
    pub(super) fn first_cursor(&self, heap: &Heap) -> Cursor {
        let first = self.iter_from(heap, i64::MIN).next();
        first.map_or(Cursor::START, position::cursor_at)
    }

    /// Visits some members from a number on, and returns where to go on.
    pub(super) fn walk(
        &self,
        heap: &Heap,
        least: i64,
        stride: Stride,
        mut visit: impl FnMut(i64),
    ) -> Cursor {
        let mut last = least;
        for (visited, number) in self.iter_from(heap, least).enumerate() {
            // A step can end only where a cursor tells the visited members from the others.
            if visited >= stride.items() && position::round_down(number) > last {
                return position::cursor_at(number);
            }
            visit(number);
            last = number;
        }
        Cursor::START
    }

    /// Adds a number, and returns whether it is new.
    pub(super) fn insert(&mut self, heap: &mut Heap, number: i64) -> bool {
        let Some((rank, chunk)) = self.locate(number) else {
            self.add_chunk(heap, 0, i64::MIN, &[number]);
            self.len = 1;
            return true;
        };

        let old = chunk.integers(heap);
        let Err(index) = old.search(number) else {
            return false;
        };
        self.len += 1;

        if old.len() < MAX_CHUNK_LEN {
            self.edit(heap, rank, chunk, |open| {
                integers::insert(open, index, number);
            });
        } else {
            let mut numbers = Vec::from_iter(old.iter_from(0));
            numbers.insert(index, number);
            self.refill(heap, rank, &numbers);
        }
        true
    }

    /// Removes a number, and returns whether it was a member.
    pub(super) fn remove(&mut self, heap: &mut Heap, number: i64) -> bool {
        let Some((rank, chunk)) = self.locate(number) else {
            return false;
        };
        let old = chunk.integers(heap);
        let Ok(index) = old.search(number) else {
            return false;
        };

        let is_left_thin = old.len() <= MIN_CHUNK_LEN;
        self.edit(heap, rank, chunk, |open| integers::remove(open, index));
        self.len -= 1;

        if self.len == 0 {
            self.remove_chunk(heap, rank);
        } else if is_left_thin && self.tree.len() > 1 {
            self.merge(heap, rank.saturating_sub(1));
        }
        true
    }

    /// Replaces all the members with some numbers, which must ascend. No capture may be running.
    pub(super) fn replace(&mut self, heap: &mut Heap, numbers: &[i64]) {
        debug_assert!(self.capture.is_none(), "a capture needs the old chunks");
        let mut budget = usize::MAX;
        self.dispose(heap, &mut budget);
        *self = Self::from_numbers(heap, numbers);
    }

    /// Joins the chunk of a rank and the next, or evens them out if they are too much for one.
    fn merge(&mut self, heap: &mut Heap, rank: usize) {
        let mut numbers = Vec::new();
        for each in [rank, rank + 1] {
            numbers.extend(self.tree.get(each).integers(heap).iter_from(0));
        }

        self.remove_chunk(heap, rank + 1);
        self.refill(heap, rank, &numbers);
    }

    /// Gives a chunk other members. If they are too many, a new chunk takes the greater half.
    fn refill(&mut self, heap: &mut Heap, rank: usize, mut numbers: &[i64]) {
        if numbers.len() > MAX_CHUNK_LEN {
            let (lesser, greater) = numbers.split_at(numbers.len() / 2);
            self.add_chunk(heap, rank + 1, greater[0], greater);
            numbers = lesser;
        }

        let chunk = self.tree.get(rank);
        self.edit(heap, rank, chunk, |open| integers::replace(open, numbers));
    }

    fn edit(
        &mut self,
        heap: &mut Heap,
        rank: usize,
        chunk: IntegerChunk,
        change: impl FnOnce(&mut OpenChunk),
    ) {
        self.preserve(heap, chunk);

        let block = chunk.block();
        let mut open = OpenChunk { heap, block };
        change(&mut open);
        if open.block != block {
            let moved = IntegerChunk::new(chunk.start(), open.block);
            self.tree.replace(rank, moved);
        }
    }

    fn add_chunk(&mut self, heap: &mut Heap, rank: usize, start: i64, numbers: &[i64]) {
        let block = heap.store(&integers::pack(numbers));
        self.tree.insert(rank, IntegerChunk::new(start, block));
        if let Some(capture) = &mut self.capture {
            capture.pass_over(start);
        }
    }

    fn remove_chunk(&mut self, heap: &mut Heap, rank: usize) {
        let chunk = self.tree.get(rank);
        self.tree.remove(rank..rank + 1);
        self.preserve(heap, chunk);
        heap.free(chunk.block());
    }

    /// Must come before a chunk's block is changed or freed.
    fn preserve(&mut self, heap: &Heap, chunk: IntegerChunk) {
        if let Some(capture) = &mut self.capture {
            capture.preserve(heap, chunk);
        }
    }

    pub(super) fn copy(&self, heap: &mut Heap) -> Self {
        let mut copy = Self::new();
        for rank in 0..self.tree.len() {
            let chunk = self.tree.get(rank);
            let block = heap.duplicate(chunk.block());
            copy.tree
                .insert(rank, IntegerChunk::new(chunk.start(), block));
        }
        copy.len = self.len;
        copy
    }

    /// Frees chunks until none are left, which returns `true`, or the budget is spent.
    pub(super) fn dispose(&mut self, heap: &mut Heap, budget: &mut usize) -> bool {
        while *budget > 0 && self.tree.len() > 0 {
            let last = self.tree.len() - 1;
            heap.free(self.tree.get(last).block());
            self.tree.remove(last..last + 1);
            *budget -= 1;
        }
        self.tree.len() == 0
    }

    /// Moves those of some chunks that lie in draining pages, and returns the rank at which to go
    /// on, if any.
    pub(super) fn compact(&mut self, heap: &mut Heap, first: usize) -> Option<usize> {
        let end = self.tree.len().min(first + CHUNKS_PER_STEP);
        for rank in first..end {
            let chunk = self.tree.get(rank);
            if heap.should_move(chunk.block()) {
                let moved = IntegerChunk::new(chunk.start(), heap.copy_out(chunk.block()));
                self.tree.replace(rank, moved);
                heap.free(chunk.block());
            }
        }
        (end < self.tree.len()).then_some(end)
    }
}
