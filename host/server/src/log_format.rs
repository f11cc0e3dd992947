//! The forms of a line of the log: Redis's, and Valkey's `logfmt` and `json`.

use jiff::Zoned;
use russet_interface::{Level, LogSetup};

#[derive(Clone, Copy)]
enum Layout {
    Legacy,
    Logfmt,
    Json,
}

#[derive(Clone, Copy)]
enum TimeFormat {
    Legacy,
    Iso8601,
    Milliseconds,
}

#[derive(Clone, Copy)]
pub(crate) struct LogFormat {
    layout: Layout,
    time: TimeFormat,
}

/// What a line says.
pub(crate) struct Line<'a> {
    pub(crate) process_id: u32,
    /// The letter of the server's role.
    pub(crate) role: char,
    pub(crate) time: Zoned,
    pub(crate) level: Level,
    pub(crate) text: &'a str,
}

impl LogFormat {
    pub(crate) const LEGACY: Self = Self {
        layout: Layout::Legacy,
        time: TimeFormat::Legacy,
    };

    pub(crate) fn new(setup: &LogSetup) -> Self {
        Self {
            layout: match setup.format.as_deref() {
                Some("logfmt") => Layout::Logfmt,
                Some("json") => Layout::Json,
                _ => Layout::Legacy,
            },
            time: match setup.time_format.as_deref() {
                Some("iso8601") => TimeFormat::Iso8601,
                Some("milliseconds") => TimeFormat::Milliseconds,
                _ => TimeFormat::Legacy,
            },
        }
    }

    /// A line, with its ending.
    pub(crate) fn write(self, line: &Line) -> String {
        let id = line.process_id;
        let time = match self.time {
            TimeFormat::Legacy => line.time.strftime("%d %b %Y %H:%M:%S%.3f").to_string(),
            TimeFormat::Iso8601 => line.time.strftime("%Y-%m-%dT%H:%M:%S%.3f%:z").to_string(),
            TimeFormat::Milliseconds => line.time.timestamp().as_millisecond().to_string(),
        };
        let (sign, level) = match line.level {
            Level::Debug => ('.', "debug"),
            Level::Verbose => ('-', "info"),
            Level::Notice => ('*', "notice"),
            Level::Warning => ('#', "warning"),
        };
        let role = match line.role {
            'S' => "replica",
            'X' => "sentinel",
            _ => "primary",
        };

        match self.layout {
            Layout::Legacy => format!("{id}:{} {time} {sign} {}\n", line.role, line.text),
            Layout::Logfmt => {
                let text = line.text.replace('"', "'").replace(char::is_control, " ");
                format!(
                    "pid={id} role={role} timestamp=\"{time}\" level={level} message=\"{text}\"\n"
                )
            }
            Layout::Json => {
                let text = escape_for_json(line.text);
                format!(
                    "{{\"pid\":{id},\"role\":\"{role}\",\"timestamp\":\"{time}\",\
                     \"level\":\"{level}\",\"message\":\"{text}\"}}\n"
                )
            }
        }
    }
}

fn escape_for_json(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '"' | '\\' => escaped.extend(['\\', character]),
            ..' ' => escaped += &format!("\\u{:04x}", u32::from(character)),
            _ => escaped.push(character),
        }
    }
    escaped
}
