//! A string that has outgrown its key's block, as a list of pieces.
//!
//! A copy of the string shares its pieces, and a write to either copies only the piece that it
//! changes. Growing never moves more than the last piece. A reply shares the pieces in the same way.
//!
//! The pieces of a string that came as a long argument lie in the buffer that it was read into,
//! until they have to be copied.

use std::mem::{self, MaybeUninit};
use std::ops::Range;

use russet_interface::{SharedPiece, SharedSlice};
use triomphe::UniqueArc;

use super::Str;
use super::capture::StringCapture;
use super::received::Received;
use crate::hash_table::Capturable;
use crate::heap::Heap;
use crate::part::ValuePart;
use crate::value::{Large, SnapshotSource};

/// The length of every piece but the last.
pub(super) const PIECE_LEN: usize = 64 * 1024;

/// A string keeps up to its length divided by this as spare room in its last piece.
const SPARE_DIVISOR: usize = 64;

/// The bytes of a piece's reference count.
const PIECE_OVERHEAD: usize = size_of::<usize>();

/// Some bytes of a string, or `None` for those that are in the buffer that it was received in.
type Piece = Option<SharedPiece>;

/// Why a string has a buffer whenever one of its pieces is `None`.
const IN_BUFFER: &str = "a piece without memory of its own is in the buffer";

pub(super) struct LongString {
    /// The pieces before the last, each of [`PIECE_LEN`] bytes.
    full: Box<[Piece]>,
    /// The rest of the string, and then zeros that it can grow into.
    last: Piece,
    /// How many bytes of `last` belong to the string.
    last_len: usize,
    received: Option<Box<Received>>,
    capture: Option<Box<StringCapture>>,
}

/// Each piece that a range of a string touches, by its index, and the range within that piece.
#[inline]
pub(super) fn spans(range: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    let Range { start, end } = range;
    let end_index = if start < end {
        end.div_ceil(PIECE_LEN)
    } else {
        0
    };

    (start / PIECE_LEN..end_index).map(move |index| {
        let offset = index * PIECE_LEN;
        let span = start.saturating_sub(offset)..PIECE_LEN.min(end - offset);
        (index, span)
    })
}

/// How many pieces come before the last in a string of this length.
fn full_count(len: usize) -> usize {
    len.saturating_sub(1) / PIECE_LEN
}

/// A new piece of `len` bytes: those of `start`, and then zeros.
///
/// To fill it all with zeros first would take a fifth of the time of a write that grows a string.
#[allow(unsafe_code)]
pub(super) fn padded(start: &[u8], len: usize) -> SharedPiece {
    let mut piece = UniqueArc::<[MaybeUninit<u8>]>::new_uninit_slice(len);
    let (head, padding) = piece.split_at_mut(start.len());
    head.write_copy_of_slice(start);
    padding.fill(MaybeUninit::new(0));

    // SAFETY: the head and the padding are all of the piece, and both have just been written.
    unsafe { UniqueArc::assume_init_slice(piece) }.shareable()
}

/// Gives a piece new contents, in its own memory if that is not shared and has their length.
fn refill(piece: &mut Piece, bytes: &[u8]) {
    match piece.as_mut().and_then(SharedPiece::get_mut) {
        Some(own) if own.len() == bytes.len() => own.copy_from_slice(bytes),
        _ => *piece = Some(bytes.into()),
    }
}

impl LongString {
    pub(super) fn new(bytes: &[u8]) -> Self {
        let (full, last) = bytes.split_at(full_count(bytes.len()) * PIECE_LEN);
        let full = full.chunks(PIECE_LEN).map(|piece| Some(piece.into()));
        Self {
            full: full.collect(),
            last: Some(last.into()),
            last_len: last.len(),
            received: None,
            capture: None,
        }
    }

    /// Makes a string whose pieces are all in a buffer.
    pub(super) fn in_buffer(received: Received) -> Self {
        let count = full_count(received.len());
        Self {
            full: vec![None; count].into(),
            last: None,
            last_len: received.len() - count * PIECE_LEN,
            received: Some(Box::new(received)),
            capture: None,
        }
    }

    /// Makes a string of some full pieces, and a last one that has no spare room.
    pub(super) fn from_pieces(full: Vec<SharedPiece>, last: SharedPiece) -> Self {
        Self {
            full: full.into_iter().map(Some).collect(),
            last_len: last.len(),
            last: Some(last),
            received: None,
            capture: None,
        }
    }

