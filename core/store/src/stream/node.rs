//! A run of neighbouring entries of a stream.
//!
//! A node is a [`NodeHead`], a template and its entries' records. It is an [`OpenNode`] while it is
//! edited, and otherwise those three are packed end to end.

use std::ops::Range;
use std::rc::Rc;

use russet_text::StreamId;

use super::record::{NewFields, NewRecord, RecordStart, StreamEntry, Template};
use crate::{listpack, packed};

/// An open node that is out of room grows by at least its length divided by this.
const GROWTH_DIVISOR: usize = 4;
/// The fewest bytes by which an open node grows.
const MIN_GROWTH: usize = 128;
/// The most bytes of a packed node before its template's contents: nine numbers of 64 bits.
const MAX_HEAD_SIZE: usize = 90;

/// What is known of a node without reading its entries.
#[derive(Clone, Copy)]
pub(super) struct NodeHead {
    /// The first ID that the node ever held.
    pub(super) first: StreamId,
    /// The last ID that the node ever held.
    pub(super) last: StreamId,
    /// The bytes of the record with that last ID, or 0 if the node no longer has it.
    last_size: usize,
    pub(super) len: usize,
    /// How many entries the node ever held. Redis only marks deleted entries, so they too decide
    /// when a node is full, and so what an inexact trim removes.
    pub(super) appended: usize,
    /// The bytes that all those entries would take in a listpack of Redis's.
    pub(super) weight: usize,
}

impl NodeHead {
    /// The ID that the first record is written as following.
    #[inline]
    fn origin(self) -> StreamId {
        self.first.previous().unwrap_or_default()
    }
}

/// A node, for reading.
#[derive(Clone, Copy)]
pub(super) struct StreamNode<'a> {
    pub(super) head: NodeHead,
    template: &'a [u8],
    records: &'a [u8],
}

impl<'a> StreamNode<'a> {
    /// The first ID that a packed node ever held.
    #[inline]
    pub(super) fn first_id(mut bytes: &[u8]) -> StreamId {
        take_id(&mut bytes, StreamId::MIN)
    }

    #[inline]
    pub(super) fn unpack(mut bytes: &'a [u8]) -> Self {
        let first = take_id(&mut bytes, StreamId::MIN);
        let last = take_id(&mut bytes, first);
        let head = NodeHead {
            first,
            last,
            last_size: packed::take_number(&mut bytes) as usize,
            len: packed::take_number(&mut bytes) as usize,
            appended: packed::take_number(&mut bytes) as usize,
            weight: packed::take_number(&mut bytes) as usize,
        };

        let (template, records) = packed::split(bytes);
        Self {
            head,
            template,
            records,
        }
    }

    /// The most bytes that the node may take when it is packed.
    pub(super) fn max_packed_size(self) -> usize {
        MAX_HEAD_SIZE + self.template.len() + self.records.len()
    }

    /// Packs the node after what `out` holds.
    pub(super) fn pack(self, out: &mut Vec<u8>) {
        out.reserve(self.max_packed_size());
        self.pack_head(out);
        out.extend_from_slice(self.records);
    }

    /// Packs all but the node's records after what `out` holds.
    fn pack_head(self, out: &mut Vec<u8>) {
        let head = self.head;
        push_id(out, head.first, StreamId::MIN);
        push_id(out, head.last, head.first);
        for count in [head.last_size, head.len, head.appended, head.weight] {
            packed::push_number(out, count as u64);
        }
        packed::push(out, self.template);
    }

    /// The packed node after a removal, if one is given, in an allocation of just its size.
    pub(super) fn seal(self, removal: Option<&NodeRemoval>) -> Rc<[u8]> {
        let (head, records) = match removal {
            Some(removal) => {
                let before = &self.records[..removal.span.start];
                let after = &self.records[removal.span.end..];
                (removal.head, [before, &removal.next_start, after])
            }
            None => (self.head, [self.records, &[], &[]]),
        };
        let mut start = Vec::with_capacity(MAX_HEAD_SIZE + self.template.len());
        Self { head, ..self }.pack_head(&mut start);

        let size = start.len() + records.iter().map(|piece| piece.len()).sum::<usize>();
        let mut bytes: Rc<[u8]> = std::iter::repeat_n(0, size).collect();
        let mut rest = Rc::make_mut(&mut bytes);
        for piece in std::iter::once(&start[..]).chain(records) {
            let (own, following) = rest.split_at_mut(piece.len());
            own.copy_from_slice(piece);
            rest = following;
        }
        bytes
    }

