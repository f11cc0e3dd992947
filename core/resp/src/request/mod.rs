//! Parsing requests where they lie.
//!
//! Nothing is copied or reserved for a request: its arguments are slices of the input. While one
//! is incomplete, the caller keeps its bytes and a [`Progress`], so that a long request which
//! arrives in many pieces is read a few times in all, and not once for each piece.

#[cfg(test)]
mod tests;

use memchr::memchr;
use russet_text::{integer, words};

use crate::CRLF;

/// The longest inline request or length line, in bytes.
const MAX_LINE_LEN: usize = 64 * 1024;

/// The most arguments in a request.
const MAX_ARGUMENTS: i64 = i32::MAX as i64;

/// The most arguments in a request from a client that has yet to authenticate.
const MAX_UNAUTHENTICATED_ARGUMENTS: i64 = 10;

/// The longest argument from a client that has yet to authenticate, in bytes.
const MAX_UNAUTHENTICATED_BULK_LEN: u64 = 16 * 1024;

/// What the input starts with. An empty request is valid, and is to be skipped.
#[derive(Debug, PartialEq, Eq)]
pub enum Parsed {
    /// A multibulk request of this many bytes, whose arguments were appended to the caller's.
    Array(usize),
    /// An inline request of this many bytes, and its words.
    Inline(usize, Vec<Vec<u8>>),
    /// The start of a request.
    Incomplete(Progress),
}

/// How much of an incomplete request is known to be valid. The default is none of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// Where in the request the next argument starts.
    offset: usize,
    arguments_left: usize,
}

/// An argument whose length has come, but not all of its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpenArgument {
    /// Where in the request its bytes start.
    pub start: usize,
    /// The length that it claims.
    pub len: usize,
    /// How many arguments are to follow it.
    pub later_arguments: usize,
}

impl Progress {
    /// The argument that the input, which gave this progress, ends in.
    pub fn open_argument(self, input: &[u8]) -> Option<OpenArgument> {
        let later_arguments = self.arguments_left.checked_sub(1)?;
        let line =
            read_length_line(input.get(self.offset..)?, ProtocolError::LongLength).ok()??;
        Some(OpenArgument {
            start: self.offset + line.len,
            len: usize::try_from(line.number?).ok()?,
            later_arguments,
        })
    }
}

/// Why the input is not a request, in Redis's words. Nothing after the error can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    /// An inline request has gone on for too long without an ending.
    #[error("too big inline request")]
    LongInline,
    /// An inline request cannot be split into words.
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    /// The line that counts the arguments has gone on for too long without an ending.
    #[error("too big mbulk count string")]
    LongCount,
    /// The count of the arguments is no number, or is too high.
    #[error("invalid multibulk length")]
    InvalidCount,
    /// The line with an argument's length has gone on for too long without an ending.
    #[error("too big bulk count string")]
    LongLength,
    /// An argument's length is no number, or is out of range.
    #[error("invalid bulk length")]
    InvalidLength,
    /// An argument starts with this byte, and so is no bulk string.
    #[error("expected '$', got '{}'", char::from(*.0))]
    NotBulk(u8),
    /// A client that has yet to authenticate has announced too many arguments.
    #[error("unauthenticated multibulk length")]
    AnonymousCount,
    /// A client that has yet to authenticate has announced too long an argument.
    #[error("unauthenticated bulk length")]
    AnonymousLength,
}

/// Refuses the request at the start of `input` as soon as it is larger than `AUTH` or `HELLO`
/// could need.
pub fn check_anonymous(input: &[u8]) -> Result<(), ProtocolError> {
    if input.starts_with(b"*")
        && let Some(line) = read_length_line(input, ProtocolError::LongCount)?
        && let Some(count) = line.number
        && count > MAX_UNAUTHENTICATED_ARGUMENTS
    {
        return Err(ProtocolError::AnonymousCount);
    }

    let max_bulk = MAX_UNAUTHENTICATED_BULK_LEN;
    match parse(input, Progress::default(), max_bulk, &mut Vec::new()) {
        Err(ProtocolError::InvalidLength) => Err(ProtocolError::AnonymousLength),
        _ => Ok(()),
    }
}

/// Does what [`parse`] does with less work, but only for the usual request: a multibulk that is
/// whole, is not empty, and has only short numbers.
///
/// Returns the request's length. For any other input, `arguments` is left as it was.
#[inline(always)]
pub fn parse_usual<'a>(
    input: &'a [u8],
    max_bulk: u64,
    arguments: &mut Vec<&'a [u8]>,
) -> Option<usize> {
    let (count, mut rest) = read_short_line(input, b'*')?;
    if count == 0 {
        return None;
    }

    let earlier_arguments = arguments.len();
    for _ in 0..count {
        match read_short_line(rest, b'$') {
            Some((len, bulk)) if len as u64 <= max_bulk && len + CRLF.len() <= bulk.len() => {
                arguments.push(&bulk[..len]);
                rest = &bulk[len + CRLF.len()..];
            }
            _ => {
                arguments.truncate(earlier_arguments);
                return None;
            }
        }
    }

    Some(input.len() - rest.len())
}

