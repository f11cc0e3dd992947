//! Hashes: fields that expire, and the other commands that name their fields after `FIELDS`.

use russet_command::DataHandler;
use russet_db::Propagator;
use russet_store::{Deadline, Edit, Field, Hash, Scalar};
use russet_text::integer::Digits;

use super::field_list::{ExpireRequest, FieldExpiry, GetRequest, SetRequest, parse_names};
use super::{HDEL_EVENT, HSET_EVENT, names_of, propagate_fields};
use crate::expire_time::{TTL_OF_MISSING, TTL_OF_PERSISTENT, TimeUnit};
use crate::prelude::*;
use crate::string::options::Presence;

const HEXPIRE_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Hash, "hexpire");
const HPERSIST_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::Hash, "hpersist");

/// What `HEXPIRE` answers for a field that does not meet its condition.
const CONDITION_NOT_MET: i64 = 0;
/// What `HEXPIRE` and `HPERSIST` answer for a field whose expire time they changed.
const EXPIRE_TIME_CHANGED: i64 = 1;
/// What `HEXPIRE` answers for a field that it deleted, because the time has already come.
const FIELD_DELETED: i64 = 2;

/// Declares a command that differs from `HEXPIRE` only in its unit.
const fn like_hexpire(name: &'static str, handler: DataHandler) -> Command {
    Command::data(name, -6, handler)
        .flags(&[WRITE, FAST])
        .keys(UPDATES_KEY)
}

/// Declares a command that differs from `HTTL` only in its unit.
const fn like_httl(name: &'static str, handler: DataHandler) -> Command {
    Command::data(name, -5, handler)
        .flags(&[READONLY, FAST])
        .keys(READS_KEY)
        .members(4, 1)
}

pub(crate) const COMMANDS: &[Command] = &[
    like_hexpire("hexpire", hexpire)
        .since("7.4.0")
        .syntax("key seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]")
        .summary("Makes fields of a hash expire in some seconds."),
    like_hexpire("hexpireat", hexpireat)
        .since("7.4.0")
        .syntax("key timestamp [NX | XX | GT | LT] FIELDS numfields field [field ...]")
        .summary("Makes fields of a hash expire at a Unix time in seconds."),
    like_hexpire("hpexpire", hpexpire)
        .since("7.4.0")
        .syntax("key milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]")
        .summary("Makes fields of a hash expire in some milliseconds."),
    like_hexpire("hpexpireat", hpexpireat)
        .since("7.4.0")
        .syntax("key timestamp [NX | XX | GT | LT] FIELDS numfields field [field ...]")
        .summary("Makes fields of a hash expire at a Unix time in milliseconds."),
    like_httl("hexpiretime", hexpiretime)
        .since("7.4.0")
        .syntax("key FIELDS numfields field [field ...]")
        .summary("Gives the Unix times in seconds at which fields of a hash expire."),
    like_httl("hpexpiretime", hpexpiretime)
        .since("7.4.0")
        .syntax("key FIELDS numfields field [field ...]")
        .summary("Gives the Unix times in milliseconds at which fields of a hash expire."),
    like_httl("hpttl", hpttl)
        .tips(UNSTABLE)
        .since("7.4.0")
        .syntax("key FIELDS numfields field [field ...]")
        .summary("Gives the milliseconds until fields of a hash expire."),
    like_httl("httl", httl)
        .tips(UNSTABLE)
        .since("7.4.0")
        .syntax("key FIELDS numfields field [field ...]")
        .summary("Gives the seconds until fields of a hash expire."),
    Command::data("hgetdel", -5, hgetdel)
        .flags(&[WRITE, FAST])
        .keys(TAKES_FROM_KEY)
        .members(4, 1)
        .since("8.0.0")
        .syntax("key FIELDS numfields field [field ...]")
        .summary("Gives the values of fields of a hash, and removes the fields."),
    Command::data("hgetex", -5, hgetex)
        .flags(&[WRITE, FAST])
        .keys(READS_AND_UPDATES_KEY)
        .since("8.0.0")
        .syntax(
            "key [EX seconds | PX milliseconds | EXAT timestamp | PXAT timestamp | PERSIST] \
             FIELDS numfields field [field ...]",
        )
        .summary("Gives the values of fields of a hash, and changes when they expire."),
    Command::data("hpersist", -5, hpersist)
        .flags(&[WRITE, FAST])
        .keys(UPDATES_KEY)
        .members(4, 1)
        .since("7.4.0")
        .syntax("key FIELDS numfields field [field ...]")
        .summary("Removes the expire times of fields of a hash."),
    Command::data("hsetex", -6, hsetex)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(UPDATES_KEY)
        .since("8.0.0")
        .syntax(
            "key [NX | XX] [FNX | FXX] [EX seconds | PX milliseconds | EXAT timestamp | PXAT \
             timestamp | KEEPTTL] FIELDS numfields field value [field value ...]",
        )
        .summary("Sets fields of a hash, with a condition or an expire time."),
];

