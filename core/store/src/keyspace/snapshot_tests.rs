//! Snapshots and compaction under writes of every kind, against a plain reading of the keyspace.

use std::collections::BTreeMap;

use fastrand::Rng;
use russet_text::StreamId;

use super::tests::whole_and_divided;
use crate::heap::PAGE_SIZE;
use crate::*;

/// For each database and key, its deadline and items.
type Contents = BTreeMap<(usize, Vec<u8>), (Option<Deadline>, Vec<Vec<u8>>)>;

fn items(part: ValuePart) -> Vec<Vec<u8>> {
    match part {
        ValuePart::String(bytes)
        | ValuePart::Slice(bytes)
        | ValuePart::Element(bytes)
        | ValuePart::Member(bytes) => {
            vec![bytes.into()]
        }
        ValuePart::Field(field) => {
            let deadline = field.deadline.unwrap_or(-1).to_be_bytes();
            vec![[field.name, field.value, &deadline].concat()]
        }
        ValuePart::BlobChunk(chunk) => vec![chunk.bytes.into()],
        ValuePart::Scored(member, score) => vec![[member, &score.to_be_bytes()].concat()],
        ValuePart::StreamNode(stream, index) => stream
            .entries
            .node(index)
            .map(|entry| entry.id.to_string().into())
            .collect(),
        ValuePart::StreamStart(stream) | ValuePart::StreamSummary(stream) => {
            let entries = stream.entries;
            vec![format!("{} {:?}", entries.count(), entries.metadata()).into()]
        }
        ValuePart::ConsumerGroup(part) => group_items(part),
        ValuePart::GroupPreview(preview) => {
            let pending = Vec::from_iter(preview.pending_entries());
            vec![format!("{:?} {pending:?}", preview.name).into()]
        }
    }
}

fn group_items(part: GroupPart) -> Vec<Vec<u8>> {
    let text = match part {
        GroupPart::Start(name, group) => format!("{name:?} {}", group.pending_entries().len()),
        GroupPart::Pending {
            pending_entries, ..
        } => format!("{pending_entries:?}"),
        GroupPart::ConsumerCount(count) => count.to_string(),
        GroupPart::Consumer { name, consumer, .. } => {
            format!("{name:?} {}", consumer.pending_count())
        }
        GroupPart::ConsumerPending(ids) => format!("{ids:?}"),
    };
    vec![text.into()]
}

/// Records what a snapshot gives, and wants only `allowance` more keys or runs in a step.
#[derive(Default)]
struct TestRecorder {
    contents: Contents,
    unfinished: BTreeMap<u64, Vec<Vec<u8>>>,
    allowance: usize,
}

impl TestRecorder {
    fn keep(
        &mut self,
        key: (usize, Vec<u8>),
        deadline: Option<Deadline>,
        kind: Kind,
        mut items: Vec<Vec<u8>>,
    ) {
        match kind {
            Kind::String => items = vec![items.concat()],
            Kind::List | Kind::Stream | Kind::Module => {}
            _ => items.sort(),
        }
        self.allowance = self.allowance.saturating_sub(1);
        assert!(self.contents.insert(key, (deadline, items)).is_none());
    }
}

impl SnapshotRecorder for TestRecorder {
    fn wants_more(&mut self) -> bool {
        self.allowance > 0
    }

    fn whole(&mut self, database: usize, entry: Entry) {
        let mut all = Vec::new();
        entry.parts(|part| all.extend(items(part)));
        self.keep(
            (database, entry.key().into()),
            entry.deadline(),
            entry.kind(),
            all,
        );
    }

    fn part(&mut self, head: &Head, part: ValuePart) {
        self.unfinished
            .entry(head.id)
            .or_default()
            .extend(items(part));
    }

    fn end_run(&mut self, _: &Head) {
        self.allowance = self.allowance.saturating_sub(1);
    }

    fn open(&mut self, _: &Head) {}