/// Parses the request at the start of `input`. No argument may be longer than `max_bulk`.
///
/// `progress` is what the last call returned for this same request, or else the default.
pub fn parse<'a>(
    input: &'a [u8],
    progress: Progress,
    max_bulk: u64,
    arguments: &mut Vec<&'a [u8]>,
) -> Result<Parsed, ProtocolError> {
    match input.first() {
        None => return Ok(Parsed::Incomplete(progress)),
        Some(b'*') => {}
        Some(_) => return parse_inline(input),
    }

    // A request that was incomplete is only checked from where the last call stopped. It is read
    // from its start again once all of it is there.
    if progress != Progress::default() {
        let checked = parse_bulks(input, progress, max_bulk, |_argument| {})?;
        if let Parsed::Incomplete(_) = checked {
            return Ok(checked);
        }
    }

    let Some(line) = read_length_line(input, ProtocolError::LongCount)? else {
        return Ok(Parsed::Incomplete(Progress::default()));
    };
    let Some(count @ ..=MAX_ARGUMENTS) = line.number else {
        return Err(ProtocolError::InvalidCount);
    };

    // As in Redis, a negative count makes an empty request.
    let start = Progress {
        offset: line.len,
        arguments_left: count.max(0) as usize,
    };
    let earlier_arguments = arguments.len();
    let parsed = parse_bulks(input, start, max_bulk, |argument| arguments.push(argument));

    if !matches!(parsed, Ok(Parsed::Array(_))) {
        arguments.truncate(earlier_arguments);
    }
    parsed
}

/// Passes each whole argument from `progress` onwards to `take_argument`.
fn parse_bulks<'a>(
    input: &'a [u8],
    mut progress: Progress,
    max_bulk: u64,
    mut take_argument: impl FnMut(&'a [u8]),
) -> Result<Parsed, ProtocolError> {
    while progress.arguments_left > 0 {
        let rest = &input[progress.offset..];
        let Some(line) = read_length_line(rest, ProtocolError::LongLength)? else {
            return Ok(Parsed::Incomplete(progress));
        };
        if rest[0] != b'$' {
            return Err(ProtocolError::NotBulk(rest[0]));
        }

        let len = match line.number {
            Some(len @ 0..) if len as u64 <= max_bulk => len as u64,
            _ => return Err(ProtocolError::InvalidLength),
        };
        let available = (rest.len() - line.len) as u64;
        if available < len + CRLF.len() as u64 {
            return Ok(Parsed::Incomplete(progress));
        }

        // Like Redis, this skips the two bytes after an argument without looking at them.
        take_argument(&rest[line.len..][..len as usize]);
        progress.offset += line.len + len as usize + CRLF.len();
        progress.arguments_left -= 1;
    }

    Ok(Parsed::Array(progress.offset))
}

/// Reads a whole line that is `marker` and up to three digits. Returns the number, and what
/// follows the line.
///
/// Like Redis, this does not look at the byte after the carriage return.
#[inline(always)]
fn read_short_line(input: &[u8], marker: u8) -> Option<(usize, &[u8])> {
    match *input {
        [first, ..] if first != marker => None,
        [_, ones, b'\r', _, ref rest @ ..] => Some((digit(ones)?, rest)),
        [_, tens, ones, b'\r', _, ref rest @ ..] => {
            let number = leading_digit(tens)? * 10 + digit(ones)?;
            Some((number, rest))
        }
        [_, hundreds, tens, ones, b'\r', _, ref rest @ ..] => {
            let number = leading_digit(hundreds)? * 100 + digit(tens)? * 10 + digit(ones)?;
            Some((number, rest))
        }
        _ => None,
    }
}

#[inline(always)]
fn digit(byte: u8) -> Option<usize> {
    let value = usize::from(byte).wrapping_sub(b'0'.into());
    (value < 10).then_some(value)
}

/// The first digit of a number that has several, which may not be zero.
#[inline(always)]
fn leading_digit(byte: u8) -> Option<usize> {
    let value = digit(byte)?;
    (value > 0).then_some(value)
}

/// A whole line that should count a request's arguments, or give the length of one.
struct LengthLine {
    /// The number after the line's first byte, if that is a valid one.
    number: Option<i64>,
    /// The length of the line itself, with its ending.
    len: usize,
}

/// Reads the line that `input` starts with, if it is whole. `too_long` is the error for a line
/// that has gone on for too long without an ending.
#[inline]
fn read_length_line(
    input: &[u8],
    too_long: ProtocolError,
) -> Result<Option<LengthLine>, ProtocolError> {
    let short_line = read_short_line(input, b'$').or_else(|| read_short_line(input, b'*'));
    if let Some((number, rest)) = short_line {
        return Ok(Some(LengthLine {
            number: Some(number as i64),
            len: input.len() - rest.len(),
        }));
    }

    match memchr(b'\r', input) {
        Some(end) if end + CRLF.len() <= input.len() => Ok(Some(LengthLine {
            number: input.get(1..end).and_then(integer::parse),
            len: end + CRLF.len(),
        })),
        None if input.len() > MAX_LINE_LEN => Err(too_long),
        _ => Ok(None),
    }
}

fn parse_inline(input: &[u8]) -> Result<Parsed, ProtocolError> {
    let Some(line_feed) = memchr(b'\n', input) else {
        if input.len() > MAX_LINE_LEN {
            return Err(ProtocolError::LongInline);
        }
        return Ok(Parsed::Incomplete(Progress::default()));
    };

    let line = &input[..line_feed];
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    let words = words::split(line).map_err(|_| ProtocolError::UnbalancedQuotes)?;
    Ok(Parsed::Inline(line_feed + 1, words))
}
