//! The `russet` program: one binary, whose name or first argument chooses the tool.

mod server;

use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The endings of the names of Redis's programs.
const TOOLS: [&str; 6] = ["server", "cli", "benchmark", "sentinel", "check-rdb", "check-aof"];

const HELP: &str = "\
Russet, a Redis-compatible in-memory data store.

Usage: russet [server [FILE]] [--engine native|wasm|PATH] [--OPTION VALUE ...]
       russet sentinel FILE [--OPTION VALUE ...]
       russet check-rdb --help
       russet check-aof --help

  FILE             a configuration in Redis's syntax, or - for standard input
  --engine ENGINE  the engine linked in (the default), the WebAssembly one, or the one in a file
  --OPTION VALUE   any option of the configuration, such as --port 7000
  -h, --help       print this
  -v, --version    print the version

Under a name that ends in -server, -sentinel, -check-rdb or -check-aof, it is that tool.";

fn main() -> ExitCode {
    match run(std::env::args_os()) {
        Ok(()) => ExitCode::SUCCESS,
        // A reader that has seen enough needs no message.
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|it: &io::Error| it.kind() == ErrorKind::BrokenPipe) =>
        {
            ExitCode::FAILURE
        }
        Err(error) => {
            let _ = writeln!(io::stderr(), "russet: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(words: impl Iterator<Item = OsString>) -> Result<()> {
    let mut words = words.peekable();
    let program = PathBuf::from(words.next().unwrap_or_default());
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    let tool = match TOOLS.into_iter().find(|tool| name.ends_with(&format!("-{tool}"))) {
        Some(tool) => tool.into(),
        None => words
            .next_if(|word| !word.as_encoded_bytes().starts_with(b"-"))
            .unwrap_or("server".into()),
    };
    match (&*tool.to_string_lossy(), words.peek().and_then(|word| word.to_str())) {
        ("server" | "sentinel", Some("-h" | "--help")) => print(HELP),
        ("server" | "sentinel", Some("-v" | "--version")) => {
            print(concat!("Russet server v=", env!("CARGO_PKG_VERSION")))
        }
        ("server", _) => server::run(words.collect()),
        ("sentinel", _) => server::run(words.chain(["--sentinel".into()]).collect()),
        ("check-aof", _) => russet_tools::check_aof::run(words),
        ("check-rdb", _) => russet_tools::check_rdb::run(words),
        (tool, _) if TOOLS.contains(&tool) => bail!("this version has no {tool} tool"),
        (tool, _) => {
            bail!("unknown tool {tool:?}; to use a configuration file, run `russet server FILE`")
        }
    }
}

fn print(text: &str) -> Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}
