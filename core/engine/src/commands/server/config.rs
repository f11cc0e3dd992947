//! `CONFIG`: reading and changing options.

use russet_text::glob;

use crate::commands::prelude::*;
use crate::config::{self, Access, Config, SETTINGS};
use crate::stats::Stats;

const ADMIN: &str = "admin noscript loading stale";

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::container("config").doc("2.0.0", "", "Reads and changes options."),
    Command::server("config|get", -3, get).flags(ADMIN)
        .doc("2.0.0", "pattern [pattern ...]", "Gives the options whose names match."),
    Command::server("config|resetstat", 2, resetstat).flags(ADMIN).tips(EVERY_NODE)
        .doc("2.0.0", "", "Sets the statistics back to zero."),
    Command::server("config|set", -4, set).flags(ADMIN).tips(EVERY_NODE)
        .doc("2.0.0", "option value [option value ...]", "Changes options, all of them or none."),
    Command::help("config|help", "5.0.0"),
];

fn get(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let patterns: Vec<Vec<u8>> =
        args[2..].iter().map(|pattern| pattern.to_ascii_lowercase()).collect();
    let named =
        SETTINGS.iter().flat_map(|setting| setting.names.iter().map(move |name| (*name, setting)));
    let found: Vec<_> = named
        .filter(|(name, _)| patterns.iter().any(|it| glob::matches(it, name.as_bytes())))
        .collect();
    reply.map(found.len());
    found
        .into_iter()
        .for_each(|(name, setting)| _ = reply.put(name).put(&*(setting.get)(&cx.config)));
    Ok(())
}

fn failure(name: &[u8], cause: &str) -> Error {
    Error::quoting(
        "ERR CONFIG SET failed (possibly related to argument '",
        name,
        &format!("') - {cause}"),
    )
}

/// The options as they would be with these changes.
fn changed(cx: &mut Context, pairs: &[[&[u8]; 2]]) -> Result<Config, Error> {
    let is_trusted = cx.config.enable_protected_configs.allows(&cx.client().endpoints);
    let (mut config, mut seen) = (cx.config.clone(), Vec::new());
    for [name, value] in pairs {
        let unknown = || {
            Error::quoting(
                "ERR Unknown option or number of arguments for CONFIG SET - '",
                name,
                "'",
            )
        };
        let setting = config::find(name).ok_or_else(unknown)?;
        let outcome = match (setting.access, str::from_utf8(value)) {
            (Access::Fixed, _) => Err("can't set immutable config".into()),
            (Access::Protected, _) if !is_trusted => Err("can't set protected config".into()),
            _ if seen.contains(&setting.names) => Err("duplicate parameter".into()),
            (_, Err(_)) => Err("argument must be UTF-8".into()),
            (_, Ok(text)) => (setting.set)(&mut config, text),
        };
        outcome.map_err(|cause| failure(name, &cause))?;
        seen.push(setting.names);
    }
    Ok(config)
}

fn set(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let (pairs, []) = args[2..].as_chunks() else { return Err(Error::SYNTAX) };
    let (new, first_name) = (changed(cx, pairs)?, args[2].to_vec());
    let old = std::mem::replace(&mut cx.config, new);
    let applied = config::apply(cx, Some(&old), reply);
    cx.after(applied, reply, move |cx, applied, reply| {
        let Err(cause) = applied else { return reply.ok() };
        let refused = std::mem::replace(&mut cx.config, old);
        let restored = config::apply(cx, Some(&refused), reply);
        cx.after(restored, reply, move |_, _, _| {
            Err(failure(&first_name, &String::from_utf8_lossy(cause.text())))
        })
    })
}

fn resetstat(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    (cx.stats, cx.db.stats) = (Stats::new(cx.commands.len()), Default::default());
    reply.ok()
}
