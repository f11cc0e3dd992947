//! The options of Redis and Valkey that have no effect here. Their values are checked and kept.

use crate::Config;
use crate::choices::YES_OR_NO;
use crate::setting::{Access, Section, Setting};
use crate::syntax::{Addresses, Bytes, Choice, INT_MAX, Integer, KIB, Locale, MIB, Syntax, Text};

const NUMBER: Integer = Integer(i64::MIN..=i64::MAX);
const COUNT: Integer = Integer(0..=INT_MAX);
const FIELDS: Integer = Integer(1..=i64::MAX);
const PERCENTAGE: Integer = Integer(0..=1000);
const CPU_SHARE: Integer = Integer(1..=99);
const EFFORT: Integer = Integer(1..=10);
const SIZE: Bytes = Bytes(0..=i64::MAX);
const SOME_SIZE: Bytes = Bytes(1..=i64::MAX);
const PAYLOADS: Choice<u8> = Choice(&[("no", 0), ("yes", 1), ("clients", 2)]);
const PORT: Integer = Integer(0..=u16::MAX as i64);
const ACCEPTS: Integer = Integer(1..=1000);
const VERSION_CHECK: Choice<u8> = Choice(&[("strict", 0), ("relaxed", 1)]);
const SAVE_BEHAVIOR: Choice<u8> = Choice(&[("sync", 0), ("best-effort", 1)]);

/// Where Russet does not do what Redis's default says, the value that comes nearest to what it
/// does. Such an option reports that until it is set.
pub(crate) const ACTUAL: [(&str, &str); 8] = [
    ("activedefrag", "yes"),
    ("activerehashing", "no"),
    ("crash-memcheck-enabled", "no"),
    ("dynamic-hz", "no"),
    ("jemalloc-bg-thread", "no"),
    ("lazyfree-lazy-user-del", "yes"),
    ("sanitize-dump-payload", "yes"),
    ("tls-session-cache-timeout", "2147483647"),
];

