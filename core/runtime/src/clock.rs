//! The time of day that the host gives, and the counter that times commands.

use russet_interface::{Counter, UnixMicros};

/// A time of day since 1970, or a length of time, in milliseconds.
pub type Millis = i64;

/// A second, in microseconds.
pub const SECOND: UnixMicros = 1_000_000;
/// A millisecond, in microseconds.
pub const MILLISECOND: UnixMicros = 1_000;
/// The counter counts nanoseconds.
pub const NANOS_PER_MICRO: u64 = 1_000;

/// How far the time of day may fall behind during a long turn, in nanoseconds.
const MAX_LAG: u64 = 1_000_000;

/// The engine's idea of the time. Between the host's readings it goes by the counter.
pub struct Clock {
    counter: Counter,
    now: UnixMicros,
    /// The time that the host gave last, which `now` may have moved on from.
    given: UnixMicros,
    /// What the counter read at `now`.
    anchor: u64,
    /// What the counter read last.
    reading: u64,
    /// The reading from which [`Self::catch_up`] moves the time of day.
    catch_up_at: u64,
}

impl Clock {
    /// Makes a clock that stands at 1970 until it is [set](Self::set).
    pub fn new(counter: Counter) -> Self {
        Self {
            counter,
            now: 0,
            given: 0,
            anchor: 0,
            reading: 0,
            catch_up_at: MAX_LAG,
        }
    }

    /// Takes the time of day from the host.
    pub fn set(&mut self, now: UnixMicros) {
        self.now = now;
        self.given = now;
        self.anchor = self.read();
        self.catch_up_at = self.anchor.saturating_add(MAX_LAG);
    }

    /// Whether the host gave this time last. A host repeats it if it has not looked at its clock.
    pub fn was_given(&self, time: UnixMicros) -> bool {
        time == self.given
    }

    /// The time of day, in microseconds since 1970.
    #[inline]
    pub fn micros(&self) -> UnixMicros {
        self.now
    }

    /// The time of day, in milliseconds since 1970.
    #[inline]
    pub fn millis(&self) -> Millis {
        (self.now / MILLISECOND) as Millis
    }

    /// The time of day, in seconds since 1970.
    #[inline]
    pub fn seconds(&self) -> u64 {
        self.now / SECOND
    }

    /// The whole seconds since a time, or 0 if the time of day has been set back to before it.
    pub fn seconds_since(&self, time: UnixMicros) -> u64 {
        self.now.saturating_sub(time) / SECOND
    }

    /// Reads the counter, in nanoseconds. A command's end is the next command's start, so each
    /// costs one reading.
    #[inline]
    pub fn read(&mut self) -> u64 {
        self.reading = (self.counter)().max(self.reading);
        self.reading
    }

    /// What the counter gave when it was last [read](Self::read).
    #[inline]
    pub fn last_reading(&self) -> u64 {
        self.reading
    }

    /// Moves the time of day on by what commands have taken, if that is enough to matter. Returns
    /// whether it moved.
    #[inline]
    pub fn catch_up(&mut self) -> bool {
        if self.reading < self.catch_up_at {
            return false;
        }

        self.move_on();
        self.catch_up_at = self.anchor.saturating_add(MAX_LAG);
        true
    }

    /// Catches up in the middle of a command, for which keys must not age. If the time of day
    /// moves, the next [`Self::catch_up`] says so.
    #[inline]
    pub fn catch_up_within_command(&mut self) {
        if self.reading - self.anchor >= MAX_LAG {
            self.move_on();
            self.catch_up_at = self.reading;
        }
    }

    #[inline]
    fn move_on(&mut self) {
        self.now += (self.reading - self.anchor) / NANOS_PER_MICRO;
        self.anchor = self.reading;
    }
}
