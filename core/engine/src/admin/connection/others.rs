//! The subcommands of `CLIENT` that describe, close, pause and unblock connections.

use russet_interface::Connection;
use russet_text::integer;

use super::client::{ADMIN_ANY_TIME, subcommand};
use super::filter::ClientFilter;
use crate::admin::prelude::*;
use crate::clients::CloseMode;
use crate::clients::pause::PauseMode;
use crate::request::blocking;
use crate::request::client_info::describe_client;

/// The syntax of the filters of `CLIENT KILL` and `CLIENT LIST`.
macro_rules! filters {
    () => {
        "[ID id [id ...]] [TYPE <NORMAL | MASTER | PRIMARY | REPLICA | PUBSUB>] [USER username] \
         [ADDR address] [LADDR address] [SKIPME <YES | NO>] [MAXAGE seconds] [NAME name] \
         [IDLE seconds] [FLAGS flags] [LIB-NAME name] [LIB-VER version] [DB index] \
         [CAPA capabilities] [IP ip] [NOT-ID id [id ...]] \
         [NOT-TYPE <NORMAL | MASTER | PRIMARY | REPLICA | PUBSUB>] [NOT-USER username] \
         [NOT-ADDR address] [NOT-LADDR address] [NOT-NAME name] [NOT-FLAGS flags] \
         [NOT-LIB-NAME name] [NOT-LIB-VER version] [NOT-DB index] [NOT-CAPA capabilities] \
         [NOT-IP ip]"
    };
}

pub(in crate::admin) const COMMANDS: &[Command] = &[
    subcommand("client|info", 2, info)
        .tips(UNSTABLE)
        .since("6.2.0")
        .summary("Describes this connection."),
    subcommand("client|kill", -3, kill)
        .flags(ADMIN_ANY_TIME)
        .since("2.4.0")
        .syntax(concat!("[address] ", filters!()))
        .summary("Closes the connection from an address, or all that match."),
    subcommand("client|list", -2, list)
        .flags(ADMIN_ANY_TIME)
        .tips(UNSTABLE)
        .special(Special::ClientList)
        .since("2.4.0")
        .syntax(filters!())
        .summary("Describes all connections, or those that match."),
    subcommand("client|pause", -3, pause)
        .flags(ADMIN_ANY_TIME)
        .since("3.0.0")
        .syntax("milliseconds [WRITE | ALL]")
        .summary("Holds back all commands, or those that write, for a time."),
    subcommand("client|unblock", -3, unblock)
        .flags(ADMIN_ANY_TIME)
        .since("5.0.0")
        .syntax("id [TIMEOUT | ERROR]")
        .summary("Ends the wait of a blocked client."),
    subcommand("client|unpause", 2, unpause)
        .flags(ADMIN_ANY_TIME)
        .since("6.2.0")
        .summary("Ends the pause that CLIENT PAUSE started."),
    Command::help("client|help", "5.0.0"),
];

const UNBLOCKED: Error = Error::new("UNBLOCKED client unblocked via CLIENT UNBLOCK");
const BAD_UNBLOCK_REASON: Error =
    Error::new("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");

fn info(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    send_descriptions(cx, &[cx.connection()], reply)
}

fn list(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let connections = match &args[2..] {
        [option, ids @ ..] if option.is("ID") && is_list_of_ids(ids) => find_by_ids(cx, ids)?,
        filters => ClientFilter::default().with(cx, filters)?.find(cx),
    };
    send_descriptions(cx, &connections, reply)
}

/// Whether the words after `ID` are Redis's list of ids, and not the first of Valkey's filters. A
/// filter has a value, so a last word that is no number can only be a bad id.
fn is_list_of_ids(words: Args) -> bool {
    match words {
        [before_last @ .., _] => before_last
            .iter()
            .all(|word| integer::parse(word).is_some()),
        [] => false,
    }
}

/// The connections of the clients with some ids, in that order. An unknown id is passed over.
fn find_by_ids(cx: &Context, ids: Args) -> Result<Vec<Connection>, Error> {
    let mut connections = Vec::new();
    for id in ids {
        let id = integer::parse(id).ok_or(Error::new("ERR Invalid client ID"))?;
        if let Some(connection) = cx.clients.with_id(id as u64) {
            connections.push(connection);
        }
    }
    Ok(connections)
}

fn send_descriptions(cx: &Context, connections: &[Connection], reply: &mut Reply) -> Outcome {
    let lines: String = connections
        .iter()
        .map(|&connection| describe_client(cx, connection))
        .collect();
    reply.verbatim(lines.as_bytes());
    Ok(())
}

fn kill(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    // The old form names one address, may close the caller, and does not reply with a count.
    if let [address] = args[2..] {
        let words = [b"ADDR", address];
        let filter = ClientFilter::default().with(cx, &words)?;
        return match close_matching(cx, &filter) {
            0 => Err(Error::new("ERR No such client")),
            _ => reply.ok(),
        };
    }

    let filter = ClientFilter::others().with(cx, &args[2..])?;
    let closed = close_matching(cx, &filter);
    reply.send(closed)
}

/// Closes the clients that match a filter, and returns how many there were.
fn close_matching(cx: &mut Context, filter: &ClientFilter) -> usize {
    let connections = filter.find(cx);
    for &connection in &connections {
        // A client that kills itself still gets the reply.
        if cx.caller == Some(connection) {
            cx.disconnect(connection, CloseMode::AfterReply);
        } else {
            cx.disconnect(connection, CloseMode::Abort);
        }
    }
    connections.len()
}

fn pause(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let mode = match args[3..] {
        [] => PauseMode::All,
        [mode] if mode.is("ALL") => PauseMode::All,
        [mode] if mode.is("WRITE") => PauseMode::Write,
        [_] => return Err(Error::new("ERR CLIENT PAUSE mode must be WRITE or ALL")),
        _ => return Err(Error::subcommand(args)),
    };

    // A timeout of 0 starts no pause.
    if let Some(until) = cx.db.timeout_millis(args[2])? {
        cx.pause.start(until, mode);
        cx.db.may_expire = false;
    }
    reply.ok()
}

fn unpause(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cx.pause.end();
    reply.ok()
}

fn unblock(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let error = match args[3..] {
        [] => None,
        [reason] if reason.is("TIMEOUT") => None,
        [reason] if reason.is("ERROR") => Some(UNBLOCKED),
        [_] => return Err(BAD_UNBLOCK_REASON),
        _ => return Err(Error::subcommand(args)),
    };
    let id = args[2].integer()? as u64;

    let was_blocked = match cx.clients.with_id(id) {
        Some(connection) => blocking::interrupt(cx, connection, error.as_ref()),
        None => false,
    };
    reply.send(was_blocked)
}
