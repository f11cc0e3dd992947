//! The `CLUSTER` commands of atomic slot migration: the operator's, and `SYNCSLOTS` between nodes.

use std::ops::RangeInclusive;

use russet_cluster::{
    ExportRequest, ImportRequest, MigrationError, MigrationFailure, MigrationOutcome, NodeId,
    SyncStep,
};
use russet_text::integer;

use super::slots::parse_slot;
use super::{cluster, conclude, parts, require_cluster};
use crate::admin::prelude::*;
use crate::clients::{ClientKind, ReplyMode};
use crate::request::wiring::{atomic_migration, cluster as wiring};

pub(super) fn migrateslots(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (cluster, mut env) = parts(cx)?;
    cluster.check_may_migrate()?;

    let mut requests = Vec::new();
    let mut words = &args[2..];
    while let [keyword, rest @ ..] = words {
        if !keyword.is("SLOTSRANGE") {
            return Err(Error::SYNTAX);
        }
        words = rest;
        let ranges = take_ranges(&mut words)?;

        match words {
            [keyword, target, rest @ ..] if keyword.is("NODE") => {
                requests.push(ExportRequest { ranges, target });
                words = rest;
            }
            _ => return Err(Error::SYNTAX),
        }
    }

    cluster.migrate_slots(&mut env, requests)?;
    reply.ok()
}

/// Takes pairs of slots from the front of some words, up to the first word that is no number.
fn take_ranges(words: &mut Args) -> Result<Vec<RangeInclusive<u16>>, Error> {
    let mut ranges = Vec::new();
    while let [first, rest @ ..] = *words
        && integer::parse(first).is_some()
    {
        let first = parse_slot(first)?;
        let [last, rest @ ..] = rest else {
            return Err(MigrationError::NoEndSlot.into());
        };
        let last = parse_slot(last)?;
        if first > last {
            return Err(MigrationError::BackwardRange { first, last }.into());
        }

        ranges.push(first..=last);
        *words = rest;
    }

    if ranges.is_empty() {
        return Err(MigrationError::NoRanges.into());
    }
    Ok(ranges)
}

pub(super) fn getslotmigrations(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cluster(cx)?.describe_migrations(reply);
    Ok(())
}

pub(super) fn cancelslotmigrations(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let (cluster, mut env) = parts(cx)?;
    cluster.cancel_migrations(&mut env)?;
    conclude(cx, reply)
}

pub(super) fn syncslots(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    require_cluster(cx)?;
    let subcommand = args[2];
    if subcommand.is("ESTABLISH") {
        return establish(cx, &args[3..], reply);
    }
    if subcommand.is("FINISH") {
        return finish(cx, &args[3..], reply);
    }

    // Valkey passes all that its source sends on to its replicas. No ability has a name yet.
    if cx.is_from_master() || subcommand.is("CAPA") {
        return Ok(());
    }
    take_step(cx, SyncStep::parse(subcommand).ok_or(Error::SYNTAX)?)
}

fn establish(cx: &mut Context, mut words: Args, reply: &mut Reply) -> Outcome {
    let mut source = None;
    let mut name = None;
    let mut ranges = None;
    while let [keyword, value, rest @ ..] = words {
        match &*keyword.keyword() {
            b"SOURCE" if source.is_none() => source = Some(*value),
            b"NAME" if name.is_none() => name = Some(parse_name(value)?),
            b"SLOTSRANGE" if ranges.is_none() => {
                words = &words[1..];
                ranges = Some(take_ranges(&mut words)?);
                continue;
            }
            _ => return Err(Error::SYNTAX),
        }
        words = rest;
    }
    let (Some(name), Some(ranges), []) = (name, ranges, words) else {
        return Err(Error::SYNTAX);
    };
    let request = ImportRequest { name, ranges };

    if cx.is_from_master() {
        let (cluster, mut env) = parts(cx)?;
        cluster.track_import(&mut env, request);
        return conclude(cx, reply);
    }
    start_import(cx, source.ok_or(Error::SYNTAX)?, request)?;
    conclude(cx, reply)
}

/// Makes the caller the source of an import. It gets no reply after the one to this request.
fn start_import(cx: &mut Context, source: &[u8], request: ImportRequest) -> Outcome {
    if cx.client().kind != ClientKind::Normal || !cx.db.may_block {
        return Err(Error::new(
            "ERR CLUSTER SYNCSLOTS ESTABLISH needs a connection of its own",
        ));
    }

    let client = cx.client().id;
    let (cluster, mut env) = parts(cx)?;
    cluster.start_import(&mut env, client, source, request)?;

    cx.stop_following(cx.connection());
    cx.client().kind = ClientKind::SlotImport;
    cx.client().options.replies = ReplyMode::None;
    Ok(())
}

fn parse_name(word: &[u8]) -> Result<NodeId, Error> {
    NodeId::parse(word).ok_or(Error::SYNTAX)
}

fn finish(cx: &mut Context, words: Args, reply: &mut Reply) -> Outcome {
    let (pairs, []) = words.as_chunks() else {
        return Err(Error::SYNTAX);
    };
    let value_of = |name| {
        let pair = pairs.iter().find(|[keyword, _]| keyword.is(name));
        pair.map(|&[_, value]| value)
    };

    let name = parse_name(value_of("NAME").ok_or(Error::SYNTAX)?)?;
    let message = String::from_utf8_lossy(value_of("MESSAGE").unwrap_or_default());
    let outcome = match value_of("STATE") {
        Some(state) if state.is("SUCCESS") => MigrationOutcome::Success,
        Some(state) if state.is("FAILED") => MigrationFailure::OnMaster(message.into()).into(),
        _ => return Err(Error::SYNTAX),
    };

    // Only a master can say how its own import has ended.
    if !cx.is_from_master() {
        return Err(MigrationError::UnknownJob.into());
    }
    let (cluster, mut env) = parts(cx)?;
    cluster.handle_import_finished(&mut env, name, outcome);
    conclude(cx, reply)
}

fn take_step(cx: &mut Context, step: SyncStep) -> Outcome {
    let client = cx.client().id;
    let mark = atomic_migration::mark_writes(cx);

    let (cluster, mut env) = parts(cx)?;
    cluster.handle_sync_step(&mut env, client, step, mark)?;
    wiring::apply_reconfiguration(cx);
    Ok(())
}
