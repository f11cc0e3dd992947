//! The databases that a selector allows, as in Valkey's rules `db=`, `alldbs` and `resetdbs`.

use std::collections::BTreeSet;

use russet_command::{Categories, Databases, KeyFlags, Registered};
use russet_db::args::Args;
use russet_text::integer;

use crate::{Denial, RuleError};

/// The categories of the commands that are about a database although they may take no key.
const ON_DATA: Categories =
    Categories::of(&[Categories::KEYSPACE, Categories::READ, Categories::WRITE]);

/// Where a request runs.
#[derive(Clone, Copy)]
pub struct Selection {
    /// The database that the client has selected.
    pub database: usize,
    /// How many databases the server has.
    pub count: usize,
}

impl Selection {
    /// The database that a word of a request names, if the server has that.
    pub fn named(self, word: &[u8]) -> Option<usize> {
        let database = usize::try_from(integer::parse(word)?).ok()?;
        (database < self.count).then_some(database)
    }
}

#[derive(Clone, Default)]
pub(super) enum DatabaseRights {
    #[default]
    All,
    Only(BTreeSet<usize>),
}

impl DatabaseRights {
    pub(super) fn none() -> Self {
        Self::Only(BTreeSet::new())
    }

    /// Reads what follows `db=`: numbers, with commas between them.
    pub(super) fn parse(list: &[u8]) -> Result<Self, RuleError> {
        let list = str::from_utf8(list).map_err(|_| RuleError::Syntax)?;

        let mut databases = BTreeSet::new();
        for number in list.split(',') {
            let number: i64 = number.parse().map_err(|_| RuleError::Syntax)?;
            let Ok(database @ 0..) = i32::try_from(number) else {
                return Err(RuleError::DatabaseOutOfRange);
            };
            databases.insert(database as usize);
        }
        Ok(Self::Only(databases))
    }

    pub(super) fn has_all(&self) -> bool {
        matches!(self, Self::All)
    }

    /// Decides whether a request whose arity is right uses only databases that are allowed.
    pub(super) fn check(
        &self,
        command: &Registered,
        args: Args,
        selection: Selection,
    ) -> Result<(), Denial> {
        let Self::Only(allowed) = self else {
            return Ok(());
        };
        let mut key_specs = command.spec.keys.iter();
        let takes_keys = key_specs.any(|keys| !keys.flags.contains(KeyFlags::NOT_KEY));

        let uses_selected = match command.spec.databases {
            Databases::Selected => takes_keys || command.categories().intersects(ON_DATA),
            Databases::All if allowed.range(..selection.count).count() == selection.count => false,
            Databases::All => return Err(Denial::Database(0)),
            Databases::Named(find) => {
                // The command itself refuses a word that names no database.
                for position in find(args) {
                    let named = selection.named(args[position]);
                    if named.is_some_and(|database| !allowed.contains(&database)) {
                        return Err(Denial::Database(position));
                    }
                }
                takes_keys
            }
        };

        if uses_selected && !allowed.contains(&selection.database) {
            return Err(Denial::Database(0));
        }
        Ok(())
    }

    /// The rule that gives these rights. There is none for all databases, since that is the
    /// default, and Redis reads no rule on databases.
    pub(super) fn rule(&self) -> Option<String> {
        match self {
            Self::All => None,
            Self::Only(allowed) if allowed.is_empty() => Some("resetdbs".into()),
            Self::Only(allowed) => {
                let numbers: Vec<String> = allowed.iter().map(usize::to_string).collect();
                Some(format!("db={}", numbers.join(",")))
            }
        }
    }
}
