//! Joining atomic slot migration to the rest of the server: the snapshot and the writes that an
//! export sends, the client that an import listens to, and the keys that either leaves behind.

use russet_cluster::{
    Cluster, ImportRequest, ImportTask, MigrationFailure, NodeId, SourceStatus, WriteMark,
};
use russet_config::FsyncPolicy;
use russet_db::error::Error;
use russet_persistence::Server as _;
use russet_persistence::snapshot::{Purpose, Write};
use russet_replication::SlotImport;
use russet_resp::{request, write};
use russet_runtime::clock::{MILLISECOND, Millis};
use russet_store::{HASH_SLOTS, SlotSet, hash_slot};

use super::cluster::{apply_reconfiguration, parts, slot_aware_replicas};
use super::persistence::cancel_snapshot;
use crate::clients::CloseMode;
use crate::context::Context;

/// How many stale keys a turn deletes: a few hundred microseconds of work.
const DELETION_SLICE: usize = 2_048;

/// Tells the cluster what has happened to its migrations since its last turn.
pub(super) fn report_progress(cx: &mut Context) {
    pass_writes_on(cx);

    let sources = cx.cluster.as_deref().map(Cluster::import_sources);
    for (client, mark) in sources.unwrap_or_default() {
        let status = cx.clients.with_id(client).map(|connection| SourceStatus {
            heard_at: (cx.clients[connection].last_input_at / MILLISECOND) as Millis,
            has_reached_mark: mark.is_some_and(|mark| has_reached(cx, mark)),
        });

        let Some((cluster, mut env)) = parts(cx) else {
            return;
        };
        match status {
            Some(status) => cluster.handle_source_status(&mut env, client, status),
            None => cluster.fail_import(&mut env, client, MigrationFailure::SourceLost),
        }
    }
}

/// Gives the exports the commands that have been propagated, each with the slot of its keys.
fn pass_writes_on(cx: &mut Context) {
    let (Some(cluster), Some(commands)) = (&mut cx.cluster, &mut cx.db.feed.exports) else {
        return;
    };
    let commands = std::mem::take(commands);

    let mut rest = commands.as_slice();
    let mut args = Vec::new();
    while let Ok(request::Parsed::Array(len)) =
        request::parse(rest, request::Progress::default(), u64::MAX, &mut args)
    {
        let mut slot = None;
        if let Some(id) = cx.commands.find_logged(&args) {
            cx.commands[id].spec.each_key(&args, |key| {
                slot.get_or_insert_with(|| hash_slot(key));
            });
        }

        let (command, later) = rest.split_at(len);
        if let Some(slot) = slot {
            cluster.handle_write(slot, command);
        }
        rest = later;
        args.clear();
    }
    debug_assert!(rest.is_empty(), "only whole commands are propagated");
}

/// Where the writes so far have reached, which replicas are asked to acknowledge.
pub(crate) fn mark_writes(cx: &mut Context) -> WriteMark {
    let replication_offset = cx.replication.offset(&cx.db);
    cx.replication.request_acks(replication_offset);

    let is_synced_soon = cx.config.appendonly && cx.config.appendfsync == FsyncPolicy::EverySecond;
    WriteMark {
        replication_offset,
        aof_offset: is_synced_soon.then(|| cx.db.feed.aof.offset()),
    }
}

fn has_reached(cx: &Context, mark: WriteMark) -> bool {
    let acked = cx.replication.count_acked(mark.replication_offset);
    let is_durable = |offset| cx.persistence.aof.is_durable(offset);
    acked == cx.replication.online_replicas().count() && mark.aof_offset.is_none_or(is_durable)
}

/// Does what the cluster asks for on behalf of its imports, and hides the keys that it names.
pub(super) fn do_polled_work(cx: &mut Context) {
    let is_migrating = cx
        .cluster
        .as_deref()
        .is_some_and(Cluster::is_migrating_atomically);
    if is_migrating
        && slot_aware_replicas(cx, |options| options.follows_imports()) > 0
        && let Some(cluster) = &mut cx.cluster
    {
        cluster.announce_imports(cx.replication.transfer_count());
    }

    while let Some(task) = cx.cluster.as_mut().and_then(|it| it.poll_import_task()) {
        do_import_task(cx, task);
    }
    if let Some(slots) = cx.cluster.as_mut().and_then(|it| it.poll_hidden_slots()) {
        cx.db.hide_slots(slots);
    }
}

fn do_import_task(cx: &mut Context, task: ImportTask) {
    match task {
        ImportTask::Tell(client, step) => {
            if let Some(connection) = cx.clients.with_id(client) {
                cx.clients.push(connection, |message| {
                    write::request(&mut message.bytes, &step.words());
                });
            }
        }
        ImportTask::Disconnect(client) => {
            if let Some(connection) = cx.clients.with_id(client) {
                cx.disconnect(connection, CloseMode::Abort);
            }
        }
        ImportTask::Replicate(words) => {
            let words: Vec<&[u8]> = words.iter().map(String::as_bytes).collect();
            cx.replication.propagate(&mut cx.db, &words);
        }
    }
}

