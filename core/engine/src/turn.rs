//! The engine as a host sees it: events in, actions out.

use russet_config::source::Sources;
use russet_interface::{
    Action, Answer, Call, Connection, Counter, Engine, Event, LinkedInterpreter, Next, Output,
    Setup, Trap, UnixMicros,
};
use russet_runtime::{Cause, TaskFailure, log};

use crate::admin;
use crate::context::Context;
use crate::lifecycle::{cron, process, sentinel, shutdown, startup};
use crate::monitoring::latency;
use crate::request::batch::{self, Input, Workspace};
use crate::request::wiring::scripting::{self, BusyScript};
use crate::request::wiring::{acl, cluster, limits, migration, persistence, replication};
use crate::request::{blocking, dispatch, pause};

/// By how much the number of clients that are taken from the backlog grows with each batch.
const BATCH_GROWTH: usize = 4;
/// The fewest bytes after which it is worth looking whether a long request is open.
const LONG_READ: usize = 1024;

/// A whole server, apart from its sockets, files and clock.
pub struct Core {
    cx: Context,
    /// Where the options come from, until the first turn has read them.
    sources: Option<Sources>,
    /// What the counter read when this turn began.
    turn_start: u64,
    /// What the counter read when all that was left of this turn was to write the append-only file
    /// and send the replies.
    turn_end: Option<u64>,
    busy_script: BusyScript,
    workspace: Workspace,
}

impl Core {
    /// Makes an engine. Its first turn starts it, or reports what is wrong with its configuration.
    pub fn new(setup: Setup, counter: Counter) -> Self {
        let mut arguments = setup.arguments;
        let is_sentinel = arguments.iter().any(|word| word == b"--sentinel");
        arguments.retain(|word| word != b"--sentinel");

        let sources = Sources {
            file: setup.config_file,
            input: setup.standard_input,
            arguments,
            is_sentinel,
            ..Sources::default()
        };

        let (commands, handlers) = admin::table::register(is_sentinel);
        let cx = Context::new(
            setup.seed,
            setup.process,
            counter,
            is_sentinel,
            commands,
            handlers,
        );

        Self {
            cx,
            sources: Some(sources),
            turn_start: 0,
            turn_end: None,
            busy_script: BusyScript::default(),
            workspace: Workspace::default(),
        }
    }

    /// Offers to share buffers: the host takes [`Action::SendSpliced`] and [`Action::Gather`].
    #[must_use]
    pub fn sharing_buffers(mut self) -> Self {
        self.cx.clients.shares_buffers = true;
        self
    }

    /// Does all that can be done without the host. Any step may suspend the engine, and the rest of
    /// the turn is then taken up again from here.
    fn advance(&mut self, mut inputs: Vec<Input<'_>>) -> Output {
        let cx = &mut self.cx;
        migration::step(cx);
        self.busy_script.park(cx);

        if cx.is_idle() {
            // The host may just have said that it holds much for a client.
            limits::evict_clients(cx);
            blocking::time_out(cx);
            pause::release(cx);
        }
        serve_clients(cx, &mut self.workspace, &mut inputs);
        self.workspace.keep_inputs(inputs);
        do_background_work(cx);

        if cx.is_running() {
            self.turn_end = Some(cx.clock.last_reading());
            persistence::end_turn(cx);
        }
        self.output()
    }

    fn output(&mut self) -> Output {
        let cx = &mut self.cx;
        let mut actions = cx.log.take();
        actions.append(&mut cx.hints);
        cx.persistence.jobs.drain_submitted(&mut actions);

        let next = if cx.suspension.is_some() {
            next_while_suspended(cx, &mut actions)
        } else {
            self.end_turn(&mut actions)
        };
        Output { actions, next }
    }

