//! The sockets of one thread, be that the engine's or an I/O thread.
//!
//! A request costs one read and its reply one write, with no other system call.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;
use russet_interface::{Connection, Level, NARROW_READ, WIDE_READ};

use super::messages::{Batch, Command, Report};
use super::peer::{Peer, Phase};
use super::transport::Transport;
use crate::log;
use crate::reactor::{Reactor, Readiness, Wakeup};

/// A batch ends once it has this many bytes.
const BATCH_SIZE: usize = 16 * NARROW_READ;
/// The most bytes of a batch's input, whose last read may be a wide one.
pub(super) const MAX_INPUT: usize = BATCH_SIZE + WIDE_READ;

/// How long a client that has been closed may go without taking any of its last replies.
const LINGER: Duration = Duration::from_secs(60);
/// How often the closed clients that still have replies to take are looked at.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// How long the bytes of a long request may collect in a socket, before they are read all the same.
const COLLECTION_TIME: Duration = Duration::from_millis(10);

/// When a draining connection was last seen to take bytes, and how many it had left then.
struct DrainProgress {
    at: Instant,
    unsent: usize,
}

#[derive(Default)]
pub(super) struct Sockets {
    /// By the number of the connection.
    peers: Vec<Option<Box<Peer>>>,
    /// Connections that may have bytes to read, in the order in which they will be read.
    readable: VecDeque<Connection>,
    /// Connections whose unsent bytes may have changed in number.
    changed: Vec<Connection>,
    /// The reports that wait for the next batch.
    reports: Vec<(Connection, Report)>,
    /// The chunks that have been sent since the last batch.
    spent: Vec<Bytes>,
    /// Connections that have started to collect a long request, with the time, the oldest first.
    collecting: VecDeque<(Connection, Instant)>,
    draining: BTreeMap<Connection, DrainProgress>,
    swept_at: Option<Instant>,
}

/// A connection's state, unless its socket has been closed or could not be watched.
#[inline]
fn find(peers: &mut [Option<Box<Peer>>], connection: Connection) -> Option<&mut Peer> {
    peers.get_mut(connection as usize)?.as_deref_mut()
}

impl Sockets {
    /// Whether a batch could be filled without waiting.
    pub(super) fn has_work(&self) -> bool {
        !self.readable.is_empty() || !self.changed.is_empty() || !self.reports.is_empty()
    }

    /// How long the thread may sleep before it must [sweep](Self::sweep).
    pub(super) fn max_sleep(&self) -> Option<Duration> {
        if !self.collecting.is_empty() {
            return Some(COLLECTION_TIME);
        }
        (!self.draining.is_empty()).then_some(SWEEP_INTERVAL)
    }

    /// Takes the system's word that a socket can be read or written.
    pub(super) fn wake(&mut self, wakeup: Wakeup) {
        let connection = wakeup.token as Connection;
        let Some(peer) = find(&mut self.peers, connection) else {
            return;
        };

        let readiness = peer.transport.take_readiness(wakeup);
        peer.is_ending |= readiness == Readiness::Ending;
        if readiness != Readiness::Unchanged && !peer.is_queued {
            peer.is_queued = true;
            self.readable.push_back(connection);
        }
        self.flush(connection);
    }

    /// Writes what a connection has left to send, and closes it if it has waited only for that.
    #[inline]
    fn flush(&mut self, connection: Connection) {
        let Some(peer) = find(&mut self.peers, connection) else {
            return;
        };

        let old_len = peer.unsent_len();
        let has_left = peer.flush(&mut self.spent);
        if peer.unsent_len() != old_len {
            self.changed.push(connection);
        }
        if has_left && peer.phase == Phase::Draining {
            self.remove(connection);
        }
    }

    /// Reads each ready connection once, until the batch is full, and adds all other reports.
    pub(super) fn fill(&mut self, batch: &mut Batch) {
        let mut input_len = 0;
        let mut total_len = 0;

        // A connection that may have more goes to the back, and is read again for the next batch.
        for _ in 0..self.readable.len() {
            if total_len >= BATCH_SIZE {
                break;
            }
            let Some(connection) = self.readable.pop_front() else {
                break;
            };
            let Some(peer) = find(&mut self.peers, connection) else {
                continue;
            };

            let reading = peer.read(&mut batch.input, input_len);
            total_len += reading.len;
            if let Some(names) = peer.transport.take_client_names() {
                batch
                    .reports
                    .push((connection, Report::Certified(Box::new(names))));
            }
            if let Some(report) = reading.report {
                if let Report::Received(range) = &report {
                    input_len = range.end;
                }
                batch.reports.push((connection, report));
            }

            peer.is_queued = reading.may_have_more;
            if peer.is_queued {
                self.readable.push_back(connection);
            }

            // A read of TLS may have ended the handshake, or have called for an answer.
            if peer.transport.is_secure() {
                self.flush(connection);
            }
        }

        for connection in self.changed.drain(..) {
            if let Some(peer) = find(&mut self.peers, connection)
                && let Some(report) = peer.report_unsent()
            {
                batch.reports.push((connection, report));
            }
        }
        batch.reports.append(&mut self.reports);
        batch.spent.append(&mut self.spent);
    }

