//! A value of any kind as a series of parts, which is how it is saved.

use crate::keyspace::{Deadline, Entry};
use crate::value::{Collection, Kind};
use crate::{
    Blob, BlobChunk, Field, GroupPart, GroupPreview, Hash, List, Set, SortedSet, Str, Stream,
};

/// The longest string whose pieces are joined into one part. A longer one is never compressed, and
/// so need not be whole.
const MAX_JOINED_LEN: usize = (64 << 20) - 1;

/// How many of a value's pieces are looked at to estimate its memory.
const MAX_SAMPLES: usize = 256;

/// One piece of a value.
#[derive(Clone, Copy)]
pub enum ValuePart<'a> {
    /// The whole of a string.
    String(&'a [u8]),
    /// The next bytes of a string that comes in pieces.
    Slice(&'a [u8]),
    /// The next element of a list.
    Element(&'a [u8]),
    /// A member of a set.
    Member(&'a [u8]),
    /// A field of a hash.
    Field(Field<'a>),
    /// A member of a sorted set, and its score.
    Scored(&'a [u8], f64),
    /// What comes before a stream's nodes.
    StreamStart(Stream<'a>),
    /// The next look at a consumer group, before its stream's nodes.
    GroupPreview(GroupPreview<'a>),
    /// The node of a stream at this index.
    StreamNode(Stream<'a>, usize),
    /// What comes between a stream's nodes and its consumer groups.
    StreamSummary(Stream<'a>),
    /// The next piece of a stream's consumer groups.
    ConsumerGroup(GroupPart<'a>),
    /// The next bytes of a module's value.
    BlobChunk(BlobChunk<'a>),
}

/// What must be known of a value before its parts.
#[derive(Clone, Copy, Debug)]
pub struct ValueOutline {
    /// The value's kind.
    pub kind: Kind,
    /// How many bytes, items, nodes or chunks the value has.
    pub len: usize,
    /// Whether the value is a string that comes in [slices](Part::Slice).
    pub is_sliced: bool,
    /// When a hash's first field expires, if any does.
    pub first_deadline: Option<Deadline>,
}

/// The parts of a large value as it once was, a few at a time.
pub(crate) trait FrozenValue {
    /// Gives some more parts, and returns whether those were the last.
    fn give(&mut self, visit: &mut dyn FnMut(ValuePart)) -> bool;

    /// About how much memory this copy no longer shares with its value. It is asked after each
    /// turn that has written the value, and so must be quick.
    fn unshared(&self) -> usize;
}

/// The sum of the sizes of `count` pieces: exact for a few, and else judged from an even sample.
pub(crate) fn estimate_sum(count: usize, size_at: impl Fn(usize) -> usize) -> usize {
    let stride = count.div_ceil(MAX_SAMPLES).max(1);
    let sample = (stride / 2..count).step_by(stride);
    sample.map(size_at).sum::<usize>() * stride
}

#[inline]
fn string_parts(string: Str, mut visit: impl FnMut(ValuePart)) {
    if string.len() <= MAX_JOINED_LEN {
        return visit(ValuePart::String(&string.joined()));
    }
    for piece in string.pieces() {
        visit(ValuePart::Slice(piece));
    }
}

impl Entry<'_> {
    /// What must be known of the value before its parts.
    #[inline]
    pub fn outline(self) -> ValueOutline {
        let len = match self.kind() {
            Kind::String => self.view().map(|string: Str| string.len()),
            Kind::List => self.view().map(List::count),
            Kind::Set => self.view().map(Set::count),
            Kind::SortedSet => self.view().map(SortedSet::count),
            Kind::Hash => self.view().map(Hash::count),
            Kind::Stream => self
                .view()
                .map(|stream: Stream| stream.entries.node_count()),
            Kind::Module => self.view().map(|blob: Blob| blob.chunks().len()),
        };

        let len = len.unwrap_or(0);
        let first_deadline = self.view().and_then(Hash::first_deadline);
        ValueOutline {
            kind: self.kind(),
            len,
            is_sliced: len > MAX_JOINED_LEN && self.kind() == Kind::String,
            first_deadline,
        }
    }

    /// Visits every part of the value.
    #[inline]
    pub fn parts(self, mut visit: impl FnMut(ValuePart)) {
        // Collections use internal iteration, which runs their nested iterators as plain loops.
        if let Some(string) = self.view::<Str>() {
            string_parts(string, visit);
        } else if let Some(list) = self.view::<List>() {
            list.range(0..list.count())
                .for_each(|element| visit(ValuePart::Element(&element.bytes())));
        } else if let Some(set) = self.view::<Set>() {
            set.items()
                .for_each(|member| visit(ValuePart::Member(&member.bytes())));
        } else if let Some(hash) = self.view::<Hash>() {
            hash.items()
                .for_each(|field| field.as_written(|field| visit(ValuePart::Field(field))));
        } else if let Some(set) = self.view::<SortedSet>() {
            set.items()
                .for_each(|(member, score)| visit(ValuePart::Scored(&member.bytes(), score)));
        } else if let Some(stream) = self.view::<Stream>() {
            stream.parts(&mut visit);
        } else if let Some(blob) = self.view::<Blob>() {
            for chunk in blob.chunks() {
                visit(ValuePart::BlobChunk(chunk));
            }
        }
    }
}
