//! The parts of an engine, as the commands that manage the server see them.
//!
//! Commands on data do not get this, but only a [`Db`].

use std::ops::Range;

use russet_interface::{Connection, Counter, Process, UnixMicros};

use crate::acl::Acl;
use crate::blocking::Waiters;
use crate::clients::{Client, Clients, Farewell, State};
use crate::clock::Clock;
use crate::config::Config;
use crate::cron::Cron;
use crate::db::{Class, Db, Reach};
use crate::error::Outcome;
use crate::eviction::Eviction;
use crate::lifecycle::Lifecycle;
use crate::log::Log;
use crate::modules::Modules;
use crate::monitoring::Monitoring;
use crate::pause::Pause;
use crate::persistence::Persistence;
use crate::pubsub::PubSub;
use crate::scripting::Scripts;
use crate::stats::Stats;
use crate::suspension::Suspension;
use crate::table::Registry;
use crate::tracking::Tracking;
use crate::watches::Watches;

pub(crate) struct Context {
    pub(crate) db: Db,
    pub(crate) clients: Clients,
    pub(crate) acl: Acl,
    pub(crate) waiters: Waiters,
    pub(crate) watches: Watches,
    pub(crate) pubsub: PubSub,
    pub(crate) tracking: Tracking,
    pub(crate) pause: Pause,
    pub(crate) commands: Registry,
    pub(crate) config: Config,
    /// The file that `CONFIG REWRITE` writes.
    pub(crate) config_path: Option<String>,
    pub(crate) stats: Stats,
    pub(crate) monitoring: Monitoring,
    pub(crate) clock: Clock,
    pub(crate) cron: Cron,
    pub(crate) eviction: Eviction,
    pub(crate) persistence: Persistence,
    pub(crate) scripts: Scripts,
    pub(crate) modules: Modules,
    pub(crate) log: Log,
    pub(crate) process: Process,
    seed: (u64, u64),
    pub(crate) started_at: UnixMicros,
    /// Forty random hexadecimal digits, which tell this run from any other.
    pub(crate) run_id: String,
    /// The client whose command is running. Starting up and signals have none.
    pub(crate) caller: Option<Connection>,
    pub(crate) suspension: Option<Suspension>,
    pub(crate) lifecycle: Lifecycle,
    /// How the process is to end, once that is decided.
    pub(crate) exit: Option<Result<(), String>>,
}

impl Context {
    /// One with the default options, until it is [configured](Self::configure).
    pub(crate) fn new(seed: (u64, u64), process: Process, counter: Counter) -> Self {
        let (commands, config) = (Registry::new(crate::commands::TABLE), Config::default());
        let mut db = Db::new(config.databases, seed);
        let mut rng = db.rng();
        Self {
            db,
            seed,
            started_at: 0,
            run_id: (0..40).map(|_| rng.digit(16)).collect(),
            clients: Clients::new(),
            acl: Acl::new(&commands),
            waiters: Waiters::new(config.databases),
            watches: Watches::new(config.databases),
            pubsub: PubSub::default(),
            tracking: Tracking::default(),
            pause: Pause::default(),
            stats: Stats::new(commands.len()),
            monitoring: Monitoring::default(),
            commands,
            config,
            config_path: None,
            clock: Clock::new(counter),
            cron: Cron::default(),
            eviction: Eviction::default(),
            persistence: Persistence::default(),
            scripts: Scripts::default(),
            modules: Modules::default(),
            log: Log::new(),
            process,
            caller: None,
            suspension: None,
            lifecycle: Lifecycle::default(),
            exit: None,
        }
    }

    /// Takes the options that it starts with. The error is a line for the operator.
    pub(crate) fn configure(&mut self, config: Config) -> Outcome {
        for (place, [old, new]) in &config.renames {
            self.commands.rename(old, new).map_err(|cause| format!("{place}: {cause}"))?;
        }
        if config.databases != self.config.databases {
            (self.waiters, self.watches) =
                (Waiters::new(config.databases), Watches::new(config.databases));
            self.db = Db::new(config.databases, self.seed);
            self.db.set_time(self.clock.millis());
        }
        self.config = config;
        Ok(())
    }

    /// Whether commands may run: the engine is neither suspended nor ending.
    #[inline]
    pub(crate) fn is_running(&self) -> bool {
        self.suspension.is_none() && self.exit.is_none()
    }

    /// Whether, besides, no script has stepped aside, so that the data may change.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.is_running() && self.scripts.running.is_none()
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
        let client = &mut self.clients[connection];
        if client.state == State::Parked {
            (client.hung_up, client.input, client.progress) =
                (true, Vec::new(), Default::default());
        } else if !matches!(client.state, State::Closing(_)) {
            self.waiters.remove(connection);
            self.pause.remove(connection);
            self.stop_following(connection);
            self.clients.close(connection, farewell);
        }
    }

    /// Ends a client's watches, subscriptions, tracking and monitoring.
    pub(crate) fn stop_following(&mut self, connection: Connection) {
        self.watches.remove(connection);
        self.pubsub.remove(connection);
        self.monitoring.monitors.remove(&connection);
        self.tracking.stop(self.clients[connection].id);
    }

    /// Empties some databases, and leaves their memory to be freed in slices.
    pub(crate) fn flush(&mut self, databases: Range<usize>) {
        for database in databases {
            self.watches.observe_replacement(&mut self.db, &[database]);
            self.db.flush(database);
            self.waiters.observe_all(database);
        }
        self.tracking.observe_flush(&mut (&mut self.clients, &self.pubsub));
    }

    /// Tells every part that follows keys what has happened to them since it was last told.
    #[inline]
    pub(crate) fn settle(&mut self) {
        if self.db.journal().is_empty() {
            return;
        }
        for change in self.db.journal().iter() {
            if change.event.reach >= Reach::Waiters {
                self.waiters.observe(change.database, change.key);
            }
            if change.event.reach >= Reach::Watchers {
                self.watches.observe(change.database, change.key);
            }
        }
        if !(self.tracking.is_idle() && self.pubsub.is_idle()) {
            self.send_changes();
        }
        self.db.clear_journal();
    }

    fn send_changes(&mut self) {
        let caller = self.caller.map(|connection| self.clients[connection].id);
        for change in self.db.journal().iter() {
            if change.event.reach >= Reach::Watchers {
                let author = caller.filter(|_| change.event.class != Class::Expired);
                self.tracking.observe(&mut (&mut self.clients, &self.pubsub), change.key, author);
            }
            self.pubsub.announce(&mut self.clients, &self.config.notify_keyspace_events, &change);
        }
    }
}
