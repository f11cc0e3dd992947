//! The work that an engine suspends for, and what the host answers.

use crate::disk::{Pieces, Step};
use crate::script::{Order, Report};

/// Work for the host. Each answers [`Answer::Done`] unless it says otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    /// Make this the working folder. Answers [`Answer::Directory`].
    ChangeDirectory(String),
    /// Write the log to this file from now on, or to standard output if there is none.
    OpenLog(Option<String>),
    /// Listen on exactly these sockets. After a failure the engine asks for the previous ones.
    Listen(Listeners),
    /// Run a job now, without waiting for those in the background. Answers [`Answer::Pieces`].
    Run(Vec<Step>),
    /// Report what the process uses. Answers [`Answer::Usage`].
    Measure,
    /// Do nothing for this many microseconds.
    Sleep(u64),
    /// Give the Lua interpreter an order. Answers [`Answer::Script`].
    Script(Order),
}

/// The result of a task that succeeded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// It is done.
    Done,
    /// What a job read.
    Pieces(Pieces),
    /// The absolute path of the new working folder.
    Directory(String),
    /// What the process uses.
    Usage(Usage),
    /// What the interpreter has come to.
    Script(Report),
}

/// Where to accept connections.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listeners {
    /// The addresses to listen on with TCP. Empty for none.
    pub addresses: Vec<BindAddress>,
    /// The TCP port.
    pub port: u16,
    /// The length of the queue of connections not yet accepted.
    pub backlog: u32,
    /// Seconds of silence before TCP probes a client, or 0 for never.
    pub keepalive: u32,
    /// The path of a Unix socket to listen on.
    pub unix_socket: Option<String>,
    /// That socket's permission bits, or 0 to leave them to the umask.
    pub unix_permissions: u32,
}

/// One address to listen on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    /// An IPv4 or IPv6 address, or a host name.
    pub host: String,
    /// Whether to go on without it when this machine has no such address or protocol.
    pub optional: bool,
}

/// What the host's process uses. A figure that the host cannot know is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// Resident memory, in bytes.
    pub resident_bytes: u64,
    /// The machine's memory, in bytes.
    pub system_bytes: u64,
    /// CPU time in user mode, in microseconds.
    pub user_micros: u64,
    /// CPU time in the kernel, in microseconds.
    pub system_micros: u64,
}
