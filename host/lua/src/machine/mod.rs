//! A Lua state, behind a safe interface. All of the crate's `unsafe` is in this module.
//!
//! It sits directly on the C API. The values of the `mlua` crate will not do: they share 8,000
//! slots and panic past that, and its errors reach a script as userdata, where Redis's are strings
//! and tables.
//!
//! # Errors
//!
//! Lua raises an error by jumping to the thread's innermost protected call, and ends the process if
//! there is none. No jump may pass a Rust frame that owns anything. The manual marks each function
//! of the API with the errors that it can raise, and the safety comments here refer to those marks:
//!
//! | mark | raises | why it does not here |
//! | --- | --- | --- |
//! | `-` | nothing | but see [`PINNED_MESSAGES`] |
//! | `m` | when memory is refused | while Rust code runs, the allocator refuses nothing |
//! | `e`, `v` | anything | the block says how its errors are ruled out, or its frame owns nothing |
//!
//! A function that allocates may also run finalizers, which only userdata has, and no state here
//! has any. A native function returns its error, which [`enter`] raises once its frames have gone.

#![allow(unsafe_code)]

mod allocator;
mod exports;
mod pool;
mod raw;
mod stack;
mod value;

use std::ffi::{CStr, c_int, c_void};
use std::rc::Rc;

use allocator::{Budget, allocate};
use mlua_sys::{self as ffi, lua_State};
use pool::Pool;
use russet_interface::Report;
use stack::Exit;
pub(crate) use stack::{Compiled, Slot, Stack};
pub(crate) use value::{Native, Raise, Returned, Value};

use crate::session::Session;

/// How many steps run between two reports to the engine: at most about a millisecond's worth. A
/// step is a jump or a call, as `c/execution.h` counts them.
const TICK: c_int = 20_000;

/// The messages that `lua_pcall`, `lua_load` and `lua_resume` make outside their own protection.
///
/// If memory for one were refused, that error would pass the caller by, or find no protected call
/// at all. Lua allocates nothing for a string that exists, so the registry keeps these.
const PINNED_MESSAGES: [&CStr; 3] = [
    c"error in error handling",
    c"C stack overflow",
    c"cannot resume non-suspended coroutine",
];

/// The upvalue of a native function's closure that holds whatever it was given, such as the
/// function that it stands in for. The first holds its [`Native`].
const HELD_UPVALUE: c_int = ffi::lua_upvalueindex(2);

/// What the allocator, the hook and every native function of a state can reach.
struct Shared<'a> {
    session: Session<'a>,
    budget: Budget,
    pool: Pool,
}

pub(crate) struct Machine<'a> {
    state: *mut lua_State,
    /// The state holds its address, so it must neither move nor be borrowed mutably.
    shared: Rc<Shared<'a>>,
}

impl<'a> Machine<'a> {
    /// Makes a state with Lua's base, table, string and math libraries.
    pub(crate) fn new(session: Session<'a>) -> Self {
        let shared = Rc::new(Shared {
            session,
            budget: Budget::default(),
            pool: Pool::default(),
        });

        let address = Rc::as_ptr(&shared).cast_mut().cast();
        // SAFETY: the allocator's argument is a `Shared`, which is dropped only after the state.
        // The allocator refuses nothing yet, so the state is not null.
        let state = unsafe { ffi::lua_newstate(allocate, address) };
        // SAFETY: the state is alive. This only stores the function.
        unsafe { ffi::lua_atpanic(state, report_unprotected_error) };

        for open in [
            ffi::luaopen_base,
            ffi::luaopen_table,
            ffi::luaopen_string,
            ffi::luaopen_math,
        ] {
            // SAFETY: the empty stack has room. `lua_call` is marked `e`, but in a new state these
            // functions can fail only for memory, and none is refused.
            unsafe {
                ffi::lua_pushcclosure(state, open, 0);
                ffi::lua_call(state, 0, 0);
            }
        }

        for message in PINNED_MESSAGES {
            // SAFETY: the empty stack has room. `lua_setfield` is marked `e` for metamethods, and
            // the registry has none. No memory is refused.
            unsafe {
                ffi::lua_pushboolean(state, true.into());
                ffi::lua_setfield(state, ffi::LUA_REGISTRYINDEX, message.as_ptr());
            }
        }

        Self { state, shared }
    }

