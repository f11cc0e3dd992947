//! What `DUMP` gives: one value, the version of its format, and a checksum.

use russet_text::words::show;

use super::value::{Dialect, ValueEncoding, ValueReader};
use super::{Key, Sink, deliver, module};
use crate::checksum::Checksum;
use crate::error::{Damage, ReadFault};
use crate::format::{Version, opcode};
use crate::input::RdbInput;

/// A payload whose version and checksum are right.
pub struct Payload<'a> {
    /// The bytes before the version.
    body: &'a [u8],
    dialect: Dialect,
}

impl<'a> Payload<'a> {
    /// Checks the version and the checksum at the end of a payload.
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let (summed, stored_checksum) = bytes.split_last_chunk()?;
        let (body, version) = summed.split_last_chunk()?;

        let version = u16::from_le_bytes(*version);
        let dialect = if version <= Version::V12 as u16 {
            Dialect::Redis
        } else if version == Version::Valkey as u16 {
            Dialect::Valkey
        } else {
            return None;
        };

        let mut checksum = Checksum::default();
        checksum.update(summed);
        if checksum.to_bytes() != *stored_checksum {
            return None;
        }

        Some(Self { body, dialect })
    }

    /// The source of each library, if the payload is what `FUNCTION DUMP` gives.
    pub fn libraries(self) -> Result<Vec<Vec<u8>>, ReadFault> {
        let mut input = RdbInput::new(self.body);

        let mut sources = Vec::new();
        while input.remaining() > 0 {
            if input.byte()? != opcode::FUNCTION {
                return Err(Damage::Type.into());
            }
            sources.push(input.string()?.decode()?.to_vec());
        }
        Ok(sources)
    }

    /// Passes on the items of the payload's value, as those of `key`.
    pub fn read(self, mut key: Key, sink: &mut Sink) -> Result<(), ReadFault> {
        let mut input = RdbInput::new(self.body);
        let type_code = input.byte()?;
        let encoding = ValueEncoding::of_type(type_code, self.dialect).ok_or(Damage::Type)?;

        let mut value = ValueReader::start(encoding, &mut input)?;
        if let Some(module_type) = value.module_type()
            && !module::is_known(module_type)
        {
            let key = show(&key.name);
            return Err(ReadFault::ModuleValue { key, module_type });
        }

        while !value.is_done() {
            value.read_part(&mut input, &mut |item| deliver(&mut key, item, sink))?;
        }
        Ok(())
    }
}
