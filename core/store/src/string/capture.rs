//! Giving a snapshot a long string as it was, while the string goes on being written over.
//!
//! The snapshot reads the string's own pieces. Before a write to a piece that is yet to be given,
//! the bytes that it overwrites are noted, so setting a bit puts a few bytes aside. Once the notes
//! on a piece grow long, a copy of the old piece is kept in their place.

use std::borrow::Cow;
use std::ops::Range;

use super::long::PIECE_LEN;
use super::{MAX_UNSLICED_LEN, Str};
use crate::part::ValuePart;

/// The bytes of the offset or of the length in a note.
const FIELD_SIZE: usize = size_of::<u16>();
/// The notes on a piece may take the piece's length divided by this. So a length fits its field.
const NOTES_DIVISOR: usize = 2;

const _: () = assert!(PIECE_LEN - 1 <= u16::MAX as usize);

/// What is kept of a piece that is yet to be given.
#[derive(Clone)]
enum OldPiece {
    /// What each write has overwritten, oldest first: the bytes, their offset and their length.
    Notes(Vec<u8>),
    /// The piece as it was.
    Whole(Vec<u8>),
}

impl OldPiece {
    const UNCHANGED: Self = Self::Notes(Vec::new());

    fn footprint(&self) -> usize {
        match self {
            Self::Notes(notes) => notes.capacity(),
            Self::Whole(piece) => piece.len(),
        }
    }
}

/// Undoes the writes that `notes` tell of, from the newest to the oldest.
fn undo(piece: &mut [u8], mut notes: &[u8]) {
    while let Some((rest, &len)) = notes.split_last_chunk()
        && let Some((rest, &offset)) = rest.split_last_chunk()
    {
        let len = usize::from(u16::from_le_bytes(len));
        let offset = usize::from(u16::from_le_bytes(offset));
        let (earlier, bytes) = rest.split_at(rest.len() - len);
        piece[offset..][..len].copy_from_slice(bytes);
        notes = earlier;
    }
}

/// What a snapshot needs, beside a string as it is, to give the string as it was. The string never
/// gets shorter meanwhile.
pub(super) struct StringCapture {
    /// The length that the string had.
    len: usize,
    /// How many pieces have been given.
    given: usize,
    /// What is kept of each piece that the string had.
    pieces: Vec<OldPiece>,
    /// The sum of the footprints of `pieces`.
    kept: usize,
}

impl StringCapture {
    pub(super) fn new(len: usize) -> Self {
        Self {
            len,
            given: 0,
            pieces: vec![OldPiece::UNCHANGED; len.div_ceil(PIECE_LEN)],
            kept: 0,
        }
    }

    pub(super) fn footprint(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.pieces) + self.kept
    }

    /// Must come before a span of the piece at an index is written over.
    pub(super) fn preserve(&mut self, index: usize, piece: &[u8], span: Range<usize>) {
        // What the string has grown by since is no part of the snapshot.
        let old_len = self.len.saturating_sub(index * PIECE_LEN);
        let span = span.start..span.end.min(old_len);
        if index < self.given || span.is_empty() {
            return;
        }

        let old = &mut self.pieces[index];
        let OldPiece::Notes(notes) = old else {
            return;
        };
        self.kept -= notes.capacity();

        if notes.len() + span.len() + 2 * FIELD_SIZE <= piece.len() / NOTES_DIVISOR {
            notes.reserve(span.len() + 2 * FIELD_SIZE);
            notes.extend_from_slice(&piece[span.clone()]);
            notes.extend((span.start as u16).to_le_bytes());
            notes.extend((span.len() as u16).to_le_bytes());
        } else {
            let mut whole = piece.to_vec();
            undo(&mut whole, notes);
            *old = OldPiece::Whole(whole);
        }
        self.kept += old.footprint();
    }

    /// Gives more of the string that is now `string`, and returns whether that was the last.
    pub(super) fn give(&mut self, string: Str, visit: &mut dyn FnMut(ValuePart)) -> bool {
        if self.len > MAX_UNSLICED_LEN {
            visit(ValuePart::Slice(&self.take_next(string)));
        } else if self.len <= PIECE_LEN {
            visit(ValuePart::String(&self.take_next(string)));
        } else {
            let mut joined = Vec::with_capacity(self.len);
            while joined.len() < self.len {
                joined.extend_from_slice(&self.take_next(string));
            }
            visit(ValuePart::String(&joined));
        }
        self.given == self.pieces.len()
    }

    /// The next piece as it was, of which nothing is kept any more.
    fn take_next<'a>(&mut self, string: Str<'a>) -> Cow<'a, [u8]> {
        let index = self.given;
        let len = PIECE_LEN.min(self.len - index * PIECE_LEN);
        let old = std::mem::replace(&mut self.pieces[index], OldPiece::UNCHANGED);
        self.given += 1;
        self.kept -= old.footprint();

        let present = &string.piece(index)[..len];
        match old {
            OldPiece::Whole(mut piece) => {
                piece.truncate(len);
                Cow::Owned(piece)
            }
            OldPiece::Notes(notes) if notes.is_empty() => Cow::Borrowed(present),
            OldPiece::Notes(notes) => {
                let mut bytes = present.to_vec();
                undo(&mut bytes, &notes);
                Cow::Owned(bytes)
            }
        }
    }
}
