//! A cluster whose slots move atomically while clients count.
//!
//! In some seeds only the migrations are disturbed, and no write may be lost. In the others
//! anything goes wrong, which may lose recent writes but no key that every node had on its disk.

use std::collections::BTreeMap;

use russet_tests::Value;

use crate::cluster::{build, is_whole, owners, text};
use crate::world::{MILLI, host, machine_at};
use crate::{Verdict, World};

const MASTERS: usize = 3;
const NODES: usize = 2 * MASTERS;
/// How many hash tags the keys have.
const TAGS: u8 = 6;
/// How many counters each tag has.
const COUNTERS: u8 = 3;
/// How many keys each tag has that are written once, before any fault.
const OLD_KEYS: u8 = 12;
const MAX_REDIRECTIONS: usize = 5;
/// For how many milliseconds a client waits, which is longer than a pause of writes.
const PATIENCE: u64 = 12_000;
/// One in so many steps has a fault.
const STEPS_PER_FAULT: u8 = 10;

/// A snapshot takes some tens of milliseconds, so that writes and faults fall within it.
const OPTIONS: &str = "cluster-node-timeout 2000
appendonly yes
appendfsync always
enable-debug-command yes
repl-timeout 4
repl-ping-replica-period 1
rdb-key-save-delay 3000";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Faults {
    /// Links break, migrations are cancelled, and other snapshots get in their way.
    Harmless,
    /// Nodes also crash, freeze, are cut off and fail over.
    Any,
}

struct Scenario {
    faults: Faults,
    /// What each counter holds, if no write has been lost.
    counts: BTreeMap<String, u64>,
    /// Whether any migration has been seen to succeed.
    has_moved: bool,
}

/// Plays the scenario.
pub fn run(world: &mut World) -> Verdict {
    let faults = if world.rng.bool() {
        Faults::Harmless
    } else {
        Faults::Any
    };
    let mut scenario = Scenario {
        faults,
        counts: BTreeMap::new(),
        has_moved: false,
    };

    build(world, MASTERS, OPTIONS)?;
    for key in old_keys() {
        routed(world, &format!("SET {key} old"))?;
    }
    world.until(30, replicas_agree)?;

    world.network.latency = [MILLI, 20 * MILLI, 100 * MILLI][world.rng.usize(..3)];
    for _ in 0..world.rng.u8(4..10) {
        start_migration(world);
        scenario.live_through_migration(world)?;
    }

    // Whatever has happened, slots can still be moved.
    world.calm();
    world.until(60, is_at_rest)?;
    scenario.has_moved = false;
    world.until(60, |world| {
        start_migration(world);
        world.until(30, is_at_rest)?;
        scenario.check_log(world)?;
        if !scenario.has_moved {
            return Err("no migration succeeds".into());
        }
        Ok(())
    })?;

    world.until(60, replicas_agree)?;
    scenario.audit(world)
}

fn old_keys() -> impl Iterator<Item = String> {
    (0..TAGS).flat_map(|tag| (0..OLD_KEYS).map(move |number| format!("{{{tag}}}old{number}")))
}

/// Runs a request as a cluster client would, and gives the reply if any node serves it.
fn routed(world: &mut World, request: &str) -> Result<Option<String>, String> {
    let mut node = world.rng.usize(..NODES);
    for _ in 0..MAX_REDIRECTIONS {
        let Some(reply) = world.call_within(PATIENCE, node, &[request]) else {
            return Ok(None);
        };

        let reply = reply.text();
        match reply.split([' ', ':']).collect::<Vec<_>>()[..] {
            ["MOVED", _, address, _] => node = machine_at(address).unwrap_or(node),
            ["ASK" | "TRYAGAIN", ..] => return Err(format!("{} said {reply}", host(node))),
            _ => return Ok(Some(reply)),
        }
    }
    Ok(None)
}

/// Asks the owner of some tag's slot to move that to any master. The owner may refuse.
fn start_migration(world: &mut World) {
    let asked = world.rng.usize(..NODES);
    let tag = world.rng.u8(..TAGS);
    let Ok(slot) = text(world, asked, &format!("CLUSTER KEYSLOT {tag}")).parse() else {
        return;
    };

    let ranges = owners(world, asked);
    let source = ranges.iter().find(|range| range.slots.contains(&slot));
    let (Some(source), Some(target)) = (source, world.rng.choice(&ranges)) else {
        return;
    };

    let target_id = text(world, target.owner, "CLUSTER MYID");
    let request = format!("CLUSTER MIGRATESLOTS SLOTSRANGE {slot} {slot} NODE {target_id}");
    text(world, source.owner, &request);
}

