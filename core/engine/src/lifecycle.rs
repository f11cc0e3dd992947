//! Starting and ending.

use crate::args::Word;
use crate::config::Config;
use crate::context::Context;
use crate::error::{Error, Outcome};
use crate::persistence::snapshot::{self, Purpose};
use crate::persistence::{aof, dump};
use crate::reply::Reply;
use crate::suspension::Cause;
use crate::{REDIS_VERSION, RUSSET_VERSION, config, persistence};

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

/// Applies the configuration, loads the data, and opens for business.
pub(crate) fn start(cx: &mut Context) {
    cx.started_at = cx.clock.micros();
    let reply = &mut Reply::default();
    let applied = config::apply(cx, None, reply);
    let started = cx.after(applied, reply, |cx, applied, reply| {
        applied?;
        let (pid, port) = (cx.process.id, cx.config.port);
        cx.log.notice(format_args!(
            "Russet {RUSSET_VERSION} (Redis {REDIS_VERSION}), PID: {pid}, port={port}"
        ));
        cx.log.notice("Server initialized");
        let loaded = persistence::start_up(cx);
        cx.after(loaded, reply, |cx, loaded, _| {
            // The host gives the cause on standard error and in a log file, but not in this log.
            if let (Err(error), "") = (&loaded, &*cx.config.logfile) {
                cx.log.warning(String::from_utf8_lossy(error.text()));
            }
            loaded
        })
    });
    let _ = cx.after(started, reply, |cx, started, _| {
        match started {
            Ok(()) => announce_ready(cx),
            Err(error) => cx.exit = Some(Err(String::from_utf8_lossy(error.text()).into_owned())),
        }
        Ok(())
    });
}

fn announce_ready(cx: &mut Context) {
    let listeners = cx.config.listeners();
    if !listeners.addresses.is_empty() {
        cx.log.notice("Ready to accept connections tcp");
    }
    if listeners.unix_socket.is_some() {
        cx.log.notice("Ready to accept connections unix");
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
            Ok(())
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
