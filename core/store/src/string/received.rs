//! The buffer that a long request was read into, kept as the string that the request has stored.

use std::ops::Range;

use russet_interface::{SharedBuffer, SharedSlice};

use super::long::PIECE_LEN;

/// A buffer becomes a string only if the rest of it is at most the string's length divided by this.
const WASTE_DIVISOR: usize = 128;

/// The bytes of a buffer's reference count and of its vector.
const BUFFER_OVERHEAD: usize = size_of::<usize>() + size_of::<Vec<u8>>();

/// The bytes that a string had when it was stored, of which some pieces are still its own.
#[derive(Clone)]
pub(super) struct Received {
    buffer: SharedBuffer,
    /// Where the string lies in the buffer.
    range: Range<usize>,
    /// How many of the string's pieces are in the buffer.
    pub(super) pieces: usize,
}

impl Received {
    /// Keeps the one of some buffers that is hardly more than `bytes`, if there is one.
    pub(super) fn find(buffers: &[SharedBuffer], bytes: &[u8]) -> Option<Self> {
        if bytes.len() <= PIECE_LEN {
            return None;
        }

        let address = bytes.as_ptr();
        let buffer = buffers
            .iter()
            .find(|buffer| buffer.as_ptr_range().contains(&address))?;
        if buffer.capacity() - bytes.len() > bytes.len() / WASTE_DIVISOR {
            return None;
        }

        let start = address.addr() - buffer.as_slice().as_ptr().addr();
        Some(Self {
            buffer: buffer.clone(),
            range: start..start + bytes.len(),
            pieces: bytes.len().div_ceil(PIECE_LEN),
        })
    }

    /// The length that the string had.
    pub(super) fn len(&self) -> usize {
        self.range.len()
    }

    /// Where in the buffer the piece at an index lies.
    #[inline]
    fn range_of(&self, index: usize) -> Range<usize> {
        let start = self.range.start + index * PIECE_LEN;
        start..self.range.end.min(start + PIECE_LEN)
    }

    #[inline]
    pub(super) fn piece(&self, index: usize) -> &[u8] {
        &self.buffer[self.range_of(index)]
    }

    /// Whether a reply or a copy of the string also refers to the buffer.
    #[inline]
    pub(super) fn is_shared(&self) -> bool {
        !self.buffer.is_unique()
    }

    /// The piece at an index, for writing. The buffer must not be [shared](Self::is_shared).
    #[inline]
    pub(super) fn piece_mut(&mut self, index: usize) -> &mut [u8] {
        let range = self.range_of(index);
        let buffer = SharedBuffer::get_mut(&mut self.buffer).expect("the buffer is not shared");
        &mut buffer[range]
    }

    /// Refers to a range of the string.
    pub(super) fn share(&self, range: Range<usize>) -> SharedSlice {
        let start = self.range.start;
        SharedSlice::of_buffer(&self.buffer, start + range.start..start + range.end)
    }

    /// All of the buffer counts, for as long as any piece is in it.
    pub(super) fn footprint(&self) -> usize {
        size_of::<Self>() + BUFFER_OVERHEAD + self.buffer.capacity()
    }
}
