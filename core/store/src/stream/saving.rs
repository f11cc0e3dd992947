//! A stream as a series of small parts, which is how it is saved.

use russet_text::StreamId;

use super::nodes::StreamNodes;
use super::{Consumer, ConsumerGroup, Groups, PendingEntry, Stream, StreamEntries};
use crate::part::{FrozenValue, ValuePart};

/// The most pending entries of a preview.
const PREVIEW_LEN: usize = 256;

/// A look at some of a consumer group's pending entries, before its stream's nodes are given.
/// Each group has at least one.
#[derive(Clone, Copy)]
pub struct GroupPreview<'a> {
    /// The group's name.
    pub name: &'a [u8],
    /// The group.
    pub group: &'a ConsumerGroup,
    /// The entries of the group's stream.
    pub entries: StreamEntries<'a>,
    from: StreamId,
}

impl<'a> GroupPreview<'a> {
    /// Whether this is the group's first preview.
    pub fn is_first(self) -> bool {
        self.from == StreamId::MIN
    }

    /// The pending entries that this preview shows.
    pub fn pending_entries(self) -> impl Iterator<Item = (StreamId, &'a PendingEntry)> {
        let pending = self.group.pending_entries.iter_from(self.from);
        pending.take(PREVIEW_LEN)
    }
}

/// Where the next preview of a stream's groups starts.
struct PreviewPosition {
    group: Box<[u8]>,
    from: StreamId,
}

impl PreviewPosition {
    fn start_of((name, _): &(Box<[u8]>, ConsumerGroup)) -> Self {
        Self {
            group: name.clone(),
            from: StreamId::MIN,
        }
    }

    fn first(stream: Stream) -> Option<Self> {
        stream.groups.iter().next().map(Self::start_of)
    }

    /// Gives the preview that starts here, and returns where any next one starts.
    fn give(self, stream: Stream, visit: &mut dyn FnMut(ValuePart)) -> Option<Self> {
        let group = stream.groups.get(&self.group)?;
        visit(ValuePart::GroupPreview(GroupPreview {
            name: &self.group,
            group,
            entries: stream.entries,
            from: self.from,
        }));

        match group.pending_entries.iter_from(self.from).nth(PREVIEW_LEN) {
            Some((from, _)) => Some(Self { from, ..self }),
            None => stream.groups.after(&self.group).map(Self::start_of),
        }
    }
}

/// One piece of a consumer group. The pieces come in the order of these variants, and each consumer
/// is followed by its own pending entries.
#[derive(Clone, Copy)]
pub enum GroupPart<'a> {
    /// The group's name, and the group for all that it says of itself.
    Start(&'a [u8], &'a ConsumerGroup),
    /// The group's next pending entries.
    Pending {
        /// The group's name.
        group: &'a [u8],
        /// The pending entries.
        pending_entries: &'a [(StreamId, PendingEntry)],
        /// The entries of the group's stream.
        entries: StreamEntries<'a>,
    },
    /// How many consumers follow.
    ConsumerCount(usize),
    /// The next consumer.
    Consumer {
        /// The group's name.
        group: &'a [u8],
        /// The consumer's name.
        name: &'a [u8],
        /// The consumer.
        consumer: &'a Consumer,
    },
    /// The IDs of the consumer's next pending entries.
    ConsumerPending(&'a [(StreamId, ())]),
}

/// Gives a copy of a stream's groups a part at a time, and frees each part that it has given.
struct GroupSaver {
    /// The groups that have not been started.
    groups: Groups,
    /// What is left of the group that has been started, with its name.
    group: Option<(Box<[u8]>, ConsumerGroup)>,
    /// Whether that group's pending entries and its count of consumers have been given.
    is_at_consumers: bool,
    /// What is left of the consumer that has been started.
    consumer: Option<Consumer>,
}

impl GroupSaver {
    fn new(groups: Groups) -> Self {
        Self {
            groups,
            group: None,
            is_at_consumers: false,
            consumer: None,
        }
    }

