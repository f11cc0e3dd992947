//! A member of a sorted set with its score: their order, and their record in a slotted or a large
//! set, which is the member as a packed scalar and then the packed score.

use russet_text::Scalar;

use super::score::PackedScore;
use crate::scalar;

/// A member and its score, which is never NaN.
pub(super) type Scored<'a> = (Scalar<'a>, f64);

/// Given a member's score, if it has one, says which other score it is to have, if any.
pub(super) type Rescore<'a> = &'a mut dyn FnMut(Option<f64>) -> Option<f64>;

/// The order of a sorted set: by score, and then by the bytes of the member, even of an integer.
#[inline]
pub(super) fn is_before((member, score): Scored, (other_member, other_score): Scored) -> bool {
    if score == other_score {
        has_lesser_bytes(member, other_member)
    } else {
        score < other_score
    }
}

#[inline]
fn has_lesser_bytes(one: Scalar, other: Scalar) -> bool {
    #[inline(never)]
    fn print_and_compare(one: Scalar, other: Scalar) -> bool {
        *one.bytes() < *other.bytes()
    }

    match (one, other) {
        (Scalar::Text(one), Scalar::Text(other)) => one < other,
        // A search for a member's own place ends with this case.
        (Scalar::Integer(one), Scalar::Integer(other)) if one == other => false,
        _ => print_and_compare(one, other),
    }
}

/// Reads the record at the start of some bytes.
#[inline]
pub(super) fn read(bytes: &[u8]) -> Scored<'_> {
    let record = MemberRecord::read(bytes);
    (record.member, record.score.value())
}

/// The size of the record at the start of some bytes.
pub(super) fn size_of_record(bytes: &[u8]) -> usize {
    let mut rest = bytes;
    scalar::take(&mut rest);
    PackedScore::take(&mut rest);
    bytes.len() - rest.len()
}

/// A member and its score, in the forms in which they are packed.
#[derive(Clone, Copy)]
pub(super) struct MemberRecord<'a> {
    member: Scalar<'a>,
    pub(super) score: PackedScore,
}

impl<'a> MemberRecord<'a> {
    #[inline]
    pub(super) fn new((member, score): Scored<'a>) -> Self {
        Self {
            member,
            score: PackedScore::new(score),
        }
    }

    /// Reads the record at the start of some bytes.
    #[inline(always)]
    pub(super) fn read(mut bytes: &'a [u8]) -> Self {
        Self {
            member: scalar::take(&mut bytes),
            score: PackedScore::take(&mut bytes),
        }
    }

    #[inline]
    pub(super) fn size(self) -> usize {
        scalar::size(self.member) + self.score.size()
    }

    #[inline]
    pub(super) fn write(self, out: &mut [u8]) {
        self.score.write(scalar::write(out, self.member));
    }
}
