//! Starting and ending.

use crate::args::Word;
use crate::config::Config;
use crate::context::Context;
use crate::error::{Error, Outcome};
use crate::reply::Reply;
use crate::{REDIS_VERSION, RUSSET_VERSION, config, persistence};

/// Applies the configuration, loads the dump, and opens for business.
pub(crate) fn start(cx: &mut Context) {
    cx.started_at = cx.clock.micros();
    let reply = &mut Reply::default();
    let applied = config::apply(cx, None);
    let loaded = cx.after(applied, reply, |cx, applied, _| {
        applied?;
        let (pid, port) = (cx.process.id, cx.config.port);
        cx.log.notice(format_args!(
            "Russet {RUSSET_VERSION} (Redis {REDIS_VERSION}), PID: {pid}, port={port}"
        ));
        cx.log.notice("Server initialized");
        persistence::load(cx, false)
    });
    let _ = cx.after(loaded, reply, |cx, loaded, _| {
        match loaded {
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

/// Acts on a signal to end.
pub(crate) fn terminate(cx: &mut Context, signal: &str) {
    cx.log.warning(format_args!("Received {signal} scheduling shutdown..."));
    let Config { shutdown_on_sigint, shutdown_on_sigterm, .. } = cx.config;
    let how = if signal == "SIGINT" { shutdown_on_sigint } else { shutdown_on_sigterm };
    // A failure is logged, and the server carries on.
    let _ = shut_down(cx, how, &mut Reply::default());
}

/// Ends the process, unless that would lose data that should have been saved.
pub(crate) fn shut_down(cx: &mut Context, how: Shutdown, reply: &mut Reply) -> Outcome {
    cx.log.notice("User requested shutdown...");
    let mut saved = Ok(());
    if how.save.unwrap_or(!cx.config.save.is_empty()) {
        cx.log.notice("Saving the final RDB snapshot before exiting.");
        saved = persistence::save(cx);
    }
    cx.after(saved, reply, move |cx, saved, _| {
        if saved.is_err() && !how.force {
            cx.log.warning("Error trying to save the DB, can't exit.");
            return Err(Error::new("ERR Errors trying to SHUTDOWN. Check logs."));
        }
        cx.log.warning("Redis is now ready to exit, bye bye...");
        cx.exit = Some(Ok(()));
        Ok(())
    })
}
