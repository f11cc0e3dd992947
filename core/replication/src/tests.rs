//! Replication against a stand-in for the rest of the server. The expected lines are those of
//! Redis's protocol.

use std::collections::BTreeMap;

use russet_codec::{Version, Writer};
use russet_command::{CommandId, Registry};
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_db::reply::Reply;
use russet_interface::{Action, Endpoints, Process};
use russet_links::Links;
use russet_persistence::{LibraryPolicy, Metadata};
use russet_runtime::clock::Clock;
use russet_runtime::log::Log;
use russet_runtime::{Flow, Progress, done};

use super::*;

const START_TIME: UnixMicros = 1_000 * SECOND;
const MASTER: Connection = 100;
const MASTER_ID: &str = "0123456789012345678901234567890123456789";
const PING: &[u8] = b"*1\r\n$4\r\nPING\r\n";

/// What each connection has been sent.
#[derive(Default)]
struct Outputs(BTreeMap<Connection, Reply>);

impl Connections for Outputs {
    fn status(&self, _: Connection) -> ConnectionStatus<'_> {
        ConnectionStatus {
            remote: "10.0.0.2:50000",
            connected_at: START_TIME,
            heard_at: START_TIME,
            input_bytes: 0,
            output_bytes: 0,
            unsent_bytes: 0,
        }
    }

    fn write(&mut self, connection: Connection, write: &mut dyn FnMut(&mut Reply)) {
        write(self.0.entry(connection).or_default());
    }

    fn clamp_heard_at(&mut self, _: Connection, _: UnixMicros) {}

    fn add_master(&mut self, _: Connection, _: Endpoints, _: Vec<u8>, _: usize, _: UnixMicros) {}
}

struct TestServer {
    replication: Replication,
    db: Db,
    config: Config,
    clock: Clock,
    log: Log,
    links: Links,
    outputs: Outputs,
    persistence: Persistence,
    effects: Vec<Effect>,
}

impl russet_persistence::Server for TestServer {
    fn persistence(&mut self) -> (&mut Persistence, russet_persistence::Env<'_>) {
        let env = russet_persistence::Env {
            db: &mut self.db,
            config: &self.config,
            clock: &self.clock,
            log: &mut self.log,
            process_id: 0,
        };
        (&mut self.persistence, env)
    }

    fn metadata(&self) -> Metadata {
        Metadata::default()
    }

    fn carry_out_persistence_effects(&mut self) {}

    fn commands(&self) -> &Registry {
        unreachable!("no append-only file is loaded")
    }

    fn run_data_command(&mut self, _: CommandId, _: Args) -> Outcome {
        unreachable!("no append-only file is loaded")
    }

    fn run_command(&mut self, _: CommandId, _: Args) -> Progress<Self, (), Error> {
        unreachable!("no append-only file is loaded")
    }

    fn load_library(&mut self, _: Vec<u8>, _: LibraryPolicy) -> Progress<Self, (), Error> {
        unreachable!("no file is loaded")
    }
}

impl Server for TestServer {
    fn with_replication<T>(&mut self, work: impl FnOnce(&mut Replication, &mut Env) -> T) -> T {
        let mut env = Env {
            db: &mut self.db,
            config: &self.config,
            clock: &self.clock,
            log: &mut self.log,
            links: &mut self.links,
            connections: &mut self.outputs,
            persistence: &mut self.persistence,
            process: &Process::default(),
            hash_seed: &mut 0,
            cluster_master_id: None,
            cluster_node_id: None,
            are_writes_frozen: false,
            is_script_running: false,
            is_exiting: false,
            effects: Vec::new(),
        };
        let result = work(&mut self.replication, &mut env);

        self.effects.extend(env.effects);
        result
    }

    fn replace_libraries(&mut self, _: Vec<Vec<u8>>) -> Progress<Self, (), Error> {
        done(())
    }

    fn remove_libraries(&mut self) {}

    fn flush_data(&mut self) {}

    fn note_data_loaded(&mut self) {}
}

impl TestServer {
    fn master() -> Self {
        let config = Config::default();
        let mut server = Self {
            replication: Replication::default(),
            db: Db::new(config.databases, (1, 2)),
            config,
            clock: Clock::new(Box::new(|| 0)),
            log: Log::default(),
            links: Links::default(),
            outputs: Outputs::default(),
            persistence: Persistence::default(),
            effects: Vec::new(),
        };
        server.clock.set(START_TIME);
        server.with_replication(Replication::start_up);
        server
    }

    /// A replica that has sent `PSYNC`, and waits for the answer.
    fn replica_after_handshake() -> Self {
        let mut server = Self::master();
        let master = ServerAddress {
            host: "10.0.0.1".into(),
            port: 6379,
        };
        server.with_replication(|replication, env| replication.follow(env, master));
        server.step();

        let mut actions = Vec::new();
        server.links.flush(&mut actions);
        let [Action::Dial(dial)] = &actions[..] else {
            panic!("the replica does not dial: {actions:?}");
        };
        server
            .links
            .open(dial.ticket, Ok((MASTER, Endpoints::default())));

        server.hear_from_master(b"+PONG\r\n+OK\r\n+OK\r\n-ERR unknown option\r\n");
        server
    }

    /// A replica that has had a full sync of no keys, at an offset.
    fn replica_at(offset: u64) -> Self {
        let snapshot = Writer::file(Version::V10, false).finish_file(Some(Default::default()));
        let header = format!(
            "+FULLRESYNC {MASTER_ID} {offset}\r\n\n${}\r\n",
            snapshot.len()
        );

        let mut server = Self::replica_after_handshake();
        server.hear_from_master(&[header.as_bytes(), &snapshot].concat());
        server.step();
        server
    }

