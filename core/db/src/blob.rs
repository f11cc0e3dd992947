//! Writing the values of modules, which needs no module.

use russet_codec::{JSON_TYPE_NAME, JsonFormat};
use russet_store::Blob;
use russet_text::integer::Digits;

use crate::args::Args;
use crate::error::{Error, Outcome};
use crate::{Db, KeyspaceEvent};

const TOO_LARGE: Error = Error::new("ERR value exceeds maximum allowed size (proto-max-bulk-len)");

/// A change to a module's value.
pub struct BlobEdit<'a> {
    /// The name of the value's type.
    pub type_name: &'a [u8],
    /// How many of the stored bytes are kept. The rest of the value is zeros, but for the patches.
    pub kept: usize,
    /// How many bytes the value is to have.
    pub size: usize,
    /// Each offset that is written at, and the bytes that go there.
    pub patches: Vec<(usize, &'a [u8])>,
}

impl BlobEdit<'_> {
    /// Whether there are stored bytes that become zeros only if the value is cut first.
    fn cuts_first(&self, stored_size: usize) -> bool {
        self.kept < self.size.min(stored_size)
    }
}

impl Db {
    /// Checks the size that a value, which has `stored` bytes now, is to have.
    pub fn blob_size(&self, size: u64, stored: usize) -> Result<usize, Error> {
        if size > self.string_limit().max(stored as u64) {
            return Err(TOO_LARGE);
        }

        let size = size as usize;
        if size > stored && !self.headroom().allows(size - stored) {
            return Err(Error::OUT_OF_MEMORY);
        }
        Ok(size)
    }

    /// Applies an edit to a key's value, which is made if there is none.
    pub fn write_blob(&mut self, key: &[u8], event: KeyspaceEvent, edit: &BlobEdit) -> Outcome {
        let mut blob = self.write_or_create::<Blob>(key, event)?;
        if !blob.is_new() && blob.view().type_name() != edit.type_name {
            return Err(Error::WRONG_TYPE);
        }

        if edit.cuts_first(blob.view().size()) {
            blob.resize(edit.type_name, edit.kept);
        }
        blob.resize(edit.type_name, edit.size);
        for &(offset, bytes) in &edit.patches {
            blob.write(offset, bytes);
        }
        Ok(())
    }

    /// Applies the edit that a module's command has made, and propagates its outcome.
    pub fn commit_blob(&mut self, key: &[u8], event: KeyspaceEvent, edit: &BlobEdit) -> Outcome {
        let stored_size = self.peek(key)?.map_or(0, Blob::size);
        self.write_blob(key, event, edit)?;

        let is_json = edit.type_name == JSON_TYPE_NAME.as_bytes();
        if is_json && self.json_format == JsonFormat::RedisJson && self.feed.is_on() {
            let mut text = Vec::with_capacity(edit.size);
            if let Some(blob) = self.peek::<Blob>(key)? {
                blob.read(0..edit.size, &mut text);
            }
            self.propagate_as(|feed| feed.push(&[b"JSON.SET", key, b"$", &text]));
            return Ok(());
        }

        self.propagate_as(|feed| {
            if edit.cuts_first(stored_size) {
                feed.push(&[b"MODULEWRITE", key, edit.type_name, &digits(edit.kept)]);
            }

            let offsets: Vec<_> = edit.patches.iter().map(|patch| digits(patch.0)).collect();
            let mut words: Vec<&[u8]> = Vec::new();
            for (offset, (_, bytes)) in offsets.iter().zip(&edit.patches) {
                words.push(offset);
                words.push(bytes);
            }
            let head: Args = &[b"MODULEWRITE", key, edit.type_name, &digits(edit.size)];
            feed.push_list(head, &words);
        });
        Ok(())
    }
}

fn digits(number: usize) -> Digits {
    Digits::new(number as i64)
}
