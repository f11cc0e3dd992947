//! Joining persistence to the rest of the server.

use std::ops::Range;

use russet_command::{CommandId, Registry};
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_db::reply::Reply;
use russet_interface::{Answer, Connection, Pieces, Queue, UnixMicros, WIDE_READ};
use russet_persistence::snapshot::Purpose;
use russet_persistence::{
    AofError, Effect, Env, LibraryPolicy, LibrarySource, Metadata, Persistence, Server, aof, load,
};
use russet_replication::{Replication, Server as _};
use russet_runtime::{Cause, Flow, TaskFailure, Then, done, finished};

use super::atomic_migration;
use crate::clients::{AOF_CLIENT, ClientState};
use crate::context::{Context, Progress};
use crate::request::{batch, blocking, dispatch, handlers};
use crate::scripting::libraries::{self, RestorePolicy};

impl Server for Context {
    #[inline]
    fn persistence(&mut self) -> (&mut Persistence, Env<'_>) {
        let env = Env {
            db: &mut self.db,
            config: &self.config,
            clock: &self.clock,
            log: &mut self.log,
            process_id: self.process.id,
        };
        (&mut self.persistence, env)
    }

    fn metadata(&self) -> Metadata {
        let libraries = self.scripts.libraries.iter().map(|library| LibrarySource {
            name: library.name.clone(),
            source: library.source.clone(),
        });
        Metadata {
            position: self.replication.position(&self.db, self.is_from_master()),
            libraries: libraries.collect(),
        }
    }

    fn carry_out_persistence_effects(&mut self) {
        while let Some(effect) = self.persistence.poll_effect() {
            match effect {
                Effect::TransferSnapshotEnded { transfer, outcome } => {
                    self.with_replication(|replication, env| {
                        replication.handle_snapshot_end(env, transfer, outcome);
                    });
                }
                Effect::BacklogJobEnded(result) => self.with_replication(|replication, env| {
                    replication.handle_backlog_job(env, result);
                }),
                Effect::TransferRead {
                    transfer,
                    span,
                    result,
                } => self.with_replication(|replication, env| {
                    replication.handle_transfer_read(env, transfer, span, result);
                }),
                Effect::AofClosed => self.waiters.has_offset_advanced = true,
            }
        }
    }

    fn commands(&self) -> &Registry {
        &self.commands
    }

    fn run_data_command(&mut self, id: CommandId, args: Args) -> Outcome {
        let mark = self.reply.mark();
        let progress = handlers::run(self, id, args);
        self.reply.rewind(mark);
        self.settle();

        match progress? {
            Flow::Done(()) => Ok(()),
            Flow::Suspended(_) => unreachable!("a command on data does not suspend"),
        }
    }

    fn run_command(&mut self, id: CommandId, args: Args) -> Progress<(), Error> {
        handlers::run(self, id, args).then(self, |cx, outcome| {
            cx.settle();
            finished(outcome)
        })
    }

    fn load_library(&mut self, source: Vec<u8>, policy: LibraryPolicy) -> Progress<(), Error> {
        let policy = match policy {
            LibraryPolicy::Append => RestorePolicy::Append,
            LibraryPolicy::Replace => RestorePolicy::Replace,
        };
        libraries::load(self, vec![source], policy)
    }
}

/// Whether the turn should leave further requests to the next, so that a snapshot can save what
/// writes have put aside.
#[inline]
pub(crate) fn is_snapshot_pressed(cx: &Context) -> bool {
    let snapshot = cx.persistence.snapshot();
    snapshot.is_some_and(|snapshot| snapshot.is_pressed(cx.db.keyspace()))
}

/// Whether the long requests of one wide read could put aside more than a snapshot may hold.
pub(crate) fn needs_narrow_reads(cx: &Context) -> bool {
    let snapshot = cx.persistence.snapshot();
    snapshot.is_some_and(|snapshot| snapshot.budget.stage_bytes() < WIDE_READ / 2)
}

/// Takes the host's word that the oldest job of a queue has ended.
pub(crate) fn handle_job_result(cx: &mut Context, queue: Queue, result: Result<Pieces, String>) {
    let (persistence, mut env) = cx.persistence();
    persistence.handle_job_result(&mut env, queue, result.map_err(TaskFailure));
    cx.carry_out_persistence_effects();
}

/// Cancels the running snapshot, if there is one.
pub(crate) fn cancel_snapshot(cx: &mut Context) {
    let (persistence, mut env) = cx.persistence();
    persistence.cancel_snapshot(&mut env);
    cx.carry_out_persistence_effects();
}

/// Starts a rewrite of the append-only file or a background save, if one is due.
pub(crate) fn cron(cx: &mut Context) {
    if cx.is_running() {
        let work = russet_persistence::cron(cx);
        cx.carry_out(work);
    }
}

