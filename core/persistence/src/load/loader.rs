//! The load of one file: asking the host for its pieces, and parsing one in each turn.

use std::collections::VecDeque;

use russet_codec::aof::{AofEnding, AofReader, AofRecord};
use russet_codec::{Item, Key, Omission, ReadFault, Reader};
use russet_config::Config;
use russet_interface::{Queue, Span, Step, UnixMicros};

use super::intake::{Destination, Intake};
use super::replay::Replay;
use super::{Source, log_omissions};
use crate::jobs::{self, FollowUp, JobResult, Jobs};
use crate::{LibraryPolicy, LoadError, Server};

/// The most bytes that are parsed in a turn: a few milliseconds of work.
const MAX_PIECE_SIZE: u64 = 1 << 20;
/// How many pieces are asked for ahead of the one that is being parsed.
const READ_AHEAD: usize = 3;

/// What a parser is given next.
#[derive(Clone, Copy)]
enum Input<'a> {
    Piece(&'a [u8]),
    EndOfFile,
}

impl Input<'_> {
    fn len(self) -> u64 {
        match self {
            Self::Piece(bytes) => bytes.len() as u64,
            Self::EndOfFile => 0,
        }
    }
}

enum Parser {
    Rdb(Box<Reader>),
    Aof(AofReader),
}

impl Parser {
    /// Gives each record of the input to `sink`. At the end, returns how the file ended.
    fn parse(
        &mut self,
        input: Input,
        mut sink: impl FnMut(AofRecord) -> Result<(), String>,
    ) -> Result<Option<AofEnding>, russet_codec::Error> {
        let mut item_sink = |key: &Key, item: Item| sink(AofRecord::Item(key, item));
        match (self, input) {
            (Self::Rdb(reader), Input::Piece(bytes)) => {
                reader.feed(bytes, &mut item_sink)?;
                Ok(None)
            }
            (Self::Rdb(reader), Input::EndOfFile) => {
                reader.finish(&mut item_sink)?;
                Ok(Some(AofEnding::Whole))
            }
            (Self::Aof(reader), Input::Piece(bytes)) => {
                reader.feed(bytes, &mut sink)?;
                Ok(None)
            }
            (Self::Aof(reader), Input::EndOfFile) => reader.finish(&mut sink).map(Some),
        }
    }

    fn take_omissions(&mut self) -> Vec<Omission> {
        match self {
            Self::Rdb(reader) => reader.take_omissions(),
            Self::Aof(reader) => reader.take_omissions(),
        }
    }

    /// Puts one of the parser's errors in words for the operator.
    fn explain(&self, path: &str, error: russet_codec::Error) -> LoadError {
        let path = path.to_owned();
        match (self, &error.cause) {
            (Self::Aof(reader), ReadFault::Damaged(_)) if reader.is_in_commands() => {
                LoadError::DamagedCommand { path, error }
            }
            _ => LoadError::BadFile { path, error },
        }
    }
}

/// The pieces of a file, which the host reads ahead of the parser.
struct ReadAhead {
    path: String,
    size: u64,
    /// How many bytes have been asked for.
    requested: u64,
    /// How many pieces have been asked for, and have yet to come.
    in_flight: usize,
    arrived: VecDeque<Result<Vec<u8>, LoadError>>,
}

impl ReadAhead {
    /// Whether every piece of the file has come, and has been taken.
    fn is_exhausted(&self) -> bool {
        self.requested == self.size && self.in_flight == 0 && self.arrived.is_empty()
    }

    /// Asks for as many pieces as there is room for.
    fn request_more(&mut self, jobs: &mut Jobs, config: &Config) {
        let piece_size = config.loading_piece.min(MAX_PIECE_SIZE);
        while self.requested < self.size && self.in_flight + self.arrived.len() < READ_AHEAD {
            let len = piece_size.min(self.size - self.requested);
            let read = Step::Read(Span {
                path: self.path.clone(),
                offset: self.requested,
                len,
            });
            jobs.enqueue(Queue::Bulk, vec![read], FollowUp::LoadRead { len });

            self.requested += len;
            self.in_flight += 1;
        }
    }
}

/// The load of one file.
pub(crate) struct Loader {
    source: Source,
    file: ReadAhead,
    parser: Parser,
    intake: Intake,
    pub(super) replay: Replay,
    /// When `key-load-delay` lets the load go on.
    resume_at: UnixMicros,
    /// How the file ended or why it cannot be loaded, once nothing more is to be parsed.
    result: Option<Result<AofEnding, LoadError>>,
}

/// Parses the next piece of the file that is being loaded, if that has come, and asks for more.
///
/// All the [deferred](crate::Persistence::poll_deferred) work must have been done.
pub fn advance<S: Server>(server: &mut S) {
    // The loader is taken out, since the file's commands need the whole server.
    let (persistence, _) = server.persistence();
    let Some(mut loader) = persistence.loader.take() else {
        return;
    };

    loader.advance(server);

    let (persistence, _) = server.persistence();
    persistence.loader = Some(loader);
}

impl Loader {
    pub(super) fn new(config: &Config, path: String, size: u64, source: Source) -> Self {
        let skips = config.rdb_skip_unknown_modules;
        let parser = if source == Source::Aof {
            Parser::Aof(AofReader::new(config.rdbchecksum).skipping_unknown_modules(skips))
        } else {
            let reader = Reader::new(config.rdbchecksum).skipping_unknown_modules(skips);
            Parser::Rdb(Box::new(reader))
        };

        Self {
            source,
            parser,
            intake: Intake::new(source, size),
            replay: Replay::new(path.clone()),
            file: ReadAhead {
                path,
                size,
                requested: 0,
                in_flight: 0,
                arrived: VecDeque::new(),
            },
            resume_at: 0,
            result: None,
        }
    }

