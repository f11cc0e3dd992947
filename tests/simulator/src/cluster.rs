//! A cluster whose slots are moved key by key while clients count. Most seeds have faults.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use russet_tests::Value;

use crate::world::{MILLI, host, machine_at};
use crate::{Fate, Verdict, World};

const SLOTS: usize = 16_384;
const MASTERS: usize = 3;
const NODES: usize = 2 * MASTERS;
/// How many hash tags the keys have.
const TAGS: u8 = 6;
/// How many keys each tag has.
const KEYS: u8 = 4;
/// The node timeout, in milliseconds.
const TIMEOUT: u64 = 1_000;
/// For how many milliseconds an operator waits for a reply.
const PATIENCE: u64 = 3_000;
const MAX_REDIRECTIONS: usize = 5;
/// One in so many steps has a fault.
const STEPS_PER_FAULT: u8 = 12;

/// A node's reply to a request, or nothing if it does not answer.
pub(crate) fn text(world: &mut World, node: usize, request: &str) -> String {
    let reply = world.call_within(PATIENCE, node, &[request]);
    reply.map_or(String::new(), |reply| reply.text())
}

/// Shares out the slots among the first nodes, and introduces every node to the very first.
pub(crate) fn assign_slots(world: &mut World, masters: usize) -> Verdict {
    world.until(5, |world| {
        if !world.machines.iter().all(|machine| machine.is_ready) {
            return Err("a node has not started".into());
        }
        Ok(())
    })?;

    for master in 0..masters {
        let first = SLOTS * master / masters;
        let last = SLOTS * (master + 1) / masters - 1;
        text(
            world,
            master,
            &format!("CLUSTER ADDSLOTSRANGE {first} {last}"),
        );
    }
    for node in 1..world.machines.len() {
        text(world, node, &format!("CLUSTER MEET {} 6379", host(0)));
    }
    Ok(())
}

/// Starts so many masters, each with one replica, and waits until all know all.
pub(crate) fn build(world: &mut World, masters: usize, options: &str) -> Verdict {
    let nodes = 2 * masters;
    let configuration =
        format!("cluster-enabled yes\nsave \"\"\nrepl-diskless-sync-delay 0\n{options}");
    for _ in 0..nodes {
        world.add(&configuration, false);
    }
    assign_slots(world, masters)?;

    world.until(120, |world| {
        for master in 0..masters {
            let replica = masters + master;
            let id = text(world, master, "CLUSTER MYID");
            if world.info(replica, "replication", "master_link_status") != "up" {
                text(world, replica, &format!("CLUSTER REPLICATE {id}"));
            }
        }

        for node in 0..nodes {
            if text(world, node, "CLUSTER NODES").matches("slave").count() != masters {
                return Err("the nodes have not all met".into());
            }
        }
        is_whole(world)
    })
}

/// Some neighbouring slots, and the machine that owns them.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct OwnedRange {
    pub(crate) slots: RangeInclusive<usize>,
    pub(crate) owner: usize,
}

/// Each range of slots and its owner, as a node has them.
pub(crate) fn owners(world: &mut World, node: usize) -> Vec<OwnedRange> {
    let Some(Value::Many(_, ranges)) = world.call(node, &["CLUSTER SLOTS"]) else {
        return Vec::new();
    };
    ranges.into_iter().filter_map(read_range).collect()
}

fn read_range(range: Value) -> Option<OwnedRange> {
    let fields = range.items();
    let first = fields[0].text().parse().ok()?;
    let last = fields[1].text().parse().ok()?;
    let address = fields[2].clone().items()[0].text();

    Some(OwnedRange {
        slots: first..=last,
        owner: machine_at(&address)?,
    })
}

/// Whether every node that is on serves keys, and gives each slot the same working owner.
pub(crate) fn is_whole(world: &mut World) -> Verdict {
    let is_on = |&node: &usize| world.machines[node].core.is_some();
    let nodes: Vec<usize> = (0..world.machines.len()).filter(is_on).collect();

    let expected = owners(world, nodes[0]);
    let served = expected.iter().filter(|range| nodes.contains(&range.owner));
    let served_slots: usize = served.map(|range| range.slots.clone().count()).sum();
    if served_slots != SLOTS {
        return Err(format!("not every slot has a working owner: {expected:?}"));
    }

    for node in nodes {
        let name = host(node);
        let found = owners(world, node);
        if found != expected {
            return Err(format!(
                "{name} has the owners {found:?}, and not {expected:?}"
            ));
        }
        if !text(world, node, "CLUSTER INFO").contains("cluster_state:ok") {
            return Err(format!("{name} is down"));
        }
    }
    Ok(())
}

