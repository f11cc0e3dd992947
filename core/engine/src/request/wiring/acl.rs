//! Access control within the engine: checking the caller's requests, and changing the users.

use russet_acl::{
    CallContext, ChannelKind, DEFAULT_USER, Denial, Grant, Identity, LoadError, Reason, Refusal,
    Rulebook, Selection, User, UserError, Users, file,
};
use russet_command::{CommandId, Special};
use russet_config::CertificateField;
use russet_db::args::Args;
use russet_db::error::{Error, Outcome};
use russet_interface::Connection;
use russet_runtime::{Then, done};

use crate::clients::CloseMode;
use crate::context::{Context, OperatorError, Progress};
use crate::notify::pubsub::Topic;
use crate::request::client_info::describe_client;

const WRONG_PASSWORD: Error =
    Error::new("WRONGPASS invalid username-password pair or user is disabled.");

/// Refuses a request that the caller may not make, and records that in the ACL log.
#[inline]
pub(crate) fn authorize(cx: &mut Context, id: CommandId, args: Args) -> Outcome {
    examine(cx, id, args).map_err(|denial| denial_error(cx, id, args, denial))
}

#[cold]
fn denial_error(cx: &Context, id: CommandId, args: Args, denial: Denial) -> Error {
    let prefix: &[u8] = if cx.db.is_scripted {
        b"ERR ACL failure in script: "
    } else {
        b"NOPERM "
    };

    let username = cx.clients[cx.connection()].identity.name();
    let explanation = denial.explain(username, cx.commands[id].spec.name, args);
    [prefix, &explanation].concat().into()
}

/// Does what [`authorize`] does, for a caller that words the error itself.
#[inline]
pub(crate) fn examine(cx: &mut Context, id: CommandId, args: Args) -> Result<(), Denial> {
    cx.db.may_read_any = true;
    if cx.client().identity.is_restricted() {
        examine_restricted(cx, id, args)
    } else {
        Ok(())
    }
}

/// Decides whether the caller may make a request, and records nothing.
pub(crate) fn check(cx: &Context, id: CommandId, args: Args) -> Result<Grant, Denial> {
    let identity = &cx.clients[cx.connection()].identity;
    identity.check(&cx.commands, id, args, selection(cx))
}

/// Where the caller's request is to run. One that is queued runs after any `SELECT` in the queue.
pub(crate) fn selection(cx: &Context) -> Selection {
    let transaction = cx.clients[cx.connection()].transaction.as_ref();
    let queued = transaction.and_then(|transaction| transaction.selected_database);
    Selection {
        database: queued.unwrap_or(cx.db.selected()),
        count: cx.config.databases,
    }
}

/// Notes the database of a `SELECT` that is about to be queued.
fn note_select(cx: &mut Context, args: Args) {
    if let Some(database) = selection(cx).named(args[1])
        && let Some(transaction) = &mut cx.client().transaction
    {
        transaction.selected_database = Some(database);
    }
}

#[inline(never)]
fn examine_restricted(cx: &mut Context, id: CommandId, args: Args) -> Result<(), Denial> {
    match check(cx, id, args) {
        Ok(grant) => {
            cx.db.may_read_any = grant == Grant::AnyKey;
            if cx.commands[id].spec.is(Special::Select) {
                note_select(cx, args);
            }
            Ok(())
        }
        Err(denial) => {
            let identity = &cx.clients[cx.connection()].identity;
            let object = denial.object(cx.commands[id].spec.name, args);
            let refusal = Refusal::new(denial.reason(), call_context(cx), object, identity.name());
            record(cx, cx.connection(), refusal);
            Err(denial)
        }
    }
}

/// Makes the caller a user, if the password is right. `command` is the word that it asked with.
pub(crate) fn authenticate(
    cx: &mut Context,
    command: &[u8],
    name: &[u8],
    password: &[u8],
) -> Outcome {
    let Some(identity) = Identity::authenticate(&cx.acl.users, name, password) else {
        let refusal = Refusal::new(Reason::Auth, call_context(cx), command, name);
        record(cx, cx.connection(), refusal);
        return Err(WRONG_PASSWORD);
    };

    cx.client().identity = identity;
    Ok(())
}

/// Makes a new client the first user that its certificate names, in the field that
/// `tls-auth-clients-user` chooses. If it names none, the client stays as it is.
pub(crate) fn authenticate_by_certificate(
    cx: &mut Context,
    connection: Connection,
    common_names: &[String],
    uris: &[String],
) {
    let names = match cx.config.tls_auth_clients_user {
        Some(CertificateField::CommonName) => common_names,
        Some(CertificateField::Uri) => uris,
        None => return,
    };
    // The other end of a link of the cluster bus has a certificate too.
    let Some(client) = cx.clients.get_mut(connection) else {
        return;
    };

    let certify = |name: &String| Identity::certified(&cx.acl.users, name.as_bytes());
    if let Some(identity) = names.iter().find_map(certify) {
        client.identity = identity;
    } else if let Some(name) = names.first() {
        let refusal = Refusal::new(
            Reason::Certificate,
            CallContext::TopLevel,
            b"",
            name.as_bytes(),
        );
        record(cx, connection, refusal);
    }
}

