//! Joining replication to the rest of the server.

use std::fmt::Display;

use russet_acl::Identity;
use russet_command::{CommandId, CommandSpec};
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_db::reply::Reply;
use russet_interface::{Action, Connection, Endpoints, UnixMicros};
use russet_persistence::Server as _;
use russet_replication::{
    ConnectionStatus, Connections, Effect, Env, ErrorVerdict, Replication, Server, View,
};

use super::{atomic_migration, limits};
use crate::clients::{ClientKind, ClientState, Clients, CloseMode, ReplyMode};
use crate::context::{Context, Progress};
use crate::request::admission::any_to_run;
use crate::request::client_info::describe_client;
use crate::request::{blocking, redirect};
use crate::scripting::libraries::{self, RestorePolicy};

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

impl Server for Context {
    fn with_replication<T>(&mut self, work: impl FnOnce(&mut Replication, &mut Env) -> T) -> T {
        let cluster_master_id = self.cluster.as_ref().map(|cluster| cluster.master_id());
        let cluster_node_id = self.cluster.as_ref().map(|cluster| cluster.my_id());
        let mut env = Env {
            db: &mut self.db,
            config: &self.config,
            clock: &self.clock,
            log: &mut self.log,
            links: &mut self.links,
            connections: &mut self.clients,
            persistence: &mut self.persistence,
            process: &self.process,
            hash_seed: &mut self.seed.0,
            cluster_master_id: cluster_master_id.as_ref().map(|id| id as &dyn Display),
            cluster_node_id: cluster_node_id.as_ref().map(|id| id.as_str()),
            are_writes_frozen: self.pause.is_frozen(),
            is_script_running: self.scripts.running.is_some(),
            is_exiting: self.exit.is_some(),
            effects: Vec::new(),
        };
        let result = work(&mut self.replication, &mut env);

        for effect in env.effects {
            carry_out_effect(self, effect);
        }
        self.carry_out_persistence_effects();
        result
    }

    fn replace_libraries(&mut self, sources: Vec<Vec<u8>>) -> Progress<(), Error> {
        libraries::load(self, sources, RestorePolicy::Flush)
    }

    fn remove_libraries(&mut self) {
        self.scripts.flush_libraries();
    }

    fn flush_data(&mut self) {
        self.flush(0..self.config.databases);
    }

    fn note_data_loaded(&mut self) {
        for database in 0..self.config.databases {
            self.watches.observe_replacement(&mut self.db, &[database]);
        }
        atomic_migration::handle_full_sync(self);
    }
}

fn carry_out_effect(cx: &mut Context, effect: Effect) {
    match effect {
        Effect::Disconnect(connection) => cx.disconnect(connection, CloseMode::Abort),
        Effect::CloseAfterOutput(connection) => cx.disconnect(connection, CloseMode::AfterReply),
        Effect::MarkAsReplica(connection) => {
            cx.stop_following(connection);
            cx.clients[connection].kind = ClientKind::Replica;
        }
        Effect::CheckOutputLimit(connection) => limits::check_output(cx, connection),
        Effect::SetNoDelay(connection, is_on) => cx.hints.push(Action::NoDelay(connection, is_on)),
        Effect::ReplicaAdvanced => cx.waiters.has_offset_advanced = true,
        Effect::Demoted => {
            for connection in cx.waiters.all() {
                if let Some(redirection) = redirect::error_for_blocked(cx, connection) {
                    blocking::interrupt(cx, connection, Some(&redirection));
                    continue;
                }
                blocking::interrupt(cx, connection, Some(&DEMOTED));
                cx.disconnect(connection, CloseMode::AfterReply);
            }
        }
        Effect::SlotImportLoaded(import) => atomic_migration::track_loaded_import(cx, import),
        Effect::FailoverChanged => cx.update_server_pause(),
        Effect::SetReplicaOf(master) => {
            cx.config.replicaof = master;
        }
        Effect::Halted | Effect::MasterLinkRemoved => {
            if let Some(cluster) = &mut cx.cluster {
                cluster.set_halted(effect == Effect::Halted);
            }
        }
    }
}

