//! The section of `INFO` on replication.

use russet_interface::UnixMicros;
use russet_persistence::snapshot::Purpose;
use russet_replication::{
    DownloadProgress, FailoverState, LinkState, MasterLink, Replica, ReplicaState, ServerAddress,
};

use super::Report;
use super::text::percentage;
use crate::context::Context;
use crate::request::wiring::replication::view;

/// What `INFO` gives for a time or an offset that there is none of.
const NONE: i64 = -1;
/// What `INFO` gives for a replication ID that there is none of.
const NO_ID: &str = "0000000000000000000000000000000000000000";

pub(super) fn describe(cx: &Context, report: &mut Report) {
    if let Some(link) = cx.replication.master_link() {
        report.add("role", "slave");
        describe_master_link(cx, link, report);
    } else {
        report.add("role", "master");
    }
    describe_replicas(cx, report);

    let failover_state = match cx.replication.failover_state() {
        None => "no-failover",
        Some(FailoverState::WaitingForSync) => "waiting-for-sync",
        Some(FailoverState::InProgress) => "failover-in-progress",
    };
    report.add("master_failover_state", failover_state);

    describe_history(cx, report);
    describe_backlog(cx, report);
}

fn describe_master_link(cx: &Context, link: &MasterLink, report: &mut Report) {
    let seconds_since = |time: UnixMicros| cx.clock.seconds_since(time) as i64;
    let silent_seconds = seconds_since(link.heard_at(&cx.clients));

    report
        .add("master_host", &link.address().host)
        .add("master_port", link.address().port);
    if link.is_up() {
        report
            .add("master_link_status", "up")
            .add("master_last_io_seconds_ago", silent_seconds);
    } else {
        report
            .add("master_link_status", "down")
            .add("master_last_io_seconds_ago", NONE);
    }

    let offset = cx.replication.offset(&cx.db);
    report
        .add(
            "master_sync_in_progress",
            u8::from(link.state() == LinkState::Sync),
        )
        .add(
            "slave_read_repl_offset",
            offset + link.unapplied_bytes(&cx.clients),
        )
        .add("slave_repl_offset", offset);

    if let Some(progress) = link.download_progress() {
        describe_download(progress, report);
        report.add("master_sync_last_io_seconds_ago", silent_seconds);
    }
    if !link.is_up() {
        let down_seconds = link.lost_at().map_or(NONE, seconds_since);
        report.add("master_link_down_since_seconds", down_seconds);
    }
    if let Some(error) = link.error() {
        report.add("master_link_error", error.to_string());
    }

    report
        .add("slave_priority", cx.config.replica_priority)
        .add("slave_read_only", u8::from(cx.config.replica_read_only))
        .add("replica_announced", u8::from(cx.config.replica_announced));
}

/// Describes a snapshot that is being received. A diskless one has a size of 0, so the bytes that
/// are left of it are negative.
fn describe_download(progress: DownloadProgress, report: &mut Report) {
    let total = progress.total_bytes;
    let received = progress.received_bytes;

    report
        .add("master_sync_total_bytes", total)
        .add("master_sync_read_bytes", received)
        .add("master_sync_left_bytes", total as i64 - received as i64)
        .add("master_sync_perc", percentage(received.min(total), total));
}

fn describe_replicas(cx: &Context, report: &mut Report) {
    report.add("connected_slaves", cx.replication.replica_count());
    if cx.config.min_replicas_to_write > 0 && cx.config.min_replicas_max_lag > 0 {
        report.add(
            "min_slaves_good_slaves",
            cx.replication.good_replica_count(view(cx)),
        );
    }

    let mut replicas: Vec<&Replica> = cx.replication.replicas().collect();
    replicas.sort_by_key(|replica| cx.clients[replica.connection()].id);

    for (number, replica) in replicas.into_iter().enumerate() {
        let ServerAddress { host, port } = replica.address();
        let state = state_name(cx, replica.state());
        let offset = replica.acked_offset();
        let lag = match replica.state() {
            ReplicaState::WaitingForSnapshot | ReplicaState::ReceivingSnapshot(_) => 0,
            ReplicaState::LoadingSnapshot | ReplicaState::Online => replica.lag_seconds(view(cx)),
        };

        report.add_record(
            ("slave", number),
            &[
                ("ip", &host),
                ("port", &port),
                ("state", &state),
                ("offset", &offset),
                ("lag", &lag),
            ],
        );
    }
}

fn state_name(cx: &Context, state: ReplicaState) -> &'static str {
    let is_being_made = |id| cx.persistence.snapshot_purpose() == Some(Purpose::Transfer(id));

    match state {
        ReplicaState::WaitingForSnapshot => "wait_bgsave",
        ReplicaState::ReceivingSnapshot(id) if is_being_made(id) => "wait_bgsave",
        ReplicaState::ReceivingSnapshot(_) => "send_bulk",
        ReplicaState::LoadingSnapshot | ReplicaState::Online => "online",
    }
}

fn describe_history(cx: &Context, report: &mut Report) {
    let history = cx.replication.history();
    let second = history.second_id();

    let second_id = second.map_or(NO_ID, |second| &second.id);
    // This names the first byte that the two histories do not share, and counts from 1.
    let second_offset = second.map_or(NONE, |second| second.shared_until as i64 + 1);

    report
        .add("master_replid", history.id())
        .add("master_replid2", second_id)
        .add("master_repl_offset", cx.replication.offset(&cx.db))
        .add("second_repl_offset", second_offset);
}

fn describe_backlog(cx: &Context, report: &mut Report) {
    let backlog = cx.replication.history().backlog();
    let offset = cx.replication.offset(&cx.db);

    let first_byte = backlog.map_or(0, |backlog| backlog.start() + 1);
    let len = backlog.map_or(0, |backlog| offset - backlog.start());

    report
        .add("repl_backlog_active", u8::from(backlog.is_some()))
        .add("repl_backlog_size", cx.config.repl_backlog_size)
        .add("repl_backlog_first_byte_offset", first_byte)
        .add("repl_backlog_histlen", len);
}
