//! Reading one part of an append-only file, which arrives in pieces and may have been cut short by
//! a crash.
//!
//! A transaction is read as one unit, so none of it is passed on unless all of it is there. The
//! file may start with a byte-order mark, and its last line need not have an ending.

use super::BYTE_ORDER_MARK;
use super::commands::{self, AtomicUnit, CommandParser};
use crate::error::{Damage, Error, ReadFault};
use crate::format::header;
use crate::item::Item;
use crate::omission::Omission;
use crate::pending::PendingInput;
use crate::reader::{Key, Reader};

/// How many bytes of a file are enough to tell whether it starts with an RDB preamble.
const SIGNATURE_LEN: usize = 5;

/// Something that an append-only file holds.
pub enum AofRecord<'a> {
    /// A piece of the RDB preamble.
    Item(&'a Key, Item<'a>),
    /// A command, other than the `MULTI` and `EXEC` around a transaction, and its offset in the
    /// file.
    Command(&'a [&'a [u8]], u64),
    /// The time of the commands that follow, in seconds since 1970.
    Timestamp(i64),
}

/// Takes each record of an append-only file, or says why it will not.
pub type AofSink<'a> = dyn FnMut(AofRecord) -> Result<(), String> + 'a;

/// How a file ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AofEnding {
    /// After a whole record.
    Whole,
    /// After a whole record that lacks its line ending, which must be added before another record.
    Unterminated,
    /// Within a command or a transaction, which starts at this offset.
    Torn(u64),
}

/// What the reader expects next.
enum AofSection {
    /// The first bytes, which tell whether there is a preamble.
    Signature,
    Preamble(Box<Reader>),
    Commands,
}

/// Reads one part of an append-only file.
///
/// Call [`Self::feed`] with each piece of the file, and then [`Self::finish`].
pub struct AofReader {
    section: AofSection,
    has_preamble: bool,
    verifies_checksum: bool,
    skips_unknown_modules: bool,
    /// What was passed over in a preamble that has ended, and has not been taken.
    omissions: Vec<Omission>,
    /// The bytes of a unit that is not yet complete.
    pending: PendingInput,
    /// Where in the file the pending bytes start.
    offset: u64,
}

impl AofReader {
    /// Starts a file. `verifies_checksum` says whether that of any preamble must be right.
    pub fn new(verifies_checksum: bool) -> Self {
        Self {
            section: AofSection::Signature,
            has_preamble: false,
            verifies_checksum,
            skips_unknown_modules: false,
            omissions: Vec::new(),
            pending: PendingInput::default(),
            offset: 0,
        }
    }

    /// Says whether a preamble's data of a C module that Russet cannot load is left out.
    pub fn skipping_unknown_modules(mut self, skips: bool) -> Self {
        self.skips_unknown_modules = skips;
        self
    }

    /// Takes what has been passed over in the preamble since the last call.
    pub fn take_omissions(&mut self) -> Vec<Omission> {
        match &mut self.section {
            AofSection::Preamble(reader) => reader.take_omissions(),
            _ => std::mem::take(&mut self.omissions),
        }
    }

    /// Whether the file starts with an RDB preamble.
    pub fn has_preamble(&self) -> bool {
        self.has_preamble
    }

    /// Whether the reader is past any preamble, so that truncating the file at an error leaves a
    /// sound one.
    pub fn is_in_commands(&self) -> bool {
        matches!(self.section, AofSection::Commands)
    }

    /// Reads the next bytes of the file. After an error, the reader is fit for nothing more.
    pub fn feed(&mut self, bytes: &[u8], sink: &mut AofSink) -> Result<(), Error> {
        match &mut self.section {
            AofSection::Signature => {
                self.append(bytes)?;
                if self.pending.bytes.len() >= SIGNATURE_LEN {
                    self.read_signature(sink)?;
                }
            }
            AofSection::Preamble(reader) => {
                reader.feed(bytes, &mut |key, item| sink(AofRecord::Item(key, item)))?;
                self.leave_preamble_if_done(sink)?;
            }
            AofSection::Commands => {
                if self.pending.is_due_before_adding(bytes.len()) {
                    self.read_pending(sink)?;
                }
                self.append(bytes)?;
                if self.pending.is_due() {
                    self.read_pending(sink)?;
                }
            }
        }
        Ok(())
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let appended = self.pending.append(bytes);
        appended.map_err(|cause| self.error(cause))
    }

