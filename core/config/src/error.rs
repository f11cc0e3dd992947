//! Why a value or a line is refused. The texts are Redis's where it has them.

use russet_text::words::UnbalancedQuotes;

/// Why an option does not take a value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ValueError {
    /// The value has too many or too few words.
    #[error("wrong number of arguments")]
    WordCount,
    /// The value in a file is not text.
    #[error("it is not UTF-8")]
    NotUtf8,
    /// A number is too small or too great.
    #[error("argument must be between {min} and {max} inclusive")]
    OutOfRange {
        /// The least number that the option takes.
        min: i64,
        /// The greatest number that the option takes.
        max: i64,
    },
    /// The value is no decimal integer.
    #[error("argument couldn't be parsed into an integer")]
    NotInteger,
    /// The value is no octal integer.
    #[error("argument couldn't be parsed as an octal number")]
    NotOctal,
    /// The value is no size, such as `100mb`.
    #[error("argument must be a memory value")]
    NotSize,
    /// The value is neither a size nor a percentage.
    #[error("argument must be a memory or percent value")]
    NotSizeOrPercentage,
    /// A percentage is above 100.
    #[error("percentage argument must be less or equal to 100")]
    PercentageTooGreat,
    /// The value is neither `yes` nor `no`.
    #[error("argument must be 'yes' or 'no'")]
    NotYesOrNo,
    /// The value is none of these words.
    #[error("argument(s) must be one of the following: {}", .0.join(", "))]
    NotAmong(Vec<&'static str>),
    /// The name of a file is empty, for the option with this name.
    #[error("{0} can't be empty")]
    EmptyFileName(&'static str),
    /// The name of a file leads to another folder, for the option with this name.
    #[error("{0} can't be a path, just a filename")]
    PathAsFileName(&'static str),
    /// `bind` has more addresses than Redis takes.
    #[error("Too many bind addresses specified.")]
    TooManyAddresses,
    /// A host name is longer than this.
    #[error("Hostnames must be less than {} characters", .0 + 1)]
    HostTooLong(usize),
    /// A host name has a character that none may have.
    #[error("Hostnames may only contain alphanumeric characters, hyphens or dots")]
    HostCharacter,
    /// An IP address is not one of the family that has this name.
    #[error("Invalid {0} address")]
    IpAddress(&'static str),
    /// A node's name for people has a character that it may not have.
    #[error("Announced human node name contained invalid character")]
    NodeNameCharacter,
    /// The value is no version.
    #[error("argument must be a version such as 7.4.0, with no part above 255")]
    NotVersion,
    /// The value cannot be the name of a locale.
    #[error("Invalid locale name")]
    Locale,
    /// An adjustment of the OOM score is no integer in its range.
    #[error("Invalid oom-score-adj-values, elements must be between -2000 and 2000.")]
    OomAdjustment,
    /// `replicaof` is not two words, of which the first is a host.
    #[error("wrong number of arguments: it needs a host and a port")]
    NotHostAndPort,
    /// The second word of `replicaof` is no port.
    #[error("Invalid master port")]
    MasterPort,
    /// `save` is not pairs of seconds and changes.
    #[error("Invalid save parameters")]
    SaveRules,
    /// A letter stands for no class of keyspace events.
    #[error("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")]
    EventClass,
    /// The options of a shutdown contradict each other.
    #[error("shutdown options SAVE and NOSAVE can't be used simultaneously")]
    SaveAndNosave,
    /// A percentile is no number.
    #[error("Invalid latency-tracking-info-percentiles parameters")]
    NotPercentile,
    /// A percentile is below 0 or above 100.
    #[error("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")]
    PercentileOutOfRange,
    /// The words of `client-output-buffer-limit` do not come in fours.
    #[error("Wrong number of arguments in buffer limit configuration.")]
    OutputLimitWordCount,
    /// `client-output-buffer-limit` names no class of client.
    #[error("Invalid client class specified in buffer limit configuration.")]
    OutputLimitClass,
    /// A limit of `client-output-buffer-limit` is no size, or its time is no count.
    #[error("Error in hard, soft or soft_seconds setting in buffer limit configuration.")]
    OutputLimitNumber,
    /// The template of the process's title cannot be expanded.
    #[error("template format is invalid or contains unknown variables")]
    Template,
}

/// Why a configuration cannot be used: what is wrong with which line.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct SourceError {
    pub(crate) place: String,
    pub(crate) problem: LineError,
}

/// What is wrong with one line. Its words are held as a message shows them.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum LineError {
    #[error(transparent)]
    Quotes(UnbalancedQuotes),
    #[error(
        "Bad directive or wrong number of arguments: {name} is no option; the nearest is \
         '{nearest}'"
    )]
    UnknownOption { name: String, nearest: &'static str },
    #[error("'{line}': {cause}")]
    BadValue { line: String, cause: ValueError },
    #[error("{directive}: wrong number of arguments")]
    WordCount { directive: String },
    #[error("sentinel directive while not in sentinel mode; run `russet sentinel FILE`")]
    NotASentinel,
    #[error("an include cycle: {}", .paths.join(" > "))]
    IncludeCycle { paths: Vec<String> },
}

impl LineError {
    pub(crate) fn at(self, place: &str) -> SourceError {
        SourceError {
            place: place.into(),
            problem: self,
        }
    }
}
