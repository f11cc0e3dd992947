//! Ending, on a command or a signal, without losing what should have been kept.

use russet_config::ShutdownOptions;
use russet_db::error::{Error, Outcome};
use russet_persistence::aof::{self, Durability};
use russet_persistence::dump;
use russet_persistence::snapshot::Purpose;
use russet_replication::{Replication, Server as _};
use russet_runtime::clock::Millis;
use russet_runtime::{Cause, Then, done, wait_for};

use super::{OperatorError, supervision};
use crate::clients::ClientState;
use crate::context::{Context, PendingShutdown, Progress, ShutdownSignal};
use crate::request::pause;
use crate::request::wiring::persistence::cancel_snapshot;

const MILLIS_PER_SECOND: Millis = 1_000;

/// The data could not be kept, so the server carries on. The cause has been logged.
pub(crate) struct ShutdownFailed;

impl From<ShutdownFailed> for Error {
    fn from(_: ShutdownFailed) -> Self {
        Self::new("ERR Errors trying to SHUTDOWN. Check logs.")
    }
}

/// Takes a signal, which may come while the engine is suspended.
pub(crate) fn handle_signal(cx: &mut Context, name: &str) {
    let signal = match name {
        "SIGUSR1" => return cancel_background_snapshot(cx),
        "SIGINT" if cx.lifecycle.is_shutting_down => return insist(cx),
        "SIGINT" => ShutdownSignal::Interrupt,
        _ => ShutdownSignal::Terminate,
    };

    cx.log
        .warning(format_args!("Received {name} scheduling shutdown..."));
    cx.lifecycle.signal = Some(signal);
}

/// Does what SIGUSR1 does to Redis's child process.
fn cancel_background_snapshot(cx: &mut Context) {
    let purpose = cx.persistence.snapshot_purpose();
    let is_in_background = purpose.is_some_and(|purpose| purpose != Purpose::Save);
    let is_awaited = matches!(cx.suspended_for(), Some(Cause::Snapshot));
    if is_in_background && !is_awaited {
        cancel_snapshot(cx);
    }
}

/// Stops waiting for replicas and for the save, after a second SIGINT.
fn insist(cx: &mut Context) {
    cx.log.warning("You insist... exiting now.");
    cx.lifecycle.is_insisted = true;
    if let Some(pending) = &mut cx.lifecycle.pending {
        pending.deadline = 0;
    }
    cancel_snapshot(cx);
}

/// Starts the shutdown that a signal has asked for, if any has.
pub(crate) fn act_on_signal(cx: &mut Context) {
    let options = match cx.lifecycle.signal.take() {
        Some(ShutdownSignal::Interrupt) => cx.config.shutdown_on_sigint,
        Some(ShutdownSignal::Terminate) => cx.config.shutdown_on_sigterm,
        None => return,
    };

    let progress = shut_down(cx, options);
    carry_out_unanswered(cx, progress);
}

/// Goes on with a shutdown whose failure, which has been logged, no running command waits for.
fn carry_out_unanswered(cx: &mut Context, progress: Progress<(), ShutdownFailed>) {
    let work = progress.then(cx, |_, _| done(()));
    cx.carry_out(work);
}

/// Calls off a shutdown that has not yet been acted on, for `SHUTDOWN ABORT`.
pub(crate) fn abort(cx: &mut Context) -> Outcome {
    let signal = cx.lifecycle.signal.take();
    if signal.is_none() && !cx.lifecycle.is_waiting() {
        return Err(Error::new("ERR No shutdown in progress."));
    }

    cx.log.notice("Shutdown manually aborted.");
    carry_on(cx);
    Ok(())
}

/// Goes back to work, and gives an error to the clients that are blocked in `SHUTDOWN`.
fn carry_on(cx: &mut Context) {
    cx.lifecycle.is_shutting_down = false;
    cx.lifecycle.pending = None;
    cx.update_server_pause();

    let error = Error::from(ShutdownFailed);
    for id in std::mem::take(&mut cx.lifecycle.blocked_clients) {
        let Some(connection) = cx.clients.with_id(id) else {
            continue;
        };
        cx.stats.count_error(&error);
        cx.clients.push(connection, |out| out.error(error.text()));
        cx.clients[connection].state = ClientState::Ready;
        cx.clients.resume(connection);
    }
}

/// Whether every replica has acknowledged all of the replication stream.
fn are_replicas_in_sync(cx: &Context) -> bool {
    cx.replication.lagging_replicas(&cx.db).next().is_none()
}

/// Ends the process, once its replicas have caught up. Any caller is blocked meanwhile.
pub(crate) fn shut_down(
    cx: &mut Context,
    options: ShutdownOptions,
) -> Progress<(), ShutdownFailed> {
    cx.log.notice("User requested shutdown...");
    cx.lifecycle.is_shutting_down = true;

    let timeout = cx.config.shutdown_timeout;
    let may_wait = !options.now && timeout != 0 && !pause::is_occupied(cx);
    if !may_wait || are_replicas_in_sync(cx) {
        return finish(cx, options);
    }

    cx.log.notice("Waiting for replicas before shutting down.");
    let deadline = match cx.lifecycle.pending {
        Some(earlier) => earlier.deadline,
        None => cx.clock.millis() + timeout * MILLIS_PER_SECOND,
    };
    cx.lifecycle.pending = Some(PendingShutdown { options, deadline });
    cx.update_server_pause();
    cx.replication.request_acks(cx.replication.offset(&cx.db));

    if let Some(caller) = cx.caller {
        cx.clients[caller].state = ClientState::Blocked;
        cx.lifecycle.blocked_clients.push(cx.clients[caller].id);
    }
    done(())
}

