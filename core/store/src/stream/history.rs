//! Telling how far a consumer group has read, from what its stream remembers.

use russet_text::StreamId;

use super::{ConsumerGroup, StreamEntries, StreamMetadata};

/// What is known of how many entries came before an ID of a stream.
#[derive(Clone, Copy)]
pub struct StreamHistory {
    metadata: StreamMetadata,
    len: u64,
    /// The ID of the oldest entry, or 0-0 if there is none.
    first_id: StreamId,
}

impl StreamEntries<'_> {
    /// What is known of the entries that the stream has had.
    pub fn history(self) -> StreamHistory {
        StreamHistory {
            metadata: self.metadata(),
            len: self.count() as u64,
            first_id: self.first().map_or(StreamId::MIN, |entry| entry.id),
        }
    }

    /// How many entries had ever been added when this ID was reached, if that is known.
    pub fn added_up_to(self, id: StreamId) -> Option<u64> {
        self.history().added_up_to(id)
    }
}

impl StreamHistory {
    /// How many entries had ever been added when this ID was reached. That is known only at the
    /// two ends of the stream, and at its start only if nothing within it was deleted.
    fn added_up_to(self, id: StreamId) -> Option<u64> {
        let metadata = self.metadata;
        if metadata.added == 0 || (self.len == 0 && id <= metadata.last_id) {
            return Some(metadata.added);
        }
        if id != StreamId::MIN && id < metadata.max_deleted {
            return None;
        }
        if id == metadata.last_id {
            return Some(metadata.added);
        }
        if id > self.first_id || metadata.max_deleted >= self.first_id {
            return None;
        }

        let trimmed = metadata.added.wrapping_sub(self.len);
        if id == self.first_id {
            Some(trimmed.wrapping_add(1))
        } else {
            Some(trimmed)
        }
    }

    /// Whether the stream has entries, and one with this ID or a later one was deleted.
    fn has_gap_from(self, id: StreamId) -> bool {
        let deleted = self.metadata.max_deleted;
        self.len > 0 && deleted != StreamId::MIN && id <= deleted
    }
}

impl ConsumerGroup {
    /// Notes that the entry after `last_id` was delivered to the group.
    #[inline]
    pub fn advance(&mut self, id: StreamId, history: StreamHistory) {
        let has_missed_none =
            self.last_id >= history.first_id && !history.has_gap_from(self.last_id);

        self.entries_read = match self.entries_read {
            Some(read) if has_missed_none => Some(read.wrapping_add(1)),
            _ if history.metadata.added == 0 => self.entries_read,
            _ => history.added_up_to(id),
        };
        self.last_id = id;
    }

    /// How many entries the group has yet to read, unless deletions have made that unknowable.
    pub fn lag(&self, history: StreamHistory) -> Option<i64> {
        let StreamMetadata {
            added, max_deleted, ..
        } = history.metadata;
        if added == 0 || history.len == 0 {
            return Some(0);
        }
        if self.last_id.max(max_deleted) < history.first_id {
            return Some(history.len as i64);
        }

        let read = match self.entries_read {
            Some(read) if !history.has_gap_from(self.last_id) => read,
            _ => history.added_up_to(self.last_id)?,
        };
        Some(added.wrapping_sub(read) as i64)
    }
}
