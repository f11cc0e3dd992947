//! The commands on a client's own connection.

pub(super) mod caching;
pub(super) mod client;
mod filter;
pub(super) mod others;

use russet_acl::{DEFAULT_USER, Identity};
use russet_resp::Protocol;
use russet_text::integer;
use russet_types::database;

use super::prelude::*;
use super::server::module;
use crate::clients::{ClientKind, ClientOptions, CloseMode};
use crate::request::wiring::acl;

/// How many fields every reply of `HELLO` has.
const HELLO_FIELDS: usize = 6;

const ANY_TIME: &[Flags] = &[NOSCRIPT, LOADING, STALE, FAST, NO_AUTH, ALLOW_BUSY];

pub(super) const COMMANDS: &[Command] = &[
    Command::server("auth", -2, auth)
        .flags(ANY_TIME)
        .traits(&[Traits::IN_SENTINEL])
        .secrets(|_, position| position > 0)
        .since("1.0.0")
        .syntax("[username] password")
        .summary("Authenticates the connection as a user."),
    Command::data("echo", 2, |_, args, reply| reply.send(args[1]))
        .flags(&[LOADING, STALE, FAST])
        .since("1.0.0")
        .syntax("message")
        .summary("Gives the message back."),
    Command::server("hello", -1, hello)
        .flags(ANY_TIME)
        .traits(&[Traits::IN_SENTINEL])
        .secrets(is_hello_credential)
        .since("6.0.0")
        .syntax("[protover [AUTH username password] [SETNAME name]]")
        .summary("Chooses the protocol, and describes the server."),
    Command::server("ping", -1, ping)
        .flags(&[FAST])
        .traits(&[Traits::WHILE_SUBSCRIBED, Traits::IN_SENTINEL])
        .tips(EVERY_SHARD)
        .special(Special::Ping)
        .since("1.0.0")
        .syntax("[message]")
        .summary("Shows that the server answers."),
    Command::server("quit", -1, quit)
        .flags(ANY_TIME)
        .traits(&[Traits::NEVER_QUEUED, Traits::WHILE_SUBSCRIBED])
        .traits(&[Traits::IN_SENTINEL])
        .since("1.0.0")
        .summary("Closes the connection."),
    Command::server("reset", 1, reset)
        .flags(ANY_TIME)
        .traits(&[Traits::NEVER_QUEUED, Traits::WHILE_SUBSCRIBED])
        .since("6.2.0")
        .summary("Sets the connection back to the state of a new one."),
    Command::server("select", 2, select)
        .flags(&[LOADING, STALE, FAST])
        .special(Special::Select)
        .databases(Databases::Named(|_| vec![1]))
        .since("1.0.0")
        .syntax("index")
        .summary("Chooses the database for this connection."),
];

const NO_PASSWORD_CONFIGURED: Error = Error::new(
    "ERR AUTH <password> called without any password configured for the default user. Are you \
     sure your configuration is correct?",
);
const HELLO_WITHOUT_AUTH: Error = Error::new(
    "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO \
     <proto> AUTH <user> <pass> option can be used to authenticate the client and select the RESP \
     protocol version at the same time",
);

fn auth(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (username, password) = match args[1..] {
        [_] if cx.acl.users.default().takes_any_password() => return Err(NO_PASSWORD_CONFIGURED),
        [password] => (DEFAULT_USER, password),
        [username, password] => (username, password),
        _ => return Err(Error::SYNTAX),
    };

    acl::authenticate(cx, args[0], username, password)?;
    reply.ok()
}

fn ping(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let message = match args[1..] {
        [] => None,
        [message] => Some(message),
        _ => return Err(Error::arity("ping")),
    };

    // In RESP2, all that a subscriber gets has the form of a message.
    if !reply.is_resp3() && cx.pubsub.is_subscriber(cx.connection()) {
        return reply.array(2).put("pong").send(message.unwrap_or_default());
    }

    match message {
        Some(message) => reply.send(message),
        None => reply.send(Status("PONG")),
    }
}

fn quit(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cx.disconnect(cx.connection(), CloseMode::AfterReply);
    reply.ok()
}

