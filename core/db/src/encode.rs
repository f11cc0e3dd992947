//! Giving the store's values to a writer of RDB, as its items.

use russet_codec::{self as codec, Item, Shape, Unwritable, Version, Writer};
use russet_store::{Entry, Feature, GroupPart, Kind, Stream, ValueOutline, ValuePart};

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

    entry.parts(|part| write_part(writer, part));
    Ok(())
}

/// Writes the next part of a value whose [`shape`] the writer has been given.
#[inline]
pub fn write_part(writer: &mut Writer, part: ValuePart) {
    match part {
        ValuePart::String(text) => writer.item(Item::String(text)),
        ValuePart::Slice(bytes) => writer.buffer.extend_from_slice(bytes),
        ValuePart::Element(element) => writer.item(Item::Element(element)),
        ValuePart::Member(member) => writer.item(Item::Member(member)),
        ValuePart::Field(field) => {
            writer.item(Item::Field(field.name, field.value, field.deadline))
        }
        ValuePart::Scored(member, score) => writer.item(Item::Scored(member, score)),
        ValuePart::BlobChunk(chunk) => {
            if chunk.offset == 0 {
                writer.start_module_value(chunk.type_name, chunk.value_size);
            }
            writer.item(Item::Chunk(chunk.type_name, chunk.bytes, chunk.is_last))
        }
        ValuePart::StreamStart(_) | ValuePart::StreamEnd(_) => {}
        ValuePart::StreamNode(stream, index) => write_stream_node(writer, stream, index),
        ValuePart::StreamSummary(stream) => write_stream_summary(writer, stream),
        ValuePart::ConsumerGroup(part) => write_group_part(writer, part),
    }
}

fn write_stream_node(writer: &mut Writer, stream: Stream, index: usize) {
    // The codec borrows every value's bytes, so the integers are all printed first.
    let mut heads = Vec::new();
    let mut fields = Vec::new();
    for entry in stream.entries.node(index) {
        heads.push((entry.id, entry.len));
        fields.extend(entry.fields().map(|(name, value)| (name, value.bytes())));
    }

    let mut words = fields.iter().map(|(name, value)| [*name, value]);
    let mut entries = Vec::with_capacity(heads.len());
    for (id, len) in heads {
        entries.push(codec::StreamEntry {
            id,
            fields: words.by_ref().take(len).collect(),
        });
    }
    writer.item(Item::StreamNode(&entries));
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
        GroupPart::Consumer(name, consumer) => {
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