fn hexpire(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    expire_fields(db, args, reply, TimeUnit::Seconds)
}

fn hpexpire(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    expire_fields(db, args, reply, TimeUnit::Millis)
}

fn hexpireat(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    expire_fields(db, args, reply, TimeUnit::UnixSeconds)
}

fn hpexpireat(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    expire_fields(db, args, reply, TimeUnit::UnixMillis)
}

/// The error for a malformed request. A key of another type is reported ahead of any other fault.
#[cold]
fn refusal(db: &mut Db, key: &[u8], error: Error) -> Error {
    db.peek::<Hash>(key).err().unwrap_or(error)
}

/// The names in a request that has nothing else after its key.
fn named_fields<'a>(db: &mut Db, args: Args<'a>) -> Result<Args<'a>, Error> {
    parse_names(&args[2..]).map_err(|error| refusal(db, args[1], error))
}

fn expire_fields(db: &mut Db, args: Args, reply: &mut Reply, unit: TimeUnit) -> Outcome {
    let ExpireRequest {
        deadline,
        conditions,
        names,
    } = ExpireRequest::parse(args, unit, db.now()).map_err(|error| refusal(db, args[1], error))?;

    let change = ExpiryChange::new(db, Some(deadline));
    let allows = |old| conditions.allow(old, deadline);

    reply.array(names.len());
    change.apply(db, args[1], names, allows, |outcome| {
        reply.put(match outcome {
            FieldOutcome::Missing => TTL_OF_MISSING,
            FieldOutcome::Skipped(_) => CONDITION_NOT_MET,
            FieldOutcome::Changed(_) if change == ExpiryChange::Delete => FIELD_DELETED,
            FieldOutcome::Changed(_) => EXPIRE_TIME_CHANGED,
        });
    })
}

fn hpersist(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let names = named_fields(db, args)?;
    let allows = |old: Option<Deadline>| old.is_some();

    reply.array(names.len());
    ExpiryChange::Persist.apply(db, args[1], names, allows, |outcome| {
        reply.put(match outcome {
            FieldOutcome::Missing => TTL_OF_MISSING,
            FieldOutcome::Skipped(_) => TTL_OF_PERSISTENT,
            FieldOutcome::Changed(_) => EXPIRE_TIME_CHANGED,
        });
    })
}

fn httl(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_field_ttls(db, args, reply, TimeUnit::Seconds)
}

fn hpttl(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_field_ttls(db, args, reply, TimeUnit::Millis)
}

fn hexpiretime(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_field_ttls(db, args, reply, TimeUnit::UnixSeconds)
}

fn hpexpiretime(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    send_field_ttls(db, args, reply, TimeUnit::UnixMillis)
}

fn send_field_ttls(db: &mut Db, args: Args, reply: &mut Reply, unit: TimeUnit) -> Outcome {
    let names = named_fields(db, args)?;
    let now = db.now();
    let hash = db.read::<Hash>(args[1])?;

    reply.array(names.len());
    for name in names {
        match hash.and_then(|hash| hash.field(name)) {
            Some(field) => reply.put(unit.ttl(field.deadline, now)),
            None => reply.put(TTL_OF_MISSING),
        };
    }
    Ok(())
}

fn hgetdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let names = named_fields(db, args)?;

    let mut hash = db.write_or_create_hash(key, names.iter().copied(), HDEL_EVENT)?;
    reply.array(names.len());
    for name in names {
        reply.put(hash.view().get(name));
        hash.remove(name);
    }
    let has_changed = hash.cell().changes() > 0;
    drop(hash);

    if has_changed {
        db.propagate_as(|feed| feed.push_list(&[b"HDEL", key], names));
    }
    Ok(())
}

fn hgetex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let GetRequest { expiry, names } =
        GetRequest::parse(args, db.now()).map_err(|error| refusal(db, key, error))?;

    let change = ExpiryChange::new(db, expiry.deadline());
    let allows = |old: Option<Deadline>| match expiry {
        FieldExpiry::At(..) => true,
        FieldExpiry::Persist => old.is_some(),
        FieldExpiry::Unspecified | FieldExpiry::KeepTtl => false,
    };

    reply.array(names.len());
    change.apply(db, key, names, allows, |outcome| {
        match outcome {
            FieldOutcome::Missing => reply.put(Null),
            FieldOutcome::Skipped(value) | FieldOutcome::Changed(value) => reply.put(value),
        };
    })
}

