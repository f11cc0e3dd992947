//! Sending clients from a replica to its master outside a cluster, after `CLIENT CAPA redirect`.

use russet_command::{CommandSpec, Flags};
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_interface::Connection;

use super::admission::any_to_run;
use super::wiring::replication;
use crate::context::Context;

const CODE: &str = "REDIRECT";

/// Redirects the caller's request if it is the master's to serve, or else refuses it if the state
/// of replication rules it out.
pub(crate) fn check(cx: &Context, command: &CommandSpec, args: Args) -> Outcome {
    let runs_any = |flag| any_to_run(cx, command, args, |spec| spec.flags.contains(flag));
    let Some(redirection) = error_for(cx, cx.connection(), runs_any) else {
        return replication::check_request(cx, command, args);
    };

    // Until a failover has ended, its target may yet refuse. The pause holds writes meanwhile.
    if cx.replication.failover_state().is_some() {
        return Ok(());
    }
    Err(redirection)
}

/// The error that sends a blocked client to the new master of a server that has been demoted.
pub(crate) fn error_for_blocked(cx: &Context, connection: Connection) -> Option<Error> {
    let command = cx.commands[cx.clients[connection].last_command?].spec;
    error_for(cx, connection, |flag| command.flags.contains(flag))
}

/// The error that sends a client to the master, if that is where its request belongs. `runs_any`
/// tells whether the request would run a command with a flag.
fn error_for(
    cx: &Context,
    connection: Connection,
    runs_any: impl Fn(Flags) -> bool,
) -> Option<Error> {
    let client = &cx.clients[connection];
    if !client.follows_redirects || cx.cluster.is_some() {
        return None;
    }
    let master = cx.replication.master_link()?.address();

    let is_for_master =
        runs_any(Flags::WRITE) || (!client.options.is_readonly && runs_any(Flags::READONLY));
    is_for_master.then(|| format!("{CODE} {master}").into())
}

/// Whether an error is one that [`error_for`] gives.
pub(crate) fn is_redirection(error: &Error) -> bool {
    error.code() == CODE.as_bytes()
}
