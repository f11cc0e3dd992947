//! A large list: a deque of runs.

use std::collections::VecDeque;
use std::ops::Range;

use russet_text::Scalar;

use super::ListEnd;
use super::chunk::{ListChunk, MAX_COUNT};
use super::elements::Run;
use super::run::RunHead;
use crate::heap::Heap;
use crate::part::{FrozenValue, ValuePart, estimate_sum};
use crate::value::{Large, SnapshotSource};

/// How many times more chunks than it holds the deque may keep room for.
const MAX_DEQUE_SLACK: usize = 4;
/// A full deque grows by its length divided by this.
const DEQUE_GROWTH_DIVISOR: usize = 8;
/// A chunk that grows gets up to the list's memory divided by this as room for further pushes.
const ROOM_DIVISOR: usize = 256;
/// The room that a chunk may get however small its list is, in bytes.
const MIN_ROOM: usize = 64;

#[derive(Default)]
pub(super) struct LargeList {
    /// No chunk is empty.
    chunks: VecDeque<ListChunk>,
    len: usize,
    /// The sum of the chunks' weights.
    weight: usize,
    /// The sum of the chunks' footprints.
    capacity: usize,
}

impl LargeList {
    pub(super) fn new(head: RunHead, bytes: &[u8]) -> Self {
        let mut list = Self::default();
        if (1..=MAX_COUNT).contains(&head.count) {
            list.add_chunk(0, ListChunk::new((head, bytes.to_vec())));
            return list;
        }

        let mut elements = head.run(bytes);
        for number in 0..head.count.div_ceil(MAX_COUNT) {
            let run = RunHead::build(head.format, elements.by_ref().take(MAX_COUNT));
            let mut chunk = ListChunk::new(run);
            chunk.position = list.len;
            list.add_chunk(number, chunk);
        }
        list
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The bytes that the elements would take in a listpack of Redis's.
    pub(super) fn weight(&self) -> usize {
        self.weight
    }

    /// The most room that a chunk may get beyond what it needs.
    #[inline]
    fn max_room(&self) -> usize {
        (self.capacity / ROOM_DIVISOR).max(MIN_ROOM)
    }

    /// The chunk that holds an index, and the index within it.
    #[inline]
    fn locate(&self, index: usize) -> (usize, usize) {
        let front = &self.chunks[0];
        let last = self.chunks.len() - 1;
        let first = |chunk: &ListChunk| chunk.position.wrapping_sub(front.position);
        let number = if index < front.head.count {
            0
        } else if index >= first(&self.chunks[last]) {
            last
        } else {
            self.chunks.partition_point(|chunk| first(chunk) <= index) - 1
        };
        (number, index - first(&self.chunks[number]))
    }

    /// Sets the positions right once some chunks have changed, from those to the nearer end.
    #[inline]
    fn renumber(&mut self, changed: Range<usize>) {
        let total = self.chunks.len();
        let chunks = &mut self.chunks;
        if changed.start < total - changed.end {
            for number in (0..changed.end).rev() {
                chunks[number].position = chunks[number + 1]
                    .position
                    .wrapping_sub(chunks[number].head.count);
            }
        } else {
            for number in changed.start.max(1)..total {
                let before = &chunks[number - 1];
                chunks[number].position = before.position.wrapping_add(before.head.count);
            }
        }
    }

    /// The element at an index, which must exist.
    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<Scalar<'_>> {
        let (number, within) = self.locate(index);
        self.chunks[number].run().slice(within..within + 1).next()
    }

    /// The runs that hold some elements.
    pub(super) fn runs(
        &self,
        indices: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = Run<'_>> + Clone {
        let ends = (!indices.is_empty())
            .then(|| (self.locate(indices.start), self.locate(indices.end - 1)));
        ends.into_iter()
            .flat_map(move |((first, from), (last, to))| {
                (first..=last).map(move |number| {
                    let chunk = &self.chunks[number];
                    let start = if number == first { from } else { 0 };
                    let end = if number == last {
                        to + 1
                    } else {
                        chunk.head.count
                    };
                    chunk.run().slice(start..end)
                })
            })
    }

