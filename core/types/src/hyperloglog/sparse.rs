//! The sparse encoding: runs of registers that have the same value.
//!
//! | opcode  | bits                | run                                        |
//! | ------- | ------------------- | ------------------------------------------ |
//! | `ZERO`  | `00llllll`          | 1 to 64 registers that are 0               |
//! | `XZERO` | `01llllll llllllll` | 1 to 16,384 registers that are 0           |
//! | `VAL`   | `1vvvvvll`          | 1 to 4 registers with a value from 1 to 32 |
//!
//! A length `l` and a value `v` are stored less one.
//!
//! A body is valid if its runs cover exactly every register. Commands on strings can damage one,
//! and Redis notices that only where it needs every register, or finds no run for the one that it
//! raises. The same holds here, so that whatever a master has done can be replayed.

use std::fmt;

use russet_vector::Level;

use super::blocks::{self, BLOCK_LEN, RunStart};
use super::registers::{Histogram, Observation, REGISTER_COUNT, Registers};

pub(super) const XZERO_TAG: u8 = 0b0100_0000;
pub(super) const VAL_TAG: u8 = 0b1000_0000;
/// How many low bits of a `VAL` opcode hold its length.
const VAL_LEN_BITS: u32 = 2;

const MAX_ZERO_LEN: usize = 64;
pub(super) const MAX_VAL_LEN: usize = 1 << VAL_LEN_BITS;
const MAX_VALUE: u8 = 32;

/// The most bytes that one run is split into: `XZERO`, `VAL` and `XZERO`.
pub(super) const MAX_SPLIT_BYTES: usize = 5;
/// How many steps Redis takes to join runs after a change. More or fewer would give other bytes.
const JOIN_STEPS: usize = 5;

/// Some neighbouring registers that have the same value.
#[derive(Clone, Copy)]
pub(super) struct RegisterRun {
    value: u8,
    /// How many registers there are.
    pub(super) len: usize,
    /// How many bytes the opcode takes.
    pub(super) encoded_len: usize,
}

impl RegisterRun {
    #[inline(always)]
    fn of_val(opcode: u8) -> Self {
        Self {
            value: ((opcode & !VAL_TAG) >> VAL_LEN_BITS) + 1,
            len: usize::from(opcode) % MAX_VAL_LEN + 1,
            encoded_len: 1,
        }
    }

    /// Decodes the opcode that `bytes` starts with. As in Redis, a missing second byte is 0.
    #[inline]
    fn decode(bytes: &[u8]) -> Option<Self> {
        match *bytes {
            [zero @ ..XZERO_TAG, ..] => Some(Self {
                value: 0,
                len: usize::from(zero) + 1,
                encoded_len: 1,
            }),
            [val @ VAL_TAG..=u8::MAX, ..] => Some(Self::of_val(val)),
            [high, low, ..] => Some(Self::of_xzero(high, low)),
            [high] => Some(Self::of_xzero(high, 0)),
            [] => None,
        }
    }

    #[inline(always)]
    fn of_xzero(high: u8, low: u8) -> Self {
        Self {
            value: 0,
            len: usize::from(u16::from_be_bytes([high & !XZERO_TAG, low])) + 1,
            encoded_len: 2,
        }
    }
}

/// Shows a run as `PFDEBUG DECODE` does.
impl fmt::Display for RegisterRun {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.value > 0 {
            write!(out, "v:{},{}", self.value, self.len)
        } else if self.encoded_len == 1 {
            write!(out, "z:{}", self.len)
        } else {
            write!(out, "Z:{}", self.len)
        }
    }
}

/// Appends the shortest opcode for a run that one opcode can hold, or nothing for an empty run.
pub(super) fn encode_run(out: &mut Vec<u8>, value: u8, len: usize) {
    let Some(stored_len) = len.checked_sub(1) else {
        return;
    };

    if value > 0 {
        out.push(VAL_TAG | ((value - 1) << VAL_LEN_BITS) | stored_len as u8);
    } else if len <= MAX_ZERO_LEN {
        out.push(stored_len as u8);
    } else {
        let [high, low] = (stored_len as u16).to_be_bytes();
        out.extend([XZERO_TAG | high, low]);
    }
}

/// The runs of a body, which is the bytes after the header.
pub(super) fn runs(mut body: &[u8]) -> impl Iterator<Item = RegisterRun> {
    std::iter::from_fn(move || {
        let run = RegisterRun::decode(body)?;
        body = body.get(run.encoded_len..).unwrap_or_default();
        Some(run)
    })
}

/// How many registers are covered by the opcode that `bytes` starts with.
#[inline]
pub(super) fn run_len(bytes: &[u8]) -> usize {
    RegisterRun::decode(bytes).map_or(0, |run| run.len)
}

