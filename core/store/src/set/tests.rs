//! A large set's integers against a plain model, also while they are captured and compacted.

use std::collections::BTreeSet;

use fastrand::Rng;
use russet_text::Scalar;

use super::large::LargeSet;
use crate::hash_table::{Capturable, Cursor};
use crate::heap::Heap;
use crate::part::ValuePart;
use crate::value::Large;

/// One member in so many is a text.
const TEXT_SHARE: i64 = 50;

struct Subject {
    heap: Heap,
    set: LargeSet,
    model: BTreeSet<Vec<u8>>,
    rng: Rng,
}

impl Subject {
    fn new(seed: u64) -> Self {
        let mut heap = Heap::new(seed);
        Self {
            set: LargeSet::from_members(&mut heap, &[], &[]),
            heap,
            model: BTreeSet::new(),
            rng: Rng::with_seed(seed),
        }
    }

    /// Adds or removes a run of neighbours, so that chunks split and merge.
    fn write_run(&mut self, adding_percent: u8) {
        let is_adding = self.rng.u8(..100) < adding_percent;
        let first = self.rng.i64(-1_500..1_500);

        for number in first..first + self.rng.i64(1..300) {
            let suffix = if number % TEXT_SHARE == 0 { "x" } else { "" };
            let bytes = format!("{number}{suffix}").into_bytes();
            let member = Scalar::parse(&bytes);
            if is_adding {
                let is_new = self.set.insert(&mut self.heap, member);
                assert_eq!(is_new, self.model.insert(bytes));
            } else {
                let was_member = self.set.remove(&mut self.heap, member);
                assert_eq!(was_member, self.model.remove(&bytes));
            }
        }
    }

    fn members(&self) -> BTreeSet<Vec<u8>> {
        self.set.members(&self.heap).map(Scalar::to_vec).collect()
    }
}

#[test]
fn a_capture_gives_each_member_of_its_moment_once() {
    let mut subject = Subject::new(1);
    for adding_percent in [100, 50, 0, 90, 10].repeat(4) {
        for _ in 0..15 {
            subject.write_run(100);
        }
        let expected = subject.model.clone();

        let mut given = BTreeSet::new();
        let mut visit = |part: ValuePart| {
            let ValuePart::Member(member) = part else {
                panic!("a set has only members");
            };
            assert!(given.insert(member.to_vec()));
        };

        subject.set.start_capture();
        loop {
            for _ in 0..subject.rng.usize(..6) {
                subject.write_run(adding_percent);
            }
            if subject.set.give(&subject.heap, &mut visit) {
                break;
            }
        }
        subject.set.end_capture();

        assert!(given == expected);
        assert!(subject.members() == subject.model);
    }
}

#[test]
fn compacting_moves_chunks_and_disposing_frees_them_all() {
    let mut subject = Subject::new(2);
    let Subject { heap, set, .. } = &mut subject;

    // Other blocks of the chunks' size come between them, and then go.
    let mut others = Vec::new();
    for number in 0..60_000 {
        set.insert(heap, Scalar::Integer(number * 1_000));
        if number % 32 == 0 {
            others.push(heap.allocate(280));
        }
    }
    for block in others {
        heap.free(block);
    }

    let expected = subject.members();
    let reserved = subject.heap.reserved();
    subject.heap.start_draining();
    let mut cursor = subject.set.compact(&mut subject.heap, Cursor::START);
    while cursor != Cursor::START {
        cursor = subject.set.compact(&mut subject.heap, cursor);
    }
    assert!(subject.heap.reserved() < reserved);
    assert!(subject.members() == expected);

    let mut slices = 1;
    while !subject.set.dispose(&mut subject.heap, &mut 100) {
        slices += 1;
    }
    assert!(slices > 1);
    assert_eq!(subject.heap.used(), 0);
}

#[test]
fn members_are_drawn_evenly_from_uneven_chunks_and_texts() {
    let mut subject = Subject::new(3);
    let Subject { heap, set, rng, .. } = &mut subject;

    // Three kinds of 200 members each: in thin chunks, in a full one, and texts.
    for number in 0..1_000 {
        set.insert(heap, Scalar::Integer(number));
    }
    for number in (0..800).filter(|number| number % 4 != 0) {
        set.remove(heap, Scalar::Integer(number));
    }
    for number in 0..200 {
        set.insert(heap, Scalar::Text(format!("text {number}").as_bytes()));
    }

    let mut draws = [0; 3];
    for _ in 0..9_000 {
        match set.random(heap, rng).unwrap() {
            Scalar::Integer(..800) => draws[0] += 1,
            Scalar::Integer(_) => draws[1] += 1,
            Scalar::Text(_) => draws[2] += 1,
        }
    }
    let is_even = draws.iter().all(|count| (2_800..3_200).contains(count));
    assert!(is_even, "{draws:?}");
}
