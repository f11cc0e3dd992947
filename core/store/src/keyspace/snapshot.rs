//! Reading the keyspace as it was at one moment, while it goes on changing.
//!
//! A snapshot starts a new epoch. An entry that bears an older one is as it was at that moment, and
//! has yet to be given. A walk gives such entries in slices, and marks them. A write to one that
//! the walk has not reached marks it too, and first puts aside what it was:
//!
//! - a small entry is copied;
//! - a large list or stream shares its pieces with a frozen copy;
//! - a large string starts a capture of the bytes that are written over;
//! - a large set, hash or sorted set starts a capture of its table.
//!
//! A large value outlives its key if need be, and so do the entries of a flushed database. All that
//! is put aside is counted apart from the data, so that removing a key always makes the data
//! smaller.
//!
//! In a cluster, a snapshot may be of only some hash slots. It leaves other entries as they are.
//!
//! Large values are given one at a time and a little in each step, so nothing takes long.

use std::collections::{BTreeMap, VecDeque};

use super::database::SnapshotWalk;
use super::large::LargeValues;
use super::layout::{self, Layout};
use super::recorder::{Head, SnapshotRecorder};
use super::{Keyspace, Place, free_entry};
use crate::hash_slot::{HASH_SLOTS, hash_slot};
use crate::hash_table::{Capturable, Cursor, Stride};
use crate::heap::Block;
use crate::part::{FrozenValue, ValuePart};
use crate::slot_set::SlotSet;
use crate::string::MAX_UNSLICED_LEN;
use crate::value::{Kind, SnapshotSource};

/// The walk gives a value of up to this many bytes whole, since that takes little time.
const MAX_WHOLE_BYTES: usize = 16 * 1024;
/// How many entries of flushed databases a step sorts into those that it wants and garbage.
const FLUSHED_SLICE: usize = 1024;
/// Room for the blocks of any ordinary segment of a hash table.
const SEGMENT_CAPACITY: usize = 1024;

/// About what a queued value takes for its place in the queue and among the ids, both of which have
/// spare room, and for the fixed part of its capture or frozen copy.
const QUEUED_OVERHEAD: usize = 3 * size_of::<QueuedValue>();

/// A large value that is yet to be given in full. The keyspace holds it until then.
struct QueuedValue {
    head: Head,
    number: u32,
    /// A copy that shares the value's pieces. Without one, the value itself is being captured.
    frozen: Option<Box<dyn FrozenValue>>,
    /// The memory of the capture, or about how much of the frozen copy is no longer shared.
    unshared: usize,
}

impl QueuedValue {
    /// The memory that this place in the queue takes, beside the value itself.
    fn footprint(&self) -> usize {
        QUEUED_OVERHEAD + self.head.key.len() + self.unshared
    }
}

/// An entry that no table leads to, and that the snapshot has yet to give.
struct AsideEntry {
    /// The number that the entry's database had when the snapshot began.
    database: usize,
    block: Block,
}

/// What the running snapshot has put aside.
#[derive(Default)]
pub(super) struct Snapshot {
    /// Copies of small entries. The next step gives them all.
    copies: Vec<AsideEntry>,
    /// Entries of flushed databases. They are given at the walk's pace.
    adopted: Vec<AsideEntry>,
    /// The memory of the entries in `copies` and `adopted`.
    pub(super) entry_bytes: usize,
    /// Large values, in the order in which they will be given.
    queue: VecDeque<QueuedValue>,
    /// The sum of the queue's footprints.
    pub(super) queue_bytes: usize,
    /// Whether the recorder has been told to open the first value of the queue.
    is_first_open: bool,
    /// The id of each queued value, by its number.
    ids: BTreeMap<u32, u64>,
    next_id: u64,
    /// The hash slots that the snapshot is of, unless it is of every key.
    slots: Option<SlotSet>,
}

