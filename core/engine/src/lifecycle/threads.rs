//! What the options ask of the host's threads: how many serve sockets, and where they run.

use std::mem;

use russet_config::Config;
use russet_interface::{ProcessStep, Task};
use russet_runtime::{Then, done, perform};

use super::process::warn;
use crate::context::{Context, OperatorError, Progress};

/// Starts the I/O threads. An option that the host cannot follow is turned off, with a warning.
pub(crate) fn start_up(cx: &mut Context) -> Progress<(), OperatorError> {
    let server = ProcessStep::SetServerCpus;
    let background = ProcessStep::SetBackgroundCpus;

    // The I/O threads come last, since they take their CPUs from the thread that starts them.
    pin(cx, "server-cpulist", server, |it| &mut it.server_cpulist)
        .on_success(cx, move |cx, ()| {
            pin(cx, "bio-cpulist", background, |it| &mut it.bio_cpulist)
        })
        .on_success(cx, |cx, ()| start_io_threads(cx))
}

/// Has the host take a step with the list of CPUs of an option, unless that is empty.
fn pin(
    cx: &mut Context,
    option: &'static str,
    step: fn(String) -> ProcessStep,
    field: fn(&mut Config) -> &mut String,
) -> Progress<(), OperatorError> {
    let cpus = mem::take(field(&mut cx.config));
    if cpus.is_empty() {
        return done(());
    }

    let task = Task::Process(step(cpus.clone()));
    perform(task, move |cx: &mut Context, result| {
        match result {
            Ok(_) => *field(&mut cx.config) = cpus,
            Err(cause) => warn(cx, option, &cause),
        }
        done(())
    })
}

fn start_io_threads(cx: &mut Context) -> Progress<(), OperatorError> {
    if cx.config.io_threads == 1 {
        return done(());
    }

    let task = Task::Process(ProcessStep::StartIoThreads(cx.config.io_threads));
    perform(task, |cx: &mut Context, result| {
        if let Err(cause) = result {
            cx.config.io_threads = 1;
            warn(cx, "io-threads", &cause);
        }
        done(())
    })
}
