//! `MEMORY`: what the data and the clients take.

use russet_interface::Usage;
use russet_store::Memory;

use crate::admin::prelude::*;
use crate::request::handlers::with_reply;
use crate::request::suspension::measure_process;
use crate::request::wiring::memory;

const PER_SHARD: &[Tip] = &[
    Tip::NondeterministicOutput,
    Tip::RequestAllShards,
    Tip::ResponseSpecial,
];
/// Below this much data, the fixed costs of a process drown every ratio.
const SMALL: u64 = 5 << 20;
/// The resident bytes that `MEMORY DOCTOR` puts down to the program itself.
const PROGRAM_ALLOWANCE: u64 = 64 << 20;
/// How many fields `MEMORY STATS` has, beside one for each database.
const STATS_FIELDS: usize = 21;

pub(in crate::admin) const COMMANDS: &[Command] = &[
    Command::container("memory")
        .since("4.0.0")
        .summary("Tells where memory goes."),
    Command::suspending("memory|doctor", 2, |cx, _| with_usage(cx, doctor))
        .tips(PER_SHARD)
        .since("4.0.0")
        .summary("Says whether much memory is wasted, and how."),
    Command::server("memory|malloc-stats", 2, malloc_stats)
        .tips(PER_SHARD)
        .since("4.0.0")
        .summary("Tells how full the store's pages are."),
    Command::server("memory|purge", 2, purge)
        .tips(EVERY_SHARD)
        .since("4.0.0")
        .summary(
            "Frees at once what was deleted, compacts the store, and gives free memory to \
             the system.",
        ),
    Command::suspending("memory|stats", 2, |cx, _| with_usage(cx, stats))
        .tips(PER_SHARD)
        .since("4.0.0")
        .summary("Breaks down the memory in use."),
    Command::data("memory|usage", -3, usage)
        .flags(&[READONLY])
        .keys(&[KeySpec::at(2, &[RO])])
        .since("4.0.0")
        .syntax("key [SAMPLES count]")
        .summary("Gives the bytes of a key and its value, with no need to sample."),
    Command::help("memory|help", "4.0.0"),
];

/// The bytes that are held for other servers.
pub(super) struct ServerBuffers {
    pub(super) backlog: u64,
    pub(super) replicas: u64,
    pub(super) bus_links: u64,
}

impl ServerBuffers {
    pub(super) fn of(cx: &Context) -> Self {
        // Replicas share one buffer with the backlog. What it holds beyond the backlog's size is
        // theirs.
        let shared = cx.replication.backlog_memory();
        let backlog = shared.min(cx.config.repl_backlog_size);
        let replicas = if cx.replication.replica_count() > 0 {
            shared - backlog
        } else {
            0
        };

        let cluster = cx.cluster.as_ref();
        Self {
            backlog,
            replicas,
            bus_links: cluster.map_or(0, |cluster| cluster.link_memory()),
        }
    }
}

fn usage(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    // `SAMPLES` is checked and then ignored, since the size is always exact.
    let mut options = Options(&args[3..]);
    while let Some(option) = options.next() {
        if !option.is("SAMPLES") {
            return Err(Error::SYNTAX);
        }
        options.value()?.at_least(0, Error::SYNTAX)?;
    }

    reply.send(db.stored(args[2]).map(|entry| entry.size()))
}

fn purge(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    cx.db.purge();
    memory::release(cx);
    reply.ok()
}

fn malloc_stats(cx: &mut Context, _: Args, reply: &mut Reply) -> Outcome {
    let Memory {
        data,
        aside,
        tables,
        slack,
    } = cx.db.keyspace().memory();

    let text = format!(
        "data: {data}\ntables: {tables}\nfree in pages: {slack}\n\
         put aside for a snapshot: {aside}\n"
    );
    reply.verbatim(text.as_bytes());
    Ok(())
}

