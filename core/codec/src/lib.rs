//! The formats of persistence: RDB, of which this crate reads every version and writes the last
//! five, and the [append-only file](log).
//!
//! The crate knows nothing of the store. A [`Reader`] takes an RDB file in pieces and calls back
//! with each [`Item`]; a [`Writer`] takes items and gives the file in pieces.

pub mod aof;
mod checksum;
mod error;
mod format;
mod input;
mod item;
mod lzf;
mod module_type;
mod omission;
mod packed;
mod pending;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use checksum::Checksum;
pub use error::{Damage, Error, ReadFault, Unsupported, Unwritable};
pub use format::{JsonFormat, Version};
pub use item::{
    Consumer, ConsumerGroup, Field, Item, PendingEntry, ReplicationPosition, SlotImport,
    StreamEntry, StreamNode, StreamSummary, is_module_name,
};
pub use module_type::{JSON_TYPE_NAME, ModuleType};
pub use omission::Omission;
pub use reader::{Key, Payload, Reader, Sink};
pub use writer::{Shape, Writer};
