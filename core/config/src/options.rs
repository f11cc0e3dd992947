//! Every option that has an effect, declared once.
//!
//! A declaration gives who may set the option, its names, its field, its default and its syntax.
//! Its comment is also its row in the manual and its note in `russet.conf`, so it must stand alone.

use std::net::{Ipv4Addr, Ipv6Addr};

use russet_codec::{JsonFormat, Version};
use russet_interface::{Level, Verification};

use crate::choices::{
    CERTIFICATE_FIELD, CHANNELS, DISKLESS, ENDPOINT, ERROR_BEHAVIOR, EVICTION, FACILITY, FSYNC,
    JSON_FORMAT, LEVEL, LOG_FORMAT, OOM_SCORE, PERMIT, RDB_VERSION, SUPERVISION, TIME_FORMAT,
    VERIFICATION, YES_OR_NO,
};
use crate::setting::{Access, Section, Setting, options};
use crate::syntax::{
    Addresses, Bytes, BytesOrNone, CappedBytes, Clamped, ClassLimits, EventClasses, FileName, Host,
    INT_MAX, INT_MIN, Integer, KIB, MIB, Master, NodeName, Octal, OomAdjustments, OptionalIp,
    Percentiles, SaveRules, Share, ShutdownFlags, Syntax, Text, VersionNumber,
};
use crate::template::Template;
use crate::{
    Allowance, CertificateField, Directive, DisklessLoad, EndpointType, ErrorBehavior,
    EvictionPolicy, FsyncPolicy, OomScore, OomScoreValues, OutputLimits, Permit, Rename, SaveRule,
    ServerAddress, ShutdownOptions, Supervision,
};

const MAX_DATABASES: i64 = 65_536;
/// In milliseconds. This is over thirty years, and its multiples do not overflow.
const MAX_NODE_TIMEOUT: i64 = 1 << 40;

const COUNT: Integer = Integer(0..=i64::MAX);
const SMALL_COUNT: Integer = Integer(0..=INT_MAX);
const THRESHOLD: Integer = Integer(-1..=i64::MAX);
const POSITIVE: Integer = Integer(1..=INT_MAX);
const UNSIGNED: Integer = Integer(0..=u32::MAX as i64);
const PORT: Integer = Integer(0..=u16::MAX as i64);
const SIZE: Bytes = Bytes(0..=i64::MAX);
const HZ: Clamped = Clamped {
    accepted: 0..=INT_MAX,
    kept: 1..=500,
};
const SAMPLES: Clamped = Clamped {
    accepted: 1..=INT_MAX,
    kept: 1..=64,
};
const BULK_LEN: CappedBytes = CappedBytes(MIB..=INT_MAX);
/// No longer than an IPv6 address can be.
const ANNOUNCED_IP: Host = Host { max_len: 45 };

