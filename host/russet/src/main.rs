//! The `russet` program: one binary, whose name or first argument chooses the tool.

mod server;

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    russet_tools::run(std::env::args_os().collect(), server::run)
}
