//! The CRC-64 that ends a file or a payload.

/// The polynomial of CRC-64/REDIS. As in a checksum, the highest bit stands for x⁰.
const POLYNOMIAL: u64 = 0x95ac_9329_ac4b_c9b5;
const ONE: u64 = 1 << 63;

/// The checksum of some bytes.
#[derive(Clone, Default)]
pub struct Checksum {
    remainder: u64,
    len: u64,
}

impl Checksum {
    /// Adds the bytes that come next.
    pub fn update(&mut self, bytes: &[u8]) {
        self.remainder = extend(self.remainder, bytes);
        self.len += bytes.len() as u64;
    }

    /// Adds the bytes that come next, given only their own checksum.
    pub fn append(&mut self, next: &Self) {
        // Each of those bytes multiplies what came before it by x⁸.
        let mut power = ONE >> 8;
        for bit in 0..u64::BITS - next.len.leading_zeros() {
            if next.len >> bit & 1 == 1 {
                self.remainder = multiply(self.remainder, power);
            }
            power = multiply(power, power);
        }
        self.remainder ^= next.remainder;
        self.len += next.len;
    }

    /// As it is written.
    pub fn to_bytes(&self) -> [u8; 8] {
        self.remainder.to_le_bytes()
    }
}

fn multiply(one: u64, mut other: u64) -> u64 {
    let mut product = 0;
    for degree in 0..u64::BITS {
        product ^= if one & (ONE >> degree) != 0 { other } else { 0 };
        other = (other >> 1) ^ if other & 1 == 1 { POLYNOMIAL } else { 0 };
    }
    product
}

#[cfg(not(target_family = "wasm"))]
fn extend(remainder: u64, bytes: &[u8]) -> u64 {
    use crc_fast::{CrcAlgorithm, Digest};
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc64Redis, remainder);
    digest.update(bytes);
    digest.finalize()
}

/// Without SIMD, `crc-fast` brings 650 KB of tables. This one is worked out when it is first needed.
#[cfg(target_family = "wasm")]
fn extend(remainder: u64, bytes: &[u8]) -> u64 {
    use crc::{CRC_64_REDIS, Crc, Table};
    static CRC: std::sync::LazyLock<Crc<u64, Table<16>>> =
        std::sync::LazyLock::new(|| Crc::<u64, Table<16>>::new(&CRC_64_REDIS));
    let mut digest = CRC.digest_with_initial(remainder.reverse_bits());
    digest.update(bytes);
    digest.finalize()
}

#[test]
fn the_catalogued_check_value_comes_from_any_two_parts() {
    for cut in 0..=9 {
        let (head, tail) = b"123456789".split_at(cut);
        let [mut updated, mut rest] = [Checksum::default(), Checksum::default()];
        updated.update(head);
        let mut appended = updated.clone();
        updated.update(tail);
        rest.update(tail);
        appended.append(&rest);
        let expected = 0xe9c6_d914_c4b8_d9ca_u64.to_le_bytes();
        assert_eq!([updated.to_bytes(), appended.to_bytes()], [expected; 2]);
    }
}
