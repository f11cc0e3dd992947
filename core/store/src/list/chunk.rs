//! One run of a large list, in a buffer with room at either end.

use std::ops::Range;
use std::rc::Rc;

use russet_text::Scalar;

use super::ListEnd;
use super::elements::Run;
use super::link::Link;
use super::run::{RunFormat, RunHead, RunSplice};
use crate::listpack;
use crate::value::RC_HEADER_SIZE;

/// The most elements of a chunk that is filled from one end. It bounds the search for an index.
pub(super) const MAX_COUNT: usize = 1024;
/// The bytes at which such a chunk is full.
const FULL_SIZE: usize = 8 * 1024;
/// A chunk of fewer elements than this is full only at [`MAX_SIZE`], so that they share its fixed
/// cost.
const FEW_ELEMENTS: usize = 256;
/// The bytes at which any chunk is full.
pub(super) const MAX_SIZE: usize = 32 * 1024;
/// A chunk that gets no more pushes keeps up to its length divided by this as room.
const SEALED_ROOM_DIVISOR: usize = 128;

#[derive(Clone)]
pub(super) struct ListChunk {
    /// A copy of the list shares the buffer until one of the two changes it.
    buffer: Rc<Vec<u8>>,
    /// Where the run lies in the buffer.
    span: Range<usize>,
    pub(super) head: RunHead,
    /// The first element's index, plus an amount that all chunks share. So a change at one end of
    /// the list moves no position but its own chunk's. These wrap around.
    pub(super) position: usize,
}

impl ListChunk {
    /// A chunk of a run's head and bytes, with no room.
    pub(super) fn new((head, mut bytes): (RunHead, Vec<u8>)) -> Self {
        bytes.shrink_to_fit();
        Self {
            span: 0..bytes.len(),
            buffer: bytes.into(),
            head,
            position: 0,
        }
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[self.span.clone()]
    }