/// Raises each of `registers` to its value in a valid body, where that is higher.
pub(super) fn merge_into(body: &[u8], registers: &mut Registers) {
    let registers = &mut registers.0;
    blocks::visit_values(Level::new(), body, |first, opcode| {
        // Nearly every run has one register, which is spared the setting up of a loop.
        let run = RegisterRun::of_val(opcode);
        registers[first] = run.value.max(registers[first]);
        if run.len > 1 {
            for value in &mut registers[first + 1..first + run.len] {
                *value = run.value.max(*value);
            }
        }
    });
}

/// How many registers of a valid body have each value.
pub(super) fn histogram(body: &[u8]) -> Histogram {
    let mut histogram: Histogram = [0; _];
    blocks::visit_values(Level::new(), body, |_, opcode| {
        let run = RegisterRun::of_val(opcode);
        histogram[usize::from(run.value)] += run.len as u32;
    });

    histogram[0] = REGISTER_COUNT as u32 - histogram.iter().sum::<u32>();
    histogram
}

/// The run that holds some register.
#[derive(Clone, Copy)]
pub(super) struct FoundRun {
    run: RegisterRun,
    start: RunStart,
    /// Where the previous run starts or, for the first run, where that one does.
    pub(super) previous: RunStart,
}

impl FoundRun {
    /// Finds the run of a register, unless the body is damaged and ends before that.
    #[inline]
    pub(super) fn of(body: &[u8], register: usize) -> Option<Self> {
        let from = if body.len() < BLOCK_LEN {
            RunStart::default()
        } else {
            blocks::run_before(Level::new(), body, register)
        };
        Self::walking_from(from, body, register)
    }

    /// Finds the run of a register, given a run that starts shortly before it.
    pub(super) fn after(from: RunStart, body: &[u8], register: usize) -> Option<Self> {
        let found = Self::walking_from(from, body, register)?;
        if found.start == from {
            // The run before this one has not been seen.
            return Self::of(body, register);
        }
        Some(found)
    }

    #[inline]
    fn walking_from(from: RunStart, body: &[u8], register: usize) -> Option<Self> {
        let mut previous = from;
        let mut start = from;
        loop {
            let run = RegisterRun::decode(body.get(start.offset..)?)?;
            if register < start.register + run.len {
                return Some(Self {
                    run,
                    start,
                    previous,
                });
            }

            previous = start;
            start.offset += run.encoded_len;
            start.register += run.len;
        }
    }

    /// The value of the run's registers.
    pub(super) fn value(self) -> u8 {
        self.run.value
    }
}

/// Raises a register of the body that starts at `body_start`, given its run, which must have
/// a lower value. Returns `false`, and changes nothing, if the value is too high for this encoding
/// or `bytes` would grow past `max_len`.
pub(super) fn raise(
    bytes: &mut Vec<u8>,
    body_start: usize,
    found: FoundRun,
    observation: Observation,
    max_len: u64,
) -> bool {
    if observation.value > MAX_VALUE {
        return false;
    }

    // The run is split into the registers before the raised one, that one, and those after it.
    // Their opcodes are made at the end of the bytes.
    let run = found.run;
    let registers_before = observation.register - found.start.register;
    let old_len = bytes.len();
    encode_run(bytes, run.value, registers_before);
    encode_run(bytes, observation.value, 1);
    encode_run(bytes, run.value, run.len - registers_before - 1);

    let split_len = bytes.len() - old_len;
    let new_len = bytes.len() - run.encoded_len;
    if new_len > old_len && new_len as u64 > max_len {
        bytes.truncate(old_len);
        return false;
    }

    let mut split = [0; MAX_SPLIT_BYTES];
    split[..split_len].copy_from_slice(&bytes[old_len..]);
    let start = body_start + found.start.offset;
    let later_start = old_len.min(start + run.encoded_len);
    bytes.copy_within(later_start..old_len, start + split_len);
    bytes[start..][..split_len].copy_from_slice(&split[..split_len]);
    bytes.truncate(new_len);

    join_runs(bytes, body_start + found.previous.offset);
    true
}

/// Joins neighbouring `VAL` opcodes of the same value, among the few from `start` on.
fn join_runs(bytes: &mut Vec<u8>, mut start: usize) {
    for _ in 0..JOIN_STEPS {
        let Some(run) = RegisterRun::decode(&bytes[start..]) else {
            return;
        };
        let next_start = start + run.encoded_len;
        let Some(next) = bytes.get(next_start..).and_then(RegisterRun::decode) else {
            return;
        };

        if run.value > 0 && next.value == run.value && run.len + next.len <= MAX_VAL_LEN {
            // The length is in the opcode's lowest bits, and the sum fits there.
            bytes[start] += next.len as u8;
            bytes.remove(next_start);
        } else {
            start = next_start;
        }
    }
}
