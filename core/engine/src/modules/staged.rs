//! What a module's command has written to one value, until the command has succeeded.

use std::collections::BTreeMap;
use std::ops::Range;

use russet_store::Blob;

/// The type and size that a value is to have.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// The position of the type in the module's manifest.
    pub(super) value_type: u32,
    pub(super) size: usize,
}

/// The changes to one value. The new value is the first `kept` bytes of the stored one, padded with
/// zeroes to its size, with the patches written over that.
#[derive(Default)]
pub(super) struct StagedValue {
    /// Whether what the key holds is to be removed first.
    pub(super) is_removed: bool,
    /// The new value's type and size. With none, the key is left without a value.
    pub(super) shape: Option<Shape>,
    /// How many bytes of the stored value still show through.
    pub(super) kept: usize,
    /// For each offset that was written at, the part of `bytes` that goes there. No patch overlaps
    /// another in the value.
    patches: BTreeMap<usize, Range<usize>>,
    /// All that has been written, in the order of the writes.
    bytes: Vec<u8>,
}

impl StagedValue {
    /// No change yet to a stored value of this size.
    pub(super) fn over(stored_size: usize) -> Self {
        Self {
            kept: stored_size,
            ..Self::default()
        }
    }

    /// The removal of whatever is stored.
    pub(super) fn removal() -> Self {
        Self {
            is_removed: true,
            ..Self::default()
        }
    }

    /// Cuts or pads the value. What is cut off does not come back if it grows again.
    pub(super) fn resize(&mut self, shape: Shape) {
        self.shape = Some(shape);
        self.kept = self.kept.min(shape.size);
        self.clear(shape.size..usize::MAX);
    }

    /// Overwrites some bytes, which must lie within the value's size.
    pub(super) fn write(&mut self, offset: usize, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        self.clear(offset..offset + bytes.len());

        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        self.patches.insert(offset, start..self.bytes.len());
    }

    /// Forgets what was written in a range of the value.
    fn clear(&mut self, range: Range<usize>) {
        loop {
            let Some((offset, patch)) = self.overlapping(range.clone()).next() else {
                return;
            };

            // What the patch has after the range stays, as a patch of its own.
            if offset + patch.len() > range.end {
                let tail = patch.start + (range.end - offset)..patch.end;
                self.patches.insert(range.end, tail);
            }

            // What the patch has before the range stays in its place.
            if offset < range.start {
                let head = patch.start..patch.start + (range.start - offset);
                self.patches.insert(offset, head);
            } else {
                self.patches.remove(&offset);
            }
        }
    }

    /// The patches that reach into a range of the value, with their offsets, from last to first.
    fn overlapping(&self, range: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.patches
            .range(..range.end)
            .rev()
            .map(|(&offset, patch)| (offset, patch.clone()))
            .take_while(move |(offset, patch)| offset + patch.len() > range.start)
    }

    /// Adds the bytes of a range, which must lie within the value's size, to `out`.
    pub(super) fn read(&self, stored: Option<Blob>, range: Range<usize>, out: &mut Vec<u8>) {
        let base = out.len();
        if let Some(stored) = stored {
            stored.read(range.start.min(self.kept)..range.end.min(self.kept), out);
        }
        out.resize(base + range.len(), 0);

        for (offset, patch) in self.overlapping(range.clone()) {
            let from = offset.max(range.start);
            let len = range.end.min(offset + patch.len()) - from;

            let source = &self.bytes[patch.start + (from - offset)..][..len];
            out[base + (from - range.start)..][..len].copy_from_slice(source);
        }
    }

    /// Each offset that was written at, in order, and the bytes that go there.
    pub(super) fn patches(&self) -> impl Iterator<Item = (usize, &[u8])> {
        self.patches
            .iter()
            .map(|(&offset, patch)| (offset, &self.bytes[patch.clone()]))
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    const ROUNDS: usize = 5_000;
    const SIZES: Range<usize> = 30..60;
    const WRITE_LEN_BOUND: usize = 8;

    /// A range within a value of some size, which is shorter than `len_bound`.
    fn random_range(rng: &mut Rng, size: usize, len_bound: usize) -> Range<usize> {
        let start = rng.usize(..=size);
        start..size.min(start + rng.usize(..len_bound))
    }

    #[test]
    fn staged_writes_read_as_a_vector_does() {
        let mut rng = Rng::with_seed(1);
        let mut staged = StagedValue::default();
        let mut model = Vec::new();

        for _ in 0..ROUNDS {
            let size = rng.usize(SIZES);
            model.resize(size, 0);
            staged.resize(Shape {
                value_type: 0,
                size,
            });

            let written = random_range(&mut rng, size, WRITE_LEN_BOUND);
            rng.fill(&mut model[written.clone()]);
            staged.write(written.start, &model[written]);

            let read = random_range(&mut rng, size, SIZES.end);
            let mut out = Vec::new();
            staged.read(None, read.clone(), &mut out);
            assert_eq!(out, model[read]);
        }
    }
}
