//! Writing replies. Callers give RESP3's shapes, and a RESP2 client gets the nearest that it has.

use russet_interface::{SharedSlice, Splice};
use russet_text::{Scalar, StreamId, double};

use crate::write::{self, end_line, number_line};
use crate::{CRLF, VERBATIM_PREFIX_LEN};

/// The version of the protocol that a client speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    /// RESP2, which every connection starts with.
    #[default]
    Resp2 = 2,
    /// RESP3, which `HELLO 3` selects.
    Resp3 = 3,
}

/// The replies that hold others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    /// Elements in order.
    Array,
    /// Elements in no order.
    Set,
    /// Keys and values in turn. A map's length counts pairs.
    Map,
    /// Pairs, each written after [`Encoder::pair`]: nested in RESP3 and flat in RESP2.
    Pairs,
    /// A message that answers no request.
    Push,
    /// A map of facts about the reply that follows. RESP2 has no form for it.
    Attributes,
}

/// A position in the output.
#[derive(Clone, Copy, Debug)]
pub struct Mark(usize);

/// A buffer of replies to one client.
#[derive(Debug, Default)]
pub struct Encoder {
    /// The replies that have been written, but for their [`splices`](Self::splices). To read a
    /// command's reply whole, use [`Self::take_since`].
    pub bytes: Vec<u8>,
    /// The stored bytes that the replies refer to, in order. Each lies within a bulk string, and so
    /// never at a [`Mark`].
    pub splices: Vec<Splice>,
    /// The version of the protocol to write in.
    pub protocol: Protocol,
}

impl Encoder {
    /// Makes an empty buffer.
    pub fn new(protocol: Protocol) -> Self {
        Self {
            protocol,
            ..Self::default()
        }
    }

    /// Whether the client speaks RESP3.
    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    /// Writes one value.
    #[inline]
    pub fn put(&mut self, value: impl Encode) -> &mut Self {
        value.encode(self);
        self
    }

    /// Starts an aggregate, whose `len` elements or pairs must follow.
    #[inline]
    pub fn begin(&mut self, aggregate: Aggregate, len: usize) -> &mut Self {
        let len = len as i64;
        let (marker, count) = match (aggregate, self.protocol) {
            // RESP2 writes pairs as one flat array, whose count has both halves of each.
            (Aggregate::Map | Aggregate::Pairs, Protocol::Resp2) => (b'*', len * 2),
            (Aggregate::Map, Protocol::Resp3) => (b'%', len),
            (Aggregate::Set, Protocol::Resp3) => (b'~', len),
            (Aggregate::Push, Protocol::Resp3) => (b'>', len),
            (Aggregate::Attributes, _) => (b'|', len),
            _ => (b'*', len),
        };

        number_line(&mut self.bytes, marker, count);
        self
    }

    /// Starts an array, whose `len` elements must follow.
    #[inline]
    pub fn array(&mut self, len: usize) -> &mut Self {
        self.begin(Aggregate::Array, len)
    }

    /// Starts a map, whose `len` keys and values must follow.
    #[inline]
    pub fn map(&mut self, len: usize) -> &mut Self {
        self.begin(Aggregate::Map, len)
    }

    /// Starts one element of [`Aggregate::Pairs`], whose two halves must follow.
    #[inline]
    pub fn pair(&mut self) -> &mut Self {
        if self.is_resp3() { self.array(2) } else { self }
    }

