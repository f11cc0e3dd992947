//! Writing values as the commands that would make them, for an append-only file whose base has no
//! RDB preamble.

use russet_db::pending_entry_as_xclaim;
use russet_resp::write;
use russet_store::{
    BlobChunk, Deadline, Field, GroupPart, GroupPreview, PendingEntry, Stream, StreamCursor,
    StreamMetadata, ValuePart,
};
use russet_text::integer::Digits;
use russet_text::{StreamId, double};

/// The most items of a collection that one command adds.
const MAX_BATCH_ITEMS: usize = 64;

/// Items of one key that are being gathered for one command.
#[derive(Default)]
struct Batch {
    command: &'static [u8],
    /// The words of the items, as RESP.
    bytes: Vec<u8>,
    items: usize,
    words: usize,
}

/// Writes keys as commands.
#[derive(Default)]
pub(crate) struct CommandWriter {
    pub(super) buffer: Vec<u8>,
    batch: Batch,
    /// Where in its string the next slice goes.
    slice_offset: usize,
}

impl CommandWriter {
    pub(super) fn command(&mut self, words: &[&[u8]]) {
        write::request(&mut self.buffer, words);
    }

    pub(super) fn select(&mut self, database: usize) {
        self.command(&[b"SELECT", &Digits::new(database as i64)]);
    }

    /// Starts a string that comes in slices. It is given its whole length at once, since a string
    /// that grows keeps spare room, and the data would then need more memory than it had.
    pub(super) fn start_slices(&mut self, key: &[u8], len: usize) {
        let last_offset = Digits::new(len as i64 - 1);
        self.command(&[b"SETRANGE", key, &last_offset, b"\0"]);
        self.slice_offset = 0;
    }

    /// Writes one part of a key's value, or gathers it for [`end_batch`](Self::end_batch).
    pub(super) fn part(&mut self, key: &[u8], part: ValuePart) {
        match part {
            ValuePart::String(text) => self.command(&[b"SET", key, text]),
            ValuePart::Slice(bytes) => self.slice(key, bytes),
            ValuePart::Element(element) => self.gather(b"RPUSH", key, &[element]),
            ValuePart::Member(member) => self.gather(b"SADD", key, &[member]),
            ValuePart::Field(field) => self.field(key, field),
            ValuePart::Scored(member, score) => {
                self.gather(b"ZADD", key, &[&double::format(score), member]);
            }
            ValuePart::BlobChunk(chunk) => self.chunk(key, chunk),
            ValuePart::StreamStart(_) => self.start_stream(key),
            ValuePart::GroupPreview(preview) => self.group_preview(key, preview),
            ValuePart::StreamNode(stream, index) => self.stream_node(key, stream, index),
            ValuePart::StreamSummary(stream) => self.end_entries(key, stream.entries.metadata()),
            ValuePart::ConsumerGroup(part) => self.group_part(key, part),
        }
    }

    /// Writes the command for the items that have been gathered, if there are any.
    pub(super) fn end_batch(&mut self, key: &[u8]) {
        let batch = &mut self.batch;
        if batch.items == 0 {
            return;
        }

        let first_words = [batch.command, key];
        write::count(&mut self.buffer, first_words.len() + batch.words);
        for word in first_words {
            write::word(&mut self.buffer, word);
        }
        self.buffer.append(&mut batch.bytes);

        batch.items = 0;
        batch.words = 0;
    }

    /// Ends a key's value, and gives the key its expire time.
    pub(super) fn end_key(&mut self, key: &[u8], deadline: Option<Deadline>) {
        self.end_batch(key);
        if let Some(time) = deadline {
            self.command(&[b"PEXPIREAT", key, &Digits::new(time)]);
        }
    }

    /// Adds an item of a collection to the batch.
    fn gather(&mut self, command: &'static [u8], key: &[u8], words: &[&[u8]]) {
        let batch = &mut self.batch;
        for word in words {
            write::word(&mut batch.bytes, word);
        }
        batch.command = command;
        batch.items += 1;
        batch.words += words.len();

        if batch.items == MAX_BATCH_ITEMS {
            self.end_batch(key);
        }
    }

    fn slice(&mut self, key: &[u8], bytes: &[u8]) {
        let offset = Digits::new(self.slice_offset as i64);
        self.command(&[b"SETRANGE", key, &offset, bytes]);
        self.slice_offset += bytes.len();
    }

