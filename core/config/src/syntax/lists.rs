//! Values that have several parts.

use std::ops::RangeInclusive;

use russet_text::is_host;

use super::{Bytes, Syntax};
use crate::{
    OomScoreValues, OutputLimit, OutputLimits, SaveRule, ServerAddress, ShutdownOptions, ValueError,
};

fn split(text: &str) -> Vec<&str> {
    text.split_whitespace().collect()
}

fn join(items: impl IntoIterator<Item: ToString>) -> String {
    let words: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    words.join(" ")
}

/// The addresses to listen on.
pub(crate) struct Addresses;

impl Addresses {
    const MAX: usize = 16;
}

impl Syntax<Vec<String>> for Addresses {
    fn is_list(&self) -> bool {
        true
    }

    fn parse(&self, text: &str) -> Result<Vec<String>, ValueError> {
        let addresses: Vec<String> = text.split_whitespace().map(String::from).collect();
        if addresses.len() > Self::MAX {
            return Err(ValueError::TooManyAddresses);
        }
        Ok(addresses)
    }

    fn print(&self, addresses: &Vec<String>) -> String {
        addresses.join(" ")
    }
}

/// The adjustments of the OOM score for a master, a replica and a child process.
pub(crate) struct OomAdjustments;

impl OomAdjustments {
    const RANGE: RangeInclusive<i32> = -2000..=2000;
}

impl Syntax<OomScoreValues> for OomAdjustments {
    fn is_list(&self) -> bool {
        true
    }

    fn parse(&self, text: &str) -> Result<OomScoreValues, ValueError> {
        let [master, replica, child] = split(text)[..] else {
            return Err(ValueError::WordCount);
        };
        let adjustment = |word: &str| match word.parse() {
            Ok(number) if Self::RANGE.contains(&number) => Ok(number),
            _ => Err(ValueError::OomAdjustment),
        };

        Ok(OomScoreValues {
            master: adjustment(master)?,
            replica: adjustment(replica)?,
            child: adjustment(child)?,
        })
    }

    fn print(&self, values: &OomScoreValues) -> String {
        format!("{} {} {}", values.master, values.replica, values.child)
    }
}

/// A host and a port, or `no one`.
pub(crate) struct Master;

impl Syntax<Option<ServerAddress>> for Master {
    fn is_list(&self) -> bool {
        true
    }

    fn parse(&self, text: &str) -> Result<Option<ServerAddress>, ValueError> {
        match split(text)[..] {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case("no") && one.eq_ignore_ascii_case("one") => {
                Ok(None)
            }
            [host, port] if is_host(host.as_bytes()) => {
                let port = port.parse().map_err(|_| ValueError::MasterPort)?;
                let host = host.into();
                Ok(Some(ServerAddress { host, port }))
            }
            _ => Err(ValueError::NotHostAndPort),
        }
    }

    fn print(&self, master: &Option<ServerAddress>) -> String {
        match master {
            Some(ServerAddress { host, port }) => format!("{host} {port}"),
            None => String::new(),
        }
    }
}

/// Pairs of seconds and changes.
pub(crate) struct SaveRules;

impl Syntax<Vec<SaveRule>> for SaveRules {
    fn is_list(&self) -> bool {
        true
    }

    fn parse(&self, text: &str) -> Result<Vec<SaveRule>, ValueError> {
        let words = split(text);
        let (pairs, []) = words.as_chunks() else {
            return Err(ValueError::SaveRules);
        };

        let mut rules = Vec::new();
        for [seconds, changes] in pairs {
            let (Ok(seconds @ 1..), Ok(changes)) = (seconds.parse(), changes.parse()) else {
                return Err(ValueError::SaveRules);
            };
            rules.push(SaveRule { seconds, changes });
        }
        Ok(rules)
    }

    fn print(&self, rules: &Vec<SaveRule>) -> String {
        join(rules.iter().flat_map(|rule| [rule.seconds, rule.changes]))
    }
}

/// The letters of `notify-keyspace-events`, with `A` spelt out.
pub(crate) struct EventClasses;

impl EventClasses {
    /// The letters that `A` stands for.
    const USUAL: &str = "g$lshzxetd";
    /// Every letter, in the order in which Redis prints them.
    const ALL: &str = "g$lshzxetdnocKEm";
}

