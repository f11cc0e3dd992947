//! Reading a command's declared syntax, such as `key [NX | XX] member [member ...]`, into a tree.
//!
//! Square brackets hold what is optional, and angle brackets a choice that must be made. Only the
//! command table's own text comes here, and never a client's.

use std::iter::Peekable;
use std::str::SplitWhitespace;

type Tokens<'a> = Peekable<SplitWhitespace<'a>>;

/// The types of argument that `COMMAND DOCS` knows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum ArgumentKind {
    #[default]
    String,
    Integer,
    Double,
    Key,
    Pattern,
    UnixTime,
    /// A keyword that stands alone.
    PureToken,
    /// Exactly one of the argument's parts.
    OneOf,
    /// All of the argument's parts, in order.
    Block,
}

impl ArgumentKind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::Integer => "integer",
            Self::Double => "double",
            Self::Key => "key",
            Self::Pattern => "pattern",
            Self::UnixTime => "unix-time",
            Self::PureToken => "pure-token",
            Self::OneOf => "oneof",
            Self::Block => "block",
        }
    }

    /// The type of a value follows from its name, without any number at the end.
    fn of_value(name: &str) -> Self {
        match name.trim_end_matches(char::is_numeric) {
            "key" | "source" | "destination" => Self::Key,
            "pattern" => Self::Pattern,
            "timestamp" => Self::UnixTime,
            "amount" | "height" | "latitude" | "longitude" | "radius" | "score" | "timeout"
            | "weight" | "width" => Self::Double,
            "bit" | "count" | "cursor" | "decrement" | "end" | "id" | "increment" | "index"
            | "length" | "limit" | "milliseconds" | "numfields" | "numids" | "numkeys"
            | "offset" | "protover" | "rank" | "seconds" | "start" | "stop" => Self::Integer,
            _ => Self::String,
        }
    }
}

#[derive(Default)]
pub(super) struct Argument {
    pub(super) name: String,
    pub(super) kind: ArgumentKind,
    /// The keyword that the argument is, or that comes before it.
    pub(super) token: Option<String>,
    pub(super) is_optional: bool,
    pub(super) is_multiple: bool,
    pub(super) parts: Vec<Argument>,
}

impl Argument {
    /// A value, whose name is in lower case, or else a keyword.
    fn word(word: &str) -> Self {
        let mut argument = Self {
            name: word.to_ascii_lowercase(),
            ..Self::default()
        };

        if word.starts_with(char::is_lowercase) {
            argument.kind = ArgumentKind::of_value(word);
        } else {
            argument.kind = ArgumentKind::PureToken;
            argument.token = Some(word.into());
        }
        argument
    }

    /// Arguments that follow each other. A keyword at their start becomes the token of the rest.
    fn block(mut parts: Vec<Self>) -> Self {
        if parts.len() < 2 || parts[0].kind != ArgumentKind::PureToken {
            return Self::combine(ArgumentKind::Block, parts);
        }

        let keyword = parts.remove(0);
        Self {
            token: keyword.token,
            ..Self::combine(ArgumentKind::Block, parts)
        }
    }

    /// Several arguments as one. A single argument stays as it is.
    fn combine(kind: ArgumentKind, mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }

        let names: Vec<&str> = parts.iter().map(|part| part.name.as_str()).collect();
        Self {
            name: names.join("-"),
            kind,
            parts,
            ..Self::default()
        }
    }
}

pub(super) fn parse(syntax: &str) -> Vec<Argument> {
    let spaced = syntax
        .replace('[', "[ ")
        .replace(']', " ]")
        .replace('<', "< ")
        .replace('>', " >");
    sequence(&mut spaced.split_whitespace().peekable())
}

/// Reads arguments up to a bar, a closing bracket or an ellipsis.
fn sequence(tokens: &mut Tokens) -> Vec<Argument> {
    let mut arguments = Vec::new();

    while let Some(token) = tokens.next_if(|&token| !matches!(token, "|" | "]" | ">" | "...")) {
        if !matches!(token, "[" | "<") {
            arguments.push(Argument::word(token));
            continue;
        }

        let first = sequence(tokens);
        if tokens.next_if_eq(&"...").is_some() {
            push_repeated(&mut arguments, first);
            // The closing bracket follows the ellipsis.
            tokens.next();
            continue;
        }

        // This takes the closing bracket too, after the last choice.
        let mut choices = vec![Argument::block(first)];
        while tokens.next() == Some("|") {
            choices.push(Argument::block(sequence(tokens)));
        }
        arguments.push(Argument {
            is_optional: token == "[",
            ..Argument::combine(ArgumentKind::OneOf, choices)
        });
    }
    arguments
}

/// Adds what stands before an ellipsis. `a b [a b ...]` is one argument that repeats, so its first
/// mention goes. `[<a | b> ...]` has no first mention, and may be absent.
fn push_repeated(arguments: &mut Vec<Argument>, repeated: Vec<Argument>) {
    let is_optional = repeated[0].kind == ArgumentKind::OneOf;
    if !is_optional {
        arguments.truncate(arguments.len() - repeated.len());
    }

    arguments.push(Argument {
        is_multiple: true,
        is_optional,
        ..Argument::block(repeated)
    });
}
