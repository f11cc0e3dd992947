//! The loop that gives every machine its turns, in the order of simulated time.

use std::collections::BTreeMap;

use fastrand::Rng;
use russet_engine::Core;
use russet_interface::{
    Action, Answer, Connection, Dial, Endpoints, Engine, Event, Next, Queue, Setup, Task,
};
use russet_tests::{Value, request};

use crate::machine::{CONFIGURATION, Machine, Socket};
use crate::network::Network;
use crate::{Disk, Fate};

/// A millisecond, in the microseconds that all times are in.
pub(crate) const MILLI: u64 = 1_000;
const EPOCH: u64 = 1_800_000_000_000_000;
/// The addresses that are set aside for examples.
const SUBNET: &str = "192.0.2.";

enum Happening {
    Wake,
    Job(Queue),
    Dial(Dial, u64),
    /// The lookup of a name, with its ticket, ends.
    Lookup(u64, String),
    /// Some of what a pipe holds comes out.
    Arrival(usize),
}

/// Machines, and all that lies between them.
pub struct World {
    pub(crate) rng: Rng,
    pub(crate) now: u64,
    pub(crate) machines: Vec<Machine>,
    pub(crate) network: Network,
    /// By time and then by order: a machine, its life, and what happens to it.
    agenda: BTreeMap<(u64, u64), (usize, u32, Happening)>,
    planned: u64,
    /// The lines of every log that the scenario has yet to take, each with its machine.
    pub(crate) lines: Vec<(usize, String)>,
    /// Whether to print those too.
    pub is_verbose: bool,
}

pub(crate) fn host(machine: usize) -> String {
    format!("{SUBNET}{}", machine + 1)
}

pub(crate) fn machine_at(host: &str) -> Option<usize> {
    host.strip_prefix(SUBNET)?
        .parse::<usize>()
        .ok()?
        .checked_sub(1)
}

impl World {
    /// One with no machines yet.
    pub fn new(seed: u64) -> Self {
        let (machines, agenda, planned, lines, is_verbose) = Default::default();
        let network = Network {
            latency: MILLI,
            ..Network::default()
        };
        Self {
            rng: Rng::with_seed(seed),
            now: 0,
            machines,
            network,
            agenda,
            planned,
            lines,
            is_verbose,
        }
    }

    pub(crate) fn note(&self, machine: usize, text: impl std::fmt::Display) {
        if self.is_verbose {
            println!("{:9.3} {:12} {text}", self.now as f64 / 1e6, host(machine));
        }
    }

    /// Adds a machine with a configuration, and switches it on.
    pub(crate) fn add(&mut self, configuration: &str, is_sentinel: bool) {
        let disk = Disk::holding([(
            CONFIGURATION,
            format!("protected-mode no\n{configuration}").into(),
        )]);
        let skew = self.rng.i64(-50_000..50_000);
        self.machines.push(Machine {
            disk,
            is_sentinel,
            skew,
            ..Machine::default()
        });
        self.start(self.machines.len() - 1);
    }

    pub(crate) fn start(&mut self, index: usize) {
        let (seed, machine) = (
            (self.rng.u64(..), self.rng.u64(..)),
            &mut self.machines[index],
        );
        let arguments = Vec::from_iter(machine.is_sentinel.then(|| "--sentinel".into()));
        let setup = Setup {
            seed,
            config_file: machine.file(CONFIGURATION),
            arguments,
            ..Setup::default()
        };
        machine.core = Some(Core::new(setup, Box::new(|| 0)).into());
        machine.life += 1;
        self.turn(index, Vec::new());
    }

    /// Ends a machine's process. Unless only that has failed, what was not synced meets a fate.
    pub(crate) fn stop(&mut self, index: usize, fate: Fate) {
        self.note(index, format_args!("=== stopped: {fate:?}"));
        for connection in 0..self.machines[index].sockets.len() {
            self.close(index, connection as Connection, false);
        }
        let Machine {
            life,
            is_sentinel,
            skew,
            ref disk,
            ..
        } = self.machines[index];
        let disk = disk.after_power_cut(fate, &mut self.rng);
        self.machines[index] = Machine {
            life: life + 1,
            is_sentinel,
            skew,
            disk,
            ..Machine::default()
        };
    }

