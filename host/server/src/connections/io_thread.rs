//! An I/O thread, and the engine's thread's end of the exchange with it.
//!
//! The thread has one [`Batch`]. It fills that and sends it, and reads nothing more until the batch
//! comes back with the [`Orders`] of the turn that ran it. So what waits for the engine is bounded,
//! and the engine's answer to a read is known before that connection is read again.

use std::io;
use std::mem;
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::task::Waker;
use std::thread::JoinHandle;
use std::time::Duration;

use russet_interface::Connection;

use super::messages::{Batch, Command};
use super::sockets::Sockets;
use crate::reactor::{Runtime, Token, TokioReactor, Wakeups};

/// The token with which the engine's thread wakes an I/O thread.
const ORDERS: Token = Token::MAX;

/// How many turns' orders may wait for a thread. With that many, the engine's thread waits too. No
/// client can prolong that, since a thread never waits for a socket while it has orders.
const MAX_WAITING_ORDERS: usize = 64;

/// The most bytes of short replies whose buffer is used again.
const MAX_KEPT_REPLIES: usize = 256 * 1024;

/// All that one turn has for one thread.
#[derive(Default)]
struct Orders {
    /// The commands that bear on reading.
    for_input: Vec<(Connection, Command)>,
    for_output: Vec<(Connection, Outgoing)>,
    /// The short replies, one after another.
    replies: Vec<u8>,
    /// The thread's batch, if the turn has run it.
    batch: Option<Batch>,
    /// Whether the thread is to end.
    is_last: bool,
}

enum Outgoing {
    /// Send this range of the short replies.
    Write(Range<usize>),
    Other(Command),
}

/// The engine's thread's handle on an I/O thread.
pub(super) struct IoThread {
    /// The orders of this turn so far.
    orders: Orders,
    sender: SyncSender<Orders>,
    waker: Waker,
    batches: Receiver<Batch>,
    /// Orders that the thread has emptied, whose memory is used again.
    emptied: Receiver<Orders>,
    handle: JoinHandle<()>,
}

impl IoThread {
    /// Starts the thread of a number, which wakes `engine` for each of its batches.
    pub(super) fn start(number: usize, engine: Waker) -> io::Result<Self> {
        let (sender, orders) = mpsc::sync_channel(MAX_WAITING_ORDERS);
        let (batch_sender, batches) = mpsc::sync_channel(1);
        let (emptied_sender, emptied) = mpsc::sync_channel(2);
        let (start_sender, start) = mpsc::sync_channel(1);
        let wakeups = Wakeups::default();
        let waker = wakeups.waker(ORDERS);

        let worker = Worker {
            sockets: Sockets::default(),
            batch: Some(Batch::default()),
            orders,
            batches: batch_sender,
            emptied: emptied_sender,
            engine,
        };
        let work = move || match Runtime::new() {
            Ok(runtime) => {
                drop(start_sender);
                runtime.run(worker.run(wakeups));
            }
            Err(error) => start_sender.send(error).expect("the start is waited for"),
        };

        let name = format!("io-{number}");
        let handle = std::thread::Builder::new().name(name).spawn(work)?;
        if let Ok(error) = start.recv() {
            return Err(error);
        }

        Ok(Self {
            orders: Orders::default(),
            sender,
            waker,
            batches,
            emptied,
            handle,
        })
    }

    /// The thread's batch, if that has come. It goes back with the next orders.
    pub(super) fn receive(&mut self) -> Option<&mut Batch> {
        let batch = self.batches.try_recv().ok()?;
        Some(self.orders.batch.insert(batch))
    }

    /// Copies short replies, so that their buffer is freed by the thread that has allocated it.
    #[inline]
    pub(super) fn write(&mut self, connection: Connection, bytes: &[u8]) {
        let orders = &mut self.orders;
        let start = orders.replies.len();
        orders.replies.extend_from_slice(bytes);

        let write = Outgoing::Write(start..orders.replies.len());
        orders.for_output.push((connection, write));
    }