    fn close(&mut self, head: &Head) {
        let all = self.unfinished.remove(&head.id).unwrap();
        assert!(
            matches!(head.outline.kind, Kind::String | Kind::Stream)
                || all.len() == head.outline.len
        );
        self.keep(
            (head.database, head.key.clone()),
            head.deadline,
            head.outline.kind,
            all,
        );
    }
}

/// A few keys get most of the writes, and so grow large. A key's first byte is its kind.
fn some_key(rng: &mut Rng, kind: Kind) -> Vec<u8> {
    let number = if rng.u8(..4) > 0 { 0 } else { rng.u16(..300) };
    [&[kind as u8][..], &number.to_be_bytes()].concat()
}

fn write(keyspace: &mut Keyspace, rng: &mut Rng, is_adding: bool) {
    let database = rng.usize(..2);
    let kind = rng.choice(Kind::ALL).unwrap();
    let number = rng.usize(..4_000);
    let key = some_key(rng, kind);
    let name = format!("{number:040}").into_bytes();
    let mut cell = match keyspace.find(database, &key) {
        Ok(place) => keyspace.edit(place),
        Err(vacancy) => keyspace.create(vacancy, kind, 0),
    };

    let deadline = rng.bool().then(|| rng.i64(1..9));
    cell.set_deadline(deadline);

    match (kind, is_adding) {
        (Kind::String, _) => {
            let mut string = StrMut::new(cell);
            let end = 1 + number * if key[1..] == [0, 0] { 90 } else { 0 };
            string.write(end - 1, &[rng.u8(..)]);
        }
        (Kind::Module, _) => {
            let mut blob = BlobMut::new(cell);
            let end = 1 + number * if key[1..] == [0, 0] { 90 } else { 0 };
            blob.resize(b"type", blob.view().size().max(end));
            blob.write(end - 1, &[rng.u8(..)]);
        }
        (Kind::List, _) => {
            let mut list = ListMut::new(cell);
            let len = list.view().count();
            let at = rng.usize(..=len);
            if is_adding {
                list.insert(at, &name)
            } else {
                list.remove(at..len.min(at + 1))
            }
        }
        (Kind::Set, true) => {
            SetMut::new(cell).insert(&name);
        }
        (Kind::Set, false) => {
            SetMut::new(cell).remove(&name);
        }
        (Kind::Hash, true) => {
            HashMut::new(cell).set(Field {
                name: &name,
                value: &[rng.u8(..)],
                deadline,
            });
        }
        (Kind::Hash, false) => {
            HashMut::new(cell).remove(&name);
        }
        (Kind::SortedSet, true) => {
            SortedSetMut::new(cell).set(&name, rng.f64());
        }
        (Kind::SortedSet, false) => {
            let mut set = SortedSetMut::new(cell);
            if let Some(rank) = set.view().rank(&name) {
                set.remove(rank..rank + 1);
            }
        }
        (Kind::Stream, _) => {
            let mut stream = StreamMut::new(cell);
            let last = stream.view().entries.metadata().last_id;
            if is_adding {
                stream.push(last.next().unwrap(), &[[b"name", &name]]);
            } else {
                stream.remove(StreamId {
                    millis: 0,
                    sequence: rng.u64(..=last.sequence),
                });
            }

            let group_name = [rng.u8(..2)];
            let id = StreamId {
                millis: 0,
                sequence: rng.u64(..=last.sequence),
            };
            stream.add_group(&group_name, ConsumerGroup::new(StreamId::MIN, None));
            stream.edit_group(&group_name, |group, _| {
                if is_adding {
                    group.deliver(id, &[rng.u8(..3)], rng.i64(..), 1);
                } else {
                    group.acknowledge(id);
                }
            });
        }
    }
}

fn compact(keyspace: &mut Keyspace, steps: usize) {
    keyspace.start_compacting();
    for _ in 0..steps {
        keyspace.compact();
    }
}

