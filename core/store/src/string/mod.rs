//! Strings: in the key's own block while they fit a page, and in shared pieces beyond that.

mod builder;
mod capture;
mod long;
mod received;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;

pub use builder::StrBuilder;
use long::{LongString, PIECE_LEN};
use received::Received;
use russet_interface::SharedSlice;

use crate::heap::MAX_PAGED_LEN;
use crate::keyspace::Cell;
use crate::value::{Body, Kind, PayloadFormat, Value, views};

/// The longest string that shares its key's block. It leaves room for an ordinary key.
pub(crate) const MAX_PACKED_LEN: usize = MAX_PAGED_LEN - 256;

/// The longest string that a snapshot gives in one part.
pub(crate) const MAX_UNSLICED_LEN: usize = 512 * 1024;

/// The longest string that Redis calls `embstr`.
const MAX_EMBSTR_LEN: usize = 44;

views!(Str, StrMut, Kind::String);

/// A string, for reading. The default is the empty string.
#[derive(Clone, Copy, Default)]
pub struct Str<'a> {
    /// The string's pieces, unless it shares its key's block.
    long: Option<&'a LongString>,
    /// The last piece, or all of a string that shares its key's block.
    last: &'a [u8],
}

impl<'a> Str<'a> {
    /// A string of up to this many bytes is in one piece.
    pub const PIECE_LEN: usize = PIECE_LEN;

    #[inline]
    fn of(value: Value<'a>) -> Self {
        match value.body::<LongString>() {
            Body::Packed(last) => Self { long: None, last },
            Body::Large(long) => long.view(),
        }
    }

    /// How many bytes the string has.
    #[inline]
    pub fn len(self) -> usize {
        self.full_count() * PIECE_LEN + self.last.len()
    }

    /// Whether the string has no bytes.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The string's contents, if they are in one piece.
    #[inline]
    pub fn contiguous(self) -> Option<&'a [u8]> {
        (self.full_count() == 0).then_some(self.last)
    }

    /// The string's contents, which are copied if they are in several pieces.
    #[inline]
    pub fn joined(self) -> Cow<'a, [u8]> {
        match self.contiguous() {
            Some(bytes) => Cow::Borrowed(bytes),
            None => Cow::Owned(self.to_vec()),
        }
    }

    /// A copy of the string's contents.
    pub fn to_vec(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.len());
        for piece in self.pieces() {
            bytes.extend_from_slice(piece);
        }
        bytes
    }

    /// The byte at an offset, unless that is past the end.
    #[inline]
    pub fn byte(self, offset: usize) -> Option<u8> {
        match offset.checked_sub(self.full_count() * PIECE_LEN) {
            Some(in_last) => self.last.get(in_last).copied(),
            None => Some(self.piece(offset / PIECE_LEN)[offset % PIECE_LEN]),
        }
    }

    /// The first [`Self::PIECE_LEN`] bytes of the string, or all of a shorter one.
    #[inline]
    pub fn first_piece(self) -> &'a [u8] {
        self.piece(0)
    }

    /// The string's contents, a piece at a time.
    #[inline]
    pub fn pieces(self) -> impl Iterator<Item = &'a [u8]> {
        (0..=self.full_count()).map(move |index| self.piece(index))
    }

    /// The bytes of a range, which must lie within the string, a piece at a time.
    #[inline]
    pub fn slices(self, range: Range<usize>) -> impl Iterator<Item = &'a [u8]> {
        long::spans(range).map(move |(index, span)| &self.piece(index)[span])
    }

    /// The bytes of a range, which must lie within the string, as slices that stay as they are
    /// whatever becomes of the string. A string that shares its key's block has none.
    pub fn share(self, range: Range<usize>) -> Option<impl Iterator<Item = SharedSlice>> {
        Some(self.long?.share(range))
    }

    /// Whether the string is these very bytes.
    pub fn equals(self, bytes: &[u8]) -> bool {
        let mut pairs = self.pieces().zip(bytes.chunks(PIECE_LEN));
        self.len() == bytes.len() && pairs.all(|(ours, theirs)| ours == theirs)
    }

    #[inline]
    fn piece(self, index: usize) -> &'a [u8] {
        match self.long {
            Some(long) if index < long.full_count() => long.piece(index),
            _ => self.last,
        }
    }

    /// How many pieces come before the last, each of [`PIECE_LEN`] bytes.
    #[inline]
    fn full_count(self) -> usize {
        self.long.map_or(0, LongString::full_count)
    }
}

/// A string, for writing. Each method that takes `&mut self` counts as one change.
pub struct StrMut<'a>(Cell<'a>);

impl StrMut<'_> {
    /// Replaces the string's contents. They are not copied if they are nearly all of a buffer that
    /// has been [offered](crate::Keyspace::offer_buffer).
    #[inline]
    pub fn set(&mut self, bytes: &[u8]) {
        self.set_as(PayloadFormat::Packed, bytes);
    }

    /// Like [`Self::set`], but `OBJECT ENCODING` will not call the result `int`.
    pub fn set_text(&mut self, bytes: &[u8]) {
        self.set_as(PayloadFormat::Text, bytes);
    }

    #[inline]
    fn set_as(&mut self, form: PayloadFormat, bytes: &[u8]) {
        self.0.count_changes(1);
        if bytes.len() <= MAX_PACKED_LEN {
            self.0.set_packed(form, bytes);
        } else {
            self.set_long(bytes);
        }
    }

    #[inline(never)]
    fn set_long(&mut self, bytes: &[u8]) {
        if let Some(received) = Received::find(self.0.offered_buffers(), bytes) {
            self.0.set_large(LongString::in_buffer(received));
            return;
        }

        // A string that a snapshot is reading is left to the snapshot as it is.
        match self.0.large_mut::<LongString>() {
            Some((long, _)) if !long.is_captured() => long.replace(bytes),
            _ => self.0.set_large(LongString::new(bytes)),
        }
    }

    /// Makes `OBJECT ENCODING` call the string `raw`. This alone is not counted as a change.
    pub fn mark_edited(&mut self) {
        if let Body::Packed(_) = self.0.value().body {
            self.0.set_form(PayloadFormat::Edited);
        }
    }

    /// Pads the string with zeros to at least `len` bytes.
    pub fn pad(&mut self, len: usize) {
        self.write(len, &[]);
    }

    /// Writes over the string from an offset on, padding it with zeros as needed.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.0.count_changes(1);
        let old_len = self.view().len();
        let end = offset + bytes.len();
        let len = end.max(old_len);

        if len <= MAX_PACKED_LEN {
            self.mark_edited();
            self.0.splice(old_len..old_len, len - old_len).fill(0);
            self.0.packed_mut()[offset..end].copy_from_slice(bytes);
            return;
        }

        let (long, _) = self.0.make_large(|packed, _| LongString::new(packed));
        long.pad(len);
        long.write(offset, bytes);
    }
}

/// What `OBJECT ENCODING` calls a string that shares its key's block.
pub(crate) fn packed_encoding(form: PayloadFormat, bytes: &[u8]) -> &'static str {
    match form {
        PayloadFormat::Packed if russet_text::integer::parse(bytes).is_some() => "int",
        PayloadFormat::Packed | PayloadFormat::Text if bytes.len() <= MAX_EMBSTR_LEN => "embstr",
        _ => "raw",
    }
}
