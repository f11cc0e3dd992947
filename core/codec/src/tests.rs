//! Tests that write generated RDB files and read them back.

use fastrand::Rng;
use russet_text::{Scalar, StreamId};

use crate::format::{header, rdb_type};
use crate::*;

/// The database that generated keys are in.
const DATABASE: u64 = 3;

fn describe(database: u64, name: &[u8], expire_time: Option<i64>, item: Item) -> String {
    format!("{database} {name:?} {expire_time:?} {item:?}")
}

/// Reads a file in pieces, and describes each of its items.
fn read(file: &[u8], piece_len: usize) -> Result<Vec<String>, Error> {
    let mut items = Vec::new();
    let mut sink = |key: &Key, item: Item| {
        items.push(describe(key.database, &key.name, key.deadline, item));
        Ok(())
    };

    let mut reader = Reader::new(true);
    for piece in file.chunks(piece_len) {
        reader.feed(piece, &mut sink)?;
    }
    reader.finish(&mut sink)?;
    Ok(items)
}

/// A string for one of the three encodings: an integer, text that compresses, or noise.
fn random_string(rng: &mut Rng, max_len: usize) -> Vec<u8> {
    const REPETITIVE: &[u8] = b"aaaaaaab";

    let mut bytes = vec![0; rng.usize(..max_len)];
    match rng.u8(..3) {
        0 => bytes = (rng.i64(..) >> rng.u32(..i64::BITS)).to_string().into(),
        1 => bytes.fill_with(|| REPETITIVE[rng.usize(..REPETITIVE.len())]),
        _ => rng.fill(&mut bytes),
    }
    bytes
}

/// A generated file, and the descriptions of the items that went into it.
struct Sample {
    file: Vec<u8>,
    items: Vec<String>,
}

struct Generator<'a> {
    rng: &'a mut Rng,
    writer: Writer,
    items: Vec<String>,
}

impl Generator<'_> {
    fn add_key(&mut self, shape: Shape, items: &[Item]) {
        let name = random_string(self.rng, 30);
        let expire_time = if self.rng.bool() {
            Some(self.rng.i64(..))
        } else {
            None
        };

        self.writer.key(&name, expire_time, shape).unwrap();
        for &item in items {
            let description = describe(DATABASE, &name, expire_time, item);
            self.items.push(description);
            self.writer.item(item);
        }
    }

    /// Adds a key of each type but the stream.
    fn add_collections(&mut self, strings: [&[u8]; 4]) {
        let [a, b, c, d] = strings.map(Scalar::parse);
        let field = |name, value, expire_time| Field {
            name,
            value,
            expire_time,
        };

        self.add_key(Shape::String, &[Item::String(strings[0])]);
        self.add_key(Shape::List(2), &[Item::Elements(&[b, c])]);
        self.add_key(Shape::Set(2), &[Item::Members(&[c, d])]);
        self.add_key(Shape::Hash(1), &[Item::Fields(&[field(a, d, None)])]);

        let fields = [field(a, b, Some(7)), field(c, d, None)];
        self.add_key(Shape::ExpiringHash(2, 7), &[Item::Fields(&fields)]);

        let score = self.rng.f64();
        self.add_key(Shape::SortedSet(1), &[Item::Scored(&[(b, score)])]);
    }

    /// Adds a stream of three entries, of which only the last has fields of its own.
    fn add_stream(&mut self, strings: [&[u8]; 4]) {
        let [a, b, c, d] = strings.map(Scalar::parse);
        let mut node = StreamNode::default();
        let mut pending_entries = Vec::new();
        let fields_of_entries = [vec![[a, b]], vec![[a, c]], vec![[d, a], [b, c]]];
        for (fields, number) in fields_of_entries.into_iter().zip(1..) {
            // The IDs are as far apart as they can be, so that their distances wrap around.
            let id = StreamId {
                millis: number << 62,
                sequence: self.rng.u64(..),
            };
            node.push(id, fields);
            pending_entries.push(PendingEntry {
                id,
                time: self.rng.i64(..),
                count: self.rng.u64(..),
            });
        }

        let summary = StreamSummary {
            len: 3,
            first_id: pending_entries[0].id,
            max_deleted: pending_entries[1].id,
            last_id: pending_entries[2].id,
            added: 9,
            groups: 1,
        };
        let consumer = Consumer {
            name: b.to_vec(),
            seen_at: 5,
            active_at: -1,
            pending: vec![0, 1, 2],
        };
        let group = ConsumerGroup {
            name: a.to_vec(),
            last_id: summary.last_id,
            entries_read: Some(-1),
            pending_entries,
            consumers: vec![consumer],
        };

        let items = [
            Item::StreamNode(&node),
            Item::StreamSummary(summary),
            Item::ConsumerGroup(&group),
        ];
        self.add_key(Shape::Stream(1), &items);
    }
}