    /// Sends the replication stream and the replies. The append-only file has been written by now.
    fn end_turn(&mut self, actions: &mut Vec<Action>) -> Next {
        let cx = &mut self.cx;

        let now = cx.clock.last_reading();
        let aof_nanos = now - self.turn_end.take().unwrap_or(now);
        cx.monitoring
            .latency
            .note(latency::LatencyEvent::AofWrite, aof_nanos, &cx.clock);
        cx.stats.turns.aof_nanos += aof_nanos;
        cx.stats.turns.end(now - self.turn_start);

        cx.tracking.broadcast(&mut cx.clients, &cx.pubsub);
        replication::end_turn(cx);
        limits::end_turn(cx);
        cx.persistence.jobs.drain_submitted(actions);
        cx.links.flush(actions);
        actions.append(&mut cx.log.take());

        let stats = &mut cx.stats;
        cx.clients.flush(actions, |thread, bytes| {
            stats.bytes_out += bytes;
            stats.writes += 1;
            if let Some(thread) = stats.io_thread(thread) {
                thread.writes += 1;
            }
        });

        match &cx.exit {
            None => Next::Wait(cron::next_run(cx)),
            Some(Ok(())) => Next::Exit(Ok(())),
            Some(Err(cause)) => Next::Exit(Err(log::one_line(&cause.to_string()))),
        }
    }
}

/// Takes one event. A client's bytes are only gathered here, so that all of them run together.
fn handle_event<'a>(cx: &mut Context, event: &Event<'a>, inputs: &mut Vec<Input<'a>>) {
    match *event {
        Event::Opened(connection, ref endpoints) if endpoints.is_bus => {
            cx.links.accept(connection, endpoints.clone())
        }
        Event::Opened(connection, ref endpoints) => limits::open(cx, connection, endpoints),
        Event::Received(connection, bytes) => {
            if let Some(input) = batch::receive(cx, connection, bytes) {
                inputs.push(input);
            }
            count_threaded_read(cx, connection);
        }
        Event::Gathered(connection, ref buffer) => {
            batch::receive_gathered(cx, connection, buffer.take());
            count_threaded_read(cx, connection);
        }
        Event::Unsent(connection, bytes) => {
            cx.clients.set_unsent(connection, bytes);
            cx.links.set_unsent(connection, bytes);
        }
        Event::HungUp(connection) => batch::hang_up(cx, connection),
        Event::Signal(name) => shutdown::handle_signal(cx, name),
        Event::Finished(queue, ref result) => {
            persistence::handle_job_result(cx, queue, result.clone())
        }
        Event::Dialled(ticket, ref outcome) => cx.links.open(ticket, outcome.clone()),
        Event::Exited(id, ending) => sentinel::handle_exit(cx, id, ending),
        Event::Certified(connection, ref common_names, ref uris) => {
            acl::authenticate_by_certificate(cx, connection, common_names, uris)
        }
        Event::Resolved(ticket, ref outcome) => {
            sentinel::handle_lookup(cx, ticket, outcome.clone())
        }
    }
}

#[inline]
fn count_threaded_read(cx: &mut Context, connection: Connection) {
    if let Some(client) = cx.clients.get_mut(connection)
        && let Some(thread) = cx.stats.io_thread(client.endpoints.io_thread)
    {
        thread.reads += 1;
    }
}

