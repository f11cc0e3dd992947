//! Reading a long argument into the buffer that will become its value.

use russet_interface::{Level, NARROW_READ, WIDE_READ};

use super::transport::{Intake, Transport};
use crate::log;

/// A buffer may have room for this many times the bytes that have arrived.
const GROWTH: usize = 2;
/// A request of up to [`WIDE_READ`] gets all of its room once this part of it has arrived, so that
/// its start need not be moved again.
const EARNEST_DIVISOR: usize = 32;

/// The most bytes of a long request that are left to collect in the socket before they are read.
const MAX_AWAITED: usize = 1 << 20;
/// A request may be shorter than the room that it has been given by up to this many bytes.
const MAX_UNUSED_ROOM: usize = 1024;

/// The start of a request that the engine has handed over, with the room that all of it needs.
pub(super) struct LongRequest {
    pub(super) buffer: Vec<u8>,
    pub(super) total: usize,
}

impl LongRequest {
    /// How many bytes are worth waiting for, if they would otherwise take several reads.
    pub(super) fn awaited_bytes(&self) -> Option<usize> {
        let certain = (self.total - self.buffer.len()).saturating_sub(MAX_UNUSED_ROOM);
        (certain > NARROW_READ).then_some(certain.min(MAX_AWAITED))
    }

    /// Adds what has arrived to the buffer.
    pub(super) fn read_from(&mut self, transport: &mut Transport) -> Intake {
        let len = self.buffer.len();
        let capacity = self.buffer.capacity();

        if capacity < self.total {
            let arrived = len + transport.waiting_bytes();
            let allowed = room_for(arrived, self.total);
            let must_grow = allowed == self.total || arrived >= capacity;

            if must_grow && self.buffer.try_reserve_exact(allowed - len).is_err() {
                let line = format!("Closing a client: no memory for a request of {allowed} bytes");
                log::write(Level::Warning, &line);
                return Intake::Ended;
            }
        }
        transport.read_to(&mut self.buffer)
    }
}

/// How much room a request that claims `total` bytes may have, when some have arrived.
fn room_for(arrived: usize, total: usize) -> usize {
    if total <= WIDE_READ && arrived >= total / EARNEST_DIVISOR {
        return total;
    }
    total.min(arrived * GROWTH)
}
