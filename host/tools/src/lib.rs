//! The command line: which tool it asks for, and every tool but the server.

mod benchmark;
mod check_aof;
mod check_rdb;
mod cli;
mod client;
mod cluster;
mod files;
mod link;
mod output;
mod usage;
mod version;

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;

/// What follows `redis-` in the names of Redis's programs, old ones too.
const REDIS_PROGRAMS: [&str; 8] = [
    "server",
    "cli",
    "benchmark",
    "sentinel",
    "check-rdb",
    "check-aof",
    "check-dump",
    "trib.rb",
];

/// Runs a server with these arguments.
type Serve = fn(Vec<OsString>) -> Result<()>;

/// A failure that the output has told of already, so that only the exit code is left to set.
#[derive(Debug, thiserror::Error)]
#[error("it failed")]
struct Reported;

#[derive(Debug, thiserror::Error)]
#[error("unknown tool {0:?}; to use a configuration file, run `russet server FILE`")]
struct UnknownTool(String);

#[derive(Clone, Copy)]
enum Tool {
    /// A server that was started without the name of a tool, as in `russet --port 7000`.
    Unnamed,
    Server,
    Sentinel,
    Cli,
    /// The cli's `--cluster` commands, under the name and syntax of `redis-trib.rb`.
    Trib,
    Benchmark,
    CheckAof,
    CheckRdb,
    Link,
    Completions,
    Manuals,
    Help,
}

impl Tool {
    fn named(name: &str) -> Result<Self, UnknownTool> {
        Ok(match name {
            "server" => Self::Server,
            "sentinel" => Self::Sentinel,
            "cli" => Self::Cli,
            "trib.rb" => Self::Trib,
            "benchmark" => Self::Benchmark,
            "check-aof" => Self::CheckAof,
            "check-rdb" | "check-dump" => Self::CheckRdb,
            "link" => Self::Link,
            "completions" => Self::Completions,
            "manuals" => Self::Manuals,
            "help" => Self::Help,
            _ => return Err(UnknownTool(name.to_owned())),
        })
    }

    /// Chooses by the program's name, such as `redis-cli`, or else by the first argument, which
    /// is then removed.
    fn choose(program: &OsStr, arguments: &mut Vec<OsString>) -> Result<Self, UnknownTool> {
        if let Some(name) = linked_name(program) {
            return Self::named(name);
        }

        match arguments.first() {
            Some(first) if !first.as_encoded_bytes().starts_with(b"-") => {
                let name = arguments.remove(0);
                Self::named(&name.to_string_lossy())
            }
            _ => Ok(Self::Unnamed),
        }
    }

    fn run(self, arguments: Vec<OsString>, serve: Serve) -> Result<()> {
        match self {
            Self::Unnamed | Self::Server | Self::Sentinel => self.run_server(arguments, serve),
            Self::Cli => cli::run(arguments),
            Self::Trib => cli::run(cluster::translate_trib(arguments)),
            Self::Benchmark => benchmark::run(arguments),
            Self::CheckAof => check_aof::run(arguments),
            Self::CheckRdb => check_rdb::run(arguments),
            Self::Link => link::run(arguments),
            Self::Completions => usage::print_completions(arguments),
            Self::Manuals => usage::write_manuals(arguments),
            Self::Help => usage::print_help(None),
        }
    }

    fn run_server(self, mut arguments: Vec<OsString>, serve: Serve) -> Result<()> {
        match arguments.first().and_then(|first| first.to_str()) {
            Some("-h" | "--help") => usage::print_help(match self {
                Self::Server => Some("server"),
                Self::Sentinel => Some("sentinel"),
                _ => None,
            }),
            Some("-v" | "--version") => {
                output::say!("Russet server v={}", env!("CARGO_PKG_VERSION"))
            }
            _ => {
                if let Self::Sentinel = self {
                    arguments.push("--sentinel".into());
                }
                serve(arguments)
            }
        }
    }

    /// What stands before the tool's errors. Scripts look for a client's at the start of a line.
    fn error_prefix(self) -> &'static str {
        match self {
            Self::Cli | Self::Trib | Self::Benchmark => "",
            _ => "russet: ",
        }
    }
}

/// The tool that a program's name asks for, if that is a link such as `redis-cli`.
fn linked_name(program: &OsStr) -> Option<&'static str> {
    let file_name = Path::new(program).file_name()?.to_string_lossy();
    let mut names = REDIS_PROGRAMS.into_iter();
    names.find(|name| file_name.ends_with(&format!("-{name}")))
}

/// Runs the tool that the program's name or first argument chooses. `command_line` starts with
/// that name, and `serve` runs a server.
pub fn run(command_line: Vec<OsString>, serve: fn(Vec<OsString>) -> Result<()>) -> ExitCode {
    let mut words = command_line.into_iter();
    let program = words.next().unwrap_or_default();
    let mut arguments: Vec<OsString> = words.collect();

    let tool = match Tool::choose(&program, &mut arguments) {
        Ok(tool) => tool,
        Err(unknown) => return fail(Tool::Unnamed, &unknown.into()),
    };
    let outcome = match linked_name(&program) {
        Some(name) if version::is_asked_for(&arguments) => version::print_as_redis(name),
        _ => tool.run(arguments, serve),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => fail(tool, &error),
    }
}

/// Prints an error, unless that would tell the user nothing new.
fn fail(tool: Tool, error: &anyhow::Error) -> ExitCode {
    // A program that reads the output, and has seen enough of it, needs no message.
    let io_error = error.downcast_ref::<io::Error>();
    let is_output_closed = io_error.is_some_and(|error| error.kind() == ErrorKind::BrokenPipe);

    if !is_output_closed && !error.is::<Reported>() {
        output::warn(format_args!("{}{error:#}", tool.error_prefix()));
    }
    ExitCode::FAILURE
}