    #[inline]
    pub(super) fn view(&self) -> Str<'_> {
        Str {
            long: Some(self),
            last: &self.piece(self.full.len())[..self.last_len],
        }
    }

    /// How many pieces come before the last.
    #[inline]
    pub(super) fn full_count(&self) -> usize {
        self.full.len()
    }

    #[inline]
    fn slot(&self, index: usize) -> &Piece {
        self.full.get(index).unwrap_or(&self.last)
    }

    #[inline]
    fn slot_mut(&mut self, index: usize) -> &mut Piece {
        self.full.get_mut(index).unwrap_or(&mut self.last)
    }

    /// The piece at an index. The last comes with its spare room.
    #[inline]
    pub(super) fn piece(&self, index: usize) -> &[u8] {
        match self.slot(index) {
            Some(piece) => piece,
            None => self.received.as_ref().expect(IN_BUFFER).piece(index),
        }
    }

    /// Refers to the bytes of a range, with one slice for all neighbours that are in the buffer.
    pub(super) fn share(&self, range: Range<usize>) -> impl Iterator<Item = SharedSlice> {
        let mut spans = spans(range).peekable();

        std::iter::from_fn(move || {
            let (index, span) = spans.next()?;
            if let Some(piece) = self.slot(index) {
                return Some(SharedSlice::of_piece(piece, span));
            }

            let offset = index * PIECE_LEN;
            let mut run = offset + span.start..offset + span.end;
            while let Some((_, span)) = spans.next_if(|&(index, _)| self.slot(index).is_none()) {
                run.end += span.len();
            }
            Some(self.received.as_ref().expect(IN_BUFFER).share(run))
        })
    }

    /// Puts a piece in place of another, and lets go of the buffer once no piece is in it.
    fn set_piece(&mut self, index: usize, piece: Piece) {
        if mem::replace(self.slot_mut(index), piece).is_some() {
            return;
        }

        let received = self.received.as_mut().expect(IN_BUFFER);
        received.pieces -= 1;
        if received.pieces == 0 {
            self.received = None;
        }
    }

    /// Gives the piece at an index memory that nothing else refers to.
    #[cold]
    fn copy_piece(&mut self, index: usize) {
        self.set_piece(index, Some(self.piece(index).into()));
    }

    /// Changes how many pieces come before the last. `make` gives those that are added.
    fn resize_full(&mut self, count: usize, make: impl FnMut() -> Piece) {
        let mut full = mem::take(&mut self.full).into_vec();
        full.reserve_exact(count.saturating_sub(full.len()));
        full.resize_with(count, make);
        self.full = full.into();
    }

    /// Whether a snapshot has yet to finish with the string.
    pub(super) fn is_captured(&self) -> bool {
        self.capture.is_some()
    }

    /// Replaces the contents of a string that is not captured, in its own pieces where it can.
    pub(super) fn replace(&mut self, bytes: &[u8]) {
        debug_assert!(
            !self.is_captured(),
            "a captured string is only written over"
        );
        let count = full_count(bytes.len());
        let (full, last) = bytes.split_at(count * PIECE_LEN);

        self.received = None;
        self.resize_full(count, || None);
        for (piece, contents) in self.full.iter_mut().zip(full.chunks(PIECE_LEN)) {
            refill(piece, contents);
        }

        refill(&mut self.last, last);
        self.last_len = last.len();
    }

    /// Adds zeros until the string has `len` bytes, which are no fewer than it has.
    #[inline]
    pub(super) fn pad(&mut self, len: usize) {
        let last = self.piece(self.full.len());
        if len > self.full.len() * PIECE_LEN + last.len() {
            self.make_room(len);
        }
        self.last_len = len - self.full.len() * PIECE_LEN;
    }

    /// Gives the string room for `len` bytes, which is more than its pieces have.
    fn make_room(&mut self, len: usize) {
        // Spare room keeps a run of short appends from copying the last piece each time.
        let old_len = self.view().len();
        let count = full_count(len);
        let wanted = len.max(old_len + old_len / SPARE_DIVISOR);
        let last_capacity = PIECE_LEN.min(wanted - count * PIECE_LEN);

        let old_count = self.full.len();
        self.leave_short_buffer();
        if count == old_count {
            self.set_piece(count, Some(padded(self.piece(count), last_capacity)));
            return;
        }

        if self.piece(old_count).len() < PIECE_LEN {
            self.set_piece(old_count, Some(padded(self.piece(old_count), PIECE_LEN)));
        }
        let mut old_last = Some(self.last.replace(padded(&[], last_capacity)));
        self.resize_full(count, || {
            old_last
                .take()
                .unwrap_or_else(|| Some(padded(&[], PIECE_LEN)))
        });
    }

    /// Copies every piece out of the buffer, unless that is so long that the place which the last
    /// piece leaves unused is no more than the usual spare room.
    fn leave_short_buffer(&mut self) {
        let is_short = |received: &Received| received.len() < PIECE_LEN * SPARE_DIVISOR;
        if !self.received.as_deref().is_some_and(is_short) {
            return;
        }

        for index in 0..=self.full.len() {
            if self.slot(index).is_none() {
                self.copy_piece(index);
            }
        }
    }

    /// Overwrites some bytes, which the string must have.
    #[inline]
    pub(super) fn write(&mut self, offset: usize, mut bytes: &[u8]) {
        for (index, span) in spans(offset..offset + bytes.len()) {
            if self.is_captured() {
                self.preserve(index, span.clone());
            }

            let (written, rest) = bytes.split_at(span.len());
            self.piece_mut(index)[span].copy_from_slice(written);
            bytes = rest;
        }
    }

    /// Keeps for a snapshot a span of a piece that is about to be written over.
    fn preserve(&mut self, index: usize, span: Range<usize>) {
        if let Some(mut capture) = self.capture.take() {
            capture.preserve(index, self.piece(index), span);
            self.capture = Some(capture);
        }
    }

    /// The piece at an index, for writing. It is copied first if it is shared.
    #[inline]
    fn piece_mut(&mut self, index: usize) -> &mut [u8] {
        let is_shared = match self.slot(index) {
            Some(piece) => !piece.is_unique(),
            None => self.received.as_ref().expect(IN_BUFFER).is_shared(),
        };
        if is_shared {
            self.copy_piece(index);
        }

        match self.full.get_mut(index).unwrap_or(&mut self.last) {
            Some(piece) => SharedPiece::get_mut(piece).expect("a shared piece has been copied"),
            None => self.received.as_mut().expect(IN_BUFFER).piece_mut(index),
        }
    }
}