    fn step(&mut self) {
        assert!(matches!(step(self), Ok(Flow::Done(()))));
    }

    fn hear_from_master(&mut self, bytes: &[u8]) {
        self.links.receive(MASTER, bytes);
        self.step();
    }

    fn apply_from_master(&mut self, request: &[u8]) {
        let link = self.replication.master_link_mut().unwrap();
        link.handle_request(request);
        link.commit_requests(&mut self.db, 0);
    }

    /// Has a client send `PSYNC` for what follows an offset, and returns what the client is sent.
    fn psync(&mut self, connection: Connection, id: &str, offset: i64) -> String {
        let id = id.as_bytes();
        self.with_replication(|replication, env| {
            replication.replica_options(connection).supports_psync2 = true;
            replication.add_replica(env, connection, SyncRequest::Psync { id, offset });
            replication.end_turn(env);
        });
        self.take_output(connection)
    }

    fn take_output(&mut self, connection: Connection) -> String {
        let output = self.outputs.0.remove(&connection).unwrap_or_default();
        String::from_utf8(output.bytes).unwrap()
    }

    fn link(&self) -> &MasterLink {
        self.replication.master_link().unwrap()
    }

    fn id(&self) -> String {
        self.replication.history().id().to_owned()
    }

    fn offset(&self) -> u64 {
        self.replication.offset(&self.db)
    }
}

#[test]
fn a_full_sync_gives_a_replica_its_masters_id_and_offset() {
    let mut replica = TestServer::replica_at(500);

    assert_eq!(replica.link().state(), LinkState::Connected);
    assert_eq!(replica.id(), MASTER_ID);
    assert_eq!(replica.offset(), 500);
    assert_eq!(
        replica.take_output(MASTER),
        "*3\r\n$8\r\nREPLCONF\r\n$3\r\nACK\r\n$3\r\n500\r\n"
    );
}

#[test]
fn a_replica_with_no_history_does_not_accept_a_partial_resync() {
    let mut replica = TestServer::replica_after_handshake();
    assert_eq!(replica.link().state(), LinkState::Handshake);

    replica.hear_from_master(b"+CONTINUE\r\n");
    assert_eq!(replica.link().state(), LinkState::Connect);
}

#[test]
fn a_snapshot_that_cannot_be_read_leaves_the_history_as_it_was() {
    let mut replica = TestServer::replica_after_handshake();
    let id = replica.id();

    let offer = format!("+FULLRESYNC {MASTER_ID} 500\r\n$12\r\nnot a dump!!");
    replica.hear_from_master(offer.as_bytes());

    let error = replica.link().error().unwrap();
    assert!(
        error.starts_with("the snapshot cannot be loaded: "),
        "{error}"
    );
    assert_eq!(replica.id(), id);
    assert_eq!(replica.offset(), 0);
}

#[test]
fn the_second_id_is_good_only_up_to_the_promotion() {
    let mut server = TestServer::replica_at(500);
    server.apply_from_master(PING);
    let promoted_at = 500 + PING.len() as i64;

    server.with_replication(Replication::promote);
    server.replication.propagate(&mut server.db, &[b"PING"]);
    assert!(!server.db.is_replica);
    assert!(server.effects.contains(&Effect::Disconnect(MASTER)));

    let ping = str::from_utf8(PING).unwrap();
    let accepted = format!("+CONTINUE {}\r\n", server.id());
    assert_eq!(
        server.psync(1, MASTER_ID, 500),
        format!("{accepted}{ping}{ping}")
    );
    assert_eq!(
        server.psync(2, MASTER_ID, promoted_at),
        format!("{accepted}{ping}")
    );
    assert_eq!(server.replication.stats.partial_resyncs, 2);

    assert_eq!(server.psync(3, MASTER_ID, promoted_at + 1), "");
    assert_eq!(server.psync(4, MASTER_ID, 499), "");
    assert_eq!(server.psync(5, &"f".repeat(MASTER_ID.len()), 500), "");
    assert_eq!(server.replication.stats.refused_resyncs, 3);
}

#[test]
fn a_replica_that_halts_shares_no_history_and_does_not_reconnect() {
    let mut replica = TestServer::replica_at(500);

    replica
        .replication
        .handle_stream_fault(&StreamFault::OutOfMemory);
    replica.step();
    assert!(
        replica
            .effects
            .ends_with(&[Effect::Disconnect(MASTER), Effect::Halted])
    );
    assert_ne!(replica.id(), MASTER_ID);

    replica.clock.set(START_TIME + 100 * SECOND);
    replica.step();
    assert_eq!(replica.link().state(), LinkState::Connect);
}

#[test]
fn a_failover_waits_until_the_replica_has_acknowledged_everything() {
    const REPLICA: Connection = 1;
    let mut server = TestServer::replica_at(500);
    server.with_replication(Replication::promote);
    server.psync(REPLICA, MASTER_ID, 500);

    let request = FailoverRequest::default();
    server
        .with_replication(|replication, env| replication.start_failover(env, request))
        .unwrap();
    server.step();
    server.with_replication(Replication::end_turn);
    assert!(server.take_output(REPLICA).contains("GETACK"));

    let acknowledge = |server: &mut TestServer, offset| {
        server.with_replication(|replication, env| {
            replication.handle_ack(env, REPLICA, offset, None);
        });
        server.step();
        server.replication.failover_state()
    };
    let end = server.offset();
    assert_eq!(
        acknowledge(&mut server, end - 1),
        Some(FailoverState::WaitingForSync)
    );
    assert_eq!(
        acknowledge(&mut server, end),
        Some(FailoverState::InProgress)
    );
    assert!(server.db.is_replica);
}
