//! Taking out of a reply what its server was free to choose, and nothing more.

use std::collections::BTreeSet;

use super::generate::Request;
use super::rules::{RANDOM, cursor_position, has, is_unsorted};
use crate::Value;

/// Their replies are in no order.
const UNORDERED: [&str; 7] = [
    "KEYS", "SMEMBERS", "SINTER", "SUNION", "SDIFF", "HKEYS", "HVALS",
];
/// Where the options of `HSCAN` and `ZSCAN` start.
const FIRST_SCAN_OPTION: usize = 3;
/// The fact of `XINFO` that depends on Redis's radix tree.
const TREE_NODES: &[u8] = b"radix-tree-nodes";

/// The reply to a request in a form that every right server gives.
///
/// `replies` are those to all of the request's script, and `own` is the index of its own.
pub(super) fn normalize(request: &Request, replies: &[Value], own: usize) -> Value {
    let name = &*request[0];
    let mut reply = replies[own].clone();
    if matches!(reply, Value::Line('-', _)) {
        return reply;
    }

    if RANDOM.contains(&name) {
        // An impossible choice stays as it is, and so differs from every outline.
        let is_possible = is_possible_choice(request, replies, own);
        return if is_possible { outline(reply) } else { reply };
    }

    let has_no_order = is_unsorted(request) && replies[own - 1].bytes() == b"set";
    if has_no_order && has(request, "LIMIT") {
        return outline(reply);
    }

    match &mut reply {
        Value::Many(_, items) if has_no_order || UNORDERED.contains(&name) => items.sort(),
        Value::Many(_, items) if name == "HGETALL" => items.as_chunks_mut::<2>().0.sort(),
        Value::Many(_, parts) if name.ends_with("SCAN") => normalize_scan(request, parts),
        Value::Many(..) if name == "XINFO" => mask_tree_nodes(&mut reply),
        _ => {}
    }
    reply
}

/// The notifications of a request, each a channel and a key, as every right server gives them.
pub(super) fn normalize_events(request: &Request, mut events: Vec<Value>) -> Value {
    if request[0].starts_with("SORT") {
        // `SORT` looks up its patterns in the order in which the server stores the elements.
        let (pairs, _) = events.as_chunks_mut::<2>();
        let is_miss = |event: &&[Value; 2]| event[0].bytes().ends_with(b":keymiss");
        let misses = pairs.iter().take_while(is_miss).count();
        pairs[..misses].sort();

        // That order also decides which elements are within the limit.
        if is_unsorted(request) && has(request, "LIMIT") {
            events.drain(..2 * misses);
        }
    }
    Value::Many('*', events)
}

/// Makes a set of what a whole walk has found. Only the cursor 0 means the same everywhere.
fn normalize_scan(request: &Request, parts: &mut [Value]) {
    let [cursor, Value::Many(_, found)] = parts else {
        return;
    };
    if cursor_position(request).is_none() {
        *cursor = Value::Bulk(Vec::new());
        found.clear();
        return;
    }

    let has_pairs = ["HSCAN", "ZSCAN"].contains(&&*request[0]) && !is_names_only(request);
    let items = found.chunks(if has_pairs { 2 } else { 1 });
    let distinct: BTreeSet<Vec<Value>> = items.map(<[Value]>::to_vec).collect();
    *found = distinct.into_iter().flatten().collect();
}

/// Whether a scan has `NOVALUES` or `NOSCORES` as an option, and not as a pattern.
pub(super) fn is_names_only(request: &Request) -> bool {
    let mut words = request.iter().skip(FIRST_SCAN_OPTION);
    while let Some(word) = words.next() {
        if ["NOVALUES", "NOSCORES"].contains(&&*word.to_uppercase()) {
            return true;
        }
        words.next();
    }
    false
}

/// Whether a random choice could have been made from the listing that the script took before it.
fn is_possible_choice(request: &Request, replies: &[Value], own: usize) -> bool {
    let name = &*request[0];
    let listing = leaves(&replies[own - 1]);
    let reply = leaves(&replies[own]);

    // What `SPOP` gives and what it leaves are together what there was.
    if name == "SPOP" {
        return sorted([reply, leaves(&replies[own + 1])].concat()) == sorted(listing);
    }

    let has_pairs = ["HRANDFIELD", "ZRANDMEMBER"].contains(&name);
    let listed_width = if has_pairs { 2 } else { 1 };
    let chosen_width = if request.len() > 3 { 2 } else { 1 };
    let chosen: Vec<_> = reply.chunks(chosen_width).collect();
    let are_listed = chosen.iter().all(|choice| {
        let mut items = listing.chunks(listed_width);
        items.any(|item| item.starts_with(choice))
    });

    let may_repeat = request.get(2).is_some_and(|count| count.starts_with('-'));
    let are_distinct = BTreeSet::from_iter(&chosen).len() == chosen.len();
    are_listed && (may_repeat || are_distinct)
}

fn sorted(mut values: Vec<&Value>) -> Vec<&Value> {
    values.sort();
    values
}

/// The strings and doubles of a reply, however they are nested.
pub(super) fn leaves(reply: &Value) -> Vec<&Value> {
    match reply {
        Value::Many(_, items) => items.iter().flat_map(leaves).collect(),
        Value::Bulk(_) | Value::Line(',', _) => vec![reply],
        Value::Line(..) => Vec::new(),
    }
}

/// Only the integers, the nulls and the lengths.
fn outline(reply: Value) -> Value {
    match reply {
        Value::Bulk(_) | Value::Line(',', _) => Value::Line('+', "(any)".into()),
        Value::Many(marker, items) => Value::Many(marker, items.into_iter().map(outline).collect()),
        line => line,
    }
}

fn mask_tree_nodes(reply: &mut Value) {
    let Value::Many(_, items) = reply else { return };
    let is_name = |item: &Value| matches!(item, Value::Bulk(name) if name == TREE_NODES);
    if let Some(at) = items.iter().position(is_name) {
        items[at + 1] = Value::Bulk(Vec::new());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list(words: &str) -> Value {
        let items = words.split_whitespace();
        Value::Many('*', items.map(|word| Value::Bulk(word.into())).collect())
    }

    fn normal(line: &str, replies: &[Value], own: usize) -> Value {
        normalize(&line.split(' ').map(String::from).collect(), replies, own)
    }

    #[test]
    fn scans_are_compared_as_sets() {
        let walk = |line, found| {
            let reply = Value::Many('*', vec![Value::Bulk("0".into()), list(found)]);
            normal(line, &[reply], 0)
        };
        assert_eq!(walk("SCAN 0", "a b a"), walk("SCAN 0", "b a"));
        assert_ne!(walk("SCAN 0", "a b"), walk("SCAN 0", "a"));
        assert_eq!(walk("HSCAN h 0", "a 1 b 2"), walk("HSCAN h 0", "b 2 a 1"));
        assert_ne!(walk("HSCAN h 0", "a 1 b 2"), walk("HSCAN h 0", "a 2 b 1"));
    }

    #[test]
    fn a_random_choice_must_be_of_distinct_members() {
        let choice = |chosen| normal("SRANDMEMBER s 2", &[list("a b c"), list(chosen)], 1);
        assert_eq!(choice("a b"), choice("c a"));
        assert_ne!(choice("a b"), choice("a x"));
        assert_ne!(choice("a b"), choice("a a"));

        let pop = |popped, left| normal("SPOP s 1", &[list("a b"), list(popped), list(left)], 1);
        assert_eq!(pop("a", "b"), pop("b", "a"));
        assert_ne!(pop("a", "b"), pop("a", "a"));
    }
}