    /// Lends an empty stack, with this many more bytes allowed.
    pub(crate) fn with<T>(&mut self, allowance: u64, work: impl FnOnce(&mut Stack) -> T) -> T {
        self.shared.budget.allow(allowance);

        // SAFETY: the state is this machine's.
        unsafe { set_hook(self.state, TICK) };
        // SAFETY: the state is idle, and the mutable borrow keeps it for this stack alone.
        let result = work(&mut unsafe { Stack::new(self.state, &self.shared) });
        // SAFETY: the stack, and all that was borrowed from it, has gone. The mark is `-`.
        unsafe { ffi::lua_settop(self.state, 0) };

        result
    }

    /// How many bytes the state holds.
    pub(crate) fn memory(&self) -> usize {
        self.shared.budget.used()
    }

    pub(crate) fn collect_garbage(&mut self) {
        // SAFETY: the state is idle. The mark is `e` for finalizers, of which there are none, and
        // the memory that shrinking its table of strings takes is not refused.
        unsafe { ffi::lua_gc(self.state, ffi::LUA_GCCOLLECT, 0) };
    }
}

impl Drop for Machine<'_> {
    fn drop(&mut self) {
        // SAFETY: no stack is on loan, and `shared` is dropped only after this.
        unsafe { ffi::lua_close(self.state) };
    }
}

/// # Safety
///
/// The state must be a [`Machine`]'s or one of its coroutines, and that must live for `'a`.
unsafe fn shared_of<'a>(state: *mut lua_State) -> &'a Shared<'a> {
    let mut shared = std::ptr::null_mut();
    // SAFETY: the allocator's argument is the machine's `Shared`, which is never borrowed mutably.
    unsafe {
        ffi::lua_getallocf(state, &mut shared);
        &*shared.cast()
    }
}

/// Has [`hook`] called whenever a thread has run so many steps.
///
/// # Safety
///
/// The state must be a [`Machine`]'s, or one of its coroutines.
unsafe fn set_hook(state: *mut lua_State, steps: c_int) {
    // SAFETY: the hook finds the `Shared` that such a state has. The mark is `-`.
    unsafe { ffi::lua_sethook(state, Some(hook), ffi::LUA_MASKCOUNT, steps) };
}

/// Reports a tick. Once told to stop, it raises at every step, so no `pcall` can go on for long.
unsafe extern "C-unwind" fn hook(state: *mut lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: only a machine's threads have this hook, and one of them is running.
    let shared = unsafe { shared_of(state) };
    if shared.session.ask(Report::Tick).is_ok() {
        return;
    }

    // SAFETY: Lua gives a hook room on the stack. Instructions run only within a protected call,
    // and the jump to it passes no Rust frame but this, which owns nothing.
    unsafe {
        set_hook(state, 1);
        ffi::lua_pushnil(state);
        ffi::lua_error(state)
    }
}

/// Calls the [`Native`] that the running closure holds.
unsafe extern "C-unwind" fn enter(state: *mut lua_State) -> c_int {
    // SAFETY: only a machine's threads have closures of this function, and one of them is running.
    let shared = unsafe { shared_of(state) };
    // SAFETY: only `Stack::push_closure` makes such closures, and it puts a `Native` in the first
    // upvalue. Without the `debug` library, no script can change it.
    let native = unsafe {
        let upvalue = *raw::russet_upvalues(state);
        std::mem::transmute::<*mut c_void, Native>(upvalue.payload.pointer)
    };

    shared.budget.set_refusable(false);
    // SAFETY: the thread has just begun this call, and runs nothing else until it returns.
    let exit = unsafe { Stack::new(state, shared) }.run(native);
    shared.budget.set_refusable(true);

    if shared.session.is_stopped() {
        // SAFETY: the state is one of the machine's threads.
        unsafe { set_hook(state, 1) };
    }

    match exit {
        Exit::Return(count) => count as c_int,
        // SAFETY: the stack holds just the arguments, as the original expects. None of those that
        // are replaced has upvalues of its own. It may raise, but this frame owns nothing.
        Exit::CallOriginal => unsafe {
            match ffi::lua_tocfunction(state, HELD_UPVALUE) {
                Some(original) => original(state),
                None => 0,
            }
        },
        // SAFETY: the error is on top. Native functions run only within a protected call, and the
        // jump to it passes no Rust frame but those of this function, which own nothing.
        Exit::Raise => unsafe { ffi::lua_error(state) },
    }
}

/// Without this, a breach of the rules above would end the process without a word.
extern "C-unwind" fn report_unprotected_error(_: *mut lua_State) -> c_int {
    panic!("Lua raised an error outside any protected call");
}