/// Goes on with a shutdown whose replicas have caught up, or have had their time.
pub(crate) fn step(cx: &mut Context) {
    let Some(pending) = cx.lifecycle.pending else {
        return;
    };

    if pending.deadline <= cx.clock.millis() || are_replicas_in_sync(cx) {
        let progress = finish(cx, pending.options);
        carry_out_unanswered(cx, progress);
    }
}

/// Ends the process, unless that would lose data that should have been kept.
fn finish(cx: &mut Context, options: ShutdownOptions) -> Progress<(), ShutdownFailed> {
    log_replica_lag(cx);

    if options.safe && !options.force && has_slots(cx) {
        cx.log
            .warning("This master has hash slots, and the shutdown is to be safe: can't exit.");
        return Err(give_up(cx));
    }

    keep_data(cx, options).then(cx, move |cx, kept| {
        let is_kept = kept.is_ok();
        if !is_kept && !options.force && !cx.lifecycle.is_insisted {
            return Err(give_up(cx));
        }
        if options.failover && has_slots(cx) {
            cx.with_replication(Replication::order_cluster_failover);
        }

        // The temporary files of snapshots and syncs are removed before the exit.
        cancel_snapshot(cx);
        cx.with_replication(Replication::shut_down);
        wait_for(Cause::Snapshot, move |cx| exit(cx, is_kept))
    })
}

fn has_slots(cx: &Context) -> bool {
    cx.cluster
        .as_ref()
        .is_some_and(|cluster| cluster.is_voter())
}

fn give_up(cx: &mut Context) -> ShutdownFailed {
    carry_on(cx);
    cx.log
        .warning("Errors trying to shut down the server. Check the logs for more information.");
    ShutdownFailed
}

fn exit(cx: &mut Context, is_data_kept: bool) -> Progress<(), ShutdownFailed> {
    let name = if cx.sentinel.is_some() {
        "Sentinel"
    } else {
        "Redis"
    };
    cx.log
        .warning(format_args!("{name} is now ready to exit, bye bye..."));

    if !is_data_kept && cx.lifecycle.is_insisted {
        cx.exit = Some(Err(OperatorError::new("ended before the dump was saved")));
    } else {
        cx.exit = Some(Ok(()));
    }
    supervision::report_stopping(cx)
}

fn log_replica_lag(cx: &mut Context) {
    let lagging: Vec<_> = cx.replication.lagging_replicas(&cx.db).collect();
    let offset = cx.replication.offset(&cx.db);
    for replica in &lagging {
        let name = replica.name();
        let applied = replica.acked_offset();
        cx.log.notice(format_args!(
            "Lagging replica {name} reported offset {applied} of {offset}."
        ));
    }

    let total = cx.replication.replica_count();
    if total > 0 {
        let in_sync = total - lagging.len();
        cx.log.notice(format_args!(
            "{in_sync} of {total} replicas are in sync when shutting down."
        ));
    }
}

/// Syncs the append-only file, and saves the dump if that is wanted.
fn keep_data(cx: &mut Context, options: ShutdownOptions) -> Progress<(), ShutdownFailed> {
    // Data that is half loaded is never saved over the file that it comes from.
    if cx.persistence.loading.is_some() {
        return done(());
    }
    if cx.config.appendonly && !cx.persistence.aof.is_complete() && !options.force {
        cx.log.warning("Writing initial AOF, can't exit.");
        return Err(ShutdownFailed);
    }

    aof::flush(cx, Durability::Synced).then(cx, move |cx, _| {
        if cx.persistence.aof.fault().is_some() && !options.force {
            cx.log.warning("Error trying to write the AOF, can't exit.");
            return Err(ShutdownFailed);
        }
        save_final_dump(cx, options)
    })
}

fn save_final_dump(cx: &mut Context, options: ShutdownOptions) -> Progress<(), ShutdownFailed> {
    let has_save_rules = !cx.config.save.is_empty();
    if !options.save.unwrap_or(has_save_rules) {
        return done(());
    }
    if cx
        .scripts
        .running
        .as_ref()
        .is_some_and(|script| script.is_midway())
    {
        cx.log
            .warning("Not saving the dump, which would hold half of a script's writes.");
        return done(());
    }

    cx.log
        .notice("Saving the final RDB snapshot before exiting.");
    dump::save(cx).then(cx, move |cx, saved| {
        if saved.is_ok() {
            return done(());
        }

        if options.force || cx.lifecycle.is_insisted {
            cx.log
                .warning("Error trying to save the DB, exiting anyway.");
        } else {
            cx.log.warning("Error trying to save the DB, can't exit.");
        }
        Err(ShutdownFailed)
    })
}
