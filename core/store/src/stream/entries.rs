//! Reading a stream's entries, and what it remembers of those that are gone.
//!
//! A packed stream is its metadata, and then its one node unless it has no entries.

use std::ops::RangeInclusive;

use either::Either;
use russet_text::StreamId;

use super::cursor::StreamCursor;
use super::node::{StreamNode, push_id, take_id};
use super::nodes::{StreamNodes, TrimStrategy};
use super::record::StreamEntry;
use crate::packed;
use crate::value::Body;

/// The most bytes of a packed stream's node.
const MAX_PACKED_NODE_SIZE: usize = 4200;
/// The most bytes of a packed stream's metadata: five numbers of 64 bits.
const MAX_METADATA_SIZE: usize = 50;

/// What a stream remembers, even when it is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StreamMetadata {
    /// Every new ID must be above this.
    pub last_id: StreamId,
    /// The highest ID that was deleted other than by trimming.
    pub max_deleted: StreamId,
    /// How many entries were ever added.
    pub added: u64,
}

/// The packed form of a stream with these nodes, if they are small enough to have one.
#[inline]
pub(super) fn pack(nodes: &StreamNodes) -> Option<Vec<u8>> {
    if nodes.count() > 1 {
        return None;
    }
    let node = nodes.get(0);
    let node_size = node.map_or(0, StreamNode::max_packed_size);
    if node_size > MAX_PACKED_NODE_SIZE {
        return None;
    }

    let mut bytes = pack_metadata(nodes.metadata, node_size);
    if let Some(node) = node {
        node.pack(&mut bytes);
    }
    Some(bytes)
}

/// The start of a packed stream, with room for so many more bytes.
pub(super) fn pack_metadata(metadata: StreamMetadata, room: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(MAX_METADATA_SIZE + room);
    packed::push_number(&mut bytes, metadata.added);
    push_id(&mut bytes, metadata.last_id, StreamId::MIN);
    push_id(&mut bytes, metadata.max_deleted, StreamId::MIN);
    bytes
}

/// A packed stream's metadata and node.
pub(super) fn unpack(bytes: &[u8]) -> (StreamMetadata, Option<StreamNode<'_>>) {
    let (metadata, node) = split_metadata(bytes);
    (
        metadata,
        (!node.is_empty()).then(|| StreamNode::unpack(node)),
    )
}

/// A packed stream's metadata and the bytes after it. One that has just been created has no bytes.
pub(super) fn split_metadata(mut bytes: &[u8]) -> (StreamMetadata, &[u8]) {
    if bytes.is_empty() {
        return (StreamMetadata::default(), bytes);
    }

    let metadata = StreamMetadata {
        added: packed::take_number(&mut bytes),
        last_id: take_id(&mut bytes, StreamId::MIN),
        max_deleted: take_id(&mut bytes, StreamId::MIN),
    };
    (metadata, bytes)
}

/// The entries of a stream.
#[derive(Clone, Copy)]
pub struct StreamEntries<'a>(Body<'a, StreamNodes>);

impl<'a> StreamEntries<'a> {
    #[inline]
    pub(super) fn packed(bytes: &'a [u8]) -> Self {
        Self(Body::Packed(bytes))
    }

    #[inline]
    pub(super) fn large(nodes: &'a StreamNodes) -> Self {
        Self(Body::Large(nodes))
    }

    /// How many entries there are.
    #[inline]
    pub fn count(self) -> usize {
        match self.0 {
            Body::Packed(_) => self.node_at(0).map_or(0, |node| node.head.len),
            Body::Large(nodes) => nodes.len,
        }
    }

    /// What the stream remembers.
    #[inline]
    pub fn metadata(self) -> StreamMetadata {
        match self.0 {
            Body::Packed(bytes) => split_metadata(bytes).0,
            Body::Large(nodes) => nodes.metadata,
        }
    }

    /// How many nodes the entries lie in.
    pub fn node_count(self) -> usize {
        match self.0 {
            Body::Packed(_) => self.count().min(1),
            Body::Large(nodes) => nodes.count(),
        }
    }

    /// The entries of one node, which must exist.
    pub fn node(self, index: usize) -> impl Iterator<Item = StreamEntry<'a>> {
        self.node_at(index).expect("the node exists").entries()
    }

    pub(super) fn node_at(self, index: usize) -> Option<StreamNode<'a>> {
        match self.0 {
            Body::Packed(bytes) if index == 0 => unpack(bytes).1,
            Body::Packed(_) => None,
            Body::Large(nodes) => nodes.get(index),
        }
    }

    /// The index of the only node that may hold an ID.
    pub(super) fn locate(self, id: StreamId) -> usize {
        self.0.large().map_or(0, |nodes| nodes.locate(id))
    }

    /// The entries with these IDs, from the first or from the last.
    pub fn range(
        self,
        ids: RangeInclusive<StreamId>,
        is_reversed: bool,
    ) -> impl Iterator<Item = StreamEntry<'a>> {
        let (first, last) = ids.into_inner();
        if !is_reversed {
            return Either::Left(
                self.starting_at(first)
                    .take_while(move |entry| entry.id <= last),
            );
        }

        let nodes = (0..=self.locate(last)).rev();
        let entries = nodes
            .filter_map(move |index| self.node_at(index))
            .take_while(move |node| node.head.last >= first)
            .flat_map(move |node| reversed(node, first..=last));
        Either::Right(entries)
    }

    /// The entries from an ID on.
    pub fn starting_at(self, id: StreamId) -> StreamCursor<'a> {
        let mut cursor = StreamCursor::new(self);
        cursor.seek(id);
        cursor
    }

    /// The entry with this ID.
    pub fn get(self, id: StreamId) -> Option<StreamEntry<'a>> {
        StreamCursor::new(self).get(id)
    }

    /// How many entries an inexact trim with this limit finds in whole nodes before the last.
    pub fn count_in_old_nodes(self, keep: TrimStrategy, limit: usize) -> usize {
        let mut count = 0;
        for index in 0..self.node_count().saturating_sub(1) {
            let head = self.node_at(index).expect("the node exists").head;
            if count + head.len > limit || !keep.removes_whole(head, self.count() - count) {
                break;
            }
            count += head.len;
        }
        count
    }

    /// The oldest entry.
    pub fn first(self) -> Option<StreamEntry<'a>> {
        self.node_at(0)?.entries().next()
    }

    /// The newest entry.
    pub fn last(self) -> Option<StreamEntry<'a>> {
        let node = self.node_at(self.node_count().checked_sub(1)?)?;
        node.last_appended().or_else(|| node.entries().last())
    }
}

/// Those of a node's entries that have these IDs, the newest first.
fn reversed<'a>(
    node: StreamNode<'a>,
    ids: RangeInclusive<StreamId>,
) -> impl Iterator<Item = StreamEntry<'a>> {
    // Only the newest is at hand. The others are read forwards, once one of them is wanted.
    let newest = node.last_appended().filter(|entry| ids.contains(&entry.id));
    let older = std::iter::once_with(move || {
        let mut entries = node.entries();
        entries.pass_below(*ids.start());

        let mut older = Vec::with_capacity(node.head.len);
        older.extend(entries.take_while(|entry| entry.id <= *ids.end()));
        if newest.is_some() {
            older.pop();
        }
        older.into_iter().rev()
    });
    newest.into_iter().chain(older.flatten())
}
