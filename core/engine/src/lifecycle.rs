//! Starting and ending.

use russet_interface::{Listeners, ProcessStep, Task};

use crate::args::Word;
use crate::config::source::{self, Sources};
use crate::config::{Config, Supervision};
use crate::context::Context;
use crate::error::{Error, Outcome};
use crate::persistence::snapshot::{self, Purpose};
use crate::persistence::{aof, dump};
use crate::reply::Reply;
use crate::suspension::Cause;
use crate::{REDIS_VERSION, RUSSET_VERSION, acl, config, modules, persistence};

const FAILED: Error = Error::new("ERR Errors trying to SHUTDOWN. Check logs.");

/// How near the process is to its end.
#[derive(Default)]
pub(crate) struct Lifecycle {
    /// A signal to end, which waits for the running command.
    signal: Option<String>,
    is_shutting_down: bool,
    /// Whether a second SIGINT has asked not to wait for the save.
    is_insisted: bool,
}

/// A step of the start. Its error is a line for the operator.
type Stage = fn(&mut Context) -> Outcome;

/// Reads and applies the options, loads the data, and opens for business.
pub(crate) fn start(cx: &mut Context, sources: Sources) {
    (cx.started_at, cx.config_path) =
        (cx.clock.micros(), sources.file.as_ref().map(|file| file.path.clone()));
    const STAGES: [Stage; 7] =
        [daemonize, apply_options, modules::start_up, acl::start_up, settle, load, announce_ready];
    let reply = &mut Reply::default();
    let configured = source::load(cx, sources, reply, |cx, config, _| cx.configure(config));
    let started = STAGES.into_iter().fold(configured, |last, stage| {
        cx.after(last, reply, move |cx, last, _| last.and_then(|()| stage(cx)))
    });
    let _ = cx.after(started, reply, |cx, started, _| {
        cx.exit = cx
            .exit
            .take()
            .or(started.err().map(|it| Err(String::from_utf8_lossy(it.text()).into_owned())));
        Ok(())
    });
}

/// Who waits to hear how the process is doing.
pub(crate) fn supervisor(cx: &Context) -> Supervision {
    match cx.config.supervised {
        Supervision::Upstart | Supervision::Auto if cx.process.has_upstart => Supervision::Upstart,
        Supervision::Systemd | Supervision::Auto if cx.process.has_systemd => Supervision::Systemd,
        _ => Supervision::None,
    }
}

fn is_daemon(cx: &Context) -> bool {
    cx.config.daemonize && supervisor(cx) == Supervision::None
}

/// Takes a step whose failure is only worth a warning.
fn try_step(cx: &mut Context, step: ProcessStep) -> Outcome {
    cx.perform(Task::Process(step), |cx, result, _| {
        result.err().into_iter().for_each(|cause| cx.log.warning(cause));
        Ok(())
    })
}

fn tell_systemd(cx: &mut Context, lines: &str) -> Outcome {
    if supervisor(cx) == Supervision::Systemd {
        try_step(cx, ProcessStep::NotifySystemd(lines.into()))
    } else {
        Ok(())
    }
}

fn daemonize(cx: &mut Context) -> Outcome {
    if is_daemon(cx) {
        cx.perform(Task::Process(ProcessStep::Daemonize), |_, result, _| Ok(result.map(drop)?))
    } else {
        Ok(())
    }
}

fn apply_options(cx: &mut Context) -> Outcome {
    let (listeners, asked) = (cx.config.listeners(), cx.config.maxclients);
    if listeners.unix_socket.is_none()
        && (listeners.addresses.is_empty() || (listeners.port, listeners.tls_port) == (0, 0))
    {
        return Err(Error::new("configured to not listen anywhere"));
    }
    let reply = &mut Reply::default();
    let applied = config::apply(cx, None, false, reply);
    cx.after(applied, reply, move |cx, applied, _| {
        if applied.is_ok() && cx.config.maxclients < asked {
            let room = cx.config.maxclients;
            cx.log.warning(format_args!(
                "maxclients has been reduced to {room}, to fit the limit on open files (ulimit -n)."
            ));
        }
        applied
    })
}

fn settle(cx: &mut Context) -> Outcome {
    let (pid, port) = (cx.process.id, cx.config.port);
    cx.log.notice(format_args!(
        "Russet {RUSSET_VERSION} (Redis {REDIS_VERSION}), PID: {pid}, port={port}"
    ));
    cx.config.warnings().into_iter().for_each(|warning| cx.log.warning(warning));
    if matches!(cx.config.supervised, Supervision::Systemd | Supervision::Upstart)
        && supervisor(cx) == Supervision::None
    {
        cx.log.warning(
            "Supervision is asked for, but neither NOTIFY_SOCKET nor UPSTART_JOB is set for it.",
        );
    }
    cx.log.notice("Server initialized");
    let pidfile = Some(cx.config.pidfile.clone()).filter(|path| !path.is_empty());
    try_step(
        cx,
        ProcessStep::Settle(pidfile.or(is_daemon(cx).then(|| "/var/run/redis.pid".into()))),
    )
}

fn load(cx: &mut Context) -> Outcome {
    let loaded = persistence::start_up(cx);
    cx.after(loaded, &mut Reply::default(), |cx, loaded, _| {
        // The host gives the cause on standard error and in a log file, but not in this log.
        if let (Err(error), None) = (&loaded, cx.config.log_file()) {
            cx.log.warning(String::from_utf8_lossy(error.text()));
        }
        loaded
    })
}

