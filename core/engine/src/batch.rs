//! Running the input of many clients together.
//!
//! Requests are parsed a window at a time, across connections. What the window will read is
//! prefetched, and then its requests run in order. Parsing ahead commits to nothing: if a client
//! blocks or the engine suspends, what has not run is kept as bytes, and is parsed again later.

use std::borrow::Cow;
use std::ops::Range;

use russet_interface::Connection;
use russet_resp::request::{self, Parsed, Progress, ProtocolError};
use russet_store::{PREFETCH_WINDOW, Wanted, hash_slot, is_same};

use crate::args::OwnedArgs;
use crate::clients::{Farewell, Peer, State};
use crate::context::Context;
use crate::dispatch;
use crate::error::Error;
use crate::limits::MAX_ANONYMOUS_INPUT;
use crate::table::{CommandId, Handler};

/// One client's input: the host's own buffer, unless part of it was left from an earlier turn.
pub(crate) type Input<'a> = (Connection, Cow<'a, [u8]>);

/// The largest buffer of stored input that is kept for what is left of it.
const MAX_REUSED: usize = 16 * 1024;

/// Runs all that can run, and stores the rest with its clients.
pub(crate) fn run(cx: &mut Context, inputs: Vec<Input<'_>>) {
    let mut positions: Vec<Position> = inputs
        .iter()
        .map(|(connection, _)| Position::new(std::mem::take(&mut cx.clients[*connection].progress)))
        .collect();
    let (mut window, mut source) = (Window::new(), 0);
    while source < inputs.len() && cx.is_running() {
        while source < inputs.len() && !window.is_full {
            let (connection, bytes) = &inputs[source];
            if !window.parse(cx, source, *connection, bytes, &mut positions[source]) {
                source += 1;
            }
        }
        window.run(cx, &inputs, &mut positions);
    }
    for ((connection, bytes), position) in inputs.into_iter().zip(positions) {
        store_rest(cx, connection, bytes, &position);
    }
}

/// How far one input has been taken.
struct Position {
    /// The end of the last request that was parsed.
    parsed: usize,
    /// What is known of the request after that one.
    progress: Progress,
    /// Whether there is no whole request after it.
    is_exhausted: bool,
    /// The end of the last request that ran.
    done: usize,
    /// Whether a request was passed over, which rules out those after it.
    is_held: bool,
}

impl Position {
    fn new(progress: Progress) -> Self {
        Self { parsed: 0, progress, is_exhausted: false, done: 0, is_held: false }
    }
}

struct Request {
    source: usize,
    connection: Connection,
    end: usize,
    body: Body,
}

enum Body {
    /// A command, if it is known, and where its arguments lie among the window's. In a cluster, one
    /// with a sole key has that key's slot too, which prefetching, routing and the lookup all need.
    Array(Option<CommandId>, Range<usize>, Option<u16>),
    Inline(OwnedArgs),
    Invalid(ProtocolError),
}

struct Window<'a> {
    requests: Vec<Request>,
    words: Vec<&'a [u8]>,
    wanted: Vec<Wanted<'a>>,
    last_key: Option<&'a [u8]>,
    is_full: bool,
}

impl<'a> Window<'a> {
    fn new() -> Self {
        Self {
            requests: Vec::with_capacity(PREFETCH_WINDOW),
            words: Vec::with_capacity(PREFETCH_WINDOW * 4),
            wanted: Vec::with_capacity(PREFETCH_WINDOW),
            last_key: None,
            is_full: false,
        }
    }

    /// Adds the next request of an input. Returns whether another may follow it.
    #[inline]
    fn parse(
        &mut self,
        cx: &Context,
        source: usize,
        connection: Connection,
        bytes: &'a [u8],
        at: &mut Position,
    ) -> bool {
        let client = &cx.clients[connection];
        if at.is_held || client.state != State::Ready {
            return false;
        }
        // Each of its requests is a window of its own, since any may change what it is allowed.
        self.is_full |= client.identity.is_anonymous;
        let checked = if client.identity.is_anonymous {
            request::check_anonymous(&bytes[at.parsed..])
        } else {
            Ok(())
        };
        let first = self.words.len();
        let max_bulk =
            if client.peer == Peer::Master { u64::MAX >> 1 } else { cx.config.proto_max_bulk_len };
        let progress = std::mem::take(&mut at.progress);
        let (len, body) = match checked
            .and_then(|()| request::parse(&bytes[at.parsed..], progress, max_bulk, &mut self.words))
        {
            Ok(Parsed::Array(len)) => {
                let (command, slot) = self.look_ahead(cx, client.database, first).unzip();
                (len, Body::Array(command, first..self.words.len(), slot.flatten()))
            }
            Ok(Parsed::Inline(len, words)) => (len, Body::Inline(OwnedArgs(words))),
            Ok(Parsed::Incomplete(progress)) => {
                (at.progress, at.is_exhausted) = (progress, true);
                return false;
            }
            Err(error) => (bytes.len() - at.parsed, Body::Invalid(error)),
        };
        at.parsed += len;
        self.requests.push(Request { source, connection, end: at.parsed, body });
        self.is_full |= self.requests.len().max(self.wanted.len()) >= PREFETCH_WINDOW;
        true
    }

