//! Each collection against a plain model, packed and large, and across the change between them.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use russet_text::StreamId;

use crate::*;

/// One key, and random choices about what to do to it.
struct Subject {
    keyspace: Keyspace,
    rng: Rng,
    /// How many distinct members there may be.
    range: u32,
    /// How likely a step is to add rather than remove, in percent.
    growth: u8,
}

impl Subject {
    fn edit<'a, T: View<'a>>(&'a mut self) -> T::Mut {
        T::Mut::new(match self.keyspace.find(0, b"key") {
            Ok(place) => self.keyspace.edit(place),
            Err(vacancy) => self.keyspace.create(vacancy, T::KIND, 0),
        })
    }

    fn is_adding(&mut self) -> bool {
        self.rng.u8(..100) < self.growth
    }

    /// An integer of any width or, if the range is odd, sometimes text.
    fn member(&mut self) -> Vec<u8> {
        let number = self.rng.u32(..self.range);
        let padding = if self.range > 1_000 && number.is_multiple_of(500) {
            9_000
        } else {
            20
        };

        if self.range % 2 == 1 && number.is_multiple_of(5) {
            return format!("{number}{}", "x".repeat(padding)).into_bytes();
        }

        let integer = (i64::from(number) - 9) << (number % 50);
        integer.to_string().into_bytes()
    }

    /// Replaces the key with a copy of itself, and checks that every byte is accounted for.
    fn copy_and_audit(&mut self) {
        let keyspace = &mut self.keyspace;
        if let Ok(place) = keyspace.find(0, b"key") {
            keyspace.copy(place, keyspace.find(0, b"copy").unwrap_err(), 0);
            keyspace.remove(keyspace.find(0, b"key").unwrap());
            keyspace.rename(
                keyspace.find(0, b"copy").unwrap(),
                keyspace.find(0, b"key").unwrap_err(),
            );
        }

        while keyspace.garbage() > 0 {
            keyspace.collect(50);
        }

        assert_eq!(
            keyspace.memory().data,
            keyspace.entries(0).map(Entry::size).sum()
        );
    }
}

/// Grows and shrinks a collection. `step` changes it and its model, and `check` compares them.
fn exercise<M: Default>(step: impl Fn(&mut Subject, &mut M), check: impl Fn(&mut Subject, &M)) {
    for (range, steps) in [(6, 200), (41, 400), (300, 900), (301, 900), (6_001, 7_000)] {
        let rng = Rng::with_seed(range.into());
        let mut subject = Subject {
            keyspace: Keyspace::new(1, 1),
            rng,
            range,
            growth: 0,
        };
        let mut model = M::default();
        for growth in [95, 50, 5, 70, 0] {
            subject.growth = growth;
            for _ in 0..steps {
                step(&mut subject, &mut model);
            }
            check(&mut subject, &model);
            subject.copy_and_audit();
            check(&mut subject, &model);
        }
    }
}

/// The names of a collection, which each way of reading it must agree on.
fn names<C: Collection>(collection: C) -> BTreeSet<Vec<u8>> {
    let names: BTreeSet<_> = collection
        .items()
        .map(|item| C::name(&item).to_vec())
        .collect();
    assert_eq!(collection.count(), names.len());
    let mut walked = BTreeSet::new();
    let mut cursor = Cursor::START;
    loop {
        cursor = collection.walk(cursor, Stride::Short, |item| {
            assert!(walked.insert(C::name(&item).to_vec()))
        });
        if cursor == Cursor::START {
            break;
        }
    }

    assert!(walked == names);
    let random = collection.random(&mut Rng::with_seed(0));
    assert!(random.map_or(names.is_empty(), |item| {
        names.contains(&C::name(&item).to_vec())
    }));
    names
}

#[test]
fn a_set_behaves_like_a_set() {
    exercise(
        |subject, model: &mut BTreeSet<Vec<u8>>| {
            let member = subject.member();
            let is_adding = subject.is_adding();
            let mut set = subject.edit::<Set>();
            assert_eq!(set.view().contains(&member), model.contains(&member));
            if is_adding {
                assert_eq!(set.insert(&member), model.insert(member));
            } else {
                assert_eq!(set.remove(&member), model.remove(&member));
            }
        },
        |subject, model| assert!(names(subject.edit::<Set>().view()) == *model),
    );
}

