//! Lists against a plain deque, in each format of a run, and what they take.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use fastrand::Rng;
use russet_text::Scalar;

use crate::*;

const FIRST_TIMESTAMP: i64 = 1_760_000_000_000;

fn open(keyspace: &mut Keyspace) -> ListMut<'_> {
    ListMut::new(match keyspace.find(0, b"key") {
        Ok(place) => keyspace.edit(place),
        Err(vacancy) => keyspace.create(vacancy, Kind::List, 0),
    })
}

fn entry(keyspace: &Keyspace) -> Entry<'_> {
    keyspace.entry(keyspace.find(0, b"key").unwrap())
}

/// An integer of any width or, once in `text_odds` times, a text.
fn some_element(rng: &mut Rng, text_odds: u32) -> Vec<u8> {
    if rng.u32(..text_odds) > 0 {
        let extremes = [i64::MIN, i64::MAX, 0, rng.i64(..), rng.i64(..)];
        let number = rng.choice(extremes).unwrap() >> rng.choice([0, 0, 7, 30, 56]).unwrap();
        return number.to_string().into();
    }

    match rng.u8(..40) {
        0 => vec![0xff; rng.usize(..20_000)],
        1..10 => rng.choice(["", "007", "-0", "+1", "1e3"]).unwrap().into(),
        _ => vec![rng.u8(..); rng.usize(..150)],
    }
}

fn change(list: &mut ListMut, model: &mut VecDeque<Vec<u8>>, element: Vec<u8>, rng: &mut Rng) {
    let len = model.len();
    let at = rng.usize(..=len);
    let around = at..len.min(at + rng.usize(..6));

    // The ranges give each operation its share of the steps.
    match rng.u8(..23) {
        0..7 => {
            list.push(ListEnd::Left, &element);
            model.push_front(element);
        }
        7..14 => {
            list.push(ListEnd::Right, &element);
            model.push_back(element);
        }
        14..16 => {
            list.insert(at, &element);
            model.insert(at, element);
        }
        16 => {
            list.remove(0..len.min(1));
            model.pop_front();
        }
        17 => {
            list.remove(len.saturating_sub(1)..len);
            model.pop_back();
        }
        18 => {
            list.remove(around.clone());
            model.drain(around);
        }
        19 | 20 if at < len => {
            list.replace(at, &element);
            model[at] = element;
        }
        21 => {
            let other = rng.i64(..).to_string().into_bytes();
            let elements = [&element[..], &other, &element, &element];
            let end = rng.choice([ListEnd::Left, ListEnd::Right]).unwrap();
            assert_eq!(list.push_all(end, &elements), len + elements.len());
            for element in elements {
                match end {
                    ListEnd::Left => model.push_front(element.to_vec()),
                    ListEnd::Right => model.push_back(element.to_vec()),
                }
            }
        }
        _ => {
            let element = model.get(at).cloned().unwrap_or(element);
            let around = at.saturating_sub(rng.usize(..2_000))..around.end;
            list.remove_equal(around.clone(), &element);
            for index in around.rev() {
                if model[index] == element {
                    model.remove(index);
                }
            }
        }
    }
}

fn check(list: List, model: &VecDeque<Vec<u8>>) {
    let expected = || model.iter().map(|element| Scalar::parse(element));
    assert!(list.range(0..list.count()).eq(expected()));
    assert!(list.range(0..list.count()).rev().eq(expected().rev()));

    let middle = model.len() / 3..model.len() / 2;
    let in_middle = || expected().take(middle.end).skip(middle.start);
    assert!(list.range(middle.clone()).eq(in_middle()));
    assert!(list.range(middle.clone()).rev().eq(in_middle().rev()));

    for index in (0..model.len()).step_by(1 + model.len() / 5) {
        assert_eq!(list.get(index), Scalar::parse(&model[index]));
        check_search(list, model, &model[index], usize::MAX);
        check_search(list, model, &model[index], middle.end);
    }
}

fn check_search(list: List, model: &VecDeque<Vec<u8>>, element: &[u8], max_len: usize) {
    for from in [ListEnd::Left, ListEnd::Right] {
        let mut found = Vec::new();
        list.search(element, from, max_len, &mut |index| {
            found.push(index);
            ControlFlow::Continue(())
        });

        let mut expected = Vec::from_iter(0..model.len());
        if from == ListEnd::Right {
            expected.reverse();
        }
        expected.truncate(max_len);
        expected.retain(|&index| model[index] == element);
        assert_eq!(found, expected);
    }
}

