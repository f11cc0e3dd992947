//! A key and its value, for writing.

use std::any::Any;
use std::ops::Range;

use russet_interface::SharedBuffer;

use super::entry::Entry;
use super::layout::{self, Index, Layout};
use super::{Deadline, Keyspace, Place};
use crate::heap::Heap;
use crate::limits::Limits;
use crate::value::{Body, Feature, Kind, Large, PayloadFormat, Value};

/// A key and its value, for writing.
///
/// A data type edits its value through this, and the cell does the rest: it follows the entry when
/// it moves and, when [closed](Self::close) or dropped, measures a large value and removes a key
/// that is left with nothing.
pub struct Cell<'a> {
    keyspace: &'a mut Keyspace,
    place: Place,
    is_new: bool,
    /// Whether the value was started afresh, and so is worth nothing until it is written.
    is_blank: bool,
    is_closed: bool,
    changes: u64,
    /// The value, once it has been opened as a large one.
    large: Option<OpenValue>,
}

/// A large value that is being edited.
#[derive(Clone, Copy)]
struct OpenValue {
    number: u32,
    /// What [`Cell::other_blocks`] was before the value changed.
    baseline: usize,
}

/// Whether a key was there before an edit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyOrigin {
    Existing,
    Created,
}

impl<'a> Cell<'a> {
    #[inline]
    pub(super) fn new(keyspace: &'a mut Keyspace, place: Place, origin: KeyOrigin) -> Self {
        let is_new = origin == KeyOrigin::Created;
        Self {
            keyspace,
            place,
            is_new,
            is_blank: is_new,
            is_closed: false,
            changes: 0,
            large: None,
        }
    }