    #[inline]
    pub(super) fn entries(self) -> NodeEntries<'a> {
        NodeEntries {
            records: self.records,
            previous: self.head.origin(),
            template: Template::new(self.template),
        }
    }

    /// The last entry that the node ever held, if it still has that. This passes over no other.
    #[inline]
    pub(super) fn last_appended(self) -> Option<StreamEntry<'a>> {
        if self.head.last_size == 0 {
            return None;
        }
        let mut record = &self.records[self.records.len() - self.head.last_size..];
        let start = RecordStart {
            id: self.head.last,
            ..RecordStart::take(&mut record, StreamId::MIN)
        };
        let template = Template::new(self.template);
        Some(StreamEntry::take(&mut record, start, template))
    }

    /// The ID that a new record is written as following.
    fn newest_id(self) -> StreamId {
        if self.head.last_size > 0 {
            return self.head.last;
        }
        let newest = self.entries().last();
        newest.map_or(self.head.origin(), |entry| entry.id)
    }

    /// The edit that removes the entry with this ID, if there is one.
    pub(super) fn removal_of(self, id: StreamId) -> Option<NodeRemoval> {
        let mut from = self.entries();
        from.pass_below(id);

        let mut until = from.clone();
        let is_found = until.next()?.id == id;
        is_found.then(|| self.removal(&from, &until, 1))
    }

    /// The edit that removes the oldest entries: up to `max_count` of those below an ID.
    pub(super) fn removal_of_oldest(
        self,
        max_count: usize,
        below: Option<StreamId>,
    ) -> NodeRemoval {
        let from = self.entries();
        let mut until = from.clone();
        let mut count = 0;

        let mut ahead = from.clone();
        while count < max_count
            && let Some(entry) = ahead.next()
            && below.is_none_or(|bound| entry.id < bound)
        {
            until = ahead.clone();
            count += 1;
        }
        self.removal(&from, &until, count)
    }

    /// The edit that removes the `count` entries between two places.
    fn removal(self, from: &NodeEntries, until: &NodeEntries, count: usize) -> NodeRemoval {
        let mut head = self.head;
        head.len -= count;

        // The record after those that go is made to follow the one before them.
        let mut rest = until.records;
        let mut next_start = Vec::new();
        if rest.is_empty() {
            head.last_size = 0;
        } else {
            RecordStart::take(&mut rest, until.previous).push(&mut next_start, from.previous);
            if until.records.len() == head.last_size {
                head.last_size = next_start.len() + rest.len();
            }
        }

        NodeRemoval {
            head,
            span: self.records.len() - from.records.len()..self.records.len() - rest.len(),
            next_start,
        }
    }
}

/// An edit that takes some neighbouring entries out of a node.
pub(super) struct NodeRemoval {
    /// The node's head afterwards.
    pub(super) head: NodeHead,
    /// The bytes of the records that go.
    span: Range<usize>,
    /// What takes their place: the new start of the next record.
    next_start: Vec<u8>,
}

/// Writes an ID, in few bytes if its time is a little after that of `base`.
pub(super) fn push_id(out: &mut Vec<u8>, id: StreamId, base: StreamId) {
    packed::push_number(out, id.millis.wrapping_sub(base.millis));
    packed::push_number(out, id.sequence);
}

/// Takes an ID that [`push_id`] wrote off the start of some bytes.
#[inline]
pub(super) fn take_id(bytes: &mut &[u8], base: StreamId) -> StreamId {
    let millis = base.millis.wrapping_add(packed::take_number(bytes));
    let sequence = packed::take_number(bytes);
    StreamId { millis, sequence }
}

/// The entries of a node, from some entry on.
#[derive(Clone)]
pub(super) struct NodeEntries<'a> {
    records: &'a [u8],
    /// The ID that the first of the records follows.
    pub(super) previous: StreamId,
    template: Template<'a>,
}

