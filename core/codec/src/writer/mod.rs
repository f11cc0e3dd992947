//! Writing a file in pieces, or the payload of a `DUMP`.

mod stream;

use russet_text::integer;

use crate::compress::Compressor;
use crate::error::Unwritable;
use crate::format::{self, Checksum, Version, kind, opcode, prefix};
use crate::item::Item;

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
    /// A hash with deadlines, and the earliest of them.
    ExpiringHash(usize, i64),
    SortedSet(usize),
    /// A stream, and how many nodes it has.
    Stream(usize),
}

/// Writes in one version of the format.
pub struct Writer {
    buffer: Vec<u8>,
    checksum: Checksum,
    compressor: Option<Compressor>,
    version: Version,
    /// That of the value being written.
    shape: Shape,
}

impl Writer {
    /// Starts a payload, which is one [value](Self::value).
    pub fn new(version: Version, compress: bool) -> Self {
        let (checksum, compressor) = (format::checksum(), compress.then(Compressor::new));
        Self { buffer: Vec::new(), checksum, compressor, version, shape: Shape::String }
    }

    /// Starts a file.
    pub fn file(version: Version, compress: bool) -> Self {
        let header = match version {
            Version::Valkey => format!("VALKEY{:03}", version as u8),
            _ => format!("REDIS{:04}", version as u8),
        };
        Self { buffer: header.into_bytes(), ..Self::new(version, compress) }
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
        self.length(number as u64);
        self.buffer.push(opcode::RESIZE);
        self.length(keys as u64);
        self.length(expiring as u64);
    }

    /// Starts a key of a file. Its items must follow.
    #[inline]
    pub fn key(
        &mut self,
        name: &[u8],
        deadline: Option<i64>,
        shape: Shape,
    ) -> Result<(), Unwritable> {
        let code = self.code(shape)?;
        if let Some(deadline) = deadline {
            self.buffer.push(opcode::EXPIRY_MILLIS);
            self.buffer.extend(deadline.to_le_bytes());
        }
        self.buffer.push(code);
        self.string(name);
        self.begin(shape);
        Ok(())
    }

    /// Starts the value of a payload. Its items must follow.
    pub fn value(&mut self, shape: Shape) -> Result<(), Unwritable> {
        self.buffer.push(self.code(shape)?);
        self.begin(shape);
        Ok(())
    }

    #[inline]
    fn code(&self, shape: Shape) -> Result<u8, Unwritable> {
        let refusal = |what| Err(Unwritable { what, version: self.version as u8 });
        Ok(match (shape, self.version) {
            (Shape::String, _) => kind::STRING,
            (Shape::List(_), _) => kind::LIST,
            (Shape::Set(_), _) => kind::SET,
            (Shape::Hash(_), _) => kind::HASH,
            (Shape::SortedSet(_), _) => kind::SORTED_SET,
            (Shape::ExpiringHash(..), Version::V12) => kind::EXPIRING_HASH,
            (Shape::ExpiringHash(..), Version::Valkey) => kind::VALKEY_EXPIRING_HASH,
            (Shape::ExpiringHash(..), _) => return refusal("a hash with field expiry"),
            (Shape::Stream(_), Version::V9) => return refusal("a stream"),
            (Shape::Stream(_), Version::V10) => kind::STREAM_WITH_HISTORY,
            (Shape::Stream(_), _) => kind::STREAM_WITH_ACTIVITY,
        })
    }

    #[inline]
    fn begin(&mut self, shape: Shape) {
        self.shape = shape;
        if let (Shape::ExpiringHash(_, earliest), Version::V12) = (shape, self.version) {
            self.buffer.extend(earliest.to_le_bytes());
        }
        match shape {
            Shape::String => {}
            Shape::List(len)
            | Shape::Set(len)
            | Shape::Hash(len)
            | Shape::ExpiringHash(len, _)
            | Shape::SortedSet(len)
            | Shape::Stream(len) => self.length(len as u64),
        }
    }

    /// Writes the next item of the current value.
    #[inline]
    pub fn item(&mut self, item: Item) {
        match item {
            Item::String(text) | Item::Element(text) | Item::Member(text) => self.string(text),
            Item::Field(name, value, deadline) => {
                if let (Shape::ExpiringHash(_, earliest), Version::V12) = (self.shape, self.version)
                {
                    self.length(deadline.map_or(0, |time| time.abs_diff(earliest) + 1));
                }
                self.string(name);
                self.string(value);
                if let (Shape::ExpiringHash(..), Version::Valkey) = (self.shape, self.version) {
                    self.buffer.extend(deadline.unwrap_or(-1).to_le_bytes());
                }
            }
            Item::Scored(member, score) => {
                self.string(member);
                self.buffer.extend(score.to_le_bytes());
            }
            Item::Node(entries) => self.node(entries),
            Item::Summary(summary) => self.summary(summary),
            Item::Group(group) => self.group(group),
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

    /// Ends a file, and returns the last of it.
    pub fn finish_file(self) -> Vec<u8> {
        self.finish(&[opcode::END])
    }

    /// Ends a payload, and returns the last of it.
    pub fn finish_payload(self) -> Vec<u8> {
        let version = self.version as u16;
        self.finish(&version.to_le_bytes())
    }

    fn finish(mut self, ending: &[u8]) -> Vec<u8> {
        self.buffer.extend_from_slice(ending);
        let mut last = self.take();
        last.extend(self.checksum.finalize().to_le_bytes());
        last
    }

    #[inline]
    fn length(&mut self, len: u64) {
        write_length(&mut self.buffer, len);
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
            write_length(buffer, compressed.len() as u64);
            write_length(buffer, text.len() as u64);
            buffer.extend_from_slice(compressed);
        } else {
            write_length(buffer, text.len() as u64);
            // The spare room keeps the next few bytes from doubling a buffer that is already huge.
            buffer.reserve(text.len() + 16);
            buffer.extend_from_slice(text);
        }
    }
}

fn write_length(buffer: &mut Vec<u8>, len: u64) {
    let bytes = len.to_be_bytes();
    match len {
        ..0x40 => buffer.push(bytes[7]),
        0x40..0x4000 => buffer.extend([0x40 | bytes[6], bytes[7]]),
        0x4000..=0xffff_ffff => buffer.extend([prefix::LENGTH_32].iter().chain(&bytes[4..])),
        _ => buffer.extend([prefix::LENGTH_64].iter().chain(&bytes)),
    }
}
