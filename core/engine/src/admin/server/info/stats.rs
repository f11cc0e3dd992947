//! The sections of `INFO` that count what has happened.

use russet_runtime::clock::{NANOS_PER_MICRO, SECOND};

use super::Report;
use super::text::{Decimal, Text};
use crate::context::Context;
use crate::monitoring::stats::Totals;
use crate::notify::pubsub::Topic;

const KIBIBYTE: f64 = 1024.0;

/// `INFO stats`.
pub(super) fn general(cx: &Context, report: &mut Report) {
    describe_traffic(cx, report);
    describe_syncs(cx, report);
    describe_keys(cx, report);
    describe_listeners(cx, report);
    describe_turns(cx, report);

    let [auth, command, key, channel, database, certificate] = cx.stats.denied;
    report
        .add("acl_access_denied_auth", auth)
        .add("acl_access_denied_cmd", command)
        .add("acl_access_denied_key", key)
        .add("acl_access_denied_channel", channel)
        .add("acl_access_denied_tls_cert", certificate)
        .add("acl_access_denied_db", database);
}

/// By how much one of the totals has lately grown in a second.
fn per_second(cx: &Context, total: fn(&Totals) -> u64) -> f64 {
    cx.stats.rate(total, |totals| totals.time) * SECOND as f64
}

fn kibibytes_per_second(cx: &Context, total: fn(&Totals) -> u64) -> Decimal<2> {
    Decimal(per_second(cx, total) / KIBIBYTE)
}

fn fractional_micros(nanos: f64) -> f64 {
    nanos / NANOS_PER_MICRO as f64
}

fn describe_traffic(cx: &Context, report: &mut Report) {
    let stats = &cx.stats;
    let calls = per_second(cx, |totals| totals.calls);
    let input = kibibytes_per_second(cx, |totals| totals.bytes_in);
    let output = kibibytes_per_second(cx, |totals| totals.bytes_out);

    report
        .add("total_connections_received", stats.connections)
        .add("total_commands_processed", stats.total_calls())
        .add("instantaneous_ops_per_sec", calls.round() as u64)
        .add("total_net_input_bytes", stats.bytes_in)
        .add("total_net_output_bytes", stats.bytes_out)
        .add("instantaneous_input_kbps", input)
        .add("instantaneous_output_kbps", output)
        .add("rejected_connections", stats.rejected_connections);
}

fn describe_syncs(cx: &Context, report: &mut Report) {
    let stats = &cx.replication.stats;
    let own_keys = cx.replication.own_keys.count();
    let input = kibibytes_per_second(cx, |totals| totals.replication_bytes_in);
    let output = kibibytes_per_second(cx, |totals| totals.replication_bytes_out);

    report
        .add("total_net_repl_input_bytes", stats.input_bytes)
        .add("total_net_repl_output_bytes", stats.output_bytes)
        .add("instantaneous_input_repl_kbps", input)
        .add("instantaneous_output_repl_kbps", output)
        .add("sync_full", stats.full_syncs)
        .add("sync_partial_ok", stats.partial_resyncs)
        .add("sync_partial_err", stats.refused_resyncs)
        .add("slave_expires_tracked_keys", own_keys);
}

fn describe_keys(cx: &Context, report: &mut Report) {
    let keys = &cx.db.stats;
    report
        .add("evicted_keys", keys.evicted)
        .add("evicted_clients", cx.stats.evicted_clients)
        .add("expired_keys", keys.expired)
        .add("evicted_scripts", cx.scripts.cache.evicted)
        .add("expired_fields", keys.expired_fields)
        .add("expired_subkeys", keys.expired_fields)
        .add("keyspace_hits", keys.hits)
        .add("keyspace_misses", keys.misses);
}

fn describe_listeners(cx: &Context, report: &mut Report) {
    let subscribed = |kind| cx.pubsub.roster(kind).names().len();

    // Monitoring tools expect the two fields about forks, although there are none.
    report
        .add("pubsub_channels", subscribed(Topic::Channel))
        .add("pubsub_patterns", subscribed(Topic::Pattern))
        .add("pubsubshard_channels", subscribed(Topic::ShardChannel))
        .add("latest_fork_usec", 0)
        .add("total_forks", 0)
        .add("migrate_cached_sockets", cx.migrations.kept())
        .add("tracking_total_keys", cx.tracking.key_count())
        .add("tracking_total_items", cx.tracking.item_count())
        .add("tracking_total_prefixes", cx.tracking.prefix_count());
}