impl Connections for Clients {
    fn status(&self, connection: Connection) -> ConnectionStatus<'_> {
        let client = &self[connection];
        ConnectionStatus {
            remote: &client.endpoints.remote,
            connected_at: client.connected_at,
            heard_at: client.last_input_at,
            input_bytes: client.input_len() as u64,
            output_bytes: client.output.len() as u64,
            unsent_bytes: client.unsent,
        }
    }

    fn write(&mut self, connection: Connection, write: &mut dyn FnMut(&mut Reply)) {
        self.push(connection, write);
    }

    fn clamp_heard_at(&mut self, connection: Connection, now: UnixMicros) {
        let client = &mut self[connection];
        client.last_input_at = client.last_input_at.min(now);
    }

    fn add_master(
        &mut self,
        connection: Connection,
        endpoints: Endpoints,
        input: Vec<u8>,
        database: usize,
        now: UnixMicros,
    ) {
        self.open(connection, endpoints, Identity::default(), now);

        let master = &mut self[connection];
        master.kind = ClientKind::Master;
        master.options.replies = ReplyMode::None;
        master.input = input;
        master.database = database;

        self.resume(connection);
    }
}

/// Lends what replication reads to answer a question.
pub(crate) fn view(cx: &Context) -> View<'_> {
    View {
        db: &cx.db,
        config: &cx.config,
        clock: &cx.clock,
        connections: &cx.clients,
    }
}

/// Does what this turn's events and the time call for. It may suspend the engine.
pub(crate) fn step(cx: &mut Context) {
    if cx.replication.is_active() {
        let work = russet_replication::step(cx);
        cx.carry_out(work);
    }
}

/// Gives replicas their share of the stream, as the turn's replies leave.
#[inline]
pub(crate) fn end_turn(cx: &mut Context) {
    if cx.replication.history().has_backlog() {
        cx.with_replication(Replication::end_turn);
    }
}

/// Whether another turn would have something to do, even with no event.
#[inline]
pub(crate) fn is_behind(cx: &Context) -> bool {
    cx.replication.is_active() && cx.replication.is_behind(view(cx), &cx.persistence)
}

/// Refuses the caller's request for the state of replication.
#[inline(never)]
pub(crate) fn check_request(cx: &Context, command: &CommandSpec, args: Args) -> Outcome {
    cx.replication.check_request(view(cx), |test| {
        any_to_run(cx, command, args, |command| test(command.flags))
    })
}

/// Ends a request of the master. One that is queued in a transaction, or is held by a pause, has
/// yet to take effect.
#[inline]
pub(crate) fn end_master_request(cx: &mut Context, connection: Connection) {
    let Some(link) = cx.replication.master_link_mut() else {
        return;
    };
    let master = &cx.clients[connection];

    if link.must_halt() {
        halt(cx);
    } else if master.transaction.is_none() && master.state == ClientState::Ready {
        link.commit_requests(&mut cx.db, master.database);
    }
}

#[cold]
fn halt(cx: &mut Context) {
    cx.with_replication(Replication::halt);
}

/// Takes note of a command's error, if the caller is another server.
#[cold]
pub(crate) fn note_error(cx: &mut Context, command: Option<CommandId>, error: &Error) {
    let Some(caller) = cx.caller else {
        return;
    };

    match cx.clients[caller].kind {
        // A script may catch the error of its command.
        ClientKind::Master if !cx.db.is_scripted => note_master_error(cx, command, error),
        ClientKind::Replica => cx.log.warning(format_args!(
            "== CRITICAL == This master is sending an error to its replica: '{}'",
            String::from_utf8_lossy(error.text())
        )),
        ClientKind::SlotImport => atomic_migration::fail_import(cx, error),
        ClientKind::Master | ClientKind::Normal => {}
    }
}

fn note_master_error(cx: &mut Context, command: Option<CommandId>, error: &Error) {
    let command = command.map(|id| cx.commands[id].spec);
    let verdict = cx
        .replication
        .handle_master_error(&cx.config, &mut cx.log, command, error);

    if verdict == ErrorVerdict::Skip
        && let Some(transaction) = &mut cx.client().transaction
    {
        transaction.has_refused_command = false;
    }
}

/// Drops a replica that has been given a reply, which it would take for part of the stream.
#[cold]
pub(crate) fn drop_answered_replica(cx: &mut Context, connection: Connection) {
    let command = match cx.clients[connection].last_command {
        Some(id) => cx.commands[id].spec.name,
        None => "<unknown>",
    };
    let client = describe_client(cx, connection);

    cx.log.warning(format_args!(
        "Replica generated a reply to command '{command}', disconnecting it: {}",
        client.trim_end()
    ));
    cx.disconnect(connection, CloseMode::Abort);
}
