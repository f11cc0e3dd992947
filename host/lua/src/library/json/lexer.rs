//! The tokens of JSON. Strings need not be UTF-8, and by default a number is whatever C would take.

use std::borrow::Cow;

use russet_text::double;

use crate::machine::Value;
use crate::number;

/// The size of an escape such as `\u00e9`.
const UNICODE_ESCAPE_SIZE: usize = 6;
/// Within so many bytes, the end of a string is sought a byte at a time.
const SHORT_STRING: usize = 16;

pub(super) enum Token<'a> {
    /// A bracket, a brace, a colon or a comma.
    Mark(u8),
    String(Cow<'a, [u8]>),
    /// A number, a boolean or null.
    Plain(Value<'static>),
    End,
    Invalid(Flaw),
}

/// Why some text is no token.
#[derive(Clone, Copy)]
pub(super) enum Flaw {
    Token,
    Number,
    Escape,
    UnicodeEscape,
    UnfinishedString,
}

impl Token<'_> {
    /// What an error calls it.
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::String(_) => "T_STRING",
            Self::Plain(Value::Number(_)) => "T_NUMBER",
            Self::Plain(Value::Boolean(_)) => "T_BOOLEAN",
            Self::Plain(_) => "T_NULL",
            Self::End => "T_END",
            Self::Invalid(Flaw::Token) => "invalid token",
            Self::Invalid(Flaw::Number) => "invalid number",
            Self::Invalid(Flaw::Escape) => "invalid escape code",
            Self::Invalid(Flaw::UnicodeEscape) => "invalid unicode escape code",
            Self::Invalid(Flaw::UnfinishedString) => "unexpected end of string",
        }
    }
}

pub(super) struct Lexer<'a> {
    text: &'a [u8],
    /// Where the next token is looked for.
    pub(super) offset: usize,
    /// Where the last token starts or, if it is invalid, where that showed.
    pub(super) token_offset: usize,
    /// Whether it takes numbers that C has and JSON lacks.
    is_lenient: bool,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a [u8], is_lenient: bool) -> Self {
        Self {
            text,
            offset: 0,
            token_offset: 0,
            is_lenient,
        }
    }

    #[inline(always)]
    pub(super) fn next_token(&mut self) -> Token<'a> {
        while let Some(b' ' | b'\t' | b'\r' | b'\n') = self.text.get(self.offset) {
            self.offset += 1;
        }
        self.token_offset = self.offset;

        match &self.text[self.offset..] {
            [] | [0, ..] => Token::End,
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => {
                self.offset += 1;
                Token::Mark(*mark)
            }
            [b'"', ..] => self.take_string(),
            [b't', b'r', b'u', b'e', ..] => self.take_plain("true".len(), true.into()),
            [b'f', b'a', b'l', b's', b'e', ..] => self.take_plain("false".len(), false.into()),
            [b'n', b'u', b'l', b'l', ..] => self.take_plain("null".len(), Value::Null),
            rest => self.take_number(rest),
        }
    }

    fn take_plain(&mut self, len: usize, value: Value<'static>) -> Token<'a> {
        self.offset += len;
        Token::Plain(value)
    }

    /// `text` is all that is left, which is not empty.
    fn take_number(&mut self, text: &[u8]) -> Token<'a> {
        if self.is_lenient
            && let Some((number, rest @ ([] | [b',' | b']' | b'}' | b' ' | b'\n', ..]))) =
                number::parse_short(text)
        {
            return self.take_plain(text.len() - rest.len(), number.into());
        }

        let is_foreign = is_number_only_in_c(text);
        let starts_as_in_json = matches!(text[0], b'-' | b'0'..=b'9');

        let is_meant_as_number = starts_as_in_json || (is_foreign && self.is_lenient);
        if !is_meant_as_number {
            return Token::Invalid(Flaw::Token);
        }
        if is_foreign && !self.is_lenient {
            return Token::Invalid(Flaw::Number);
        }

        match double::parse_start(text) {
            Some((number, len)) => self.take_plain(len, number.into()),
            None => Token::Invalid(Flaw::Number),
        }
    }

    #[inline(always)]
    fn take_string(&mut self) -> Token<'a> {
        // Most strings are short and have no escapes, and end before a search would have begun.
        let rest = &self.text[self.offset + 1..];
        let start = &rest[..rest.len().min(SHORT_STRING)];
        let end = start
            .iter()
            .position(|byte| matches!(byte, b'"' | b'\\' | 0));

        match end {
            Some(len) if start[len] == b'"' => {
                self.offset += len + "\"\"".len();
                Token::String(Cow::Borrowed(&start[..len]))
            }
            _ => self.take_any_string(),
        }
    }

    fn take_any_string(&mut self) -> Token<'a> {
        let mut rest = &self.text[self.offset + 1..];
        let string = read_string(&mut rest);
        let end = self.text.len() - rest.len();

        match string {
            Ok(string) => {
                self.offset = end + 1;
                Token::String(string)
            }
            Err(flaw) => {
                self.token_offset = end;
                Token::Invalid(flaw)
            }
        }
    }
}