    fn plan(&mut self, delay: u64, machine: usize, happening: Happening) {
        self.planned += 1;
        self.agenda.insert(
            (self.now + delay, self.planned),
            (machine, self.machines[machine].life, happening),
        );
    }

    fn delay(&mut self) -> u64 {
        if self.network.is_steady {
            return self.network.latency;
        }
        self.rng
            .u64(self.network.latency / 10..=self.network.latency)
    }

    /// Has what a pipe holds come out, unless that is planned already.
    pub(crate) fn pump(&mut self, number: usize) {
        let pipe = &mut self.network.pipes[number];
        let has_news = !pipe.bytes.is_empty() || pipe.is_ended;
        if let Some((machine, _)) = pipe.target.filter(|_| has_news && !pipe.is_scheduled) {
            pipe.is_scheduled = true;
            let delay = self.delay();
            self.plan(delay, machine, Happening::Arrival(number));
        }
    }

    fn close(&mut self, index: usize, connection: Connection, delivers: bool) {
        let machine = &mut self.machines[index];
        machine.console.take_if(|it| *it == connection);
        if let Some(Socket::Pipe(number)) = machine.sockets[connection as usize].take() {
            (
                self.network.pipes[number ^ 1].target,
                self.network.pipes[number ^ 1].bytes,
            ) = Default::default();
            let pipe = &mut self.network.pipes[number];
            pipe.bytes
                .truncate(pipe.bytes.len() - if delivers { 0 } else { pipe.unsent() });
            pipe.is_ended = true;
            self.pump(number);
        }
    }

    /// Lets so many milliseconds go by.
    pub(crate) fn pass(&mut self, millis: u64) {
        let end = self.now + millis * MILLI;
        while let Some(next) = self.agenda.first_entry().filter(|it| it.key().0 <= end) {
            let ((time, _), (index, life, happening)) = next.remove_entry();
            self.now = time;
            match &self.machines[index] {
                machine if machine.life != life => {}
                machine if machine.frozen_until > time => {
                    self.plan(machine.frozen_until - time, index, happening)
                }
                _ => self.happen(index, happening),
            }
        }
        self.now = end;
    }

    fn happen(&mut self, index: usize, happening: Happening) {
        let machine = &mut self.machines[index];
        match happening {
            Happening::Wake if machine.wake_at > self.now => {}
            Happening::Wake => self.turn(index, Vec::new()),
            Happening::Job(queue) => {
                let steps = machine.jobs[queue as usize]
                    .pop_front()
                    .expect("each job is planned once");
                let outcome =
                    russet_disk::run(&mut machine.disk, &steps).map_err(|error| error.to_string());
                self.turn(index, vec![Event::Finished(queue, outcome)]);
            }
            Happening::Dial(dial, since) => self.connect(index, dial, since),
            Happening::Lookup(ticket, name) => {
                let address = self.network.resolve(&name);
                self.turn(index, vec![Event::Resolved(ticket, address)]);
            }
            Happening::Arrival(number) => self.arrive(number),
        }
    }

    fn connect(&mut self, from: usize, dial: Dial, since: u64) {
        let Some(to) = self.network.locate(&dial.host) else {
            let failure = Event::Dialled(dial.ticket, Err("no such host".into()));
            return self.turn(from, vec![failure]);
        };
        let is_silent = self.network.is_cut(from, to) || self.machines[to].frozen_until > self.now;
        if is_silent && self.now - since < dial.time_limit * MILLI {
            return self.plan(250 * MILLI, from, Happening::Dial(dial, since));
        }
        if is_silent || from == to || !self.machines[to].ports.contains(&dial.port) {
            return self.turn(
                from,
                vec![Event::Dialled(dial.ticket, Err("no answer".into()))],
            );
        }
        let pipe = self.network.pipes.len();
        let [near, far] = [(from, pipe), (to, pipe + 1)]
            .map(|(it, pipe)| self.machines[it].open(Socket::Pipe(pipe)));
        self.network.join((from, near), (to, far));
        let [local, remote] =
            [(from, 40_000), (to, dial.port)].map(|(it, port)| format!("{}:{port}", host(it)));
        let ends = Endpoints {
            local: remote.clone(),
            remote: local.clone(),
            is_bus: dial.port == self.machines[to].ports[1],
            ..Endpoints::default()
        };
        self.turn(to, vec![Event::Opened(far, ends)]);
        self.turn(
            from,
            vec![Event::Dialled(
                dial.ticket,
                Ok((
                    near,
                    Endpoints {
                        local,
                        remote,
                        ..Endpoints::default()
                    },
                )),
            )],
        );
    }

