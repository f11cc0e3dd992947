//! Making a client a replica, with a partial resync if that is possible.

use russet_codec::{Item, Version, Writer};
use russet_db::error::{Error, Outcome};
use russet_interface::Connection;
use russet_links::host_of;
use russet_persistence::LibrarySource;
use russet_persistence::snapshot::Dialect;

use super::{Replica, ReplicaState};
use crate::history::random_id;
use crate::{Effect, Env, Replication, ServerAddress};

/// The first version of Valkey whose replicas are sent `CLUSTER SETSLOT`.
const FIRST_WITH_SET_SLOT: u64 = 8;
/// The first version of Valkey that has an RDB format of its own.
const FIRST_WITH_OWN_RDB: u64 = 9;
/// The first version of Valkey that has atomic slot migration.
const FIRST_WITH_IMPORTS: u64 = 9;

/// What a replica says of itself with `REPLCONF`, before it asks for the stream.
#[derive(Default)]
pub struct ReplicaOptions {
    /// `ip-address`: where the replica listens, if not at the address that it connects from.
    pub ip_address: Option<String>,
    /// `listening-port`, or 0.
    pub listening_port: u16,
    /// `capa eof`: a snapshot may end with a mark, instead of starting with its size.
    pub supports_eof: bool,
    /// `capa psync2`: a partial resync may change the replication ID.
    pub supports_psync2: bool,
    /// `set-cluster-node-id`: the replica's id in a cluster. A replica that gives it can be told
    /// through the stream to take its master's place.
    pub cluster_node_id: Option<String>,
    /// `rdb-only`: the replica wants the snapshot, and no stream after it.
    pub is_rdb_only: bool,
    /// `rdb-filter-only`: the replica wants a snapshot without keys.
    pub filter: Option<RdbFilter>,
    /// The first number of `version`, which Valkey and Russet send and Redis does not, or 0.
    pub major_version: u64,
    /// `capa rdb12`, which Russet sends: the replica reads Redis's snapshots as well.
    pub reads_rdb_12: bool,
}

impl ReplicaOptions {
    /// Whether the replica applies a `CLUSTER SETSLOT` from its master.
    pub fn follows_set_slot(&self) -> bool {
        self.major_version == FIRST_WITH_SET_SLOT || self.follows_imports()
    }

    /// Whether the replica applies a `CLUSTER SYNCSLOTS` from its master. Russet 0.1 gives such a
    /// version and stops at those commands, but it sends no node ID.
    pub fn follows_imports(&self) -> bool {
        self.major_version >= FIRST_WITH_IMPORTS && self.cluster_node_id.is_some()
    }

    /// The dialect in which the replica is sent a snapshot, unless `rdb-version` forces another.
    pub(super) fn dialect(&self) -> Dialect {
        if self.major_version >= FIRST_WITH_OWN_RDB && !self.reads_rdb_12 {
            Dialect::Valkey
        } else {
            Dialect::Redis
        }
    }
}

/// What a snapshot without keys holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RdbFilter {
    /// Nothing at all.
    Nothing,
    /// The libraries of functions.
    Functions,
}

/// How a replica asks for the stream.
#[derive(Clone, Copy)]
pub enum SyncRequest<'a> {
    /// `SYNC`, from before there were offsets.
    Sync,
    /// `PSYNC`.
    Psync {
        /// The replication ID of the replica's data, or `?` if it has none.
        id: &'a [u8],
        /// How many bytes of that history the replica has.
        offset: i64,
    },
}

impl Replication {
    /// What a client has said of itself with `REPLCONF`, in order to add to it.
    pub fn replica_options(&mut self, connection: Connection) -> &mut ReplicaOptions {
        self.announced.entry(connection).or_default()
    }

    /// The filter that a client has set on its snapshot, if it wants no keys.
    pub fn rdb_filter(&self, connection: Connection) -> Option<RdbFilter> {
        self.announced.get(&connection)?.filter
    }

    /// Refuses a client's `SYNC` or `PSYNC`, if it cannot be served now.
    pub fn check_sync(&self, connection: Connection) -> Outcome {
        if self.failover.is_some() {
            return Err(Error::new("NOMASTERLINK Can't SYNC while failing over"));
        }
        if self.is_master_link_down() {
            return Err(Error::new(
                "NOMASTERLINK Can't SYNC while not connected with my master",
            ));
        }
        if let Some(options) = self.announced.get(&connection)
            && options.filter.is_some()
            && !options.supports_eof
        {
            return Err(Error::new("ERR Filtered replica requires EOF capability"));
        }
        Ok(())
    }

