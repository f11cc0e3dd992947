//! What `SCAN`, `HSCAN`, `SSCAN` and `ZSCAN` have in common.

use russet_store::{Collection, Cursor, Stride, View};
use russet_text::glob::Pattern;
use russet_text::integer::Digits;

use crate::prelude::*;

const DEFAULT_COUNT: usize = 10;
/// How many steps a call may take for each item that `COUNT` asks for. This bounds the work in a
/// sparse hash table, where most steps find nothing.
const MAX_STEPS_PER_ITEM: usize = 10;

const INVALID_CURSOR: Error = Error::new("ERR invalid cursor");
const MISPLACED_NOVALUES: Error = Error::new("ERR NOVALUES option can only be used in HSCAN");

/// Parses a cursor as Redis does: it refuses a plain negative number, and takes any other that C's
/// `strtoull` does, which skips leading spaces and lets a negative number wrap around. As in Redis
/// 7.2, an empty word starts a walk.
pub(crate) fn parse_cursor(word: &[u8]) -> Result<Cursor, Error> {
    if word.is_empty() {
        return Ok(Cursor::START);
    }
    if let Ok(number) = word.integer() {
        return u64::try_from(number)
            .map(Cursor::from)
            .map_err(|_| INVALID_CURSOR);
    }

    let text = str::from_utf8(word.trim_ascii_start()).map_err(|_| INVALID_CURSOR)?;
    let number = match text.strip_prefix('-') {
        Some(digits) => digits.parse().map(u64::wrapping_neg),
        None => text.parse(),
    };
    number.map(Cursor::from).map_err(|_| INVALID_CURSOR)
}

/// What a scan goes through.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ScanTarget {
    Keyspace,
    Hash,
    Set,
    SortedSet,
}

/// How far one call of a scan has come.
#[derive(Default)]
pub(crate) struct ScanProgress {
    /// How many items were looked at, whether or not they matched.
    pub(crate) items_seen: usize,
    /// How many elements of the reply were written.
    pub(crate) elements_written: usize,
}

/// The options of one call of a scan.
pub(crate) struct ScanOptions<'a> {
    pub(crate) pattern: &'a [u8],
    /// The name of the only type whose keys are wanted.
    pub(crate) type_name: Option<&'a [u8]>,
    count: usize,
    /// Whether each name is followed by its value or its score.
    with_values: bool,
}

impl<'a> ScanOptions<'a> {
    pub(crate) fn parse(words: Args<'a>, target: ScanTarget) -> Result<Self, Error> {
        let mut scan = Self {
            pattern: b"*",
            type_name: None,
            count: DEFAULT_COUNT,
            with_values: matches!(target, ScanTarget::Hash | ScanTarget::SortedSet),
        };

        let mut options = Options(words);
        while let Some(option) = options.next() {
            match &*option.keyword() {
                b"COUNT" => {
                    let count = options.value()?.at_least(1, Error::SYNTAX)?;
                    scan.count = usize::try_from(count).unwrap_or(usize::MAX);
                }
                b"MATCH" => scan.pattern = options.value()?,
                b"TYPE" if target == ScanTarget::Keyspace => {
                    scan.type_name = Some(options.value()?);
                }
                b"NOSCORES" if target == ScanTarget::SortedSet => scan.with_values = false,
                b"NOVALUES" if target == ScanTarget::Hash => scan.with_values = false,
                b"NOVALUES" => return Err(MISPLACED_NOVALUES),
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(scan)
    }

    /// The stride that would bring a call to its `COUNT` in one more step.
    pub(crate) fn stride(&self, progress: &ScanProgress) -> Stride {
        Stride::Items(self.count.saturating_sub(progress.items_seen))
    }

    /// Takes steps until enough items have been seen, and completes the reply. A `step` writes
    /// elements, adds to the progress, and returns where to go on.
    pub(crate) fn run(
        &self,
        mut cursor: Cursor,
        reply: &mut Reply,
        mut step: impl FnMut(Cursor, &mut Reply, &mut ScanProgress) -> Cursor,
    ) -> Outcome {
        let start = reply.mark();
        let mut progress = ScanProgress::default();

        for _ in 0..self.count.saturating_mul(MAX_STEPS_PER_ITEM) {
            cursor = step(cursor, reply, &mut progress);
            if cursor == Cursor::START || progress.items_seen >= self.count {
                break;
            }
        }

        // The cursor and the length come before the elements, but are known only now.
        let cursor = Digits::new(u64::from(cursor) as i64);
        reply.insert_at(start, |head| {
            head.array(2).put(&*cursor).array(progress.elements_written)
        });
        Ok(())
    }
}

/// Runs `HSCAN`, `SSCAN` or `ZSCAN`. If values are wanted, each name is followed by the one element
/// that `put_value` writes.
pub(crate) fn scan_collection<'a, C: Collection + View<'a>>(
    db: &'a mut Db,
    args: Args,
    reply: &mut Reply,
    target: ScanTarget,
    put_value: impl Fn(&mut Reply, C::Item) -> &mut Reply,
) -> Outcome {
    let cursor = parse_cursor(args[2])?;
    let Some(collection) = db.read::<C>(args[1])? else {
        return reply.array(2).put("0").send_empty(Aggregate::Array);
    };
    let options = ScanOptions::parse(&args[3..], target)?;
    let pattern = Pattern::new(options.pattern);

    options.run(cursor, reply, |from, reply, progress| {
        collection.walk(from, options.stride(progress), |item| {
            progress.items_seen += 1;
            let name = C::name(&item);
            if !pattern.matches_all() && !pattern.matches(&name.bytes()) {
                return;
            }

            reply.put(name);
            progress.elements_written += 1;
            if options.with_values {
                put_value(reply, item);
                progress.elements_written += 1;
            }
        })
    })
}
