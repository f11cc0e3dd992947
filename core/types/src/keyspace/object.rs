//! `OBJECT`: how a value is stored, and how it has been used.

use russet_command::DataHandler;
use russet_store::Entry;

use crate::prelude::*;

const IDLE_TIME_NOT_TRACKED: Error = Error::new(
    "ERR An LFU maxmemory policy is selected, idle time not tracked. Please note that when \
     switching between policies at runtime LRU and LFU data will take some time to adjust.",
);
const FREQUENCY_NOT_TRACKED: Error = Error::new(
    "ERR An LFU maxmemory policy is not selected, access frequency not tracked. Please note that \
     when switching between policies at runtime LRU and LFU data will take some time to adjust.",
);

/// Declares a subcommand whose only argument is a key.
const fn about_key(name: &'static str, handler: DataHandler) -> Command {
    const KEY: &[KeySpec] = &[KeySpec::at(2, &[RO])];
    Command::data(name, 3, handler)
        .flags(&[READONLY])
        .keys(KEY)
        .tips(UNSTABLE)
}

pub(crate) const COMMANDS: &[Command] = &[
    Command::container("object")
        .since("2.2.3")
        .summary("Tells how values are stored."),
    about_key("object|encoding", object_encoding)
        .since("2.2.3")
        .syntax("key")
        .summary("Gives the encoding of a key's value, under Redis's name for it."),
    about_key("object|freq", object_freq)
        .since("4.0.0")
        .syntax("key")
        .summary("Gives how often a key is used, under an LFU policy."),
    about_key("object|idletime", object_idletime)
        .since("2.2.3")
        .syntax("key")
        .summary("Gives the seconds since a key was last used."),
    about_key("object|refcount", object_refcount)
        .since("2.2.3")
        .syntax("key")
        .summary("Gives the reference count of a key's value, which is always 1."),
    Command::help("object|help", "6.2.0"),
];

/// Inspects a key. A miss is counted, but is not announced.
fn inspect<'db>(db: &'db mut Db, key: &[u8]) -> Option<Entry<'db>> {
    if db.kind_of(key).is_none() {
        db.stats.misses += 1;
        return None;
    }
    db.inspect(key)
}

fn object_encoding(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(inspect(db, args[2]).map(Entry::encoding))
}

fn object_refcount(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    match inspect(db, args[2]) {
        Some(_) => reply.send(1),
        None => reply.send(Null),
    }
}

fn object_idletime(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[2];
    if inspect(db, key).is_none() {
        return reply.send(Null);
    }

    let seconds = db.stored(key).and_then(|entry| db.idle_seconds(entry));
    reply.send(u64::from(seconds.ok_or(IDLE_TIME_NOT_TRACKED)?))
}

fn object_freq(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[2];
    if inspect(db, key).is_none() {
        return reply.send(Null);
    }

    let frequency = db.stored(key).and_then(|entry| db.frequency(entry));
    reply.send(u64::from(frequency.ok_or(FREQUENCY_NOT_TRACKED)?))
}
