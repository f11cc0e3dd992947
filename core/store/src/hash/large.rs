//! A large hash: a table of fields, and those that expire in the order in which they will.
//!
//! A block is a field's record, and then its deadline if it has one.

use std::collections::BTreeSet;

use russet_text::Scalar;

use super::StoredField;
use crate::hash_table::{Cursor, HashTable, Keyed, Probe, TablePosition, ValueBlocks};
use crate::heap::{Block, Heap};
use crate::keyspace::Deadline;
use crate::part::ValuePart;
use crate::value::{Feature, Large, SnapshotSource, tree_footprint};
use crate::{record, scalar};

/// The format of a large hash's blocks.
pub(super) struct FieldBlock;

impl Keyed for FieldBlock {
    #[inline]
    fn key(block: &[u8]) -> &[u8] {
        record::key(block)
    }
}

impl ValueBlocks for FieldBlock {
    fn give(block: &[u8], visit: &mut dyn FnMut(ValuePart)) {
        read_block(block).as_written(|field| visit(ValuePart::Field(field)));
    }
}

#[inline]
pub(super) fn read_block(mut block: &[u8]) -> StoredField<'_> {
    let mut field = StoredField::take(&mut block);
    field.deadline = block.first_chunk().copied().map(Deadline::from_le_bytes);
    field
}

#[inline]
fn deadline_size(deadline: Option<Deadline>) -> usize {
    deadline.map_or(0, |_| size_of::<Deadline>())
}

#[inline]
fn write_deadline(room: &mut [u8], deadline: Option<Deadline>) {
    if let Some(deadline) = deadline {
        room.copy_from_slice(&deadline.to_le_bytes());
    }
}

pub(super) struct LargeHash {
    pub(super) table: HashTable<FieldBlock>,
    /// Exactly the blocks that have a deadline.
    schedule: BTreeSet<(Deadline, Block)>,
}

impl LargeHash {
    pub(super) fn new(heap: &mut Heap) -> Self {
        Self {
            table: HashTable::new(heap.new_hasher()),
            schedule: BTreeSet::new(),
        }
    }

    /// The blocks whose deadlines are before `now`, the earliest first.
    pub(super) fn due(&self, now: Deadline) -> impl Iterator<Item = Block> {
        self.schedule
            .iter()
            .take_while(move |&&(time, _)| time < now)
            .map(|&(_, block)| block)
    }

    pub(super) fn first_deadline(&self) -> Option<Deadline> {
        self.schedule.first().map(|&(time, _)| time)
    }

    /// When the last field expires, if all of them do.
    pub(super) fn last_deadline(&self) -> Option<Deadline> {
        if self.schedule.len() != self.table.len() {
            return None;
        }
        self.schedule.last().map(|&(time, _)| time)
    }

    /// Returns whether the field is new.
    #[inline]
    pub(super) fn set(&mut self, heap: &mut Heap, field: StoredField) -> bool {
        self.set_hashed(heap, field, record::hash(&self.table, field.name))
    }

    /// Sets a field whose name has this hash in the table, and returns whether it is new.
    #[inline(always)]
    pub(super) fn set_hashed(&mut self, heap: &mut Heap, field: StoredField, hash: u64) -> bool {
        let found = record::find_hashed(&self.table, heap, field.name, hash);
        let block = match found {
            Some(position) => self.set_value(heap, position, field),
            None => self.insert(heap, hash, field),
        };

        if let Some(deadline) = field.deadline {
            self.schedule.insert((deadline, block));
        }
        found.is_none()
    }

    #[inline(never)]
    fn insert(&mut self, heap: &mut Heap, hash: u64, field: StoredField) -> Block {
        let block = heap.allocate(field.size() + deadline_size(field.deadline));
        write_deadline(field.write(heap.get_mut(block)), field.deadline);
        self.table.insert(heap, hash, block).block
    }

