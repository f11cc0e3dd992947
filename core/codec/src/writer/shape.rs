//! What must be known of a value before its items are written.

use crate::error::Unwritable;
use crate::format::{Version, rdb_type};

/// The type of a value, and how many items it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A string, which is one item.
    String,
    /// A string of this many bytes, which the caller adds to the writer's buffer as they are.
    Bytes(usize),
    /// A list of this many elements.
    List(usize),
    /// A set of this many members.
    Set(usize),
    /// A hash of this many fields, none of which expires.
    Hash(usize),
    /// A hash of this many fields, and the earliest of their expire times.
    ExpiringHash(usize, i64),
    /// A sorted set of this many members.
    SortedSet(usize),
    /// A stream of this many nodes.
    Stream(usize),
    /// A module's value, whose chunks follow [their start](super::Writer::start_module_value).
    Module,
}

impl Shape {
    /// The number that is written before the items, or 0 if there is none.
    #[inline]
    pub fn count(self) -> usize {
        match self {
            Self::String | Self::Module => 0,
            Self::Bytes(len)
            | Self::List(len)
            | Self::Set(len)
            | Self::Hash(len)
            | Self::ExpiringHash(len, _)
            | Self::SortedSet(len)
            | Self::Stream(len) => len,
        }
    }
}

impl Version {
    /// Checks that this version can hold a value of this shape whole.
    pub fn holds(self, shape: Shape) -> Result<(), Unwritable> {
        self.type_code(shape)?;
        Ok(())
    }

    /// The byte that this version writes before a value of this shape.
    #[inline]
    pub(super) fn type_code(self, shape: Shape) -> Result<u8, Unwritable> {
        match shape {
            Shape::String | Shape::Bytes(_) => Ok(rdb_type::STRING),
            Shape::Module => Ok(rdb_type::MODULE_2),
            Shape::List(_) => Ok(rdb_type::LIST),
            Shape::Set(_) => Ok(rdb_type::SET),
            Shape::Hash(_) => Ok(rdb_type::HASH),
            Shape::SortedSet(_) => Ok(rdb_type::ZSET_2),
            Shape::ExpiringHash(..) => match self {
                Self::V9 | Self::V10 | Self::V11 => Err(Unwritable::ExpiringHash(self)),
                Self::V12 => Ok(rdb_type::EXPIRING_HASH),
                Self::Valkey => Ok(rdb_type::VALKEY_EXPIRING_HASH),
            },
            Shape::Stream(_) => match self {
                Self::V9 => Err(Unwritable::Stream(self)),
                Self::V10 => Ok(rdb_type::STREAM_LISTPACKS_2),
                Self::V11 | Self::V12 | Self::Valkey => Ok(rdb_type::STREAM_LISTPACKS_3),
            },
        }
    }
}
