//! Deleting entries with regard to the consumer groups that refer to them.
//!
//! Older servers know nothing of that, so the outcome is propagated as `XACK`, `XDEL` and `XTRIM`.

use russet_db::Propagator;
use russet_store::{Stream, StreamMut};
use russet_text::StreamId;

use super::XDEL_EVENT;
use super::id::parse_ids;
use crate::prelude::*;

/// The most IDs of one propagated command.
const MAX_PROPAGATED_IDS: usize = 1024;

const BAD_ID_COUNT: Error = Error::new("ERR Number of IDs must be a positive integer");
const TOO_FEW_IDS: Error =
    Error::new("ERR The `numids` parameter must match the number of arguments");

pub(crate) const COMMANDS: &[Command] = &[
    Command::data("xackdel", -6, xackdel)
        .flags(&[WRITE, FAST])
        .keys(&[KeySpec::at(1, &[RW, UPDATE, DELETE])])
        .since("8.2.0")
        .syntax("key group [KEEPREF | DELREF | ACKED] IDS numids entry [entry ...]")
        .summary("Acknowledges entries that are pending in a consumer group, and deletes them."),
    Command::data("xdelex", -5, xdelex)
        .flags(&[WRITE, FAST])
        .keys(DELETES_IN_KEY)
        .since("8.2.0")
        .syntax("key [KEEPREF | DELREF | ACKED] IDS numids entry [entry ...]")
        .summary("Deletes entries from a stream, with a policy for its consumer groups."),
];

/// What a deletion does about the consumer groups that refer to an entry.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum ReferencePolicy {
    /// `KEEPREF`: the entry stays pending in them.
    #[default]
    Keep,
    /// `DELREF`: the entry is pending no more.
    Delete,
    /// `ACKED`: the entry is deleted only if every group has read and acknowledged it.
    Acked,
}

impl ReferencePolicy {
    pub(super) fn parse(word: &[u8]) -> Option<Self> {
        match &*word.keyword() {
            b"KEEPREF" => Some(Self::Keep),
            b"DELREF" => Some(Self::Delete),
            b"ACKED" => Some(Self::Acked),
            _ => None,
        }
    }
}

/// What `XDELEX` and `XACKDEL` answer for an ID.
#[derive(Clone, Copy)]
enum Verdict {
    NotFound = -1,
    Deleted = 1,
    StillReferenced = 2,
}

/// The entries that were taken off one group's pending entries.
pub(super) struct Acknowledgement {
    group: Box<[u8]>,
    ids: Vec<StreamId>,
}

impl Acknowledgement {
    /// Takes some entries off the pending entries of every group that has them.
    pub(super) fn in_all_groups(stream: &mut StreamMut, ids: &[StreamId]) -> Vec<Self> {
        let mut acknowledgements = Vec::new();
        for (name, group) in stream.view().groups.iter() {
            let is_pending = |id: &StreamId| group.pending_entries().get(*id).is_some();
            let ids = Vec::from_iter(ids.iter().copied().filter(is_pending));
            if !ids.is_empty() {
                let group = name.clone();
                acknowledgements.push(Self { group, ids });
            }
        }

        for Self { group, ids } in &acknowledgements {
            stream.edit_group(group, |group, _| {
                for &id in ids {
                    group.acknowledge(id);
                }
            });
        }
        acknowledgements
    }

    pub(super) fn propagate(&self, feed: &mut Propagator, key: &[u8]) {
        propagate_ids(feed, &[b"XACK", key, &self.group], &self.ids);
    }
}

/// Propagates a command that ends in some IDs, unless there are none.
pub(super) fn propagate_ids(feed: &mut Propagator, head: &[&[u8]], ids: &[StreamId]) {
    for batch in ids.chunks(MAX_PROPAGATED_IDS) {
        feed.push_list(head, &Vec::from_iter(batch.iter().map(StreamId::to_string)));
    }
}

/// Whether some consumer group has yet to read or to acknowledge an entry.
pub(super) fn is_referenced(stream: Stream, id: StreamId) -> bool {
    let mut groups = stream.groups.iter();
    groups.any(|(_, group)| group.last_id < id || group.pending_entries().get(id).is_some())
}

fn xdelex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    delete(db, args[1], None, &args[2..], reply)
}

fn xackdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    delete(db, args[1], Some(args[2]), &args[3..], reply)
}