    /// Writes all of a field but its name, and leaves it out of the schedule.
    #[inline(always)]
    fn set_value(&mut self, heap: &mut Heap, position: TablePosition, field: StoredField) -> Block {
        self.table.preserve(heap, position);
        self.unschedule(heap, position.block);

        let size = scalar::size(field.value) + deadline_size(field.deadline);
        let (block, room) = self.resize_end(heap, position, scalar::size(field.name), size);
        write_deadline(scalar::write(room, field.value), field.deadline);
        block
    }

    /// Sets or removes the deadline of a field, and returns whether there is such a field.
    pub(super) fn set_deadline(
        &mut self,
        heap: &mut Heap,
        name: Scalar,
        deadline: Option<Deadline>,
    ) -> bool {
        let Ok(position) = record::find(&self.table, heap, name) else {
            return false;
        };
        self.table.preserve(heap, position);
        self.unschedule(heap, position.block);

        let record_size = StoredField::read(heap.get(position.block)).size();
        let (block, room) = self.resize_end(heap, position, record_size, deadline_size(deadline));
        write_deadline(room, deadline);
        if let Some(deadline) = deadline {
            self.schedule.insert((deadline, block));
        }
        true
    }

    /// Gives a block `size` bytes after the first `kept`. Returns the block, which may have moved,
    /// and those bytes to be filled.
    #[inline(always)]
    fn resize_end<'h>(
        &mut self,
        heap: &'h mut Heap,
        mut position: TablePosition,
        kept: usize,
        size: usize,
    ) -> (Block, &'h mut [u8]) {
        let len = heap.get(position.block).len();
        if len != kept + size {
            let block = heap.splice(position.block, kept..len, size);
            self.table.replace(&mut position, block);
        }
        (position.block, &mut heap.get_mut(position.block)[kept..])
    }

    /// Returns whether there was such a field.
    pub(super) fn remove(&mut self, heap: &mut Heap, name: Scalar) -> bool {
        let Ok(position) = record::find(&self.table, heap, name) else {
            return false;
        };
        self.unschedule(heap, position.block);
        self.table.remove(heap, position);
        heap.free(position.block);
        true
    }

    #[inline]
    fn unschedule(&mut self, heap: &Heap, block: Block) {
        if !self.schedule.is_empty()
            && let Some(deadline) = read_block(heap.get(block)).deadline
        {
            self.schedule.remove(&(deadline, block));
        }
    }
}

impl Large for LargeHash {
    fn encoding(&self) -> &'static str {
        "hashtable"
    }

    fn is_void(&self) -> bool {
        self.table.len() == 0
    }

    fn footprint(&self) -> usize {
        self.table.footprint() + tree_footprint::<(Deadline, Block)>(self.schedule.len())
    }

    fn feature(&self) -> Option<Feature> {
        (!self.schedule.is_empty()).then_some(Feature::FieldExpiry)
    }

    fn duplicate(&self, heap: &mut Heap) -> Box<dyn Large> {
        let table = self.table.copy(heap);
        let scheduled = |block| Some((read_block(heap.get(block)).deadline?, block));
        let schedule = if self.schedule.is_empty() {
            BTreeSet::new()
        } else {
            table.blocks(heap).filter_map(scheduled).collect()
        };
        Box::new(Self { table, schedule })
    }

    fn snapshot_source(&mut self) -> SnapshotSource<'_> {
        SnapshotSource::InPlace(&mut self.table)
    }

    fn dispose(&mut self, heap: &mut Heap, budget: &mut usize) -> bool {
        while *budget > 0 && !self.schedule.is_empty() {
            self.schedule.pop_last();
            *budget -= 1;
        }
        self.schedule.is_empty() && self.table.dispose(heap, budget, Heap::free)
    }

    fn compact(&mut self, heap: &mut Heap, from: Cursor) -> Cursor {
        self.table.compact(heap, from, |heap, old, new| {
            if let Some(deadline) = read_block(heap.get(new)).deadline {
                self.schedule.remove(&(deadline, old.block));
                self.schedule.insert((deadline, new));
            }
        })
    }

    fn probe(&self, member: &[u8]) -> Option<Probe<'_>> {
        record::probe(&self.table, member)
    }
}
