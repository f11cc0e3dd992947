//! `CLUSTER SETSLOT`, which a master first passes on to its replicas if they all understand it.

use russet_cluster::SlotAction;
use russet_store::Deadline;

use super::slots::parse_slot;
use super::{cluster, conclude, parts};
use crate::admin::prelude::*;
use crate::request::wiring::cluster::slot_aware_replicas;

/// For how many milliseconds the command waits for replicas, without a `TIMEOUT`.
const DEFAULT_WAIT: Deadline = 2_000;

const INVALID_ACTION: Error =
    Error::new("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP");
const NO_REPLICAS: Error = Error::new("NOREPLICAS Not enough good replicas to write.");

/// For how long the command waits for replicas, and what it does then.
#[derive(Clone, Copy)]
enum Patience {
    /// The command takes effect after a short wait, as it would at once in Redis.
    Default,
    /// The command fails at the time of its `TIMEOUT`, if that is not 0.
    Until(Option<Deadline>),
}

pub(super) fn setslot(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let is_from_master = cx.is_from_master();
    if !is_from_master {
        cluster(cx)?.check_may_set_slot()?;
    }
    let slot = parse_slot(args[2])?;
    let (action, options) = parse_action(&args[3..])?;

    if is_from_master {
        cluster(cx)?.follow_set_slot(slot, action);
        return conclude(cx, reply);
    }

    let patience = match options {
        [] => Patience::Default,
        [word] if word.is("TIMEOUT") => return Err(Error::new("ERR Missing timeout value")),
        [word, millis] if word.is("TIMEOUT") => Patience::Until(cx.db.timeout_millis(millis)?),
        _ => return Err(INVALID_ACTION),
    };
    let has_keys = cx.db.keyspace().slot_len(slot) > 0 && !cx.db.is_slot_hidden(slot);
    let change = cluster(cx)?.plan_slot_change(slot, action, has_keys)?;

    if let Some(wait) = replicate_first(cx, args, patience)? {
        return cx.db.wait(wait);
    }

    let (cluster, mut env) = parts(cx)?;
    cluster.set_slot(&mut env, change);
    conclude(cx, reply)
}

/// Reads the action, and gives it with the words that follow it.
fn parse_action<'a>(words: Args<'a>) -> Result<(SlotAction<'a>, Args<'a>), Error> {
    Ok(match (&*words[0].keyword(), &words[1..]) {
        (b"MIGRATING", [node, rest @ ..]) => (SlotAction::Migrating(node), rest),
        (b"IMPORTING", [node, rest @ ..]) => (SlotAction::Importing(node), rest),
        (b"NODE", [node, rest @ ..]) => (SlotAction::Node(node), rest),
        (b"STABLE", rest) => (SlotAction::Stable, rest),
        _ => return Err(INVALID_ACTION),
    })
}

/// Sends the request to the replicas, and gives what to wait for until they have applied it. The
/// command runs again whenever a replica has come further, and once more when its time is up.
fn replicate_first(
    cx: &mut Context,
    args: Args,
    patience: Patience,
) -> Result<Option<BlockRequest>, Error> {
    let request_number = cx.client().commands;
    let is_first_run = cx.client().replicated_request != Some(request_number);

    // Replicas that wait for the offset to stand still, as in a failover, are sent nothing.
    if is_first_run {
        let replicas = slot_aware_replicas(cx, |options| options.follows_set_slot());
        if replicas == 0 || cx.pause.is_on() {
            return Ok(None);
        }

        cx.db.replicate_only(args);
        cx.client().replicated_request = Some(request_number);
        cx.client().replication_offset = cx.replication.offset(&cx.db);
    }

    let offset = cx.client().replication_offset;
    if cx.replication.count_acked(offset) == cx.replication.online_replicas().count() {
        return Ok(None);
    }
    if !cx.db.may_block {
        return match patience {
            Patience::Until(_) if !is_first_run => Err(NO_REPLICAS),
            _ => Ok(None),
        };
    }

    cx.replication.request_acks(offset);
    let deadline = match patience {
        Patience::Default => Some(cx.clock.millis() + DEFAULT_WAIT),
        Patience::Until(deadline) => deadline,
    };
    Ok(Some(BlockRequest::unkeyed(deadline)))
}
