//! Moving bytes to and from clients and other servers.
//!
//! Each socket belongs to one thread's [`Sockets`], which takes commands and gives reports. The
//! engine's thread calls its own directly, and exchanges batches with those of the I/O threads.

mod handshakes;
mod io_thread;
mod long_request;
mod messages;
mod numbers;
mod peer;
mod sockets;
mod transport;
mod unsent;

use std::io;
use std::task::Waker;
use std::time::Duration;

use russet_interface::{Connection, Endpoints, Event, Splice};

use self::io_thread::IoThread;
use self::long_request::LongRequest;
use self::messages::{Batch, Command};
use self::numbers::Numbers;
use self::sockets::{MAX_INPUT, Sockets};
pub(crate) use self::transport::Transport;
use self::unsent::{LONG_REPLY, chunks_of};
use crate::descriptors;
use crate::reactor::{MioReactor, Wakeup};

/// The number of the engine's own thread.
const ENGINE_THREAD: usize = 0;

/// Every connection, as the engine's thread sees it.
///
/// For each turn, [`wake`](Self::wake) takes the wake-ups of the ready sockets, and
/// [`collect`](Self::collect) gives the events. The turn's actions follow, and then
/// [`end_turn`](Self::end_turn).
pub(crate) struct Connections {
    numbers: Numbers,
    /// The sockets of the engine's own thread.
    sockets: Sockets,
    batch: Batch,
    /// The I/O threads, whose numbers start at 1.
    threads: Vec<IoThread>,
    /// What an I/O thread wakes the engine's thread with.
    waker: Waker,
}

impl Connections {
    /// Must come before the allocator is tuned. The buffer for input then takes memory only as far
    /// as it is used.
    pub(crate) fn new(waker: Waker) -> Self {
        Self {
            numbers: Numbers::default(),
            sockets: Sockets::default(),
            batch: Batch {
                input: vec![0; MAX_INPUT],
                ..Batch::default()
            },
            threads: Vec::new(),
            waker,
        }
    }

    /// Starts I/O threads until there are `count` with the engine's own.
    pub(crate) fn start_threads(&mut self, count: usize) -> io::Result<()> {
        for number in self.threads.len() + 1..count {
            let thread = IoThread::start(number, self.waker.clone())?;
            self.threads.push(thread);
        }
        Ok(())
    }

    /// Takes an accepted connection, and notes in its endpoints which thread has it.
    pub(crate) fn add_accepted(
        &mut self,
        transport: Transport,
        endpoints: &mut Endpoints,
        reactor: &MioReactor,
    ) -> Connection {
        // A client that holds a spare descriptor is refused, and must let go of it in this turn.
        let stays = self.threads.is_empty()
            || endpoints.is_bus
            || descriptors::is_spare(endpoints.descriptor);
        let least_loaded = (1..=self.threads.len()).min_by_key(|&other| self.numbers.load(other));
        let thread = match least_loaded {
            Some(thread) if !stays => thread,
            _ => ENGINE_THREAD,
        };

        endpoints.io_thread = thread as u32;
        self.add(transport, thread, reactor)
    }

    /// Takes a connection to another server, which stays with the engine's thread.
    pub(crate) fn add_dialled(&mut self, transport: Transport, reactor: &MioReactor) -> Connection {
        self.add(transport, ENGINE_THREAD, reactor)
    }

    fn add(&mut self, transport: Transport, thread: usize, reactor: &MioReactor) -> Connection {
        let connection = self.numbers.open(thread);
        self.order(connection, Command::Adopt(transport), reactor);
        connection
    }

    /// Whether there is something to tell the engine without waiting.
    pub(crate) fn has_work(&self) -> bool {
        self.sockets.has_work()
    }

    /// How long this thread's sockets can go without a turn, if not for ever.
    pub(crate) fn max_sleep(&self) -> Option<Duration> {
        self.sockets.max_sleep()
    }

    /// Takes the system's word that a socket of this thread can be read or written.
    pub(crate) fn wake(&mut self, wakeup: Wakeup) {
        self.sockets.wake(wakeup);
    }

    /// Reads this thread's sockets, takes the batches that have come, and adds all their events.
    pub(crate) fn collect<'a>(&'a mut self, events: &mut Vec<Event<'a>>) {
        self.sockets.fill(&mut self.batch);
        self.numbers.take_reports(&mut self.batch, events);

        for thread in &mut self.threads {
            if let Some(batch) = thread.receive() {
                self.numbers.take_reports(batch, events);
            }
        }
        self.numbers.end_reports(events);
    }

    /// Sends replies, with some stored bytes in their places.
    #[inline]
    pub(crate) fn send(
        &mut self,
        connection: Connection,
        bytes: Vec<u8>,
        splices: Vec<Splice>,
        reactor: &MioReactor,
    ) {
        let Some(thread) = self.numbers.thread_of(connection) else {
            return;
        };

        if bytes.len() >= LONG_REPLY || !splices.is_empty() {
            let chunks = chunks_of(bytes, splices);
            let len = chunks.iter().map(|chunk| chunk.len()).sum();
            self.numbers.note_in_transit(connection, len);
            self.order(connection, Command::Send(chunks), reactor);
        } else if thread == ENGINE_THREAD {
            self.sockets.write(connection, &bytes);
        } else {
            self.threads[thread - 1].write(connection, &bytes);
        }
    }

    /// Reads the rest of a long request into the buffer that has its start.
    pub(crate) fn gather(
        &mut self,
        connection: Connection,
        buffer: Vec<u8>,
        total: usize,
        reactor: &MioReactor,
    ) {
        let request = Box::new(LongRequest { buffer, total });
        self.order(connection, Command::Gather(request), reactor);
    }

    pub(crate) fn widen(&mut self, connection: Connection, is_wide: bool, reactor: &MioReactor) {
        self.order(connection, Command::Widen(is_wide), reactor);
    }

    pub(crate) fn set_no_delay(
        &mut self,
        connection: Connection,
        is_on: bool,
        reactor: &MioReactor,
    ) {
        self.order(connection, Command::NoDelay(is_on), reactor);
    }

    /// Closes a connection once its replies have been sent.
    pub(crate) fn close(&mut self, connection: Connection, reactor: &MioReactor) {
        self.order(connection, Command::Close, reactor);
    }

    /// Closes a connection, and drops its unsent replies.
    pub(crate) fn abort(&mut self, connection: Connection, reactor: &MioReactor) {
        self.order(connection, Command::Abort, reactor);
    }

    fn order(&mut self, connection: Connection, command: Command, reactor: &MioReactor) {
        let Some(thread) = self.numbers.thread_of(connection) else {
            return;
        };
        if matches!(command, Command::Close | Command::Abort) {
            self.numbers.close(connection);
        }

        if thread == ENGINE_THREAD {
            self.sockets.carry_out(connection, command, reactor);
        } else {
            self.threads[thread - 1].order(connection, command);
        }
    }

    /// Gives each I/O thread what the turn has for it.
    pub(crate) fn end_turn(&mut self) {
        self.sockets.sweep();
        self.sockets.drop_spent();

        for thread in &mut self.threads {
            thread.end_turn();
        }
    }
}

impl Drop for Connections {
    fn drop(&mut self) {
        for thread in self.threads.drain(..) {
            thread.stop();
        }
    }
}
