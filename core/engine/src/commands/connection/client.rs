//! `CLIENT`: naming and listing connections.

use crate::blocking;
use crate::clients::{Client, State};
use crate::commands::prelude::*;

const fn subcommand(
    name: &'static str,
    arity: i32,
    handler: fn(&mut Context, Args, &mut Reply) -> Outcome,
) -> Command {
    Command::server(name, arity, handler).flags("noscript loading stale")
}

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::container("client").doc("2.4.0", "", "Manages connections."),
    subcommand("client|getname", 2, |cx, _, reply| reply.send(Some(&cx.client().name[..]).filter(|name| !name.is_empty())))
        .doc("2.6.9", "", "Gives this connection's name."),
    subcommand("client|id", 2, |cx, _, reply| reply.send(cx.client().id))
        .doc("5.0.0", "", "Gives this connection's number, which no other ever has."),
    subcommand("client|info", 2, info).tips(UNSTABLE)
        .doc("6.2.0", "", "Describes this connection."),
    subcommand("client|setinfo", 4, setinfo).tips(EVERY_NODE)
        .doc("7.2.0", "<LIB-NAME name | LIB-VER version>", "Tells the server which library this connection uses."),
    subcommand("client|setname", 3, setname).tips(EVERY_NODE)
        .doc("2.6.9", "name", "Names this connection."),
    subcommand("client|unblock", -3, unblock).flags("admin noscript loading stale")
        .doc("5.0.0", "id [TIMEOUT | ERROR]", "Ends the wait of a blocked client."),
    Command::help("client|help", "5.0.0"),
];

/// Text that cannot break a line of `CLIENT INFO`.
fn checked(text: &[u8], what: &[u8]) -> Result<Vec<u8>, Error> {
    let refusal =
        || Error::quoting("ERR ", what, " cannot contain spaces, newlines or special characters.");
    text.iter().all(u8::is_ascii_graphic).then(|| text.to_vec()).ok_or_else(refusal)
}

pub(super) fn checked_name(name: &[u8]) -> Result<Vec<u8>, Error> {
    checked(name, b"Client names")
}

fn setname(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cx.client().name = checked_name(args[2])?;
    reply.ok()
}

fn setinfo(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let index = ["LIB-NAME", "LIB-VER"].iter().position(|name| args[2].is(name));
    let index = index.ok_or_else(|| Error::quoting("ERR Unrecognized option '", args[2], "'"))?;
    cx.client().library[index] = checked(args[3], args[2])?;
    reply.ok()
}

fn unblock(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let error = match args[3..] {
        [] => None,
        [reason] if reason.is("TIMEOUT") => None,
        [reason] if reason.is("ERROR") => {
            Some(Error::new("UNBLOCKED client unblocked via CLIENT UNBLOCK"))
        }
        [_] => return Err(Error::new("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
        _ => {
            return Err(Error::quoting(
                "ERR unknown subcommand or wrong number of arguments for '",
                args[1],
                "'. Try CLIENT HELP.",
            ));
        }
    };
    let connection = u64::try_from(args[2].integer()?).ok().and_then(|id| cx.clients.with_id(id));
    reply.send(
        connection.is_some_and(|connection| blocking::interrupt(cx, connection, error.as_ref())),
    )
}

fn info(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    reply.verbatim(describe(cx, &cx.clients[cx.connection()]).as_bytes());
    Ok(())
}

/// A line with each of Redis's fields that has a meaning here.
fn describe(cx: &Context, client: &Client) -> String {
    let Client { id, endpoints, database, unsent, .. } = client;
    let seconds_since = |time: u64| cx.clock.micros().saturating_sub(time) / 1_000_000;
    let [name, library, version] = [&client.name, &client.library[0], &client.library[1]]
        .map(|text| String::from_utf8_lossy(text));
    let flags = [
        (client.state == State::Blocked, 'b'),
        (client.transaction.is_some(), 'x'),
        (endpoints.unix, 'U'),
    ];
    let flags: String =
        flags.into_iter().filter_map(|(is_set, flag)| is_set.then_some(flag)).collect();
    format!(
        "id={id} addr={} laddr={} fd={} name={name} age={} idle={} flags={} db={database} qbuf={} \
         omem={unsent} cmd={} user=default resp={} lib-name={library} lib-ver={version}\n",
        endpoints.remote,
        endpoints.local,
        endpoints.descriptor,
        seconds_since(client.connected_at),
        seconds_since(client.heard_at),
        if flags.is_empty() { "N" } else { &flags },
        client.input.len(),
        client.last_command.map_or("NULL", |id| cx.commands[id].command.name),
        client.protocol as u8,
    )
}
