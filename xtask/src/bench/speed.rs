//! Requests for each second of a server's CPU time, under `redis-benchmark`, on both engines.
//!
//! These rows vary how requests arrive and where writes go. `commands` varies the command.

use anyhow::{Result, ensure};
use russet_tests::{Kind, Server, module};

use super::load::{DEEP, LOAD_CORE, SERVER_CORE, fill, pin, rate, send_load};
use super::table::{Ratios, header, medians, row};
use super::{ITEMS, PEERS, SERVERS, STRING};

const UNPIPELINED: usize = 1;
const SHALLOW: usize = 16;

const BLOOM_MEGABYTES: [usize; 2] = [1, 100];
/// The capacity of a megabyte of Bloom filter, at an error rate of one percent.
const BLOOM_ITEMS_PER_MEGABYTE: usize = 780_000;
const BLOOM_REQUESTS: usize = 200_000;

/// What a server has before its load begins.
#[derive(Clone, Copy)]
enum Setup {
    Nothing,
    /// A string for each key that the load can name.
    Strings,
    /// The values that these arguments of `redis-benchmark` leave.
    Load(&'static str),
    AppendOnlyFile,
    Replica,
}

struct Workload {
    name: &'static str,
    /// The arguments of `redis-benchmark`.
    load: &'static str,
    pipeline: usize,
    /// The requests in one run.
    requests: usize,
    setup: Setup,
}

/// The workloads that make up the mean.
const MEAN: [Workload; 7] = [
    Workload::deep("SET", "-t SET"),
    Workload {
        setup: Setup::Strings,
        ..Workload::deep("GET", "-t GET")
    },
    Workload::deep("INCR", "-t INCR"),
    Workload::deep("LPUSH", "-t LPUSH"),
    Workload::deep("HSET", "-t HSET"),
    Workload::deep("SADD", "-t SADD"),
    Workload {
        requests: 1_000_000,
        ..Workload::deep("ZADD", "-t ZADD")
    },
];

const OTHERS: [Workload; 7] = [
    Workload {
        name: "GET",
        load: "-t GET",
        pipeline: UNPIPELINED,
        requests: 100_000,
        setup: Setup::Strings,
    },
    Workload {
        name: "SET of 16 KB",
        load: "-d 16384 -r 10000 -t SET",
        pipeline: UNPIPELINED,
        requests: 30_000,
        setup: Setup::Nothing,
    },
    Workload {
        name: "GET of 16 KB",
        load: "-d 16384 -r 1000 -t GET",
        pipeline: UNPIPELINED,
        requests: 30_000,
        setup: Setup::Load("-d 16384 -r 1000 -n 30000 -t SET"),
    },
    Workload {
        name: "SET of 1 MB",
        load: "-d 1048576 -r 100 -t SET",
        pipeline: UNPIPELINED,
        requests: 1_000,
        setup: Setup::Nothing,
    },
    Workload {
        name: "GET of 1 MB",
        load: "-d 1048576 -r 20 -t GET",
        pipeline: UNPIPELINED,
        requests: 1_000,
        setup: Setup::Load("-d 1048576 -r 20 -n 500 -t SET"),
    },
    Workload {
        name: "SET with `everysec`",
        load: "-t SET",
        pipeline: SHALLOW,
        requests: 400_000,
        setup: Setup::AppendOnlyFile,
    },
    Workload {
        name: "SET with a replica",
        load: "-t SET",
        pipeline: SHALLOW,
        requests: 400_000,
        setup: Setup::Replica,
    },
];

pub(super) fn run(filter: &str) -> Result<()> {
    header("thousand requests per CPU second", "better");

    let deep = measure_all(&MEAN, filter)?;
    if deep.len() == MEAN.len() {
        print_means(&deep);
    }
    measure_all(&OTHERS, filter)?;

    if "BF.ADD".contains(filter) {
        for megabytes in BLOOM_MEGABYTES {
            let rates = bloom_rates(megabytes * BLOOM_ITEMS_PER_MEGABYTE)?;
            let name = format!("BF.ADD on {megabytes} MB, beside the peers' SET");
            row(&name, in_thousands(rates), f64::max);
        }
    }
    Ok(())
}

/// Measures and prints the workloads whose names contain the filter.
fn measure_all(workloads: &[Workload], filter: &str) -> Result<Vec<Ratios>> {
    let mut measurements = Vec::new();
    for workload in workloads {
        let title = format!("{}, pipeline {}", workload.name, workload.pipeline);
        if !title.contains(filter) {
            continue;
        }

        let rates = in_thousands(workload.rates()?);
        measurements.push(row(&title, rates, f64::max));
    }
    Ok(measurements)
}

/// Prints each engine's geometric mean.
fn print_means(measurements: &[Ratios]) {
    let mean = |engine: fn(Ratios) -> f64| {
        let ratios = measurements.iter().map(|&ratios| engine(ratios));
        ratios
            .product::<f64>()
            .powf(1.0 / measurements.len() as f64)
    };
    println!(
        "| geometric mean at pipeline {DEEP} | | | | | {:.2} | {:.2} |",
        mean(|ratios| ratios.native),
        mean(|ratios| ratios.wasm)
    );
}

fn in_thousands(rates: [f64; 4]) -> [f64; 4] {
    rates.map(|rate| rate / 1e3)
}

impl Workload {
    const fn deep(name: &'static str, load: &'static str) -> Self {
        Self {
            name,
            load,
            pipeline: DEEP,
            requests: 2_000_000,
            setup: Setup::Nothing,
        }
    }

