//! What native functions take, return and raise.

use russet_text::double;

use super::Stack;
use crate::number::PRECISION;

/// A value on a stack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Value<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
    /// `cjson.null`, which is the only userdata that a script can have.
    Null,
    Table,
    Function,
    Thread,
}

impl Value<'_> {
    pub(crate) fn type_name(self) -> &'static str {
        match self {
            Self::Nil => "nil",
            Self::Boolean(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Null => "userdata",
            Self::Table => "table",
            Self::Function => "function",
            Self::Thread => "thread",
        }
    }

    /// The text of this value as an error that is not a reply.
    pub(crate) fn describe_error(self) -> Vec<u8> {
        match self {
            Self::String(text) => text.into(),
            Self::Number(number) => format_number(number),
            Self::Boolean(truth) => truth.to_string().into(),
            Self::Nil => b"nil".into(),
            _ => b"unknown error".into(),
        }
    }
}

/// A number as `tostring` gives it.
pub(super) fn format_number(number: f64) -> Vec<u8> {
    double::with_precision(number, PRECISION).into()
}

impl<'a> From<&'a [u8]> for Value<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self::String(bytes)
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::String(text.as_bytes())
    }
}

impl From<f64> for Value<'_> {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<bool> for Value<'_> {
    fn from(truth: bool) -> Self {
        Self::Boolean(truth)
    }
}

/// A function that Lua can call.
pub(crate) type Native = fn(&mut Stack) -> Result<Returned, Raise>;

/// What a native function gives its caller.
#[derive(Clone, Copy)]
pub(crate) enum Returned {
    /// So many values, from the top of the stack.
    Values(usize),
    /// Whatever the function of Lua's own that it stands in for makes of the same arguments.
    Original,
    /// Whatever this function makes of `false` and an error, or of `true` and the results, once the
    /// first argument has been called with the others.
    Protected(Native),
}

/// An error that is to be raised in a script.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Raise {
    /// A text, to which the caller's place is added.
    Text(String),
    /// What is wrong with an argument, by its position.
    Argument(usize, String),
    /// An error reply, which is raised as a table.
    Reply(Vec<u8>),
    /// The script has reached its limit on memory.
    Memory,
    /// One call's stack would hold too many values.
    StackOverflow,
    /// The engine has stopped the script.
    Stopped,
}

impl From<&str> for Raise {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Raise {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}
