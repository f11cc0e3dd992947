//! What a host and an engine say to each other: `wit/engine-0.2.wit`, in Rust.
//!
//! A host runs a loop. Each *turn* it gives the engine the time and every [`Event`] since the last
//! turn, and carries out the [`Action`]s that come back.
//!
//! When the engine needs something done before it can go on, it *suspends*: the [`Output`] ends in
//! [`Next::Perform`]. Nothing else happens in the engine until the host has performed that
//! [`Task`] and called [`Engine::finish`]. Starting up is a series of such tasks and of jobs
//! on files, so a host holds no rule about what to open or load.

mod disk;
mod mirror;
mod module;
mod script;
mod shared;
mod task;
pub mod v0_1;

use std::cell::RefCell;

pub use disk::{CANNOT_OPEN, Piece, Pieces, Queue, Span, Step};
pub use mirror::Mirror;
pub use module::{
    Activation, Declaration, Grant, Manifest, ModuleOrder, ModuleReport, Place, Range, Token,
};
pub use script::{
    Call, DirectCaller, Ending, Failure, Invocation, LinkedInterpreter, Order, Registration,
    Report, Request, Source,
};
pub use shared::{Allocation, SharedBuffer, SharedPiece, SharedSlice, Splice};
pub use task::{
    Answer, BindAddress, Credentials, Listeners, LogSetup, ProcessStep, Task, Tls, Usage,
    Verification,
};

/// The version of Redis whose behaviour an engine has.
pub const REDIS_VERSION: &str = "7.4.0";

/// An engine, linked natively or running as a component.
pub trait Engine {
    /// Runs one turn. Events that arrive while the engine is suspended are kept until it resumes.
    fn turn(&mut self, now: UnixMicros, events: &[Event<'_>]) -> Result<Output, Trap>;

    /// Ends the current task with its answer or with the cause of its failure, and resumes. After a
    /// short task the host may repeat the last time, and the engine then goes by the counter.
    fn finish(&mut self, now: UnixMicros, result: Result<Answer, String>) -> Result<Output, Trap>;

    /// Runs a command for the script that the host is performing, without ending that task, and
    /// adds its reply in RESP to `reply`. It is a short cut for a natively linked engine.
    ///
    /// Returns `false` if nothing was done, and the host must give a [`Report::Call`] instead.
    fn call_directly(&mut self, _call: &Call<'_>, _reply: &mut Vec<u8>) -> bool {
        false
    }

    /// Offers an interpreter that the engine may give orders without suspending. It must be the one
    /// that performs [`Task::Script`]. Only a natively linked engine takes the offer.
    fn link_interpreter(&mut self, _interpreter: Box<dyn LinkedInterpreter>) {}

    /// Gives the lines of a crash report: what the engine was doing, and its state. It changes
    /// nothing.
    fn describe(&mut self) -> Result<Vec<String>, Trap>;
}

/// A sandboxed engine stopped for good. A natively linked one never returns this.
#[derive(Debug, thiserror::Error)]
#[error("the engine trapped: {0}")]
pub struct Trap(pub String);

/// Wall-clock time, in microseconds since 1970.
pub type UnixMicros = u64;

/// The engine's one import: a monotonic count of nanoseconds, which times commands.
pub type Counter = Box<dyn FnMut() -> u64>;

/// Everything an engine is made from.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// The source of all the engine's randomness. Secret, since it keys the hash tables.
    pub seed: (u64, u64),
    /// The configuration file, if there is one.
    pub config_file: Option<ConfigFile>,
    /// More lines of configuration, from standard input.
    pub standard_input: Vec<u8>,
    /// Command-line words that override the file, such as `--port` and `7000`.
    pub arguments: Vec<Vec<u8>>,
    /// What `INFO` and the log say about the process.
    pub process: Process,
}

/// A configuration file as it was read, not yet decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigFile {
    /// The file's absolute path.
    pub path: String,
    /// The file's contents.
    pub bytes: Vec<u8>,
}

