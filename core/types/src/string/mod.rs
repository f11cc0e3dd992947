//! Strings, read and written whole.

pub(crate) mod condition;
pub(crate) mod edit;
pub(crate) mod lcs;
pub(crate) mod options;

use std::ops::Range;

use russet_command::Extent;
use russet_db::Propagator;
use russet_db::args::pairs;
use russet_resp::Encode;
use russet_store::Str;
use russet_text::integer::Digits;

use self::options::{Presence, SetOption, SetOptions};
use crate::expire_time::{ExpireTime, TimeUnit};
use crate::prelude::*;

pub(crate) const SET_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::String, "set");

/// The least amount that a string's expire time may be given as, in any unit.
const MIN_EXPIRE_AMOUNT: i64 = 1;

/// The fewest bytes that are cheaper for a reply to refer to than to copy.
const MIN_SHARED_LEN: usize = 16 * 1024;

const INVALID_NUMKEYS: Error = Error::new("ERR invalid numkeys value or out of range");

const OVERWRITES_KEY: &[KeySpec] = &[KeySpec::at(1, &[OW, UPDATE])];

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("get", 2, get)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .since("1.0.0")
        .syntax("key")
        .summary("Gives the string that a key holds."),
    Command::data("getdel", 2, getdel)
        .flags(&[WRITE, FAST])
        .keys(TAKES_FROM_KEY)
        .since("6.2.0")
        .syntax("key")
        .summary("Gives a string and deletes its key."),
    Command::data("getex", -2, getex)
        .flags(&[WRITE, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .since("6.2.0")
        .syntax("key [EX seconds | PX milliseconds | EXAT timestamp | PXAT timestamp | PERSIST]")
        .summary("Gives a string and changes when it expires."),
    Command::data("getset", 3, getset)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .since("1.0.0")
        .syntax("key value")
        .summary("Replaces a string and gives the old one."),
    Command::data("mget", -2, mget)
        .flags(&[READONLY, FAST])
        .keys(&[KeySpec::range(1, -1, 1, &[RO, ACCESS])])
        .tips(&[Tip::RequestMultiShard])
        .since("1.0.0")
        .syntax("key [key ...]")
        .summary("Gives the strings that several keys hold."),
    Command::data("mset", -3, mset)
        .flags(&[WRITE, DENYOOM])
        .keys(&[KeySpec::range(1, -1, 2, &[OW, UPDATE])])
        .tips(&[Tip::RequestMultiShard, Tip::ResponseAllSucceeded])
        .since("1.0.1")
        .syntax("key value [key value ...]")
        .summary("Stores several strings at once."),
    Command::data("msetex", -4, msetex)
        .flags(&[WRITE, DENYOOM])
        .keys(&[KeySpec::at(1, &[OW, UPDATE]).extent(Extent::Counted { step: 2 })])
        .tips(&[Tip::RequestMultiShard, Tip::ResponseAllSucceeded])
        .since("9.1.0")
        .syntax(
            "numkeys key value [key value ...] [NX | XX] [EX seconds | PX milliseconds | EXAT \
             timestamp | PXAT timestamp | KEEPTTL]",
        )
        .summary("Stores several strings at once, with a condition or an expire time."),
    Command::data("msetnx", -3, msetnx)
        .flags(&[WRITE, DENYOOM])
        .keys(&[KeySpec::range(1, -1, 2, &[OW, INSERT])])
        .since("1.0.1")
        .syntax("key value [key value ...]")
        .summary("Stores several strings, unless any of the keys exists."),
    Command::data("psetex", 4, psetex)
        .flags(&[WRITE, DENYOOM])
        .keys(OVERWRITES_KEY)
        .since("2.6.0")
        .syntax("key milliseconds value")
        .summary("Stores a string that expires in some milliseconds."),
    Command::data("set", -3, set)
        .flags(&[WRITE, DENYOOM])
        .keys(&[KeySpec::at(1, &[RW, ACCESS, UPDATE, VARIABLE_FLAGS])])
        .key_finder(set_keys)
        .since("1.0.0")
        .syntax(
            "key value [NX | XX | IFEQ expected | IFNE unwanted | IFDEQ digest | IFDNE digest] \
             [GET] [EX seconds | PX milliseconds | EXAT timestamp | PXAT timestamp | KEEPTTL]",
        )
        .summary("Stores a string, in place of any value."),
    Command::data("setex", 4, setex)
        .flags(&[WRITE, DENYOOM])
        .keys(OVERWRITES_KEY)
        .since("2.0.0")
        .syntax("key seconds value")
        .summary("Stores a string that expires in some seconds."),
    Command::data("setnx", 3, msetnx)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(&[KeySpec::at(1, &[OW, INSERT])])
        .since("1.0.0")
        .syntax("key value")
        .summary("Stores a string, unless the key exists."),
];

/// A whole string, as a reply.
struct StringReply<'a>(Str<'a>);

