//! The state of a pause, and the requests that it holds back so that the data stands still.
//!
//! `CLIENT PAUSE` starts a pause that ends at a given time. The server itself pauses writes for as
//! long as a failover or a shutdown waits for replicas to catch up.

use std::collections::VecDeque;

use russet_command::CommandId;
use russet_db::args::{Args, OwnedArgs};
use russet_interface::Connection;
use russet_runtime::clock::Millis;

/// Which commands a pause holds back. The stricter mode is the greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PauseMode {
    /// The commands that may write.
    #[default]
    Write,
    All,
}

/// A request that has been admitted, and waits for the pause to end.
pub(crate) struct HeldRequest {
    pub(crate) connection: Connection,
    pub(crate) command: CommandId,
    pub(crate) args: OwnedArgs,
}

#[derive(Default)]
pub(crate) struct Pause {
    /// When `CLIENT PAUSE` ends, if it is in force.
    until: Option<Millis>,
    /// The mode of `CLIENT PAUSE`, which means nothing unless that is in force.
    mode: PauseMode,
    /// Whether the server itself pauses writes, which `CLIENT UNPAUSE` does not end.
    is_frozen: bool,
    /// The request of each held client, the oldest first.
    held: VecDeque<HeldRequest>,
}

impl Pause {
    /// Starts `CLIENT PAUSE`. A pause that is in force can only become longer or stricter.
    pub(crate) fn start(&mut self, until: Millis, mode: PauseMode) {
        self.mode = self.mode().max(mode);
        self.until = self.until.max(Some(until));
    }

    /// Ends `CLIENT PAUSE`. The held requests run once the running command is done.
    pub(crate) fn end(&mut self) {
        self.until = None;
    }

    /// Ends `CLIENT PAUSE` if its time has come.
    #[inline]
    pub(crate) fn end_if_due(&mut self, now: Millis) {
        if self.until.is_some_and(|until| until <= now) {
            self.end();
        }
    }

    /// When `CLIENT PAUSE` ends, if it is in force.
    #[inline]
    pub(crate) fn until(&self) -> Option<Millis> {
        self.until
    }

    /// Starts or ends the server's own pause of writes.
    pub(crate) fn freeze(&mut self, is_frozen: bool) {
        self.is_frozen = is_frozen;
    }

    /// Whether the server itself pauses writes.
    pub(crate) fn is_frozen(&self) -> bool {
        self.is_frozen
    }

    /// Whether there is a pause, of either origin.
    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.until.is_some() || self.is_frozen
    }

    /// Which commands are held back while the pause [is on](Self::is_on).
    pub(crate) fn mode(&self) -> PauseMode {
        if self.until.is_some() {
            self.mode
        } else {
            PauseMode::Write
        }
    }

    /// How many clients have a request that is held.
    pub(crate) fn held_count(&self) -> usize {
        self.held.len()
    }

    /// Whether the pause has ended, but requests are still held.
    pub(crate) fn is_behind(&self) -> bool {
        !self.is_on() && !self.held.is_empty()
    }

    /// Keeps a client's request until it is [released](Self::poll_released).
    pub(crate) fn hold(&mut self, connection: Connection, command: CommandId, args: Args) {
        self.held.push_back(HeldRequest {
            connection,
            command,
            args: OwnedArgs::new(args),
        });
    }

    /// Takes the oldest held request, unless there is a pause.
    #[inline]
    pub(crate) fn poll_released(&mut self) -> Option<HeldRequest> {
        if self.is_on() {
            return None;
        }
        self.held.pop_front()
    }

    /// Forgets the held request of a client that has gone.
    pub(crate) fn remove(&mut self, connection: Connection) {
        self.held.retain(|request| request.connection != connection);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clients::testing::command_id;

    fn release_one(pause: &mut Pause) -> Option<Connection> {
        pause.poll_released().map(|request| request.connection)
    }

    #[test]
    fn a_pause_only_becomes_longer_or_stricter() {
        let mut pause = Pause::default();
        pause.start(200, PauseMode::Write);

        pause.start(100, PauseMode::All);
        assert_eq!(pause.until(), Some(200));
        assert_eq!(pause.mode(), PauseMode::All);

        pause.start(300, PauseMode::Write);
        assert_eq!(pause.until(), Some(300));
        assert_eq!(pause.mode(), PauseMode::All);
    }

    #[test]
    fn a_pause_ends_at_its_time_and_leaves_no_mode_behind() {
        let mut pause = Pause::default();
        pause.start(100, PauseMode::All);

        pause.end_if_due(99);
        assert!(pause.is_on());
        pause.end_if_due(100);
        assert!(!pause.is_on());

        pause.start(200, PauseMode::Write);
        assert_eq!(pause.mode(), PauseMode::Write);
    }

    #[test]
    fn the_servers_own_pause_of_writes_outlasts_client_unpause() {
        let mut pause = Pause::default();
        pause.freeze(true);
        pause.start(100, PauseMode::All);
        pause.end();

        assert!(pause.is_on());
        assert_eq!(pause.mode(), PauseMode::Write);
    }

    #[test]
    fn held_requests_are_released_in_order_while_there_is_no_pause() {
        let mut pause = Pause::default();
        pause.start(100, PauseMode::All);
        for connection in [3, 1, 4, 2] {
            pause.hold(connection, command_id(), &[b"test"]);
        }
        pause.remove(4);
        assert_eq!(release_one(&mut pause), None);

        pause.end();
        assert!(pause.is_behind());
        assert_eq!(release_one(&mut pause), Some(3));

        // The released request may itself start a pause.
        pause.start(200, PauseMode::Write);
        assert_eq!(release_one(&mut pause), None);

        pause.end();
        assert_eq!(release_one(&mut pause), Some(1));
        assert_eq!(release_one(&mut pause), Some(2));
        assert!(!pause.is_behind());
    }
}
