//! A large set: a table of its texts, and its integers in sorted chunks.
//!
//! The two stand side by side, so the first text among a million integers converts nothing.

use arrayvec::ArrayVec;
use russet_text::Scalar;

use super::chunks::IntegerChunks;
use super::{Membership, position};
use crate::hash_table::{
    Capturable, Cursor, HashTable, Keyed, Probe, SEARCH_WINDOW, Stride, ValueBlocks,
};
use crate::heap::Heap;
use crate::part::ValuePart;
use crate::value::{Large, SnapshotSource};

/// A block of a large set's table is just a text.
pub(crate) struct MemberBlock;

impl Keyed for MemberBlock {
    #[inline]
    fn key(block: &[u8]) -> &[u8] {
        block
    }
}

impl ValueBlocks for MemberBlock {
    fn give(block: &[u8], visit: &mut dyn FnMut(ValuePart)) {
        visit(ValuePart::Member(block));
    }
}

pub(super) struct LargeSet {
    texts: HashTable<MemberBlock>,
    pub(super) integers: IntegerChunks,
}

impl LargeSet {
    /// A set of some ascending integers and some distinct texts.
    pub(super) fn from_members(heap: &mut Heap, integers: &[i64], texts: &[&[u8]]) -> Self {
        let mut table = HashTable::new(heap.new_hasher());
        table.reserve(texts.len());
        for text in texts {
            table.add_new(heap, text);
        }

        Self {
            texts: table,
            integers: IntegerChunks::from_numbers(heap, integers),
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.texts.len() + self.integers.len()
    }

    #[inline]
    pub(super) fn contains(&self, heap: &Heap, member: Scalar) -> bool {
        match member {
            Scalar::Text(text) => self.texts.find(heap, text).is_ok(),
            Scalar::Integer(number) => self.integers.contains(heap, number),
        }
    }

    /// Starts loading what searches for some members will read.
    pub(super) fn prefetch(&self, heap: &Heap, members: &[Scalar]) {
        let mut hashes = ArrayVec::<u64, SEARCH_WINDOW>::new();
        for member in members.iter().take(SEARCH_WINDOW) {
            if let Scalar::Text(text) = member {
                hashes.push(self.texts.hash(text));
            }
        }
        self.texts.prefetch_all(heap, &hashes);
    }

    /// Moves those of some texts that have this membership to their front, and returns how many
    /// they are.
    pub(super) fn sift_texts(&self, heap: &Heap, texts: &mut [&[u8]], wanted: Membership) -> usize {
        let mut kept = 0;
        for start in (0..texts.len()).step_by(SEARCH_WINDOW) {
            let window = texts[start..].iter().take(SEARCH_WINDOW);
            let hashes: ArrayVec<u64, SEARCH_WINDOW> =
                window.map(|text| self.texts.hash(text)).collect();
            self.texts.prefetch_all(heap, &hashes);

            for (index, &hash) in (start..).zip(&hashes) {
                let text = texts[index];
                if wanted.is(self.texts.find_hashed(heap, text, hash).is_some()) {
                    texts[kept] = text;
                    kept += 1;
                }
            }
        }
        kept
    }

    pub(super) fn members<'a>(&'a self, heap: &'a Heap) -> impl Iterator<Item = Scalar<'a>> {
        let blocks = self.texts.blocks(heap);
        let texts = blocks.map(|block| Scalar::Text(heap.get(block)));
        texts.chain(self.integers.iter_from(heap, i64::MIN).map(Scalar::Integer))
    }

    /// A member at random, each as likely as any other.
    pub(super) fn random<'a>(&self, heap: &'a Heap, rng: &mut fastrand::Rng) -> Option<Scalar<'a>> {
        let integers = self.integers.len() as u64;
        if integers > 0 && rng.u64(..self.len() as u64) < integers {
            return Some(Scalar::Integer(self.integers.random(heap, rng)));
        }
        Some(Scalar::Text(heap.get(self.texts.random(rng)?)))
    }

    /// Takes one step of a walk through the texts and then the integers.
    pub(super) fn walk<'a>(
        &self,
        heap: &'a Heap,
        from: Cursor,
        stride: Stride,
        mut visit: impl FnMut(Scalar<'a>),
    ) -> Cursor {
        if let Some(least) = position::number_at(from) {
            let visit = |number| visit(Scalar::Integer(number));
            return self.integers.walk(heap, least, stride, visit);
        }

        let visit = |block| visit(Scalar::Text(heap.get(block)));
        match self.texts.walk(heap, from.within_table(), stride, visit) {
            Cursor::START => self.integers.first_cursor(heap),
            next => next,
        }
    }

    /// Adds a member, and returns whether it is new.
    #[inline]
    pub(super) fn insert(&mut self, heap: &mut Heap, member: Scalar) -> bool {
        let text = match member {
            Scalar::Text(text) => text,
            Scalar::Integer(number) => return self.integers.insert(heap, number),
        };

        let Err(hash) = self.texts.find(heap, text) else {
            return false;
        };
        let block = heap.store(text);
        self.texts.insert(heap, hash, block);
        true
    }

    /// Removes a member, and returns whether there was one.
    pub(super) fn remove(&mut self, heap: &mut Heap, member: Scalar) -> bool {
        match member {
            Scalar::Text(text) => self.texts.delete(heap, text),
            Scalar::Integer(number) => self.integers.remove(heap, number),
        }
    }
}

