//! Reading the three parts of a stream: its nodes, its summary and its consumer groups.

use std::collections::BTreeSet;

use russet_text::StreamId;

use super::{Emit, stream_node};
use crate::error::{Damage, ReadFault};
use crate::input::RdbInput;
use crate::item::{Consumer, ConsumerGroup, Item, PendingEntry, StreamSummary};
use crate::packed::Packing;

/// The forms of a stream, each of which holds all that the one before it does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StreamFormat {
    /// The form of Redis 5.0.
    Original,
    /// The form of Redis 7.0, which counts the entries that were added, deleted and read.
    WithCounters,
    /// The form of Redis 7.2, which says when each consumer was last active.
    WithActiveTimes,
}

/// How far a stream has been read.
#[derive(Clone, Copy)]
pub(super) struct StreamReader {
    format: StreamFormat,
    nodes_left: u64,
    /// The length, the first ID and the last ID of the entries so far.
    seen: StreamSummary,
    /// How many consumer groups are left, which is known once the summary has been read.
    groups_left: Option<u64>,
}

impl StreamReader {
    pub(super) fn new(format: StreamFormat, nodes: u64) -> Self {
        Self {
            format,
            nodes_left: nodes,
            seen: StreamSummary::default(),
            groups_left: None,
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.groups_left == Some(0)
    }

    /// Reads one part. Nothing is emitted or changed unless all of it is there.
    pub(super) fn read_part(
        &mut self,
        input: &mut RdbInput,
        emit: &mut Emit,
    ) -> Result<(), ReadFault> {
        if self.nodes_left > 0 {
            self.read_node(input, emit)?;
            self.nodes_left -= 1;
        } else if let Some(groups_left) = self.groups_left {
            let group = self.read_group(input)?;
            emit(Item::ConsumerGroup(&group))?;
            self.groups_left = Some(groups_left - 1);
        } else {
            let summary = self.read_summary(input)?;
            emit(Item::StreamSummary(summary))?;
            self.groups_left = Some(summary.groups);
        }
        Ok(())
    }

    fn read_node(&mut self, input: &mut RdbInput, emit: &mut Emit) -> Result<(), ReadFault> {
        let master_id = input.string()?;
        let listpack = input.string()?;

        let Ok(master_id) = (*master_id.decode()?).try_into() else {
            return Err(Damage::StreamNode.into());
        };
        let master_id = StreamId::from(u128::from_be_bytes(master_id));

        let listpack = listpack.decode()?;
        let elements = Packing::Listpack.unpack(&listpack)?;
        let node = stream_node::entries(&elements, master_id).ok_or(Damage::StreamNode)?;
        if node.entries().len() == 0 {
            return Ok(());
        }

        for entry in node.entries() {
            self.count_entry(entry.id)?;
        }
        emit(Item::StreamNode(&node))
    }

    fn count_entry(&mut self, id: StreamId) -> Result<(), Damage> {
        if id <= self.seen.last_id {
            return Err(Damage::StreamIdOrder);
        }

        if self.seen.len == 0 {
            self.seen.first_id = id;
        }
        self.seen.last_id = id;
        self.seen.len += 1;
        Ok(())
    }

    fn read_summary(&self, input: &mut RdbInput) -> Result<StreamSummary, ReadFault> {
        let has_counters = self.format != StreamFormat::Original;

        // The length and the first ID that are passed on are those of the entries themselves.
        let mut summary = self.seen;
        let stated_len = input.length()?;
        summary.last_id = read_id(input)?;
        if has_counters {
            let _first_id = read_id(input)?;
            summary.max_deleted = read_id(input)?;
            summary.added = input.length()?;
        } else {
            summary.added = stated_len.max(self.seen.len);
        }
        summary.groups = input.length()?;

        // The first servers with streams could lose count when they trimmed one.
        let is_miscounted = has_counters && stated_len != self.seen.len;
        if is_miscounted || summary.last_id < self.seen.last_id {
            return Err(Damage::StreamSummary.into());
        }
        Ok(summary)
    }

    fn read_group(&self, input: &mut RdbInput) -> Result<ConsumerGroup, ReadFault> {
        let name = input.string()?.decode()?.to_vec();
        let last_id = read_id(input)?;
        let entries_read = match self.format {
            StreamFormat::Original => None,
            _ => Some(input.length()? as i64),
        };

        let mut pending_entries = Vec::new();
        for _ in 0..input.length()? {
            pending_entries.push(PendingEntry {
                id: read_raw_id(input)?,
                time: input.time()?,
                count: input.length()?,
            });
        }
        pending_entries.sort_unstable_by_key(|delivery| delivery.id);

        let mut consumers = Vec::new();
        for _ in 0..input.length()? {
            consumers.push(self.read_consumer(input, &pending_entries)?);
        }
        check_consumers(&consumers, pending_entries.len())?;

        Ok(ConsumerGroup {
            name,
            last_id,
            entries_read,
            pending_entries,
            consumers,
        })
    }

    /// Reads a consumer of the group whose pending entries, in order, are `deliveries`.
    fn read_consumer(
        &self,
        input: &mut RdbInput,
        pending_entries: &[PendingEntry],
    ) -> Result<Consumer, ReadFault> {
        let name = input.string()?.decode()?.to_vec();
        let seen_at = input.time()?;
        let active_at = match self.format {
            StreamFormat::WithActiveTimes => input.time()?,
            _ => seen_at,
        };

        let mut pending = Vec::new();
        for _ in 0..input.length()? {
            let id = read_raw_id(input)?;
            let found = pending_entries.binary_search_by_key(&id, |delivery| delivery.id);
            pending.push(found.map_err(|_| Damage::ConsumerGroup)?);
        }

        Ok(Consumer {
            name,
            seen_at,
            active_at,
            pending,
        })
    }
}

/// Checks that the consumers' names differ, and that each pending entry belongs to exactly one.
fn check_consumers(consumers: &[Consumer], pending_entries: usize) -> Result<(), Damage> {
    let mut names = BTreeSet::new();
    let mut claimed = Vec::new();
    for consumer in consumers {
        names.insert(&consumer.name);
        claimed.extend_from_slice(&consumer.pending);
    }
    claimed.sort_unstable();

    if names.len() != consumers.len() || !claimed.into_iter().eq(0..pending_entries) {
        return Err(Damage::ConsumerGroup);
    }
    Ok(())
}

/// Reads an ID that is written as two lengths.
fn read_id(input: &mut RdbInput) -> Result<StreamId, ReadFault> {
    Ok(StreamId {
        millis: input.length()?,
        sequence: input.length()?,
    })
}

/// Reads an ID that is written as 128 big-endian bits.
fn read_raw_id(input: &mut RdbInput) -> Result<StreamId, ReadFault> {
    Ok(u128::from_be_bytes(input.array()?).into())
}
