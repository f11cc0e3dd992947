//! Streams against a plain map, packed and large, and what they take.

use std::collections::BTreeMap;

use fastrand::Rng;
use russet_text::StreamId;

use crate::*;

type Fields = Vec<[Vec<u8>; 2]>;
type Model = BTreeMap<StreamId, Fields>;

fn open(keyspace: &mut Keyspace) -> StreamMut<'_> {
    StreamMut::new(match keyspace.find(0, b"key") {
        Ok(place) => keyspace.edit(place),
        Err(vacancy) => keyspace.create(vacancy, Kind::Stream, 0),
    })
}

fn entry(keyspace: &Keyspace) -> Entry<'_> {
    keyspace.entry(keyspace.find(0, b"key").unwrap())
}

fn id(millis: u64, sequence: u64) -> StreamId {
    StreamId { millis, sequence }
}

fn read(entry: StreamEntry) -> (StreamId, Fields) {
    let fields = entry
        .fields()
        .map(|(name, value)| [name.to_vec(), value.to_vec()]);
    (entry.id, fields.collect())
}

fn some_value(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..200) {
        0 => vec![0xff; 5_000],
        1..30 => rng.choice(["", "007", "-0", "1e3"]).unwrap().into(),
        30..50 => rng.choice([i64::MIN, i64::MAX]).unwrap().to_string().into(),
        50..70 => vec![rng.u8(..); rng.usize(..200)],
        _ => (rng.i64(..) >> rng.u32(..64)).to_string().into(),
    }
}

fn some_fields(rng: &mut Rng, usual_len: u8) -> Fields {
    let names = match rng.u8(..10) {
        0 => rng.u8(..2)..rng.u8(2..6),
        _ => 0..usual_len,
    };
    names.map(|name| [vec![name], some_value(rng)]).collect()
}

fn some_id_after(last: StreamId, rng: &mut Rng) -> StreamId {
    match rng.u8(..10) {
        0..3 => last.next().unwrap(),
        3 => id(last.millis + 1, rng.choice([7, u64::MAX]).unwrap()),
        4 if last.millis < 1 << 20 => id(last.millis + (1 << 63), 0),
        _ => id(last.millis + rng.u64(1..20_000), 0),
    }
}

fn change(stream: &mut StreamMut, model: &mut Model, fields: Fields, rng: &mut Rng) {
    let metadata = stream.view().entries.metadata();
    let newest = model.keys().next_back().copied().unwrap_or_default();
    let some = rng.choice(model.keys()).copied().unwrap_or_default();

    // The ranges give each operation its share of the steps.
    match rng.u8(..40) {
        0..4 => assert_eq!(stream.remove(some), model.remove(&some).is_some()),
        4..8 => assert_eq!(stream.remove(newest), model.remove(&newest).is_some()),
        8..10 => stream.set_metadata(StreamMetadata {
            last_id: newest,
            ..metadata
        }),
        10 => {
            let before = model.len();
            *model = model.split_off(&some);
            let removed = stream.trim(TrimStrategy::From(some), None);
            assert_eq!(removed, before - model.len());
        }
        _ => {
            let id = some_id_after(metadata.last_id, rng);
            let words = Vec::from_iter(fields.iter().map(|[name, value]| [&name[..], value]));
            stream.push(id, &words);
            model.insert(id, fields);
            assert_eq!(stream.view().entries.metadata().last_id, id);
        }
    }

    let entries = stream.view().entries;
    let expected = model
        .range(some..)
        .map(|(&id, fields)| (id, fields.clone()));
    let found = entries.range(some..=StreamId::MAX, false);
    assert!(found.map(read).eq(expected));
    let bound = rng.choice(model.keys()).copied().unwrap_or(StreamId::MAX);
    let newest_first = entries.range(some..=bound, true).map(read);
    let within = model.iter().filter(|(id, _)| (some..=bound).contains(id));
    assert!(newest_first.eq(within.rev().map(|(&id, fields)| (id, fields.clone()))));

    let mut cursor = StreamCursor::new(entries);
    for id in [some, some.next().unwrap(), bound, some, newest, newest] {
        let found = cursor.get(id).map(|entry| read(entry).1);
        assert_eq!(found.as_ref(), model.get(&id));
    }
    assert_eq!(entries.get(some).is_some(), model.contains_key(&some));
    assert_eq!(entries.count(), model.len());
    assert_eq!(
        entries.last().map(|entry| entry.id),
        model.keys().next_back().copied()
    );
}

