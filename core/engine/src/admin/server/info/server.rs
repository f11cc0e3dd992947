//! The short sections of `INFO`: the server, its clients, its CPU time, its modules and its keys.

use russet_config::Supervision;
use russet_runtime::clock::SECOND;
use russet_runtime::log::one_line;
use russet_store::Index;

use super::Report;
use super::text::{Decimal, Text};
use crate::RUSSET_VERSION;
use crate::clients::limits;
use crate::clients::pause::PauseMode;
use crate::context::Context;
use crate::lifecycle::supervision;
use crate::monitoring::stats::ThreadStats;

const SECONDS_PER_DAY: u64 = 86_400;
const ENGINE: &str = if cfg!(target_family = "wasm") {
    "wasm"
} else {
    "native"
};

/// An operator's text, in which a control character must not break the line.
struct OneLine<'a>(&'a str);

impl Text for OneLine<'_> {
    fn write(&self, out: &mut Vec<u8>) {
        if self.0.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            self.0.write(out);
        } else {
            one_line(self.0).write(out);
        }
    }
}

/// The addresses of `bind`, as the parts of a listener's field.
struct BindAddresses<'a>(&'a [String]);

impl Text for BindAddresses<'_> {
    fn write(&self, out: &mut Vec<u8>) {
        for address in self.0 {
            (",bind=", OneLine(address)).write(out);
        }
    }
}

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
        .add("server_name", "russet")
        .add("russet_version", RUSSET_VERSION)
        .add("engine", ENGINE)
        .add("redis_mode", cx.mode())
        .add("server_mode", cx.mode())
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
        .add("executable", OneLine(&cx.process.executable))
        .add("config_file", OneLine(config_file))
        .add("availability_zone", OneLine(&cx.config.availability_zone))
        .add_flag("io_threads_active", cx.config.io_threads > 1);

    describe_listeners(cx, report);
    if let Some(shutdown) = cx.lifecycle.pending {
        let millis_left = (shutdown.deadline - cx.clock.millis()).max(0);
        report.add("shutdown_in_milliseconds", millis_left);
    }
}

/// Each kind of listener has the number that Redis gives it.
fn describe_listeners(cx: &Context, report: &mut Report) {
    let config = &cx.config;
    let endpoints = |port| (BindAddresses(&config.bind), (",port=", port));

    if config.port != 0 {
        report.add("listener0", ("name=tcp", endpoints(config.port)));
    }
    if !config.unixsocket.is_empty() {
        report.add(
            "listener1",
            ("name=unix,bind=", OneLine(&config.unixsocket)),
        );
    }
    if config.tls_port != 0 {
        report.add("listener2", ("name=tls", endpoints(config.tls_port)));
    }
}

pub(super) fn clients(cx: &Context, report: &mut Report) {
    let connected = cx.clients.len() - cx.replication.replica_count();
    let bus_links = cx
        .cluster
        .as_ref()
        .map_or(0, |cluster| cluster.link_count());
    let buffers = cx.monitoring.samples.buffers;

    let mut awaiting_shutdown = cx.lifecycle.blocked_clients.clone();
    awaiting_shutdown.retain(|&id| cx.clients.with_id(id).is_some());
    let blocked = cx.waiters.client_count() + cx.pause.held_count() + awaiting_shutdown.len();
    let needed_keys = cx.waiters.key_count_on_deletion();

    report
        .add("connected_clients", connected)
        .add("cluster_connections", bus_links)
        .add("maxclients", limits::max_clients(&cx.config, &cx.process))
        .add("client_recent_max_input_buffer", buffers.input)
        .add("client_recent_max_output_buffer", buffers.output)
        .add("blocked_clients", blocked)
        .add("tracking_clients", cx.tracking.tracker_count())
        .add("pubsub_clients", cx.pubsub.subscriber_count())
        .add("watching_clients", cx.watches.watcher_count())
        .add("clients_in_timeout_table", cx.waiters.timeout_count())
        .add("total_watched_keys", cx.watches.key_count())
        .add("total_blocking_keys", cx.waiters.key_count())
        .add("total_blocking_keys_on_nokey", needed_keys);
    describe_pause(cx, report);
}

fn describe_pause(cx: &Context, report: &mut Report) {
    let pause = &cx.pause;
    let reason = if pause.until().is_some() {
        "client_pause"
    } else if cx.lifecycle.is_waiting() {
        "shutdown_in_progress"
    } else if pause.is_frozen() {
        "failover_in_progress"
    } else {
        "none"
    };
    let actions = match pause.mode() {
        _ if !pause.is_on() => "none",
        PauseMode::Write => "write",
        PauseMode::All => "all",
    };
    let millis_left = pause.until().map_or(0, |until| until - cx.clock.millis());

    report
        .add("paused_reason", reason)
        .add("paused_actions", actions)
        .add("paused_timeout_milliseconds", millis_left.max(0));
}

pub(super) fn cpu(_: &Context, report: &mut Report) {
    let seconds = |micros: u64| Decimal::<6>(micros as f64 / SECOND as f64);
    let usage = report.usage;

    // A snapshot has no child process.
    report
        .add("used_cpu_sys", seconds(usage.system_micros))
        .add("used_cpu_user", seconds(usage.user_micros))
        .add("used_cpu_sys_children", seconds(0))
        .add("used_cpu_user_children", seconds(0))
        .add(
            "used_cpu_sys_main_thread",
            seconds(usage.engine_system_micros),
        )
        .add(
            "used_cpu_user_main_thread",
            seconds(usage.engine_user_micros),
        );
}

pub(super) fn threads(cx: &Context, report: &mut Report) {
    let stats = &cx.stats;
    let threaded = stats.threaded();
    let own = ThreadStats {
        reads: stats.reads - threaded.reads,
        writes: stats.writes - threaded.writes,
    };

    for number in 0..cx.config.io_threads as usize {
        let work = match number.checked_sub(1) {
            Some(index) => stats.io_threads.get(index).copied().unwrap_or_default(),
            None => own,
        };
        report.add_record(
            ("io_thread_", number),
            &[
                ("clients", &cx.clients.count_on_thread(number)),
                ("reads", &work.reads),
                ("writes", &work.writes),
            ],
        );
    }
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
        let keys = cx.db.visible_len(database);
        if keys == 0 {
            continue;
        }

        let expires = keyspace.index_len(database, Index::Expiring);
        let average_ttl = cx.db.average_ttl(database);
        let expiring_hashes = keyspace.index_len(database, Index::ExpiringFields);
        report.add_record(
            ("db", database),
            &[
                ("keys", &keys),
                ("expires", &expires),
                ("avg_ttl", &average_ttl),
                ("subexpiry", &expiring_hashes),
            ],
        );
    }
}
