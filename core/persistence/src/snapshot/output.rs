//! Putting what a snapshot's walk gives into a file, with each key's bytes together.
//!
//! While a large value is open, its parts go straight to the file. Whatever else comes meanwhile
//! waits in a spool, as do the parts that writes force out of a value before its turn. A spool that
//! grows spills into a second file, from which the host copies it when its turn comes.

use std::collections::BTreeMap;
use std::ops::Range;

use russet_codec::{Checksum, Writer};
use russet_db::encode::{shape, write_contents, write_part};
use russet_interface::{Span, Step};
use russet_store::{Deadline, Entry, Head, SnapshotRecorder, ValueOutline, ValuePart};

use super::commands::CommandWriter;
use super::held_bytes;

/// The size at which a snapshot's bytes are handed to the host.
const PIECE_SIZE: usize = 64 * 1024;
/// The capacity of a fresh buffer. A piece ends with the key that takes it past its size.
const BUFFER_CAPACITY: usize = PIECE_SIZE + PIECE_SIZE / 8;
/// The fewest bytes that are handed to the host at the end of a step.
const MIN_PIECE_SIZE: usize = PIECE_SIZE / 2;
/// What looking at a key counts as against the allowance, in bytes written.
const LOOKUP_COST: usize = 16;

/// The memory of a spool in `early`, apart from its bytes, in a tree that is half full.
const SPOOL_OVERHEAD: usize = 2 * size_of::<(u64, Spool)>();

/// The file into which the spools of the snapshot at `path` spill.
pub fn spill_path(path: &str) -> String {
    format!("{path}.spool")
}

/// How keys are written, with the bytes that have yet to be handed to the host.
pub(crate) enum Format {
    Rdb(Writer),
    Commands(CommandWriter),
}

impl Format {
    /// How the name of a base of the append-only file ends, if the base is in this format.
    pub(crate) fn extension(&self) -> &'static str {
        match self {
            Self::Rdb(_) => "rdb",
            Self::Commands(_) => "aof",
        }
    }

    #[inline]
    fn buffer(&mut self) -> &mut Vec<u8> {
        match self {
            Self::Rdb(writer) => &mut writer.buffer,
            Self::Commands(writer) => &mut writer.buffer,
        }
    }
}

/// About how much more the walk may give in one step.
#[derive(Clone, Copy, Default)]
pub(super) struct Allowance {
    pub(super) bytes: usize,
    pub(super) keys: u64,
}

/// Bytes that are not yet due in the file.
#[derive(Default)]
struct Spool {
    /// Where the first bytes lie in the spill file.
    spilled: Vec<Range<u64>>,
    /// The checksum of the spilled bytes, if there are any.
    spilled_checksum: Option<Box<Checksum>>,
    /// The bytes after the spilled ones.
    tail: Vec<u8>,
}

impl Spool {
    fn footprint(&self) -> usize {
        SPOOL_OVERHEAD + self.tail.capacity() + size_of_val(&*self.spilled)
    }
}

/// The large value whose parts go straight to the file.
struct OpenValue {
    id: u64,
    /// The whole keys that have come meanwhile, and must follow the value.
    waiting: Spool,
}

/// A snapshot's file, as far as it has been made.
pub(super) struct Output {
    format: Format,
    /// How much of the format's buffer is bound for the file. The rest has just been written, and
    /// may yet go to a spool instead.
    settled: usize,
    path: String,
    /// The checksum of the bytes that have been handed over, if the file is to have one.
    checksum: Option<Checksum>,
    /// How many bytes of the file have been handed over.
    size: u64,
    /// The size of the spill file, once there is one.
    spill_size: Option<u64>,
    /// What has been handed over, and waits for [`take_steps`](Self::take_steps).
    steps: Vec<Step>,
    /// The database of the last key that was begun.
    selected: Option<usize>,
    open: Option<OpenValue>,
    /// The parts of values that are not yet open, by the ids of those values.
    early: BTreeMap<u64, Spool>,
    /// The memory that the spools in `early` take.
    early_bytes: usize,
    keys_done: u64,
    allowance: Allowance,
    /// Whether the walk has begun in this step. What comes before that was forced out by writes,
    /// and does not count against the allowance.
    is_walking: bool,
    /// Whether commands for different keys may alternate, so that nothing waits in a spool.
    is_interleaved: bool,
}

