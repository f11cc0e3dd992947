//! The forms of sets, hashes and sorted sets: what they hold, what they are called, what they cost,
//! and walks across the changes between them.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use crate::*;

const KINDS: [Kind; 3] = [Kind::Set, Kind::Hash, Kind::SortedSet];
/// A moment of 2025, in milliseconds.
const TIMESTAMP: i64 = 1_760_000_000_000;

/// Ways to choose a set's integers, given how many were chosen before.
const SERIES: [fn(&mut Rng, i64) -> i64; 7] = [
    |rng, _| rng.i64(-2_000..2_000),
    |rng, _| rng.i64(..),
    |rng, _| rng.i64(..) >> rng.u32(..64),
    |rng, index| TIMESTAMP + index * 1_000 + rng.i64(0..1_000),
    |_, index| 700 - index,
    |_, index| i64::MIN + index * 50,
    |rng, index| if rng.bool() { i64::MAX - index } else { index },
];

/// A keyspace with one key.
struct Subject(Keyspace);

impl Subject {
    fn new() -> Self {
        Self(Keyspace::new(1, 1))
    }

    fn edit<'a, T: View<'a>>(&'a mut self) -> T::Mut {
        T::Mut::new(match self.0.find(0, b"key") {
            Ok(place) => self.0.edit(place),
            Err(vacancy) => self.0.create(vacancy, T::KIND, 0),
        })
    }

    fn entry(&self) -> Entry<'_> {
        self.0.entry(self.0.find(0, b"key").unwrap())
    }

    fn set_field(&mut self, name: &[u8], value: &[u8]) -> bool {
        self.edit::<Hash>().set(Field {
            name,
            value,
            deadline: None,
        })
    }

    fn add(&mut self, kind: Kind, name: impl ToString) {
        let name = name.to_string().into_bytes();
        if kind == Kind::Set {
            self.edit::<Set>().insert(&name);
        } else if kind == Kind::Hash {
            self.set_field(&name, b"1");
        } else {
            self.edit::<SortedSet>().set(&name, 1.0);
        }
    }

    /// Adds a run of members to a set, or with equal scores to a sorted set.
    fn extend<'m>(
        &mut self,
        kind: Kind,
        run: &[Scalar<'m>],
        rng: &mut Rng,
    ) -> Result<(), Scalar<'m>> {
        if kind == Kind::Set {
            return self.edit::<Set>().extend(run, rng);
        }
        let scored = Vec::from_iter(run.iter().map(|&member| (member, 1.0)));
        self.edit::<SortedSet>().extend(&scored, rng)
    }

    fn remove(&mut self, kind: Kind, name: impl ToString) {
        let name = name.to_string().into_bytes();
        if kind == Kind::Set {
            self.edit::<Set>().remove(&name);
        } else if kind == Kind::Hash {
            self.edit::<Hash>().remove(&name);
        } else {
            let mut set = self.edit::<SortedSet>();
            if let Some(rank) = set.view().rank(&name) {
                set.remove(rank..rank + 1);
            }
        }
    }

    /// Takes a step of a walk with the cursor as a client has it, and adds the names to `seen`.
    fn scan(&self, cursor: u64, seen: &mut Vec<Vec<u8>>) -> u64 {
        fn step<C: Collection>(collection: C, cursor: u64, seen: &mut Vec<Vec<u8>>) -> u64 {
            let visit = |item| seen.push(C::name(&item).to_vec());
            collection.walk(cursor.into(), Stride::Short, visit).into()
        }

        let entry = self.entry();
        match entry.kind() {
            Kind::Set => step(entry.view::<Set>().unwrap(), cursor, seen),
            Kind::Hash => step(entry.view::<Hash>().unwrap(), cursor, seen),
            _ => step(entry.view::<SortedSet>().unwrap(), cursor, seen),
        }
    }

    /// Walks to the end and calls `between` after each step. Returns the names and the steps.
    fn scan_all(&mut self, mut between: impl FnMut(&mut Self)) -> (Vec<Vec<u8>>, usize) {
        let mut seen = Vec::new();
        let mut cursor = self.scan(0, &mut seen);
        let mut steps = 1;
        while cursor != 0 {
            assert!(cursor < 1 << 53);
            between(self);
            cursor = self.scan(cursor, &mut seen);
            steps += 1;
        }
        (seen, steps)
    }
}

fn digits(number: i64) -> Vec<u8> {
    number.to_string().into_bytes()
}