impl Capturable for LongString {
    fn start_capture(&mut self) {
        debug_assert!(!self.is_captured(), "a string has one capture at a time");
        self.capture = Some(Box::new(StringCapture::new(self.view().len())));
    }

    fn end_capture(&mut self) {
        self.capture = None;
    }

    fn held(&self) -> usize {
        self.capture
            .as_ref()
            .map_or(0, |capture| capture.footprint())
    }

    /// A string's bytes can only be given in order, so none is given before its turn.
    fn give_aside(&mut self, _: &mut dyn FnMut(ValuePart)) {}

    fn give(&mut self, _: &Heap, visit: &mut dyn FnMut(ValuePart)) -> bool {
        let Some(mut capture) = self.capture.take() else {
            return true;
        };
        let is_complete = capture.give(self.view(), visit);
        self.capture = Some(capture);
        is_complete
    }
}

impl Large for LongString {
    fn encoding(&self) -> &'static str {
        "raw"
    }

    fn is_void(&self) -> bool {
        false
    }

    fn footprint(&self) -> usize {
        let mut bytes = size_of_val(&*self.full);
        let mut own_pieces = self.full.len() + 1;
        if let Some(received) = &self.received {
            bytes += received.footprint();
            own_pieces -= received.pieces;
        }

        if let Some(last) = &self.last {
            bytes += PIECE_OVERHEAD + last.len();
            own_pieces -= 1;
        }
        bytes + own_pieces * (PIECE_OVERHEAD + PIECE_LEN)
    }

    fn duplicate(&self, _: &mut Heap) -> Box<dyn Large> {
        Box::new(Self {
            full: self.full.clone(),
            last: self.last.clone(),
            last_len: self.last_len,
            received: self.received.clone(),
            capture: None,
        })
    }

    fn snapshot_source(&mut self) -> SnapshotSource<'_> {
        SnapshotSource::InPlace(self)
    }

    /// Even the longest string has few enough pieces to be dropped at once.
    fn dispose(&mut self, _: &mut Heap, _: &mut usize) -> bool {
        true
    }
}
