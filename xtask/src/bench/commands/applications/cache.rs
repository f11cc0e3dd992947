//! A cache at its memory limit: keys are read by a Zipf distribution, and stored when they miss.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fastrand::Rng;
use russet_tests::{Kind, Server};

use crate::bench::clock::CpuClock;
use crate::bench::commands::connection::{Connection, Requests};
use crate::bench::commands::measure::{Load, Outline};

const KEYS: usize = 1_000_000;
const ZIPF_EXPONENT: f64 = 0.99;
const MEMORY_LIMIT: &str = "16mb";
const VALUE_LEN: usize = 300;
const READS_PER_ROUND: usize = 256;
/// So many rounds fill any of the servers to its limit.
const WARM_UP_ROUNDS: usize = 800;

pub(super) struct Cache {
    trace: Trace,
    clock: CpuClock,
    _server: Server,
}

struct Trace {
    connection: Connection,
    /// For each key, the sum of its weight and those of the more popular keys.
    cumulative_weights: Vec<f64>,
    random: Rng,
    value: Vec<u8>,
}

impl Cache {
    pub(super) fn start(kind: Kind, policy: &str) -> Result<Self> {
        let options = ["--maxmemory", MEMORY_LIMIT, "--maxmemory-policy", policy];
        let server = Server::start(kind, &options);

        let mut trace = Trace::new(Connection::open(&server)?);
        for _ in 0..WARM_UP_ROUNDS {
            trace.run_round()?;
        }
        let evicted = server.connect().count("evicted_keys");
        ensure!(evicted > 0, "the cache has not reached its limit");

        Ok(Self {
            trace,
            clock: CpuClock::of(&server)?,
            _server: server,
        })
    }
}

impl Load for Cache {
    fn outline(&self) -> Outline {
        Outline::default()
    }

    fn sample(&mut self, duration: Duration) -> Result<f64> {
        let end = Instant::now() + duration;
        let mut reads = 0;
        let cpu_time = self.clock.time(|| {
            while reads == 0 || Instant::now() < end {
                self.trace.run_round()?;
                reads += READS_PER_ROUND;
            }
            Ok(())
        })?;
        Ok(reads as f64 / cpu_time.as_secs_f64())
    }
}

impl Trace {
    fn new(connection: Connection) -> Self {
        let mut cumulative_weights = Vec::with_capacity(KEYS);
        let mut total = 0.0;
        for rank in 1..=KEYS {
            total += (rank as f64).powf(-ZIPF_EXPONENT);
            cumulative_weights.push(total);
        }

        let mut random = Rng::with_seed(0);
        let value = (0..VALUE_LEN).map(|_| random.u8(b'a'..=b'z')).collect();
        Self {
            connection,
            cumulative_weights,
            random,
            value,
        }
    }

    fn next_key(&mut self) -> String {
        let point = self.random.f64() * self.cumulative_weights[KEYS - 1];
        let rank = self.cumulative_weights.partition_point(|&sum| sum < point);
        format!("page:{rank:08}")
    }

    fn run_round(&mut self) -> Result<()> {
        let keys = Vec::from_iter((0..READS_PER_ROUND).map(|_| self.next_key()));
        let mut reads = Requests::default();
        for key in &keys {
            reads.push_word(b"GET");
            reads.push_word(key.as_bytes());
            reads.end_request();
        }

        let mut keys = keys.iter();
        let mut writes = Requests::default();
        self.connection.send_and_visit(&reads, |values| {
            let key = keys.next().expect("each reply has a request");
            if values == 0 {
                writes.push_word(b"SET");
                writes.push_word(key.as_bytes());
                writes.push_word(&self.value);
                writes.end_request();
            }
        })?;

        self.connection.send(&writes)?;
        Ok(())
    }
}
