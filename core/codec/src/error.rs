//! Why a file cannot be read or written.

use crate::format::Version;
use crate::module_type::ModuleType;

/// How to load the rest of a file that has a C module's data.
const MODULE_REMEDY: &str = "to leave such data out, set 'rdb-skip-unknown-modules yes', or run \
                             'russet check-rdb --convert' with --skip-unknown-modules";

/// What is wrong with a file, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub struct Error {
    /// The start of the record, or of the run of elements, that could not be read.
    pub offset: u64,
    /// What is wrong with that record or run.
    pub cause: ReadFault,
}

/// What is wrong with a file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadFault {
    /// The bytes end within a record.
    #[error("the file ends too soon")]
    Truncated,
    /// The header is neither Redis's nor Valkey's.
    #[error("it does not start as an RDB file does")]
    NotRdb,
    /// The checksum at the end is not that of the bytes before it.
    #[error("CRC error: the checksum does not match the contents")]
    Checksum,
    /// A part of the file breaks the rules of its format.
    #[error("damaged {0}")]
    Damaged(Damage),
    /// A key has a type that files with this header do not have.
    #[error("type {code} is not known in a {header} file")]
    UnknownType {
        /// The byte before the key.
        code: u8,
        /// What the file starts with, such as `REDIS0011`.
        header: String,
    },
    /// The file is sound, but holds something that Russet does not read.
    #[error("it holds {0}, which this version of Russet cannot load")]
    Unsupported(Unsupported),
    /// A key holds a value of a C module.
    #[error("key {key} holds a value of {module_type}, which Russet cannot load; {MODULE_REMEDY}")]
    ModuleValue {
        /// The key's name, in quotes.
        key: String,
        /// The type of the key's value.
        module_type: ModuleType,
    },
    /// A C module has saved data that belongs to no key.
    #[error("it holds data of {0}, which Russet cannot load; {MODULE_REMEDY}")]
    ModuleRecord(ModuleType),
    /// The reader's caller would not take an item, for this reason.
    #[error("{0}")]
    Refused(String),
}

impl From<Damage> for ReadFault {
    fn from(damage: Damage) -> Self {
        Self::Damaged(damage)
    }
}

/// The part of a file that is damaged. Each text follows the word "damaged".
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's text describes it")]
pub enum Damage {
    #[error("type")]
    Type,
    #[error("length")]
    Length,
    #[error("compressed string")]
    CompressedString,
    #[error("zipmap")]
    Zipmap,
    #[error("ziplist")]
    Ziplist,
    #[error("intset")]
    Intset,
    #[error("listpack")]
    Listpack,
    #[error("list node")]
    QuicklistNode,
    #[error("collection, whose last item is incomplete")]
    IncompleteItem,
    #[error("score")]
    Score,
    #[error("deadline of a field")]
    FieldExpireTime,
    #[error("value of a module")]
    ModuleValue,
    #[error("stream node")]
    StreamNode,
    #[error("stream, whose IDs do not rise")]
    StreamIdOrder,
    #[error("stream, whose summary disagrees with its entries")]
    StreamSummary,
    #[error("consumer group")]
    ConsumerGroup,
    #[error("command")]
    Command,
    #[error("transaction, which holds another")]
    NestedTransaction,
    #[error("length, which runs past later commands")]
    OverlongLength,
}

/// What a sound file may hold, although Russet does not read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unsupported {
    /// A function in the form of the release candidates of Redis 7.0.
    #[error("a function from before Redis 7.0's release")]
    PrereleaseFunction,
    /// A value in the form of the release candidates of Redis 4.0, whose end only its module knows.
    #[error("a value of {0} from before Redis 4.0's release")]
    PrereleaseModule(ModuleType),
}

/// A value that the chosen version of RDB cannot hold whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unwritable {
    /// A hash whose fields have expire times.
    #[error("a hash with field expiry cannot be written in RDB version {}", *.0 as u8)]
    ExpiringHash(Version),
    /// A stream, of which the version would lose what it remembers of its past.
    #[error("a stream cannot be written in RDB version {}", *.0 as u8)]
    Stream(Version),
}