#[test]
fn a_set_of_integers_behaves_like_an_ordered_set() {
    for (seed, series) in (0..).zip(SERIES) {
        for len in [3, 70, 512, 2_500] {
            let mut rng = Rng::with_seed(seed);
            let mut subject = Subject::new();
            let mut model = BTreeSet::new();
            let check = |subject: &mut Subject, model: &BTreeSet<i64>| {
                let expected = Vec::from_iter(model.iter().copied().map(digits));
                assert!(subject.scan_all(|_| {}).0 == expected);
                assert_eq!(subject.edit::<Set>().view().count(), model.len());
            };

            let mut numbers = Vec::from_iter((0..len).map(|index| series(&mut rng, index)));
            for &number in &numbers {
                let is_new = subject.edit::<Set>().insert(&digits(number));
                assert_eq!(is_new, model.insert(number));
            }
            check(&mut subject, &model);

            rng.shuffle(&mut numbers);
            for (index, &number) in numbers.iter().enumerate() {
                if index % 97 == 1 && !model.is_empty() {
                    check(&mut subject, &model);
                }

                let mut set = subject.edit::<Set>();
                let neighbour = number ^ 1;
                let has_neighbour = set.view().contains(&digits(neighbour));
                assert_eq!(has_neighbour, model.contains(&neighbour));
                assert_eq!(set.remove(&digits(number)), model.remove(&number));
            }
            assert_eq!(subject.0.memory().data, 0);
        }
    }
}

#[test]
fn a_hash_keeps_its_fields_while_their_values_change_size() {
    for (fields, longest) in [(4, 60), (4, 400), (100, 500), (700, 12), (1_500, 12)] {
        let mut rng = Rng::with_seed(fields);
        let mut subject = Subject::new();
        let mut model = BTreeMap::new();

        for step in 0..4_000 {
            let prefix = rng.choice(["", "0"]).unwrap();
            let name = format!("{prefix}{}", rng.u64(..fields) / 2 * 2).into_bytes();
            let byte = rng.choice(*b"01x").unwrap();
            let value = vec![byte; rng.usize(..longest)];

            if rng.u8(..5) == 0 {
                let existed = subject.edit::<Hash>().remove(&name);
                assert_eq!(existed, model.remove(&name).is_some());
            } else {
                let is_new = subject.set_field(&name, &value);
                assert_eq!(is_new, model.insert(name, value).is_none());
            }

            if step % 100 == 0 {
                let hash = subject.edit::<Hash>();
                let fields = hash.view().items();
                let pairs = fields.map(|field| (field.name.to_vec(), field.value.to_vec()));
                assert!(BTreeMap::from_iter(pairs) == model);
            }
        }
    }
}

#[test]
fn a_slotted_collection_that_loses_early_members_keeps_the_others() {
    for kind in KINDS {
        let mut rng = Rng::with_seed(1);
        let mut subject = Subject::new();
        let mut model = Vec::new();

        // The collection is a queue at first, and then outgrows its form.
        for step in 0..3_500 {
            let name = format!("{step}:{}", "x".repeat(rng.usize(..12)));
            subject.add(kind, &name);
            model.push(name.into_bytes());

            if (800..3_000).contains(&step) {
                let index = rng.usize(..model.len()) >> rng.u32(..12);
                subject.remove(kind, String::from_utf8(model.remove(index)).unwrap());
            }
            if step % 97 == 0 {
                let (mut seen, _) = subject.scan_all(|_| {});
                let mut expected = model.clone();
                seen.sort();
                expected.sort();
                assert_eq!(seen, expected);
            }
        }
    }
}

#[test]
fn a_sorted_set_keeps_scores_of_every_kind_in_order() {
    fn score(rng: &mut Rng) -> f64 {
        let magnitude = match rng.u8(..8) {
            0 => f64::INFINITY,
            1 => 2f64.powi(rng.i32(60..65)),
            2 => rng.f64(),
            3 => f64::from(rng.u32(1..)) / 100.0,
            4 => f64::from(rng.u8(1..4)),
            _ => (TIMESTAMP + rng.i64(0..100_000)) as f64,
        };
        if rng.bool() { magnitude } else { -magnitude }
    }

    for members in [5, 128, 1_000, 4_000] {
        let mut rng = Rng::with_seed(members as u64);
        let mut subject = Subject::new();
        let mut model = BTreeMap::new();

        for _ in 0..20 {
            for _ in 0..members / 4 {
                let member = digits(rng.i64(0..members) - 20);
                let score = score(&mut rng);
                let old = subject.edit::<SortedSet>().set(&member, score);
                assert_eq!(old, model.insert(member, score));
            }

            // The map is in the order of the members' bytes, which a stable sort keeps among ties.
            let mut order = Vec::from_iter(model.clone());
            order.sort_by(|(_, one), (_, other)| one.total_cmp(other));

            let start = rng.usize(..order.len());
            let ranks = start..order.len().min(start + rng.usize(..4));
            let mut set = subject.edit::<SortedSet>();
            set.remove(ranks.clone());
            for (member, _) in order.drain(ranks) {
                model.remove(&member);
            }

            let items = set.view().items();
            assert!(items.map(|(name, score)| (name.to_vec(), score)).eq(order));
        }
    }
}

