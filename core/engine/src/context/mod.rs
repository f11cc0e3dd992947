//! The parts of an engine, as the layer that runs requests and the server's own commands see them.
//!
//! Commands on data do not get this, but only a [`Db`].

mod lifecycle;

use std::convert::Infallible;

pub(crate) use lifecycle::{
    Cron, Lifecycle, OperatorError, PendingShutdown, ShutdownSignal, Tuning,
};
use russet_acl::Acl;
use russet_cluster::Cluster;
use russet_command::Registry;
use russet_config::Config;
use russet_db::Db;
use russet_db::reply::Reply;
use russet_interface::{Action, Connection, Counter, Process, UnixMicros};
use russet_links::Links;
use russet_persistence::Persistence;
use russet_replication::{Replication, random_id};
use russet_runtime::clock::Clock;
use russet_runtime::log::Log;
use russet_sentinel::Sentinel;

use crate::clients::pause::Pause;
use crate::clients::spare_input::SpareInput;
use crate::clients::{Client, ClientKind, Clients};
use crate::memory::HeldPeak;
use crate::memory::eviction::Eviction;
use crate::migration::Migrations;
use crate::modules::Modules;
use crate::monitoring::Monitoring;
use crate::monitoring::stats::Stats;
use crate::notify::blocking::Waiters;
use crate::notify::pubsub::PubSub;
use crate::notify::tracking::Tracking;
use crate::notify::watches::Watches;
use crate::scripting::Scripts;

/// What runs a command in this engine.
pub(crate) type Handler = russet_command::Handler<Context>;

/// How far some work on the whole engine has come.
pub(crate) type Progress<T, E> = russet_runtime::Progress<Context, T, E>;

/// How far some work has come that deals with its own failures, as the outermost work must.
pub(crate) type Work = Progress<(), Infallible>;

/// The rest of the outermost work, for which the whole engine waits.
pub(crate) type Suspension = russet_runtime::Suspension<Context, (), Infallible>;

/// Suspended work that has been put aside, so that the engine can serve other clients.
pub(crate) struct Parked {
    pub(crate) caller: Option<Connection>,
    /// The caller's reply so far, which is held back until it is whole.
    pub(crate) reply: Reply,
    pub(crate) suspension: Suspension,
}

/// The whole engine.
pub(crate) struct Context {
    // The work that is running.
    /// The client whose command is running. The start and a signal have none.
    pub(crate) caller: Option<Connection>,
    /// The caller's reply so far. A handler that cannot suspend has it lent instead.
    pub(crate) reply: Reply,
    /// The work that the whole engine waits for.
    pub(crate) suspension: Option<Suspension>,
    /// The work that waits for a file to be loaded, while other clients are answered.
    pub(crate) parked_for_load: Option<Parked>,

    // Commands and data.
    pub(crate) commands: Registry,
    /// The handler of each built-in command, by its id.
    pub(crate) handlers: Vec<Handler>,
    pub(crate) scripts: Scripts,
    pub(crate) modules: Modules,
    pub(crate) db: Db,
    pub(crate) eviction: Eviction,
    pub(crate) held_peak: HeldPeak,
    pub(crate) persistence: Persistence,

    // Clients, and what they wait for.
    pub(crate) clients: Clients,
    pub(crate) spare_input: SpareInput,
    pub(crate) acl: Acl,
    pub(crate) pause: Pause,
    pub(crate) waiters: Waiters,
    pub(crate) watches: Watches,
    pub(crate) pubsub: PubSub,
    pub(crate) tracking: Tracking,

    // Other servers.
    pub(crate) links: Links,
    pub(crate) replication: Replication,
    pub(crate) sentinel: Option<Box<Sentinel>>,
    pub(crate) cluster: Option<Box<Cluster>>,
    pub(crate) migrations: Migrations,

    // What the operator sets and sees.
    pub(crate) config: Config,
    /// The file that `CONFIG REWRITE` writes.
    pub(crate) config_path: Option<String>,
    pub(crate) stats: Stats,
    pub(crate) monitoring: Monitoring,
    pub(crate) log: Log,

    // The process.
    pub(crate) clock: Clock,
    pub(crate) cron: Cron,
    pub(crate) process: Process,
    pub(crate) tuning: Tuning,
    /// Advice for the host, which changes nothing that a client is told.
    pub(crate) hints: Vec<Action>,
    /// The seeds of the hash functions and of random choices.
    pub(crate) seed: (u64, u64),
    pub(crate) started_at: UnixMicros,
    /// The id that tells this run of the server from any other.
    pub(crate) run_id: String,
    pub(crate) lifecycle: Lifecycle,
    /// How the process is to end, once that is decided.
    pub(crate) exit: Option<Result<(), OperatorError>>,
}

impl Context {
    /// Makes an engine that has the default options until it starts.
    pub(crate) fn new(
        seed: (u64, u64),
        process: Process,
        counter: Counter,
        is_sentinel: bool,
        commands: Registry,
        handlers: Vec<Handler>,
    ) -> Self {
        let config = Config::default();
        let mut db = Db::new(config.databases, seed);
        let run_id = random_id(&mut db);

        Self {
            reply: Reply::default(),
            db,
            seed,
            started_at: 0,
            run_id,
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
            handlers,
            config,
            config_path: None,
            clock: Clock::new(counter),
            cron: Cron::default(),
            eviction: Eviction::default(),
            held_peak: HeldPeak::default(),
            persistence: Persistence::default(),
            parked_for_load: None,
            links: Links::default(),
            replication: Replication::default(),
            sentinel: is_sentinel.then(Box::default),
            cluster: None,
            migrations: Migrations::default(),
            scripts: Scripts::default(),
            modules: Modules::default(),
            log: Log::default(),
            hints: Vec::new(),
            spare_input: SpareInput::default(),
            process,
            tuning: Tuning::default(),
            caller: None,
            suspension: None,
            lifecycle: Lifecycle::default(),
            exit: None,
        }
    }

    /// The server's mode, as `INFO` and `HELLO` name it.
    pub(crate) fn mode(&self) -> &'static str {
        match (&self.sentinel, &self.cluster) {
            (Some(_), _) => "sentinel",
            (_, Some(_)) => "cluster",
            _ => "standalone",
        }
    }

    /// Whether this is a master in `import-mode`, which neither expires nor evicts keys.
    #[inline]
    pub(crate) fn is_importing(&self) -> bool {
        self.config.import_mode && !self.db.is_replica
    }

    pub(crate) fn random_id(&mut self) -> String {
        random_id(&mut self.db)
    }

    /// Whether commands may run: the engine is neither suspended nor ending.
    #[inline]
    pub(crate) fn is_running(&self) -> bool {
        self.suspension.is_none() && self.exit.is_none()
    }

    /// Whether the data may change: commands may run, and no long script is parked.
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

    /// Whether the command that is running is a master's.
    pub(crate) fn is_from_master(&self) -> bool {
        self.caller
            .is_some_and(|caller| self.clients[caller].kind == ClientKind::Master)
    }

    /// The client whose command is running.
    #[inline]
    pub(crate) fn client(&mut self) -> &mut Client {
        let connection = self.connection();
        &mut self.clients[connection]
    }
}