impl Syntax<Vec<u8>> for EventClasses {
    fn parse(&self, text: &str) -> Result<Vec<u8>, ValueError> {
        let given = text.replace('A', Self::USUAL);
        if !given.chars().all(|letter| Self::ALL.contains(letter)) {
            return Err(ValueError::EventClass);
        }

        let is_given = |letter: &u8| given.as_bytes().contains(letter);
        Ok(Self::ALL.bytes().filter(is_given).collect())
    }

    fn print(&self, letters: &Vec<u8>) -> String {
        String::from_utf8_lossy(letters).replace(Self::USUAL, "A")
    }
}

/// How a signal shuts the server down: `default`, or options of `SHUTDOWN`.
pub(crate) struct ShutdownFlags;

impl ShutdownFlags {
    const WORDS: [&str; 7] = [
        "default", "save", "nosave", "now", "force", "safe", "failover",
    ];
}

impl Syntax<ShutdownOptions> for ShutdownFlags {
    fn is_list(&self) -> bool {
        true
    }

    fn parse(&self, text: &str) -> Result<ShutdownOptions, ValueError> {
        let text = text.to_ascii_lowercase();
        let words = split(&text);
        if words.contains(&"save") && words.contains(&"nosave") {
            return Err(ValueError::SaveAndNosave);
        }

        let flags = words.iter().filter(|&&word| word != "default");
        match ShutdownOptions::new(flags.map(|flag| flag.as_bytes())) {
            Some(options) if !words.is_empty() => Ok(options),
            _ => Err(ValueError::NotAmong(Self::WORDS.into())),
        }
    }

    fn print(&self, options: &ShutdownOptions) -> String {
        let mut words = Vec::new();
        match options.save {
            Some(true) => words.push("save"),
            Some(false) => words.push("nosave"),
            None => {}
        }
        if options.now {
            words.push("now");
        }
        if options.force {
            words.push("force");
        }
        if options.safe {
            words.push("safe");
        }
        if options.failover {
            words.push("failover");
        }

        if words.is_empty() {
            return "default".into();
        }
        words.join(" ")
    }
}

/// Numbers from 0 to 100.
pub(crate) struct Percentiles;

impl Syntax<Vec<f64>> for Percentiles {
    fn is_list(&self) -> bool {
        true
    }

    fn parse(&self, text: &str) -> Result<Vec<f64>, ValueError> {
        let percentile = |word: &str| match word.parse::<f64>() {
            Ok(number) if (0.0..=100.0).contains(&number) => Ok(number),
            Ok(number) if !number.is_nan() => Err(ValueError::PercentileOutOfRange),
            _ => Err(ValueError::NotPercentile),
        };
        text.split_whitespace().map(percentile).collect()
    }

    fn print(&self, percentiles: &Vec<f64>) -> String {
        join(percentiles)
    }
}

/// For some classes of client, the class and its three limits. Other classes keep theirs.
pub(crate) struct ClassLimits;

impl ClassLimits {
    fn parse_limit(hard: &str, soft: &str, seconds: &str) -> Option<OutputLimit> {
        let size = Bytes(0..=i64::MAX);
        Some(OutputLimit {
            hard: size.parse(hard).ok()?,
            soft: size.parse(soft).ok()?,
            soft_seconds: seconds.parse().ok()?,
        })
    }
}

impl Syntax<OutputLimits> for ClassLimits {
    fn is_list(&self) -> bool {
        true
    }

    fn change(&self, limits: &mut OutputLimits, text: &str) -> Result<(), ValueError> {
        let text = text.to_ascii_lowercase();
        let words = split(&text);
        let (groups, []) = words.as_chunks() else {
            return Err(ValueError::OutputLimitWordCount);
        };

        let mut changed = *limits;
        for [class, hard, soft, seconds] in groups {
            let limit = match *class {
                "normal" => &mut changed.normal,
                "replica" | "slave" => &mut changed.replica,
                "pubsub" => &mut changed.pubsub,
                _ => return Err(ValueError::OutputLimitClass),
            };
            *limit = Self::parse_limit(hard, soft, seconds).ok_or(ValueError::OutputLimitNumber)?;
        }

        *limits = changed;
        Ok(())
    }

    fn parse(&self, text: &str) -> Result<OutputLimits, ValueError> {
        let mut limits = OutputLimits::default();
        self.change(&mut limits, text)?;
        Ok(limits)
    }

    fn print(&self, limits: &OutputLimits) -> String {
        let print =
            |limit: OutputLimit| format!("{} {} {}", limit.hard, limit.soft, limit.soft_seconds);
        format!(
            "normal {} slave {} pubsub {}",
            print(limits.normal),
            print(limits.replica),
            print(limits.pubsub)
        )
    }
}
