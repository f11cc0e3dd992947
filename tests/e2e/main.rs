//! Tests that drive whole servers. `cargo xtask test` builds and installs what they need.

mod checkers;
mod clients;
mod contents;
mod differential;
mod dumps;
mod introspection;
mod keyspace;
mod lifecycle;
mod logs;
mod messaging;
mod payloads;
mod protocol;
mod scripts;
mod simulation;
mod snapshots;
mod table;
mod transcripts;

use russet_tests::Client;

/// Asks again until the answer is the one wanted, for a minute at most.
fn await_info(client: &mut Client, field: &str, wanted: &str) {
    for _ in 0..12_000 {
        if client.info(field) == wanted {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    panic!("{field} never became {wanted}");
}
