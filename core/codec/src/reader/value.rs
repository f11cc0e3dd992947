//! The values that follow keys: which encoding each type has, and how far one has been read.

use super::layout::{DataType, Layout, PartEncoding};
use super::stream::{StreamFormat, StreamReader};
use super::{Emit, module};
use crate::error::{ReadFault, Unsupported};
use crate::format::rdb_type;
use crate::input::RdbInput;
use crate::module_type::ModuleType;
use crate::packed::Packing;

/// Whose numbers a file uses for the types that came after Redis 7.2.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Redis,
    Valkey,
}

/// How a value is written, as the byte before its key says.
#[derive(Clone, Copy)]
pub(super) enum ValueEncoding {
    /// One part.
    Single(Layout),
    /// A count, and then that many parts.
    Counted(Layout),
    /// The earliest expire time, a count, and then fields whose expire times count from that one.
    ExpiringHash,
    /// The earliest expire time, and then a listpack.
    ExpiringHashListpack,
    Stream(StreamFormat),
    Module,
    /// A module's value from before Redis 4.0's release, which only its module could pass over.
    PrereleaseModule,
}

impl ValueEncoding {
    /// The encoding that a type's code stands for, if the code is known.
    #[inline]
    pub(super) fn of_type(type_code: u8, dialect: Dialect) -> Option<Self> {
        use DataType::{ExpiringHash, Hash, List, Set, SortedSet};
        use Packing::{Intset, Listpack, Ziplist, Zipmap};
        use PartEncoding::{Packed, Plain};

        let single = |data_type, part| Self::Single(Layout { data_type, part });
        let counted = |data_type, part| Self::Counted(Layout { data_type, part });

        Some(match type_code {
            rdb_type::STRING => single(DataType::String, Plain),

            rdb_type::LIST => counted(List, Plain),
            rdb_type::LIST_ZIPLIST => single(List, Packed(Ziplist)),
            rdb_type::LIST_QUICKLIST => counted(List, Packed(Ziplist)),
            rdb_type::LIST_QUICKLIST_2 => counted(List, PartEncoding::QuicklistNode),

            rdb_type::SET => counted(Set, Plain),
            rdb_type::SET_INTSET => single(Set, Packed(Intset)),
            rdb_type::SET_LISTPACK => single(Set, Packed(Listpack)),

            rdb_type::HASH => counted(Hash, Plain),
            rdb_type::HASH_ZIPMAP => single(Hash, Packed(Zipmap)),
            rdb_type::HASH_ZIPLIST => single(Hash, Packed(Ziplist)),
            rdb_type::HASH_LISTPACK => single(Hash, Packed(Listpack)),

            rdb_type::ZSET => counted(SortedSet, PartEncoding::TextScore),
            rdb_type::ZSET_2 => counted(SortedSet, Plain),
            rdb_type::ZSET_ZIPLIST => single(SortedSet, Packed(Ziplist)),
            rdb_type::ZSET_LISTPACK => single(SortedSet, Packed(Listpack)),

            rdb_type::STREAM_LISTPACKS => Self::Stream(StreamFormat::Original),
            rdb_type::STREAM_LISTPACKS_2 => Self::Stream(StreamFormat::WithCounters),
            rdb_type::STREAM_LISTPACKS_3 => Self::Stream(StreamFormat::WithActiveTimes),

            rdb_type::MODULE_2 => Self::Module,
            rdb_type::MODULE_PRE_GA => Self::PrereleaseModule,

            rdb_type::VALKEY_EXPIRING_HASH if dialect == Dialect::Valkey => {
                counted(Hash, PartEncoding::ExpireTimeLast)
            }
            _ if dialect == Dialect::Valkey => return None,

            // Counted from 1, each number is the expire time itself.
            rdb_type::EXPIRING_HASH_PRE_GA => {
                counted(Hash, PartEncoding::ExpireTimeFirst { base: 1 })
            }
            rdb_type::EXPIRING_HASH_LISTPACK_PRE_GA => single(ExpiringHash, Packed(Listpack)),
            rdb_type::EXPIRING_HASH => Self::ExpiringHash,
            rdb_type::EXPIRING_HASH_LISTPACK => Self::ExpiringHashListpack,
            _ => return None,
        })
    }
}

/// What is left to read of a value.
#[derive(Clone, Copy)]
pub(super) enum ValueReader {
    Parts {
        layout: Layout,
        parts_left: u64,
    },
    Stream(StreamReader),
    Module {
        module_type: ModuleType,
        has_ended: bool,
    },
}

impl ValueReader {
    /// Reads what comes before the first part of a value.
    #[inline]
    pub(super) fn start(encoding: ValueEncoding, input: &mut RdbInput) -> Result<Self, ReadFault> {
        let parts = |layout, parts_left| Ok(Self::Parts { layout, parts_left });

        match encoding {
            ValueEncoding::Single(layout) => parts(layout, 1),
            ValueEncoding::Counted(layout) => parts(layout, input.length()?),
            ValueEncoding::ExpiringHash => {
                let earliest = input.time()?;
                let layout = Layout {
                    data_type: DataType::Hash,
                    part: PartEncoding::ExpireTimeFirst { base: earliest },
                };
                parts(layout, input.length()?)
            }
            ValueEncoding::ExpiringHashListpack => {
                let _earliest = input.time()?;
                let layout = Layout {
                    data_type: DataType::ExpiringHash,
                    part: PartEncoding::Packed(Packing::Listpack),
                };
                parts(layout, 1)
            }
            ValueEncoding::Stream(format) => {
                let nodes = input.length()?;
                Ok(Self::Stream(StreamReader::new(format, nodes)))
            }
            ValueEncoding::Module => Ok(Self::Module {
                module_type: ModuleType(input.length()?),
                has_ended: false,
            }),
            ValueEncoding::PrereleaseModule => {
                let module_type = ModuleType(input.length()?);
                Err(ReadFault::Unsupported(Unsupported::PrereleaseModule(
                    module_type,
                )))
            }
        }
    }

    /// The value's type, if it is a module's.
    #[inline]
    pub(super) fn module_type(&self) -> Option<ModuleType> {
        match self {
            Self::Module { module_type, .. } => Some(*module_type),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn is_done(&self) -> bool {
        match self {
            Self::Parts { parts_left, .. } => *parts_left == 0,
            Self::Stream(stream) => stream.is_done(),
            Self::Module { has_ended, .. } => *has_ended,
        }
    }

    /// Reads one part. Nothing is emitted or changed unless all of it is there.
    #[inline]
    pub(super) fn read_part(
        &mut self,
        input: &mut RdbInput,
        emit: &mut Emit,
    ) -> Result<(), ReadFault> {
        match self {
            Self::Parts { layout, parts_left } => {
                *parts_left -= layout.read_parts(*parts_left, input, emit)?;
            }
            Self::Stream(stream) => stream.read_part(input, emit)?,
            Self::Module {
                module_type,
                has_ended,
            } => {
                *has_ended = module::read_part(*module_type, input, emit)?;
            }
        }
        Ok(())
    }
}
