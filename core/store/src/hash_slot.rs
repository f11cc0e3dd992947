//! The share of a cluster's keys that a key belongs to.

use crc::{CRC_16_XMODEM, Crc};
use memchr::memchr;

use crate::processor::equal_bytes;

/// How many hash slots a cluster has.
pub const HASH_SLOTS: usize = 1 << 14;

/// How many bytes a step of the CRC takes. The tables for 16 would add 8 KB to a download.
type Lanes = crc::Table<{ if cfg!(target_family = "wasm") { 1 } else { 16 } }>;

static CRC: Crc<u16, Lanes> = Crc::<u16, Lanes>::new(&CRC_16_XMODEM);

/// The hash slot of a key: that of the first `{tag}` in it, unless that is empty.
#[inline]
pub fn hash_slot(key: &[u8]) -> u16 {
    let tag = if may_have_tag(key) { tag(key) } else { None };
    CRC.checksum(tag.unwrap_or(key)) % HASH_SLOTS as u16
}

/// The hash slot of every key that starts with these bytes, if they hold a whole `{tag}`.
pub fn hash_slot_of_prefix(prefix: &[u8]) -> Option<u16> {
    tag(prefix).map(|_| hash_slot(prefix))
}

/// Whether a key may contain a `{`. For a key of usual length, this is quicker than a search.
#[inline]
fn may_have_tag(key: &[u8]) -> bool {
    let has_brace = |part: &[u8]| {
        let ends = part.first_chunk().zip(part.last_chunk());
        ends.is_none_or(|(first, last)| equal_bytes([*first, *last], b'{') != 0)
    };
    match key.len() {
        ..=16 => has_brace(key),
        len @ ..=32 => has_brace(&key[..16]) || has_brace(&key[len - 16..]),
        _ => true,
    }
}

/// The bytes between the first `{` and the next `}`, unless there are none.
fn tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr(b'{', key)? + 1..];
    let tag = &rest[..memchr(b'}', rest)?];
    if tag.is_empty() { None } else { Some(tag) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The examples of the cluster specification.
    #[test]
    fn a_tag_chooses_the_slot() {
        assert_eq!(hash_slot(b"123456789"), 0x31c3);
        let pairs: [(&[u8], &[u8]); 3] = [
            (b"{user1000}.following", b"user1000"),
            (b"foo{{bar}}zap", b"{bar"),
            (b"foo{bar}{zap}", b"bar"),
        ];
        for (key, tag) in pairs {
            assert_eq!(hash_slot(key), hash_slot(tag));
        }

        for before in 0..40 {
            for after in 0..40 {
                let key = [&vec![b'a'; before][..], b"{x}", &vec![b'b'; after]].concat();
                assert_eq!(hash_slot(&key), hash_slot(b"x"));
            }
        }
        assert_ne!(hash_slot(b"foo{}{bar}"), hash_slot(b"bar"));
    }
}
