//! `INFO`: what the server is, holds and has done.

use std::fmt::{Display, Write};

use russet_interface::{Queue, Usage};
use russet_store::Index;

use crate::clients::State;
use crate::commands::prelude::*;
use crate::persistence::Persistence;
use crate::persistence::load::Progress;
use crate::persistence::snapshot::Purpose;
use crate::pubsub::Topic;
use crate::stats::CommandStats;
use crate::{REDIS_VERSION, RUSSET_VERSION};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::server("info", -1, info).flags("loading stale").categories("dangerous").tips("nondeterministic_output request_policy:all_shards response_policy:special")
        .doc("1.0.0", "[section [section ...]]", "Describes the server and gives its statistics."),
];

type Section = (&'static str, fn(&Context, &mut Report));

const SECTIONS: [Section; 11] = [
    ("Server", server),
    ("Clients", clients),
    ("Memory", memory),
    ("Persistence", persistence),
    ("Stats", stats),
    ("Replication", |_, report| _ = report.add("role", "master").add("connected_slaves", 0)),
    ("CPU", cpu),
    ("Commandstats", commandstats),
    ("Errorstats", errorstats),
    ("Cluster", |_, report| _ = report.add("cluster_enabled", 0)),
    ("Keyspace", keyspace),
];

struct Report {
    text: String,
    usage: Usage,
}

impl Report {
    fn add(&mut self, name: impl Display, value: impl Display) -> &mut Self {
        let _ = write!(self.text, "{name}:{value}\r\n");
        self
    }

    /// Adds a number of bytes, and the same for people.
    fn add_size(&mut self, name: &str, bytes: u64) -> &mut Self {
        let human = match (bytes.max(1).ilog2() / 10).min(4) {
            0 => format!("{bytes}B"),
            power => format!(
                "{:.2}{}",
                bytes as f64 / (1u64 << (10 * power)) as f64,
                ["K", "M", "G", "T"][power as usize - 1]
            ),
        };
        self.add(name, bytes).add(format_args!("{name}_human"), human)
    }
}

fn info(cx: &mut Context, args: Args, _: &mut Reply) -> Outcome {
    let names = |name: &str| args[1..].iter().any(|word| word.is(name));
    let (all, usual) = (names("all") || names("everything"), names("default") || args.len() == 1);
    let mut sections = SECTIONS.to_vec();
    sections.retain(|&(name, _)| all || names(name) || (usual && name != "Commandstats"));
    cx.measure(|cx, usage, reply| {
        let mut report = Report { text: String::new(), usage };
        for (name, write) in sections {
            report.text +=
                &format!("{}# {name}\r\n", if report.text.is_empty() { "" } else { "\r\n" });
            write(cx, &mut report);
        }
        reply.verbatim(report.text.as_bytes());
        Ok(())
    })
}

fn server(cx: &Context, report: &mut Report) {
    let uptime = cx.clock.micros().saturating_sub(cx.started_at) / 1_000_000;
    report
        .add("redis_version", REDIS_VERSION)
        .add("russet_version", RUSSET_VERSION)
        .add("engine", if cfg!(target_family = "wasm") { "wasm" } else { "native" })
        .add("redis_mode", "standalone")
        .add("os", &cx.process.os)
        .add("arch_bits", usize::BITS)
        .add("multiplexing_api", &cx.process.multiplexing_api)
        .add("process_id", cx.process.id)
        .add("run_id", &cx.run_id)
        .add("tcp_port", cx.config.port)
        .add("server_time_usec", cx.clock.micros())
        .add("uptime_in_seconds", uptime)
        .add("uptime_in_days", uptime / 86_400)
        .add("hz", cx.config.ticks_per_second())
        .add("executable", crate::log::one_line(&cx.process.executable));
}

fn clients(cx: &Context, report: &mut Report) {
    let blocked = cx.clients.iter().filter(|(_, client)| client.state == State::Blocked);
    let [keys, needed_keys] = cx.waiters.key_counts();
    report
        .add("connected_clients", cx.clients.iter().count())
        .add("blocked_clients", blocked.count())
        .add("tracking_clients", cx.tracking.tracker_count())
        .add("pubsub_clients", cx.pubsub.subscriber_count())
        .add("total_blocking_keys", keys)
        .add("total_blocking_keys_on_nokey", needed_keys);
}

fn memory(cx: &Context, report: &mut Report) {
    let (memory, usage) = (cx.db.keyspace().memory(), report.usage);
    report
        .add_size("used_memory", memory.used() as u64)
        .add_size("used_memory_rss", usage.resident_bytes)
        .add_size("used_memory_peak", cx.stats.peak_memory.max(memory.used()) as u64)
        .add("used_memory_overhead", memory.tables)
        .add("used_memory_dataset", memory.data)
        .add("allocator_frag_bytes", memory.slack)
        .add_size("total_system_memory", usage.system_bytes)
        .add_size("used_memory_lua", cx.scripts.memory)
        .add("number_of_cached_scripts", cx.scripts.cache.len())
        .add("number_of_functions", cx.scripts.libraries.function_count())
        .add("number_of_libraries", cx.scripts.libraries.iter().len())
        .add_size("maxmemory", 0)
        .add("maxmemory_policy", "noeviction")
        .add("lazyfree_pending_objects", cx.db.keyspace().garbage());
}

fn persistence(cx: &Context, report: &mut Report) {
    let Persistence { dumps, aof, snapshot, loading, last_load, .. } = &cx.persistence;
    let status = |has_failed| if has_failed { "err" } else { "ok" };
    let or_none = |seconds: Option<u64>| seconds.map_or(-1, |it| it as i64);
    let percent =
        |(done, all): (u64, u64)| format!("{:.2}", done as f64 * 100.0 / all.max(1) as f64);
    let elapsed = |since: u64| cx.clock.micros().saturating_sub(since) / 1_000_000;
    let running = |purpose| {
        snapshot.as_ref().filter(|it| it.purpose == purpose).map(|it| elapsed(it.started_at))
    };
    let progress = snapshot.as_ref().map_or((0, 0), |snapshot| snapshot.progress);
    let is_rewrite_due = cx.config.appendonly && aof.open.is_none() && loading.is_none();
    report
        .add("loading", u8::from(loading.is_some()))
        .add("async_loading", 0)
        .add("current_fork_perc", percent(progress))
        .add("current_save_keys_processed", progress.0)
        .add("current_save_keys_total", progress.1)
        .add("rdb_changes_since_last_save", cx.db.dirty() - dumps.saved_dirty)
        .add("rdb_bgsave_in_progress", u8::from(running(Purpose::BackgroundSave).is_some()))
        .add("rdb_last_save_time", dumps.saved_at)
        .add("rdb_last_bgsave_status", status(dumps.fault.is_some()))
        .add("rdb_last_bgsave_time_sec", or_none(dumps.last_duration))
        .add("rdb_current_bgsave_time_sec", or_none(running(Purpose::BackgroundSave)))
        .add("rdb_saves", dumps.count)
        .add("rdb_last_load_keys_expired", last_load.expired)
        .add("rdb_last_load_keys_loaded", last_load.loaded)
        .add("aof_enabled", u8::from(cx.config.appendonly))
        .add("aof_rewrite_in_progress", u8::from(aof.rewrites.is_running))
        .add("aof_rewrite_scheduled", u8::from(aof.rewrites.is_scheduled || is_rewrite_due))
        .add("aof_last_rewrite_time_sec", or_none(aof.rewrites.last_duration))
        .add("aof_current_rewrite_time_sec", or_none(running(Purpose::Rewrite)))
        .add("aof_last_bgrewrite_status", status(aof.rewrites.failures > 0))
        .add("aof_rewrites", aof.rewrites.count)
        .add("aof_rewrites_consecutive_failures", aof.rewrites.failures)
        .add("aof_last_write_status", status(aof.fault().is_some()));
    if let Some(log) = &aof.open {
        report
            .add("aof_current_size", log.size())
            .add("aof_base_size", log.base_size)
            .add("aof_pending_rewrite", u8::from(aof.rewrites.is_scheduled))
            .add("aof_buffer_length", cx.db.feed.unwritten().len())
            .add("aof_pending_bio_fsync", u8::from(!cx.persistence.jobs.is_idle(Queue::Log)))
            .add("aof_delayed_fsync", aof.delayed_syncs);
    }
    if let Some(Progress { started_at, bytes: bytes @ (done, all), .. }) = *loading {
        report
            .add("loading_start_time", started_at / 1_000_000)
            .add("loading_total_bytes", all)
            .add("loading_loaded_bytes", done)
            .add("loading_loaded_perc", percent(bytes))
            .add(
                "loading_eta_seconds",
                (elapsed(started_at) * (all - done)).checked_div(done).unwrap_or(1),
            );
    }
}

fn stats(cx: &Context, report: &mut Report) {
    let subscribed = |topic| cx.pubsub.roster(topic).names().len();
    report
        .add("total_connections_received", cx.stats.connections)
        .add("total_commands_processed", cx.stats.total_calls())
        .add("instantaneous_ops_per_sec", cx.stats.calls_per_second())
        .add("total_net_input_bytes", cx.stats.bytes_in)
        .add("total_net_output_bytes", cx.stats.bytes_out)
        .add("expired_keys", cx.db.stats.expired)
        .add("evicted_scripts", cx.scripts.cache.evicted)
        .add("expired_fields", cx.db.stats.expired_fields)
        .add("keyspace_hits", cx.db.stats.hits)
        .add("keyspace_misses", cx.db.stats.misses)
        .add("pubsub_channels", subscribed(Topic::Channel))
        .add("pubsub_patterns", subscribed(Topic::Pattern))
        .add("pubsubshard_channels", subscribed(Topic::ShardChannel))
        .add("latest_fork_usec", 0)
        .add("total_forks", 0)
        .add("tracking_total_keys", cx.tracking.readers.names().len())
        .add("tracking_total_items", cx.tracking.readers.tickets())
        .add("tracking_total_prefixes", cx.tracking.prefix_count())
        .add("total_error_replies", cx.stats.error_replies);
}

fn cpu(_: &Context, report: &mut Report) {
    for (name, micros) in
        [("used_cpu_sys", report.usage.system_micros), ("used_cpu_user", report.usage.user_micros)]
    {
        report.add(name, format_args!("{}.{:06}", micros / 1_000_000, micros % 1_000_000));
    }
}

fn commandstats(cx: &Context, report: &mut Report) {
    for ((_, registered), stats) in cx.commands.iter().zip(&cx.stats.commands) {
        let CommandStats { calls, nanos, rejected, failed } = *stats;
        if calls + rejected > 0 {
            let (usec, each) = (nanos / 1000, nanos as f64 / 1e3 / calls.max(1) as f64);
            report.add(
                format_args!("cmdstat_{}", registered.command.name),
                format_args!("calls={calls},usec={usec},usec_per_call={each:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }
}

fn errorstats(cx: &Context, report: &mut Report) {
    for (code, count) in &cx.stats.errors {
        report
            .add(format_args!("errorstat_{}", code.escape_ascii()), format_args!("count={count}"));
    }
}

fn keyspace(cx: &Context, report: &mut Report) {
    let keyspace = cx.db.keyspace();
    for database in (0..keyspace.databases()).filter(|&database| keyspace.len(database) > 0) {
        let (keys, expires, ttl) = (
            keyspace.len(database),
            keyspace.index_len(database, Index::Expiring),
            cx.db.average_ttl(database),
        );
        report.add(
            format_args!("db{database}"),
            format_args!("keys={keys},expires={expires},avg_ttl={ttl}"),
        );
    }
}
