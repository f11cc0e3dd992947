//! A real job queue, with its producer and its worker in a program of their own.
//!
//! The program takes the server's port as its argument. For each number that it reads, it runs so
//! many jobs, checks their results, and prints `done`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use russet_tests::{Kind, Server};

use crate::bench::clock::CpuClock;
use crate::bench::commands::measure::{Load, Outline};

const JOBS_PER_ROUND: usize = 50;

pub(super) struct JobQueue {
    program: Program,
    clock: CpuClock,
    _server: Server,
}

struct Program {
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl JobQueue {
    pub(super) fn start(kind: Kind, mut command: Command) -> Result<Self> {
        let server = Server::start(kind, &[]);
        command.arg(server.port.to_string());
        command.stdin(Stdio::piped()).stdout(Stdio::piped());

        let spawned = command.spawn();
        let mut process = spawned.with_context(|| format!("cannot run {command:?}"))?;
        let mut program = Program {
            input: process.stdin.take().expect("it is piped"),
            output: BufReader::new(process.stdout.take().expect("it is piped")),
            process,
        };

        // The first round connects and loads the scripts.
        program.run_round()?;
        Ok(Self {
            program,
            clock: CpuClock::of(&server)?,
            _server: server,
        })
    }
}

impl Load for JobQueue {
    fn outline(&self) -> Outline {
        Outline::default()
    }

    fn sample(&mut self, duration: Duration) -> Result<f64> {
        let end = Instant::now() + duration;
        let mut jobs = 0;
        let cpu_time = self.clock.time(|| {
            while jobs == 0 || Instant::now() < end {
                self.program.run_round()?;
                jobs += JOBS_PER_ROUND;
            }
            Ok(())
        })?;
        Ok(jobs as f64 / cpu_time.as_secs_f64())
    }
}

impl Program {
    fn run_round(&mut self) -> Result<()> {
        writeln!(self.input, "{JOBS_PER_ROUND}")?;

        let mut answer = String::new();
        self.output.read_line(&mut answer)?;
        ensure!(
            answer == "done\n",
            "the queue's program failed; `cargo xtask test` installs its library"
        );
        Ok(())
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            self.process.wait().ok();
        }
    }
}
