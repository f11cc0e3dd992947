//! What an engine and a host's Lua interpreter say to each other.
//!
//! They take turns. The engine suspends with an [`Order`], and the host answers with a [`Report`].
//! Until a report is [`Report::Ended`], the next order is [`Order::Resume`] or [`Order::Stop`],
//! though other tasks and whole turns may come between.

use crate::Level;

/// What an engine asks of the interpreter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    /// Compile some code and keep it. A library is also run, so that it registers its functions.
    Compile(Source),
    /// Run what was kept.
    Run(Invocation),
    /// Drop what was kept under these numbers.
    Forget(Vec<u64>),
    /// Go on, with this answer to the last report: a reply in RESP, or nothing.
    Resume(Vec<u8>),
    /// Make the running code fail, in a way that it cannot catch.
    Stop,
}

/// A script, or a library of functions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    /// The number to keep the compiled code under.
    pub id: u64,
    /// Lua, without any `#!` line.
    pub code: Vec<u8>,
    /// Whether the code is a library of functions, and not a script.
    pub is_library: bool,
    /// How many more bytes the interpreter may take meanwhile.
    pub memory_limit: u64,
}

/// One run of a script or a function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invocation {
    /// The number of the script or library.
    pub id: u64,
    /// For a library, how many functions it registered before the one to run.
    pub function: Option<u32>,
    /// The keys and then the other arguments, as two arrays in RESP.
    pub arguments: Vec<u8>,
    /// Whether the result is wanted in RESP3.
    pub resp3: bool,
    /// How many more bytes the interpreter may take meanwhile.
    pub memory_limit: u64,
}

/// What the interpreter has come to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    /// The code runs a command, and wants its reply.
    Call(Request),
    /// The code asks whether it may run this request in RESP, and wants a boolean or an error.
    Check(Vec<u8>),
    /// The code writes to the log.
    Log((Level, Vec<u8>)),
    /// A library offers a function, and wants a status or an error.
    Register(Registration),
    /// The code has run for a while, or wants to know of the engine. The answer is an array in RESP
    /// of the version of Redis that the engine reports, and of what its counter reads.
    Tick,
    /// The order has been carried out.
    Ended(Ending),
}

/// A command that a script runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The command's words, as an array in RESP.
    pub words: Vec<u8>,
    /// Whether the reply is wanted in RESP3.
    pub resp3: bool,
    /// Whether the command's effects go to the append-only file.
    pub is_logged: bool,
    /// Whether the command's effects go to replicas.
    pub is_replicated: bool,
}

/// A [`Request`] whose words are still the script's own.
#[derive(Clone, Copy, Debug)]
pub struct Call<'a> {
    /// The command's name and its arguments.
    pub words: &'a [&'a [u8]],
    /// Whether the reply is wanted in RESP3.
    pub resp3: bool,
    /// Whether the command's effects go to the append-only file.
    pub is_logged: bool,
    /// Whether the command's effects go to replicas.
    pub is_replicated: bool,
}

/// A function of a library.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Registration {
    /// The function's name.
    pub name: Vec<u8>,
    /// The library's description of the function.
    pub description: Option<Vec<u8>>,
    /// The function's flags, such as `no-writes`.
    pub flags: Vec<Vec<u8>>,
}

/// How an order ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ending {
    /// A run's result in RESP, or nothing for any other order.
    pub outcome: Result<Vec<u8>, Failure>,
    /// How many bytes the interpreter holds now.
    pub memory: u64,
}

/// Why code failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The code does not compile, for this reason.
    Syntax(Vec<u8>),
    /// The code ended with this error reply. If the error was raised, the text says where, such as
    /// `@user_script:1`.
    Error((Vec<u8>, Option<String>)),
}

/// Does what [`Engine::call_directly`](crate::Engine::call_directly) does.
pub type DirectCaller<'a> = dyn FnMut(&Call<'_>, &mut Vec<u8>) -> bool + 'a;

/// A host's interpreter, which a natively linked engine can call in the middle of a turn.
pub trait LinkedInterpreter {
    /// Runs until the next report, or fails as a task would. The engine is in use meanwhile, so a
    /// script's commands go to `caller`.
    fn run_order(&mut self, order: Order, caller: &mut DirectCaller<'_>) -> Result<Report, String>;
}
