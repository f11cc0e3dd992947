//! The scripts that `EVALSHA` can run.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use russet_db::error::Error;
use russet_runtime::{Progress, Then, done};

use super::compile::{SourceKind, compile};
use super::routine::Routine;
use super::{CodeId, Scripts, Server, header};

/// How many scripts are kept that only `EVAL` has brought.
const MAX_EVICTABLE: usize = 500;

/// How many hexadecimal digits a SHA-1 has.
pub(crate) const SHA_DIGITS: usize = 40;

/// A SHA-1 in hexadecimal digits, in lower case. Eight digits are compared at a time.
type Sha = [u64; SHA_DIGITS / size_of::<u64>()];

/// The bit of each byte that letters have, and digits do not. The bit below makes a letter small.
const LETTER_BITS: u64 = u64::from_ne_bytes([0x40; _]);

/// How long a script is to stay in the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retention {
    /// The script stays until `SCRIPT FLUSH`.
    Pinned,
    /// The script may be evicted, unless it has been pinned before.
    Evictable,
}

struct CachedScript {
    routine: Routine,
    /// The source as it was given, with any `#!` line.
    source: Rc<[u8]>,
    /// The cache's count of uses when the script was last used. A pinned script has none.
    last_use: Cell<Option<u64>>,
}

impl CachedScript {
    fn sha(&self) -> Sha {
        parse_sha(self.routine.name.as_bytes()).expect("a script is named by its SHA-1")
    }
}

/// Compiled scripts by their SHA-1. Of those that are not pinned, the least recently used go.
#[derive(Default)]
pub(crate) struct ScriptCache {
    by_sha: BTreeMap<Sha, Rc<CachedScript>>,
    /// The same scripts, so that `EVAL` need not hash a source that it has seen.
    by_source: BTreeMap<Rc<[u8]>, Rc<CachedScript>>,
    /// Each evictable script, under one of its uses. A later use moves it only once it has come to
    /// the front, where a script that has been pinned since is dropped.
    eviction_queue: BTreeMap<u64, Rc<CachedScript>>,
    /// How many times any script has been added or used.
    uses: u64,
    /// How many of the scripts are not pinned.
    evictable: usize,
    /// How many scripts have been evicted, for `INFO`.
    pub(crate) evicted: u64,
}

/// A word of a request as a key of the cache, if it has the length of one.
fn parse_sha(word: &[u8]) -> Option<Sha> {
    let (groups, []) = word.as_chunks() else {
        return None;
    };
    let sha = <[_; _]>::try_from(groups).ok()?.map(u64::from_ne_bytes);
    Some(sha.map(|digits| digits | (digits & LETTER_BITS) >> 1))
}

impl ScriptCache {
    pub(crate) fn len(&self) -> usize {
        self.by_sha.len()
    }

    /// Finds a script by its SHA-1, in any case. This does not count as a use.
    pub(crate) fn get(&self, sha: &[u8]) -> Option<&Routine> {
        Some(&self.find(sha)?.routine)
    }

    /// The source of the script that has a SHA-1. This does not count as a use.
    pub(crate) fn source(&self, sha: &[u8]) -> Option<&[u8]> {
        Some(&self.find(sha)?.source)
    }

    fn find(&self, sha: &[u8]) -> Option<&Rc<CachedScript>> {
        self.by_sha.get(&parse_sha(sha)?)
    }

    /// Finds a script by its SHA-1, in any case, and notes the use.
    pub(crate) fn touch(&mut self, sha: &[u8]) -> Option<Routine> {
        let script = self.find(sha)?.clone();
        self.note_use(&script, Retention::Evictable);
        Some(script.routine.clone())
    }

    /// Finds a script by its source, and notes the use or pins it.
    fn touch_source(&mut self, source: &[u8], retention: Retention) -> Option<Routine> {
        let script = self.by_source.get(source)?.clone();
        self.note_use(&script, retention);
        Some(script.routine.clone())
    }

    fn note_use(&mut self, script: &CachedScript, retention: Retention) {
        self.uses += 1;
        if script.last_use.get().is_none() {
            return;
        }

        match retention {
            Retention::Evictable => script.last_use.set(Some(self.uses)),
            Retention::Pinned => {
                script.last_use.set(None);
                self.evictable -= 1;
            }
        }
    }

    /// Adds a script that is not in the cache, and gives the code of any that is evicted for it.
    fn insert(
        &mut self,
        routine: Routine,
        source: Rc<[u8]>,
        retention: Retention,
    ) -> Option<CodeId> {
        self.uses += 1;
        let script = Rc::new(CachedScript {
            routine,
            source,
            last_use: Cell::new(None),
        });

        let mut evicted = None;
        if retention == Retention::Evictable {
            if self.evictable == MAX_EVICTABLE {
                evicted = self.evict_least_recently_used();
            }
            self.evictable += 1;
            script.last_use.set(Some(self.uses));
            self.eviction_queue.insert(self.uses, script.clone());
        }

        self.by_source.insert(script.source.clone(), script.clone());
        self.by_sha.insert(script.sha(), script);
        evicted
    }