/// Starts, paces or cancels the snapshot of an export. No write may have happened since the last
/// [`report_progress`].
pub(super) fn manage_snapshot(cx: &mut Context) {
    let Some(cluster) = &cx.cluster else {
        return;
    };
    let is_running = cx.persistence.snapshot_purpose() == Some(Purpose::SlotExport);
    if !is_running && !cluster.is_migrating_atomically() {
        cx.db.feed.exports = None;
        return;
    }

    if is_running && !cluster.is_snapshotting() {
        cancel_snapshot(cx);
    }
    let is_free = cx.persistence.snapshot().is_none() && !cx.persistence.is_loading();

    let Some((cluster, env)) = parts(cx) else {
        return;
    };
    if !is_running {
        cluster.handle_snapshot_cancelled(&env);
    }
    let mut slots = None;
    if is_free {
        slots = cluster.poll_snapshot(&env);
    }

    let is_held = cluster.is_snapshot_held();
    cx.db.feed.exports = cluster.wants_writes().then(Vec::new);

    let (persistence, mut env) = cx.persistence();
    if let Some(slots) = slots {
        persistence.start_slot_snapshot(&mut env, slots);
    }
    persistence.hold_snapshot(Purpose::SlotExport, is_held);
}

/// Sends the target what one step of an export's snapshot has given.
pub(super) fn send_snapshot_step(cx: &mut Context, write: Write) {
    let pieces = cx.persistence.take_slot_commands(write);
    let is_complete = cx.persistence.snapshot().is_none();
    let Some((cluster, env)) = parts(cx) else {
        return;
    };

    for commands in pieces {
        cluster.handle_snapshot_bytes(&commands);
    }
    if is_complete {
        cluster.handle_snapshot_end(&env);
    }

    // The snapshot also goes on while the cluster gets no turn, as during a long script.
    let is_held = cluster.is_snapshot_held();
    cx.persistence.hold_snapshot(Purpose::SlotExport, is_held);
}

/// Whether this server may delete stale keys now. To delete a key is a write.
pub(super) fn may_delete_keys(cx: &Context) -> bool {
    !cx.db.is_replica && !cx.pause.is_on() && !cx.persistence.is_loading()
}

/// Deletes a slice of the keys of stale slots, and tells the cluster which slots are empty.
pub(super) fn delete_stale_keys(cx: &mut Context) {
    let mut budget = if may_delete_keys(cx) {
        DELETION_SLICE
    } else {
        0
    };
    let Some(cluster) = &mut cx.cluster else {
        return;
    };
    if !cluster.has_stale_slots() || cx.persistence.is_loading() {
        return;
    }

    let mut emptied = SlotSet::default();
    for slot in cluster.stale_slots().iter() {
        budget -= cx.db.drop_keys_of_slot(slot, budget);
        if cx.db.keyspace().slot_len(slot) == 0 {
            emptied.insert(slot);
        }
    }
    cluster.handle_slots_emptied(&emptied);
    let is_done = !cluster.has_stale_slots();

    cx.db.feed.end_loose_unit();
    cx.settle();
    if is_done {
        apply_reconfiguration(cx);
    }
}

/// Fails the import whose source is the caller, since one of its commands has failed.
#[cold]
pub(crate) fn fail_import(cx: &mut Context, error: &Error) {
    let failure = if error.code() == Error::OUT_OF_MEMORY.code() {
        MigrationFailure::OutOfMemory
    } else {
        MigrationFailure::Command(String::from_utf8_lossy(error.text()).into_owned())
    };

    let client = cx.client().id;
    if let Some((cluster, mut env)) = parts(cx) {
        cluster.fail_import(&mut env, client, failure);
    }
    do_polled_work(cx);
}

/// Fails the migrations that are running, since the data is about to be flushed.
pub(crate) fn handle_flush(cx: &mut Context) {
    if !cx
        .cluster
        .as_deref()
        .is_some_and(Cluster::is_migrating_atomically)
    {
        return;
    }

    if let Some((cluster, mut env)) = parts(cx) {
        cluster.handle_flush(&mut env);
    }
    if cx.persistence.snapshot_purpose() == Some(Purpose::SlotExport) {
        cancel_snapshot(cx);
    }
    do_polled_work(cx);
    cx.update_server_pause();
}

/// Has a replica forget the moves that its old data was part of.
pub(super) fn handle_full_sync(cx: &mut Context) {
    if let Some((cluster, mut env)) = parts(cx) {
        cluster.handle_full_sync(&mut env);
    }
    do_polled_work(cx);
}

/// Tracks an import that was running when Valkey took the snapshot that has just been loaded.
pub(super) fn track_loaded_import(cx: &mut Context, import: SlotImport) {
    let (Some(name), Some((cluster, mut env))) = (NodeId::parse(&import.name), parts(cx)) else {
        return;
    };

    let mut ranges = Vec::new();
    for range in import.ranges {
        if !range.is_empty() && *range.end() < HASH_SLOTS as u64 {
            ranges.push(*range.start() as u16..=*range.end() as u16);
        }
    }
    cluster.track_import(&mut env, ImportRequest { name, ranges });
    do_polled_work(cx);
}
