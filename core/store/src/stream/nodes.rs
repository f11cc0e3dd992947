//! The nodes of a stream that is large or is being edited, and the changes to them.

use std::collections::VecDeque;
use std::rc::Rc;

use russet_text::StreamId;

use super::entries::{StreamEntries, StreamMetadata};
use super::node::{NodeHead, NodeRemoval, OpenNode, StreamNode};
use super::record::NewFields;
use crate::limits::NodeLimit;
use crate::part::estimate_sum;
use crate::value::RC_HEADER_SIZE;

/// The most that a node may weigh, whatever the options say.
const MAX_WEIGHT: usize = 1 << 30;
/// A node's buffer serves the next node too, if it is at most the stream's size divided by this.
const KEPT_BUFFER_DIVISOR: usize = 12;

/// What a trim keeps.
#[derive(Clone, Copy, Debug)]
pub enum TrimStrategy {
    /// This many of the newest entries.
    Newest(u64),
    /// The entries from this ID on.
    From(StreamId),
}

impl TrimStrategy {
    /// Whether all of the first node goes, of a stream that has `len` entries.
    pub(super) fn removes_whole(self, node: NodeHead, len: usize) -> bool {
        match self {
            Self::Newest(count) => (len - node.len) as u64 >= count,
            // As in Redis, a node goes whole by ID only if even its deleted entries are too old.
            Self::From(id) => node.last < id,
        }
    }
}

/// No node is empty. A copy of the stream shares each until one of the two changes it.
#[derive(Clone, Default)]
pub(super) struct StreamNodes {
    /// Every node but the last, packed.
    sealed: VecDeque<Rc<[u8]>>,
    /// The last node, unless there is none at all.
    tail: Option<Rc<OpenNode>>,
    pub(super) len: usize,
    /// The sum of the sealed nodes' footprints.
    sealed_size: usize,
    pub(super) metadata: StreamMetadata,
}

impl StreamNodes {
    /// The nodes of a stream that has at most one.
    pub(super) fn new(metadata: StreamMetadata, node: Option<StreamNode>) -> Self {
        Self {
            tail: node.map(|node| Rc::new(OpenNode::copy_of(node))),
            len: node.map_or(0, |node| node.head.len),
            metadata,
            ..Self::default()
        }
    }

