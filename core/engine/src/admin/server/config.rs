//! `CONFIG`: reading and changing options.

use std::fmt::Display;

use russet_config::rewrite::Coverage;
use russet_config::{Access, Config, Setting, ValueError};
use russet_replication::SyncStats;
use russet_text::glob;

use crate::admin::prelude::*;
use crate::lifecycle::config_file;
use crate::lifecycle::options::{self, ApplyError, TlsFiles};
use crate::monitoring::stats::Stats;
use crate::request::wiring::acl;

const ADMIN_ANY_TIME: &[Flags] = &[ADMIN, NOSCRIPT, LOADING, STALE];

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::container("config")
        .since("2.0.0")
        .summary("Reads and changes options."),
    Command::server("config|get", -3, get)
        .flags(ADMIN_ANY_TIME)
        .since("2.0.0")
        .syntax("pattern [pattern ...]")
        .summary("Gives the options whose names match."),
    Command::server("config|resetstat", 2, resetstat)
        .flags(ADMIN_ANY_TIME)
        .tips(EVERY_NODE)
        .since("2.0.0")
        .summary("Sets the statistics back to zero."),
    Command::suspending("config|rewrite", 2, rewrite_changed)
        .flags(ADMIN_ANY_TIME)
        .tips(EVERY_NODE)
        .since("2.8.0")
        .summary("Brings the configuration file up to date, and keeps its comments and order."),
    Command::suspending("config|set", -4, set)
        .flags(ADMIN_ANY_TIME)
        .tips(EVERY_NODE)
        .secrets(is_secret_value)
        .since("2.0.0")
        .syntax("option value [option value ...]")
        .summary("Changes options, all of them or none."),
    Command::help("config|help", "5.0.0"),
];

fn get(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let mut found: Vec<(&[u8], &Setting)> = Vec::new();
    let mut patterns = Vec::new();

    // A name finds even a hidden option, and is given back as it was spelt.
    for &word in &args[2..] {
        if word.iter().any(|byte| b"*?[\\".contains(byte)) {
            patterns.push(word.to_ascii_lowercase());
        } else if let Some(setting) = russet_config::find(word)
            && !has_name(&found, word)
        {
            found.push((word, setting));
        }
    }
    if !patterns.is_empty() {
        let matching = settings_matching(&patterns, &found);
        found.extend(matching);
    }

    reply.map(found.len());
    for (name, setting) in found {
        reply.put(name).put(setting.get(&cx.config).as_str());
    }
    Ok(())
}

fn has_name(options: &[(&[u8], &Setting)], name: &[u8]) -> bool {
    let mut options = options.iter();
    options.any(|(known, _)| known.eq_ignore_ascii_case(name))
}

/// Each name that matches a pattern and is not among the `named`, with its option.
fn settings_matching(
    patterns: &[Vec<u8>],
    named: &[(&[u8], &Setting)],
) -> Vec<(&'static [u8], &'static Setting)> {
    let mut found = Vec::new();
    for setting in russet_config::settings().filter(|it| it.access != Access::Hidden) {
        for name in setting.names.iter().map(|name| name.as_bytes()) {
            let is_match = patterns.iter().any(|pattern| glob::matches(pattern, name));
            if is_match && !has_name(named, name) {
                found.push((name, setting));
            }
        }
    }
    found
}