fn stats(cx: &mut Context, usage: Usage, reply: &mut Reply) -> Outcome {
    let keyspace = cx.db.keyspace();
    let memory = keyspace.memory();
    let data = memory.data as u64;
    let used = cx.used_memory();
    let peak = cx.stats.peak_memory.max(used);
    let buffers = ServerBuffers::of(cx);

    let databases: Vec<usize> = (0..keyspace.databases())
        .filter(|&database| keyspace.len(database) > 0)
        .collect();
    let keys: usize = databases
        .iter()
        .map(|&database| keyspace.len(database))
        .sum();

    reply.map(STATS_FIELDS + databases.len());
    reply.put("peak.allocated").put(peak);
    reply.put("total.allocated").put(used);
    reply.put("startup.allocated").put(cx.startup_memory());
    reply.put("replication.backlog").put(buffers.backlog);
    reply.put("clients.slaves").put(buffers.replicas);
    reply.put("clients.normal").put(cx.clients.memory());
    reply.put("cluster.links").put(buffers.bus_links);
    reply.put("aof.buffer").put(cx.aof_buffer_memory());
    reply.put("lua.caches").put(cx.scripts.memory);

    for database in databases {
        let (main, expires) = keyspace.table_sizes(database);
        reply.put(format!("db.{database}").as_str()).map(2);
        reply.put("overhead.hashtable.main").put(main);
        reply.put("overhead.hashtable.expires").put(expires);
    }

    let ratio = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
    let bytes_per_key = memory.used().checked_div(keys).unwrap_or(0);
    let active = used + memory.slack as u64;
    let resident = usage.resident_bytes;
    let fragmentation = resident as i64 - used as i64;

    reply.put("overhead.total").put(used - data);
    reply.put("keys.count").put(keys);
    reply.put("keys.bytes-per-key").put(bytes_per_key);
    reply.put("dataset.bytes").put(data);
    reply
        .put("dataset.percentage")
        .put(100.0 * ratio(data, used));
    reply.put("peak.percentage").put(100.0 * ratio(used, peak));
    reply.put("allocator.allocated").put(used);
    reply.put("allocator.active").put(active);
    reply
        .put("allocator-fragmentation.ratio")
        .put(ratio(active, used));
    reply.put("allocator-fragmentation.bytes").put(memory.slack);
    reply.put("fragmentation").put(ratio(resident, used));
    reply.put("fragmentation.bytes").put(fragmentation);
    Ok(())
}

fn doctor(cx: &mut Context, usage: Usage, reply: &mut Reply) -> Outcome {
    let memory = cx.db.keyspace().memory();
    let used = (memory.used() as u64).max(SMALL);
    let slack = memory.slack as u64;
    let clients = cx.clients.memory();
    let accounted = used + slack + clients + cx.memory_not_counted_for_eviction();

    let mut findings = Vec::new();
    if cx.stats.peak_memory > used * 3 / 2 {
        findings.push("The data was once more than half as large again as it is now.");
    }
    if slack > used * 2 / 5 {
        findings
            .push("Many of the store's pages are partly empty, as after deleting scattered keys.");
    }
    if clients > used / 4 {
        findings.push("Clients hold large buffers. CLIENT LIST shows which, in tot-mem.");
    }
    if usage.resident_bytes > accounted * 2 + PROGRAM_ALLOWANCE {
        findings
            .push("The process holds more than twice what the data and the clients account for.");
    }
    if findings.is_empty() {
        findings.push("No memory is being wasted.");
    }

    let text = findings.join("\n") + "\n";
    reply.verbatim(text.as_bytes());
    Ok(())
}

/// Writes a report that needs to know what the process uses.
fn with_usage(
    cx: &mut Context,
    report: fn(&mut Context, Usage, &mut Reply) -> Outcome,
) -> Progress {
    measure_process().on_success(cx, move |cx, usage| {
        with_reply(cx, |cx, reply| report(cx, usage, reply))
    })
}
