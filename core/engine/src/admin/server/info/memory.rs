//! `INFO memory`.

use russet_runtime::clock::SECOND;

use super::Report;
use super::text::{percentage, ratio};
use crate::admin::server::memory::ServerBuffers;
use crate::context::Context;

pub(super) fn describe(cx: &Context, report: &mut Report) {
    let used = cx.used_memory();
    describe_usage(cx, used, report);
    describe_scripts(cx, report);
    describe_limit(cx, used, report);
    describe_buffers(cx, report);

    let keyspace = cx.db.keyspace();
    report
        .add("mem_allocator", "russet")
        .add_flag("active_defrag_running", keyspace.is_compacting())
        .add("lazyfree_pending_objects", keyspace.garbage())
        .add("lazyfreed_objects", cx.db.stats.deferred);
}

fn describe_usage(cx: &Context, used: u64, report: &mut Report) {
    let usage = report.usage;
    let peak = cx.stats.peak_memory.max(used);
    let peak_at = if peak > cx.stats.peak_memory {
        cx.clock.micros()
    } else {
        cx.stats.peak_memory_at
    };

    let memory = cx.db.keyspace().memory();
    let data = memory.data as u64;
    let slack = memory.slack as u64;

    report
        .add_size("used_memory", used)
        .add_size("used_memory_rss", usage.resident_bytes)
        .add_size("used_memory_peak", peak)
        .add("used_memory_peak_time", peak_at / SECOND)
        .add("used_memory_peak_perc", (percentage(used, peak), "%"))
        .add("used_memory_overhead", used - data)
        .add("used_memory_startup", cx.startup_memory())
        .add("used_memory_dataset", data)
        .add("used_memory_dataset_perc", (percentage(data, used), "%"))
        .add("allocator_allocated", used)
        .add("allocator_active", used + slack)
        .add("allocator_frag_ratio", ratio(used + slack, used))
        .add("allocator_frag_bytes", slack)
        .add_size("total_system_memory", usage.system_bytes);
}

fn describe_scripts(cx: &Context, report: &mut Report) {
    let scripts = &cx.scripts;
    report
        .add_size("used_memory_lua", scripts.memory)
        .add_size("used_memory_vm_total", scripts.memory)
        .add("number_of_cached_scripts", scripts.cache.len())
        .add("number_of_functions", scripts.libraries.function_count())
        .add("number_of_libraries", scripts.libraries.iter().len());
}

fn describe_limit(cx: &Context, used: u64, report: &mut Report) {
    let resident = report.usage.resident_bytes;

    report
        .add_size("maxmemory", cx.config.maxmemory)
        .add("maxmemory_policy", cx.config.eviction_policy_name())
        .add("mem_fragmentation_ratio", ratio(resident, used))
        .add("mem_fragmentation_bytes", resident as i64 - used as i64)
        .add(
            "mem_not_counted_for_evict",
            cx.memory_not_counted_for_eviction(),
        );
}

fn describe_buffers(cx: &Context, report: &mut Report) {
    let buffers = ServerBuffers::of(cx);
    report
        .add("mem_replication_backlog", buffers.backlog)
        .add(
            "mem_total_replication_buffers",
            cx.replication.backlog_memory(),
        )
        .add("mem_clients_slaves", buffers.replicas)
        .add("mem_clients_normal", cx.clients.memory())
        .add("mem_cluster_links", buffers.bus_links)
        .add("mem_aof_buffer", cx.aof_buffer_memory());
}
