//! `russet link`.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::PROGRAMS;
use crate::output::say;

/// Makes links to this program under the names of Redis's. It overwrites nothing.
#[derive(Parser)]
#[command(name = "russet link", no_binary_name = true, version)]
pub(crate) struct Options {
    /// Where to make them, such as /usr/local/bin
    folder: PathBuf,
}

pub(crate) fn run(words: Vec<OsString>) -> Result<()> {
    let (Options { folder }, program) = (Options::parse_from(words), std::env::current_exe()?);
    std::fs::create_dir_all(&folder)
        .with_context(|| format!("cannot make {}", folder.display()))?;
    let mut taken = Vec::new();
    for name in PROGRAMS.map(|tool| format!("redis-{tool}")) {
        let link = folder.join(&name);
        match std::os::unix::fs::symlink(&program, &link) {
            Ok(()) => say!("{} -> {}", link.display(), program.display())?,
            Err(_) if link.canonicalize().is_ok_and(|it| it == program) => {}
            Err(error) if error.kind() == ErrorKind::AlreadyExists => taken.push(name),
            Err(error) => return Err(error).context(format!("cannot make {}", link.display())),
        }
    }
    ensure!(
        taken.is_empty(),
        "{} has other files, which were left: {}",
        folder.display(),
        taken.join(", ")
    );
    Ok(())
}
