//! The event loop: sockets, files and signals around an engine.
//!
//! One thread does all but the slow work on files. The unit of work is the turn, not the
//! connection: each turn reads every ready socket, calls the engine once, and writes the replies. So
//! there is no task for each connection, and the loop sits directly on `mio`.

mod connections;
mod disk;
mod listeners;
mod log;
mod process;
mod scripts;

use std::io;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use connections::Connections;
use disk::Workers;
use listeners::Listeners;
use log::Log;
use mio::{Events, Interest, Poll, Token, Waker};
pub use process::describe_process;
use russet_disk::System;
use russet_interface::{
    Action, Answer, Engine, Event, Level, Next, Output, Task, Trap, UnixMicros,
};
use scripts::Scripts;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook_mio::v1_0::Signals;

/// Connections have their own numbers as tokens.
const SIGNALS: Token = Token(usize::MAX);
const LISTENERS: Token = Token(usize::MAX - 1);
const WORKERS: Token = Token(usize::MAX - 2);
/// The most ready sockets that one wait reports.
const MAX_EVENTS: usize = 1024;
/// The longest wait, so that a step in the time of day cannot stall the engine's timers.
const MAX_WAIT: Duration = Duration::from_secs(1);

/// Why a server stopped without being asked to.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The engine would not start.
    #[error("{0}")]
    Refused(String),
    /// The engine failed.
    #[error(transparent)]
    Trap(#[from] Trap),
    /// The system would not let the loop run.
    #[error("the event loop failed: {0}")]
    System(#[from] io::Error),
}

/// Serves until the engine exits.
pub fn serve(engine: &mut dyn Engine) -> Result<(), Error> {
    process::raise_file_limit();
    let poll = Poll::new()?;
    // The last two are caught only so that they do not end the process.
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGUSR1, SIGHUP, SIGXFSZ])?;
    poll.registry().register(&mut signals, SIGNALS, Interest::READABLE)?;
    let (listeners, connections, log) =
        (Listeners::default(), Connections::default(), Log::default());
    let (workers, files) =
        (Workers::start(Waker::new(poll.registry(), WORKERS)?)?, System::default());
    let scripts = Scripts::default();
    let mut host = Host { poll, signals, listeners, connections, workers, files, scripts, log };
    host.run(engine).inspect_err(|error| host.log.write_to_file(Level::Warning, &error.to_string()))
}

struct Host {
    poll: Poll,
    signals: Signals,
    listeners: Listeners,
    connections: Connections,
    workers: Workers,
    /// For the jobs that the engine waits for.
    files: System,
    scripts: Scripts,
    log: Log,
}

impl Host {
    fn run(&mut self, engine: &mut dyn Engine) -> Result<(), Error> {
        let (mut ready, mut buffer) =
            (Events::with_capacity(MAX_EVENTS), vec![0; connections::TURN_SIZE]);
        let mut output = engine.turn(now(), &[])?;
        loop {
            let Output { actions, next } = output;
            actions.into_iter().for_each(|action| self.act(action));
            output = match next {
                Next::Wait(until) => {
                    let mut events = self.wait(until, &mut ready)?;
                    self.connections.read(&mut buffer, &mut events);
                    engine.turn(now(), &events)?
                }
                Next::Perform(task) => {
                    let result = self.perform(task);
                    engine.finish(now(), result)?
                }
                Next::Exit(outcome) => return outcome.map_err(Error::Refused),
            };
        }
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Send(connection, bytes) => self.connections.send(connection, bytes),
            Action::Close(connection) => self.connections.close(connection),
            Action::Abort(connection) => self.connections.remove(connection),
            Action::Log(level, line) => self.log.write(level, &line),
            Action::Submit(queue, steps) => self.workers.submit(queue, steps),
        }
    }

    /// Waits for something to do, and returns the signals, finished jobs and new connections.
    fn wait<'a>(&mut self, until: UnixMicros, ready: &mut Events) -> io::Result<Vec<Event<'a>>> {
        let timeout = if self.connections.has_work() { 0 } else { until.saturating_sub(now()) };
        match self.poll.poll(ready, Some(Duration::from_micros(timeout).min(MAX_WAIT))) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        let mut events = Vec::new();
        for readiness in &*ready {
            match readiness.token() {
                SIGNALS => {
                    events.extend(self.signals.pending().filter_map(|signal| match signal {
                        SIGTERM => Some(Event::Signal("SIGTERM")),
                        SIGINT => Some(Event::Signal("SIGINT")),
                        SIGUSR1 => Some(Event::Signal("SIGUSR1")),
                        _ => None,
                    }))
                }
                LISTENERS => self.listeners.wake(),
                WORKERS => events.extend(self.workers.finished()),
                _ => self.connections.wake(readiness),
            }
        }
        let accepted = self.listeners.accept(|socket, endpoints| {
            events.push(Event::Opened(
                self.connections.add(socket, self.poll.registry())?,
                endpoints,
            ));
            Ok(())
        });
        if let Err(error) = accepted {
            self.log.write(Level::Warning, &format!("Accepting client connection: {error}"));
        }
        Ok(events)
    }

    fn perform(&mut self, task: Task) -> Result<Answer, String> {
        match task {
            Task::ChangeDirectory(path) => process::change_directory(&path),
            Task::OpenLog(path) => self.log.open(path).map(|()| Answer::Done),
            Task::Listen(wanted) => {
                self.listeners.open(&wanted, self.poll.registry()).map(|()| Answer::Done)
            }
            Task::Run(steps) => russet_disk::run(&mut self.files, &steps).map(Answer::Pieces),
            Task::Script(order) => self.scripts.obey(order).map(Answer::Script),
            Task::Measure => Ok(Answer::Usage(process::measure())),
            Task::Sleep(micros) => {
                std::thread::sleep(Duration::from_micros(micros));
                Ok(Answer::Done)
            }
        }
    }
}

fn now() -> UnixMicros {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_micros() as u64)
}