    fn rates(&self) -> Result<[f64; 4]> {
        let options: &[&str] = match self.setup {
            Setup::AppendOnlyFile => &["--appendonly", "yes", "--auto-aof-rewrite-percentage", "0"],
            Setup::Replica => &["--repl-diskless-sync-delay", "0"],
            Setup::Nothing | Setup::Strings | Setup::Load(_) => &[],
        };
        let servers = SERVERS.map(|kind| Server::start(kind, options));

        let mut replicas = Vec::new();
        for (server, kind) in servers.iter().zip(SERVERS) {
            pin(server, SERVER_CORE)?;
            match self.setup {
                Setup::Nothing | Setup::AppendOnlyFile => {}
                Setup::Strings => fill(server, STRING, ITEMS),
                Setup::Load(arguments) => send_load(server, arguments)?,
                Setup::Replica => replicas.push(start_replica(server, kind)?),
            }
        }

        medians(|index| rate(&servers[index], self.load, self.pipeline, self.requests))
    }
}

fn start_replica(master: &Server, kind: Kind) -> Result<Server> {
    let port = master.port.to_string();
    let mut replica = Server::start(kind, &["--replicaof", "127.0.0.1", &port]);
    replica.await_log("Finished with success");
    pin(&replica, LOAD_CORE)?;
    Ok(replica)
}

/// The engines' rates of `BF.ADD`, and the peers' of `SET`, since they have no Bloom filter.
fn bloom_rates(capacity: usize) -> Result<[f64; 4]> {
    let bloom = module("bloom");
    let servers = SERVERS.map(|kind| {
        if PEERS.contains(&kind) {
            Server::start(kind, &[])
        } else {
            Server::start(kind, &["--loadmodule", &bloom])
        }
    });
    for server in &servers {
        pin(server, SERVER_CORE)?;
    }

    medians(|index| {
        let server = &servers[index];
        if PEERS.contains(&SERVERS[index]) {
            return rate(server, "-t SET", DEEP, ITEMS);
        }

        // Each run has a fresh filter, so that nearly every item is new and none makes it grow.
        let mut client = server.connect();
        client.run("DEL filter");
        let reply = client.run(&format!("BF.RESERVE filter 0.01 {capacity} NONSCALING"));
        ensure!(reply.text() == "OK", "BF.RESERVE replied {reply:?}");

        let load = "BF.ADD filter item:__rand_int__:__rand_int__";
        rate(server, load, DEEP, BLOOM_REQUESTS)
    })
}
