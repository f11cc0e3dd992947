//! Lists: one packed run or, when large, a deque of them.
//!
//! A list stays packed for as long as Redis would keep it in one listpack, and beyond that while it
//! is no more than a chunk or two. [`PayloadFormat::Quicklist`] then says what Redis would call it.

mod chunk;
mod chunks;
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
/// The most bytes of a packed quicklist that loses an element. A larger one may be a queue, whose
/// bytes would all have to move for each element that passes through it.
const MAX_QUEUE_BYTES: usize = 8192;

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
        let old_len = self.view().count();
        if let [element] = elements {
            let index = match end {
                ListEnd::Left => 0,
                ListEnd::Right => old_len,
            };
            self.insert(index, element);
        } else {
            // Redis judges by the elements' bare lengths, before it knows their true sizes.
            let bare_bytes = elements.iter().map(|element| element.len()).sum();
            let scalars = Vec::from_iter(elements.iter().map(|element| Scalar::parse(element)));
            self.push_scalars(end, &scalars, bare_bytes);
        }
        old_len + elements.len()
    }

    /// Adds the next elements of a list that is being loaded. The list stays a listpack for as long
    /// as all its elements fit one.
    pub fn extend(&mut self, elements: &[Scalar]) {
        let weight = elements.iter().copied().map(listpack::scalar_size).sum();
        self.push_scalars(ListEnd::Right, elements, weight);
    }

    /// Pushes elements that count as so many bytes towards the limit of a listpack.
    fn push_scalars(&mut self, end: ListEnd, elements: &[Scalar], added_bytes: usize) {
        self.0.count_changes(elements.len());

        let Some(form) = self.form_with(elements.len(), added_bytes) else {
            let (chunks, heap) = self.make_large();
            for &element in elements {
                chunks.push(heap, end, element);
            }
            return;
        };

        let (head, run) = unpack(self.0.packed_mut());
        let bytes = pack(head.with_pushed(run, end, elements, added_bytes));
        self.0.set_packed(form, &bytes);
    }

    /// The form that the list has with some more elements and their bytes, unless it is then large.
    #[inline]
    fn form_with(&self, added: usize, added_bytes: usize) -> Option<PayloadFormat> {
        let Body::Packed(bytes) = self.view().0 else {
            return None;
        };
        let (head, _) = unpack(bytes);
        let count = head.count + added;

        let limit = self.limit();
        let is_listpack = !self.is_packed_quicklist()
            && count <= limit.elements.min(limit.listpack_bytes)
            && listpack::EMPTY + head.weight + added_bytes <= limit.listpack_bytes;

        if is_listpack {
            Some(PayloadFormat::Packed)
        } else if count <= MAX_QUICKLIST_COUNT && bytes.len() + added_bytes <= MAX_QUICKLIST_BYTES {
            Some(PayloadFormat::Quicklist)
        } else {
            None
        }
    }

    /// Adds an element so that it has this index.
    pub fn insert(&mut self, index: usize, element: &[u8]) {
        self.0.count_changes(1);
        let scalar = Scalar::parse(element);

        // Redis judges by the element's bare length, before it knows the true size.
        let Some(form) = self.form_with(1, element.len()) else {
            let (chunks, heap) = self.make_large();
            return chunks.insert(heap, index, scalar);
        };

        let (head, run) = self.packed_for(scalar);
        let splice = head.insertion(run, index, scalar);
        self.apply_packed(&splice);
        self.0.set_form(form);
    }

    /// Puts an element in place of that at an index.
    pub fn replace(&mut self, index: usize, element: &[u8]) {
        self.0.count_changes(1);
        let scalar = Scalar::parse(element);

        // Redis decides on the encoding with both elements counted.
        if let Some(form) = self.form_with(1, element.len()) {
            let (head, run) = self.packed_for(scalar);
            let splice = head.replacement(run, index, scalar);
            self.apply_packed(&splice);
            self.0.set_form(form);
        } else {
            self.make_large().0.replace(index, scalar);
        }
        self.convert_back();
    }

    fn is_packed_quicklist(&self) -> bool {
        self.0.value().form == PayloadFormat::Quicklist
    }

    fn make_large(&mut self) -> (&mut LargeList, &mut Heap) {
        self.0.make_large(|bytes, _| {
            let (head, run) = unpack(bytes);
            LargeList::new(head, run)
        })
    }

    /// The head and the run of a packed list, once it has a format that holds an element.
    #[inline]
    fn packed_for(&mut self, element: Scalar) -> (RunHead, &[u8]) {
        let (head, run) = unpack(self.0.packed_mut());
        if head.count > 0 && !head.format.holds(element) {
            let mixed = pack(RunHead::build(RunFormat::Mixed, head.run(run)));
            self.0.set_packed(PayloadFormat::Packed, &mixed);
        }

        let (mut head, run) = unpack(self.0.packed_mut());
        if head.count == 0 {
            head.format = RunFormat::of(element);
        }
        (head, run)
    }

    /// Carries out an edit of a packed list, which must leave an element.
    fn apply_packed(&mut self, splice: &RunSplice) {
        let bytes = &*self.0.packed_mut();
        let (_, run) = unpack(bytes);
        let old_header_size = bytes.len() - run.len();
        let header = ListHeader::new(splice.head, splice.first_mark(run));
        let span = old_header_size + splice.span.start..old_header_size + splice.span.end;

        // One splice serves an edit that adjoins the header, so that the entry moves at most once.
        if splice.span.start == 0 {
            let out = self.0.splice(0..span.end, header.size() + splice.size);
            splice.write(header.write(out));
        } else {
            splice.write(self.0.splice(span, splice.size));
            header.write(self.0.splice(0..old_header_size, header.size()));
        }
    }

    /// Removes the elements at these indices.
    pub fn remove(&mut self, indices: Range<usize>) {
        self.0.count_changes(indices.len());
        if indices.is_empty() {
            return;
        }

        let limit = self.limit();
        if let Some((chunks, _)) = self.0.large_mut::<LargeList>()
            && indices.len() < chunks.len()
        {
            chunks.remove(indices);
            if limit.is_twice(chunks.len(), chunks.weight()) {
                self.convert_back();
            }
            return;
        }

        if indices.len() == self.view().count() {
            return self.0.set_packed(PayloadFormat::Packed, &[]);
        }

        match self.view().0 {
            Body::Packed(bytes)
                if bytes.len() <= MAX_QUEUE_BYTES || !self.is_packed_quicklist() =>
            {
                let (head, run) = unpack(bytes);
                self.apply_packed(&head.removal(run, indices));
            }
            _ => self.make_large().0.remove(indices),
        }
        self.convert_back();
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
        match self.view().0 {
            Body::Large(chunks) if limit.is_twice(chunks.len(), chunks.weight()) => {
                let packed = pack(RunHead::collect(chunks.runs(0..chunks.len()).flatten()));
                self.0.set_packed(PayloadFormat::Packed, &packed);
            }
            Body::Packed(bytes) if self.is_packed_quicklist() => {
                let (head, _) = unpack(bytes);
                if limit.is_twice(head.count, head.weight) {
                    self.0.set_form(PayloadFormat::Packed);
                }
            }
            _ => {}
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