/// Adds one to a key as a client would, and returns the sum if any node took that.
fn increment(world: &mut World, key: &str) -> Option<u64> {
    let request = format!("INCR {key}");
    let mut node = world.rng.usize(..world.machines.len());
    let mut preamble = "PING";

    for _ in 0..MAX_REDIRECTIONS {
        let reply = world.call(node, &[preamble, &request])?.text();
        let [code @ ("MOVED" | "ASK"), _, place] = reply.split(' ').collect::<Vec<_>>()[..] else {
            return reply.parse().ok();
        };
        node = machine_at(place.split_once(':')?.0)?;
        preamble = if code == "ASK" { "ASKING" } else { "PING" };
    }
    None
}

#[derive(Default)]
struct Witness {
    /// What each key should hold. With faults, any write may be lost.
    counts: BTreeMap<String, u64>,
    has_faults: bool,
    /// Who has won the election of each epoch.
    winners: BTreeMap<String, usize>,
    /// The slots that have been given to another master.
    handed: BTreeSet<usize>,
}

impl Witness {
    /// Lets some time go by, with a few writes.
    fn live(&mut self, world: &mut World) -> Verdict {
        for _ in 0..world.rng.u8(..3) {
            self.count(world)?;
        }

        let pause = world.rng.u64(..100);
        world.pass(pause);
        if self.has_faults && world.rng.u8(..STEPS_PER_FAULT) == 0 {
            let victim = world.rng.usize(..MASTERS);
            world.disturb(victim);
        }
        self.check_log(world)
    }

    /// Adds one to some key.
    fn count(&mut self, world: &mut World) -> Verdict {
        let key = format!("{{{}}}{}", world.rng.u8(..TAGS), world.rng.u8(..KEYS));
        let Some(sum) = increment(world, &key) else {
            return Ok(());
        };

        let count = self.counts.entry(key.clone()).or_default();
        *count += 1;
        if sum != *count && !self.has_faults {
            return Err(format!("{key} has been counted to {sum}, not to {count}"));
        }
        Ok(())
    }

    /// Fails at a second winner of an election, or at a replica that cannot follow its master.
    fn check_log(&mut self, world: &mut World) -> Verdict {
        for (node, line) in std::mem::take(&mut world.lines) {
            let mut earlier_winner = None;
            if let Some(epoch) = line.strip_prefix("Failover election won for epoch ") {
                earlier_winner = self.winners.insert(epoch.into(), node);
            }
            if earlier_winner.is_some() || line.contains("CRITICAL") {
                return Err(format!("{}: {line}", host(node)));
            }
        }
        Ok(())
    }

    /// Takes one step of a move, and lets time go by. Returns whether the node has accepted it.
    fn take_step(&mut self, world: &mut World, node: usize, request: &str) -> Result<bool, String> {
        if text(world, node, request) != "OK" {
            return Ok(false);
        }
        self.live(world)?;
        Ok(true)
    }

    /// Moves the slot of a tag as `redis-cli` would, and gives up at the first refusal.
    fn reshard(&mut self, world: &mut World) -> Verdict {
        let asked = world.rng.usize(..NODES);
        let tag = world.rng.u8(..TAGS);
        let Ok(slot) = text(world, asked, &format!("CLUSTER KEYSLOT {tag}")).parse() else {
            return Ok(());
        };

        let ranges = owners(world, asked);
        let source = ranges.iter().find(|range| range.slots.contains(&slot));
        let (Some(source), Some(target)) = (source, world.rng.choice(&ranges)) else {
            return Ok(());
        };
        self.move_slot(world, slot, source.owner, target.owner)
    }

    fn move_slot(
        &mut self,
        world: &mut World,
        slot: usize,
        source: usize,
        target: usize,
    ) -> Verdict {
        let source_id = text(world, source, "CLUSTER MYID");
        let target_id = text(world, target, "CLUSTER MYID");
        let import = format!("CLUSTER SETSLOT {slot} IMPORTING {source_id}");
        let export = format!("CLUSTER SETSLOT {slot} MIGRATING {target_id}");
        if !self.take_step(world, target, &import)? || !self.take_step(world, source, &export)? {
            return Ok(());
        }

        loop {
            let listing = format!("CLUSTER GETKEYSINSLOT {slot} 2");
            let Some(Value::Many(_, keys)) = world.call(source, &[&listing]) else {
                return Ok(());
            };
            if keys.is_empty() {
                break;
            }

            let keys = Vec::from_iter(keys.iter().map(Value::text)).join(" ");
            let migrate = format!("MIGRATE {} 6379  0 1000 KEYS {keys}", host(target));
            if !self.take_step(world, source, &migrate)? {
                return Ok(());
            }
        }

        // The target's replica may apply the last step even if the target never answers.
        self.handed.insert(slot);
        let give = format!("CLUSTER SETSLOT {slot} NODE {target_id}");
        if self.take_step(world, target, &give)? {
            self.take_step(world, source, &give)?;
        }
        Ok(())
    }

