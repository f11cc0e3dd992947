//! `DUMP` and `RESTORE`: moving a value between servers, in RDB's encoding.

use russet_codec::{Payload, Writer};
use russet_db::encode;
use russet_store::Deadline;
use russet_text::integer::Digits;

use crate::prelude::*;

const KEY_EXISTS: Error = Error::new("BUSYKEY Target key name already exists.");
const NEGATIVE_TTL: Error = Error::new("ERR Invalid TTL value, must be >= 0");
const NEGATIVE_IDLE_TIME: Error = Error::new("ERR Invalid IDLETIME value, must be >= 0");
const BAD_FREQUENCY: Error = Error::new("ERR Invalid FREQ value, must be >= 0 and <= 255");
const BAD_PAYLOAD: Error = Error::new("ERR DUMP payload version or checksum are wrong");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("dump", 2, dump)
        .flags(&[READONLY])
        .keys(READS_KEY)
        .tips(UNSTABLE)
        .since("2.6.0")
        .syntax("key")
        .summary("Gives the value of a key as a payload that RESTORE takes."),
    Command::data("restore", -4, restore)
        .flags(&[WRITE, DENYOOM])
        .categories(&[Categories::KEYSPACE, Categories::DANGEROUS])
        .keys(&[KeySpec::at(1, &[OW, UPDATE])])
        .since("2.6.0")
        .syntax("key milliseconds payload [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ count]")
        .summary("Creates a key from a payload that DUMP gave."),
    Command::data("restore-asking", -4, restore)
        .flags(&[WRITE, DENYOOM, ASKING])
        .categories(&[Categories::KEYSPACE, Categories::DANGEROUS])
        .keys(&[KeySpec::at(1, &[OW, UPDATE])])
        .since("3.0.0")
        .syntax("key milliseconds payload [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ count]")
        .summary("Creates a key from a payload, in a hash slot that is being imported."),
];

/// A value as `DUMP` gives it, and its key's expire time.
type PayloadAndDeadline = (Vec<u8>, Option<Deadline>);

/// Reads a key, if it exists, and gives its value as `DUMP` does, along with its expire time.
pub fn dump_payload(db: &mut Db, key: &[u8]) -> Result<Option<PayloadAndDeadline>, Error> {
    let forced_version = db.rdb_version;
    let compresses = db.compresses;
    let json_format = db.json_format;
    let Some(entry) = db.read_entry(key) else {
        return Ok(None);
    };

    let version = forced_version.unwrap_or_else(|| encode::oldest_version(entry.feature()));
    let mut writer = Writer::new(version, compresses);
    writer.json_format = json_format;
    encode::write_value(&mut writer, entry)
        .map_err(|cause| format!("ERR {cause}; change rdb-version"))?;

    Ok(Some((writer.finish_payload(), entry.deadline())))
}

fn dump(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    match dump_payload(db, args[1])? {
        Some((payload, _)) => reply.send(&payload[..]),
        None => reply.send(Null),
    }
}

fn restore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let option_words = &args[4..];
    let options = RestoreOptions::parse(option_words)?;
    if !options.may_replace && db.peek_entry(key).is_some() {
        return Err(KEY_EXISTS);
    }

    let deadline = match args[2].at_least(0, NEGATIVE_TTL)? {
        0 => None,
        time if options.is_ttl_absolute => Some(time),
        ttl => Some(ttl.saturating_add(db.now())),
    };
    let payload = Payload::new(args[3]).ok_or(BAD_PAYLOAD)?;

    let usage = (options.idle_seconds, options.frequency);
    db.restore(key, payload, deadline, usage)?;

    // A relative time would mean a later moment on a replica, so the absolute one is propagated.
    if let Some(deadline) = deadline
        && !options.is_ttl_absolute
        && !db.is_due(deadline)
    {
        let time = Digits::new(deadline);
        let head: Args = &[args[0], key, &time, args[3], b"ABSTTL"];
        db.propagate_as(|feed| feed.push_list(head, option_words));
    }
    reply.ok()
}

#[derive(Default)]
struct RestoreOptions {
    may_replace: bool,
    is_ttl_absolute: bool,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

impl RestoreOptions {
    fn parse(words: Args) -> Result<Self, Error> {
        let mut options = Self::default();
        let mut words = Options(words);

        while let Some(word) = words.next() {
            match &*word.keyword() {
                b"REPLACE" => options.may_replace = true,
                b"ABSTTL" => options.is_ttl_absolute = true,
                b"IDLETIME" if options.frequency.is_none() => {
                    let seconds = words.value()?.at_least(0, NEGATIVE_IDLE_TIME)?;
                    options.idle_seconds = Some(seconds as u64);
                }
                b"FREQ" if options.idle_seconds.is_none() => {
                    let frequency = words.value()?.integer()?;
                    options.frequency = Some(u8::try_from(frequency).map_err(|_| BAD_FREQUENCY)?);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }
}
