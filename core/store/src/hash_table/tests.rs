//! The hash table against a plain set, while it grows, shrinks and is walked.

use std::collections::{BTreeSet, HashMap, HashSet};

use fastrand::Rng;

use super::*;
use crate::set::MemberBlock;

/// A table of numbers.
struct Numbers {
    heap: Heap,
    table: HashTable<MemberBlock>,
}

impl Numbers {
    fn new(seed: u64) -> Self {
        let mut heap = Heap::new(seed);
        Self {
            table: HashTable::new(heap.new_hasher()),
            heap,
        }
    }

    fn insert(&mut self, number: u32) -> bool {
        let Err(hash) = self.table.find(&self.heap, &number.to_le_bytes()) else {
            return false;
        };
        let block = self.heap.store(&number.to_le_bytes());
        self.table.insert(&self.heap, hash, block);
        true
    }

    fn remove(&mut self, number: u32) -> bool {
        self.table.delete(&mut self.heap, &number.to_le_bytes())
    }

    fn read(&self, block: Block) -> u32 {
        u32::from_le_bytes(self.heap.get(block).try_into().unwrap())
    }

    fn contents(&self) -> BTreeSet<u32> {
        self.table
            .blocks(&self.heap)
            .map(|block| self.read(block))
            .collect()
    }
}

#[test]
fn behaves_like_a_set_while_growing_and_shrinking() {
    let mut rng = Rng::with_seed(2);
    let mut numbers = Numbers::new(2);
    let mut model = BTreeSet::new();
    for insert_percent in [90, 50, 2, 80, 10] {
        for _ in 0..25_000 {
            let number = rng.u32(..8_000);
            if rng.u8(..100) < insert_percent {
                assert_eq!(numbers.insert(number), model.insert(number));
            } else {
                assert_eq!(numbers.remove(number), model.remove(&number));
            }
        }
        assert_eq!(numbers.table.len(), model.len());
        assert_eq!(numbers.contents(), model);
        assert!(
            numbers.table.footprint() < model.len() * 30,
            "memory follows the size down"
        );
    }

    for number in model {
        assert!(numbers.remove(number));
    }
    assert_eq!(numbers.table.footprint(), 0);
}

#[test]
fn a_walk_visits_each_lasting_block_once_through_splits_and_merges() {
    const LASTING: u32 = 300;
    for seed in 0..8 {
        let mut rng = Rng::with_seed(seed);
        let mut numbers = Numbers::new(seed);
        for number in 0..LASTING {
            assert!(numbers.insert(number));
        }

        let mut size = LASTING;
        let mut target = 6_000;
        let mut seen = HashSet::new();
        let mut cursor = Cursor::START;
        let mut splits = 0;
        let mut merges = 0;
        loop {
            let segments = numbers.table.segments.len();
            for _ in 0..rng.u32(..600) {
                if size == target {
                    target = if size == LASTING {
                        rng.u32(2_000..6_000)
                    } else {
                        LASTING
                    };
                } else if size < target {
                    numbers.insert(size);
                    size += 1;
                } else {
                    size -= 1;
                    numbers.remove(size);
                }
            }

            splits += numbers.table.segments.len().saturating_sub(segments);
            merges += segments.saturating_sub(numbers.table.segments.len());

            let visit = |block| assert!(seen.insert(numbers.read(block)), "seed {seed}");
            let is_long_step = numbers.table.segments.len() > 7 && rng.u8(..40) == 0;
            cursor = if is_long_step {
                numbers.table.sweep(&numbers.heap, cursor, visit)
            } else {
                let stride = Stride::Items(1 + rng.usize(..40) / rng.usize(1..8));
                numbers.table.walk(&numbers.heap, cursor, stride, visit)
            };

            assert!(u64::from(cursor) < 1 << 53);
            assert_eq!(Cursor::from(u64::from(cursor)), cursor);
            if cursor == Cursor::START {
                break;
            }
        }

        assert!(
            (0..LASTING).all(|number| seen.contains(&number)),
            "seed {seed}"
        );
        assert!(splits > 0 && merges > 0, "seed {seed} must exercise both");
    }
}

#[test]
fn a_short_step_visits_no_more_than_it_aims_for() {
    const LEN: u32 = 3_000;
    let mut numbers = Numbers::new(6);
    for number in 0..LEN {
        assert!(numbers.insert(number));
    }

    for count in [1, 3, 10, 20] {
        let stride = Stride::Items(count);
        let mut seen = Vec::new();
        let mut cursor = Cursor::START;
        loop {
            let seen_before = seen.len();
            let visit = |block| seen.push(numbers.read(block));
            cursor = numbers.table.walk(&numbers.heap, cursor, stride, visit);
            assert!(seen.len() - seen_before <= count);
            if cursor == Cursor::START {
                break;
            }
        }

        seen.sort_unstable();
        assert!(seen.into_iter().eq(0..LEN));
    }
}

#[test]
fn random_blocks_are_even_when_segments_are_not() {
    let mut numbers = Numbers::new(3);
    for number in 0..3_000u32 {
        let hash = numbers.table.hash(&number.to_le_bytes());
        if hash < u64::MAX / 4 || number % 20 == 0 {
            numbers.insert(number);
        }
    }

    let mut rng = Rng::with_seed(3);
    let mut draws = HashMap::new();
    for _ in 0..numbers.table.len() * 100 {
        *draws
            .entry(numbers.read(numbers.table.random(&mut rng).unwrap()))
            .or_insert(0) += 1;
    }

    assert_eq!(draws.len(), numbers.table.len());

    // Five standard deviations of a binomial with a mean of 100.
    assert!(draws.values().all(|count| (50..=150).contains(count)));
}

#[test]
fn keys_that_share_a_long_prefix_do_not_inflate_the_directory() {
    let mut numbers = Numbers::new(4);
    let hasher = numbers.table.hasher.clone();
    let colliding = (0u32..).filter(|number| hasher.hash(&number.to_le_bytes()) >> 54 == 0);
    let model: BTreeSet<u32> = colliding.take(1_200).collect();
    for &number in &model {
        assert!(numbers.insert(number));
    }

    assert_eq!(numbers.contents(), model);
    assert!(numbers.table.directory.len() <= numbers.table.segments.len() * 128);
    for &number in &model {
        assert!(numbers.remove(number));
    }
}

#[test]
fn a_copy_outlives_the_disposal_of_its_original() {
    let mut numbers = Numbers::new(5);
    for number in 0..3_000 {
        assert!(numbers.insert(number));
    }

    let used = numbers.heap.used();
    let copy = numbers.table.copy(&mut numbers.heap);
    let mut original = std::mem::replace(&mut numbers.table, copy);
    let mut slices = 1;
    while !original.dispose(&mut numbers.heap, &mut 100, Heap::free) {
        slices += 1;
    }

    assert!(slices > 3);
    assert_eq!(numbers.heap.used(), used);
    assert_eq!(numbers.contents(), (0..3_000).collect());
}
