//! The types of C modules, which an RDB file gives by a 64-bit ID.

use std::fmt;

const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const NAME_LEN: usize = 9;
const BITS_PER_CHARACTER: u32 = 6;

/// How many of an ID's low bits are the version of the type's encoding.
const VERSION_BITS: u32 = 10;

/// What users call the module that has each type.
const MODULE_NAMES: [(&str, &str); 14] = [
    ("ReJSON-RL", "RedisJSON"),
    ("MBbloom--", "RedisBloom"),
    ("MBbloomCF", "RedisBloom"),
    ("CMSk-TYPE", "RedisBloom"),
    ("TopK-TYPE", "RedisBloom"),
    ("TDIS-TYPE", "RedisBloom"),
    ("TSDB-TYPE", "RedisTimeSeries"),
    ("ft_index0", "RediSearch"),
    ("scdtype00", "RediSearch"),
    ("trietype0", "RediSearch"),
    ("graphdata", "RedisGraph or FalkorDB"),
    ("vectorset", "Redis's vector sets"),
    ("bloomfltr", "valkey-bloom"),
    ("Vk-Search", "valkey-search"),
];

/// The name of the type of JSON documents, in RedisJSON and in Russet's own module alike.
pub const JSON_TYPE_NAME: &str = "ReJSON-RL";

/// A C module's type: a name of nine characters, and the version of its encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModuleType(pub(crate) u64);

impl ModuleType {
    /// The type as which a value of any of Russet's modules is written, so that other readers can
    /// pass over it. Such a value is pairs of strings, each the name of its own type and a chunk of
    /// its bytes.
    pub(crate) const RUSSET: Self = Self::new("russet-v1", 0);

    /// A document of RedisJSON 1, which is a tree of tagged nodes.
    pub(crate) const JSON_TREE: Self = Self::new(JSON_TYPE_NAME, 0);

    /// A document of RedisJSON 2 or valkey-json, which is one string of JSON.
    pub(crate) const JSON_TEXT: Self = Self::new(JSON_TYPE_NAME, 3);

    const fn new(name: &str, version: u64) -> Self {
        let mut id = 0;
        let mut index = 0;
        while index < NAME_LEN {
            let mut digit = 0;
            while ALPHABET[digit] != name.as_bytes()[index] {
                digit += 1;
            }
            id = id << BITS_PER_CHARACTER | digit as u64;
            index += 1;
        }
        Self(id << VERSION_BITS | version)
    }

    /// The type's name, which `TYPE` gives for its values.
    pub(crate) fn name(self) -> String {
        let mut name = String::new();
        let mut bits = self.0;
        for _ in 0..NAME_LEN {
            let digit = bits >> (u64::BITS - BITS_PER_CHARACTER);
            name.push(ALPHABET[digit as usize].into());
            bits <<= BITS_PER_CHARACTER;
        }
        name
    }

    /// What users call the module that has this type, if that is a well-known one.
    pub fn module_name(self) -> Option<&'static str> {
        let name = self.name();
        let (_, module) = MODULE_NAMES.iter().find(|(known, _)| *known == name)?;
        Some(module)
    }

    /// Whether the type's auxiliary record holds the definitions of search indexes.
    pub(crate) fn holds_search_indexes(self) -> bool {
        self.name() == "ft_index0"
    }
}

impl fmt::Display for ModuleType {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "the C module type '{}'", self.name())?;

        match self.module_name() {
            Some(module) => write!(out, " ({module})"),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_those_of_released_files() {
        // The first is in the dumps of Russet's first release, and the second in RedisJSON 2.8's.
        assert_eq!(ModuleType::RUSSET.0, 0xaeeb_2c7a_dfaf_d400);
        assert_eq!(ModuleType::JSON_TEXT.0, 0x45e2_5238_df91_2c03);
        assert_eq!(ModuleType::JSON_TEXT.name(), JSON_TYPE_NAME);
    }
}
