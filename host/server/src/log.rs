//! The log, in Redis's format. A line that cannot be written is dropped.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use russet_interface::Level;

#[derive(Default)]
pub(crate) struct Log {
    /// The file is opened for each line, so that it can be rotated at any time.
    path: Option<PathBuf>,
}

impl Log {
    pub(crate) fn open(&mut self, path: Option<String>) -> Result<(), String> {
        let check = |path: String| {
            let absolute = append(path.as_ref()).and_then(|_| std::path::absolute(&path));
            absolute.map_err(|error| format!("cannot open the log {path}: {error}"))
        };
        self.path = path.map(check).transpose()?;
        Ok(())
    }

    pub(crate) fn write(&self, level: Level, text: &str) {
        match self.path {
            Some(_) => self.write_to_file(level, text),
            None => _ = io::stdout().write_all(line(level, text).as_bytes()),
        }
    }

    /// Writes nothing if the log is standard output.
    pub(crate) fn write_to_file(&self, level: Level, text: &str) {
        if let Some(path) = &self.path {
            let _ = append(path).and_then(|mut file| file.write_all(line(level, text).as_bytes()));
        }
    }
}

fn append(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

fn line(level: Level, text: &str) -> String {
    let mark = ['.', '-', '*', '#'][level as usize];
    let time = jiff::Zoned::now().strftime("%d %b %Y %H:%M:%S%.3f").to_string();
    format!("{}:M {time} {mark} {text}\n", std::process::id())
}
