//! What `DUMP` gives: one value, the version of its format, and a checksum.

use super::value::Rest;
use super::{Key, Sink, deliver};
use crate::checksum::Checksum;
use crate::error::Cause;
use crate::format::{Version, opcode};
use crate::input::Input;

/// A payload whose version and checksum are right.
pub struct Payload<'a> {
    value: &'a [u8],
    is_valkey: bool,
}

impl<'a> Payload<'a> {
    /// Checks the end of a payload.
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let (summed, sum) = bytes.split_last_chunk()?;
        let (value, version) = summed.split_last_chunk()?;
        let (version, mut checksum) = (u16::from_le_bytes(*version), Checksum::default());
        checksum.update(summed);
        let is_valkey = version == Version::Valkey as u16;
        let is_known = version <= Version::V12 as u16 || is_valkey;
        (is_known && checksum.to_bytes() == *sum).then_some(Self { value, is_valkey })
    }

    /// The source of each library, if it is what `FUNCTION DUMP` gives.
    pub fn libraries(self) -> Result<Vec<Vec<u8>>, Cause> {
        let (mut input, mut sources) = (Input(self.value), Vec::new());
        while let Ok(code) = input.byte() {
            if code != opcode::FUNCTION {
                return Err(Cause::Damaged("type"));
            }
            sources.push(input.string()?.decode()?.to_vec());
        }
        Ok(sources)
    }

    /// Passes on its items, as those of `key`.
    pub fn read(self, mut key: Key, sink: &mut Sink) -> Result<(), Cause> {
        let mut input = Input(self.value);
        let rest = Rest::start(input.byte()?, self.is_valkey, &mut input)?;
        let mut rest = rest.ok_or(Cause::Damaged("type"))?;
        while !rest.is_done() {
            rest.read_part(&mut input, &mut |item| deliver(&mut key, item, sink))?;
        }
        Ok(())
    }
}
