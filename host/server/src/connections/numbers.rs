//! The numbers of the connections, and what the engine's thread knows of each.
//!
//! A number is free again only once the engine has given it up *and* the socket's owner has made
//! its last report. So nothing that is on its way between the threads can be taken for a later
//! connection's.

use std::cell::RefCell;

use russet_interface::{Connection, Event};

use super::handshakes::HandshakeLog;
use super::messages::{Batch, Report};

#[derive(Default)]
struct Slot {
    /// The thread that owns the socket. The engine's own is 0.
    thread: usize,
    /// Whether the engine has yet to give the connection up.
    is_open: bool,
    /// The bytes of long replies that the socket's owner has yet to report having taken over.
    in_transit: u64,
    /// The unsent bytes that the socket's owner has last reported.
    held: u64,
    /// The unsent bytes that the engine has last heard of.
    told: u64,
}

#[derive(Default)]
pub(super) struct Numbers {
    slots: Vec<Slot>,
    vacant: Vec<Connection>,
    /// How many open connections each thread has.
    loads: Vec<usize>,
    /// Connections whose unsent bytes may have changed in number.
    changed: Vec<Connection>,
    handshakes: HandshakeLog,
}

impl Numbers {
    /// Gives a number to a connection that a thread is to own.
    pub(super) fn open(&mut self, thread: usize) -> Connection {
        let connection = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(Slot::default());
            self.slots.len() as Connection - 1
        });
        self.slots[connection as usize] = Slot {
            thread,
            is_open: true,
            ..Slot::default()
        };

        if self.loads.len() <= thread {
            self.loads.resize(thread + 1, 0);
        }
        self.loads[thread] += 1;
        connection
    }

    /// Notes that the engine has given a connection up, and must hear no more of it.
    pub(super) fn close(&mut self, connection: Connection) {
        let slot = &mut self.slots[connection as usize];
        slot.is_open = false;
        self.loads[slot.thread] -= 1;
    }

    /// The thread that owns a connection, unless the engine has given that up.
    #[inline]
    pub(super) fn thread_of(&self, connection: Connection) -> Option<usize> {
        let slot = self.slots.get(connection as usize)?;
        slot.is_open.then_some(slot.thread)
    }

    /// How many open connections a thread has.
    pub(super) fn load(&self, thread: usize) -> usize {
        self.loads.get(thread).copied().unwrap_or(0)
    }

    /// Counts long replies as unsent from now on. Otherwise the engine could make them faster than
    /// it hears that their client does not read.
    pub(super) fn note_in_transit(&mut self, connection: Connection, bytes: usize) {
        self.slots[connection as usize].in_transit += bytes as u64;
        self.changed.push(connection);
    }

    /// Empties a batch, and adds the events that its reports make.
    pub(super) fn take_reports<'a>(&mut self, batch: &'a mut Batch, events: &mut Vec<Event<'a>>) {
        batch.spent.clear();
        events.reserve(batch.reports.len());

        for (connection, report) in batch.reports.drain(..) {
            let slot = &mut self.slots[connection as usize];
            match report {
                Report::Released => self.vacant.push(connection),
                Report::HandshakeFailed(handshake) => self.handshakes.record(&handshake),
                _ if !slot.is_open => {}
                Report::Received(range) => {
                    events.push(Event::Received(connection, &batch.input[range]));
                }
                Report::Gathered(buffer) => {
                    events.push(Event::Gathered(connection, RefCell::new(buffer)));
                }
                Report::Certified(names) => {
                    events.push(Event::Certified(connection, names.common_names, names.uris));
                }
                Report::HungUp => events.push(Event::HungUp(connection)),
                Report::Unsent { held, taken_over } => {
                    slot.held = held;
                    slot.in_transit -= taken_over;
                    self.changed.push(connection);
                }
            }
        }
    }

    /// Adds an event for each connection whose unsent bytes have changed in number.
    pub(super) fn end_reports(&mut self, events: &mut Vec<Event>) {
        self.handshakes.step();

        for connection in self.changed.drain(..) {
            let slot = &mut self.slots[connection as usize];
            let unsent = slot.in_transit + slot.held;
            if slot.is_open && unsent != slot.told {
                slot.told = unsent;
                events.push(Event::Unsent(connection, unsent));
            }
        }
    }
}