    /// The present position, for [`Self::insert_at`] or [`Self::rewind`].
    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.bytes.len())
    }

    /// How many bytes were written since `mark`.
    #[inline]
    pub fn written_since(&self, mark: Mark) -> usize {
        let mut len = self.bytes.len() - mark.0;
        if !self.splices.is_empty() {
            len += self.spliced_since(mark);
        }
        len
    }

    #[cold]
    fn spliced_since(&self, mark: Mark) -> usize {
        let later = &self.splices[self.splices_before(mark)..];
        later.iter().map(|splice| splice.slice().len()).sum()
    }

    /// Writes something, such as a length that has only now become known, back at `mark`.
    pub fn insert_at(
        &mut self,
        mark: Mark,
        write: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        let end = self.bytes.len();
        write(self);

        let inserted_len = self.bytes.len() - end;
        self.bytes[mark.0..].rotate_right(inserted_len);

        let later = self.splices_before(mark);
        for splice in &mut self.splices[later..] {
            splice.at += inserted_len;
        }
        self
    }

    /// Takes back everything that was written since `mark`.
    pub fn rewind(&mut self, mark: Mark) {
        self.bytes.truncate(mark.0);
        self.splices.truncate(self.splices_before(mark));
    }

    /// Takes back everything that was written since `mark`, and returns it.
    pub fn take_since(&mut self, mark: Mark) -> Vec<u8> {
        let later = self.splices_before(mark);
        let taken = Splice::join(&self.bytes, mark.0, &self.splices[later..]);
        self.rewind(mark);
        taken
    }

    /// How many splices come before a mark.
    #[inline]
    fn splices_before(&self, mark: Mark) -> usize {
        self.splices.partition_point(|splice| splice.at <= mark.0)
    }

    /// Writes one bulk string of `len` bytes, which are referred to and not copied.
    pub fn bulk_of_slices(&mut self, len: usize, slices: impl Iterator<Item = SharedSlice>) {
        number_line(&mut self.bytes, b'$', len as i64);

        let at = self.bytes.len();
        self.splices
            .extend(slices.map(|slice| Splice::new(at, slice)));
        self.bytes.extend_from_slice(CRLF);
    }

    /// Writes one bulk string of `len` bytes, which come in pieces.
    pub fn bulk_in_pieces<'a>(&mut self, len: usize, pieces: impl Iterator<Item = &'a [u8]>) {
        number_line(&mut self.bytes, b'$', len as i64);
        self.bytes.reserve(len + CRLF.len());
        for piece in pieces {
            self.bytes.extend_from_slice(piece);
        }
        self.bytes.extend_from_slice(CRLF);
    }

    /// Writes a simple string of any bytes. Line breaks in it become spaces.
    pub fn status(&mut self, text: &[u8]) {
        self.text_line(b'+', text);
    }

    /// Writes an error, which starts with its code. Line breaks in it become spaces.
    pub fn error(&mut self, text: &[u8]) {
        self.text_line(b'-', text);
    }

    /// Writes a verbatim string of plain text, which is meant to be shown as it is.
    pub fn verbatim(&mut self, text: &[u8]) -> &mut Self {
        self.verbatim_as(*b"txt", text)
    }

    /// Writes a verbatim string in a format such as `txt` or `mkd`.
    pub fn verbatim_as(&mut self, format: [u8; 3], text: &[u8]) -> &mut Self {
        if !self.is_resp3() {
            return self.put(text);
        }

        let len = VERBATIM_PREFIX_LEN + text.len();
        number_line(&mut self.bytes, b'=', len as i64);
        self.bytes.extend_from_slice(&format);
        self.bytes.push(b':');
        end_line(&mut self.bytes, text);
        self
    }

    /// Writes a double that has already been printed.
    #[inline]
    pub fn decimal(&mut self, text: &[u8]) -> &mut Self {
        self.typed_text(b',', text)
    }

    /// Writes a double as a bulk string, in either version.
    pub fn double_as_bulk(&mut self, value: f64) -> &mut Self {
        write::printed_word(&mut self.bytes, |room| double::print(room, value));
        self
    }

    /// Writes the digits of an integer of any size.
    pub fn big_number(&mut self, digits: &[u8]) -> &mut Self {
        let digits: Vec<u8> = digits.iter().map(line_break_to_space).collect();
        self.typed_text(b'(', &digits)
    }

    /// Writes RESP3's boolean, where [`Self::put`] would write an integer.
    pub fn boolean(&mut self, value: bool) -> &mut Self {
        match self.protocol {
            Protocol::Resp2 => self.put(value),
            Protocol::Resp3 => self.typed_text(b'#', if value { b"t" } else { b"f" }),
        }
    }

    /// Writes a line of a type that only RESP3 has. RESP2 gets its text as a bulk string.
    #[inline]
    fn typed_text(&mut self, marker: u8, text: &[u8]) -> &mut Self {
        if !self.is_resp3() {
            return self.put(text);
        }

        self.bytes.push(marker);
        end_line(&mut self.bytes, text);
        self
    }

    /// Writes a line of any bytes, none of which can end the line and so start another reply.
    fn text_line(&mut self, marker: u8, text: &[u8]) {
        self.bytes.push(marker);
        self.bytes.extend(text.iter().map(line_break_to_space));
        end_line(&mut self.bytes, b"");
    }
}

fn line_break_to_space(&byte: &u8) -> u8 {
    match byte {
        b'\r' | b'\n' => b' ',
        _ => byte,
    }
}

/// Something that can be one reply.
pub trait Encode {
    /// Writes the value as one reply.
    fn encode(self, out: &mut Encoder);
}

/// A simple string, such as `OK`. Line breaks in it become spaces.
#[derive(Clone, Copy, Debug)]
pub struct Status<'a>(pub &'a str);

/// A missing value.
#[derive(Clone, Copy, Debug)]
pub struct Null;

/// A missing aggregate, which RESP2 tells apart from a missing value.
#[derive(Clone, Copy, Debug)]
pub struct NullArray;

impl Encode for Status<'_> {
    #[inline]
    fn encode(self, out: &mut Encoder) {
        match self.0 {
            // The most common reply is one copy of a fixed size.
            "OK" => out.bytes.extend_from_slice(b"+OK\r\n"),
            text => out.text_line(b'+', text.as_bytes()),
        }
    }
}

impl Encode for Null {
    #[inline]
    fn encode(self, out: &mut Encoder) {
        let line: &[u8] = if out.is_resp3() { b"_" } else { b"$-1" };
        end_line(&mut out.bytes, line);
    }
}

