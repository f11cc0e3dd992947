//! `INFO`: what the server is, holds and has done.

mod memory;
mod persistence;
mod replication;
mod report;
mod sentinel;
mod server;
mod stats;
mod text;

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
    sample: Option<Sample>,
}

impl Section {
    const fn needs(mut self, sample: Sample) -> Self {
        self.sample = Some(sample);
        self
    }
}

/// What must be taken before a section is written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sample {
    /// The memory and the processor time of the process, which only the host knows.
    Usage,
    /// The largest buffers of clients.
    Buffers,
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
        sample: None,
    }
}

#[rustfmt::skip]
const SECTIONS: &[Section] = &[
    section("Server",       server::server,        Shown::ByDefault, Offered::Both),
    section("Clients",      server::clients,       Shown::ByDefault, Offered::Both)
        .needs(Sample::Buffers),
    section("Memory",       memory::describe,      Shown::ByDefault, Offered::DataServer)
        .needs(Sample::Usage),
    section("Persistence",  persistence::describe, Shown::ByDefault, Offered::DataServer),
    section("Threads",      server::threads,       Shown::ByDefault, Offered::DataServer),
    section("Stats",        stats::general,        Shown::ByDefault, Offered::Both),
    section("Replication",  replication::describe, Shown::ByDefault, Offered::DataServer),
    section("CPU",          server::cpu,           Shown::ByDefault, Offered::Both)
        .needs(Sample::Usage),
    section("Modules",      server::modules,       Shown::ByDefault, Offered::DataServer),
    section("Commandstats", stats::commands,       Shown::WithAll,   Offered::DataServer),
    section("Errorstats",   stats::errors,         Shown::ByDefault, Offered::DataServer),
    section("Latencystats", stats::latencies,      Shown::WithAll,   Offered::DataServer),
    section("Cluster",      server::cluster,       Shown::ByDefault, Offered::DataServer),
    section("Keyspace",     server::keyspace,      Shown::ByDefault, Offered::DataServer),
    section("Debug",        stats::event_loop,     Shown::Never,     Offered::DataServer),
    section("Sentinel",     sentinel::describe,    Shown::ByDefault, Offered::Sentinel),
];

/// Some of the [`SECTIONS`], with a bit for each.
#[derive(Clone, Copy, Default)]
struct Sections(u32);

impl Sections {
    /// The sections that pass a test, among those that a server of this kind has.
    fn offered(cx: &Context, is_wanted: impl Fn(&Section) -> bool) -> Self {
        let kind = if cx.sentinel.is_some() {
            Offered::Sentinel
        } else {
            Offered::DataServer
        };

        let mut sections = Self::default();
        for (index, section) in SECTIONS.iter().enumerate() {
            let is_offered = section.offered == Offered::Both || section.offered == kind;
            if is_offered && is_wanted(section) {
                sections.0 |= 1 << index;
            }
        }
        sections
    }

    fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    fn iter(self) -> impl Iterator<Item = &'static Section> {
        let numbered = SECTIONS.iter().enumerate();
        let chosen = numbered.filter(move |(index, _)| self.0 & (1 << index) != 0);
        chosen.map(|(_, section)| section)
    }

    fn need(self, sample: Sample) -> bool {
        self.iter().any(|section| section.sample == Some(sample))
    }
}

fn requested_sections(cx: &Context, names: Args) -> Sections {
    let is_named = |name: &str| names.iter().any(|word| word.is(name));
    let wants_all = is_named("all") || is_named("everything");
    let wants_default = wants_all || is_named("default") || names.is_empty();

    Sections::offered(cx, |section| {
        let is_implied = match section.shown {
            Shown::ByDefault => wants_default,
            Shown::WithAll => wants_all,
            Shown::Never => false,
        };
        is_implied || is_named(section.name)
    })
}

fn info(cx: &mut Context, args: Args) -> Progress {
    let sections = requested_sections(cx, &args[1..]);
    let now = cx.clock.micros();
    let samples = &mut cx.monitoring.samples;

    if sections.need(Sample::Buffers) {
        samples.refresh_buffers(&cx.clients, now);
    }
    if !sections.need(Sample::Usage) {
        return send(cx, Usage::default(), sections);
    }
    if let Some(usage) = samples.usage(now) {
        return send(cx, usage, sections);
    }

    measure_process().on_success(cx, move |cx, usage| {
        cx.monitoring.samples.set_usage(usage, cx.clock.micros());
        send(cx, usage, sections)
    })
}

fn send(cx: &mut Context, usage: Usage, sections: Sections) -> Progress {
    let text = render(cx, usage, sections);
    cx.reply.verbatim(&text);
    done(())
}

fn render(cx: &Context, usage: Usage, sections: Sections) -> Vec<u8> {
    let mut report = Report::new(usage, sections.len());
    for section in sections.iter() {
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
    let info = render(cx, Usage::default(), Sections::offered(cx, |_| true));
    text += &String::from_utf8_lossy(&info);

    text += "\n------ CLIENT LIST OUTPUT ------\n";
    for (connection, _) in cx.clients.iter() {
        text += &describe_client(cx, connection);
    }
    text
}
