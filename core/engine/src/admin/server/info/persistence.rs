//! `INFO persistence`.

use russet_interface::Queue;
use russet_persistence::snapshot::Purpose;
use russet_runtime::clock::SECOND;

use super::Report;
use super::text::percentage;
use crate::context::Context;

/// What a length of time is given as when there is none.
const NO_DURATION: i64 = -1;

pub(super) fn describe(cx: &Context, report: &mut Report) {
    report
        .add_flag("loading", cx.persistence.loading.is_some())
        .add_flag("async_loading", cx.replication.is_async_loading());

    describe_snapshot(cx, report);
    describe_dump(cx, report);
    describe_rewrites(cx, report);
    describe_open_aof(cx, report);
    describe_load(cx, report);
}

fn status(has_failed: bool) -> &'static str {
    if has_failed { "err" } else { "ok" }
}

fn duration(seconds: Option<u64>) -> i64 {
    seconds.map_or(NO_DURATION, |seconds| seconds as i64)
}

/// For how many seconds the snapshot has run, if there is one for such a purpose.
fn seconds_running(cx: &Context, is_wanted: impl Fn(Purpose) -> bool) -> Option<u64> {
    let snapshot = cx.persistence.snapshot()?;
    is_wanted(snapshot.purpose).then(|| cx.clock.seconds_since(snapshot.started_at))
}

fn describe_snapshot(cx: &Context, report: &mut Report) {
    let snapshot = cx.persistence.snapshot();
    let done = snapshot.map_or(0, |snapshot| snapshot.keys_done);
    let total = snapshot.map_or(0, |snapshot| snapshot.keys_total);

    report
        .add("current_cow_size", cx.snapshot_memory())
        .add("current_fork_perc", percentage(done, total))
        .add("current_save_keys_processed", done)
        .add("current_save_keys_total", total);
}

fn describe_dump(cx: &Context, report: &mut Report) {
    let dumps = &cx.persistence.dumps;
    let last_load = &cx.persistence.last_load;
    let changes = cx.db.dirty() - dumps.saved_dirty;
    let running = seconds_running(cx, Purpose::is_background_save);

    report
        .add("rdb_changes_since_last_save", changes)
        .add_flag("rdb_bgsave_in_progress", running.is_some())
        .add("rdb_last_save_time", dumps.saved_at)
        .add("rdb_last_bgsave_status", status(dumps.fault.is_some()))
        .add("rdb_last_bgsave_time_sec", duration(dumps.last_duration))
        .add("rdb_current_bgsave_time_sec", duration(running))
        .add("rdb_saves", dumps.count)
        .add("rdb_last_load_keys_expired", last_load.expired)
        .add("rdb_last_load_keys_loaded", last_load.loaded);
}

fn describe_rewrites(cx: &Context, report: &mut Report) {
    let aof = &cx.persistence.aof;
    let rewrites = &aof.rewrites;
    let running = seconds_running(cx, |purpose| purpose == Purpose::Rewrite);

    // An append-only file that has just been turned on begins with a rewrite.
    let is_first_due =
        cx.config.appendonly && aof.open().is_none() && cx.persistence.loading.is_none();
    let is_scheduled = rewrites.is_scheduled || is_first_due;

    report
        .add_flag("aof_enabled", cx.config.appendonly)
        .add_flag("aof_rewrite_in_progress", rewrites.is_running)
        .add_flag("aof_rewrite_scheduled", is_scheduled)
        .add(
            "aof_last_rewrite_time_sec",
            duration(rewrites.last_duration),
        )
        .add("aof_current_rewrite_time_sec", duration(running))
        .add("aof_last_bgrewrite_status", status(rewrites.failures > 0))
        .add("aof_rewrites", rewrites.count)
        .add("aof_rewrites_consecutive_failures", rewrites.failures)
        .add("aof_last_write_status", status(aof.fault().is_some()));
}

fn describe_open_aof(cx: &Context, report: &mut Report) {
    let aof = &cx.persistence.aof;
    let Some(open) = aof.open() else {
        return;
    };

    let is_syncing = !cx.persistence.jobs.is_idle(Queue::Log);
    report
        .add("aof_current_size", open.size())
        .add("aof_base_size", open.base_size())
        .add_flag("aof_pending_rewrite", aof.rewrites.is_scheduled)
        .add("aof_buffer_length", cx.db.feed.aof.unwritten().len())
        .add_flag("aof_pending_bio_fsync", is_syncing)
        .add("aof_delayed_fsync", aof.delayed_syncs);
}

fn describe_load(cx: &Context, report: &mut Report) {
    let Some(load) = &cx.persistence.loading else {
        return;
    };

    // Before anything has been read there is no rate to go by, and Redis says one second.
    let elapsed = cx.clock.seconds_since(load.started_at);
    let bytes_left = load.total_bytes - load.loaded_bytes;
    let seconds_left = (elapsed * bytes_left).checked_div(load.loaded_bytes);

    report
        .add("loading_start_time", load.started_at / SECOND)
        .add("loading_total_bytes", load.total_bytes)
        .add("loading_loaded_bytes", load.loaded_bytes)
        .add(
            "loading_loaded_perc",
            percentage(load.loaded_bytes, load.total_bytes),
        )
        .add("loading_eta_seconds", seconds_left.unwrap_or(1));
}
