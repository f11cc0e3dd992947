//! Moving 1,000 slots of a cluster that has a million keys: key by key, and atomically.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use russet_tests::{Kind, Server, free_port};

use super::load::fill;
use super::{ITEMS, STRING};

const MOVED_SLOTS: usize = 1_000;
/// How many times the slots are moved in each way, to and fro. The median is given.
const RUNS: usize = 3;
const POLL_PERIOD: Duration = Duration::from_millis(10);

pub(super) fn run(filter: &str) -> Result<()> {
    if !"resharding".contains(filter) {
        return Ok(());
    }
    println!("\n| moving 1,000 slots | `MIGRATE`, seconds | atomic, seconds | times as fast |");
    println!("| --- | ---: | ---: | ---: |");

    for kind in [Kind::Native, Kind::Wasm, Kind::Valkey] {
        let mut nodes = cluster(kind);
        let by_key = median_seconds(&mut nodes, &["--cluster-use-migrate"])?;
        let atomic = median_seconds(&mut nodes, &[])?;

        let ratio = by_key / atomic;
        println!(
            "| {} | {by_key:.2} | {atomic:.3} | {ratio:.1} |",
            kind.name()
        );
    }
    Ok(())
}

/// Two masters, of which the first has every slot and key. Neither ever becomes a replica.
fn cluster(kind: Kind) -> [Server; 2] {
    let bus_ports = [free_port(), free_port()];
    let nodes = bus_ports.map(|bus_port| {
        let options = format!(
            "--cluster-enabled yes --cluster-port {bus_port} --cluster-allow-replica-migration no"
        );
        Server::start(kind, &Vec::from_iter(options.split(' ')))
    });

    let mut first = nodes[0].connect();
    first.run("CLUSTER ADDSLOTSRANGE 0 16383");
    first.run(&format!(
        "CLUSTER MEET 127.0.0.1 {} {}",
        nodes[1].port, bus_ports[1]
    ));
    for node in &nodes {
        while !ask(node, "CLUSTER INFO").contains("cluster_state:ok") {
            std::thread::sleep(POLL_PERIOD);
        }
    }

    fill(&nodes[0], STRING, ITEMS);
    nodes
}

/// Moves the slots from one node to the other several times. The nodes swap places after each move.
fn median_seconds(nodes: &mut [Server; 2], flags: &[&str]) -> Result<f64> {
    let mut seconds = Vec::new();
    for _ in 0..RUNS {
        seconds.push(reshard(nodes, flags)?.as_secs_f64());
        nodes.swap(0, 1);
    }

    seconds.sort_by(f64::total_cmp);
    Ok(seconds[RUNS / 2])
}

/// The time that `russet cli --cluster reshard` takes, from its start to its end.
fn reshard([source, target]: &[Server; 2], flags: &[&str]) -> Result<Duration> {
    let keys_before = key_count(target)?;

    let mut cli = std::process::Command::new(Kind::Native.program());
    cli.args(["cli", "--cluster", "reshard", "--cluster-yes"])
        .arg(format!("127.0.0.1:{}", source.port))
        .args(["--cluster-from", &ask(source, "CLUSTER MYID")])
        .args(["--cluster-to", &ask(target, "CLUSTER MYID")])
        .args(["--cluster-slots", &MOVED_SLOTS.to_string()])
        .args(flags)
        .stderr(Stdio::inherit());

    let started = Instant::now();
    let output = cli.output()?;
    let elapsed = started.elapsed();

    let report = String::from_utf8_lossy(&output.stdout);
    ensure!(
        output.status.success() && !report.contains("has failed"),
        "the slots were not moved as asked:\n{report}"
    );
    let keys_after = key_count(target)?;
    ensure!(
        keys_after > keys_before && keys_after + key_count(source)? == ITEMS,
        "the keys have not moved with their slots"
    );
    Ok(elapsed)
}

fn key_count(node: &Server) -> Result<usize> {
    Ok(ask(node, "DBSIZE").parse()?)
}

fn ask(node: &Server, request: &str) -> String {
    node.connect().run(request).text()
}
