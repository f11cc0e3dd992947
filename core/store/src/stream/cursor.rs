//! Going through a stream's entries in the order of their IDs.

use russet_text::StreamId;

use super::node::NodeEntries;
use super::{StreamEntries, StreamEntry};

/// A place among a stream's entries. Looking for rising IDs passes over each entry at most once.
pub struct StreamCursor<'a> {
    entries: StreamEntries<'a>,
    /// The index of the node after the present one.
    next_node: usize,
    /// What is left of the present node.
    rest: NodeEntries<'a>,
    /// The last ID that the present node ever held.
    node_last: StreamId,
}

impl<'a> StreamCursor<'a> {
    /// A cursor before the first entry.
    #[inline]
    pub fn new(entries: StreamEntries<'a>) -> Self {
        Self {
            entries,
            next_node: 0,
            rest: NodeEntries::EMPTY,
            node_last: StreamId::MIN,
        }
    }

    /// Moves to just before the first entry from an ID on.
    pub(super) fn seek(&mut self, id: StreamId) {
        let is_ahead_in_node = self.rest.previous < id && id <= self.node_last;
        if !is_ahead_in_node {
            self.next_node = self.entries.locate(id);
            self.enter_next_node();
        }

        if id > self.node_last {
            self.rest = NodeEntries::EMPTY;
            self.node_last = StreamId::MIN;
        } else {
            self.rest.pass_below(id);
        }
    }

    /// The entry with this ID.
    pub fn get(&mut self, id: StreamId) -> Option<StreamEntry<'a>> {
        self.seek(id);

        // A later entry stays ahead, for the next search.
        let mut rest = self.rest.clone();
        let entry = rest.next().filter(|entry| entry.id == id)?;
        self.rest = rest;
        Some(entry)
    }

    /// Returns whether there was another node.
    fn enter_next_node(&mut self) -> bool {
        let Some(node) = self.entries.node_at(self.next_node) else {
            return false;
        };
        self.next_node += 1;
        self.rest = node.entries();
        self.node_last = node.head.last;
        true
    }
}

impl<'a> Iterator for StreamCursor<'a> {
    type Item = StreamEntry<'a>;

    #[inline]
    fn next(&mut self) -> Option<StreamEntry<'a>> {
        if self.rest.is_empty() && !self.enter_next_node() {
            return None;
        }
        self.rest.next()
    }
}
