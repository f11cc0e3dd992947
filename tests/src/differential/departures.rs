//! Where Russet departs from its judge on purpose. `docs/compatibility.md` lists each departure.

use super::Case;
use super::generate::Request;
use super::player::{CHANGES, NOTIFICATIONS, Observation, REPLY};
use super::replies::{is_names_only, leaves};
use super::rules::has;
use crate::{Kind, Value};

/// The latest Unix time in milliseconds at which Redis 8.2 lets a field expire.
const MAX_REDIS_FIELD_DEADLINE: i64 = (1 << 46) - 1;
/// How many decimals Redis 7.2 and Russet give of a coordinate.
const COORDINATE_DECIMALS: usize = 17;

/// Whether a departure accounts for a difference in one aspect of a request.
pub(super) fn explains(case: &Case, aspect: usize) -> bool {
    if matches!(aspect, CHANGES | NOTIFICATIONS) && is_undercounted(case) {
        return true;
    }
    if refuses_hexadecimal(case) || (aspect == NOTIFICATIONS && is_refused_with_misses(case)) {
        return true;
    }
    if refuses_empty_cursor(case) || remembers_destroyed_group(case) || trims_no_node(case) {
        return true;
    }
    if case.judge == Kind::Valkey {
        // Redis judges the scores of a scan, whose digits depend on when a set was unpacked.
        let has_scores = case.request[0] == "ZSCAN" && !is_names_only(case.request);
        return (aspect == REPLY && has_scores)
            || overlooks_bad_time(case)
            || (aspect == REPLY && is_refused_in_other_words(case));
    }

    is_valkey_s_form(case)
        || (aspect == REPLY && is_converted_by_failed_lset(case))
        || (aspect == REPLY && (has_longer_coordinates(case) || is_embedded_longer(case)))
        || (aspect == NOTIFICATIONS && announces_fields_as_expired(case))
}

/// Whether the judge has changed data without counting or announcing all of it.
fn is_undercounted(case: &Case) -> bool {
    let may_undercount = match &*case.request[0] {
        "BITFIELD" => has(case.request, "FAIL"),
        "XREADGROUP" => rereads_pending_entries(case.request),
        "HPERSIST" => case.theirs.changes() > 0,
        "HSETEX" => case.judge == Kind::Valkey,
        _ => false,
    };
    may_undercount && case.theirs.changes() < case.ours.changes()
}

/// Whether `XREADGROUP` names an ID, and so delivers pending entries again.
fn rereads_pending_entries(request: &Request) -> bool {
    let is_keyword = |word: &String| word.eq_ignore_ascii_case("STREAMS");
    let streams = request
        .iter()
        .position(is_keyword)
        .map_or(&[][..], |at| &request[at + 1..]);
    streams[streams.len() / 2..].iter().any(|id| id != ">")
}

/// Whether the judge refuses a hexadecimal float, which Redis 7.2 and Russet take everywhere.
fn refuses_hexadecimal(case: &Case) -> bool {
    let is_hexadecimal = |word: &String| word.starts_with("0x");
    case.request.iter().any(is_hexadecimal) && error_of(case.theirs).is_some_and(is_about_number)
}

/// Whether the judge refuses an empty cursor, with which Redis 7.2 and Russet start a walk.
fn refuses_empty_cursor(case: &Case) -> bool {
    let position = if case.request[0] == "SCAN" { 1 } else { 2 };
    let is_empty = case.request.get(position).is_some_and(String::is_empty);
    is_empty && error_of(case.theirs) == Some("ERR invalid cursor")
}

/// Whether Redis may judge `ACKED` by a consumer group that has been destroyed. It remembers the
/// lowest last ID of a stream's groups from an earlier `ACKED`, and forgets that on a reload.
fn remembers_destroyed_group(case: &Case) -> bool {
    let is_destruction = |request: &Request| request[0] == "XGROUP" && has(request, "DESTROY");
    let mut since_first = (case.earlier.iter()).skip_while(|request| !has(request, "ACKED"));
    has(case.request, "ACKED") && since_first.any(is_destruction)
}

/// Whether an inexact trim with a policy has succeeded on both. Redis then removes no whole node.
fn trims_no_node(case: &Case) -> bool {
    let request = case.request;
    ["XADD", "XTRIM"].contains(&&*request[0])
        && has(request, "~")
        && (has(request, "DELREF") || has(request, "ACKED"))
        && !is_refusal(case.ours.reply())
        && !is_refusal(case.theirs.reply())
}

/// Whether only Redis calls a list a quicklist after an `LSET`, which converts it even if it fails.
fn is_converted_by_failed_lset(case: &Case) -> bool {
    let says = |observation: &Observation, encoding: &str| {
        let words = leaves(observation.reply());
        words.iter().any(|word| word.bytes() == encoding.as_bytes())
    };
    let is_on_same_key =
        |request: &Request| request[0] == "LSET" && request.get(1) == case.request.get(2);

    case.request[0] == "OBJECT"
        && says(case.ours, "listpack")
        && says(case.theirs, "quicklist")
        && case.earlier.iter().any(is_on_same_key)
}

fn is_about_number(error: &str) -> bool {
    error.contains("float") || error.contains("numeric")
}

/// Whether both refuse a request, and announce nothing but the keys that they had missed by then.
fn is_refused_with_misses(case: &Case) -> bool {
    [case.ours, case.theirs].into_iter().all(|observation| {
        let events = leaves(&observation.aspects[NOTIFICATIONS]);
        let mut channels = events.into_iter().step_by(2);
        is_refusal(observation.reply()) && channels.all(|it| it.bytes().ends_with(b":keymiss"))
    })
}

