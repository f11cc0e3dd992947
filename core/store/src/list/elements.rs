//! Reading and searching the elements of a [run](super::run).

use std::ops::Range;

use russet_text::Scalar;

use super::ListEnd;
use super::link::Link;
use super::run::RunFormat;
use crate::listpack;
use crate::record::is_same_name;

/// How many elements are passed one by one between two looks for texts of equal length.
const STEPS_PER_LOOK: usize = 16;
/// The lengths of text for which a scan of a run's bytes is quicker than a walk over its elements.
const SCANNED_LENS: Range<usize> = 4..33;
/// The fewest bytes that are worth such a scan.
const MIN_SCANNED_BYTES: usize = 1024;

/// Some neighbouring elements of a run.
#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) count: usize,
    /// How many more elements the bytes hold. They are dropped only before reading from the back,
    /// so that reading from the front passes over each element once.
    pub(super) excess: usize,
    pub(super) format: RunFormat,
    /// The mark from which the first element's link leads.
    pub(super) before: i64,
    /// The mark of the last element in the bytes, or `before` if there is none.
    pub(super) last: i64,
}

impl<'a> Run<'a> {
    /// The elements before an index and those from it on, found from the nearer end.
    #[inline(always)]
    pub(super) fn divide(self, index: usize) -> (Self, Self) {
        debug_assert_eq!(self.excess, 0, "a slice is not divided");
        let mut rest = self;
        let (offset, mark) = if index <= self.count / 2 {
            if index > 0 {
                rest.pass_front(index);
            }
            (self.bytes.len() - rest.bytes.len(), rest.before)
        } else {
            if index < self.count {
                rest.pass_back(self.count - index);
            }
            (rest.bytes.len(), rest.last)
        };

        self.divide_at(index, offset, mark)
    }

    /// Like [`Self::divide`], and also gives the first part's weight, given that of the whole.
    #[inline(always)]
    pub(super) fn divide_weighing(self, index: usize, weight: usize) -> (Self, Self, usize) {
        let mut rest = self;
        let mut passed_weight = 0;

        if index <= self.count / 2 {
            for _ in 0..index {
                passed_weight += rest.next().map_or(0, listpack::scalar_size);
            }
            let offset = self.bytes.len() - rest.bytes.len();
            let (front, back) = self.divide_at(index, offset, rest.before);
            return (front, back, passed_weight);
        }

        for _ in index..self.count {
            passed_weight += rest.next_back().map_or(0, listpack::scalar_size);
        }
        let (front, back) = self.divide_at(index, rest.bytes.len(), rest.last);
        (front, back, weight - passed_weight)
    }

    /// The two sides of an index, whose element starts at `offset` and follows one with this mark.
    #[inline(always)]
    fn divide_at(self, index: usize, offset: usize, mark: i64) -> (Self, Self) {
        let front = Self {
            bytes: &self.bytes[..offset],
            count: index,
            last: mark,
            ..self
        };
        let back = Self {
            bytes: &self.bytes[offset..],
            count: self.count - index,
            before: mark,
            ..self
        };
        (front, back)
    }

    /// The elements from an index on.
    #[inline(always)]
    pub(super) fn skip_to(self, index: usize) -> Self {
        let (_, back) = self.divide(index);
        back
    }

    #[inline]
    pub(super) fn slice(self, indices: Range<usize>) -> Self {
        Self {
            count: indices.len(),
            excess: self.count - indices.end,
            ..self.skip_to(indices.start)
        }
    }

    /// Takes elements off one end up to and with the first that equals `wanted`, and returns how
    /// many came before that one.
    pub(super) fn find(&mut self, wanted: Scalar, from: ListEnd) -> Option<usize> {
        if !self.format.holds(wanted) {
            return None;
        }
        if from == ListEnd::Right && self.excess > 0 {
            self.drop_excess();
        }

        // Each arm is a loop of its own, in which the format and the end are constants.
        match (self.format, from) {
            (RunFormat::Integers, ListEnd::Left) => {
                self.find_as(RunFormat::Integers, wanted, ListEnd::Left)
            }
            (RunFormat::Integers, ListEnd::Right) => {
                self.find_as(RunFormat::Integers, wanted, ListEnd::Right)
            }
            (RunFormat::Mixed, ListEnd::Left) => {
                self.find_as(RunFormat::Mixed, wanted, ListEnd::Left)
            }
            (RunFormat::Mixed, ListEnd::Right) => {
                self.find_as(RunFormat::Mixed, wanted, ListEnd::Right)
            }
        }
    }