#[test]
fn a_stream_of_any_ids_names_and_values_behaves_like_a_map() {
    for (usual_len, node_entries) in [(1, 100), (2, 3), (3, 10), (5, 0)] {
        let mut rng = Rng::with_seed(usual_len.into());
        let mut keyspace = Keyspace::new(1, 1);
        keyspace.limits.stream.entries = node_entries;
        let mut model = Model::new();

        for _ in 0..1_500 {
            let fields = some_fields(&mut rng, usual_len);
            change(&mut open(&mut keyspace), &mut model, fields, &mut rng);
        }

        let entries = entry(&keyspace).view::<Stream>().unwrap().entries;
        let all = entries.range(StreamId::MIN..=StreamId::MAX, true);
        assert!(all.map(read).eq(model.into_iter().rev()));
        assert_eq!(keyspace.memory().data, entry(&keyspace).size());
    }
}

#[test]
fn a_small_stream_is_small_until_it_has_a_group_and_again_afterwards() {
    let mut keyspace = Keyspace::new(1, 1);
    open(&mut keyspace).push(id(1_760_000_000_000, 0), &[[b"value", b"12345678"]]);
    let small = entry(&keyspace).size();
    assert!(small < 64);

    open(&mut keyspace).add_group(b"group", ConsumerGroup::new(StreamId::MIN, None));
    let stream = entry(&keyspace).view::<Stream>().unwrap();
    assert_eq!(stream.entries.count(), 1);
    assert_eq!(stream.groups.len(), 1);

    open(&mut keyspace).remove_group(b"group");
    assert_eq!(keyspace.memory().data, small);
}

#[test]
fn a_long_stream_of_numbers_takes_a_few_bytes_for_each() {
    let mut keyspace = Keyspace::new(1, 1);
    for index in 0..10_000 {
        let millis = 1_760_000_000_000 + index * 1_000;
        let value = millis.to_string();
        open(&mut keyspace).push(id(millis, 0), &[[b"value", value.as_bytes()]]);
    }
    assert!(entry(&keyspace).size() < 6 * 10_000);
}

#[test]
fn a_packed_stream_needs_a_dump_version_that_has_streams() {
    let mut keyspace = Keyspace::new(1, 1);
    let fill = |keyspace: &mut Keyspace| {
        assert_eq!(keyspace.newest_feature(), None);
        open(keyspace).push(id(1, 0), &[[b"name", b"value"]]);
        assert_eq!(keyspace.newest_feature(), Some(Feature::Stream));
        assert_eq!(entry(keyspace).feature(), Some(Feature::Stream));
        assert_eq!(entry(keyspace).encoding(), "stream");
        keyspace.find(0, b"key").unwrap()
    };

    let place = fill(&mut keyspace);
    keyspace.remove(place);
    fill(&mut keyspace);
    keyspace.flush(0);

    let place = fill(&mut keyspace);
    StrMut::new(keyspace.overwrite(place, Kind::String)).set(b"text");
    assert_eq!(keyspace.newest_feature(), None);

    let place = keyspace.find(0, b"key").unwrap();
    StreamMut::new(keyspace.overwrite(place, Kind::Stream)).push(id(1, 0), &[[b"a", b"b"]]);
    assert_eq!(keyspace.newest_feature(), Some(Feature::Stream));
}
