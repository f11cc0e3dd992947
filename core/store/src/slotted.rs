//! A packed collection with an index, for one that Redis would keep in a table but that is small.
//!
//! | bytes | part |
//! | --- | --- |
//! | | a gap, if the value is long and has lost early records; it starts with its own length |
//! | | the [records](crate::record), in the order of their arrival |
//! | | spare room, if the value is long |
//! | 2 for each slot | where the slot's record starts |
//! | 1 for each slot | the slot's tag, which is eight bits of a hash of the record's name |
//! | 2 | where the records end |
//! | 2 | how many slots there are, and whether there is a gap |
//!
//! So a record costs three bytes, where a table's costs a dozen. A search compares all tags many at
//! a time, and reads one record in 256. The owner chooses the order of the slots, so a sorted set
//! can bisect them. An empty value has no bytes.

use std::hash::Hasher as _;
use std::ops::Range;

use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;
use russet_text::Scalar;
use russet_vector::Level;
use russet_vector::search::{find_tag, shift_offsets};

use crate::hash_table::{Cursor, Stride};
use crate::keyspace::Cell;
use crate::record::{self, KeyBuffer};
use crate::sorter::Sorter;
use crate::value::PayloadFormat;

/// The most records. A search for an absent name then reads four of them on average.
pub(crate) const MAX_RECORDS: usize = 1024;
/// The most bytes of records, which bounds what one write moves.
const MAX_RECORD_BYTES: usize = 32 * 1024;
/// How many tags there are. A walk's positions are tags.
pub(crate) const TAGS: usize = 256;

/// An offset or a count, in little-endian order.
type Short = [u8; 2];
/// The bytes of a slot's offset and tag.
const SLOT_SIZE: usize = size_of::<Short>() + 1;
const TRAILER_SIZE: usize = 2 * size_of::<Short>();
/// The bit of the count of slots that says that there is a gap before the records.
const HAS_GAP: usize = 1 << 15;
/// A value has spare room from this many bytes of records, since to resize it may then copy much.
const MIN_SPARING_BYTES: usize = 4096;
/// The spare room after growth is the bytes of the records divided by this.
const SPARE_DIVISOR: usize = 64;
/// From this many records on, it pays to remove them [together](remove_all).
pub(crate) const MIN_REMOVED_TOGETHER: usize = 4;
/// For up to this many removed records, each has a pass over the offsets. For more, each offset is
/// looked up among them.
const MAX_OFFSET_PASSES: usize = 96;

/// Gives the size of the record at the start of some bytes.
pub(crate) type RecordSize = fn(&[u8]) -> usize;

#[inline]
fn from_short(short: Short) -> usize {
    u16::from_le_bytes(short).into()
}

#[inline]
fn to_short(number: usize) -> Short {
    debug_assert!(number <= u16::MAX.into(), "a slotted value is bounded");
    (number as u16).to_le_bytes()
}

/// The hash needs no secret: names with one tag make a search read at most [`MAX_RECORDS`].
#[inline]
fn tag_of(name: Scalar) -> u8 {
    let mut hasher = FoldHasher::with_seed(0, SharedSeed::global_fixed());
    hasher.write(record::key_of_name(name, &mut KeyBuffer::default()));
    hasher.finish() as u8
}

/// Whether a slotted value can have so many records, of so many bytes in all.
pub(crate) fn can_hold(count: usize, bytes: usize) -> bool {
    count <= MAX_RECORDS && bytes <= MAX_RECORD_BYTES
}

/// A slotted value, for reading.
#[derive(Clone, Copy, Default)]
pub(crate) struct Slotted<'a> {
    /// The records, after any gap.
    records: &'a [u8],
    offsets: &'a [Short],
    tags: &'a [u8],
}

impl<'a> Slotted<'a> {
    #[inline]
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        if bytes.is_empty() {
            return Self::default();
        }

