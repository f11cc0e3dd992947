use russet_store::{Deadline, Field};

use super::*;
use crate::EventClass;
use crate::testing::{START, db, propagated, set, set_until, take_events};

const SOON: Deadline = START + 100;
const HSET: KeyspaceEvent = KeyspaceEvent::new(EventClass::Hash, "hset");

/// A database whose only key, `a`, has just expired.
fn with_expired_key() -> Db {
    let mut db = db();
    set_until(&mut db, "a", SOON);
    take_events(&mut db);
    db.set_time(SOON + 1);
    db
}

fn set_field(db: &mut Db, name: &str, deadline: Option<Deadline>) {
    let names = std::iter::once(name.as_bytes());
    let mut hash = db.write_or_create_hash(b"hash", names, HSET).unwrap();
    hash.set(Field {
        name: name.as_bytes(),
        value: b"value",
        deadline,
    });
}

fn run_cycle(db: &mut Db) {
    db.begin_expiry_cycle();
    while db.is_expiring() {
        db.expire_slice();
    }
}

#[test]
fn a_key_lasts_through_the_millisecond_of_its_expire_time() {
    let mut db = with_expired_key();
    assert!(!db.is_live(b"a"));

    db.set_time(SOON);
    assert!(db.is_live(b"a"));
}

#[test]
fn a_read_removes_an_expired_key_and_propagates_that() {
    let mut db = with_expired_key();
    assert!(db.read_entry(b"a").is_none());

    assert!(db.stored(b"a").is_none());
    assert_eq!(db.stats.expired, 1);
    assert_eq!(take_events(&mut db), ["expired a", "keymiss a"]);
    assert_eq!(propagated(&db.feed.stream), ["SELECT 0", "DEL a"]);
}

#[test]
fn a_replica_hides_an_expired_key_from_all_but_its_master() {
    let mut db = with_expired_key();
    db.is_replica = true;

    assert!(db.read_entry(b"a").is_none());
    run_cycle(&mut db);
    assert_eq!(db.stats.expired, 0);

    db.set_ignores_expiry(true);
    assert!(db.read_entry(b"a").is_some());
}

#[test]
fn a_random_key_is_found_even_if_all_have_expired_and_must_stay() {
    let mut db = with_expired_key();
    db.may_expire = false;
    assert_eq!(db.random_key(), Some(b"a".to_vec()));

    db.may_expire = true;
    assert_eq!(db.random_key(), None);
}

#[test]
fn the_cycle_removes_what_nobody_reads_in_bounded_slices() {
    const KEYS: usize = 5_000;
    let mut db = db();
    set(&mut db, "lasting");
    for number in 0..KEYS {
        set_until(&mut db, &number.to_string(), SOON);
    }
    db.set_time(SOON + 1);

    db.begin_expiry_cycle();
    db.expire_slice();
    assert!((1..KEYS as u64).contains(&db.stats.expired));

    run_cycle(&mut db);
    assert_eq!(db.keyspace().len(0), 1);
    assert_eq!(db.stats.expired, KEYS as u64);
}

#[test]
fn a_read_hides_an_expired_field_and_a_write_removes_it() {
    let mut db = db();
    set_field(&mut db, "brief", Some(SOON));
    set_field(&mut db, "lasting", None);
    take_events(&mut db);
    db.set_time(SOON + 1);

    let hash = db.read::<Hash>(b"hash").unwrap().unwrap();
    assert_eq!(hash.get(b"brief"), None);
    assert_eq!(db.stats.expired_fields, 0);

    set_field(&mut db, "third", None);
    assert_eq!(take_events(&mut db), ["hexpired hash", "hset hash"]);
    assert_eq!(propagated(&db.feed.aof), ["SELECT 0", "HDEL hash brief"]);
}

#[test]
fn a_write_removes_the_expired_field_that_it_names_and_only_a_few_others() {
    const FIELDS: usize = 1_000;
    let mut db = db();
    set_field(&mut db, "lasting", None);
    for number in 0..FIELDS {
        set_field(&mut db, &number.to_string(), Some(SOON));
    }
    set_field(&mut db, "named", Some(SOON + 1));
    db.set_time(SOON + 2);

    let names = std::iter::once(&b"named"[..]);
    let hash = db.write_hash(b"hash", names, HSET).unwrap().unwrap();
    assert_eq!(hash.view().get(b"named"), None);
    drop(hash);

    let removed = fields::MAX_UNNAMED_PER_WRITE as u64 + 1;
    assert_eq!(db.stats.expired_fields, removed);
    assert!(propagated(&db.feed.aof)[1].ends_with(" named"));
    assert_eq!(db.read::<Hash>(b"hash").unwrap().unwrap().count(), 1);

    run_cycle(&mut db);
    assert_eq!(db.stats.expired_fields, FIELDS as u64 + 1);
}

#[test]
fn a_hash_goes_with_its_last_field() {
    let mut db = db();
    set_field(&mut db, "first", Some(SOON));
    set_field(&mut db, "second", Some(SOON));
    take_events(&mut db);
    db.set_time(SOON + 1);

    run_cycle(&mut db);
    assert_eq!(take_events(&mut db), ["hexpired hash", "del hash"]);
    assert_eq!(db.stats.expired_fields, 2);
    assert!(db.stored(b"hash").is_none());
}
