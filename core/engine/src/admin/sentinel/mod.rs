//! `SENTINEL`, which only a sentinel has. Its rules are in `russet_sentinel`.

pub(super) mod describe;
mod settings;

use russet_sentinel::{DownQuery, FAILURE_MODES, HELLO_CHANNEL, MonitorRequest};

use super::prelude::*;
use crate::lifecycle::sentinel::{parts, resolve_now, save};

const NOT_SAVED: Error = Error::new("ERR Failed to save config file. Check server logs.");
const NOT_A_HELLO: Error =
    Error::new("ERR Only HELLO messages are accepted by Sentinel instances.");

const fn subcommand(
    name: &'static str,
    arity: i32,
    handler: fn(&mut Context, Args, &mut Reply) -> Outcome,
) -> Command {
    Command::server(name, arity, handler).flags(&[ADMIN])
}

/// Declares a subcommand that may wait for the host, as it does to save the file.
const fn suspending(
    name: &'static str,
    arity: i32,
    handler: fn(&mut Context, Args) -> Progress,
) -> Command {
    Command::suspending(name, arity, handler).flags(&[ADMIN])
}

pub(super) const COMMANDS: &[Command] = &[
    Command::container("sentinel")
        .flags(&[ADMIN])
        .traits(&[Traits::IN_SENTINEL])
        .since("2.8.4")
        .summary("Asks and steers a sentinel."),
    subcommand("sentinel|ckquorum", 3, ckquorum)
        .since("2.8.4")
        .syntax("name")
        .summary("Tells whether enough sentinels answer for a failover."),
    suspending("sentinel|config", -4, settings::config)
        .secrets(settings::is_password)
        .since("6.2.0")
        .syntax("<SET option value [option value ...] | GET pattern [pattern ...]>")
        .summary("Reads or changes the sentinel's own options."),
    subcommand("sentinel|debug", -2, settings::debug)
        .since("7.0.0")
        .syntax("[period milliseconds [period milliseconds ...]]")
        .summary("Lists or changes its timing, for a test."),
    subcommand("sentinel|failover", -3, failover)
        .since("2.8.4")
        .syntax("name [COORDINATED]")
        .summary("Replaces a master now: at once, or with votes and without losing a write."),
    suspending("sentinel|flushconfig", 2, |cx, _| save_and_reply(cx))
        .since("2.8.4")
        .summary("Writes its file again."),
    subcommand(
        "sentinel|get-master-addr-by-name",
        3,
        describe::master_address,
    )
    .since("2.8.4")
    .syntax("name")
    .summary("Gives the host and port of a master."),
    subcommand(
        "sentinel|get-primary-addr-by-name",
        3,
        describe::master_address,
    )
    .since("8.0.0")
    .syntax("name")
    .summary("Valkey's name for SENTINEL GET-MASTER-ADDR-BY-NAME."),
    subcommand("sentinel|info-cache", -3, describe::info_cache)
        .since("3.2.0")
        .syntax("name [name ...]")
        .summary("Gives the last INFO of masters and their replicas."),
    suspending("sentinel|is-master-down-by-addr", 6, is_master_down)
        .since("2.8.4")
        .syntax("ip port epoch runid")
        .summary("Tells another sentinel whether a master seems down, and may vote for it."),
    suspending("sentinel|is-primary-down-by-addr", 6, is_master_down)
        .since("8.0.0")
        .syntax("ip port epoch runid")
        .summary("Valkey's name for SENTINEL IS-MASTER-DOWN-BY-ADDR."),
    subcommand("sentinel|master", 3, describe::master)
        .since("2.8.4")
        .syntax("name")
        .summary("Describes a master."),
    subcommand("sentinel|masters", 2, describe::masters)
        .since("2.8.4")
        .summary("Describes every master."),
    suspending("sentinel|monitor", 6, monitor)
        .since("2.8.4")
        .syntax("name ip port quorum")
        .summary("Starts watching a master."),
    subcommand("sentinel|myid", 2, describe::myid)
        .since("6.2.0")
        .summary("Gives the sentinel's id."),
    subcommand("sentinel|pending-scripts", 2, describe::pending_scripts)
        .since("2.8.4")
        .summary("Lists the scripts that run or wait to."),
    subcommand("sentinel|primaries", 2, describe::masters)
        .since("8.0.0")
        .summary("Valkey's name for SENTINEL MASTERS."),
    subcommand("sentinel|primary", 3, describe::master)
        .since("8.0.0")
        .syntax("name")
        .summary("Valkey's name for SENTINEL MASTER."),
    suspending("sentinel|remove", 3, remove)
        .since("2.8.4")
        .syntax("name")
        .summary("Stops watching a master."),
    subcommand("sentinel|replicas", 3, describe::replicas)
        .since("5.0.0")
        .syntax("name")
        .summary("Describes a master's replicas."),
    subcommand("sentinel|reset", 3, reset)
        .since("2.8.4")
        .syntax("pattern")
        .summary("Forgets the replicas, sentinels and failovers of the masters that match."),
    subcommand("sentinel|sentinels", 3, describe::sentinels)
        .since("2.8.4")
        .syntax("name")
        .summary("Describes the other sentinels of a master."),
    suspending("sentinel|set", -5, settings::set)
        .secrets(settings::is_password)
        .since("2.8.4")
        .syntax("name option value [option value ...]")
        .summary("Changes how a master is watched."),
    subcommand("sentinel|simulate-failure", -3, simulate_failure)
        .since("3.2.0")
        .syntax("mode [mode ...]")
        .summary("Has the sentinel end in the middle of a failover, for a test."),
    subcommand("sentinel|slaves", 3, describe::replicas)
        .since("2.8.0")
        .syntax("name")
        .summary("The older name of SENTINEL REPLICAS."),
    Command::help("sentinel|help", "6.2.0"),
];

