//! Choosing clients by their properties, for `CLIENT KILL` and `CLIENT LIST`.

use std::collections::BTreeSet;

use russet_interface::Connection;
use russet_text::integer;

use crate::admin::prelude::*;
use crate::clients::ClientKind;
use crate::request::client_info::{capabilities, flags};

/// The letters that `FLAGS` takes. They are Valkey's, of which some stand for no state here.
const FLAG_LETTERS: &[u8] = b"ABEIMNOPRSTUbcdeirtux";
/// The letters that `CAPA` takes.
const CAPABILITY_LETTERS: &[u8] = b"r";

const BAD_ID: Error = Error::new("ERR client-id should be greater than 0");

/// The values of the filter `TYPE`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ClientType {
    Normal,
    PubSub,
    Master,
    Replica,
}

impl ClientType {
    fn parse(word: &[u8]) -> Result<Self, Error> {
        match &*word.keyword() {
            b"NORMAL" => Ok(Self::Normal),
            b"PUBSUB" => Ok(Self::PubSub),
            b"MASTER" | b"PRIMARY" => Ok(Self::Master),
            b"REPLICA" | b"SLAVE" => Ok(Self::Replica),
            _ => Err(Error::quoting("ERR Unknown client type '", word, "'")),
        }
    }

    fn of(cx: &Context, connection: Connection) -> Self {
        match cx.clients[connection].kind {
            ClientKind::Master => Self::Master,
            ClientKind::Replica => Self::Replica,
            ClientKind::Normal if cx.pubsub.is_subscriber(connection) => Self::PubSub,
            ClientKind::Normal | ClientKind::SlotImport => Self::Normal,
        }
    }
}

