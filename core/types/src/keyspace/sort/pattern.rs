//! The patterns of `BY` and `GET`: `#` stands for an element, `a*b` for a string, and `a*b->c` for
//! a field of a hash. The element takes the place of the star in the key's name.

use russet_store::{Hash, PREFETCH_WINDOW, Scalar, Str, Wanted, hash_slot};

use crate::collection::copies::Copies;
use crate::prelude::*;

const ELEMENT_PATTERN: &[u8] = b"#";
/// What comes between the key and the field in a pattern for a field of a hash.
const FIELD_ARROW: &[u8] = b"->";
/// Redis takes any of these for a wildcard when it asks which hash slots a pattern may lead to.
const WILDCARDS: &[u8] = b"*?[\\";
/// A database with fewer keys than this is soon all in the cache.
const MIN_PREFETCHED_KEYS: usize = 8192;

#[derive(Clone, Copy)]
pub(super) enum SortPattern<'a> {
    Element,
    /// A pattern with no star, which leads nowhere.
    Nothing,
    Key {
        prefix: &'a [u8],
        suffix: &'a [u8],
        field: Option<&'a [u8]>,
    },
}

impl<'a> SortPattern<'a> {
    pub(super) fn parse(pattern: &'a [u8]) -> Self {
        if pattern == ELEMENT_PATTERN {
            return Self::Element;
        }
        let Some(star_at) = pattern.iter().position(|&byte| byte == b'*') else {
            return Self::Nothing;
        };
        let after_star = &pattern[star_at + 1..];

        // An arrow counts only if a field's name follows it.
        let arrow_at = after_star
            .windows(FIELD_ARROW.len() + 1)
            .position(|bytes| bytes.starts_with(FIELD_ARROW));
        Self::Key {
            prefix: &pattern[..star_at],
            suffix: &after_star[..arrow_at.unwrap_or(after_star.len())],
            field: arrow_at.map(|at| &after_star[at + FIELD_ARROW.len()..]),
        }
    }
}

/// Refuses an option's pattern where a command may not read the keys that it leads to. In a
/// cluster, those must be in the hash slot of the key that is sorted.
pub(super) fn check_allowed(db: &Db, key: &[u8], option: &str, pattern: &[u8]) -> Outcome {
    let may_leave_slot = db.is_clustered
        && !db.is_replaying()
        && pattern != ELEMENT_PATTERN
        && only_slot_of(pattern) != Some(hash_slot(key));

    let reason = if may_leave_slot {
        "in Cluster mode when keys formed by the pattern may be in different slots"
    } else if !db.may_read_unnamed_keys() {
        "due to insufficient ACL permissions"
    } else {
        return Ok(());
    };
    Err(format!("ERR {option} option of SORT denied {reason}.").into())
}

/// The hash slot of all the keys that a pattern leads to, if a whole tag comes before any wildcard.
fn only_slot_of(pattern: &[u8]) -> Option<u16> {
    let Some(wildcard_at) = pattern.iter().position(|byte| WILDCARDS.contains(byte)) else {
        return Some(hash_slot(pattern));
    };

    let fixed = &pattern[..wildcard_at];
    let tag_start = fixed.iter().position(|&byte| byte == b'{')? + 1;
    let tag_len = fixed[tag_start..].iter().position(|&byte| byte == b'}')?;
    (tag_len > 0).then(|| hash_slot(fixed))
}

/// What each pattern stands for, for each of some elements in turn.
pub(super) fn look_up(db: &mut Db, patterns: &[SortPattern], elements: &[Scalar]) -> Copies {
    let mut values = Copies::with_capacity(elements.len());
    let window_len = (PREFETCH_WINDOW / patterns.len()).max(1);
    let mut names = Copies::with_capacity(elements.len().min(window_len) * patterns.len());

    for window in elements.chunks(window_len) {
        names.clear();
        for element in window {
            let element = element.bytes();
            for pattern in patterns {
                if let SortPattern::Key { prefix, suffix, .. } = *pattern {
                    names.push_joined([prefix, &element, suffix]);
                }
            }
        }
        let names = names.texts();
        prefetch(db, &names);

        let mut names = names.into_iter();
        for &element in window {
            for pattern in patterns {
                match *pattern {
                    SortPattern::Element => values.push(Some(element)),
                    SortPattern::Nothing => values.push(None),
                    SortPattern::Key { field, .. } => {
                        copy_value(db, names.next().unwrap_or_default(), field, &mut values);
                    }
                }
            }
        }
    }
    values
}

/// Starts loading some keys, so that their cache misses overlap.
fn prefetch(db: &Db, names: &[&[u8]]) {
    let database = db.selected();
    if db.keyspace().len(database) < MIN_PREFETCHED_KEYS {
        return;
    }

    let wanted = names.iter().map(|&name| Wanted {
        database,
        key: Some(name),
        slot: None,
        member: None,
    });
    db.keyspace().prefetch(&Vec::from_iter(wanted));
}

/// Copies a string or a field of a hash. A key of another type counts as missing.
fn copy_value(db: &mut Db, key: &[u8], field: Option<&[u8]>, values: &mut Copies) {
    let expiry_cutoff = db.expiry_cutoff();
    let entry = db.read_unnamed(key);

    if let Some(field) = field {
        let hash = entry.and_then(|entry| entry.view_at::<Hash>(expiry_cutoff));
        values.push(hash.and_then(|hash| hash.get(field)));
    } else if let Some(string) = entry.and_then(|entry| entry.view::<Str>()) {
        values.push_joined(string.pieces());
    } else {
        values.push(None);
    }
}
