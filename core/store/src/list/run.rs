//! Elements laid end to end, so that either end is at hand.
//!
//! Each element has a *mark*, a number that the run's [`RunFormat`] defines. An element is stored
//! as the [`Link`] from its predecessor's mark to its own, and then its body. The mark before the
//! first is 0, and the last is kept in the [`RunHead`]. So a run is read in either direction with
//! no length stored twice, and an edit changes only the link that follows it.

use std::ops::Range;

use russet_text::Scalar;

use super::ListEnd;
use super::elements::Run;
use super::header::ListHeader;
use super::link::Link;
use crate::{listpack, scalar};

/// What the marks of a run mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum RunFormat {
    /// Every element is an integer, which is its own mark and has no body.
    #[default]
    Integers,
    /// A text's mark is its length. An integer's is the negated width of its two's complement.
    Mixed,
}

impl RunFormat {
    /// The most compact format that holds an element.
    #[inline]
    pub(super) fn of(element: Scalar) -> Self {
        match element {
            Scalar::Integer(_) => Self::Integers,
            Scalar::Text(_) => Self::Mixed,
        }
    }

    /// The most compact format that holds all of some elements.
    pub(super) fn of_all<'a>(mut elements: impl Iterator<Item = Scalar<'a>>) -> Self {
        if elements.all(|element| Self::Integers.holds(element)) {
            Self::Integers
        } else {
            Self::Mixed
        }
    }

    /// Whether a run of this format can take an element.
    #[inline]
    pub(super) fn holds(self, element: Scalar) -> bool {
        self == Self::Mixed || Self::of(element) == Self::Integers
    }

    #[inline]
    pub(super) fn mark(self, element: Scalar) -> i64 {
        debug_assert!(
            self.holds(element),
            "a run is converted before it gets text"
        );
        match element {
            Scalar::Text(text) => text.len() as i64,
            Scalar::Integer(number) if self == Self::Integers => number,
            Scalar::Integer(number) => -(scalar::signed_width(number) as i64),
        }
    }

    #[inline]
    pub(super) fn body_size(self, mark: i64) -> usize {
        match self {
            Self::Integers => 0,
            Self::Mixed => mark.unsigned_abs() as usize,
        }
    }

    #[inline]
    pub(super) fn element(self, mark: i64, mut body: &[u8]) -> Scalar<'_> {
        match self {
            Self::Integers => Scalar::Integer(mark),
            Self::Mixed if mark >= 0 => Scalar::Text(body),
            Self::Mixed => Scalar::Integer(scalar::take_signed(&mut body, self.body_size(mark))),
        }
    }
}

/// What is kept of a run beside its bytes. The default is that of an empty run.
#[derive(Clone, Copy, Default)]
pub(super) struct RunHead {
    pub(super) format: RunFormat,
    pub(super) count: usize,
    /// The bytes that the elements would take in a listpack of Redis's.
    pub(super) weight: usize,
    /// The mark of the last element.
    pub(super) last: i64,
}

