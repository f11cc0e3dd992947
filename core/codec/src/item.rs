//! What an RDB file holds, in the pieces that are read and written.

use russet_text::{Scalar, StreamId};

/// The longest name of a module, or of one of its types or commands, in bytes.
const MAX_MODULE_NAME_LEN: usize = 32;

/// The most elements, members or fields of one item, unless they are those of one packed encoding.
pub(crate) const MAX_RUN_LEN: usize = 1024;

/// A string, or the next run of a collection, which is not empty. Times are in milliseconds since
/// 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Item<'a> {
    /// The whole of a string.
    String(&'a [u8]),
    /// The next elements of a list.
    Elements(&'a [Scalar<'a>]),
    /// Some members of a set.
    Members(&'a [Scalar<'a>]),
    /// Some fields of a hash.
    Fields(&'a [Field<'a>]),
    /// Some members of a sorted set, each with its score, which is not NaN.
    Scored(&'a [(Scalar<'a>, f64)]),
    /// The next node of a stream, whose IDs rise from above all before.
    StreamNode(&'a StreamNode<'a>),
    /// The facts about a stream, which follow its nodes.
    StreamSummary(StreamSummary),
    /// One of a stream's consumer groups, which follow its summary.
    ConsumerGroup(&'a ConsumerGroup),
    /// A piece of a module's value: the name of its type, its next bytes, and whether those are
    /// its last.
    Chunk(&'a [u8], &'a [u8], bool),
    /// The source of a library of functions, which belongs to no key.
    Library(&'a [u8]),
}

impl<'a> Item<'a> {
    /// The item's members, or the names of its fields or group. A value may have each only once.
    pub fn names(self) -> impl Iterator<Item = Scalar<'a>> {
        (0..).map_while(move |index| match self {
            Self::Members(members) => members.get(index).copied(),
            Self::Fields(fields) => Some(fields.get(index)?.name),
            Self::Scored(members) => Some(members.get(index)?.0),
            Self::ConsumerGroup(group) if index == 0 => Some(Scalar::Text(&group.name)),
            _ => None,
        })
    }

    /// How many elements, members, fields or stream entries the item has, and otherwise 1.
    pub fn count(self) -> usize {
        match self {
            Self::Elements(scalars) | Self::Members(scalars) => scalars.len(),
            Self::Fields(fields) => fields.len(),
            Self::Scored(members) => members.len(),
            Self::StreamNode(node) => node.ends.len(),
            _ => 1,
        }
    }

    /// About how many bytes the item holds.
    #[inline]
    pub fn size(self) -> usize {
        let size = |scalar: &Scalar| match scalar {
            Scalar::Text(text) => text.len(),
            Scalar::Integer(number) => size_of_val(number),
        };

        match self {
            Self::String(bytes) | Self::Chunk(_, bytes, _) | Self::Library(bytes) => bytes.len(),
            Self::Elements(scalars) | Self::Members(scalars) => scalars.iter().map(size).sum(),
            Self::Fields(fields) => {
                let sizes = fields
                    .iter()
                    .map(|field| size(&field.name) + size(&field.value));
                sizes.sum()
            }
            Self::Scored(members) => members.iter().map(|(member, _)| size(member)).sum(),
            Self::StreamNode(node) => {
                let words = node.fields.as_flattened();
                size_of_val(&*node.ends) + words.iter().map(size).sum::<usize>()
            }
            Self::StreamSummary(_) => 0,
            Self::ConsumerGroup(group) => {
                let names = group.consumers.iter().map(|consumer| consumer.name.len());
                let records = size_of_val(&*group.consumers) + size_of_val(&*group.pending_entries);
                group.name.len() + names.sum::<usize>() + records
            }
        }
    }
}

/// A field of a hash.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field<'a> {
    /// The field's name.
    pub name: Scalar<'a>,
    /// The field's value.
    pub value: Scalar<'a>,
    /// When the field expires, if it does.
    pub expire_time: Option<i64>,
}

