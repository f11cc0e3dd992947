//! The engine as a host sees it: events in, actions out.

use std::borrow::Cow;

use russet_interface::{
    Answer, Connection, Counter, Engine, Event, Next, Output, Setup, Trap, UnixMicros,
};

use crate::batch::{self, Input};
use crate::clients::{Farewell, State};
use crate::config::Config;
use crate::context::Context;
use crate::persistence::{aof, jobs};
use crate::scripting::busy;
use crate::suspension::{Cause, Suspension};
use crate::{blocking, cron, dispatch, lifecycle, log, pause, persistence};

/// A whole server, apart from its sockets, files and clock.
pub struct Core {
    cx: Context,
    has_started: bool,
    /// Whether all that is left of this turn is to write the log and send the replies.
    is_ending_turn: bool,
}

impl Core {
    /// Makes an engine. Its first turn starts it, or reports what is wrong with its configuration.
    pub fn new(setup: Setup, counter: Counter) -> Self {
        let (config, exit) = match Config::load(setup.config_file.as_ref(), &setup.arguments) {
            Ok(config) => (config, None),
            Err(cause) => (Config::default(), Some(Err(cause))),
        };
        let cx = Context { exit, ..Context::new(config, setup.seed, setup.process, counter) };
        Self { cx, has_started: false, is_ending_turn: false }
    }

    fn accept<'a>(&mut self, event: &Event<'a>, inputs: &mut Vec<Input<'a>>) {
        let cx = &mut self.cx;
        match *event {
            Event::Opened(connection, ref endpoints) => {
                cx.stats.connections += 1;
                cx.log.verbose(format_args!("Accepted {}", endpoints.remote));
                cx.clients.open(connection, endpoints.clone(), cx.clock.micros());
            }
            Event::Received(connection, bytes) => inputs.extend(receive(cx, connection, bytes)),
            Event::Unsent(connection, bytes) => {
                if let Some(client) = cx.clients.get_mut(connection) {
                    client.unsent = bytes;
                }
            }
            Event::HungUp(connection) => hang_up(cx, connection),
            Event::Signal(name) => lifecycle::receive_signal(cx, name),
            Event::Finished(queue, ref result) => jobs::finish(cx, queue, result.clone()),
        }
    }

    /// Does all that can be done without the host.
    fn advance(&mut self, mut inputs: Vec<Input<'_>>) -> Output {
        let cx = &mut self.cx;
        busy::step_aside(cx);
        if cx.is_idle() {
            blocking::time_out(cx);
            pause::release(cx);
        }
        // Each script suspends, and puts back all that was taken up with it. So few are at first.
        for group in (0..).map(|round| 4usize.saturating_pow(round)) {
            if !inputs.is_empty() {
                batch::run(cx, std::mem::take(&mut inputs));
            }
            pause::release(cx);
            let is_serving =
                cx.is_idle() || (cx.is_running() && cx.config.busy_reply_threshold > 0);
            let backlog = std::iter::from_fn(|| cx.clients.take_from_backlog());
            inputs.extend(
                backlog
                    .take(if is_serving { group } else { 0 })
                    .map(|(it, bytes)| (it, bytes.into())),
            );
            if inputs.is_empty() {
                break;
            }
        }
        if cx.is_idle() {
            cron::run(cx);
        } else if cx.is_running() {
            lifecycle::obey_signal(cx);
        }
        if !matches!(cx.suspended_for(), Some(Cause::Task(_))) {
            persistence::step(cx);
        }
        if cx.is_running() {
            self.is_ending_turn = true;
            aof::end_turn(cx);
        }
        self.output()
    }

    fn output(&mut self) -> Output {
        let cx = &mut self.cx;
        let mut actions = cx.log.take();
        actions.append(&mut cx.persistence.jobs.submitted);
        if let Some(Suspension { cause, .. }) = &mut cx.suspension {
            let task = if let Cause::Task(task) = cause { task.take() } else { None };
            let wait = || Next::Wait(persistence::next_step(cx).unwrap_or(UnixMicros::MAX));
            return Output { actions, next: task.map_or_else(wait, Next::Perform) };
        }
        self.is_ending_turn = false;
        let next = match &cx.exit {
            Some(exit) => Next::Exit(exit.clone().map_err(|cause| log::one_line(&cause))),
            None => Next::Wait(cron::next_run(cx)),
        };
        cx.tracking.broadcast(&mut (&mut cx.clients, &cx.pubsub));
        cx.stats.bytes_out += cx.clients.flush(&mut actions);
        Output { actions, next }
    }
}

impl Engine for Core {
    fn turn(&mut self, now: UnixMicros, events: &[Event<'_>]) -> Result<Output, Trap> {
        self.cx.set_time(now);
        if !std::mem::replace(&mut self.has_started, true) && self.cx.is_running() {
            lifecycle::start(&mut self.cx);
        }
        let mut inputs = Vec::with_capacity(events.len());
        events.iter().for_each(|event| self.accept(event, &mut inputs));
        if self.cx.is_running() {
            busy::proceed(&mut self.cx);
        }
        Ok(self.advance(inputs))
    }

    fn finish(&mut self, now: UnixMicros, result: Result<Answer, String>) -> Result<Output, Trap> {
        self.cx.set_time(now);
        dispatch::resume(&mut self.cx, result);
        Ok(if self.is_ending_turn { self.output() } else { self.advance(Vec::new()) })
    }
}

/// Returns the bytes to be run where they lie, or adds them to the input that a client has stored.
fn receive<'a>(cx: &mut Context, connection: Connection, bytes: &'a [u8]) -> Option<Input<'a>> {
    cx.stats.bytes_in += bytes.len() as u64;
    let client = cx.clients.get_mut(connection)?;
    client.heard_at = cx.clock.micros();
    if client.input.is_empty() {
        return Some((connection, Cow::Borrowed(bytes)));
    }
    let fits = (client.input.len() + bytes.len()) as u64 <= cx.config.client_query_buffer_limit;
    if fits && client.input.try_reserve(bytes.len()).is_ok() {
        client.input.extend_from_slice(bytes);
        cx.clients.resume(connection);
    } else {
        let remote = &client.endpoints.remote;
        cx.log
            .warning(format_args!("Closing client that reached max query buffer length: {remote}"));
        cx.disconnect(connection, Farewell::Drop);
    }
    None
}

fn hang_up(cx: &mut Context, connection: Connection) {
    let Some(client) = cx.clients.get_mut(connection) else { return };
    client.hung_up = true;
    match client.state {
        // This comes before the turn's commands, so none of them serves a client that has gone.
        State::Blocked => cx.disconnect(connection, Farewell::Deliver),
        _ => cx.clients.resume(connection),
    }
}
