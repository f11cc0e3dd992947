//! Adding up the memory of all parts, and keeping the sum within `maxmemory`.

use russet_interface::Action;
use russet_persistence::snapshot::Snapshot;

use super::limits;
use crate::context::Context;
use crate::memory::eviction::Excess;
use crate::monitoring::latency::LatencyEvent;

impl Context {
    /// All the memory in use, as `used_memory` in `INFO`.
    pub(crate) fn used_memory(&self) -> u64 {
        self.clients.recount_orphaned();
        self.db.keyspace().memory().used() as u64
            + self.other_memory()
            + self.memory_not_counted_for_eviction()
    }

    /// The memory that counts towards `maxmemory`, apart from the keyspace.
    #[inline]
    pub(crate) fn other_memory(&self) -> u64 {
        let backlog = self.replication.backlog_memory();
        self.clients.own_memory()
            + backlog.min(self.config.repl_backlog_size)
            + self.startup_memory()
    }

    /// The memory that replication, a snapshot and the append-only file hold for a while. It does
    /// not count towards `maxmemory`, since evicting for it would only add to it.
    pub(crate) fn memory_not_counted_for_eviction(&self) -> u64 {
        let replication = self.replication.passing_memory(&self.config);
        let exports = self.cluster.as_ref().map_or(0, |it| it.export_memory());
        replication + exports + self.snapshot_memory() + self.aof_buffer_memory()
    }

    /// The old values that a snapshot keeps, and its bytes on their way to the disk or to replicas.
    pub(crate) fn snapshot_memory(&self) -> u64 {
        let snapshot = self.persistence.snapshot();
        let held = self.db.keyspace().aside_size() + snapshot.map_or(0, Snapshot::memory);
        held as u64 + self.replication.transfer_memory()
    }

    /// The commands that are yet to be written to the append-only file.
    pub(crate) fn aof_buffer_memory(&self) -> u64 {
        self.db.feed.aof.unwritten().len() as u64
    }

    /// The memory of an engine without data or clients.
    #[inline]
    pub(crate) fn startup_memory(&self) -> u64 {
        (size_of::<Self>() + self.commands.footprint() + size_of_val(&*self.stats.commands)) as u64
    }
}

/// Evicts and compacts as much as is needed before the next command.
#[inline]
pub(crate) fn make_room(cx: &mut Context) {
    if cx.config.maxmemory == 0 || (cx.db.is_replica && cx.config.replica_ignore_maxmemory) {
        cx.eviction.reset();
    } else if cx.scripts.running.is_none() && cx.persistence.loading.is_none() {
        enforce_maxmemory(cx);
    }
}

#[inline(never)]
fn enforce_maxmemory(cx: &mut Context) {
    let other_memory = cx.other_memory();
    let excess = cx.eviction.check(&mut cx.db, &cx.config, other_memory);
    if let Some(excess) = excess {
        evict(cx, excess);
    }
}

fn evict(cx: &mut Context, excess: Excess) {
    // Evicting clients may spare keys.
    limits::evict_clients(cx);

    let started = cx.clock.last_reading();
    let other_memory = cx.other_memory();
    cx.eviction
        .evict(&mut cx.db, &cx.config, other_memory, excess);

    // The deletions are propagated on their own, and not as part of the next command.
    cx.db.feed.end_loose_unit();
    cx.settle();

    let nanos = cx.clock.read() - started;
    cx.monitoring
        .latency
        .note(LatencyEvent::EvictionCycle, nanos, &cx.clock);
}

/// The memory in use, and the free slots within it.
fn held_memory(cx: &Context) -> u64 {
    cx.used_memory() + cx.db.keyspace().slack() as u64
}

pub(crate) fn note_peak(cx: &mut Context) {
    cx.held_peak.note(held_memory(cx));
}

/// Has the host give free memory back to the system, if much has been freed and no more is about
/// to be.
pub(crate) fn release_if_shrunk(cx: &mut Context) {
    if !is_still_freeing(cx) && cx.held_peak.is_far_above(held_memory(cx)) {
        release(cx);
    }
}

/// Has the store slide its pages together when that is due, and the host then give back the rest.
pub(crate) fn close_holes(cx: &mut Context) {
    if cx.held_peak.has_slid && !is_still_freeing(cx) {
        release(cx);
    }

    let has_started = cx.db.slide_if_settled();
    if has_started {
        cx.held_peak.has_slid = true;
    }
}

fn is_still_freeing(cx: &Context) -> bool {
    let keyspace = cx.db.keyspace();
    keyspace.garbage() > 0 || keyspace.is_compacting()
}

/// Has the host give free memory back to the system.
pub(crate) fn release(cx: &mut Context) {
    cx.held_peak.reset(held_memory(cx));
    cx.hints.push(Action::Release);
}
