//! Numbers, words and patterns as Redis 7.2 reads and prints them, the same on every target.

pub mod double;
pub mod extended;
pub mod glob;
mod grisu;
mod host;
pub mod integer;
mod literal;
pub mod print;
mod scalar;
mod stream_id;
#[cfg(test)]
mod testing;
pub mod words;

pub use host::is_host;
pub use scalar::{Scalar, ScalarBytes};
pub use stream_id::StreamId;

/// The part of `text` that a function of C sees, which is all before the first zero byte.
fn before_nul(text: &[u8]) -> &[u8] {
    match text.iter().position(|&byte| byte == 0) {
        Some(end) => &text[..end],
        None => text,
    }
}

/// Drops the zeros that end a fraction, and the decimal point too if no digit is left after it.
fn trim_fraction(number: &str) -> &str {
    if !number.contains('.') {
        return number;
    }
    number.trim_end_matches('0').trim_end_matches('.')
}
