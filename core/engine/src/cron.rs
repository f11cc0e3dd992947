//! Work that no command asks for. Each turn does a bounded slice of it.

use russet_interface::UnixMicros;

use crate::blocking;
use crate::context::Context;

/// How many allocations of garbage a turn frees: a few hundred microseconds of work.
const COLLECT_SLICE: usize = 4096;

#[derive(Default)]
pub(crate) struct Cron {
    last_tick: UnixMicros,
    /// Whether `DEBUG PAUSE-CRON` has stopped what is done at each tick.
    pub(crate) is_paused: bool,
}

pub(crate) fn run(cx: &mut Context) {
    // The difference is absolute, so that ticks go on when the time of day is set back.
    if cx.clock.micros().abs_diff(cx.cron.last_tick) >= period(cx) {
        cx.cron.last_tick = cx.clock.micros();
        if !cx.cron.is_paused {
            cx.stats.sample(cx.clock.micros(), cx.db.keyspace().memory().used());
            cx.db.begin_expiry_cycle();
        }
    }
    cx.db.expire_slice();
    cx.db.collect(COLLECT_SLICE);
    cx.settle();
    cx.tracking.trim(&mut (&mut cx.clients, &cx.pubsub), cx.config.tracking_table_max_keys);
    blocking::serve(cx);
}

/// When the next turn is due, if no event comes first.
pub(crate) fn next_run(cx: &Context) -> UnixMicros {
    let is_behind = cx.db.is_expiring()
        || cx.db.keyspace().garbage() > 0
        || cx.clients.has_backlog()
        || cx.tracking.excess(cx.config.tracking_table_max_keys) > 0;
    if is_behind {
        return cx.clock.micros();
    }
    let deadlines = [cx.waiters.next_timeout(), cx.pause.until()].into_iter().flatten();
    let just_after = |deadline| (deadline as u64 + 1).saturating_mul(1000);
    deadlines.map(just_after).fold(cx.cron.last_tick + period(cx), u64::min)
}

fn period(cx: &Context) -> u64 {
    1_000_000 / cx.config.ticks_per_second()
}