fn generate(rng: &mut Rng, max_string_len: usize) -> Sample {
    let version = if rng.bool() {
        Version::V12
    } else {
        Version::Valkey
    };
    let mut writer = Writer::file(version, true);
    writer.aux("redis-ver", "7.2.4");
    writer.select(DATABASE);

    let strings: [Vec<u8>; 4] = std::array::from_fn(|_| random_string(rng, max_string_len));
    let strings = strings.each_ref().map(Vec::as_slice);
    let mut generator = Generator {
        rng,
        writer,
        items: Vec::new(),
    };
    generator.add_collections(strings);
    generator.add_stream(strings);

    Sample {
        file: generator.writer.finish_file(Some(Checksum::default())),
        items: generator.items,
    }
}

#[test]
fn what_is_written_is_read_back_however_it_is_split() {
    let mut rng = Rng::with_seed(1);
    for max_string_len in [10, 100, 1_000, 20_000].repeat(5) {
        let Sample { file, items } = generate(&mut rng, max_string_len);

        // The items are too long for a failure to print them.
        for piece_len in [1, 7, file.len()] {
            assert!(read(&file, piece_len).as_ref() == Ok(&items));
        }
    }
}

#[test]
fn a_long_collection_comes_in_bounded_runs_that_add_up_to_it() {
    let mut rng = Rng::with_seed(4);
    for max_string_len in [8, 400] {
        let strings: Vec<_> = (0..2_500)
            .map(|_| random_string(&mut rng, max_string_len))
            .collect();
        let mut writer = Writer::file(Version::V9, true);
        writer
            .key(b"list", None, Shape::List(strings.len()))
            .unwrap();
        for string in &strings {
            writer.scalar(Scalar::parse(string));
        }
        let file = writer.finish_file(Some(Checksum::default()));

        let mut elements = Vec::new();
        let mut sink = |_: &Key, item: Item| {
            let Item::Elements(run) = item else {
                panic!("{item:?} is not of a list");
            };
            assert!(run.len() <= item::MAX_RUN_LEN);
            elements.extend(run.iter().map(|element| element.to_vec()));
            Ok(())
        };
        Reader::new(true).feed(&file, &mut sink).unwrap();

        assert!(elements == strings);
        assert!(read(&file, 5_000) == read(&file, file.len()));
    }
}

#[test]
fn every_truncation_and_every_changed_byte_is_refused() {
    let file = generate(&mut Rng::with_seed(2), 60).file;

    for offset in 0..file.len() {
        let error = read(&file[..offset], 64).unwrap_err();
        assert_eq!(error.cause, ReadFault::Truncated);

        let mut damaged = file.clone();
        damaged[offset] ^= 0x10;
        assert!(read(&damaged, 64).is_err(), "byte {offset}");
    }
}

#[test]
fn unchecked_damage_is_read_the_same_however_it_is_split() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..1_500 {
        let mut file = generate(&mut rng, 40).file;
        let checksum_offset = file.len() - Checksum::LEN;
        file[checksum_offset..].copy_from_slice(&Checksum::ABSENT);

        // Half of the new bytes are codes of types, so that every type's reader meets rubbish.
        for _ in 0..3 {
            let byte = if rng.bool() {
                rng.u8(..=rdb_type::EXPIRING_HASH_LISTPACK)
            } else {
                rng.u8(..)
            };
            file[rng.usize(header::LEN..checksum_offset)] = byte;
        }

        assert_eq!(read(&file, 5), read(&file, file.len()));
    }
}

#[test]
fn a_length_that_no_compressed_bytes_could_give_is_refused() {
    let file = b"REDIS0009\0\x01k\xc3\x02\x80\x7f\xff\xff\xff\0a";

    let expected = Error {
        offset: 12,
        cause: Damage::CompressedString.into(),
    };
    assert_eq!(read(file, 100), Err(expected));
}
