//! Requests that are parsed together, so that all that they will read can be prefetched before the
//! first of them runs.

use russet_command::{CommandGroup, CommandId, Registered, Special};
use russet_db::args::{Args, OwnedArgs};
use russet_db::error::Error;
use russet_interface::Connection;
use russet_replication::StreamFault;
use russet_resp::request::{self, Parsed, Progress, ProtocolError};
use russet_runtime::done;
use russet_store::{PREFETCH_WINDOW, Wanted, hash_slot, is_same};

use super::{Input, Position, reuse};
use crate::clients::{Client, ClientKind, ClientState, CloseMode};
use crate::context::Context;
use crate::request::wiring::monitoring;
use crate::request::{blocking, dispatch, streak};

/// The most words that a window keeps room for between batches.
const MAX_KEPT_WORDS: usize = 4096;
/// The longest argument from a master, to which `proto-max-bulk-len` does not apply.
const MAX_MASTER_BULK: u64 = i64::MAX as u64;

/// A request that has been parsed, and has yet to run.
#[derive(Clone, Copy)]
struct ParsedRequest {
    /// The position of the request's input among the inputs of the batch.
    source: usize,
    connection: Connection,
    /// Where the request ends in its input.
    end: usize,
    /// How many of the window's words are the request's. With none, it is the unusual request.
    words: usize,
    command: Option<CommandId>,
    /// In a cluster, the slot of a sole key, which prefetching, routing and the lookup all need.
    slot: Option<u16>,
    /// Whether the request [may be part of a streak](streak::takes).
    suits_streak: bool,
}

/// The requests of a window that have yet to run.
#[derive(Clone, Copy)]
struct Pending<'w> {
    requests: &'w [ParsedRequest],
    words: Args<'w>,
}

impl<'w> Pending<'w> {
    /// The next request, its words, and what is pending after it.
    #[inline(always)]
    fn split_first(self) -> Option<(&'w ParsedRequest, Args<'w>, Self)> {
        let (request, requests) = self.requests.split_first()?;
        let (args, words) = self.words.split_at(request.words);
        Some((request, args, Self { requests, words }))
    }
}

#[derive(Default)]
pub(super) struct Window<'a> {
    requests: Vec<ParsedRequest>,
    /// The words of all the requests, one after another.
    words: Vec<&'a [u8]>,
    /// The window's last request, if that is inline, empty or invalid.
    unusual: Option<Result<OwnedArgs, ProtocolError>>,
    /// The keys and members to prefetch.
    wanted: Vec<Wanted<'a>>,
    last_key: Option<&'a [u8]>,
    pub(super) is_full: bool,
}

impl<'a> Window<'a> {
    /// An empty window for other input, which has this one's allocations.
    #[inline]
    pub(super) fn reuse<'b>(mut self) -> Window<'b> {
        if self.words.capacity() > MAX_KEPT_WORDS {
            self.words = Vec::new();
        }
        self.requests.clear();

        Window {
            requests: self.requests,
            words: reuse(self.words),
            wanted: reuse(self.wanted),
            ..Window::default()
        }
    }

    /// Adds the requests of an input until the window is full. Returns whether another request may
    /// follow them.
    #[inline(never)]
    pub(super) fn parse(
        &mut self,
        cx: &Context,
        source: usize,
        connection: Connection,
        bytes: &'a [u8],
        at: &mut Position,
    ) -> bool {
        let client = &cx.clients[connection];
        if at.is_held || client.state != ClientState::Ready {
            return false;
        }

        // Each request before `AUTH` is a window of its own, since any may change what is allowed.
        self.is_full |= client.identity.is_anonymous;
        let max_bulk = if client.kind == ClientKind::Master {
            MAX_MASTER_BULK
        } else {
            cx.config.proto_max_bulk_len
        };
        let mut may_be_usual = at.progress == Progress::default() && !client.identity.is_anonymous;

        loop {
            let rest = &bytes[at.parsed..];
            let first_word = self.words.len();

            let mut len = None;
            if may_be_usual {
                len = request::parse_usual(rest, max_bulk, &mut self.words);
            }
            let Some(len) = len.or_else(|| self.parse_any(client, rest, max_bulk, at)) else {
                at.is_exhausted = true;
                return false;
            };
            at.parsed += len;
            may_be_usual = true;

            let mut request = ParsedRequest {
                source,
                connection,
                end: at.parsed,
                words: self.words.len() - first_word,
                command: None,
                slot: None,
                suits_streak: false,
            };
            self.look_ahead(cx, client.database, first_word, &mut request);
            self.requests.push(request);

            if self.is_full || self.requests.len().max(self.wanted.len()) >= PREFETCH_WINDOW {
                self.is_full = true;
                return true;
            }
        }
    }