/// Facts about the host's process.
#[derive(Clone, Debug, Default)]
pub struct Process {
    /// The process id.
    pub id: u32,
    /// The absolute path of the program.
    pub executable: String,
    /// The system's name, release and machine, as `uname -srm` prints them.
    pub os: String,
    /// How the host waits for sockets, such as `epoll`.
    pub multiplexing_api: String,
    /// How many descriptors the process may have open, if there is a limit.
    pub file_limit: Option<u64>,
    /// Whether systemd has started the process, and waits to hear from it.
    pub has_systemd: bool,
    /// Whether upstart has started the process, and waits to hear from it.
    pub has_upstart: bool,
    /// The absolute path of the system's folder for temporary files, if there is one.
    pub temporary_folder: Option<String>,
    /// The first word of the process's command line.
    pub name: String,
    /// The adjustment of the process's score for the kernel's OOM killer, as it was at the start.
    pub oom_score_adjustment: i32,
}

/// The host's number for a connection.
///
/// Numbers index a table, so they should be small. One may be used again only after the engine
/// has given it up with [`Action::Close`] or [`Action::Abort`].
pub type Connection = u32;

/// The most bytes that a host should take from one connection in a turn, so that none keeps the
/// others waiting.
pub const NARROW_READ: usize = 64 * 1024;
/// The most bytes that a host should take in a turn from a connection that the engine has
/// [widened](Action::Widen).
pub const WIDE_READ: usize = 4 << 20;

/// How many of the highest descriptors are kept from clients, for files and for other servers.
const SPARE_DESCRIPTORS: u64 = 22;

/// Whether a descriptor is one that no client may hold, under a limit on open files.
///
/// A system always gives the lowest that is free. So when a client gets such a one, all below it
/// are in use, by whatever means. The engine refuses that client, and a host accepts no other
/// meanwhile.
pub fn is_spare_descriptor(descriptor: i32, file_limit: u64) -> bool {
    let first = file_limit
        .saturating_sub(SPARE_DESCRIPTORS)
        .max(file_limit / 2);
    u64::try_from(descriptor).is_ok_and(|descriptor| descriptor >= first)
}

/// Something that happened outside the engine.
#[derive(Clone, Debug)]
pub enum Event<'a> {
    /// A client connected.
    Opened(Connection, Endpoints),
    /// Bytes arrived, split anywhere. At most one for each connection in a turn.
    Received(Connection, &'a [u8]),
    /// Bytes arrived, and the host has added them to the buffer of an [`Action::Gather`]. The
    /// engine takes the buffer out of the cell. This stands in place of [`Self::Received`].
    Gathered(Connection, RefCell<Vec<u8>>),
    /// How many bytes the host holds that the client has not taken. Sent when that changes.
    Unsent(Connection, u64),
    /// No more bytes will arrive. The engine runs what it has received, then closes.
    HungUp(Connection),
    /// The process got the signal of this name: `SIGTERM`, `SIGINT` or `SIGUSR1`.
    Signal(&'a str),
    /// The oldest job of a queue has ended, with what it read or with the cause of its failure.
    Finished(Queue, Result<Pieces, String>),
    /// The [`Dial`] with this ticket has made a connection, or has failed for this cause.
    Dialled(u64, Result<(Connection, Endpoints), String>),
    /// The program with this process id has ended: with a status, or by the signal of a number.
    Exited(u32, Result<u8, u8>),
    /// The [lookup](Action::Resolve) with this ticket has found an IP address, or has failed for
    /// this cause.
    Resolved(u64, Result<String, String>),
    /// A client has shown a valid certificate, with these common names and these URIs. This comes
    /// before its first bytes, and only if [`Tls::reports_names`] asks for it.
    Certified(Connection, Vec<String>, Vec<String>),
}

/// A connection to make to another server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dial {
    /// The engine's number for this attempt.
    pub ticket: u64,
    /// An IPv4 or IPv6 address, or a host name.
    pub host: String,
    /// The TCP port.
    pub port: u16,
    /// Whether to speak TLS.
    pub is_secure: bool,
    /// The address of this machine to connect from, if not any.
    pub source: Option<String>,
    /// The milliseconds after which to give up.
    pub time_limit: u64,
}

