//! What may differ between two right servers, and keeping that out of a comparison.

use super::generate::Request;
use super::replies::leaves;
use crate::Value;

/// They choose at random.
pub(super) const RANDOM: [&str; 5] = [
    "RANDOMKEY",
    "SPOP",
    "SRANDMEMBER",
    "HRANDFIELD",
    "ZRANDMEMBER",
];

pub(super) fn has(request: &Request, keyword: &str) -> bool {
    request
        .iter()
        .any(|word| word.eq_ignore_ascii_case(keyword))
}

fn words(words: &[&str]) -> Request {
    words.iter().copied().map(String::from).collect()
}

/// Changes the words of a request whose outcome would depend on timing, or would swamp a peer.
pub(super) fn tame((index, mut request): (usize, Request)) -> Request {
    let name = request[0].clone();
    for at in 1..request.len() {
        let (before, number) = (request[at - 1].to_uppercase(), request[at].parse::<i64>());
        let is_lifetime = ["EX", "PX"].contains(&&*before)
            || (at == 2 && (name.ends_with("EXPIRE") || ["SETEX", "PSETEX"].contains(&&*name)));
        let is_idle_time = before == "IDLE" || (at == 4 && name.ends_with("CLAIM"));
        match number {
            // No two lifetimes are so close that the moment of each decides which ends first.
            Ok(time @ 1..1_000_000_000) if is_lifetime => {
                request[at] = (time.max(100_000) + 100 * index as i64).to_string()
            }
            Ok(1..100_000) if is_idle_time => request[at] = "100000".into(),
            // Redis stores a key whose time has passed, and removes it whenever it next notices.
            Ok(1..4_000_000_000_000)
                if before.ends_with("XAT") && ["SET", "MSETEX"].contains(&&*name) =>
            {
                request[at] = "4000000000000".into()
            }
            // Redis refuses so late a time for a field, and each such departure ends its round.
            Ok(time @ 4_000_000_000_000..5_000_000_000_000)
                if name == "HEXPIREAT" || (name.starts_with('H') && before == "EXAT") =>
            {
                request[at] = (time / 1000).to_string()
            }
            Ok(-0x7fff_ffff_ffff_ffff..-1000) if RANDOM.contains(&&*name) => {
                request[at] = "-1000".into()
            }
            Ok(1001..0x1000_0000_0000_0000) if name == "XAUTOCLAIM" && before == "COUNT" => {
                request[at] = "1000".into()
            }
            // Valkey doubles the count, and overlooks that it overflows.
            Ok(..-0x4000_0000_0000_0000) if name == "HSETEX" && before == "FIELDS" => {
                request[at] = "-1".into()
            }
            // Redis takes these for indices near the ends.
            Ok(..-0x7fff_ffff | 0x8000_0000..) if name == "LSET" => request[at] = "1000".into(),
            // Valkey takes a key of this name for the keyword.
            _ if at == 1 && request[at].eq_ignore_ascii_case("FIELDS") => request[at] = "h1".into(),
            // Valkey announces another key, if this one is spelled like an option.
            _ if at == 1 && name == "HSETEX" && request[at].ends_with('X') => {
                request[at] = "h1".into()
            }
            _ if name == "XADD" && request[at] == "*" => request[at] = "5-*".into(),
            // Equal weights leave the order to the sorting algorithm.
            _ if name.starts_with("SORT")
                && has(&request, "BY")
                && request[at].eq_ignore_ascii_case("ALPHA") =>
            {
                request[at] = "DESC".into()
            }
            _ => {}
        }
    }
    request
}

/// What to send for a request, and which of those replies is its own.
pub(super) fn script(request: &Request) -> (Vec<Request>, usize) {
    let (name, mut before, mut after) = (&*request[0], Vec::new(), Vec::new());
    let word = |at: usize| request.get(at).map_or("", String::as_str);
    let source = word(if ["ZRANGESTORE", "GEOSEARCHSTORE"].contains(&name) {
        2
    } else {
        1
    });
    let flatten = |key| words(&["ZUNIONSTORE", key, "2", key, key, "WEIGHTS", "0", "-0"]);
    // Nothing waits within a transaction.
    let waits = (name.starts_with('B') && !name.starts_with("BIT")) || has(request, "BLOCK");
    if waits {
        return (
            vec![words(&["MULTI"]), request.clone(), words(&["EXEC"])],
            2,
        );
    }
    // A range of names has a meaning only where all scores are equal.
    if (name.starts_with('Z') && name.contains("LEX")) || has(request, "BYLEX") {
        before.push(flatten(source));
    }
    if cuts_by_distance(request) {
        before.push(words(&["ZRANGE", source, "0", "-1", "WITHSCORES"]));
    }
    // What a random choice is made from, or whether `SORT` has an order to keep.
    match name {
        "RANDOMKEY" => before.push(words(&["KEYS", "*"])),
        "SPOP" | "SRANDMEMBER" => before.push(words(&["SMEMBERS", source])),
        "HRANDFIELD" => before.push(words(&["HGETALL", source])),
        "ZRANDMEMBER" => before.push(words(&["ZRANGE", source, "0", "-1", "WITHSCORES"])),
        _ if is_unsorted(request) => before.push(words(&["TYPE", source])),
        _ => {}
    }
    // The last bit of a distance depends on the C library.
    for at in (1..request.len()).filter(|&at| word(at).eq_ignore_ascii_case("STOREDIST")) {
        let destination = if name == "GEOSEARCHSTORE" { 1 } else { at + 1 };
        after.push(flatten(word(destination)));
    }
    // Redis unpacks a sorted set to sort it, and leaves it so.
    if name.starts_with("SORT") {
        after.push(words(&["ZRANGESTORE", source, source, "0", "-1"]));
    }
    if name == "SPOP" {
        after.push(words(&["SMEMBERS", source]));
        after.push(words(&["DEL", source]));
    }
    let own = before.len();
    ([before, vec![request.clone()], after].concat(), own)
}

/// Whether it is a `SORT` that leaves the elements in the order in which they are stored.
pub(super) fn is_unsorted(request: &Request) -> bool {
    let has_no_star =
        |pair: &[String]| pair[0].eq_ignore_ascii_case("BY") && !pair[1].contains('*');
    request[0].starts_with("SORT") && request.windows(2).any(has_no_star)
}

/// Where a request of the `SCAN` family has its cursor, if it starts a walk.
pub(super) fn cursor_position(request: &Request) -> Option<usize> {
    let position = match &*request[0] {
        "SCAN" => 1,
        "HSCAN" | "SSCAN" | "ZSCAN" => 2,
        _ => return None,
    };
    (request.get(position)? == "0").then_some(position)
}

fn cuts_by_distance(request: &Request) -> bool {
    request[0].starts_with("GEO") && has(request, "COUNT")
}

/// Whether a right server could do otherwise than Russet, given the replies to the whole script.
pub(super) fn is_open(request: &Request, replies: &[Value], own: usize) -> bool {
    // Which of two members at one place is cut off is left to the sorting algorithm.
    let place = |score: &Value| {
        score
            .text()
            .parse::<f64>()
            .map_or(0, |it| it as u64 % (1 << 63))
    };
    cuts_by_distance(request)
        && own > 0
        && !leaves(&replies[0])
            .into_iter()
            .skip(1)
            .step_by(2)
            .map(place)
            .is_sorted_by(|a, b| a < b)
}
