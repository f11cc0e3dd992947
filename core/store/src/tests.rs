//! Each collection against a plain model, packed and large, and across the change between them.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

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
        let padding = if self.range > 1_000 && number.is_multiple_of(500) { 9_000 } else { 20 };
        match self.range % 2 == 1 && number.is_multiple_of(5) {
            true => format!("{number}{}", "x".repeat(padding)).into_bytes(),
            false => ((i64::from(number) - 9) << (number % 50)).to_string().into_bytes(),
        }
    }

    /// Replaces the key with a copy of itself, and checks that every byte is accounted for.
    fn copy_and_audit(&mut self) {
        let keyspace = &mut self.keyspace;
        if let Ok(place) = keyspace.find(0, b"key") {
            keyspace.copy(place, keyspace.find(0, b"copy").unwrap_err(), 0);
            keyspace.remove(keyspace.find(0, b"key").unwrap());
            keyspace
                .rename(keyspace.find(0, b"copy").unwrap(), keyspace.find(0, b"key").unwrap_err());
        }
        while keyspace.garbage() > 0 {
            keyspace.collect(50);
        }
        assert_eq!(keyspace.memory().data, keyspace.entries(0).map(Entry::size).sum());
    }
}

/// Grows and shrinks a collection. `step` changes it and its model, and `check` compares them.
fn exercise<M: Default>(step: impl Fn(&mut Subject, &mut M), check: impl Fn(&mut Subject, &M)) {
    for (range, steps) in [(6, 200), (41, 400), (300, 900), (301, 900), (6_001, 7_000)] {
        let rng = Rng::with_seed(range.into());
        let mut subject = Subject { keyspace: Keyspace::new(1, 1), rng, range, growth: 0 };
        let mut model = M::default();
        for growth in [95, 50, 5, 70, 0] {
            subject.growth = growth;
            (0..steps).for_each(|_| step(&mut subject, &mut model));
            check(&mut subject, &model);
            subject.copy_and_audit();
            check(&mut subject, &model);
        }
    }
}

/// The names of a collection, which each way of reading it must agree on.
fn names<C: Collection>(collection: C) -> BTreeSet<Vec<u8>> {
    let names: BTreeSet<_> = collection.items().map(|item| C::name(&item).to_vec()).collect();
    assert_eq!(collection.count(), names.len());
    let (mut walked, mut cursor) = (BTreeSet::new(), Cursor::START);
    while {
        cursor = collection
            .walk(cursor, Stride::Short, |item| assert!(walked.insert(C::name(&item).to_vec())));
        cursor != Cursor::START
    } {}
    assert!(walked == names);
    let random = collection.random(&mut Rng::with_seed(0));
    assert!(random.map_or(names.is_empty(), |item| names.contains(C::name(&item))));
    names
}

#[test]
fn a_set_behaves_like_a_set() {
    exercise(
        |subject, model: &mut BTreeSet<Vec<u8>>| {
            let (member, is_adding) = (subject.member(), subject.is_adding());
            let mut set = subject.edit::<Set>();
            assert_eq!(set.view().contains(&member), model.contains(&member));
            match is_adding {
                true => assert_eq!(set.insert(&member), model.insert(member)),
                false => assert_eq!(set.remove(&member), model.remove(&member)),
            }
        },
        |subject, model| assert!(names(subject.edit::<Set>().view()) == *model),
    );
}

#[test]
fn a_hash_behaves_like_a_map() {
    exercise(
        |subject, model: &mut BTreeMap<Vec<u8>, Vec<u8>>| {
            let (field, value, is_adding) =
                (subject.member(), subject.member(), subject.is_adding());
            let mut hash = subject.edit::<Hash>();
            assert_eq!(hash.view().get(&field), model.get(&field).map(Vec::as_slice));
            match is_adding {
                true => assert_eq!(hash.set(&field, &value), model.insert(field, value).is_none()),
                false => assert_eq!(hash.remove(&field), model.remove(&field).is_some()),
            }
        },
        |subject, model| {
            let hash = subject.edit::<Hash>();
            assert!(names(hash.view()).iter().eq(model.keys()));
            assert!(hash.view().items().all(|(field, value)| model[field] == value));
        },
    );
}

#[test]
fn a_list_behaves_like_a_vector() {
    exercise(
        |subject, model: &mut Vec<Vec<u8>>| {
            let (element, is_adding, len) = (subject.member(), subject.is_adding(), model.len());
            let at = [0, len, subject.rng.usize(..=len)][subject.rng.usize(..3)];
            let (reach, by_value) = (subject.rng.usize(..200), subject.rng.u8(..8) == 0);
            let around = at.saturating_sub(reach / 2)..len.min(at + reach / 2);
            let mut list = subject.edit::<List>();
            if is_adding {
                list.insert(at, &element);
                model.insert(at, element);
            } else if by_value {
                assert!(
                    list.view().range(around.clone()).rev().eq(model[around.clone()].iter().rev())
                );
                let unwanted = model.get(at).cloned().unwrap_or(element);
                let removed = model.extract_if(around.clone(), |each| *each == unwanted).count();
                assert_eq!(list.remove_equal(around, &unwanted), removed);
            } else {
                let indices =
                    if reach == 199 { around } else { at.saturating_sub(1)..len.min(at.max(1)) };
                list.remove(indices.clone());
                model.drain(indices);
            }
            assert_eq!(list.view().count(), model.len());
        },
        |subject, model| assert!(subject.edit::<List>().view().range(0..model.len()).eq(model)),
    );
}

#[test]
fn a_sorted_set_behaves_like_a_sorted_vector() {
    type Model = (Vec<(i32, Vec<u8>)>, BTreeMap<Vec<u8>, i32>);
    fn scored((score, member): &(i32, Vec<u8>)) -> (&[u8], f64) {
        (member, (*score).into())
    }
    exercise(
        |subject, (order, scores): &mut Model| {
            let (member, is_adding) = (subject.member(), subject.is_adding());
            // Many ties, and some runs of ascending scores.
            let score =
                if subject.growth == 70 { order.len() as i32 } else { subject.rng.i32(-40..40) };
            let at = subject.rng.usize(..=order.len());
            let mut set = subject.edit::<SortedSet>();
            let rank = scores
                .get(&member)
                .map(|&old| order.binary_search(&(old, member.clone())).unwrap());
            assert_eq!(set.view().rank(&member), rank);
            let below = order.partition_point(|(each, _)| *each < score);
            assert_eq!(set.view().count_scores_while(|each| each < score.into()), below);
            if is_adding {
                assert_eq!(
                    set.set(&member, score.into()),
                    scores.insert(member.clone(), score).map(f64::from)
                );
                rank.map(|rank| order.remove(rank));
                let item = (score, member);
                order.insert(order.binary_search(&item).unwrap_err(), item);
            } else {
                let ranks = at..order.len().min(at + if at.is_multiple_of(200) { 90 } else { 1 });
                assert!(
                    set.view()
                        .range(ranks.clone(), true)
                        .eq(order[ranks.clone()].iter().rev().map(scored))
                );
                set.remove(ranks.clone());
                order.drain(ranks).for_each(|(_, member)| _ = scores.remove(&member));
            }
        },
        |subject, (order, scores)| {
            let set = subject.edit::<SortedSet>();
            assert!(names(set.view()).iter().eq(scores.keys()));
            assert!(set.view().items().eq(order.iter().map(scored)));
        },
    );
}