/// Takes this turn's step of any snapshot or load, and resumes whatever has waited for its end.
pub(crate) fn step(cx: &mut Context) {
    step_snapshot(cx);

    match cx.suspended_for() {
        Some(Cause::Snapshot) if cx.persistence.is_at_rest() => {
            dispatch::resume(cx, Ok(Answer::Done));
        }
        Some(Cause::Load) => cx.parked_for_load = cx.park(),
        None if cx.persistence.is_reading() => step_load(cx),
        Some(_) | None => {}
    }
}

fn step_snapshot(cx: &mut Context) {
    let has_requests = cx.stats.turns.requests > 0;
    let persistence = &mut cx.persistence;
    let write = persistence.advance_snapshot(&mut cx.db, &cx.config, &mut cx.clock, has_requests);
    let Some(mut write) = write else {
        return;
    };

    if needs_narrow_reads(cx) {
        batch::narrow_all_reads(cx);
    }
    if write.purpose == Purpose::SlotExport {
        return atomic_migration::send_snapshot_step(cx, write);
    }
    if let Purpose::Transfer(id) = write.purpose {
        cx.replication.divert_snapshot_steps(id, &mut write.steps);
    }
    cx.persistence.submit_snapshot_write(write);
}

fn step_load(cx: &mut Context) {
    while cx.is_idle()
        && let Some(deferred) = cx.persistence.poll_deferred()
    {
        if let Some(database) = deferred.database() {
            cx.clients[AOF_CLIENT].database = database;
        }
        dispatch::on_behalf_of(cx, AOF_CLIENT, |cx| load::run_deferred(cx, deferred));
    }
    if !cx.is_idle() {
        return;
    }

    load::advance(cx);

    if cx.persistence.is_load_done()
        && let Some(parked) = cx.parked_for_load.take()
    {
        // Nothing expires while a file is read, since its later commands may need the key.
        cx.db.may_expire = !cx.pause.is_on();
        cx.unpark(parked);
        dispatch::resume(cx, Ok(Answer::Done));
    }
}

/// When [`step`], or whatever else the engine is suspended for, can next go on without an event.
pub(crate) fn next_step(cx: &Context) -> Option<UnixMicros> {
    const AT_ONCE: Option<UnixMicros> = Some(0);

    let persistence = &cx.persistence;
    let for_waiter = match cx.suspended_for() {
        None => persistence.next_load_step(),
        Some(Cause::Snapshot) if persistence.is_at_rest() => AT_ONCE,
        Some(Cause::Load | Cause::BusyScript) => AT_ONCE,
        Some(Cause::Migration) => cx.migrations.deadline(),
        Some(Cause::Snapshot | Cause::Task(_)) => None,
    };

    let snapshot = persistence.snapshot();
    let for_snapshot = snapshot.and_then(|snapshot| snapshot.next_step(&cx.config));
    for_snapshot.into_iter().chain(for_waiter).min()
}

/// Notes that a client's reply, which lies at `span` of its output, answers a write.
#[inline]
pub(crate) fn note_write(cx: &mut Context, connection: Connection, span: Range<usize>) {
    cx.clients[connection].aof_offset = cx.db.feed.aof.offset();
    cx.persistence.aof.note_reply(&cx.config, connection, span);
}

/// Writes the append-only file before the turn's replies leave, and tells whoever waits for that.
pub(crate) fn end_turn(cx: &mut Context) {
    cx.carry_out_persistence_effects();
    if cx.persistence.aof.open().is_none() {
        return confirm_replies(cx);
    }

    let work = aof::end_turn(cx).on_success(cx, |cx, ()| {
        confirm_replies(cx);
        blocking::retry_unkeyed(cx);
        if cx.replication.is_replica() {
            cx.with_replication(Replication::handle_aof_progress);
        }
        done(())
    });
    cx.carry_out(work);
}

/// Turns the replies to writes that could not be made durable into errors.
fn confirm_replies(cx: &mut Context) {
    let aof = &mut cx.persistence.aof;
    let is_leaving = |connection| cx.clients[connection].state != ClientState::Parked;
    let failed = aof.take_failed_replies(is_leaving);
    let Some(error) = aof.refusal() else {
        return;
    };

    let mut line = Reply::default();
    line.error(error.text());

    // The last comes first, so that replacing a reply moves none that is yet to be replaced.
    for reply in failed.into_iter().rev() {
        cx.stats.count_error(&error);
        cx.clients[reply.connection].replace_reply(reply.span, &line.bytes);
    }
}

/// Empties the server and loads the append-only file that is on the disk, for `DEBUG LOADAOF`.
pub(crate) fn reload_aof(cx: &mut Context) -> Progress<(), AofError> {
    aof::prepare_reload(cx).on_success(cx, |cx, listing| {
        cx.flush(0..cx.config.databases);
        cx.scripts.flush_libraries();
        cx.db.collect_all();

        // The files may have been edited, or be out of date.
        cx.with_replication(Replication::handle_data_replaced);
        aof::reload(cx, listing)
    })
}
