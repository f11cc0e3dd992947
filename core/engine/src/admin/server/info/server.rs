//! The short sections of `INFO`: the server, its clients, its CPU time, its modules and its keys.

use russet_config::Supervision;
use russet_runtime::clock::SECOND;
use russet_runtime::log::one_line;
use russet_store::Index;

use super::Report;
use crate::RUSSET_VERSION;
use crate::clients::{ClientState, limits};
use crate::context::Context;
use crate::lifecycle::supervision;

const SECONDS_PER_DAY: u64 = 86_400;
const ENGINE: &str = if cfg!(target_family = "wasm") {
    "wasm"
} else {
    "native"
};

pub(super) fn server(cx: &Context, report: &mut Report) {
    let uptime = cx.clock.seconds_since(cx.started_at);
    let config_file = cx.config_path.as_deref().unwrap_or_default();
    let supervisor = match supervision::supervisor(cx) {
        Supervision::Upstart => "upstart",
        Supervision::Systemd => "systemd",
        Supervision::None | Supervision::Auto => "no",
    };

    report
        .add("redis_version", &cx.config.redis_version)
        .add("russet_version", RUSSET_VERSION)
        .add("engine", ENGINE)
        .add("redis_mode", cx.mode())
        .add("os", &cx.process.os)
        .add("arch_bits", usize::BITS)
        .add("multiplexing_api", &cx.process.multiplexing_api)
        .add("process_id", cx.process.id)
        .add("process_supervised", supervisor)
        .add("run_id", &cx.run_id)
        .add("tcp_port", cx.config.port)
        .add("server_time_usec", cx.clock.micros())
        .add("uptime_in_seconds", uptime)
        .add("uptime_in_days", uptime / SECONDS_PER_DAY)
        .add("hz", cx.config.ticks_per_second())
        .add("configured_hz", cx.config.hz)
        .add("executable", one_line(&cx.process.executable))
        .add("config_file", one_line(config_file))
        .add("io_threads_active", 0);

    if let Some(shutdown) = cx.lifecycle.pending {
        let millis_left = (shutdown.deadline - cx.clock.millis()).max(0);
        report.add("shutdown_in_milliseconds", millis_left);
    }
}

pub(super) fn clients(cx: &Context, report: &mut Report) {
    let mut blocked = 0;
    let mut max_input = 0;
    let mut max_output = 0;
    for (_, client) in cx.clients.iter() {
        if client.state == ClientState::Blocked {
            blocked += 1;
        }
        max_input = max_input.max(client.input.len());
        max_output = max_output.max(client.pending());
    }

    let connected = cx.clients.len() - cx.replication.replica_count();
    let bus_links = cx
        .cluster
        .as_ref()
        .map_or(0, |cluster| cluster.link_count());
    let needed_keys = cx.waiters.key_count_on_deletion();
    report
        .add("connected_clients", connected)
        .add("cluster_connections", bus_links)
        .add("maxclients", limits::max_clients(&cx.config, &cx.process))
        .add("client_recent_max_input_buffer", max_input)
        .add("client_recent_max_output_buffer", max_output)
        .add("blocked_clients", blocked)
        .add("tracking_clients", cx.tracking.tracker_count())
        .add("pubsub_clients", cx.pubsub.subscriber_count())
        .add("total_blocking_keys", cx.waiters.key_count())
        .add("total_blocking_keys_on_nokey", needed_keys);
}

pub(super) fn cpu(_: &Context, report: &mut Report) {
    let seconds = |micros: u64| format!("{}.{:06}", micros / SECOND, micros % SECOND);
    let usage = report.usage;

    // A snapshot has no child process.
    report
        .add("used_cpu_sys", seconds(usage.system_micros))
        .add("used_cpu_user", seconds(usage.user_micros))
        .add("used_cpu_sys_children", seconds(0))
        .add("used_cpu_user_children", seconds(0));
}

pub(super) fn modules(cx: &Context, report: &mut Report) {
    for module in cx.modules.iter() {
        let name = &module.manifest.name;
        let version = module.manifest.version;
        report.add(
            "module",
            format_args!("name={name},ver={version},api=1,filters=0,usedby=[],using=[],options=[]"),
        );
    }
}

pub(super) fn cluster(cx: &Context, report: &mut Report) {
    report.add_flag("cluster_enabled", cx.cluster.is_some());
}

pub(super) fn keyspace(cx: &Context, report: &mut Report) {
    let keyspace = cx.db.keyspace();

    for database in 0..keyspace.databases() {
        let keys = keyspace.len(database);
        if keys == 0 {
            continue;
        }

        let expires = keyspace.index_len(database, Index::Expiring);
        let average_ttl = cx.db.average_ttl(database);
        report.add(
            format_args!("db{database}"),
            format_args!("keys={keys},expires={expires},avg_ttl={average_ttl}"),
        );
    }
}
