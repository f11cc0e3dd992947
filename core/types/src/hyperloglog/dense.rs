//! The dense encoding: six bits for each register, from the low bits of the first byte on.
//!
//! Four registers fill three bytes, so they are read and written in such packs. `body` is always
//! the [`BODY_LEN`] bytes after the header.

use super::registers::{Observation, REGISTER_COUNT};

const REGISTER_BITS: usize = 6;
const REGISTERS_PER_PACK: usize = 4;
const BYTES_PER_PACK: usize = 3;

/// How many different values a register can hold.
const REGISTER_VALUES: usize = 1 << REGISTER_BITS;
pub(super) const BODY_LEN: usize = REGISTER_COUNT / REGISTERS_PER_PACK * BYTES_PER_PACK;

pub(super) fn get(body: &[u8], register: usize) -> u8 {
    let (packs, _) = body.as_chunks();
    let pack = RegisterPack::from_bytes(packs[register / REGISTERS_PER_PACK]);
    pack.get(register % REGISTERS_PER_PACK)
}

/// What raising a register would write, if the register is lower: an offset, and the bytes there.
pub(super) fn raised(
    body: &[u8],
    observation: Observation,
) -> Option<(usize, [u8; BYTES_PER_PACK])> {
    let (packs, _) = body.as_chunks();
    let index = observation.register / REGISTERS_PER_PACK;
    let position = observation.register % REGISTERS_PER_PACK;

    let mut pack = RegisterPack::from_bytes(packs[index]);
    if pack.get(position) >= observation.value {
        return None;
    }

    pack.set(position, observation.value);
    Some((index * BYTES_PER_PACK, pack.to_bytes()))
}

/// Four neighbouring registers, in the low 24 bits.
#[derive(Clone, Copy)]
struct RegisterPack(u32);

impl RegisterPack {
    const REGISTER_MASK: u32 = REGISTER_VALUES as u32 - 1;

    fn from_bytes([low, middle, high]: [u8; BYTES_PER_PACK]) -> Self {
        Self(u32::from_le_bytes([low, middle, high, 0]))
    }

    fn to_bytes(self) -> [u8; BYTES_PER_PACK] {
        let [low, middle, high, _] = self.0.to_le_bytes();
        [low, middle, high]
    }

    fn get(self, position: usize) -> u8 {
        let shift = position * REGISTER_BITS;
        ((self.0 >> shift) & Self::REGISTER_MASK) as u8
    }

    fn set(&mut self, position: usize, value: u8) {
        let shift = position * REGISTER_BITS;
        self.0 &= !(Self::REGISTER_MASK << shift);
        self.0 |= u32::from(value) << shift;
    }
}
