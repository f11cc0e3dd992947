//! A HyperLogLog in Redis's bytes, so that a value counts the same on any server.
//!
//! The header has the magic `HYLL`, a byte for the encoding, three unused bytes, and the last
//! cardinality that was estimated. The registers follow, in the [`dense`] or [`sparse`] encoding.

use std::ops::Range;

use russet_db::error::Error;
use russet_store::StrMut;
use russet_vector::{Level, bits, registers as kernels};

use super::blocks::{self, RunStart};
use super::registers::{Histogram, Observation, REGISTER_COUNT, Registers};
use super::sparse::{FoundRun, MAX_SPLIT_BYTES, RegisterRun};
use super::{dense, sparse};

const MAGIC: &[u8] = b"HYLL";
const HEADER_LEN: usize = 16;

const ENCODING_AT: usize = 4;
const DENSE_ENCODING: u8 = 0;
const SPARSE_ENCODING: u8 = 1;

/// Where the header has the cached cardinality, as a little-endian integer.
const CACHE: Range<usize> = 8..16;
/// The byte that holds [`STALE_FLAG`].
const STALE_FLAG_AT: usize = CACHE.end - 1;
/// The highest bit of the cached cardinality, which is set when that is out of date.
const STALE_FLAG: u8 = 0b1000_0000;

const NOT_A_SKETCH: Error = Error::new("WRONGTYPE Key is not a valid HyperLogLog string value.");
const CORRUPTED: Error = Error::new("INVALIDOBJ Corrupted HLL object detected");

/// Bytes that are known to be a valid HyperLogLog.
#[derive(Clone, Copy)]
pub(super) struct Sketch<'a>(&'a [u8]);

impl<'a> Sketch<'a> {
    /// A sparse sketch that has seen nothing: a cached cardinality of 0, and one run of zeros.
    pub(super) const EMPTY: Self = Self(b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\0\x7f\xff");

    pub(super) fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        if bytes.len() < HEADER_LEN || !bytes.starts_with(MAGIC) {
            return Err(NOT_A_SKETCH);
        }

        let body = &bytes[HEADER_LEN..];
        match bytes[ENCODING_AT] {
            DENSE_ENCODING if body.len() == dense::BODY_LEN => Ok(Self(bytes)),
            SPARSE_ENCODING if blocks::is_valid(Level::new(), body) => Ok(Self(bytes)),
            SPARSE_ENCODING => Err(CORRUPTED),
            _ => Err(NOT_A_SKETCH),
        }
    }

    pub(super) fn is_dense(self) -> bool {
        self.0[ENCODING_AT] == DENSE_ENCODING
    }

    /// Whether an observation would raise its register.
    #[inline]
    pub(super) fn is_raised_by(self, observation: Observation) -> bool {
        let value = if self.is_dense() {
            dense::get(self.body(), observation.register)
        } else {
            FoundRun::of(self.body(), observation.register).value()
        };
        value < observation.value
    }

    /// The runs of this sketch, which must be sparse.
    pub(super) fn sparse_runs(self) -> impl Iterator<Item = RegisterRun> {
        sparse::runs(self.body())
    }

    /// Raises each of `registers` to its value in this sketch, where that is higher.
    pub(super) fn merge_into(self, registers: &mut Registers) {
        if self.is_dense() {
            kernels::merge(Level::new(), self.body(), registers);
        } else {
            sparse::merge_into(self.body(), registers);
        }
    }

    pub(super) fn registers(self) -> Registers {
        let mut registers = [0; REGISTER_COUNT];
        self.merge_into(&mut registers);
        registers
    }

    #[inline(never)]
    pub(super) fn histogram(self) -> Histogram {
        if !self.is_dense() {
            return sparse::histogram(self.body());
        }

        let mut registers = [0; REGISTER_COUNT];
        self.merge_into(&mut registers);
        kernels::histogram(Level::new(), &registers)
    }

    pub(super) fn cached_cardinality(self) -> Option<u64> {
        if self.0[STALE_FLAG_AT] & STALE_FLAG != 0 {
            return None;
        }
        let bytes = self.0[CACHE].try_into().ok()?;
        Some(u64::from_le_bytes(bytes))
    }