    fn arrive(&mut self, number: usize) {
        let pipe = &mut self.network.pipes[number];
        pipe.is_scheduled = false;
        let Some((index, connection)) = pipe
            .target
            .filter(|_| !self.network.cuts.contains(&pipe.machines))
        else {
            return;
        };
        let len = if self.rng.u8(..8) == 0 {
            self.rng.usize(..=pipe.bytes.len())
        } else {
            pipe.bytes.len()
        };
        let bytes = Vec::from_iter(pipe.bytes.drain(..len));
        let is_over = pipe.bytes.is_empty() && pipe.is_ended;
        pipe.target.take_if(|_| is_over);
        let events = [
            (len > 0).then_some(Event::Received(connection, &bytes)),
            is_over.then_some(Event::HungUp(connection)),
        ];
        self.turn(index, events.into_iter().flatten().collect());
        self.pump(number);
        self.report_unsent(number);
    }

    fn report_unsent(&mut self, number: usize) {
        let (sender, pipe) = (
            self.network.pipes[number ^ 1].target,
            &mut self.network.pipes[number],
        );
        let unsent = pipe.unsent();
        if let Some((index, connection)) =
            sender.filter(|(it, _)| self.machines[*it].frozen_until <= self.now)
            && std::mem::replace(&mut pipe.reported, unsent) != unsent
        {
            self.turn(index, vec![Event::Unsent(connection, unsent as u64)]);
        }
    }

    fn turn(&mut self, index: usize, events: Vec<Event>) {
        let machine = &mut self.machines[index];
        let (clock, life) = (
            (EPOCH + self.now).saturating_add_signed(machine.skew),
            machine.life,
        );
        let Some(core) = &mut machine.core else {
            return;
        };
        let (mut output, mut written) =
            (core.turn(clock, &events).expect("it is linked"), Vec::new());
        loop {
            for action in output.actions {
                self.act(index, action, &mut written);
            }

            let machine = &mut self.machines[index];
            let answer = match output.next {
                Next::Wait(time) => {
                    let wake_at = self.now + time.saturating_sub(clock).clamp(100, 1_000 * MILLI);
                    if machine.wake_at <= self.now || wake_at < machine.wake_at {
                        machine.wake_at = wake_at;
                        self.plan(wake_at - self.now, index, Happening::Wake);
                    }
                    break;
                }
                Next::Exit(outcome) => panic!("{} has exited: {outcome:?}", host(index)),
                Next::Perform(Task::ReplaceFile(_)) if machine.is_doomed => {
                    return self.stop(index, Fate::Torn);
                }
                Next::Perform(Task::Resolve(name)) => {
                    assert!(!machine.is_ready, "{} has stalled on {name}", host(index));
                    self.network.resolve(&name).map(Answer::Address)
                }
                Next::Perform(task) => machine.perform(task),
            };
            output = machine
                .core
                .as_mut()
                .expect("it is on")
                .finish(clock, answer)
                .expect("it is linked");
        }
        for number in written {
            if self.machines[index].life == life {
                self.report_unsent(number);
            }
        }
    }