/// Deletes the entries that `words` name or, given a group, those of them that are pending in it.
fn delete(
    db: &mut Db,
    key: &[u8],
    group: Option<&[u8]>,
    words: Args,
    reply: &mut Reply,
) -> Outcome {
    let stream = match group {
        // As for `XACK`, this counts as a hit or a miss.
        Some(_) => db.read::<Stream>(key)?,
        None => db.peek::<Stream>(key)?,
    };
    let has_group = |stream: Stream| group.is_none_or(|name| stream.groups.get(name).is_some());
    let has_target = stream.is_some_and(has_group);

    let request = DeleteRequest::parse(words)?;
    reply.array(request.ids.len());
    if !has_target {
        for _ in request.ids {
            reply.put(Verdict::NotFound as i64);
        }
        return Ok(());
    }
    let ids = parse_ids(request.ids)?;

    let mut stream = db.write_or_create::<Stream>(key, XDEL_EVENT)?;
    let mut deletion = Deletion::default();
    for id in ids {
        let verdict = match group {
            Some(name) => deletion.acknowledge_and_delete(&mut stream, name, id, request.policy),
            None => deletion.delete(&mut stream, id, request.policy),
        };
        reply.put(verdict as i64);
    }

    let mut dropped_references = Vec::new();
    if request.policy == ReferencePolicy::Delete {
        dropped_references = Acknowledgement::in_all_groups(&mut stream, &deletion.unreferenced);
    }

    let changes = match group {
        Some(_) => deletion.acknowledged.len(),
        None => deletion.deleted.len(),
    };
    stream.change_count = Some(changes.max(dropped_references.len().min(1)) as u64);
    drop(stream);

    db.propagate_as(|feed| {
        if let Some(name) = group {
            propagate_ids(feed, &[b"XACK", key, name], &deletion.acknowledged);
        }
        for acknowledgement in dropped_references {
            acknowledgement.propagate(feed, key);
        }
        propagate_ids(feed, &[b"XDEL", key], &deletion.deleted);
    });
    Ok(())
}

/// What a request has done so far.
#[derive(Default)]
struct Deletion {
    /// The entries that were pending in the request's group.
    acknowledged: Vec<StreamId>,
    deleted: Vec<StreamId>,
    /// The entries that must be pending in no group afterwards, whether or not they existed.
    unreferenced: Vec<StreamId>,
}

impl Deletion {
    fn delete(&mut self, stream: &mut StreamMut, id: StreamId, policy: ReferencePolicy) -> Verdict {
        match policy {
            ReferencePolicy::Acked if is_referenced(stream.view(), id) => {
                return Verdict::StillReferenced;
            }
            ReferencePolicy::Delete => self.unreferenced.push(id),
            ReferencePolicy::Acked | ReferencePolicy::Keep => {}
        }

        let existed = stream.remove(id);
        if !existed {
            return Verdict::NotFound;
        }
        self.deleted.push(id);
        Verdict::Deleted
    }

    fn acknowledge_and_delete(
        &mut self,
        stream: &mut StreamMut,
        group: &[u8],
        id: StreamId,
        policy: ReferencePolicy,
    ) -> Verdict {
        let was_pending = stream.edit_group(group, |group, _| group.acknowledge(id));
        if was_pending != Some(true) {
            return Verdict::NotFound;
        }
        self.acknowledged.push(id);

        // A pending entry that had already gone from the stream counts as deleted.
        match self.delete(stream, id, policy) {
            Verdict::StillReferenced => Verdict::StillReferenced,
            Verdict::Deleted | Verdict::NotFound => Verdict::Deleted,
        }
    }
}

struct DeleteRequest<'a> {
    policy: ReferencePolicy,
    /// The IDs, not yet parsed.
    ids: Args<'a>,
}

impl<'a> DeleteRequest<'a> {
    /// Parses a policy and `IDS numids id [id ...]`, in either order.
    fn parse(words: Args<'a>) -> Result<Self, Error> {
        let mut policy = None;
        let mut ids = None;

        let mut words = Options(words);
        while let Some(word) = words.next() {
            if word.is("IDS") {
                let count = words.value()?.count_from(1, BAD_ID_COUNT)?;
                let (listed, rest) = words.0.split_at_checked(count).ok_or(TOO_FEW_IDS)?;
                ids = Some(listed);
                words = Options(rest);
            } else if policy.is_none() {
                policy = Some(ReferencePolicy::parse(word).ok_or(Error::SYNTAX)?);
            } else {
                return Err(Error::SYNTAX);
            }
        }

        Ok(Self {
            policy: policy.unwrap_or_default(),
            // With no `IDS`, the several words that a request must have could only be policies.
            ids: ids.ok_or(Error::SYNTAX)?,
        })
    }
}