    /// Sends a client a snapshot that has only these libraries, and closes the client.
    pub fn send_filtered_snapshot(
        &mut self,
        env: &mut Env,
        connection: Connection,
        libraries: &[LibrarySource],
    ) {
        // Version 10 is the oldest that can hold a library.
        let mut writer = Writer::file(Version::V10, env.config.rdbcompression);
        for library in libraries {
            writer.item(Item::Library(&library.source));
        }
        let snapshot = writer.finish_file(Some(Default::default()));

        let mark = random_id(env.db);
        env.connections
            .send(connection, format!("$EOF:{mark}\r\n").as_bytes());
        env.connections.send(connection, &snapshot);
        env.connections.send(connection, mark.as_bytes());

        self.announced.remove(&connection);
        env.effects.push(Effect::CloseAfterOutput(connection));
    }

    /// Makes a client a replica. It gets a partial resync now, or else waits for a snapshot.
    pub fn add_replica(&mut self, env: &mut Env, connection: Connection, request: SyncRequest) {
        let now = env.clock.micros();
        if !self.history.has_backlog() {
            self.start_stream(env);
        }
        if self.replicas.is_empty() {
            self.last_ping_at = now;
        }
        self.last_in_use_at = now;

        // The request is judged against a backlog that has the whole stream.
        self.history.drain(env.db);

        let options = self.announced.remove(&connection).unwrap_or_default();
        let mut replica = Replica::new(env, connection, options, request);
        env.log.notice(format_args!(
            "Replica {} asks for synchronization",
            replica.name()
        ));

        match self.resync_offset(env, &replica, request) {
            Some(offset) => self.start_partial_resync(env, &mut replica, offset),
            None => self.stats.full_syncs += 1,
        }
        self.replicas.insert(connection, replica);
        env.effects.push(Effect::MarkAsReplica(connection));
    }

    /// Starts to write the stream. It gets a new ID, since earlier writes were in no stream.
    fn start_stream(&mut self, env: &mut Env) {
        self.forget_history(env);
        self.history.create_backlog(env.db);

        // In a cluster, a replica at offset 0 counts as still loading.
        if env.config.cluster_enabled {
            self.propagate(env.db, &[b"PING"]);
        }
    }

    /// The offset of a replica's partial resync. If there can be none, the log says why.
    fn resync_offset(
        &mut self,
        env: &mut Env,
        replica: &Replica,
        request: SyncRequest,
    ) -> Option<u64> {
        let verdict = match request {
            SyncRequest::Sync | SyncRequest::Psync { id: b"?", .. } => {
                let name = replica.name();
                env.log
                    .notice(format_args!("Full resync requested by replica {name}"));
                return None;
            }
            SyncRequest::Psync { id, offset } => self.history.check_resync(id, offset),
        };

        if let Err(refusal) = &verdict {
            self.stats.refused_resyncs += 1;
            env.log.notice(format_args!(
                "Partial resynchronization not accepted: {refusal}."
            ));
        }
        verdict.ok()
    }

    fn start_partial_resync(&mut self, env: &mut Env, replica: &mut Replica, offset: u64) {
        replica.state = ReplicaState::Online;
        replica.sent_offset = offset;

        if replica.options.supports_psync2 {
            let line = format!("CONTINUE {}", self.history.id());
            env.connections.send_status(replica.connection, &line);
        } else {
            env.connections.send_status(replica.connection, "CONTINUE");
        }

        self.stats.partial_resyncs += 1;
        env.log.notice(format_args!(
            "Partial resynchronization request from {} accepted. \
             Sending {} bytes of backlog starting from offset {}.",
            replica.name(),
            self.offset(env.db) - offset,
            offset + 1,
        ));
    }
}

impl Replica {
    fn new(
        env: &Env,
        connection: Connection,
        options: ReplicaOptions,
        request: SyncRequest,
    ) -> Self {
        let host = match &options.ip_address {
            Some(announced) => announced.clone(),
            None => host_of(env.connections.status(connection).remote).to_owned(),
        };

        Self {
            connection,
            address: ServerAddress {
                host,
                port: options.listening_port,
            },
            options,
            state: ReplicaState::WaitingForSnapshot,
            is_legacy: matches!(request, SyncRequest::Sync),
            sent_offset: 0,
            acked_offset: 0,
            fsynced_offset: None,
            progressed_at: env.clock.micros(),
            last_unsent_bytes: 0,
            is_nodelay_disabled: false,
        }
    }
}
