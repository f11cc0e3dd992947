//! `INFO`: what the server is, holds and has done.

mod memory;
mod persistence;
mod replication;
mod report;
mod sentinel;
mod server;
mod stats;

use report::Report;
use russet_interface::Usage;

use crate::RUSSET_VERSION;
use crate::admin::prelude::*;
use crate::request::client_info::describe_client;
use crate::request::suspension::measure_process;

pub(in crate::admin) const COMMANDS: &[Command] = &[Command::suspending("info", -1, info)
    .flags(&[LOADING, STALE])
    .categories(&[Categories::DANGEROUS])
    .tips(&[
        Tip::NondeterministicOutput,
        Tip::RequestAllShards,
        Tip::ResponseSpecial,
    ])
    .traits(&[Traits::IN_SENTINEL])
    .since("1.0.0")
    .syntax("[section [section ...]]")
    .summary("Describes the server and gives its statistics.")];

struct Section {
    name: &'static str,
    write: fn(&Context, &mut Report),
    shown: Shown,
    offered: Offered,
}

/// When a section is given although the request does not name it.
#[derive(Clone, Copy)]
enum Shown {
    ByDefault,
    /// For `INFO all` and `INFO everything`.
    WithAll,
    Never,
}

/// Which kind of server has a section.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Offered {
    Both,
    DataServer,
    Sentinel,
}

const fn section(
    name: &'static str,
    write: fn(&Context, &mut Report),
    shown: Shown,
    offered: Offered,
) -> Section {
    Section {
        name,
        write,
        shown,
        offered,
    }
}

#[rustfmt::skip]
const SECTIONS: &[Section] = &[
    section("Server",       server::server,        Shown::ByDefault, Offered::Both),
    section("Clients",      server::clients,       Shown::ByDefault, Offered::Both),
    section("Memory",       memory::describe,      Shown::ByDefault, Offered::DataServer),
    section("Persistence",  persistence::describe, Shown::ByDefault, Offered::DataServer),
    section("Stats",        stats::general,        Shown::ByDefault, Offered::Both),
    section("Replication",  replication::describe, Shown::ByDefault, Offered::DataServer),
    section("CPU",          server::cpu,           Shown::ByDefault, Offered::Both),
    section("Modules",      server::modules,       Shown::ByDefault, Offered::DataServer),
    section("Commandstats", stats::commands,       Shown::WithAll,   Offered::DataServer),
    section("Errorstats",   stats::errors,         Shown::ByDefault, Offered::DataServer),
    section("Latencystats", stats::latencies,      Shown::WithAll,   Offered::DataServer),
    section("Cluster",      server::cluster,       Shown::ByDefault, Offered::DataServer),
    section("Keyspace",     server::keyspace,      Shown::ByDefault, Offered::DataServer),
    section("Debug",        stats::event_loop,     Shown::Never,     Offered::DataServer),
    section("Sentinel",     sentinel::describe,    Shown::ByDefault, Offered::Sentinel),
];

/// The sections that a server of this kind has.
fn offered_sections(cx: &Context) -> Vec<&'static Section> {
    let kind = if cx.sentinel.is_some() {
        Offered::Sentinel
    } else {
        Offered::DataServer
    };
    SECTIONS
        .iter()
        .filter(|section| section.offered == Offered::Both || section.offered == kind)
        .collect()
}

fn info(cx: &mut Context, args: Args) -> Progress {
    let is_named = |name: &str| args[1..].iter().any(|word| word.is(name));
    let wants_all = is_named("all") || is_named("everything");
    let wants_default = wants_all || is_named("default") || args.len() == 1;

    let mut sections = offered_sections(cx);
    sections.retain(|section| {
        let is_implied = match section.shown {
            Shown::ByDefault => wants_default,
            Shown::WithAll => wants_all,
            Shown::Never => false,
        };
        is_implied || is_named(section.name)
    });

    measure_process().on_success(cx, move |cx, usage| {
        let text = render(cx, usage, &sections);
        cx.reply.verbatim(text.as_bytes());
        done(())
    })
}

fn render(cx: &Context, usage: Usage, sections: &[&Section]) -> String {
    let mut report = Report::new(usage);
    for section in sections {
        report.begin_section(section.name);
        (section.write)(cx, &mut report);
    }
    report.into_text()
}

/// The engine's part of a crash report. It has the names of commands, but none of their arguments.
pub(crate) fn crash_report(cx: &Context) -> String {
    let command = cx.caller.and_then(|caller| cx.clients[caller].last_command);
    let name = command.map_or("none", |id| cx.commands[id].spec.name);
    let version = &cx.config.redis_version;
    let mut text = format!("Russet {RUSSET_VERSION} (Redis {version})\nCurrent command: {name}\n");
    if !cx.config.crash_log_enabled {
        return text;
    }

    text += "\n------ INFO OUTPUT ------\n";
    text += &render(cx, Usage::default(), &offered_sections(cx));

    text += "\n------ CLIENT LIST OUTPUT ------\n";
    for (connection, _) in cx.clients.iter() {
        text += &describe_client(cx, connection);
    }
    text
}
