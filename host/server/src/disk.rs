//! A thread for each queue of jobs on files.

use std::io;
use std::sync::mpsc::{self, Sender};
use std::task::Waker;

use nix::unistd::{Pid, gettid};
use russet_disk::{JobError, System};
use russet_interface::{Event, Pieces, Queue, Step};

use crate::mailbox::{Mailbox, Reporter};
use crate::{TaskError, affinity};

type Finished = (Queue, Result<Pieces, JobError>);

pub(crate) struct Workers {
    bulk: Worker,
    aof: Worker,
    finished: Mailbox<Finished>,
}

struct Worker {
    jobs: Sender<Vec<Step>>,
    thread: Pid,
}

impl Workers {
    /// Starts the threads, which wake `waker` whenever a job ends.
    pub(crate) fn start(waker: &Waker) -> io::Result<Self> {
        let finished = Mailbox::new(waker);
        Ok(Self {
            bulk: start_worker(Queue::Bulk, System::for_bulk(), finished.reporter())?,
            aof: start_worker(Queue::Log, System::default(), finished.reporter())?,
            finished,
        })
    }

    /// Lets the threads run only on the CPUs of a list.
    pub(crate) fn pin(&self, cpus: &str) -> Result<(), TaskError> {
        affinity::pin(self.bulk.thread, cpus)?;
        affinity::pin(self.aof.thread, cpus)
    }

    pub(crate) fn submit(&self, queue: Queue, steps: Vec<Step>) {
        let jobs = match queue {
            Queue::Bulk => &self.bulk.jobs,
            Queue::Log => &self.aof.jobs,
        };
        jobs.send(steps)
            .expect("a worker lasts as long as its queue");
    }

    pub(crate) fn finished<'a>(&self) -> impl Iterator<Item = Event<'a>> {
        self.finished.take().map(|(queue, outcome)| {
            Event::Finished(queue, outcome.map_err(|error| error.to_string()))
        })
    }
}

fn start_worker(
    queue: Queue,
    mut files: System,
    reporter: Reporter<Finished>,
) -> io::Result<Worker> {
    let (jobs, waiting) = mpsc::channel::<Vec<Step>>();
    let (id_sender, id) = mpsc::channel();
    let work = move || {
        id_sender.send(gettid()).expect("the id is waited for");
        for steps in waiting {
            let outcome = russet_disk::run(&mut files, &steps);
            files.close();
            reporter.report((queue, outcome));
        }
    };

    let name = format!("disk-{queue:?}").to_lowercase();
    std::thread::Builder::new().name(name).spawn(work)?;
    let thread = id.recv().map_err(io::Error::other)?;
    Ok(Worker { jobs, thread })
}
