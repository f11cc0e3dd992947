//! The parts of an engine, as the commands that manage the server see them.
//!
//! Commands on data do not get this, but only a [`Db`].

use russet_interface::{Connection, Counter, Process, UnixMicros};

use crate::blocking::Waiters;
use crate::clients::{Client, Clients, Farewell, State};
use crate::clock::Clock;
use crate::config::Config;
use crate::cron::Cron;
use crate::db::Db;
use crate::log::Log;
use crate::persistence::Persistence;
use crate::stats::Stats;
use crate::suspension::Suspension;
use crate::table::Registry;
use crate::watches::Watches;

pub(crate) struct Context {
    pub(crate) db: Db,
    pub(crate) clients: Clients,
    pub(crate) waiters: Waiters,
    pub(crate) watches: Watches,
    pub(crate) commands: Registry,
    pub(crate) config: Config,
    pub(crate) stats: Stats,
    pub(crate) clock: Clock,
    pub(crate) cron: Cron,
    pub(crate) persistence: Persistence,
    pub(crate) log: Log,
    pub(crate) process: Process,
    pub(crate) started_at: UnixMicros,
    /// Forty random hexadecimal digits, which tell this run from any other.
    pub(crate) run_id: String,
    /// The client whose command is running. Starting up and signals have none.
    pub(crate) caller: Option<Connection>,
    pub(crate) suspension: Option<Suspension>,
    /// How the process is to end, once that is decided.
    pub(crate) exit: Option<Result<(), String>>,
}

impl Context {
    pub(crate) fn new(
        config: Config,
        seed: (u64, u64),
        process: Process,
        counter: Counter,
    ) -> Self {
        let commands = Registry::new(crate::commands::TABLE);
        let mut db = Db::new(config.databases, seed);
        let mut rng = db.rng();
        Self {
            db,
            started_at: 0,
            run_id: (0..40).map(|_| rng.digit(16)).collect(),
            clients: Clients::default(),
            waiters: Waiters::new(config.databases),
            watches: Watches::new(config.databases),
            stats: Stats::new(commands.len()),
            commands,
            config,
            clock: Clock::new(counter),
            cron: Cron::default(),
            persistence: Persistence::default(),
            log: Log::new(),
            process,
            caller: None,
            suspension: None,
            exit: None,
        }
    }

    /// Whether commands may run: the engine is neither suspended nor ending.
    #[inline]
    pub(crate) fn is_running(&self) -> bool {
        self.suspension.is_none() && self.exit.is_none()
    }

    pub(crate) fn set_time(&mut self, now: UnixMicros) {
        self.clock.set(now);
        // A command that is waiting for the host still sees the time at which it began.
        if self.suspension.is_none() || self.caller.is_none() {
            self.db.set_time(self.clock.millis());
        }
    }

    /// The connection of the client whose command is running.
    #[inline]
    pub(crate) fn connection(&self) -> Connection {
        self.caller.expect("every command has a caller")
    }

    /// The client whose command is running.
    #[inline]
    pub(crate) fn client(&mut self) -> &mut Client {
        let connection = self.connection();
        &mut self.clients[connection]
    }

    /// Ends a client's part in everything, at once, and closes it at the end of the turn.
    pub(crate) fn disconnect(&mut self, connection: Connection, farewell: Farewell) {
        if !matches!(self.clients[connection].state, State::Closing(_)) {
            self.waiters.remove(connection);
            self.watches.remove(connection);
            self.clients.close(connection, farewell);
        }
    }

    /// Tells every part that follows keys what has happened to them since it was last told.
    #[inline]
    pub(crate) fn settle(&mut self) {
        for change in self.db.journal().iter().filter(|change| change.event.is_change) {
            self.waiters.observe(change.database, change.key);
            self.watches.observe(change.database, change.key);
        }
        self.db.clear_journal();
    }
}
