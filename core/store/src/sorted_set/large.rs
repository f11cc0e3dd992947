//! A large sorted set: a table to find members, and a tree to order them.

use std::ops::Range;

use arrayvec::ArrayVec;
use russet_text::Scalar;

use super::bulk::SortedMembers;
use super::member::{MemberRecord, Rescore, Scored, is_before, read};
use super::score::PackedScore;
use crate::hash_table::{Cursor, HashTable, Keyed, Probe, SEARCH_WINDOW, ValueBlocks};
use crate::heap::{Block, Heap};
use crate::part::ValuePart;
use crate::tree::Tree;
use crate::value::{Large, SnapshotSource};
use crate::{record, scalar};

/// A block is a [`MemberRecord`].
pub(super) struct ScoredBlock;

impl Keyed for ScoredBlock {
    #[inline]
    fn key(block: &[u8]) -> &[u8] {
        record::key(block)
    }
}

impl ValueBlocks for ScoredBlock {
    fn give(block: &[u8], visit: &mut dyn FnMut(ValuePart)) {
        let (member, score) = read(block);
        visit(ValuePart::Scored(&member.bytes(), score));
    }
}

/// A score, and the block of its member. Unaligned, so that it takes 13 bytes.
#[derive(Clone, Copy)]
pub(super) struct RankedMember {
    score: [u8; 8],
    block: [u8; 5],
}

impl RankedMember {
    fn new(score: f64, block: Block) -> Self {
        Self {
            score: score.to_ne_bytes(),
            block: block.to_bytes(),
        }
    }

    #[inline]
    pub(super) fn score(self) -> f64 {
        f64::from_ne_bytes(self.score)
    }

    #[inline]
    pub(super) fn block(self) -> Block {
        Block::from_bytes(self.block)
    }

    #[inline]
    pub(super) fn read(self, heap: &Heap) -> Scored<'_> {
        (record::name(heap.get(self.block())), self.score())
    }
}

/// The test of whether an item comes before a member at a score.
#[inline]
fn precedes(heap: &Heap, scored: Scored) -> impl Fn(RankedMember) -> bool {
    // Without the rare tie, a step of a search is small enough to have no branch.
    #[cold]
    #[inline(never)]
    fn break_tie(heap: &Heap, item: RankedMember, scored: &Scored) -> bool {
        is_before(item.read(heap), *scored)
    }

    let (_, score) = scored;
    #[inline(always)]
    move |item| {
        if item.score() == score {
            break_tie(heap, item, &scored)
        } else {
            item.score() < score
        }
    }
}

pub(super) struct LargeSortedSet {
    pub(super) table: HashTable<ScoredBlock>,
    pub(super) tree: Tree<RankedMember>,
}

impl LargeSortedSet {
    pub(super) fn from_members(heap: &mut Heap, members: &SortedMembers) -> Self {
        let mut table = HashTable::new(heap.new_hasher());
        table.reserve(members.len());

        let mut items = Vec::with_capacity(members.len());
        for ((_, score), record) in members.records() {
            items.push(RankedMember::new(score, table.add_new(heap, record)));
        }

        Self {
            table,
            tree: Tree::from_items(&items),
        }
    }

    /// The rank that a member has, or would have, at this score.
    #[inline]
    pub(super) fn rank(&self, heap: &Heap, scored: Scored) -> usize {
        self.tree.partition_point(precedes(heap, scored))
    }

    /// Starts loading what searches for a window of members will read, and returns their hashes.
    pub(super) fn prefetch(&self, heap: &Heap, window: &[Scored]) -> ArrayVec<u64, SEARCH_WINDOW> {
        let hashes = window
            .iter()
            .map(|&(member, _)| record::hash(&self.table, member));
        let hashes = ArrayVec::from_iter(hashes);
        self.table.prefetch_all(heap, &hashes);
        hashes
    }

    /// Visits each of some members that the set has, with its index among them and its score.
    pub(super) fn look_up(
        &self,
        heap: &Heap,
        members: &[Scored],
        visit: &mut dyn FnMut(usize, f64),
    ) {
        let mut index = 0;
        for window in members.chunks(SEARCH_WINDOW) {
            let hashes = self.prefetch(heap, window);
            for (&(member, _), hash) in window.iter().zip(hashes) {
                if let Some(position) = record::find_hashed(&self.table, heap, member, hash) {
                    visit(
                        index,
                        MemberRecord::read(heap.get(position.block)).score.value(),
                    );
                }
                index += 1;
            }
        }
    }

    /// Gives a member the score that `rescore` chooses, and returns the one that it had.
    pub(super) fn set(&mut self, heap: &mut Heap, member: Scalar, rescore: Rescore) -> Option<f64> {
        let mut position = match record::find(&self.table, heap, member) {
            Ok(position) => position,
            Err(hash) => {
                self.insert(heap, hash, (member, rescore(None)?));
                return None;
            }
        };

        let mut rest = heap.get(position.block);
        let end = rest.len();
        scalar::take(&mut rest);
        let old_span = end - rest.len()..end;
        let old = PackedScore::take(&mut rest).value();
        let Some(score) = rescore(Some(old)) else {
            return Some(old);
        };

        let searches = [
            precedes(heap, (member, old)),
            precedes(heap, (member, score)),
        ];
        let [from, to] = self.tree.find(searches);

        self.table.preserve(heap, position);
        let packed = PackedScore::new(score);
        let block = heap.splice(position.block, old_span.clone(), packed.size());
        packed.write(&mut heap.get_mut(block)[old_span.start..]);
        if block != position.block {
            self.table.replace(&mut position, block);
        }

        self.tree
            .relocate(&from, to, RankedMember::new(score, block));
        Some(old)
    }

