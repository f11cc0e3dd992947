//! What nearly every file of commands needs.

pub use russet_db::args::{Args, Options, Word};
pub use russet_db::error::{Error, Outcome};
pub use russet_db::reply::{Reply, Respond};
pub use russet_db::{BlockRequest, Db, EventClass, KeyspaceEvent, Lifetime};
pub use russet_resp::{Aggregate, Null, NullArray, Status};

pub use crate::{Categories, Channels, Databases, Flags, KeyFlags, KeySpec, Special, Tip, Traits};

macro_rules! short_names {
    ($set:ident: $($name:ident),*) => {$(
        #[doc = concat!("Short for [`", stringify!($set), "::", stringify!($name), "`].")]
        pub const $name: $set = $set::$name;
    )*};
}

short_names!(Flags: WRITE, READONLY, DENYOOM, ADMIN, PUBSUB, NOSCRIPT, BLOCKING, LOADING, STALE,
    SKIP_MONITOR, SKIP_SLOWLOG, ASKING, FAST, NO_AUTH,
    NO_MANDATORY_KEYS, NO_ASYNC_LOADING, NO_MULTI, ALLOW_BUSY);
short_names!(KeyFlags: RO, RW, OW, RM, ACCESS, UPDATE, INSERT, DELETE, NOT_KEY,
    INCOMPLETE, VARIABLE_FLAGS);

/// The first argument is the only key, which the command looks at, without giving its contents.
pub const INSPECTS_KEY: &[KeySpec] = &[KeySpec::at(1, &[RO])];
/// The first argument is the only key, which the command reads.
pub const READS_KEY: &[KeySpec] = &[KeySpec::at(1, &[RO, ACCESS])];
/// The first argument is the only key, which the command only adds to.
pub const INSERTS_IN_KEY: &[KeySpec] = &[KeySpec::at(1, &[RW, INSERT])];
/// The first argument is the only key, which the command changes.
pub const UPDATES_KEY: &[KeySpec] = &[KeySpec::at(1, &[RW, UPDATE])];
/// The first argument is the only key, which the command changes, and gives something of.
pub const READS_AND_UPDATES_KEY: &[KeySpec] = &[KeySpec::at(1, &[RW, ACCESS, UPDATE])];
/// The first argument is the only key, which the command removes something from.
pub const DELETES_IN_KEY: &[KeySpec] = &[KeySpec::at(1, &[RW, DELETE])];
/// The first argument is the only key, which the command removes something from, and gives that.
pub const TAKES_FROM_KEY: &[KeySpec] = &[KeySpec::at(1, &[RW, ACCESS, DELETE])];
/// Every argument but the last, which is a timeout, is a key that the command may pop from.
pub const TAKES_FROM_ANY_KEY: &[KeySpec] = &[KeySpec::range(1, -2, 1, &[RW, ACCESS, DELETE])];

/// The tips of a command that must succeed on every master and replica.
pub const EVERY_NODE: &[Tip] = &[Tip::RequestAllNodes, Tip::ResponseAllSucceeded];
/// The tips of a command that must succeed on every master.
pub const EVERY_SHARD: &[Tip] = &[Tip::RequestAllShards, Tip::ResponseAllSucceeded];
/// The tips of a command whose reply may differ between two runs on the same data.
pub const UNSTABLE: &[Tip] = &[Tip::NondeterministicOutput];
/// The tips of a command whose reply comes in no particular order.
pub const UNORDERED: &[Tip] = &[Tip::NondeterministicOutputOrder];
