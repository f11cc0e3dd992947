//! The RDB format: reading every version of it, and writing one that every peer reads.
//!
//! It knows nothing of the store. A [`Reader`] takes a file in pieces and calls back with each
//! [`Item`]; a [`Writer`] takes items and gives the file in pieces.

mod compress;
mod error;
mod format;
mod input;
mod packed;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use error::{Cause, Error};
pub use reader::{Item, Key, Reader, Sink};
pub use writer::{Shape, Writer};
