//! Runs an engine's scripts and functions on Lua 5.1.
//!
//! It has no I/O and no clock, and knows no command: what a script may do is the engine's business.
//! An order runs to its end on the caller's stack, and calls the [`Link`] for each report before.

mod convert;
mod library;
mod machine;
mod number;
mod orders;
mod sandbox;
mod session;

use machine::Machine;
use russet_interface::{Ending, Order};
pub use session::Link;
use session::Session;

/// How much stack a thread that runs scripts needs, even in a build that is not optimised.
pub const STACK_SIZE: usize = 64 << 20;
/// Garbage beyond this many bytes, on top of as much as is live, is not left for later scripts.
const MIN_SWEEP: usize = 8 << 20;
/// The most bytes of a script's arguments that stay among the globals until the next order.
const MAX_KEPT: usize = 16 * 1024;
/// The allowance of memory for work that runs no script.
const UNLIMITED: u64 = u64::MAX;

/// One Lua state, with all the code that an engine has given it.
pub struct Interpreter<'a> {
    machine: Machine<'a>,
    /// How much memory was in use after the last full collection.
    live: usize,
}

impl<'a> Interpreter<'a> {
    /// Makes one that reports through `link`.
    pub fn new(link: &'a dyn Link) -> Self {
        let mut machine = Machine::new(Session::new(link));
        machine
            .with(UNLIMITED, sandbox::build)
            .expect("nothing limits the first allocations");

        Self {
            live: machine.memory(),
            machine,
        }
    }

    /// Carries out an order.
    pub fn obey(&mut self, order: Order) -> Ending {
        let allowance = match &order {
            Order::Compile(source) => source.memory_limit,
            Order::Run(invocation) => invocation.memory_limit,
            _ => UNLIMITED,
        };
        let has_forgotten_many = matches!(&order, Order::Forget(ids) if ids.len() > 1);
        let is_small_run = matches!(&order, Order::Run(run) if run.arguments.len() <= MAX_KEPT);
        let outcome = self
            .machine
            .with(allowance, |stack| orders::run_order(stack, order));

        // Tidying has an allowance of its own, since the order may have used up its memory.
        if !is_small_run {
            let _ = self.machine.with(UNLIMITED, sandbox::tidy);
        }

        if has_forgotten_many || self.machine.memory() > 2 * self.live + MIN_SWEEP {
            self.machine.collect_garbage();
            self.live = self.machine.memory();
        }

        Ending {
            outcome,
            memory: self.machine.memory() as u64,
        }
    }
}
