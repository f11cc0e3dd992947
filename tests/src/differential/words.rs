//! The values that generated commands are made of: a few of each kind, so that they meet often.

use fastrand::Rng;

use super::grammar::{Argument, Command};

/// For each group of the command table, the stem of its keys' names.
const STEMS: [(&str, &str); 9] = [
    ("string", "s"),
    ("bitmap", "s"),
    ("list", "l"),
    ("hash", "h"),
    ("set", "e"),
    ("sorted-set", "z"),
    ("geo", "g"),
    ("hyperloglog", "p"),
    ("stream", "x"),
];

const SMALL: &str = "0 0 1 1 1 2 2 3 4 5 7 8 10 64 -1 -1 -2 -3 -10";
const EXTREME: &str = "2147483647 2147483648 -2147483649 4294967296 9223372036854775807 \
                       -9223372036854775807 -9223372036854775808 9223372036854775808";
const MALFORMED: &str = "inf -inf +inf nan 1.5 -0 +1 01 1e2 0x10 1e400 1e-400 abc ( [ - + * $";
const DECIMALS: &str = "0 1 2 3 -1 1.5 -2.25 0.1 0.2 1e3 1e17 1e-7 3.0e300 inf -inf";
const TEXTS: &str = "a b c d e f g aa ab B 1 2 3 10 -5 007 3.5 32768 4294967296 q\0 \u{e9}";
const TIMES: &str = "100000 100000 200000 300000 157680000 0 -1";
const INSTANTS: &str = "4000000000 4000000000000 4100000000000 1 0";
const NAME_BOUNDS: &str = "- + [a [b (b [c (d [aa [ (1";
const SCORE_BOUNDS: &str = "-inf +inf 0 1 (1 2 (3 1.5 (-1";
const FIELD_TYPES: &str = "u1 u4 u8 i5 i8 u16 i32 u63 i64 u64 i0";

pub(super) fn one_of(rng: &mut Rng, words: &str) -> String {
    rng.choice(words.split_whitespace().collect::<Vec<_>>())
        .expect("a word")
        .into()
}

/// Nearly always one of the group's own keys.
pub(super) fn key(rng: &mut Rng, group: &str) -> String {
    let own = STEMS
        .iter()
        .find(|(name, _)| *name == group)
        .filter(|_| rng.u8(..12) > 0);
    let (_, stem) = own.unwrap_or_else(|| &STEMS[rng.usize(..STEMS.len())]);
    format!("{stem}{}", [1, 1, 1, 2, 2, 3][rng.usize(..6)])
}

/// Something that is wrong in most places.
pub(super) fn stray(rng: &mut Rng) -> String {
    match rng.u8(..8) {
        0 => String::new(),
        1 | 2 => one_of(rng, EXTREME),
        3 => one_of(rng, SMALL),
        _ => one_of(rng, MALFORMED),
    }
}

fn text(rng: &mut Rng) -> String {
    match rng.u8(..24) {
        0 => String::new(),
        // Just within and just past each limit on the length of a packed or embedded value.
        1 => "v".repeat([8, 9, 44, 45, 64, 65, 3000][rng.usize(..7)]),
        2 => one_of(rng, EXTREME),
        3..6 => rng.u16(..1000).to_string(),
        _ => one_of(rng, TEXTS),
    }
}

/// IDs mostly rise with `progress`, as a stream needs.
fn stream_id(rng: &mut Rng, progress: usize, name: &str) -> String {
    let millis = if rng.bool() {
        rng.usize(..=progress / 4 + 1)
    } else {
        progress / 4
    };
    match (name, rng.u8(..12)) {
        ("first", 0..6) => "-".into(),
        ("last", 0..4) => "+".into(),
        ("first" | "last", 6) => format!("({millis}-1"),
        (_, 7) if rng.u8(..8) == 0 => one_of(
            rng,
            "18446744073709551615 18446744073709551615-18446744073709551615 1-2-3 1-",
        ),
        (_, 7..9) => millis.to_string(),
        _ => format!("{millis}-{}", rng.u8(..3)),
    }
}

