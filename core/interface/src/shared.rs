//! Bytes that a linked engine and its host hold together, so that neither has to copy them.
//!
//! None of this crosses the boundary of a component, which can only copy.

use std::ops::{Deref, Range};

use triomphe::Arc;

/// A part of a long string, which does not change while it is shared.
pub type SharedPiece = Arc<[u8]>;

/// The buffer that a long request was read into, which does not change while it is shared.
pub type SharedBuffer = Arc<Vec<u8>>;

/// Some bytes of a stored string. All of their piece or buffer lives for as long as this does.
#[derive(Debug, PartialEq, Eq)]
pub struct SharedSlice {
    owner: Owner,
    range: Range<usize>,
}

#[derive(Debug, PartialEq, Eq)]
enum Owner {
    Piece(SharedPiece),
    Buffer(SharedBuffer),
}

/// The block of memory that a [`SharedSlice`] keeps alive.
#[derive(Clone, Copy, Debug)]
pub struct Allocation {
    /// What tells the block from every other that is alive.
    pub address: usize,
    /// The size of the block in bytes.
    pub size: usize,
    /// How many slices and strings refer to the block.
    pub holders: usize,
}

impl SharedSlice {
    /// Refers to a range of a piece.
    pub fn of_piece(piece: &SharedPiece, range: Range<usize>) -> Self {
        Self {
            owner: Owner::Piece(piece.clone()),
            range,
        }
    }

    /// Refers to a range of a buffer.
    pub fn of_buffer(buffer: &SharedBuffer, range: Range<usize>) -> Self {
        Self {
            owner: Owner::Buffer(buffer.clone()),
            range,
        }
    }

    /// The block of memory that the bytes lie in.
    pub fn allocation(&self) -> Allocation {
        match &self.owner {
            Owner::Piece(piece) => Allocation {
                address: piece.as_ptr().addr(),
                size: piece.len(),
                holders: Arc::count(piece),
            },
            Owner::Buffer(buffer) => Allocation {
                address: buffer.as_slice().as_ptr().addr(),
                size: buffer.capacity(),
                holders: Arc::count(buffer),
            },
        }
    }
}

impl Deref for SharedSlice {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.owner {
            Owner::Piece(piece) => &piece[self.range.clone()],
            Owner::Buffer(buffer) => &buffer[self.range.clone()],
        }
    }
}

/// Stored bytes that belong at a place in a buffer of replies, and have not been copied there.
///
/// The engine keeps a clone of each splice that it gives to a host, and so sees when the host has
/// let go of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Splice {
    /// How many of the buffer's own bytes come first.
    pub at: usize,
    slice: Arc<SharedSlice>,
}

impl Splice {
    /// Puts a slice after `at` bytes of a buffer.
    pub fn new(at: usize, slice: SharedSlice) -> Self {
        Self {
            at,
            slice: Arc::new(slice),
        }
    }

    /// The stored bytes.
    pub fn slice(&self) -> &SharedSlice {
        &self.slice
    }

    /// Whether another clone of this splice is alive.
    pub fn has_other_holder(&self) -> bool {
        !self.slice.is_unique()
    }

    /// A copy of a buffer from `start` on, with some splices in their places. The splices must be
    /// in order, and none may come before `start`.
    pub fn join(bytes: &[u8], mut start: usize, splices: &[Self]) -> Vec<u8> {
        let spliced_len: usize = splices.iter().map(|splice| splice.slice.len()).sum();
        let mut joined = Vec::with_capacity(bytes.len() - start + spliced_len);

        for splice in splices {
            joined.extend_from_slice(&bytes[start..splice.at]);
            joined.extend_from_slice(&splice.slice);
            start = splice.at;
        }
        joined.extend_from_slice(&bytes[start..]);
        joined
    }
}

impl AsRef<[u8]> for Splice {
    fn as_ref(&self) -> &[u8] {
        &self.slice
    }
}
