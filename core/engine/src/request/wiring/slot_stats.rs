//! Charging each request to the hash slot of its keys, while `cluster-slot-stats-enabled` is on.

use russet_cluster::SlotUsage;
use russet_command::CommandSpec;
use russet_db::args::Args;
use russet_interface::Connection;

use crate::clients::{ClientState, SlotCharge};
use crate::context::Context;
use crate::request::routing;

/// Notes the slot of the caller's request, which has been found to be served here.
#[inline(never)]
pub(crate) fn begin_request(cx: &mut Context, command: &CommandSpec, args: Args) {
    let charge = routing::slot_of(cx, command, args).map(|slot| SlotCharge {
        slot,
        bytes_in: request_len(args),
        reading: cx.clock.last_reading(),
        replication_offset: cx.replication.offset(&cx.db),
    });

    let client = cx.client();
    client.slot_charge = charge;
    client.options.is_charged_to_slot = charge.is_some();
}

/// Starts the accounts again for a blocked request that is about to be run once more.
pub(crate) fn begin_retry(cx: &mut Context, connection: Connection) {
    if let Some(charge) = &mut cx.clients[connection].slot_charge {
        charge.bytes_in = 0;
        charge.reading = cx.clock.last_reading();
        charge.replication_offset = cx.replication.offset(&cx.db);
    }
}

/// Adds what a client's request has taken to its slot.
#[inline(never)]
pub(crate) fn end_request(cx: &mut Context, connection: Connection, reply_bytes: usize) {
    let client = &mut cx.clients[connection];
    let charge = client.slot_charge;
    if client.state != ClientState::Blocked {
        client.slot_charge = None;
        client.options.is_charged_to_slot = false;
    }

    let (Some(charge), Some(cluster)) = (charge, &mut cx.cluster) else {
        return;
    };
    let offset = cx.replication.offset(&cx.db);
    let replicated = offset.saturating_sub(charge.replication_offset);
    let usage = SlotUsage {
        nanos: cx.clock.last_reading().saturating_sub(charge.reading),
        bytes_in: charge.bytes_in,
        bytes_out: reply_bytes as u64 + replicated * cx.replication.replica_count() as u64,
    };
    cluster.add_slot_usage(charge.slot, usage);
}

/// The bytes of a request in RESP.
fn request_len(args: Args) -> u64 {
    const ENDING_LEN: usize = "\r\n".len();
    let header_len = |count: usize| "*0".len() + count.max(1).ilog10() as usize + ENDING_LEN;

    let mut len = header_len(args.len());
    for word in args {
        len += header_len(word.len()) + word.len() + ENDING_LEN;
    }
    len as u64
}
