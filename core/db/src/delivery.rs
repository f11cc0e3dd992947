//! The command that records a pending entry of a consumer group.

use russet_text::StreamId;
use russet_text::integer::Digits;

use crate::args::Args;

/// Gives `write` the command that makes an entry pending for a consumer, with the time of its last
/// delivery and the count of its deliveries.
pub fn pending_entry_as_xclaim(
    [key, group, consumer]: [&[u8]; 3],
    id: StreamId,
    (time, count): (i64, u64),
    write: impl FnOnce(Args),
) {
    let min_idle_time = b"0";
    write(&[
        b"XCLAIM",
        key,
        group,
        consumer,
        min_idle_time,
        id.print(&mut [0; StreamId::MAX_PRINTED_LEN]),
        b"TIME",
        &Digits::new(time),
        b"RETRYCOUNT",
        &Digits::new(count as i64),
        b"FORCE",
        b"JUSTID",
    ]);
}