        let extent = Extent::of(bytes);
        let index = &bytes[extent.index_start(bytes)..bytes.len() - TRAILER_SIZE];
        let (offsets, tags) = index.split_at(extent.slots * size_of::<Short>());
        Self {
            records: &bytes[..extent.records_end],
            offsets: offsets.as_chunks().0,
            tags,
        }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.tags.len()
    }

    /// Whether one more record of this size fits.
    pub(crate) fn can_insert(self, size: usize) -> bool {
        self.len() < MAX_RECORDS && self.can_resize(0, size)
    }

    /// Whether a record may change from one size to another.
    pub(crate) fn can_resize(self, old_size: usize, size: usize) -> bool {
        self.records.len() - old_size + size <= MAX_RECORD_BYTES
    }

    /// A slot's record, and whichever others lie after it.
    #[inline]
    pub(crate) fn record(self, slot: usize) -> &'a [u8] {
        &self.records[from_short(self.offsets[slot])..]
    }

    /// Each slot's [record](Self::record).
    #[inline]
    pub(crate) fn records(self) -> impl Iterator<Item = &'a [u8]> {
        (0..self.len()).map(move |slot| self.record(slot))
    }

    /// The slot of the record with this name.
    pub(crate) fn find(self, name: Scalar) -> Option<usize> {
        let tag = tag_of(name);
        find_tag(
            Level::new(),
            self.tags,
            (tag, tag),
            #[inline(always)]
            |slot| record::is_same_name(record::name(self.record(slot)), name),
        )
    }

    /// Visits the records whose tags lie from one to another.
    fn visit_tagged(self, tags: (u8, u8), visit: &mut dyn FnMut(&'a [u8])) {
        find_tag(Level::new(), self.tags, tags, |slot| {
            visit(self.record(slot));
            false
        });
    }

    /// The first slot whose record is not `is_before`. All that are must come first.
    pub(crate) fn partition_point(self, is_before: impl Fn(&'a [u8]) -> bool) -> usize {
        self.offsets
            .partition_point(|&offset| is_before(&self.records[from_short(offset)..]))
    }

    /// A record at random, each as likely as any other.
    pub(crate) fn random(self, rng: &mut fastrand::Rng) -> Option<&'a [u8]> {
        if self.len() == 0 {
            return None;
        }
        Some(self.record(rng.u64(..self.len() as u64) as usize))
    }

    /// Visits the records of the next few tags, and returns where to go on. A name keeps its tag,
    /// so a walk visits once all that is present throughout.
    pub(crate) fn walk(
        self,
        from: Cursor,
        stride: Stride,
        mut visit: impl FnMut(&'a [u8]),
    ) -> Cursor {
        // A cursor that another form of value gave starts the walk again.
        let first = match from.outside_table() {
            Some(position) if position < TAGS as u64 => position as usize,
            _ => 0,
        };
        let end = first + (TAGS * stride.items()).div_ceil(self.len().max(1));

        self.visit_tagged((first as u8, (end.min(TAGS) - 1) as u8), &mut visit);

        if end < TAGS {
            Cursor::from_outside_table(end as u64)
        } else {
            Cursor::START
        }
    }
}

/// All the records of a value, laid end to end in the order of their arrival.
pub(crate) fn unindexed(bytes: &[u8]) -> &[u8] {
    if bytes.is_empty() {
        return bytes;
    }
    let extent = Extent::of(bytes);
    &bytes[extent.gap(bytes)..extent.records_end]
}

/// What a value's trailer says.
#[derive(Clone, Copy)]
struct Extent {
    has_gap: bool,
    records_end: usize,
    slots: usize,
}

impl Extent {
    #[inline]
    fn of(bytes: &[u8]) -> Self {
        let (trailer, _) = bytes[bytes.len() - TRAILER_SIZE..].as_chunks();
        Self {
            records_end: from_short(trailer[0]),
            slots: from_short(trailer[1]) & !HAS_GAP,
            has_gap: from_short(trailer[1]) & HAS_GAP != 0,
        }
    }

    /// How many unused bytes lie before the records.
    fn gap(self, bytes: &[u8]) -> usize {
        if self.has_gap {
            from_short([bytes[0], bytes[1]])
        } else {
            0
        }
    }

    fn write(self, bytes: &mut [u8]) {
        let start = bytes.len() - TRAILER_SIZE;
        let (trailer, _) = bytes[start..].as_chunks_mut();
        trailer[0] = to_short(self.records_end);
        trailer[1] = to_short(self.slots | if self.has_gap { HAS_GAP } else { 0 });
    }

    #[inline]
    fn index_start(self, bytes: &[u8]) -> usize {
        self.tag_at(bytes, 0) - self.slots * size_of::<Short>()
    }

    fn offset_at(self, bytes: &[u8], slot: usize) -> usize {
        self.index_start(bytes) + slot * size_of::<Short>()
    }

    #[inline]
    fn tag_at(self, bytes: &[u8], slot: usize) -> usize {
        bytes.len() - TRAILER_SIZE - self.slots + slot
    }

    fn offsets_mut(self, bytes: &mut [u8]) -> &mut [Short] {
        let span = self.index_start(bytes)..self.tag_at(bytes, 0);
        bytes[span].as_chunks_mut().0
    }

    /// The spare room that a value gets when it is resized.
    fn spare(self) -> usize {
        if self.records_end < MIN_SPARING_BYTES {
            0
        } else {
            self.records_end / SPARE_DIVISOR
        }
    }
}

/// Resizes a value, if it has less spare room than is `needed`, or far more.
fn fit(cell: &mut Cell, needed: usize) {
    let bytes = cell.packed_mut();
    let extent = Extent::of(bytes);
    let index_start = extent.index_start(bytes);
    let room = index_start - extent.records_end;
    if room >= needed && room + extent.gap(bytes) <= needed + 2 * extent.spare() {
        return;
    }

    let extent = close_gap(bytes);
    cell.splice(extent.records_end..index_start, needed + extent.spare());
}

/// Moves the records down over the gap, if there is one.
fn close_gap(bytes: &mut [u8]) -> Extent {
    let mut extent = Extent::of(bytes);
    let gap = extent.gap(bytes);
    if gap > 0 {
        move_records(bytes, gap..extent.records_end, 0);
        extent.records_end -= gap;
        extent.has_gap = false;
        extent.write(bytes);
    }
    extent
}

/// Moves the records in a span so that they start at `to`, and their offsets with them.
fn move_records(bytes: &mut [u8], span: Range<usize>, to: usize) {
    if span.is_empty() {
        return;
    }

    let offsets = Extent::of(bytes).offsets_mut(bytes);
    let amount = to.wrapping_sub(span.start) as u16;
    shift_offsets(
        Level::new(),
        offsets,
        span.start as u16..span.end as u16,
        amount,
    );
    bytes.copy_within(span, to);
}

/// Adds a slot before the one that has this number, and returns its record to be filled. The record
/// must [fit](Slotted::can_insert), and no other may have its name.
pub(crate) fn insert<'a>(
    cell: &'a mut Cell,
    slot: usize,
    name: Scalar,
    size: usize,
) -> &'a mut [u8] {
    if cell.packed_mut().is_empty() {
        cell.splice(0..0, TRAILER_SIZE).fill(0);
    }
    fit(cell, size + SLOT_SIZE);

    // The index grows downwards, so what lies before the new offset and the new tag moves.
    let bytes = cell.packed_mut();
    let old = Extent::of(bytes);
    let start = old.index_start(bytes);
    let offset_at = old.offset_at(bytes, slot);
    let tag_at = old.tag_at(bytes, slot);
    bytes.copy_within(start..offset_at, start - SLOT_SIZE);
    bytes.copy_within(offset_at..tag_at, offset_at - 1);

    let new = Extent {
        records_end: old.records_end + size,
        slots: old.slots + 1,
        ..old
    };
    new.write(bytes);
    new.offsets_mut(bytes)[slot] = to_short(old.records_end);
    bytes[tag_at - 1] = tag_of(name);

    &mut bytes[old.records_end..new.records_end]
}