#[test]
fn a_negative_zero_keeps_its_sign_where_redis_has_a_skiplist() {
    for (others, is_kept) in [(0, false), (200, true), (2_000, true)] {
        let mut subject = Subject::new();
        for number in 0..others {
            subject.add(Kind::SortedSet, number);
        }

        let mut set = subject.edit::<SortedSet>();
        set.set(b"zero", -0.0);
        let score = set.view().score(b"zero").unwrap();
        assert_eq!(score.is_sign_negative(), is_kept);
    }
}

#[test]
fn encodings_change_at_the_thresholds_of_redis_and_never_back() {
    for (kind, prefix, limit, small, large) in [
        (Kind::Set, "", 512, "intset", "hashtable"),
        (Kind::Set, "m", 128, "listpack", "hashtable"),
        (Kind::Hash, "", 512, "listpack", "hashtable"),
        (Kind::SortedSet, "", 128, "listpack", "skiplist"),
    ] {
        let mut subject = Subject::new();
        for count in 1..=1_100 {
            subject.add(kind, format!("{prefix}{count}"));
            let expected = if count <= limit { small } else { large };
            assert_eq!(subject.entry().encoding(), expected);
        }

        let mut subject = Subject::new();
        subject.add(kind, format!("{prefix}1"));
        subject.add(kind, "x".repeat(64));
        assert_eq!(subject.entry().encoding(), "listpack");
        subject.add(kind, "x".repeat(65));
        subject.remove(kind, "x".repeat(65));
        assert_eq!(subject.entry().encoding(), large);
    }
}

#[test]
fn the_limit_on_length_counts_an_integer_as_its_digits() {
    for kind in KINDS {
        let mut subject = Subject::new();
        let limits = &mut subject.0.limits;
        for limit in [&mut limits.set, &mut limits.hash, &mut limits.sorted_set] {
            limit.value = 8;
        }

        subject.add(kind, "text");
        subject.add(kind, 12_345_678);
        assert_eq!(subject.entry().encoding(), "listpack");
        subject.add(kind, 123_456_789);
        assert_ne!(subject.entry().encoding(), "listpack");
    }
}

#[test]
fn a_collection_beyond_a_raised_threshold_goes_straight_to_a_table() {
    for kind in KINDS {
        let mut subject = Subject::new();
        let limits = &mut subject.0.limits;
        for limit in [&mut limits.set, &mut limits.hash, &mut limits.sorted_set] {
            limit.value = 10_000;
        }

        let mut names = Vec::from_iter((1..=20).map(|count| "x".repeat(count * 400)));
        names.push("x".repeat(70_000));
        for name in &names {
            subject.add(kind, name);
        }

        let (mut seen, _) = subject.scan_all(|_| {});
        seen.sort();
        assert!(seen.iter().eq(names.iter().map(String::as_bytes)));
        assert_eq!(subject.0.memory().data, subject.entry().size());
    }
}

#[test]
fn a_walk_takes_small_steps_and_misses_nothing_while_the_form_changes() {
    for kind in KINDS {
        for (prefix, other_prefix) in [("", ""), ("", "m"), ("m", ""), ("m", "m")] {
            let mut subject = Subject::new();
            let lasting = Vec::from_iter((0..600).map(|number| format!("{prefix}{}", number * 9)));
            for name in &lasting {
                subject.add(kind, name);
            }

            let (seen, steps) = subject.scan_all(|_| {});
            assert_eq!(seen.len(), lasting.len());
            assert!(steps > lasting.len() / 10);

            let mut rng = Rng::with_seed(1);
            let mut passing = || format!("{other_prefix}{}", rng.u32(..2_000) * 3 + 1);
            let (seen, _) = subject.scan_all(|subject| {
                for _ in 0..20 {
                    subject.add(kind, passing());
                }
                subject.remove(kind, passing());
            });

            let seen = BTreeSet::from_iter(seen);
            assert!(lasting.iter().all(|name| seen.contains(name.as_bytes())));
        }
    }
}

