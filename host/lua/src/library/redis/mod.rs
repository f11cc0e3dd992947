//! The `redis` table.

mod register;

use russet_interface::{Level, Report};
use russet_text::double;
use russet_text::integer::Digits;
use smallvec::SmallVec;

use super::{define, define_constant, integer};
use crate::convert::{self, push_wrapped};
use crate::machine::{Native, Raise, Returned, Slot, Stack, Value};
use crate::session::encode_request;

/// The bits of `redis.set_repl`'s argument.
const TO_AOF: i64 = 1;
const TO_REPLICAS: i64 = 2;
const TARGETS: [(&str, i64); 5] = [
    ("REPL_NONE", 0),
    ("REPL_AOF", TO_AOF),
    ("REPL_SLAVE", TO_REPLICAS),
    ("REPL_REPLICA", TO_REPLICAS),
    ("REPL_ALL", TO_AOF | TO_REPLICAS),
];

/// The levels of `redis.log`. A script gives one by its position here.
const LEVELS: [(&str, Level); 4] = [
    ("LOG_DEBUG", Level::Debug),
    ("LOG_VERBOSE", Level::Verbose),
    ("LOG_NOTICE", Level::Notice),
    ("LOG_WARNING", Level::Warning),
];

/// The version of Valkey whose commands a script can count on.
const VALKEY_VERSION: &str = "9.0.0";

/// How many words most commands fit in, and how many of those are numbers.
const USUAL_WORDS: usize = 16;
const USUAL_NUMBERS: usize = 6;

const FUNCTIONS: &[(&str, Native)] = &[
    ("call", call),
    ("pcall", pcall),
    ("acl_check_cmd", acl_check_cmd),
    ("error_reply", error_reply),
    ("status_reply", status_reply),
    ("set_repl", set_repl),
    ("setresp", setresp),
    ("sha1hex", sha1hex),
    // Scripts are always replicated by their effects, and no debugger is ever attached.
    ("replicate_commands", |stack| stack.give(true)),
    ("breakpoint", |stack| stack.give(false)),
    ("debug", |_| Ok(Returned::Values(0))),
];

/// Pushes the table that scripts and functions have.
pub(super) fn push_api(stack: &mut Stack) -> Result<(), Raise> {
    let table = push_common(stack, FUNCTIONS)?;

    for (name, bits) in TARGETS {
        define_constant(stack, table, name, bits as f64)?;
    }
    Ok(())
}

/// Pushes the table that a library has while it loads.
pub(crate) fn push_loading_api(stack: &mut Stack) -> Result<Slot, Raise> {
    push_common(stack, &[("register_function", register::register_function)])
}

/// Pushes a table with some functions, and with what both tables have.
fn push_common(stack: &mut Stack, functions: &[(&str, Native)]) -> Result<Slot, Raise> {
    let table = stack.push_table(0)?;
    define(stack, table, functions, None)?;
    define(stack, table, &[("log", log)], None)?;

    for (position, (name, _)) in LEVELS.into_iter().enumerate() {
        define_constant(stack, table, name, position as f64)?;
    }

    define_constant(stack, table, "SERVER_NAME", "russet")?;
    define_version(stack, table, "VALKEY", VALKEY_VERSION.as_bytes())?;
    Ok(table)
}

/// Adds a product's version to a table: as text, and as a number with a byte for each part.
pub(crate) fn define_version(
    stack: &mut Stack,
    table: Slot,
    product: &str,
    version: &[u8],
) -> Result<(), Raise> {
    let text = String::from_utf8_lossy(version);
    let parts = Vec::from_iter(text.split('.').flat_map(str::parse::<u8>));
    let number = super::join_bytes(&parts) as f64;

    define_constant(stack, table, &format!("{product}_VERSION"), version)?;
    define_constant(stack, table, &format!("{product}_VERSION_NUM"), number)
}

/// An error reply with the code `ERR`.
fn refusal(text: &str) -> Raise {
    Raise::Reply(format!("ERR {text}").into())
}

/// Gives `ask` the arguments as the words of a command.
#[inline]
fn with_words<T>(
    stack: &Stack,
    ask: impl FnOnce(&[&[u8]]) -> Result<T, Raise>,
) -> Result<T, Raise> {
    if stack.count() == 0 {
        return Err(refusal(
            "Please specify at least one argument for this redis lib call",
        ));
    }

    let mut numbers = SmallVec::<[(usize, Digits); USUAL_NUMBERS]>::new();
    let mut words = SmallVec::<[&[u8]; USUAL_WORDS]>::new();
    let mut size: usize = 0;
    for position in 1..=stack.count() {
        let word = match stack.argument(position) {
            Value::String(word) => word,
            Value::Number(number) => {
                numbers.push((words.len(), print_argument(number)));
                b""
            }
            _ => {
                return Err(refusal(
                    "Lua redis lib command arguments must be strings or integers",
                ));
            }
        };
        words.push(word);
        size = size.saturating_add(word.len());
    }
    stack.afford(size)?;

    for (index, digits) in &numbers {
        words[*index] = digits;
    }
    ask(&words)
}

