//! Writing a file in pieces.

use russet_text::integer;

use crate::compress::Compressor;
use crate::format::{self, Checksum, kind, opcode, prefix};
use crate::reader::Item;

/// Version 9 holds all five types, and every server since Redis 5 reads it.
const HEADER: &[u8] = b"REDIS0009";
/// Shorter strings gain nothing from compression, and for longer ones it needs too much memory.
const COMPRESSIBLE: std::ops::Range<usize> = 21..64 << 20;

/// The type of a value, and how many items it has.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Shape {
    String,
    List(usize),
    Set(usize),
    Hash(usize),
    SortedSet(usize),
}

/// Writes an RDB file.
pub struct Writer {
    buffer: Vec<u8>,
    checksum: Checksum,
    compressor: Option<Compressor>,
}

impl Writer {
    /// Starts a file.
    pub fn new(compress: bool) -> Self {
        let compressor = compress.then(Compressor::new);
        Self { buffer: HEADER.to_vec(), checksum: format::checksum(), compressor }
    }

    /// Writes a fact about the file.
    pub fn aux(&mut self, name: &str, value: &str) {
        self.buffer.push(opcode::AUX);
        self.string(name.as_bytes());
        self.string(value.as_bytes());
    }

    /// Starts a database, with how many keys it has and how many of those expire.
    pub fn database(&mut self, number: usize, keys: usize, expiring: usize) {
        self.buffer.push(opcode::SELECT);
        write_length(&mut self.buffer, number);
        self.buffer.push(opcode::RESIZE);
        write_length(&mut self.buffer, keys);
        write_length(&mut self.buffer, expiring);
    }

    /// Starts a key. Its items must follow.
    pub fn key(&mut self, name: &[u8], deadline: Option<i64>, shape: Shape) {
        if let Some(deadline) = deadline {
            self.buffer.push(opcode::EXPIRY_MILLIS);
            self.buffer.extend(deadline.to_le_bytes());
        }
        let (code, len) = match shape {
            Shape::String => (kind::STRING, None),
            Shape::List(len) => (kind::LIST, Some(len)),
            Shape::Set(len) => (kind::SET, Some(len)),
            Shape::Hash(len) => (kind::HASH, Some(len)),
            Shape::SortedSet(len) => (kind::SORTED_SET, Some(len)),
        };
        self.buffer.push(code);
        self.string(name);
        len.into_iter().for_each(|len| write_length(&mut self.buffer, len));
    }

    /// Writes the next item of the current key.
    pub fn item(&mut self, item: Item) {
        match item {
            Item::String(text) | Item::Element(text) | Item::Member(text) => self.string(text),
            Item::Field(field, value) => {
                [field, value].into_iter().for_each(|text| self.string(text))
            }
            Item::Scored(member, score) => {
                self.string(member);
                self.buffer.extend(score.to_le_bytes());
            }
        }
    }

    /// How many bytes wait to be taken.
    pub fn buffered(&self) -> usize {
        self.buffer.len()
    }

    /// Takes what has been written since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        self.checksum.update(&self.buffer);
        std::mem::take(&mut self.buffer)
    }

    /// Ends the file, and returns the last of it.
    pub fn finish(mut self) -> Vec<u8> {
        self.buffer.push(opcode::END);
        let mut last = self.take();
        last.extend(self.checksum.finalize().to_le_bytes());
        last
    }

    fn string(&mut self, text: &[u8]) {
        let Self { buffer, compressor, .. } = self;
        if let Some(number) = integer::parse(text).and_then(|number| i32::try_from(number).ok()) {
            let size =
                u8::from(i8::try_from(number).is_err()) + u8::from(i16::try_from(number).is_err());
            buffer.push(prefix::INTEGER_8 + size);
            buffer.extend_from_slice(&number.to_le_bytes()[..1 << size]);
        } else if COMPRESSIBLE.contains(&text.len())
            && let Some(compressed) = compressor.as_mut().and_then(|it| it.compress(text))
        {
            buffer.push(prefix::LZF);
            write_length(buffer, compressed.len());
            write_length(buffer, text.len());
            buffer.extend_from_slice(compressed);
        } else {
            write_length(buffer, text.len());
            // The spare room keeps the next few bytes from doubling a buffer that is already huge.
            buffer.reserve(text.len() + 16);
            buffer.extend_from_slice(text);
        }
    }
}

fn write_length(buffer: &mut Vec<u8>, len: usize) {
    let bytes = (len as u64).to_be_bytes();
    match len as u64 {
        ..0x40 => buffer.push(bytes[7]),
        0x40..0x4000 => buffer.extend([0x40 | bytes[6], bytes[7]]),
        0x4000..=0xffff_ffff => buffer.extend([prefix::LENGTH_32].iter().chain(&bytes[4..])),
        _ => buffer.extend([prefix::LENGTH_64].iter().chain(&bytes)),
    }
}
