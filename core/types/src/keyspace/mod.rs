//! Keys, whatever their type: finding, deleting, renaming and copying them.

pub(crate) mod expiry;
pub(crate) mod object;
pub(crate) mod payload;
pub(crate) mod sort;

use russet_store::{Cursor, Entry, Kind, Stride, hash_slot_of_prefix};
use russet_text::glob::Pattern;

use crate::collection::scan::{ScanOptions, ScanTarget, parse_cursor};
use crate::prelude::*;

const SAME_KEY: Error = Error::new("ERR source and destination objects are the same");

/// The tips of a command that counts keys, which a proxy may split among shards.
const SUMMED_OVER_SHARDS: &[Tip] = &[Tip::RequestMultiShard, Tip::ResponseAggSum];
const INSPECTS_ALL_KEYS: &[KeySpec] = &[KeySpec::range(1, -1, 1, &[RO])];
const REMOVES_ALL_KEYS: &[KeySpec] = &[KeySpec::range(1, -1, 1, &[RM, DELETE])];

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("copy", -3, copy)
        .flags(&[WRITE, DENYOOM])
        .keys(&[KeySpec::at(1, &[RO, ACCESS]), KeySpec::at(2, &[OW, UPDATE])])
        .databases(Databases::Named(copy_databases))
        .since("6.2.0")
        .syntax("source destination [DB index] [REPLACE]")
        .summary("Copies a value to another key."),
    Command::data("del", -2, del)
        .flags(&[WRITE])
        .keys(REMOVES_ALL_KEYS)
        .tips(SUMMED_OVER_SHARDS)
        .since("1.0.0")
        .syntax("key [key ...]")
        .summary("Deletes keys."),
    Command::data("exists", -2, exists)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_ALL_KEYS)
        .tips(SUMMED_OVER_SHARDS)
        .since("1.0.0")
        .syntax("key [key ...]")
        .summary("Counts how many of some keys exist."),
    Command::data("keys", 2, keys)
        .flags(&[READONLY])
        .categories(&[Categories::KEYSPACE, Categories::DANGEROUS])
        .tips(&[Tip::RequestAllShards, Tip::NondeterministicOutputOrder])
        .since("1.0.0")
        .syntax("pattern")
        .summary("Lists the keys that match a pattern."),
    Command::data("move", 3, move_key)
        .flags(&[WRITE, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .databases(Databases::Named(|_| vec![2]))
        .since("1.0.0")
        .syntax("key index")
        .summary("Moves a key to another database."),
    Command::data("randomkey", 1, randomkey)
        .flags(&[READONLY])
        .tips(&[
            Tip::RequestAllShards,
            Tip::ResponseSpecial,
            Tip::NondeterministicOutput,
        ])
        .since("1.0.0")
        .summary("Gives a key at random."),
    Command::data("rename", 3, rename)
        .flags(&[WRITE])
        .keys(&[
            KeySpec::at(1, &[RW, ACCESS, DELETE]),
            KeySpec::at(2, &[OW, UPDATE]),
        ])
        .since("1.0.0")
        .syntax("source destination")
        .summary("Renames a key, replacing any key that has the new name."),
    Command::data("renamenx", 3, renamenx)
        .flags(&[WRITE, FAST])
        .keys(&[
            KeySpec::at(1, &[RW, ACCESS, DELETE]),
            KeySpec::at(2, &[OW, INSERT]),
        ])
        .since("1.0.0")
        .syntax("source destination")
        .summary("Renames a key, unless the new name is taken."),
    Command::data("scan", -2, scan)
        .flags(&[READONLY])
        .tips(&[
            Tip::NondeterministicOutput,
            Tip::RequestSpecial,
            Tip::ResponseSpecial,
        ])
        .since("2.8.0")
        .syntax("cursor [MATCH pattern] [COUNT count] [TYPE type]")
        .summary("Lists keys, a few at a time."),
    Command::data("touch", -2, touch)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_ALL_KEYS)
        .tips(SUMMED_OVER_SHARDS)
        .since("3.2.1")
        .syntax("key [key ...]")
        .summary("Marks keys as just used."),
    Command::data("type", 2, type_of)
        .flags(&[READONLY, FAST])
        .keys(INSPECTS_KEY)
        .since("1.0.0")
        .syntax("key")
        .summary("Gives the type of the value that a key holds."),
    Command::data("unlink", -2, del)
        .flags(&[WRITE, FAST])
        .keys(REMOVES_ALL_KEYS)
        .tips(SUMMED_OVER_SHARDS)
        .since("4.0.0")
        .syntax("key [key ...]")
        .summary("Deletes keys. Like DEL, it never waits for a large value to be freed."),
];

/// The index of the database that an argument names.
pub fn database(db: &Db, word: &[u8]) -> Result<usize, Error> {
    let number = word.integer_in(i32::MIN.into()..=i32::MAX.into())?;
    db.database(number)
}

fn del(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    count_existing(db, args, reply, Db::remove)
}

fn exists(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    count_existing(db, args, reply, |db, key| db.inspect(key).is_some())
}

