//! The bytes of one client that a batch runs.

use std::ops::Deref;

use russet_interface::{Connection, SharedBuffer};

use crate::clients::long_request::LONG_ARGUMENT;

/// One client's input.
pub(crate) type Input<'a> = (Connection, InputBytes<'a>);

pub(crate) enum InputBytes<'a> {
    /// The host's own buffer.
    Borrowed(&'a [u8]),
    /// What was left from an earlier turn, with what has come since.
    Stored(Vec<u8>),
    /// Stored input that is so long that a string may keep it.
    Shared(SharedBuffer),
}

impl From<Vec<u8>> for InputBytes<'_> {
    fn from(bytes: Vec<u8>) -> Self {
        if bytes.len() > LONG_ARGUMENT {
            Self::Shared(SharedBuffer::new(bytes))
        } else {
            Self::Stored(bytes)
        }
    }
}

impl Deref for InputBytes<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Stored(bytes) => bytes,
            Self::Shared(buffer) => buffer,
        }
    }
}

impl InputBytes<'_> {
    /// The buffer, unless it is the host's or a string has kept it.
    #[inline]
    pub(super) fn into_buffer(self) -> Result<Vec<u8>, Self> {
        match self {
            Self::Borrowed(_) => Err(self),
            Self::Stored(bytes) => Ok(bytes),
            Self::Shared(buffer) => SharedBuffer::try_unwrap(buffer).map_err(Self::Shared),
        }
    }
}
