//! The tasks that touch files. The outer error is the engine's, and the inner one the disk's.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};

use russet_interface::{Answer, Engine, Trap};

/// How much of a file is loaded at a time.
const PIECE: usize = 256 * 1024;

pub(crate) fn change_directory(path: &str) -> Result<Answer, String> {
    let changed = std::env::set_current_dir(path).and_then(|()| std::env::current_dir());
    let absolute = changed.map_err(|error| format!("cannot use the folder {path}: {error}"))?;
    Ok(Answer::Directory(absolute.display().to_string()))
}

fn failure(verb: &str, path: &str, error: &io::Error) -> String {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    format!("cannot {verb} {}: {error}", path.display())
}

pub(crate) fn load(path: &str, engine: &mut dyn Engine) -> Result<Result<Answer, String>, Trap> {
    let mut file = match File::open(path) {
        Ok(file) => file,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Ok(Answer::Missing)),
        Err(error) => return Ok(Err(failure("open", path, &error))),
    };
    let mut buffer = vec![0; PIECE];
    loop {
        match file.read(&mut buffer) {
            Ok(len) if len == 0 || !engine.load(&buffer[..len])? => return Ok(Ok(Answer::Done)),
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return Ok(Err(failure("read", path, &error)));
            }
            _ => {}
        }
    }
}

/// Writes a new file beside the old, and puts it in place only once it is whole and on the disk.
pub(crate) fn save(path: &str, engine: &mut dyn Engine) -> Result<Result<Answer, String>, Trap> {
    let temporary = format!("temp-{}.rdb", std::process::id());
    let saved = write(&temporary, engine).map(|written| {
        written
            .and_then(|()| fs::rename(&temporary, path))
            .and_then(|()| File::open(".")?.sync_all())
    });
    if !matches!(saved, Ok(Ok(()))) {
        let _ = fs::remove_file(&temporary);
    }
    Ok(saved?.map(|()| Answer::Done).map_err(|error| failure("write", path, &error)))
}

fn write(path: &str, engine: &mut dyn Engine) -> Result<io::Result<()>, Trap> {
    let mut file = File::create(path);
    while let Ok(open) = &mut file
        && let Some(piece) = engine.save()?
    {
        if let Err(error) = open.write_all(&piece) {
            file = Err(error);
        }
    }
    Ok(file.and_then(|file| file.sync_all()))
}