    fn body(self) -> &'a [u8] {
        &self.0[HEADER_LEN..]
    }
}

/// Raises a register in a string that is a dense sketch, and returns whether it was lower. Only the
/// bytes that change are written, since a snapshot puts aside whatever is written over.
pub(super) fn raise_stored(string: &mut StrMut, observation: Observation) -> bool {
    let bytes = string.view().first_piece();
    let flags = bytes[STALE_FLAG_AT];
    let Some((offset, pack)) = dense::raised(&bytes[HEADER_LEN..], observation) else {
        return false;
    };

    string.write(HEADER_LEN + offset, &pack);
    if flags & STALE_FLAG == 0 {
        string.write(STALE_FLAG_AT, &[flags | STALE_FLAG]);
    }
    true
}

/// Notes the cardinality in a string that is a sketch.
pub(super) fn cache_cardinality(string: &mut StrMut, cardinality: u64) {
    string.write(CACHE.start, &cardinality.to_le_bytes());
}

/// A copy of a sketch, which may change its size.
pub(super) struct OwnedSketch(Vec<u8>);

impl From<Sketch<'_>> for OwnedSketch {
    fn from(sketch: Sketch) -> Self {
        let mut bytes = Vec::with_capacity(sketch.0.len() + MAX_SPLIT_BYTES);
        bytes.extend_from_slice(sketch.0);
        Self(bytes)
    }
}

impl OwnedSketch {
    pub(super) fn as_sketch(&self) -> Sketch<'_> {
        Sketch(&self.0)
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub(super) fn invalidate_cache(&mut self) {
        self.0[STALE_FLAG_AT] |= STALE_FLAG;
    }

    pub(super) fn make_dense(&mut self) {
        if !self.as_sketch().is_dense() {
            self.set_dense(&self.as_sketch().registers());
        }
    }

    /// Makes the sketch a dense one of these registers.
    pub(super) fn set_dense(&mut self, registers: &Registers) {
        self.0.truncate(HEADER_LEN);
        self.0[ENCODING_AT] = DENSE_ENCODING;
        kernels::pack(Level::new(), registers, &mut self.0);
    }

    /// Raises each register of a sparse sketch, in their order, to its value in `registers`, where
    /// none is lower. The sketch turns dense rather than grow past `max_sparse_len` bytes.
    pub(super) fn raise_all(&mut self, registers: &Registers, max_sparse_len: u64) {
        let mut resume_at = RunStart::default();
        let mut next = 0;

        while let Some(zeros) = bits::find_other_than(Level::new(), &registers[next..], 0) {
            let register = next + zeros;
            let value = registers[register];
            next = register + 1;

            // Raising a register leaves the start of the previous run where it is.
            let found = FoundRun::after(resume_at, self.as_sketch().body(), register);
            resume_at = found.previous;
            if found.value() >= value {
                continue;
            }

            let observation = Observation { register, value };
            if !sparse::raise(&mut self.0, HEADER_LEN, found, observation, max_sparse_len) {
                self.set_dense(registers);
                return;
            }
        }
    }

    /// Raises a register, and returns whether it was lower. A sparse sketch turns dense rather than
    /// grow past `max_sparse_len` bytes.
    pub(super) fn raise(&mut self, observation: Observation, max_sparse_len: u64) -> bool {
        if !self.as_sketch().is_dense() {
            let found = FoundRun::of(self.as_sketch().body(), observation.register);
            if found.value() >= observation.value {
                return false;
            }
            if sparse::raise(&mut self.0, HEADER_LEN, found, observation, max_sparse_len) {
                self.invalidate_cache();
                return true;
            }
            self.make_dense();
        }

        let Some((offset, pack)) = dense::raised(self.as_sketch().body(), observation) else {
            return false;
        };
        self.0[HEADER_LEN + offset..][..pack.len()].copy_from_slice(&pack);
        self.invalidate_cache();
        true
    }
}
