//! Going through an RDB file key by key, and checking it on the way.

use std::collections::HashSet;
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use russet_codec::{Item, Key, Omission, Reader, Shape};
use russet_text::words::show;

use crate::files::PieceReader;

/// An RDB file, and how it is read.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub(super) path: &'a Path,
    /// Whether the data of C modules that Russet cannot load is left out, and not refused.
    pub(super) skips_unknown_modules: bool,
}

/// Takes the contents of an RDB file, in their order.
pub(super) trait Visitor {
    /// Takes the next item of a key's value.
    fn item(&mut self, key: &Key, item: Item) -> io::Result<()>;

    /// Follows a key's last item, with the shape that all its items add up to.
    fn end_key(&mut self, key: &Key, shape: Shape) -> io::Result<()>;

    /// Takes the source of a library of functions.
    fn library(&mut self, source: &[u8]) -> io::Result<()>;

    /// Takes something of a C module that was passed over.
    fn omission(&mut self, omission: Omission) {
        eprintln!("{omission}");
    }
}

/// Shows a whole RDB file to `visitor`, and returns the reader, which knows its header.
pub(super) fn walk(source: Source, visitor: &mut impl Visitor) -> Result<Reader> {
    let path = source.path;
    let mut file = PieceReader::open(path)?;
    let mut reader = Reader::new(true).skipping_unknown_modules(source.skips_unknown_modules);
    let mut walker = Walker {
        visitor,
        key: Key::default(),
        shape: None,
        names: HashSet::new(),
        visitor_error: None,
    };

    let outcome = loop {
        let mut sink = |key: &Key, item: Item| walker.take(key, item);
        let piece = file.next_piece()?;
        let outcome = match piece {
            Some(piece) => reader.feed(piece, &mut sink),
            None => reader.finish(&mut sink),
        };

        for omission in reader.take_omissions() {
            walker.visitor.omission(omission);
        }
        if piece.is_none() || outcome.is_err() {
            break outcome;
        }
    };
    drop(file);

    // A visitor that fails stops the reader too, but that is no fault of the file.
    if let Some(error) = walker.visitor_error.take() {
        return Err(error.into());
    }
    outcome.with_context(|| format!("{} is not valid", path.display()))?;

    walker.end_key()?;
    Ok(reader)
}

struct Walker<'a, V> {
    visitor: &'a mut V,
    /// The key whose items are being read.
    key: Key,
    /// What those items add up to so far, or `None` between keys.
    shape: Option<Shape>,
    /// The members, fields or consumer groups that the key has had so far.
    names: HashSet<Box<[u8]>>,
    visitor_error: Option<io::Error>,
}

impl<V: Visitor> Walker<'_, V> {
    /// Takes an item from the reader, or tells the reader why it must stop.
    fn take(&mut self, key: &Key, item: Item) -> Result<(), String> {
        if key.is_new {
            self.names = HashSet::new();
        }
        for name in item.names() {
            let name = name.bytes();
            let is_first = self.names.insert((*name).into());
            if !is_first {
                let key_name = show(&key.name);
                return Err(format!("key {key_name} holds {} twice", show(&name)));
            }
        }

        if let Err(error) = self.visit(key, item) {
            let reason = error.to_string();
            self.visitor_error = Some(error);
            return Err(reason);
        }
        Ok(())
    }

    fn visit(&mut self, key: &Key, item: Item) -> io::Result<()> {
        if let Item::Library(source) = item {
            self.end_key()?;
            return self.visitor.library(source);
        }

        if key.is_new {
            self.end_key()?;
            key.copy_into(&mut self.key);
        }
        self.shape = shape_with(self.shape, item);
        self.visitor.item(key, item)
    }

    /// Ends the current key, if there is one.
    fn end_key(&mut self) -> io::Result<()> {
        match self.shape.take() {
            Some(shape) => self.visitor.end_key(&self.key, shape),
            None => Ok(()),
        }
    }
}

/// The shape of a value that has one more item. A library is no value, and has none.
fn shape_with(shape: Option<Shape>, item: Item) -> Option<Shape> {
    let len = shape.map_or(0, Shape::count);

    Some(match item {
        Item::Library(_) => return None,
        Item::String(_) => Shape::String,
        Item::Chunk(..) => Shape::Module,
        Item::Elements(_) => Shape::List(len + item.count()),
        Item::Members(_) => Shape::Set(len + item.count()),
        Item::Scored(_) => Shape::SortedSet(len + item.count()),
        Item::Fields(fields) => {
            let earlier = match shape {
                Some(Shape::ExpiringHash(_, earliest)) => Some(earliest),
                _ => None,
            };
            let times = fields.iter().filter_map(|field| field.expire_time);
            match times.chain(earlier).min() {
                Some(earliest) => Shape::ExpiringHash(len + fields.len(), earliest),
                None => Shape::Hash(len + fields.len()),
            }
        }
        Item::StreamNode(_) => Shape::Stream(len + 1),
        Item::StreamSummary(_) | Item::ConsumerGroup(_) => Shape::Stream(len),
    })
}