impl Snapshot {
    /// Whether an entry is among those that the snapshot is of.
    #[inline]
    pub(super) fn covers(&self, entry: &[u8]) -> bool {
        let Some(slots) = &self.slots else {
            return true;
        };
        slots.contains(hash_slot(&entry[Layout(entry).key_span()]))
    }

    /// Where the walk goes on from a cursor: there, or at the start of the next slot that it wants.
    fn resume(&self, cursor: Cursor, has_keys: impl Fn(u16) -> bool) -> Option<Cursor> {
        let Some(slots) = &self.slots else {
            return Some(cursor);
        };

        let (first, _) = cursor.split();
        let is_wanted = |&slot: &usize| slots.contains(slot as u16) && has_keys(slot as u16);
        match (first..HASH_SLOTS).find(is_wanted)? {
            slot if slot == first => Some(cursor),
            slot => Some(Cursor::START.in_slot(slot)),
        }
    }

    /// Takes over an entry of a flushed database.
    pub(super) fn adopt(&mut self, database: usize, block: Block, size: usize) {
        self.adopted.push(AsideEntry { database, block });
        self.entry_bytes += size;
    }

    /// Checks, in constant time, that the accounts agree with what is put aside.
    #[inline]
    fn assert_consistent(&self) {
        debug_assert_eq!(
            self.entry_bytes == 0,
            self.copies.is_empty() && self.adopted.is_empty(),
            "bytes are counted exactly while entries are put aside"
        );
        debug_assert_eq!(
            self.queue_bytes == 0,
            self.queue.is_empty(),
            "bytes are counted exactly while values are queued"
        );
        debug_assert_eq!(
            self.ids.len(),
            self.queue.len(),
            "each large value is queued at most once"
        );
        debug_assert!(
            !self.is_first_open || !self.queue.is_empty(),
            "only a queued value can be open"
        );
    }
}

/// The means to take snapshots of a keyspace, which cannot change its data.
pub struct Snapshots<'a>(&'a mut Keyspace);

impl Snapshots<'_> {
    /// Starts a snapshot. No other may be running.
    pub fn begin(self) {
        self.0.begin_snapshot(None);
    }

    /// Starts a snapshot of some hash slots, once keys are divided by slot. No other may be running.
    pub fn begin_slots(self, slots: SlotSet) {
        self.0.begin_snapshot(Some(slots));
    }

    /// Gives the copies that writes have made, and then more for as long as the recorder wants it.
    /// Returns whether the snapshot is complete.
    pub fn step(self, recorder: &mut impl SnapshotRecorder) -> bool {
        self.0.step_snapshot(recorder)
    }

    /// Gives a little of what is put aside, and does not walk on. Returns whether there was any.
    pub fn give_aside(self, recorder: &mut impl SnapshotRecorder) -> bool {
        let Some(mut snapshot) = self.0.snapshot.take() else {
            return false;
        };
        let has_given = self.0.give_aside(&mut snapshot, recorder);
        self.0.snapshot = Some(snapshot);
        has_given
    }

    /// Ends the snapshot, whether or not it is complete.
    pub fn end(self) {
        self.0.end_snapshot();
    }
}

