//! The `CLUSTER` commands that add and remove nodes, and change their roles and epochs.

use std::net::IpAddr;

use russet_cluster::{AfterReset, Direction, EpochBump, FailoverMode, ResetMode};
use russet_config::BUS_OFFSET;

use super::{cluster, conclude, has_keys, parts, require_cluster};
use crate::admin::prelude::*;
use crate::request::wiring::cluster as wiring;

pub(super) fn meet(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (cluster, mut env) = parts(cx)?;
    let port = port_number(args[3], "base")?;
    let bus_port = match args[4..] {
        [] => port.saturating_add(BUS_OFFSET.into()),
        [word] => port_number(word, "bus")?,
        _ => return Err(Error::subcommand(args)),
    };

    let invalid_address =
        || Error::quoting("ERR Invalid node address specified: ", args[2], "").and(":", args[3]);
    let ip = parse_ip(args[2]).ok_or_else(invalid_address)?;
    let port = as_port(port).ok_or_else(invalid_address)?;
    let bus_port = as_port(bus_port).ok_or_else(invalid_address)?;

    cluster.meet(&mut env, ip, port, bus_port);
    reply.ok()
}

/// Reads a port as any integer, since Redis has another error for one that is out of range.
fn port_number(word: &[u8], kind: &str) -> Result<i64, Error> {
    word.integer()
        .map_err(|_| Error::quoting(&format!("ERR Invalid {kind} port specified: "), word, ""))
}

fn as_port(number: i64) -> Option<u16> {
    number.try_into().ok().filter(|&port| port != 0)
}

fn parse_ip(word: &[u8]) -> Option<IpAddr> {
    str::from_utf8(word).ok()?.parse().ok()
}

pub(super) fn forget(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (cluster, env) = parts(cx)?;
    cluster.forget(&env, args[2])?;
    conclude(cx, reply)
}

pub(super) fn replicate(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    match args[2..] {
        [_] => {}
        [no, one] if no.is("NO") && one.is("ONE") => {
            let (cluster, mut env) = parts(cx)?;
            let after = cluster.replicate_no_one(&mut env);
            return conclude_leaving(cx, after, reply);
        }
        _ => return Err(Error::subcommand(args)),
    }

    let has_keys = has_keys(cx);
    cluster(cx)?.replicate(args[2], has_keys)?;
    wiring::restart_stopped_replication(cx);
    conclude(cx, reply)
}

pub(super) fn failover(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let is_from_master = cx.is_from_master();
    let (cluster, mut env) = parts(cx)?;
    let mode = match args[2..] {
        [] => FailoverMode::Coordinated,
        // A master that is shutting down tells all its replicas which of them is to replace it.
        [force, option, id] if is_from_master && force.is("FORCE") && option.is("REPLICAID") => {
            if id != cluster.my_id().as_str().as_bytes() {
                return reply.ok();
            }
            FailoverMode::Force
        }
        [word] if word.is("FORCE") => FailoverMode::Force,
        [word] if word.is("TAKEOVER") => FailoverMode::Takeover,
        [_] => return Err(Error::SYNTAX),
        _ => return Err(Error::subcommand(args)),
    };

    cluster.fail_over(&mut env, mode)?;
    conclude(cx, reply)
}

pub(super) fn reset(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let has_keys = has_keys(cx);
    let (cluster, mut env) = parts(cx)?;
    let mode = match args[2..] {
        [] => ResetMode::Soft,
        [word] if word.is("SOFT") => ResetMode::Soft,
        [word] if word.is("HARD") => ResetMode::Hard,
        [_] => return Err(Error::SYNTAX),
        _ => return Err(Error::subcommand(args)),
    };

    let after = cluster.reset(&mut env, mode, has_keys)?;
    conclude_leaving(cx, after, reply)
}

/// Ends a command by which this node may have left its shard.
fn conclude_leaving(cx: &mut Context, after: AfterReset, reply: &mut Reply) -> Outcome {
    wiring::apply_reconfiguration(cx);
    if after == AfterReset::FlushData {
        wiring::flush_replica(cx);
    }
    reply.ok()
}

pub(super) fn bumpepoch(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let status = match cluster(cx)?.bump_epoch() {
        EpochBump::Bumped(epoch) => format!("BUMPED {epoch}"),
        EpochBump::Still(epoch) => format!("STILL {epoch}"),
    };
    reply.send(Status(&status))
}

pub(super) fn set_config_epoch(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cluster(cx)?.set_config_epoch(args[2].integer()?)?;
    reply.ok()
}

pub(super) fn saveconfig(cx: &mut Context, _: Args) -> Progress {
    require_cluster(cx)?;
    wiring::save(cx).then(cx, |cx, saved| match saved {
        Ok(()) => finished(cx.reply.ok()),
        Err(cause) => Err(format!("ERR error saving the cluster node config: {cause}").into()),
    })
}

/// `DEBUG CLUSTERLINK`, from its own arguments on.
pub(in crate::admin) fn kill_links(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let cluster = cluster(cx)?;
    if !args[0].is("KILL") {
        return Err(Error::SYNTAX);
    }

    let direction = match &*args[1].keyword() {
        b"TO" => Some(Direction::Outbound),
        b"FROM" => Some(Direction::Inbound),
        b"ALL" => None,
        _ => return Err(Error::SYNTAX),
    };
    let node = if args[2].is("ALL") {
        None
    } else {
        Some(args[2])
    };

    cluster.kill_links(direction, node)?;
    reply.ok()
}
