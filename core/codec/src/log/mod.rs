//! The append-only log: files of commands, of which the first may start with a whole RDB file, and
//! a manifest that lists them.

mod manifest;
mod reader;
#[cfg(test)]
mod tests;

pub use manifest::{Manifest, ManifestError, Segment};
pub use reader::{Ending, LogReader, LogSink, Record};

/// What an editor may put at the start of a text.
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// Writes the time, in seconds since 1970, of the commands that follow.
pub fn write_timestamp(out: &mut Vec<u8>, seconds: i64) {
    out.extend_from_slice(format!("#TS:{seconds}\r\n").as_bytes());
}
