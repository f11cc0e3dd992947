//! The registers of a HyperLogLog, whatever its encoding, and what an element does to them.
//!
//! The low bits of an element's hash choose a register. That register keeps the highest position
//! at which the rest of any such hash had its first set bit.

/// How many bits of a hash choose the register.
const INDEX_BITS: u32 = 14;
/// How many bits of a hash are left for the register's value.
const PATTERN_BITS: u32 = u64::BITS - INDEX_BITS;
/// The seed with which Redis hashes elements.
const HASH_SEED: u64 = 0xadc8_3b19;

pub(super) const REGISTER_COUNT: usize = 1 << INDEX_BITS;
/// The highest value that a hash can give a register.
pub(super) const MAX_OBSERVED_VALUE: usize = PATTERN_BITS as usize + 1;

/// The value of every register, unpacked. It starts a cache line, so no vector lies across two.
#[derive(PartialEq, Eq)]
#[repr(align(64))]
pub(super) struct Registers(pub(super) [u8; REGISTER_COUNT]);

impl Registers {
    pub(super) const ZERO: Self = Self([0; REGISTER_COUNT]);
}

/// How many registers have each value.
pub(super) type Histogram = [u32; russet_vector::registers::VALUES];

/// A register, and a value that it is to have at least.
#[derive(Clone, Copy)]
pub(super) struct Observation {
    pub(super) register: usize,
    pub(super) value: u8,
}

impl Observation {
    pub(super) fn of(element: &[u8]) -> Self {
        let hash = murmur2::murmur64a(element, HASH_SEED);
        let zeros = (hash >> INDEX_BITS).trailing_zeros().min(PATTERN_BITS);
        Self {
            register: hash as usize % REGISTER_COUNT,
            value: zeros as u8 + 1,
        }
    }
}
