//! Reading how much CPU time a server has used, with the work that it defers.

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::time::ClockId;
use nix::unistd::Pid;
use russet_tests::{Client, Server};

/// How long to wait before looking again at a server that is still running.
const RUNNING_PAUSE: Duration = Duration::from_micros(50);
/// How long to wait before asking again about lazy freeing. To be asked costs the server time.
const FREEING_PAUSE: Duration = Duration::from_millis(2);
const PATIENCE: Duration = Duration::from_secs(60);

/// The CPU time of all the threads of a server, in user mode and in the kernel.
pub(super) struct CpuClock {
    process: u32,
    clock: ClockId,
    client: Client,
}

impl CpuClock {
    pub(super) fn of(server: &Server) -> Result<Self> {
        Ok(Self {
            process: server.id(),
            clock: ClockId::pid_cpu_clock_id(Pid::from_raw(server.id().try_into()?))?,
            client: server.connect(),
        })
    }

    /// Returns the CPU time that some work costs the server, including what it frees lazily.
    pub(super) fn time(&mut self, work: impl FnOnce() -> Result<()>) -> Result<Duration> {
        self.read_when_all_is_freed()?;
        let start = self.read_when_asleep()?;
        work()?;
        Ok(self.read_when_all_is_freed()? - start)
    }

    /// The reading comes before the last question, so that it costs nothing if none is pending.
    fn read_when_all_is_freed(&mut self) -> Result<Duration> {
        let started = Instant::now();
        loop {
            let reading = self.read_when_asleep()?;
            let memory = self.client.run("INFO memory");
            if memory.field("lazyfree_pending_objects") == "0" {
                return Ok(reading);
            }

            ensure!(started.elapsed() < PATIENCE, "lazy freeing does not end");
            sleep(FREEING_PAUSE);
        }
    }

    /// Linux brings the time of another process's running thread up to date only at each tick.
    fn read_when_asleep(&self) -> Result<Duration> {
        let started = Instant::now();
        while self.is_running()? {
            ensure!(started.elapsed() < PATIENCE, "the server is never idle");
            sleep(RUNNING_PAUSE);
        }
        Ok(self.clock.now()?.into())
    }

    fn is_running(&self) -> Result<bool> {
        for thread in fs::read_dir(format!("/proc/{}/task", self.process))? {
            // A thread may end between the listing and the reading.
            let status = fs::read_to_string(thread?.path().join("stat")).unwrap_or_default();
            if status.contains(") R ") {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
