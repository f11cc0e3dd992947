//! Rewriting an RDB file in another version.
//!
//! A value's length is written before its items, so a first reading measures each collection. That
//! also finds all that the version could not hold, before anything is written.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, bail, ensure};
use russet_codec::{Checksum, Item, JsonFormat, Key, Omission, Shape, Version, Writer};
use russet_text::words::show;

use super::walk::{Source, Visitor, walk};
use crate::files::{self, PIECE_LEN};

/// How many of the keys and libraries that would be lost are named.
const MAX_LOSSES_NAMED: usize = 20;

pub(super) fn run(
    source: Source,
    version_name: &str,
    json_format: Option<JsonFormat>,
    target: &Path,
    out: &mut impl Write,
) -> Result<()> {
    let Some(version) = version_named(version_name) else {
        bail!("unknown version {version_name:?}; give 9, 10, 11, 12 or valkey");
    };
    ensure!(!target.exists(), "{} exists already", target.display());

    let mut measurer = Measurer::new(version);
    let reader = walk(source, &mut measurer)?;
    ensure!(
        measurer.loss_count == 0,
        "nothing was written, since version {version_name} would lose these, {} in all:\n  {}",
        measurer.loss_count,
        measurer.named_losses.join("\n  ")
    );

    let compress = true;
    let mut writer = Writer::file(version, compress);
    writer.json_format = match json_format {
        Some(format) => format,
        None if reader.has_redis_json() => JsonFormat::RedisJson,
        None => JsonFormat::Russet,
    };

    files::create(target, |file| {
        let mut copier = Copier::new(writer, measurer, file);
        walk(source, &mut copier)?;
        Ok(copier.finish()?)
    })?;

    let target = target.display();
    writeln!(out, "Wrote {target} in RDB version {version_name}")?;
    Ok(())
}

fn version_named(wanted: &str) -> Option<Version> {
    for (name, version) in Version::NAMES {
        if name.eq_ignore_ascii_case(wanted) {
            return Some(version);
        }
    }
    None
}

/// The first reading, which measures the collections and finds what would be lost.
struct Measurer {
    version: Version,
    /// The shape of each value that is not a string, in the file's order.
    collections: Vec<Shape>,
    /// The bytes of each module's value, in the file's order.
    module_sizes: Vec<usize>,
    loss_count: usize,
    named_losses: Vec<String>,
}

impl Measurer {
    fn new(version: Version) -> Self {
        Self {
            version,
            collections: Vec::new(),
            module_sizes: Vec::new(),
            loss_count: 0,
            named_losses: Vec::new(),
        }
    }

    fn note_loss(&mut self, description: String) {
        self.loss_count += 1;
        if self.named_losses.len() < MAX_LOSSES_NAMED {
            self.named_losses.push(description);
        }
    }
}

impl Visitor for Measurer {
    fn item(&mut self, key: &Key, item: Item) -> io::Result<()> {
        if let Item::Chunk(_, bytes, _) = item {
            match self.module_sizes.last_mut() {
                Some(size) if !key.is_new => *size += bytes.len(),
                _ => self.module_sizes.push(bytes.len()),
            }
        }
        Ok(())
    }

    fn end_key(&mut self, key: &Key, shape: Shape) -> io::Result<()> {
        if shape != Shape::String {
            self.collections.push(shape);
        }

        if let Err(cause) = self.version.holds(shape) {
            let name = show(&key.name);
            self.note_loss(format!("key {name} in database {}: {cause}", key.database));
        }
        Ok(())
    }

    fn library(&mut self, source: &[u8]) -> io::Result<()> {
        if self.version < Version::V10 {
            // A library's first line has its name.
            let mut lines = source.split(|&byte| byte == b'\n');
            let first_line = lines.next().unwrap_or_default();
            self.note_loss(format!("the library {}", show(first_line)));
        }
        Ok(())
    }
}

/// The second reading, which writes the new file.
struct Copier<'a> {
    /// The shapes, from the first reading, of the collections that are still to come.
    collections: std::vec::IntoIter<Shape>,
    module_sizes: std::vec::IntoIter<usize>,
    writer: Writer,
    selected_database: Option<u64>,
    /// The checksum of all that has gone to the file.
    checksum: Checksum,
    file: &'a mut File,
}

impl<'a> Copier<'a> {
    fn new(writer: Writer, measurer: Measurer, file: &'a mut File) -> Self {
        Self {
            collections: measurer.collections.into_iter(),
            module_sizes: measurer.module_sizes.into_iter(),
            writer,
            selected_database: None,
            checksum: Checksum::default(),
            file,
        }
    }

    fn begin_key(&mut self, key: &Key, first_item: Item) -> io::Result<()> {
        if self.selected_database != Some(key.database) {
            self.writer.select(key.database);
            self.selected_database = Some(key.database);
        }

        let shape = match first_item {
            Item::String(_) => Shape::String,
            _ => self.collections.next().ok_or_else(source_changed)?,
        };
        let begun = self.writer.key(&key.name, key.deadline, shape);
        begun.map_err(io::Error::other)?;

        if let Item::Chunk(type_name, ..) = first_item {
            let size = self.module_sizes.next().ok_or_else(source_changed)?;
            self.writer.start_module_value(type_name, size);
        }
        Ok(())
    }

    fn write_item(&mut self, item: Item) -> io::Result<()> {
        self.writer.item(item);

        if self.writer.buffer.len() >= PIECE_LEN {
            self.checksum.update(&self.writer.buffer);
            self.file.write_all(&self.writer.buffer)?;
            self.writer.buffer.clear();
        }
        Ok(())
    }

    fn finish(self) -> io::Result<()> {
        let rest = self.writer.finish_file(Some(self.checksum));
        self.file.write_all(&rest)
    }
}

impl Visitor for Copier<'_> {
    fn item(&mut self, key: &Key, item: Item) -> io::Result<()> {
        if key.is_new {
            self.begin_key(key, item)?;
        }
        self.write_item(item)
    }

    fn end_key(&mut self, _: &Key, shape: Shape) -> io::Result<()> {
        if shape != self.writer.shape {
            return Err(source_changed());
        }
        Ok(())
    }

    fn library(&mut self, source: &[u8]) -> io::Result<()> {
        self.write_item(Item::Library(source))
    }

    // The first reading has listed each.
    fn omission(&mut self, _: Omission) {}
}

fn source_changed() -> io::Error {
    io::Error::other("the dump changed while it was being read")
}
