//! What unpipelined requests cost with one thread and with two, long values, and idle connections.
//!
//! With I/O threads, the thread that runs commands is a server's ceiling on a larger machine. It
//! has a core of its own here, and the I/O thread shares the other with the load.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use russet_tests::{Kind, Server, free_port};

use super::load::{LOAD_CORE, SERVER_CORE, fill, pin, rate, send_load};
use super::memory::bytes_per_connection;
use super::table::medians;
use super::{ITEMS, STRING};
use crate::shell::{command, output};

/// The servers, in the order of a table's columns.
const SERVERS: [Kind; 3] = [Kind::Native, Kind::Redis8, Kind::Valkey];

const GETS: usize = 200_000;
const NANOS_PER_SECOND: f64 = 1e9;

struct LongValue {
    name: &'static str,
    bytes: usize,
    keys: usize,
    requests: usize,
}

const LONG_VALUES: [LongValue; 2] = [
    LongValue {
        name: "100 KB",
        bytes: 102_400,
        keys: 1_000,
        requests: 20_000,
    },
    LongValue {
        name: "1 MB",
        bytes: 1_048_576,
        keys: 100,
        requests: 2_000,
    },
];

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Measure only the rows whose names contain this.
    #[arg(default_value = "")]
    filter: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Transport {
    Plain,
    Tls,
}

/// A figure for each server, unless its build lacks what the row needs.
type Figures = [Option<f64>; SERVERS.len()];

pub(super) fn run(options: &Options) -> Result<()> {
    let is_wanted = |name: &str| name.contains(&options.filter);

    print_header("thousand requests per CPU second");
    for (transport, name) in [(Transport::Plain, "plain"), (Transport::Tls, "TLS")] {
        for threads in [1, 2] {
            let name = format!("GET, {name}, io-threads {threads}");
            if is_wanted(&name) {
                measure_gets(&name, transport, threads)?;
            }
        }
    }
    for value in &LONG_VALUES {
        for command in ["SET", "GET"] {
            let name = format!("{command} of {}", value.name);
            if is_wanted(&name) {
                print_row(&name, measure_long(command, value)?);
            }
        }
    }

    if is_wanted("idle connection") {
        print_header("bytes");
        for threads in ["1", "4"] {
            let mut figures = Figures::default();
            for (figure, kind) in figures.iter_mut().zip(SERVERS) {
                let server = Server::start(kind, &["--io-threads", threads]);
                *figure = Some(bytes_per_connection(&server)?);
            }
            print_row(&format!("idle connection, io-threads {threads}"), figures);
        }
    }
    Ok(())
}

fn print_header(unit: &str) {
    println!("\n| {unit} | Russet | Redis | Valkey | ÷ Redis | ÷ Valkey |");
    println!("| --- |{}", " ---: |".repeat(5));
}

fn print_row(name: &str, figures: Figures) {
    let [russet, redis, valkey] = figures;
    let ratio = |peer: Option<f64>| Some(russet? / peer?);
    let cell = |figure: Option<f64>| match figure {
        None => "no TLS".into(),
        Some(figure @ ..100.0) => format!("{figure:.2}"),
        Some(figure) => format!("{figure:.0}"),
    };

    let cells = [russet, redis, valkey, ratio(redis), ratio(valkey)].map(cell);
    println!("| {name} | {} |", cells.join(" | "));
}

/// A server that is full of keys, and the arguments of `redis-benchmark` that reach it.
struct Target {
    server: Server,
    address: String,
}

impl Target {
    /// Gives `None` for a peer that was built without TLS.
    fn start(kind: Kind, threads: usize, certificates: Option<&Path>) -> Result<Option<Self>> {
        let mut options = format!("--io-threads {threads}");
        let mut address = String::new();
        if let Some(folder) = certificates {
            let folder = folder.display();
            let port = free_port();
            options += &format!(
                " --tls-port {port} --tls-auth-clients no --tls-ca-cert-file {folder}/server.crt \
                 --tls-cert-file {folder}/server.crt --tls-key-file {folder}/server.key"
            );
            address = format!("-p {port} --tls --insecure");
        }

        let server = match Server::with_dump(kind, None, &Vec::from_iter(options.split(' '))) {
            Ok(server) => server,
            Err(server) => {
                let may_lack_tls = kind != Kind::Native && certificates.is_some();
                ensure!(may_lack_tls, "{kind:?} did not start: {}", server.log());
                return Ok(None);
            }
        };
        fill(&server, STRING, ITEMS);

        pin(&server, LOAD_CORE)?;
        let line = format!("taskset --pid --cpu-list {SERVER_CORE} {}", server.id());
        output(&mut command(&line)).context("cannot pin the server's first thread")?;
        Ok(Some(Self { server, address }))
    }
}

/// Prints the rate of unpipelined `GET`s for the whole process and, with I/O threads, for the
/// thread that runs commands.
fn measure_gets(name: &str, transport: Transport, threads: usize) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let mut certificates = None;
    if transport == Transport::Tls {
        make_certificate(folder.path())?;
        certificates = Some(folder.path());
    }

    let mut targets = Vec::new();
    for kind in SERVERS {
        targets.push(Target::start(kind, threads, certificates)?);
    }

    let mut main_rates = SERVERS.map(|_| Vec::new());
    let rates: [f64; SERVERS.len()] = medians(|index| {
        let Some(Target { server, address }) = &targets[index] else {
            return Ok(0.0);
        };
        let before = main_thread_seconds(server)?;
        let rate = rate(server, &format!("{address} -t GET"), 1, GETS)?;
        main_rates[index].push(GETS as f64 / (main_thread_seconds(server)? - before));
        Ok(rate)
    })?;

    let whole = rates.map(|rate| (rate > 0.0).then_some(rate / 1e3));
    print_row(&format!("{name}, the process"), whole);
    if threads > 1 {
        let main = main_rates.map(|mut rates| {
            rates.sort_by(f64::total_cmp);
            Some(rates.get(rates.len() / 2)? / 1e3)
        });
        print_row(&format!("{name}, the thread that runs commands"), main);
    }
    Ok(())
}

fn make_certificate(folder: &Path) -> Result<()> {
    let mut openssl = command(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=server \
         -keyout server.key -out server.crt",
    );
    output(openssl.current_dir(folder)).context("openssl cannot make a certificate")?;
    Ok(())
}

/// The time that a server's first thread has run for, in user mode and in the kernel.
fn main_thread_seconds(server: &Server) -> Result<f64> {
    let id = server.id();
    let statistics = fs::read_to_string(format!("/proc/{id}/task/{id}/schedstat"))?;
    let nanos = statistics.split(' ').next().unwrap_or_default();
    Ok(nanos.parse::<f64>()? / NANOS_PER_SECOND)
}

/// Thousands of requests for each second of CPU time, with one thread.
fn measure_long(command: &str, value: &LongValue) -> Result<Figures> {
    /// With this many random writes for each key, no key is left out.
    const WRITES_PER_KEY: usize = 20;

    let shape = format!("-d {} -r {}", value.bytes, value.keys);
    let servers = SERVERS.map(|kind| Server::start(kind, &[]));
    for server in &servers {
        pin(server, SERVER_CORE)?;
        let writes = value.keys * WRITES_PER_KEY;
        send_load(server, &format!("{shape} -n {writes} -t SET"))?;
    }

    let load = format!("{shape} -t {command}");
    let rates = medians(|index| rate(&servers[index], &load, 1, value.requests))?;
    Ok(rates.map(|rate| Some(rate / 1e3)))
}
