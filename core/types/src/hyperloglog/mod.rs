//! HyperLogLogs: estimating how many distinct elements were seen, in a string of about 12 KiB.

mod blocks;
mod dense;
mod estimate;
mod registers;
mod sketch;
mod sparse;

use russet_store::Str;
use russet_vector::{Level, registers as kernels};

use self::estimate::estimate_cardinality;
use self::registers::{Observation, REGISTER_COUNT, Registers};
use self::sketch::{OwnedSketch, Sketch};
use crate::prelude::*;

const PFADD_EVENT: KeyspaceEvent = KeyspaceEvent::new(EventClass::String, "pfadd");

/// How many random elements `PFSELFTEST` adds.
const SELF_TEST_ELEMENTS: u64 = 1_000_000;
/// `PFSELFTEST` checks its estimates each time that the elements have grown by this factor.
const SELF_TEST_CHECKPOINT_FACTOR: u64 = 10;
/// `PFSELFTEST` allows an error of one part in this many, which is six standard errors of 0.81%.
const SELF_TEST_ERROR_DIVISOR: u64 = 20;

const MISSING_KEY: Error = Error::new("ERR The specified key does not exist");
const NOT_SPARSE: Error = Error::new("ERR HLL encoding is not sparse");
const ENCODINGS_DISAGREE: Error = Error::new("ERR TESTFAILED dense/sparse disagree");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("pfadd", -2, pfadd)
        .flags(&[WRITE, DENYOOM, FAST])
        .keys(INSERTS_IN_KEY)
        .since("2.8.9")
        .syntax("key [element [element ...]]")
        .summary("Adds elements to a HyperLogLog."),
    Command::data("pfcount", -2, pfcount)
        .flags(&[READONLY])
        .traits(&[Traits::MAY_REPLICATE])
        .keys(&[KeySpec::range(1, -1, 1, &[RW, ACCESS])])
        .since("2.8.9")
        .syntax("key [key ...]")
        .summary("Estimates how many distinct elements some HyperLogLogs have seen."),
    Command::data("pfdebug", 3, pfdebug)
        .flags(&[WRITE, DENYOOM, ADMIN])
        .keys(&[KeySpec::at(2, &[RW, ACCESS])])
        .since("2.8.9")
        .syntax("<DECODE | ENCODING | GETREG | TODENSE> key")
        .summary("Shows the encoding or the registers of a HyperLogLog, or makes it dense."),
    Command::data("pfmerge", -2, pfmerge)
        .flags(&[WRITE, DENYOOM])
        .keys(&[
            KeySpec::at(1, &[RW, ACCESS, INSERT]),
            KeySpec::range(2, -1, 1, &[RO, ACCESS]),
        ])
        .since("2.8.9")
        .syntax("destination [source [source ...]]")
        .summary("Merges HyperLogLogs into one."),
    Command::data("pfselftest", 1, pfselftest)
        .flags(&[ADMIN])
        .since("2.8.9")
        .summary("Checks that sparse and dense HyperLogLogs agree, and estimate well."),
];

fn pfadd(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = args[1];
    let elements = args[2..].iter();
    let mut observations = elements.map(|element| Observation::of(element)).peekable();
    let max_sparse_len = db.max_sparse_len;
    let old = as_sketch(db.peek(key)?)?;

    // A dense sketch keeps its size, so it is changed where it lies, and only if it must be.
    if let Some(old) = old
        && old.is_dense()
    {
        let higher: Vec<_> = observations
            .filter(|observation| old.is_raised_by(*observation))
            .collect();
        if !higher.is_empty() {
            raise_in_place(db, key, &higher)?;
        }
        return reply.send(!higher.is_empty());
    }

    // A sparse sketch is copied only once it must be changed.
    if let Some(old) = old {
        while observations
            .next_if(|&next| !old.is_raised_by(next))
            .is_some()
        {}
        if observations.peek().is_none() {
            return reply.send(false);
        }
    }

    // Creating the key is a change, even with no elements.
    let mut changes = if old.is_none() { 1 } else { 0 };
    let mut sketch = OwnedSketch::from(old.unwrap_or(Sketch::EMPTY));
    for observation in observations {
        let is_raised = sketch.raise(observation, max_sparse_len);
        if is_raised {
            changes += 1;
        }
    }

    if changes > 0 {
        sketch.invalidate_cache();
        store(db, key, PFADD_EVENT, &sketch, changes)?;
    }
    reply.send(changes > 0)
}

/// Raises registers of a key that is known to hold a dense sketch.
fn raise_in_place(db: &mut Db, key: &[u8], observations: &[Observation]) -> Outcome {
    let mut string = db.write_or_create::<Str>(key, PFADD_EVENT)?;

    let mut changes = 0;
    for &observation in observations {
        let is_raised = sketch::raise_stored(&mut string, observation);
        if is_raised {
            changes += 1;
        }
    }
    string.change_count = Some(changes);
    Ok(())
}

