//! The options with which `XADD` and `XTRIM` remove old entries.

use russet_db::Propagator;
use russet_store::{Stream, StreamMetadata, StreamMut, TrimStrategy};
use russet_text::StreamId;
use russet_text::integer::Digits;

use super::NO_DELETED_ID;
use super::delete::{Acknowledgement, ReferencePolicy, is_referenced, propagate_ids};
use super::id::parse_id;
use crate::prelude::*;

/// How many nodes' worth of entries an approximate trim removes at most, unless it has a `LIMIT`.
const DEFAULT_LIMIT_IN_NODES: usize = 100;
/// The most entries that a node counts as having, for the default limit.
const MAX_COUNTED_NODE_ENTRIES: usize = 10_000;
/// The default limit, in entries, where `stream-node-max-entries` sets no bound.
const DEFAULT_LIMIT_FOR_UNBOUNDED_NODES: usize = 10_000;

const NEGATIVE_LIMIT: Error = Error::new("ERR The LIMIT argument must be >= 0.");
const NEGATIVE_MAXLEN: Error = Error::new("ERR The MAXLEN argument must be >= 0.");
const TWO_STRATEGIES: Error =
    Error::new("ERR syntax error, MAXLEN and MINID options at the same time are not compatible");
const NO_STRATEGY: Error =
    Error::new("ERR syntax error, XTRIM must be called with a trimming strategy");
const LIMIT_WITHOUT_STRATEGY: Error =
    Error::new("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy");
const LIMIT_ON_EXACT_TRIM: Error =
    Error::new("ERR syntax error, LIMIT cannot be used without the special ~ option");

/// A trim whose options have been checked.
#[derive(Clone, Copy)]
pub(super) struct Trim {
    keep: TrimStrategy,
    /// The most entries that an approximate trim may remove. An exact trim has no limit.
    approximate_limit: Option<usize>,
    policy: ReferencePolicy,
}

impl Trim {
    /// Parses the words after the key of `XTRIM`, which must all be options for a trim.
    pub(super) fn parse(db: &Db, words: Args) -> Result<Self, Error> {
        let mut options = TrimOptions::default();
        let mut words = Options(words);
        while let Some(word) = words.next() {
            let is_option = options.parse_option(word, &mut words)?;
            if !is_option {
                return Err(Error::SYNTAX);
            }
        }

        // A `LIMIT` with no strategy has an error of its own, which `resolve` gives.
        if options.keep.is_none() && !options.has_nonzero_limit() {
            return Err(NO_STRATEGY);
        }
        options.resolve(db)?.ok_or(Error::SYNTAX)
    }

    /// Trims a stream.
    #[inline]
    pub(super) fn apply(self, stream: &mut StreamMut) -> Trimmed {
        if self.policy != ReferencePolicy::Keep {
            return self.apply_with_groups(stream);
        }
        Trimmed {
            oldest: stream.trim(self.keep, self.approximate_limit),
            ..Trimmed::default()
        }
    }

    fn apply_with_groups(self, stream: &mut StreamMut) -> Trimmed {
        let (mut ids, oldest) = self.choose(stream.view());
        let mut acknowledgements = Vec::new();
        if self.policy == ReferencePolicy::Delete {
            acknowledgements = Acknowledgement::in_all_groups(stream, &ids);
        }

        let kept = stream.view().entries.count() - oldest;
        stream.trim(TrimStrategy::Newest(kept as u64), None);

        // As in Redis, a trim leaves no trace in the highest ID that was deleted.
        let later = ids.split_off(oldest);
        let metadata = stream.view().entries.metadata();
        if !later.is_empty() {
            for &id in &later {
                stream.remove(id);
            }
            stream.set_metadata(metadata);
        }

        Trimmed {
            oldest,
            later,
            metadata,
            acknowledgements,
        }
    }

    /// The IDs of the entries that are to go, and how many of them come before every one that stays.
    fn choose(self, stream: Stream) -> (Vec<StreamId>, usize) {
        let entries = stream.entries;
        let candidates = match self.approximate_limit {
            Some(limit) => entries.count_in_old_nodes(self.keep, limit),
            None => usize::MAX,
        };

        // Nothing that a group has yet to read counts as acknowledged, so the search ends there.
        let is_acked_only = self.policy == ReferencePolicy::Acked;
        let last_ids = stream.groups.iter().map(|(_, group)| group.last_id);
        let read_by_all = last_ids.min().filter(|_| is_acked_only);

        let mut ids = Vec::new();
        let mut oldest = 0;
        for (index, entry) in entries
            .starting_at(StreamId::MIN)
            .take(candidates)
            .enumerate()
        {
            let is_kept = match self.keep {
                TrimStrategy::Newest(count) => (entries.count() - ids.len()) as u64 <= count,
                TrimStrategy::From(id) => entry.id >= id,
            };
            if is_kept || read_by_all.is_some_and(|id| id < entry.id) {
                break;
            }
            if is_acked_only && is_referenced(stream, entry.id) {
                continue;
            }

            if index == oldest {
                oldest += 1;
            }
            ids.push(entry.id);
        }
        (ids, oldest)
    }
}