    /// Takes one small step, and returns whether there was one to take.
    fn give(&mut self, entries: StreamEntries, visit: &mut dyn FnMut(ValuePart)) -> bool {
        let mut visit = |part: GroupPart| visit(ValuePart::ConsumerGroup(part));

        let Some((name, group)) = &mut self.group else {
            let Some((name, group)) = self.groups.pop_first() else {
                return false;
            };
            visit(GroupPart::Start(&name, &group));
            self.group = Some((name, group));
            self.is_at_consumers = false;
            return true;
        };

        if let Some(run) = group.pending_entries.pop_run() {
            visit(GroupPart::Pending {
                group: name,
                pending_entries: &run,
                entries,
            });
        } else if !self.is_at_consumers {
            visit(GroupPart::ConsumerCount(group.consumers.len()));
            self.is_at_consumers = true;
        } else if let Some(consumer) = &mut self.consumer
            && let Some(run) = consumer.pending.pop_run()
        {
            visit(GroupPart::ConsumerPending(&run));
        } else if let Some((consumer_name, consumer)) = group.consumers.pop_first() {
            visit(GroupPart::Consumer {
                group: name,
                name: &consumer_name,
                consumer: &consumer,
            });
            self.consumer = Some(consumer);
        } else {
            self.group = None;
        }
        true
    }

    /// About how much memory the saver shares with no stream.
    fn unshared(&self) -> usize {
        let started = self.group.as_ref().map_or(0, |(_, group)| group.unshared());
        started + self.groups.unshared(ConsumerGroup::unshared)
    }
}

impl Stream<'_> {
    /// Visits every part of the stream.
    pub(crate) fn parts(self, visit: &mut dyn FnMut(ValuePart)) {
        visit(ValuePart::StreamStart(self));
        let mut preview = PreviewPosition::first(self);
        while let Some(position) = preview {
            preview = position.give(self, visit);
        }

        for index in 0..self.entries.node_count() {
            visit(ValuePart::StreamNode(self, index));
        }

        visit(ValuePart::StreamSummary(self));
        let mut groups = GroupSaver::new(self.groups.clone());
        while groups.give(self.entries, visit) {}
    }
}

/// What a [`FrozenStream`] gives next.
#[derive(Clone, Copy)]
enum StreamStage {
    Start,
    /// Any preview that is left, and then the node at this index or, after the last, the summary.
    Node(usize),
    Groups,
}

/// A stream as a snapshot found it.
pub(super) struct FrozenStream {
    nodes: StreamNodes,
    groups: GroupSaver,
    preview: Option<PreviewPosition>,
    stage: StreamStage,
}

impl FrozenStream {
    pub(super) fn new(nodes: StreamNodes, groups: Groups) -> Self {
        Self {
            nodes,
            groups: GroupSaver::new(groups),
            preview: None,
            stage: StreamStage::Start,
        }
    }
}

impl FrozenValue for FrozenStream {
    fn give(&mut self, visit: &mut dyn FnMut(ValuePart)) -> bool {
        let stream = Stream {
            entries: self.nodes.view(),
            groups: &self.groups.groups,
        };

        if let Some(position) = self.preview.take() {
            self.preview = position.give(stream, visit);
            return false;
        }

        match self.stage {
            StreamStage::Start => {
                visit(ValuePart::StreamStart(stream));
                self.preview = PreviewPosition::first(stream);
                self.stage = StreamStage::Node(0);
            }
            StreamStage::Node(index) if index < self.nodes.count() => {
                visit(ValuePart::StreamNode(stream, index));
                self.stage = StreamStage::Node(index + 1);
            }
            StreamStage::Node(_) => {
                visit(ValuePart::StreamSummary(stream));
                self.stage = StreamStage::Groups;
            }
            StreamStage::Groups => return !self.groups.give(self.nodes.view(), visit),
        }
        false
    }

    fn unshared(&self) -> usize {
        self.nodes.unshared() + self.groups.unshared()
    }
}
