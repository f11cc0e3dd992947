//! Reading options from a file and from the command line.

use std::borrow::Cow;

use russet_interface::ConfigFile;
use russet_text::words;

use super::options::{self, Config};

impl Config {
    /// The defaults, then the file, then the arguments. The error is a line for the operator.
    pub(crate) fn load(file: Option<&ConfigFile>, arguments: &[Vec<u8>]) -> Result<Self, String> {
        let mut loader = Loader { config: Self::default(), has_save_rules: false };
        if let Some(ConfigFile { path, bytes }) = file {
            for (line, number) in decode(bytes).split(|&byte| byte == b'\n').zip(1..) {
                let set = split(line).and_then(|words| loader.set(&words));
                set.map_err(|cause| format!("{path}, line {number}: {cause}"))?;
            }
        }
        for words in arguments.chunk_by(|_, next| !next.starts_with(b"--")) {
            let stray =
                || format!("{} is not an option; options start with --", words::quote(&words[0]));
            let name = words[0].strip_prefix(b"--").ok_or_else(stray)?;
            loader.set(&[&[name.to_vec()], &words[1..]].concat())?;
        }
        Ok(loader.config)
    }
}

struct Loader {
    config: Config,
    /// The first `save` replaces the default rules, and later ones add to it.
    has_save_rules: bool,
}

impl Loader {
    fn set(&mut self, words: &[Vec<u8>]) -> Result<(), String> {
        let [name, values @ ..] = words else { return Ok(()) };
        let setting =
            options::find(name).ok_or_else(|| format!("unknown option {}", words::quote(name)))?;
        let name = setting.names[0];
        if values.len() != 1 && !(setting.is_list)() {
            return Err(format!("option '{name}' takes one value, not {}", values.len()));
        }
        let mut text = String::from_utf8(values.join(&b' '))
            .map_err(|_| format!("the value of option '{name}' is not UTF-8"))?;
        if name == "save" && std::mem::replace(&mut self.has_save_rules, true) && !text.is_empty() {
            text = format!("{} {text}", (setting.get)(&self.config));
        }
        (setting.set)(&mut self.config, &text).map_err(|cause| format!("option '{name}': {cause}"))
    }
}

/// Undoes what editors do to text: a byte-order mark, UTF-16, and lines that end in a lone CR.
fn decode(bytes: &[u8]) -> Cow<'_, [u8]> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        Cow::Owned(String::from_utf16_lossy(&units).into_bytes())
    };
    let mut text = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => Cow::Borrowed(rest),
        [0xff, 0xfe, rest @ ..] | rest @ [1..=127, 0, ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] | rest @ [0, 1..=127, ..] => utf16(rest, u16::from_be_bytes),
        _ => Cow::Borrowed(bytes),
    };
    if !text.contains(&b'\n') {
        text.to_mut().iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    text
}

/// A line's words, without its comment. A `#` starts one first on a line, or after a whole setting.
fn split(line: &[u8]) -> Result<Vec<Vec<u8>>, String> {
    if line.trim_ascii_start().starts_with(b"#") {
        return Ok(Vec::new());
    }
    let marks =
        (1..line.len()).filter(|&at| line[at] == b'#' && line[at - 1].is_ascii_whitespace());
    let setting =
        marks.filter_map(|at| words::split(&line[..at]).ok()).find(|words| words.len() > 1);
    setting.map_or_else(|| words::split(line).map_err(|error| error.to_string()), Ok)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(bytes: &[u8], arguments: &str) -> Result<Config, String> {
        let file = ConfigFile { path: "r.conf".into(), bytes: bytes.to_vec() };
        Config::load(Some(&file), &words::split(arguments.as_bytes()).unwrap())
    }

    #[test]
    fn a_file_means_the_same_however_it_was_saved() {
        let clean = "# a comment\nport 7000\nsave 10 1\nsave 20 2\ndbfilename \"a #1.rdb\"\n";
        let utf16 =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let variants: [Vec<u8>; 8] = [
            clean.into(),
            format!("\u{feff}{}", clean.replace('\n', "\r\n")).into(),
            clean.replace('\n', "\r").into(),
            clean.replace("port ", "  PORT\t").into(),
            clean.replace('\n', " # it's a note\n").into(),
            [b"# caf\xe9\n", clean.as_bytes()].concat(),
            utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
            utf16(clean, u16::to_be_bytes),
        ];
        for bytes in variants {
            let config = load(&bytes, "").unwrap();
            assert_eq!((config.port, &*config.dbfilename), (7000, "a #1.rdb"));
            assert_eq!(config.save, [[10, 1], [20, 2]]);
        }
    }

    #[test]
    fn arguments_override_the_file() {
        let config =
            load(b"port 1\nsave 10 1\n", "--port 2 --save '' --bind ::1 -10.0.0.1").unwrap();
        assert_eq!((config.port, config.save.len()), (2, 0));
        assert_eq!(config.bind, ["::1", "-10.0.0.1"]);
    }

    #[test]
    fn an_error_names_the_place_and_the_option() {
        let error = load(b"port 1\n\nprot 2\n", "").err().unwrap();
        assert!(error.starts_with("r.conf, line 3: ") && error.contains("prot"), "{error}");
    }
}
