//! Playing a workload on one server, round after round.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use russet_tests::{Kind, Server};

use super::connection::{Connection, Requests};
use super::measure::{Load, Outline, are_alike};
use super::notation::Workload;
use super::template::{Lookups, Template};
use crate::bench::clock::CpuClock;

/// A fresh server that holds a workload's data.
pub(super) struct Replay {
    connection: Connection,
    clock: CpuClock,
    reset: Requests,
    timed: Requests,
    /// How many times one round repeats the commands of the timed steps.
    requests_per_round: usize,
    outline: Outline,
    /// This may hold a second server, which must live as long as the first.
    _lookups: Lookups,
    _server: Server,
}

impl Replay {
    /// Starts a server, gives it the data, and plays one round to warm it.
    pub(super) fn start(workload: &Workload, kind: Kind) -> Result<Self> {
        let options = Vec::from_iter(workload.server_options.iter().map(String::as_str));
        let server = Server::start(kind, &options);
        let mut connection = Connection::open(&server)?;
        let mut lookups = Lookups::new(&server, kind);
        let mut fingerprint = DefaultHasher::new();
        options.hash(&mut fingerprint);

        // Each step is sent before the next is encoded, since that may ask for a key's dump.
        for step in workload.given.chunks(1) {
            let (given, _) = encode(step, &mut lookups)?;
            connection.send(&given).context("in a `given` step")?;
            given.hash(&mut fingerprint);
        }

        let (listeners, _) = encode(&workload.listeners, &mut lookups)?;
        let (reset, _) = encode(&workload.reset, &mut lookups)?;
        let (timed, requests_per_round) = encode(&workload.timed, &mut lookups)?;
        [&listeners, &reset, &timed].hash(&mut fingerprint);

        connection.add_listeners(&server, &listeners)?;
        connection.send(&reset).context("in a `reset` step")?;
        let values = connection.send(&timed)?;
        if workload.expects_nothing {
            ensure!(values == 0, "the replies hold {values} values, not nothing");
        } else {
            ensure!(values > 0, "every reply is null, empty or zero");
        }

        Ok(Self {
            connection,
            clock: CpuClock::of(&server)?,
            reset,
            timed,
            requests_per_round,
            outline: Outline {
                fingerprint: fingerprint.finish(),
                values,
            },
            _lookups: lookups,
            _server: server,
        })
    }
}

impl Load for Replay {
    fn outline(&self) -> Outline {
        self.outline
    }

    fn sample(&mut self, duration: Duration) -> Result<f64> {
        let end = Instant::now() + duration;
        let mut rounds = 0;
        let mut cpu_time = Duration::ZERO;

        while rounds == 0 || Instant::now() < end {
            self.connection.send(&self.reset)?;
            cpu_time += self.clock.time(|| {
                loop {
                    let values = self.connection.send(&self.timed)?;
                    let first = self.outline.values;
                    ensure!(
                        are_alike(values, first),
                        "it is not steady: one round's replies hold {first} values, and a later \
                         one's {values}"
                    );

                    rounds += 1;
                    if !self.reset.is_empty() || Instant::now() >= end {
                        return Ok(());
                    }
                }
            })?;
        }

        Ok((rounds * self.requests_per_round) as f64 / cpu_time.as_secs_f64())
    }
}

/// Returns the requests of some steps, and how many times they repeat their commands in all.
fn encode(steps: &[Template], lookups: &mut Lookups) -> Result<(Requests, usize)> {
    let mut requests = Requests::default();
    let mut times = 0;
    for step in steps {
        times += step.encode(lookups, &mut requests)?;
    }
    Ok((requests, times))
}
