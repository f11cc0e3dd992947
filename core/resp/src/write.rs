//! Writing requests, and the lines that replies are made of too.

/// Writes a whole request.
#[inline]
pub fn request(out: &mut Vec<u8>, words: &[&[u8]]) {
    count(out, words.len());
    words.iter().for_each(|each| word(out, each));
}

/// Starts a request of this many words.
#[inline]
pub fn count(out: &mut Vec<u8>, words: usize) {
    number_line(out, b'*', words as i64);
}

/// Writes one word of a request, which is also how a reply gives a string.
#[inline]
pub fn word(out: &mut Vec<u8>, word: &[u8]) {
    number_line(out, b'$', word.len() as i64);
    end_line(out, word);
}

#[inline]
pub(crate) fn number_line(out: &mut Vec<u8>, marker: u8, number: i64) {
    // Nearly every number is short, and a copy of a fixed size is a single store.
    let digit = |number: i64| b'0' + number as u8;
    match number {
        0..10 => out.extend_from_slice(&[marker, digit(number), b'\r', b'\n']),
        10..100 => {
            out.extend_from_slice(&[marker, digit(number / 10), digit(number % 10), b'\r', b'\n'])
        }
        _ => long_number_line(out, marker, number),
    }
}

#[inline(never)]
fn long_number_line(out: &mut Vec<u8>, marker: u8, number: i64) {
    out.push(marker);
    end_line(out, itoa::Buffer::new().format(number).as_bytes());
}

#[inline]
pub(crate) fn end_line(out: &mut Vec<u8>, bytes: &[u8]) {
    // Reserving both at once keeps the ending from doubling a buffer that a long value filled.
    out.reserve(bytes.len() + 2);
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}
