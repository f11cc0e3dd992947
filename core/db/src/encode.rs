//! Giving the store's values to a writer of RDB, as its items.

use russet_codec::{self as codec, Item, Shape, Unwritable, Version, Writer};
use russet_store::{
    Collection, Entry, Feature, GroupPart, Hash, Kind, List, Set, SortedSet, Stream, ValueOutline,
    ValuePart,
};
use russet_text::Scalar;

/// How many entries a full node of a stream has, by default.
const USUAL_NODE_LEN: usize = 100;
/// How many fields such a node has room made for.
const USUAL_NODE_FIELDS: usize = 4 * USUAL_NODE_LEN;

/// The oldest version of RDB that loses nothing of a value whose newest feature is this.
pub fn oldest_version(feature: Option<Feature>) -> Version {
    match feature {
        None => Version::V9,
        Some(Feature::Stream) => Version::V10,
        Some(Feature::Consumers) => Version::V11,
        Some(Feature::FieldExpiry) => Version::V12,
    }
}

/// What a writer must know of a value before its first part.
#[inline]
pub fn shape(outline: ValueOutline) -> Shape {
    let len = outline.len;
    match outline.kind {
        Kind::String if outline.is_sliced => Shape::Bytes(len),
        Kind::String => Shape::String,
        Kind::List => Shape::List(len),
        Kind::Set => Shape::Set(len),
        Kind::SortedSet => Shape::SortedSet(len),
        Kind::Hash => match outline.first_deadline {
            Some(deadline) => Shape::ExpiringHash(len, deadline),
            None => Shape::Hash(len),
        },
        Kind::Stream => Shape::Stream(len),
        Kind::Module => Shape::Module,
    }
}

/// Writes a whole value, as a payload has it.
pub fn write_value(writer: &mut Writer, entry: Entry) -> Result<(), Unwritable> {
    let outline = entry.outline();
    writer.value(shape(outline))?;
    if outline.is_sliced {
        writer.reserve(outline.len);
    }

    write_contents(writer, entry);
    Ok(())
}

/// Writes all of a value whose [`shape`] the writer has been given.
#[inline]
pub fn write_contents(writer: &mut Writer, entry: Entry) {
    // A collection's integers go to the writer as they are, where its parts would print them.
    if let Some(list) = entry.view::<List>() {
        let elements = list.range(0..list.count());
        elements.for_each(|element| writer.scalar(element));
    } else if let Some(set) = entry.view::<Set>() {
        set.items().for_each(|member| writer.scalar(member));
    } else if let Some(hash) = entry.view::<Hash>() {
        hash.items().for_each(|field| {
            writer.field(codec::Field {
                name: field.name,
                value: field.value,
                expire_time: field.deadline,
            });
        });
    } else if let Some(set) = entry.view::<SortedSet>() {
        let members = set.items();
        members.for_each(|(member, score)| writer.scored(member, score));
    } else {
        entry.parts(|part| write_part(writer, part));
    }
}

/// Writes the next part of a value whose [`shape`] the writer has been given.
#[inline]
pub fn write_part(writer: &mut Writer, part: ValuePart) {
    match part {
        ValuePart::String(text) => writer.item(Item::String(text)),
        ValuePart::Slice(bytes) => writer.buffer.extend_from_slice(bytes),
        ValuePart::Element(text) | ValuePart::Member(text) => writer.scalar(Scalar::parse(text)),
        ValuePart::Field(field) => writer.field(codec::Field {
            name: Scalar::parse(field.name),
            value: Scalar::parse(field.value),
            expire_time: field.deadline,
        }),
        ValuePart::Scored(member, score) => writer.scored(Scalar::parse(member), score),
        ValuePart::BlobChunk(chunk) => {
            if chunk.offset == 0 {
                writer.start_module_value(chunk.type_name, chunk.value_size);
            }
            writer.item(Item::Chunk(chunk.type_name, chunk.bytes, chunk.is_last))
        }
        ValuePart::StreamStart(_) | ValuePart::GroupPreview(_) => {}
        ValuePart::StreamNode(stream, index) => write_stream_node(writer, stream, index),
        ValuePart::StreamSummary(stream) => write_stream_summary(writer, stream),
        ValuePart::ConsumerGroup(part) => write_group_part(writer, part),
    }
}

fn write_stream_node(writer: &mut Writer, stream: Stream, index: usize) {
    let mut node = codec::StreamNode::with_capacity(USUAL_NODE_LEN, USUAL_NODE_FIELDS);
    for entry in stream.entries.node(index) {
        let fields = entry.fields();
        node.push(
            entry.id,
            fields.map(|(name, value)| [Scalar::parse(name), value]),
        );
    }
    writer.item(Item::StreamNode(&node));
}

fn write_stream_summary(writer: &mut Writer, Stream { entries, groups }: Stream) {
    let metadata = entries.metadata();
    writer.item(Item::StreamSummary(codec::StreamSummary {
        len: entries.count() as u64,
        first_id: entries.first().map(|entry| entry.id).unwrap_or_default(),
        last_id: metadata.last_id,
        max_deleted: metadata.max_deleted,
        added: metadata.added,
        groups: groups.len() as u64,
    }));
}

fn write_group_part(writer: &mut Writer, part: GroupPart) {
    match part {
        GroupPart::Start(name, group) => {
            let entries_read = group.entries_read.map(|count| count as i64);
            writer.start_group(
                name,
                group.last_id,
                entries_read,
                group.pending_entries().len(),
            );
        }
        GroupPart::Pending {
            pending_entries, ..
        } => {
            for (id, delivery) in pending_entries {
                writer.pending_entry(codec::PendingEntry {
                    id: *id,
                    time: delivery.time,
                    count: delivery.count,
                });
            }
        }
        GroupPart::ConsumerCount(count) => writer.start_consumers(count),
        GroupPart::Consumer { name, consumer, .. } => {
            let pending_count = consumer.pending_count();
            writer.start_consumer(name, consumer.seen_at, consumer.active_at, pending_count);
        }
        GroupPart::ConsumerPending(ids) => {
            for &(id, ()) in ids {
                writer.consumer_pending_entry(id);
            }
        }
    }
}
