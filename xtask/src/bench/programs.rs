//! What the programs themselves cost: an empty server, the load generator, and the npm package.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use russet_tests::{Client, Kind, Server, free_port};

use super::load::fill;
use super::table::{header, medians, row};
use super::{ITEMS, SERVERS};
use crate::shell::{self, command};
use crate::web;

pub(super) fn run(filter: &str) -> Result<()> {
    if "empty server".contains(filter) {
        header("an empty server", "better");
        let resident = |index: usize| {
            let server = Server::start(SERVERS[index], &[]);
            server.connect().run("PING");
            std::thread::sleep(Duration::from_millis(200));
            Ok(server.memory("VmRSS") as f64 / 1e6)
        };
        row("resident memory, MB", medians(resident)?, f64::min);
        row(
            "time to a first reply, ms",
            medians(|index| first_reply(SERVERS[index]))?,
            f64::min,
        );
    }
    if "load generator".contains(filter) {
        generators()?;
    }
    if "npm package".contains(filter) {
        web::build()?;
        shell::run(&mut command("npm run --silent bench"))?;
    }
    Ok(())
}

fn first_reply(kind: Kind) -> Result<f64> {
    let (port, folder, mut command) = (free_port(), tempfile::tempdir()?, kind.command());
    command
        .args(["--bind", "127.0.0.1", "--port", &port.to_string()])
        .current_dir(&folder)
        .stdout(Stdio::null());
    let (started, mut server) = (Instant::now(), command.spawn()?);
    let is_answered =
        || Client::connect(port).is_ok_and(|mut client| client.run("PING").text() == "PONG");
    while server.try_wait()?.is_none() && !is_answered() {
        std::thread::sleep(Duration::from_micros(100));
    }
    let time = started.elapsed();
    server.kill()?;
    anyhow::ensure!(server.wait()?.code().is_none(), "{kind:?} did not start");
    Ok(time.as_secs_f64() * 1e3)
}

fn generators() -> Result<()> {
    println!(
        "\n| thousand GETs sent per CPU second | `russet benchmark` | `redis-benchmark` | ratio |"
    );
    println!("| --- |{}", " ---: |".repeat(3));
    let server = Server::start(Kind::Native, &[]);
    fill(&server, super::STRING, ITEMS);
    for (pipeline, requests) in [(1, 200_000), (64, 3_000_000)] {
        let line = format!(
            "-q -p {} -r {ITEMS} -P {pipeline} -n {requests} -t GET",
            server.port
        );
        let [ours, theirs] = medians(|index| {
            let mut generator = Command::new(if index == 0 {
                Kind::Native.program()
            } else {
                "redis-benchmark".into()
            });
            let before = children_seconds()?;
            shell::run(
                generator
                    .args((index == 0).then_some("benchmark"))
                    .args(line.split(' '))
                    .stdout(Stdio::null()),
            )?;
            Ok(f64::from(requests) / 1e3 / (children_seconds()? - before))
        })?;
        println!(
            "| pipeline {pipeline} | {ours:.0} | {theirs:.0} | {:.2} |",
            ours / theirs
        );
    }
    Ok(())
}

/// The CPU time of the children that have ended: `cutime` and `cstime`, which Linux gives in hundredths.
fn children_seconds() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/stat")?;
    let fields = status
        .rsplit_once(") ")
        .context("/proc/self/stat has no name")?
        .1
        .split(' ');
    Ok(fields
        .skip(13)
        .take(2)
        .map(str::parse::<f64>)
        .sum::<Result<f64, _>>()?
        / 100.0)
}