    /// Whether the masters between them hold each key once, with its count.
    fn audit(&self, world: &mut World) -> Verdict {
        let mut found = Vec::new();
        for node in 0..NODES {
            if world.info(node, "replication", "role") != "master" {
                continue;
            }

            let keys = world.call(node, &["KEYS *"]).map(Value::items);
            for key in keys.unwrap_or_default().iter().map(Value::text) {
                let count = text(world, node, &format!("GET {key}"))
                    .parse()
                    .unwrap_or(0);
                found.push((key, count));
            }
        }
        found.sort();

        let expected = Vec::from_iter(self.counts.clone());
        if found != expected {
            return Err(format!("the masters hold {found:?}, and not {expected:?}"));
        }
        Ok(())
    }
}

/// Plays the scenario.
pub fn run(world: &mut World) -> Verdict {
    let mut witness = Witness {
        has_faults: world.rng.u8(..4) > 0,
        ..Witness::default()
    };
    let appendonly = ["no", "yes"][world.rng.usize(..2)];
    let options = format!(
        "cluster-node-timeout {TIMEOUT}\nappendonly {appendonly}\nrepl-timeout 4\n\
         repl-ping-replica-period 1"
    );
    build(world, MASTERS, &options)?;

    world.network.latency = [MILLI, 20 * MILLI, 100 * MILLI][world.rng.usize(..3)];
    for _ in 0..world.rng.u8(4..16) {
        witness.reshard(world)?;
        for _ in 0..world.rng.u8(..30) {
            witness.live(world)?;
        }

        if witness.has_faults && world.rng.u8(..4) == 0 {
            let node = world.rng.usize(..NODES);
            let mode = ["", " FORCE"][world.rng.usize(..2)];
            text(world, node, &format!("CLUSTER FAILOVER{mode}"));
        }
    }

    world.calm();
    let settled = world.until(60, settle);
    if !witness.has_faults {
        settled?;
        return witness.audit(world);
    }
    if settled.is_err() && cover(world, &witness.handed) {
        return world.until(60, settle);
    }
    settled
}

/// Closes every open slot, as an operator would, and says whether the cluster is then whole.
///
/// Even without faults a move may be broken off: the node that was asked may not have heard of the
/// last one, and so names a source that refuses.
fn settle(world: &mut World) -> Verdict {
    for node in 0..NODES {
        let description = text(world, node, "CLUSTER NODES");
        for field in description.split('[').skip(1) {
            if let Some((slot, _)) = field.split_once('-') {
                text(world, node, &format!("CLUSTER SETSLOT {slot} STABLE"));
            }
        }
    }
    is_whole(world)
}

/// Gives an owner to each of these slots that no node claims, as `redis-cli --cluster fix` would,
/// and returns whether there was one. A slot is lost if its new master is replaced before its
/// replica has heard of the move.
fn cover(world: &mut World, slots: &BTreeSet<usize>) -> bool {
    let mut claims = Vec::new();
    for node in 0..NODES {
        let ranges = owners(world, node).into_iter();
        claims.extend(ranges.filter(|range| range.owner == node));
    }
    let Some(master) = claims.first().map(|range| range.owner) else {
        return false;
    };

    let is_lost = |slot: &&usize| !claims.iter().any(|range| range.slots.contains(slot));
    let lost = Vec::from_iter(slots.iter().filter(is_lost));
    for slot in &lost {
        text(world, master, &format!("CLUSTER DELSLOTS {slot}"));
        text(world, master, &format!("CLUSTER ADDSLOTS {slot}"));
        text(world, master, "CLUSTER BUMPEPOCH");
    }
    !lost.is_empty()
}

/// Prints how clusters of several sizes behave, with the default node timeout.
pub fn measure(first: &mut World) -> Verdict {
    const WATCHED_SECONDS: u64 = 30;
    let seconds = |micros: u64| micros as f64 / 1e6;

    println!("| nodes | seconds to form | seconds to fail over | KB sent by a node each second |");
    println!("| ---: | ---: | ---: | ---: |");
    for nodes in [6, 50, 200] {
        let world = &mut World::new(first.rng.u64(..));
        build(world, nodes / 2, "")?;
        let to_form = seconds(world.now);

        // The traffic is counted once the cluster has had time to become quiet.
        world.pass(WATCHED_SECONDS * 1_000);
        let traffic_before = world.network.traffic;
        world.pass(WATCHED_SECONDS * 1_000);
        let traffic = (world.network.traffic - traffic_before) / WATCHED_SECONDS / nodes as u64;

        let stopped_at = world.now;
        world.stop(0, Fate::Kept);
        world.until(120, is_whole)?;
        let to_fail_over = seconds(world.now - stopped_at);

        let kilobytes = traffic as f64 / 1e3;
        println!("| {nodes} | {to_form:.1} | {to_fail_over:.1} | {kilobytes:.1} |");
    }
    Ok(())
}
