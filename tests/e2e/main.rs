//! Tests that drive whole servers. `cargo xtask test` builds and installs what they need.

mod access;
mod algebra;
mod checkers;
mod cli;
mod clients;
mod cluster;
mod cluster_tools;
mod configuration;
mod contents;
mod differential;
mod dumps;
mod eviction;
mod introspection;
mod keyspace;
mod large_values;
mod lifecycle;
mod limits;
mod logs;
mod messaging;
mod module_dumps;
mod modules;
mod mounted_files;
mod payloads;
mod process;
mod protocol;
mod replication;
mod round_trips;
mod scripts;
mod sentinel;
mod server_commands;
mod shared_pieces;
mod simulation;
mod slot_migration;
mod snapshots;
mod strings;
mod table;
mod terminal;
mod threads;
mod tls;
mod transcripts;

use russet_tests::Client;

/// Tries again until something is so, for a minute at most.
#[track_caller]
fn eventually(mut condition: impl FnMut() -> bool) {
    let pause = || std::thread::sleep(std::time::Duration::from_millis(5));
    assert!(
        (0..12_000).any(|_| condition() || (pause(), false).1),
        "it never became so"
    );
}

#[track_caller]
fn await_info(client: &mut Client, field: &str, wanted: &str) {
    eventually(|| client.info(field) == wanted);
}