/// Whether a text starts with a plus, a leading zero, hexadecimal, an infinity or a NaN.
fn is_number_only_in_c(text: &[u8]) -> bool {
    let magnitude = text.strip_prefix(b"-").unwrap_or(text);
    let starts_with = |name: &[u8]| {
        let start = magnitude.get(..name.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(name))
    };

    text.starts_with(b"+")
        || matches!(magnitude, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || starts_with(b"inf")
        || starts_with(b"nan")
}

/// Reads from after an opening quote, and leaves `rest` at the closing one or at the flaw.
fn read_string<'a>(rest: &mut &'a [u8]) -> Result<Cow<'a, [u8]>, Flaw> {
    let mut decoded = Vec::new();

    loop {
        let len = memchr::memchr3(b'"', b'\\', 0, rest).unwrap_or(rest.len());
        let (plain, after) = rest.split_at(len);
        *rest = after;

        match after {
            // A string without escapes needs no copy.
            [b'"', ..] if decoded.is_empty() => return Ok(plain.into()),
            [b'"', ..] => {
                decoded.extend(plain);
                return Ok(decoded.into());
            }
            [b'\\', ..] => {
                decoded.extend(plain);
                *rest = read_escape(after, &mut decoded)?;
            }
            _ => return Err(Flaw::UnfinishedString),
        }
    }
}

/// Decodes the escape at the start of a text, and returns what follows it.
fn read_escape<'a>(text: &'a [u8], decoded: &mut Vec<u8>) -> Result<&'a [u8], Flaw> {
    let [_backslash, letter, rest @ ..] = text else {
        return Err(Flaw::Escape);
    };

    let byte = match letter {
        b'u' => return read_unicode_escape(text, decoded).ok_or(Flaw::UnicodeEscape),
        b'"' | b'\\' | b'/' => *letter,
        b'b' => b'\x08',
        b't' => b'\t',
        b'n' => b'\n',
        b'f' => b'\x0c',
        b'r' => b'\r',
        _ => return Err(Flaw::Escape),
    };

    decoded.push(byte);
    Ok(rest)
}

/// Decodes one escape of UTF-16, or a surrogate pair of them, and returns what follows.
fn read_unicode_escape<'a>(text: &'a [u8], decoded: &mut Vec<u8>) -> Option<&'a [u8]> {
    let units = text.chunks_exact(UNICODE_ESCAPE_SIZE).map_while(parse_unit);
    let character = char::decode_utf16(units).next()?.ok()?;

    decoded.extend(character.encode_utf8(&mut [0; 4]).bytes());
    Some(&text[UNICODE_ESCAPE_SIZE * character.len_utf16()..])
}

fn parse_unit(escape: &[u8]) -> Option<u16> {
    let mut unit = 0;
    for &digit in escape.strip_prefix(b"\\u")? {
        unit = unit * 16 + char::from(digit).to_digit(16)? as u16;
    }
    Some(unit)
}
