//! A hash table of members that lasts for one command.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::FixedState;
use russet_text::Scalar;

use crate::record;

/// From this many members on, an empty set or sorted set is better filled at once than member by
/// member.
pub const MIN_MEMBERS_TO_FILL: usize = 8;

/// A packed value is worth indexing for this many searches, unless it has fewer members than that.
pub(crate) const MIN_PACKED_SEARCHES: usize = 8;
/// A slotted value is worth indexing for this many searches.
pub(crate) const MIN_SLOTTED_SEARCHES: usize = 192;

/// Numbers distinct members in the order in which they come, and finds them again.
pub struct MemberIndex<'a>(HashMap<IndexedMember<'a>, usize, FixedState>);

#[derive(Clone, Copy, Eq)]
struct IndexedMember<'a>(Scalar<'a>);

impl PartialEq for IndexedMember<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        record::is_same_name(self.0, other.0)
    }
}

impl Hash for IndexedMember<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self.0 {
            Scalar::Text(text) => hasher.write(text),
            Scalar::Integer(number) => hasher.write_i64(number),
        }
    }
}

impl<'a> MemberIndex<'a> {
    /// An index with room for so many members, and a hash function of its own.
    pub fn new(capacity: usize, rng: &mut fastrand::Rng) -> Self {
        let hasher = FixedState::with_seed(rng.u64(..));
        Self(HashMap::with_capacity_and_hasher(capacity, hasher))
    }

    /// A member's number, if it has one.
    pub fn find(&self, member: Scalar<'a>) -> Option<usize> {
        self.0.get(&IndexedMember(member)).copied()
    }

    /// Adds a member. If it has come before, this returns its number instead.
    #[inline]
    pub fn find_or_add(&mut self, member: Scalar<'a>) -> Option<usize> {
        let next = self.0.len();
        let number = *self.0.entry(IndexedMember(member)).or_insert(next);
        (number != next).then_some(number)
    }

    /// Whether no two of some members are the same.
    pub(crate) fn are_distinct(
        mut members: impl ExactSizeIterator<Item = Scalar<'a>>,
        rng: &mut fastrand::Rng,
    ) -> bool {
        let mut index = Self::new(members.len(), rng);
        members.all(|member| index.find_or_add(member).is_none())
    }

    /// Adds only the hash of a member that cannot be borrowed for long, and returns whether it is
    /// new. Two members in 2^64 are taken for one.
    pub fn add_hash_of(&mut self, member: Scalar) -> bool {
        let hash = self.0.hasher().hash_one(IndexedMember(member));
        self.find_or_add(Scalar::Integer(hash as i64)).is_none()
    }
}
