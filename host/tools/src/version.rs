//! `--version` through a link such as `redis-server`, for programs that read Redis's own form.

use std::ffi::OsString;

use anyhow::Result;
use russet_interface::REDIS_VERSION;

use crate::output::say;

const RUSSET_VERSION: &str = env!("CARGO_PKG_VERSION");

pub(crate) fn is_asked_for(arguments: &[OsString]) -> bool {
    let first = arguments.first();
    first.is_some_and(|first| first == "-v" || first == "--version")
}

/// Prints the version as Redis's program for a tool does, and then Russet's own.
pub(crate) fn print_as_redis(tool: &str) -> Result<()> {
    if !matches!(tool, "server" | "sentinel") {
        return say!("redis-{tool} {REDIS_VERSION} (Russet {RUSSET_VERSION})");
    }

    // Redis too has zeroes for a commit that it does not know.
    let bits = usize::BITS;
    say!(
        "Redis server v={REDIS_VERSION} sha=00000000:0 malloc=libc bits={bits} build=0 \
         (Russet {RUSSET_VERSION})"
    )
}
