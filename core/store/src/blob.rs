//! The values of modules: bytes that are read and written by range, under the name of a type.
//!
//! A small one is packed as the length of that name, the name and the bytes. A large one is in
//! chunks that copies share, so a write during a snapshot copies only what it touches.

use std::ops::Range;
use std::rc::Rc;

use crate::heap::Heap;
use crate::keyspace::Cell;
use crate::part::{FrozenValue, ValuePart, estimate_sum};
use crate::string::MAX_PACKED_LEN;
use crate::value::{Body, Kind, Large, PayloadFormat, SnapshotSource, Value, views};

const CHUNK_LEN: usize = 64 * 1024;

views!(Blob, BlobMut, Kind::Module);

/// A module's value, for reading.
#[derive(Clone, Copy)]
pub struct Blob<'a>(Body<'a, LargeBlob>);

/// Some of a module's value. Equal values have equal chunks, and an empty one has one.
#[derive(Clone, Copy)]
pub struct BlobChunk<'a> {
    /// The name of the value's type.
    pub type_name: &'a [u8],
    /// Where in the value the chunk starts.
    pub offset: usize,
    /// How many bytes the whole value has.
    pub value_size: usize,
    /// The chunk's contents.
    pub bytes: &'a [u8],
    /// Whether the chunk ends the value.
    pub is_last: bool,
}

impl<'a> Blob<'a> {
    fn of(value: Value<'a>) -> Self {
        Self(value.body())
    }

    /// The name of the value's type, which is empty until it is first written.
    pub fn type_name(self) -> &'a [u8] {
        match self.0 {
            Body::Packed(packed) => unpack(packed).type_name,
            Body::Large(large) => &large.type_name,
        }
    }

    /// How many bytes the value has.
    pub fn size(self) -> usize {
        match self.0 {
            Body::Packed(packed) => unpack(packed).bytes.len(),
            Body::Large(large) => large.size,
        }
    }

    /// Adds the bytes of a range, which must lie within the value, to `out`.
    pub fn read(self, range: Range<usize>, out: &mut Vec<u8>) {
        for (index, span) in spans(range) {
            out.extend_from_slice(&self.bytes(index)[span]);
        }
    }

    /// All the value's chunks, in order.
    pub fn chunks(self) -> impl ExactSizeIterator<Item = BlobChunk<'a>> {
        (0..self.size().div_ceil(CHUNK_LEN).max(1)).map(move |index| self.chunk(index))
    }

    fn chunk(self, index: usize) -> BlobChunk<'a> {
        let offset = index * CHUNK_LEN;
        let bytes = self.bytes(index);
        BlobChunk {
            type_name: self.type_name(),
            offset,
            value_size: self.size(),
            bytes,
            is_last: offset + bytes.len() == self.size(),
        }
    }

    #[inline]
    fn bytes(self, index: usize) -> &'a [u8] {
        match self.0 {
            Body::Packed(packed) => unpack(packed).bytes,
            Body::Large(large) => &large.chunks[index],
        }
    }
}

/// The two fields of a packed value.
#[derive(Default)]
struct PackedBlob<'a> {
    type_name: &'a [u8],
    bytes: &'a [u8],
}

fn unpack(packed: &[u8]) -> PackedBlob<'_> {
    let Some((&name_len, rest)) = packed.split_first() else {
        return PackedBlob::default();
    };
    let (type_name, bytes) = rest.split_at(name_len.into());
    PackedBlob { type_name, bytes }
}

/// Each chunk that a range touches, and the range within it.
fn spans(Range { start, end }: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    let end_index = if start < end {
        end.div_ceil(CHUNK_LEN)
    } else {
        0
    };

    (start / CHUNK_LEN..end_index).map(move |index| {
        let offset = index * CHUNK_LEN;
        (
            index,
            start.saturating_sub(offset)..CHUNK_LEN.min(end - offset),
        )
    })
}

/// A module's value, for writing.
pub struct BlobMut<'a>(Cell<'a>);

impl BlobMut<'_> {
    /// Cuts the value or pads it with zeros, which counts as one change. A new value takes this
    /// name, of 1 to 255 bytes, for its type.
    pub fn resize(&mut self, type_name: &[u8], size: usize) {
        self.0.count_changes(1);
        if self.view().type_name().is_empty() {
            self.0.set_packed(
                PayloadFormat::Packed,
                &[&[type_name.len() as u8], type_name].concat(),
            );
        }

        match self.view().0 {
            Body::Packed(packed) if size <= MAX_PACKED_LEN => {
                let end = packed.len();
                let old_size = unpack(packed).bytes.len();
                let cut = old_size.saturating_sub(size);
                let padding = size.saturating_sub(old_size);
                self.0.splice(end - cut..end, padding).fill(0);
            }
            _ => {
                let (chunks, _) = self.0.make_large(|packed, _| LargeBlob::new(packed));
                chunks.resize(size);
            }
        }
    }

    /// Overwrites some of the value's bytes, which must exist.
    pub fn write(&mut self, offset: usize, mut bytes: &[u8]) {
        let Some((LargeBlob { chunks, .. }, _)) = self.0.large_mut() else {
            let packed = self.0.packed_mut();
            let start = 1 + usize::from(packed[0]) + offset;
            packed[start..][..bytes.len()].copy_from_slice(bytes);
            return;
        };

        for (index, span) in spans(offset..offset + bytes.len()) {
            let (piece, rest) = bytes.split_at(span.len());
            Rc::make_mut(&mut chunks[index])[span].copy_from_slice(piece);
            bytes = rest;
        }
    }
}