/// Changes the size of a slot's record, and returns it to be filled again with the same name. The
/// record must [fit](Slotted::can_resize).
pub(crate) fn resize<'a>(
    cell: &'a mut Cell,
    slot: usize,
    old_size: usize,
    size: usize,
) -> &'a mut [u8] {
    if size > old_size {
        fit(cell, size - old_size);
    }
    shift_later_records(cell.packed_mut(), slot, old_size, size);
    if size < old_size {
        fit(cell, 0);
    }

    let bytes = cell.packed_mut();
    let start = from_short(Extent::of(bytes).offsets_mut(bytes)[slot]);
    &mut bytes[start..][..size]
}

/// Removes a slot and its record, which has this size.
pub(crate) fn remove(cell: &mut Cell, slot: usize, size: usize) {
    let bytes = cell.packed_mut();
    if Extent::of(bytes).slots == 1 {
        let len = bytes.len();
        cell.splice(0..len, 0);
        return;
    }
    drop_record(bytes, slot, size);

    let mut extent = Extent::of(bytes);
    let start = extent.index_start(bytes);
    let offset_at = extent.offset_at(bytes, slot);
    let offset_end = offset_at + size_of::<Short>();
    let tag_at = extent.tag_at(bytes, slot);
    bytes.copy_within(offset_end..tag_at, offset_end + 1);
    bytes.copy_within(start..offset_at, start + SLOT_SIZE);

    extent.slots -= 1;
    extent.write(bytes);
    fit(cell, 0);
}