    /// Drops the chunks that have been sent, which then go into no batch.
    pub(super) fn drop_spent(&mut self) {
        self.spent.clear();
    }

    /// Sends short replies.
    #[inline]
    pub(super) fn write(&mut self, connection: Connection, bytes: &[u8]) {
        let Some(peer) = find(&mut self.peers, connection) else {
            return;
        };

        peer.write(bytes, &mut self.spent);
        if peer.unsent_len() > 0 {
            self.changed.push(connection);
        }
    }

    pub(super) fn carry_out(
        &mut self,
        connection: Connection,
        command: Command,
        reactor: &impl Reactor,
    ) {
        match (command, find(&mut self.peers, connection)) {
            (Command::Adopt(transport), _) => self.adopt(connection, transport, reactor),
            (Command::Abort, _) | (Command::Close, None) => self.remove(connection),
            (Command::Close, Some(peer)) => {
                peer.start_draining();
                let progress = DrainProgress {
                    at: Instant::now(),
                    unsent: peer.unsent_len(),
                };
                self.draining.insert(connection, progress);
                self.flush(connection);
            }
            (Command::Send(chunks), Some(peer)) => {
                peer.send(chunks, &mut self.spent);
                self.changed.push(connection);
            }
            (Command::Widen(is_wide), Some(peer)) => peer.widen(is_wide),
            (Command::Gather(request), Some(peer)) => {
                peer.gather(request);
                if peer.is_collecting {
                    self.collecting.push_back((connection, Instant::now()));
                }
            }
            (Command::NoDelay(is_on), Some(peer)) => peer.transport.set_no_delay(is_on),
            (_, None) => {}
        }
    }

    fn adopt(&mut self, connection: Connection, transport: Transport, reactor: &impl Reactor) {
        let index = connection as usize;
        let transport = match reactor.watch(transport, index) {
            Ok(transport) => transport,
            Err(error) => {
                log::write(Level::Warning, &format!("Watching a connection: {error}"));
                return self.reports.push((connection, Report::HungUp));
            }
        };

        if self.peers.len() <= index {
            self.peers.resize_with(index + 1, || None);
        }
        self.peers[index] = Some(Box::new(Peer::new(transport)));

        // On a connection that has been dialled, TLS has the first word.
        self.flush(connection);
    }

    /// Does what is due at a time, and not at an event.
    pub(super) fn sweep(&mut self) {
        self.sweep_collecting();
        self.sweep_draining();
    }

    /// Has a slow client's long request read, so that the engine sees that it goes on.
    fn sweep_collecting(&mut self) {
        let is_due = |(_, since): &mut (Connection, Instant)| since.elapsed() >= COLLECTION_TIME;

        while let Some((connection, _)) = self.collecting.pop_front_if(is_due) {
            if let Some(peer) = find(&mut self.peers, connection)
                && peer.is_collecting
                && !peer.is_queued
            {
                peer.is_queued = true;
                self.readable.push_back(connection);
            }
        }
    }

    /// Lets go of the closed connections that have stopped taking their last replies.
    fn sweep_draining(&mut self) {
        if self.draining.is_empty() {
            return;
        }
        let now = Instant::now();
        if self
            .swept_at
            .is_some_and(|last| now - last < SWEEP_INTERVAL)
        {
            return;
        }
        self.swept_at = Some(now);

        let mut finished = Vec::new();
        for (&connection, progress) in &mut self.draining {
            let Some(peer) = find(&mut self.peers, connection) else {
                continue;
            };

            // A slow reader makes room long before the system says that the socket is writable.
            let has_left = peer.flush(&mut self.spent);
            if peer.unsent_len() < progress.unsent {
                progress.at = now;
                progress.unsent = peer.unsent_len();
            }

            if has_left || now - progress.at >= LINGER {
                finished.push(connection);
            }
        }

        for connection in finished {
            self.remove(connection);
        }
    }

    /// Closes a connection now, and reports that its number is free.
    fn remove(&mut self, connection: Connection) {
        let slot = self.peers.get_mut(connection as usize);
        if let Some(peer) = slot.and_then(Option::take) {
            if let Some(handshake) = peer.transport.failed_handshake() {
                let report = Report::HandshakeFailed(Box::new(handshake));
                self.reports.push((connection, report));
            }
            if peer.is_queued {
                self.readable.retain(|&other| other != connection);
            }
        }

        self.draining.remove(&connection);
        self.reports.push((connection, Report::Released));
    }
}