/// Has the host gather each long request that this turn's input has left open.
fn lend_long_requests(cx: &mut Context, events: &[Event<'_>], actions: &mut Vec<Action>) {
    for event in events {
        let connection = match *event {
            Event::Received(connection, bytes) if bytes.len() >= LONG_READ => connection,
            Event::Gathered(connection, _) => connection,
            _ => continue,
        };

        // A suspended command may yet change what its client is.
        if cx.caller != Some(connection) {
            actions.extend(cx.clients.lend_input(connection, &cx.config));
        }
    }
}

/// Runs the input that has just come, and then that of the clients in the backlog.
fn serve_clients(cx: &mut Context, workspace: &mut Workspace, inputs: &mut Vec<Input<'_>>) {
    // Take few clients at first, since a script may suspend the batch and the rest must then be
    // parsed again.
    let mut batch_size: usize = 1;

    loop {
        if !inputs.is_empty() {
            batch::run(cx, workspace, inputs);
        }
        pause::release(cx);

        // During a long script clients are told that the server is busy, unless there is no limit.
        let answers_busy = cx.is_running() && cx.config.busy_reply_threshold > 0;
        if !cx.is_idle() && !answers_busy {
            return;
        }

        // A snapshot's step is due, but the backlog gets one batch first, so that nobody starves.
        if persistence::is_snapshot_pressed(cx) {
            while let Some((connection, bytes)) = cx.clients.take_from_backlog() {
                inputs.push((connection, bytes.into()));
            }
            batch::run(cx, workspace, inputs);
            return pause::release(cx);
        }

        while inputs.len() < batch_size
            && let Some((connection, bytes)) = cx.clients.take_from_backlog()
        {
            inputs.push((connection, bytes.into()));
        }
        if inputs.is_empty() {
            return;
        }
        batch_size = batch_size.saturating_mul(BATCH_GROWTH);
    }
}

/// Takes this turn's slice of all that no client has asked for.
fn do_background_work(cx: &mut Context) {
    if cx.is_idle() {
        cron::run(cx);
    } else if cx.is_running() {
        shutdown::act_on_signal(cx);
    }

    // A snapshot goes on while the engine waits for anything but a task.
    if !cx.awaits_task() {
        persistence::step(cx);
    }

    let failover_step = if cx.sentinel.is_some() {
        sentinel::step
    } else {
        cluster::step
    };
    for step in [
        failover_step,
        replication::step,
        process::step,
        shutdown::step,
    ] {
        if cx.is_idle() {
            step(cx);
        }
    }
}

/// What the host is to do for a suspended engine. No reply leaves meanwhile.
fn next_while_suspended(cx: &mut Context, actions: &mut Vec<Action>) -> Next {
    if let Some(suspension) = &mut cx.suspension
        && let Cause::Task(task) = &mut suspension.cause
        && let Some(task) = task.take()
    {
        return Next::Perform(task);
    }

    // `MIGRATE` waits for the answers to what it has written to its link.
    cx.links.flush(actions);
    Next::Wait(persistence::next_step(cx).unwrap_or(UnixMicros::MAX))
}

impl Engine for Core {
    fn turn(&mut self, now: UnixMicros, events: &[Event<'_>]) -> Result<Output, Trap> {
        let cx = &mut self.cx;
        cx.set_time(now);
        self.turn_start = cx.clock.last_reading();

        if let Some(sources) = self.sources.take() {
            startup::start(cx, sources);
        }

        cx.clients.settle_loans();
        let mut inputs = self.workspace.take_inputs();
        for event in events {
            handle_event(cx, event, &mut inputs);
        }

        if cx.is_running() {
            self.busy_script.resume(cx);
        }

        let mut output = self.advance(inputs);
        if self.cx.clients.shares_buffers {
            lend_long_requests(&mut self.cx, events, &mut output.actions);
        }
        Ok(output)
    }

    fn finish(&mut self, now: UnixMicros, result: Result<Answer, String>) -> Result<Output, Trap> {
        let cx = &mut self.cx;
        if !cx.clock.was_given(now) {
            cx.set_time(now);
        }
        dispatch::resume(cx, result.map_err(TaskFailure));

        // If the task was the write of the append-only file, only the replies are left to send.
        if cx.awaits_task() || self.turn_end.is_some() {
            return Ok(self.output());
        }
        let inputs = self.workspace.take_inputs();
        Ok(self.advance(inputs))
    }

    fn call_directly(&mut self, call: &Call<'_>, reply: &mut Vec<u8>) -> bool {
        scripting::call_directly(&mut self.cx, call, reply)
    }

    fn link_interpreter(&mut self, interpreter: Box<dyn LinkedInterpreter>) {
        self.cx.scripts.linked = Some(interpreter);
    }

    fn describe(&mut self) -> Result<Vec<String>, Trap> {
        let report = admin::crash_report(&self.cx);
        Ok(report.lines().map(log::one_line).collect())
    }
}
