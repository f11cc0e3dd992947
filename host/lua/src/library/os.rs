//! `os`, of which a script has only the clock.

use crate::machine::{Native, Raise, Returned, Stack};

const NANOS_PER_SECOND: f64 = 1e9;

pub(super) const FUNCTIONS: &[(&str, Native)] = &[("clock", clock)];

/// Gives seconds, from the counter that times commands.
fn clock(stack: &mut Stack) -> Result<Returned, Raise> {
    let answer = stack.session().tick()?;
    stack.give(answer.nanos as f64 / NANOS_PER_SECOND)
}
