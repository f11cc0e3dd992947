//! The pace of a snapshot: how much of the keyspace each step takes, and when the next is due.
//!
//! While clients are being served, the walk takes short steps and rests after each. So a request
//! waits for little, and the thread does not hold a core that the clients or the disk's thread may
//! need.
//!
//! What writes put aside does not count towards `maxmemory`, so it has a bound of its own. Whatever
//! passes that is written at once, however slow the walk or a replica is, and turns run fewer
//! requests until it has been. Only a disk that is slower than the writers lets it grow, and then
//! at most to the size of the data yet to be saved.

use russet_db::Db;
use russet_interface::UnixMicros;
use russet_runtime::clock::{Clock, MILLISECOND, NANOS_PER_MICRO};
use russet_store::{Keyspace, SnapshotRecorder};

use super::output::{Allowance, Output};
use super::timed::TimedOutput;
use super::{Purpose, SnapshotBudget};

/// For how many microseconds after a request the walk makes way for more.
const YIELD_PERIOD: u64 = 10 * MILLISECOND;
/// The bytes of a step that makes way for requests.
const SHORT_STEP_BYTES: usize = 64 * 1024;
/// How many bytes a short step adds for each microsecond by which it is late.
const CATCH_UP_BYTES_PER_MICRO: usize = 256;
/// The bytes of a step when no client has sent anything lately.
const FULL_STEP_BYTES: usize = 256 * 1024;
/// The bytes of a step when every client waits for the snapshot.
const FOREGROUND_STEP_BYTES: usize = 1 << 20;

/// The time for a slice of the walk, unless every client waits for the snapshot.
const MAX_SLICE_NANOS: u64 = 1_000_000;
/// The time in each step for what is put aside beyond its bound.
const MAX_EXCESS_NANOS: u64 = 1_500_000;
/// The bytes that the requests of one turn may put aside before a step is due.
const MAX_TURN_ASIDE_BYTES: usize = 64 * 1024;

/// What a step must know of the turn that it is in.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub(super) has_requests: bool,
    /// How many more bytes may be on their way to the disk.
    pub(super) room: usize,
    /// The option `rdb-key-save-delay`, in microseconds.
    pub(super) key_delay: u64,
}

/// A walk of the keyspace that is not yet complete.
pub(super) struct Walk {
    pub(super) output: Output,
    /// Whether the walk waits for replicas to take what it has given.
    pub(super) is_held: bool,
    /// Whether every client waits for the snapshot, so that there is nobody to make way for.
    is_foreground: bool,
    /// When the last key was done.
    last_key_at: UnixMicros,
    /// When the walk will have rested from its last step.
    rested_at: UnixMicros,
    /// When a turn last had a request.
    last_request_at: UnixMicros,
    budget: SnapshotBudget,
    /// Whether what is put aside was beyond its bound after the last step.
    has_excess: bool,
    /// How many bytes the keyspace had put aside after the last step.
    last_aside: usize,
}

impl Walk {
    pub(super) fn new(output: Output, purpose: Purpose, budget: SnapshotBudget) -> Self {
        Self {
            output,
            is_held: false,
            is_foreground: purpose == Purpose::Save,
            last_key_at: 0,
            rested_at: 0,
            last_request_at: 0,
            budget,
            has_excess: false,
            last_aside: 0,
        }
    }

    /// The memory of all that has yet to be handed to the host.
    pub(super) fn memory(&self) -> usize {
        self.output.memory()
    }

    /// When a step next has something to do, if the disk has room.
    pub(super) fn next_step(&self, key_delay: u64) -> Option<UnixMicros> {
        if self.has_excess {
            return Some(0);
        }
        self.next_slice(key_delay)
    }

    /// Whether a step should come before more requests do, so that no step has much to catch up.
    pub(super) fn is_pressed(&self, keyspace: &Keyspace, has_room: bool) -> bool {
        let growth = keyspace.aside_size().saturating_sub(self.last_aside);
        growth > MAX_TURN_ASIDE_BYTES || (self.has_excess && has_room)
    }

