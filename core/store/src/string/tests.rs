//! Strings of every form against a plain vector, also while they are copied and saved.

use fastrand::Rng;
use russet_interface::SharedBuffer;

use super::*;
use crate::{Edit, Entry, Head, Keyspace, SnapshotRecorder, ValuePart};

const KEY: &[u8] = b"key";

/// The lengths at which a string changes its form, or the way that it is saved.
const THRESHOLDS: [usize; 5] = [
    1,
    MAX_PACKED_LEN,
    PIECE_LEN,
    3 * PIECE_LEN,
    MAX_UNSLICED_LEN,
];

fn open<'a>(keyspace: &'a mut Keyspace, key: &[u8]) -> StrMut<'a> {
    StrMut::new(match keyspace.find(0, key) {
        Ok(place) => keyspace.edit(place),
        Err(vacancy) => keyspace.create(vacancy, Kind::String, 0),
    })
}

fn read<'a>(keyspace: &'a Keyspace, key: &[u8]) -> Str<'a> {
    let place = keyspace.find(0, key).unwrap();
    keyspace.entry(place).view().unwrap()
}

fn near_a_threshold(rng: &mut Rng) -> usize {
    rng.choice(THRESHOLDS).unwrap() - 1 + rng.usize(..3)
}

fn random_bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// Sets the string at [`KEY`] from an offered buffer that has `extra` more bytes after it, and
/// returns the address that the string had there.
fn receive(keyspace: &mut Keyspace, bytes: &[u8], extra: usize) -> *const u8 {
    const HEAD: &[u8] = b"the start of a request";

    let buffer = SharedBuffer::new([HEAD, bytes, &vec![1; extra]].concat());
    let argument = &buffer[HEAD.len()..][..bytes.len()];
    keyspace.offer_buffer(buffer.clone());
    open(keyspace, KEY).set(argument);
    keyspace.withdraw_buffers();
    argument.as_ptr()
}

#[test]
fn a_buffer_becomes_the_string_unless_much_of_it_is_something_else() {
    const LEN: usize = 4 * PIECE_LEN;
    let mut keyspace = Keyspace::new(1, 1);
    let empty = keyspace.data_size();
    let is_tight = |keyspace: &Keyspace| {
        let size = keyspace.data_size() - empty;
        (LEN..LEN + LEN / 32).contains(&size)
    };

    let address = receive(&mut keyspace, &[7; LEN], 2);
    open(&mut keyspace, KEY).write(5, b"in place");
    assert_eq!(read(&keyspace, KEY).first_piece().as_ptr(), address);
    assert_eq!(read(&keyspace, KEY).share(0..LEN).unwrap().count(), 1);
    assert!(is_tight(&keyspace));

    open(&mut keyspace, KEY).write(LEN, b"appended");
    assert!(is_tight(&keyspace));

    let address = receive(&mut keyspace, &[7; LEN], LEN / 8);
    assert_ne!(read(&keyspace, KEY).first_piece().as_ptr(), address);
    assert!(is_tight(&keyspace));
}

#[test]
fn a_very_long_string_grows_beside_its_buffer() {
    for len in [70 * PIECE_LEN, 70 * PIECE_LEN + 9] {
        let mut keyspace = Keyspace::new(1, 1);
        let mut model = random_bytes(&mut Rng::with_seed(1), len);
        let address = receive(&mut keyspace, &model, 2);

        open(&mut keyspace, KEY).write(len + PIECE_LEN, b"end");
        model.resize(len + PIECE_LEN, 0);
        model.extend(b"end");
        assert!(read(&keyspace, KEY).equals(&model));
        assert_eq!(read(&keyspace, KEY).first_piece().as_ptr(), address);
    }
}

#[test]
fn shared_slices_stay_as_they_were() {
    let mut rng = Rng::with_seed(3);
    let mut keyspace = Keyspace::new(1, 1);
    let mut model = Vec::new();

    for _ in 0..100 {
        change(&mut keyspace, &mut model, &mut rng);
        let start = rng.usize(..=model.len());
        let range = start..rng.usize(start..=model.len());
        let expected = model[range.clone()].to_vec();
        let slices = read(&keyspace, KEY).share(range).map(Vec::from_iter);

        for _ in 0..5 {
            change(&mut keyspace, &mut model, &mut rng);
        }
        assert!(read(&keyspace, KEY).equals(&model));
        if let Some(slices) = slices {
            assert!(Vec::from_iter(slices.iter().map(|slice| &slice[..])).concat() == expected);
        }
    }
}

