//! Streams: entries in the order of their IDs, and the groups that consume them.
//!
//! A stream is packed while it has no group and at most one node, of ordinary size. It outlives its
//! last entry.

mod cursor;
mod entries;
mod group;
mod history;
mod names;
mod node;
mod nodes;
mod pending;
mod record;
mod saving;
#[cfg(test)]
mod tests;

pub use cursor::StreamCursor;
pub use entries::{StreamEntries, StreamMetadata};
pub use group::{Consumer, ConsumerGroup, ConsumerName, PendingEntry};
pub use history::StreamHistory;
pub use names::NameMap;
use nodes::StreamNodes;
pub use nodes::TrimStrategy;
pub use pending::PendingList;
use record::NewFields;
pub use record::StreamEntry;
use russet_text::{Scalar, StreamId};
use saving::FrozenStream;
pub use saving::{GroupPart, GroupPreview};
use smallvec::SmallVec;

use crate::heap::Heap;
use crate::keyspace::Cell;
use crate::value::{Body, Feature, Kind, Large, PayloadFormat, SnapshotSource, Value, views};

views!(Stream, StreamMut, Kind::Stream);

type Groups = NameMap<Box<[u8]>, ConsumerGroup>;

/// All that a large stream holds.
#[derive(Clone)]
struct StreamData {
    nodes: StreamNodes,
    groups: Groups,
    totals: Totals,
}

impl StreamData {
    fn new(nodes: StreamNodes) -> Self {
        Self {
            nodes,
            groups: Groups::new(),
            totals: Totals::default(),
        }
    }
}

/// Sums over all the groups.
#[derive(Clone, Default)]
struct Totals {
    footprint: usize,
    consumers: usize,
}

impl Totals {
    fn add(&mut self, name: &[u8], group: &ConsumerGroup) {
        self.footprint += name.len() + group.footprint();
        self.consumers += group.consumers().len();
    }

    fn subtract(&mut self, name: &[u8], group: &ConsumerGroup) {
        self.footprint -= name.len() + group.footprint();
        self.consumers -= group.consumers().len();
    }
}

/// The most fields of a new entry that are parsed without allocating.
const USUAL_FIELDS: usize = 16;

const NO_GROUPS: &Groups = &NameMap::new();

/// A stream, for reading.
#[derive(Clone, Copy)]
pub struct Stream<'a> {
    /// The stream's entries.
    pub entries: StreamEntries<'a>,
    /// The stream's consumer groups, by name.
    pub groups: &'a Groups,
}

impl<'a> Stream<'a> {
    fn of(value: Value<'a>) -> Self {
        match value.body::<StreamData>() {
            Body::Packed(bytes) => Self {
                entries: StreamEntries::packed(bytes),
                groups: NO_GROUPS,
            },
            Body::Large(data) => Self {
                entries: data.nodes.view(),
                groups: &data.groups,
            },
        }
    }
}

/// A stream, for writing.
pub struct StreamMut<'a>(Cell<'a>);

