//! The Lua interpreter, on a stack of its own, so that the loop can turn while a script is stuck.

use std::convert::Infallible;
use std::mem::ManuallyDrop;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use russet_interface::{Call, Order, Report};
use russet_lua::{Interpreter, Link, STACK_SIZE};

use crate::TaskError;
use crate::crash::Watched;
use crate::error::Attempt;

pub(crate) struct Scripts {
    engine: Watched,
    /// The interpreter is made when it is first needed, and lasts as long as the process.
    interpreter: Option<ManuallyDrop<Coroutine<Order, Report, Infallible>>>,
}

impl Scripts {
    pub(crate) fn new(engine: Watched) -> Self {
        Self {
            engine,
            interpreter: None,
        }
    }

    /// Runs the interpreter until its next report.
    pub(crate) fn run_order(&mut self, order: Order) -> Result<Report, TaskError> {
        let interpreter = match &mut self.interpreter {
            Some(interpreter) => interpreter,
            None => {
                let stack = DefaultStack::new(STACK_SIZE).or_report("no stack for Lua")?;
                let engine = self.engine;
                let coroutine = Coroutine::with_stack(stack, move |yielder, order| {
                    interpret(&EngineLink { engine, yielder }, order)
                });
                self.interpreter.insert(ManuallyDrop::new(coroutine))
            }
        };

        let CoroutineResult::Yield(report) = interpreter.resume(order);
        Ok(report)
    }
}

/// A report goes back to the event loop, but most commands are run from the interpreter's stack.
struct EngineLink<'a> {
    engine: Watched,
    yielder: &'a Yielder<Order, Report>,
}

impl Link for EngineLink<'_> {
    fn report(&self, report: Report) -> Order {
        self.yielder.suspend(report)
    }

    fn call_directly(&self, call: &Call, reply: &mut Vec<u8>) -> bool {
        self.engine.lock().call_directly(call, reply)
    }
}

fn interpret(link: &EngineLink, mut order: Order) -> Infallible {
    let mut interpreter = Interpreter::new(link);

    loop {
        let ending = interpreter.obey(order);
        order = link.report(Report::Ended(ending));
    }
}