    fn evict_least_recently_used(&mut self) -> Option<CodeId> {
        let oldest = loop {
            let (queued_use, script) = self.eviction_queue.pop_first()?;
            let Some(last_use) = script.last_use.get() else {
                continue;
            };
            if last_use == queued_use {
                break script;
            }
            self.eviction_queue.insert(last_use, script);
        };

        self.by_sha.remove(&oldest.sha());
        self.by_source.remove(&oldest.source[..]);
        self.evictable -= 1;
        self.evicted += 1;
        Some(oldest.routine.code)
    }
}

impl Scripts {
    /// Empties the cache, of pinned scripts too.
    pub(crate) fn flush_cache(&mut self) {
        let codes = self.cache.by_sha.values().map(|script| script.routine.code);
        self.discarded.extend(codes);

        self.cache = ScriptCache {
            evicted: self.cache.evicted,
            ..ScriptCache::default()
        };
    }
}

/// Finds a script in the cache by its source, or else compiles and adds it.
pub(crate) fn load<S: Server>(
    server: &mut S,
    source: &[u8],
    mut retention: Retention,
) -> Progress<S, Routine, Error> {
    let env = server.env();

    // An old master or append-only file goes on to name by its SHA-1 any script that it has once
    // given in full.
    if env.db.is_replaying() {
        retention = Retention::Pinned;
    }

    if let Some(routine) = env.scripts.cache.touch_source(source, retention) {
        return done(routine);
    }

    let script = header::parse_script(source)?;
    let flags = script.flags;
    let sha = sha1_smol::Sha1::from(source).digest().to_string();
    let source = Rc::from(source);

    compile(server, script.code, SourceKind::Script).on_success(server, move |server, compiled| {
        let routine = Routine {
            code: compiled.id,
            function: None,
            name: sha.into(),
            flags,
        };

        let scripts = server.env().scripts;
        if let Some(evicted) = scripts.cache.insert(routine.clone(), source, retention) {
            scripts.discarded.push(evicted);
        }
        done(routine)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The code of the first script that is added after [`full_cache`].
    const NEXT: CodeId = MAX_EVICTABLE as CodeId;

    /// A made-up SHA-1, which has letters in it.
    fn sha_of(code: CodeId) -> String {
        format!("{code:f>SHA_DIGITS$}")
    }

    fn source_of(code: CodeId) -> String {
        format!("return {code}")
    }

    fn add(cache: &mut ScriptCache, code: CodeId, retention: Retention) -> Option<CodeId> {
        let routine = Routine {
            code,
            function: None,
            name: sha_of(code).into(),
            flags: None,
        };
        cache.insert(routine, source_of(code).as_bytes().into(), retention)
    }

    /// As many evictable scripts as fit, of which the one with code 0 is the oldest.
    fn full_cache() -> ScriptCache {
        let mut cache = ScriptCache::default();
        for code in 0..NEXT {
            assert_eq!(add(&mut cache, code, Retention::Evictable), None);
        }
        cache
    }

    #[test]
    fn a_script_is_found_by_its_whole_sha_in_any_case() {
        let mut cache = ScriptCache::default();
        add(&mut cache, 7, Retention::Pinned);
        let sha = sha_of(7).to_ascii_uppercase().into_bytes();

        assert_eq!(cache.get(&sha).unwrap().code, 7);
        assert!(cache.get(&sha[1..]).is_none());
        assert!(cache.get(sha_of(8).as_bytes()).is_none());
    }

    #[test]
    fn the_script_that_was_run_least_recently_is_evicted() {
        let mut cache = full_cache();
        cache.touch(sha_of(0).as_bytes());
        assert!(cache.get(sha_of(1).as_bytes()).is_some());

        assert_eq!(add(&mut cache, NEXT, Retention::Evictable), Some(1));
        assert!(cache.get(sha_of(1).as_bytes()).is_none());
        let by_source = cache.touch_source(source_of(1).as_bytes(), Retention::Evictable);
        assert!(by_source.is_none());
        assert_eq!(cache.len(), MAX_EVICTABLE);
        assert_eq!(cache.evicted, 1);
    }

    #[test]
    fn a_pinned_script_evicts_no_other() {
        let mut cache = full_cache();

        assert_eq!(add(&mut cache, NEXT, Retention::Pinned), None);
        assert_eq!(cache.len(), MAX_EVICTABLE + 1);
    }

    #[test]
    fn a_script_that_is_pinned_later_frees_its_place_once_and_stays_pinned() {
        let mut cache = full_cache();
        let oldest = sha_of(0).into_bytes();
        cache.touch_source(source_of(0).as_bytes(), Retention::Pinned);
        cache.touch(&oldest);
        cache.touch_source(source_of(0).as_bytes(), Retention::Pinned);

        assert_eq!(add(&mut cache, NEXT, Retention::Evictable), None);
        for code in NEXT + 1..3 * NEXT {
            assert!(add(&mut cache, code, Retention::Evictable).is_some());
        }
        assert!(cache.get(&oldest).is_some());
    }

    #[test]
    fn a_flush_discards_all_code_and_makes_room() {
        let mut scripts = Scripts {
            cache: full_cache(),
            ..Scripts::default()
        };
        add(&mut scripts.cache, NEXT, Retention::Pinned);

        scripts.flush_cache();
        scripts.discarded.sort_unstable();
        assert_eq!(scripts.discarded, Vec::from_iter(0..=NEXT));
        assert_eq!(scripts.cache.len(), 0);

        add(&mut scripts.cache, 0, Retention::Evictable);
        assert_eq!(add(&mut scripts.cache, 1, Retention::Evictable), None);
    }
}
