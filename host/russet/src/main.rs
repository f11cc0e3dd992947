//! The `russet` program: one binary, whose name or first argument chooses the tool.

mod allocator;
mod counter;
mod server;

use std::process::ExitCode;

fn main() -> ExitCode {
    allocator::start_small();
    russet_tools::run(std::env::args_os().collect(), server::run)
}
