//! The work that an engine suspends for, and what the host answers.

use crate::ConfigFile;
use crate::disk::{Pieces, Step};
use crate::module::{ModuleOrder, ModuleReport};
use crate::script::{Order, Report};

/// Work for the host. Each answers [`Answer::Done`] unless it says otherwise.
#[derive(Clone, Debug, PartialEq)]
pub enum Task {
    /// Make this the working folder. Answers [`Answer::Directory`].
    ChangeDirectory(String),
    /// Write the server's log to these destinations from now on.
    OpenLog(LogSetup),
    /// Read the files of TLS and use them for new connections, or forget them.
    Secure(Option<Box<Tls>>),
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
    /// Give the modules an order. Answers [`Answer::Module`].
    Module(ModuleOrder),
    /// Read the file of a path, or the files of a pattern in the order of their names. Answers
    /// [`Answer::Files`].
    ReadFiles(String),
    /// Give a file new contents, whole or not at all, and leave its permissions as they are.
    ReplaceFile((String, Vec<u8>)),
    /// Give so many bytes that are random enough for a password. Answers [`Answer::Bytes`].
    Random(u32),
    /// Take a step in the life of the process.
    Process(ProcessStep),
    /// Look up a host name. Answers [`Answer::Address`].
    Resolve(String),
    /// Start a program, given with its arguments, and report its end with
    /// [`Event::Exited`](crate::Event::Exited). Answers [`Answer::Child`].
    Launch(Vec<String>),
}

/// The result of a task that succeeded.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    /// The task has been performed, and has no other result.
    Done,
    /// What a job read.
    Pieces(Pieces),
    /// The absolute path of the new working folder.
    Directory(String),
    /// What the process uses.
    Usage(Usage),
    /// What the interpreter has come to.
    Script(Report),
    /// What a module has come to.
    Module(ModuleReport),
    /// Files, with their true paths.
    Files(Vec<ConfigFile>),
    /// Random bytes.
    Bytes(Vec<u8>),
    /// An IP address.
    Address(String),
    /// The process id of a program.
    Child(u32),
}

/// Where to accept connections.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listeners {
    /// The addresses to listen on with TCP. Empty for none.
    pub addresses: Vec<BindAddress>,
    /// The TCP port.
    pub port: u16,
    /// The port for TLS on the same addresses. Either port may be 0, for none.
    pub tls_port: u16,
    /// The port of a cluster's bus, or 0, and whether that speaks TLS.
    pub bus: (u16, bool),
    /// The length of the queue of connections not yet accepted.
    pub backlog: u32,
    /// Seconds of silence before TCP probes a client, or 0 for never.
    pub keepalive: u32,
    /// The path of a Unix socket to listen on.
    pub unix_socket: Option<String>,
    /// The Unix socket's permission bits, or 0 to leave them to the umask.
    pub unix_permissions: u32,
    /// The mark of the TCP sockets, for routing and filtering (`SO_MARK`), or 0 for none.
    pub mark: u32,
    /// The name of the Unix socket's group, if not that of the process.
    pub unix_group: Option<String>,
}

/// One address to listen on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindAddress {
    /// An IPv4 or IPv6 address, or a host name.
    pub host: String,
    /// Whether to go on without the address when this machine has no such address or protocol.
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
    /// The part of `user_micros` that is the engine's own thread's.
    pub engine_user_micros: u64,
    /// The part of `system_micros` that is the engine's own thread's.
    pub engine_system_micros: u64,
}

/// Where the log goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogSetup {
    /// A file, if not standard output.
    pub file: Option<String>,
    /// The name and the number of the facility under which the log goes to syslog too.
    pub syslog: Option<(String, u8)>,
    /// The form of a line, if not Redis's: `logfmt` or `json`.
    pub format: Option<String>,
    /// The form of a line's time, if not Redis's: `iso8601` or `milliseconds`.
    pub time_format: Option<String>,
}

/// The files with which one end of a TLS connection shows who it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credentials {
    /// The file of the chain of certificates.
    pub certificate_file: String,
    /// The file of the private key.
    pub key_file: String,
    /// What the private key is encrypted with.
    pub passphrase: Option<String>,
}

/// How connections are secured.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tls {
    /// What is shown on the connections that the host accepts.
    pub server: Credentials,
    /// What is shown on the connections that the host makes.
    pub client: Credentials,
    /// Files and folders of the certificates that may sign the other end's.
    pub authorities: Vec<String>,
    /// Whether a client needs a certificate.
    pub verification: Verification,
    /// The versions of the protocol, such as `TLSv1.3`, or none for all.
    pub protocols: Vec<String>,
    /// The suites of TLS 1.3, or none for all.
    pub suites: Vec<String>,
    /// Whether the server's order of suites comes before the client's.
    pub prefers_own_order: bool,
    /// How many sessions may be resumed.
    pub sessions: u32,
    /// The suites of TLS 1.2 as an OpenSSL cipher list, or empty for all.
    pub ciphers: String,
    /// Whether the engine wants [`Event::Certified`](crate::Event::Certified).
    pub reports_names: bool,
}

/// Whether a client must have a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Verification {
    Off,
    Optional,
    Required,
}

/// A step in the life of a process.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProcessStep {
    /// Go on in the background.
    Daemonize,
    /// Let whoever started the process go, and keep its id in this file until it ends. Only writing
    /// the file can fail.
    Settle(Option<String>),
    /// Send these lines to systemd.
    NotifySystemd(String),
    /// Stop until upstart continues the process.
    StopForUpstart,
    /// End by this signal, `SIGSEGV` or `SIGABRT`, as after a fault.
    Crash(String),
    /// Hold a lock on this file, made if need be, until the process ends. Fail if another process
    /// has it.
    Lock(String),
    /// Fail unless this is the path of a program that the process may start.
    CheckProgram(String),
    /// End a program that the process has started.
    Kill(u32),
    /// Show this title in place of the process's command line.
    SetTitle(String),
    /// Adjust the process's score for the kernel's OOM killer by this, from -1000 to 1000.
    AdjustOomScore(i32),
    /// Keep the process's memory out of transparent huge pages from now on.
    DisableHugePages,
    /// Run the engine's thread, and those that it starts from now on, on the CPUs of a list such as
    /// `0-7:2,9`.
    SetServerCpus(String),
    /// Run the threads that work on files on the CPUs of such a list.
    SetBackgroundCpus(String),
    /// Start threads for the clients' sockets, until there are so many with the engine's own.
    StartIoThreads(u32),
}
