//! Why a sentinel refuses a client's command, or a line of its file.

use russet_db::error::Error;

/// Why a subcommand of `SENTINEL` was refused. The text is the client's error reply.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CommandError {
    /// No master of the given name is monitored.
    #[error("ERR No such master with that name")]
    NoSuchMaster,
    /// A master of the given name is monitored already.
    #[error("ERR Duplicate master name.")]
    DuplicateMaster,
    /// The name could not stand in a hello or in an event.
    #[error("ERR The name of a master cannot be empty, or hold a space or a comma.")]
    InvalidMasterName,
    /// The host is not an IP address, nor a name that is allowed and resolves.
    #[error("ERR Invalid IP address or hostname specified")]
    InvalidHost,
    /// The port is not an integer.
    #[error("ERR Invalid port")]
    PortNotInteger,
    /// The port is not between 1 and 65535.
    #[error("ERR Invalid port number.")]
    PortOutOfRange,
    /// The quorum is not an integer.
    #[error("ERR Invalid quorum")]
    QuorumNotInteger,
    /// The quorum is not positive.
    #[error("ERR Quorum must be 1 or greater.")]
    QuorumOutOfRange,
    /// This sentinel is failing the master over already.
    #[error("INPROG Failover already in progress")]
    FailoverInProgress,
    /// No replica is eligible for promotion.
    #[error("NOGOODSLAVE No suitable replica to promote")]
    NoGoodReplica,
    /// The master is down, or has not said that it can hand its role over.
    #[error("NOGOODPRIMARY Primary does not support FAILOVER command")]
    NoGoodMaster,
    /// Too few sentinels are up for a failover.
    #[error("NOQUORUM {usable} usable Sentinels. {}", shortfall(*.lacks_quorum, *.lacks_majority))]
    NoQuorum {
        /// How many sentinels are up, with this one.
        usable: i64,
        /// Whether they are too few to find the master objectively down.
        lacks_quorum: bool,
        /// Whether they are too few to elect a leader.
        lacks_majority: bool,
    },
    /// A word is none of the [`FAILURE_MODES`](crate::FAILURE_MODES).
    #[error("ERR Unknown failure simulation specified")]
    UnknownFailureMode,
    /// The option `deny-scripts-reconfig` is on.
    #[error(
        "ERR Reconfiguration of scripts path is denied for security reasons. Check the \
         deny-scripts-reconfig configuration directive in your Sentinel configuration"
    )]
    ScriptsReconfigDenied,
    /// The new `notification-script` is not a program.
    #[error("ERR Notification script seems non existing or non executable")]
    InvalidNotificationScript,
    /// The new `client-reconfig-script` is not a program.
    #[error("ERR Client reconfiguration script seems non existing or non executable")]
    InvalidClientReconfigScript,
}

fn shortfall(lacks_quorum: bool, lacks_majority: bool) -> String {
    const START: &str = "Not enough available Sentinels to reach";

    let mut sentences = Vec::new();
    if lacks_quorum {
        sentences.push(format!("{START} the specified quorum for this master"));
    }
    if lacks_majority {
        sentences.push(format!("{START} the majority and authorize a failover"));
    }
    sentences.join(". ")
}

impl From<CommandError> for Error {
    fn from(error: CommandError) -> Self {
        error.to_string().into()
    }
}