/// Replies `OK` once the file has the change.
fn save_and_reply(cx: &mut Context) -> Progress {
    save(cx).then(cx, |cx, saved| {
        saved.map_err(|_| NOT_SAVED)?;
        finished(cx.reply.ok())
    })
}

/// `PUBLISH`, by which another sentinel gives its hello.
pub(super) fn publish(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if args[1] != HELLO_CHANNEL.as_bytes() {
        return Err(NOT_A_HELLO);
    }

    let (sentinel, mut env) = parts(cx);
    sentinel.handle_hello(&mut env, &String::from_utf8_lossy(args[2]));
    reply.send(1)
}

fn is_master_down(cx: &mut Context, args: Args) -> Progress {
    let query = DownQuery {
        host: &String::from_utf8_lossy(args[2]),
        port: args[3].integer()?,
        epoch: args[4].at_least(0, Error::NOT_INTEGER)? as u64,
        candidate: &String::from_utf8_lossy(args[5]),
    };
    let (sentinel, mut env) = parts(cx);
    let answer = sentinel.handle_down_query(&mut env, &query);

    // If the save fails, the sentinel still answers, but withholds its vote.
    let saved = if answer.needs_save {
        save(cx)
    } else {
        done(())
    };
    saved.then(cx, move |cx, _| {
        let sentinel = cx.sentinel.as_ref().expect("the server is a sentinel");
        let vote = sentinel.vote_to_send(&answer);

        cx.reply.array(3);
        cx.reply.put(answer.is_down);
        cx.reply.put(vote.leader_or_wildcard());
        finished(cx.reply.send(vote.epoch))
    })
}

fn ckquorum(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (sentinel, _) = parts(cx);
    let usable = sentinel.check_quorum(args[2])?;
    reply.send(Status(&format!(
        "OK {usable} usable Sentinels. Quorum and failover authorization can be reached"
    )))
}

fn failover(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (sentinel, mut env) = parts(cx);
    match args[3..] {
        [] => sentinel.force_failover(&mut env, args[2])?,
        [option] if option.is("COORDINATED") => sentinel.coordinate_failover(&mut env, args[2])?,
        [_] => return Err(Error::new("ERR Unknown failover option specified")),
        _ => return Err(Error::arity("sentinel|failover")),
    }
    reply.ok()
}

fn monitor(cx: &mut Context, args: Args) -> Progress {
    let request = MonitorRequest::parse(args[2], args[3], args[4], args[5])?;
    let hosts = vec![request.host().to_owned()];

    resolve_now(cx, hosts).on_success(cx, |cx, ()| {
        let (sentinel, env) = parts(cx);
        sentinel.monitor(&env, request)?;
        save_and_reply(cx)
    })
}

fn remove(cx: &mut Context, args: Args) -> Progress {
    let (sentinel, _) = parts(cx);
    sentinel.remove(args[2])?;
    save_and_reply(cx)
}

fn reset(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (sentinel, mut env) = parts(cx);
    let count = sentinel.reset(&mut env, args[2]);
    reply.send(count)
}

fn simulate_failure(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (sentinel, _) = parts(cx);
    let modes = &args[2..];

    // Every form of the command replaces the modes that were set before, even `HELP`.
    if modes.iter().any(|word| word.is("HELP")) {
        sentinel.simulate_failures(&[])?;
        return reply.send_all(Aggregate::Array, FAILURE_MODES);
    }

    sentinel.simulate_failures(modes)?;
    reply.ok()
}
