//! The words of each option that takes one of a few. Their order is that of Redis's errors.

use russet_codec::{JsonFormat, Version};
use russet_interface::{Level, Verification};

use crate::syntax::Choice;
use crate::{
    CertificateField, DisklessLoad, EndpointType, ErrorBehavior, EvictionOrder, EvictionPolicy,
    EvictionScope, FsyncPolicy, OomScore, Permit, Supervision,
};

pub(crate) const YES_OR_NO: Choice<bool> = Choice(&[("yes", true), ("no", false)]);

/// Whether a new user has every channel.
pub(crate) const CHANNELS: Choice<bool> =
    Choice(&[("allchannels", true), ("resetchannels", false)]);

pub(crate) const PERMIT: Choice<Permit> = Choice(&[
    ("no", Permit::Nobody),
    ("yes", Permit::Everybody),
    ("local", Permit::Local),
]);

pub(crate) const LEVEL: Choice<Option<Level>> = Choice(&[
    ("debug", Some(Level::Debug)),
    ("verbose", Some(Level::Verbose)),
    ("notice", Some(Level::Notice)),
    ("warning", Some(Level::Warning)),
    ("nothing", None),
]);

pub(crate) const JSON_FORMAT: Choice<JsonFormat> = Choice(&[
    ("russet", JsonFormat::Russet),
    ("redisjson", JsonFormat::RedisJson),
]);

/// The forms of the log's lines, by the names that the host knows.
pub(crate) const LOG_FORMAT: Choice<Option<&str>> = Choice(&[
    ("legacy", None),
    ("logfmt", Some("logfmt")),
    ("json", Some("json")),
]);

/// The forms of the log's times, by the names that the host knows.
pub(crate) const TIME_FORMAT: Choice<Option<&str>> = Choice(&[
    ("legacy", None),
    ("iso8601", Some("iso8601")),
    ("milliseconds", Some("milliseconds")),
]);

pub(crate) const CERTIFICATE_FIELD: Choice<Option<CertificateField>> = Choice(&[
    ("CN", Some(CertificateField::CommonName)),
    ("URI", Some(CertificateField::Uri)),
    ("off", None),
]);

pub(crate) const RDB_VERSION: Choice<Option<Version>> = Choice(&[
    ("auto", None),
    ("9", Some(Version::V9)),
    ("10", Some(Version::V10)),
    ("11", Some(Version::V11)),
    ("12", Some(Version::V12)),
    ("valkey", Some(Version::Valkey)),
]);

pub(crate) const FSYNC: Choice<FsyncPolicy> = Choice(&[
    ("everysec", FsyncPolicy::EverySecond),
    ("always", FsyncPolicy::Always),
    ("no", FsyncPolicy::Never),
]);

pub(crate) const EVICTION: Choice<Option<EvictionPolicy>> = {
    use EvictionOrder::{Deadline, Frequency, Random, Recency};
    use EvictionScope::{All, Expiring};

    const fn policy(scope: EvictionScope, order: EvictionOrder) -> Option<EvictionPolicy> {
        Some(EvictionPolicy { scope, order })
    }

    Choice(&[
        ("volatile-lru", policy(Expiring, Recency)),
        ("volatile-lfu", policy(Expiring, Frequency)),
        ("volatile-random", policy(Expiring, Random)),
        ("volatile-ttl", policy(Expiring, Deadline)),
        ("allkeys-lru", policy(All, Recency)),
        ("allkeys-lfu", policy(All, Frequency)),
        ("allkeys-random", policy(All, Random)),
        ("noeviction", None),
    ])
};

pub(crate) const SUPERVISION: Choice<Supervision> = Choice(&[
    ("upstart", Supervision::Upstart),
    ("systemd", Supervision::Systemd),
    ("auto", Supervision::Auto),
    ("no", Supervision::None),
]);

/// The facilities of syslog, by their numbers in RFC 5424.
pub(crate) const FACILITY: Choice<u8> = Choice(&[
    ("user", 1),
    ("local0", 16),
    ("local1", 17),
    ("local2", 18),
    ("local3", 19),
    ("local4", 20),
    ("local5", 21),
    ("local6", 22),
    ("local7", 23),
]);

pub(crate) const VERIFICATION: Choice<Verification> = Choice(&[
    ("no", Verification::Off),
    ("yes", Verification::Required),
    ("optional", Verification::Optional),
]);

pub(crate) const DISKLESS: Choice<DisklessLoad> = Choice(&[
    ("disabled", DisklessLoad::Disabled),
    ("on-empty-db", DisklessLoad::OnEmpty),
    ("swapdb", DisklessLoad::Always),
    ("flush-before-load", DisklessLoad::FlushBeforeLoad),
]);

pub(crate) const ERROR_BEHAVIOR: Choice<ErrorBehavior> = Choice(&[
    ("ignore", ErrorBehavior::Ignore),
    ("panic", ErrorBehavior::Panic),
    ("panic-on-replicas", ErrorBehavior::PanicOnReplicas),
]);

pub(crate) const ENDPOINT: Choice<EndpointType> = Choice(&[
    ("ip", EndpointType::Ip),
    ("hostname", EndpointType::Hostname),
    ("unknown-endpoint", EndpointType::Unknown),
]);

pub(crate) const OOM_SCORE: Choice<OomScore> = Choice(&[
    ("no", OomScore::Untouched),
    ("yes", OomScore::Relative),
    ("relative", OomScore::Relative),
    ("absolute", OomScore::Absolute),
]);
