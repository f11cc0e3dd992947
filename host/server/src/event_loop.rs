//! Turn after turn: waiting for events, calling the engine, and carrying out its actions.

use std::io;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::sys::signal::Signal;
use russet_disk::System;
use russet_interface::{
    Action, Connection, Dial, Endpoints, Engine, Event, Level, ModuleOrder, ModuleReport, Next,
    Task, UnixMicros,
};
use russet_tls::Layer;
use socket2::Socket;

use crate::allocator::Allocator;
use crate::children::Children;
use crate::connections::{Connections, Transport};
use crate::crash::{self, Watched};
use crate::descriptors::Surplus;
use crate::dialler::Dialler;
use crate::disk::Workers;
use crate::listeners::{self, Listeners, Purpose};
use crate::reactor::{MioReactor, Token, Wakeup};
use crate::resolver::Resolver;
use crate::scripts::Scripts;
use crate::signals::Signals;
use crate::tasks::{Env, Tasks};
use crate::{Error, Inputs, Title, daemon, log};

// A connection has its own number as its token, so the others count down from the top.
const SIGNALS: Token = listeners::TOKEN - 1;
const BACKGROUND: Token = listeners::TOKEN - 2;
const IO_THREADS: Token = listeners::TOKEN - 3;

/// The longest wait, so that a step in the time of day cannot stall the engine's timers.
const MAX_WAIT: Duration = Duration::from_secs(1);

/// Carries out an engine's orders to modules. The error says why a module has failed.
pub type Modules =
    Box<dyn FnMut(ModuleOrder) -> Result<ModuleReport, Box<dyn std::error::Error + Send + Sync>>>;

/// Serves until the engine exits.
pub fn serve(
    engine: Box<dyn Engine>,
    modules: Modules,
    inputs: Inputs,
    title: Title,
) -> Result<(), Error> {
    let engine = Watched::new(engine);
    let scripts = Scripts::new(engine);
    engine.lock().link_interpreter(Box::new(scripts.clone()));

    let tasks = Tasks {
        children: Children::default(),
        files: System::default(),
        scripts,
        modules,
        inputs,
        title,
    };
    let outcome = EventLoop::new(tasks)?.run(engine);

    daemon::remove_pid_file();
    match &outcome {
        Ok(()) => {}
        Err(Error::Trap(trap)) => crash::die(Signal::SIGABRT, &trap.to_string()),
        Err(error) => log::write_to_file_and_syslog(Level::Warning, &error.to_string()),
    }
    outcome
}

struct EventLoop {
    reactor: MioReactor,
    signals: Signals,
    allocator: Allocator,
    listeners: Listeners,
    connections: Connections,
    surplus: Surplus,
    workers: Workers,
    dialler: Dialler,
    resolver: Resolver,
    tasks: Tasks,
}

impl EventLoop {
    fn new(tasks: Tasks) -> io::Result<Self> {
        let reactor = MioReactor::new()?;
        let signals = Signals::catch(&reactor, SIGNALS)?;
        let waker = reactor.waker(BACKGROUND);
        let workers = Workers::start(&waker)?;
        let connections = Connections::new(reactor.waker(IO_THREADS));

        Ok(Self {
            reactor,
            signals,
            allocator: Allocator::tune(),
            listeners: Listeners::default(),
            connections,
            surplus: Surplus::default(),
            workers,
            dialler: Dialler::new(&waker),
            resolver: Resolver::new(&waker),
            tasks,
        })
    }

    fn run(&mut self, engine: Watched) -> Result<(), Error> {
        let mut wakeups = Vec::new();
        let mut time = now();
        let mut output = engine.lock().turn(time, &[])?;

        loop {
            for action in output.actions {
                self.carry_out(action);
            }

            output = match output.next {
                Next::Wait(until) => {
                    self.connections.end_turn();
                    self.allocator.step();

                    let timeout = self.timeout(until);
                    self.reactor.wait(timeout, &mut wakeups)?;
                    let mut events = self.take_wakeups(&wakeups);
                    self.connections.collect(&mut events);

                    time = now();
                    engine.lock().turn(time, &events)?
                }
                Next::Perform(task) => {
                    // A module's command is several tasks, each about as quick as reading the
                    // clock.
                    let is_short = matches!(task, Task::Module(_));
                    let env = Env {
                        reactor: &self.reactor,
                        listeners: &mut self.listeners,
                        connections: &mut self.connections,
                        workers: &self.workers,
                    };
                    let result = self.tasks.perform(task, env);

                    if !is_short {
                        time = now();
                    }
                    engine
                        .lock()
                        .finish(time, result.map_err(|error| error.to_string()))?
                }
                Next::Exit(outcome) => return outcome.map_err(Error::Refused),
            };
        }
    }

