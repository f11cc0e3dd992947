//! Turning one step of a workload, such as `100: SADD set:{i} [10: {text j}]`, into requests.

use std::collections::HashMap;
use std::fs;

use anyhow::{Context, Result, bail, ensure};
use russet_tests::{Client, Kind, Server, Value};

use super::connection::Requests;
use super::expression::{Expression, Variables};
use super::values::ValueKind;

/// Some commands, and how many times they are sent.
pub(super) struct Template {
    times: Expression,
    commands: Vec<Vec<Words>>,
    /// Steps that are written alike draw the same random numbers, and others do not.
    seed: u64,
}

/// Some words of a command, and how many times they are repeated in it.
struct Words {
    times: Expression,
    words: Vec<Vec<Piece>>,
}

/// A part of a word.
enum Piece {
    Literal(String),
    Value(ValueKind, Expression),
    Lookup(Lookup),
}

/// A placeholder whose value comes from a file or from a server.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Lookup {
    Script(String),
    Sha(String),
    Dump(String),
    FunctionDump,
    OtherPort,
}

/// Finds the values of lookups for one server, and remembers them.
pub(super) struct Lookups {
    client: Client,
    found: HashMap<Lookup, Vec<u8>>,
    /// The target of `MIGRATE`.
    other_server: Option<Server>,
    kind: Kind,
}

impl Template {
    pub(super) fn parse(times: &str, commands: &str) -> Result<Self> {
        let seed = commands.bytes().fold(0u64, |seed, byte| {
            fastrand::Rng::with_seed(seed ^ u64::from(byte)).u64(..)
        });
        let commands = commands.split(" ; ").map(parse_command);

        Ok(Self {
            times: Expression::parse(times)?,
            commands: commands.collect::<Result<_>>()?,
            seed,
        })
    }

    /// The first two words of each command, which name it and perhaps its subcommand.
    #[cfg(test)]
    pub(super) fn leading_words(&self) -> Vec<Vec<&str>> {
        fn literal(word: &[Piece]) -> &str {
            match word {
                [Piece::Literal(text)] => text,
                _ => "",
            }
        }

        let mut leading = Vec::new();
        for command in &self.commands {
            let words = command.iter().flat_map(|words| &words.words);
            leading.push(words.take(2).map(|word| literal(word)).collect());
        }
        leading
    }

    /// Adds the requests, and returns how many times the commands were repeated: at least once.
    pub(super) fn encode(&self, lookups: &mut Lookups, requests: &mut Requests) -> Result<usize> {
        let mut variables = Variables::with_seed(self.seed);
        let times = self.times.count(&mut variables)?.max(1);

        for request in 0..times {
            variables.request = request as i64;
            for command in &self.commands {
                for words in command {
                    words.encode(&mut variables, lookups, requests)?;
                }
                requests.end_request();
            }
        }
        Ok(times)
    }
}

impl Words {
    fn encode(
        &self,
        variables: &mut Variables,
        lookups: &mut Lookups,
        requests: &mut Requests,
    ) -> Result<()> {
        let mut word = Vec::new();
        for repetition in 0..self.times.count(variables)? {
            variables.repetition = repetition as i64;
            for pieces in &self.words {
                word.clear();
                for piece in pieces {
                    piece.write(variables, lookups, &mut word)?;
                }
                requests.push_word(&word);
            }
        }
        Ok(())
    }
}

fn parse_command(text: &str) -> Result<Vec<Words>> {
    let mut command = Vec::new();
    let mut tokens = split_words(text).into_iter();
    while let Some(token) = tokens.next() {
        let opening = token.strip_prefix('[');
        let Some(times) = opening.and_then(|rest| rest.strip_suffix(':')) else {
            command.push(Words {
                times: Expression::Number(1),
                words: vec![parse_word(token)?],
            });
            continue;
        };

        let mut words = Vec::new();
        loop {
            let token = tokens.next().context("a `[` is not closed")?;
            if let Some(last) = token.strip_suffix(']') {
                words.push(parse_word(last)?);
                break;
            }
            words.push(parse_word(token)?);
        }
        let times = Expression::parse(times)?;
        command.push(Words { times, words });
    }

    ensure!(!command.is_empty(), "a command is empty");
    Ok(command)
}

