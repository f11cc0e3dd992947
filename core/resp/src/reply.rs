//! Reading replies, an element at a time.

use memchr::memchr;
use russet_text::{double, integer};

use crate::{Aggregate, CRLF, VERBATIM_PREFIX_LEN};

/// A reply that holds no others, or the start of one that does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Element<'a> {
    /// RESP3's null.
    Null,
    /// RESP2's null bulk string or null array.
    Absent,
    /// An integer.
    Integer(i64),
    /// A double. Text that is no number is read as NaN.
    Double(f64),
    /// RESP3's true or false.
    Boolean(bool),
    /// A bulk string.
    Bulk(&'a [u8]),
    /// A simple string, such as `OK`.
    Status(&'a [u8]),
    /// An error, which starts with its code.
    Error(&'a [u8]),
    /// The digits of an integer of any size.
    BigNumber(&'a [u8]),
    /// A verbatim string: its format of three letters, and its text.
    Verbatim(&'a [u8], &'a [u8]),
    /// The start of an aggregate, and its length, which for a map or attributes counts pairs.
    Start(Aggregate, usize),
}

impl Element<'_> {
    /// How many elements this one holds directly, which are the next to be read.
    #[inline]
    pub fn children(self) -> usize {
        match self {
            Self::Start(aggregate, len) => aggregate.elements(len),
            _ => 0,
        }
    }
}

impl Aggregate {
    /// How many elements follow the start of an aggregate that has this length.
    #[inline]
    pub fn elements(self, len: usize) -> usize {
        match self {
            Self::Map | Self::Attributes => len.saturating_mul(2),
            _ => len,
        }
    }
}

/// Why no element could be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unread {
    /// More bytes are needed.
    #[error("the reply is incomplete")]
    Incomplete,
    /// The bytes are not RESP, whatever may follow them.
    #[error("the reply is not RESP")]
    Invalid,
}

/// Takes the next element off the front of `input`, which an error leaves as it was.
#[inline]
pub fn next<'a>(input: &mut &'a [u8]) -> Result<Element<'a>, Unread> {
    let line_feed = find_line_feed(input).ok_or(Unread::Incomplete)?;
    let (line, mut rest) = input.split_at(line_feed + 1);
    let [marker, text @ .., b'\r', b'\n'] = line else {
        return Err(Unread::Invalid);
    };

    let element = match marker {
        b'$' | b'*' if text == b"-1" => Element::Absent,
        b'_' => Element::Null,
        b':' => Element::Integer(integer::parse(text).ok_or(Unread::Invalid)?),
        b',' => Element::Double(double::parse(text).unwrap_or(f64::NAN)),
        b'#' => Element::Boolean(text == b"t"),
        b'$' => Element::Bulk(take_bulk(&mut rest, parse_length(text)?)?),
        b'+' => Element::Status(text),
        b'-' => Element::Error(text),
        b'(' => Element::BigNumber(text),
        b'=' => split_verbatim(take_bulk(&mut rest, parse_length(text)?)?)?,
        b'*' => Element::Start(Aggregate::Array, parse_length(text)?),
        b'~' => Element::Start(Aggregate::Set, parse_length(text)?),
        b'%' => Element::Start(Aggregate::Map, parse_length(text)?),
        b'>' => Element::Start(Aggregate::Push, parse_length(text)?),
        b'|' => Element::Start(Aggregate::Attributes, parse_length(text)?),
        _ => return Err(Unread::Invalid),
    };

    *input = rest;
    Ok(element)
}

#[inline]
fn find_line_feed(input: &[u8]) -> Option<usize> {
    // Most lines are a marker and a short number, which end before `memchr` would have begun.
    match input {
        [b'!'..=b'~', b'0'..=b'9', b'\r', b'\n', ..] => Some(3),
        [b'!'..=b'~', b'0'..=b'z', b'0'..=b'z', b'\r', b'\n', ..] => Some(4),
        _ => memchr(b'\n', input),
    }
}

#[inline]
fn parse_length(text: &[u8]) -> Result<usize, Unread> {
    let len = integer::parse(text).ok_or(Unread::Invalid)?;
    usize::try_from(len).map_err(|_| Unread::Invalid)
}

/// Takes the `len` bytes of a bulk string, and the ending after them.
#[inline]
fn take_bulk<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], Unread> {
    let end = len.saturating_add(CRLF.len());
    let bytes = input.split_off(..end).ok_or(Unread::Incomplete)?;
    bytes.strip_suffix(CRLF).ok_or(Unread::Invalid)
}

#[inline]
fn split_verbatim(bulk: &[u8]) -> Result<Element<'_>, Unread> {
    match bulk.split_first_chunk::<VERBATIM_PREFIX_LEN>() {
        Some(([format @ .., _colon], text)) => Ok(Element::Verbatim(format, text)),
        None => Err(Unread::Invalid),
    }
}

/// Takes the next reply, with all that it holds, off the front of `input`, which an error leaves
/// as it was. Attributes count as a reply of their own.
pub fn whole<'a>(input: &mut &'a [u8]) -> Result<Vec<Element<'a>>, Unread> {
    let mut rest = *input;
    let mut elements = Vec::new();

    let mut elements_left = 1usize;
    while elements_left > 0 {
        let element = next(&mut rest)?;
        elements_left = (elements_left - 1).saturating_add(element.children());
        elements.push(element);
    }

    *input = rest;
    Ok(elements)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(mut bytes: &[u8]) -> Result<Element<'_>, Unread> {
        next(&mut bytes)
    }

    #[test]
    fn an_element_is_incomplete_until_its_last_byte() {
        let cases: [(&[u8], Element); 5] = [
            (b"$4\r\na\r\nb\r\n", Element::Bulk(b"a\r\nb")),
            (b"=6\r\ntxt:hi\r\n", Element::Verbatim(b"txt", b"hi")),
            (b"*-1\r\n", Element::Absent),
            (b"%2\r\n", Element::Start(Aggregate::Map, 2)),
            (b",-inf\r\n", Element::Double(f64::NEG_INFINITY)),
        ];

        for (bytes, element) in cases {
            for len in 0..bytes.len() {
                assert_eq!(read(&bytes[..len]), Err(Unread::Incomplete));
            }
            assert_eq!(read(bytes), Ok(element));
        }
    }

    #[test]
    fn what_is_not_resp_is_invalid() {
        for text in ["$1\r\nab\r\n", "*-2\r\n", "?\r\n", "\n", "=1\r\na\r\n"] {
            assert_eq!(read(text.as_bytes()), Err(Unread::Invalid));
        }
    }
}
