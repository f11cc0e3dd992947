//! Playing generated commands on Russet and on a peer, and comparing all that can be seen.
//!
//! After each command it compares the reply, the digest of the data, the count of changes and the
//! keyspace notifications. Redis 8.2 judges most rounds, and Valkey those of the commands and
//! options that only it has. A round's requests are made from its judge's own `COMMAND DOCS`.

mod departures;
mod generate;
mod grammar;
mod player;
mod replies;
mod rules;
mod times;
mod words;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use fastrand::Rng;
use generate::{Request, Theme};
use grammar::Grammar;
use player::{ASPECTS, DIGEST, Observation, Player, REPLY};
use russet_text::words::quote;

use crate::{Client, Kind, Value};

/// How many commands are played on one set of data.
const ROUND: usize = 250;
/// One round in so many is of expiring fields, and another of what only Valkey has.
const SPECIAL_ROUND_ODDS: u8 = 10;
/// Each limit of an encoding: its default, and a value that a few commands reach.
const LIMITS: [(&str, &str, &str); 9] = [
    ("hash-max-listpack-entries", "512", "4"),
    ("hash-max-listpack-value", "64", "8"),
    ("list-max-listpack-size", "-2", "4"),
    ("set-max-intset-entries", "512", "4"),
    ("set-max-listpack-entries", "128", "4"),
    ("zset-max-listpack-entries", "128", "4"),
    ("zset-max-listpack-value", "64", "8"),
    ("stream-node-max-entries", "100", "3"),
    ("hll-sparse-max-bytes", "3000", "60"),
];

#[derive(Clone)]
struct Round {
    judge: Kind,
    setup: Vec<Request>,
    requests: Vec<Request>,
    /// Whether it has only hashes and strings, and the fields of those hashes may expire.
    has_expiring_fields: bool,
}

impl Round {
    fn new(judge: Kind, grammar: &Grammar, theme: Theme, rng: &mut Rng) -> Self {
        let is_tight = rng.bool();
        let limits = LIMITS.map(|(name, usual, tight)| {
            format!("CONFIG SET {name} {}", if is_tight { tight } else { usual })
        });
        let events = match judge {
            Kind::Valkey => "EAnm",
            _ => "EAnmoc",
        };
        let start = [
            format!("HELLO {}", rng.u8(2..4)),
            "FLUSHALL".into(),
            format!("CONFIG SET notify-keyspace-events {events}"),
        ];
        let split = |line: &String| line.split(' ').map(String::from).collect();

        let requests = generate::requests(grammar, theme, rng, ROUND);
        Self {
            judge,
            setup: limits.iter().chain(&start).map(split).collect(),
            requests: requests.into_iter().enumerate().map(rules::tame).collect(),
            has_expiring_fields: matches!(theme, Theme::FieldExpiry),
        }
    }

    /// Every request that is sent, after the setup.
    fn script(&self) -> impl Iterator<Item = Request> {
        let scripts = self.requests.iter().map(rules::script);
        scripts.flat_map(|(script, _)| script)
    }

    fn transcript(&self) -> String {
        let mut text = String::new();
        for request in self.setup.iter().cloned().chain(self.script()) {
            let words: Vec<_> = request.iter().map(|word| as_typed(word)).collect();
            text += &format!("> {}\n", words.join(" "));
        }
        text
    }
}

fn as_typed(word: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && byte != b'\\';
    if !word.is_empty() && word.bytes().all(is_plain) {
        word.into()
    } else {
        quote(word.as_bytes())
    }
}

/// The first request of a round on which Russet and the judge differ, with no rule to explain it.
struct Difference {
    index: usize,
    /// The command, the aspect and any error replies. Differences that share it are shown once.
    symptom: String,
    report: String,
}

/// One request, and what Russet and its judge each made of it.
struct Case<'a> {
    judge: Kind,
    /// The requests of the round that came before this one.
    earlier: &'a [Request],
    request: &'a Request,
    ours: &'a Observation,
    theirs: &'a Observation,
}

impl Case<'_> {
    fn agrees(&self, aspect: usize, elapsed: Duration) -> bool {
        let ours = &self.ours.aspects[aspect];
        let theirs = &self.theirs.aspects[aspect];
        ours == theirs || (aspect == REPLY && times::agree(self.request, ours, theirs, elapsed))
    }

    fn difference(&self, index: usize, aspect: usize) -> Difference {
        let name = ASPECTS[aspect];
        let mut symptom = format!("{} {name}", self.request[0]);
        let mut report = format!("# differs in its {name}\n");

        for (server, observation) in [("russet", self.ours), (self.judge.name(), self.theirs)] {
            let seen = &observation.aspects[aspect];
            report += &format!("# {server}\n{}\n", seen.lines().join("\n"));
            if seen.is_error() {
                // Any words of the request are quoted at the end of an error.
                symptom += seen.text().split('\'').next().unwrap_or_default();
            }
        }
        Difference {
            index,
            symptom,
            report,
        }
    }
}

