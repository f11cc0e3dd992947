//! The `russet` program: one binary, whose name or first argument chooses the tool.

mod counter;
mod server;

use std::process::ExitCode;

fn main() -> ExitCode {
    russet_tools::run(std::env::args_os().collect(), server::run)
}
