//! Why a file cannot be read or written.

/// What is wrong with a file, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub struct Error {
    /// The start of the record or element that could not be read.
    pub offset: u64,
    /// What is wrong with it.
    pub cause: Cause,
}

/// What is wrong with a file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Cause {
    #[error("the file ends too soon")]
    Truncated,
    #[error("it does not start as an RDB file does")]
    NotRdb,
    #[error("CRC error: the checksum does not match the contents")]
    Checksum,
    #[error("damaged {0}")]
    Damaged(&'static str),
    #[error("type {code} is not known in a {header} file")]
    UnknownType { code: u8, header: String },
    #[error("it holds {0}, which this version of Russet cannot load")]
    Unsupported(&'static str),
    #[error("it holds data of the C module type '{0}', which Russet cannot load")]
    Module(String),
    /// The reader's caller would not take an item.
    #[error("{0}")]
    Refused(String),
}

/// A value that the chosen version cannot hold whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{what} cannot be written in RDB version {version}")]
pub struct Unwritable {
    pub(crate) what: &'static str,
    pub(crate) version: u8,
}
