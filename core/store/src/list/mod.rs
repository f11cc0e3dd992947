//! Lists: one packed run or, when large, a deque of them.
//!
//! A list stays packed for as long as Redis would keep it in one listpack, and beyond that while it
//! is no more than a chunk or two. [`PayloadFormat::Quicklist`] then says what Redis would call it.

mod chunk;
mod chunks;
mod elements;
mod header;
mod link;
mod run;
#[cfg(test)]
mod tests;

use std::ops::{ControlFlow, Range};

use chunks::LargeList;
use either::Either;
use header::{ListHeader, pack, unpack};
use run::{RunFormat, RunHead, RunSplice};
use russet_text::Scalar;

use crate::heap::Heap;
use crate::keyspace::Cell;
use crate::listpack;
use crate::value::{Body, Kind, PayloadFormat, Value, views};

views!(List, ListMut, Kind::List);

/// The most listpack bytes when `list-max-listpack-size` counts elements.
const SAFETY_LIMIT_BYTES: usize = 8192;
/// When `list-max-listpack-size` is `-n`, a listpack may have this many bytes doubled `n` times.
const SIZE_LEVEL_BASE_BYTES: usize = 2048;
/// The largest `n` that has an effect.
const MAX_SIZE_LEVEL: u64 = 5;
/// The most elements of a packed quicklist.
const MAX_QUICKLIST_COUNT: usize = 2 * chunk::MAX_COUNT;
/// The most bytes of a packed quicklist.
const MAX_QUICKLIST_BYTES: usize = chunk::MAX_SIZE;
/// The most bytes of a packed quicklist that is popped from. A larger one may be a queue, whose
/// bytes would all have to move for each element that passes through it.
const MAX_QUEUE_BYTES: usize = 8192;
/// The most bytes of a packed quicklist that is pushed at its start, for which they all move.
const MAX_SHIFTED_BYTES: usize = 16 * 1024;
/// To copy so many bytes of a packed list takes about as long as to push an element in place.
const REBUILT_BYTES_PER_PUSH: usize = 2048;

/// What an edit knows of a packed list, so that it reads the header only once.
struct PackedList {
    head: RunHead,
    header_size: usize,
    /// The bytes of the header and the run.
    size: usize,
    form: PayloadFormat,
}

impl PackedList {
    #[inline(always)]
    fn of(bytes: &[u8], form: PayloadFormat) -> Self {
        let (head, run) = unpack(bytes);
        Self {
            head,
            header_size: bytes.len() - run.len(),
            size: bytes.len(),
            form,
        }
    }

    /// The run among the list's bytes.
    #[inline]
    fn run<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.header_size..]
    }

    /// The list's form once it has lost elements: a listpack again, if it is half the limit.
    #[inline]
    fn form_after_loss(&self, limit: &ListLimit) -> PayloadFormat {
        if limit.is_twice(self.head.count, self.head.weight) {
            PayloadFormat::Packed
        } else {
            self.form
        }
    }
}

/// How far a list may grow and stay a listpack in Redis.
struct ListLimit {
    elements: usize,
    listpack_bytes: usize,
}

impl ListLimit {
    /// Whether the limit is at least twice a list of so many elements and listpack bytes.
    #[inline]
    fn is_twice(&self, count: usize, weight: usize) -> bool {
        count <= self.elements / 2 && listpack::EMPTY + weight <= self.listpack_bytes / 2
    }
}

/// One end of a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListEnd {
    /// Where index 0 is.
    Left,
    /// Where the last index is.
    Right,
}

/// A list, for reading.
#[derive(Clone, Copy)]
pub struct List<'a>(Body<'a, LargeList>);

impl<'a> List<'a> {
    #[inline]
    fn of(value: Value<'a>) -> Self {
        Self(value.body())
    }

    /// How many elements there are.
    #[inline]
    pub fn count(self) -> usize {
        match self.0 {
            Body::Packed(bytes) => unpack(bytes).0.count,
            Body::Large(chunks) => chunks.len(),
        }
    }