options! {
    "Connections" {
        /// The addresses to listen on. A leading `-` makes one optional.
        Open "bind" => bind: Vec<String> = "* -::*" as Addresses;
        /// The address from which the server connects to other servers, if not any.
        Open "bind-source-addr" => bind_source_addr: String = "" as Text;
        /// The TCP port, or 0 for none.
        Open "port" => port: u16 = "6379" as PORT;
        /// The path of a Unix socket to listen on too.
        Fixed "unixsocket" => unixsocket: String = "" as Text;
        /// The permission bits of the Unix socket, or 0 to leave them to the umask.
        Fixed "unixsocketperm" => unixsocketperm: u32 = "0" as Octal;
        /// The name of the Unix socket's group, if not that of the process.
        Fixed "unixsocketgroup" => unixsocketgroup: String = "" as Text;
        /// How many connections may wait to be accepted.
        Fixed "tcp-backlog" => tcp_backlog: u32 = "511" as SMALL_COUNT;
        /// Seconds of silence before TCP probes a client, or 0 for never.
        Open "tcp-keepalive" => tcp_keepalive: u32 = "300" as SMALL_COUNT;
        /// The mark of the listening TCP sockets, for routing and filtering, or 0 for none. Setting
        /// a mark needs `CAP_NET_ADMIN`.
        Fixed "socket-mark-id" => socket_mark_id: u32 = "0" as UNSIGNED;
        /// Seconds after which an idle client is closed, or 0 for never.
        Open "timeout" => timeout: u64 = "0" as SMALL_COUNT;
        /// How many clients there may be, or 0 for as many as the system allows.
        Open "maxclients" => maxclients: u64 = "10000" as UNSIGNED;
        /// The longest argument or string; more than 2,147,483,647 bytes becomes that.
        Open "proto-max-bulk-len" => proto_max_bulk_len: u64 = "512mb" as BULK_LEN;
        /// The most input of one client that may wait to be run.
        Open "client-query-buffer-limit"
            => client_query_buffer_limit: u64 = "1gb" as Bytes(MIB..=i64::MAX);
        /// For a class of client: the unsent bytes that close it at once, those that do after a
        /// time, and that time in seconds.
        Open "client-output-buffer-limit"
            => output_limits: OutputLimits
            = "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60" as ClassLimits;
        /// What all clients may hold before the largest is closed: bytes, or a percentage of
        /// `maxmemory`.
        Open "maxmemory-clients" => maxmemory_clients: Allowance = "0" as Share;
    }

    "Threads" {
        /// How many threads there are for clients. One runs all commands, and any others read and
        /// write the sockets.
        Fixed "io-threads" => io_threads: u32 = "1" as Integer(1..=256);
        /// The CPUs for the thread that runs commands and for the I/O threads, such as `0-7:2,9`.
        Fixed "server_cpulist" | "server-cpulist" => server_cpulist: String = "" as Text;
        /// The CPUs for the threads that work on files, such as `1,3`.
        Fixed "bio_cpulist" | "bio-cpulist" => bio_cpulist: String = "" as Text;
    }

    "Access" {
        /// Whether only local clients are let in while the default user has no password.
        Open "protected-mode" => protected_mode: bool = "yes" as YES_OR_NO;
        /// The default user's password.
        Secret "requirepass" => requirepass: String = "" as Text;
        /// A file of `user` lines, for `ACL LOAD` and `ACL SAVE`.
        Fixed "aclfile" => aclfile: String = "" as Text;
        /// Whether a new user has `allchannels` or `resetchannels`.
        Open "acl-pubsub-default" => grants_channels: bool = "resetchannels" as CHANNELS;
        /// How many entries `ACL LOG` keeps.
        Open "acllog-max-len" => acllog_max_len: usize = "128" as COUNT;
        /// Who may set `dir` and `dbfilename`: `no`, `local` or `yes`.
        Fixed "enable-protected-configs" => enable_protected_configs: Permit = "no" as PERMIT;
        /// Who may use `DEBUG`: `no`, `local` or `yes`.
        Fixed "enable-debug-command" => enable_debug_command: Permit = "no" as PERMIT;
    }

    "TLS" {
        /// The TCP port for TLS, or 0 for none.
        Open "tls-port" => tls_port: u16 = "0" as PORT;
        /// The server's chain of certificates, in PEM. Setting any `tls-` option reads the
        /// certificates and keys again.
        Open "tls-cert-file" => tls_cert_file: String = "" as Text;
        /// The private key of the server's certificate, in PEM.
        Open "tls-key-file" => tls_key_file: String = "" as Text;
        /// The passphrase of `tls-key-file`.
        Secret "tls-key-file-pass" => tls_key_file_pass: String = "" as Text;
        /// Whether a replica or a sentinel speaks TLS to other servers.
        Open "tls-replication" => tls_replication: bool = "no" as YES_OR_NO;
        /// Whether the cluster bus and `MIGRATE` speak TLS.
        Open "tls-cluster" => tls_cluster: bool = "no" as YES_OR_NO;
        /// The certificates that the server shows when it connects to another, if not those of
        /// `tls-cert-file`.
        Open "tls-client-cert-file" => tls_client_cert_file: String = "" as Text;
        /// The private key of `tls-client-cert-file`, in PEM.
        Open "tls-client-key-file" => tls_client_key_file: String = "" as Text;
        /// The passphrase of `tls-client-key-file`.
        Secret "tls-client-key-file-pass" => tls_client_key_file_pass: String = "" as Text;
        /// The authorities that sign the certificates of clients and other servers, in PEM.
        Open "tls-ca-cert-file" => tls_ca_cert_file: String = "" as Text;
        /// A folder of files with the certificates of trusted authorities, in PEM.
        Open "tls-ca-cert-dir" => tls_ca_cert_dir: String = "" as Text;
        /// Whether a client needs a certificate: `yes`, `optional` or `no`.
        Open "tls-auth-clients" => tls_auth_clients: Verification = "yes" as VERIFICATION;
        /// With `CN` or `URI`, a client starts as the user that this field of its certificate
        /// names, with no password.
        Open "tls-auth-clients-user"
            => tls_auth_clients_user: Option<CertificateField> = "off" as CERTIFICATE_FIELD;
        /// The seconds after which the certificates and keys are read again, or 0 for never.
        Open "tls-auto-reload-interval" => tls_auto_reload_interval: u64 = "0" as SMALL_COUNT;
        /// The versions of TLS that are allowed: `TLSv1.2`, `TLSv1.3` or, by default, both.
        Open "tls-protocols" => tls_protocols: String = "" as Text;
        /// The suites allowed in TLS 1.2, as a cipher list of OpenSSL. By default, all.
        Open "tls-ciphers" => tls_ciphers: String = "" as Text;
        /// The suites allowed in TLS 1.3, between colons. By default, all.
        Open "tls-ciphersuites" => tls_ciphersuites: String = "" as Text;
        /// Whether the server's order of suites comes before the client's.
        Open "tls-prefer-server-ciphers" => tls_prefer_server_ciphers: bool = "no" as YES_OR_NO;
        /// Whether clients may resume TLS sessions.
        Open "tls-session-caching" => tls_session_caching: bool = "yes" as YES_OR_NO;
        /// How many TLS sessions are kept to be resumed; 0 counts as the default.
        Open "tls-session-cache-size" => tls_session_cache_size: u32 = "20480" as SMALL_COUNT;
    }

    "Process" {
        /// Whether to go into the background, unless supervised. The command returns once the
        /// server listens.
        Fixed "daemonize" => daemonize: bool = "no" as YES_OR_NO;
        /// Whom to tell that the server is ready: `no`, `systemd`, `upstart` or `auto`.
        Fixed "supervised" => supervised: Supervision = "no" as SUPERVISION;
        /// A file that holds the process id while the server runs. A daemon's default is
        /// `/var/run/redis.pid`.
        Fixed "pidfile" => pidfile: String = "" as Text;
        /// How much is logged: `debug`, `verbose`, `notice`, `warning` or `nothing`.
        Open "loglevel" => loglevel: Option<Level> = "notice" as LEVEL;
        /// The file of the log, if not `stdout`. It is opened for each line, so it can be rotated.
        Fixed "logfile" => logfile: String = "" as Text;
        /// The form of the native server's log: `legacy`, `logfmt` or `json`.
        Open "log-format" => log_format: Option<&'static str> = "legacy" as LOG_FORMAT;
        /// The form of the times in the native server's log: `legacy`, `iso8601` or `milliseconds`.
        Open "log-timestamp-format"
            => log_timestamp_format: Option<&'static str> = "legacy" as TIME_FORMAT;
        /// Whether the log goes to syslog too.
        Fixed "syslog-enabled" => syslog_enabled: bool = "no" as YES_OR_NO;
        /// The name under which the server writes to syslog.
        Fixed "syslog-ident" => syslog_ident: String = "redis" as Text;
        /// The syslog facility: `user`, or `local0` to `local7`.
        Fixed "syslog-facility" => syslog_facility: u8 = "local0" as FACILITY;
        /// Whether a crash report has `INFO` and the list of clients.
        Open "crash-log-enabled" => crash_log_enabled: bool = "yes" as YES_OR_NO;
        /// Whether the log starts with a logo.
        Fixed "always-show-logo" => always_show_logo: bool = "no" as YES_OR_NO;
        /// Whether `ps` shows a title in place of the command line.
        Fixed "set-proc-title" => set_proc_title: bool = "no" as YES_OR_NO;
        /// The title that `set-proc-title` gives the process. It may also have `{port}`,
        /// `{tls-port}`, `{unixsocket}` and `{config-file}`.
        Open "proc-title-template"
            => proc_title_template: String = "{title} {listen-addr} {server-mode}" as Template;
        /// Whether the score for the kernel's OOM killer follows the server's role: `no`,
        /// `relative` to the score at the start (or `yes`), or `absolute`.
        Open "oom-score-adj" => oom_score_adj: OomScore = "no" as OOM_SCORE;
        /// The adjustments of the OOM score for a master and for a replica, from -2000 to 2000. The
        /// third is for child processes, and has no effect.
        Open "oom-score-adj-values"
            => oom_score_adj_values: OomScoreValues = "0 200 800" as OomAdjustments;
        /// The options of `SHUTDOWN` that SIGINT stands for.
        Open "shutdown-on-sigint"
            => shutdown_on_sigint: ShutdownOptions = "default" as ShutdownFlags;
        /// The options of `SHUTDOWN` that SIGTERM stands for.
        Open "shutdown-on-sigterm"
            => shutdown_on_sigterm: ShutdownOptions = "default" as ShutdownFlags;
        /// How often in a second expired keys are sought and timers checked, from 1 to 500.
        Open "hz" => hz: u64 = "10" as HZ;
        /// The version of Redis that `INFO`, `HELLO`, `LOLWUT`, scripts and RDB files give, for
        /// programs that ask for another. It changes no behaviour.
        Fixed "redis-version" => redis_version: String = "7.4.0" as VersionNumber;
        /// The zone that `INFO` and `HELLO` give, by which clients choose a replica near them.
        Open "availability-zone" => availability_zone: String = "" as Text;
        /// How many databases there are.
        Fixed "databases" => databases: usize = "16" as Integer(1..=MAX_DATABASES);
    }

    "Memory" {
        /// The most that `used_memory` may be, or 0 for no limit.
        Open "maxmemory" => maxmemory: u64 = "0" as SIZE;
        /// What is evicted at `maxmemory`: `noeviction`, `volatile-ttl`, or `allkeys-` or
        /// `volatile-` with `lru`, `lfu` or `random`.
        Open "maxmemory-policy"
            => maxmemory_policy: Option<EvictionPolicy> = "noeviction" as EVICTION;
        /// How many keys are compared for each that is evicted; more than 64 becomes 64.
        Open "maxmemory-samples" => maxmemory_samples: usize = "5" as SAMPLES;
        /// How much is evicted between two commands after `maxmemory` is lowered. With 100, all
        /// that is needed.
        Open "maxmemory-eviction-tenacity" => eviction_tenacity: usize = "10" as Integer(0..=100);
        /// Whether to do without transparent huge pages, which make lookups in a large keyspace
        /// faster.
        Fixed "disable-thp" => disable_thp: bool = "no" as YES_OR_NO;
        /// How slowly a key's LFU counter rises.
        Open "lfu-log-factor" => lfu_log_factor: u32 = "10" as SMALL_COUNT;
        /// The minutes in which an unused key's LFU counter falls by one, or 0 for never.
        Open "lfu-decay-time" => lfu_decay_time: u32 = "1" as SMALL_COUNT;
        /// Whether an evicted key is propagated as `UNLINK`, and not as `DEL`.
        Open "lazyfree-lazy-eviction" => unlinks_evicted: bool = "no" as YES_OR_NO;
        /// Whether an expired key is propagated as `UNLINK`, and not as `DEL`.
        Open "lazyfree-lazy-expire" => unlinks_expired: bool = "no" as YES_OR_NO;
        /// Whether a key that `SPOP` or `RESTORE` removes is propagated as `UNLINK`, and not as
        /// `DEL`.
        Open "lazyfree-lazy-server-del" => unlinks_others: bool = "no" as YES_OR_NO;
        /// Whether `FLUSHALL` and `FLUSHDB` are `ASYNC` by default.
        Open "lazyfree-lazy-user-flush" => flushes_lazily: bool = "no" as YES_OR_NO;
    }

    "RDB files" {
        /// The working folder, which has the RDB file and the folder of the append-only file.
        Protected "dir" => dir: String = "." as Text;
        /// The name of the RDB file.
        Protected "dbfilename" => dbfilename: String = "dump.rdb" as FileName("dbfilename");
        /// Pairs of seconds and changes, after both of which the RDB file is saved. Lines add up.
        Open "save" => save: Vec<SaveRule> = "3600 1 300 100 60 10000" as SaveRules;
        /// Whether writes are refused while the saves that `save` asks for fail.
        Open "stop-writes-on-bgsave-error"
            => stop_writes_on_bgsave_error: bool = "yes" as YES_OR_NO;
        /// Whether strings in an RDB file are compressed.
        Open "rdbcompression" => rdbcompression: bool = "yes" as YES_OR_NO;
        /// Whether an RDB file's checksum is written and verified.
        Fixed "rdbchecksum" => rdbchecksum: bool = "yes" as YES_OR_NO;
        /// The version of RDB to write: `auto`, `9` to `12`, or `valkey`.
        Open "rdb-version" => rdb_version: Option<Version> = "auto" as RDB_VERSION;
        /// The form in which JSON documents are saved, dumped and replicated: `russet`, or
        /// `redisjson`, which a Redis or Valkey with its JSON module can take.
        Open "rdb-json-format" => rdb_json_format: JsonFormat = "russet" as JSON_FORMAT;
        /// Whether the data of C modules that Russet cannot load is left out, and listed in the
        /// log. Otherwise a file or a master's snapshot that has any is refused.
        Open "rdb-skip-unknown-modules" => rdb_skip_unknown_modules: bool = "no" as YES_OR_NO;
        /// Microseconds to wait after saving each key.
        Hidden "rdb-key-save-delay" => rdb_key_save_delay: u64 = "0" as SMALL_COUNT;
        /// Microseconds to wait after loading each key.
        Hidden "key-load-delay" => key_load_delay: u64 = "0" as SMALL_COUNT;
        /// How much of a file is loaded before clients are answered; more than `1mb` counts as
        /// `1mb`.
        Hidden "loading-process-events-interval-bytes"
            => loading_piece: u64 = "2mb" as Bytes(KIB..=INT_MAX);
    }

    "The append-only file" {
        /// Whether every write goes to the append-only file.
        Open "appendonly" => appendonly: bool = "no" as YES_OR_NO;
        /// The folder of the append-only file.
        Fixed "appenddirname"
            => appenddirname: String = "appendonlydir" as FileName("appenddirname");
        /// What the names of the append-only file's parts start with.
        Fixed "appendfilename"
            => appendfilename: String = "appendonly.aof" as FileName("appendfilename");
        /// When the append-only file is synced: `always`, `everysec` or `no`.
        Open "appendfsync" => appendfsync: FsyncPolicy = "everysec" as FSYNC;
        /// Whether syncs of the append-only file stop during a background save or rewrite.
        Open "no-appendfsync-on-rewrite" => no_appendfsync_on_rewrite: bool = "no" as YES_OR_NO;
        /// The growth in percent after which the append-only file is rewritten, or 0 for never.
        Open "auto-aof-rewrite-percentage"
            => auto_aof_rewrite_percentage: u64 = "100" as SMALL_COUNT;
        /// The size below which the append-only file is not rewritten automatically.
        Open "auto-aof-rewrite-min-size" => auto_aof_rewrite_min_size: u64 = "64mb" as SIZE;
        /// Whether a torn end of the append-only file is cut off at the start.
        Open "aof-load-truncated" => aof_load_truncated: bool = "yes" as YES_OR_NO;
        /// Whether a command of the append-only file that is unknown or fails is skipped with a
        /// warning, and does not stop the start.
        Open "aof-skip-failed-commands" => aof_skip_failed_commands: bool = "no" as YES_OR_NO;
        /// Whether a rewrite of the append-only file writes RDB, and not commands.
        Open "aof-use-rdb-preamble" => aof_use_rdb_preamble: bool = "yes" as YES_OR_NO;
        /// Whether the append-only file notes the time each second.
        Open "aof-timestamp-enabled" => aof_timestamp_enabled: bool = "no" as YES_OR_NO;
        /// Whether the parts of the append-only file that a rewrite replaces are kept.
        Hidden "aof-disable-auto-gc" => aof_disable_auto_gc: bool = "no" as YES_OR_NO;
    }

    "Replication" {
        /// The host and port of the master. `REPLICAOF` changes it.
        Fixed "replicaof" | "slaveof" => replicaof: Option<ServerAddress> = "" as Master;
        /// The password that a replica gives its master.
        Secret "masterauth" | "primaryauth" => masterauth: String = "" as Text;
        /// The user that a replica authenticates as to its master, if not the default one.
        Secret "masteruser" | "primaryuser" => masteruser: String = "" as Text;
        /// Whether a replica refuses its own clients' writes.
        Open "replica-read-only" | "slave-read-only"
            => replica_read_only: bool = "yes" as YES_OR_NO;
        /// Whether a replica serves what it has while its link to the master is down.
        Open "replica-serve-stale-data" | "slave-serve-stale-data"
            => replica_serve_stale_data: bool = "yes" as YES_OR_NO;
        /// Whether a replica leaves eviction to its master.
        Open "replica-ignore-maxmemory" | "slave-ignore-maxmemory"
            => replica_ignore_maxmemory: bool = "yes" as YES_OR_NO;
        /// Whether a replica follows its master even while its own disk has failed. With `no`, it
        /// waits until the disk works.
        Open "replica-ignore-disk-write-errors"
            => replica_ignore_disk_write_errors: bool = "yes" as YES_OR_NO;
        /// With `panic`, a master's command that fails stops the replica's link, and one of the
        /// append-only file stops the start. `panic-on-replicas` skips the latter with a warning,
        /// and `ignore` skips both.
        Open "propagation-error-behavior"
            => propagation_error_behavior: ErrorBehavior = "panic" as ERROR_BEHAVIOR;
        /// Sentinels promote the replica with the lowest priority, and never one with 0.
        Open "replica-priority" | "slave-priority" => replica_priority: u64 = "100" as SMALL_COUNT;
        /// Whether sentinels list this replica to clients.
        Open "replica-announced" => replica_announced: bool = "yes" as YES_OR_NO;
        /// The host that a replica gives its master, if not the one that it connects from.
        Open "replica-announce-ip" | "slave-announce-ip"
            => replica_announce_ip: String = "" as Text;
        /// The port that a replica gives its master, if not its own.
        Open "replica-announce-port" | "slave-announce-port"
            => replica_announce_port: u16 = "0" as PORT;
        /// With `swapdb`, a replica loads a snapshot beside its data, and not through a file. An
        /// empty one always does; with `on-empty-db` or `flush-before-load` it answers `-LOADING`
        /// meanwhile.
        Open "repl-diskless-load" => repl_diskless_load: DisklessLoad = "disabled" as DISKLESS;
        /// Whether a replica with no persistence removes the file of a full sync, which otherwise
        /// becomes its RDB file.
        Open "rdb-del-sync-files" => rdb_del_sync_files: bool = "no" as YES_OR_NO;
        /// Whether a master sends a snapshot as it is made, and not through a file.
        Open "repl-diskless-sync" => repl_diskless_sync: bool = "yes" as YES_OR_NO;
        /// The seconds for which a diskless full sync waits for more replicas.
        Open "repl-diskless-sync-delay" => repl_diskless_sync_delay: u64 = "5" as SMALL_COUNT;
        /// How many waiting replicas start a diskless full sync before its delay is over, or 0 for
        /// no number.
        Open "repl-diskless-sync-max-replicas"
            => repl_diskless_sync_max_replicas: usize = "0" as SMALL_COUNT;
        /// Whether a master lets TCP join small writes to a replica, which saves packets and adds
        /// delay.
        Open "repl-disable-tcp-nodelay" => repl_disable_tcp_nodelay: bool = "no" as YES_OR_NO;
        /// How much of the replication stream is kept for partial resyncs.
        Open "repl-backlog-size" => repl_backlog_size: u64 = "1mb" as Bytes(1..=i64::MAX);
        /// The seconds without a replica after which a master frees its backlog, or 0 for never.
        Open "repl-backlog-ttl" => repl_backlog_ttl: u64 = "3600" as COUNT;
        /// The seconds between a master's pings to its replicas.
        Open "repl-ping-replica-period" | "repl-ping-slave-period"
            => repl_ping_period: u64 = "10" as POSITIVE;
        /// The seconds of silence after which a master or a replica gives up their link.
        Open "repl-timeout" => repl_timeout: u64 = "60" as POSITIVE;
        /// How many replicas a master needs to take writes.
        Open "min-replicas-to-write" | "min-slaves-to-write"
            => min_replicas_to_write: u64 = "0" as SMALL_COUNT;
        /// The greatest lag in seconds of a replica that counts for `min-replicas-to-write`, or 0
        /// to need no replicas.
        Open "min-replicas-max-lag" | "min-slaves-max-lag"
            => min_replicas_max_lag: u64 = "10" as SMALL_COUNT;
        /// Whether a master leaves expiry and eviction to the tool that copies data into it.
        Open "import-mode" => import_mode: bool = "no" as YES_OR_NO;
        /// The seconds for which a shutdown waits for replicas to catch up.
        Open "shutdown-timeout" => shutdown_timeout: i64 = "10" as SMALL_COUNT;
    }

    "Cluster" {
        /// Whether the server is a node of a cluster. It then has one database.
        Fixed "cluster-enabled" => cluster_enabled: bool = "no" as YES_OR_NO;
        /// How many databases a node of a cluster has. Only 1 is accepted in a cluster.
        Fixed "cluster-databases" => cluster_databases: usize = "1" as POSITIVE;
        /// Where a node keeps what it knows of the cluster. It locks the same name with `.lock`
        /// added.
        Fixed "cluster-config-file" => cluster_config_file: String = "nodes.conf" as Text;
        /// The port of the cluster bus, or 0 for the port of clients plus 10000.
        Fixed "cluster-port" => cluster_port: u16 = "0" as PORT;
        /// The milliseconds of silence after which a node is suspected to have failed (PFAIL).
        Open "cluster-node-timeout"
            => cluster_node_timeout: i64 = "15000" as Integer(0..=MAX_NODE_TIMEOUT);
        /// Whether a node serves no keys while any hash slot has no working owner.
        Open "cluster-require-full-coverage"
            => cluster_require_full_coverage: bool = "yes" as YES_OR_NO;
        /// Whether a node serves reads of its own hash slots while the cluster is down.
        Open "cluster-allow-reads-when-down"
            => cluster_allow_reads_when_down: bool = "no" as YES_OR_NO;
        /// Whether a node serves the shard channels of its own hash slots while the cluster is
        /// down.
        Open "cluster-allow-pubsubshard-when-down"
            => cluster_allow_pubsubshard_when_down: bool = "yes" as YES_OR_NO;
        /// Whether a replica takes its master's place only when it is told to.
        Open "cluster-replica-no-failover" | "cluster-slave-no-failover"
            => cluster_replica_no_failover: bool = "no" as YES_OR_NO;
        /// For how many node timeouts a replica may have been cut off from its master and still
        /// take its place, or 0 for any time.
        Open "cluster-replica-validity-factor" | "cluster-slave-validity-factor"
            => cluster_replica_validity_factor: i64 = "10" as SMALL_COUNT;
        /// Whether a spare replica moves to a master that has none, and a master that is left no
        /// slots becomes a replica.
        Open "cluster-allow-replica-migration"
            => cluster_allow_replica_migration: bool = "yes" as YES_OR_NO;
        /// How many working replicas a master must keep when one migrates to another master.
        Open "cluster-migration-barrier" => cluster_migration_barrier: usize = "1" as SMALL_COUNT;
        /// The address that a node announces, if not the one that others reach it at.
        Open "cluster-announce-ip" => cluster_announce_ip: String = "" as ANNOUNCED_IP;
        /// The port for clients that a node announces, if not its own.
        Open "cluster-announce-port" => cluster_announce_port: u16 = "0" as PORT;
        /// The port for TLS clients that a node announces, if not its own.
        Open "cluster-announce-tls-port" => cluster_announce_tls_port: u16 = "0" as PORT;
        /// The port of the cluster bus that a node announces, if not its own.
        Open "cluster-announce-bus-port" => cluster_announce_bus_port: u16 = "0" as PORT;
        /// The host name that a node announces for clients.
        Open "cluster-announce-hostname"
            => cluster_announce_hostname: String = "" as NodeName::ForClients;
        /// The IPv4 address that clients are given for a node, if not the one that nodes use.
        Open "cluster-announce-client-ipv4"
            => cluster_announce_client_ipv4: Option<Ipv4Addr> = "" as OptionalIp("IPv4");
        /// The IPv6 address that clients which come over IPv6 are given for a node.
        Open "cluster-announce-client-ipv6"
            => cluster_announce_client_ipv6: Option<Ipv6Addr> = "" as OptionalIp("IPv6");
        /// The plain port that clients are given for a node, if not the one that nodes use.
        Open "cluster-announce-client-port" => cluster_announce_client_port: u16 = "0" as PORT;
        /// The TLS port that clients are given for a node, if not the one that nodes use.
        Open "cluster-announce-client-tls-port"
            => cluster_announce_client_tls_port: u16 = "0" as PORT;
        /// The name that a node goes by in the logs of the cluster's nodes.
        Open "cluster-announce-human-nodename"
            => cluster_announce_nickname: String = "" as NodeName::ForPeople;
        /// What clients are redirected to: `ip`, `hostname` or `unknown-endpoint`.
        Open "cluster-preferred-endpoint-type" => cluster_endpoint: EndpointType = "ip" as ENDPOINT;
        /// Seconds for which gossip about a node is ignored after `CLUSTER FORGET`.
        Open "cluster-blacklist-ttl" => cluster_blacklist_ttl: i64 = "60" as COUNT;
        /// Milliseconds for which a replica tries a manual failover. Writes are paused for at most
        /// twice as long, for that and for the last step of an atomic migration.
        Open "cluster-manual-failover-timeout"
            => cluster_manual_failover_timeout: i64 = "5000" as Integer(1..=INT_MAX);
        /// The percentage of the nodes that each heartbeat tells of.
        Hidden "cluster-message-gossip-perc"
            => cluster_gossip_percent: usize = "10" as Integer(1..=100);
        /// Whether `CLUSTER SLOT-STATS` also has the time and the traffic of each hash slot.
        Open "cluster-slot-stats-enabled" => cluster_slot_stats_enabled: bool = "no" as YES_OR_NO;
        /// How many atomic migrations `CLUSTER GETSLOTMIGRATIONS` keeps.
        Open "cluster-slot-migration-log-max-len"
            => slot_migration_log_len: u64 = "1000" as COUNT;
        /// The most unsent bytes with which the source of an atomic migration pauses writes for
        /// the last step, or -1 for any number.
        Open "slot-migration-max-failover-repl-bytes"
            => slot_migration_max_failover_bytes: i64 = "0" as BytesOrNone;
        /// The unsent bytes that close a link of the cluster bus, or 0 for no limit.
        Open "cluster-link-sendbuf-limit" => cluster_link_limit: u64 = "0" as SIZE;
        /// The milliseconds between pings to each node, or 0 for half of the node timeout.
        Hidden "cluster-ping-interval" => cluster_ping_interval: i64 = "0" as COUNT;
    }

    "Scripts" {
        /// Milliseconds of a script after which others get `-BUSY`, or 0 for never.
        Open "busy-reply-threshold" | "lua-time-limit"
            => busy_reply_threshold: u64 = "5000" as COUNT;
        /// How much memory one run of a script may take.
        Open "lua-memory-limit" => lua_memory_limit: u64 = "1gb" as Bytes(MIB..=i64::MAX);
    }

    "Modules" {
        /// Who may load and unload modules with `MODULE`: `no`, `local` or `yes`. A `loadmodule`
        /// line needs no leave.
        Fixed "enable-module-command" => enable_module_command: Permit = "no" as PERMIT;
        /// The milliseconds after which a module's command fails.
        Open "module-time-limit" => module_time_limit: u64 = "1000" as POSITIVE;
        /// How much memory a module may hold, and how much one command may read at once or write.
        Open "module-memory-limit" => module_memory_limit: u64 = "256mb" as Bytes(MIB..=INT_MAX);
    }

    "Monitoring" {
        /// The microseconds from which a command is in `SLOWLOG`, or -1 for none.
        Open "slowlog-log-slower-than" | "commandlog-execution-slower-than"
            => slowlog_threshold: i64 = "10000" as THRESHOLD;
        /// How many entries `SLOWLOG` keeps.
        Open "slowlog-max-len" | "commandlog-slow-execution-max-len"
            => slowlog_max_len: usize = "128" as COUNT;
        /// The bytes from which a request is in `COMMANDLOG`, or -1 for none.
        Open "commandlog-request-larger-than"
            => large_request_threshold: i64 = "1048576" as THRESHOLD;
        /// How many large requests `COMMANDLOG` keeps.
        Open "commandlog-large-request-max-len" => large_request_max_len: usize = "128" as COUNT;
        /// The bytes from which a reply is in `COMMANDLOG`, or -1 for none.
        Open "commandlog-reply-larger-than" => large_reply_threshold: i64 = "1048576" as THRESHOLD;
        /// How many large replies `COMMANDLOG` keeps.
        Open "commandlog-large-reply-max-len" => large_reply_max_len: usize = "128" as COUNT;
        /// The milliseconds from which an event is in `LATENCY`, or 0 for none.
        Open "latency-monitor-threshold" => latency_threshold: u64 = "0" as COUNT;
        /// Whether each command has a histogram of its times.
        Open "latency-tracking" => latency_tracking: bool = "yes" as YES_OR_NO;
        /// The percentiles that `INFO latencystats` gives.
        Open "latency-tracking-info-percentiles"
            => latency_percentiles: Vec<f64> = "50 99 99.9" as Percentiles;
        /// The letters of the keyspace events that are published, such as `Ex`.
        Open "notify-keyspace-events" => notify_keyspace_events: Vec<u8> = "" as EventClasses;
        /// How many keys client-side caching follows, or 0 for any number.
        Open "tracking-table-max-keys" => tracking_table_max_keys: usize = "1000000" as COUNT;
    }

    "Encodings" {
        /// The most fields of a hash that is a listpack.
        Open "hash-max-listpack-entries" | "hash-max-ziplist-entries" | "hash-max-zipmap-entries"
            => hash_entries: u64 = "512" as COUNT;
        /// The longest field or value of a hash that is a listpack.
        Open "hash-max-listpack-value" | "hash-max-ziplist-value" | "hash-max-zipmap-value"
            => hash_value: u64 = "64" as SIZE;
        /// The most elements of a list that is a listpack or, from -1 to -5, 4 to 64 KiB.
        Open "list-max-listpack-size" | "list-max-ziplist-size"
            => list_size: i64 = "-2" as Integer(INT_MIN..=INT_MAX);
        /// The most members of a set that is an intset.
        Open "set-max-intset-entries" => intset_entries: u64 = "512" as COUNT;
        /// The most members of a set that is a listpack.
        Open "set-max-listpack-entries" => set_entries: u64 = "128" as COUNT;
        /// The longest member of a set that is a listpack.
        Open "set-max-listpack-value" => set_value: u64 = "64" as COUNT;
        /// The most members of a sorted set that is a listpack.
        Open "zset-max-listpack-entries" | "zset-max-ziplist-entries"
            => zset_entries: u64 = "128" as COUNT;
        /// The longest member of a sorted set that is a listpack.
        Open "zset-max-listpack-value" | "zset-max-ziplist-value" => zset_value: u64 = "64" as SIZE;
        /// The most entries in a node of a stream.
        Open "stream-node-max-entries" => stream_entries: u64 = "100" as COUNT;
        /// The most bytes in a node of a stream.
        Open "stream-node-max-bytes" => stream_bytes: u64 = "4096" as SIZE;
        /// The most bytes of a sparse HyperLogLog.
        Open "hll-sparse-max-bytes" => hll_sparse_max_bytes: u64 = "3000" as SIZE;
    }
}