    /// Adds an element at one end. The heap is told if a chunk had to grow.
    #[inline]
    pub(super) fn push(&mut self, heap: &mut Heap, end: ListEnd, element: Scalar) {
        let chunk = match end {
            ListEnd::Left => self.chunks.front_mut(),
            ListEnd::Right => self.chunks.back_mut(),
        };
        let Some(chunk) = chunk.filter(|chunk| chunk.accepts(element)) else {
            return self.push_in_new_chunk(end, element);
        };

        if end == ListEnd::Left {
            chunk.position = chunk.position.wrapping_sub(1);
        }

        if let Scalar::Text(text) = element
            && let Some(weight) = chunk.push_short_text(end, text)
        {
            self.len += 1;
            self.weight += weight;
        } else {
            self.push_in_end_chunk(heap, end, element);
        }
    }

    /// Adds any element to the chunk at one end, whose position has already made way for it.
    #[inline(never)]
    fn push_in_end_chunk(&mut self, heap: &mut Heap, end: ListEnd, element: Scalar) {
        let max_room = self.max_room();
        let last = self.chunks.len() - 1;
        let (number, index) = match end {
            ListEnd::Left => (0, 0),
            ListEnd::Right => (last, self.chunks[last].head.count),
        };

        self.change(number, |chunk| {
            let old_footprint = chunk.footprint();
            chunk.insert(index, element, end, max_room);
            if chunk.footprint() != old_footprint {
                heap.note_churn(old_footprint);
            }
        });
    }

    #[cold]
    fn push_in_new_chunk(&mut self, end: ListEnd, element: Scalar) {
        let (number, neighbour) = match end {
            ListEnd::Left => (0, 0),
            ListEnd::Right => (self.chunks.len(), self.chunks.len().saturating_sub(1)),
        };
        if !self.chunks.is_empty() {
            self.change(neighbour, ListChunk::seal);
        }

        let mut chunk = ListChunk::new(Default::default());
        chunk.insert(0, element, end, self.max_room());
        self.add_chunk(number, chunk);
        self.renumber(number..number + 1);
    }

    /// Adds a chunk so that it has this number, and keeps the totals but not the positions.
    fn add_chunk(&mut self, number: usize, chunk: ListChunk) {
        self.len += chunk.head.count;
        self.weight += chunk.head.weight;
        self.capacity += chunk.footprint();

        if self.chunks.len() == self.chunks.capacity() {
            let growth = 1 + self.chunks.len() / DEQUE_GROWTH_DIVISOR;
            self.chunks.reserve_exact(growth);
        }
        self.chunks.insert(number, chunk);
    }

    pub(super) fn insert(&mut self, heap: &mut Heap, index: usize, element: Scalar) {
        if index == self.len {
            return self.push(heap, ListEnd::Right, element);
        }
        if index == 0 {
            return self.push(heap, ListEnd::Left, element);
        }

        let (number, within) = self.locate(index);
        self.change(number, |chunk| {
            chunk.insert(within, element, chunk.nearer_end(within..within), MIN_ROOM);
        });

        if self.chunks[number].is_overfull() {
            return self.split(number);
        }
        self.renumber(number..number + 1);
    }

    /// Puts an element in place of that at an index.
    pub(super) fn replace(&mut self, index: usize, element: Scalar) {
        let (number, within) = self.locate(index);
        self.change(number, |chunk| chunk.replace(within, element, MIN_ROOM));
        if self.chunks[number].is_overfull() {
            self.split(number);
        }
    }

    /// Splits a chunk, which has at least two elements, in the middle.
    fn split(&mut self, number: usize) {
        let chunk = &self.chunks[number];
        let count = chunk.head.count;
        let front = ListChunk::new(RunHead::collect(chunk.run().slice(0..count / 2)));
        let back = ListChunk::new(RunHead::collect(chunk.run().slice(count / 2..count)));

        self.change(number, |chunk| *chunk = front);
        self.add_chunk(number + 1, back);
        self.renumber(number..number + 2);
    }

