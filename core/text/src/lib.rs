//! Numbers, words and patterns as Redis 7.2 reads and prints them, the same on every target.

pub mod double;
pub mod extended;
pub mod glob;
pub mod integer;
mod literal;
pub mod words;