/// The two ends of a connection.
#[derive(Clone, Debug, Default)]
pub struct Endpoints {
    /// The other end: `ip:port`, `[ip]:port`, or `path:0` on a Unix socket.
    pub remote: String,
    /// The server's end, in the same form.
    pub local: String,
    /// Whether this is a Unix socket.
    pub unix: bool,
    /// Whether the connection speaks TLS.
    pub is_secure: bool,
    /// Whether the connection came to the port of the cluster's bus.
    pub is_bus: bool,
    /// The socket's file descriptor, or -1 where there is none.
    pub descriptor: i32,
    /// The number of the thread that serves the socket. The engine's own is 0.
    pub io_thread: u32,
}

/// What a call into the engine asks of the host.
#[derive(Debug)]
pub struct Output {
    /// To be carried out first, in order.
    pub actions: Vec<Action>,
    /// What to do after that.
    pub next: Next,
}

/// A request that the engine does not wait for.
#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// Send these bytes, after any sent before.
    Send(Connection, Vec<u8>),
    /// Stop reading, send what is left, then close.
    Close(Connection),
    /// Close now, dropping what is unsent.
    Abort(Connection),
    /// Write one line to the log. It holds no control characters.
    Log(Level, String),
    /// Run a job in the background, and report its end with [`Event::Finished`].
    Submit(Queue, Vec<Step>),
    /// Connect in the background, and report the outcome with [`Event::Dialled`].
    Dial(Dial),
    /// Mark later lines of the log with this letter: `M` for a master, `S` for a replica, and `X`
    /// for a sentinel.
    Mark(char),
    /// Whether [`WIDE_READ`] may be read from this connection in a turn, and not only
    /// [`NARROW_READ`] as at first. A host may ignore this.
    Widen(Connection, bool),
    /// Much memory has been freed: give it back to the system. A host may ignore this.
    Release,
    /// Look up a host name in the background, and report the outcome with [`Event::Resolved`] and
    /// this ticket.
    Resolve(u64, String),
    /// Whether small writes to this connection leave at once, as they do at first, or may wait to
    /// be joined by others (`TCP_NODELAY`). A host may ignore this.
    NoDelay(Connection, bool),
    /// Like [`Self::Send`], with some stored bytes in their places. Only a linked engine asks for
    /// this, and only of a host that has offered to share buffers.
    SendSpliced(Connection, Vec<u8>, Vec<Splice>),
    /// A long request is open, which starts with the bytes of this buffer and needs about so many
    /// in all. Add the next bytes that come to the buffer, and give it back with
    /// [`Event::Gathered`]. The buffer may grow only as bytes arrive. Later reads are narrow.
    ///
    /// Only a linked engine asks for this, and only of a host that has offered to share buffers.
    /// It does so in the turn in which bytes have come from the connection, which the host must not
    /// have read since.
    Gather(Connection, Vec<u8>, usize),
}

/// How much a log line matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Of use to Russet's developers.
    Debug,
    /// Routine, and frequent.
    Verbose,
    /// What an operator wants in production.
    Notice,
    /// Needs an operator's attention.
    Warning,
}

/// What the host does once it has carried out the actions.
#[derive(Debug, PartialEq)]
pub enum Next {
    /// Run another turn when there are events, and no later than this time.
    Wait(UnixMicros),
    /// The engine is suspended: perform this task, then call [`Engine::finish`].
    Perform(Task),
    /// End the process: successfully, or with this one line for the operator.
    Exit(Result<(), String>),
}
