//! The ticks that pace a sentinel, and TILT mode.
//!
//! Every judgement of a sentinel rests on how long something has taken. So when its clock jumps, or
//! its process has been stopped, it enters TILT mode, in which it monitors but does not act.

use std::ops::RangeInclusive;

use russet_interface::Level;
use russet_runtime::clock::Millis;

use crate::Env;
use crate::local::LocalSentinel;

/// The time between two ticks. It varies, so that sentinels do not all ask for votes at once.
const TICK_PERIOD: RangeInclusive<Millis> = 50..=100;

#[derive(Default)]
pub(crate) struct Timer {
    last_tick: Option<Millis>,
    pub(crate) next_tick: Millis,
    /// In TILT mode, when the clock was last found to have jumped.
    pub(crate) tilt_since: Option<Millis>,
    /// How many times the clock has been found to have jumped.
    pub(crate) tilt_count: u64,
}

impl LocalSentinel {
    pub(crate) fn is_in_tilt(&self) -> bool {
        self.timer.tilt_since.is_some()
    }

    /// Starts a tick if one is due or the clock has gone back, and returns whether it did.
    pub(crate) fn advance_timer(&mut self, env: &mut Env) -> bool {
        let now = env.now;
        let last_tick = self.timer.last_tick.unwrap_or(now);
        if (last_tick..self.timer.next_tick).contains(&now) {
            return false;
        }

        let has_jumped = now < last_tick || now - last_tick > self.periods.tilt_trigger;
        if has_jumped {
            self.timer.tilt_since = Some(now);
            self.timer.tilt_count += 1;
            self.emit(Level::Warning, "+tilt", "#tilt mode entered".into());
        } else if let Some(since) = self.timer.tilt_since
            && now - since >= self.periods.tilt
        {
            self.timer.tilt_since = None;
            self.emit(Level::Warning, "-tilt", "#tilt mode exited".into());
        }

        self.timer.last_tick = Some(now);
        self.timer.next_tick = now + env.rng.i64(TICK_PERIOD);
        true
    }
}