    #[inline(always)]
    fn find_as(&mut self, format: RunFormat, wanted: Scalar, from: ListEnd) -> Option<usize> {
        let wanted_mark = format.mark(wanted);
        let wanted_byte = match wanted {
            Scalar::Text(text) => text.last().copied(),
            Scalar::Integer(_) => None,
        };

        let mut rest = Self { format, ..*self };
        for passed in 0..self.count {
            let last = rest.last;
            let (mark, body) = match from {
                ListEnd::Left => {
                    let body = rest.take_front();
                    (rest.before, body)
                }
                ListEnd::Right => (last, rest.take_back()),
            };

            // Many texts have the wanted length, so a branch on that alone would be mispredicted.
            let ends_alike = wanted_byte.is_none() | (body.last().copied() == wanted_byte);
            if (mark == wanted_mark) & ends_alike
                && is_same_name(format.element(mark, body), wanted)
            {
                rest.count -= passed + 1;
                *self = rest;
                return Some(passed);
            }
        }
        None
    }

    /// Whether the run may have an element. Only a text's absence can be seen without a walk.
    pub(super) fn may_have(self, wanted: Scalar) -> bool {
        match wanted {
            Scalar::Text(text)
                if SCANNED_LENS.contains(&text.len())
                    && self.bytes.len() >= MIN_SCANNED_BYTES
                    && self.excess == 0 =>
            {
                memchr::memmem::find(self.bytes, text).is_some()
            }
            _ => true,
        }
    }

    /// How many elements there are.
    #[inline]
    pub(super) fn len(self) -> usize {
        self.count
    }

    /// Takes so many elements off the start of the bytes.
    #[inline(never)]
    fn pass_front(&mut self, mut count: usize) {
        if self.format == RunFormat::Integers {
            let mut bytes = self.bytes;
            let mut mark = self.before;
            for _ in 0..count {
                mark = Link::take(&mut bytes).after(mark);
            }
            self.bytes = bytes;
            self.before = mark;
            return;
        }

        let mut rest = Self {
            format: RunFormat::Mixed,
            ..*self
        };
        while count > 0 {
            // Where lengths repeat, the next element's place does not wait for this one's link.
            let stride = 1 + rest.format.body_size(rest.before);
            while count > 0 && rest.bytes[0] == Link::ZERO_BYTE {
                rest.bytes = &rest.bytes[stride..];
                count -= 1;
            }

            let steps = count.min(STEPS_PER_LOOK);
            for _ in 0..steps {
                rest.take_front();
            }
            count -= steps;
        }
        *self = rest;
    }

    /// Takes so many elements off the end of the bytes.
    #[inline(never)]
    fn pass_back(&mut self, mut count: usize) {
        if self.format == RunFormat::Integers {
            let mut bytes = self.bytes;
            let mut mark = self.last;
            for _ in 0..count {
                mark = Link::take_back(&mut bytes).before(mark);
            }
            self.bytes = bytes;
            self.last = mark;
            return;
        }

        let mut rest = Self {
            format: RunFormat::Mixed,
            ..*self
        };
        while count > 0 {
            let stride = 1 + rest.format.body_size(rest.last);
            while count > 0 && rest.bytes[rest.bytes.len() - stride] == Link::ZERO_BYTE {
                rest.bytes = &rest.bytes[..rest.bytes.len() - stride];
                count -= 1;
            }

            let steps = count.min(STEPS_PER_LOOK);
            for _ in 0..steps {
                rest.take_back();
            }
            count -= steps;
        }
        *self = rest;
    }

    fn drop_excess(&mut self) {
        let whole = Self {
            count: self.count + self.excess,
            excess: 0,
            ..*self
        };
        let (front, _) = whole.divide(self.count);
        *self = front;
    }

    /// Takes the first element off the bytes, and returns its body. Its mark is then `before`.
    #[inline(always)]
    fn take_front(&mut self) -> &'a [u8] {
        self.before = Link::take(&mut self.bytes).after(self.before);
        let (body, rest) = self.bytes.split_at(self.format.body_size(self.before));
        self.bytes = rest;
        body
    }

    /// Takes the last element, whose mark is `last`, off the bytes, and returns its body.
    #[inline(always)]
    fn take_back(&mut self) -> &'a [u8] {
        let body_start = self.bytes.len() - self.format.body_size(self.last);
        let (rest, body) = self.bytes.split_at(body_start);
        self.bytes = rest;
        self.last = Link::take_back(&mut self.bytes).before(self.last);
        body
    }
}

impl<'a> Iterator for Run<'a> {
    type Item = Scalar<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Scalar<'a>> {
        self.count = self.count.checked_sub(1)?;
        let body = self.take_front();
        Some(self.format.element(self.before, body))
    }
}

impl<'a> DoubleEndedIterator for Run<'a> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Scalar<'a>> {
        if self.excess > 0 {
            self.drop_excess();
        }

        self.count = self.count.checked_sub(1)?;
        let mark = self.last;
        let body = self.take_back();
        Some(self.format.element(mark, body))
    }
}