    #[inline]
    pub(super) fn view(&self) -> StreamEntries<'_> {
        StreamEntries::large(self)
    }

    /// How many nodes there are.
    #[inline]
    pub(super) fn count(&self) -> usize {
        match self.tail {
            Some(_) => self.sealed.len() + 1,
            None => 0,
        }
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<StreamNode<'_>> {
        match self.sealed.get(index) {
            Some(bytes) => Some(StreamNode::unpack(bytes)),
            None if index == self.sealed.len() => self.tail.as_deref().map(OpenNode::view),
            None => None,
        }
    }

    /// The index of the only node that may hold an ID: the last to start by then, or else 0.
    pub(super) fn locate(&self, id: StreamId) -> usize {
        if self.tail.as_ref().is_some_and(|tail| tail.head.first <= id) {
            return self.sealed.len();
        }
        let started = (self.sealed).partition_point(|bytes| StreamNode::first_id(bytes) <= id);
        started.saturating_sub(1)
    }

    pub(super) fn footprint(&self) -> usize {
        let tail = self.tail.as_deref().map_or(0, OpenNode::footprint);
        tail + self.sealed_size + self.sealed.capacity() * size_of::<Rc<[u8]>>()
    }

    /// About how much memory the nodes share with no copy.
    pub(super) fn unshared(&self) -> usize {
        let sealed = estimate_sum(self.sealed.len(), |index| {
            let bytes = &self.sealed[index];
            match Rc::strong_count(bytes) {
                1 => size_of_val(bytes) + sealed_footprint(bytes),
                _ => size_of_val(bytes),
            }
        });

        match &self.tail {
            Some(tail) if Rc::strong_count(tail) == 1 => sealed + tail.footprint(),
            _ => sealed,
        }
    }

    /// Whether the last node can take an entry whose names and values have `size` bytes.
    pub(super) fn has_room(&self, id: StreamId, size: usize, limit: NodeLimit) -> bool {
        let max_weight = if limit.bytes == 0 {
            MAX_WEIGHT
        } else {
            limit.bytes.min(MAX_WEIGHT)
        };

        self.tail.as_ref().is_some_and(|tail| {
            tail.head.last < id
                && tail.head.weight.saturating_add(size) < max_weight
                && (limit.entries == 0 || tail.head.appended < limit.entries)
        })
    }

    /// Starts a node for an entry, which must be [pushed](Self::push) next.
    pub(super) fn start_node(&mut self, id: StreamId, fields: NewFields) {
        let buffer = self.seal_tail(id).unwrap_or_default();
        self.tail = Some(Rc::new(OpenNode::new(id, fields, buffer)));
    }

    /// Seals the last node before one that starts at `next`, and returns any buffer for that one.
    fn seal_tail(&mut self, next: StreamId) -> Option<Vec<u8>> {
        let tail = self.tail.take()?;

        // `XSETID` may have gone back over deleted entries, and nodes must not overlap.
        let mut node = tail.view();
        node.head.last = node.head.last.min(next.previous().unwrap_or_default());

        let bytes = node.seal(None);
        self.sealed_size += sealed_footprint(&bytes);
        self.sealed.push_back(bytes);

        // To grow a new buffer for each node would leave holes between the sealed ones.
        let buffer = Rc::into_inner(tail)?.into_buffer();
        (buffer.capacity() <= self.sealed_size / KEPT_BUFFER_DIVISOR).then_some(buffer)
    }

    /// Adds an entry to the last node.
    pub(super) fn push(&mut self, id: StreamId, fields: NewFields) {
        let tail = self.tail.as_mut().expect("a node has been started");
        Rc::make_mut(tail).push(id, fields);

        self.len += 1;
        self.metadata.last_id = id;
        self.metadata.added = self.metadata.added.wrapping_add(1);
    }

    /// Deletes an entry, and returns whether there was such an entry.
    pub(super) fn remove(&mut self, id: StreamId) -> bool {
        let index = self.locate(id);
        let Some(removal) = self.get(index).and_then(|node| node.removal_of(id)) else {
            return false;
        };

        self.remove_from_node(index, removal);
        self.metadata.max_deleted = self.metadata.max_deleted.max(id);
        true
    }

    /// See [`StreamMut::trim`](super::StreamMut::trim).
    pub(super) fn trim(&mut self, keep: TrimStrategy, inexact_limit: Option<usize>) -> usize {
        let before = self.len;
        while let Some(node) = self.get(0)
            && inexact_limit.is_none_or(|limit| before - self.len + node.head.len <= limit)
        {
            if keep.removes_whole(node.head, self.len) {
                self.len -= node.head.len;
                self.drop_node(0);
                continue;
            }

            if inexact_limit.is_none() {
                let removal = match keep {
                    TrimStrategy::Newest(count) => {
                        let unwanted = (self.len as u64).saturating_sub(count);
                        node.removal_of_oldest(unwanted as usize, None)
                    }
                    TrimStrategy::From(id) => node.removal_of_oldest(usize::MAX, Some(id)),
                };
                self.remove_from_node(0, removal);
            }
            break;
        }
        before - self.len
    }

    /// Frees nodes until little is left, which returns `true`, or the budget is spent.
    pub(super) fn dispose(&mut self, budget: &mut usize) -> bool {
        while *budget > 0 && !self.sealed.is_empty() {
            self.take_sealed(0);
            *budget -= 1;
        }
        self.sealed.is_empty()
    }

    /// Removes some entries of a node, and the node if that leaves it empty.
    fn remove_from_node(&mut self, index: usize, removal: NodeRemoval) {
        let node = self.get(index).expect("the entries lie in a node");
        let count = node.head.len - removal.head.len;
        if count == 0 {
            return;
        }
        self.len -= count;
        if removal.head.len == 0 {
            return self.drop_node(index);
        }

        if let Some(bytes) = self.sealed.get_mut(index) {
            self.sealed_size -= sealed_footprint(bytes);
            *bytes = StreamNode::unpack(bytes).seal(Some(&removal));
            self.sealed_size += sealed_footprint(bytes);
        } else if let Some(tail) = &mut self.tail {
            Rc::make_mut(tail).remove(removal);
        }
    }

    fn drop_node(&mut self, index: usize) {
        if index < self.sealed.len() {
            self.take_sealed(index);
            return;
        }

        // The node before the last takes its place.
        let previous = self.take_sealed(index.saturating_sub(1));
        self.tail = previous.map(|bytes| Rc::new(OpenNode::copy_of(StreamNode::unpack(&bytes))));
    }

    fn take_sealed(&mut self, index: usize) -> Option<Rc<[u8]>> {
        let bytes = self.sealed.remove(index)?;
        self.sealed_size -= sealed_footprint(&bytes);
        if self.sealed.len() < self.sealed.capacity() / 4 {
            self.sealed.shrink_to(self.sealed.len() * 2);
        }
        Some(bytes)
    }
}

fn sealed_footprint(bytes: &[u8]) -> usize {
    RC_HEADER_SIZE + bytes.len()
}