    /// The element at an index, which must exist.
    #[inline]
    pub fn get(self, index: usize) -> Scalar<'a> {
        let element = match self.0 {
            Body::Packed(bytes) => {
                let (head, run) = unpack(bytes);
                head.run(run).slice(index..index + 1).next()
            }
            Body::Large(chunks) => chunks.get(index),
        };
        element.expect("the list has the index")
    }

    /// Gives `visit` each index at which the first `max_len` elements from one end have `element`,
    /// the nearest first, until it breaks.
    pub fn search(
        self,
        element: &[u8],
        from: ListEnd,
        max_len: usize,
        visit: &mut dyn FnMut(usize) -> ControlFlow<()>,
    ) {
        let wanted = Scalar::parse(element);
        let len = self.count();
        let indices = match from {
            ListEnd::Left => 0..len.min(max_len),
            ListEnd::Right => len.saturating_sub(max_len)..len,
        };
        let mut runs = match self.0 {
            Body::Packed(bytes) => {
                let (head, run) = unpack(bytes);
                Either::Left(std::iter::once(head.run(run).slice(indices)))
            }
            Body::Large(chunks) => Either::Right(chunks.runs(indices)),
        };

        let mut passed = 0;
        while let Some(mut run) = match from {
            ListEnd::Left => runs.next(),
            ListEnd::Right => runs.next_back(),
        } {
            // The nearest run is walked in any case, since its first elements are often wanted.
            let is_searched = passed == 0 || run.may_have(wanted);
            passed += run.len();

            while is_searched && run.find(wanted, from).is_some() {
                let distance = passed - run.len() - 1;
                let index = match from {
                    ListEnd::Left => distance,
                    ListEnd::Right => len - 1 - distance,
                };
                if visit(index).is_break() {
                    return;
                }
            }
        }
    }

    /// The elements at these indices, which must exist.
    #[inline]
    pub fn range(self, indices: Range<usize>) -> impl DoubleEndedIterator<Item = Scalar<'a>> {
        match self.0 {
            Body::Packed(bytes) => {
                let (head, run) = unpack(bytes);
                Either::Left(head.run(run).slice(indices))
            }
            Body::Large(chunks) => Either::Right(chunks.runs(indices).flatten()),
        }
    }
}

/// A list, for writing. Every index must be within it.
pub struct ListMut<'a>(Cell<'a>);

