//! Making requests from the syntax that `COMMAND DOCS` gives.

use fastrand::Rng;

use super::grammar::{Argument, Command, GROUPS, Grammar};
use super::words;

/// These commands fill a key, and so are chosen more often.
const BUILDERS: [&str; 12] = [
    "set",
    "rpush",
    "hset",
    "sadd",
    "zadd",
    "geoadd",
    "pfadd",
    "xadd",
    "xadd",
    "xgroup|create",
    "xreadgroup",
    "hexpire",
];
/// How much more often a builder is chosen, for each time that it is listed.
const BUILDER_BONUS: usize = 4;
/// How much more often a command is chosen if its round dwells on it.
const FAVOURED_WEIGHT: usize = 16;

/// These commands can give a hash's field an expire time.
const FIELD_EXPIRERS: [&str; 6] = [
    "hexpire",
    "hpexpire",
    "hexpireat",
    "hpexpireat",
    "hgetex",
    "hsetex",
];
/// The commands of other groups that are played on hashes with expiring fields.
const WITH_FIELD_EXPIRY: [&str; 8] = [
    "set", "del", "copy", "rename", "exists", "expire", "persist", "pttl",
];
/// These commands make and read the data for those that only Valkey has.
const WITH_VALKEY_S_OWN: [&str; 6] = ["geoadd", "zadd", "hset", "get", "pttl", "del"];

/// How a round that dwells on streams starts, since few requests would otherwise find their group.
const CONSUMER_GROUPS: [&str; 4] = [
    "XGROUP CREATE x1 g 0 MKSTREAM",
    "XGROUP CREATE x1 h 0",
    "XGROUP CREATE x2 g 0 MKSTREAM",
    "XGROUP CREATE x3 g 0 MKSTREAM",
];

/// The arguments that say how often the next one repeats.
const COUNTS: [&str; 4] = ["numkeys", "numfields", "numids", "num-vertices"];
/// One option in so many is given again, with new values.
const REPEATED_OPTION_ODDS: u8 = 8;
/// One name in so many is spelled like a keyword of its command.
const KEYWORD_NAME_ODDS: u8 = 40;
/// The most words of an option that is copied to another place, with its keyword.
const MAX_COPIED_WORDS: usize = 3;

/// One request, as words.
pub(super) type Request = Vec<String>;

/// Which commands a round is made of.
#[derive(Clone, Copy)]
pub(super) enum Theme<'a> {
    /// Every command, but for those that make fields expire. Two groups are dwelt on, so that their
    /// keys grow.
    General,
    /// Hashes whose fields expire.
    FieldExpiry,
    /// The commands that another server lacks, or of which it lacks an option.
    LackedBy(&'a Grammar),
}

impl Theme<'_> {
    fn weight(self, command: &Command, favoured_groups: &[&str]) -> usize {
        let name = &*command.name;
        match self {
            Self::General if FIELD_EXPIRERS.contains(&name) => 0,
            Self::General if favoured_groups.contains(&&*command.group) => FAVOURED_WEIGHT,
            Self::General => 1,
            Self::FieldExpiry if FIELD_EXPIRERS.contains(&name) => FAVOURED_WEIGHT,
            Self::FieldExpiry if command.group == "hash" => FAVOURED_WEIGHT / 2,
            Self::FieldExpiry if WITH_FIELD_EXPIRY.contains(&name) => 1,
            Self::LackedBy(other) if !other.has_all_of(command) => FAVOURED_WEIGHT,
            Self::LackedBy(_) if WITH_VALKEY_S_OWN.contains(&name) => FAVOURED_WEIGHT / 4,
            Self::FieldExpiry | Self::LackedBy(_) => 0,
        }
    }
}

/// Makes a sequence of requests.
pub(super) fn requests(grammar: &Grammar, theme: Theme, rng: &mut Rng, len: usize) -> Vec<Request> {
    let favoured_groups = [(); 2].map(|()| GROUPS[rng.usize(..GROUPS.len())]);
    let mut choices = Vec::new();
    for command in &grammar.commands {
        let listings = BUILDERS.iter().filter(|name| **name == command.name);
        let bonus = 1 + BUILDER_BONUS * listings.count();
        let weight = theme.weight(command, &favoured_groups) * bonus;
        choices.extend(std::iter::repeat_n(command, weight));
    }

    let request = |progress| {
        let command = choices[rng.usize(..choices.len())];
        let key_group = match theme {
            Theme::FieldExpiry => "hash",
            _ => &command.group,
        };
        let mut draft = Draft {
            rng,
            command,
            key_group,
            progress,
            words: command.name.split('|').map(str::to_uppercase).collect(),
            count_at: None,
        };
        draft.add_all(&command.arguments);
        draft.finish()
    };
    let mut requests: Vec<_> = (0..len).map(request).collect();

    if matches!(theme, Theme::General) && favoured_groups.contains(&"stream") {
        for (request, line) in requests.iter_mut().zip(CONSUMER_GROUPS) {
            *request = line.split(' ').map(String::from).collect();
        }
    }
    requests
}

