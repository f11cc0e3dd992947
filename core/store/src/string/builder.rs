//! Making a string a piece at a time, in the memory where it will stay.

use russet_interface::SharedPiece;

use super::long::{LongString, PIECE_LEN, padded};
use super::{MAX_PACKED_LEN, StrMut};

/// A string that is being made, and belongs to no key yet.
#[derive(Default)]
pub struct StrBuilder {
    /// The pieces before the last, each of [`PIECE_LEN`] bytes.
    full: Vec<SharedPiece>,
    last: Option<SharedPiece>,
}

impl StrBuilder {
    /// Adds a piece of `len` bytes, which are those of `start` and then zeros, and gives it to be
    /// changed. Every piece but the last must have [`Str::PIECE_LEN`](super::Str::PIECE_LEN) bytes.
    pub fn push(&mut self, start: &[u8], len: usize) -> &mut [u8] {
        if let Some(previous) = self.last.take() {
            debug_assert_eq!(previous.len(), PIECE_LEN);
            self.full.push(previous);
        }

        let piece = if start.len() == len {
            SharedPiece::from(start)
        } else {
            padded(start, len)
        };
        SharedPiece::get_mut(self.last.insert(piece)).expect("a new piece is not shared")
    }
}

impl StrMut<'_> {
    /// Replaces the string's contents with what has been built.
    pub fn set_built(&mut self, built: StrBuilder) {
        let last = built.last.unwrap_or_else(|| padded(&[], 0));
        if built.full.is_empty() && last.len() <= MAX_PACKED_LEN {
            self.set(&last);
            return;
        }

        self.0.count_changes(1);
        self.0.set_large(LongString::from_pieces(built.full, last));
    }
}