#[test]
fn a_hash_behaves_like_a_map() {
    type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<Deadline>)>;
    fn field<'a>(
        (name, (value, deadline)): (&'a Vec<u8>, &'a (Vec<u8>, Option<Deadline>)),
    ) -> StoredField<'a> {
        StoredField {
            name: Scalar::parse(name),
            value: Scalar::parse(value),
            deadline: *deadline,
        }
    }

    exercise(
        |subject, model: &mut Model| {
            let name = subject.member();
            let value = subject.member();
            let is_adding = subject.is_adding();
            let deadline =
                (subject.growth == 70 && subject.rng.bool()).then(|| subject.rng.i64(0..100));

            let mut hash = subject.edit::<Hash>();
            assert_eq!(
                hash.view().field(&name),
                model.get_key_value(&name).map(field)
            );
            if is_adding {
                let is_new = hash.set(Field {
                    name: &name,
                    value: &value,
                    deadline,
                });
                assert_eq!(is_new, model.insert(name, (value, deadline)).is_none());
            } else {
                assert_eq!(hash.remove(&name), model.remove(&name).is_some());
            }
        },
        |subject, model| {
            let entry = subject.keyspace.entries(0).next();
            let is_expiring = model.values().any(|(_, deadline)| deadline.is_some());
            assert_eq!(
                subject.keyspace.index_len(0, Index::ExpiringFields),
                is_expiring.into()
            );
            assert_eq!(
                subject.keyspace.newest_feature(),
                is_expiring.then_some(Feature::FieldExpiry)
            );

            let Some(hash) = entry.and_then(|entry| entry.view_at::<Hash>(50)) else {
                return assert!(model.is_empty());
            };

            let (live, due): (Vec<_>, Vec<_>) = model
                .iter()
                .map(field)
                .partition(|field| field.deadline.is_none_or(|time| time >= 50));
            assert!(
                names(hash)
                    .into_iter()
                    .eq(live.iter().map(|field| field.name.to_vec()))
            );
            assert!(
                live.iter()
                    .all(|&field| hash.field(&field.name.bytes()) == Some(field))
            );
            assert!(
                BTreeSet::from_iter(hash.due(50).map(Scalar::to_vec))
                    .into_iter()
                    .eq(due.iter().map(|field| field.name.to_vec()))
            );
        },
    );
}

#[test]
fn a_stream_behaves_like_an_ordered_map() {
    type Model = (BTreeMap<StreamId, [Vec<u8>; 2]>, StreamId);
    fn read(entry: StreamEntry) -> (StreamId, [Vec<u8>; 2]) {
        let (name, value) = entry.fields().last().unwrap();
        (entry.id, [name.to_vec(), value.to_vec()])
    }

    exercise(
        |subject, (model, last): &mut Model| {
            let value = subject.member();
            let is_adding = subject.is_adding();
            let choice = subject.rng.u8(..100);
            let some = StreamId {
                millis: subject.rng.u64(..=last.millis),
                sequence: 0,
            };

            let some = model.range(some..).next().map_or(some, |(&id, _)| id);

            let mut stream = subject.edit::<Stream>();
            if is_adding {
                let later = StreamId {
                    millis: last.millis + u64::from(choice),
                    sequence: 0,
                };

                *last = later.max(last.next().unwrap());
                let field = [vec![choice / 90], value];
                stream.push(*last, &[[b"first", b""], [&field[0], &field[1]]]);
                model.insert(*last, field);
            } else if choice == 0 {
                let kept =
                    model.split_off(&some.min(model.keys().nth(150).copied().unwrap_or(some)));
                let keep = kept
                    .keys()
                    .next()
                    .map_or(TrimStrategy::Newest(0), |&id| TrimStrategy::From(id));
                assert_eq!(
                    stream.trim(keep, None),
                    std::mem::replace(model, kept).len()
                );
            } else {
                let before = model
                    .range(..=some)
                    .rev()
                    .take(3)
                    .map(|(&id, it)| (id, it.clone()));
                let entries = stream.view().entries.range(StreamId::MIN..=some, true);
                assert!(entries.take(3).map(read).eq(before));
                assert_eq!(stream.remove(some), model.remove(&some).is_some());
            }
            assert_eq!(stream.view().entries.count(), model.len());
        },
        |subject, (model, _)| {
            let stream = subject.edit::<Stream>();
            let all = stream
                .view()
                .entries
                .range(StreamId::MIN..=StreamId::MAX, false);
            assert!(all.map(read).eq(model.clone()));
        },
    );
}