    fn field(&mut self, key: &[u8], field: Field) {
        let Field { name, value, .. } = field;
        let Some(deadline) = field.deadline else {
            return self.gather(b"HMSET", key, &[name, value]);
        };

        let time = Digits::new(deadline);
        self.command(&[b"HSETEX", key, b"PXAT", &time, b"FIELDS", b"1", name, value]);
    }

    /// Writes a chunk of a module's value, which grows the value to the chunk's end.
    fn chunk(&mut self, key: &[u8], chunk: BlobChunk) {
        let bytes = chunk.bytes;
        let offset = Digits::new(chunk.offset as i64);
        let size = Digits::new((chunk.offset + bytes.len()) as i64);
        self.command(&[b"MODULEWRITE", key, chunk.type_name, &size, &offset, bytes]);
    }

    /// Makes an empty stream. Without a consumer group, only adding an entry can make one.
    fn start_stream(&mut self, key: &[u8]) {
        self.command(&[b"XADD", key, b"0-1", b"", b""]);
        self.empty_stream(key);
    }

    /// Removes every entry of a stream, and lets it take any ID again.
    fn empty_stream(&mut self, key: &[u8]) {
        self.command(&[b"XTRIM", key, b"MAXLEN", b"0"]);
        self.command(&[b"XSETID", key, b"0-0"]);
    }

    /// Makes a consumer group in an empty stream, and its pending entries that have been deleted.
    ///
    /// Only an entry that exists can be claimed. So those are added, claimed, and trimmed away.
    fn group_preview(&mut self, key: &[u8], preview: GroupPreview) {
        if preview.is_first() {
            let last_id = preview.group.last_id.to_string();
            self.command(&[b"XGROUP", b"CREATE", key, preview.name, last_id.as_bytes()]);
        }

        let mut entries = StreamCursor::new(preview.entries);
        let mut has_added = false;
        for (id, delivery) in preview.pending_entries() {
            if entries.get(id).is_none() {
                self.command(&[b"XADD", key, id.to_string().as_bytes(), b"", b""]);
                self.claim(key, preview.name, id, delivery);
                has_added = true;
            }
        }
        if has_added {
            self.empty_stream(key);
        }
    }

    /// Gives a consumer group the rest of its state, once its stream is complete.
    fn group_part(&mut self, key: &[u8], part: GroupPart) {
        match part {
            // Redis 8 lets a group have read no more entries than its stream has had by then.
            GroupPart::Start(name, group) => {
                if let Some(count) = group.entries_read {
                    self.command(&[
                        b"XGROUP",
                        b"SETID",
                        key,
                        name,
                        group.last_id.to_string().as_bytes(),
                        b"ENTRIESREAD",
                        &Digits::new(count as i64),
                    ]);
                }
            }
            GroupPart::Pending {
                group,
                pending_entries,
                entries,
            } => {
                let mut entries = StreamCursor::new(entries);
                for (id, delivery) in pending_entries {
                    if entries.get(*id).is_some() {
                        self.claim(key, group, *id, delivery);
                    }
                }
            }
            GroupPart::Consumer { group, name, .. } => {
                self.command(&[b"XGROUP", b"CREATECONSUMER", key, group, name]);
            }
            GroupPart::ConsumerCount(_) | GroupPart::ConsumerPending(_) => {}
        }
    }

    fn stream_node(&mut self, key: &[u8], stream: Stream, index: usize) {
        for entry in stream.entries.node(index) {
            let id = entry.id.to_string();
            let fields = Vec::from_iter(entry.fields().map(|(name, value)| (name, value.bytes())));

            let mut words = vec![b"XADD", key, id.as_bytes()];
            for (name, value) in &fields {
                words.extend([*name, value]);
            }
            self.command(&words);
        }
    }

    /// Follows a stream's entries with its counters.
    fn end_entries(&mut self, key: &[u8], metadata: StreamMetadata) {
        let added = i64::try_from(metadata.added).unwrap_or(i64::MAX);
        self.command(&[
            b"XSETID",
            key,
            metadata.last_id.to_string().as_bytes(),
            b"ENTRIESADDED",
            &Digits::new(added),
            b"MAXDELETEDID",
            metadata.max_deleted.to_string().as_bytes(),
        ]);
    }

    /// Makes an entry pending again, for the consumer that had it.
    fn claim(&mut self, key: &[u8], group: &[u8], id: StreamId, delivery: &PendingEntry) {
        pending_entry_as_xclaim(
            [key, group, &delivery.consumer],
            id,
            (delivery.time, delivery.count),
            |words| self.command(words),
        );
    }
}
