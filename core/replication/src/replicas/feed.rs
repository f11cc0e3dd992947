//! Sending the replication stream to replicas, from the backlog that they share.

use super::{ReplicaState, SEND_WINDOW};
use crate::{Backlog, Effect, Env, Replication, View};

impl Replication {
    /// Gives each replica as much of the stream as it has room for, and trims the backlog.
    pub(crate) fn feed_replicas(&mut self, env: &mut Env) {
        let Some(backlog) = self.history.backlog_mut() else {
            debug_assert!(
                self.replicas.is_empty(),
                "a server with replicas has a backlog"
            );
            return;
        };
        let end = backlog.end();
        let mut oldest_needed = end.saturating_sub(env.config.repl_backlog_size);

        for (&connection, replica) in &mut self.replicas {
            debug_assert!(
                !replica.has_offset() || (backlog.start()..=end).contains(&replica.sent_offset),
                "the backlog holds all that a replica has yet to be sent"
            );

            // If the time of day has been set back, a silent replica must not count as just heard
            // until the time has caught up.
            env.connections
                .clamp_heard_at(connection, env.clock.micros());

            let unsent_bytes = env.connections.status(connection).unsent_bytes;
            let has_room = unsent_bytes < SEND_WINDOW || env.is_exiting;
            let is_due = replica.state == ReplicaState::Online && replica.sent_offset < end;
            if is_due && replica.sent_offset < backlog.memory_start() {
                if self.spill.can_read(connection, unsent_bytes) {
                    let host = &mut env.persistence.jobs;
                    self.spill.read(host, connection, replica.sent_offset);
                }
            } else if is_due && has_room {
                env.connections.write(connection, &mut |out| {
                    let len = backlog.copy(replica.sent_offset, SEND_WINDOW, &mut out.bytes);
                    replica.sent_offset += len;
                    self.stats.output_bytes += len;
                });
            }

            if replica.has_offset() && replica.sent_offset < end {
                oldest_needed = oldest_needed.min(replica.sent_offset);
                env.effects.push(Effect::CheckOutputLimit(connection));
            }
        }

        backlog.trim(oldest_needed);
        backlog.release(self.spill.end());
        self.advance_spill(env);
    }

    /// Whether any replica lacks some of the stream, and has room for it.
    pub(crate) fn can_feed_replicas(&self, view: View) -> bool {
        let memory_start = self.history.backlog().map_or(0, Backlog::memory_start);

        self.online_replicas().any(|replica| {
            let unsent_bytes = view.connections.status(replica.connection).unsent_bytes;
            if replica.sent_offset < memory_start {
                return self.spill.can_read(replica.connection, unsent_bytes);
            }
            replica.sent_offset < self.offset(view.db) && unsent_bytes < SEND_WINDOW
        })
    }
}