struct Table {
    russet: Player,
    redis: Player,
    valkey: Player,
}

impl Table {
    /// Returns how many requests were compared.
    fn compare(&mut self, round: &Round) -> Result<usize, Difference> {
        let judge = match round.judge {
            Kind::Valkey => &mut self.valkey,
            _ => &mut self.redis,
        };

        let started = Instant::now();
        let (ours, theirs) = std::thread::scope(|scope| {
            let theirs = scope.spawn(|| judge.play(round));
            let ours = self.russet.play(round);
            (ours, theirs.join().expect("the judge plays the round"))
        });
        let elapsed = started.elapsed();

        // A judge that has died has fewer observations.
        for (index, (ours, theirs)) in ours.iter().zip(&theirs).enumerate() {
            let case = Case {
                judge: round.judge,
                earlier: &round.requests[..index],
                request: &round.requests[index],
                ours,
                theirs,
            };
            let differing: Vec<_> = (0..ASPECTS.len())
                .filter(|&aspect| !case.agrees(aspect, elapsed))
                .collect();

            let is_explained = |aspect| ours.is_open || departures::explains(&case, aspect);
            if let Some(&aspect) = differing.iter().find(|&&aspect| !is_explained(aspect)) {
                return Err(case.difference(index, aspect));
            }

            // No digest covers expire times or consumer groups, so a write may have parted those.
            let has_written = ours.changes() > 0 || theirs.changes() > 0;
            if differing.contains(&DIGEST) || (has_written && differing.contains(&REPLY)) {
                return Ok(index);
            }
        }
        Ok(theirs.len())
    }

    /// Leaves out all the requests that it can, and gives the rest as a transcript.
    fn shrink(&mut self, mut round: Round, mut difference: Difference) -> String {
        round.requests.truncate(difference.index + 1);

        let mut stride = round.requests.len();
        while stride > 1 {
            stride = stride.div_ceil(2);
            let mut end = round.requests.len() - 1;
            while end > 0 {
                let start = end.saturating_sub(stride);
                let mut shorter = round.clone();
                shorter.requests.drain(start..end);
                if let Err(found) = self.compare(&shorter)
                    && found.index + 1 == shorter.requests.len()
                {
                    round = shorter;
                    difference = found;
                }
                end = start;
            }
        }
        round.transcript() + &difference.report
    }
}

/// Endless rounds of the commands that a server has, for any server that allows `DEBUG`.
pub fn generate(server: &mut Client, seed: u64) -> impl Iterator<Item = Vec<Vec<String>>> + use<> {
    generate_from(server.run("COMMAND DOCS"), seed)
}

/// Endless rounds of requests, made from a reply to `COMMAND DOCS`.
pub fn generate_from(manuals: Value, seed: u64) -> impl Iterator<Item = Vec<Vec<String>>> {
    let grammar = Grammar::new(manuals);
    let mut rng = Rng::with_seed(seed);

    std::iter::repeat_with(move || {
        let theme = match rng.u8(..SPECIAL_ROUND_ODDS) {
            0 => Theme::FieldExpiry,
            _ => Theme::General,
        };
        let round = Round::new(Kind::Redis8, &grammar, theme, &mut rng);
        round.script().collect()
    })
}

/// Compares at least this many commands, or stops at `max_differences`. Returns a short transcript
/// of each kind of difference.
pub fn run(engine: Kind, seed: u64, commands: usize, max_differences: usize) -> Vec<String> {
    let mut table = Table {
        russet: Player::start(engine),
        redis: Player::start(Kind::Redis8),
        valkey: Player::start(Kind::Valkey),
    };
    let redis = Grammar::new(table.redis.client.run("COMMAND DOCS"));
    let valkey = Grammar::new(table.valkey.client.run("COMMAND DOCS"));

    let mut rng = Rng::with_seed(seed);
    let mut compared = 0;
    let mut symptoms = BTreeSet::new();
    let mut transcripts = Vec::new();
    while compared < commands && transcripts.len() < max_differences {
        let round = match rng.u8(..SPECIAL_ROUND_ODDS) {
            0 => Round::new(Kind::Valkey, &valkey, Theme::LackedBy(&redis), &mut rng),
            1 => Round::new(Kind::Redis8, &redis, Theme::FieldExpiry, &mut rng),
            _ => Round::new(Kind::Redis8, &redis, Theme::General, &mut rng),
        };

        match table.compare(&round) {
            Ok(count) => compared += count,
            Err(difference) => {
                compared += difference.index + 1;
                if symptoms.insert(difference.symptom.clone()) {
                    transcripts.push(table.shrink(round, difference));
                }
            }
        }
    }
    transcripts
}
