//! `CLUSTER SLOT-STATS`: the keys of each slot of this shard, and what their requests have cost.

use std::cmp::Reverse;

use russet_cluster::Cluster;
use russet_runtime::clock::NANOS_PER_MICRO;
use russet_store::HASH_SLOTS;

use super::DISABLED;
use super::slots::parse_slot;
use crate::admin::prelude::*;

const BAD_LIMIT: Error =
    Error::new("ERR Limit has to lie in between 1 and 16384 (maximum number of slots).");

#[derive(Clone, Copy)]
enum Metric {
    Keys,
    CpuMicros,
    BytesIn,
    BytesOut,
}

impl Metric {
    /// The metrics that are kept. Keys are counted whatever the options say.
    fn available(cx: &Context) -> &'static [Self] {
        if cx.config.cluster_slot_stats_enabled {
            &[Self::Keys, Self::CpuMicros, Self::BytesIn, Self::BytesOut]
        } else {
            &[Self::Keys]
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Keys => "key-count",
            Self::CpuMicros => "cpu-usec",
            Self::BytesIn => "network-bytes-in",
            Self::BytesOut => "network-bytes-out",
        }
    }

    fn of(self, cx: &Context, cluster: &Cluster, slot: u16) -> u64 {
        let usage = cluster.slot_usage(slot);
        match self {
            Self::Keys => cx.db.keyspace().slot_len(slot) as u64,
            Self::CpuMicros => usage.nanos / NANOS_PER_MICRO,
            Self::BytesIn => usage.bytes_in,
            Self::BytesOut => usage.bytes_out,
        }
    }
}

pub(super) fn slot_stats(cx: &mut Context, args: Args, reply: &mut Reply) -> Outcome {
    let cluster = cx.cluster.as_deref().ok_or(DISABLED)?;
    let slots = match args[2..] {
        [word, first, last] if word.is("SLOTSRANGE") => slots_in_range(cluster, first, last)?,
        [word, metric, ref options @ ..] if word.is("ORDERBY") => {
            slots_in_order(cx, cluster, metric, options)?
        }
        _ => return Err(Error::subcommand(args)),
    };

    let metrics = Metric::available(cx);
    reply.array(slots.len());
    for slot in slots {
        reply.array(2);
        reply.put(i32::from(slot));

        reply.map(metrics.len());
        for metric in metrics {
            reply.put(metric.name()).put(metric.of(cx, cluster, slot));
        }
    }
    Ok(())
}

fn slots_in_range(cluster: &Cluster, first: &[u8], last: &[u8]) -> Result<Vec<u16>, Error> {
    let first = parse_slot(first)?;
    let last = parse_slot(last)?;
    if first > last {
        let text = format!("ERR Start slot number {first} is greater than end slot number {last}");
        return Err(text.into());
    }

    let slots = cluster.shard_slots();
    Ok(slots.filter(|slot| (first..=last).contains(slot)).collect())
}

fn slots_in_order(
    cx: &Context,
    cluster: &Cluster,
    metric_name: &[u8],
    mut options: Args,
) -> Result<Vec<u16>, Error> {
    let mut metrics = Metric::available(cx).iter();
    let metric = metrics
        .find(|metric| metric_name.eq_ignore_ascii_case(metric.name().as_bytes()))
        .ok_or(Error::new("ERR Unrecognized sort metric for ORDERBY."))?;

    let mut limit = None;
    let mut is_ascending = None;
    while let [word, rest @ ..] = options {
        options = rest;
        let earlier = match (&*word.keyword(), rest) {
            (b"LIMIT", [count, rest @ ..]) => {
                options = rest;
                let count = count.integer_in(1..=HASH_SLOTS as i64);
                limit
                    .replace(count.map_err(|_| BAD_LIMIT)? as usize)
                    .map(drop)
            }
            (b"ASC", _) => is_ascending.replace(true).map(drop),
            (b"DESC", _) => is_ascending.replace(false).map(drop),
            _ => return Err(Error::SYNTAX),
        };
        if earlier.is_some() {
            return Err(Error::new(
                "ERR Multiple filters of the same type are disallowed.",
            ));
        }
    }

    // The sort is stable, so of two slots with the same value the lower comes first.
    let mut slots: Vec<u16> = cluster.shard_slots().collect();
    if is_ascending == Some(true) {
        slots.sort_by_key(|&slot| metric.of(cx, cluster, slot));
    } else {
        slots.sort_by_key(|&slot| Reverse(metric.of(cx, cluster, slot)));
    }
    slots.truncate(limit.unwrap_or(HASH_SLOTS));
    Ok(slots)
}
