//! Redis's packed encodings, each of which holds a small collection in one string.

mod intset;
mod listpack;
mod ziplist;
mod zipmap;

pub(crate) use listpack::ListpackWriter;

use russet_text::Scalar;

use crate::error::{Damage, ReadFault};
use crate::input::RdbInput;

/// The byte that ends a zipmap, a ziplist or a listpack.
const END: u8 = 0xff;

/// The count in the header of a ziplist or a listpack that has too many elements to count there.
const UNKNOWN_COUNT: u16 = u16::MAX;

#[derive(Clone, Copy)]
pub(crate) enum Packing {
    Zipmap,
    Ziplist,
    Intset,
    Listpack,
}

impl Packing {
    /// Checks the whole encoding, and returns its elements.
    pub(crate) fn unpack(self, bytes: &[u8]) -> Result<Vec<Scalar<'_>>, ReadFault> {
        let mut input = RdbInput::new(bytes);
        let unpacked = match self {
            Self::Zipmap => zipmap::unpack(&mut input),
            Self::Ziplist => ziplist::unpack(&mut input),
            Self::Intset => intset::unpack(&mut input),
            Self::Listpack => listpack::unpack(&mut input),
        };

        match unpacked {
            Ok(elements) if input.remaining() == 0 => Ok(elements),
            _ => Err(self.damage().into()),
        }
    }

    fn damage(self) -> Damage {
        match self {
            Self::Zipmap => Damage::Zipmap,
            Self::Ziplist => Damage::Ziplist,
            Self::Intset => Damage::Intset,
            Self::Listpack => Damage::Listpack,
        }
    }
}

/// Any fault in a packed encoding.
struct Malformed;

/// A packed encoding is one whole string, so more of the file cannot mend one that ends too soon.
impl From<ReadFault> for Malformed {
    fn from(_: ReadFault) -> Self {
        Self
    }
}

fn ensure(is_sound: bool) -> Result<(), Malformed> {
    if is_sound { Ok(()) } else { Err(Malformed) }
}

/// Checks the count in the header of a ziplist or a listpack against the elements that were found.
fn check_count(count: u16, found: usize) -> Result<(), Malformed> {
    ensure(count == UNKNOWN_COUNT || usize::from(count) == found)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks that `bytes` hold the two elements expected, that every cut of them is refused, and
    /// that no change to one byte makes them give more elements than they have bytes.
    fn check(packing: Packing, bytes: &[u8], expected: [&str; 2]) {
        let elements = packing.unpack(bytes).unwrap();
        assert_eq!(
            elements,
            expected.map(|text| Scalar::parse(text.as_bytes()))
        );

        for offset in 0..bytes.len() {
            assert!(packing.unpack(&bytes[..offset]).is_err());

            for byte in 0..=u8::MAX {
                let mut damaged = bytes.to_vec();
                damaged[offset] = byte;
                if let Ok(elements) = packing.unpack(&damaged) {
                    assert!(elements.len() < bytes.len());
                }
            }
        }
    }

    /// Each sample is laid out from its format's description.
    #[test]
    fn damaged_packings_give_no_more_elements_than_bytes() {
        let zipmap = b"\x01\x01a\x01\x017?\xff";
        check(Packing::Zipmap, zipmap, ["a", "7"]);

        let ziplist = b"\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf8\xff";
        check(Packing::Ziplist, ziplist, ["a", "7"]);

        let intset = b"\x02\0\0\0\x02\0\0\0\xff\xff\x07\0";
        check(Packing::Intset, intset, ["-1", "7"]);

        let listpack = b"\x0d\0\0\0\x02\0\x81a\x02\xdf\xff\x02\xff";
        check(Packing::Listpack, listpack, ["a", "-1"]);
    }
}
