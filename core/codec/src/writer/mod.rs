//! Writing an RDB file in pieces, or the payload of a `DUMP`.

mod module;
mod shape;
mod stream;

use std::ops::Range;

use russet_text::Scalar;
use russet_text::integer::Digits;
pub use shape::Shape;

use crate::checksum::Checksum;
use crate::error::Unwritable;
use crate::format::{
    JsonFormat, VALKEY_NO_EXPIRE_TIME, Version, aux_field, header, opcode, prefix,
};
use crate::item::{Field, Item, ReplicationPosition};
use crate::lzf::Compressor;

/// The lengths of the strings that are compressed, in bytes. Shorter ones gain nothing from it, and
/// longer ones would need too much memory.
const COMPRESSIBLE_LENS: Range<usize> = 21..64 << 20;

/// How many bytes are reserved after a plain string, so that the next few bytes do not double a
/// buffer that the string has made huge.
const SPARE_ROOM: usize = 16;

/// Writes in one version of RDB.
pub struct Writer {
    /// What has been written and not yet taken.
    pub buffer: Vec<u8>,
    compressor: Option<Compressor>,
    version: Version,
    /// The form in which JSON documents are written.
    pub json_format: JsonFormat,
    /// The shape of the value whose items are being written.
    pub shape: Shape,
}

impl Writer {
    /// Starts a payload, which is one [value](Self::value).
    pub fn new(version: Version, compress: bool) -> Self {
        Self {
            buffer: Vec::new(),
            compressor: compress.then(Compressor::default),
            version,
            json_format: JsonFormat::default(),
            shape: Shape::String,
        }
    }

    /// Starts a file.
    pub fn file(version: Version, compress: bool) -> Self {
        let server = match version {
            Version::Valkey => header::VALKEY,
            _ => header::REDIS,
        };
        let digits = header::LEN - server.len();
        let header = format!("{server}{:0digits$}", version as u8);

        Self {
            buffer: header.into_bytes(),
            ..Self::new(version, compress)
        }
    }

    /// Writes an auxiliary field, which is a fact about the file.
    pub fn aux(&mut self, name: &str, value: &str) {
        self.buffer.push(opcode::AUX);
        self.string(name.as_bytes());
        self.string(value.as_bytes());
    }

    /// Writes where in a replication stream the data stands, if anywhere.
    pub fn position(&mut self, position: ReplicationPosition) {
        let Some((replication_id, offset)) = position.history else {
            return;
        };

        let database = position.database.to_string();
        self.aux(aux_field::REPLICATION_ID, &replication_id);
        self.aux(aux_field::REPLICATION_OFFSET, &offset.to_string());
        self.aux(aux_field::REPLICATION_DATABASE, &database);
    }

    /// Writes which database the next keys are in.
    pub fn select(&mut self, database: u64) {
        self.buffer.push(opcode::SELECT_DB);
        self.length(database);
    }

    /// Writes how many keys the selected database has in all, and how many of those expire.
    pub fn sizes(&mut self, keys: usize, expiring: usize) {
        self.buffer.push(opcode::RESIZE_DB);
        self.length(keys as u64);
        self.length(expiring as u64);
    }

    /// Starts a key of a file. Its items must follow.
    #[inline]
    pub fn key(
        &mut self,
        name: &[u8],
        expire_time: Option<i64>,
        shape: Shape,
    ) -> Result<(), Unwritable> {
        let type_code = self.version.type_code(shape)?;

        if let Some(expire_time) = expire_time {
            self.buffer.push(opcode::EXPIRE_TIME_MILLIS);
            self.time(expire_time);
        }

        self.buffer.push(type_code);
        self.string(name);
        self.begin_value(shape);
        Ok(())
    }

    /// Starts the value of a payload. Its items must follow.
    pub fn value(&mut self, shape: Shape) -> Result<(), Unwritable> {
        self.buffer.push(self.version.type_code(shape)?);
        self.begin_value(shape);
        Ok(())
    }

    /// Makes room for a long string of `len` bytes, and for the few that may follow it.
    pub fn reserve(&mut self, len: usize) {
        self.buffer.reserve(len + SPARE_ROOM);
    }

    /// Writes what comes before the first item of a value.
    #[inline]
    fn begin_value(&mut self, shape: Shape) {
        self.shape = shape;

        match shape {
            Shape::String | Shape::Module => {}
            Shape::ExpiringHash(fields, earliest) if self.version == Version::V12 => {
                self.time(earliest);
                self.length(fields as u64);
            }
            _ => self.length(shape.count() as u64),
        }
    }

    /// Writes the next item of the current value or, between keys and from version 10, a library.
    #[inline]
    pub fn item(&mut self, item: Item) {
        match item {
            Item::String(text) => self.string(text),
            Item::Elements(scalars) | Item::Members(scalars) => {
                for &scalar in scalars {
                    self.scalar(scalar);
                }
            }
            Item::Fields(fields) => {
                for &field in fields {
                    self.field(field);
                }
            }
            Item::Scored(members) => {
                for &(member, score) in members {
                    self.scored(member, score);
                }
            }
            Item::StreamNode(node) => self.stream_node(node),
            Item::StreamSummary(summary) => self.stream_summary(summary),
            Item::ConsumerGroup(group) => self.consumer_group(group),
            Item::Chunk(type_name, bytes, is_last) => self.module_chunk(type_name, bytes, is_last),
            Item::Library(source) => {
                self.buffer.push(opcode::FUNCTION);
                self.string(source);
            }
        }
    }