/// Makes the same change to the string at [`KEY`] and to its model.
fn change(keyspace: &mut Keyspace, model: &mut Vec<u8>, rng: &mut Rng) {
    if rng.u8(..30) == 0 {
        let len = near_a_threshold(rng);
        *model = random_bytes(rng, len);
        if rng.bool() {
            receive(keyspace, model, 0);
        } else {
            open(keyspace, KEY).set(model);
        }
        return;
    }

    let offset = match rng.u8(..20) {
        0 => near_a_threshold(rng),
        1..6 => model.len(),
        6..12 => rng.usize(..=model.len().min(100)),
        _ => rng.usize(..=model.len()),
    };
    let max_len = rng.choice([2, 2, 50, 9_000, PIECE_LEN + 9]).unwrap();
    let len = rng.usize(..max_len);
    let bytes = random_bytes(rng, len);

    open(keyspace, KEY).write(offset, &bytes);
    model.resize(model.len().max(offset + len), 0);
    model[offset..offset + len].copy_from_slice(&bytes);
}

#[test]
fn a_string_and_its_copy_behave_as_two_vectors_do() {
    let mut rng = Rng::with_seed(1);
    let mut keyspace = Keyspace::new(1, 1);
    let mut model = Vec::new();

    for _ in 0..60 {
        change(&mut keyspace, &mut model, &mut rng);
        let copied = model.clone();
        let vacancy = keyspace.find(0, b"copy").unwrap_err();
        keyspace.copy(keyspace.find(0, KEY).unwrap(), vacancy, 0);

        for _ in 0..15 {
            change(&mut keyspace, &mut model, &mut rng);
            let string = read(&keyspace, KEY);
            assert!(string.equals(&model) && *string.joined() == *model);

            let start = rng.usize(..=model.len());
            let range = start..rng.usize(start..=model.len());
            assert!(Vec::from_iter(string.slices(range.clone())).concat() == model[range]);
            for offset in [start, model.len(), model.len() + PIECE_LEN] {
                assert_eq!(string.byte(offset), model.get(offset).copied());
            }
        }

        assert!(read(&keyspace, b"copy").to_vec() == copied);
        keyspace.remove(keyspace.find(0, b"copy").unwrap());
    }
}

/// Gathers the bytes of the one string of a snapshot, and wants one run of them in a step.
#[derive(Default)]
struct StringRecorder {
    bytes: Vec<u8>,
    is_wanted: bool,
}

impl StringRecorder {
    fn step(&mut self, keyspace: &mut Keyspace) -> bool {
        self.is_wanted = true;
        keyspace.snapshots().step(self)
    }
}

impl SnapshotRecorder for StringRecorder {
    fn wants_more(&mut self) -> bool {
        self.is_wanted
    }

    fn whole(&mut self, _: usize, entry: Entry) {
        self.bytes = entry.view::<Str>().unwrap().to_vec();
    }

    fn part(&mut self, head: &Head, part: ValuePart) {
        match part {
            ValuePart::Slice(bytes) if head.outline.is_sliced => self.bytes.extend(bytes),
            ValuePart::String(bytes) if !head.outline.is_sliced => self.bytes.extend(bytes),
            _ => panic!("the part is not what the outline announced"),
        }
    }

    fn end_run(&mut self, _: &Head) {
        self.is_wanted = false;
    }

    fn open(&mut self, _: &Head) {}

    fn close(&mut self, _: &Head) {}
}

#[test]
fn a_snapshot_has_a_string_as_it_was_however_it_is_written_over() {
    let mut rng = Rng::with_seed(2);
    let mut keyspace = Keyspace::new(1, 1);

    for round in 0..100 {
        let len = near_a_threshold(&mut rng);
        let mut model = random_bytes(&mut rng, len);
        open(&mut keyspace, KEY).set(&model);
        if rng.bool() {
            change(&mut keyspace, &mut model, &mut rng);
        }

        let expected = model.clone();
        let mut recorder = StringRecorder::default();
        keyspace.snapshots().begin();
        loop {
            for _ in 0..rng.usize(..25) {
                change(&mut keyspace, &mut model, &mut rng);
            }
            if recorder.step(&mut keyspace) {
                break;
            }
        }

        assert_eq!(keyspace.aside_size(), 0);
        keyspace.snapshots().end();
        assert!(recorder.bytes == expected, "round {round}");
        assert!(read(&keyspace, KEY).equals(&model), "round {round}");
    }
}

#[test]
fn short_writes_to_a_long_string_put_little_aside_and_that_is_counted() {
    const LEN: usize = 4 << 20;
    const WRITES: usize = 1_000;

    let mut keyspace = Keyspace::new(1, 1);
    open(&mut keyspace, KEY).pad(LEN);
    keyspace.snapshots().begin();
    for offset in (0..LEN).step_by(LEN / WRITES) {
        open(&mut keyspace, KEY).write(offset, b"x");
    }

    keyspace.snapshots().step(&mut StringRecorder::default());
    assert!((WRITES..20 * WRITES).contains(&keyspace.aside_size()));
}

#[test]
fn a_string_that_grows_keeps_little_spare_room() {
    let mut keyspace = Keyspace::new(1, 1);
    open(&mut keyspace, KEY).pad(MAX_PACKED_LEN);

    for len in (MAX_PACKED_LEN..5 * PIECE_LEN).step_by(100) {
        open(&mut keyspace, KEY).write(len, &[1; 100]);
        assert!(keyspace.data_size() < len + len / 50 + 300, "{len} bytes");
    }
}