#[test]
fn a_list_behaves_like_a_vector() {
    exercise(
        |subject, model: &mut Vec<Vec<u8>>| {
            let element = subject.member();
            let is_adding = subject.is_adding();
            let len = model.len();
            let at = [0, len, subject.rng.usize(..=len)][subject.rng.usize(..3)];
            let reach = subject.rng.usize(..200);
            let by_value = subject.rng.u8(..8) == 0;
            let around = at.saturating_sub(reach / 2)..len.min(at + reach / 2);

            let mut list = subject.edit::<List>();
            if is_adding {
                list.insert(at, &element);
                model.insert(at, element);
            } else if by_value {
                assert!(
                    list.view()
                        .range(around.clone())
                        .rev()
                        .map(|element| element.to_vec())
                        .eq(model[around.clone()].iter().rev().cloned())
                );
                let unwanted = model.get(at).cloned().unwrap_or(element);
                let removed = model
                    .extract_if(around.clone(), |each| *each == unwanted)
                    .count();
                assert_eq!(list.remove_equal(around, &unwanted), removed);
            } else {
                let indices = if reach == 199 {
                    around
                } else {
                    at.saturating_sub(1)..len.min(at.max(1))
                };

                list.remove(indices.clone());
                model.drain(indices);
            }
            assert_eq!(list.view().count(), model.len());
        },
        |subject, model| {
            assert!(
                subject
                    .edit::<List>()
                    .view()
                    .range(0..model.len())
                    .map(|element| element.to_vec())
                    .eq(model.iter().cloned())
            )
        },
    );
}

#[test]
fn a_sorted_set_behaves_like_a_sorted_vector() {
    type Model = (Vec<(i32, Vec<u8>)>, BTreeMap<Vec<u8>, i32>);
    fn scored((score, member): &(i32, Vec<u8>)) -> (Scalar<'_>, f64) {
        (Scalar::parse(member), (*score).into())
    }

    exercise(
        |subject, (order, scores): &mut Model| {
            let member = subject.member();
            let is_adding = subject.is_adding();

            // Many ties, and some runs of ascending scores.
            let score = if subject.growth == 70 {
                order.len() as i32
            } else {
                subject.rng.i32(-40..40)
            };

            let at = subject.rng.usize(..=order.len());

            let mut set = subject.edit::<SortedSet>();
            let rank = scores
                .get(&member)
                .map(|&old| order.binary_search(&(old, member.clone())).unwrap());
            assert_eq!(set.view().rank(&member), rank);
            let below = order.partition_point(|(each, _)| *each < score);
            assert_eq!(
                set.view()
                    .count_scores_while(usize::MAX, |each| each < score.into()),
                below
            );

            if is_adding {
                assert_eq!(
                    set.set(&member, score.into()),
                    scores.insert(member.clone(), score).map(f64::from)
                );
                if let Some(rank) = rank {
                    order.remove(rank);
                }

                let item = (score, member);
                order.insert(order.binary_search(&item).unwrap_err(), item);
            } else {
                let count = if at.is_multiple_of(200) { 90 } else { 1 };
                let ranks = at..order.len().min(at + count);
                assert!(
                    set.view()
                        .range(ranks.clone(), true)
                        .eq(order[ranks.clone()].iter().rev().map(scored))
                );
                set.remove(ranks.clone());
                for (_, member) in order.drain(ranks) {
                    scores.remove(&member);
                }
            }
        },
        |subject, (order, scores)| {
            let set = subject.edit::<SortedSet>();
            assert!(names(set.view()).iter().eq(scores.keys()));
            assert!(set.view().items().eq(order.iter().map(scored)));
        },
    );
}
