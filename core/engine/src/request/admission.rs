//! Deciding whether a client's request may run.

use russet_command::{CommandId, CommandSpec, Flags, Special, Traits};
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_interface::Connection;
use russet_replication::check_replica_command;
use russet_resp::Protocol;

use super::wiring::{acl, slot_stats};
use crate::clients::{ClientKind, CloseMode};
use crate::context::Context;
use crate::request::{redirect, routing};

/// How much of a client's text an error about an unknown command repeats.
const MAX_ECHO: usize = 128;

const ONLY_PUBSUB: &str =
    "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context";

/// Gives the caller's command, or why it is refused. The checks are in Redis's order.
#[inline]
pub(crate) fn admit(
    cx: &mut Context,
    id: Option<CommandId>,
    args: Args,
) -> Result<CommandId, Error> {
    let peer = cx.client().kind;
    let id = if matches!(peer, ClientKind::Master | ClientKind::SlotImport) {
        cx.commands.as_logged(id, args)
    } else {
        id
    };
    let Some(id) = id else {
        return Err(unknown(cx, args));
    };

    // First comes what is wrong with the request itself.
    let command = cx.commands[id].spec;
    if !command.accepts(args.len()) {
        return Err(Error::arity(command.name));
    }
    if command.traits.contains(Traits::PROTECTED) {
        check_permit(cx, command)?;
    }

    // What a master sends has happened already, so no rule for clients applies to it.
    match peer {
        ClientKind::Normal => {}
        ClientKind::Master if lacks_headroom(cx, command) => return Err(Error::OUT_OF_MEMORY),
        ClientKind::Master => return Ok(id),
        ClientKind::Replica => check_replica_command(command)?,
        ClientKind::SlotImport => return admit_import(cx, id, args),
    }

    // Then come the rights of the client.
    if cx.client().identity.is_anonymous && !command.flags.contains(Flags::NO_AUTH) {
        return Err(Error::new("NOAUTH Authentication required."));
    }
    if command.flags.contains(Flags::NO_MULTI) && cx.client().transaction.is_some() {
        return Err(Error::new("ERR Command not allowed inside a transaction"));
    }
    acl::authorize(cx, id, args)?;

    // The rest depends on the state of the server.
    if let Some(cluster) = &cx.cluster {
        routing::check(cx, cluster, command, args)?;
        if cx.config.cluster_slot_stats_enabled {
            slot_stats::begin_request(cx, command, args);
        }
    }
    if lacks_headroom(cx, command) || (cx.eviction.is_full && needs_memory(cx, command, args)) {
        return Err(Error::OUT_OF_MEMORY);
    }
    if cx.pubsub.is_subscriber(cx.connection())
        && cx.client().protocol == Protocol::Resp2
        && !command.traits.contains(Traits::WHILE_SUBSCRIBED)
    {
        return Err(Error::quoting(
            "ERR Can't execute '",
            command.name.as_bytes(),
            ONLY_PUBSUB,
        ));
    }
    if cx.replication.may_refuse(&cx.config) {
        redirect::check(cx, command, args)?;
    }
    if cx.persistence.is_troubled() {
        check_disk(cx, command, args)?;
    }
    if let Some(script) = &cx.scripts.running
        && !command.flags.contains(Flags::ALLOW_BUSY)
    {
        return Err(script.refusal());
    }
    Ok(id)
}

/// Admits a command from the source of an atomic slot migration, which is not routed. A refusal
/// fails the migration, and so loses nothing.
#[inline(never)]
fn admit_import(cx: &mut Context, id: CommandId, args: Args) -> Result<CommandId, Error> {
    let command = cx.commands[id].spec;
    acl::authorize(cx, id, args)?;

    if lacks_headroom(cx, command) || (cx.eviction.is_full && needs_memory(cx, command, args)) {
        return Err(Error::OUT_OF_MEMORY);
    }
    if cx.persistence.is_troubled() {
        check_disk(cx, command, args)?;
    }
    Ok(id)
}

/// Whether [`admit`] has no rule that could refuse a normal client's command on data, if its arity
/// is right, it is in no transaction, and there is memory for it. Every rule there must be here.
#[inline]
pub(crate) fn admits_any_on_data(cx: &Context, connection: Connection) -> bool {
    let identity = &cx.clients[connection].identity;

    !identity.is_anonymous
        && !identity.is_restricted()
        && cx.cluster.is_none()
        && !cx.eviction.is_full
        && !cx.pubsub.is_subscriber(connection)
        && !cx.replication.may_refuse(&cx.config)
        && !cx.persistence.is_troubled()
        && cx.scripts.running.is_none()
}