fn pfcount(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let [_, key] = args else {
        return count_union(db, &args[1..], reply);
    };

    let sketch = as_sketch(db.read(key)?)?.unwrap_or(Sketch::EMPTY);
    if let Some(cardinality) = sketch.cached_cardinality() {
        return reply.send(cardinality);
    }

    let cardinality = estimate_cardinality(&sketch.histogram());
    let mut string = db.write_or_create::<Str>(key, KeyspaceEvent::UNANNOUNCED)?;
    sketch::cache_cardinality(&mut string, cardinality);
    reply.send(cardinality)
}

// Kept out of line, so that counting one key does not pay for the stack that registers take.
#[inline(never)]
fn count_union(db: &mut Db, keys: Args, reply: &mut Reply) -> Outcome {
    let mut union = [0; REGISTER_COUNT];
    merge_keys(db, keys, &mut union)?;
    reply.send(estimate_cardinality(&kernels::histogram(
        Level::new(),
        &union,
    )))
}

fn pfmerge(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let destination = args[1];
    let mut union = [0; REGISTER_COUNT];
    let has_dense_source = merge_keys(db, &args[1..], &mut union)?;

    let old = as_sketch(db.peek(destination)?)?;
    let mut sketch = OwnedSketch::from(old.unwrap_or(Sketch::EMPTY));
    if has_dense_source {
        sketch.set_dense(&union);
    } else {
        sketch.raise_all(&union, db.max_sparse_len);
    }

    sketch.invalidate_cache();
    store(db, destination, PFADD_EVENT, &sketch, 1)?;
    reply.ok()
}

/// Raises each register to the highest value that it has in any of some keys. Returns whether any
/// of those is dense.
fn merge_keys(db: &mut Db, keys: Args, union: &mut Registers) -> Result<bool, Error> {
    let mut has_dense_source = false;
    for key in keys {
        if let Some(sketch) = as_sketch(db.read(key)?)? {
            sketch.merge_into(union);
            has_dense_source |= sketch.is_dense();
        }
    }
    Ok(has_dense_source)
}

fn pfdebug(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let subcommand = args[1];
    let key = args[2];
    let sketch = as_sketch(db.peek(key)?)?.ok_or(MISSING_KEY)?;
    let is_dense = sketch.is_dense();

    match &*subcommand.keyword() {
        b"ENCODING" => return reply.send(Status(if is_dense { "dense" } else { "sparse" })),
        b"DECODE" if is_dense => return Err(NOT_SPARSE),
        b"DECODE" => {
            let runs: Vec<String> = sketch.sparse_runs().map(|run| run.to_string()).collect();
            return reply.send(&*runs.join(" "));
        }
        b"GETREG" => reply.send_all(Aggregate::Array, sketch.registers().map(i64::from))?,
        b"TODENSE" => reply.send(!is_dense)?,
        _ => {
            return Err(Error::quoting(
                "ERR Unknown PFDEBUG subcommand '",
                subcommand,
                "'",
            ));
        }
    }

    // As in Redis, `GETREG` leaves the value dense too.
    if !is_dense {
        let mut sketch = OwnedSketch::from(sketch);
        sketch.make_dense();
        store(db, key, KeyspaceEvent::UNANNOUNCED, &sketch, 1)?;
    }
    Ok(())
}

fn pfselftest(db: &mut Db, _: Args, reply: &mut Reply) -> Outcome {
    let mut rng = db.rng();
    let mut sparse = OwnedSketch::from(Sketch::EMPTY);
    let mut dense = OwnedSketch::from(Sketch::EMPTY);
    dense.make_dense();

    let mut next_checkpoint = 1;
    for count in 1..=SELF_TEST_ELEMENTS {
        let observation = Observation::of(&rng.u64(..).to_le_bytes());
        sparse.raise(observation, db.max_sparse_len);
        dense.raise(observation, db.max_sparse_len);

        if count == next_checkpoint {
            check_estimates(sparse.as_sketch(), dense.as_sketch(), count)?;
            next_checkpoint *= SELF_TEST_CHECKPOINT_FACTOR;
        }
    }
    reply.ok()
}

/// Checks two sketches that have seen the same `count` distinct elements.
fn check_estimates(sparse: Sketch, dense: Sketch, count: u64) -> Outcome {
    if dense.registers() != sparse.registers() {
        return Err(ENCODINGS_DISAGREE);
    }

    let error = estimate_cardinality(&dense.histogram()).abs_diff(count);
    if error > count / SELF_TEST_ERROR_DIVISOR + 1 {
        return Err(format!("ERR TESTFAILED Too big error. card:{count} abserr:{error}").into());
    }
    Ok(())
}

/// Checks that a string which was looked up, if there is one, is a HyperLogLog.
fn as_sketch(string: Option<Str<'_>>) -> Result<Option<Sketch<'_>>, Error> {
    // A sketch is about half a piece at most, so the first piece of a longer string is no sketch.
    let bytes = string.map(Str::first_piece);
    bytes.map(Sketch::new).transpose()
}

fn store(
    db: &mut Db,
    key: &[u8],
    event: KeyspaceEvent,
    sketch: &OwnedSketch,
    changes: u64,
) -> Outcome {
    let mut string = db.write_or_create::<Str>(key, event)?;
    string.set(sketch.bytes());
    string.mark_edited();
    string.change_count = Some(changes);
    Ok(())
}