    /// Takes the request that some bytes start with, however it is written, and returns its length.
    #[inline(never)]
    fn parse_any(
        &mut self,
        client: &Client,
        bytes: &'a [u8],
        max_bulk: u64,
        at: &mut Position,
    ) -> Option<usize> {
        let first_word = self.words.len();
        let progress = std::mem::take(&mut at.progress);

        let checked = if client.identity.is_anonymous {
            request::check_anonymous(bytes)
        } else {
            Ok(())
        };
        let parsed =
            checked.and_then(|()| request::parse(bytes, progress, max_bulk, &mut self.words));

        let (unusual, len) = match parsed {
            Ok(Parsed::Array(len)) if self.words.len() > first_word => return Some(len),
            Ok(Parsed::Array(len)) => (Ok(OwnedArgs::default()), len),
            Ok(Parsed::Inline(len, words)) => (Ok(OwnedArgs(words)), len),
            Ok(Parsed::Incomplete(progress)) => {
                at.progress = progress;
                return None;
            }
            Err(error) => (Err(error), bytes.len()),
        };

        self.unusual = Some(unusual);
        self.is_full = true;
        Some(len)
    }

    /// Finds the command and the slot of the request that was just parsed, and notes what the
    /// request will read.
    #[inline(always)]
    fn look_ahead(
        &mut self,
        cx: &Context,
        database: usize,
        first_word: usize,
        request: &mut ParsedRequest,
    ) {
        let args = &self.words[first_word..];
        let Some(id) = cx.commands.find(args) else {
            return;
        };
        let command = &cx.commands[id];
        let spec = command.spec;
        request.command = Some(id);

        // A command on the server may end the window, and its keys are then not worth prefetching.
        if !spec.is_on_data && ends_window(cx, command) {
            self.is_full = true;
            return;
        }

        let slot = match args.get(1) {
            Some(key) if cx.cluster.is_some() && spec.has_sole_key => Some(hash_slot(key)),
            _ => None,
        };

        spec.lookups(
            args,
            #[inline(always)]
            |key, member| {
                // A run of commands on one key, such as a queue, needs the key loaded only once.
                let last_key = self.last_key.replace(key);
                let is_new = last_key.is_none_or(|last| !is_same(last, key));

                if is_new || member.is_some() {
                    self.wanted.push(Wanted {
                        database,
                        key: is_new.then_some(key),
                        slot,
                        member,
                    });
                }
            },
        );

        request.slot = slot;
        request.suits_streak = streak::takes(command, args.len());
    }

