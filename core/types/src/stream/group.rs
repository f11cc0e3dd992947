//! `XGROUP`: creating and removing consumer groups and their consumers.

use russet_db::Reach;
use russet_store::{ConsumerGroup, Stream, StreamEntries};
use russet_text::integer::Digits;

use super::group_access::{GroupEdit, UNKNOWN_ENTRIES_READ, edit_group, no_such_group};
use super::id::{parse_id, parse_id_or_extreme};
use super::metadata_event;
use crate::prelude::*;

const CREATE_EVENT: KeyspaceEvent = metadata_event("xgroup-create");
const DELCONSUMER_EVENT: KeyspaceEvent = metadata_event("xgroup-delconsumer");
/// Destroying a group wakes the clients that are blocked on it, so that they get their error.
const DESTROY_EVENT: KeyspaceEvent = metadata_event("xgroup-destroy").reaching(Reach::Waiters);
const SETID_EVENT: KeyspaceEvent = metadata_event("xgroup-setid");

/// The most words of `XGROUP CREATE`, which has each of its options once.
const MAX_CREATE_WORDS: usize = 8;
/// The most words of `XGROUP SETID`, which has its option once.
const MAX_SETID_WORDS: usize = 7;

const NO_KEY: Error = Error::new(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
     the MKSTREAM option to create an empty stream automatically.",
);
const GROUP_EXISTS: Error = Error::new("BUSYGROUP Consumer Group name already exists");
const BAD_ENTRIES_READ: Error = Error::new("ERR value for ENTRIESREAD must be positive or -1");

const INSERTS_IN_STREAM: &[KeySpec] = &[KeySpec::at(2, &[RW, INSERT])];
const DELETES_IN_STREAM: &[KeySpec] = &[KeySpec::at(2, &[RW, DELETE])];

pub(crate) const COMMANDS: &[Command] = &[
    Command::container("xgroup")
        .since("5.0.0")
        .summary("Manages the consumer groups of streams."),
    Command::data("xgroup|create", -5, xgroup_create)
        .flags(&[WRITE, DENYOOM])
        .keys(INSERTS_IN_STREAM)
        .since("5.0.0")
        .syntax("key group <last | $> [MKSTREAM] [ENTRIESREAD count]")
        .summary("Creates a consumer group."),
    Command::data("xgroup|createconsumer", 5, xgroup_createconsumer)
        .flags(&[WRITE, DENYOOM])
        .keys(INSERTS_IN_STREAM)
        .since("6.2.0")
        .syntax("key group consumer")
        .summary("Adds a consumer to a consumer group."),
    Command::data("xgroup|delconsumer", 5, xgroup_delconsumer)
        .flags(&[WRITE])
        .keys(DELETES_IN_STREAM)
        .since("5.0.0")
        .syntax("key group consumer")
        .summary("Removes a consumer from a consumer group, with its pending entries."),
    Command::data("xgroup|destroy", 4, xgroup_destroy)
        .flags(&[WRITE])
        .keys(DELETES_IN_STREAM)
        .since("5.0.0")
        .syntax("key group")
        .summary("Removes a consumer group."),
    Command::data("xgroup|setid", -5, xgroup_setid)
        .flags(&[WRITE])
        .keys(&[KeySpec::at(2, &[RW, UPDATE])])
        .since("5.0.0")
        .syntax("key group <last | $> [ENTRIESREAD count]")
        .summary("Sets the ID of the last entry that was delivered to a consumer group."),
    Command::help("xgroup|help", "5.0.0"),
];

fn xgroup_create(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let options = XgroupOptions::parse(db, args, XgroupSubcommand::Create)?;

    let mut stream = db.write_or_create::<Stream>(args[2], CREATE_EVENT)?;
    if stream.is_new() {
        if !options.may_create_stream {
            return Err(NO_KEY);
        }
        // Unlike a new group, a new key concerns the clients that watch it.
        stream.event.reach = Reach::Watchers;
    }
    if args.len() > MAX_CREATE_WORDS {
        return Err(Error::subcommand(args));
    }
    let last_id = match args[4] {
        b"$" => stream.view().entries.metadata().last_id,
        word => parse_id(word)?,
    };

    let entries_read = options.entries_read_of(stream.view().entries);
    let is_added = stream.add_group(args[3], ConsumerGroup::new(last_id, entries_read));
    if !is_added {
        return Err(GROUP_EXISTS);
    }
    drop(stream);

    options.propagate_if_capped(db, args, entries_read);
    reply.ok()
}