fn announce_ready(cx: &mut Context) -> Outcome {
    let Listeners { addresses, port, tls_port, unix_socket, .. } = cx.config.listeners();
    let has_port = |port| port != 0 && !addresses.is_empty();
    for (kind, _) in
        [("tcp", has_port(port)), ("tls", has_port(tls_port)), ("unix", unix_socket.is_some())]
            .iter()
            .filter(|it| it.1)
    {
        cx.log.notice(format_args!("Ready to accept connections {kind}"));
    }
    match supervisor(cx) {
        Supervision::Upstart => try_step(cx, ProcessStep::StopForUpstart),
        _ => tell_systemd(cx, "STATUS=Ready to accept connections\nREADY=1\n"),
    }
}

/// How to shut down.
#[derive(Clone, Copy, Default)]
pub(crate) struct Shutdown {
    /// Whether to save first. By default, it does if there are save rules.
    pub(crate) save: Option<bool>,
    /// Whether to end even if that fails.
    pub(crate) force: bool,
    /// Whether not to wait for replicas. There are none, so this changes nothing.
    pub(crate) now: bool,
}

impl Shutdown {
    /// Reads the options of `SHUTDOWN`.
    pub(crate) fn new<'a>(words: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let mut how = Self::default();
        for word in words {
            match &*word.keyword() {
                b"SAVE" if how.save != Some(false) => how.save = Some(true),
                b"NOSAVE" if how.save != Some(true) => how.save = Some(false),
                b"FORCE" => how.force = true,
                b"NOW" => how.now = true,
                _ => return None,
            }
        }
        Some(how)
    }
}

/// Takes a signal, which may come while the engine is suspended.
pub(crate) fn receive_signal(cx: &mut Context, name: &str) {
    let is_in_background = cx.persistence.purpose().is_some_and(|it| it != Purpose::Save);
    match name {
        "SIGUSR1" if is_in_background && !matches!(cx.suspended_for(), Some(Cause::Snapshot)) => {
            snapshot::cancel(cx)
        }
        "SIGUSR1" => {}
        "SIGINT" if cx.lifecycle.is_shutting_down => {
            cx.log.warning("You insist... exiting now.");
            cx.lifecycle.is_insisted = true;
            snapshot::cancel(cx);
        }
        _ => {
            cx.log.warning(format_args!("Received {name} scheduling shutdown..."));
            cx.lifecycle.signal = Some(name.into());
        }
    }
}

/// Acts on a signal to end, if one has come.
pub(crate) fn obey_signal(cx: &mut Context) {
    let Some(signal) = cx.lifecycle.signal.take() else { return };
    let Config { shutdown_on_sigint, shutdown_on_sigterm, .. } = cx.config;
    let how = if signal == "SIGINT" { shutdown_on_sigint } else { shutdown_on_sigterm };
    // A failure is logged, and the server carries on.
    let _ = shut_down(cx, how, &mut Reply::default());
}

/// Forgets a signal that has not yet been acted on.
pub(crate) fn abort_shutdown(cx: &mut Context) -> Outcome {
    cx.lifecycle.signal.take().ok_or(Error::new("ERR No shutdown in progress."))?;
    cx.log.notice("Shutdown manually aborted.");
    Ok(())
}

/// Ends the process, unless that would lose data that should have been kept.
pub(crate) fn shut_down(cx: &mut Context, how: Shutdown, reply: &mut Reply) -> Outcome {
    cx.log.notice("User requested shutdown...");
    cx.lifecycle.is_shutting_down = true;
    // What is half loaded is never saved over the file that it comes from.
    let kept = if cx.persistence.loading.is_some() { Ok(()) } else { keep_data(cx, how, reply) };
    cx.after(kept, reply, move |cx, kept, _| {
        if kept.is_err() && !how.force && !cx.lifecycle.is_insisted {
            cx.lifecycle.is_shutting_down = false;
            cx.log.warning(
                "Errors trying to shut down the server. Check the logs for more information.",
            );
            return Err(FAILED);
        }
        snapshot::cancel(cx);
        cx.wait_for(Cause::Snapshot, move |cx, _| {
            cx.log.warning("Redis is now ready to exit, bye bye...");
            let is_cut_short = kept.is_err() && cx.lifecycle.is_insisted;
            cx.exit = Some(if is_cut_short {
                Err("ended before the dump was saved".into())
            } else {
                Ok(())
            });
            tell_systemd(cx, "STOPPING=1\n")
        })
    })
}

/// Syncs the log, and saves the dump if that is wanted.
fn keep_data(cx: &mut Context, how: Shutdown, reply: &mut Reply) -> Outcome {
    if cx.config.appendonly && !cx.persistence.aof.is_complete() && !how.force {
        cx.log.warning("Writing initial AOF, can't exit.");
        return Err(FAILED);
    }
    let flushed = aof::flush(cx, true);
    cx.after(flushed, reply, move |cx, _, reply| {
        if cx.persistence.aof.fault().is_some() && !how.force {
            cx.log.warning("Error trying to write the AOF, can't exit.");
            return Err(FAILED);
        }
        if !how.save.unwrap_or(!cx.config.save.is_empty()) {
            return Ok(());
        }
        if cx.scripts.running.as_ref().is_some_and(|script| script.is_midway()) {
            cx.log.warning("Not saving the dump, which would hold half of a script's writes.");
            return Ok(());
        }
        cx.log.notice("Saving the final RDB snapshot before exiting.");
        let saved = dump::save(cx);
        cx.after(saved, reply, move |cx, saved, _| {
            let ending =
                if how.force || cx.lifecycle.is_insisted { "exiting anyway" } else { "can't exit" };
            saved.inspect_err(|_| {
                cx.log.warning(format_args!("Error trying to save the DB, {ending}."))
            })
        })
    })
}
