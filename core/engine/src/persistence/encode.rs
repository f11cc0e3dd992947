//! Turning a value into the items of a file or a payload.

use russet_codec::{self as codec, Item, Shape, Version, Writer};
use russet_store::{
    Collection, Entries, Entry, Feature, Group, Hash, List, Set, SortedSet, Str, Stream, Stride,
};

/// The oldest version that holds a value whole.
pub(crate) fn oldest_version(feature: Option<Feature>) -> Version {
    match feature {
        None => Version::V9,
        Some(Feature::Stream) => Version::V10,
        Some(Feature::Consumers) => Version::V11,
        Some(Feature::FieldExpiry) => Version::V12,
    }
}

pub(crate) fn shape(entry: Entry) -> Shape {
    if let Some(list) = entry.view::<List>() {
        Shape::List(list.count())
    } else if let Some(set) = entry.view::<Set>() {
        Shape::Set(set.count())
    } else if let Some(hash) = entry.view::<Hash>() {
        let len = hash.count();
        hash.first_deadline().map_or(Shape::Hash(len), |time| Shape::ExpiringHash(len, time))
    } else if let Some(set) = entry.view::<SortedSet>() {
        Shape::SortedSet(set.count())
    } else if let Some(stream) = entry.view::<Stream>() {
        Shape::Stream(stream.entries.node_count())
    } else {
        Shape::String
    }
}

/// Writes some of a value's items, from a position that starts at 0. Returns the next position, or
/// 0 at the end.
pub(super) fn write_some(writer: &mut Writer, entry: Entry, from: u64, enough: usize) -> u64 {
    if let Some(string) = entry.view::<Str>() {
        writer.item(Item::String(string.bytes()));
        0
    } else if let Some(list) = entry.view::<List>() {
        let mut index = from as usize;
        for element in list.range(index..list.count()) {
            writer.item(Item::Element(element));
            index += 1;
            if writer.buffered() >= enough {
                break;
            }
        }
        (index % list.count()) as u64
    } else if let Some(set) = entry.view::<Set>() {
        set.walk(from.into(), Stride::Long, |member| writer.item(Item::Member(&member))).into()
    } else if let Some(hash) = entry.view::<Hash>() {
        hash.walk(from.into(), Stride::Long, |field| {
            writer.item(Item::Field(field.name, field.value, field.deadline))
        })
        .into()
    } else if let Some(set) = entry.view::<SortedSet>() {
        set.walk(from.into(), Stride::Long, |(member, score)| {
            writer.item(Item::Scored(member, score))
        })
        .into()
    } else {
        let stream = entry.view::<Stream>().expect("no other kind is left");
        if from < stream.entries.node_count() as u64 {
            write_node(writer, stream.entries, from as usize);
            return from + 1;
        }
        write_stream_end(writer, stream);
        0
    }
}

/// Writes all of a value's items.
pub(crate) fn write_all(writer: &mut Writer, entry: Entry) {
    let mut position = write_some(writer, entry, 0, usize::MAX);
    while position != 0 {
        position = write_some(writer, entry, position, usize::MAX);
    }
}

fn write_node(writer: &mut Writer, entries: &Entries, index: usize) {
    let node =
        entries.node(index).map(|it| codec::Entry { id: it.id, fields: it.fields().collect() });
    writer.item(Item::Node(&node.collect::<Vec<_>>()));
}

fn write_stream_end(writer: &mut Writer, Stream { entries, groups }: Stream) {
    let history = entries.history();
    writer.item(Item::Summary(codec::Summary {
        len: entries.count() as u64,
        first_id: entries.first().map(|entry| entry.id).unwrap_or_default(),
        last_id: history.last_id,
        max_deleted: history.max_deleted,
        added: history.added,
        groups: groups.len() as u64,
    }));
    groups.iter().for_each(|(name, group)| writer.item(Item::Group(&saved_group(name, group))));
}

fn saved_group(name: &[u8], group: &Group) -> codec::Group {
    let consumers = group.consumers().iter().map(|(name, consumer)| codec::Consumer {
        name: name.to_vec(),
        seen_at: consumer.seen_at,
        active_at: consumer.active_at,
        pending: Vec::with_capacity(consumer.pending_count()),
    });
    let (mut consumers, mut deliveries) = (Vec::from_iter(consumers), Vec::new());
    for (&id, delivery) in group.deliveries() {
        let owner = consumers.partition_point(|it| *it.name < *delivery.consumer);
        consumers[owner].pending.push(deliveries.len());
        deliveries.push(codec::Delivery { id, time: delivery.time, count: delivery.count });
    }
    let entries_read = Some(group.entries_read.map_or(-1, |count| count as i64));
    codec::Group { name: name.into(), last_id: group.last_id, entries_read, deliveries, consumers }
}
