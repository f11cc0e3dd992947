//! Sets of hash slots.

use std::ops::RangeInclusive;

use crate::HASH_SLOTS;

const BITMAP_LEN: usize = HASH_SLOTS / 8;

/// A bit for each hash slot, as on the cluster bus: slot 0 is the lowest bit of the first byte.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotSet(Box<[u8; BITMAP_LEN]>);

impl Default for SlotSet {
    fn default() -> Self {
        Self::from_bitmap([0; BITMAP_LEN])
    }
}

impl FromIterator<u16> for SlotSet {
    fn from_iter<I: IntoIterator<Item = u16>>(slots: I) -> Self {
        let mut set = Self::default();
        for slot in slots {
            set.insert(slot);
        }
        set
    }
}

impl SlotSet {
    /// The set that has these bits.
    pub fn from_bitmap(bitmap: [u8; BITMAP_LEN]) -> Self {
        Self(Box::new(bitmap))
    }

    /// The bits of the set.
    pub fn bitmap(&self) -> &[u8; BITMAP_LEN] {
        &self.0
    }

    /// Whether the set has no slot.
    pub fn is_empty(&self) -> bool {
        self.words().all(|word| word == 0)
    }

    /// Whether `other` has every slot of this set.
    pub fn is_subset(&self, other: &Self) -> bool {
        let mut pairs = self.words().zip(other.words());
        pairs.all(|(own, other)| own & !other == 0)
    }

    /// The lowest slot that is in both sets.
    pub fn first_common(&self, other: &Self) -> Option<u16> {
        let pairs = self.words().zip(other.words());
        set_bits(pairs.map(|(own, other)| own & other)).next()
    }

    /// Whether the set has a slot.
    #[inline]
    pub fn contains(&self, slot: u16) -> bool {
        (self.0[usize::from(slot / 8)] >> (slot % 8)) & 1 == 1
    }

    /// Adds a slot.
    pub fn insert(&mut self, slot: u16) {
        self.0[usize::from(slot / 8)] |= 1 << (slot % 8);
    }

    /// Adds every slot of another set.
    pub fn insert_all(&mut self, other: &Self) {
        for (own, added) in self.0.iter_mut().zip(other.bitmap()) {
            *own |= added;
        }
    }

    /// Removes a slot.
    pub fn remove(&mut self, slot: u16) {
        self.0[usize::from(slot / 8)] &= !(1 << (slot % 8));
    }

    /// Removes every slot of another set.
    pub fn remove_all(&mut self, other: &Self) {
        for (own, removed) in self.0.iter_mut().zip(other.bitmap()) {
            *own &= !removed;
        }
    }

    /// The slots, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u16> {
        set_bits(self.words())
    }

    /// The slots that are in this set and not in `other`, in ascending order.
    pub fn difference(&self, other: &Self) -> Vec<u16> {
        let pairs = self.words().zip(other.words());
        set_bits(pairs.map(|(own, other)| own & !other)).collect()
    }

    /// The runs of neighbouring slots, in ascending order.
    pub fn ranges(&self) -> Vec<RangeInclusive<u16>> {
        // An edge is a slot whose bit differs from that of the slot before it. The extra word
        // gives an edge to a run that ends at the last slot.
        let edge_words = self.words().chain([0]).scan(0, |previous_bit, word| {
            let shifted = word << 1 | *previous_bit;
            *previous_bit = word >> (u64::BITS - 1);
            Some(word ^ shifted)
        });
        let edges: Vec<u16> = set_bits(edge_words).collect();

        let (runs, _) = edges.as_chunks();
        runs.iter().map(|&[start, end]| start..=end - 1).collect()
    }

    fn words(&self) -> impl Iterator<Item = u64> {
        let (words, _) = self.0.as_chunks();
        words.iter().map(|&bytes| u64::from_le_bytes(bytes))
    }
}

/// The positions of the bits that are set in a run of words.
fn set_bits(words: impl Iterator<Item = u64>) -> impl Iterator<Item = u16> {
    words.enumerate().flat_map(|(index, mut word)| {
        let first = index as u16 * u64::BITS as u16;
        std::iter::from_fn(move || {
            if word == 0 {
                return None;
            }
            let lowest = word.trailing_zeros();
            word ^= 1 << lowest;
            Some(first + lowest as u16)
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_cover_exactly_the_slots() {
        let mut rng = fastrand::Rng::with_seed(1);
        for density in [0, 1, 128, 254, 255] {
            let mut set = SlotSet::default();
            let mut model = Vec::new();
            for slot in 0..HASH_SLOTS as u16 {
                if rng.u8(..255) < density {
                    assert!(!set.contains(slot));
                    set.insert(slot);
                    model.push(slot);
                }
            }

            let ranges = set.ranges();
            assert!(set.iter().eq(model.clone()));
            assert!(ranges.iter().cloned().flatten().eq(model));
            for pair in ranges.windows(2) {
                assert!(pair[0].end() + 1 < *pair[1].start());
            }
        }
    }
}