impl RunHead {
    /// The head and the bytes of a run of these elements, which `format` must hold.
    pub(super) fn build<'a>(
        format: RunFormat,
        elements: impl Iterator<Item = Scalar<'a>>,
    ) -> (Self, Vec<u8>) {
        let mut builder = RunBuilder::new(format, 0);
        for element in elements {
            builder.push(element);
        }
        builder.finish()
    }

    /// Like [`Self::build`], in the most compact format.
    pub(super) fn collect<'a>(
        elements: impl Iterator<Item = Scalar<'a>> + Clone,
    ) -> (Self, Vec<u8>) {
        Self::build(RunFormat::of_all(elements.clone()), elements)
    }

    /// The head and the bytes of this run without those of some elements that equal `unwanted`.
    pub(super) fn without(
        self,
        bytes: &[u8],
        indices: Range<usize>,
        unwanted: Scalar,
    ) -> (Self, Vec<u8>) {
        let mut builder = RunBuilder::new(self.format, bytes.len());
        let (mut kept, mut rest) = self.run(bytes).divide(indices.start);
        let mut removed_weight = 0;

        // The elements between two that go are copied as bytes.
        let mut unsearched = indices.len();
        loop {
            builder.append(kept);
            let mut searched = rest.slice(0..unsearched);
            let Some(index) = searched.find(unwanted, ListEnd::Left) else {
                break;
            };
            (kept, rest) = rest.divide(index);
            rest.next();
            unsearched -= index + 1;
            removed_weight += listpack::scalar_size(unwanted);
        }
        builder.append(rest);

        builder.head.weight = self.weight - removed_weight;
        builder.finish()
    }

    /// The head and the bytes of this run with some elements pushed at one end.
    pub(super) fn with_pushed(
        self,
        bytes: &[u8],
        end: ListEnd,
        elements: &[Scalar],
        added_bytes: usize,
    ) -> (Self, Vec<u8>) {
        let format = match self.format {
            RunFormat::Integers => RunFormat::of_all(elements.iter().copied()),
            RunFormat::Mixed => RunFormat::Mixed,
        };
        let mut builder = RunBuilder::new(format, bytes.len() + added_bytes + elements.len());

        if end == ListEnd::Left {
            for &element in elements.iter().rev() {
                builder.push(element);
            }
        }

        if format == self.format {
            builder.append(self.run(bytes));
            builder.head.weight += self.weight;
        } else {
            for element in self.run(bytes) {
                builder.push(element);
            }
        }

        if end == ListEnd::Right {
            for &element in elements {
                builder.push(element);
            }
        }
        builder.finish()
    }

    /// The elements of the run that has this head and these bytes.
    #[inline]
    pub(super) fn run(self, bytes: &[u8]) -> Run<'_> {
        Run {
            bytes,
            count: self.count,
            format: self.format,
            excess: 0,
            before: 0,
            last: self.last,
        }
    }

    /// The edit that adds an element, which the format must hold, so that it has this index.
    #[inline(always)]
    pub(super) fn insertion<'a>(
        mut self,
        bytes: &[u8],
        index: usize,
        element: Scalar<'a>,
    ) -> RunSplice<'a> {
        let following = self.run(bytes).skip_to(index);
        let start = bytes.len() - following.bytes.len();

        self.count += 1;
        self.splice_in(element, start..start, following.before, following)
    }

    /// The edit that puts an element, which the format must hold, in place of that at an index.
    pub(super) fn replacement<'a>(
        mut self,
        bytes: &[u8],
        index: usize,
        element: Scalar<'a>,
    ) -> RunSplice<'a> {
        let mut following = self.run(bytes).skip_to(index);
        let start = bytes.len() - following.bytes.len();
        let previous_mark = following.before;

        self.weight -= following.next().map_or(0, listpack::scalar_size);
        let end = bytes.len() - following.bytes.len();
        self.splice_in(element, start..end, previous_mark, following)
    }

    /// The edit that writes an element over a span, between the element that has `previous_mark`
    /// and the `following` ones. The count must include the new element already.
    #[inline(always)]
    fn splice_in<'a>(
        mut self,
        element: Scalar<'a>,
        span: Range<usize>,
        previous_mark: i64,
        following: Run,
    ) -> RunSplice<'a> {
        let mark = self.format.mark(element);
        let added = AddedElement {
            link: Link::new(previous_mark, mark),
            element,
            body_size: self.format.body_size(mark),
        };

        self.weight += listpack::scalar_size(element);
        let mut splice = RunSplice {
            span,
            size: added.link.size() + added.body_size,
            head: self,
            added: Some(added),
            next_link: None,
        };
        splice.join(mark, following);
        splice
    }

    /// The edit that removes the elements at these indices.
    #[inline]
    pub(super) fn removal(mut self, bytes: &[u8], indices: Range<usize>) -> RunSplice<'static> {
        let run = self.run(bytes);
        let (before, following, weight) = if indices.end == self.count {
            let (before, _, kept_weight) = run.divide_weighing(indices.start, self.weight);
            (before, run.skip_to(self.count), kept_weight)
        } else if indices.start == 0 {
            let (_, following, removed_weight) = run.divide_weighing(indices.end, self.weight);
            (run.divide(0).0, following, self.weight - removed_weight)
        } else {
            let (before, mut following) = run.divide(indices.start);
            let removed = following.by_ref().take(indices.len());
            let removed_weight: usize = removed.map(listpack::scalar_size).sum();
            (before, following, self.weight - removed_weight)
        };

        self.count -= indices.len();
        self.weight = weight;
        let mut splice = RunSplice {
            span: before.bytes.len()..bytes.len() - following.bytes.len(),
            size: 0,
            head: self,
            added: None,
            next_link: None,
        };
        splice.join(before.last, following);
        splice
    }
}

