//! The values that options hold, beyond numbers and text.

use std::fmt;

use russet_interface::Endpoints;

/// A line that sets no option, but is kept for the part of the server that understands it.
#[derive(Clone, Debug)]
pub struct Directive {
    /// Where the line stands, such as `redis.conf, line 7`.
    pub place: String,
    /// The line's words, without the first.
    pub words: Vec<Vec<u8>>,
}

/// A `rename-command` line.
#[derive(Clone, Debug)]
pub struct Rename {
    /// Where the line stands, such as `redis.conf, line 7`.
    pub place: String,
    /// The name that the command has before this line.
    pub old: Vec<u8>,
    /// The name that the command is to have. If that is empty, clients cannot call it.
    pub new: Vec<u8>,
}

/// Which clients may do something dangerous.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permit {
    /// No client may.
    Nobody,
    /// Any client may.
    Everybody,
    /// Clients on loopback or on the Unix socket may.
    Local,
}

impl Permit {
    /// Whether the client with these ends of its connection is among those who may.
    pub fn allows(self, client: &Endpoints) -> bool {
        let remote = &client.remote;
        match self {
            Self::Nobody => false,
            Self::Everybody => true,
            Self::Local => client.unix || remote.starts_with("127.") || remote.starts_with("[::1]"),
        }
    }
}

/// The part of a client's certificate that names its user.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CertificateField {
    /// The common name of the subject.
    CommonName,
    /// A URI among the subject's alternative names.
    Uri,
}

/// Who is told that the server is ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Supervision {
    /// Nobody is told.
    None,
    /// Upstart is told, by the process stopping itself.
    Upstart,
    /// systemd is told, through its notification socket.
    Systemd,
    /// Upstart or systemd is told, if either has started the process.
    Auto,
}

/// What `oom-score-adj-values` mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OomScore {
    /// The values are not used, and the score stays as it was at the start.
    Untouched,
    /// A value is added to the score that the process had at the start.
    Relative,
    /// A value becomes the score.
    Absolute,
}

/// The adjustments of the score for the kernel's OOM killer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OomScoreValues {
    /// The adjustment while the server is a master.
    pub master: i32,
    /// The adjustment while the server is a replica.
    pub replica: i32,
    /// The adjustment for child processes, which is only reported, since there are none.
    pub child: i32,
}

/// An amount of memory, where 0 is no limit.
#[derive(Clone, Copy, Debug)]
pub enum Allowance {
    /// A number of bytes.
    Bytes(u64),
    /// A percentage of `maxmemory`.
    Percent(u64),
}

/// What a cluster tells clients to connect to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EndpointType {
    /// A node's address.
    Ip,
    /// The host name that a node announces.
    Hostname,
    /// Whatever host the client has reached this node at.
    Unknown,
}

/// Where a master or a replica listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerAddress {
    /// An IP address or a host name.
    pub host: String,
    /// The port for clients.
    pub port: u16,
}

impl fmt::Display for ServerAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}:{}", self.host, self.port)
    }
}

/// One rule of `save`, which asks for a save once both of its conditions hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    /// How many seconds must have passed since the last save.
    pub seconds: u64,
    /// How many changes must have been made since the last save.
    pub changes: u64,
}

/// A `maxmemory-policy` other than `noeviction`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EvictionPolicy {
    /// Which keys may be evicted.
    pub scope: EvictionScope,
    /// Which keys are evicted first.
    pub order: EvictionOrder,
}

/// Which keys may be evicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EvictionScope {
    /// Any key, as under the `allkeys-` policies.
    All,
    /// Keys that have an expire time, as under the `volatile-` policies.
    Expiring,
}

/// Which keys are evicted first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EvictionOrder {
    /// Any keys.
    Random,
    /// The least recently used keys (LRU).
    Recency,
    /// The least frequently used keys (LFU).
    Frequency,
    /// The keys with the nearest expire times.
    Deadline,
}

/// How many unsent bytes close a client. A limit of 0 is none.
#[derive(Clone, Copy, Debug, Default)]
pub struct OutputLimit {
    /// The bytes that close the client at once.
    pub hard: u64,
    /// The bytes that close the client if they stay for `soft_seconds`.
    pub soft: u64,
    /// For how many seconds the client may stay at its soft limit.
    pub soft_seconds: u64,
}

/// The limit on unsent bytes for each class of client.
#[derive(Clone, Copy, Debug, Default)]
pub struct OutputLimits {
    /// The limit of a client that is neither a replica nor a subscriber.
    pub normal: OutputLimit,
    /// The limit of a replica.
    pub replica: OutputLimit,
    /// The limit of a subscriber.
    pub pubsub: OutputLimit,
}

/// When the append-only file is synced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FsyncPolicy {
    /// Before the reply to a write leaves.
    Always,
    /// Once in a second, in the background.
    EverySecond,
    /// Whenever the operating system chooses.
    Never,
}

/// What follows when a propagated command fails. Where Redis would crash, Russet stops following
/// its master, or does not start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorBehavior {
    /// The command is skipped.
    Ignore,
    /// A master's command stops the replica, and one of the append-only file is skipped.
    PanicOnReplicas,
    /// A master's command stops the replica, and one of the append-only file stops the start.
    Panic,
}

/// When a replica loads the snapshot of a full sync straight from the socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DisklessLoad {
    /// The snapshot goes through a file, unless the replica has no data.
    Disabled,
    /// As with `Disabled`, but a replica that has no data answers `-LOADING` meanwhile.
    OnEmpty,
    /// The snapshot is always loaded from the socket, beside the old data.
    Always,
    /// Valkey's choice for a replica that lacks the memory for two sets of data. It is taken as
    /// `OnEmpty`, which needs no more memory, and keeps the old data if the sync fails.
    FlushBeforeLoad,
}

/// How to shut down.
#[derive(Clone, Copy, Debug, Default)]
pub struct ShutdownOptions {
    /// Whether to save first. By default, the server does if there are save rules.
    pub save: Option<bool>,
    /// Whether to end even if the data cannot be saved.
    pub force: bool,
    /// Whether not to wait for replicas.
    pub now: bool,
    /// Whether a master that has hash slots refuses to end, unless it is forced to.
    pub safe: bool,
    /// Whether a master in a cluster first hands its hash slots to a replica.
    pub failover: bool,
}

impl ShutdownOptions {
    /// Reads the options of `SHUTDOWN`. There are none if a word is unknown or contradicts another.
    pub fn new<'a>(words: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let mut options = Self::default();
        for word in words {
            match word.to_ascii_lowercase().as_slice() {
                b"save" if options.save != Some(false) => options.save = Some(true),
                b"nosave" if options.save != Some(true) => options.save = Some(false),
                b"force" => options.force = true,
                b"now" => options.now = true,
                b"safe" => options.safe = true,
                b"failover" => options.failover = true,
                _ => return None,
            }
        }
        Some(options)
    }
}
