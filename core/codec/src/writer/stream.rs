//! Writing the three parts of a stream: its nodes, its summary and its consumer groups.

use russet_text::{Scalar, StreamId};

use super::Writer;
use crate::format::{Version, entry_flag};
use crate::item::{ConsumerGroup, PendingEntry, StreamEntry, StreamNode, StreamSummary};
use crate::packed::ListpackWriter;

/// About how many bytes of a listpack an entry with a few short fields takes.
const USUAL_ENTRY_SIZE: usize = 64;

/// What is written for a group that does not know how many entries it has read.
const UNKNOWN_ENTRIES_READ: i64 = -1;

impl Writer {
    /// Writes a node of one entry or more. The first gives the master ID and the master fields.
    pub(super) fn stream_node(&mut self, node: &StreamNode) {
        let entries = node.entries();
        let master = node.entries().next().expect("a node has an entry");

        let mut listpack = ListpackWriter::new(entries.len() * USUAL_ENTRY_SIZE);
        push_master_entry(&mut listpack, master, entries.len());
        for entry in entries {
            push_entry(&mut listpack, entry, master);
        }

        self.string(&raw_id(master.id));
        self.string(&listpack.finish());
    }

    pub(super) fn stream_summary(&mut self, summary: StreamSummary) {
        self.length(summary.len);
        self.stream_id(summary.last_id);
        self.stream_id(summary.first_id);
        self.stream_id(summary.max_deleted);
        self.length(summary.added);
        self.length(summary.groups);
    }

    /// Writes a whole consumer group.
    pub(super) fn consumer_group(&mut self, group: &ConsumerGroup) {
        let pending_count = group.pending_entries.len();
        self.start_group(
            &group.name,
            group.last_id,
            group.entries_read,
            pending_count,
        );
        for &delivery in &group.pending_entries {
            self.pending_entry(delivery);
        }

        self.start_consumers(group.consumers.len());
        for consumer in &group.consumers {
            let pending_count = consumer.pending.len();
            self.start_consumer(
                &consumer.name,
                consumer.seen_at,
                consumer.active_at,
                pending_count,
            );
            for &index in &consumer.pending {
                self.consumer_pending_entry(group.pending_entries[index].id);
            }
        }
    }

    /// Starts a consumer group that is written in slices. Its
    /// [pending entries](Self::pending_entry) must follow, and then its
    /// [consumers](Self::start_consumers).
    pub fn start_group(
        &mut self,
        name: &[u8],
        last_id: StreamId,
        entries_read: Option<i64>,
        pending_count: usize,
    ) {
        self.string(name);
        self.stream_id(last_id);
        self.length(entries_read.unwrap_or(UNKNOWN_ENTRIES_READ) as u64);
        self.length(pending_count as u64);
    }

    /// Writes the next pending entry of a consumer group.
    pub fn pending_entry(&mut self, delivery: PendingEntry) {
        self.buffer.extend(raw_id(delivery.id));
        self.time(delivery.time);
        self.length(delivery.count);
    }

    /// Writes how many [consumers](Self::start_consumer) follow a group's pending entries.
    pub fn start_consumers(&mut self, count: usize) {
        self.length(count as u64);
    }

    /// Starts a consumer. Its [pending entries](Self::consumer_pending_entry) must follow.
    pub fn start_consumer(
        &mut self,
        name: &[u8],
        seen_at: i64,
        active_at: i64,
        pending_count: usize,
    ) {
        self.string(name);
        self.time(seen_at);
        if self.version > Version::V10 {
            self.time(active_at);
        }
        self.length(pending_count as u64);
    }

    /// Writes the next pending entry of a consumer.
    pub fn consumer_pending_entry(&mut self, id: StreamId) {
        self.buffer.extend(raw_id(id));
    }

    /// Writes an ID as two lengths.
    fn stream_id(&mut self, id: StreamId) {
        self.length(id.millis);
        self.length(id.sequence);
    }
}

/// An ID as 128 big-endian bits.
fn raw_id(id: StreamId) -> [u8; size_of::<u128>()] {
    u128::from(id).to_be_bytes()
}

fn field_names<'a>(entry: StreamEntry<'a>) -> impl Iterator<Item = Scalar<'a>> {
    entry.fields.iter().map(|[name, _value]| *name)
}

/// Writes what a node starts with: its counts of entries, and the field names of `master`.
fn push_master_entry(listpack: &mut ListpackWriter, master: StreamEntry, live_entries: usize) {
    const DELETED_ENTRIES: i64 = 0;
    const TERMINATOR: i64 = 0;

    listpack.push_integer(live_entries as i64);
    listpack.push_integer(DELETED_ENTRIES);

    listpack.push_integer(master.fields.len() as i64);
    for name in field_names(master) {
        listpack.push(name);
    }
    listpack.push_integer(TERMINATOR);
}

fn push_entry(listpack: &mut ListpackWriter, entry: StreamEntry, master: StreamEntry) {
    let elements_before = listpack.count();
    let has_same_fields = field_names(entry).eq(field_names(master));
    let flags = if has_same_fields {
        entry_flag::SAME_FIELDS
    } else {
        entry_flag::NONE
    };

    listpack.push_integer(flags);
    listpack.push_integer(entry.id.millis.wrapping_sub(master.id.millis) as i64);
    listpack.push_integer(entry.id.sequence.wrapping_sub(master.id.sequence) as i64);

    if has_same_fields {
        for &[_name, value] in entry.fields {
            listpack.push(value);
        }
    } else {
        listpack.push_integer(entry.fields.len() as i64);
        for &[name, value] in entry.fields {
            listpack.push(name);
            listpack.push(value);
        }
    }

    // The count of an entry's elements lets Redis walk a node backwards.
    listpack.push_integer((listpack.count() - elements_before) as i64);
}
