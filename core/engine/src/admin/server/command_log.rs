//! `COMMANDLOG`, and `SLOWLOG`, which has one of its logs.

use crate::admin::prelude::*;
use crate::monitoring::command_log::CommandLog;

/// How many entries `SLOWLOG GET` gives without a count.
const DEFAULT_COUNT: usize = 10;

const FLAGS: &[Flags] = &[ADMIN, LOADING, STALE];
const GET_TIPS: &[Tip] = &[Tip::RequestAllNodes, Tip::NondeterministicOutput];
const LEN_TIPS: &[Tip] = &[
    Tip::RequestAllNodes,
    Tip::ResponseAggSum,
    Tip::NondeterministicOutput,
];

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::container("slowlog")
        .since("2.2.12")
        .summary("Tells which commands took long."),
    Command::server("slowlog|get", -2, slowlog_get)
        .flags(FLAGS)
        .tips(GET_TIPS)
        .since("2.2.12")
        .syntax("[count]")
        .summary("Lists the latest entries of the slow log."),
    Command::help("slowlog|help", "6.2.0"),
    Command::server("slowlog|len", 2, slowlog_len)
        .flags(FLAGS)
        .tips(LEN_TIPS)
        .since("2.2.12")
        .summary("Counts the entries of the slow log."),
    Command::server("slowlog|reset", 2, slowlog_reset)
        .flags(FLAGS)
        .tips(EVERY_NODE)
        .since("2.2.12")
        .summary("Empties the slow log."),
    Command::container("commandlog")
        .since("8.1.0")
        .summary("Tells which commands took long, or had a large request or reply."),
    Command::server("commandlog|get", 4, commandlog_get)
        .flags(FLAGS)
        .tips(GET_TIPS)
        .since("8.1.0")
        .syntax("count <SLOW | LARGE-REQUEST | LARGE-REPLY>")
        .summary("Lists the latest entries of a log, or all of them for a count of -1."),
    Command::help("commandlog|help", "8.1.0"),
    Command::server("commandlog|len", 3, commandlog_len)
        .flags(FLAGS)
        .tips(LEN_TIPS)
        .since("8.1.0")
        .syntax("<SLOW | LARGE-REQUEST | LARGE-REPLY>")
        .summary("Counts the entries of a log."),
    Command::server("commandlog|reset", 3, commandlog_reset)
        .flags(FLAGS)
        .tips(EVERY_NODE)
        .since("8.1.0")
        .syntax("<SLOW | LARGE-REQUEST | LARGE-REPLY>")
        .summary("Empties a log."),
];

const BAD_COUNT: Error = Error::new("ERR count should be greater than or equal to -1");
const BAD_TYPE: Error =
    Error::new("ERR type should be one of the following: slow, large-request, large-reply");

fn log_named<'a>(cx: &'a mut Context, name: &[u8]) -> Result<&'a mut CommandLog, Error> {
    match &*name.keyword() {
        b"SLOW" => Ok(&mut cx.monitoring.slow_log),
        b"LARGE-REQUEST" => Ok(&mut cx.monitoring.large_requests),
        b"LARGE-REPLY" => Ok(&mut cx.monitoring.large_replies),
        _ => Err(BAD_TYPE),
    }
}

/// Reads a number of entries, where -1 stands for all.
fn parse_count(word: &[u8]) -> Result<usize, Error> {
    let count = word.at_least(-1, BAD_COUNT)?;
    Ok(usize::try_from(count).unwrap_or(usize::MAX))
}

fn send_entries(log: &CommandLog, count: usize, reply: &mut Reply) -> Outcome {
    let entries = log.entries.iter().take(count);

    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        reply.put(entry.id);
        reply.put(entry.time);
        reply.put(entry.measure);
        reply.send_all(Aggregate::Array, entry.request.borrow())?;
        reply.put(entry.client_address.as_str());
        reply.put(entry.client_name.as_slice());
    }
    Ok(())
}

fn slowlog_get(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let count = match args[2..] {
        [] => DEFAULT_COUNT,
        [count] => parse_count(count)?,
        _ => return Err(Error::subcommand(args)),
    };
    send_entries(&cx.monitoring.slow_log, count, reply)
}

fn slowlog_len(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.send(cx.monitoring.slow_log.entries.len())
}

fn slowlog_reset(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cx.monitoring.slow_log.entries.clear();
    reply.ok()
}

fn commandlog_get(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let count = parse_count(args[2])?;
    send_entries(log_named(cx, args[3])?, count, reply)
}

fn commandlog_len(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    reply.send(log_named(cx, args[2])?.entries.len())
}

fn commandlog_reset(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    log_named(cx, args[2])?.entries.clear();
    reply.ok()
}