impl ListMut<'_> {
    /// Adds an element at one end.
    #[inline]
    pub fn push(&mut self, end: ListEnd, element: &[u8]) {
        self.push_all(end, &[element]);
    }

    /// Adds elements at one end, one after another, and returns how many the list then has.
    #[inline]
    pub fn push_all(&mut self, end: ListEnd, elements: &[&[u8]]) -> usize {
        let Some((chunks, heap)) = self.0.large_mut::<LargeList>() else {
            return self.push_all_packed(end, elements);
        };
        for element in elements {
            chunks.push(heap, end, Scalar::parse(element));
        }

        let len = chunks.len();
        self.0.count_changes(elements.len());
        len
    }

    #[inline(never)]
    fn push_all_packed(&mut self, end: ListEnd, elements: &[&[u8]]) -> usize {
        // Redis judges by the elements' bare lengths, before it knows their true sizes.
        if let [element] = elements {
            return self.push_scalars(end, &[Scalar::parse(element)], element.len());
        }

        let bare_bytes = elements.iter().map(|element| element.len()).sum();
        let scalars = Vec::from_iter(elements.iter().map(|element| Scalar::parse(element)));
        self.push_scalars(end, &scalars, bare_bytes)
    }

    /// Adds the next elements of a list that is being loaded. The list stays a listpack for as long
    /// as all its elements fit one.
    pub fn extend(&mut self, elements: &[Scalar]) {
        let weight = elements.iter().copied().map(listpack::scalar_size).sum();
        self.push_scalars(ListEnd::Right, elements, weight);
    }

    /// Pushes elements that count as so many bytes towards the limit of a listpack, and returns how
    /// many the list then has.
    fn push_scalars(&mut self, end: ListEnd, elements: &[Scalar], added_bytes: usize) -> usize {
        self.0.count_changes(elements.len());

        let is_cheap = |list: &PackedList| {
            end == ListEnd::Right
                || list.form != PayloadFormat::Quicklist
                || list.size <= MAX_SHIFTED_BYTES
        };
        let packed = self.packed_with(elements.len(), added_bytes);
        let Some(mut list) = packed.filter(is_cheap) else {
            let (chunks, heap) = self.make_large();
            for &element in elements {
                chunks.push(heap, end, element);
            }
            return chunks.len();
        };
        let len = list.head.count + elements.len();

        let is_few = elements.len() <= 1 + list.size / REBUILT_BYTES_PER_PUSH;
        if is_few {
            for &element in elements {
                let index = match end {
                    ListEnd::Left => 0,
                    ListEnd::Right => list.head.count,
                };
                self.insert_packed(&mut list, index, element);
            }
        } else {
            let run = list.run(self.0.packed_mut());
            let bytes = pack(list.head.with_pushed(run, end, elements, added_bytes));
            self.0.set_packed(list.form, &bytes);
        }

        self.0.set_form(list.form);
        len
    }

    /// What is known of the list, unless it is large.
    #[inline(always)]
    fn packed(&self) -> Option<PackedList> {
        let value = self.0.value();
        let Body::Packed(bytes) = value.body else {
            return None;
        };
        Some(PackedList::of(bytes, value.form))
    }

    /// What is known of the list, with the form that it has with some more elements and their
    /// bytes, unless it is then large.
    #[inline(always)]
    fn packed_with(&self, added: usize, added_bytes: usize) -> Option<PackedList> {
        let mut list = self.packed()?;
        let count = list.head.count + added;

        let limit = self.limit();
        let is_listpack = list.form != PayloadFormat::Quicklist
            && count <= limit.elements.min(limit.listpack_bytes)
            && listpack::EMPTY + list.head.weight + added_bytes <= limit.listpack_bytes;
        if is_listpack {
            return Some(list);
        }

        list.form = PayloadFormat::Quicklist;
        let fits = count <= MAX_QUICKLIST_COUNT && list.size + added_bytes <= MAX_QUICKLIST_BYTES;
        fits.then_some(list)
    }

    /// Adds an element so that it has this index.
    pub fn insert(&mut self, index: usize, element: &[u8]) {
        self.0.count_changes(1);
        let scalar = Scalar::parse(element);

        let Some(mut list) = self.packed_with(1, element.len()) else {
            let (chunks, heap) = self.make_large();
            return chunks.insert(heap, index, scalar);
        };
        self.insert_packed(&mut list, index, scalar);
        self.0.set_form(list.form);
    }

    /// Puts an element in place of that at an index.
    pub fn replace(&mut self, index: usize, element: &[u8]) {
        self.0.count_changes(1);
        let scalar = Scalar::parse(element);

        // Redis decides on the encoding with both elements counted.
        let Some(mut list) = self.packed_with(1, element.len()) else {
            self.make_large().0.replace(index, scalar);
            return self.convert_back();
        };

        self.make_hold(&mut list, scalar);
        let run = list.run(self.0.packed_mut());
        let splice = list.head.replacement(run, index, scalar);
        let header = splice.header(run);
        self.apply_packed(&mut list, &splice, &header);
        self.0.set_form(list.form_after_loss(&self.limit()));
    }

    fn make_large(&mut self) -> (&mut LargeList, &mut Heap) {
        self.0.make_large(|bytes, _| {
            let (head, run) = unpack(bytes);
            LargeList::new(head, run)
        })
    }

    #[inline]
    fn insert_packed(&mut self, list: &mut PackedList, index: usize, element: Scalar) {
        self.make_hold(list, element);
        let run = list.run(self.0.packed_mut());
        let splice = list.head.insertion(run, index, element);
        let header = splice.header(run);
        self.apply_packed(list, &splice, &header);
    }

    /// Gives a packed list a format that holds an element.
    #[inline]
    fn make_hold(&mut self, list: &mut PackedList, element: Scalar) {
        if list.head.count == 0 {
            list.head.format = RunFormat::of(element);
        } else if !list.head.format.holds(element) {
            let run = list.head.run(list.run(self.0.packed_mut()));
            let mixed = pack(RunHead::build(RunFormat::Mixed, run));
            self.0.set_packed(list.form, &mixed);
            *list = PackedList::of(&mixed, list.form);
        }
    }

    /// Carries out an edit of a packed list, which must leave an element, and then has this header.
    fn apply_packed(&mut self, list: &mut PackedList, splice: &RunSplice, header: &ListHeader) {
        let old_header_size = list.header_size;
        let header_size = header.size();
        let span = old_header_size + splice.span.start..old_header_size + splice.span.end;

        list.head = splice.head;
        list.header_size = header_size;
        list.size = list.size + header_size + splice.size - old_header_size - span.len();

        // One splice serves an edit that adjoins the header, so that the entry moves at most once.
        if splice.span.start == 0 {
            let out = self.0.splice(0..span.end, header_size + splice.size);
            splice.write(header.write(out));
            return;
        }

        splice.write(self.0.splice(span, splice.size));
        if header_size == old_header_size {
            header.write(self.0.packed_mut());
        } else {
            header.write(self.0.splice(0..old_header_size, header_size));
        }
    }

    /// Removes the elements at these indices.
    pub fn remove(&mut self, indices: Range<usize>) {
        self.0.count_changes(indices.len());
        if indices.is_empty() {
            return;
        }
        let limit = self.limit();

        if let Some(mut list) = self.packed() {
            if indices.len() == list.head.count {
                return self.0.set_packed(PayloadFormat::Packed, &[]);
            }

            let is_long_queue = list.form == PayloadFormat::Quicklist
                && list.size > MAX_QUEUE_BYTES
                && (indices.start == 0 || indices.end == list.head.count);
            if !is_long_queue {
                let run = list.run(self.0.packed_mut());
                let splice = list.head.removal(run, indices);
                let header = splice.header(run);
                self.apply_packed(&mut list, &splice, &header);
                return self.0.set_form(list.form_after_loss(&limit));
            }
        }

        let (chunks, _) = self.make_large();
        if indices.len() == chunks.len() {
            return self.0.set_packed(PayloadFormat::Packed, &[]);
        }
        chunks.remove(indices);
        if limit.is_twice(chunks.len(), chunks.weight()) {
            self.convert_back();
        }
    }

    /// Removes those of the elements at these indices that equal `unwanted`, and counts them.
    pub fn remove_equal(&mut self, indices: Range<usize>, unwanted: &[u8]) -> usize {
        if indices.is_empty() {
            return 0;
        }
        let unwanted = Scalar::parse(unwanted);
        let before = self.view().count();

        match self.view().0 {
            Body::Packed(bytes) => {
                let (head, run) = unpack(bytes);
                let kept = pack(head.without(run, indices, unwanted));
                self.0.set_packed(self.0.value().form, &kept);
            }
            Body::Large(_) => self.make_large().0.remove_equal(indices, unwanted),
        }
        self.convert_back();

        let removed = before - self.view().count();
        self.0.count_changes(removed);
        removed
    }

    /// Makes a list that has lost elements a listpack again, if it is down to half the limit.
    fn convert_back(&mut self) {
        let limit = self.limit();
        if let Some(list) = self.packed() {
            self.0.set_form(list.form_after_loss(&limit));
        } else if let Body::Large(chunks) = self.view().0
            && limit.is_twice(chunks.len(), chunks.weight())
        {
            let packed = pack(RunHead::collect(chunks.runs(0..chunks.len()).flatten()));
            self.0.set_packed(PayloadFormat::Packed, &packed);
        }
    }

    /// The most elements and listpack bytes that `list-max-listpack-size` allows.
    fn limit(&self) -> ListLimit {
        let option = self.0.limits().list;
        if option >= 0 {
            return ListLimit {
                elements: usize::try_from(option.max(1)).unwrap_or(usize::MAX),
                listpack_bytes: SAFETY_LIMIT_BYTES,
            };
        }

        ListLimit {
            elements: usize::MAX,
            listpack_bytes: SIZE_LEVEL_BASE_BYTES << option.unsigned_abs().min(MAX_SIZE_LEVEL),
        }
    }
}
