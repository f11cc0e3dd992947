//! Turn after turn: waiting for events, calling the engine, and carrying out its actions.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mio::{Events, Interest, Poll, Token, Waker};
use nix::sys::signal::Signal;
use russet_disk::System;
use russet_interface::{
    Action, Connection, Dial, Endpoints, Engine, Event, Level, ModuleOrder, ModuleReport, Next,
    Task, UnixMicros,
};
use russet_tls::Layer;
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook_mio::v1_0::Signals;
use socket2::Socket;

use crate::allocator::Allocator;
use crate::children::Children;
use crate::connections::{self, Connections};
use crate::crash::{self, Watched};
use crate::descriptors::Surplus;
use crate::dialler::Dialler;
use crate::disk::Workers;
use crate::listeners::{self, Listeners, Purpose};
use crate::resolver::Resolver;
use crate::scripts::Scripts;
use crate::tasks::Tasks;
use crate::{Error, Inputs, Title, daemon, log};

// A connection has its own number as its token, so the others count down from the top.
const SIGNALS: Token = Token(listeners::TOKEN.0 - 1);
const WORKERS: Token = Token(listeners::TOKEN.0 - 2);

/// The most ready sockets that one wait reports.
const MAX_EVENTS: usize = 1024;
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
    let poll = Poll::new()?;

    // SIGHUP and SIGXFSZ are caught only so that they do not end the process.
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGUSR1, SIGCHLD, SIGHUP, SIGXFSZ])?;
    poll.registry()
        .register(&mut signals, SIGNALS, Interest::READABLE)?;

    let waker = Arc::new(Waker::new(poll.registry(), WORKERS)?);
    let workers = Workers::start(&waker)?;

    // Made before the allocator is tuned, the buffer takes memory only as far as it is used.
    let mut buffer = vec![0; connections::BUFFER_SIZE];
    let mut event_loop = EventLoop {
        poll,
        signals,
        allocator: Allocator::tune(),
        listeners: Listeners::default(),
        connections: Connections::default(),
        surplus: Surplus::default(),
        workers,
        dialler: Dialler::new(&waker),
        resolver: Resolver::new(&waker),
        tasks: Tasks {
            children: Children::default(),
            files: System::default(),
            scripts: Scripts::new(engine),
            modules,
            inputs,
            title,
        },
    };

    let outcome = event_loop.run(engine, &mut buffer);

    daemon::remove_pid_file();
    match &outcome {
        Ok(()) => {}
        Err(Error::Trap(trap)) => crash::die(Signal::SIGABRT, &trap.to_string()),
        Err(error) => log::write_to_file_and_syslog(Level::Warning, &error.to_string()),
    }
    outcome
}

struct EventLoop {
    poll: Poll,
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
    fn run(&mut self, engine: Watched, buffer: &mut [u8]) -> Result<(), Error> {
        let mut ready = Events::with_capacity(MAX_EVENTS);
        let mut time = now();
        let mut output = engine.lock().turn(time, &[])?;

        loop {
            for action in output.actions {
                self.carry_out(action);
            }

            output = match output.next {
                Next::Wait(until) => {
                    self.allocator.step();
                    self.connections.sweep();

                    let mut events = self.wait(until, &mut ready)?;
                    self.connections.read(buffer, &mut events);

                    time = now();
                    engine.lock().turn(time, &events)?
                }
                Next::Perform(task) => {
                    // A module's command is several tasks, each about as quick as reading the
                    // clock.
                    let is_short = matches!(task, Task::Module(_));
                    let result =
                        self.tasks
                            .perform(task, &mut self.listeners, self.poll.registry());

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
        match action {
            Action::Send(connection, bytes) => self.connections.send(connection, bytes),
            Action::Close(connection) => {
                self.surplus.note_closed(connection);
                self.connections.close(connection);
            }
            Action::Abort(connection) => {
                self.surplus.note_closed(connection);
                self.connections.remove(connection);
            }
            Action::Log(level, line) => log::write(level, &line),
            Action::Submit(queue, steps) => self.workers.submit(queue, steps),
            Action::Dial(dial) => self.dialler.start(dial),
            Action::Mark(role) => log::mark(role),
            Action::Widen(connection, is_wide) => self.connections.widen(connection, is_wide),
            Action::Release => self.allocator.release(),
            Action::Resolve(ticket, name) => self.resolver.start(ticket, name),
            Action::NoDelay(connection, is_on) => self.connections.set_no_delay(connection, is_on),
        }
    }

    /// Waits for something to do, and returns the signals, finished jobs and new connections.
    fn wait<'a>(&mut self, until: UnixMicros, ready: &mut Events) -> io::Result<Vec<Event<'a>>> {
        let timeout = self.timeout(until);
        if let Err(error) = self.poll.poll(ready, Some(timeout))
            && error.kind() != ErrorKind::Interrupted
        {
            return Err(error);
        }

        let mut events = Vec::new();
        for readiness in &*ready {
            match readiness.token() {
                SIGNALS => self.take_signals(&mut events),
                WORKERS => self.take_background_results(&mut events),
                listeners::TOKEN => self.listeners.wake(),
                _ => self.connections.wake(readiness),
            }
        }

        self.accept(&mut events);
        Ok(events)
    }

    fn timeout(&self, until: UnixMicros) -> Duration {
        let has_work = self.connections.has_work()
            || self.allocator.has_work()
            || self.listeners.has_work(&self.surplus);
        if has_work {
            return Duration::ZERO;
        }
        Duration::from_micros(until.saturating_sub(now())).min(MAX_WAIT)
    }

    fn take_signals(&mut self, events: &mut Vec<Event>) {
        for signal in self.signals.pending() {
            match signal {
                SIGTERM => events.push(Event::Signal("SIGTERM")),
                SIGINT => events.push(Event::Signal("SIGINT")),
                SIGUSR1 => events.push(Event::Signal("SIGUSR1")),
                _ => {}
            }
        }
        self.tasks.children.reap(events);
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
            .accept(&mut self.surplus, |socket, layer, endpoints| {
                let connection = self.connections.add(socket, layer, self.poll.registry())?;
                events.push(Event::Opened(connection, endpoints));
                Ok(connection)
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
        let connection = self.connections.add(socket, layer, self.poll.registry())?;
        Ok((connection, endpoints))
    }
}

fn now() -> UnixMicros {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
    since_1970.map_or(0, |time| time.as_micros() as u64)
}
