//! What replication needs of the rest of the server, and what it asks the server to do.

use std::convert::Infallible;
use std::fmt::Display;

use russet_codec::SlotImport;
use russet_config::Config;
use russet_db::Db;
use russet_db::error::Error;
use russet_db::reply::Reply;
use russet_interface::{Connection, Endpoints, Process, UnixMicros};
use russet_links::Links;
use russet_persistence::Persistence;
use russet_runtime::Progress;
use russet_runtime::clock::Clock;
use russet_runtime::log::Log;

use crate::{Replication, ServerAddress};

/// How far some work has come that deals with its own failures.
pub type Work<S> = Progress<S, (), Infallible>;

/// The parts of the server that replication works with.
pub struct Env<'a> {
    /// The data, and what this turn's commands have added to the replication stream.
    pub db: &'a mut Db,
    /// The options.
    pub config: &'a Config,
    /// The time.
    pub clock: &'a Clock,
    /// The server's log.
    pub log: &'a mut Log,
    /// Where the link to a master is made, until the master becomes a client.
    pub links: &'a mut Links,
    /// The clients that are replicas or the master.
    pub connections: &'a mut dyn Connections,
    /// What writes snapshots and loads them.
    pub persistence: &'a mut Persistence,
    /// The process's id and temporary folder, for the files of a full sync.
    pub process: &'a Process,
    /// The seed of the newest keyspace's hash functions, from which the next one's is derived.
    pub hash_seed: &'a mut u64,
    /// In a cluster, the ID of the node whose slots this one serves.
    pub cluster_master_id: Option<&'a dyn Display>,
    /// In a cluster, this node's own ID.
    pub cluster_node_id: Option<&'a str>,
    /// Whether writes are held back until replicas have caught up.
    pub are_writes_frozen: bool,
    /// Whether a script has stepped aside in the middle of its run.
    pub is_script_running: bool,
    /// Whether this is the process's last turn.
    pub is_exiting: bool,
    /// What the server must do next, in this order.
    pub effects: Vec<Effect>,
}

impl Env<'_> {
    /// Lends persistence, and the parts that it works with.
    pub(crate) fn for_persistence(&mut self) -> (&mut Persistence, russet_persistence::Env<'_>) {
        let env = russet_persistence::Env {
            db: self.db,
            config: self.config,
            clock: self.clock,
            log: self.log,
            process_id: self.process.id,
        };
        (self.persistence, env)
    }
}

/// The parts of the server that replication reads to answer a question.
#[derive(Clone, Copy)]
pub struct View<'a> {
    /// The data, and what this turn's commands have added to the replication stream.
    pub db: &'a Db,
    /// The options.
    pub config: &'a Config,
    /// The time.
    pub clock: &'a Clock,
    /// The clients that are replicas or the master.
    pub connections: &'a dyn Connections,
}

/// Something that the rest of the server must do for replication.
#[derive(Debug, PartialEq, Eq)]
pub enum Effect {
    /// Drop a connection and its unsent output. Replication has already forgotten it.
    Disconnect(Connection),
    /// Close a connection once its output has been sent. Replication has already forgotten it.
    CloseAfterOutput(Connection),
    /// Treat a client as a replica from now on, and end its watches and subscriptions.
    MarkAsReplica(Connection),
    /// Hold a replica that lags to `client-output-buffer-limit`.
    CheckOutputLimit(Connection),
    /// Have the host set `TCP_NODELAY` on a replica's socket, or clear it.
    SetNoDelay(Connection, bool),
    /// A replica has come further, so clients in `WAIT` and `WAITAOF` must look again.
    ReplicaAdvanced,
    /// This master has become a replica, so every blocked client gets an error and is closed.
    Demoted,
    /// A `FAILOVER` has begun or ended. Writes are held back for as long as one lasts.
    FailoverChanged,
    /// Set the option `replicaof`, since a `FAILOVER` has changed this server's role.
    SetReplicaOf(Option<ServerAddress>),
    /// This replica has stopped at a command of its master, so no cluster may elect it.
    Halted,
    /// The data that has been loaded was saved by Valkey during an import of slots.
    SlotImportLoaded(SlotImport),
    /// The master link is gone, and with it any [halt](Self::Halted).
    MasterLinkRemoved,
}

/// What the server knows of the connection of a replica or of the master.
#[derive(Clone, Copy)]
pub struct ConnectionStatus<'a> {
    /// The address and port of the other end.
    pub remote: &'a str,
    /// When the connection became a client's.
    pub connected_at: UnixMicros,
    /// When input last came.
    pub heard_at: UnixMicros,
    /// The bytes of input that have yet to run.
    pub input_bytes: u64,
    /// The bytes of this turn's output.
    pub output_bytes: u64,
    /// The bytes of earlier output that the host still holds.
    pub unsent_bytes: u64,
}

/// The server's clients, as far as they are replicas or the master.
pub trait Connections {
    /// What is known of an open connection.
    fn status(&self, connection: Connection) -> ConnectionStatus<'_>;

    /// Lets `write` add to a connection's output, outside any reply.
    fn write(&mut self, connection: Connection, write: &mut dyn FnMut(&mut Reply));

    /// Moves [`heard_at`](ConnectionStatus::heard_at) back to `now`, if it is later.
    fn clamp_heard_at(&mut self, connection: Connection, now: UnixMicros);

    /// Makes the master a client that gets no replies, and whose requests start with `input` and
    /// in `database`.
    fn add_master(
        &mut self,
        connection: Connection,
        endpoints: Endpoints,
        input: Vec<u8>,
        database: usize,
        now: UnixMicros,
    );

    /// Adds bytes to a connection's output.
    fn send(&mut self, connection: Connection, bytes: &[u8]) {
        self.write(connection, &mut |out| out.bytes.extend_from_slice(bytes));
    }

    /// Adds a status line, such as `+CONTINUE`, to a connection's output.
    fn send_status(&mut self, connection: Connection, line: &str) {
        self.write(connection, &mut |out| out.status(line.as_bytes()));
    }
}

/// The server, as work that may suspend sees it.
pub trait Server: russet_persistence::Server {
    /// Lends replication and its [`Env`] to `work`, and then carries out the effects.
    fn with_replication<T>(&mut self, work: impl FnOnce(&mut Replication, &mut Env) -> T) -> T;

    /// Puts some libraries of functions in place of all others, or fails and changes nothing.
    fn replace_libraries(&mut self, sources: Vec<Vec<u8>>) -> Progress<Self, (), Error>;

    /// Removes every library of functions.
    fn remove_libraries(&mut self);

    /// Empties every database, and tells the clients that follow keys.
    fn flush_data(&mut self);

    /// Tells the clients that watch keys that every database has been loaded anew.
    fn note_data_loaded(&mut self);
}