    pub(super) fn order(&mut self, connection: Connection, command: Command) {
        let orders = &mut self.orders;
        match command {
            Command::Adopt(_) | Command::Widen(_) | Command::Gather(_) => {
                orders.for_input.push((connection, command));
            }
            Command::Send(_) | Command::NoDelay(_) | Command::Close | Command::Abort => {
                let command = Outgoing::Other(command);
                orders.for_output.push((connection, command));
            }
        }
    }

    /// Sends this turn's orders, if there are any, with one wake-up.
    pub(super) fn end_turn(&mut self) {
        let orders = &self.orders;
        let has_commands = !orders.for_input.is_empty() || !orders.for_output.is_empty();
        if !has_commands && orders.batch.is_none() && !orders.is_last {
            return;
        }

        let next = self.emptied.try_recv().unwrap_or_default();
        self.sender
            .send(mem::replace(&mut self.orders, next))
            .expect("a thread lasts until its last orders");
        self.waker.wake_by_ref();
    }

    /// Waits until the thread has offered each socket its last replies, and has closed them all.
    pub(super) fn stop(mut self) {
        self.orders.is_last = true;
        self.end_turn();
        self.handle.join().expect("a panic ends the process");
    }
}

/// What an I/O thread owns.
struct Worker {
    sockets: Sockets,
    /// The batch, unless the engine's thread has it.
    batch: Option<Batch>,
    orders: Receiver<Orders>,
    batches: SyncSender<Batch>,
    emptied: SyncSender<Orders>,
    engine: Waker,
}

impl Worker {
    async fn run(mut self, wakeups: Wakeups) {
        let mut reactor = TokioReactor::new(wakeups);
        let mut woken = Vec::new();
        let mut all_orders = Vec::new();

        loop {
            reactor.wait(self.timeout(), &mut woken).await;
            for &wakeup in &woken {
                if wakeup.token != ORDERS {
                    self.sockets.wake(wakeup);
                }
            }

            // Orders that are left here have yet to be followed by their wake-up.
            all_orders.extend(self.orders.try_iter().take(MAX_WAITING_ORDERS));
            for orders in &mut all_orders {
                self.prepare_input(orders, &reactor);
            }

            // Reading comes first, so that the engine runs one batch while the last is answered.
            self.send_batch();

            for orders in all_orders.drain(..) {
                let is_last = orders.is_last;
                self.send_output(orders, &reactor);
                if is_last {
                    return;
                }
            }
            self.sockets.sweep();
        }
    }

    fn timeout(&self) -> Option<Duration> {
        if self.batch.is_some() && self.sockets.has_work() {
            return Some(Duration::ZERO);
        }
        self.sockets.max_sleep()
    }

    fn prepare_input(&mut self, orders: &mut Orders, reactor: &TokioReactor) {
        for (connection, command) in orders.for_input.drain(..) {
            self.sockets.carry_out(connection, command, reactor);
        }
        if let Some(batch) = orders.batch.take() {
            self.batch = Some(batch);
        }
    }

    fn send_batch(&mut self) {
        let Some(mut batch) = self.batch.take() else {
            return;
        };

        self.sockets.fill(&mut batch);
        if batch.reports.is_empty() && batch.spent.is_empty() {
            self.batch = Some(batch);
            return;
        }

        // There is room for the one batch, and the other end goes only after this thread.
        if self.batches.send(batch).is_ok() {
            self.engine.wake_by_ref();
        }
    }

    fn send_output(&mut self, mut orders: Orders, reactor: &TokioReactor) {
        for (connection, outgoing) in orders.for_output.drain(..) {
            match outgoing {
                Outgoing::Write(range) => self.sockets.write(connection, &orders.replies[range]),
                Outgoing::Other(command) => self.sockets.carry_out(connection, command, reactor),
            }
        }

        // The orders are dropped if the engine's thread has enough.
        if orders.replies.capacity() <= MAX_KEPT_REPLIES {
            orders.replies.clear();
            let _ = self.emptied.try_send(orders);
        }
    }
}
