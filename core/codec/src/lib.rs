//! The RDB format: reading every version of it, and writing the last five.
//!
//! It knows nothing of the store. A [`Reader`] takes a file in pieces and calls back with each
//! [`Item`]; a [`Writer`] takes items and gives the file in pieces.

mod compress;
mod error;
mod format;
mod input;
mod item;
mod packed;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use error::{Cause, Error, Unwritable};
pub use format::Version;
pub use item::{Consumer, Delivery, Entry, Group, Item, Summary};
pub use reader::{Key, Payload, Reader, Sink};
pub use writer::{Shape, Writer};
