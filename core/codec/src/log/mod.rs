//! The append-only log: files of commands, of which the first may start with a whole RDB file, and
//! a manifest that lists them.

mod manifest;
mod reader;
#[cfg(test)]
mod tests;

pub use manifest::{Manifest, ManifestError, Segment};
pub use reader::{Ending, LogReader, LogSink, Record};
use russet_text::integer::Digits;

/// What an editor may put at the start of a text.
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// Starts a command of this many words.
#[inline]
pub fn write_count(out: &mut Vec<u8>, words: usize) {
    write_number(out, b'*', words);
}

/// Writes one word of a command.
#[inline]
pub fn write_word(out: &mut Vec<u8>, word: &[u8]) {
    write_number(out, b'$', word.len());
    out.reserve(word.len() + 2);
    out.extend_from_slice(word);
    out.extend_from_slice(b"\r\n");
}

/// Writes a whole command.
#[inline]
pub fn write_command(out: &mut Vec<u8>, words: &[&[u8]]) {
    write_count(out, words.len());
    words.iter().for_each(|word| write_word(out, word));
}

/// Writes the time, in seconds since 1970, of the commands that follow.
pub fn write_timestamp(out: &mut Vec<u8>, seconds: i64) {
    out.extend_from_slice(format!("#TS:{seconds}\r\n").as_bytes());
}

#[inline]
fn write_number(out: &mut Vec<u8>, marker: u8, number: usize) {
    let digit = |number: usize| b'0' + number as u8;
    match number {
        0..10 => out.extend_from_slice(&[marker, digit(number), b'\r', b'\n']),
        10..100 => {
            out.extend_from_slice(&[marker, digit(number / 10), digit(number % 10), b'\r', b'\n'])
        }
        _ => {
            out.push(marker);
            out.extend_from_slice(&Digits::new(number as i64));
            out.extend_from_slice(b"\r\n");
        }
    }
}
