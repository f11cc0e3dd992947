//! The CRC-64 that ends a file or a payload.

use crc_fast::{CrcAlgorithm, Digest};

/// The checksum of some bytes.
#[derive(Clone)]
pub struct Checksum(Digest);

impl Default for Checksum {
    fn default() -> Self {
        Self(Digest::new(CrcAlgorithm::Crc64Redis))
    }
}

impl Checksum {
    /// Adds the bytes that come next.
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// Adds the bytes that come next, given only their own checksum.
    pub fn append(&mut self, next: &Self) {
        self.0.combine(&next.0);
    }

    /// As it is written.
    pub fn to_bytes(&self) -> [u8; 8] {
        self.0.finalize().to_le_bytes()
    }
}
