//! Work that no command asks for. Each turn does a bounded slice of it.

use russet_interface::UnixMicros;

use crate::blocking;
use crate::context::Context;

/// How many allocations of garbage a turn frees: a few hundred microseconds of work.
const COLLECT_SLICE: usize = 4096;

#[derive(Default)]
pub(crate) struct Cron {
    last_tick: UnixMicros,
}

pub(crate) fn run(cx: &mut Context) {
    // The difference is absolute, so that ticks go on when the time of day is set back.
    if cx.clock.micros().abs_diff(cx.cron.last_tick) >= period(cx) {
        cx.cron.last_tick = cx.clock.micros();
        cx.stats.sample(cx.clock.micros(), cx.db.keyspace().memory().used());
        cx.db.begin_expiry_cycle();
    }
    cx.db.expire_slice();
    cx.db.collect(COLLECT_SLICE);
    cx.settle();
    blocking::serve(cx);
}

/// When the next turn is due, if no event comes first.
pub(crate) fn next_run(cx: &Context) -> UnixMicros {
    let is_behind =
        cx.db.is_expiring() || cx.db.keyspace().garbage() > 0 || cx.clients.has_backlog();
    if is_behind { cx.clock.micros() } else { cx.cron.last_tick + period(cx) }
}

fn period(cx: &Context) -> u64 {
    1_000_000 / cx.config.hz.clamp(1, 500)
}
