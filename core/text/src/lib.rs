//! Numbers, words and patterns as Redis 7.2 reads and prints them, the same on every target.

pub mod double;
pub mod extended;
pub mod glob;
mod grisu;
pub mod integer;
mod literal;
mod stream_id;
pub mod words;

pub use stream_id::StreamId;
