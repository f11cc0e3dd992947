//! Evicting keys to keep within `maxmemory`.
//!
//! Keys are evicted before a command runs. After the limit is lowered, the work is done in slices,
//! but always at least as fast as memory is taken.

use russet_config::Config;
use russet_db::Db;

use super::pool::EvictionPool;

/// How many keys a slice evicts for each point of `maxmemory-eviction-tenacity`.
const KEYS_PER_TENACITY_POINT: usize = 50;
/// The `maxmemory-eviction-tenacity` at which a slice has no end but the limit.
const MAX_TENACITY: usize = 100;
/// How many times its usual length a slice may run, to keep up with the memory that is taken.
const MAX_SLICE_STRETCH: usize = 64;
/// How many allocations of garbage are freed in place of evicting one key.
const GARBAGE_PER_STEP: usize = 50;
/// With its free slots, the memory may pass `maxmemory` by the limit divided by this.
const SLACK_DIVISOR: u64 = 48;

/// The state of eviction between commands.
///
/// Before each command, [`check`](Self::check) compares the memory with the limit. If it finds an
/// [`Excess`], [`evict`](Self::evict) must follow. Without a limit, [`reset`](Self::reset) takes
/// the place of both.
#[derive(Default)]
pub(crate) struct Eviction {
    pool: EvictionPool,
    /// The memory in use at the end of the last slice, if that was still over the limit.
    used_after_slice: Option<u64>,
    /// Whether the memory was last found over the limit, with nothing to evict.
    pub(crate) is_full: bool,
}

/// The finding that more memory is in use than `maxmemory` allows.
pub(crate) struct Excess {
    /// The most memory with which a slice of the usual length may end.
    ceiling: u64,
}

impl Eviction {
    /// Whether the last slice has left more to evict.
    pub(crate) fn is_behind(&self) -> bool {
        self.used_after_slice.is_some()
    }

    /// Notes that no limit applies.
    #[inline]
    pub(crate) fn reset(&mut self) {
        self.is_full = false;
        self.used_after_slice = None;
    }

    /// Compares the keyspace and `other_memory` with the limit, and compacts if they are near it.
    #[inline]
    pub(crate) fn check(
        &mut self,
        db: &mut Db,
        config: &Config,
        other_memory: u64,
    ) -> Option<Excess> {
        let limit = config.maxmemory;
        let memory = db.keyspace().memory();
        let used = memory.used() as u64 + other_memory;

        // Free slots are memory that the process holds, so near the limit they cannot wait for an
        // idle moment.
        if used + memory.slack as u64 > limit + limit / SLACK_DIVISOR {
            db.compact();
        }

        let used_after_slice = self.used_after_slice.take();
        if used <= limit {
            self.is_full = false;
            return None;
        }
        Some(Excess {
            ceiling: used_after_slice.unwrap_or(used),
        })
    }

    /// Evicts one slice of keys.
    ///
    /// `other_memory` is taken as fixed. What the evictions add to the buffers of clients is thus
    /// left out, or it would call for more evictions.
    pub(crate) fn evict(
        &mut self,
        db: &mut Db,
        config: &Config,
        other_memory: u64,
        excess: Excess,
    ) {
        let usual_steps = match config.eviction_tenacity {
            MAX_TENACITY => usize::MAX,
            tenacity => (tenacity + 1) * KEYS_PER_TENACITY_POINT,
        };
        let max_steps = usual_steps.saturating_mul(MAX_SLICE_STRETCH);
        self.is_full = false;

        for steps in 0.. {
            let used = db.keyspace().memory().used() as u64 + other_memory;
            if used <= config.maxmemory {
                return;
            }
            if steps >= max_steps || (steps >= usual_steps && used <= excess.ceiling) {
                self.used_after_slice = Some(used);
                return;
            }

            // What has been deleted already is freed before any key is evicted.
            if db.keyspace().garbage() > 0 {
                db.collect(GARBAGE_PER_STEP);
                continue;
            }

            if config.import_mode && !db.is_replica {
                self.is_full = true;
                return;
            }

            // A pause of writes stops evictions too. Writes are then held, and not refused.
            if !db.may_expire {
                return;
            }

            let Some(victim) = self.pool.choose(db, config) else {
                self.is_full = true;
                return;
            };
            db.evict(victim.database, &victim.key);
            self.pool.recycle(victim);
        }
    }
}