    #[inline]
    pub(super) fn run(&self) -> Run<'_> {
        self.head.run(self.bytes())
    }

    /// The memory of the buffer.
    #[inline]
    pub(super) fn footprint(&self) -> usize {
        RC_HEADER_SIZE + size_of::<Vec<u8>>() + self.buffer.len()
    }

    /// The memory that the chunk shares with no copy of its list.
    pub(super) fn unshared(&self) -> usize {
        if Rc::strong_count(&self.buffer) == 1 {
            self.footprint()
        } else {
            0
        }
    }

    /// The bytes of the buffer that the run does not use.
    #[inline]
    fn room(&self) -> usize {
        self.buffer.len() - self.span.len()
    }

    /// Whether an element that is pushed belongs in this chunk, and not in a new one.
    #[inline]
    pub(super) fn accepts(&self, element: Scalar) -> bool {
        let text_size = match element {
            Scalar::Text(text) => text.len(),
            Scalar::Integer(_) => 0,
        };
        self.head.count < MAX_COUNT && self.span.len() + text_size < size_limit(self.head.count)
    }

    /// Whether insertions have made the chunk twice as large as pushes ever do.
    pub(super) fn is_overfull(&self) -> bool {
        self.head.count > 2 * MAX_COUNT || (self.span.len() > 2 * MAX_SIZE && self.head.count > 1)
    }

    /// Pushes a text in the commonest case, in which each link is one byte and the buffer has room,
    /// with half the instructions of [`Self::insert`]. Returns the text's weight if it did.
    #[inline(always)]
    pub(super) fn push_short_text(&mut self, end: ListEnd, text: &[u8]) -> Option<usize> {
        if self.head.format != RunFormat::Mixed {
            return None;
        }
        let buffer = Rc::get_mut(&mut self.buffer)?;
        let mark = text.len() as i64;

        match end {
            ListEnd::Left => {
                let start = self.span.start.checked_sub(1 + text.len())?;
                let [link, body @ .., next_link] = &mut buffer[start..=self.span.start] else {
                    return None;
                };
                let own = Link::new(0, mark).to_byte()?;
                let next_mark = Link::from_byte(*next_link)?.after(0);

                *next_link = Link::new(mark, next_mark).to_byte()?;
                *link = own;
                body.copy_from_slice(text);
                self.span.start = start;
            }
            ListEnd::Right => {
                let end = self.span.end + 1 + text.len();
                let (link, body) = buffer.get_mut(self.span.end..end)?.split_first_mut()?;

                *link = Link::new(self.head.last, mark).to_byte()?;
                body.copy_from_slice(text);
                self.span.end = end;
                self.head.last = mark;
            }
        }

        let weight = listpack::scalar_size(Scalar::Text(text));
        self.head.count += 1;
        self.head.weight += weight;
        Some(weight)
    }

    /// Adds an element so that it has this index. The elements towards `side` make way. If the
    /// buffer must grow there, it gets up to `max_room` bytes more than it needs.
    pub(super) fn insert(&mut self, index: usize, element: Scalar, side: ListEnd, max_room: usize) {
        if !self.head.format.holds(element) {
            self.convert_to_mixed();
        }
        let splice = self.head.insertion(self.bytes(), index, element);
        self.apply(&splice, side, max_room);
    }

    /// Puts an element in place of that at an index.
    pub(super) fn replace(&mut self, index: usize, element: Scalar, max_room: usize) {
        if !self.head.format.holds(element) {
            self.convert_to_mixed();
        }
        let splice = self.head.replacement(self.bytes(), index, element);

        // The bytes move towards any room that there is, so that few replacements reallocate.
        let side = if self.span.start > self.buffer.len() - self.span.end {
            ListEnd::Left
        } else {
            ListEnd::Right
        };
        self.apply(&splice, side, max_room);
        self.shed_room(side, max_room);
    }

    #[cold]
    fn convert_to_mixed(&mut self) {
        *self = Self {
            position: self.position,
            ..Self::new(RunHead::build(RunFormat::Mixed, self.run()))
        };
    }

    /// Removes the elements at these indices, and any room that is then far over `max_room`.
    #[inline]
    pub(super) fn remove(&mut self, indices: Range<usize>, max_room: usize) {
        if indices.len() == self.head.count {
            self.head = RunHead::default();
            self.span = 0..0;
            return;
        }

        let side = self.nearer_end(indices.clone());
        let splice = self.head.removal(self.bytes(), indices);
        if splice.size == 0 {
            // Only the last elements go without a new link. A shared buffer can then stay shared.
            self.span.end -= splice.span.len();
            self.head = splice.head;
        } else {
            self.apply(&splice, side, 0);
        }
        self.shed_room(side, max_room);
    }

    #[inline]
    fn shed_room(&mut self, side: ListEnd, max_room: usize) {
        if self.room() > self.span.len() + 2 * max_room.min(MAX_SIZE) {
            self.reallocate(side, 0);
        }
    }

    /// The end that has fewer elements between itself and some indices.
    #[inline]
    pub(super) fn nearer_end(&self, indices: Range<usize>) -> ListEnd {
        if indices.start < self.head.count - indices.end {
            ListEnd::Left
        } else {
            ListEnd::Right
        }
    }

    /// Gives back the room of a chunk that gets no more pushes, unless there is little.
    pub(super) fn seal(&mut self) {
        if self.room() > self.span.len() / SEALED_ROOM_DIVISOR {
            self.reallocate(ListEnd::Right, 0);
        }
    }

    /// Carries out an edit, for which the bytes towards `side` move.
    #[inline(always)]
    fn apply(&mut self, splice: &RunSplice, side: ListEnd, max_room: usize) {
        let old_size = splice.span.len();
        let room = match side {
            ListEnd::Left => self.span.start,
            ListEnd::Right => self.buffer.len() - self.span.end,
        };
        if room + old_size < splice.size {
            self.grow(side, splice.size - old_size, max_room);
        }

        let buffer = Rc::make_mut(&mut self.buffer);
        let Range { start, end } = self.span;
        match side {
            ListEnd::Left => {
                self.span.start = start + old_size - splice.size;
                if splice.span.start > 0 && self.span.start != start {
                    buffer.copy_within(start..start + splice.span.start, self.span.start);
                }
            }
            ListEnd::Right => {
                self.span.end = end + splice.size - old_size;
                let following = start + splice.span.end..end;
                if !following.is_empty() && self.span.end != end {
                    buffer.copy_within(following.clone(), self.span.end - following.len());
                }
            }
        }

        splice.write(&mut buffer[self.span.start + splice.span.start..]);
        self.head = splice.head;
    }

    /// Makes room at one end for `needed` bytes, and for as many more such steps as fit both the
    /// chunk and `max_room`.
    #[cold]
    fn grow(&mut self, side: ListEnd, needed: usize, max_room: usize) {
        let steps_within = |size: usize| size.saturating_sub(self.span.len()) / needed;
        let while_few = steps_within(MAX_SIZE).min(FEW_ELEMENTS.saturating_sub(self.head.count));
        let while_short = steps_within(FULL_SIZE).min(MAX_COUNT.saturating_sub(self.head.count));
        let steps = while_few.max(while_short).min(1 + max_room / needed);
        self.reallocate(side, steps.max(1) * needed);
    }

    /// Resizes the buffer, so that it has this much room at one end and none at the other.
    ///
    /// The allocator can often do that in place, whereas a new buffer would leave a hole.
    fn reallocate(&mut self, side: ListEnd, room: usize) {
        let len = self.span.len();
        let span = match side {
            ListEnd::Left => room..room + len,
            ListEnd::Right => 0..len,
        };

        let buffer = Rc::make_mut(&mut self.buffer);
        if buffer.len() < room + len {
            buffer.reserve_exact(room + len - buffer.len());
            buffer.resize(room + len, 0);
        }
        if span != self.span {
            buffer.copy_within(self.span.clone(), span.start);
        }

        buffer.truncate(room + len);
        buffer.shrink_to_fit();
        self.span = span;
    }
}

/// The bytes at which a chunk of so many elements is full.
#[inline]
fn size_limit(count: usize) -> usize {
    if count < FEW_ELEMENTS {
        MAX_SIZE
    } else {
        FULL_SIZE
    }
}