impl Large for LargeSet {
    fn encoding(&self) -> &'static str {
        "hashtable"
    }

    fn is_void(&self) -> bool {
        self.len() == 0
    }

    fn footprint(&self) -> usize {
        self.texts.footprint() + self.integers.tree.size()
    }

    fn duplicate(&self, heap: &mut Heap) -> Box<dyn Large> {
        Box::new(Self {
            texts: self.texts.copy(heap),
            integers: self.integers.copy(heap),
        })
    }

    fn snapshot_source(&mut self) -> SnapshotSource<'_> {
        SnapshotSource::InPlace(self)
    }

    fn dispose(&mut self, heap: &mut Heap, budget: &mut usize) -> bool {
        self.integers.dispose(heap, budget) && self.texts.dispose(heap, budget, Heap::free)
    }

    /// Compacts the texts and then the integers, among which a position is a chunk's rank.
    fn compact(&mut self, heap: &mut Heap, from: Cursor) -> Cursor {
        let rank = match from.outside_table() {
            Some(rank) => rank as usize,
            None => match self.texts.compact(heap, from, |_, _, _| {}) {
                Cursor::START => 0,
                next => return next,
            },
        };

        match self.integers.compact(heap, rank) {
            Some(next) => Cursor::from_outside_table(next as u64),
            None => Cursor::START,
        }
    }

    fn probe(&self, member: &[u8]) -> Option<Probe<'_>> {
        self.texts.probe(member)
    }
}

impl Capturable for LargeSet {
    fn start_capture(&mut self) {
        self.texts.start_capture();
        self.integers.capture = Some(Box::default());
    }

    fn end_capture(&mut self) {
        self.texts.end_capture();
        self.integers.capture = None;
    }

    fn held(&self) -> usize {
        let chunks = self.integers.capture.as_ref();
        self.texts.held() + chunks.map_or(0, |capture| capture.held())
    }

    fn give_aside(&mut self, visit: &mut dyn FnMut(ValuePart)) {
        self.texts.give_aside(visit);
        self.integers.give_aside(visit);
    }

    fn give(&mut self, heap: &Heap, visit: &mut dyn FnMut(ValuePart)) -> bool {
        let has_given_texts = self.texts.give(heap, visit);
        let has_given_integers = self.integers.give(heap, visit);
        has_given_texts && has_given_integers
    }
}