fn contents(keyspace: &Keyspace) -> Contents {
    let mut recorder = TestRecorder::default();
    for database in 0..2 {
        for entry in keyspace.entries(database) {
            recorder.whole(database, entry);
        }
    }
    recorder.contents
}

#[test]
fn compacting_gives_pages_back_and_changes_nothing() {
    for keyspace in whole_and_divided(2) {
        compact_after_deletions(keyspace);
    }
}

fn compact_after_deletions(mut keyspace: Keyspace) {
    let mut rng = Rng::with_seed(2);
    for _ in 0..2 {
        for _ in 0..60_000 {
            write(&mut keyspace, &mut rng, true);
        }
        for _ in 0..90_000 {
            write(&mut keyspace, &mut rng, false);
        }
        let expected = contents(&keyspace);
        let before = keyspace.memory();
        compact(&mut keyspace, 10_000);
        assert!(contents(&keyspace) == expected && !keyspace.is_compacting());
        assert!(
            keyspace.memory().data == before.data
                && before.slack > 10 * PAGE_SIZE
                && keyspace.slack() < before.slack / 10,
            "{before:?} {:?}",
            keyspace.memory()
        );
    }
}

/// Does one of the rare things that move or remove whole keys and databases.
fn disturb(keyspace: &mut Keyspace, rng: &mut Rng) {
    let kind = rng.choice(Kind::ALL).unwrap();
    let from = some_key(rng, kind);
    let to = some_key(rng, kind);
    match (
        rng.u8(..40),
        keyspace.find(rng.usize(..2), &from),
        keyspace.find(rng.usize(..2), &to),
    ) {
        (0, ..) => keyspace.flush(rng.usize(..2)),
        (1..8, ..) => keyspace.swap(0, 1),
        (8..12, Ok(place), _) => keyspace.remove(place),
        (12..16, Ok(place), _) => drop(keyspace.overwrite(place, kind)),
        (16..32, Ok(place), Err(vacancy)) => keyspace.rename(place, vacancy),
        (32..36, ..) => compact(keyspace, rng.usize(..50)),
        _ => keyspace.collect(rng.usize(..2_000)),
    }
}

#[test]
fn a_snapshot_is_the_moment_at_which_it_began() {
    for keyspace in whole_and_divided(1) {
        take_snapshots_under_writes(keyspace);
    }
}

fn take_snapshots_under_writes(mut keyspace: Keyspace) {
    let mut rng = Rng::with_seed(1);
    let empty = keyspace.memory().used();
    for round in 0..12 {
        for _ in 0..25_000 {
            write(&mut keyspace, &mut rng, true);
        }

        let expected = contents(&keyspace);
        let mut recorder = TestRecorder::default();
        keyspace.snapshots().begin();

        // Some are cancelled, which must leave nothing that misleads the next.
        let most_steps = if round % 4 == 1 { 100 } else { usize::MAX };
        let mut is_complete = false;
        for _ in 0..most_steps {
            for _ in 0..rng.usize(..30) {
                let is_adding = rng.usize(..3) < round % 3 + 1;
                write(&mut keyspace, &mut rng, is_adding);
            }

            if rng.u8(..8) == 0 {
                disturb(&mut keyspace, &mut rng);
            }

            recorder.allowance = rng.usize(..30);
            is_complete = keyspace.snapshots().step(&mut recorder);
            if is_complete {
                break;
            }
        }

        keyspace.snapshots().end();
        assert!(
            !is_complete || recorder.contents == expected,
            "round {round}"
        );
    }

    for database in 0..2 {
        keyspace.flush(database);
    }

    collect_garbage(&mut keyspace);
    assert_eq!(keyspace.memory().used(), empty);
}

