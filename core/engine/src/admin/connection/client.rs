//! The subcommands of `CLIENT` with which a connection names itself and sets its options.

use russet_command::ServerHandler;

use crate::admin::prelude::*;
use crate::clients::ReplyMode;

/// The flags of the subcommands that are for administrators.
pub(super) const ADMIN_ANY_TIME: &[Flags] = &[ADMIN, NOSCRIPT, LOADING, STALE];

/// Declares a subcommand of `CLIENT`, with the flags that they all have.
pub(super) const fn subcommand(
    name: &'static str,
    arity: i32,
    handler: ServerHandler<Context>,
) -> Command {
    Command::server(name, arity, handler).flags(&[NOSCRIPT, LOADING, STALE])
}

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::container("client")
        .special(Special::Client)
        .traits(&[Traits::IN_SENTINEL])
        .since("2.4.0")
        .summary("Manages connections."),
    subcommand("client|capa", -3, capa)
        .flags(&[NOSCRIPT, LOADING, STALE, ALLOW_BUSY])
        .since("8.0.0")
        .syntax("capability [capability ...]")
        .summary("With REDIRECT, has a replica send this connection to its master."),
    subcommand("client|getname", 2, getname)
        .since("2.6.9")
        .summary("Gives this connection's name."),
    subcommand("client|id", 2, |cx, _, reply| reply.send(cx.client().id))
        .since("5.0.0")
        .summary("Gives this connection's id, which no other ever has."),
    subcommand("client|import-source", 3, import_source)
        .traits(&[Traits::NOT_IN_SENTINEL])
        .since("8.1.0")
        .syntax("<ON | OFF>")
        .summary("Lets this connection see expired keys while import-mode is on."),
    subcommand("client|no-evict", 3, no_evict)
        .flags(ADMIN_ANY_TIME)
        .since("7.0.0")
        .syntax("<ON | OFF>")
        .summary("Marks this connection as one not to close for its memory."),
    subcommand("client|no-touch", 3, no_touch)
        .traits(&[Traits::NOT_IN_SENTINEL])
        .since("7.2.0")
        .syntax("<ON | OFF>")
        .summary("Keeps this connection's commands from counting as uses of their keys."),
    subcommand("client|reply", 3, reply_mode)
        .since("3.2.0")
        .syntax("<ON | OFF | SKIP>")
        .summary("Turns replies on or off, or drops the next."),
    subcommand("client|setinfo", 4, setinfo)
        .tips(EVERY_NODE)
        .since("7.2.0")
        .syntax("<LIB-NAME name | LIB-VER version>")
        .summary("Tells the server which library this connection uses."),
    subcommand("client|setname", 3, setname)
        .tips(EVERY_NODE)
        .since("2.6.9")
        .syntax("name")
        .summary("Names this connection."),
];

/// A copy of a value for `CLIENT INFO`, unless it would break that line. The error names `subject`.
fn checked_value(value: &[u8], subject: &[u8]) -> Result<Vec<u8>, Error> {
    if !value.iter().all(u8::is_ascii_graphic) {
        let complaint = " cannot contain spaces, newlines or special characters.";
        return Err(Error::quoting("ERR ", subject, complaint));
    }
    Ok(value.to_vec())
}

/// A copy of a client's name, if that is valid.
pub(super) fn checked_name(name: &[u8]) -> Result<Vec<u8>, Error> {
    checked_value(name, b"Client names")
}

/// An unknown capability is passed over, so that a client can declare the same ones to any server.
fn capa(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if args[2..].iter().any(|word| word.is("REDIRECT")) {
        cx.client().follows_redirects = true;
    }
    reply.ok()
}

fn import_source(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if !cx.config.import_mode && !args[2].is("OFF") {
        return Err(Error::new("ERR Server is not in import mode"));
    }

    let is_on = args[2].switch()?;
    cx.client().options.is_import_source = is_on;
    cx.db.set_ignores_expiry(is_on && cx.is_importing());
    reply.ok()
}

fn getname(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let name = cx.client().name.as_slice();
    if name.is_empty() {
        return reply.send(Null);
    }
    reply.send(name)
}

fn setname(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cx.client().name = checked_name(args[2])?;
    reply.ok()
}

fn setinfo(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let attribute = args[2];
    let field = match &*attribute.keyword() {
        b"LIB-NAME" => &mut cx.client().library_name,
        b"LIB-VER" => &mut cx.client().library_version,
        _ => return Err(Error::quoting("ERR Unrecognized option '", attribute, "'")),
    };

    *field = checked_value(args[3], attribute)?;
    reply.ok()
}

/// Only `CLIENT REPLY ON` has a reply.
fn reply_mode(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let client = cx.client();
    match &*args[2].keyword() {
        b"ON" => {
            client.options.replies = ReplyMode::All;
            client.is_muted = false;
            reply.ok()
        }
        b"OFF" => {
            client.options.replies = ReplyMode::None;
            Ok(())
        }
        b"SKIP" => {
            if client.options.replies != ReplyMode::None {
                client.options.replies = ReplyMode::SkipNext;
            }
            Ok(())
        }
        _ => Err(Error::SYNTAX),
    }
}

fn no_evict(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cx.client().options.no_evict = args[2].switch()?;
    reply.ok()
}

fn no_touch(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    cx.client().options.no_touch = args[2].switch()?;
    reply.ok()
}