impl StreamMut<'_> {
    /// Adds an entry, whose ID must be above every other.
    pub fn push(&mut self, id: StreamId, fields: &[[&[u8]; 2]]) {
        let limit = self.0.limits().stream;
        let size = fields.as_flattened().iter().map(|word| word.len()).sum();
        let parsed = fields
            .iter()
            .map(|&[name, value]| (name, Scalar::parse(value)));
        let fields: SmallVec<[_; USUAL_FIELDS]> = parsed.collect();

        self.edit_nodes(|nodes| {
            if !nodes.has_room(id, size, limit) {
                nodes.start_node(id, &fields);
            }
            nodes.push(id, &fields);
        });
        self.0.count_changes(1);
    }

    /// Adds entries, whose IDs must rise from above every other, as one node.
    pub fn push_node<'e>(&mut self, node: impl Iterator<Item = (StreamId, &'e [[Scalar<'e>; 2]])>) {
        self.edit_nodes(|nodes| {
            let mut fields = Vec::new();
            for (index, (id, pairs)) in node.enumerate() {
                let mut push = |fields: NewFields| {
                    if index == 0 {
                        nodes.start_node(id, fields);
                    }
                    nodes.push(id, fields);
                };

                fields.clear();
                for pair in pairs {
                    if let &[Scalar::Text(name), value] = pair {
                        fields.push((name, value));
                    }
                }
                if fields.len() == pairs.len() {
                    push(&fields);
                    continue;
                }

                // A name is kept as bytes, so one that is an integer must be printed.
                let names = Vec::from_iter(pairs.iter().map(|[name, _]| name.bytes()));
                let printed = names.iter().zip(pairs);
                push(&Vec::from_iter(
                    printed.map(|(name, &[_, value])| (&**name, value)),
                ));
            }
        });
        self.0.count_changes(1);
    }

    /// Deletes an entry, and returns whether there was one.
    pub fn remove(&mut self, id: StreamId) -> bool {
        let is_removed = self.edit_nodes(|nodes| nodes.remove(id));
        self.0.count_changes(is_removed.into());
        is_removed
    }

    /// Removes the oldest entries, and returns how many. Given a limit it is inexact: it removes
    /// only whole nodes, and no more entries than that.
    pub fn trim(&mut self, keep: TrimStrategy, inexact_limit: Option<usize>) -> usize {
        // A packed stream is not unpacked for a trim that keeps everything.
        let entries = self.view().entries;
        let keeps_all = match keep {
            TrimStrategy::Newest(count) => entries.count() as u64 <= count,
            TrimStrategy::From(id) => entries.first().is_none_or(|entry| entry.id >= id),
        };
        if keeps_all {
            return 0;
        }

        let removed = self.edit_nodes(|nodes| nodes.trim(keep, inexact_limit));
        self.0.count_changes(removed);
        removed
    }

    /// Replaces the stream's metadata. The last ID must not be below that of any entry.
    pub fn set_metadata(&mut self, metadata: StreamMetadata) {
        self.0.count_changes(1);
        if let Some((data, _)) = self.0.large_mut::<StreamData>() {
            data.nodes.metadata = metadata;
            return;
        }

        let bytes = &*self.0.packed_mut();
        let old_size = bytes.len() - entries::split_metadata(bytes).1.len();
        let packed = entries::pack_metadata(metadata, 0);
        self.0
            .splice(0..old_size, packed.len())
            .copy_from_slice(&packed);
    }

    /// Adds a group, unless the name is taken, and returns whether it did.
    pub fn add_group(&mut self, name: &[u8], group: ConsumerGroup) -> bool {
        let (data, _) = self.0.make_large(|bytes, _| StreamData::new(unpack(bytes)));
        let StreamData { groups, totals, .. } = data;
        let is_new = groups.get(name).is_none();
        if is_new {
            totals.add(name, &group);
            groups.insert(name.into(), group);
        }
        self.0.count_changes(is_new.into());
        is_new
    }

    /// Removes a group, and returns whether there was one.
    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        let Some((StreamData { groups, totals, .. }, _)) = self.0.large_mut() else {
            return false;
        };
        let Some(group) = groups.remove(name) else {
            return false;
        };

        totals.subtract(name, &group);
        self.pack_if_small();
        self.0.count_changes(1);
        true
    }

    /// Lets `edit` change a group, if there is one. This is not counted as a change.
    pub fn edit_group<T>(
        &mut self,
        name: &[u8],
        edit: impl FnOnce(&mut ConsumerGroup, StreamEntries) -> T,
    ) -> Option<T> {
        let (data, _) = self.0.large_mut::<StreamData>()?;
        let group = data.groups.get_mut(name)?;

        data.totals.subtract(name, group);
        let result = edit(group, data.nodes.view());
        data.totals.add(name, group);
        Some(result)
    }

    /// Lets `edit` change the nodes, and then gives the stream the form that suits them.
    fn edit_nodes<T>(&mut self, edit: impl FnOnce(&mut StreamNodes) -> T) -> T {
        if let Some((data, _)) = self.0.large_mut::<StreamData>() {
            let result = edit(&mut data.nodes);
            self.pack_if_small();
            return result;
        }

        let mut nodes = unpack(self.0.packed_mut());
        let result = edit(&mut nodes);
        match entries::pack(&nodes) {
            Some(bytes) => self.0.set_packed(PayloadFormat::Packed, &bytes),
            None => self.0.set_large(StreamData::new(nodes)),
        }
        result
    }

    fn pack_if_small(&mut self) {
        if let Some((data, _)) = self.0.large_mut::<StreamData>()
            && data.groups.is_empty()
            && let Some(bytes) = entries::pack(&data.nodes)
        {
            self.0.set_packed(PayloadFormat::Packed, &bytes);
        }
    }
}

/// A copy of a packed stream, to be edited.
fn unpack(bytes: &[u8]) -> StreamNodes {
    let (metadata, node) = entries::unpack(bytes);
    StreamNodes::new(metadata, node)
}

impl Large for StreamData {
    fn encoding(&self) -> &'static str {
        "stream"
    }

    fn is_void(&self) -> bool {
        false
    }

    fn footprint(&self) -> usize {
        self.nodes.footprint() + self.groups.footprint() + self.totals.footprint
    }

    fn feature(&self) -> Option<Feature> {
        Some(if self.totals.consumers > 0 {
            Feature::Consumers
        } else {
            Feature::Stream
        })
    }

    fn duplicate(&self, _: &mut Heap) -> Box<dyn Large> {
        Box::new(self.clone())
    }

    fn snapshot_source(&mut self) -> SnapshotSource<'_> {
        let frozen = FrozenStream::new(self.nodes.clone(), self.groups.clone());
        SnapshotSource::Copy(Box::new(frozen))
    }

    fn dispose(&mut self, _: &mut Heap, budget: &mut usize) -> bool {
        if !self.nodes.dispose(budget) {
            return false;
        }
        while let Some(group) = self.groups.first_mut() {
            if *budget == 0 || !group.dispose(budget) {
                return false;
            }
            self.groups.pop_first();
            *budget = budget.saturating_sub(1);
        }
        true
    }
}
