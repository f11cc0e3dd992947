//! Every option, declared once: its field, names, default, syntax and who may change it.

use russet_codec::Version;
use russet_interface::Level;

use super::syntax::{
    Bytes, Choice, EventClasses, FileName, Integer, Octal, SaveRules, ShutdownFlags, Syntax, Text,
    Words, YES_OR_NO,
};
use crate::lifecycle::Shutdown;
use crate::persistence::aof::Policy;

/// When an option may be set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Only at the start.
    Fixed,
    /// Also by the clients that `enable-protected-configs` allows, since it names a file to write.
    Protected,
    /// Also by any client.
    Open,
}

/// Which clients may do something dangerous.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Permit {
    #[default]
    Nobody,
    Everybody,
    /// Those on loopback or the Unix socket.
    Local,
}

const PERMIT: Choice<Permit> =
    Choice(&[("no", Permit::Nobody), ("yes", Permit::Everybody), ("local", Permit::Local)]);
const LEVEL: Choice<Option<Level>> = Choice(&[
    ("debug", Some(Level::Debug)),
    ("verbose", Some(Level::Verbose)),
    ("notice", Some(Level::Notice)),
    ("warning", Some(Level::Warning)),
    ("nothing", None),
]);
const RDB_VERSION: Choice<Option<Version>> = Choice(&[
    ("auto", None),
    ("9", Some(Version::V9)),
    ("10", Some(Version::V10)),
    ("11", Some(Version::V11)),
    ("12", Some(Version::V12)),
    ("valkey", Some(Version::Valkey)),
]);
const POLICY: Choice<Policy> =
    Choice(&[("everysec", Policy::EverySecond), ("always", Policy::Always), ("no", Policy::Never)]);
const INT_MAX: i64 = i32::MAX as i64;

pub(crate) struct Setting {
    /// Its name, and then any older ones.
    pub(crate) names: &'static [&'static str],
    pub(crate) access: Access,
    pub(crate) set: fn(&mut Config, &str) -> Result<(), String>,
    pub(crate) get: fn(&Config) -> String,
    pub(super) is_list: fn() -> bool,
}

fn is_list<T, S: Syntax<T>>(_: &S) -> bool {
    S::IS_LIST
}

macro_rules! options {
    ($($access:ident $($name:literal)|+ => $field:ident: $type:ty = $default:literal as $syntax:expr;)*) => {
        /// The value of every option.
        #[derive(Clone)]
        pub(crate) struct Config {
            $(pub(crate) $field: $type,)*
        }

        impl Default for Config {
            fn default() -> Self {
                Self { $($field: $syntax.parse($default).expect("a default is valid"),)* }
            }
        }

        pub(crate) static SETTINGS: &[Setting] = &[$(Setting {
            names: &[$($name),+],
            access: Access::$access,
            set: |config, text| $syntax.parse(text).map(|value| config.$field = value),
            get: |config| $syntax.print(&config.$field),
            is_list: || is_list::<$type, _>(&$syntax),
        },)*];
    };
}