/// Why `SENTINEL SET`, `SENTINEL DEBUG` or `SENTINEL CONFIG SET` was refused.
///
/// The reply quotes the client's own bytes, so it is made by the conversion to an [`Error`].
#[derive(Debug, PartialEq, Eq)]
pub enum SettingError<'a> {
    /// The reply quotes nothing.
    Command(CommandError),
    /// `SET` or `DEBUG` was given an unknown name, or one without its value.
    UnknownSetting {
        /// `SET` or `DEBUG`.
        subcommand: &'static str,
        /// The name that was given.
        name: &'a [u8],
    },
    /// `SET` or `DEBUG` was given a value that the setting cannot have.
    InvalidSetting {
        /// `SET` or `DEBUG`.
        subcommand: &'static str,
        /// The name of the setting.
        name: &'a [u8],
        /// The value that was given.
        value: &'a [u8],
    },
    /// `CONFIG SET` was given this unknown name.
    UnknownOption(&'a [u8]),
    /// `CONFIG SET` was given this name twice.
    DuplicateOption(&'a [u8]),
    /// `CONFIG SET` was given this name without a value.
    MissingOptionValue(&'a [u8]),
    /// `CONFIG SET` was given a value that the option cannot have.
    InvalidOption {
        /// The name of the option.
        name: &'a [u8],
        /// The value that was given.
        value: &'a [u8],
    },
}

impl From<CommandError> for SettingError<'_> {
    fn from(error: CommandError) -> Self {
        Self::Command(error)
    }
}

impl From<SettingError<'_>> for Error {
    fn from(error: SettingError) -> Self {
        const TO_CONFIG_SET: &str = "' to SENTINEL CONFIG SET";

        match error {
            SettingError::Command(error) => error.into(),
            SettingError::UnknownSetting { subcommand, name } => {
                let start = format!(
                    "ERR Unknown option or number of arguments for SENTINEL {subcommand} '"
                );
                Self::quoting(&start, name, "'")
            }
            SettingError::InvalidSetting {
                subcommand,
                name,
                value,
            } => {
                let middle = format!("' for SENTINEL {subcommand} '");
                Self::quoting("ERR Invalid argument '", value, &middle)
                    .and("", name)
                    .and("'", b"")
            }
            SettingError::UnknownOption(name) => {
                Self::quoting("ERR Invalid argument '", name, TO_CONFIG_SET)
            }
            SettingError::DuplicateOption(name) => {
                Self::quoting("ERR Duplicate argument '", name, TO_CONFIG_SET)
            }
            SettingError::MissingOptionValue(name) => {
                Self::quoting("ERR Missing argument '", name, "' value")
            }
            SettingError::InvalidOption { name, value } => {
                Self::quoting("ERR Invalid value '", value, TO_CONFIG_SET)
                    .and(" '", name)
                    .and("'", b"")
            }
        }
    }
}

/// A `sentinel` line of the configuration file that keeps the sentinel from starting.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: sentinel {keyword}: {cause}")]
pub struct FileError {
    /// Where the line stands.
    pub place: String,
    /// The word after `sentinel`.
    pub keyword: String,
    /// What is wrong with the line.
    pub cause: LineError,
}

/// What is wrong with a `sentinel` line.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum LineError {
    /// A word of the line is not text.
    #[error("it is not UTF-8")]
    NotUtf8,
    /// The keyword is unknown, or has the wrong number of values.
    #[error("Unrecognized sentinel configuration statement.")]
    Unrecognized,
    /// The value of a setting, or an epoch, cannot be read.
    #[error("the value is not valid")]
    InvalidValue,
    /// A `myid` line has no valid id.
    #[error("Malformed Sentinel id in myid option.")]
    MalformedId,
    /// A `monitor` line has a bad name, or the wrong number of values.
    #[error("it needs a name without spaces or commas, a host, a port and a quorum")]
    MalformedMonitor,
    /// Two `monitor` lines have the same name.
    #[error("Duplicate master name.")]
    DuplicateMaster,
    /// No `monitor` line has the name that this line is about.
    #[error("No such master with specified name.")]
    NoSuchMaster,
    /// The quorum is not a positive integer.
    #[error("Quorum must be 1 or greater.")]
    InvalidQuorum,
    /// The port is not between 1 and 65535.
    #[error("Invalid port number.")]
    InvalidPort,
    /// The host is not an IP address, nor a name that is allowed.
    #[error("Can't resolve instance hostname. A name needs `sentinel resolve-hostnames yes`.")]
    InvalidHost,
}
