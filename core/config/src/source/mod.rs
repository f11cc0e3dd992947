//! Reading options from files, standard input and the command line.

mod arguments;
#[cfg(test)]
mod tests;

use litemap::LiteMap;
use russet_interface::ConfigFile;
use russet_text::words::{self, show};

use crate::error::LineError;
use crate::legacy::{self, Tolerance};
use crate::{Access, Config, Directive, Rename, Setting, SourceError, ValueError, lines};

/// How deeply files may include one another.
const MAX_DEPTH: usize = 32;
/// How many bytes of an unknown name are compared with the known ones.
const MAX_COMPARED_BYTES: usize = 100;
const SENTINEL_PORT: u16 = 26_379;
/// The first words of lines that set no option, and that any server takes.
const DIRECTIVES: [&str; 4] = ["include", "user", "loadmodule", "rename-command"];
/// How the options of the modules that come with Redis 8 and with Valkey's bundle start.
const MODULE_PREFIXES: [&str; 9] = [
    "search-", "ts-", "bf-", "cf-", "vset-", "search.", "json.", "bf.", "ldap.",
];

/// Where options come from, each overriding those before.
#[derive(Default)]
pub struct Sources {
    /// The configuration file, if there is one.
    pub file: Option<ConfigFile>,
    /// The lines that came on standard input.
    pub input: Vec<u8>,
    /// The options of the command line, such as `--port` and `7000`.
    pub arguments: Vec<Vec<u8>>,
    /// Whether the options are for a sentinel, which has other defaults and lines of its own.
    pub is_sentinel: bool,
    /// The files that each pattern of an `include` has been found to mean.
    pub included: LiteMap<String, Vec<ConfigFile>>,
}

/// Why [`Sources::parse`] gives no options.
pub enum Stop {
    /// The caller must read some files, add them to [`Sources::included`], and parse again.
    Needs {
        /// The path or the pattern of the files.
        pattern: String,
        /// The file and line of the `include`.
        place: String,
    },
    /// A line is wrong.
    Invalid(SourceError),
}

impl From<SourceError> for Stop {
    fn from(error: SourceError) -> Self {
        Self::Invalid(error)
    }
}

impl Sources {
    /// Reads all the sources, in order.
    #[inline(never)]
    pub fn parse(&self) -> Result<Config, Stop> {
        let mut loader = Loader::new(self);
        if let Some(file) = &self.file {
            loader.read_file(&file.path, &file.bytes)?;
        }
        loader.read_file("standard input", &self.input)?;

        for words in arguments::to_lines(&self.arguments) {
            loader.read_line(&words, "the command line")?;
        }
        Ok(loader.config)
    }
}

/// A bad value that is only worth a warning if its configuration turns out to have been rewritten.
struct Doubt {
    error: SourceError,
    tolerance: Tolerance,
}

struct Loader<'a> {
    sources: &'a Sources,
    config: Config,
    /// The paths of the files that are being read, the outermost first.
    open: Vec<&'a str>,
    /// The first `save` replaces the default rules, and later ones add to it.
    has_save_rules: bool,
    /// Whether the outermost file, or one that it includes, bears a mark of `CONFIG REWRITE`.
    may_be_rewritten: bool,
    /// The doubts that the end of the outermost file will settle.
    doubts: Vec<Doubt>,
}

impl<'a> Loader<'a> {
    fn new(sources: &'a Sources) -> Self {
        let mut config = Config::default();
        if sources.is_sentinel {
            config.port = SENTINEL_PORT;
            config.protected_mode = false;
            config.save.clear();
        }

        Self {
            sources,
            config,
            open: Vec::new(),
            has_save_rules: false,
            may_be_rewritten: false,
            doubts: Vec::new(),
        }
    }

    fn read_file(&mut self, path: &'a str, bytes: &[u8]) -> Result<(), Stop> {
        self.open.push(path);

        let text = lines::decode(bytes);
        for (index, raw) in text.split(|&byte| byte == b'\n').enumerate() {
            let place = format!("{path}, line {}", index + 1);
            let line = lines::parse(raw, words::split)
                .map_err(|cause| LineError::Quotes(cause).at(&place))?;

            self.may_be_rewritten |= legacy::is_mark_of_rewrite(raw, &line.words);
            self.read_line(&line.words, &place)?;
        }

        self.open.pop();
        if self.open.is_empty() {
            self.settle_doubts()?;
        }
        Ok(())
    }

    /// Turns each doubt into a warning or, if no rewrite can have left it, into an error.
    fn settle_doubts(&mut self) -> Result<(), SourceError> {
        let may_be_rewritten = std::mem::take(&mut self.may_be_rewritten);
        for Doubt { error, tolerance } in self.doubts.drain(..) {
            if !may_be_rewritten {
                return Err(error);
            }
            let warning = format!("WARNING: {error}. {}.", tolerance.explanation());
            self.config.tolerated.push(warning);
        }
        Ok(())
    }