/// Why `CONFIG SET` refuses to give an option a value.
#[derive(Debug, thiserror::Error)]
enum SetError {
    #[error("can't set immutable config")]
    Fixed,
    #[error("can't set protected config")]
    Protected,
    #[error("duplicate parameter")]
    Duplicate,
    #[error("argument must be UTF-8")]
    NotUtf8,
    #[error(transparent)]
    Value(#[from] ValueError),
}

/// The error of a `CONFIG SET` that has failed because of the option with this name.
fn failure(name: &[u8], cause: impl Display) -> Error {
    Error::quoting(
        "ERR CONFIG SET failed (possibly related to argument '",
        name,
        &format!("') - {cause}"),
    )
}

/// The options as they would be with some pairs of names and values.
fn changed(cx: &Context, pairs: &[[&[u8]; 2]]) -> Result<Config, Error> {
    let mut config = cx.config.clone();
    let mut earlier = Vec::new();

    for [name, value] in pairs {
        let Some(setting) = russet_config::find(name) else {
            let start = "ERR Unknown option or number of arguments for CONFIG SET - '";
            return Err(Error::quoting(start, name, "'"));
        };
        if must_wait_for_load(cx, setting) {
            return Err(Error::LOADING);
        }

        check_access(cx, setting).map_err(|cause| failure(name, cause))?;
        if earlier.contains(&setting.name()) {
            return Err(failure(name, SetError::Duplicate));
        }
        set_value(&mut config, setting, value).map_err(|cause| failure(name, cause))?;
        earlier.push(setting.name());
    }
    Ok(config)
}

/// Whether a load is under way that depends on an option.
fn must_wait_for_load(cx: &Context, setting: &Setting) -> bool {
    (setting.access == Access::Protected && cx.persistence.loading.is_some())
        || (setting.name() == "appendonly" && cx.replication.is_async_loading())
}

fn check_access(cx: &Context, setting: &Setting) -> Result<(), SetError> {
    let caller = &cx.clients[cx.connection()].endpoints;
    let is_trusted = cx.config.enable_protected_configs.allows(caller);
    match setting.access {
        Access::Fixed => Err(SetError::Fixed),
        Access::Protected if !is_trusted => Err(SetError::Protected),
        _ => Ok(()),
    }
}

fn set_value(config: &mut Config, setting: &Setting, value: &[u8]) -> Result<(), SetError> {
    let text = str::from_utf8(value).map_err(|_| SetError::NotUtf8)?;
    Ok(setting.set(config, text)?)
}

/// Whether a word of `CONFIG SET` is the value of a secret option, or of an unknown one, which may
/// be a secret one misspelt.
fn is_secret_value(args: Args, position: usize) -> bool {
    let is_value = position > 2 && position % 2 == 1;
    is_value
        && russet_config::find(args[position - 1])
            .is_none_or(|setting| setting.access == Access::Secret)
}

fn set(cx: &mut Context, args: Args) -> Progress {
    let (pairs, []) = args[2..].as_chunks() else {
        return Err(Error::SYNTAX);
    };
    let new = changed(cx, pairs)?;

    let names: Vec<String> = pairs
        .iter()
        .map(|[name, _]| String::from_utf8_lossy(name).to_ascii_lowercase())
        .collect();
    let tls_files = if names.iter().any(|name| name.starts_with("tls-")) {
        TlsFiles::Reload
    } else {
        TlsFiles::Keep
    };

    let old = std::mem::replace(&mut cx.config, new);
    options::apply(cx, Some(&old), tls_files).then(cx, move |cx, applied| match applied {
        Ok(()) => accept(cx, &names),
        Err(cause) => restore(cx, old, blame(&names, &cause)),
    })
}

/// Ends a `CONFIG SET` whose options are in effect.
fn accept(cx: &mut Context, names: &[String]) -> Progress {
    if names.iter().any(|name| name == "requirepass") {
        acl::require_password(cx);
    }

    for name in names {
        if let Some(warning) = cx.config.warning_for_change(name) {
            cx.log.warning(warning);
        }
    }
    finished(cx.reply.ok())
}

/// Puts the old options back into effect, and then fails.
fn restore(cx: &mut Context, old: Config, error: Error) -> Progress {
    let refused = std::mem::replace(&mut cx.config, old);
    options::apply(cx, Some(&refused), TlsFiles::Keep).then(cx, |_, _| Err(error))
}

/// The error for options that were valid, but could not be put into effect.
fn blame(names: &[String], cause: &ApplyError) -> Error {
    if let ApplyError::Listen(_) = cause {
        for name in names {
            let problem = match name.as_str() {
                "bind" => "Failed to bind to specified addresses",
                "port" | "tls-port" => "Unable to listen on this port",
                _ => continue,
            };
            return failure(name.as_bytes(), format_args!("{problem}: {cause}"));
        }
    }
    failure(names[0].as_bytes(), cause)
}

fn rewrite_changed(cx: &mut Context, _: Args) -> Progress {
    rewrite(cx, Coverage::Changed)
}

/// Brings the configuration file up to date.
pub(super) fn rewrite(cx: &mut Context, coverage: Coverage) -> Progress {
    let Some(path) = cx.config_path.clone() else {
        return Err(Error::new(
            "ERR The server is running without a config file",
        ));
    };

    config_file::rewrite(cx, path, coverage).then(cx, |cx, rewritten| {
        rewritten.map_err(|cause| format!("ERR Rewriting config file: {cause}"))?;
        cx.log.notice("CONFIG REWRITE executed with success.");
        finished(cx.reply.ok())
    })
}

fn resetstat(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cx.stats = Stats::new(cx.commands.len());
    cx.db.reset_stats();
    if let Some(cluster) = &mut cx.cluster {
        cluster.reset_slot_usage();
    }
    cx.replication.stats = SyncStats::default();
    cx.persistence.aof.delayed_syncs = 0;
    cx.scripts.cache.evicted = 0;
    reply.ok()
}
