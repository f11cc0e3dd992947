//! The Lua interpreter, on a stack of its own, so that the loop can turn while a script is stuck.

#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::mem::{self, ManuallyDrop};
use std::rc::Rc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use russet_interface::{Call, DirectCaller, LinkedInterpreter, Order, Report};
use russet_lua::{Interpreter, Link, STACK_SIZE};

use crate::TaskError;
use crate::crash::Watched;
use crate::error::Attempt;

/// Where a script's commands go while the engine itself is calling the interpreter.
type LentCaller = Rc<Cell<Option<*mut DirectCaller<'static>>>>;

type InterpreterStack = ManuallyDrop<Coroutine<Order, Report, Infallible>>;

/// The one interpreter, which every clone shares.
#[derive(Clone)]
pub(crate) struct Scripts {
    engine: Watched,
    caller: LentCaller,
    /// The interpreter is made when it is first needed, and lasts as long as the process.
    interpreter: Rc<RefCell<Option<InterpreterStack>>>,
}

impl Scripts {
    pub(crate) fn new(engine: Watched) -> Self {
        Self {
            engine,
            caller: Rc::default(),
            interpreter: Rc::default(),
        }
    }

    /// Runs the interpreter until its next report.
    #[inline]
    pub(crate) fn run_order(&self, order: Order) -> Result<Report, TaskError> {
        let mut slot = self.interpreter.borrow_mut();
        let interpreter = match &mut *slot {
            Some(interpreter) => interpreter,
            None => slot.insert(self.start()?),
        };

        let CoroutineResult::Yield(report) = interpreter.resume(order);
        Ok(report)
    }

    #[cold]
    fn start(&self) -> Result<InterpreterStack, TaskError> {
        let stack = DefaultStack::new(STACK_SIZE).or_report("no stack for Lua")?;
        let engine = self.engine;
        let caller = self.caller.clone();

        let coroutine = Coroutine::with_stack(stack, move |yielder, order| {
            interpret(
                &EngineLink {
                    engine,
                    caller,
                    yielder,
                },
                order,
            )
        });
        Ok(ManuallyDrop::new(coroutine))
    }
}

impl LinkedInterpreter for Scripts {
    fn run_order(&mut self, order: Order, caller: &mut DirectCaller<'_>) -> Result<Report, String> {
        // SAFETY: only the lifetime changes, and the pointer is withdrawn before that ends. A panic
        // in between ends the process.
        let caller =
            unsafe { mem::transmute::<*mut DirectCaller<'_>, *mut DirectCaller<'static>>(caller) };

        self.caller.set(Some(caller));
        let report = Self::run_order(self, order);
        self.caller.set(None);

        report.map_err(|error| error.to_string())
    }
}

/// A report goes back to whoever gave the order, but most commands are run from the interpreter's
/// stack.
struct EngineLink<'a> {
    engine: Watched,
    caller: LentCaller,
    yielder: &'a Yielder<Order, Report>,
}

impl Link for EngineLink<'_> {
    fn report(&self, report: Report) -> Order {
        self.yielder.suspend(report)
    }

    fn call_directly(&self, call: &Call, reply: &mut Vec<u8>) -> bool {
        match self.caller.get() {
            // SAFETY: the caller is on loan until the interpreter next reports. Nothing else uses
            // it meanwhile, since the interpreter is borrowed and so cannot be entered again.
            Some(caller) => unsafe { (*caller)(call, reply) },
            None => self.engine.lock().call_directly(call, reply),
        }
    }
}

fn interpret(link: &EngineLink, mut order: Order) -> Infallible {
    let mut interpreter = Interpreter::new(link);

    loop {
        let ending = interpreter.obey(order);
        order = link.report(Report::Ended(ending));
    }
}