#[test]
fn any_cursor_leads_to_the_end_of_a_walk() {
    let mut rng = Rng::with_seed(1);
    for kind in KINDS {
        for len in [600, 1_100] {
            let mut subject = Subject::new();
            for number in 0..len {
                subject.add(kind, number);
            }

            for bits in 1..64 {
                let mut cursor = rng.u64(..) >> bits;
                let mut steps = 0;
                while cursor != 0 {
                    cursor = subject.scan(cursor, &mut Vec::new());
                    steps += 1;
                    assert!(steps <= len);
                }
            }
        }
    }
}

#[test]
fn members_cost_little_more_than_their_content() {
    let cost = |len: i64, add: &dyn Fn(&mut Subject, i64)| {
        let mut subject = Subject::new();
        for index in 0..len {
            add(&mut subject, index);
        }
        subject.entry().size() as f64 / len as f64
    };
    let time = |index| TIMESTAMP + index * 1_000;

    // Redis's intset has eight bytes for each of these, and its table several times that.
    let add_time = |subject: &mut Subject, index| subject.add(Kind::Set, time(index));
    assert!(cost(100, &add_time) < 3.0);
    assert!(cost(10_000, &add_time) < 3.0);

    let add_event = |subject: &mut Subject, index| {
        let mut set = subject.edit::<SortedSet>();
        set.set(&digits(100_000_000 + index), time(index) as f64);
    };
    assert!(cost(100, &add_event) < 7.0);
    assert!(cost(1_000, &add_event) < 14.0);

    let add_long_field = |subject: &mut Subject, index| {
        subject.set_field(&digits(index), &[b'x'; 300]);
    };
    assert!(cost(1, &add_long_field) < 360.0);
}

#[test]
fn members_that_come_in_runs_make_what_they_make_one_by_one() {
    let mut rng = Rng::with_seed(1);
    for kind in [Kind::Set, Kind::SortedSet] {
        for prefix in ["", "m", &"long".repeat(20)] {
            for (len, run_len) in [(9, 9), (128, 128), (129, 129), (513, 513), (3_000, 700)] {
                let names = Vec::from_iter((0..len).map(|index| format!("{prefix}{}", index * 7)));
                let members =
                    Vec::from_iter(names.iter().map(|name| Scalar::parse(name.as_bytes())));

                let mut in_turn = Subject::new();
                for name in &names {
                    in_turn.add(kind, name);
                }

                let mut in_runs = Subject::new();
                for run in members.chunks(run_len) {
                    assert_eq!(in_runs.extend(kind, run, &mut rng), Ok(()));
                }

                assert_eq!(in_runs.entry().encoding(), in_turn.entry().encoding());
                assert!(in_runs.entry().size() <= in_turn.entry().size() * 21 / 20);
                let (seen, _) = in_runs.scan_all(|_| {});
                assert_eq!(seen.len(), len);
                assert!(
                    BTreeSet::from_iter(seen) == BTreeSet::from_iter(in_turn.scan_all(|_| {}).0)
                );

                // A member that comes twice is named, whether or not the value has others yet.
                let last = members[len - 1];
                let repeating = [&members[..], &[last]].concat();
                assert_eq!(Subject::new().extend(kind, &repeating, &mut rng), Err(last));
                assert_eq!(in_runs.extend(kind, &members, &mut rng), Err(members[0]));
            }
        }
    }
}

#[test]
fn a_packed_collection_knows_its_count_at_every_size() {
    const LEN: usize = 300;

    for kind in [Kind::Set, Kind::SortedSet] {
        let mut subject = Subject::new();
        subject.0.limits.set.entries = LEN;
        subject.0.limits.sorted_set.entries = LEN;
        let count = |subject: &Subject| match subject.entry().view::<Set>() {
            Some(set) => set.count(),
            None => subject.entry().view::<SortedSet>().unwrap().count(),
        };

        for index in 0..LEN {
            subject.add(kind, format!("m{index}"));
            assert_eq!(count(&subject), index + 1);
        }
        assert_eq!(subject.entry().encoding(), "listpack");

        for index in (1..LEN).rev() {
            subject.remove(kind, format!("m{index}"));
            assert_eq!(count(&subject), index);
            assert_eq!(subject.scan_all(|_| {}).0.len(), index);
        }
    }
}