fn touch(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    count_existing(db, args, reply, Db::note_use)
}

/// Runs `visit` on each key of a request, and sends how often it said that the key existed.
#[inline]
fn count_existing(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    visit: impl Fn(&mut Db, &[u8]) -> bool,
) -> Outcome {
    let mut count: usize = 0;
    for key in &args[1..] {
        let existed = visit(db, key);
        if existed {
            count += 1;
        }
    }
    reply.send(count)
}

fn type_of(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    match db.inspect(args[1]) {
        Some(entry) => reply.status(entry.type_name()),
        None => reply.status(b"none"),
    }
    Ok(())
}

fn keys(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let pattern = Pattern::new(args[1]);
    let slot = only_slot(db, &pattern);

    let start = reply.mark();
    let mut count = 0;
    let mut cursor = Cursor::START;
    loop {
        let put_if_matching = |entry: Entry| {
            if pattern.matches(entry.key()) {
                reply.put(entry.key());
                count += 1;
            }
        };
        cursor = db.walk(slot, cursor, Stride::Long, put_if_matching, |_| {});
        if cursor == Cursor::START {
            break;
        }
    }

    reply.insert_at(start, |head| head.array(count));
    Ok(())
}

/// The hash slot of every key that matches a pattern, if this is a cluster and they have just one.
fn only_slot(db: &Db, pattern: &Pattern) -> Option<u16> {
    if !db.is_clustered {
        return None;
    }
    hash_slot_of_prefix(pattern.prefix())
}

fn randomkey(db: &mut Db, _: Args, reply: &mut Reply) -> Outcome {
    reply.send(db.random_key().as_deref())
}

fn scan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let cursor = parse_cursor(args[1])?;
    let options = ScanOptions::parse(&args[2..], ScanTarget::Keyspace)?;
    let pattern = Pattern::new(options.pattern);
    let slot = only_slot(db, &pattern);
    let wanted_type = options.type_name.map(WantedType::new);

    options.run(cursor, reply, |from, reply, progress| {
        db.scan(slot, from, options.stride(progress), |entry| {
            progress.items_seen += 1;

            let has_wanted_type = wanted_type.is_none_or(|wanted| wanted.is_type_of(entry));
            if has_wanted_type && pattern.matches(entry.key()) {
                reply.put(entry.key());
                progress.elements_written += 1;
            }
        })
    })
}

/// The type that `SCAN` is to keep to.
#[derive(Clone, Copy)]
struct WantedType<'a> {
    name: &'a [u8],
    /// The kind with that name, so that names are compared only for the types of modules.
    kind: Option<Kind>,
}

impl<'a> WantedType<'a> {
    fn new(name: &'a [u8]) -> Self {
        let kind = Kind::ALL.into_iter().find(|kind| name.is(kind.name()));
        Self { name, kind }
    }

    #[inline]
    fn is_type_of(self, entry: Entry) -> bool {
        match entry.kind() {
            Kind::Module => self.name.eq_ignore_ascii_case(entry.type_name()),
            kind => self.kind == Some(kind),
        }
    }
}

fn rename(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let source = args[1];
    let destination = args[2];
    if db.peek_entry(source).is_none() {
        return Err(Error::NO_SUCH_KEY);
    }

    if source != destination {
        db.rename(source, db.selected(), destination);
    }
    reply.ok()
}

fn renamenx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let source = args[1];
    let destination = args[2];
    if db.peek_entry(source).is_none() {
        return Err(Error::NO_SUCH_KEY);
    }
    if source == destination || db.peek_entry(destination).is_some() {
        return reply.send(false);
    }

    db.rename(source, db.selected(), destination);
    reply.send(true)
}

fn move_key(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    db.refuse_in_cluster("MOVE")?;
    let key = args[1];
    let target_db = database(db, args[2])?;
    if target_db == db.selected() {
        return Err(SAME_KEY);
    }

    if db.peek_entry(key).is_none() || db.exists_in(target_db, key) {
        return reply.send(false);
    }

    db.rename(key, target_db, key);
    reply.send(true)
}

/// The position of the value of each `DB` in a `COPY`.
fn copy_databases(args: Args) -> Vec<usize> {
    russet_command::option_positions(args, 3, &[("DB", 1)])
        .filter(|&position| args[position].is("DB"))
        .map(|position| position + 1)
        .collect()
}

fn copy(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let source = args[1];
    let destination = args[2];

    let mut target_db = db.selected();
    let mut may_replace = false;
    let mut options = Options(&args[3..]);
    while let Some(option) = options.next() {
        match &*option.keyword() {
            b"REPLACE" => may_replace = true,
            b"DB" => target_db = database(db, options.value()?)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    if target_db == db.selected() && destination == source {
        return Err(SAME_KEY);
    }

    let Some(size) = db.read_entry(source).map(Entry::size) else {
        return reply.send(false);
    };
    if !db.headroom().allows(size) {
        return Err(Error::OUT_OF_MEMORY);
    }
    if !may_replace && db.exists_in(target_db, destination) {
        return reply.send(false);
    }

    db.copy(source, target_db, destination);
    reply.send(true)
}