/// Something that a client may have.
enum Property<'a> {
    Type(ClientType),
    /// The address of the client's end.
    Address(&'a [u8]),
    /// The address of the server's end.
    LocalAddress(&'a [u8]),
    /// The address of the client's end, without its port.
    Ip(&'a [u8]),
    User(&'a [u8]),
    Name(&'a [u8]),
    LibraryName(&'a [u8]),
    LibraryVersion(&'a [u8]),
    Database(usize),
    /// All of these flags.
    Flags(&'a [u8]),
    /// All of these capabilities.
    Capabilities(&'a [u8]),
    /// An age of at least this many seconds.
    Age(u64),
    /// An idle time of at least this many seconds.
    Idle(u64),
}

impl<'a> Property<'a> {
    /// Reads the value of a filter, whose keyword is in capitals and may start with `NOT-`.
    fn parse(cx: &Context, keyword: &[u8], value: &'a [u8]) -> Result<Self, Error> {
        let property = match keyword {
            b"TYPE" | b"NOT-TYPE" => Self::Type(ClientType::parse(value)?),
            b"ADDR" | b"NOT-ADDR" => Self::Address(value),
            b"LADDR" | b"NOT-LADDR" => Self::LocalAddress(value),
            b"IP" | b"NOT-IP" => Self::Ip(value),
            b"USER" | b"NOT-USER" => Self::User(known_user(cx, value)?),
            b"NAME" | b"NOT-NAME" => Self::Name(value),
            b"LIB-NAME" | b"NOT-LIB-NAME" => Self::LibraryName(value),
            b"LIB-VER" | b"NOT-LIB-VER" => Self::LibraryVersion(value),
            b"DB" | b"NOT-DB" => Self::Database(parse_database(cx, keyword, value)?),
            b"FLAGS" | b"NOT-FLAGS" => Self::Flags(known_letters("flags", FLAG_LETTERS, value)?),
            b"CAPA" | b"NOT-CAPA" => {
                Self::Capabilities(known_letters("capa", CAPABILITY_LETTERS, value)?)
            }
            b"MAXAGE" => Self::Age(parse_seconds("maxage", value)?),
            b"IDLE" => Self::Idle(parse_seconds("idle", value)?),
            _ => return Err(Error::SYNTAX),
        };
        Ok(property)
    }

    fn is_of(&self, cx: &Context, connection: Connection) -> bool {
        let client = &cx.clients[connection];
        let is_named = |own: &[u8], wanted: &[u8]| !own.is_empty() && own == wanted;
        let has_all =
            |own: &str, wanted: &[u8]| wanted.iter().all(|it| own.as_bytes().contains(it));

        match *self {
            Self::Type(wanted) => ClientType::of(cx, connection) == wanted,
            Self::Address(wanted) => client.endpoints.remote.as_bytes() == wanted,
            Self::LocalAddress(wanted) => client.endpoints.local.as_bytes() == wanted,
            Self::Ip(wanted) => ip_of(&client.endpoints.remote).as_bytes() == wanted,
            Self::User(wanted) => client.identity.name() == wanted,
            Self::Name(wanted) => is_named(&client.name, wanted),
            Self::LibraryName(wanted) => is_named(&client.library_name, wanted),
            Self::LibraryVersion(wanted) => is_named(&client.library_version, wanted),
            Self::Database(wanted) => client.database == wanted,
            Self::Flags(wanted) => has_all(&flags(cx, connection), wanted),
            Self::Capabilities(wanted) => has_all(capabilities(client), wanted),
            Self::Age(seconds) => cx.clock.seconds_since(client.connected_at) >= seconds,
            Self::Idle(seconds) => cx.clock.seconds_since(client.last_input_at) >= seconds,
        }
    }
}

/// One filter of a request.
struct Condition<'a> {
    /// The filter's keyword, as the request spells it.
    keyword: &'a [u8],
    property: Property<'a>,
    /// Whether a client must lack the property.
    is_negated: bool,
}

/// What a client must be like. The default matches every client.
#[derive(Default)]
pub(super) struct ClientFilter<'a> {
    /// If there are any, a client must have one of these ids.
    ids: BTreeSet<u64>,
    excluded_ids: BTreeSet<u64>,
    conditions: Vec<Condition<'a>>,
    /// `SKIPME`: the client that runs the command never matches.
    skips_caller: bool,
}

impl<'a> ClientFilter<'a> {
    /// Matches every client but the caller.
    pub(super) fn others() -> Self {
        Self {
            skips_caller: true,
            ..Self::default()
        }
    }

    /// Adds the filters of a request. Of two with one keyword the last counts, but ids add up.
    pub(super) fn with(mut self, cx: &Context, words: Args<'a>) -> Result<Self, Error> {
        let mut options = Options(words);
        while let Some(option) = options.next() {
            let value = options.value()?;
            match &*option.keyword() {
                b"ID" => read_ids(value, &mut options, &mut self.ids)?,
                b"NOT-ID" => read_ids(value, &mut options, &mut self.excluded_ids)?,
                b"SKIPME" if value.is("YES") => self.skips_caller = true,
                b"SKIPME" if value.is("NO") => self.skips_caller = false,
                keyword => self.add(Condition {
                    keyword: option,
                    property: Property::parse(cx, keyword, value)?,
                    is_negated: keyword.starts_with(b"NOT-"),
                }),
            }
        }
        Ok(self)
    }

    fn add(&mut self, condition: Condition<'a>) {
        self.conditions
            .retain(|earlier| !earlier.keyword.eq_ignore_ascii_case(condition.keyword));
        self.conditions.push(condition);
    }

    /// The clients that match, the oldest first. If ids are given, no other client is visited.
    pub(super) fn find(&self, cx: &Context) -> Vec<Connection> {
        let mut connections: Vec<Connection> = if self.ids.is_empty() {
            cx.clients
                .iter()
                .map(|(connection, _)| connection)
                .collect()
        } else {
            let ids = self.ids.iter();
            ids.filter_map(|&id| cx.clients.with_id(id)).collect()
        };

        connections.retain(|&connection| self.matches(cx, connection));
        connections
    }

    fn matches(&self, cx: &Context, connection: Connection) -> bool {
        let is_skipped = self.skips_caller && cx.caller == Some(connection);
        if is_skipped || self.excluded_ids.contains(&cx.clients[connection].id) {
            return false;
        }

        let mut conditions = self.conditions.iter();
        conditions.all(|condition| condition.property.is_of(cx, connection) != condition.is_negated)
    }
}

/// Reads an id, and any numbers that follow it.
fn read_ids(first: &[u8], options: &mut Options, ids: &mut BTreeSet<u64>) -> Outcome {
    ids.insert(parse_id(first)?);

    while let [next, rest @ ..] = options.0
        && integer::parse(next).is_some()
    {
        ids.insert(parse_id(next)?);
        options.0 = rest;
    }
    Ok(())
}

fn parse_id(word: &[u8]) -> Result<u64, Error> {
    match integer::parse(word) {
        Some(id @ 1..) => Ok(id as u64),
        _ => Err(BAD_ID),
    }
}

fn known_user<'a>(cx: &Context, name: &'a [u8]) -> Result<&'a [u8], Error> {
    match cx.acl.users.get(name) {
        Some(_) => Ok(name),
        None => Err(Error::quoting("ERR No such user '", name, "'")),
    }
}

fn known_letters<'a>(subject: &str, known: &[u8], letters: &'a [u8]) -> Result<&'a [u8], Error> {
    if letters.iter().all(|letter| known.contains(letter)) {
        return Ok(letters);
    }
    let complaint = format!("ERR Unknown {subject} found in the provided filter: ");
    Err(Error::quoting(&complaint, letters, ""))
}

fn parse_number(subject: &[u8], word: &[u8]) -> Result<i64, Error> {
    integer::parse(word)
        .ok_or_else(|| Error::quoting("ERR ", subject, " is not an integer or out of range"))
}

fn parse_seconds(subject: &str, word: &[u8]) -> Result<u64, Error> {
    match parse_number(subject.as_bytes(), word)? {
        seconds @ 1.. => Ok(seconds as u64),
        _ => Err(format!("ERR {subject} should be greater than 0").into()),
    }
}

fn parse_database(cx: &Context, keyword: &[u8], word: &[u8]) -> Result<usize, Error> {
    let last = cx.config.databases - 1;
    match usize::try_from(parse_number(keyword, word)?) {
        Ok(database) if database <= last => Ok(database),
        _ => {
            let complaint = format!(" number should be between 0 and {last}");
            Err(Error::quoting("ERR ", keyword, &complaint))
        }
    }
}

/// The IP address in one such as `10.0.0.1:5000` or `[::1]:5000`.
fn ip_of(address: &str) -> &str {
    let host = address.rsplit_once(':').map_or(address, |(host, _)| host);
    host.trim_matches(['[', ']'])
}
