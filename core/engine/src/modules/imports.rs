//! The functions that a module imports, as `wit/module.wit` describes them.
//!
//! A module sees its own writes, which are in the draft, on top of what is stored. An error here
//! goes to the module, which usually makes it the command's reply.

use std::ops::Range;

use russet_command::{CommandId, CommandSpec, Flags};
use russet_db::Db;
use russet_db::args::{Args, OwnedArgs};
use russet_db::error::{Error, Outcome};
use russet_db::reply::Reply;
use russet_interface::{Grant, Level, Place};
use russet_resp::Protocol;
use russet_runtime::Flow;
use russet_store::Blob;

use super::draft::{Draft, QueuedCommand};
use super::staged::{Shape, StagedValue};
use super::{Env, Modules, Server, tokens};

/// What keeping a range or a word in the draft counts as, beside its bytes.
const OVERHEAD_BYTES: usize = 64;

/// The most of a module's line that goes to the log.
const MAX_LOGGED_BYTES: usize = 1_024;

/// An offset and a length, in bytes, as a module gives them.
type Span = (u64, u64);

/// Reads some spans of a value, each cut off at the value's end.
pub(super) fn read(env: Env, place: Place, spans: &[Span]) -> Result<Grant, Error> {
    let limit = env.memory_limit();
    let headroom = env.db.headroom();
    let value = find_value(env.modules, env.db, place)?;
    let Some(size) = value.size() else {
        return Ok(Grant::Slice(None));
    };

    let clip = |offset: u64| offset.min(size as u64) as usize;
    let ranges = spans
        .iter()
        .map(|&(offset, len)| clip(offset)..clip(offset.saturating_add(len)));
    let total: u64 = ranges.clone().map(|range| range.len() as u64).sum();
    if total > limit || !headroom.allows(total as usize) {
        return Err(Error::new("ERR a module's read passed module-memory-limit"));
    }

    let mut bytes = Vec::with_capacity(total as usize);
    for range in ranges {
        value.read(range, &mut bytes);
    }
    Ok(Grant::Slice(Some((size as u64, bytes))))
}

/// Gives a value a size, and overwrites some spans of it with consecutive parts of `bytes`.
pub(super) fn write(
    mut env: Env,
    place: Place,
    size: u64,
    spans: &[Span],
    bytes: &[u8],
) -> Result<Grant, Error> {
    reserve(&mut env, bytes.len() + spans.len() * OVERHEAD_BYTES)?;

    let value = find_value(env.modules, env.db, place)?;
    let key = value.key.to_vec();
    let stored_size = value.stored.map_or(0, Blob::size);
    let size = env.db.blob_size(size, stored_size)?;
    if total_len_within(spans, size) != Some(bytes.len() as u64) {
        return Err(Error::new(
            "ERR a module's ranges do not fit its value or its bytes",
        ));
    }

    let (_, value_type) = place;
    let staged = writing_draft(env.modules)?
        .values
        .entry(key)
        .or_insert_with(|| StagedValue::over(stored_size));
    staged.resize(Shape { value_type, size });

    let mut unwritten = bytes;
    for &(offset, len) in spans {
        let (part, rest) = unwritten.split_at(len as usize);
        staged.write(offset as usize, part);
        unwritten = rest;
    }
    Ok(Grant::Done)
}

/// The sum of some spans' lengths, if all of them lie within a value of this size.
fn total_len_within(spans: &[Span], size: usize) -> Option<u64> {
    let mut total = 0;
    for &(offset, len) in spans {
        if offset.checked_add(len)? > size as u64 {
            return None;
        }
        total += len;
    }
    Some(total)
}

/// Removes the key at a position of the request, whatever its type.
pub(super) fn remove(mut env: Env, position: u32) -> Result<Grant, Error> {
    reserve(&mut env, 0)?;

    let draft = writing_draft(env.modules)?;
    let key = draft.key(position).ok_or_else(|| not_a_key(position))?;
    draft.values.insert(key.to_vec(), StagedValue::removal());
    Ok(Grant::Done)
}

/// Runs a command that only reads, and gives its reply.
pub(super) fn call<S: Server>(server: &mut S, words: Vec<Vec<u8>>) -> Result<Grant, Error> {
    let words = OwnedArgs(words);
    let args = words.borrow();
    let id = admit(server, &args, Timing::Now)?;

    // The module gets the reply in RESP3, whatever its caller speaks.
    let mut reply = Reply::new(Protocol::Resp3);
    let start = reply.mark();
    std::mem::swap(server.env().reply, &mut reply);
    let work = server.run_command(id, &args);
    std::mem::swap(server.env().reply, &mut reply);
    debug_assert!(
        matches!(work, Ok(Flow::Done(()))),
        "no command that a module may call needs the host"
    );

    let reply = reply.take_since(start);
    if let [b'-', error @ .., _cr, _lf] = &reply[..] {
        return Err(Error::from(error.to_vec()));
    }
    if reply.len() as u64 > server.env().memory_limit() {
        return Err(Error::new("ERR a reply passed module-memory-limit"));
    }
    Ok(Grant::Reply(tokens::read(&reply)))
}

/// Queues a command that writes, to run once the module's command has succeeded.
pub(super) fn queue<S: Server>(server: &mut S, words: Vec<Vec<u8>>) -> Result<Grant, Error> {
    let bytes = words.iter().map(|word| word.len() + OVERHEAD_BYTES).sum();
    reserve(&mut server.env(), bytes)?;

    let args = OwnedArgs(words);
    let id = admit(server, &args.borrow(), Timing::Queued)?;

    let draft = writing_draft(server.env().modules)?;
    draft.queue.push(QueuedCommand { id, args });
    Ok(Grant::Done)
}