/// Whether a reply is an error, or is that of a transaction whose one command has failed.
fn is_refusal(reply: &Value) -> bool {
    match reply {
        Value::Many(_, items) => matches!(&items[..], [only] if only.is_error()),
        _ => reply.is_error(),
    }
}

/// Whether Russet refuses the time of `HSETEX` at once, as Redis does. Valkey does not look at a
/// time if `NX` or `XX` fails, or if a later one replaces it.
fn overlooks_bad_time(case: &Case) -> bool {
    let is_bad_time = |error: &str| {
        error.starts_with("ERR invalid expire time") || error.contains("not an integer")
    };
    let is_unit = |word: &&String| ["EX", "PX", "EXAT", "PXAT"].contains(&&*word.to_uppercase());
    let has_two_times = case.request.iter().filter(is_unit).count() > 1;

    case.request[0] == "HSETEX"
        && error_of(case.ours).is_some_and(is_bad_time)
        && (has_two_times || case.theirs.reply().text() == "0")
}

/// Whether Valkey refuses a request that Russet refuses in the words of Redis 8.2.
fn is_refused_in_other_words(case: &Case) -> bool {
    let (Some(ours), Some(theirs)) = (error_of(case.ours), error_of(case.theirs)) else {
        return false;
    };
    let lacks_member =
        ours == "ERR could not decode requested zset member" && theirs.ends_with("does not exist");
    case.request[0] == "HSETEX" || lacks_member
}

fn error_of(observation: &Observation) -> Option<&str> {
    match observation.reply() {
        Value::Line('-', error) => Some(error),
        _ => None,
    }
}

/// Whether Redis refuses a request on expiring fields for something that Valkey allows.
fn is_valkey_s_form(case: &Case) -> bool {
    let request = case.request;
    let name = &*request[0];
    let is_on_fields = name.starts_with('H') && (name.contains("EXPIRE") || name.ends_with("ETEX"));
    let Some(error) = error_of(case.theirs) else {
        return false;
    };
    if !is_on_fields || request.len() < 2 {
        return false;
    }

    let options: Request = request[2..]
        .iter()
        .map(|word| word.to_uppercase())
        .take_while(|word| word != "FIELDS")
        .collect();
    if error.starts_with("ERR invalid expire time in") {
        let mut numbers = options.iter().filter_map(|word| word.parse::<i64>().ok());
        return numbers.any(|time| time > MAX_REDIS_FIELD_DEADLINE / 1000);
    }

    let is_keyword = |word: &String| word.bytes().all(|byte| byte.is_ascii_uppercase());
    let is_repeated = |at: usize| is_keyword(&options[at]) && options[..at].contains(&options[at]);
    let has_key_condition = name == "HSETEX" && (has(&options, "NX") || has(&options, "XX"));
    let has_two_conditions = has(&options, "XX") && (has(&options, "GT") || has(&options, "LT"));
    (0..options.len()).any(is_repeated) || has_key_condition || has_two_conditions
}

/// Whether a string is `embstr` here and `raw` in Redis, which counts the length of its key too.
fn is_embedded_longer(case: &Case) -> bool {
    case.request[0] == "OBJECT"
        && *case.ours.reply() == Value::Bulk("embstr".into())
        && *case.theirs.reply() == Value::Bulk("raw".into())
}

/// Whether two replies differ only in that Redis gives the shortest digits of each coordinate.
fn has_longer_coordinates(case: &Case) -> bool {
    let has_coordinates = case.request[0] == "GEOPOS" || has(case.request, "WITHCOORD");
    has_coordinates && is_same_but_for_digits(case.ours.reply(), case.theirs.reply())
}

fn is_same_but_for_digits(ours: &Value, theirs: &Value) -> bool {
    match (ours, theirs) {
        (Value::Many(marker, ours), Value::Many(their_marker, theirs)) => {
            let is_same = |(ours, theirs)| is_same_but_for_digits(ours, theirs);
            marker == their_marker
                && ours.len() == theirs.len()
                && ours.iter().zip(theirs).all(is_same)
        }
        _ if ours == theirs => true,
        (Value::Bulk(_), Value::Bulk(_)) | (Value::Line(',', _), Value::Line(',', _)) => {
            theirs.text().parse::<f64>().is_ok_and(|degrees| {
                let digits = format!("{degrees:.COORDINATE_DECIMALS$}");
                ours.text() == digits.trim_end_matches('0').trim_end_matches('.')
            })
        }
        _ => false,
    }
}

/// Whether fields are given a time in the past, for which Russet announces `hexpired` where Redis
/// announces `hdel`. For `HSETEX`, Russet announces `hexpire` before that.
fn announces_fields_as_expired(case: &Case) -> bool {
    let events = |observation: &Observation| {
        let words = leaves(&observation.aspects[NOTIFICATIONS]);
        words.into_iter().map(Value::text).collect::<Vec<_>>()
    };
    let mut ours = events(case.ours);
    let Some(at) = ours.iter().position(|word| word.ends_with(":hexpired")) else {
        return false;
    };

    // Each event is a channel and a key.
    ours[at] = ours[at].replace(":hexpired", ":hdel");
    if case.request[0] == "HSETEX" && at >= 2 && ours[at - 2].ends_with(":hexpire") {
        ours.drain(at - 2..at);
    }
    ours == events(case.theirs)
}