/// What an argument is for. Servers have different names for some, and this gives Russet's.
fn role<'a>(command: &Command, argument: &'a Argument) -> &'a str {
    let is_stream = command.group == "stream";
    let name = &*argument.name;

    match (&*command.name, name) {
        ("xread" | "xreadgroup", "id") => "last",
        ("zrange", "start") => "min",
        ("zrange", "stop") => "max",
        ("setbit", "value") => "bit",
        ("pfdebug", "subcommand") => "inspection",
        (_, "id" | "last-id" | "lastid" | "max-deleted-id") => "entry",
        (_, "start") if is_stream => "first",
        (_, "end") if is_stream => "last",
        (_, "min-idle-time" | "ms") => "milliseconds",
        (_, "encoding") => "type",
        _ if name.starts_with("unix-time") => "timestamp",
        _ if argument.kind == "pattern" => "pattern",
        _ => name,
    }
}

/// A value for an argument that is not a key, by its name and its type.
pub(super) fn value(
    rng: &mut Rng,
    command: &Command,
    argument: &Argument,
    progress: usize,
) -> String {
    let name = role(command, argument);
    let group = &*command.group;
    let command = &*command.name;

    match (name, &*argument.kind) {
        ("inspection", _) => one_of(rng, "ENCODING TODENSE DECODE"),
        ("last", _) if command == "xread" && rng.u8(..4) == 0 => one_of(rng, "+ + $"),
        ("increment", _) if command == "zincrby" => one_of(rng, DECIMALS),
        ("weight", _) if rng.bool() => one_of(rng, DECIMALS),
        ("entry", _) if command == "xadd" && rng.bool() => format!("{}-*", progress / 4),
        ("last", _) if command == "xreadgroup" && rng.u8(..4) > 0 => ">".into(),
        ("entry" | "first" | "last", _) => stream_id(
            rng,
            progress,
            if command.starts_with("xread") || command == "xgroup|create" {
                ""
            } else {
                name
            },
        ),
        ("threshold", _) => rng.usize(..=progress / 4 + 1).to_string(),
        ("group", _) => one_of(rng, "g g g h"),
        ("consumer", _) => one_of(rng, "alice bob bob carol"),
        ("milliseconds", _) if group == "stream" => one_of(rng, "0 0 0 100000 -1"),
        ("seconds" | "milliseconds", _) => one_of(rng, TIMES),
        ("timestamp", _) => one_of(rng, INSTANTS),
        ("timeout", _) => one_of(rng, "0 0.5 1 -1"),
        ("pattern", _) => one_of(rng, "* a* ? [a-c] [^a]* s* h*->a # \\a"),
        ("type", _) if group == "bitmap" => one_of(rng, FIELD_TYPES),
        ("type", _) => one_of(rng, "string list zset stream"),
        ("bit", _) => one_of(rng, "0 1"),
        ("cursor", _) => "0".into(),
        ("offset", _) if group == "bitmap" => one_of(rng, "0 1 7 8 9 63 64 100 1000 #0 #3"),
        ("longitude", _) => degrees(rng, 13.0, 180.0),
        ("latitude", _) => degrees(rng, 38.0, 85.05112878),
        ("radius" | "width" | "height", _) => one_of(rng, "0 1 50 200 200 500 3000 30000 1e9"),
        ("min" | "max", _) if command.contains("lex") || rng.u8(..8) == 0 => {
            one_of(rng, NAME_BOUNDS)
        }
        ("min" | "max", _) if rng.bool() => one_of(rng, SCORE_BOUNDS),
        ("min" | "max", _) => one_of(rng, SMALL),
        (_, "integer") => one_of(rng, SMALL),
        (_, "double") if rng.u8(..8) == 0 => {
            format!("{:e}", rng.f64() * 10f64.powi(rng.i32(-30..30)))
        }
        (_, "double") => one_of(rng, DECIMALS),
        _ => text(rng),
    }
}

fn degrees(rng: &mut Rng, near: f64, max: f64) -> String {
    match rng.u8(..10) {
        0 => [max, -max, 0.0][rng.usize(..3)].to_string(),
        1 | 2 => format!("{:.5}", (rng.f64() * 2.0 - 1.0) * max),
        _ => format!("{:.5}", near + rng.f64() * 2.0),
    }
}