impl Output {
    /// Starts a file at `path` with the bytes that `format` already has.
    pub(super) fn new(mut format: Format, path: String, has_checksum: bool) -> Self {
        Self {
            settled: format.buffer().len(),
            format,
            steps: vec![Step::Create(path.clone())],
            path,
            checksum: has_checksum.then(Checksum::default),
            size: 0,
            spill_size: None,
            selected: None,
            open: None,
            early: BTreeMap::new(),
            early_bytes: 0,
            keys_done: 0,
            allowance: Allowance::default(),
            is_walking: false,
            is_interleaved: false,
        }
    }

    /// Has every command handed over as it is written, which suits another server but no file.
    pub(super) fn interleave_keys(&mut self) {
        self.is_interleaved = true;
        self.checksum = None;
    }

    /// How many keys are complete.
    pub(super) fn keys_done(&self) -> u64 {
        self.keys_done
    }

    /// The memory of the parts that wait for their values' turns.
    pub(super) fn early_bytes(&self) -> usize {
        self.early_bytes
    }

    /// The memory of all that has yet to be handed over.
    pub(super) fn memory(&self) -> usize {
        let waiting = match &self.open {
            Some(open) => open.waiting.footprint(),
            None => 0,
        };
        self.settled + self.early_bytes + waiting
    }

    /// The bytes that have been handed over, and that wait for [`take_steps`](Self::take_steps).
    pub(super) fn untaken_bytes(&self) -> usize {
        self.steps.iter().map(held_bytes).sum()
    }

    /// Starts a step of the walk.
    pub(super) fn allow(&mut self, allowance: Allowance) {
        self.allowance = allowance;
        self.is_walking = false;
    }

    /// Takes what is ready for the host.
    pub(super) fn take_steps(&mut self) -> Vec<Step> {
        if self.settled >= MIN_PIECE_SIZE {
            self.hand_over();
        }
        std::mem::take(&mut self.steps)
    }

    /// Ends the file, adds its last steps to `steps`, and returns its size.
    pub(super) fn finish(self, steps: &mut Vec<Step>) -> u64 {
        debug_assert!(self.open.is_none(), "a file ends between two keys");
        debug_assert!(
            self.early.is_empty() && self.early_bytes == 0,
            "every part that came early has had its turn"
        );

        let last_bytes = match self.format {
            Format::Rdb(writer) => writer.finish_file(self.checksum),
            Format::Commands(writer) => writer.buffer,
        };
        let size = self.size + last_bytes.len() as u64;

        steps.extend(self.steps);
        if self.spill_size.is_some() {
            steps.push(Step::Remove(spill_path(&self.path)));
        }
        steps.push(Step::Append((self.path, last_bytes)));
        size
    }

    /// Makes the format's whole buffer the next piece of the file.
    fn hand_over(&mut self) {
        let fresh = Vec::with_capacity(BUFFER_CAPACITY);
        let bytes = std::mem::replace(self.format.buffer(), fresh);
        self.settled = 0;

        if let Some(checksum) = &mut self.checksum {
            checksum.update(&bytes);
        }
        self.size += bytes.len() as u64;
        self.steps.push(Step::Append((self.path.clone(), bytes)));
    }

    #[inline]
    fn spend_bytes(&mut self, bytes: usize) {
        if self.is_walking {
            self.allowance.bytes = self.allowance.bytes.saturating_sub(bytes);
        }
    }

    #[inline]
    fn count_key(&mut self) {
        self.keys_done += 1;
        if self.is_walking {
            self.allowance.keys = self.allowance.keys.saturating_sub(1);
        }
    }

    /// Binds what has just been written for the file.
    #[inline]
    fn settle(&mut self) {
        let len = self.format.buffer().len();
        self.spend_bytes(len - self.settled);
        self.settled = len;

        if len >= PIECE_SIZE {
            self.hand_over();
        }
    }

    /// Moves what has just been written to a spool.
    fn divert(&mut self, spool: &mut Spool) {
        let buffer = self.format.buffer();
        spool.tail.extend_from_slice(&buffer[self.settled..]);
        buffer.truncate(self.settled);

        if spool.tail.len() >= PIECE_SIZE {
            self.spill(spool);
        }
    }

    /// Moves a spool's tail to the end of the spill file.
    fn spill(&mut self, spool: &mut Spool) {
        let path = spill_path(&self.path);
        if self.spill_size.is_none() {
            self.steps.push(Step::Create(path.clone()));
        }

        let bytes = std::mem::take(&mut spool.tail);
        let start = self.spill_size.unwrap_or(0);
        let end = start + bytes.len() as u64;
        self.spill_size = Some(end);

        match spool.spilled.last_mut() {
            Some(last) if last.end == start => last.end = end,
            _ => spool.spilled.push(start..end),
        }

        let checksum = spool.spilled_checksum.get_or_insert_default();
        checksum.update(&bytes);
        self.steps.push(Step::Append((path, bytes)));
    }