    fn carry_out(&mut self, action: Action) {
        let reactor = &self.reactor;
        let connections = &mut self.connections;

        match action {
            Action::Send(connection, bytes) => {
                connections.send(connection, bytes, Vec::new(), reactor);
            }
            Action::SendSpliced(connection, bytes, splices) => {
                connections.send(connection, bytes, splices, reactor);
            }
            Action::Gather(connection, buffer, total) => {
                connections.gather(connection, buffer, total, reactor);
            }
            Action::Close(connection) => {
                self.surplus.note_closed(connection);
                connections.close(connection, reactor);
            }
            Action::Abort(connection) => {
                self.surplus.note_closed(connection);
                connections.abort(connection, reactor);
            }
            Action::Widen(connection, is_wide) => connections.widen(connection, is_wide, reactor),
            Action::NoDelay(connection, is_on) => {
                connections.set_no_delay(connection, is_on, reactor);
            }
            Action::Log(level, line) => log::write(level, &line),
            Action::Submit(queue, steps) => self.workers.submit(queue, steps),
            Action::Dial(dial) => self.dialler.start(dial),
            Action::Mark(role) => log::mark(role),
            Action::Release => self.allocator.release(),
            Action::Resolve(ticket, name) => self.resolver.start(ticket, name),
        }
    }

    /// Looks at all that has ended a wait, and returns the signals, finished jobs and new
    /// connections.
    fn take_wakeups<'a>(&mut self, wakeups: &[Wakeup]) -> Vec<Event<'a>> {
        let mut events = Vec::new();
        for &wakeup in wakeups {
            match wakeup.token {
                SIGNALS => {
                    self.signals.take(&mut events);
                    self.tasks.children.reap(&mut events);
                }
                BACKGROUND => self.take_background_results(&mut events),
                listeners::TOKEN => self.listeners.wake(),
                // Every turn takes the batches that have come.
                IO_THREADS => {}
                _ => self.connections.wake(wakeup),
            }
        }

        self.accept(&mut events);
        events
    }

    fn timeout(&self, until: UnixMicros) -> Duration {
        let has_work = self.connections.has_work()
            || self.allocator.has_work()
            || self.listeners.has_work(&self.surplus);
        if has_work {
            return Duration::ZERO;
        }

        let for_sockets = self.connections.max_sleep().unwrap_or(MAX_WAIT);
        let for_engine = Duration::from_micros(until.saturating_sub(now()));
        for_engine.min(for_sockets).min(MAX_WAIT)
    }

    fn take_background_results(&mut self, events: &mut Vec<Event>) {
        events.extend(self.workers.finished());
        events.extend(self.resolver.finished());

        let attempts: Vec<_> = self.dialler.finished().collect();
        for (dial, socket) in attempts {
            let opened = socket.and_then(|socket| self.adopt(socket, &dial));
            let outcome = opened.map_err(|error| error.to_string());
            events.push(Event::Dialled(dial.ticket, outcome));
        }
    }

    fn accept(&mut self, events: &mut Vec<Event>) {
        let accepted = self
            .listeners
            .accept(&mut self.surplus, |transport, mut endpoints| {
                let connections = &mut self.connections;
                let connection = connections.add_accepted(transport, &mut endpoints, &self.reactor);
                events.push(Event::Opened(connection, endpoints));
                connection
            });

        if let Err(error) = accepted {
            log::write(
                Level::Warning,
                &format!("Accepting client connection: {error}"),
            );
        }
    }

    /// Makes a connection of a socket that has been dialled.
    fn adopt(&mut self, socket: Socket, dial: &Dial) -> io::Result<(Connection, Endpoints)> {
        let remote = socket.peer_addr()?;
        let purpose = Purpose {
            is_secure: dial.is_secure,
            is_bus: false,
        };
        let endpoints = self.listeners.prepare(&socket, &remote, purpose)?;

        let layer = if dial.is_secure {
            Some(Layer::client(self.listeners.tls.as_ref(), &remote)?)
        } else {
            None
        };
        let transport = Transport::new(socket, layer);
        let connection = self.connections.add_dialled(transport, &self.reactor);
        Ok((connection, endpoints))
    }
}

fn now() -> UnixMicros {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
    since_1970.map_or(0, |time| time.as_micros() as u64)
}
