//! The numbered databases, and the memory that they share.

mod cell;
mod census;
mod compact;
mod database;
mod entry;
mod keys;
mod large;
mod layout;
mod lookahead;
mod reclaim;
mod recorder;
mod snapshot;
#[cfg(test)]
mod snapshot_tests;
#[cfg(test)]
mod tests;

use russet_interface::SharedBuffer;

pub use cell::Cell;
use cell::KeyOrigin;
pub use census::Among;
use census::Census;
use database::Database;
use entry::ACCESS_MASK;
pub use entry::Entry;
use large::LargeValues;
pub use layout::Index;
use layout::Layout;
pub use lookahead::{PREFETCH_WINDOW, Wanted};
use reclaim::FlushedDatabase;
pub use reclaim::Memory;
pub use recorder::{Head, SnapshotRecorder};
use snapshot::Snapshot;
pub use snapshot::Snapshots;

use crate::hash_table::{Cursor, Stride, TablePosition};
use crate::heap::{Block, Heap};
use crate::limits::Limits;
use crate::value::{Feature, Kind};

/// An expire time, in milliseconds since 1970. The store keeps these, and never acts on one.
pub type Deadline = i64;

/// Every key of every database.
pub struct Keyspace {
    /// When collections stop being packed. A change applies to later writes.
    pub limits: Limits,
    heap: Heap,
    large: LargeValues,
    /// The numbered databases, and after them the [workbench](Self::workbench).
    databases: Vec<Database>,
    census: Census,
    /// The entries of flushed databases, until they are freed.
    flushed: Vec<FlushedDatabase>,
    /// The entries that a cancelled snapshot had put aside, until they are freed.
    abandoned: Vec<Block>,
    snapshot: Option<Box<Snapshot>>,
    compaction: compact::Compaction,
    /// The epoch of the last snapshot to begin, which every new entry is given.
    epoch: u16,
    /// How many snapshots have begun since one was complete.
    unfinished_snapshots: u16,
    /// The buffers of the requests that are running, which strings may keep.
    offered_buffers: Vec<SharedBuffer>,
}

/// Where a key is or, if it is absent, where it would go.
pub type Lookup<'k> = Result<Place, Vacancy<'k>>;

/// Where a key is.
///
/// It can be [read](Keyspace::entry) until that key is next written, and written only until any
/// key is next added or removed.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    database: usize,
    position: TablePosition,
}

/// A key that is absent.
#[derive(Clone, Copy, Debug)]
pub struct Vacancy<'k> {
    database: usize,
    key: &'k [u8],
    hash: u64,
}

impl Keyspace {
    /// An empty keyspace of this many databases, whose hash functions follow from `seed`.
    pub fn new(databases: usize, seed: u64) -> Self {
        let mut heap = Heap::new(seed);
        let census = Census::new(databases + 1);
        let databases = (0..=databases)
            .map(|_| Database::new(heap.new_hasher()))
            .collect();
        Self {
            limits: Limits::default(),
            heap,
            large: LargeValues::default(),
            databases,
            census,
            flushed: Vec::new(),
            abandoned: Vec::new(),
            snapshot: None,
            compaction: Default::default(),
            epoch: 0,
            unfinished_snapshots: 0,
            offered_buffers: Vec::new(),
        }
    }

    /// Keeps the keys of the first database by hash slot, for a cluster. That database must be
    /// empty.
    pub fn divide_by_slot(&mut self) {
        self.open(0);
        self.databases[0].divide_by_slot();
    }

    /// Lets a string that is set to nearly all of a buffer keep that buffer, instead of a copy.
    pub fn offer_buffer(&mut self, buffer: SharedBuffer) {
        self.offered_buffers.push(buffer);
    }

    /// Lets go of the buffers that have been [offered](Self::offer_buffer).
    #[inline]
    pub fn withdraw_buffers(&mut self) {
        self.offered_buffers.clear();
    }

    /// Spares lookups of these very bytes from working out their hash slot again. It must be called
    /// with `None` before the bytes change or are freed.
    #[inline]
    pub fn assume_slot(&self, known: Option<(&[u8], u16)>) {
        self.databases[0].keys().assume(known);
    }

    /// The hash slot that was last given to [`Self::assume_slot`].
    #[inline]
    pub fn assumed_slot(&self) -> Option<u16> {
        self.databases[0].keys().assumed()
    }