#[test]
fn an_index_is_found_among_texts_whose_lengths_seldom_change() {
    let model = VecDeque::from_iter((0..3_000).map(|index| format!("item:{index}").into_bytes()));
    let mut keyspace = Keyspace::new(1, 1);
    let mut list = open(&mut keyspace);
    let elements = Vec::from_iter(model.iter().map(|element| Scalar::parse(element)));
    for batch in elements.chunks(500) {
        list.extend(batch);
    }

    for (index, element) in elements.into_iter().enumerate() {
        assert_eq!(list.view().get(index), element);
    }
    check(list.view(), &model);
}

#[test]
fn a_list_of_any_mix_of_integers_and_text_behaves_like_a_deque() {
    for (text_odds, limit) in [(u32::MAX, -2), (1_500, -5), (300, 5), (2, -1), (1, -2)] {
        let mut rng = Rng::with_seed(text_odds.into());
        let mut keyspace = Keyspace::new(1, 1);
        keyspace.limits.list = limit;
        let mut model = VecDeque::new();

        for step in 0..5_000 {
            let element = some_element(&mut rng, text_odds);
            let mut list = open(&mut keyspace);
            change(&mut list, &mut model, element, &mut rng);
            if step < 50 || step % 500 == 0 {
                check(list.view(), &model);
            }
        }

        while !model.is_empty() {
            let start = rng.choice([0, rng.clone().usize(..model.len())]).unwrap();
            let indices = start..model.len().min(start + rng.usize(1..400));
            let mut list = open(&mut keyspace);
            list.remove(indices.clone());
            model.drain(indices);
            check(list.view(), &model);
        }
        assert_eq!(keyspace.memory().data, 0);
    }
}

#[test]
fn the_encoding_follows_the_size_of_the_listpack_that_redis_would_have() {
    // In a listpack a timestamp takes 10 bytes, beside 7 for the whole. Redis converts when the
    // next one's 13 digits would pass 8,192 bytes, and converts back at half of that.
    let mut keyspace = Keyspace::new(1, 1);
    for count in 1..=819 {
        let element = (FIRST_TIMESTAMP + count).to_string();
        open(&mut keyspace).push(ListEnd::Right, element.as_bytes());
        assert_eq!(entry(&keyspace).encoding() == "listpack", count <= 818);
    }

    for count in (400..819).rev() {
        open(&mut keyspace).remove(0..1);
        assert_eq!(entry(&keyspace).encoding() == "listpack", count <= 408);
    }
}

#[test]
fn a_quicklist_keeps_its_name_in_every_form_until_it_is_half_the_limit() {
    for (len, padding) in [(9, 0), (9, 2_000), (40, 2_000)] {
        let mut keyspace = Keyspace::new(1, 1);
        keyspace.limits.list = 8;
        for _ in 0..len {
            open(&mut keyspace).push(ListEnd::Left, b"1");
        }
        for _ in 0..len {
            open(&mut keyspace).push(ListEnd::Left, &vec![b'x'; padding]);
            assert_eq!(entry(&keyspace).encoding(), "quicklist");
        }

        for count in (1..2 * len).rev() {
            open(&mut keyspace).remove(0..1);
            assert_eq!(entry(&keyspace).encoding() == "listpack", count <= 4);
        }
    }
}

#[test]
fn a_list_takes_little_more_than_its_elements_need() {
    type MakeElement = fn(i64) -> String;
    let timestamp: MakeElement = |index| (FIRST_TIMESTAMP + index * 1_000).to_string();
    let short_text: MakeElement = |index| format!("user{index:08}");
    let long_text: MakeElement = |index| format!("{index:0300}");

    for (element, bytes_each) in [(timestamp, 2), (short_text, 13), (long_text, 301)] {
        for end in [ListEnd::Left, ListEnd::Right] {
            let mut keyspace = Keyspace::new(1, 1);
            for count in 1..=3_000 {
                open(&mut keyspace).push(end, element(count).as_bytes());
                let needed = count as usize * bytes_each;
                assert!(entry(&keyspace).size() <= needed + needed / 50 + 500);
            }
        }
    }
}