/// Writes a line to the server's log, under the module's name once that is known.
pub(super) fn log(env: Env, level: Level, text: &str) -> Grant {
    let name = match &env.modules.draft {
        Some(draft) => &env.modules.loaded[&draft.module].manifest.name,
        None => "module",
    };

    let text = &text[..text.floor_char_boundary(MAX_LOGGED_BYTES)];
    env.log.write(level, format_args!("<{name}> {text}"));
    Grant::Done
}

/// The draft of the running command, if that command may write.
fn writing_draft(modules: &mut Modules) -> Result<&mut Draft, Error> {
    match &mut modules.draft {
        Some(draft) if draft.command.flags.contains(Flags::WRITE) => Ok(draft),
        _ => Err(Error::new(
            "ERR a module tried to write outside a command that has the flag 'write'",
        )),
    }
}

/// Makes room in the draft for a change of some bytes, if the command may make one.
fn reserve(env: &mut Env, bytes: usize) -> Outcome {
    let limit = env.memory_limit();
    let draft = writing_draft(env.modules)?;

    draft.held_bytes = draft.held_bytes.saturating_add(bytes + OVERHEAD_BYTES);
    if draft.held_bytes as u64 > limit || !env.db.headroom().allows(draft.held_bytes) {
        return Err(Error::new(
            "ERR a module's writes passed module-memory-limit",
        ));
    }
    Ok(())
}

fn not_a_key(position: u32) -> Error {
    format!("ERR a module used word {position}, which is not a key").into()
}

/// A value of a module, as the running command sees it.
struct VisibleValue<'a> {
    key: &'a [u8],
    /// What the command has written.
    staged: Option<&'a StagedValue>,
    /// What the keyspace holds, unless the command has removed that.
    stored: Option<Blob<'a>>,
}

impl VisibleValue<'_> {
    /// The value's size, if the value exists.
    fn size(&self) -> Option<usize> {
        match self.staged {
            Some(staged) => staged.shape.map(|shape| shape.size),
            None => self.stored.map(Blob::size),
        }
    }

    /// Adds the bytes of a range, which must lie within the value, to `out`.
    fn read(&self, range: Range<usize>, out: &mut Vec<u8>) {
        if let Some(staged) = self.staged {
            staged.read(self.stored, range, out);
        } else if let Some(stored) = self.stored {
            stored.read(range, out);
        }
    }
}

/// Finds the value under a key of the request, which must be of the type that the module expects.
fn find_value<'a>(
    modules: &'a Modules,
    db: &'a mut Db,
    (position, value_type): Place,
) -> Result<VisibleValue<'a>, Error> {
    let draft = modules.draft.as_ref().ok_or_else(|| not_a_key(position))?;
    let key = draft.key(position).ok_or_else(|| not_a_key(position))?;

    let type_names = &modules.loaded[&draft.module].manifest.value_types;
    let Some(type_name) = type_names.get(value_type as usize) else {
        return Err(Error::new(
            "ERR a module used a type that it has not declared",
        ));
    };

    let staged = draft.values.get(key);
    let stored = if staged.is_some_and(|staged| staged.is_removed) {
        None
    } else {
        db.peek::<Blob>(key)?
    };

    let staged_shape = staged.and_then(|staged| staged.shape);
    if stored.is_some_and(|blob| blob.type_name() != type_name.as_bytes())
        || staged_shape.is_some_and(|shape| shape.value_type != value_type)
    {
        return Err(Error::WRONG_TYPE);
    }

    Ok(VisibleValue {
        key,
        staged,
        stored,
    })
}

/// When a built-in command runs for a module.
#[derive(Clone, Copy)]
enum Timing {
    /// The command is called, and so must only read.
    Now,
    /// The command is queued, and so must be one that may write.
    Queued,
}

impl Timing {
    fn allows(self, command: &CommandSpec) -> bool {
        let is_right_kind = match self {
            Self::Now => command.flags.contains(Flags::READONLY),
            Self::Queued => command.may_write(),
        };
        is_right_kind && !command.flags.intersects(Flags::NOSCRIPT | Flags::MODULE)
    }

    /// The name of the import.
    fn verb(self) -> &'static str {
        match self {
            Self::Now => "call",
            Self::Queued => "queue",
        }
    }
}

/// Finds a command, and decides whether the module may run it for its caller.
fn admit<S: Server>(server: &mut S, args: Args, timing: Timing) -> Result<CommandId, Error> {
    let env = server.env();
    if env.modules.draft.is_none() {
        return Err(Error::new(
            "ERR a module cannot run commands while it loads",
        ));
    }

    let is_replaying = env.db.is_replaying();
    let mut id = env.commands.find(args);
    if is_replaying {
        id = env.commands.as_logged(id, args);
    }
    let id = id.ok_or(Error::new("ERR a module called an unknown command"))?;

    let command = env.commands[id].spec;
    if !timing.allows(command) {
        let verb = timing.verb();
        return Err(format!("ERR a module cannot {verb} '{}'", command.name).into());
    }
    if !command.accepts(args.len()) {
        return Err(Error::arity(command.name));
    }

    server.authorize(id, args)?;
    server.check_keys_are_local(command, args)?;
    if command.flags.contains(Flags::DENYOOM) && server.is_over_maxmemory() && !is_replaying {
        return Err(Error::OUT_OF_MEMORY);
    }
    Ok(id)
}
