//! The report of a crash.
//!
//! The engine is asked to describe itself only if the crash has not interrupted it, which a borrow
//! tells. A report does allocate, which a signal handler should not. But the process is lost by
//! then, so it does what it can in order of worth, and a second fault or an alarm ends it.

#![allow(unsafe_code)]

use std::backtrace::Backtrace;
use std::cell::{Cell, RefCell, RefMut};
use std::sync::atomic::{AtomicBool, Ordering};

use nix::libc::{self, c_int};
use nix::sys::signal::{self, SaFlags, SigAction, SigHandler, SigSet, Signal};
use russet_interface::{Engine, Level};

use crate::{daemon, log};

const FATAL: [Signal; 5] = [
    Signal::SIGSEGV,
    Signal::SIGBUS,
    Signal::SIGFPE,
    Signal::SIGILL,
    Signal::SIGABRT,
];
/// How many seconds a report may take.
const REPORT_SECONDS: u32 = 10;
/// The handler needs a stack of its own, since the fault may be that the usual one is full.
const STACK_SIZE: usize = 1 << 20;

thread_local! {
    /// Only the thread that drives an engine may ask it.
    static ENGINE: Cell<Option<Watched>> = const { Cell::new(None) };
}

/// Has a panic or a fatal signal logged. This must come before wasmtime starts, which passes on the
/// signals that are not its own to the handlers that it finds.
pub fn report_crashes() {
    let stack = vec![0u8; STACK_SIZE].leak();
    let stack = libc::stack_t {
        ss_sp: stack.as_mut_ptr().cast(),
        ss_flags: 0,
        ss_size: stack.len(),
    };
    let action = SigAction::new(
        SigHandler::Handler(handle),
        SaFlags::SA_ONSTACK | SaFlags::SA_NODEFER,
        SigSet::empty(),
    );

    // SAFETY: the stack is valid for its whole size, and is never freed.
    unsafe { libc::sigaltstack(&stack, std::ptr::null_mut()) };
    for signal in FATAL {
        // SAFETY: the handler never returns to the code that it interrupts.
        let _ = unsafe { signal::sigaction(signal, &action) };
    }

    std::panic::set_hook(Box::new(|panic| die(Signal::SIGABRT, &panic.to_string())));
}

/// An engine that a report may describe.
#[derive(Clone, Copy)]
pub(crate) struct Watched(&'static RefCell<Box<dyn Engine>>);

impl Watched {
    /// The engine is never dropped, since freeing every key would only delay the exit.
    pub(crate) fn new(engine: Box<dyn Engine>) -> Self {
        let watched = Self(Box::leak(Box::new(RefCell::new(engine))));
        ENGINE.set(Some(watched));
        watched
    }

    /// Takes the engine for one call.
    #[inline]
    pub(crate) fn lock(self) -> RefMut<'static, Box<dyn Engine>> {
        self.0.borrow_mut()
    }
}

/// What this thread's engine says of itself, unless it is in the middle of a call.
fn describe_engine() -> Option<Vec<String>> {
    let mut engine = ENGINE.get()?.0.try_borrow_mut().ok()?;
    engine.describe().ok()
}

extern "C" fn handle(number: c_int) {
    let signal = Signal::try_from(number).unwrap_or(Signal::SIGABRT);
    die(signal, &format!("crashed by signal: {number} ({signal})"))
}

/// Logs a report, and ends by the signal, so that a core can be dumped.
pub(crate) fn die(signal: Signal, cause: &str) -> ! {
    static IS_DYING: AtomicBool = AtomicBool::new(false);

    // A second fault, during the report, ends the process at once.
    let is_first_fault = !IS_DYING.swap(true, Ordering::SeqCst);
    if is_first_fault {
        nix::unistd::alarm::set(REPORT_SECONDS);
        daemon::remove_pid_file();
        write_report(cause);
    }

    // SAFETY: restoring the default action installs no handler.
    let _ = unsafe { signal::signal(signal, SigHandler::SigDfl) };
    if SigSet::from(signal).thread_unblock().is_ok() {
        let _ = signal::raise(signal);
    }
    std::process::exit(1)
}

fn write_report(cause: &str) {
    write_lines("=== RUSSET BUG REPORT START ===");
    write_lines(&format!("Russet {} {cause}", env!("CARGO_PKG_VERSION")));

    write_lines("------ STACK TRACE ------");
    write_lines(&Backtrace::force_capture().to_string());

    match describe_engine() {
        Some(lines) => write_lines(&lines.join("\n")),
        None => write_lines("The engine could not describe itself."),
    }
    write_lines("=== RUSSET BUG REPORT END ===");
}

fn write_lines(text: &str) {
    for line in text.lines() {
        log::write(Level::Warning, line);
    }
}

#[cfg(test)]
mod tests {
    use russet_interface::{Answer, Event, Output, Trap};

    use super::*;

    /// An engine whose turn fails with what a report would have got at that moment.
    struct Crashing;

    impl Engine for Crashing {
        fn turn(&mut self, _: u64, _: &[Event<'_>]) -> Result<Output, Trap> {
            Err(Trap(format!("{:?}", describe_engine())))
        }

        fn finish(&mut self, now: u64, _: Result<Answer, String>) -> Result<Output, Trap> {
            self.turn(now, &[])
        }

        fn describe(&mut self) -> Result<Vec<String>, Trap> {
            Ok(vec!["state".into()])
        }
    }

    #[test]
    fn a_report_never_enters_an_engine_that_is_running() {
        let engine = Watched::new(Box::new(Crashing));

        assert_eq!(engine.lock().turn(0, &[]).unwrap_err().0, "None");
        assert_eq!(describe_engine(), Some(vec!["state".into()]));
    }
}
