//! Reading a file that arrives in pieces.
//!
//! The file is read in steps: the header, one record, or one part of a value. A step has no effect
//! until all its bytes are there, so one that runs out is simply tried again with more. Only the
//! bytes of that one step are kept, however large the value that it belongs to.

mod value;

use value::Layout;

use crate::error::{Cause, Error};
use crate::format::{self, Checksum, kind, opcode};
use crate::input::Input;

/// The key that an item belongs to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Key {
    /// The number of its database.
    pub database: u64,
    /// Its name.
    pub name: Vec<u8>,
    /// When it expires, in milliseconds since 1970.
    pub deadline: Option<i64>,
    /// Whether this is its first item. An empty collection has none, and is passed over.
    pub is_new: bool,
}

/// A string, or one piece of a collection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Item<'a> {
    /// The whole of a string.
    String(&'a [u8]),
    /// The next element of a list.
    Element(&'a [u8]),
    /// A member of a set.
    Member(&'a [u8]),
    /// A field of a hash, and its value.
    Field(&'a [u8], &'a [u8]),
    /// A member of a sorted set, and its score, which is not NaN.
    Scored(&'a [u8], f64),
}

/// Takes each item of a file, or says why it will not.
pub trait Sink: FnMut(&Key, Item) -> Result<(), String> {}

impl<F: FnMut(&Key, Item) -> Result<(), String>> Sink for F {}

#[derive(Clone, Copy)]
enum State {
    Header,
    Record,
    /// Within a value, with this many parts left.
    Value(Layout, u64),
    Footer,
    Done,
}

/// Reads an RDB file of any version, from Redis or Valkey.
pub struct Reader {
    state: State,
    /// The bytes of a step that is not yet complete.
    pending: Vec<u8>,
    /// Where in the file the next step starts.
    offset: u64,
    checksum: Checksum,
    header: String,
    version: u32,
    key: Key,
    next_deadline: Option<i64>,
}

impl Default for Reader {
    fn default() -> Self {
        Self {
            state: State::Header,
            pending: Vec::new(),
            offset: 0,
            checksum: format::checksum(),
            header: String::new(),
            version: 0,
            key: Key::default(),
            next_deadline: None,
        }
    }
}

impl Reader {
    /// Reads the next bytes of the file. After an error, it is fit for nothing more.
    pub fn feed(&mut self, bytes: &[u8], sink: &mut impl Sink) -> Result<(), Error> {
        let mut pending = std::mem::take(&mut self.pending);
        pending.extend_from_slice(bytes);
        let (mut rest, mut summed) = (&pending[..], 0);
        let outcome = loop {
            let (mut input, done) = (Input(rest), pending.len() - rest.len());
            if matches!(self.state, State::Footer) {
                self.checksum.update(&pending[std::mem::replace(&mut summed, done)..done]);
            }
            match self.step(&mut input, sink) {
                Ok(state) => self.state = state,
                Err(Cause::Truncated) => break Ok(()),
                Err(cause) => break Err(Error { offset: self.offset, cause }),
            }
            self.offset += (rest.len() - input.0.len()) as u64;
            rest = input.0;
        };
        let done = pending.len() - rest.len();
        self.checksum.update(&pending[summed..done]);
        pending.drain(..done);
        self.pending = pending;
        outcome
    }

    /// Checks that the file was whole.
    pub fn finish(self) -> Result<(), Error> {
        match self.state {
            State::Done => Ok(()),
            _ => Err(Error { offset: self.offset, cause: Cause::Truncated }),
        }
    }

    fn step(&mut self, input: &mut Input, sink: &mut impl Sink) -> Result<State, Cause> {
        match self.state {
            State::Header => self.read_header(input),
            State::Record | State::Value(_, 0) => self.read_record(input),
            State::Value(layout, left) => {
                layout.read_part(input, &mut |item| {
                    sink(&self.key, item).map_err(Cause::Refused)?;
                    self.key.is_new = false;
                    Ok(())
                })?;
                Ok(State::Value(layout, left - 1))
            }
            // A server that is told not to compute a checksum writes zero.
            State::Footer => match u64::from_le_bytes(input.array()?) {
                sum if sum == 0 || sum == self.checksum.clone().finalize() => Ok(State::Done),
                _ => Err(Cause::Checksum),
            },
            // Like Redis, this ignores whatever follows the end.
            State::Done => input.bytes(input.0.len().max(1) as u64).map(|_| State::Done),
        }
    }

    fn read_header(&mut self, input: &mut Input) -> Result<State, Cause> {
        self.header = String::from_utf8_lossy(input.bytes(9)?).into_owned();
        let version = self.header.strip_prefix("REDIS").or(self.header.strip_prefix("VALKEY"));
        self.version =
            version.and_then(|it| it.parse().ok()).filter(|&it| it > 0).ok_or(Cause::NotRdb)?;
        Ok(State::Record)
    }

    fn read_record(&mut self, input: &mut Input) -> Result<State, Cause> {
        match input.byte()? {
            opcode::END => return Ok(if self.version >= 5 { State::Footer } else { State::Done }),
            opcode::SELECT => self.key.database = input.length()?,
            opcode::EXPIRY_SECONDS => self.next_deadline = Some(input.signed(4)? * 1000),
            opcode::EXPIRY_MILLIS => self.next_deadline = Some(input.signed(8)?),
            // These are hints, on which no data depends.
            opcode::AUX => _ = (input.string()?, input.string()?),
            opcode::RESIZE => _ = (input.length()?, input.length()?),
            opcode::SLOT_INFO => _ = (input.length()?, input.length()?, input.length()?),
            opcode::IDLE => _ = input.length()?,
            opcode::FREQUENCY => _ = input.byte()?,
            opcode::FUNCTION | opcode::OLD_FUNCTION => {
                return Err(Cause::Unsupported("a function library"));
            }
            opcode::MODULE_AUX => return Err(module(input.length()?)),
            kind::MODULE | kind::OLD_MODULE => {
                input.string()?;
                return Err(module(input.length()?));
            }
            code => return self.read_key(code, input),
        }
        Ok(State::Record)
    }

    fn read_key(&mut self, code: u8, input: &mut Input) -> Result<State, Cause> {
        let layout = Layout::of(code).ok_or_else(|| self.unreadable(code))?;
        let name = input.string()?;
        let parts = if layout.is_counted { input.length()? } else { 1 };
        name.decode()?.clone_into(&mut self.key.name);
        (self.key.deadline, self.key.is_new) = (self.next_deadline.take(), true);
        Ok(State::Value(layout, parts))
    }

    fn unreadable(&self, code: u8) -> Cause {
        let expiring_hashes = if self.header.starts_with("VALKEY") { 1 } else { 4 };
        if kind::STREAMS.contains(&code) {
            Cause::Unsupported("a stream")
        } else if kind::EXPIRING_HASHES[..expiring_hashes].contains(&code) {
            Cause::Unsupported("a hash with field expiry")
        } else {
            Cause::UnknownType { code, header: self.header.clone() }
        }
    }
}

/// A module type's number spells its name in nine characters of six bits, above a 10-bit version.
fn module(id: u64) -> Cause {
    const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let character = |index: u64| char::from(ALPHABET[(id >> (58 - 6 * index) & 63) as usize]);
    Cause::Module((0..9).map(character).collect())
}
