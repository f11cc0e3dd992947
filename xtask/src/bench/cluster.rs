//! What cluster mode costs: a node that serves every slot, beside a standalone server of its kind.

use std::time::Duration;

use anyhow::Result;
use russet_tests::{Kind, Server, free_port};

use super::load::{DEEP, SERVER_CORE, fill, pin, rate};
use super::memory::bytes_each;
use super::table::medians;
use super::{ITEMS, SERVERS, STRING};

pub(super) fn run(filter: &str) -> Result<()> {
    if !"cluster".contains(filter) {
        return Ok(());
    }
    println!("\n| in a cluster ÷ standalone | native | wasm | Redis | Valkey |");
    println!("| --- |{}", " ---: |".repeat(4));
    let row = |name: &str, ratios: [f64; 4]| {
        println!(
            "| {name} | {} |",
            ratios.map(|ratio| format!("{ratio:.2}")).join(" | ")
        );
    };
    let pairs = SERVERS.map(|kind| [node(kind), Server::start(kind, &[])]);
    for server in pairs.as_flattened() {
        pin(server, SERVER_CORE)?;
        fill(server, STRING, ITEMS);
    }
    for test in ["SET", "GET"] {
        let ratios = medians(|index| {
            let [node, alone] = &pairs[index];
            let rate = |server| rate(server, &format!("-t {test}"), DEEP, 1_000_000);
            Ok(rate(node)? / rate(alone)?)
        })?;
        row(
            &format!("{test} at pipeline {DEEP}, requests per CPU second"),
            ratios,
        );
    }
    drop(pairs);
    let bytes = |server| bytes_each(&server, ITEMS, |server| fill(server, STRING, ITEMS));
    let ratios = SERVERS.map(|kind| bytes(node(kind)) / bytes(Server::start(kind, &[])));
    row("resident bytes per string", ratios);
    Ok(())
}

fn node(kind: Kind) -> Server {
    let bus = free_port().to_string();
    let server = Server::start(kind, &["--cluster-enabled", "yes", "--cluster-port", &bus]);
    let mut client = server.connect();
    assert_eq!(client.run("CLUSTER ADDSLOTSRANGE 0 16383").text(), "OK");
    while !client
        .run("CLUSTER INFO")
        .text()
        .contains("cluster_state:ok")
    {
        std::thread::sleep(Duration::from_millis(100));
    }
    server
}