struct Draft<'a> {
    rng: &'a mut Rng,
    command: &'a Command,
    /// The group whose keys the request mostly names.
    key_group: &'a str,
    /// How many requests of the round come before this one.
    progress: usize,
    words: Request,
    /// Where a count stands that must say how often the next argument repeats.
    count_at: Option<usize>,
}

impl Draft<'_> {
    fn add_all(&mut self, arguments: &[Argument]) {
        let mut repeats = 1;
        let mut first_option = None;

        for argument in arguments {
            if argument.is_optional && self.rng.u8(..5) < 3 {
                continue;
            }
            if argument.is_multiple && !self.is_one_for_each_key(argument) {
                repeats = self.choose_repeats(argument);
            }

            let start = self.words.len();
            self.add(argument, true);
            if argument.is_multiple {
                for _ in 1..repeats {
                    self.add(argument, argument.repeats_token);
                }
            } else if argument.is_optional && self.rng.u8(..REPEATED_OPTION_ODDS) == 0 {
                self.add(argument, true);
            }

            // Options may come in any order.
            match first_option {
                _ if !argument.is_optional => first_option = None,
                None => first_option = Some(start),
                Some(first) if self.rng.u8(..4) == 0 => {
                    self.words[first..].rotate_left(start - first);
                }
                Some(_) => {}
            }
        }
    }

    /// Whether a list is as long as the list of keys before it.
    fn is_one_for_each_key(&self, argument: &Argument) -> bool {
        let is_stream_position = self.command.name.starts_with("xread") && argument.kind != "key";
        argument.name == "weight" || is_stream_position
    }

    /// Chooses how often an argument repeats, and writes that into any count before it.
    fn choose_repeats(&mut self, argument: &Argument) -> usize {
        let repeats = match self.rng.u8(..40) {
            // This many lie on either side of the default limit of a packed value.
            0 if argument.kind != "key" => self.rng.usize(126..132),
            0..20 => 1,
            _ => self.rng.usize(2..6),
        };
        if let Some(at) = self.count_at.take() {
            self.words[at] = repeats.to_string();
        }
        repeats
    }

    fn add(&mut self, argument: &Argument, with_token: bool) {
        if with_token {
            self.words.extend(argument.token.clone());
        }

        let keywords = &self.command.keywords;
        match &*argument.kind {
            "pure-token" => {}
            "block" => self.add_all(&argument.parts),
            "oneof" => {
                let choice = self.rng.usize(..argument.parts.len());
                self.add(&argument.parts[choice], true);
            }
            "key" | "string" | "pattern"
                if !keywords.is_empty() && self.rng.u8(..KEYWORD_NAME_ODDS) == 0 =>
            {
                self.words.extend(self.rng.choice(keywords).cloned());
            }
            "key" => self.words.push(words::key(self.rng, self.key_group)),
            _ => {
                if COUNTS.contains(&&*argument.name) {
                    self.count_at = Some(self.words.len());
                }
                let word = words::value(self.rng, self.command, argument, self.progress);
                self.words.push(word);
            }
        }
    }

    /// Spoils some requests a little.
    fn finish(self) -> Request {
        let Self {
            rng,
            mut words,
            command,
            ..
        } = self;
        let fixed = command.name.split('|').count();
        if words.len() > fixed {
            let (at, other) = (rng.usize(fixed..words.len()), rng.usize(fixed..words.len()));
            match rng.u8(..40) {
                0..4 => words[at] = words::stray(rng),
                4 => _ = words.remove(at),
                5 => words.push(words[at].clone()),
                6 => words.swap(at, other),
                7 => words[at] = words[at].to_lowercase(),
                8..12 => copy_option(rng, &mut words, &command.keywords),
                _ => {}
            }
        }
        words
    }
}

/// Puts a copy of an option before some keyword. This also repeats options that are required.
fn copy_option(rng: &mut Rng, words: &mut Request, keywords: &[String]) {
    let starts: Vec<usize> = (1..words.len())
        .filter(|&at| keywords.contains(&words[at]))
        .collect();
    let Some(&start) = rng.choice(&starts) else {
        return;
    };

    let next_keyword = starts.iter().copied().find(|&at| at > start);
    let end = next_keyword
        .unwrap_or(words.len())
        .min(start + MAX_COPIED_WORDS);
    let mut option = words[start..end].to_vec();
    if option.len() > 1 && rng.bool() {
        let operand = rng.usize(1..option.len());
        option[operand] = keywords[rng.usize(..keywords.len())].clone();
    }

    let place = starts[rng.usize(..starts.len())];
    words.splice(place..place, option);
}
