//! `MONITOR` and `LATENCY`.

use std::collections::BTreeSet;

use russet_command::CommandId;

use crate::admin::prelude::*;
use crate::monitoring::histogram::Histogram;
use crate::monitoring::latency::{LatencyEvent, LatencyHistory};

/// How many rows the bars of `LATENCY GRAPH` have.
const GRAPH_HEIGHT: u64 = 4;
/// The last bucket of `LATENCY HISTOGRAM` is of two to this power microseconds: about a second.
const MAX_BUCKET_POWER: u32 = 20;
/// What counts as a microsecond in `LATENCY HISTOGRAM`, whose buckets end at powers of two.
const BUCKET_NANOS_PER_MICRO: u64 = 1_024;

const ADMIN_ANY_TIME: &[Flags] = &[ADMIN, NOSCRIPT, LOADING, STALE];
/// The tips of a command whose replies from several nodes cannot be merged.
const PER_NODE: &[Tip] = &[
    Tip::NondeterministicOutput,
    Tip::RequestAllNodes,
    Tip::ResponseSpecial,
];

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::server("monitor", 1, monitor)
        .flags(ADMIN_ANY_TIME)
        .since("1.0.0")
        .summary("Sends this connection each command that is run from now on."),
    Command::container("latency")
        .since("2.8.13")
        .summary("Tells when the server was slow, and why."),
    Command::server("latency|doctor", 2, latency_doctor)
        .flags(ADMIN_ANY_TIME)
        .tips(PER_NODE)
        .since("2.8.13")
        .summary("Sums up each kind of slow event, with advice."),
    Command::server("latency|graph", 3, latency_graph)
        .flags(ADMIN_ANY_TIME)
        .tips(PER_NODE)
        .since("2.8.13")
        .syntax("event")
        .summary("Draws the samples of an event."),
    Command::help("latency|help", "2.8.13"),
    Command::server("latency|histogram", -2, latency_histogram)
        .flags(ADMIN_ANY_TIME)
        .tips(PER_NODE)
        .since("7.0.0")
        .syntax("[command [command ...]]")
        .summary("Counts the calls that took up to each power of two of microseconds."),
    Command::server("latency|history", 3, latency_history)
        .flags(ADMIN_ANY_TIME)
        .tips(PER_NODE)
        .since("2.8.13")
        .syntax("event")
        .summary("Lists the samples of an event."),
    Command::server("latency|latest", 2, latency_latest)
        .flags(ADMIN_ANY_TIME)
        .tips(PER_NODE)
        .since("2.8.13")
        .summary("Gives the last and the worst sample of each event."),
    Command::server("latency|reset", -2, latency_reset)
        .flags(ADMIN_ANY_TIME)
        .tips(&[Tip::RequestAllNodes, Tip::ResponseAggSum])
        .since("2.8.13")
        .syntax("[event [event ...]]")
        .summary("Forgets the samples of some events, or of all."),
];

fn monitor(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    if !cx.db.may_block {
        return Err(Error::new(
            "ERR MONITOR isn't allowed for DENY BLOCKING client",
        ));
    }

    // As in Redis, a client that is a monitor already gets no reply.
    let is_new = cx.monitoring.monitors.insert(cx.connection());
    if is_new { reply.ok() } else { Ok(()) }
}

fn latency_history(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let Some(history) = cx.monitoring.latency.history(args[2]) else {
        return reply.send_empty(Aggregate::Array);
    };

    reply.array(history.samples.len());
    for sample in &history.samples {
        reply.array(2).put(sample.time).put(sample.millis);
    }
    Ok(())
}

fn latency_latest(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let events = &cx.monitoring.latency.events;

    reply.array(events.len());
    for (event, history) in events {
        let newest = history.newest();
        reply.array(4);
        reply.put(event.name());
        reply.put(newest.time);
        reply.put(newest.millis);
        reply.put(history.worst_millis);
    }
    Ok(())
}

fn latency_reset(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let events = &mut cx.monitoring.latency.events;
    let count_before = events.len();

    match &args[2..] {
        [] => events.clear(),
        names => events.retain(|event, _| !names.contains(&event.name().as_bytes())),
    }
    reply.send(count_before - events.len())
}

fn latency_graph(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let name = args[2];
    let Some(history) = cx.monitoring.latency.history(name) else {
        let complaint = "ERR No samples available for event '";
        return Err(Error::quoting(complaint, name, "'"));
    };

    let graph = draw_graph(&String::from_utf8_lossy(name), history, cx.clock.seconds());
    reply.verbatim(graph.as_bytes());
    Ok(())
}

/// Draws a bar for each sample of an event. `now` is in seconds since 1970.
fn draw_graph(name: &str, history: &LatencyHistory, now: u64) -> String {
    let latencies = history.samples.iter().map(|sample| sample.millis);
    let low = latencies.clone().min().unwrap_or(0);
    let high = latencies.max().unwrap_or(0);
    let worst = history.worst_millis;
    let mut text = format!("{name} - high {high} ms, low {low} ms (all time high {worst} ms)\n");

    for row in (0..GRAPH_HEIGHT).rev() {
        for sample in &history.samples {
            let reaches_row = sample.millis * GRAPH_HEIGHT > row * high;
            text.push(if reaches_row { '#' } else { ' ' });
        }
        text.push('\n');
    }

    let oldest = now.saturating_sub(history.oldest().time);
    let newest = now.saturating_sub(history.newest().time);
    format!("{text}A column for each sample, from {oldest} to {newest} seconds ago.\n")
}