    /// Finds the command of the request that was just parsed, and notes what it will read.
    #[inline]
    fn look_ahead(
        &mut self,
        cx: &Context,
        database: usize,
        first: usize,
    ) -> Option<(CommandId, Option<u16>)> {
        let args = &self.words[first..];
        let id = cx.commands.find(args)?;
        let command = cx.commands[id].command;
        let sole_key = args.get(1).filter(|_| cx.cluster.is_some() && command.has_sole_key());
        let slot = sole_key.map(|key| hash_slot(key));
        command.lookups(args, |key, member| {
            // A run of commands on one key, such as a queue, needs it loaded only once.
            let is_repeated = self.last_key.replace(key).is_some_and(|last| is_same(last, key));
            if member.is_some() || !is_repeated {
                let key = (!is_repeated).then_some(key);
                self.wanted.push(Wanted { database, key, slot, member });
            }
        });
        // Such a command may change how later ones are parsed, or where their keys are.
        self.is_full |= matches!(command.handler, Handler::Server(_));
        Some((id, slot))
    }

    fn run(&mut self, cx: &mut Context, inputs: &[Input], positions: &mut [Position]) {
        // A lone lookup has nothing to overlap with.
        if self.wanted.len() > 1 {
            cx.db.keyspace().prefetch(&self.wanted);
        }
        for Request { source, connection, end, body } in self.requests.drain(..) {
            let at = &mut positions[source];
            let client = &cx.clients[connection];
            at.is_held |=
                !cx.is_running() || client.state != State::Ready || cx.clients.is_backed_up(client);
            if at.is_held {
                continue;
            }
            if client.peer == Peer::Master
                && let Some(upstream) = &mut cx.replication.upstream
            {
                upstream.note_request(&inputs[source].1[at.done..end]);
            }
            at.done = end;
            match body {
                Body::Array(_, words, _) if words.is_empty() => {}
                Body::Array(command, words, None) => {
                    dispatch::request(cx, connection, command, &self.words[words])
                }
                Body::Array(command, words, Some(slot)) => {
                    let args = &self.words[words];
                    cx.db.keyspace().assume_slot(Some((args[1], slot)));
                    dispatch::request(cx, connection, command, args);
                    cx.db.keyspace().assume_slot(None);
                }
                Body::Inline(words) if words.0.is_empty() => {}
                Body::Inline(words) => {
                    let args = words.borrow();
                    dispatch::request(cx, connection, cx.commands.find(&args), &args);
                }
                Body::Invalid(error) => refuse(cx, connection, error),
            }
        }
        self.words.clear();
        self.wanted.clear();
        (self.last_key, self.is_full) = (None, false);
    }
}

#[cold]
fn refuse(cx: &mut Context, connection: Connection, cause: ProtocolError) {
    let remote = &cx.clients[connection].endpoints.remote;
    cx.log.verbose(format_args!("Protocol error ({cause}) from client {remote}"));
    // Each character stands for one byte, which may be any that the client sent.
    let text = format!("ERR Protocol error: {cause}");
    let error = Error::from(text.chars().map(|character| character as u8).collect::<Vec<u8>>());
    dispatch::on_behalf_of(cx, connection, |cx, reply| dispatch::send_error(cx, &error, reply));
    cx.disconnect(connection, Farewell::Deliver);
}

fn store_rest(cx: &mut Context, connection: Connection, bytes: Cow<'_, [u8]>, at: &Position) {
    let client = &mut cx.clients[connection];
    client.input = match bytes {
        _ if at.done == bytes.len() => Vec::new(),
        Cow::Owned(mut bytes) if at.done == 0 || bytes.capacity() <= MAX_REUSED => {
            bytes.drain(..at.done);
            bytes
        }
        _ => bytes[at.done..].to_vec(),
    };
    if at.done == at.parsed {
        client.progress = at.progress;
    }
    let has_requests = at.done < at.parsed || !at.is_exhausted;
    cx.clients.recount(connection);
    let client = &cx.clients[connection];
    let is_backed_up = cx.clients.is_backed_up(client);
    let is_hoarding = client.identity.is_anonymous && client.input.len() > MAX_ANONYMOUS_INPUT;
    match client.state {
        State::Ready if is_hoarding && (is_backed_up || !has_requests) => {
            cx.disconnect(connection, Farewell::Deliver)
        }
        State::Ready if has_requests && is_backed_up => cx.clients[connection].is_stalled = true,
        State::Ready if has_requests => cx.clients.resume(connection),
        _ if client.hung_up => cx.disconnect(connection, Farewell::Deliver),
        _ => {}
    }
}