/// Whether a word may name a module, or one of its types or commands.
pub fn is_module_name(word: &[u8]) -> bool {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"._-".contains(byte);
    (1..=MAX_MODULE_NAME_LEN).contains(&word.len()) && word.iter().all(is_allowed)
}

/// Consecutive entries of a stream.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StreamNode<'a> {
    /// Each entry's ID, and where in `fields` its own end.
    ends: Vec<(StreamId, usize)>,
    fields: Vec<[Scalar<'a>; 2]>,
}

impl<'a> StreamNode<'a> {
    /// Makes an empty node with room for some entries, and for all their fields.
    pub fn with_capacity(entries: usize, fields: usize) -> Self {
        Self {
            ends: Vec::with_capacity(entries),
            fields: Vec::with_capacity(fields),
        }
    }

    /// Adds an entry, given each field's name and value.
    #[inline]
    pub fn push(&mut self, id: StreamId, fields: impl IntoIterator<Item = [Scalar<'a>; 2]>) {
        self.fields.extend(fields);
        self.ends.push((id, self.fields.len()));
    }

    /// The entries, in their order.
    #[inline]
    pub fn entries(&self) -> impl ExactSizeIterator<Item = StreamEntry<'_>> {
        let mut start = 0;
        self.ends.iter().map(move |&(id, end)| {
            let fields = &self.fields[start..end];
            start = end;
            StreamEntry { id, fields }
        })
    }
}

/// An entry of a stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StreamEntry<'a> {
    /// The entry's ID.
    pub id: StreamId,
    /// Each field's name and value.
    pub fields: &'a [[Scalar<'a>; 2]],
}

/// The facts about a whole stream.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StreamSummary {
    /// How many entries the stream has.
    pub len: u64,
    /// The ID of the first entry, or `0-0`.
    pub first_id: StreamId,
    /// The last ID that the stream gave out, which is not below that of any entry.
    pub last_id: StreamId,
    /// The highest ID that was deleted.
    pub max_deleted: StreamId,
    /// How many entries were ever added.
    pub added: u64,
    /// How many consumer groups the stream has.
    pub groups: u64,
}

/// A consumer group.
#[derive(Clone, Debug, PartialEq)]
pub struct ConsumerGroup {
    /// The group's name.
    pub name: Vec<u8>,
    /// The ID of the last entry that was delivered to the group.
    pub last_id: StreamId,
    /// How many entries the group has read, or -1 if that is unknown. The oldest form of a stream
    /// does not say.
    pub entries_read: Option<i64>,
    /// The group's pending entries, in the order of their IDs.
    pub pending_entries: Vec<PendingEntry>,
    /// The group's consumers, whose names differ. Each pending entry belongs to exactly one.
    pub consumers: Vec<Consumer>,
}

/// A pending entry: one that was delivered and is not yet acknowledged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PendingEntry {
    /// The entry's ID.
    pub id: StreamId,
    /// When the entry was last delivered.
    pub time: i64,
    /// How often the entry was delivered.
    pub count: u64,
}

/// One reader in a consumer group.
#[derive(Clone, Debug, PartialEq)]
pub struct Consumer {
    /// The consumer's name.
    pub name: Vec<u8>,
    /// When the consumer last asked for entries.
    pub seen_at: i64,
    /// When the consumer last got any entries, or -1.
    pub active_at: i64,
    /// The consumer's pending entries, as indexes into those of its group.
    pub pending: Vec<usize>,
}

/// Where in a replication stream some data stands.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ReplicationPosition {
    /// The replication ID, and the replication offset that the data reflects.
    pub history: Option<(String, u64)>,
    /// The database that the replication stream has selected at that offset.
    pub database: usize,
    /// The imports of slots that the stream has yet to end. Only Valkey's files tell of any.
    pub slot_imports: Vec<SlotImport>,
}

/// An atomic migration of which the server that saved a file, or its master, was the target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotImport {
    /// The name of the job.
    pub name: Vec<u8>,
    /// The hash slots, as the file gives them.
    pub ranges: Vec<std::ops::RangeInclusive<u64>>,
}