    /// Writes the next member of a sorted set.
    #[inline]
    pub fn scored(&mut self, member: Scalar, score: f64) {
        self.scalar(member);
        self.buffer.extend_from_slice(&score.to_le_bytes());
    }

    /// Writes the next field of a hash.
    #[inline]
    pub fn field(&mut self, field: Field) {
        let Field {
            name,
            value,
            expire_time,
        } = field;

        // Redis writes an expire time first, counted so that 1 is the earliest and 0 is none.
        if let Shape::ExpiringHash(_, earliest) = self.shape
            && self.version == Version::V12
        {
            self.length(expire_time.map_or(0, |time| time.abs_diff(earliest) + 1));
        }

        self.scalar(name);
        self.scalar(value);

        // Valkey writes an expire time last, and in full.
        if let Shape::ExpiringHash(..) = self.shape
            && self.version == Version::Valkey
        {
            self.time(expire_time.unwrap_or(VALKEY_NO_EXPIRE_TIME));
        }
    }

    /// Ends a file, and returns the last of it. `taken` is the checksum of all that was taken from
    /// the buffer before, if the file is to have a checksum.
    pub fn finish_file(mut self, taken: Option<Checksum>) -> Vec<u8> {
        self.buffer.push(opcode::EOF);
        match taken {
            Some(checksum) => self.append_checksum(checksum),
            None => self.buffer.extend(Checksum::ABSENT),
        }
        self.buffer
    }

    /// Ends a payload, and returns it.
    pub fn finish_payload(mut self) -> Vec<u8> {
        self.buffer.extend((self.version as u16).to_le_bytes());
        self.append_checksum(Checksum::default());
        self.buffer
    }

    /// Writes the checksum of the buffer, given that of whatever came before the buffer.
    fn append_checksum(&mut self, mut checksum: Checksum) {
        checksum.update(&self.buffer);
        self.buffer.extend(checksum.to_bytes());
    }

    /// Writes a time, in milliseconds since 1970.
    #[inline]
    fn time(&mut self, time: i64) {
        self.buffer.extend(time.to_le_bytes());
    }

    #[inline]
    fn length(&mut self, len: u64) {
        write_length(&mut self.buffer, len);
    }

    #[inline]
    fn string(&mut self, text: &[u8]) {
        self.scalar(Scalar::parse(text));
    }

    /// Writes a string, such as the next element of a list or member of a set: as an integer,
    /// compressed or plain, in the first of those forms that fits.
    #[inline]
    pub fn scalar(&mut self, scalar: Scalar) {
        match scalar {
            Scalar::Integer(number) => match i32::try_from(number) {
                Ok(number) => write_integer(&mut self.buffer, number),
                Err(_) => self.short_text(&Digits::new(number)),
            },
            Scalar::Text(text) if text.len() < COMPRESSIBLE_LENS.start => self.short_text(text),
            Scalar::Text(text) => self.long_text(text),
        }
    }

    /// Writes a text that is too short to be compressed, and whose length is thus one byte.
    #[inline]
    fn short_text(&mut self, text: &[u8]) {
        self.buffer.push(text.len() as u8);
        self.buffer.extend_from_slice(text);
    }

    fn long_text(&mut self, text: &[u8]) {
        let buffer = &mut self.buffer;

        if COMPRESSIBLE_LENS.contains(&text.len())
            && let Some(compressor) = &mut self.compressor
            && let Some(compressed) = compressor.compress(text)
        {
            buffer.push(prefix::LZF);
            write_length(buffer, compressed.len() as u64);
            write_length(buffer, text.len() as u64);
            buffer.extend_from_slice(compressed);
        } else {
            write_length(buffer, text.len() as u64);
            buffer.reserve(text.len() + SPARE_ROOM);
            buffer.extend_from_slice(text);
        }
    }
}

/// Writes a string that is an integer, in as few bytes as hold it.
#[inline]
fn write_integer(buffer: &mut Vec<u8>, number: i32) {
    if let Ok(number) = i8::try_from(number) {
        buffer.extend_from_slice(&[prefix::INTEGER_8, number as u8]);
    } else if let Ok(number) = i16::try_from(number) {
        let [low, high] = number.to_le_bytes();
        buffer.extend_from_slice(&[prefix::INTEGER_16, low, high]);
    } else {
        buffer.push(prefix::INTEGER_32);
        buffer.extend(number.to_le_bytes());
    }
}

/// Writes a number in RDB's encoding of lengths, which has forms of 6, 14, 32 and 64 bits.
#[inline]
fn write_length(buffer: &mut Vec<u8>, len: u64) {
    if len < 1 << 6 {
        buffer.push(len as u8);
    } else if len < 1 << 14 {
        let [high, low] = (len as u16).to_be_bytes();
        buffer.extend([prefix::LENGTH_14 | high, low]);
    } else if let Ok(len) = u32::try_from(len) {
        buffer.push(prefix::LENGTH_32);
        buffer.extend(len.to_be_bytes());
    } else {
        buffer.push(prefix::LENGTH_64);
        buffer.extend(len.to_be_bytes());
    }
}