options! {
    Open "bind" => bind: Vec<String> = "127.0.0.1 -::1" as Words;
    Open "port" => port: u16 = "6379" as Integer(0..=65_535);
    Fixed "tcp-backlog" => tcp_backlog: u32 = "511" as Integer(0..=INT_MAX);
    Open "tcp-keepalive" => tcp_keepalive: u32 = "300" as Integer(0..=INT_MAX);
    Fixed "unixsocket" => unixsocket: String = "" as Text;
    Fixed "unixsocketperm" => unixsocketperm: u32 = "0" as Octal;
    Open "proto-max-bulk-len" => proto_max_bulk_len: u64 = "512mb" as Bytes(1 << 20..=INT_MAX);
    Open "client-query-buffer-limit" => client_query_buffer_limit: u64 = "1gb" as Bytes(1 << 20..=i64::MAX);
    Fixed "enable-protected-configs" => enable_protected_configs: Permit = "no" as PERMIT;
    Fixed "enable-debug-command" => enable_debug_command: Permit = "no" as PERMIT;
    Open "notify-keyspace-events" => notify_keyspace_events: Vec<u8> = "" as EventClasses;
    Open "tracking-table-max-keys" => tracking_table_max_keys: usize = "1000000" as Integer(0..=i64::MAX);

    Open "busy-reply-threshold" | "lua-time-limit" => busy_reply_threshold: u64 = "5000" as Integer(0..=i64::MAX);
    Open "lua-memory-limit" => lua_memory_limit: u64 = "1gb" as Bytes(1 << 20..=i64::MAX);

    Open "loglevel" => loglevel: Option<Level> = "notice" as LEVEL;
    Fixed "logfile" => logfile: String = "" as Text;
    Open "shutdown-on-sigint" => shutdown_on_sigint: Shutdown = "default" as ShutdownFlags;
    Open "shutdown-on-sigterm" => shutdown_on_sigterm: Shutdown = "default" as ShutdownFlags;
    Open "hz" => hz: u64 = "10" as Integer(0..=INT_MAX);
    Fixed "databases" => databases: usize = "16" as Integer(1..=65_536);

    Protected "dir" => dir: String = "." as Text;
    Protected "dbfilename" => dbfilename: String = "dump.rdb" as FileName("dbfilename");
    Open "save" => save: Vec<[u64; 2]> = "3600 1 300 100 60 10000" as SaveRules;
    Open "rdbcompression" => rdbcompression: bool = "yes" as YES_OR_NO;
    Open "rdb-version" => rdb_version: Option<Version> = "auto" as RDB_VERSION;
    Fixed "rdbchecksum" => rdbchecksum: bool = "yes" as YES_OR_NO;
    Open "stop-writes-on-bgsave-error" => stop_writes_on_bgsave_error: bool = "yes" as YES_OR_NO;
    Open "rdb-key-save-delay" => rdb_key_save_delay: u64 = "0" as Integer(0..=INT_MAX);
    Open "key-load-delay" => key_load_delay: u64 = "0" as Integer(0..=INT_MAX);
    Open "loading-process-events-interval-bytes" => loading_piece: u64 = "2mb" as Bytes(1024..=INT_MAX);

    Open "appendonly" => appendonly: bool = "no" as YES_OR_NO;
    Fixed "appenddirname" => appenddirname: String = "appendonlydir" as FileName("appenddirname");
    Fixed "appendfilename" => appendfilename: String = "appendonly.aof" as FileName("appendfilename");
    Open "appendfsync" => appendfsync: Policy = "everysec" as POLICY;
    Open "no-appendfsync-on-rewrite" => no_appendfsync_on_rewrite: bool = "no" as YES_OR_NO;
    Open "auto-aof-rewrite-percentage" => auto_aof_rewrite_percentage: u64 = "100" as Integer(0..=INT_MAX);
    Open "auto-aof-rewrite-min-size" => auto_aof_rewrite_min_size: u64 = "64mb" as Bytes(0..=i64::MAX);
    Open "aof-load-truncated" => aof_load_truncated: bool = "yes" as YES_OR_NO;
    Open "aof-use-rdb-preamble" => aof_use_rdb_preamble: bool = "yes" as YES_OR_NO;
    Open "aof-timestamp-enabled" => aof_timestamp_enabled: bool = "no" as YES_OR_NO;
    Open "aof-disable-auto-gc" => aof_disable_auto_gc: bool = "no" as YES_OR_NO;

    Open "hash-max-listpack-entries" | "hash-max-ziplist-entries" => hash_entries: u64 = "512" as Integer(0..=i64::MAX);
    Open "hash-max-listpack-value" | "hash-max-ziplist-value" => hash_value: u64 = "64" as Bytes(0..=i64::MAX);
    Open "list-max-listpack-size" | "list-max-ziplist-size" => list_size: i64 = "-2" as Integer(-INT_MAX - 1..=INT_MAX);
    Open "set-max-intset-entries" => intset_entries: u64 = "512" as Integer(0..=i64::MAX);
    Open "set-max-listpack-entries" => set_entries: u64 = "128" as Integer(0..=i64::MAX);
    Open "set-max-listpack-value" => set_value: u64 = "64" as Integer(0..=i64::MAX);
    Open "zset-max-listpack-entries" | "zset-max-ziplist-entries" => zset_entries: u64 = "128" as Integer(0..=i64::MAX);
    Open "zset-max-listpack-value" | "zset-max-ziplist-value" => zset_value: u64 = "64" as Bytes(0..=i64::MAX);
    Open "stream-node-max-entries" => stream_entries: u64 = "100" as Integer(0..=i64::MAX);
    Open "stream-node-max-bytes" => stream_bytes: u64 = "4096" as Bytes(0..=i64::MAX);
    Open "hll-sparse-max-bytes" => hll_sparse_max_bytes: u64 = "3000" as Bytes(0..=i64::MAX);

    // These have no effect.
    Open "activerehashing" => activerehashing: bool = "yes" as YES_OR_NO;
    Fixed "always-show-logo" => always_show_logo: bool = "no" as YES_OR_NO;
    Fixed "enable-module-command" => enable_module_command: Permit = "no" as PERMIT;
    Open "latency-monitor-threshold" => latency_monitor_threshold: u64 = "0" as Integer(0..=i64::MAX);
    Open "lazyfree-lazy-server-del" => lazyfree_lazy_server_del: bool = "no" as YES_OR_NO;
    Open "list-compress-depth" => list_compress_depth: u64 = "0" as Integer(0..=INT_MAX);
    Fixed "pidfile" => pidfile: String = "" as Text;
    Open "propagation-error-behavior" => propagation_error_behavior: u8 = "ignore" as Choice(&[("ignore", 0), ("panic", 1), ("panic-on-replicas", 2)]);
    Open "repl-diskless-sync-delay" => repl_diskless_sync_delay: u64 = "5" as Integer(0..=INT_MAX);
    Open "replica-serve-stale-data" | "slave-serve-stale-data" => replica_serve_stale_data: bool = "yes" as YES_OR_NO;
    Open "sanitize-dump-payload" => sanitize_dump_payload: u8 = "no" as Choice(&[("no", 0), ("yes", 1), ("clients", 2)]);

    // Tools read these. Any other value would promise something that is not built.
    Fixed "daemonize" => daemonize: () = "no" as Choice(&[("no", ())]);
    Open "maxmemory" => maxmemory: () = "0" as Choice(&[("0", ())]);
    Open "maxmemory-policy" => maxmemory_policy: () = "noeviction" as Choice(&[("noeviction", ())]);
    Open "timeout" => timeout: () = "0" as Choice(&[("0", ())]);
}

/// The option with this name, in any case.
pub(crate) fn find(name: &[u8]) -> Option<&'static Setting> {
    SETTINGS
        .iter()
        .find(|setting| setting.names.iter().any(|each| name.eq_ignore_ascii_case(each.as_bytes())))
}
