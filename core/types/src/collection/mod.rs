//! What the commands on lists, hashes, sets and sorted sets have in common.

pub(crate) mod copies;
pub(crate) mod pop;
pub(crate) mod random;
pub(crate) mod scan;

use std::ops::Range;

use crate::prelude::*;

/// The most items in one propagated command that stands for a larger change. Before 7.0, Redis
/// takes no request of more than a million words.
pub(crate) const MAX_ITEMS_PER_COMMAND: usize = 1024;
pub(crate) const BAD_NUMKEYS: Error = Error::new("ERR numkeys should be greater than 0");
pub(crate) const NEGATIVE_LIMIT: Error = Error::new("ERR LIMIT can't be negative");

/// The indices from `start` to `stop` that exist among `len` items. Both ends are included, and a
/// negative one counts from the last item.
pub(crate) fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let absolute = |index: i64| if index < 0 { index + len } else { index };

    let end = absolute(stop).saturating_add(1).clamp(0, len);
    let start = absolute(start).clamp(0, end);
    start as usize..end as usize
}

/// Writes each item with `put`, as the elements of an aggregate that has been begun.
///
/// The store's iterators chain nodes, or choose between encodings. `for_each` lets them run one
/// plain loop for each part, where a `for` loop would have them choose again for every item.
#[inline]
pub(crate) fn put_each<T>(
    reply: &mut Reply,
    items: impl Iterator<Item = T>,
    put: impl Fn(&mut Reply, T) -> &mut Reply,
) {
    items.for_each(|item| {
        put(reply, item);
    });
}

/// An intersection is counted one candidate at a time up to a limit this low, and otherwise in
/// [batches](count_common).
pub(crate) const MAX_UNBATCHED_LIMIT: usize = 128;

/// Counts the members of an intersection, up to a limit. `count_among_next` takes so many more
/// candidates, of which there are `len`, and says how many of those all the other sets have.
pub(crate) fn count_common(
    len: usize,
    limit: usize,
    mut count_among_next: impl FnMut(usize) -> usize,
) -> usize {
    /// The most candidates of a batch, which then stays in the cache.
    const MAX_BATCH_LEN: usize = 4096;

    let mut batch_len = limit;
    let mut tried = 0;
    let mut count = 0;
    while count < limit && tried < len {
        batch_len = batch_len.min(MAX_BATCH_LEN).min(len - tried);
        count += count_among_next(batch_len);
        tried += batch_len;

        // The next batch would just reach the limit, if members went on being as common.
        let candidates_per_member = tried.div_ceil(count.max(1));
        batch_len = limit
            .saturating_sub(count)
            .saturating_mul(candidates_per_member);
    }
    count.min(limit)
}

/// Whether a set that is taken from another is better read whole than searched for each of the
/// other's members. All such sets are then searched together, however many they are.
pub(crate) fn is_small_beside(len: usize, other_len: usize) -> bool {
    len <= other_len / 2
}

/// How many members to make room for in a union of sets with these sizes. One key may be named many
/// times, so their sum can be far too much.
pub(crate) fn union_capacity(sizes: impl Iterator<Item = usize>) -> usize {
    /// So many members take little room, whether or not they come.
    const MODEST_CAPACITY: usize = 1 << 16;

    let mut total: usize = 0;
    let mut largest = 0;
    for size in sizes {
        total = total.saturating_add(size);
        largest = largest.max(size);
    }
    total.min(MODEST_CAPACITY.max(2 * largest))
}
