//! Performing the tasks that a suspended engine waits for.

use std::time::Duration;

use nix::sys::signal::{self, Signal};
use russet_disk::System;
use russet_interface::{Answer, ProcessStep, Task};

use crate::children::{self, Children};
use crate::connections::Connections;
use crate::disk::Workers;
use crate::error::Attempt;
use crate::listeners::Listeners;
use crate::reactor::MioReactor;
use crate::scripts::Scripts;
use crate::{
    Inputs, Modules, TaskError, Title, affinity, daemon, files, huge_pages, inputs, log, process,
    resolver,
};

/// The parts of the host that only tasks use.
pub(crate) struct Tasks {
    pub(crate) children: Children,
    /// Runs the jobs on files that the engine waits for.
    pub(crate) files: System,
    pub(crate) scripts: Scripts,
    pub(crate) modules: Modules,
    pub(crate) inputs: Inputs,
    pub(crate) title: Title,
}

/// The parts of the event loop that tasks set up.
pub(crate) struct Env<'a> {
    pub(crate) reactor: &'a MioReactor,
    pub(crate) listeners: &'a mut Listeners,
    pub(crate) connections: &'a mut Connections,
    pub(crate) workers: &'a Workers,
}

impl Tasks {
    pub(crate) fn perform(&mut self, task: Task, env: Env) -> Result<Answer, TaskError> {
        let answer = match task {
            Task::ChangeDirectory(path) => Answer::Directory(process::change_directory(&path)?),
            Task::OpenLog(setup) => {
                log::open(setup)?;
                Answer::Done
            }
            Task::Secure(None) => {
                env.listeners.tls = None;
                Answer::Done
            }
            Task::Secure(Some(setup)) => {
                env.listeners.tls = Some(russet_tls::configure(&setup).map_err(TaskError::other)?);
                Answer::Done
            }
            Task::Listen(wanted) => {
                env.listeners.open(&wanted, env.reactor)?;
                Answer::Done
            }
            Task::Run(steps) => {
                let pieces = russet_disk::run(&mut self.files, &steps);
                Answer::Pieces(pieces.map_err(TaskError::other)?)
            }
            Task::Measure => Answer::Usage(process::measure()),
            Task::Sleep(micros) => {
                std::thread::sleep(Duration::from_micros(micros));
                Answer::Done
            }
            Task::Script(order) => Answer::Script(self.scripts.run_order(order)?),
            Task::Module(order) => Answer::Module((self.modules)(order).map_err(TaskError::Other)?),
            Task::ReadFiles(pattern) => Answer::Files(self.inputs.read(&pattern)?),
            Task::ReplaceFile((path, bytes)) => {
                inputs::replace(&path, &bytes)?;
                Answer::Done
            }
            Task::Random(len) => Answer::Bytes(process::random_bytes(len)?),
            Task::Process(step) => {
                self.take_process_step(step, env)?;
                Answer::Done
            }
            Task::Resolve(name) => Answer::Address(resolver::look_up(&name)?),
            Task::Launch(words) => Answer::Child(self.children.launch(&words)?),
        };
        Ok(answer)
    }

    fn take_process_step(&mut self, step: ProcessStep, env: Env) -> Result<(), TaskError> {
        match step {
            ProcessStep::Daemonize => daemon::detach(&self.inputs.encode()),
            ProcessStep::Settle(pid_file) => {
                self.inputs.end_start();
                daemon::settle(pid_file)
            }
            ProcessStep::NotifySystemd(lines) => daemon::notify_systemd(&lines),
            ProcessStep::StopForUpstart => signal::raise(Signal::SIGSTOP).map_err(TaskError::other),
            ProcessStep::CheckProgram(path) => children::check(&path),
            ProcessStep::Lock(path) => files::lock(&path),
            ProcessStep::Kill(id) => self.children.kill(id),
            ProcessStep::AdjustOomScore(adjustment) => process::adjust_oom_score(adjustment),
            ProcessStep::SetTitle(title) => self.title.set(&title),
            ProcessStep::DisableHugePages => huge_pages::disable(),
            ProcessStep::SetServerCpus(cpus) => affinity::pin(affinity::THIS_THREAD, &cpus),
            ProcessStep::SetBackgroundCpus(cpus) => env.workers.pin(&cpus),
            ProcessStep::StartIoThreads(count) => {
                let started = env.connections.start_threads(count as usize);
                started.or_report("cannot start an I/O thread")
            }
            ProcessStep::Crash(name) => {
                let signal: Signal = name.parse().map_err(TaskError::other)?;
                signal::raise(signal).map_err(TaskError::other)
            }
        }
    }
}
