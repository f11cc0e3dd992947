//! The benchmark: both engines beside both peers, in one run. `docs/performance.md` gives the method.

use anyhow::{Context, Result, ensure};
use russet_tests::{Kind, Server};

use crate::shell::{command, output};

/// How many distinct keys or members there are.
const ITEMS: usize = 1_000_000;
const VALUE: &str = "abcdefghijklmnopqrstuvwxyz012345";
/// The pipeline of the workloads that make up the mean.
const DEEP: usize = 64;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Measure only the rows whose names contain this.
    #[arg(default_value = "")]
    filter: String,
}

/// A test of `redis-benchmark`, its pipeline, and the requests in one run.
const WORKLOADS: [(&str, usize, usize); 9] = [
    ("SET", DEEP, 2_000_000),
    ("GET", DEEP, 2_000_000),
    ("INCR", DEEP, 2_000_000),
    ("LPUSH", DEEP, 2_000_000),
    ("HSET", DEEP, 2_000_000),
    ("SADD", DEEP, 2_000_000),
    ("ZADD", DEEP, 1_000_000),
    ("GET", 16, 1_000_000),
    ("GET", 1, 200_000),
];

/// A kind of item, and the request that makes one, where `#` is twelve digits and `$` a value.
const SHAPES: [(&str, &str); 5] = [
    ("string", "SET key:# $"),
    ("string with expiry", "SET key:# $ EX 86400"),
    (
        "hash of five fields",
        "HSET key:# field1 # field2 value-two field3 value-three field4 value-four field5 5",
    ),
    ("set member", "SADD set mem:#"),
    ("sorted-set member", "ZADD zset # mem:#"),
];

pub(crate) fn run(options: &Options) -> Result<()> {
    let processor = std::fs::read_to_string("/proc/cpuinfo")?;
    let model =
        processor.lines().find_map(|line| line.strip_prefix("model name\t: ")).unwrap_or("unknown");
    println!("{model}, {} cores", std::thread::available_parallelism()?);

    header("thousand requests per CPU second", "better");
    let mut deep = Vec::new();
    for (test, pipeline, requests) in WORKLOADS {
        let name = format!("{test}, pipeline {pipeline}");
        if name.contains(&options.filter) {
            let rates = rates(test, pipeline, requests)?;
            let ratios = rates.map(|rate| rate / rates[2].max(rates[3]));
            row(&name, rates.map(|rate| rate / 1e3), ratios);
            deep.extend((pipeline == DEEP).then_some(ratios));
        }
    }
    if !deep.is_empty() {
        let mean = |engine: usize| {
            deep.iter().map(|it| it[engine]).product::<f64>().powf(1.0 / deep.len() as f64)
        };
        println!("| geometric mean at pipeline {DEEP} | | | | | {:.2} | {:.2} |", mean(0), mean(1));
    }

    header("resident bytes per item", "leaner");
    for (name, template) in SHAPES.into_iter().filter(|(name, _)| name.contains(&options.filter)) {
        let sizes = Kind::ALL.map(|kind| bytes_per_item(kind, template));
        row(name, sizes, sizes.map(|size| size / sizes[2].min(sizes[3])));
    }
    Ok(())
}

fn header(unit: &str, best: &str) {
    println!(
        "\n| {unit} | native | wasm | Redis | Valkey | native ÷ {best} peer | wasm ÷ {best} peer |"
    );
    println!("| --- |{}", " ---: |".repeat(6));
}

fn row(name: &str, [native, wasm, redis, valkey]: [f64; 4], ratios: [f64; 4]) {
    println!(
        "| {name} | {native:.0} | {wasm:.0} | {redis:.0} | {valkey:.0} | {:.2} | {:.2} |",
        ratios[0], ratios[1]
    );
}

/// Each server's median of three runs. They take turns, so that a noisy moment favours none.
fn rates(test: &str, pipeline: usize, requests: usize) -> Result<[f64; 4]> {
    let servers = Kind::ALL.map(|kind| Server::start(kind, &[]));
    for server in &servers {
        output(&mut command(&format!("taskset --all-tasks --pid --cpu-list 0 {}", server.id())))
            .context("cannot pin the server")?;
        if test == "GET" {
            fill(server, SHAPES[0].1);
        }
    }
    let mut rates = [[0.0; 3]; 4];
    for round in 0..3 {
        for (server, rates) in servers.iter().zip(&mut rates) {
            rates[round] = rate(server, test, pipeline, requests)?;
        }
    }
    Ok(rates.map(|mut rates| {
        rates.sort_by(f64::total_cmp);
        rates[1]
    }))
}

fn rate(server: &Server, test: &str, pipeline: usize, requests: usize) -> Result<f64> {
    let mut load = command(&format!(
        "taskset --cpu-list 1 redis-benchmark -q -p {} -c 50 -r {ITEMS} -d {} -P {pipeline} -n {requests} -t {test}",
        server.port,
        VALUE.len(),
    ));
    let before = cpu_seconds(server)?;
    output(&mut load).with_context(|| format!("{load:?} failed"))?;
    let seconds = cpu_seconds(server)? - before;
    let mut client = server.connect();
    ensure!(client.info("total_error_replies") == "0", "{test} got error replies");
    ensure!(client.info("keyspace_misses") == "0", "{test} read keys that do not exist");
    Ok(requests as f64 / seconds)
}

/// The time that the kernel has run all of a server's threads for, in user mode and its own.
fn cpu_seconds(server: &Server) -> Result<f64> {
    let mut nanos = 0.0;
    for thread in std::fs::read_dir(format!("/proc/{}/task", server.id()))? {
        let statistics = std::fs::read_to_string(thread?.path().join("schedstat"))?;
        nanos += statistics.split(' ').next().unwrap_or_default().parse::<f64>()?;
    }
    Ok(nanos / 1e9)
}

fn fill(server: &Server, template: &str) {
    let request = |item| {
        template
            .replace('#', &format!("{item:012}"))
            .replace('$', VALUE)
            .split(' ')
            .map(String::from)
            .collect()
    };
    server.connect().run_all((0..ITEMS).map(request));
}

fn bytes_per_item(kind: Kind, template: &str) -> f64 {
    // Each reading waits for the server to finish rehashing and to give back what it has freed.
    let settled = |server: &Server| {
        std::thread::sleep(std::time::Duration::from_millis(1500));
        server.memory("VmRSS") as f64
    };
    let server = Server::start(kind, &[]);
    let before = settled(&server);
    fill(&server, template);
    (settled(&server) - before) / ITEMS as f64
}