fn reset(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    if cx.client().kind != ClientKind::Normal {
        return Err(Error::new("ERR can only reset normal client connections"));
    }
    cx.stop_following(cx.connection());
    cx.db.set_ignores_expiry(false);

    let identity = Identity::initial(&cx.acl.users);
    let client = cx.client();
    client.identity = identity;
    client.transaction = None;
    client.database = 0;
    client.protocol = Protocol::Resp2;
    client.name = Vec::new();
    client.options = ClientOptions::default();

    // Replies are on again, starting with this one.
    client.is_muted = false;
    reply.send(Status("RESET"))
}

fn select(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    if args[1].integer()? != 0 {
        cx.db.refuse_in_cluster("SELECT")?;
    }
    let database = database(&cx.db, args[1])?;

    cx.client().database = database;
    cx.db.select(database);
    reply.ok()
}

/// What `HELLO` asks for. What it leaves out stays as it is.
#[derive(Default)]
struct HelloOptions<'a> {
    protocol: Option<Protocol>,
    /// A username and its password.
    credentials: Option<[&'a [u8]; 2]>,
    client_name: Option<Vec<u8>>,
}

impl<'a> HelloOptions<'a> {
    fn parse(words: Args<'a>) -> Result<Self, Error> {
        let mut parsed = Self::default();
        let mut options = Options(words);
        if let Some(version) = options.next() {
            parsed.protocol = Some(parse_protocol(version)?);
        }

        while let Some(option) = options.next() {
            let syntax_error = || Error::quoting("ERR Syntax error in HELLO option '", option, "'");
            match &*option.keyword() {
                b"AUTH" => parsed.credentials = Some(options.values().map_err(|_| syntax_error())?),
                b"SETNAME" => {
                    let name = options.next().ok_or_else(syntax_error)?;
                    parsed.client_name = Some(client::checked_name(name)?);
                }
                _ => return Err(syntax_error()),
            }
        }
        Ok(parsed)
    }
}

fn parse_protocol(version: &[u8]) -> Result<Protocol, Error> {
    match integer::parse(version) {
        Some(2) => Ok(Protocol::Resp2),
        Some(3) => Ok(Protocol::Resp3),
        Some(_) => Err(Error::new("NOPROTO unsupported protocol version")),
        None => Err(Error::new(
            "ERR Protocol version is not an integer or out of range",
        )),
    }
}

/// Whether a word of `HELLO` is one of the two after `AUTH`.
fn is_hello_credential(args: Args, position: usize) -> bool {
    let two_before = &args[position.saturating_sub(2)..position];
    two_before.iter().any(|word| word.is("AUTH"))
}

fn hello(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let options = HelloOptions::parse(&args[1..])?;

    if let Some([username, password]) = options.credentials {
        acl::authenticate(cx, args[0], username, password)?;
    }
    let client = cx.client();
    if client.identity.is_anonymous {
        return Err(HELLO_WITHOUT_AUTH);
    }

    if let Some(name) = options.client_name {
        client.name = name;
    }
    if let Some(protocol) = options.protocol {
        reply.protocol = protocol;
    }
    client.protocol = reply.protocol;

    describe_server(cx, reply)
}

/// Writes the reply of `HELLO`.
fn describe_server(cx: &Context, reply: &mut Reply) -> Outcome {
    let client = &cx.clients[cx.connection()];
    let has_role = cx.sentinel.is_none();
    let zone = cx.config.availability_zone.as_str();

    let optional_fields = [has_role, !zone.is_empty()];
    reply.map(HELLO_FIELDS + optional_fields.iter().filter(|&&is_given| is_given).count());
    reply.put("server").put("redis");
    reply.put("version").put(cx.config.redis_version.as_str());
    reply.put("proto").put(client.protocol as i64);
    reply.put("id").put(client.id);
    reply.put("mode").put(cx.mode());
    if has_role {
        let role = if cx.db.is_replica {
            "replica"
        } else {
            "master"
        };
        reply.put("role").put(role);
    }

    reply.put("modules");
    module::list(&cx.modules, reply)?;

    if !zone.is_empty() {
        reply.put("availability_zone").put(zone);
    }
    Ok(())
}
