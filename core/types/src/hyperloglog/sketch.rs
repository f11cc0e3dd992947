//! A HyperLogLog in Redis's bytes, so that a value counts the same on any server.
//!
//! The header has the magic `HYLL`, a byte for the encoding, three unused bytes, and the last
//! cardinality that was estimated. The registers follow, in the [`dense`] or [`sparse`] encoding.

use std::borrow::Cow;
use std::ops::Range;

use russet_db::error::{Error, Outcome};
use russet_store::StrMut;
use russet_vector::{Level, bits, registers as kernels};

use super::blocks::{self, RunStart};
use super::registers::{Histogram, Observation, Registers};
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

/// Bytes that have the header of a HyperLogLog. A [`sparse`] body may still be damaged.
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
            SPARSE_ENCODING => Ok(Self(bytes)),
            _ => Err(NOT_A_SKETCH),
        }
    }

    pub(super) fn is_dense(self) -> bool {
        self.0[ENCODING_AT] == DENSE_ENCODING
    }

    /// Whether an observation would raise its register in this sketch, which must be dense.
    #[inline]
    pub(super) fn is_dense_raised_by(self, observation: Observation) -> bool {
        dense::get(self.body(), observation.register) < observation.value
    }

    /// The runs of this sketch, which must be sparse.
    pub(super) fn sparse_runs(self) -> impl Iterator<Item = RegisterRun> {
        sparse::runs(self.body())
    }

    /// Raises each of `registers` to its value in this sketch, where that is higher.
    pub(super) fn merge_into(self, registers: &mut Registers) -> Outcome {
        if self.is_dense() {
            kernels::merge(Level::new(), self.body(), &mut registers.0);
        } else {
            sparse::merge_into(self.valid_sparse_body()?, registers);
        }
        Ok(())
    }

    pub(super) fn registers(self) -> Result<Registers, Error> {
        let mut registers = Registers::ZERO;
        self.merge_into(&mut registers)?;
        Ok(registers)
    }

    pub(super) fn histogram(self) -> Result<Histogram, Error> {
        if self.is_dense() {
            Ok(dense_histogram(self.body()))
        } else {
            Ok(sparse::histogram(self.valid_sparse_body()?))
        }
    }

    fn valid_sparse_body(self) -> Result<&'a [u8], Error> {
        if !blocks::is_valid(Level::new(), self.body()) {
            return Err(CORRUPTED);
        }
        Ok(self.body())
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

// Kept out of line, so that only a dense sketch pays for the stack that registers take.
#[inline(never)]
fn dense_histogram(body: &[u8]) -> Histogram {
    let mut registers = Registers::ZERO;
    kernels::merge(Level::new(), body, &mut registers.0);
    kernels::histogram(Level::new(), &registers.0)
}

/// Raises a register in a string that is a dense sketch. Only the bytes that change are written,
/// since a snapshot puts aside whatever is written over.
pub(super) fn raise_stored(string: &mut StrMut, observation: Observation) {
    let bytes = string.view().first_piece();
    let flags = bytes[STALE_FLAG_AT];
    let Some((offset, pack)) = dense::raised(&bytes[HEADER_LEN..], observation) else {
        return;
    };

    string.write(HEADER_LEN + offset, &pack);
    if flags & STALE_FLAG == 0 {
        string.write(STALE_FLAG_AT, &[flags | STALE_FLAG]);
    }
}

/// Notes the cardinality in a string that is a sketch.
pub(super) fn cache_cardinality(string: &mut StrMut, cardinality: u64) {
    string.write(CACHE.start, &cardinality.to_le_bytes());
}

/// A sketch that may change its size, and is copied when it is first changed.
pub(super) struct SketchDraft<'a>(Cow<'a, [u8]>);

impl<'a> From<Sketch<'a>> for SketchDraft<'a> {
    fn from(sketch: Sketch<'a>) -> Self {
        Self(Cow::Borrowed(sketch.0))
    }
}

impl SketchDraft<'_> {
    pub(super) fn as_sketch(&self) -> Sketch<'_> {
        Sketch(&self.0)
    }

    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.0.into_owned()
    }

    /// The bytes, with room for one run to be split.
    fn bytes_mut(&mut self) -> &mut Vec<u8> {
        if let Cow::Borrowed(bytes) = self.0 {
            let mut copy = Vec::with_capacity(bytes.len() + MAX_SPLIT_BYTES);
            copy.extend_from_slice(bytes);
            self.0 = Cow::Owned(copy);
        }
        self.0.to_mut()
    }

    pub(super) fn invalidate_cache(&mut self) {
        self.bytes_mut()[STALE_FLAG_AT] |= STALE_FLAG;
    }

    #[inline(never)]
    pub(super) fn make_dense(&mut self) -> Outcome {
        if !self.as_sketch().is_dense() {
            self.set_dense(&self.as_sketch().registers()?);
        }
        Ok(())
    }

    /// Makes the sketch a dense one of these registers.
    pub(super) fn set_dense(&mut self, registers: &Registers) {
        let mut bytes = self.0[..HEADER_LEN].to_vec();
        bytes[ENCODING_AT] = DENSE_ENCODING;
        kernels::pack(Level::new(), &registers.0, &mut bytes);
        self.0 = Cow::Owned(bytes);
    }

    /// Raises each register of a sparse sketch, in their order, to its value in `registers`, where
    /// none is lower. The sketch turns dense rather than grow past `max_sparse_len` bytes.
    pub(super) fn raise_all(&mut self, registers: &Registers, max_sparse_len: u64) -> Outcome {
        let bytes = self.bytes_mut();
        let mut resume_at = RunStart::default();
        let mut next = 0;

        while let Some(zeros) = bits::find_other_than(Level::new(), &registers.0[next..], 0) {
            let register = next + zeros;
            let value = registers.0[register];
            next = register + 1;

            // Raising a register leaves the start of the previous run where it is.
            let found = FoundRun::after(resume_at, &bytes[HEADER_LEN..], register);
            let found = found.ok_or(CORRUPTED)?;
            resume_at = found.previous;
            if found.value() >= value {
                continue;
            }

            let observation = Observation { register, value };
            if !sparse::raise(bytes, HEADER_LEN, found, observation, max_sparse_len) {
                self.set_dense(registers);
                break;
            }
        }
        Ok(())
    }

    /// Raises a register, and returns whether it was lower. A sparse sketch turns dense rather than
    /// grow past `max_sparse_len` bytes.
    pub(super) fn raise(
        &mut self,
        observation: Observation,
        max_sparse_len: u64,
    ) -> Result<bool, Error> {
        if !self.as_sketch().is_dense() {
            let found = FoundRun::of(self.as_sketch().body(), observation.register);
            let found = found.ok_or(CORRUPTED)?;
            if found.value() >= observation.value {
                return Ok(false);
            }
            if sparse::raise(
                self.bytes_mut(),
                HEADER_LEN,
                found,
                observation,
                max_sparse_len,
            ) {
                return Ok(true);
            }
            self.make_dense()?;
        }

        let Some((offset, pack)) = dense::raised(self.as_sketch().body(), observation) else {
            return Ok(false);
        };
        self.bytes_mut()[HEADER_LEN + offset..][..pack.len()].copy_from_slice(&pack);
        Ok(true)
    }
}