fn describe_turns(cx: &Context, report: &mut Report) {
    let stats = &cx.stats;
    report
        .add("total_error_replies", stats.error_replies)
        .add("total_reads_processed", stats.reads)
        .add("total_writes_processed", stats.writes)
        .add("io_threaded_reads_processed", stats.threaded().reads)
        .add("io_threaded_writes_processed", stats.threaded().writes)
        .add(
            "client_query_buffer_limit_disconnections",
            stats.input_overflows,
        )
        .add(
            "client_output_buffer_limit_disconnections",
            stats.output_overflows,
        );

    let command_nanos: u64 = stats.commands.iter().map(|command| command.nanos).sum();
    let turns = per_second(cx, |totals| totals.turns);
    let turn_nanos = stats.rate(|totals| totals.turn_nanos, |totals| totals.turns);
    let turn_micros = fractional_micros(turn_nanos);
    report
        .add("eventloop_cycles", stats.turns.count)
        .add(
            "eventloop_duration_sum",
            stats.turns.nanos / NANOS_PER_MICRO,
        )
        .add(
            "eventloop_duration_cmd_sum",
            command_nanos / NANOS_PER_MICRO,
        )
        .add(
            "instantaneous_eventloop_cycles_per_sec",
            turns.round() as u64,
        )
        .add(
            "instantaneous_eventloop_duration_usec",
            turn_micros.ceil() as u64,
        );
}

/// `INFO commandstats`.
pub(super) fn commands(cx: &Context, report: &mut Report) {
    for (id, command) in cx.commands.iter() {
        let stats = &cx.stats.commands[id.index()];
        if stats.calls == 0 && stats.rejected == 0 {
            continue;
        }

        let micros = stats.nanos / NANOS_PER_MICRO;
        let per_call = fractional_micros(stats.nanos as f64) / stats.calls.max(1) as f64;
        report.add_record(
            ("cmdstat_", command.spec.name),
            &[
                ("calls", &stats.calls),
                ("usec", &micros),
                ("usec_per_call", &Decimal::<2>(per_call)),
                ("rejected_calls", &stats.rejected),
                ("failed_calls", &stats.failed),
            ],
        );
    }
}

/// `INFO latencystats`.
pub(super) fn latencies(cx: &Context, report: &mut Report) {
    if !cx.config.latency_tracking {
        return;
    }

    let percents = &cx.config.latency_percentiles;
    let labels: Vec<String> = percents.iter().map(|it| format!("p{it}=")).collect();

    for (id, command) in cx.commands.iter() {
        let times = &cx.stats.commands[id.index()].times;
        if times.is_empty() {
            continue;
        }

        let figures = Percentiles {
            labels: &labels,
            nanos: times.percentiles(percents),
        };
        report.add(("latency_percentiles_usec_", command.spec.name), figures);
    }
}

/// The times of one command, such as `p50=1.003,p99=2.007`.
struct Percentiles<'a> {
    labels: &'a [String],
    nanos: Vec<u64>,
}

impl Text for Percentiles<'_> {
    fn write(&self, out: &mut Vec<u8>) {
        let mut separator = "";
        for (label, &nanos) in self.labels.iter().zip(&self.nanos) {
            separator.write(out);
            (label, Decimal::<3>(fractional_micros(nanos as f64))).write(out);
            separator = ",";
        }
    }
}

/// `INFO errorstats`.
pub(super) fn errors(cx: &Context, report: &mut Report) {
    for (code, count) in &cx.stats.errors {
        let name = ("errorstat_", format_args!("{}", code.escape_ascii()));
        report.add(name, ("count=", count));
    }
}

/// `INFO debug`.
pub(super) fn event_loop(cx: &Context, report: &mut Report) {
    let turns = &cx.stats.turns;
    report
        .add(
            "eventloop_duration_aof_sum",
            turns.aof_nanos / NANOS_PER_MICRO,
        )
        .add(
            "eventloop_duration_cron_sum",
            turns.cron_nanos / NANOS_PER_MICRO,
        )
        .add("eventloop_duration_max", turns.longest / NANOS_PER_MICRO)
        .add("eventloop_cmd_per_cycle_max", turns.most_requests);
}
