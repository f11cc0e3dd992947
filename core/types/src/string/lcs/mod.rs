//! `LCS`: the longest common subsequence of two strings.

mod table;

use russet_store::Str;

use self::table::{LengthTable, subsequence_len};
use crate::prelude::*;

const NOT_STRINGS: Error = Error::new("ERR The specified keys must contain string values");
const LEN_WITH_IDX: Error =
    Error::new("ERR If you want both the length and indexes, please just use IDX.");
const TABLE_TOO_LARGE: Error =
    Error::new("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len");

pub(crate) const COMMANDS: &[Command] = &[Command::data("lcs", -3, lcs)
    .flags(&[READONLY])
    .keys(&[KeySpec::range(1, 1, 1, &[RO, ACCESS])])
    .since("7.0.0")
    .syntax("key1 key2 [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]")
    .summary("Finds the longest subsequence that two strings share.")];

fn lcs(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let max_table_bytes = db.max_string_len;
    let strings = db.read_all::<Str>(&args[1..3]).map_err(|_| NOT_STRINGS)?;
    let first = strings[0].unwrap_or_default();
    let second = strings[1].unwrap_or_default();

    let options = LcsOptions::parse(&args[3..])?;
    if redis_table_bytes(first.len(), second.len()) > max_table_bytes {
        return Err(TABLE_TOO_LARGE);
    }

    let first = first.joined();
    let second = second.joined();
    if options.wants_len {
        return reply.send(subsequence_len(&first, &second));
    }

    let mut matches = find_matches(&first, &second);
    let len: usize = matches.iter().map(|found| found.len).sum();

    if options.wants_indices {
        matches.retain(|found| found.len as i64 >= options.min_match_len);
        reply.map(2).put("matches");
        put_matches(reply, &matches, &options);
        return reply.put("len").send(len);
    }

    let mut subsequence = Vec::with_capacity(len);
    for found in matches.iter().rev() {
        subsequence.extend_from_slice(&first[found.start_in_first..][..found.len]);
    }
    reply.send(&subsequence[..])
}

/// The size of the table in which Redis works, by which it refuses strings that are too long.
fn redis_table_bytes(first_len: usize, second_len: usize) -> u64 {
    let cells = (first_len as u64 + 1) * (second_len as u64 + 1);
    cells * size_of::<u32>() as u64
}

fn put_matches(reply: &mut Reply, matches: &[LcsMatch], options: &LcsOptions) {
    reply.array(matches.len());

    for found in matches {
        reply.array(if options.with_match_len { 3 } else { 2 });
        for start in [found.start_in_first, found.start_in_second] {
            let last = start + found.len - 1;
            reply.array(2).put(start).put(last);
        }
        if options.with_match_len {
            reply.put(found.len);
        }
    }
}

#[derive(Default)]
struct LcsOptions {
    wants_len: bool,
    wants_indices: bool,
    with_match_len: bool,
    min_match_len: i64,
}

impl LcsOptions {
    fn parse(words: Args) -> Result<Self, Error> {
        let mut options = Self::default();
        let mut words = Options(words);

        while let Some(word) = words.next() {
            match &*word.keyword() {
                b"LEN" => options.wants_len = true,
                b"IDX" => options.wants_indices = true,
                b"WITHMATCHLEN" => options.with_match_len = true,
                b"MINMATCHLEN" => options.min_match_len = words.value()?.integer()?,
                _ => return Err(Error::SYNTAX),
            }
        }

        if options.wants_len && options.wants_indices {
            return Err(LEN_WITH_IDX);
        }
        Ok(options)
    }
}

/// Bytes that the subsequence takes from both strings without a gap in either.
struct LcsMatch {
    start_in_first: usize,
    start_in_second: usize,
    len: usize,
}

/// The subsequence from its end to its start. Of several as long, it is the one that Redis picks.
fn find_matches(first: &[u8], second: &[u8]) -> Vec<LcsMatch> {
    let table = LengthTable::new(first, second);
    let mut matches = Vec::new();

    // Walk back from the ends of both strings, along the prefixes that share the most.
    let mut row = first.len();
    let mut column = second.len();
    while row > 0 && column > 0 {
        let len = common_suffix_len(&first[..row], &second[..column]);
        if len > 0 {
            row -= len;
            column -= len;
            matches.push(LcsMatch {
                start_in_first: row,
                start_in_second: column,
                len,
            });
        } else if table.grows_at(row, column) {
            row -= 1;
        } else {
            column -= 1;
        }
    }
    matches
}

fn common_suffix_len(first: &[u8], second: &[u8]) -> usize {
    let pairs = first.iter().rev().zip(second.iter().rev());
    pairs.take_while(|(one, other)| one == other).count()
}