    fn error(&self, cause: ReadFault) -> Error {
        Error {
            offset: self.offset,
            cause,
        }
    }

    /// Chooses a section by the file's first bytes, and then reads those bytes as part of it.
    fn read_signature(&mut self, sink: &mut AofSink) -> Result<(), Error> {
        let start = std::mem::take(&mut self.pending).bytes;

        let starts_as = |server: &str| start.starts_with(&server.as_bytes()[..SIGNATURE_LEN]);
        self.has_preamble = starts_as(header::REDIS) || starts_as(header::VALKEY);
        self.section = if self.has_preamble {
            let reader = Reader::new(self.verifies_checksum);
            let reader = reader.skipping_unknown_modules(self.skips_unknown_modules);
            AofSection::Preamble(Box::new(reader))
        } else {
            AofSection::Commands
        };

        let content = start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&start);
        self.offset = (start.len() - content.len()) as u64;
        self.feed(content, sink)
    }

    /// Once the preamble has ended, reads the bytes that were fed after it as commands.
    fn leave_preamble_if_done(&mut self, sink: &mut AofSink) -> Result<(), Error> {
        let AofSection::Preamble(reader) = &mut self.section else {
            return Ok(());
        };
        let Some(rest) = reader.take_rest() else {
            return Ok(());
        };

        self.offset = reader.offset();
        self.omissions = reader.take_omissions();
        self.section = AofSection::Commands;
        self.feed(&rest, sink)
    }

    /// Reads whatever was put off, and says how the file ends.
    pub fn finish(&mut self, sink: &mut AofSink) -> Result<AofEnding, Error> {
        if let AofSection::Preamble(reader) = &mut self.section {
            reader.finish(&mut |key, item| sink(AofRecord::Item(key, item)))?;
            self.leave_preamble_if_done(sink)?;
        }

        self.section = AofSection::Commands;
        self.read_pending(sink)?;

        let tail = &mut self.pending.bytes;
        if tail.is_empty() {
            return Ok(AofEnding::Whole);
        }

        // An editor may drop the last line's whole ending. Only a crash leaves half of one, zeros,
        // or an annotation without its ending.
        let may_be_edited = !matches!(tail[..], [b'#', ..] | [.., b'\r' | b'\0']);
        if may_be_edited {
            tail.push(b'\n');
            if commands::starts_with_unit(tail) {
                self.read_pending(sink)?;
                return Ok(AofEnding::Unterminated);
            }
            tail.pop();
        }

        if commands::swallows_commands(tail) {
            return Err(self.error(Damage::OverlongLength.into()));
        }
        Ok(AofEnding::Torn(self.offset))
    }

    /// Passes on every unit whose bytes are all there.
    fn read_pending(&mut self, sink: &mut AofSink) -> Result<(), Error> {
        // After a power cut a file may end in zeros. A whole unit never does.
        let last_nonzero = self.pending.bytes.iter().rposition(|&byte| byte != 0);
        let len = last_nonzero.map_or(0, |index| index + 1);

        let mut parser = CommandParser::new(&self.pending.bytes[..len]);
        let mut unit = AtomicUnit::default();
        let end_offset = self.offset + len as u64;
        let mut consumed = 0;
        let stop_cause = loop {
            if let Err(cause) = parser.read_unit(&mut unit) {
                break cause;
            }
            if let Err(cause) = unit.deliver(end_offset, sink) {
                break cause;
            }
            consumed = len - parser.remaining();
        };

        self.pending.consume(consumed);
        self.offset += consumed as u64;

        match stop_cause {
            ReadFault::Truncated => Ok(()),
            cause => Err(self.error(cause)),
        }
    }
}
