//! Strings, read and written whole.

pub(super) mod edit;
pub(super) mod lcs;

use russet_store::{Deadline, Str};

use super::keyspace::expiry::{self, Unit};
use super::prelude::*;
use crate::args::pairs;
use crate::table::KeyFlags;

const SET: Event = Event::new(Class::String, "set");
const OVERWRITE: &[Keys] = &[Keys::at(1, "OW update")];

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::data("get", 2, get).flags("readonly fast").keys(READ)
        .doc("1.0.0", "key", "Gives a string."),
    Command::data("getdel", 2, getdel).flags("write fast").keys(TAKE)
        .doc("6.2.0", "key", "Gives a string and deletes it."),
    Command::data("getex", -2, getex).flags("write fast").keys(EXCHANGE)
        .doc("6.2.0", "key [EX seconds | PX milliseconds | EXAT timestamp | PXAT timestamp | PERSIST]", "Gives a string and changes when it expires."),
    Command::data("getset", 3, getset).flags("write denyoom fast").keys(EXCHANGE)
        .doc("1.0.0", "key value", "Replaces a string and gives the old one."),
    Command::data("mget", -2, mget).flags("readonly fast").keys(&[Keys::range(1, -1, 1, "RO access")]).tips("request_policy:multi_shard")
        .doc("1.0.0", "key [key ...]", "Gives several strings."),
    Command::data("mset", -3, mset).flags("write denyoom").keys(&[Keys::range(1, -1, 2, "OW update")]).tips("request_policy:multi_shard response_policy:all_succeeded")
        .doc("1.0.1", "key value [key value ...]", "Stores several strings at once."),
    Command::data("msetnx", -3, msetnx).flags("write denyoom").keys(&[Keys::range(1, -1, 2, "OW insert")])
        .doc("1.0.1", "key value [key value ...]", "Stores several strings, unless any of the keys exists."),
    Command::data("psetex", 4, |db, args, reply| setex(db, args, reply, Unit::MILLIS)).flags("write denyoom").keys(OVERWRITE)
        .doc("2.6.0", "key milliseconds value", "Stores a string for some milliseconds."),
    Command::data("set", -3, set).flags("write denyoom").keys(&[Keys::at(1, "RW access update variable_flags")]).key_finder(set_keys)
        .doc("1.0.0", "key value [NX | XX] [GET] [EX seconds | PX milliseconds | EXAT timestamp | PXAT timestamp | KEEPTTL]", "Stores a string, in place of any value."),
    Command::data("setex", 4, |db, args, reply| setex(db, args, reply, Unit::SECONDS)).flags("write denyoom").keys(OVERWRITE)
        .doc("2.0.0", "key seconds value", "Stores a string for some seconds."),
    Command::data("setnx", 3, msetnx).flags("write denyoom fast").keys(&[Keys::at(1, "OW insert")])
        .doc("1.0.0", "key value", "Stores a string, unless the key exists."),
];

fn get(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(db.read::<Str>(args[1])?.map(Str::bytes))
}

fn getdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    get(db, args, reply)?;
    db.remove(args[1]);
    Ok(())
}

fn getex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let options = SetOptions::new(&args[2..], "PERSIST")?;
    let Some(string) = db.read::<Str>(args[1])? else { return reply.send(Null) };
    reply.put(string.bytes());
    if let Lifetime::Until(deadline) = options.lifetime(db, args)? {
        db.set_deadline(args[1], deadline);
    } else if options.has_alternative {
        db.persist(args[1]);
    }
    Ok(())
}

fn getset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    get(db, args, reply)?;
    store(db, args[1], args[2], Lifetime::Forever);
    Ok(())
}

fn mget(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.array(args.len() - 1);
    for key in &args[1..] {
        reply.put(db.read::<Str>(key).unwrap_or(None).map(Str::bytes));
    }
    Ok(())
}

fn mset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    pairs(&args[1..], "mset")?
        .iter()
        .for_each(|[key, value]| store(db, key, value, Lifetime::Forever));
    reply.ok()
}

fn msetnx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let pairs = pairs(&args[1..], "msetnx")?;
    let are_absent = pairs.iter().all(|[key, _]| db.peek_entry(key).is_none());
    if are_absent {
        pairs.iter().for_each(|[key, value]| store(db, key, value, Lifetime::Forever));
    }
    reply.send(are_absent)
}

fn setex(db: &mut Db, args: Args, reply: &mut Reply, unit: Unit) -> Outcome {
    let deadline = future_deadline(db, args, args[2], unit)?;
    store(db, args[1], args[3], Lifetime::Until(deadline));
    reply.ok()
}

fn set(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let options = SetOptions::new(&args[3..], "KEEPTTL")?;
    let lifetime = options.lifetime(db, args)?;
    if options.get {
        get(db, args, reply)?;
    }
    let is_allowed = options.must_exist.is_none_or(|must| must == db.peek_entry(args[1]).is_some());
    if is_allowed {
        store(db, args[1], args[2], lifetime);
    }
    if options.get { Ok(()) } else { reply.send(is_allowed.then_some(Status("OK"))) }
}

fn set_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    let reads = args[3..].iter().any(|word| word.is("GET"));
    vec![(1, KeyFlags::UPDATE | if reads { KeyFlags::RW | KeyFlags::ACCESS } else { KeyFlags::OW })]
}

#[inline]
fn store(db: &mut Db, key: &[u8], value: &[u8], lifetime: Lifetime) {
    db.replace::<Str>(key, SET, lifetime).set(value);
    if let Lifetime::Until(_) = lifetime {
        db.notify(key, Event::EXPIRE);
    }
}

fn future_deadline(db: &Db, args: Args, word: &[u8], unit: Unit) -> Result<Deadline, Error> {
    let amount = word.integer()?;
    unit.deadline(amount, db.now()).filter(|_| amount > 0).ok_or_else(|| expiry::invalid_time(args))
}

/// The options of `SET`, of which `GETEX` has those about expiry.
#[derive(Default)]
struct SetOptions<'a> {
    must_exist: Option<bool>,
    get: bool,
    expiry: Option<(Unit, &'a [u8])>,
    /// Whether `KEEPTTL` or `PERSIST` was given.
    has_alternative: bool,
}

impl<'a> SetOptions<'a> {
    /// An option may be repeated, but may not contradict another.
    #[inline]
    fn new(words: Args<'a>, alternative: &str) -> Result<Self, Error> {
        let (mut this, mut words) = (Self::default(), Options(words));
        while let Some(word) = words.next() {
            let is_set = alternative == "KEEPTTL";
            match &*word.keyword() {
                b"NX" if is_set && this.must_exist != Some(true) => this.must_exist = Some(false),
                b"XX" if is_set && this.must_exist != Some(false) => this.must_exist = Some(true),
                b"GET" if is_set => this.get = true,
                _ if word.is(alternative) && this.expiry.is_none() => this.has_alternative = true,
                keyword => {
                    let agrees = |unit: &Unit| {
                        !this.has_alternative && this.expiry.is_none_or(|(other, _)| other == *unit)
                    };
                    this.expiry = Some((
                        Unit::named(keyword).filter(agrees).ok_or(Error::SYNTAX)?,
                        words.value()?,
                    ));
                }
            }
        }
        Ok(this)
    }

    #[inline]
    fn lifetime(&self, db: &Db, args: Args) -> Result<Lifetime, Error> {
        Ok(match self.expiry {
            Some((unit, word)) => Lifetime::Until(future_deadline(db, args, word, unit)?),
            None if self.has_alternative => Lifetime::Unchanged,
            None => Lifetime::Forever,
        })
    }
}
