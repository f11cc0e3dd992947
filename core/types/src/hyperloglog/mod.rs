//! HyperLogLogs: estimating how many distinct elements were seen, in a string of about 12 KiB.

mod blocks;
mod dense;
mod estimate;
mod registers;
mod sketch;
mod sparse;

use russet_db::WriteGuard;
use russet_store::{Str, StrMut};
use russet_vector::{Level, registers as kernels};

use self::estimate::estimate_cardinality;
use self::registers::{Observation, Registers};
use self::sketch::{Sketch, SketchDraft};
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
    let observations = args[2..].iter().map(|element| Observation::of(element));
    let max_sparse_len = db.max_sparse_len;
    let mut string = db.write_or_create::<Str>(args[1], PFADD_EVENT)?;

    let changes = if !string.is_new() && Sketch::new(string.view().first_piece())?.is_dense() {
        add_to_dense(&mut string, observations)?
    } else {
        add_to_sparse(&mut string, observations, max_sparse_len)?
    };
    string.change_count = Some(changes);
    reply.send(changes > 0)
}

/// Raises the registers of a dense sketch where it lies, and returns how many changes that made.
fn add_to_dense(
    string: &mut StrMut,
    mut observations: impl Iterator<Item = Observation>,
) -> Result<u64, Error> {
    let mut changes = 0;
    loop {
        // Most elements raise nothing, and are passed over without opening the string again.
        let sketch = Sketch::new(string.view().first_piece())?;
        let Some(higher) = observations.find(|&next| sketch.is_dense_raised_by(next)) else {
            return Ok(changes);
        };
        sketch::raise_stored(string, higher);
        changes += 1;
    }
}

/// Raises the registers of a sparse or a new sketch, and returns how many changes that made.
fn add_to_sparse<'a>(
    string: &mut WriteGuard<'a, StrMut<'a>>,
    observations: impl Iterator<Item = Observation>,
    max_sparse_len: u64,
) -> Result<u64, Error> {
    // Only a sketch that something was appended to has several pieces.
    let bytes = string.view().joined();
    let mut sketch = SketchDraft::from(Sketch::EMPTY);
    let mut changes = 0;
    if string.is_new() {
        // Creating the key is a change, even with no elements.
        changes += 1;
    } else {
        sketch = Sketch::new(&bytes)?.into();
    }

    for observation in observations {
        let is_raised = sketch.raise(observation, max_sparse_len)?;
        if is_raised {
            changes += 1;
        }
    }

    if changes > 0 {
        sketch.invalidate_cache();
        let changed = sketch.into_bytes();
        string.set(&changed);
        string.mark_edited();
    }
    Ok(changes)
}

fn pfcount(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let [_, key] = args else {
        return count_union(db, &args[1..], reply);
    };

    let sketch = as_sketch(db.read(key)?)?.unwrap_or(Sketch::EMPTY);
    if let Some(cardinality) = sketch.cached_cardinality() {
        return reply.send(cardinality);
    }

    let cardinality = estimate_cardinality(&sketch.histogram()?);
    let mut string = db.write_or_create::<Str>(key, KeyspaceEvent::UNANNOUNCED)?;
    sketch::cache_cardinality(&mut string, cardinality);
    reply.send(cardinality)
}

// Kept out of line, so that counting one key does not pay for the stack that registers take.
#[inline(never)]
fn count_union(db: &mut Db, keys: Args, reply: &mut Reply) -> Outcome {
    let mut union = Registers::ZERO;
    merge_keys(db, keys, &mut union)?;
    reply.send(estimate_cardinality(&kernels::histogram(
        Level::new(),
        &union.0,
    )))
}

fn pfmerge(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let destination = args[1];
    let mut union = Registers::ZERO;
    let has_dense_source = merge_keys(db, &args[1..], &mut union)?;

    let max_sparse_len = db.max_sparse_len;
    let old = as_sketch(db.peek(destination)?)?;
    let mut sketch = SketchDraft::from(old.unwrap_or(Sketch::EMPTY));
    if has_dense_source {
        sketch.set_dense(&union);
    } else {
        sketch.raise_all(&union, max_sparse_len)?;
    }

    sketch.invalidate_cache();
    let bytes = sketch.into_bytes();
    store(db, destination, PFADD_EVENT, &bytes)?;
    reply.ok()
}

/// Raises each register to the highest value that it has in any of some keys. Returns whether any
/// of those is dense.
fn merge_keys(db: &mut Db, keys: Args, union: &mut Registers) -> Result<bool, Error> {
    let mut has_dense_source = false;
    for key in keys {
        if let Some(sketch) = as_sketch(db.read(key)?)? {
            sketch.merge_into(union)?;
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
        b"GETREG" => reply.send_all(Aggregate::Array, sketch.registers()?.0.map(i64::from))?,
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
        let mut sketch = SketchDraft::from(sketch);
        sketch.make_dense()?;
        let bytes = sketch.into_bytes();
        store(db, key, KeyspaceEvent::UNANNOUNCED, &bytes)?;
    }
    Ok(())
}

fn pfselftest(db: &mut Db, _: Args, reply: &mut Reply) -> Outcome {
    let mut rng = db.rng();
    let mut sparse = SketchDraft::from(Sketch::EMPTY);
    let mut dense = SketchDraft::from(Sketch::EMPTY);
    dense.make_dense()?;

    let mut next_checkpoint = 1;
    for count in 1..=SELF_TEST_ELEMENTS {
        let observation = Observation::of(&rng.u64(..).to_le_bytes());
        sparse.raise(observation, db.max_sparse_len)?;
        dense.raise(observation, db.max_sparse_len)?;

        if count == next_checkpoint {
            check_estimates(sparse.as_sketch(), dense.as_sketch(), count)?;
            next_checkpoint *= SELF_TEST_CHECKPOINT_FACTOR;
        }
    }
    reply.ok()
}

/// Checks two sketches that have seen the same `count` distinct elements.
fn check_estimates(sparse: Sketch, dense: Sketch, count: u64) -> Outcome {
    if dense.registers()? != sparse.registers()? {
        return Err(ENCODINGS_DISAGREE);
    }

    let error = estimate_cardinality(&dense.histogram()?).abs_diff(count);
    if error > count / SELF_TEST_ERROR_DIVISOR + 1 {
        return Err(format!("ERR TESTFAILED Too big error. card:{count} abserr:{error}").into());
    }
    Ok(())
}

/// Checks that a string which was looked up, if there is one, is a HyperLogLog.
fn as_sketch(string: Option<Str<'_>>) -> Result<Option<Sketch<'_>>, Error> {
    // A sketch is about half a piece at most, so the first piece of a longer string is enough
    // to show that it is damaged.
    let bytes = string.map(Str::first_piece);
    bytes.map(Sketch::new).transpose()
}

fn store(db: &mut Db, key: &[u8], event: KeyspaceEvent, bytes: &[u8]) -> Outcome {
    let mut string = db.write_or_create::<Str>(key, event)?;
    string.set(bytes);
    string.mark_edited();
    Ok(())
}