fn xgroup_setid(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let options = XgroupOptions::parse(db, args, XgroupSubcommand::SetId)?;

    let mut entries_read = None;
    edit_named_group(db, args, |edit| {
        if args.len() > MAX_SETID_WORDS {
            return Err(Error::subcommand(args));
        }
        let last_id = match args[4] {
            b"$" => edit.entries.metadata().last_id,
            word => parse_id_or_extreme(word, 0)?,
        };

        edit.group.last_id = last_id;
        entries_read = options.entries_read_of(edit.entries);
        edit.group.entries_read = entries_read;
        edit.record_change(SETID_EVENT);
        Ok(())
    })?;

    options.propagate_if_capped(db, args, entries_read);
    reply.ok()
}

fn xgroup_destroy(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let mut stream = db.write::<Stream>(args[2], DESTROY_EVENT)?.ok_or(NO_KEY)?;
    let existed = stream.remove_group(args[3]);
    reply.send(existed)
}

fn xgroup_createconsumer(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let consumer = args[4];
    edit_named_group(db, args, |edit| {
        if edit.has_consumer(consumer) {
            return reply.send(false);
        }
        edit.touch_consumer(consumer);
        reply.send(true)
    })
}

fn xgroup_delconsumer(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let consumer = args[4];
    edit_named_group(db, args, |edit| {
        let Some(pending_count) = edit.group.remove_consumer(consumer) else {
            return reply.send(0);
        };
        edit.record_change(DELCONSUMER_EVENT);
        reply.send(pending_count)
    })
}

/// Lets `change` edit the consumer group that a subcommand names, which must exist.
fn edit_named_group(
    db: &mut Db,
    args: Args,
    change: impl FnOnce(&mut GroupEdit) -> Outcome,
) -> Outcome {
    let key = args[2];
    let name = args[3];
    if db.peek::<Stream>(key)?.is_none() {
        return Err(NO_KEY);
    }

    match edit_group(db, key, name, change)? {
        Some(outcome) => outcome,
        None => Err(no_such_group(key, name)),
    }
}

/// The subcommands that have options.
#[derive(Clone, Copy, PartialEq, Eq)]
enum XgroupSubcommand {
    Create,
    SetId,
}

#[derive(Default)]
struct XgroupOptions {
    may_create_stream: bool,
    /// How many entries the group has read, if that is known.
    entries_read: Option<u64>,
    /// Whether the count is taken as it is. An append-only file may give it before the entries.
    is_trusted: bool,
}

impl XgroupOptions {
    /// How many entries a group of a stream has read, which is no more than the stream has had.
    fn entries_read_of(&self, entries: StreamEntries) -> Option<u64> {
        let count = self.entries_read?;
        if self.is_trusted {
            return Some(count);
        }
        Some(count.min(entries.metadata().added))
    }

    /// Propagates a request with the count that it came to, if that is not the one that it gave.
    fn propagate_if_capped(&self, db: &mut Db, args: Args, entries_read: Option<u64>) {
        let Some(count) = entries_read.filter(|_| entries_read != self.entries_read) else {
            return;
        };

        let count = Digits::new(count as i64);
        let mut options: Vec<&[u8]> = vec![b"ENTRIESREAD", &count];
        if self.may_create_stream {
            options.push(b"MKSTREAM");
        }
        db.propagate_as(|feed| feed.push_list(&args[..5], &options));
    }

    /// Parses the options of a whole request, which follow the ID.
    fn parse(db: &Db, args: Args, subcommand: XgroupSubcommand) -> Result<Self, Error> {
        let mut options = Self {
            is_trusted: db.is_replaying_file(),
            ..Self::default()
        };
        let mut words = Options(&args[5..]);

        while let Some(word) = words.next() {
            match &*word.keyword() {
                b"MKSTREAM" if subcommand == XgroupSubcommand::Create => {
                    options.may_create_stream = true;
                }
                b"ENTRIESREAD" => {
                    let count = words.next().ok_or_else(|| Error::subcommand(args))?;
                    let count = count.at_least(UNKNOWN_ENTRIES_READ, BAD_ENTRIES_READ)?;
                    options.entries_read = u64::try_from(count).ok();
                }
                _ => return Err(Error::subcommand(args)),
            }
        }
        Ok(options)
    }
}