/// What a trim has done.
#[derive(Default)]
pub(super) struct Trimmed {
    /// How many entries went from the start of the stream.
    pub(super) oldest: usize,
    /// The entries that went from behind one that a consumer group still refers to.
    later: Vec<StreamId>,
    /// The stream's metadata, if there are any such entries.
    metadata: StreamMetadata,
    acknowledgements: Vec<Acknowledgement>,
}

impl Trimmed {
    /// How many entries went.
    pub(super) fn count(&self) -> usize {
        self.oldest + self.later.len()
    }

    /// The length that the stream had without its oldest entries, given the one that it has now.
    pub(super) fn len_without_oldest(&self, len: usize) -> Digits {
        Digits::new((len + self.later.len()) as i64)
    }

    /// Propagates all but the removal of the oldest entries, in commands that every peer has.
    pub(super) fn propagate_rest(&self, feed: &mut Propagator, key: &[u8]) {
        for acknowledgement in &self.acknowledgements {
            acknowledgement.propagate(feed, key);
        }
        if self.later.is_empty() {
            return;
        }

        propagate_ids(feed, &[b"XDEL", key], &self.later);
        let last_id = self.metadata.last_id.to_string();
        let max_deleted = match self.metadata.max_deleted {
            StreamId::MIN => NO_DELETED_ID.to_vec(),
            id => id.to_string().into_bytes(),
        };
        let last_id = last_id.as_bytes();
        feed.push(&[b"XSETID", key, last_id, b"MAXDELETEDID", &max_deleted]);
    }
}

/// The options for a trim that a request has given so far.
#[derive(Default)]
pub(super) struct TrimOptions {
    keep: Option<TrimStrategy>,
    is_approximate: bool,
    limit: Option<usize>,
    policy: Option<ReferencePolicy>,
}

impl TrimOptions {
    /// Parses the option that `word` starts, with its values from `rest`. Returns whether `word`
    /// starts one.
    pub(super) fn parse_option(&mut self, word: &[u8], rest: &mut Options) -> Result<bool, Error> {
        if self.policy.is_none()
            && let Some(policy) = ReferencePolicy::parse(word)
        {
            self.policy = Some(policy);
            return Ok(true);
        }

        // Each of the other options has a value, so the last word is none of them.
        if rest.0.is_empty() {
            return Ok(false);
        }

        match &*word.keyword() {
            b"LIMIT" => {
                let limit = rest.value()?.at_least(0, NEGATIVE_LIMIT)?;
                self.limit = Some(usize::try_from(limit).unwrap_or(usize::MAX));
            }
            b"MAXLEN" | b"MINID" if self.keep.is_some() => return Err(TWO_STRATEGIES),
            b"MAXLEN" => {
                let len = self.take_threshold(rest)?.at_least(0, NEGATIVE_MAXLEN)?;
                self.keep = Some(TrimStrategy::Newest(len as u64));
            }
            b"MINID" => {
                let id = parse_id(self.take_threshold(rest)?)?;
                self.keep = Some(TrimStrategy::From(id));
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Checks the options, and gives the trim that they ask for, if any.
    pub(super) fn resolve(self, db: &Db) -> Result<Option<Trim>, Error> {
        let limit = self.effective_limit(db)?;
        Ok(self.keep.map(|keep| Trim {
            keep,
            approximate_limit: self.is_approximate.then_some(limit),
            policy: self.policy.unwrap_or_default(),
        }))
    }

    /// Takes `[= | ~] threshold`, and returns the threshold.
    fn take_threshold<'a>(&mut self, words: &mut Options<'a>) -> Result<&'a [u8], Error> {
        if let [b"~" | b"=", _, ..] = words.0 {
            self.is_approximate = words.value()? == b"~";
        }
        words.value()
    }

    fn has_nonzero_limit(&self) -> bool {
        self.limit.is_some_and(|limit| limit > 0)
    }

    fn effective_limit(&self, db: &Db) -> Result<usize, Error> {
        // Redis propagates an approximate trim as an exact one, and leaves its `LIMIT` in.
        if db.is_replaying() {
            return Ok(usize::MAX);
        }

        if self.has_nonzero_limit() && self.keep.is_none() {
            return Err(LIMIT_WITHOUT_STRATEGY);
        }
        if self.limit.is_some() && !self.is_approximate {
            return Err(LIMIT_ON_EXACT_TRIM);
        }

        Ok(match self.limit {
            Some(0) => usize::MAX,
            Some(limit) => limit,
            None => default_limit(db),
        })
    }
}

fn default_limit(db: &Db) -> usize {
    match db.keyspace().limits.stream.entries {
        0 => DEFAULT_LIMIT_FOR_UNBOUNDED_NODES,
        per_node => per_node.min(MAX_COUNTED_NODE_ENTRIES) * DEFAULT_LIMIT_IN_NODES,
    }
}
