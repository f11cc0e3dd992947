//! Becoming a replica or a master, and parting with the other servers.

use russet_interface::Connection;
use russet_runtime::clock::Clock;
use russet_runtime::log::Log;

use crate::{Connections, Effect, Env, MasterLink, ReplicaState, Replication, ServerAddress};

/// The letter that marks a master's lines in the log.
const MASTER_MARK: char = 'M';
/// The letter that marks a replica's lines in the log.
const REPLICA_MARK: char = 'S';

impl Replication {
    /// Whether this server is a replica, whether or not it is connected to its master.
    #[inline]
    pub fn is_replica(&self) -> bool {
        self.master_link.is_some()
    }

    /// The link to the master, on a replica.
    #[inline]
    pub fn master_link(&self) -> Option<&MasterLink> {
        self.master_link.as_deref()
    }

    /// The link to the master, on a replica, in order to change it.
    #[inline]
    pub fn master_link_mut(&mut self) -> Option<&mut MasterLink> {
        self.master_link.as_deref_mut()
    }

    /// Takes the role that the options give, before any data is loaded.
    pub fn start_up(&mut self, env: &mut Env) {
        self.forget_history(env);

        if let Some(master) = env.config.replicaof.clone() {
            self.follow(env, master);
        }
    }

    /// Becomes the replica of a server. The history is kept, for a partial resync.
    pub fn follow(&mut self, env: &mut Env, master: ServerAddress) {
        if !self.is_replica() {
            // From here on, the stream has only the master's own bytes.
            env.db.feed.stream.end_unit();
            env.db.feed.stream.is_on = false;
            env.db.is_replica = true;
            env.log.mark(REPLICA_MARK);
            env.effects.push(Effect::Demoted);
        }

        let old_link = self.remove_master_link(env);
        let lost_at = old_link.and_then(|link| link.lost_at());
        self.master_link = Some(Box::new(MasterLink::new(master, lost_at)));
    }

    /// Becomes a master, unless this server is one.
    pub fn promote(&mut self, env: &mut Env) {
        if !self.is_replica() {
            return;
        }

        self.remove_master_link(env);
        env.db.is_replica = false;
        env.log.mark(MASTER_MARK);

        // A master expires every key, and its backlog waits for the other replicas.
        self.own_keys.clear();
        self.last_in_use_at = env.clock.micros();
        self.branch_history(env);
    }

    /// Gives up every full sync that is under way, so that none leaves a file at the exit.
    pub fn shut_down(&mut self, env: &mut Env) {
        for connection in self.replicas_where(|state| state != ReplicaState::Online) {
            self.disconnect_replica(env, connection);
        }
        self.end_deserted_transfers(env);
        self.drop_spill(env);

        self.remove_master_link(env);
    }

    /// Takes note that a client is going, which may be a replica or the master.
    pub fn handle_disconnect(
        &mut self,
        connection: Connection,
        connections: &dyn Connections,
        clock: &Clock,
        log: &mut Log,
    ) {
        self.announced.remove(&connection);
        self.remove_replica(log, connection);

        if let Some(link) = &mut self.master_link
            && link.connection() == Some(connection)
        {
            link.handle_disconnect(connections.status(connection), clock, log);
        }
    }

    fn remove_master_link(&mut self, env: &mut Env) -> Option<Box<MasterLink>> {
        let mut link = self.master_link.take()?;
        link.close(env);
        env.effects.push(Effect::MasterLinkRemoved);
        Some(link)
    }
}