    /// When the walk may take its next slice of the keyspace, unless it is held.
    fn next_slice(&self, key_delay: u64) -> Option<UnixMicros> {
        if self.is_held {
            return None;
        }
        let next_key_at = self.last_key_at.saturating_add(key_delay);
        Some(self.rested_at.max(next_key_at))
    }

    /// Saves what writes have put aside, and a slice of the rest if that is due. Returns whether
    /// the walk is complete.
    pub(super) fn step(&mut self, db: &mut Db, clock: &mut Clock, turn: Turn) -> bool {
        // The time of day may have been set back.
        let now = clock.micros();
        self.last_key_at = self.last_key_at.min(now);
        self.rested_at = self.rested_at.min(now + YIELD_PERIOD);
        if turn.has_requests {
            self.last_request_at = now;
        }

        let bytes = self.slice_bytes(now, turn);
        let keys = if turn.key_delay > 0 { 1 } else { u64::MAX };
        self.output.allow(Allowance { bytes, keys });

        let keys_before = self.output.keys_done();
        let started = clock.last_reading();
        let nanos = if self.is_foreground {
            u64::MAX
        } else {
            MAX_SLICE_NANOS
        };
        let mut output = TimedOutput::new(&mut self.output, clock, nanos);
        let is_complete = db.snapshots().step(&mut output);

        if bytes > 0 {
            if self.output.keys_done() > keys_before {
                self.last_key_at = now;
            }
            if self.is_yielding(now) {
                // From the step's start: the step itself, and then a rest that is as long.
                let step_nanos = clock.read() - started;
                self.rested_at = now + 2 * step_nanos / NANOS_PER_MICRO;
            }
        }

        self.save_excess(db, clock, turn);
        self.last_aside = db.keyspace().aside_size();
        is_complete
    }

    /// Whether the walk makes way for clients.
    fn is_yielding(&self, now: UnixMicros) -> bool {
        !self.is_foreground && now.abs_diff(self.last_request_at) < YIELD_PERIOD
    }

    /// How many bytes the walk may give now.
    fn slice_bytes(&self, now: UnixMicros, turn: Turn) -> usize {
        let Some(due) = self.next_slice(turn.key_delay) else {
            return 0;
        };
        if turn.room == 0 || now < due {
            return 0;
        }

        // The disk or a replica takes one half of the buffer while a step fills the other.
        let full_step = FULL_STEP_BYTES.min(self.budget.buffer_bytes() / 2);
        if self.is_foreground {
            FOREGROUND_STEP_BYTES
        } else if self.is_yielding(now) {
            let micros_late = (now - due).min(YIELD_PERIOD) as usize;
            full_step.min(SHORT_STEP_BYTES + micros_late * CATCH_UP_BYTES_PER_MICRO)
        } else {
            full_step
        }
    }

    /// Saves a slice of what is put aside beyond the bound, if the disk has room.
    fn save_excess(&mut self, db: &mut Db, clock: &mut Clock, turn: Turn) {
        let budget = self.budget;
        let has_excess = |keyspace: &Keyspace, output: &Output| {
            keyspace.aside_size() + output.early_bytes() > budget.aside_bytes(keyspace)
        };

        self.has_excess = has_excess(db.keyspace(), &self.output);
        if !self.has_excess || turn.room == 0 {
            return;
        }

        // The walk's own slice may have taken all the room, and must not crowd these bytes out.
        let room = turn.room.saturating_sub(self.output.untaken_bytes());
        self.output.allow(Allowance {
            bytes: room + budget.buffer_bytes(),
            keys: u64::MAX,
        });

        let mut timed = TimedOutput::new(&mut self.output, clock, MAX_EXCESS_NANOS);
        while self.has_excess && timed.wants_more() {
            let has_given = db.snapshots().give_aside(&mut timed);
            self.has_excess = has_given && has_excess(db.keyspace(), timed.output);
        }
    }
}