/// A run that is being made, from its first element to its last.
struct RunBuilder {
    head: RunHead,
    bytes: Vec<u8>,
}

impl RunBuilder {
    fn new(format: RunFormat, capacity: usize) -> Self {
        Self {
            head: RunHead {
                format,
                ..RunHead::default()
            },
            bytes: Vec::with_capacity(capacity),
        }
    }

    /// Adds an element, which the format must hold.
    fn push(&mut self, element: Scalar) {
        let format = self.head.format;
        let mark = format.mark(element);
        self.push_link(mark);

        match element {
            Scalar::Text(text) => self.bytes.extend_from_slice(text),
            Scalar::Integer(_) if format == RunFormat::Integers => {}
            Scalar::Integer(number) => {
                let body = &number.to_le_bytes()[..format.body_size(mark)];
                self.bytes.extend_from_slice(body);
            }
        }

        self.head.last = mark;
        self.head.count += 1;
        self.head.weight += listpack::scalar_size(element);
    }

    /// Adds whole elements of a run of the same format. This leaves their weight to the caller.
    fn append(&mut self, mut run: Run) {
        if run.count == 0 {
            return;
        }
        let mark = Link::take(&mut run.bytes).after(run.before);
        self.push_link(mark);
        self.bytes.extend_from_slice(run.bytes);

        self.head.last = run.last;
        self.head.count += run.count;
    }

    #[inline(always)]
    fn push_link(&mut self, mark: i64) {
        let link = Link::new(self.head.last, mark);
        if let Some(byte) = link.to_byte() {
            return self.bytes.push(byte);
        }

        let start = self.bytes.len();
        self.bytes.resize(start + link.size(), 0);
        link.write(&mut self.bytes[start..]);
    }

    fn finish(self) -> (RunHead, Vec<u8>) {
        (self.head, self.bytes)
    }
}

/// An edit of a run, for whatever holds the run's bytes to carry out.
pub(super) struct RunSplice<'a> {
    /// The bytes that go.
    pub(super) span: Range<usize>,
    /// How many bytes take their place.
    pub(super) size: usize,
    /// The run's head afterwards.
    pub(super) head: RunHead,
    added: Option<AddedElement<'a>>,
    /// The new link of the element that follows the edit.
    next_link: Option<Link>,
}

#[derive(Clone, Copy)]
struct AddedElement<'a> {
    link: Link,
    element: Scalar<'a>,
    body_size: usize,
}

impl RunSplice<'_> {
    /// Makes some elements, which start where the span ends, follow the element with this mark.
    #[inline(always)]
    fn join(&mut self, mark: i64, following: Run) {
        if following.count == 0 {
            self.head.last = mark;
            return;
        }

        let mut rest = following.bytes;
        let next_mark = Link::take(&mut rest).after(following.before);
        let link = Link::new(mark, next_mark);
        self.span.end += following.bytes.len() - rest.len();
        self.size += link.size();
        self.next_link = Some(link);
    }

    /// The header of a packed list after the edit of its run, which must leave an element.
    #[inline]
    pub(super) fn header(&self, mut bytes: &[u8]) -> ListHeader {
        let written = self.added.map(|added| added.link).or(self.next_link);
        let first_link = match written {
            Some(link) if self.span.start == 0 => link,
            _ => Link::take(&mut bytes),
        };
        ListHeader::new(self.head, first_link.after(0))
    }

    /// Writes the new bytes at the start of `out`.
    #[inline(always)]
    pub(super) fn write(&self, mut out: &mut [u8]) {
        if let Some(added) = self.added {
            let (body, rest) = added.link.write(out).split_at_mut(added.body_size);
            match added.element {
                Scalar::Text(text) => body.copy_from_slice(text),
                Scalar::Integer(number) => scalar::store_word(body, number as u64),
            }
            out = rest;
        }

        if let Some(link) = self.next_link {
            link.write(out);
        }
    }
}