    /// The key and its value as they are now.
    #[inline]
    pub fn entry(&self) -> Entry<'_> {
        self.keyspace.entry(self.place)
    }

    /// Whether the key was made for this edit.
    #[inline]
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// How many changes were made, counted as Redis counts them towards its `save` rules.
    #[inline]
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// Ends the edit, and returns whether the key has gone. Nothing more may be done with the cell.
    #[inline]
    pub fn close(&mut self) -> bool {
        self.is_closed = true;
        let mut is_empty = None;
        if let Some(OpenValue { number, baseline }) = self.large {
            is_empty = Some(self.measure(number, baseline));
        }

        // A key goes if it is a collection left empty, or was started and never written.
        let is_void = match self.changes {
            0 => self.is_blank,
            _ => is_empty.unwrap_or_else(|| self.is_empty()),
        };

        if is_void {
            self.keyspace.remove(self.place);
        }
        is_void
    }

    /// Accounts for the changes to a large value, and returns whether it is left empty.
    #[inline]
    fn measure(&mut self, number: u32, baseline: usize) -> bool {
        let growth = self.other_blocks().wrapping_sub(baseline);
        let (summary, old_feature) = self.keyspace.large.measure(number, growth);
        if summary.feature != old_feature {
            self.set_indexed(
                Index::ExpiringFields,
                summary.feature == Some(Feature::FieldExpiry),
            );
        }
        summary.is_void
    }

    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.layout().kind() != Kind::String
            && match self.value().body {
                Body::Packed(bytes) => bytes.is_empty(),
                Body::Large(large) => large.is_void(),
            }
    }

    /// Sets or removes the key's deadline. This is not counted as a change.
    #[inline(always)]
    pub fn set_deadline(&mut self, deadline: Option<Deadline>) {
        if deadline.is_some() || self.layout().has_deadline() {
            self.change_deadline(deadline);
        }
    }

    fn change_deadline(&mut self, deadline: Option<Deadline>) {
        let at = self.layout().key_span().end;
        let field = at..self.layout().payload_start();
        if let Some(time) = deadline {
            let field = self.splice_entry(field, layout::deadline_size(time));
            layout::write_deadline(field, time);
        } else {
            self.splice_entry(field, 0);
        }
        self.set_indexed(Index::Expiring, deadline.is_some());
    }

    /// Notes that the key was last used when a clock of seconds read `clock`.
    pub fn set_last_use(&mut self, clock: u32) {
        self.keyspace.touch(self.place, clock);
    }

    #[inline]
    fn set_indexed(&mut self, index: Index, is_in: bool) {
        let Keyspace {
            heap, databases, ..
        } = self.keyspace;
        databases[self.place.database].set_indexed(heap, self.place.position, index, is_in);
    }

    /// Readies the cell for a whole new value of this kind.
    #[inline(always)]
    pub(super) fn reset(&mut self, kind: Kind) {
        // A string that replaces a string is written over it.
        if kind != Kind::String || self.layout().kind() != kind {
            self.clear(kind);
        }
    }

    fn clear(&mut self, kind: Kind) {
        self.set_packed(PayloadFormat::Packed, &[]);
        let database = &mut self.keyspace.databases[self.place.database];
        database.set_kind(&mut self.keyspace.heap, self.place.position.block, kind);
        self.is_blank = true;
    }

    #[inline(always)]
    pub(crate) fn count_changes(&mut self, changes: usize) {
        self.changes += changes as u64;
    }

    #[inline]
    pub(crate) fn limits(&self) -> &Limits {
        &self.keyspace.limits
    }

    pub(crate) fn offered_buffers(&self) -> &[SharedBuffer] {
        &self.keyspace.offered_buffers
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> Value<'_> {
        let Some(OpenValue { number, .. }) = self.large else {
            return self.entry().value();
        };
        let Keyspace { heap, large, .. } = &*self.keyspace;
        Value {
            heap,
            form: PayloadFormat::Large,
            body: Body::Large(large.get(number)),
            now: Deadline::MIN,
        }
    }

    /// Changes how a packed value is to be read.
    #[inline]
    pub(crate) fn set_form(&mut self, form: PayloadFormat) {
        layout::set_form(self.bytes_mut(), form);
    }

    /// The bytes of a packed value.
    #[inline]
    pub(crate) fn packed_mut(&mut self) -> &mut [u8] {
        let start = self.layout().payload_start();
        &mut self.bytes_mut()[start..]
    }

    /// Replaces `range` of a packed value with `len` bytes, and returns them to be filled.
    #[inline]
    pub(crate) fn splice(&mut self, range: Range<usize>, len: usize) -> &mut [u8] {
        let start = self.layout().payload_start();
        self.splice_entry(start + range.start..start + range.end, len)
    }

    /// Replaces the value, whatever it is, with packed bytes.
    #[inline]
    pub(crate) fn set_packed(&mut self, form: PayloadFormat, bytes: &[u8]) {
        let entry = self.bytes_mut();
        let payload = Layout(entry).payload_start()..entry.len();
        let large = Layout(entry).large();
        layout::set_form(entry, form);

        if large.is_none() && payload.len() == bytes.len() {
            entry[payload].copy_from_slice(bytes);
            return;
        }

        if let Some(number) = large {
            self.discard_large(number);
        }

        self.splice_entry(payload, bytes.len())
            .copy_from_slice(bytes);
    }

    fn discard_large(&mut self, number: u32) {
        // A snapshot may keep the value, and its size must then include this edit's changes.
        if let Some(OpenValue { baseline, .. }) = self.large.take() {
            self.measure(number, baseline);
        }
        self.keyspace.large.discard(&mut self.keyspace.heap, number);
        self.set_indexed(Index::ExpiringFields, false);
    }

    /// Replaces the value, whatever it is, with a large one that has no heap blocks yet.
    pub(crate) fn set_large(&mut self, value: impl Large) {
        let number = self.keyspace.large.insert(Box::new(value));
        self.set_packed(PayloadFormat::Large, &number.to_le_bytes());
        self.large = Some(OpenValue {
            number,
            baseline: self.other_blocks(),
        });
    }

    /// The value, if it is large, and the heap for its blocks.
    #[inline(always)]
    pub(crate) fn large_mut<T: Large>(&mut self) -> Option<(&mut T, &mut Heap)> {
        if self.large.is_none() {
            self.large = Some(OpenValue {
                number: self.layout().large()?,
                baseline: self.other_blocks(),
            });
        }

        let number = self.large?.number;
        let large: &mut dyn Any = self.keyspace.large.get_mut(number);
        Some((
            large.downcast_mut().expect("a kind has one structure"),
            &mut self.keyspace.heap,
        ))
    }

    /// Like [`Self::large_mut`], but first converts a packed value with `unpack`.
    #[inline]
    pub(crate) fn make_large<T: Large>(
        &mut self,
        unpack: impl FnOnce(&[u8], &mut Heap) -> T,
    ) -> (&mut T, &mut Heap) {
        if self.large.is_none() && self.layout().large().is_none() {
            let packed = self.layout().payload().to_vec();
            let baseline = self.other_blocks();
            let value = unpack(&packed, &mut self.keyspace.heap);
            self.set_large(value);

            // The blocks that unpacking allocated count towards the value's size.
            if let Some(open) = &mut self.large {
                open.baseline = baseline;
            }
        }
        self.large_mut().expect("the value was just made large")
    }

    /// The bytes of every heap block but the entry's own. While the cell is open, only its large
    /// value can change this, which is how that value is measured without its help.
    #[inline]
    fn other_blocks(&self) -> usize {
        self.keyspace.heap.used() - self.keyspace.heap.size(self.place.position.block)
    }

    #[inline(always)]
    fn layout(&self) -> Layout<'_> {
        Layout(self.keyspace.heap.get(self.place.position.block))
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.keyspace.heap.get_mut(self.place.position.block)
    }

    #[inline(always)]
    fn splice_entry(&mut self, range: Range<usize>, len: usize) -> &mut [u8] {
        let Keyspace {
            heap, databases, ..
        } = self.keyspace;
        let Place { database, position } = &mut self.place;
        let block = heap.splice(position.block, range.clone(), len);
        databases[*database].follow(heap, position, block);
        &mut heap.get_mut(block)[range.start..][..len]
    }
}

impl Drop for Cell<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.is_closed {
            self.close();
        }
    }
}