/// Whether a node takes part in a migration that has not ended.
fn is_migrating(world: &mut World, node: usize) -> bool {
    let Some(Value::Many(_, jobs)) = world.call(node, &["CLUSTER GETSLOTMIGRATIONS"]) else {
        return false;
    };

    let is_ending = |word: &Value| ["success", "failed", "cancelled"].contains(&&*word.text());
    jobs.into_iter()
        .any(|job| !job.items().iter().any(is_ending))
}

/// Whether the cluster is whole, and no migration has left anything for an operator to end.
fn is_at_rest(world: &mut World) -> Verdict {
    for node in 0..NODES {
        if is_migrating(world, node) {
            return Err(format!("a migration of {} has not ended", host(node)));
        }
        if text(world, node, "CLUSTER NODES").contains('[') {
            return Err(format!("{} has an open slot", host(node)));
        }
    }
    is_whole(world)
}

/// Whether each replica has the very data of its master, hidden keys included.
fn replicas_agree(world: &mut World) -> Verdict {
    for node in 0..NODES {
        let Some(master) = machine_at(&world.info(node, "replication", "master_host")) else {
            continue;
        };
        if text(world, node, "DEBUG DIGEST") != text(world, master, "DEBUG DIGEST") {
            return Err(format!("{} differs from its master", host(node)));
        }
    }
    Ok(())
}

impl Scenario {
    /// Lets time go by, with writes and faults. Only under any faults may migrations overlap.
    fn live_through_migration(&mut self, world: &mut World) -> Verdict {
        for _ in 0..world.rng.u8(5..40) {
            self.count(world)?;

            let pause = world.rng.u64(..60);
            world.pass(pause);
            if world.rng.u8(..STEPS_PER_FAULT) == 0 {
                self.disturb(world);
            }
            self.check_log(world)?;
        }

        if self.faults == Faults::Harmless {
            world.until(60, is_at_rest)?;
        }
        Ok(())
    }

    /// Adds one to some counter.
    fn count(&mut self, world: &mut World) -> Verdict {
        let key = format!("{{{}}}{}", world.rng.u8(..TAGS), world.rng.u8(..COUNTERS));
        let reply = routed(world, &format!("INCR {key}"))?;
        let Some(sum) = reply.and_then(|reply| reply.parse::<u64>().ok()) else {
            return Ok(());
        };

        let count = self.counts.entry(key.clone()).or_default();
        *count += 1;
        if sum != *count && self.faults == Faults::Harmless {
            return Err(format!("{key} has been counted to {sum}, not to {count}"));
        }
        Ok(())
    }

    fn disturb(&self, world: &mut World) {
        const HARMLESS_REQUESTS: [&str; 4] = [
            "CLUSTER CANCELSLOTMIGRATIONS",
            "SAVE",
            "BGSAVE",
            "BGREWRITEAOF",
        ];

        let busy = (0..NODES).filter(|&node| is_migrating(world, node));
        let busy: Vec<usize> = busy.collect();
        let any_node = world.rng.usize(..NODES);
        let victim = world.rng.choice(busy).unwrap_or(any_node);

        match (self.faults, world.rng.u8(..4)) {
            (Faults::Any, 0 | 1) => world.disturb(victim),
            (Faults::Any, 2) => {
                text(world, any_node, "CLUSTER FAILOVER");
            }
            (Faults::Harmless, 0) => world.reset_links(victim),
            _ => {
                let request = HARMLESS_REQUESTS[world.rng.usize(..HARMLESS_REQUESTS.len())];
                text(world, victim, request);
            }
        }
    }

    fn check_log(&mut self, world: &mut World) -> Verdict {
        for (node, line) in std::mem::take(&mut world.lines) {
            if line.contains("CRITICAL") {
                return Err(format!("{}: {line}", host(node)));
            }
            self.has_moved |= line.ends_with("has succeeded.");
        }
        Ok(())
    }

    /// Whether the masters between them hold each key that they must, once, and serve it.
    fn audit(&self, world: &mut World) -> Verdict {
        let mut found = BTreeMap::new();
        for node in 0..NODES {
            if world.info(node, "replication", "role") != "master" {
                continue;
            }

            let keys = world.call(node, &["KEYS *"]).map(Value::items);
            for key in keys.unwrap_or_default().iter().map(Value::text) {
                let value = text(world, node, &format!("GET {key}"));
                if value.starts_with("MOVED") {
                    return Err(format!("{} has {key} of another's slot", host(node)));
                }
                found.insert(key, value);
            }
        }

        for key in old_keys() {
            if found.remove(&key).is_none() {
                return Err(format!("{key} has been lost"));
            }
        }

        let counts = self.counts.iter();
        let expected = counts.map(|(key, count)| (key.clone(), count.to_string()));
        let expected = BTreeMap::from_iter(expected);
        if self.faults == Faults::Harmless && found != expected {
            return Err(format!("the masters hold {found:?}, and not {expected:?}"));
        }
        Ok(())
    }
}
