//! What several parts must learn of together: a client that goes, and the server's own pause.

use russet_interface::Connection;
use russet_resp::request::Progress;

use crate::clients::{ClientState, CloseMode};
use crate::context::Context;

impl Context {
    /// Whether a failover or a shutdown waits for replicas to catch up.
    pub(crate) fn waits_for_replicas(&self) -> bool {
        let is_manual_failover = self
            .cluster
            .as_ref()
            .is_some_and(|cluster| cluster.is_pausing_writes());
        is_manual_failover
            || self.replication.failover_state().is_some()
            || self.lifecycle.is_waiting()
    }

    /// Pauses writes while replicas or the target of an atomic slot migration must catch up, and
    /// ends that pause if none must.
    pub(crate) fn update_server_pause(&mut self) {
        let cluster = self.cluster.as_ref();
        let is_handing_over = cluster.is_some_and(|cluster| cluster.is_pausing_for_export());
        self.pause
            .freeze(is_handing_over || self.waits_for_replicas());

        // Removing an expired key is a write too.
        if self.pause.is_on() {
            self.db.may_expire = false;
        }
    }

    /// Removes a client from every part at once, and closes it at the end of the turn.
    pub(crate) fn disconnect(&mut self, connection: Connection, close_mode: CloseMode) {
        let client = &mut self.clients[connection];
        match client.state {
            ClientState::Closing(_) => {}

            // The parked request needs its client. When it has ended, the client has nothing more
            // to run, and is closed as one that has hung up.
            ClientState::Parked => {
                client.hung_up = true;
                client.input = Vec::new();
                client.input_done = 0;
                client.progress = Progress::default();
            }

            ClientState::Ready | ClientState::Blocked => {
                self.waiters.remove(connection);
                self.pause.remove(connection);
                self.stop_following(connection);
                self.replication.handle_disconnect(
                    connection,
                    &self.clients,
                    &self.clock,
                    &mut self.log,
                );
                self.clients.close(connection, close_mode);
            }
        }
    }

    /// Ends a client's watches, subscriptions, monitoring and tracking.
    pub(crate) fn stop_following(&mut self, connection: Connection) {
        self.watches.remove(connection);
        self.pubsub.remove(connection);
        self.monitoring.monitors.remove(&connection);
        self.tracking.stop(self.clients[connection].id);
    }
}
