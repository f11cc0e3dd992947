//! LZF, the compression of RDB's strings.
//!
//! Compressed bytes are a series of literal runs and references to earlier bytes:
//!
//! | first byte | what it is | what follows |
//! | --- | --- | --- |
//! | `0b000x_xxxx` | a run of `x + 1` bytes | those bytes |
//! | `0b111d_dddd` | a long reference | its length less 9, and the low byte of `d` |
//! | `0blll_ddddd` | a reference of `l + 2` bytes, from `d + 1` bytes before | the low byte of `d` |

mod compress;
mod decompress;

pub(crate) use compress::Compressor;
pub(crate) use decompress::decompress_onto;

/// The longest run of literal bytes that one header can announce.
const MAX_LITERALS: usize = 32;

/// How many bytes back a reference can point.
const MAX_DISTANCE: usize = 8192;

/// The most bytes that a reference can repeat.
const MAX_MATCH_LEN: usize = 264;

/// The format counts the length of a reference from this.
const LENGTH_BIAS: usize = 2;

/// How many bytes the longest form of a reference takes.
const LONG_REFERENCE_LEN: usize = 3;

/// How many of the bits of a reference's first byte belong to the distance.
const HIGH_DISTANCE_BITS: u32 = 5;

/// The highest length that a reference's first byte holds. It says that a byte with more follows.
const LONG_LENGTH_CODE: usize = 7;

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    /// Noise, runs of one byte, and repeats of earlier bytes from near and far.
    fn sample(rng: &mut Rng, len: usize) -> Vec<u8> {
        let mut bytes = vec![rng.u8(..)];
        while bytes.len() < len {
            let piece_len = 1 << rng.u32(..10);
            let distance = (1 + rng.usize(..1 << 15) % (1 << rng.u32(..15))).min(bytes.len());
            let is_noise = rng.u8(..3) == 0;
            for _ in 0..rng.usize(1..=piece_len) {
                let repeated = bytes[bytes.len() - distance];
                bytes.push(if is_noise { rng.u8(..) } else { repeated });
            }
        }
        bytes.truncate(len);
        bytes
    }

    fn decompress(compressed: &[u8], len: usize) -> Option<Vec<u8>> {
        let earlier = b"another string";
        let mut out = earlier.to_vec();
        decompress_onto(&mut out, compressed, len as u64).ok()?;
        Some(out.split_off(earlier.len()))
    }

    #[test]
    fn each_half_agrees_with_the_lzf_crate() {
        let mut rng = Rng::with_seed(1);
        let mut compressor = Compressor::default();
        let mut compressed_count = 0;

        for len in [21, 40, 300, 5_000, 200_000, 64].repeat(12) {
            let bytes = sample(&mut rng, len);
            if let Some(ours) = compressor.compress(&bytes) {
                assert!(::lzf::decompress(ours, len).unwrap() == bytes);
                compressed_count += 1;
            }
            if let Ok(theirs) = ::lzf::compress(&bytes) {
                assert!(decompress(&theirs, len).unwrap() == bytes);
            }
        }
        assert!(compressed_count > 36);
    }

    #[test]
    fn damaged_bytes_are_refused_exactly_when_the_lzf_crate_refuses_them() {
        let mut rng = Rng::with_seed(2);
        for _ in 0..3_000 {
            let len = rng.usize(100..200);
            let Ok(mut compressed) = ::lzf::compress(&sample(&mut rng, len)) else {
                continue;
            };
            let place = rng.usize(..compressed.len());
            compressed[place] ^= 1 << rng.u32(..u8::BITS);

            let expected = ::lzf::decompress(&compressed, len).ok();
            let expected = expected.filter(|bytes| bytes.len() == len);
            assert_eq!(decompress(&compressed, len), expected);
        }
    }
}