fn hsetex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let request = SetRequest::parse(db, args)?;
    let pairs = request.pairs;

    let presence = Presence::of(db.peek::<Hash>(key)?);
    if let Some(wanted) = request.key_presence
        && presence != wanted
    {
        return reply.send(false);
    }

    let deadline = request.expiry.deadline();
    let is_due = deadline.is_some_and(|deadline| db.is_due(deadline));

    // Fields whose time has already come are set and then removed, so that both events are seen.
    let stored_deadline = if is_due { None } else { deadline };
    let are_set = set_fields_if_allowed(db, key, &request, stored_deadline)?;
    if !are_set {
        return reply.send(false);
    }
    if deadline.is_some() {
        db.notify(key, HEXPIRE_EVENT);
    }
    if is_due
        && let Some(mut hash) =
            db.write_hash(key, names_of(pairs), KeyspaceEvent::FIELDS_EXPIRED)?
    {
        // Each field has been counted as it was set.
        hash.change_count = Some(0);
        for [name, _] in pairs {
            hash.remove(name);
        }
    }

    db.propagate_as(|feed| {
        if is_due {
            let names: Vec<&[u8]> = names_of(pairs).collect();
            feed.push_list(&[b"HDEL", key], &names);
        } else if request.expiry == FieldExpiry::KeepTtl {
            let count = Digits::new(pairs.len() as i64);
            let head: Args = &[b"HSETEX", key, b"KEEPTTL", b"FIELDS", &count];
            feed.push_list(head, pairs.as_flattened());
        } else {
            propagate_fields(feed, key, pairs, deadline);
        }
    });
    reply.send(true)
}

/// Sets all the fields of `HSETEX`, or none if one fails `FNX` or `FXX`. Returns whether it did.
fn set_fields_if_allowed(
    db: &mut Db,
    key: &[u8],
    request: &SetRequest,
    deadline: Option<Deadline>,
) -> Result<bool, Error> {
    let pairs = request.pairs;
    let mut hash = db.write_or_create_hash(key, names_of(pairs), HSET_EVENT)?;

    if let Some(wanted) = request.field_presence {
        let presence = |name| Presence::of(hash.view().get(name));
        if pairs.iter().any(|[name, _]| presence(name) != wanted) {
            return Ok(false);
        }
    }

    hash.expect(pairs.len());
    for [name, value] in pairs {
        let deadline = if request.expiry == FieldExpiry::KeepTtl {
            hash.view().field(name).and_then(|old| old.deadline)
        } else {
            deadline
        };
        hash.set(Field {
            name,
            value,
            deadline,
        });
    }
    Ok(true)
}

/// What is to become of the expire times of some fields.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ExpiryChange {
    Persist,
    ExpireAt(Deadline),
    /// The new expire time has already come, so the fields go at once.
    Delete,
}

/// What an [`ExpiryChange`] does to one field. A field that exists comes with its value.
enum FieldOutcome<'a> {
    Missing,
    Skipped(Scalar<'a>),
    Changed(Scalar<'a>),
}

impl ExpiryChange {
    fn new(db: &Db, deadline: Option<Deadline>) -> Self {
        match deadline {
            None => Self::Persist,
            Some(deadline) if db.is_due(deadline) => Self::Delete,
            Some(deadline) => Self::ExpireAt(deadline),
        }
    }

    /// Changes each named field whose present expire time `allows` accepts, and tells `report` of
    /// every name in turn.
    fn apply(
        self,
        db: &mut Db,
        key: &[u8],
        names: Args,
        allows: impl Fn(Option<Deadline>) -> bool,
        mut report: impl FnMut(FieldOutcome),
    ) -> Outcome {
        let mut hash = db.write_or_create_hash(key, names.iter().copied(), self.event())?;
        let mut changed = Vec::new();

        for &name in names {
            let Some(field) = hash.view().field(name) else {
                report(FieldOutcome::Missing);
                continue;
            };
            if !allows(field.deadline) {
                report(FieldOutcome::Skipped(field.value));
                continue;
            }

            report(FieldOutcome::Changed(field.value));
            changed.push(name);
            match self {
                Self::Persist => hash.set_deadline(name, None),
                Self::ExpireAt(deadline) => hash.set_deadline(name, Some(deadline)),
                Self::Delete => {
                    hash.remove(name);
                }
            }
        }
        drop(hash);

        db.propagate_as(|feed| self.propagate(feed, key, &changed));
        Ok(())
    }

    fn event(self) -> KeyspaceEvent {
        match self {
            Self::Persist => HPERSIST_EVENT,
            Self::ExpireAt(_) => HEXPIRE_EVENT,
            Self::Delete => KeyspaceEvent::FIELDS_EXPIRED,
        }
    }

    fn propagate(self, feed: &mut Propagator, key: &[u8], names: Args) {
        if names.is_empty() {
            return;
        }

        let count = Digits::new(names.len() as i64);
        match self {
            Self::Persist => feed.push_list(&[b"HPERSIST", key, b"FIELDS", &count], names),
            Self::ExpireAt(deadline) => {
                let time = Digits::new(deadline);
                feed.push_list(&[b"HPEXPIREAT", key, &time, b"FIELDS", &count], names);
            }
            Self::Delete => feed.push_list(&[b"HDEL", key], names),
        }
    }
}