    /// Takes out the parts of a value that have come before its turn.
    fn take_early(&mut self, head: &Head) -> Spool {
        let Some(spool) = self.early.remove(&head.id) else {
            return Spool::default();
        };
        self.early_bytes -= spool.footprint();
        spool
    }

    /// Adds a spool's bytes to the file.
    fn emit(&mut self, spool: Spool) {
        // The host copies the spilled bytes, so all that comes before them must be with it first.
        if let Some(spilled_checksum) = &spool.spilled_checksum {
            self.hand_over();
            if let Some(checksum) = &mut self.checksum {
                checksum.append(spilled_checksum);
            }
        }

        for range in spool.spilled {
            let span = Span {
                path: spill_path(&self.path),
                offset: range.start,
                len: range.end - range.start,
            };
            self.size += span.len;
            self.steps.push(Step::Copy((span, self.path.clone())));
        }

        self.format.buffer().extend_from_slice(&spool.tail);
        self.settle();
    }

    /// Writes what comes before a key's value.
    #[inline]
    fn begin_key(
        &mut self,
        database: usize,
        key: &[u8],
        deadline: Option<Deadline>,
        outline: ValueOutline,
    ) {
        if self.selected != Some(database) {
            self.selected = Some(database);
            match &mut self.format {
                Format::Rdb(writer) => writer.select(database as u64),
                Format::Commands(writer) => writer.select(database),
            }
        }

        if let Format::Rdb(writer) = &mut self.format {
            let begun = writer.key(key, deadline, shape(outline));
            begun.expect("the version was chosen to hold every value");
        }
    }
}

impl SnapshotRecorder for Output {
    #[inline]
    fn wants_more(&mut self) -> bool {
        let is_wanted = self.allowance.bytes > 0 && self.allowance.keys > 0;
        self.is_walking = true;
        self.spend_bytes(LOOKUP_COST);
        is_wanted
    }

    #[inline]
    fn whole(&mut self, database: usize, entry: Entry) {
        let key = entry.key();
        let deadline = entry.deadline();
        self.begin_key(database, key, deadline, entry.outline());
        match &mut self.format {
            Format::Rdb(writer) => write_contents(writer, entry),
            Format::Commands(writer) => {
                entry.parts(|part| writer.part(key, part));
                writer.end_key(key, deadline);
            }
        }
        self.count_key();
        if self.is_interleaved {
            return self.settle();
        }

        match self.open.take() {
            Some(mut open) => {
                self.divert(&mut open.waiting);
                self.open = Some(open);
            }
            None => self.settle(),
        }
    }

    #[inline]
    fn part(&mut self, head: &Head, part: ValuePart) {
        match &mut self.format {
            Format::Rdb(writer) => {
                // Other keys may have been written since the last part of this value.
                writer.shape = shape(head.outline);
                write_part(writer, part);
            }
            Format::Commands(writer) => writer.part(&head.key, part),
        }
    }

    fn end_run(&mut self, head: &Head) {
        if let Format::Commands(writer) = &mut self.format {
            writer.end_batch(&head.key);
        }
        if self.is_interleaved || self.open.as_ref().is_some_and(|open| open.id == head.id) {
            return self.settle();
        }

        let mut spool = self.take_early(head);
        self.divert(&mut spool);
        self.early_bytes += spool.footprint();
        self.early.insert(head.id, spool);
    }

    fn open(&mut self, head: &Head) {
        debug_assert!(self.open.is_none(), "one value is open at a time");

        self.begin_key(head.database, &head.key, head.deadline, head.outline);
        if let Format::Commands(writer) = &mut self.format
            && head.outline.is_sliced
        {
            writer.start_slices(&head.key, head.outline.len);
        }

        let early = self.take_early(head);
        self.emit(early);
        self.open = Some(OpenValue {
            id: head.id,
            waiting: Spool::default(),
        });
    }

    fn close(&mut self, head: &Head) {
        let open = self.open.take();
        debug_assert!(
            open.as_ref().is_some_and(|open| open.id == head.id),
            "the value that is closed is the open one"
        );

        if let Format::Commands(writer) = &mut self.format {
            writer.end_key(&head.key, head.deadline);
        }
        self.count_key();

        let waiting = open.map(|open| open.waiting);
        self.emit(waiting.unwrap_or_default());
    }
}