/// A large value of a module. There is always a chunk, and all but the last are full.
#[derive(Clone)]
struct LargeBlob {
    type_name: Box<[u8]>,
    size: usize,
    chunks: Vec<Rc<[u8]>>,
}

impl LargeBlob {
    fn new(packed: &[u8]) -> Self {
        let PackedBlob { type_name, bytes } = unpack(packed);
        Self {
            type_name: type_name.into(),
            size: bytes.len(),
            chunks: vec![bytes.into()],
        }
    }

    fn resize(&mut self, size: usize) {
        let old_count = self.chunks.len();
        let count = size.div_ceil(CHUNK_LEN).max(1);

        // New chunks share their zeros until they are written, so growing takes no time.
        let zeros: Rc<[u8]> = if count > old_count {
            vec![0; CHUNK_LEN].into()
        } else {
            Rc::default()
        };

        self.chunks.resize(count, zeros);

        // Only the old last chunk and the new last chunk can have the wrong length.
        for index in [old_count.min(count) - 1, count - 1] {
            let chunk = &mut self.chunks[index];
            let len = CHUNK_LEN.min(size - index * CHUNK_LEN);
            if chunk.len() != len {
                let mut bytes = chunk.to_vec();
                bytes.resize(len, 0);
                *chunk = bytes.into();
            }
        }
        self.size = size;
    }
}

/// A module's value as a snapshot found it.
struct FrozenBlob {
    value: LargeBlob,
    /// How many chunks have been given.
    given: usize,
}

impl FrozenValue for FrozenBlob {
    fn give(&mut self, visit: &mut dyn FnMut(ValuePart)) -> bool {
        let blob = Blob(Body::Large(&self.value));
        visit(ValuePart::BlobChunk(blob.chunk(self.given)));
        self.value.chunks[self.given] = Rc::default();
        self.given += 1;
        self.given == self.value.chunks.len()
    }

    fn unshared(&self) -> usize {
        let ungiven = &self.value.chunks[self.given..];
        estimate_sum(ungiven.len(), |index| {
            let chunk = &ungiven[index];
            if Rc::strong_count(chunk) == 1 {
                size_of_val(chunk) + chunk.len()
            } else {
                size_of_val(chunk)
            }
        })
    }
}

impl Large for LargeBlob {
    fn encoding(&self) -> &'static str {
        "raw"
    }

    fn is_void(&self) -> bool {
        false
    }

    fn footprint(&self) -> usize {
        self.type_name.len() + self.size + self.chunks.capacity() * size_of::<Rc<[u8]>>()
    }

    fn duplicate(&self, _: &mut Heap) -> Box<dyn Large> {
        Box::new(self.clone())
    }

    fn snapshot_source(&mut self) -> SnapshotSource<'_> {
        SnapshotSource::Copy(Box::new(FrozenBlob {
            value: self.clone(),
            given: 0,
        }))
    }

    fn dispose(&mut self, _: &mut Heap, budget: &mut usize) -> bool {
        while *budget > 0
            && let Some(chunk) = self.chunks.pop()
        {
            *budget -= 1;
            self.size -= chunk.len();
        }
        self.chunks.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Edit, Keyspace};

    #[test]
    fn a_blob_behaves_as_a_vector_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for most in [10, 2 * MAX_PACKED_LEN, 4 * CHUNK_LEN] {
            let mut keyspace = Keyspace::new(1, 1);
            let mut model = Vec::new();
            let vacancy = keyspace.find(0, b"k").err().unwrap();
            let mut blob = BlobMut::new(keyspace.create(vacancy, Kind::Module, 0));
            for _ in 0..300 {
                let size = rng.usize(..=most);
                let whole_chunks = size - size % CHUNK_LEN.min(most);
                model.resize(if rng.bool() { size } else { whole_chunks }, 0);
                blob.resize(b"type", model.len());

                let mut some_range = || {
                    let start = rng.usize(..=model.len());
                    start..rng.usize(start..=model.len())
                };

                let written = some_range();
                let read = some_range();
                rng.fill(&mut model[written.clone()]);
                blob.write(written.start, &model[written]);
                let mut out = Vec::new();
                blob.view().read(read.clone(), &mut out);
                assert!(out == model[read] && blob.view().type_name() == b"type");
                assert!(
                    Vec::from_iter(blob.view().chunks().map(|chunk| chunk.bytes)).concat() == model
                );
            }
        }
    }
}
