//! The stream that waits for a full sync lies in a file, and not in memory.

use std::fs;
use std::path::PathBuf;

use russet_tests::{Client, Kind, Server};

use super::{assert_alike, run_lines, start};
use crate::{await_info, eventually};

const MEGABYTE: u64 = 1 << 20;

/// A master and a replica whose full sync stands still until `rdb-key-save-delay` is set to 0.
fn stalled_sync(engine: Kind) -> (Server, Server) {
    let master = start(engine, "--rdb-key-save-delay 100000000");
    let mut client = master.connect();
    run_lines(&mut client, &["MSET a 1 b 2 c 3"]);

    let replica = start(
        Kind::Redis,
        &format!("--replicaof 127.0.0.1 {}", master.port),
    );
    await_info(&mut client, "rdb_bgsave_in_progress", "1");
    (master, replica)
}

/// Adds about so many megabytes to the stream, of which no byte can be lost or moved unnoticed.
fn write(client: &mut Client, megabytes: u64) {
    for number in 0..megabytes * 16 {
        let text = format!("{number:07},").repeat(8 * 1024);
        client.call(&["APPEND", "text", &text]);
    }
}

fn stream_files(master: &Server) -> Vec<PathBuf> {
    let entries = fs::read_dir(master.folder()).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().is_some_and(|end| end == "stream"))
        .collect()
}

fn await_spill(client: &mut Client) {
    eventually(|| client.count("mem_total_replication_buffers") < MEGABYTE + MEGABYTE / 4);
}

#[test]
fn the_waiting_stream_leaves_memory_and_reaches_the_replica() {
    for engine in [Kind::Native, Kind::Wasm] {
        let (master, replica) = stalled_sync(engine);
        let mut client = master.connect();
        write(&mut client, 8);
        await_spill(&mut client);
        assert!(client.count("repl_backlog_histlen") > 8 * MEGABYTE);
        assert_eq!(stream_files(&master).len(), 1);

        run_lines(&mut client, &["CONFIG SET rdb-key-save-delay 0"]);
        write(&mut client, 2);
        assert_alike(&[&master, &replica]);
        assert_eq!(client.count("sync_full"), 1);
        eventually(|| stream_files(&master).is_empty());
    }
}

#[test]
fn the_stream_in_the_file_counts_towards_the_output_limit() {
    let (master, _replica) = stalled_sync(Kind::Native);
    let mut client = master.connect();
    let limit = "CONFIG SET client-output-buffer-limit \"replica 5mb 0 0\"";
    run_lines(&mut client, &[limit]);

    write(&mut client, 4);
    await_spill(&mut client);
    assert_eq!(client.count("client_output_buffer_limit_disconnections"), 0);

    write(&mut client, 2);
    eventually(|| client.count("client_output_buffer_limit_disconnections") == 1);
    eventually(|| stream_files(&master).is_empty());
}

#[test]
fn a_replica_whose_stream_is_lost_syncs_again() {
    let (master, replica) = stalled_sync(Kind::Native);
    let mut client = master.connect();
    write(&mut client, 4);
    await_spill(&mut client);

    let file = fs::File::options()
        .write(true)
        .open(&stream_files(&master)[0]);
    file.unwrap().set_len(1_000).unwrap();
    run_lines(&mut client, &["CONFIG SET rdb-key-save-delay 0"]);

    assert_alike(&[&master, &replica]);
    assert_eq!(client.count("sync_full"), 2);
    assert!(master.log().contains("has been cut short"));
}

#[test]
fn the_stream_stays_in_memory_if_its_file_cannot_be_made() {
    let (master, replica) = stalled_sync(Kind::Native);
    let mut client = master.connect();
    let name = format!("temp-{}-sync-1.rdb.stream", master.id());
    fs::create_dir(master.folder().join(name)).unwrap();

    write(&mut client, 4);
    eventually(|| master.log().contains("stays in memory"));
    assert!(client.count("mem_total_replication_buffers") > 4 * MEGABYTE);

    run_lines(&mut client, &["CONFIG SET rdb-key-save-delay 0"]);
    assert_alike(&[&master, &replica]);
    assert_eq!(client.count("sync_full"), 1);
}
