//! The server's log. A line that cannot be written is dropped.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{OnceLock, RwLock};

use russet_interface::{Level, LogSetup};

use crate::TaskError;
use crate::error::Attempt;
use crate::log_format::{Line, LogFormat};

const SYSLOG_SOCKET: &str = "/dev/log";
/// How many severities a facility of syslog has room for, in a priority.
const SEVERITIES: u8 = 8;

/// Where the log goes. Until this is set, that is standard output. It is global so that a crash on
/// any thread can find it.
static DESTINATIONS: OnceLock<Destinations> = OnceLock::new();
static FORMAT: RwLock<LogFormat> = RwLock::new(LogFormat::LEGACY);
/// The letter of the server's role.
static ROLE: AtomicU8 = AtomicU8::new(b'M');

struct Destinations {
    /// The file is opened for each line, so that it can be rotated at any time.
    file: Option<PathBuf>,
    syslog: Option<Syslog>,
}

struct Syslog {
    ident: String,
    facility: u8,
}

/// Says what the log's lines look like, and where they go. The latter is fixed by the first call.
pub(crate) fn open(setup: LogSetup) -> Result<(), TaskError> {
    if let Ok(mut format) = FORMAT.write() {
        *format = LogFormat::new(&setup);
    }
    if DESTINATIONS.get().is_some() {
        return Ok(());
    }

    let mut file = None;
    if let Some(path) = setup.file {
        let absolute = open_to_append(path.as_ref()).and_then(|_| std::path::absolute(&path));
        file = Some(absolute.or_report(format_args!("cannot open the log {path}"))?);
    }

    let syslog = setup
        .syslog
        .map(|(ident, facility)| Syslog { ident, facility });
    let _ = DESTINATIONS.set(Destinations { file, syslog });
    Ok(())
}

/// Marks later lines with the letter of a role.
pub(crate) fn mark(role: char) {
    ROLE.store(role as u8, Ordering::Relaxed);
}

pub(crate) fn write(level: Level, text: &str) {
    let has_file = DESTINATIONS.get().is_some_and(|log| log.file.is_some());
    if !has_file {
        let _ = io::stdout().write_all(format_line(level, text).as_bytes());
    }
    write_to_file_and_syslog(level, text);
}

/// Writes a line to all of the log's destinations but standard output.
pub(crate) fn write_to_file_and_syslog(level: Level, text: &str) {
    let Some(destinations) = DESTINATIONS.get() else {
        return;
    };

    if let Some(path) = &destinations.file
        && let Ok(mut file) = open_to_append(path)
    {
        let _ = file.write_all(format_line(level, text).as_bytes());
    }
    if let Some(syslog) = &destinations.syslog {
        let _ = syslog.send(SYSLOG_SOCKET.as_ref(), level, text);
    }
}

fn open_to_append(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

fn format_line(level: Level, text: &str) -> String {
    // A crash may come while the format is being changed, and its report must not wait for that.
    let format = FORMAT
        .try_read()
        .map_or(LogFormat::LEGACY, |format| *format);
    format.write(&Line {
        process_id: std::process::id(),
        role: char::from(ROLE.load(Ordering::Relaxed)),
        time: jiff::Zoned::now(),
        level,
        text,
    })
}

impl Syslog {
    /// Sends a message of RFC 3164 without a host's name, as `syslog(3)` does, but never waits.
    fn send(&self, socket: &Path, level: Level, text: &str) -> io::Result<()> {
        let severity = match level {
            Level::Debug => 7,
            Level::Verbose => 6,
            Level::Notice => 5,
            Level::Warning => 4,
        };
        let priority = self.facility * SEVERITIES + severity;
        let now = jiff::Zoned::now();
        let time = now.strftime("%b %e %H:%M:%S");
        let message = format!(
            "<{priority}>{time} {}[{}]: {text}",
            self.ident,
            std::process::id()
        );

        let sender = UnixDatagram::unbound()?;
        sender.set_nonblocking(true)?;
        sender.send_to(message.as_bytes(), socket)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOCAL0: u8 = 16;

    #[test]
    fn a_warning_of_local0_has_priority_132() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let receiver = UnixDatagram::bind(&path).unwrap();

        let syslog = Syslog {
            ident: "cache".into(),
            facility: LOCAL0,
        };
        syslog.send(&path, Level::Warning, "text").unwrap();

        let mut buffer = [0; 100];
        let len = receiver.recv(&mut buffer).unwrap();
        let message = str::from_utf8(&buffer[..len]).unwrap();
        let (start, rest) = message.split_at("<132>Mmm dd hh:mm:ss".len());
        assert_eq!(&start[..5], "<132>");
        assert_eq!(rest, format!(" cache[{}]: text", std::process::id()));
    }
}
