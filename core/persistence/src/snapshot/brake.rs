//! Holding writes back for a moment while a snapshot's disk stands still.
//!
//! What writes put aside can leave memory only through the disk, and a few milliseconds of fast
//! writes can put megabytes aside. So writers sit out a short stall. They are held for only a small
//! share of the time, so that a disk which is slow throughout, or dead, does not stop them.

use russet_interface::UnixMicros;
use russet_runtime::clock::MILLISECOND;

/// The most microseconds for which writes are held at a stretch: about what a fork takes Redis.
const MAX_CREDIT: u64 = 50 * MILLISECOND;
/// The fewest microseconds of credit with which a hold begins.
const MIN_CREDIT: u64 = 10 * MILLISECOND;
/// The time for which writes run, divided by this, is earned as credit.
const CREDIT_DIVISOR: u64 = 10;

/// Decides when writes wait for a snapshot's disk.
pub(super) struct WriteBrake {
    /// By how many bytes the snapshot may grow in a stall before writes are held.
    tolerance: usize,
    /// The snapshot's memory when the disk last ran out of room, unless it has had room since.
    memory_at_stall: Option<usize>,
    /// For how many more microseconds writes may be held.
    credit: u64,
    updated_at: UnixMicros,
    is_on: bool,
}

impl WriteBrake {
    pub(super) fn new(tolerance: usize, now: UnixMicros) -> Self {
        Self {
            tolerance,
            memory_at_stall: None,
            credit: MAX_CREDIT,
            updated_at: now,
            is_on: false,
        }
    }

    /// When the hold ends at the latest, if writes are held.
    pub(super) fn deadline(&self) -> Option<UnixMicros> {
        self.is_on.then_some(self.updated_at + self.credit)
    }

    /// Takes the snapshot's memory if its disk has no room, and returns whether writes must wait.
    pub(super) fn update(&mut self, stalled_memory: Option<usize>, now: UnixMicros) -> bool {
        // The time of day may have been set back.
        let elapsed = now.abs_diff(self.updated_at);
        self.updated_at = now;
        self.credit = if self.is_on {
            self.credit.saturating_sub(elapsed)
        } else {
            MAX_CREDIT.min(self.credit + elapsed / CREDIT_DIVISOR)
        };

        let Some(memory) = stalled_memory else {
            self.memory_at_stall = None;
            self.is_on = false;
            return false;
        };
        let growth = memory.saturating_sub(*self.memory_at_stall.get_or_insert(memory));
        let needed_credit = if self.is_on { 1 } else { MIN_CREDIT };
        self.is_on = growth > self.tolerance && self.credit >= needed_credit;
        self.is_on
    }
}