impl Encode for StringReply<'_> {
    #[inline(always)]
    fn encode(self, reply: &mut Reply) {
        match self.0.contiguous() {
            Some(bytes) if bytes.len() < MIN_SHARED_LEN => bytes.encode(reply),
            _ => put_range(reply, self.0, 0..self.0.len()),
        }
    }
}

/// Adds a range of a string to a reply. A long one is not copied.
#[inline(never)]
fn put_range(reply: &mut Reply, string: Str, range: Range<usize>) {
    if range.len() >= MIN_SHARED_LEN
        && let Some(slices) = string.share(range.clone())
    {
        reply.bulk_of_slices(range.len(), slices);
    } else {
        reply.bulk_in_pieces(range.len(), string.slices(range));
    }
}

/// Reads a string. A key that does not exist counts as an empty string.
#[inline]
pub(crate) fn read_or_empty<'a>(db: &'a mut Db, key: &[u8]) -> Result<Str<'a>, Error> {
    Ok(db.read(key)?.unwrap_or_default())
}

fn get(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(db.read::<Str>(args[1])?.map(StringReply))
}

fn getdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    get(db, args, reply)?;
    db.remove_and_propagate(args[1]);
    Ok(())
}

fn getex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let options = SetOptions::parse(&args[2..], &[SetOption::Persist])?;

    let Some(string) = db.read::<Str>(key)? else {
        return reply.send(Null);
    };
    reply.put(StringReply(string));

    if let Some(time) = options.expire_time {
        let deadline = time.resolve(MIN_EXPIRE_AMOUNT, db.now(), args[0])?;
        db.set_deadline(key, deadline);
    } else if options.persist {
        db.persist(key);
    }
    Ok(())
}

fn getset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    get(db, args, reply)?;
    store_and_propagate(db, args[1], args[2], Lifetime::Forever);
    Ok(())
}

fn mget(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let keys = &args[1..];

    reply.array(keys.len());
    for key in keys {
        // A key of another type is no error here, but a null.
        let string = db.read::<Str>(key).unwrap_or(None);
        reply.put(string.map(StringReply));
    }
    Ok(())
}

fn mset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    for [key, value] in pairs(&args[1..], "mset")? {
        store(db, key, value, Lifetime::Forever);
    }
    reply.ok()
}

/// Runs `MSETNX`, and `SETNX`, which is `MSETNX` with one key.
fn msetnx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let pairs = pairs(&args[1..], "msetnx")?;
    if !are_all_keys(db, pairs, Presence::Absent) {
        return reply.send(false);
    }

    for [key, value] in pairs {
        store(db, key, value, Lifetime::Forever);
    }
    reply.send(true)
}

fn msetex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    const OPTIONS: &[SetOption] = &[SetOption::Nx, SetOption::Xx, SetOption::KeepTtl];

    let numkeys = args[1].integer_in(1..=i32::MAX.into());
    let numkeys = numkeys.map_err(|_| INVALID_NUMKEYS)? as usize;
    let (words, options) = args[2..]
        .split_at_checked(numkeys * 2)
        .ok_or(Error::SYNTAX)?;
    let (pairs, _) = words.as_chunks::<2>();

    let options = SetOptions::parse_replayable(db, options, OPTIONS)?;
    let lifetime = requested_lifetime(db, args, &options)?;

    if let Some(wanted) = options.key_presence
        && !are_all_keys(db, pairs, wanted)
    {
        return reply.send(false);
    }

    for [key, value] in pairs {
        store_and_propagate(db, key, value, lifetime);
    }
    reply.send(true)
}