fn print_argument(number: f64) -> Digits {
    let whole = convert::truncate(number);
    if whole as f64 == number {
        Digits::new(whole)
    } else {
        double::format(number)
    }
}

/// Returns the engine's reply to a report, or raises it if it is an error.
fn relay(stack: &mut Stack, report: Report) -> Result<Returned, Raise> {
    let reply = stack.session().ask(report)?;
    give_reply(stack, &reply)
}

#[inline]
fn give_reply(stack: &mut Stack, mut reply: &[u8]) -> Result<Returned, Raise> {
    if let [b'-', text @ .., b'\r', b'\n'] = reply {
        return Err(Raise::Reply(text.into()));
    }

    convert::push_reply(stack, &mut reply)?;
    Ok(Returned::Values(1))
}

fn call(stack: &mut Stack) -> Result<Returned, Raise> {
    let session = stack.session();
    let reply = with_words(stack, |words| session.call(words))?;

    let returned = give_reply(stack, &reply);
    session.recycle(reply);
    returned
}

/// Returns an error reply where `call` would raise it.
fn pcall(stack: &mut Stack) -> Result<Returned, Raise> {
    match call(stack) {
        Err(Raise::Reply(text)) => give_wrapped(stack, "err", &text),
        outcome => outcome,
    }
}

fn give_wrapped(stack: &mut Stack, name: &str, text: &[u8]) -> Result<Returned, Raise> {
    push_wrapped(stack, name, text)?;
    Ok(Returned::Values(1))
}

fn acl_check_cmd(stack: &mut Stack) -> Result<Returned, Raise> {
    let request = with_words(stack, |words| Ok(encode_request(words)))?;
    relay(stack, Report::Check(request))
}

/// The argument, if there is just one and it is a string.
fn only_string<'a>(stack: &Stack<'a>) -> Option<&'a [u8]> {
    match stack.argument(1) {
        Value::String(text) if stack.count() == 1 => Some(text),
        _ => None,
    }
}

fn give_misuse(stack: &mut Stack) -> Result<Returned, Raise> {
    give_wrapped(stack, "err", b"ERR wrong number or type of arguments")
}

fn status_reply(stack: &mut Stack) -> Result<Returned, Raise> {
    match only_string(stack) {
        Some(text) => give_wrapped(stack, "ok", text),
        None => give_misuse(stack),
    }
}

fn error_reply(stack: &mut Stack) -> Result<Returned, Raise> {
    let Some(text) = only_string(stack) else {
        return give_misuse(stack);
    };

    let mut text = text.strip_prefix(b"-").unwrap_or(text);
    while let [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }

    // The first of several words is the error's code, but a lone word is not taken for one.
    if text.contains(&b' ') {
        give_wrapped(stack, "err", text)
    } else {
        give_wrapped(stack, "err", &[b"ERR ", text].concat())
    }
}

/// The only argument of a function. One that is no number counts as 0.
fn only_integer(stack: &Stack, function: &str) -> Result<i64, Raise> {
    if stack.count() != 1 {
        let text = format!("redis.{function}() requires one argument.");
        return Err(refusal(&text));
    }
    Ok(integer(stack, 1).unwrap_or(0))
}

fn set_repl(stack: &mut Stack) -> Result<Returned, Raise> {
    let targets = only_integer(stack, "set_repl")?;
    if targets & !(TO_AOF | TO_REPLICAS) != 0 {
        return Err(refusal(
            "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        ));
    }

    let mut choices = stack.session().choices.get();
    choices.skips_aof = targets & TO_AOF == 0;
    choices.skips_replicas = targets & TO_REPLICAS == 0;
    stack.session().choices.set(choices);
    Ok(Returned::Values(0))
}

fn setresp(stack: &mut Stack) -> Result<Returned, Raise> {
    let mut choices = stack.session().choices.get();
    choices.resp3 = match only_integer(stack, "setresp")? {
        2 => false,
        3 => true,
        _ => return Err(refusal("RESP version must be 2 or 3.")),
    };

    stack.session().choices.set(choices);
    Ok(Returned::Values(0))
}

fn sha1hex(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.count() != 1 {
        return Err(refusal("wrong number of arguments"));
    }

    let text = stack.text(1).unwrap_or_default();
    let digest = sha1_smol::Sha1::from(text).digest().to_string();
    stack.give(digest.as_str())
}

fn log(stack: &mut Stack) -> Result<Returned, Raise> {
    if stack.count() < 2 {
        return Err(refusal("redis.log() requires two arguments or more."));
    }
    let Ok(position) = integer(stack, 1) else {
        return Err(refusal("First argument must be a number (log level)."));
    };

    // An argument that is neither a string nor a number is left out.
    let words = Vec::from_iter((2..=stack.count()).flat_map(|slot| stack.text(slot)));
    stack.afford(words.iter().map(|word| word.len()).sum())?;

    let position = usize::try_from(position).unwrap_or(usize::MAX);
    let Some(&(_, level)) = LEVELS.get(position) else {
        return Err(refusal("Invalid debug level."));
    };

    let line = words.join(&b' ');
    stack.session().ask(Report::Log((level, line)))?;
    Ok(Returned::Values(0))
}