    /// Prefetches, runs the requests that can run, and empties the window.
    #[inline(never)]
    pub(super) fn run(&mut self, cx: &mut Context, inputs: &[Input], positions: &mut [Position]) {
        // A lone lookup has nothing to overlap with.
        if self.wanted.len() > 1 {
            cx.db.keyspace().prefetch(&self.wanted);
        }

        let mut pending = Pending {
            requests: &self.requests,
            words: &self.words,
        };
        while let Some((request, args, later)) = pending.split_first() {
            let connection = request.connection;
            let at = &mut positions[request.source];
            let client = &cx.clients[connection];
            at.is_held |= !cx.is_running()
                || client.state != ClientState::Ready
                || cx.clients.is_backed_up(client);
            if at.is_held {
                pending = later;
                continue;
            }

            if request.suits_streak && streak::may_begin(cx, connection) {
                let has_run_any = run_streak(cx, connection, &mut pending, at);
                if has_run_any {
                    continue;
                }
            }
            pending = later;

            // A replica passes on the exact bytes that its master has sent.
            if cx.clients[connection].kind == ClientKind::Master
                && let Some(link) = cx.replication.master_link_mut()
            {
                let (_, bytes) = &inputs[request.source];
                link.handle_request(&bytes[at.done..request.end]);
            }
            let request_bytes = request.end - at.done;
            at.done = request.end;
            at.count += 1;

            match (args, request.slot) {
                ([], _) => run_unusual(cx, connection, self.unusual.take()),
                (_, None) => dispatch::request(cx, connection, request.command, args),
                (_, Some(slot)) => {
                    cx.db.keyspace().assume_slot(Some((args[1], slot)));
                    dispatch::request(cx, connection, request.command, args);
                    cx.db.keyspace().assume_slot(None);
                }
            }
            monitoring::note_request(cx, connection, request.command, args, request_bytes);
        }

        self.requests.clear();
        self.words.clear();
        self.wanted.clear();
        self.last_key = None;
        self.is_full = false;
    }
}

/// Whether a command on the server may change how later requests are parsed or where their keys
/// are, or may suspend, after which they would be parsed again. Any such command in a transaction
/// has ended its window when it was queued.
fn ends_window(cx: &Context, command: &Registered) -> bool {
    // A linked interpreter runs most scripts to their end without a suspension.
    if command.spec.runs_script() {
        return cx.scripts.linked.is_none();
    }

    let is_harmless = matches!(
        command.group,
        CommandGroup::Transactions | CommandGroup::PubSub
    );
    !is_harmless && !command.spec.is(Special::Ping)
}

/// Runs as many of a client's next requests as make a streak, and returns whether there were any.
#[inline(never)]
fn run_streak(
    cx: &mut Context,
    connection: Connection,
    pending: &mut Pending,
    at: &mut Position,
) -> bool {
    let mut rest = *pending;
    dispatch::on_behalf_of(cx, connection, |cx| {
        while let Some((request, args, later)) = rest.split_first()
            && request.connection == connection
            && request.suits_streak
            && let Some(id) = request.command
            && streak::prepare(cx, id)
        {
            let request_bytes = request.end - at.done;
            at.done = request.end;
            rest = later;

            let may_go_on = streak::run(cx, connection, id, args);
            monitoring::note_request(cx, connection, Some(id), args, request_bytes);
            if !may_go_on {
                break;
            }
        }
        done(())
    });
    blocking::serve(cx);

    let count = pending.requests.len() - rest.requests.len();
    at.count += count;
    *pending = rest;
    count > 0
}

/// Runs an inline request, passes over an empty one, or refuses an invalid one.
#[cold]
fn run_unusual(
    cx: &mut Context,
    connection: Connection,
    request: Option<Result<OwnedArgs, ProtocolError>>,
) {
    match request {
        Some(Ok(words)) if !words.0.is_empty() => {
            let args = words.borrow();
            dispatch::request(cx, connection, cx.commands.find(&args), &args);
        }
        Some(Err(error)) => refuse(cx, connection, error),
        _ => {}
    }
}

/// Answers input that is not RESP, and closes its client.
#[cold]
fn refuse(cx: &mut Context, connection: Connection, cause: ProtocolError) {
    let client = &cx.clients[connection];
    let remote = &client.endpoints.remote;
    cx.log.verbose(format_args!(
        "Protocol error ({cause}) from client {remote}"
    ));
    if client.kind == ClientKind::Master {
        cx.replication
            .handle_stream_fault(&StreamFault::Protocol(cause));
    }

    // Each character stands for one byte, which may be any that the client sent.
    let text = format!("ERR Protocol error: {cause}");
    let bytes: Vec<u8> = text.chars().map(|character| character as u8).collect();
    dispatch::on_behalf_of(cx, connection, |cx| {
        dispatch::send_error(cx, &Error::from(bytes));
        done(())
    });

    cx.disconnect(connection, CloseMode::AfterReply);
}