/// Moves other records over a slot's, which has this size. In a value that may have spare room,
/// those before it move if they are fewer, so a queue moves none.
fn drop_record(bytes: &mut [u8], slot: usize, size: usize) {
    let mut extent = Extent::of(bytes);
    let start = from_short(extent.offsets_mut(bytes)[slot]);
    let may_leave_gap = (size_of::<Short>()..=extent.spare()).contains(&size);
    if !may_leave_gap || start > extent.records_end / 2 {
        return shift_later_records(bytes, slot, size, 0);
    }

    let old_gap = extent.gap(bytes);
    let gap = old_gap + size;
    move_records(bytes, old_gap..start, gap);
    bytes[..size_of::<Short>()].copy_from_slice(&to_short(gap));
    extent.has_gap = true;
    extent.write(bytes);
}

/// Replaces the value with some records, which must [fit](can_hold) and have distinct names. Their
/// slots are in the same order.
pub(crate) fn fill(cell: &mut Cell, records: &[u8], count: usize, size_of_record: RecordSize) {
    if count == 0 {
        cell.set_packed(PayloadFormat::Slotted, &[]);
        return;
    }

    let mut bytes = vec![0; records.len() + count * SLOT_SIZE + TRAILER_SIZE];
    let extent = Extent {
        records_end: records.len(),
        slots: count,
        has_gap: false,
    };
    extent.write(&mut bytes);

    let (body, index) = bytes.split_at_mut(records.len());
    body.copy_from_slice(records);

    let (offsets, tags) = index.split_at_mut(count * size_of::<Short>());
    let mut start = 0;
    for (offset, tag) in offsets.as_chunks_mut().0.iter_mut().zip(tags) {
        *offset = to_short(start);
        *tag = tag_of(record::name(&records[start..]));
        start += size_of_record(&records[start..]);
    }
    cell.set_packed(PayloadFormat::Slotted, &bytes);
}

