//! What a reader has passed over, of which the operator must be told.

use crate::module_type::ModuleType;

/// Something of a C module that a file holds, and that gave no items.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Omission {
    /// An auxiliary record that only shows that the module was loaded.
    #[error("Passed over a record of {0}, which holds no data")]
    EmptyRecord(ModuleType),
    /// The definitions of this many search indexes. The documents are keys, and are loaded.
    #[error("Left out the definitions of search indexes, {0} in all, which must be made again")]
    SearchIndexes(u64),
    /// An auxiliary record that has data.
    #[error("Left out a record of {0}, which belongs to no key")]
    Record(ModuleType),
    /// A key.
    #[error("Left out key {key} of database {database}, which holds a value of {module_type}")]
    Key {
        /// The key's name, in quotes.
        key: String,
        /// The number of the key's database.
        database: u64,
        /// The type of the key's value.
        module_type: ModuleType,
    },
}

impl Omission {
    /// Whether anything that the file's writer had is lost.
    pub fn is_loss(&self) -> bool {
        !matches!(self, Self::EmptyRecord(_))
    }
}