    #[inline]
    pub(super) fn remove(&mut self, indices: Range<usize>) {
        let max_room = self.max_room();

        // Most removals are pops, which leave the chunk at their end some elements.
        let count = indices.len();
        let last = self.chunks.len() - 1;
        let (number, within) = if indices.start == 0 && count < self.chunks[0].head.count {
            let front = &mut self.chunks[0];
            front.position = front.position.wrapping_add(count);
            (0, indices)
        } else if indices.end == self.len && count < self.chunks[last].head.count {
            let end = self.chunks[last].head.count;
            (last, end - count..end)
        } else {
            return self.remove_across(indices, max_room);
        };
        self.change(number, |chunk| chunk.remove(within, max_room));
    }

    #[inline(never)]
    fn remove_across(&mut self, indices: Range<usize>, max_room: usize) {
        self.change_range(indices, |chunk, indices| chunk.remove(indices, max_room));
    }

    /// Removes those of some elements that equal `unwanted`.
    pub(super) fn remove_equal(&mut self, indices: Range<usize>, unwanted: Scalar) {
        self.change_range(indices, |chunk, indices| {
            let mut elements = chunk.run().slice(indices.clone());
            if elements.may_have(unwanted) && elements.find(unwanted, ListEnd::Left).is_some() {
                *chunk = ListChunk::new(chunk.head.without(chunk.bytes(), indices, unwanted));
            }
        });
    }

    /// Lets `edit` take from each chunk's part of some elements, and drops the emptied chunks.
    #[inline]
    fn change_range(
        &mut self,
        indices: Range<usize>,
        mut edit: impl FnMut(&mut ListChunk, Range<usize>),
    ) {
        let (first, mut from) = self.locate(indices.start);
        let mut number = first;
        let mut left = indices.len();

        // Chunks that still have elements move up to `kept`, so the emptied ones end up together.
        let mut kept = first;
        while left > 0 {
            let taken = left.min(self.chunks[number].head.count - from);
            self.change(number, |chunk| edit(chunk, from..from + taken));
            if self.chunks[number].head.count > 0 {
                self.chunks.swap(kept, number);
                kept += 1;
            }
            number += 1;
            from = 0;
            left -= taken;
        }

        if kept < number {
            for emptied in self.chunks.drain(kept..number) {
                self.capacity -= emptied.footprint();
            }
            let most = self.chunks.len().next_power_of_two() * MAX_DEQUE_SLACK;
            self.chunks.shrink_to(self.chunks.capacity().min(most));
        }
        self.renumber(first..kept);
    }

    /// Lets `edit` change one chunk, and keeps the totals.
    #[inline]
    fn change(&mut self, number: usize, edit: impl FnOnce(&mut ListChunk)) {
        let chunk = &mut self.chunks[number];
        let old_head = chunk.head;
        let old_footprint = chunk.footprint();

        edit(chunk);

        self.len = self.len - old_head.count + chunk.head.count;
        self.weight = self.weight - old_head.weight + chunk.head.weight;
        self.capacity = self.capacity - old_footprint + chunk.footprint();
    }
}

impl FrozenValue for VecDeque<ListChunk> {
    fn give(&mut self, visit: &mut dyn FnMut(ValuePart)) -> bool {
        if let Some(chunk) = self.pop_front() {
            for element in chunk.run() {
                visit(ValuePart::Element(&element.bytes()));
            }
        }
        self.is_empty()
    }

    fn unshared(&self) -> usize {
        let own_chunks = estimate_sum(self.len(), |index| self[index].unshared());
        own_chunks + self.capacity() * size_of::<ListChunk>()
    }
}

impl Large for LargeList {
    fn encoding(&self) -> &'static str {
        "quicklist"
    }

    fn is_void(&self) -> bool {
        self.len == 0
    }

    fn footprint(&self) -> usize {
        self.capacity + self.chunks.capacity() * size_of::<ListChunk>()
    }

    fn duplicate(&self, _: &mut Heap) -> Box<dyn Large> {
        Box::new(Self {
            chunks: self.chunks.clone(),
            ..*self
        })
    }

    fn snapshot_source(&mut self) -> SnapshotSource<'_> {
        SnapshotSource::Copy(Box::new(self.chunks.clone()))
    }

    fn dispose(&mut self, _: &mut Heap, budget: &mut usize) -> bool {
        while *budget > 0
            && let Some(chunk) = self.chunks.pop_back()
        {
            self.capacity -= chunk.footprint();
            *budget -= 1;
        }
        self.chunks.is_empty()
    }
}