/// Removes some slots, which must ascend, and moves each byte that stays only once.
pub(crate) fn remove_all(cell: &mut Cell, slots: &[usize], size_of_record: RecordSize) {
    let bytes = cell.packed_mut();
    let old = Slotted::new(bytes);
    if slots.len() == old.len() {
        cell.set_packed(PayloadFormat::Slotted, &[]);
        return;
    }

    let start_of = |index: usize| from_short(old.offsets[slots[index]]);
    let span_of =
        |index| start_of(index)..start_of(index) + size_of_record(old.record(slots[index]));
    let holes = Vec::from_iter(ascending(slots.len(), &start_of).map(span_of));

    let mut offsets = Vec::with_capacity(old.len());
    let mut tags = Vec::with_capacity(old.len());
    let mut first_kept = 0;
    for &slot in slots.iter().chain([&old.len()]) {
        offsets.extend_from_slice(&old.offsets[first_kept..slot]);
        tags.extend_from_slice(&old.tags[first_kept..slot]);
        first_kept = slot + 1;
    }

    let old_end = old.records.len();
    let extent = Extent {
        records_end: close_holes(&mut bytes[..old_end], &holes, &mut offsets),
        slots: tags.len(),
        ..Extent::of(bytes)
    };
    extent.write(bytes);
    extent.offsets_mut(bytes).copy_from_slice(&offsets);
    let tags_start = extent.tag_at(bytes, 0);
    bytes[tags_start..][..tags.len()].copy_from_slice(&tags);
    fit(cell, 0);
}

/// Moves records down over some ascending holes, and their offsets with them. Returns where the
/// records then end.
fn close_holes(records: &mut [u8], holes: &[Range<usize>], offsets: &mut [Short]) -> usize {
    let mut shifts = Vec::with_capacity(holes.len() + 1);
    let mut shift = 0;
    shifts.push(shift);
    for (index, hole) in holes.iter().enumerate() {
        let end = holes
            .get(index + 1)
            .map_or(records.len(), |next| next.start);
        records.copy_within(hole.end..end, hole.start - shift);
        shift += hole.len();
        shifts.push(shift);
    }

    if holes.len() <= MAX_OFFSET_PASSES {
        for hole in holes.iter().rev() {
            let amount = (hole.len() as u16).wrapping_neg();
            shift_offsets(Level::new(), offsets, hole.end as u16..u16::MAX, amount);
        }
    } else {
        for offset in offsets {
            let old = from_short(*offset);
            *offset = to_short(old - shifts[holes.partition_point(|hole| hole.start < old)]);
        }
    }
    records.len() - shift
}

/// The indices of `len` numbers, in the order of those.
fn ascending(len: usize, number: &dyn Fn(usize) -> usize) -> impl Iterator<Item = usize> + use<> {
    let sorter = Sorter {
        number: Some(&|index| number(index) as f64),
        ..Sorter::default()
    };
    sorter.sort(len, 0..len)
}

/// Removes the records with some names, and returns how many there were.
pub(crate) fn remove_named(cell: &mut Cell, names: &[&[u8]], size_of_record: RecordSize) -> usize {
    let value = Slotted::new(cell.packed_mut());
    let mut found = Vec::with_capacity(names.len());
    found.extend(
        names
            .iter()
            .filter_map(|name| value.find(Scalar::parse(name))),
    );
    if found.is_empty() {
        return 0;
    }

    let order = ascending(found.len(), &|index| found[index]);
    let mut slots = Vec::from_iter(order.map(|index| found[index]));
    slots.dedup();
    remove_all(cell, &slots, size_of_record);
    slots.len()
}

/// Moves a slot, so that its number becomes `to`.
pub(crate) fn move_slot(cell: &mut Cell, from: usize, to: usize) {
    fn move_item<T>(items: &mut [T], from: usize, to: usize) {
        if from < to {
            items[from..=to].rotate_left(1);
        } else {
            items[to..=from].rotate_right(1);
        }
    }

    let bytes = cell.packed_mut();
    let extent = Extent::of(bytes);
    let tags_start = extent.tag_at(bytes, 0);
    move_item(extent.offsets_mut(bytes), from, to);
    move_item(&mut bytes[tags_start..], from, to);
}

/// Moves the records that lie after a slot's, so that it has `size` bytes. There must be room.
fn shift_later_records(bytes: &mut [u8], slot: usize, old_size: usize, size: usize) {
    if size == old_size {
        return;
    }

    let mut extent = Extent::of(bytes);
    let start = from_short(extent.offsets_mut(bytes)[slot]);
    move_records(bytes, start + old_size..extent.records_end, start + size);
    extent.records_end = extent.records_end - old_size + size;
    extent.write(bytes);
}
