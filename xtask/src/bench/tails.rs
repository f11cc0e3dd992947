//! The 99.99th percentile of latency at a fixed rate, while a server does something else as well.

use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use russet_tests::{Kind, Server};

use super::load::fill;
use super::persistence::{KEYS, holding};
use super::table::{header, medians, row};
use super::{ITEMS, SERVERS, STRING, VALUE};
use crate::shell::output;

const GROWN: usize = 20_000_000;
/// How long the keys that are to expire are given to be written, in milliseconds.
const LIFETIME: u128 = 7_000;

pub(super) fn run(filter: &str) -> Result<()> {
    header("99.99th percentile, ms", "better");
    let show = |name: &str, measure: &dyn Fn(usize) -> Result<f64>| {
        let figures = (0..4).map(measure).collect::<Result<Vec<_>>>()?;
        anyhow::Ok(row(
            name,
            std::array::from_fn(|index| figures[index]),
            f64::min,
        ))
    };
    if "tail while growing".contains(filter) {
        let load = format!("--rate 400000 -P 32 -n {GROWN} -r 1000000000000 -t SET");
        show("growing to 20 million keys", &|index| {
            tail(&Server::start(SERVERS[index], &[]), &load)
        })?;
    }
    if "tail while expiring".contains(filter) {
        show("a million keys expire at once", &|index| {
            let (server, now) = (Server::start(SERVERS[index], &[]), || {
                SystemTime::now().duration_since(UNIX_EPOCH)
            });
            let deadline = now()?.as_millis() + LIFETIME;
            fill(&server, &format!("{STRING} PXAT {deadline}"), ITEMS);
            let left = (deadline - 500)
                .checked_sub(now()?.as_millis())
                .context("the keys took too long to write")?;
            sleep(Duration::from_millis(left as u64));
            tail(
                &server,
                "--rate 20000 -n 100000 -r 1000 SET other:__rand_int__ 1",
            )
        })?;
    }
    if "tail while saving".contains(filter) {
        let servers = holding(STRING, KEYS)?;
        let figures = medians(|index| {
            let mut client = servers[index].connect();
            let save = std::thread::spawn(move || {
                sleep(Duration::from_millis(500));
                client.run("BGSAVE");
                while client.info("rdb_bgsave_in_progress") != "0" {
                    sleep(Duration::from_millis(200));
                }
            });
            let figure = tail(
                &servers[index],
                &format!("--rate 20000 -n 100000 -r {KEYS} -t SET"),
            );
            save.join().ok().context("the save failed").and(figure)
        })?;
        row("BGSAVE of five million keys", figures, f64::min);
    }
    Ok(())
}

/// Only `russet benchmark` can keep to a rate.
fn tail(server: &Server, load: &str) -> Result<f64> {
    let line = format!("benchmark -p {} -d {} {load}", server.port, VALUE.len());
    let report = output(Command::new(Kind::Native.program()).args(line.split(' ')));
    report
        .and_then(|it| it.split_once("p99.99=")?.1.trim().parse().ok())
        .with_context(|| format!("russet {line} failed"))
}
