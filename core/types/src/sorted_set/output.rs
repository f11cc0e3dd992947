//! Where the members that a command has selected go: to the client, or into a new sorted set.

use russet_store::{Scalar, SortedMembers, SortedSet};

use crate::collection::put_each;
use crate::prelude::*;

/// How many changes the storing of a result counts as, towards the next save.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ChangeCount {
    One,
    OnePerMember,
}

/// Sends `len` members, alone or with their scores.
pub(super) fn send_members<'a>(
    reply: &mut Reply,
    len: usize,
    members: impl Iterator<Item = (Scalar<'a>, f64)>,
    with_scores: bool,
) -> Outcome {
    if with_scores {
        reply.begin(Aggregate::Pairs, len);
        put_each(reply, members, |reply, (member, score)| {
            reply.pair().put(member).put(score)
        });
    } else {
        reply.array(len);
        put_each(reply, members, |reply, (member, _)| reply.put(member));
    }
    Ok(())
}

/// Replaces any value with a sorted set of these members, and sends how many there are. With no
/// members, this deletes the key.
pub(crate) fn store_members(
    db: &mut Db,
    key: &[u8],
    members: &SortedMembers,
    event: KeyspaceEvent,
    change_count: ChangeCount,
    reply: &mut Reply,
) -> Outcome {
    let mut set = db.replace::<SortedSet>(key, event, Lifetime::Forever);
    set.fill(members);

    if change_count == ChangeCount::OnePerMember {
        set.change_count = Some(members.len().max(1) as u64);
    }
    reply.send(members.len())
}
