//! Replies, and how `redis-cli` shows them.

use std::io::{self, BufRead, Read};

use russet_text::words::quote;

/// A reply in RESP2 or RESP3.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    /// A string.
    Bulk(Vec<u8>),
    /// A reply of one line, with the byte that marks its type.
    Line(char, String),
    /// An array, set, map, push or attribute, with that byte. A map's keys and values alternate.
    Many(char, Vec<Value>),
}

impl Value {
    /// Reads one reply.
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let [marker, text @ .., b'\r', b'\n'] = &line[..] else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        let (marker, text) = (
            char::from(*marker),
            String::from_utf8_lossy(text).into_owned(),
        );
        match (marker, text.parse::<usize>()) {
            ('$' | '=', Ok(len)) => {
                let mut bytes = vec![0; len + 2];
                Read::read_exact(input, &mut bytes)?;
                assert_eq!(bytes.split_off(len), b"\r\n");
                Ok(Self::Bulk(bytes))
            }
            ('*' | '~' | '%' | '>' | '|', Ok(len)) => {
                let len = if matches!(marker, '%' | '|') {
                    len * 2
                } else {
                    len
                };
                Ok(Self::Many(
                    marker,
                    (0..len)
                        .map(|_| Self::read(input))
                        .collect::<Result<_, _>>()?,
                ))
            }
            _ => Ok(Self::Line(marker, text)),
        }
    }

    /// Whether it is an error reply.
    pub fn is_error(&self) -> bool {
        matches!(self, Self::Line('-', _))
    }

    /// The bytes of a string or a line.
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Bulk(bytes) => bytes,
            Self::Line(_, text) => text.as_bytes(),
            Self::Many(..) => panic!("{self:?} is not text"),
        }
    }

    /// The same as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    /// One field of a reply to `INFO`, or nothing if it is absent.
    pub fn field(&self, name: &str) -> String {
        let (text, prefix) = (self.text(), format!("{name}:"));
        text.lines()
            .find_map(|line| line.strip_prefix(&prefix))
            .unwrap_or_default()
            .into()
    }

    /// The elements of an aggregate.
    pub fn items(self) -> Vec<Self> {
        let Self::Many(_, items) = self else {
            panic!("{self:?} is not an aggregate")
        };
        items
    }

    /// The lines that `redis-cli` prints, except that RESP2's null array is told from its null.
    pub fn lines(&self) -> Vec<String> {
        let line = match self {
            Self::Bulk(bytes) => quote(bytes),
            Self::Line('+', text) => text.clone(),
            Self::Line('-', text) => format!("(error) {text}").trim_end().into(),
            Self::Line(':', text) => format!("(integer) {text}"),
            Self::Line(',', text) => format!("(double) {text}"),
            Self::Line('*', _) => "(nil array)".into(),
            Self::Line('$', _) => "(nil)".into(),
            Self::Line('_', _) => "(null)".into(),
            Self::Line(marker, text) => format!("{marker}{text}"),
            Self::Many('*', items) if items.is_empty() => "(empty array)".into(),
            Self::Many('~', items) if items.is_empty() => "(empty set)".into(),
            Self::Many(_, items) if items.is_empty() => "(empty hash)".into(),
            Self::Many('*', items) => return numbered(')', items.iter().map(Self::lines)),
            Self::Many('~', items) => return numbered('~', items.iter().map(Self::lines)),
            Self::Many('>', items) => return numbered('>', items.iter().map(Self::lines)),
            Self::Many(_, items) => {
                let pair = |pair: &[Self]| {
                    labelled(
                        &format!("{} => ", pair[0].lines().concat()),
                        pair[1].lines(),
                    )
                };
                return numbered('#', items.chunks(2).map(pair));
            }
        };
        vec![line]
    }
}

fn numbered(mark: char, items: impl Iterator<Item = Vec<String>>) -> Vec<String> {
    items
        .zip(1..)
        .flat_map(|(lines, number)| labelled(&format!("{number}{mark} "), lines))
        .collect()
}

fn labelled(label: &str, lines: Vec<String>) -> Vec<String> {
    let labels = std::iter::once(label).chain(std::iter::repeat(""));
    labels
        .zip(lines)
        .map(|(first, line)| format!("{first:width$}{line}", width = label.len()))
        .collect()
}
