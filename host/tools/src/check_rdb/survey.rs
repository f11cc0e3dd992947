//! Summing up an RDB file: how much it holds of each type, and which keys are the largest.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};

use anyhow::Result;
use russet_codec::{Item, Key, Shape};
use russet_text::Scalar;
use russet_text::words::show;

use super::type_name;
use super::walk::{Source, Visitor, walk};

/// How many of the largest keys are listed.
const LARGEST_KEYS_LISTED: usize = 10;

pub(super) fn run(source: Source, out: &mut impl Write) -> Result<()> {
    let mut survey = Survey::default();
    let reader = walk(source, &mut survey)?;

    let keys: u64 = survey.by_type.values().map(|total| total.keys).sum();
    writeln!(
        out,
        "{}: {}, keys: {keys}, with an expiry: {}, libraries: {}",
        source.path.display(),
        reader.header(),
        survey.expiring_keys,
        survey.libraries
    )?;
    survey.write_types(out)?;
    survey.write_largest_keys(out)?;

    writeln!(out, "\nRDB looks OK!")?;
    Ok(())
}

/// An amount of data, without compression or any overhead.
#[derive(Clone, Copy, Default)]
struct DataSize {
    items: u64,
    bytes: u64,
}

impl DataSize {
    fn of_item(item: Item) -> Self {
        let size = |items: usize, bytes: usize| Self {
            items: items as u64,
            bytes: bytes as u64,
        };

        let len = |scalar: &Scalar| scalar.bytes().len();
        match item {
            Item::String(text) => size(1, text.len()),
            Item::Elements(scalars) | Item::Members(scalars) => {
                size(scalars.len(), scalars.iter().map(len).sum())
            }
            Item::Fields(fields) => {
                let lens = fields
                    .iter()
                    .map(|field| len(&field.name) + len(&field.value));
                size(fields.len(), lens.sum())
            }
            Item::Scored(members) => {
                let lens = members
                    .iter()
                    .map(|(member, score)| len(member) + size_of_val(score));
                size(members.len(), lens.sum())
            }
            Item::StreamNode(node) => {
                let words = node.entries().flat_map(|entry| entry.fields.as_flattened());
                size(item.count(), words.map(len).sum())
            }
            // A module's value counts as one item, however many chunks it has.
            Item::Chunk(_, bytes, is_last) if is_last => size(1, bytes.len()),
            Item::Chunk(_, bytes, _) => size(0, bytes.len()),
            Item::StreamSummary(_) | Item::ConsumerGroup(_) | Item::Library(_) => Self::default(),
        }
    }

    fn add(&mut self, other: Self) {
        self.items += other.items;
        self.bytes += other.bytes;
    }
}

#[derive(Default)]
struct TypeTotal {
    keys: u64,
    size: DataSize,
}

struct LargeKey {
    key: Key,
    type_name: &'static str,
    size: DataSize,
}

#[derive(Default)]
struct Survey {
    /// The type of the key that is being read.
    current_type: &'static str,
    /// The size of that key's items so far.
    current_size: DataSize,
    by_type: BTreeMap<&'static str, TypeTotal>,
    expiring_keys: u64,
    libraries: u64,
    /// The largest keys so far, from the very largest down.
    largest_keys: Vec<LargeKey>,
}

impl Visitor for Survey {
    fn item(&mut self, _: &Key, item: Item) -> io::Result<()> {
        self.current_type = type_name(item);
        self.current_size.add(DataSize::of_item(item));
        Ok(())
    }

    fn end_key(&mut self, key: &Key, _: Shape) -> io::Result<()> {
        let size = std::mem::take(&mut self.current_size);

        let total = self.by_type.entry(self.current_type).or_default();
        total.keys += 1;
        total.size.add(size);
        if key.deadline.is_some() {
            self.expiring_keys += 1;
        }

        self.list_if_large(key, size);
        Ok(())
    }

    fn library(&mut self, _: &[u8]) -> io::Result<()> {
        self.libraries += 1;
        Ok(())
    }
}

impl Survey {
    fn list_if_large(&mut self, key: &Key, size: DataSize) {
        let listed = &mut self.largest_keys;
        if let Some(last) = listed.get(LARGEST_KEYS_LISTED - 1)
            && size.bytes <= last.size.bytes
        {
            return;
        }

        listed.push(LargeKey {
            key: key.clone(),
            type_name: self.current_type,
            size,
        });
        listed.sort_by_key(|large| Reverse(large.size.bytes));
        listed.truncate(LARGEST_KEYS_LISTED);
    }

    fn write_types(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "\ntype           keys        items          bytes")?;

        for (type_name, TypeTotal { keys, size }) in &self.by_type {
            let DataSize { items, bytes } = size;
            writeln!(out, "{type_name:6} {keys:12} {items:12} {bytes:14}")?;
        }
        Ok(())
    }

    fn write_largest_keys(&self, out: &mut impl Write) -> io::Result<()> {
        let heading = "type       database        items          bytes  largest keys";
        writeln!(out, "\n{heading}")?;

        for large in &self.largest_keys {
            writeln!(
                out,
                "{:6} {:12} {:12} {:14}  {}",
                large.type_name,
                large.key.database,
                large.size.items,
                large.size.bytes,
                show(&large.key.name)
            )?;
        }
        Ok(())
    }
}