    /// How many keys a hash slot has, once keys are [divided](Self::divide).
    pub fn slot_len(&self, slot: u16) -> usize {
        self.databases[0]
            .keys()
            .of_slot(slot)
            .map_or(0, |table| table.len())
    }

    /// The keys of a hash slot, in no useful order.
    pub fn slot_entries(&self, slot: u16) -> impl Iterator<Item = Entry<'_>> {
        let table = self.databases[0].keys().of_slot(slot);
        table
            .into_iter()
            .flat_map(|table| table.blocks(&self.heap))
            .map(|block| self.entry_at(block))
    }

    /// How many databases there are.
    #[inline]
    pub fn databases(&self) -> usize {
        self.databases.len() - 1
    }

    /// A further database that no client can select, where a value is built before it gets a key.
    pub fn scratch_database(&self) -> usize {
        self.databases()
    }

    /// The newest feature of any value. Those of flushed databases may count until they are freed.
    pub fn newest_feature(&self) -> Option<Feature> {
        let has_stream = self.databases.iter().any(Database::has_stream);
        let of_packed = has_stream.then_some(Feature::Stream);
        self.large.newest_feature().max(of_packed)
    }

    /// How many keys a database has.
    pub fn len(&self, database: usize) -> usize {
        self.databases[database].keys().len()
    }

    /// How many of a database's keys are in an index.
    pub fn index_len(&self, database: usize, index: Index) -> usize {
        self.databases[database].index(index).len()
    }

    /// Looks a key up.
    #[inline(always)]
    pub fn find<'k>(&self, database: usize, key: &'k [u8]) -> Lookup<'k> {
        match self.databases[database].keys().find(&self.heap, key) {
            Ok(position) => Ok(Place { database, position }),
            Err(hash) => Err(Vacancy {
                database,
                key,
                hash,
            }),
        }
    }

    /// Reads a key.
    #[inline(always)]
    pub fn entry(&self, place: Place) -> Entry<'_> {
        self.entry_at(place.position.block)
    }

    #[inline(always)]
    fn entry_at(&self, block: Block) -> Entry<'_> {
        Entry::new(&self.heap, &self.large, block)
    }

    /// Notes that a key was used, when a clock of seconds read `clock`.
    #[inline(always)]
    pub fn touch(&mut self, place: Place, clock: u32) {
        let entry = self.heap.get_mut(place.position.block);
        // A line that is not written need not be written back.
        if Layout(entry).access() != clock & ACCESS_MASK {
            layout::set_access(entry, clock);
        }
    }

    /// Opens a key for writing.
    #[inline]
    pub fn edit(&mut self, place: Place) -> Cell<'_> {
        self.preserve(place);
        self.open(place.database);
        Cell::new(self, place, KeyOrigin::Existing)
    }

    /// Opens a key to give it a whole new value of any kind. It keeps its deadline.
    ///
    /// The caller must write that value. A collection starts empty; a string must be set.
    #[inline]
    pub fn overwrite(&mut self, place: Place, kind: Kind) -> Cell<'_> {
        let mut cell = self.edit(place);
        cell.reset(kind);
        cell
    }

    /// Adds a key with an empty value, used at `clock`, and opens it for writing.
    #[inline]
    pub fn create(&mut self, vacancy: Vacancy<'_>, kind: Kind, clock: u32) -> Cell<'_> {
        let Vacancy {
            database,
            key,
            hash,
        } = vacancy;
        let block = self.heap.allocate(layout::head_size(key));
        layout::write_head(self.heap.get_mut(block), key, kind, clock, self.epoch);
        self.open(database);
        let position = self.databases[database].link(&self.heap, hash, block);
        Cell::new(self, Place { database, position }, KeyOrigin::Created)
    }

    /// Removes a key.
    #[inline]
    pub fn remove(&mut self, place: Place) {
        self.preserve(place);
        self.open(place.database);
        self.databases[place.database].unlink(&self.heap, place.position);
        free_entry(&mut self.heap, &mut self.large, place.position.block);
    }

    /// Moves a value and its deadline to another key, in any database.
    pub fn rename(&mut self, from: Place, to: Vacancy<'_>) {
        self.preserve(from);
        self.open(from.database);
        self.databases[from.database].unlink(&self.heap, from.position);
        self.link_as(from.position.block, to);
    }

    /// Copies a value and its deadline to another key, in any database, used at `clock`.
    pub fn copy(&mut self, from: Place, to: Vacancy<'_>, clock: u32) {
        let block = self.heap.duplicate(from.position.block);
        layout::set_access(self.heap.get_mut(block), clock);
        layout::set_epoch(self.heap.get_mut(block), self.epoch);
        if let Some(number) = Layout(self.heap.get(block)).large() {
            let copy = self.large.duplicate(&mut self.heap, number);
            layout::set_large(self.heap.get_mut(block), copy);
        }
        self.link_as(block, to);
    }

    /// Gives an entry that no table leads to a new key, and adds it to that key's database.
    fn link_as(&mut self, block: Block, vacancy: Vacancy<'_>) {
        let Vacancy {
            database,
            key,
            hash,
        } = vacancy;
        let field = Layout(self.heap.get(block)).key_field();
        let block = self.heap.splice(block, field, layout::key_field_size(key));
        layout::write_key(self.heap.get_mut(block), key);
        self.open(database);
        self.databases[database].link(&self.heap, hash, block);
    }

    /// Makes room for many keys in an empty database, and returns whether it did. [`Self::fit`]
    /// must follow once they have come.
    pub fn reserve(&mut self, database: usize, keys: usize) -> bool {
        self.open(database);
        self.databases[database].reserve(keys)
    }

    /// Gives back any room that was made in vain.
    pub fn fit(&mut self) {
        for database in 0..self.databases.len() {
            self.open(database);
            self.databases[database].fit(&self.heap);
        }
    }

    /// Every key of a database, in no useful order.
    pub fn entries(&self, database: usize) -> impl Iterator<Item = Entry<'_>> {
        self.databases[database]
            .keys()
            .blocks(&self.heap)
            .map(|block| self.entry_at(block))
    }

    /// Takes one step of a walk through a database's keys, and returns where to go on.
    pub fn walk<'a>(
        &'a self,
        database: usize,
        from: Cursor,
        stride: Stride,
        mut visit: impl FnMut(Entry<'a>),
    ) -> Cursor {
        self.databases[database]
            .keys()
            .walk(&self.heap, from, stride, |block| {
                visit(self.entry_at(block))
            })
    }

    /// Takes one step of a walk through the keys of one hash slot, and returns where to go on.
    pub fn walk_slot<'a>(
        &'a self,
        slot: u16,
        from: Cursor,
        stride: Stride,
        visit: &mut dyn FnMut(Entry<'a>),
    ) -> Cursor {
        let Some(table) = self.databases[0].keys().of_slot(slot) else {
            return Cursor::START;
        };
        let (_, within_slot) = from.split();
        table.walk(&self.heap, within_slot, stride, |block| {
            visit(self.entry_at(block))
        })
    }

    /// Takes one long step of a walk through the keys of an index.
    pub fn walk_index<'a>(
        &'a self,
        database: usize,
        index: Index,
        from: Cursor,
        mut visit: impl FnMut(Entry<'a>),
    ) -> Cursor {
        let table = self.databases[database].index(index);
        table.walk(&self.heap, from, Stride::Long, |block| {
            visit(self.entry_at(block))
        })
    }

    /// A key at random, each as likely as any other.
    pub fn random(&self, database: usize, rng: &mut fastrand::Rng) -> Option<Entry<'_>> {
        self.databases[database]
            .keys()
            .random(rng)
            .map(|block| self.entry_at(block))
    }

    /// Some keys at random, from all of a database or from an index. One may come twice.
    pub fn sample(
        &self,
        database: usize,
        index: Option<Index>,
        rng: &mut fastrand::Rng,
        count: usize,
    ) -> impl Iterator<Item = Entry<'_>> + use<'_> {
        let database = &self.databases[database];

        // Every entry starts loading before the first is read, so that the misses overlap.
        let mut blocks = Vec::with_capacity(count);
        for _ in 0..count {
            let drawn = match index {
                Some(index) => database.index(index).random(rng),
                None => database.keys().random(rng),
            };
            if let Some(block) = drawn {
                self.heap.prefetch(block);
                blocks.push(block);
            }
        }
        blocks.into_iter().map(|block| self.entry_at(block))
    }
}

/// Frees an entry that no table leads to.
#[inline]
fn free_entry(heap: &mut Heap, large: &mut LargeValues, block: Block) {
    if let Some(number) = Layout(heap.get(block)).large() {
        large.discard(heap, number);
    }
    heap.free(block);
}