    fn act(&mut self, index: usize, action: Action, written: &mut Vec<usize>) {
        let machine = &mut self.machines[index];
        match action {
            Action::Send(connection, bytes) => {
                match machine.sockets[connection as usize]
                    .as_mut()
                    .expect("it is open")
                {
                    Socket::Local(replies) => replies.extend(bytes),
                    &mut Socket::Pipe(number) => {
                        let pipe = &mut self.network.pipes[number];
                        self.network.traffic += bytes.len() as u64;
                        pipe.bytes.extend(
                            bytes
                                .iter()
                                .filter(|_| !pipe.is_ended && pipe.target.is_some()),
                        );
                        written.push(number);
                        self.pump(number);
                    }
                }
            }
            Action::Close(connection) => self.close(index, connection, true),
            Action::Abort(connection) => self.close(index, connection, false),
            Action::Log(_, line) => {
                machine.is_ready |= line.starts_with("Ready to accept");
                self.note(index, &line);
                self.lines.push((index, line));
            }
            Action::Submit(queue, steps) => {
                machine.jobs[queue as usize].push_back(steps);
                let delay = self.rng.u64(..20 * MILLI);
                self.plan(delay, index, Happening::Job(queue));
            }
            Action::Dial(dial) => {
                let delay = self.delay();
                self.plan(delay, index, Happening::Dial(dial, self.now));
            }
            Action::Resolve(ticket, name) => {
                let delay = self.delay();
                self.plan(delay, index, Happening::Lookup(ticket, name));
            }
            Action::Mark(_) | Action::Widen(..) | Action::Release | Action::NoDelay(..) => {}
            Action::SendSpliced(..) | Action::Gather(..) => {
                unreachable!("this host has not offered to share buffers")
            }
        }
    }

    /// Sends a machine some requests as a client beside it would, and gives the reply to the last.
    pub(crate) fn call(&mut self, index: usize, requests: &[&str]) -> Option<Value> {
        self.call_within(0, index, requests)
    }

    /// The same for requests that may take some milliseconds.
    pub(crate) fn call_within(
        &mut self,
        patience: u64,
        index: usize,
        requests: &[&str],
    ) -> Option<Value> {
        let machine = &mut self.machines[index];
        (machine.is_ready && machine.frozen_until <= self.now).then_some(())?;
        let mut events = Vec::new();
        let console = machine.console.unwrap_or_else(|| {
            let connection = machine.open(Socket::Local(Default::default()));
            events.push(Event::Opened(
                connection,
                Endpoints {
                    unix: true,
                    ..Endpoints::default()
                },
            ));
            connection
        });
        machine.console = Some(console);
        let bytes = Vec::from_iter(
            requests
                .iter()
                .flat_map(|line| request(&Vec::from_iter(line.split(' ')))),
        );
        self.turn(
            index,
            [events, vec![Event::Received(console, &bytes)]].concat(),
        );
        self.replies(index, requests.len(), patience)
    }

    /// The last of so many replies, if they all come within some milliseconds. If not, it hangs up.
    fn replies(&mut self, index: usize, count: usize, patience: u64) -> Option<Value> {
        for waited in 0.. {
            let console = self.machines[index].console?;
            let Some(Socket::Local(bytes)) = &mut self.machines[index].sockets[console as usize]
            else {
                return None;
            };
            let mut rest = &*bytes.make_contiguous();
            if let Ok(mut replies) = (0..count)
                .map(|_| Value::read(&mut rest))
                .collect::<Result<Vec<_>, _>>()
            {
                bytes.clear();
                return replies.pop();
            }
            if waited == patience {
                self.machines[index].console = None;
                self.turn(index, vec![Event::HungUp(console)]);
                break;
            }
            self.pass(1);
        }
        None
    }

    /// One field of a machine's `INFO`, or nothing if it does not answer.
    pub(crate) fn info(&mut self, index: usize, section: &str, field: &str) -> String {
        self.call(index, &[&format!("INFO {section}")])
            .map_or(String::new(), |it| it.field(field))
    }

    /// Waits until a check passes, for so many seconds at most. The error is its last complaint.
    pub(crate) fn until(
        &mut self,
        seconds: u64,
        mut check: impl FnMut(&mut Self) -> crate::Verdict,
    ) -> crate::Verdict {
        for _ in 0..seconds * 4 {
            if check(self).is_ok() {
                return Ok(());
            }
            self.pass(250);
        }
        check(self)
    }
}
