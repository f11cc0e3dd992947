//! The state of the server's own life: its periodic work, its process and its end.

use std::fmt::Display;

use russet_config::ShutdownOptions;
use russet_interface::UnixMicros;
use russet_runtime::TaskFailure;
use russet_runtime::clock::Millis;

/// A message for the operator, such as why the server cannot start. It is never a reply.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct OperatorError(String);

impl OperatorError {
    pub(crate) fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}

impl From<TaskFailure> for OperatorError {
    fn from(failure: TaskFailure) -> Self {
        Self(failure.0)
    }
}

/// The timing of the work that is done `hz` times a second.
#[derive(Default)]
pub(crate) struct Cron {
    pub(crate) last_tick: UnixMicros,
    /// Whether `DEBUG PAUSE-CRON` has stopped what is done at each tick.
    pub(crate) is_paused: bool,
    /// When the files of TLS were last read for `tls-auto-reload-interval`, while that is set.
    pub(crate) tls_read_at: Option<UnixMicros>,
}

/// What the host has last been asked to do to its process.
#[derive(Default)]
pub(crate) struct Tuning {
    pub(crate) title: Option<String>,
    /// The OOM score's adjustment, or none while the score is left as it was at the start.
    pub(crate) oom_adjustment: Option<i32>,
}

/// How near the process is to its end.
#[derive(Default)]
pub(crate) struct Lifecycle {
    /// The shutdown that a signal has asked for, which waits for the running command.
    pub(crate) signal: Option<ShutdownSignal>,
    pub(crate) is_shutting_down: bool,
    /// Whether a second SIGINT has asked not to wait for the save.
    pub(crate) is_insisted: bool,
    pub(crate) pending: Option<PendingShutdown>,
    /// The ids of the clients that are blocked in `SHUTDOWN`.
    pub(crate) blocked_clients: Vec<u64>,
}

/// The signals that end the server.
#[derive(Clone, Copy)]
pub(crate) enum ShutdownSignal {
    Interrupt,
    Terminate,
}

/// A shutdown that waits for replicas to catch up.
#[derive(Clone, Copy)]
pub(crate) struct PendingShutdown {
    pub(crate) options: ShutdownOptions,
    /// When `shutdown-timeout` runs out.
    pub(crate) deadline: Millis,
}

impl Lifecycle {
    /// Whether a shutdown waits for replicas to catch up.
    pub(crate) fn is_waiting(&self) -> bool {
        self.pending.is_some()
    }
}