/// What an option reports until it is set.
fn actual(name: &str, default: &'static str) -> &'static str {
    let found = ACTUAL.iter().find(|(option, _)| *option == name);
    found.map_or(default, |&(_, value)| value)
}

/// Declares `INERT`. The title of each section says why its options have no effect.
macro_rules! inert {
    ($($reason:literal {$(
        $access:ident $name:literal $(| $alias:literal)*: $type:ty
            = $default:literal as $syntax:expr;
    )*})*) => {
        pub(crate) static INERT: &[Section] = &[$(Section {
            title: $reason,
            settings: &[$(Setting {
                names: &[$name $(, $alias)*],
                access: Access::$access,
                write: |config, text| {
                    let value: $type = $syntax.parse(text)?;
                    config.inert.insert($name, $syntax.print(&value));
                    Ok(())
                },
                read: |config| match config.inert.get($name) {
                    Some(value) => value.clone(),
                    None => actual($name, $default).into(),
                },
                is_list: || Syntax::<$type>::is_list(&$syntax),
                default: $default,
                #[cfg(test)]
                summary: "",
            },)*],
        },)*];
    };
}

inert! {
    "Large values are always freed in slices, between commands" {
        Open "lazyfree-lazy-user-del": bool = "no" as YES_OR_NO;
    }

    "The store has its own allocator, and always compacts its pages" {
        Open "activedefrag": bool = "no" as YES_OR_NO;
        Open "active-defrag-ignore-bytes": u64 = "104857600" as SOME_SIZE;
        Open "active-defrag-threshold-lower": i64 = "10" as PERCENTAGE;
        Open "active-defrag-threshold-upper": i64 = "100" as PERCENTAGE;
        Open "active-defrag-cycle-min": i64 = "1" as CPU_SHARE;
        Open "active-defrag-cycle-max": i64 = "25" as CPU_SHARE;
        Open "active-defrag-cycle-us": i64 = "500" as Integer(0..=100_000);
        Open "active-defrag-max-scan-fields": i64 = "1000" as FIELDS;
        Open "jemalloc-bg-thread": bool = "yes" as YES_OR_NO;
    }

    "Tables, lists and expiry work in their own way" {
        Open "activerehashing": bool = "yes" as YES_OR_NO;
        Open "active-expire-effort": i64 = "1" as EFFORT;
        Open "dynamic-hz": bool = "yes" as YES_OR_NO;
        Fixed "hash-seed": String = "" as Text;
        Hidden "lazyexpire-nested-arbitrary-keys": bool = "yes" as YES_OR_NO;
        Open "list-compress-depth": i64 = "0" as COUNT;
        Open "list-max-ziplist-entries": i64 = "512" as NUMBER;
        Open "list-max-ziplist-value": u64 = "64" as SIZE;
    }

    "Files are always written out as they grow, and every payload is checked in full" {
        Open "aof-rewrite-incremental-fsync": bool = "yes" as YES_OR_NO;
        Open "rdb-save-incremental-fsync": bool = "yes" as YES_OR_NO;
        Open "sanitize-dump-payload": u8 = "no" as PAYLOADS;
    }

    "I/O threads always read as well as write" {
        Fixed "io-threads-do-reads": bool = "no" as YES_OR_NO;
    }

    "There are no child processes" {
        Fixed "aof_rewrite_cpulist" | "aof-rewrite-cpulist": String = "" as Text;
        Fixed "bgsave_cpulist" | "bgsave-cpulist": String = "" as Text;
    }

    "The event loop sizes its own batches of connections, requests and replies" {
        Open "max-new-connections-per-cycle": i64 = "10" as ACCEPTS;
        Open "max-new-tls-connections-per-cycle": i64 = "1" as ACCEPTS;
        Open "prefetch-batch-max-size": i64 = "16" as Integer(0..=128);
        Hidden "events-per-io-thread": i64 = "2" as COUNT;
        Hidden "io-threads-always-active": bool = "no" as YES_OR_NO;
        Hidden "min-io-threads-avoid-copy-reply": i64 = "7" as COUNT;
        Hidden "min-string-size-avoid-copy-reply": i64 = "16384" as COUNT;
        Hidden "min-string-size-avoid-copy-reply-threaded": i64 = "65536" as COUNT;
    }

    "There is neither RDMA nor multipath TCP" {
        Fixed "mptcp": bool = "no" as YES_OR_NO;
        Fixed "repl-mptcp": bool = "no" as YES_OR_NO;
        Open "rdma-bind": Vec<String> = "" as Addresses;
        Open "rdma-port": u16 = "0" as PORT;
        Fixed "rdma-rx-size": u64 = "1048576" as Bytes(64 * KIB..=16 * MIB);
        Fixed "rdma-completion-vector": i64 = "-1" as Integer(-1..=1024);
    }

    "A full sync uses one connection, and its master holds the writes that come meanwhile" {
        Open "dual-channel-replication-enabled": bool = "no" as YES_OR_NO;
        Hidden "repl-rdb-channel": bool = "yes" as YES_OR_NO;
        Open "replica-full-sync-buffer-limit": u64 = "0" as SIZE;
    }

    "An RDB file of an unknown version is always refused" {
        Open "rdb-version-check": u8 = "strict" as VERSION_CHECK;
    }

    "The server always presents itself as Redis, and has no vector sets" {
        Open "extended-redis-compatibility": bool = "no" as YES_OR_NO;
        Open "vset-force-single-threaded-execution": bool = "no" as YES_OR_NO;
    }

    "What scripts may call is fixed" {
        Hidden "lua-enable-deprecated-api" | "lua-enable-insecure-api": bool = "no" as YES_OR_NO;
    }

    "The log may always name a client, a user or a key" {
        Open "hide-user-data-from-log": bool = "no" as YES_OR_NO;
    }

    "Commands are not sampled for whether they would work in a cluster" {
        Open "cluster-compatibility-sample-ratio": i64 = "0" as Integer(0..=100);
    }

    "A node that cannot save what it knows of the cluster always ends" {
        Open "cluster-config-save-behavior": u8 = "sync" as SAVE_BEHAVIOR;
    }

    "Strings are ordered by their bytes, and there is no watchdog, memory test or system check" {
        Open "locale-collate": String = "" as Locale;
        Open "ignore-warnings": String = "" as Text;
        Open "crash-memcheck-enabled": bool = "yes" as YES_OR_NO;
        Hidden "debug-context": String = "" as Text;
        Hidden "enable-debug-assert": bool = "no" as YES_OR_NO;
        Hidden "use-exit-on-panic": bool = "no" as YES_OR_NO;
        Hidden "watchdog-period": i64 = "0" as COUNT;
    }

    "Keys are exchanged only by ECDHE, and sessions leave the cache only when it is full" {
        Open "tls-dh-params-file": String = "" as Text;
        Open "tls-session-cache-timeout": i64 = "300" as COUNT;
    }

    "Redis itself has dropped it" {
        Open "glueoutputbuf": bool = "yes" as YES_OR_NO;
        Open "really-use-vm": bool = "no" as YES_OR_NO;
        Open "vm-enabled": bool = "no" as YES_OR_NO;
        Open "vm-swap-file": String = "/tmp/redis.swap" as Text;
        Open "vm-max-memory": u64 = "0" as SIZE;
        Open "vm-page-size": u64 = "32" as SIZE;
        Open "vm-pages": u64 = "134217728" as SIZE;
        Open "vm-max-threads": i64 = "4" as NUMBER;
        Open "gopher-enabled": bool = "no" as YES_OR_NO;
        Open "lua-replicate-commands": bool = "yes" as YES_OR_NO;
    }

    "A replica frees its old data all at once, when a snapshot takes its place" {
        Open "replica-lazy-flush" | "slave-lazy-flush": bool = "no" as YES_OR_NO;
    }
}

/// Each option without effect, and the reason why it has none.
fn with_reasons() -> impl Iterator<Item = (&'static Setting, &'static str)> {
    INERT.iter().flat_map(|section| {
        let settings = section.settings.iter();
        settings.map(|setting| (setting, section.title))
    })
}

fn warning(setting: &Setting, reason: &str) -> String {
    let name = setting.name();
    format!("WARNING: the option '{name}' has no effect. {reason}.")
}

impl Config {
    /// The warnings of the start: for bad values that were tolerated, and for each option without
    /// effect that is set to something other than Redis's default.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.tolerated.clone();
        for (setting, reason) in with_reasons() {
            let value = self.inert.get(setting.name());
            if value.is_some_and(|value| value != setting.default) {
                warnings.push(warning(setting, reason));
            }
        }
        warnings
    }

    /// The warning for an option that has just been set, if it has no effect. There is none for a
    /// value that is both Redis's default and what happens.
    pub fn warning_for_change(&self, name: &str) -> Option<String> {
        let (setting, reason) =
            with_reasons().find(|(setting, _)| setting.names.contains(&name))?;

        let value = setting.get(self);
        if value == setting.default && value == actual(setting.name(), setting.default) {
            return None;
        }
        Some(warning(setting, reason))
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::config;

    #[test]
    fn only_a_value_other_than_redis_s_default_warns_at_the_start() {
        let warnings =
            config("list-compress-depth 0\nactiverehashing yes\nvm-enabled yes").warnings();

        assert_eq!(warnings.len(), 1);
        assert!(warnings[0].contains("'vm-enabled' has no effect"));
    }

    #[test]
    fn an_option_reports_what_happens_until_it_is_set() {
        assert_eq!(config("").text_of("activedefrag"), "yes");
        assert_eq!(config("activedefrag no").text_of("activedefrag"), "no");
    }
}
