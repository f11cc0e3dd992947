//! Writing requests, and the lines that replies are made of too.

use russet_text::print::{self, ROOM};

use crate::CRLF;

/// The longest string that is copied without a call of `memcpy`.
const MAX_SHORT_LEN: usize = 32;
/// The length of a bulk string's first line, if the string has up to nine bytes.
const SHORT_HEADER_LEN: usize = b"$9\r\n".len();
/// Room for a short string or a number, with the line before it.
const LINE_ROOM: usize = 64;

/// Prints a number at the start of some room, and returns its length.
pub(crate) trait Print: FnOnce(&mut [u8; ROOM]) -> usize {}

impl<F: FnOnce(&mut [u8; ROOM]) -> usize> Print for F {}

/// Writes a whole request.
#[inline]
pub fn request(out: &mut Vec<u8>, words: &[&[u8]]) {
    count(out, words.len());
    for argument in words {
        word(out, argument);
    }
}

/// Starts a request of this many words.
#[inline]
pub fn count(out: &mut Vec<u8>, words: usize) {
    number_line(out, b'*', words as i64);
}

/// Writes a bulk string: one word of a request, or a string in a reply.
pub fn word(out: &mut Vec<u8>, word: &[u8]) {
    if word.len() > MAX_SHORT_LEN {
        number_line(out, b'$', word.len() as i64);
        end_line(out, word);
        return;
    }

    in_place(out, |room| {
        let start = short_header(room, word.len());
        copy_short(&mut room[start..], word);
        start + word.len()
    });
}

/// Writes a bulk string of an integer's digits.
pub(crate) fn integer_word(out: &mut Vec<u8>, number: i64) {
    printed_word(out, |room| print::integer(room, number));
}

/// Writes a bulk string of a number that is printed where it is to stay.
#[inline(always)]
pub(crate) fn printed_word(out: &mut Vec<u8>, print: impl Print) {
    in_place(out, |room| {
        let len = print_at(room, SHORT_HEADER_LEN, print);
        if len >= 10 {
            let text = SHORT_HEADER_LEN..SHORT_HEADER_LEN + MAX_SHORT_LEN;
            room.copy_within(text, SHORT_HEADER_LEN + 1);
        }
        short_header(room, len) + len
    });
}

/// Writes a line that is a type's marker and a number that is printed where it is to stay.
#[inline(always)]
pub(crate) fn printed_line(out: &mut Vec<u8>, marker: u8, print: impl Print) {
    in_place(out, |room| {
        room[0] = marker;
        1 + print_at(room, 1, print)
    });
}

#[inline(always)]
fn print_at(room: &mut [u8; LINE_ROOM], start: usize, print: impl Print) -> usize {
    print(
        room[start..]
            .first_chunk_mut()
            .expect("a line has room for a number"),
    )
}

/// Has `write` fill the start of some room at the end of `out` and say how much, and ends the line.
/// So the buffer's capacity is checked once, and every copy has a fixed size.
#[inline(always)]
fn in_place(out: &mut Vec<u8>, write: impl FnOnce(&mut [u8; LINE_ROOM]) -> usize) {
    let start = out.len();
    out.extend_from_slice(&[0; LINE_ROOM]);

    let room = out.last_chunk_mut().expect("room was just made");
    let len = write(room);
    room[len..][..CRLF.len()].copy_from_slice(CRLF);
    out.truncate(start + len + CRLF.len());
}

/// Writes the first line of a bulk string of fewer than 100 bytes, and returns its length.
#[inline(always)]
fn short_header(room: &mut [u8; LINE_ROOM], len: usize) -> usize {
    let len = len as u8;
    if len < 10 {
        room[..SHORT_HEADER_LEN].copy_from_slice(&[b'$', b'0' + len, b'\r', b'\n']);
        return SHORT_HEADER_LEN;
    }

    let header = [b'$', b'0' + len / 10, b'0' + len % 10, b'\r', b'\n'];
    room[..header.len()].copy_from_slice(&header);
    header.len()
}

/// Copies up to [`MAX_SHORT_LEN`] bytes, as pieces of a fixed size that overlap.
#[inline(always)]
fn copy_short(out: &mut [u8], bytes: &[u8]) {
    #[inline(always)]
    fn copy_ends<const N: usize>(out: &mut [u8], bytes: &[u8]) {
        let last = bytes.len() - N;
        out[..N].copy_from_slice(&bytes[..N]);
        out[last..][..N].copy_from_slice(&bytes[last..][..N]);
    }

    match bytes.len() {
        16.. => copy_ends::<16>(out, bytes),
        8.. => copy_ends::<8>(out, bytes),
        4.. => copy_ends::<4>(out, bytes),
        2.. => copy_ends::<2>(out, bytes),
        1 => out[0] = bytes[0],
        0 => {}
    }
}

/// Writes a line that is a type's marker and a number.
#[inline]
pub(crate) fn number_line(out: &mut Vec<u8>, marker: u8, number: i64) {
    let digit = |value: i64| b'0' + value as u8;

    // Nearly every number is short, and a copy of a fixed size is a single store.
    match number {
        0..10 => out.extend_from_slice(&[marker, digit(number), b'\r', b'\n']),
        10..100 => {
            let tens = digit(number / 10);
            let ones = digit(number % 10);
            out.extend_from_slice(&[marker, tens, ones, b'\r', b'\n']);
        }
        _ => long_number_line(out, marker, number),
    }
}

#[inline(never)]
fn long_number_line(out: &mut Vec<u8>, marker: u8, number: i64) {
    printed_line(out, marker, |room| print::integer(room, number));
}

/// Writes `bytes`, and then the ending of a line.
#[inline]
pub(crate) fn end_line(out: &mut Vec<u8>, bytes: &[u8]) {
    // Reserving both at once keeps the ending from doubling a buffer that a long value filled.
    out.reserve(bytes.len() + CRLF.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(CRLF);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bulk_string_of_any_length_follows_the_specification() {
        let bulk = |text: &str| format!("+before\r\n${}\r\n{text}\r\n", text.len()).into_bytes();

        for len in 0..120 {
            let text = String::from_iter(('!'..='~').cycle().take(len));
            let mut out = b"+before\r\n".to_vec();
            word(&mut out, text.as_bytes());
            assert_eq!(out, bulk(&text));
        }

        for number in (0..64).flat_map(|shift| [i64::MIN >> shift, i64::MAX >> shift]) {
            let mut out = b"+before\r\n".to_vec();
            integer_word(&mut out, number);
            assert_eq!(out, bulk(&number.to_string()));
        }
    }
}