    fn read_line(&mut self, words: &[Vec<u8>], place: &str) -> Result<(), Stop> {
        let [name, values @ ..] = words else {
            return Ok(());
        };
        let directive = || Directive {
            place: place.into(),
            words: values.into(),
        };

        match (name.to_ascii_lowercase().as_slice(), values) {
            (b"include", [pattern]) => self.include(&String::from_utf8_lossy(pattern), place)?,
            (b"user", [_, ..]) => self.config.users.push(directive()),
            (b"loadmodule", [_, ..]) => self.config.modules.push(directive()),
            (b"rename-command", [old, new]) => self.config.renames.push(Rename {
                place: place.into(),
                old: old.clone(),
                new: new.clone(),
            }),
            (b"sentinel", [_, ..]) if self.sources.is_sentinel => {
                self.config.sentinel.push(directive());
            }
            (b"sentinel", _) => return Err(LineError::NotASentinel.at(place).into()),
            _ if DIRECTIVES.iter().any(|known| lines::is(name, known)) => {
                let directive = show(name);
                return Err(LineError::WordCount { directive }.at(place).into());
            }
            _ => self.set_option(name, values, place)?,
        }
        Ok(())
    }

    /// Reads the files of an `include`. A relative path starts from the last `dir` before it.
    fn include(&mut self, pattern: &str, place: &str) -> Result<(), Stop> {
        let pattern = self.config.path(pattern);
        let Some(files) = self.sources.included.get(&pattern) else {
            let place = place.into();
            return Err(Stop::Needs { pattern, place });
        };

        for ConfigFile { path, bytes } in files {
            // A cycle whose paths never repeat, as through a link, shows in its depth.
            if self.open.contains(&path.as_str()) || self.open.len() > MAX_DEPTH {
                let mut paths: Vec<String> = self.open.iter().map(|&open| open.into()).collect();
                paths.push(path.clone());
                return Err(LineError::IncludeCycle { paths }.at(place).into());
            }
            self.read_file(path, bytes)?;
        }
        Ok(())
    }

    fn set_option(
        &mut self,
        name: &[u8],
        values: &[Vec<u8>],
        place: &str,
    ) -> Result<(), SourceError> {
        let Some(setting) = crate::find(name) else {
            return self.pass_over_module_option(name, place);
        };
        let refusal = |cause| bad_value(setting, values, cause).at(place);

        let text = self.value_of_line(setting, values).map_err(refusal)?;
        let Err(cause) = setting.set(&mut self.config, &text) else {
            return Ok(());
        };

        let error = refusal(cause);
        let is_in_file = !self.open.is_empty();
        if is_in_file && let Some(tolerance) = legacy::tolerate(&mut self.config, setting, &text) {
            self.doubts.push(Doubt { error, tolerance });
            return Ok(());
        }
        Err(error)
    }

    /// Deals with a name that is no option. It is an error, unless one of the peers' modules has it.
    fn pass_over_module_option(&mut self, name: &[u8], place: &str) -> Result<(), SourceError> {
        if !is_module_option(name) {
            return Err(unknown_option(name).at(place));
        }

        let name = show(name);
        self.config.tolerated.push(format!(
            "WARNING: {place}: {name} has no effect. It is an option of a module of Redis or Valkey."
        ));
        Ok(())
    }

    /// The value that an option is to have after a line with these words.
    fn value_of_line(
        &mut self,
        setting: &Setting,
        values: &[Vec<u8>],
    ) -> Result<String, ValueError> {
        if values.len() != 1 && !(setting.is_list)() {
            return Err(ValueError::WordCount);
        }

        let text = match values {
            // One word may hold a whole list, with quotes of its own. So `''` is an empty list.
            [list] if (setting.is_list)() => match words::split(list) {
                Ok(words) => words.join(&b' '),
                Err(_) => list.clone(),
            },
            _ => values.join(&b' '),
        };
        let text = String::from_utf8(text).map_err(|_| ValueError::NotUtf8)?;
        if setting.name() != "save" {
            return Ok(text);
        }

        // `save ""` removes all the rules so far.
        let adds_rules = self.has_save_rules && !text.is_empty();
        self.has_save_rules = true;
        if adds_rules {
            Ok(format!("{} {text}", setting.get(&self.config)))
        } else {
            Ok(text)
        }
    }
}

fn is_module_option(name: &[u8]) -> bool {
    let name = name.to_ascii_lowercase();
    let mut prefixes = MODULE_PREFIXES.iter();
    prefixes.any(|prefix| name.starts_with(prefix.as_bytes()))
}

/// The error for a line's value, which is left out if it is a secret.
fn bad_value(setting: &Setting, values: &[Vec<u8>], cause: ValueError) -> LineError {
    let mut line = String::from(setting.name());
    if setting.access != Access::Secret {
        for value in values {
            line.push(' ');
            line.push_str(&show(value));
        }
    }
    LineError::BadValue { line, cause }
}

/// The error for a name that is no option, which suggests the nearest one.
fn unknown_option(name: &[u8]) -> LineError {
    let start = &name[..name.len().min(MAX_COMPARED_BYTES)];
    let typed = String::from_utf8_lossy(start).to_ascii_lowercase();

    let options = crate::settings().flat_map(|setting| setting.names.iter().copied());
    let nearest = options
        .chain(DIRECTIVES)
        .min_by_key(|known| strsim::damerau_levenshtein(known, &typed));

    LineError::UnknownOption {
        name: show(name),
        nearest: nearest.unwrap_or_default(),
    }
}