impl NodeEntries<'_> {
    pub(super) const EMPTY: Self = Self {
        records: &[],
        previous: StreamId::MIN,
        template: Template::EMPTY,
    };

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Passes over the entries below an ID.
    pub(super) fn pass_below(&mut self, id: StreamId) {
        // The loop works on copies, which stay in registers.
        let mut records = self.records;
        let mut previous = self.previous;
        while !records.is_empty() {
            let mut rest = records;
            let start = RecordStart::take(&mut rest, previous);
            if start.id >= id {
                break;
            }
            StreamEntry::take(&mut rest, start, self.template);
            records = rest;
            previous = start.id;
        }

        self.records = records;
        self.previous = previous;
    }
}

impl<'a> Iterator for NodeEntries<'a> {
    type Item = StreamEntry<'a>;

    #[inline]
    fn next(&mut self) -> Option<StreamEntry<'a>> {
        if self.records.is_empty() {
            return None;
        }
        let start = RecordStart::take(&mut self.records, self.previous);
        self.previous = start.id;
        Some(StreamEntry::take(&mut self.records, start, self.template))
    }
}

/// A node, for writing.
#[derive(Clone)]
pub(super) struct OpenNode {
    pub(super) head: NodeHead,
    template: Box<[u8]>,
    records: Vec<u8>,
}

impl OpenNode {
    /// An empty node, for this entry to be its first. Its records go in `buffer`, which is empty.
    pub(super) fn new(id: StreamId, fields: NewFields, buffer: Vec<u8>) -> Self {
        // Redis's master entry has the counts of live entries, deleted ones and fields, and a 0.
        let counts = [1, 0, fields.len() as i64, 0].map(listpack::integer_size);
        let names = fields.iter().map(|(name, _)| listpack::size(name));

        let head = NodeHead {
            first: id,
            last: id,
            last_size: 0,
            len: 0,
            appended: 0,
            weight: listpack::EMPTY + names.chain(counts).sum::<usize>(),
        };
        Self {
            head,
            template: Template::pack(fields).as_slice().into(),
            records: buffer,
        }
    }

    /// The buffer that held the node's records, emptied.
    pub(super) fn into_buffer(mut self) -> Vec<u8> {
        self.records.clear();
        self.records
    }

    pub(super) fn copy_of(node: StreamNode) -> Self {
        Self {
            head: node.head,
            template: node.template.into(),
            records: node.records.into(),
        }
    }

    #[inline]
    pub(super) fn view(&self) -> StreamNode<'_> {
        StreamNode {
            head: self.head,
            template: &self.template,
            records: &self.records,
        }
    }

    pub(super) fn footprint(&self) -> usize {
        size_of::<Self>() + self.template.len() + self.records.capacity()
    }

    pub(super) fn push(&mut self, id: StreamId, fields: NewFields) {
        let previous = self.view().newest_id();
        let record = NewRecord::new(id, fields, Template::new(&self.template));

        if self.records.capacity() - self.records.len() < record.max_size() {
            let growth = (self.records.len() / GROWTH_DIVISOR).max(MIN_GROWTH);
            self.records.reserve_exact(growth.max(record.max_size()));
        }
        let start = self.records.len();
        record.push(&mut self.records, previous);

        self.head.weight += self.listpack_size(id, fields, record);
        self.head.last = id;
        self.head.last_size = self.records.len() - start;
        self.head.len += 1;
        self.head.appended += 1;
    }

    /// The bytes that Redis would add to this node's listpack for an entry.
    fn listpack_size(&self, id: StreamId, fields: NewFields, record: NewRecord) -> usize {
        let number_size = |number: u64| listpack::integer_size(number as i64);
        let count = fields.len() as u64;

        // An entry starts with its flags, and the two differences of its ID from the node's.
        let mut size = number_size(0)
            + number_size(id.millis.wrapping_sub(self.head.first.millis))
            + number_size(id.sequence.wrapping_sub(self.head.first.sequence));

        for &(_, value) in fields {
            size += listpack::scalar_size(value);
        }

        // An entry ends with the number of its listpack elements. Its own names follow their count.
        if !record.has_own_names() {
            return size + number_size(count + 3);
        }
        for (name, _) in fields {
            size += listpack::size(name);
        }
        size + number_size(count) + number_size(count * 2 + 4)
    }

    pub(super) fn remove(&mut self, removal: NodeRemoval) {
        self.head = removal.head;
        self.records.splice(removal.span, removal.next_start);
        if self.records.len() < self.records.capacity() / 4 {
            self.records.shrink_to_fit();
        }
    }
}