/// Splits at the spaces that are outside braces.
fn split_words(text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    let mut start = 0;
    let mut is_in_braces = false;
    for (position, character) in text.char_indices() {
        match character {
            '{' => is_in_braces = true,
            '}' => is_in_braces = false,
            ' ' if !is_in_braces => {
                words.push(&text[start..position]);
                start = position + 1;
            }
            _ => {}
        }
    }

    words.push(&text[start..]);
    words.retain(|word| !word.is_empty());
    words
}

fn parse_word(mut text: &str) -> Result<Vec<Piece>> {
    let mut pieces = Vec::new();
    while let Some((literal, rest)) = text.split_once('{') {
        let (placeholder, rest) = rest.split_once('}').context("a `{` is not closed")?;
        pieces.push(Piece::Literal(literal.into()));
        pieces.push(Piece::parse(placeholder)?);
        text = rest;
    }
    pieces.push(Piece::Literal(text.into()));
    Ok(pieces)
}

impl Piece {
    fn parse(placeholder: &str) -> Result<Self> {
        let lookup = match placeholder.split_once(' ') {
            Some(("script", name)) => Lookup::Script(name.into()),
            Some(("sha", name)) => Lookup::Sha(name.into()),
            Some(("dump", key)) => Lookup::Dump(key.into()),
            Some((name, argument)) => {
                let kind = ValueKind::named(name)
                    .with_context(|| format!("`{name}` is not a kind of value"))?;
                return Ok(Self::Value(kind, Expression::parse(argument)?));
            }
            None if placeholder == "functions" => Lookup::FunctionDump,
            None if placeholder == "port" => Lookup::OtherPort,
            None => {
                let number = Expression::parse(placeholder)?;
                return Ok(Self::Value(ValueKind::Number, number));
            }
        };
        Ok(Self::Lookup(lookup))
    }

    fn write(
        &self,
        variables: &mut Variables,
        lookups: &mut Lookups,
        word: &mut Vec<u8>,
    ) -> Result<()> {
        match self {
            Self::Literal(text) => word.extend_from_slice(text.as_bytes()),
            Self::Lookup(lookup) => word.extend_from_slice(lookups.get(lookup)?),
            Self::Value(kind, argument) => {
                let number = argument.count(variables)?;
                kind.write(number, &mut variables.random, word)?;
            }
        }
        Ok(())
    }
}

impl Lookups {
    pub(super) fn new(server: &Server, kind: Kind) -> Self {
        Self {
            client: server.connect(),
            found: HashMap::new(),
            other_server: None,
            kind,
        }
    }

    fn get(&mut self, lookup: &Lookup) -> Result<&[u8]> {
        if !self.found.contains_key(lookup) {
            let value = self.find(lookup)?;
            self.found.insert(lookup.clone(), value);
        }
        Ok(&self.found[lookup])
    }

    fn find(&mut self, lookup: &Lookup) -> Result<Vec<u8>> {
        match lookup {
            Lookup::Script(name) => Ok(read_script(name)?.into()),
            Lookup::Sha(name) => self.ask(&["SCRIPT", "LOAD", &read_script(name)?]),
            Lookup::Dump(key) => self.ask(&["DUMP", key]),
            Lookup::FunctionDump => self.ask(&["FUNCTION", "DUMP"]),
            Lookup::OtherPort => {
                let server = self.other_server.insert(Server::start(self.kind, &[]));
                Ok(server.port.to_string().into())
            }
        }
    }

    fn ask(&mut self, request: &[&str]) -> Result<Vec<u8>> {
        match self.client.call(request) {
            Value::Bulk(bytes) => Ok(bytes),
            other => bail!("{} replied {other:?}", request[0]),
        }
    }
}

fn read_script(name: &str) -> Result<String> {
    let path = super::folder().join(format!("lua/{name}.lua"));
    fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
}