#[test]
fn a_snapshot_of_some_slots_has_their_moment_and_leaves_the_rest_to_the_next() {
    let mut rng = Rng::with_seed(4);
    let mut keyspace = Keyspace::new(2, 4);
    keyspace.divide_by_slot();

    for round in 0..8 {
        for _ in 0..4_000 {
            write(&mut keyspace, &mut rng, true);
        }
        // A cluster has only the first database.
        keyspace.flush(1);

        let mut expected = contents(&keyspace);
        if round % 4 == 3 {
            keyspace.snapshots().begin();
        } else {
            let slots: SlotSet = (0..HASH_SLOTS as u16).filter(|_| rng.bool()).collect();
            expected.retain(|(_, key), _| slots.contains(hash_slot(key)));
            keyspace.snapshots().begin_slots(slots);
        }

        let mut recorder = TestRecorder::default();
        while !keyspace.snapshots().step(&mut recorder) {
            let is_adding = rng.bool();
            write(&mut keyspace, &mut rng, is_adding);
            if round == 5 && recorder.contents.len() > 20 {
                keyspace.flush(0);
            }
            recorder.allowance = rng.usize(..3);
        }
        keyspace.snapshots().end();

        assert!(!expected.is_empty());
        assert!(recorder.contents == expected, "round {round}");
    }
}

fn collect_garbage(keyspace: &mut Keyspace) {
    while keyspace.garbage() > 0 {
        keyspace.collect(1_000);
    }
}

#[test]
fn what_a_snapshot_puts_aside_is_not_counted_as_data() {
    for mut keyspace in whole_and_divided(3) {
        let mut rng = Rng::with_seed(3);
        for _ in 0..6 {
            for _ in 0..15_000 {
                write(&mut keyspace, &mut rng, true);
            }
            let mut recorder = TestRecorder::default();
            keyspace.snapshots().begin();

            for _ in 0..60 {
                let is_adding = rng.bool();
                write(&mut keyspace, &mut rng, is_adding);
                disturb(&mut keyspace, &mut rng);
                recorder.allowance = rng.usize(..3);
                keyspace.snapshots().step(&mut recorder);

                collect_garbage(&mut keyspace);
                let entries = (0..2).flat_map(|database| keyspace.entries(database));
                assert_eq!(keyspace.data_size(), entries.map(Entry::size).sum());
            }
            keyspace.snapshots().end();
        }
    }
}

#[test]
fn a_value_that_is_emptied_in_several_steps_is_put_aside_at_its_true_size() {
    let mut keyspace = Keyspace::new(1, 1);
    let vacancy = keyspace.find(0, b"k").unwrap_err();
    let mut set = SortedSetMut::new(keyspace.create(vacancy, Kind::SortedSet, 0));
    for number in 0..1_000 {
        set.set(format!("{number:040}").as_bytes(), 0.0);
    }

    drop(set);

    keyspace.snapshots().begin();
    let mut set = SortedSetMut::new(keyspace.edit(keyspace.find(0, b"k").unwrap()));
    set.remove(0..999);
    set.remove(0..1);
    drop(set);
    assert_eq!(keyspace.data_size(), 0);
}

#[test]
fn the_chunks_that_only_a_snapshot_has_of_a_queue_are_counted() {
    const ELEMENT: &[u8] = &[b'x'; 100];
    const LEN: usize = 40_000;

    let mut keyspace = Keyspace::new(1, 1);
    let vacancy = keyspace.find(0, b"k").unwrap_err();
    let mut list = ListMut::new(keyspace.create(vacancy, Kind::List, 0));
    for _ in 0..LEN {
        list.push(ListEnd::Right, ELEMENT);
    }
    drop(list);

    // The list keeps its size, while half of its elements are replaced.
    keyspace.snapshots().begin();
    let mut list = ListMut::new(keyspace.edit(keyspace.find(0, b"k").unwrap()));
    for _ in 0..LEN / 2 {
        list.push(ListEnd::Right, ELEMENT);
        list.remove(0..1);
    }
    drop(list);

    keyspace.snapshots().step(&mut TestRecorder::default());
    let replaced = LEN / 2 * ELEMENT.len();
    assert!(keyspace.aside_size().abs_diff(replaced) < replaced / 10);
}
