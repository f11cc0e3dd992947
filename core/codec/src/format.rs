//! The numbers that RDB files are made of.

/// The versions of RDB that are written, from the oldest to the newest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    /// The version of Redis 5.0, which cannot hold what a stream remembers of its past.
    V9 = 9,
    /// The version of Redis 7.0, which holds streams apart from when consumers were last active.
    V10 = 10,
    /// The version of Redis 7.2 and Valkey 8.
    V11 = 11,
    /// The version of Redis 7.4, which holds the expire times of hash fields.
    V12 = 12,
    /// The version of Valkey 9, which holds the expire times of hash fields in its own way.
    Valkey = 80,
}

impl Version {
    /// What users call each version.
    pub const NAMES: [(&str, Self); 5] = [
        ("9", Self::V9),
        ("10", Self::V10),
        ("11", Self::V11),
        ("12", Self::V12),
        ("valkey", Self::Valkey),
    ];
}

/// The forms in which a JSON document is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum JsonFormat {
    /// That of every value of Russet's modules, which every release of Russet reads.
    #[default]
    Russet,
    /// That of RedisJSON 2, which valkey-json reads too.
    RedisJson,
}

/// The header of a file: a server's name, and then digits that give the version.
pub(crate) mod header {
    pub(crate) const LEN: usize = 9;
    pub(crate) const REDIS: &str = "REDIS";
    pub(crate) const VALKEY: &str = "VALKEY";
}

/// The byte before a key, which gives the type and the encoding of its value.
pub(crate) mod rdb_type {
    pub(crate) const STRING: u8 = 0;
    pub(crate) const LIST: u8 = 1;
    pub(crate) const SET: u8 = 2;
    /// A sorted set whose scores are text.
    pub(crate) const ZSET: u8 = 3;
    pub(crate) const HASH: u8 = 4;
    /// A sorted set whose scores are binary.
    pub(crate) const ZSET_2: u8 = 5;
    pub(crate) const MODULE_PRE_GA: u8 = 6;
    pub(crate) const MODULE_2: u8 = 7;
    pub(crate) const HASH_ZIPMAP: u8 = 9;
    pub(crate) const LIST_ZIPLIST: u8 = 10;
    pub(crate) const SET_INTSET: u8 = 11;
    pub(crate) const ZSET_ZIPLIST: u8 = 12;
    pub(crate) const HASH_ZIPLIST: u8 = 13;
    /// A list of ziplists.
    pub(crate) const LIST_QUICKLIST: u8 = 14;
    pub(crate) const STREAM_LISTPACKS: u8 = 15;
    pub(crate) const HASH_LISTPACK: u8 = 16;
    pub(crate) const ZSET_LISTPACK: u8 = 17;
    /// A list of nodes, each of which is a listpack or one long element.
    pub(crate) const LIST_QUICKLIST_2: u8 = 18;
    /// A stream that remembers how many entries were added, deleted and read.
    pub(crate) const STREAM_LISTPACKS_2: u8 = 19;
    pub(crate) const SET_LISTPACK: u8 = 20;
    /// A stream that also remembers when each consumer was last active.
    pub(crate) const STREAM_LISTPACKS_3: u8 = 21;

    // From here on, Redis and Valkey each have their own numbers.
    pub(crate) const EXPIRING_HASH_PRE_GA: u8 = 22;
    pub(crate) const EXPIRING_HASH_LISTPACK_PRE_GA: u8 = 23;
    pub(crate) const EXPIRING_HASH: u8 = 24;
    pub(crate) const EXPIRING_HASH_LISTPACK: u8 = 25;
    pub(crate) const VALKEY_EXPIRING_HASH: u8 = 22;
}

/// The byte before any record that is not a key.
pub(crate) mod opcode {
    /// Only Valkey's files have this one.
    pub(crate) const SLOT_IMPORT: u8 = 243;
    pub(crate) const SLOT_INFO: u8 = 244;
    pub(crate) const FUNCTION: u8 = 245;
    pub(crate) const FUNCTION_PRE_GA: u8 = 246;
    pub(crate) const MODULE_AUX: u8 = 247;
    pub(crate) const IDLE: u8 = 248;
    pub(crate) const FREQUENCY: u8 = 249;
    pub(crate) const AUX: u8 = 250;
    pub(crate) const RESIZE_DB: u8 = 251;
    pub(crate) const EXPIRE_TIME_MILLIS: u8 = 252;
    pub(crate) const EXPIRE_TIME_SECONDS: u8 = 253;
    pub(crate) const SELECT_DB: u8 = 254;
    pub(crate) const EOF: u8 = 255;
}

/// The first byte of a length or a string. A byte below `LENGTH_14` is itself a length of 6 bits.
pub(crate) mod prefix {
    /// The first of the bytes whose low 6 bits are the top of a length of 14 bits.
    pub(crate) const LENGTH_14: u8 = 0x40;
    pub(crate) const LENGTH_32: u8 = 0x80;
    pub(crate) const LENGTH_64: u8 = 0x81;
    pub(crate) const INTEGER_8: u8 = 0xc0;
    pub(crate) const INTEGER_16: u8 = 0xc1;
    pub(crate) const INTEGER_32: u8 = 0xc2;
    pub(crate) const LZF: u8 = 0xc3;
}

/// The names of the auxiliary fields that give a file's
/// [`ReplicationPosition`](crate::ReplicationPosition).
pub(crate) mod aux_field {
    pub(crate) const REPLICATION_ID: &str = "repl-id";
    pub(crate) const REPLICATION_OFFSET: &str = "repl-offset";
    pub(crate) const REPLICATION_DATABASE: &str = "repl-stream-db";
}

/// The flags that start each entry in a stream's node.
pub(crate) mod entry_flag {
    pub(crate) const NONE: i64 = 0;
    pub(crate) const DELETED: i64 = 1;
    /// The entry has the same fields as the node's master entry, and so lists only their values.
    pub(crate) const SAME_FIELDS: i64 = 2;
}

/// What Valkey writes as the expire time of a hash field that has none.
pub(crate) const VALKEY_NO_EXPIRE_TIME: i64 = -1;

/// The byte before each thing that a module saves.
pub(crate) mod module_opcode {
    /// The end of a value or of an auxiliary record.
    pub(crate) const EOF: u8 = 0;
    pub(crate) const SIGNED: u8 = 1;
    pub(crate) const UNSIGNED: u8 = 2;
    pub(crate) const FLOAT: u8 = 3;
    pub(crate) const DOUBLE: u8 = 4;
    pub(crate) const STRING: u8 = 5;
}
