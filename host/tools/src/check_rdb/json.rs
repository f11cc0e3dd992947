//! Exporting an RDB file as JSON Lines. A key's line is written as its items come, so that no value
//! is held whole.

use std::io::{self, Write};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use russet_codec::{
    Consumer, ConsumerGroup, Field, Item, Key, PendingEntry, Shape, StreamEntry, StreamSummary,
};
use russet_text::Scalar;
use serde_json::{Value as Json, json};

use super::type_name;
use super::walk::{Source, Visitor, walk};

pub(super) fn run(source: Source, out: &mut impl Write) -> Result<()> {
    let mut exporter = Exporter {
        out,
        needs_comma: false,
    };
    walk(source, &mut exporter)?;
    Ok(())
}

struct Exporter<W> {
    out: W,
    /// Whether the array that is open has an element already.
    needs_comma: bool,
}

impl<W: Write> Exporter<W> {
    /// Writes a key's line as far as its value, and opens the array of a collection.
    fn begin_key(&mut self, key: &Key, first_item: Item) -> io::Result<()> {
        write!(
            self.out,
            r#"{{"db":{},"key":{},"type":"{}","expires_at":{},"value":"#,
            key.database,
            bytes_to_json(&key.name),
            type_name(first_item),
            json!(key.deadline)
        )?;

        self.needs_comma = false;
        if !matches!(first_item, Item::String(_)) {
            write!(self.out, "[")?;
        }
        Ok(())
    }

    /// Writes a string's value, or the next element of the open array.
    fn push(&mut self, element: Json) -> io::Result<()> {
        if self.needs_comma {
            write!(self.out, ",")?;
        }
        self.needs_comma = true;
        write!(self.out, "{element}")
    }

    fn push_all(&mut self, elements: impl Iterator<Item = Json>) -> io::Result<()> {
        for element in elements {
            self.push(element)?;
        }
        Ok(())
    }

    /// Closes the array of a stream's entries, and opens that of its consumer groups.
    fn write_stream_summary(&mut self, summary: StreamSummary) -> io::Result<()> {
        self.needs_comma = false;
        write!(
            self.out,
            r#"],"last_id":"{}","max_deleted_id":"{}","entries_added":{},"groups":["#,
            summary.last_id, summary.max_deleted, summary.added
        )
    }
}

impl<W: Write> Visitor for Exporter<W> {
    fn item(&mut self, key: &Key, item: Item) -> io::Result<()> {
        if key.is_new {
            self.begin_key(key, item)?;
        }

        match item {
            Item::String(bytes) => self.push(bytes_to_json(bytes)),
            Item::Elements(scalars) | Item::Members(scalars) => {
                self.push_all(scalars.iter().map(scalar_to_json))
            }
            Item::Fields(fields) => self.push_all(fields.iter().map(field_to_json)),
            Item::Scored(members) => self.push_all(members.iter().map(scored_member_to_json)),
            Item::StreamNode(node) => self.push_all(node.entries().map(entry_to_json)),
            Item::StreamSummary(summary) => self.write_stream_summary(summary),
            Item::ConsumerGroup(group) => self.push(group_to_json(group)),
            Item::Chunk(type_name, bytes, _is_last) => self.push(json!({
                "type": bytes_to_json(type_name),
                "bytes": bytes_to_json(bytes),
            })),
            Item::Library(source) => self.library(source),
        }
    }

    fn end_key(&mut self, _: &Key, shape: Shape) -> io::Result<()> {
        if shape != Shape::String {
            write!(self.out, "]")?;
        }
        writeln!(self.out, "}}")
    }

    fn library(&mut self, source: &[u8]) -> io::Result<()> {
        let line = json!({ "type": "library", "value": bytes_to_json(source) });
        writeln!(self.out, "{line}")
    }
}

/// A string if the bytes are UTF-8, and else an object that has them in Base64.
fn bytes_to_json(bytes: &[u8]) -> Json {
    match str::from_utf8(bytes) {
        Ok(text) => json!(text),
        Err(_) => json!({ "base64": BASE64_STANDARD.encode(bytes) }),
    }
}

fn scalar_to_json(scalar: &Scalar) -> Json {
    bytes_to_json(&scalar.bytes())
}

fn field_to_json(field: &Field) -> Json {
    json!({
        "field": scalar_to_json(&field.name),
        "value": scalar_to_json(&field.value),
        "expires_at": field.expire_time,
    })
}

fn scored_member_to_json((member, score): &(Scalar, f64)) -> Json {
    json!({ "member": scalar_to_json(member), "score": score_to_json(*score) })
}

/// JSON has no number for an infinity, which so becomes a string.
fn score_to_json(score: f64) -> Json {
    if score.is_finite() {
        json!(score)
    } else {
        json!(score.to_string())
    }
}

fn entry_to_json(entry: StreamEntry) -> Json {
    let mut fields = Vec::new();
    for [name, value] in entry.fields {
        fields.push([scalar_to_json(name), scalar_to_json(value)]);
    }
    json!({ "id": entry.id.to_string(), "fields": fields })
}

fn group_to_json(group: &ConsumerGroup) -> Json {
    let mut consumers = Vec::new();
    for consumer in &group.consumers {
        consumers.push(consumer_to_json(consumer, &group.pending_entries));
    }

    json!({
        "name": bytes_to_json(&group.name),
        "last_id": group.last_id.to_string(),
        "entries_read": group.entries_read.filter(|&count| count >= 0),
        "consumers": consumers,
    })
}

/// A consumer of the group whose pending entries are `deliveries`.
fn consumer_to_json(consumer: &Consumer, deliveries: &[PendingEntry]) -> Json {
    let mut pending = Vec::new();
    for &index in &consumer.pending {
        let delivery = deliveries[index];
        pending.push(json!({
            "id": delivery.id.to_string(),
            "delivered_at": delivery.time,
            "deliveries": delivery.count,
        }));
    }

    json!({
        "name": bytes_to_json(&consumer.name),
        "seen_at": consumer.seen_at,
        "active_at": consumer.active_at,
        "pending": pending,
    })
}