/// Whether a command could fill the address space of a 32-bit engine.
#[inline]
pub(crate) fn lacks_headroom(cx: &Context, command: &CommandSpec) -> bool {
    command.flags.contains(Flags::DENYOOM) && !cx.db.headroom().allows(0)
}

/// Refuses `DEBUG` or `MODULE` unless the option that guards it allows the caller.
#[cold]
fn check_permit(cx: &mut Context, command: &CommandSpec) -> Outcome {
    let (name, permit) = if command.is(Special::Debug) {
        ("debug", cx.config.enable_debug_command)
    } else {
        ("module", cx.config.enable_module_command)
    };
    if permit.allows(&cx.client().endpoints) {
        return Ok(());
    }

    Err(Error::from(format!(
        "ERR {} command not allowed. If the enable-{name}-command option is set to \"local\", you \
         can run it from a local connection, otherwise you need to set this option in the \
         configuration file, and then restart the server.",
        name.to_ascii_uppercase()
    )))
}

/// Whether a request may take memory. Any request that is queued in a transaction does.
#[cold]
fn needs_memory(cx: &Context, command: &CommandSpec, args: Args) -> bool {
    let is_in_transaction = cx.clients[cx.connection()].transaction.is_some();
    let is_queued = is_in_transaction && !command.traits.contains(Traits::NEVER_QUEUED);
    is_queued
        || any_to_run(cx, command, args, |spec| {
            spec.flags.contains(Flags::DENYOOM)
        })
}

/// Refuses what must wait for a load to end, or for the disk to work again.
#[cold]
fn check_disk(cx: &Context, command: &CommandSpec, args: Args) -> Outcome {
    // `PING` fails as a write does, so that a health check notices.
    let is_write = command.is(Special::Ping)
        || any_to_run(cx, command, args, |spec| spec.flags.contains(Flags::WRITE));
    if is_write && let Some(error) = cx.persistence.refusal(&cx.config) {
        return Err(error);
    }

    let needs_data = any_to_run(cx, command, args, |spec| {
        !spec.flags.contains(Flags::LOADING)
    });
    if needs_data && cx.persistence.loading.is_some() {
        return Err(Error::LOADING);
    }
    Ok(())
}

/// Whether a test holds for the caller's command or, if that is `EXEC`, for any that it would run.
/// A script counts with the flags that it declares.
pub(crate) fn any_to_run(
    cx: &Context,
    command: &CommandSpec,
    args: Args,
    test: impl Fn(&CommandSpec) -> bool,
) -> bool {
    let holds_for = |spec, args: Args| test(&cx.scripts.as_requested(spec, args));
    if holds_for(command, args) {
        return true;
    }

    match &cx.clients[cx.connection()].transaction {
        Some(transaction) if command.is(Special::Exec) => {
            let mut queue = transaction.queue.iter();
            queue.any(|(id, args)| holds_for(cx.commands[*id].spec, &args.borrow()))
        }
        _ => false,
    }
}

/// The error for a request that names no command.
#[cold]
fn unknown(cx: &mut Context, args: Args) -> Error {
    let name = args[0];

    // A web page can make a browser send these, with commands in the body that follows.
    if name.eq_ignore_ascii_case(b"POST") || name.eq_ignore_ascii_case(b"Host:") {
        cx.log
            .warning("Possible SECURITY ATTACK detected: a client sent HTTP. Connection aborted.");
        cx.disconnect(cx.connection(), CloseMode::Abort);
    }

    if let Some(container) = cx.commands.find(&args[..1]) {
        let container = cx.commands[container].spec.name.to_ascii_uppercase();
        let advice = format!("'. Try {container} HELP.");
        return Error::quoting("ERR unknown subcommand '", clip(args[1], MAX_ECHO), &advice);
    }

    let mut echo = Vec::new();
    for word in &args[1..] {
        if echo.len() >= MAX_ECHO {
            break;
        }
        let shown = clip(word, MAX_ECHO - echo.len());
        echo.extend([b"'", shown, b"' "].concat());
    }

    let name = clip(name, MAX_ECHO);
    let text = [
        b"ERR unknown command '",
        name,
        b"', with args beginning with: ",
        &echo,
    ];
    Error::from(text.concat())
}

/// At most `len` bytes of a word, and none from a zero byte on.
fn clip(word: &[u8], len: usize) -> &[u8] {
    let start = &word[..word.len().min(len)];
    let end = start.iter().position(|&byte| byte == 0);
    &start[..end.unwrap_or(start.len())]
}