fn call_context(cx: &Context) -> CallContext {
    // A command is being queued while the client has a transaction, and may not block while `EXEC`
    // runs it.
    let is_queued = cx.clients[cx.connection()].transaction.is_some();
    if cx.db.is_scripted {
        CallContext::Lua
    } else if is_queued || !cx.db.may_block {
        CallContext::Multi
    } else {
        CallContext::TopLevel
    }
}

/// Counts a refusal of a client, and adds it to the ACL log.
fn record(cx: &mut Context, connection: Connection, refusal: Refusal) {
    cx.stats.denied[refusal.reason as usize] += 1;

    let client = describe_client(cx, connection).trim_end().to_owned();
    let now = cx.clock.millis();
    let max_len = cx.config.acllog_max_len;
    cx.acl.log.record(refusal, client, now, max_len);
}

/// Changes a user or makes a new one, by all of some rules or by none.
pub(crate) fn set_user(cx: &mut Context, name: &[u8], rules: Args) -> Result<(), UserError> {
    let before = cx.acl.users.get(name);
    let book = Rulebook::new(&cx.commands, &cx.config);
    cx.acl.users.set(book, name, rules)?;

    if let Some(before) = before {
        follow_change(cx, &before);
    }
    Ok(())
}

/// Makes `requirepass` the default user's only password.
pub(crate) fn require_password(cx: &mut Context) {
    let before = cx.acl.users.default();
    let book = Rulebook::new(&cx.commands, &cx.config);
    cx.acl.users.require_password(book, &cx.config.requirepass);
    follow_change(cx, &before);
}

/// Removes some users, closes their clients, and returns how many users there were.
pub(crate) fn remove_users(cx: &mut Context, names: Args) -> usize {
    let has_clients = names.iter().any(|name| cx.acl.users.has_clients(name));

    let mut removed = 0;
    for name in names {
        if cx.acl.users.remove(name) {
            removed += 1;
        }
    }

    if has_clients {
        renew_identities(cx);
    }
    removed
}

/// Brings the rights of users up to date, now that modules have changed the commands.
pub(crate) fn follow_commands(cx: &mut Context) {
    cx.acl.users.follow_commands(&cx.commands);
}

/// Visits the clients after a user has changed, if it may have cost them more than rights.
fn follow_change(cx: &mut Context, before: &User) {
    let name = before.name();
    let Some(after) = cx.acl.users.get(name) else {
        return;
    };

    let changes_admission = name == DEFAULT_USER && after.is_open() != before.is_open();
    let may_end_subscriptions = !cx.pubsub.is_idle() && !after.has_same_channels(before);
    if (changes_admission || may_end_subscriptions) && cx.acl.users.has_clients(name) {
        renew_identities(cx);
    }
}

/// Renews the identity of each client. A client is closed if its user has gone, or if it is
/// subscribed to what it no longer may be.
fn renew_identities(cx: &mut Context) {
    let connections: Vec<Connection> = cx.clients.iter().map(|(id, _)| id).collect();
    for connection in connections {
        let renewed = cx.clients[connection].identity.renewed(&cx.acl.users);
        match renewed {
            Some(new) if allows_subscriptions(cx, connection, &new) => {
                cx.clients[connection].identity = new;
            }
            _ if cx.caller == Some(connection) => cx.disconnect(connection, CloseMode::AfterReply),
            _ => cx.disconnect(connection, CloseMode::Abort),
        }
    }
}

fn allows_subscriptions(cx: &Context, connection: Connection, identity: &Identity) -> bool {
    Topic::ALL.into_iter().all(|topic| {
        let kind = if topic == Topic::Pattern {
            ChannelKind::Pattern
        } else {
            ChannelKind::Name
        };
        let names = cx.pubsub.names(connection, topic);
        names.iter().all(|name| identity.allows_channel(name, kind))
    })
}

/// Makes the users of the configuration, or of its ACL file.
pub(crate) fn start_up(cx: &mut Context) -> Progress<(), OperatorError> {
    if file::is_the_source(&cx.config).map_err(OperatorError::new)? {
        return load_file(cx).map_failure(cx, OperatorError::new);
    }

    cx.acl.users = Users::configured(&cx.commands, &cx.config).map_err(OperatorError::new)?;
    done(())
}

/// Replaces the users with those of the ACL file, and closes the clients of those that have gone.
pub(crate) fn load_file(cx: &mut Context) -> Progress<(), LoadError> {
    file::read(&cx.config).on_success(cx, |cx, contents| {
        cx.acl.users = file::parse(&cx.commands, &cx.config, &contents)?;
        renew_identities(cx);
        done(())
    })
}