impl Keyspace {
    /// The means to take snapshots.
    pub fn snapshots(&mut self) -> Snapshots<'_> {
        Snapshots(self)
    }

    fn begin_snapshot(&mut self, slots: Option<SlotSet>) {
        debug_assert!(self.snapshot.is_none(), "only one snapshot runs at a time");
        debug_assert!(
            !self.wants_flushed(),
            "an ended snapshot wants no flushed database"
        );
        debug_assert_eq!(self.large.orphaned(), 0, "an ended snapshot holds no value");

        // Unfinished snapshots leave old epochs about, and the next must differ from them all.
        if self.unfinished_snapshots == u16::MAX {
            self.mark_all_entries();
            self.unfinished_snapshots = 0;
        }

        self.unfinished_snapshots += 1;
        self.epoch = self.epoch.wrapping_add(1);

        for (number, database) in self.databases.iter_mut().enumerate() {
            debug_assert!(database.walk.is_none(), "no walk outlives its snapshot");
            if database.keys().len() > 0 {
                database.walk = Some(SnapshotWalk {
                    number,
                    cursor: Cursor::START,
                });
            }
        }
        self.snapshot = Some(Box::new(Snapshot {
            slots,
            ..Snapshot::default()
        }));
    }

    /// Gives every entry the present epoch, so that all other epochs can be used again.
    fn mark_all_entries(&mut self) {
        let tables = self.databases.iter().map(|database| database.keys());
        let blocks: Vec<_> = tables.flat_map(|keys| keys.blocks(&self.heap)).collect();
        for block in blocks {
            layout::set_epoch(self.heap.get_mut(block), self.epoch);
        }
    }

    fn end_snapshot(&mut self) {
        let Some(snapshot) = self.snapshot.take() else {
            return;
        };

        snapshot.assert_consistent();

        let entries = snapshot.copies.into_iter().chain(snapshot.adopted);
        self.abandoned.extend(entries.map(|entry| entry.block));
        for queued in snapshot.queue {
            self.release(queued);
        }

        for flushed in &mut self.flushed {
            flushed.wanted_as = None;
        }

        for database in &mut self.databases {
            database.walk = None;
        }
    }

    fn step_snapshot(&mut self, recorder: &mut impl SnapshotRecorder) -> bool {
        if self.wants_flushed() {
            let mut budget = FLUSHED_SLICE;
            self.collect_flushed(&mut budget);
        }

        let Some(mut snapshot) = self.snapshot.take() else {
            return true;
        };

        self.give_copies(&mut snapshot, recorder);
        self.follow_writes(&mut snapshot, recorder);

        let mut has_more = true;
        while has_more && recorder.wants_more() {
            has_more =
                self.give_aside(&mut snapshot, recorder) || self.walk_on(&mut snapshot, recorder);
        }

        snapshot.assert_consistent();
        debug_assert!(
            has_more || (snapshot.entry_bytes == 0 && snapshot.queue.is_empty()),
            "a snapshot with no more to give has nothing put aside"
        );
        let marks_every_entry = snapshot.slots.is_none();
        self.snapshot = Some(snapshot);

        let is_complete = !has_more && !self.wants_flushed();
        if is_complete && marks_every_entry {
            self.unfinished_snapshots = 0;
        }
        is_complete
    }

    /// Whether a flushed database may still have entries that are yet to be given.
    fn wants_flushed(&self) -> bool {
        self.flushed
            .iter()
            .any(|flushed| flushed.wanted_as.is_some())
    }

    /// Puts an entry aside if a snapshot has yet to give it. Must come before any change to it.
    #[inline]
    pub(super) fn preserve(&mut self, place: Place) {
        if let Some(walk) = self.databases[place.database].walk {
            self.put_aside(walk.number, place.position.block);
        }
    }

    #[inline(never)]
    fn put_aside(&mut self, database: usize, block: Block) {
        debug_assert!(
            self.snapshot.is_some(),
            "a database is walked only during a snapshot"
        );
        let is_covered = |snapshot: &Snapshot| snapshot.covers(self.heap.get(block));
        if !self.snapshot.as_deref().is_some_and(is_covered) {
            return;
        }
        let was_ungiven = self.mark(block);
        if !was_ungiven {
            return;
        }

        let Some(mut snapshot) = self.snapshot.take() else {
            return;
        };

        match Layout(self.heap.get(block)).large() {
            Some(number) => self.enqueue(&mut snapshot, database, block, number),
            None => {
                let copy = self.heap.duplicate(block);
                snapshot.copies.push(AsideEntry {
                    database,
                    block: copy,
                });
                snapshot.entry_bytes += self.heap.size(copy);
            }
        }

        snapshot.assert_consistent();
        self.snapshot = Some(snapshot);
    }

    /// Gives an entry the present epoch, and returns whether it had another.
    #[inline]
    fn mark(&mut self, block: Block) -> bool {
        let entry = self.heap.get_mut(block);
        let is_old = Layout(entry).epoch() != self.epoch;
        if is_old {
            layout::set_epoch(entry, self.epoch);
        }
        is_old
    }

    /// Queues the large value of an entry, and holds it as it is now until it has been given.
    fn enqueue(&mut self, snapshot: &mut Snapshot, database: usize, block: Block, number: u32) {
        let entry = self.entry_at(block);
        let id = snapshot.next_id;
        let mut outline = entry.outline();
        outline.is_sliced = outline.kind == Kind::String && outline.len > MAX_UNSLICED_LEN;
        let head = Head {
            id,
            database,
            key: entry.key().into(),
            deadline: entry.deadline(),
            outline,
        };

        let frozen = match self.large.get_mut(number).snapshot_source() {
            SnapshotSource::Copy(copy) => Some(copy),
            SnapshotSource::InPlace(value) => {
                value.start_capture();
                None
            }
        };

        self.large.hold(number);

        let unshared = frozen.as_ref().map_or(0, |frozen| frozen.unshared());
        let queued = QueuedValue {
            head,
            number,
            frozen,
            unshared,
        };

        snapshot.queue_bytes += queued.footprint();
        snapshot.queue.push_back(queued);
        snapshot.ids.insert(number, id);
        snapshot.next_id += 1;
    }

    /// The table or the string of a queued value that has no frozen copy.
    fn captured(large: &mut LargeValues, number: u32) -> &mut dyn Capturable {
        match large.get_mut(number).snapshot_source() {
            SnapshotSource::InPlace(value) => value,
            SnapshotSource::Copy(_) => unreachable!("a value keeps its structure"),
        }
    }

    /// Lets go of a value that has left the queue.
    fn release(&mut self, queued: QueuedValue) {
        match queued.frozen {
            Some(frozen) => drop(frozen),
            None => Self::captured(&mut self.large, queued.number).end_capture(),
        }
        self.large.release(&mut self.heap, queued.number);
    }

    fn give_copies(&mut self, snapshot: &mut Snapshot, recorder: &mut impl SnapshotRecorder) {
        for AsideEntry { database, block } in snapshot.copies.drain(..) {
            recorder.whole(database, self.entry_at(block));
            snapshot.entry_bytes -= self.heap.size(block);
            self.heap.free(block);
        }
    }

    /// Gives the members that writes to queued values have copied, and counts the pieces.
    fn follow_writes(&mut self, snapshot: &mut Snapshot, recorder: &mut impl SnapshotRecorder) {
        for number in self.large.take_changed() {
            let Some(id) = snapshot.ids.get(&number) else {
                continue;
            };
            let position = id - snapshot.queue[0].head.id;
            let queued = &mut snapshot.queue[position as usize];
            debug_assert_eq!(queued.number, number, "the queue's ids are consecutive");

            snapshot.queue_bytes -= queued.footprint();
            if let Some(frozen) = &queued.frozen {
                queued.unshared = frozen.unshared();
            } else {
                let captured = Self::captured(&mut self.large, number);
                let mut has_given = false;
                captured.give_aside(&mut |part| {
                    has_given = true;
                    recorder.part(&queued.head, part);
                });
                if has_given {
                    recorder.end_run(&queued.head);
                }
                queued.unshared = captured.held();
            }
            snapshot.queue_bytes += queued.footprint();
        }
    }

    fn give_aside(
        &mut self,
        snapshot: &mut Snapshot,
        recorder: &mut impl SnapshotRecorder,
    ) -> bool {
        self.give_large(snapshot, recorder) || self.give_adopted(snapshot, recorder)
    }

    /// Gives a little of the first large value, and returns whether there was one.
    fn give_large(
        &mut self,
        snapshot: &mut Snapshot,
        recorder: &mut impl SnapshotRecorder,
    ) -> bool {
        let Some(queued) = snapshot.queue.front_mut() else {
            return false;
        };

        let head = &queued.head;
        if !snapshot.is_first_open {
            snapshot.is_first_open = true;
            recorder.open(head);
        }

        let visit = &mut |part: ValuePart| recorder.part(head, part);
        let is_complete = match &mut queued.frozen {
            Some(frozen) => frozen.give(visit),
            None => Self::captured(&mut self.large, queued.number).give(&self.heap, visit),
        };

        recorder.end_run(head);

        if queued.frozen.is_none() {
            snapshot.queue_bytes -= queued.footprint();
            queued.unshared = Self::captured(&mut self.large, queued.number).held();
            snapshot.queue_bytes += queued.footprint();
        }

        if is_complete && let Some(queued) = snapshot.queue.pop_front() {
            recorder.close(&queued.head);
            snapshot.is_first_open = false;
            snapshot.ids.remove(&queued.number);
            snapshot.queue_bytes -= queued.footprint();
            self.release(queued);
        }
        true
    }

    /// Gives one entry of a flushed database, and returns whether there was one.
    fn give_adopted(
        &mut self,
        snapshot: &mut Snapshot,
        recorder: &mut impl SnapshotRecorder,
    ) -> bool {
        let Some(AsideEntry { database, block }) = snapshot.adopted.pop() else {
            return false;
        };

        debug_assert_ne!(
            Layout(self.heap.get(block)).epoch(),
            self.epoch,
            "an adopted entry is from before the snapshot, and has not been given"
        );

        snapshot.entry_bytes -= self.entry_at(block).size();
        self.give_entry(snapshot, recorder, database, block);
        free_entry(&mut self.heap, &mut self.large, block);
        true
    }

    /// Gives an entry whole or, if that would take long, queues its value.
    #[inline]
    fn give_entry(
        &mut self,
        snapshot: &mut Snapshot,
        recorder: &mut impl SnapshotRecorder,
        database: usize,
        block: Block,
    ) {
        let entry = self.entry_at(block);
        match Layout(self.heap.get(block)).large() {
            Some(number) if entry.size() > MAX_WHOLE_BYTES => {
                self.enqueue(snapshot, database, block, number)
            }
            _ => recorder.whole(database, entry),
        }
    }

    /// Goes through one segment of keys, and returns whether there was one.
    fn walk_on(&mut self, snapshot: &mut Snapshot, recorder: &mut impl SnapshotRecorder) -> bool {
        let mut databases = self.databases.iter().enumerate();
        let Some((index, SnapshotWalk { number, cursor })) =
            databases.find_map(|(index, database)| Some((index, database.walk?)))
        else {
            return false;
        };
        let Some(cursor) = snapshot.resume(cursor, |slot| self.slot_len(slot) > 0) else {
            self.databases[index].walk = None;
            return true;
        };

        let mut blocks = Vec::with_capacity(SEGMENT_CAPACITY);
        let keys = self.databases[index].keys();
        let next = keys.walk(&self.heap, cursor, Stride::Long, |block| blocks.push(block));
        debug_assert!(
            next == Cursor::START || next.is_after(cursor),
            "the walk's cursor only moves forward"
        );

        for block in blocks {
            // A queued value comes first, or those that writes put aside would wait behind many.
            // The marks let the walk take the segment up again.
            if !snapshot.queue.is_empty() || !recorder.wants_more() {
                return true;
            }

            let was_ungiven = self.mark(block);
            if was_ungiven {
                self.give_entry(snapshot, recorder, number, block);
            }
        }

        self.databases[index].walk = if next == Cursor::START {
            None
        } else {
            Some(SnapshotWalk {
                number,
                cursor: next,
            })
        };
        true
    }
}