impl Encode for NullArray {
    fn encode(self, out: &mut Encoder) {
        let line: &[u8] = if out.is_resp3() { b"_" } else { b"*-1" };
        end_line(&mut out.bytes, line);
    }
}

impl Encode for &[u8] {
    #[inline]
    fn encode(self, out: &mut Encoder) {
        write::word(&mut out.bytes, self);
    }
}

/// A scalar is a bulk string, also if it is held as an integer.
impl Encode for Scalar<'_> {
    #[inline]
    fn encode(self, out: &mut Encoder) {
        match self {
            Self::Text(text) => write::word(&mut out.bytes, text),
            Self::Integer(number) => write::integer_word(&mut out.bytes, number),
        }
    }
}

impl Encode for &str {
    #[inline]
    fn encode(self, out: &mut Encoder) {
        self.as_bytes().encode(out);
    }
}

impl Encode for i64 {
    #[inline]
    fn encode(self, out: &mut Encoder) {
        number_line(&mut out.bytes, b':', self);
    }
}

/// Counts and flags are integers. No count reaches 2^63.
macro_rules! encode_as_integer {
    ($($type:ty),*) => {$(
        impl Encode for $type {
            #[inline]
            fn encode(self, out: &mut Encoder) {
                (self as i64).encode(out);
            }
        }
    )*};
}

encode_as_integer!(bool, i32, u64, usize);

impl Encode for f64 {
    fn encode(self, out: &mut Encoder) {
        let print = |room: &mut _| double::print(room, self);
        match out.protocol {
            Protocol::Resp2 => write::printed_word(&mut out.bytes, print),
            Protocol::Resp3 => write::printed_line(&mut out.bytes, b',', print),
        }
    }
}

impl Encode for StreamId {
    #[inline]
    fn encode(self, out: &mut Encoder) {
        let mut buffer = [0; Self::MAX_PRINTED_LEN];
        out.put(self.print(&mut buffer));
    }
}

impl<T: Encode> Encode for Option<T> {
    #[inline]
    fn encode(self, out: &mut Encoder) {
        match self {
            Some(value) => value.encode(out),
            None => Null.encode(out),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks what `write` gives in each version, where `|` stands for the ending of a line.
    /// The expected bytes follow the RESP specification.
    fn check(write: impl Fn(&mut Encoder) -> &mut Encoder, resp2: &str, resp3: &str) {
        for (protocol, expected) in [(Protocol::Resp2, resp2), (Protocol::Resp3, resp3)] {
            let mut out = Encoder::new(protocol);
            write(&mut out);

            let expected = expected.replace('|', "\r\n");
            assert_eq!(String::from_utf8_lossy(&out.bytes), expected);
        }
    }

    #[test]
    fn each_shape_has_a_form_in_both_versions() {
        check(
            |out| out.put(9).put(10).put(100).put(-1),
            ":9|:10|:100|:-1|",
            ":9|:10|:100|:-1|",
        );
        check(|out| out.put(Null).put(NullArray), "$-1|*-1|", "_|_|");
        check(|out| out.put(1.5), "$3|1.5|", ",1.5|");
        check(|out| out.verbatim(b"hi"), "$2|hi|", "=6|txt:hi|");
        check(
            |out| out.map(1).put("a").put(1),
            "*2|$1|a|:1|",
            "%1|$1|a|:1|",
        );
        check(
            |out| out.begin(Aggregate::Pairs, 1).pair().put(1).put(2),
            "*2|:1|:2|",
            "*1|*2|:1|:2|",
        );
    }

    #[test]
    fn a_length_can_be_given_after_the_elements() {
        fn write(out: &mut Encoder) -> &mut Encoder {
            out.put(1);
            let mark = out.mark();
            out.put(2).put(3);
            out.insert_at(mark, |header| header.begin(Aggregate::Set, 2))
        }

        check(write, ":1|*2|:2|:3|", ":1|~2|:2|:3|");
    }

    #[test]
    fn shared_bytes_keep_their_place_and_go_with_their_reply() {
        fn put_shared(out: &mut Encoder, text: &[u8]) {
            let slice = SharedSlice::of_piece(&text.into(), 0..text.len());
            out.bulk_of_slices(text.len(), [slice].into_iter());
        }

        let mut out = Encoder::default();
        let start = out.mark();
        put_shared(&mut out, b"one");
        let middle = out.mark();
        put_shared(&mut out, b"dropped");
        out.rewind(middle);
        put_shared(&mut out, b"two");
        out.insert_at(middle, |header| header.array(1));

        assert_eq!(out.take_since(middle), b"*1\r\n$3\r\ntwo\r\n");
        assert_eq!(out.take_since(start), b"$3\r\none\r\n");
        assert!(out.splices.is_empty());
    }

    #[test]
    fn text_cannot_start_another_reply() {
        check(|out| out.put(Status("a\r\n+b")), "+a  +b|", "+a  +b|");
    }
}