fn latency_doctor(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let events = &cx.monitoring.latency.events;
    let findings: String = events
        .iter()
        .map(|(&event, history)| diagnose(event, history))
        .collect();

    let report = if !findings.is_empty() {
        &findings
    } else if cx.config.latency_threshold == 0 {
        "Latency monitoring is off. \
         CONFIG SET latency-monitor-threshold MILLISECONDS turns it on.\n"
    } else {
        "Nothing has taken as long as latency-monitor-threshold.\n"
    };
    reply.verbatim(report.as_bytes());
    Ok(())
}

/// Sums up the samples of an event in one line, and gives advice in another.
fn diagnose(event: LatencyEvent, history: &LatencyHistory) -> String {
    let count = history.samples.len() as u64;
    let total: u64 = history.samples.iter().map(|sample| sample.millis).sum();
    let mean = total / count.max(1);
    let worst = history.worst_millis;

    let name = event.name();
    let advice = event.advice();
    format!("{name}: samples {count}, mean {mean} ms, worst {worst} ms.\n  {advice}\n")
}

fn latency_histogram(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let times_of = |id: CommandId| &cx.stats.commands[id.index()].times;
    let mut ids = commands_named(cx, &args[2..]);
    ids.retain(|&id| !times_of(id).is_empty());

    reply.map(ids.len());
    for id in ids {
        reply.put(cx.commands[id].spec.name);
        write_histogram(times_of(id), reply);
    }
    Ok(())
}

/// The commands of some names, each once and with its subcommands. No names stand for all.
fn commands_named(cx: &Context, names: Args) -> Vec<CommandId> {
    if names.is_empty() {
        return cx.commands.iter().map(|(id, _)| id).collect();
    }

    let mut ids = Vec::new();
    let mut seen = BTreeSet::new();
    for name in names {
        let name = String::from_utf8_lossy(name).to_ascii_lowercase();
        let Some(command) = cx.commands.named(&name) else {
            continue;
        };
        for id in cx.commands.family(command) {
            let is_new = seen.insert(id.index());
            if is_new {
                ids.push(id);
            }
        }
    }
    ids
}

/// Writes how many calls ended within each power of two of microseconds. The counts are
/// cumulative, and one that has not risen is left out.
fn write_histogram(times: &Histogram, reply: &mut Reply) {
    let mut buckets = Vec::new();
    let mut last_count = 0;
    for power in 0..=MAX_BUCKET_POWER {
        let micros: u64 = 1 << power;
        let count = times.count_below(micros * BUCKET_NANOS_PER_MICRO);
        if count > last_count {
            buckets.push((micros, count));
            last_count = count;
        }
    }

    reply.map(2);
    reply.put("calls").put(times.count());
    reply.put("histogram_usec").map(buckets.len());
    for (micros, count) in buckets {
        reply.put(micros).put(count);
    }
}

#[cfg(test)]
mod tests {
    use crate::admin::TABLE;
    use crate::monitoring::slow_log;

    /// Each command that has secrets, and a request in which those are the words in brackets.
    const REQUESTS: &[(&str, &str)] = &[
        ("auth", "auth [user] [password]"),
        ("hello", "hello 3 AUTH [user] [password] setname name"),
        ("acl|setuser", "acl setuser [user] [on] [>password]"),
        ("acl|getuser", "acl getuser [user]"),
        ("acl|deluser", "acl deluser [user] [other]"),
        ("acl|dryrun", "acl dryrun user auth [password]"),
        ("config|set", "config set hz 10 requirepass [password]"),
        ("config|set", "config set masterauth [one] misspelt [two]"),
        ("migrate", "migrate host 1 key 0 5 auth [password] copy"),
        ("migrate", "migrate host 1 key 0 5 auth2 [user] [pass] copy"),
        ("sentinel|set", "sentinel set m auth-pass [pass] quorum 2"),
        ("sentinel|config", "sentinel config set sentinel-pass [p]"),
    ];

    #[test]
    fn exactly_the_secrets_of_a_request_are_redacted() {
        for &(name, request) in REQUESTS {
            let mut commands = TABLE.iter().flat_map(|&(_, commands)| commands);
            let command = commands.find(|command| command.spec.name == name).unwrap();
            let args: Vec<&[u8]> = request.split(' ').map(str::as_bytes).collect();

            let shown = slow_log::abridge(&command.spec, &args);

            let expected: Vec<&[u8]> = args
                .iter()
                .map(|&word| if word[0] == b'[' { b"(redacted)" } else { word })
                .collect();
            assert_eq!(shown.borrow(), expected, "{request}");
        }
    }
}