    /// When the load can next go on, unless that is only once the disk has answered.
    pub(super) fn next_step(&self) -> Option<UnixMicros> {
        let has_piece_to_parse = self.result.is_none() && !self.file.arrived.is_empty();
        let waits_for_disk = self.file.in_flight > 0 && !has_piece_to_parse;
        if waits_for_disk && !self.replay.is_behind() {
            return None;
        }
        Some(self.resume_at)
    }

    /// Whether the load has ended. That includes its reads, which must not reach the next loader.
    pub(super) fn is_done(&self) -> bool {
        self.result.is_some() && self.file.in_flight == 0 && !self.replay.is_behind()
    }

    pub(super) fn into_result(self) -> Option<Result<AofEnding, LoadError>> {
        self.result
    }

    /// Takes the end of a job that was to read `len` bytes.
    pub(crate) fn handle_read(&mut self, len: u64, result: JobResult) {
        let file = &mut self.file;
        let piece = match result {
            Ok(found) => jobs::exact_bytes(found, len).ok_or_else(|| LoadError::FileChanged {
                path: file.path.clone(),
            }),
            Err(failure) => Err(failure.into()),
        };

        file.in_flight -= 1;
        file.arrived.push_back(piece);
    }

    fn advance<S: Server>(&mut self, server: &mut S) {
        debug_assert!(!self.replay.is_behind(), "a file's work is done in order");
        self.heed_replay();

        let (persistence, env) = server.persistence();
        let now = env.clock.micros();
        let keys_before = persistence.last_load.loaded;
        if self.result.is_some() || now < self.resume_at {
            return;
        }

        self.result = self.parse_next(server).transpose();
        self.heed_replay();

        let (persistence, env) = server.persistence();
        let keys = persistence.last_load.loaded - keys_before;
        self.resume_at = match env.config.key_load_delay.saturating_mul(keys) {
            0 => 0,
            delay => now.saturating_add(delay),
        };
        if self.result.is_none() {
            self.file.request_more(&mut persistence.jobs, env.config);
        }
    }

    /// Ends the load if a command or a library has failed, whatever has been parsed since.
    fn heed_replay(&mut self) {
        if let Some(error) = self.replay.error() {
            self.result = Some(Err(error.clone()));
        }
    }

    /// Parses the next piece or the end of the file, if either has come.
    fn parse_next<S: Server>(&mut self, server: &mut S) -> Result<Option<AofEnding>, LoadError> {
        if self.file.is_exhausted() {
            return self.parse(server, Input::EndOfFile);
        }
        match self.file.arrived.pop_front() {
            Some(piece) => self.parse(server, Input::Piece(&piece?)),
            None => Ok(None),
        }
    }

    fn parse<S: Server>(
        &mut self,
        server: &mut S,
        input: Input,
    ) -> Result<Option<AofEnding>, LoadError> {
        let (_, env) = server.persistence();
        let before_load = env.db.begin_load(self.source == Source::Aof);

        let parsed = self.parser.parse(input, |record| {
            take_record(
                server,
                self.source,
                &mut self.intake,
                &mut self.replay,
                record,
            )
        });

        let (persistence, mut env) = server.persistence();
        let flushed = self
            .intake
            .flush(&mut Destination::new(persistence, &mut env));
        env.db.end_load(before_load);
        log_omissions(env.log, self.parser.take_omissions());

        let mut loaded_bytes = input.len();
        if let Some(progress) = &mut persistence.loading {
            progress.add(&mut env, input.len());
            loaded_bytes = progress.loaded_bytes;
        }
        if let (Parser::Rdb(reader), Input::EndOfFile) = (&self.parser, input) {
            persistence.provenance.position = reader.position();
        }

        // The keys that were held back come before whatever the parser has failed at.
        let result = match flushed {
            Ok(()) => parsed,
            Err(cause) => Err(russet_codec::Error {
                offset: loaded_bytes,
                cause: ReadFault::Refused(cause),
            }),
        };
        result.map_err(|error| self.parser.explain(&self.file.path, error))
    }
}

/// Adds a key's item to the keyspace, or passes a command or a library on to be run.
#[inline]
fn take_record<S: Server>(
    server: &mut S,
    source: Source,
    intake: &mut Intake,
    replay: &mut Replay,
    record: AofRecord,
) -> Result<(), String> {
    let (persistence, mut env) = server.persistence();
    let destination = &mut Destination::new(persistence, &mut env);

    match record {
        AofRecord::Item(_, Item::Library(_)) if source == Source::FullSync => {}
        AofRecord::Item(_, Item::Library(code)) if source.merges() => {
            replay.take_library(code, LibraryPolicy::Replace);
        }
        AofRecord::Item(_, Item::Library(code)) => replay.take_library(code, LibraryPolicy::Append),
        AofRecord::Item(key, item) => intake.take(destination, key, item)?,
        AofRecord::Command(args, offset) => {
            intake.flush(destination)?;
            replay.take_command(server, args, offset);
        }
        AofRecord::Timestamp(_) => {}
    }
    Ok(())
}