    /// Adds a member that is absent, and has this hash.
    #[inline]
    fn insert(&mut self, heap: &mut Heap, hash: u64, scored: Scored) {
        let [path] = self.tree.find([precedes(heap, scored)]);

        let record = MemberRecord::new(scored);
        let block = heap.allocate(record.size());
        record.write(heap.get_mut(block));
        self.table.insert(heap, hash, block);

        let (_, score) = scored;
        self.tree.insert_at(&path, RankedMember::new(score, block));
    }

    /// Removes a member, and returns whether there was one.
    pub(super) fn remove_member(&mut self, heap: &mut Heap, member: Scalar) -> bool {
        let Ok(position) = record::find(&self.table, heap, member) else {
            return false;
        };

        let [path] = self
            .tree
            .find([precedes(heap, read(heap.get(position.block)))]);
        self.tree.remove_at(&path);
        self.table.remove(heap, position);
        heap.free(position.block);
        true
    }

    /// Removes the members at some ranks, a leaf at a time.
    pub(super) fn remove(&mut self, heap: &mut Heap, ranks: Range<usize>) {
        let mut left = ranks.len();
        while left > 0 {
            let (items, first) = self.tree.leaf(ranks.start);
            let count = left.min(items.len() - first).min(SEARCH_WINDOW);
            let items = &items[first..][..count];

            for item in items {
                heap.prefetch(item.block());
            }
            let key_of = |item: &RankedMember| record::key(heap.get(item.block()));
            let hashes = items.iter().map(|item| self.table.hash(key_of(item)));
            let hashes: ArrayVec<u64, SEARCH_WINDOW> = hashes.collect();
            if count > 1 {
                self.table.prefetch_all(heap, &hashes);
            }

            for (item, hash) in items.iter().zip(hashes) {
                let block = item.block();
                if let Some(position) = self.table.search(hash, |each| each == block) {
                    self.table.remove(heap, position);
                }
                heap.free(block);
            }

            self.tree.remove(ranks.start..ranks.start + count);
            left -= count;
        }
    }

    /// The members at some ranks, in either direction.
    pub(super) fn range<'a>(
        &'a self,
        heap: &'a Heap,
        ranks: Range<usize>,
        is_reversed: bool,
    ) -> impl Iterator<Item = Scored<'a>> {
        self.leaves(ranks, is_reversed).flat_map(move |items| {
            for item in items {
                heap.prefetch(item.block());
            }

            (0..items.len()).map(move |step| {
                let index = if is_reversed {
                    items.len() - 1 - step
                } else {
                    step
                };
                items[index].read(heap)
            })
        })
    }

    /// The items at some ranks, in either direction, a leaf at a time.
    pub(super) fn leaves(
        &self,
        mut ranks: Range<usize>,
        is_reversed: bool,
    ) -> impl Iterator<Item = &[RankedMember]> {
        std::iter::from_fn(move || {
            if is_reversed {
                let (items, last) = self.tree.leaf(ranks.clone().next_back()?);
                let items = &items[(last + 1).saturating_sub(ranks.len())..=last];
                ranks.end -= items.len();
                Some(items)
            } else {
                let (items, first) = self.tree.leaf(ranks.clone().next()?);
                let items = &items[first..items.len().min(first + ranks.len())];
                ranks.start += items.len();
                Some(items)
            }
        })
    }
}

impl Large for LargeSortedSet {
    fn encoding(&self) -> &'static str {
        "skiplist"
    }

    fn is_void(&self) -> bool {
        self.table.len() == 0
    }

    fn footprint(&self) -> usize {
        self.table.footprint() + self.tree.size()
    }

    fn duplicate(&self, heap: &mut Heap) -> Box<dyn Large> {
        let mut table = HashTable::new(heap.new_hasher());
        table.reserve(self.table.len());

        let mut copies = Vec::with_capacity(self.table.len());
        let mut record = Vec::new();
        for items in self.leaves(0..self.table.len(), false) {
            for item in items {
                heap.prefetch(item.block());
            }
            for item in items {
                heap.get(item.block()).clone_into(&mut record);
                copies.push(RankedMember::new(
                    item.score(),
                    table.add_new(heap, &record),
                ));
            }
        }

        Box::new(Self {
            table,
            tree: Tree::from_items(&copies),
        })
    }

    fn snapshot_source(&mut self) -> SnapshotSource<'_> {
        SnapshotSource::InPlace(&mut self.table)
    }

    fn dispose(&mut self, heap: &mut Heap, budget: &mut usize) -> bool {
        self.tree.dispose(budget) && self.table.dispose(heap, budget, Heap::free)
    }

    fn compact(&mut self, heap: &mut Heap, from: Cursor) -> Cursor {
        self.table.compact(heap, from, |heap, _, new| {
            let (member, score) = read(heap.get(new));
            let rank = self.tree.partition_point(precedes(heap, (member, score)));
            self.tree.replace(rank, RankedMember::new(score, new));
        })
    }

    fn probe(&self, member: &[u8]) -> Option<Probe<'_>> {
        record::probe(&self.table, member)
    }
}
