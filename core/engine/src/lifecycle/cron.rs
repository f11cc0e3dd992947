//! Work that no command asks for. Each turn does a bounded slice of it.

use russet_interface::UnixMicros;
use russet_runtime::clock::{MILLISECOND, SECOND};

use super::{options, sentinel, shutdown};
use crate::context::Context;
use crate::monitoring::latency::LatencyEvent;
use crate::request::wiring::{cluster, limits, memory, persistence, replication, scripting};
use crate::request::{blocking, pause};

/// How many allocations of garbage a turn frees: a few hundred microseconds of work.
const COLLECT_SLICE: usize = 4096;

/// Does this turn's slice of the work, and all that is due `hz` times a second.
pub(crate) fn run(cx: &mut Context) {
    let started = cx.clock.last_reading();
    let is_tick = tick_if_due(cx);
    maintain_keyspace(cx, started);

    // Eviction waits for replies that are just about to leave, whose memory would count.
    if cx.clients.outbox().is_empty() || cx.eviction.is_behind() {
        memory::make_room(cx);
    }
    let max_tracked_keys = cx.config.tracking_table_max_keys;
    cx.tracking
        .trim(&mut cx.clients, &cx.pubsub, max_tracked_keys);

    blocking::serve(cx);
    if cx.waiters.has_offset_advanced {
        blocking::retry_unkeyed(cx);
    }

    // Each of the remaining steps may suspend the engine.
    if !cx.cron.is_paused {
        shutdown::act_on_signal(cx);
    }
    if is_tick {
        persistence::cron(cx);
    }
    if is_tick && cx.is_running() {
        scripting::forget_discarded(cx);
    }
    if is_tick && cx.is_running() {
        options::reload_tls_if_due(cx);
    }
}

/// Does the first part of a tick's work if one is due, and returns whether it did.
fn tick_if_due(cx: &mut Context) -> bool {
    let now = cx.clock.micros();
    let last_tick = cx.cron.last_tick;

    // The difference is absolute, so that ticks go on when the time of day is set back.
    if now.abs_diff(last_tick) < period(cx) {
        return false;
    }
    cx.cron.last_tick = now;
    if cx.cron.is_paused {
        return false;
    }

    cx.stats
        .sample(now, cx.used_memory(), &cx.replication.stats);
    memory::note_peak(cx);
    memory::close_holes(cx);

    let is_new_second = now / SECOND != last_tick / SECOND;
    if is_new_second {
        limits::sweep(cx);
        memory::release_if_shrunk(cx);
        cx.migrations.sweep(now);
    }

    cx.db.begin_expiry_cycle();
    cx.replication.own_keys.expire_some(&mut cx.db);
    true
}

/// Takes a slice each of expiring, freeing and compacting. `started` is a reading of the counter.
fn maintain_keyspace(cx: &mut Context, started: u64) {
    // Later commands of an append-only file may need a key that has expired since.
    if cx.persistence.loading.is_none() {
        cx.db.expire_slice();
    }
    cx.db.collect(COLLECT_SLICE);
    cx.db.compact();
    cx.settle();

    let nanos = cx.clock.read() - started;
    cx.stats.turns.cron_nanos += nanos;
    cx.monitoring
        .latency
        .note(LatencyEvent::ExpireCycle, nanos, &cx.clock);
}

/// When the next turn is due, if no event comes first.
pub(crate) fn next_run(cx: &Context) -> UnixMicros {
    if has_work_left(cx) {
        return cx.clock.micros();
    }
    let mut next = cx.cron.last_tick + period(cx);

    // A deadline in milliseconds has passed only once its whole millisecond has.
    let deadlines = [
        cx.waiters.next_timeout(),
        cx.pause.until(),
        sentinel::next_tick(cx),
        cluster::next_tick(cx),
    ];
    for deadline in deadlines.into_iter().flatten() {
        next = next.min((deadline as u64 + 1).saturating_mul(MILLISECOND));
    }

    let steps = [
        persistence::next_step(cx),
        cx.replication.next_ack_at(&cx.persistence),
    ];
    steps.into_iter().flatten().fold(next, u64::min)
}

/// Whether another turn would have something to do at once.
fn has_work_left(cx: &Context) -> bool {
    (cx.db.is_expiring() && cx.persistence.loading.is_none())
        || cx.db.keyspace().garbage() > 0
        || cx.db.keyspace().is_compacting()
        || (cx.eviction.is_behind() && cx.db.may_expire)
        || cx.clients.has_backlog()
        || cx.waiters.has_offset_advanced
        || cx.scripts.running.is_some()
        || (cx.pause.is_behind() && !pause::is_occupied(cx))
        || replication::is_behind(cx)
        || cx.tracking.excess(cx.config.tracking_table_max_keys) > 0
}

/// The microseconds between two ticks.
fn period(cx: &Context) -> u64 {
    SECOND / cx.config.ticks_per_second()
}