/// Whether the key of every key-value pair is present, or absent, as `wanted`.
fn are_all_keys(db: &mut Db, pairs: &[[&[u8]; 2]], wanted: Presence) -> bool {
    pairs
        .iter()
        .all(|[key, _]| Presence::of(db.peek_entry(key)) == wanted)
}

fn setex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    set_expiring(db, args, reply, TimeUnit::Seconds)
}

fn psetex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    set_expiring(db, args, reply, TimeUnit::Millis)
}

fn set_expiring(db: &mut Db, args: Args, reply: &mut Reply, unit: TimeUnit) -> Outcome {
    let deadline = ExpireTime::new(unit, args[2]).resolve(MIN_EXPIRE_AMOUNT, db.now(), args[0])?;
    store_and_propagate(db, args[1], args[3], Lifetime::Until(deadline));
    reply.ok()
}

fn set(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let [_, key, value] = *args else {
        return set_with_options(db, args, reply);
    };
    store(db, key, value, Lifetime::Forever);
    reply.ok()
}

// Kept out of line, so that a plain `SET` does not pay for this function's stack frame.
#[inline(never)]
fn set_with_options(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    const OPTIONS: &[SetOption] = &[
        SetOption::Nx,
        SetOption::Xx,
        SetOption::If,
        SetOption::Get,
        SetOption::KeepTtl,
    ];

    let key = args[1];
    let value = args[2];
    let options = SetOptions::parse(&args[3..], OPTIONS)?;
    let lifetime = requested_lifetime(db, args, &options)?;

    if options.get {
        get(db, args, reply)?;
    }

    let is_allowed = if let Some(condition) = options.value_condition {
        condition.is_met(db, key)?
    } else if let Some(wanted) = options.key_presence {
        Presence::of(db.peek_entry(key)) == wanted
    } else {
        true
    };

    // A request with only `PXAT` is already in the form that would be propagated.
    let has_only_pxat = matches!(args[3..], [option, _] if option.is("PXAT"));
    if has_only_pxat {
        store(db, key, value, lifetime);
    } else if is_allowed {
        store_and_propagate(db, key, value, lifetime);
    }

    if options.get {
        // The old value is the reply, whether or not it was replaced.
        Ok(())
    } else if is_allowed {
        reply.ok()
    } else {
        reply.send(Null)
    }
}

/// The key of `SET`, which is read as well as written only with the `GET` option.
fn set_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    let has_get = args[3..].iter().any(|word| word.is("GET"));
    let flags = if has_get {
        RW | ACCESS | UPDATE
    } else {
        OW | UPDATE
    };
    vec![(1, flags)]
}

/// What the options of `SET` or `MSETEX` ask to become of a key's expire time.
#[inline]
fn requested_lifetime(db: &Db, args: Args, options: &SetOptions) -> Result<Lifetime, Error> {
    if let Some(time) = options.expire_time {
        let deadline = time.resolve(MIN_EXPIRE_AMOUNT, db.now(), args[0])?;
        Ok(Lifetime::Until(deadline))
    } else if options.keep_ttl {
        Ok(Lifetime::Unchanged)
    } else {
        Ok(Lifetime::Forever)
    }
}

/// Stores a string in place of any value.
#[inline]
fn store(db: &mut Db, key: &[u8], value: &[u8], lifetime: Lifetime) {
    db.replace::<Str>(key, SET_EVENT, lifetime).set(value);
    if let Lifetime::Until(_) = lifetime {
        db.notify(key, KeyspaceEvent::EXPIRE);
    }
}

/// Stores a string, and propagates that as a `SET` with no condition and no relative time, neither
/// of which would mean the same later.
#[inline]
fn store_and_propagate(db: &mut Db, key: &[u8], value: &[u8], lifetime: Lifetime) {
    store(db, key, value, lifetime);
    db.propagate_as(|feed| propagate_set(feed, key, value, lifetime));
}

#[inline]
fn propagate_set(feed: &mut Propagator, key: &[u8], value: &[u8], lifetime: Lifetime) {
    match lifetime {
        Lifetime::Forever => feed.push(&[b"SET", key, value]),
        Lifetime::Until(time) => feed.push(&[b"SET", key, value, b"PXAT", &Digits::new(time)]),
        Lifetime::Unchanged => feed.push(&[b"SET", key, value, b"KEEPTTL"]),
    }
}
