//! Filling the keyspace from a file. This is not a change, so nothing is recorded.

use russet_codec::{Item, Key};
use russet_store::{Cell, Edit, End, HashMut, Kind, ListMut, SetMut, SortedSetMut, StrMut};
use russet_text::words::quote;

use super::Db;
use crate::headroom;

impl Db {
    /// Adds one item, unless its key has expired. An error says why the file cannot be right.
    pub(crate) fn restore(&mut self, key: &Key, item: Item) -> Result<(), String> {
        if key.deadline.is_some_and(|deadline| deadline < self.now) {
            return Ok(());
        }
        let kind = match item {
            Item::String(_) => Kind::String,
            Item::Element(_) => Kind::List,
            Item::Member(_) => Kind::Set,
            Item::Field(..) => Kind::Hash,
            Item::Scored(..) => Kind::SortedSet,
        };
        let cell = self.open_for_restore(key, kind)?;
        let repeated = match item {
            Item::String(text) => {
                StrMut::new(cell).set(text);
                None
            }
            Item::Element(element) => {
                ListMut::new(cell).push(End::Right, element);
                None
            }
            Item::Member(member) => (!SetMut::new(cell).insert(member)).then_some(member),
            Item::Field(field, value) => (!HashMut::new(cell).set(field, value)).then_some(field),
            Item::Scored(member, score) => {
                SortedSetMut::new(cell).set(member, score).and(Some(member))
            }
        };
        repeated.map_or(Ok(()), |name| {
            Err(format!("key {} holds {} twice", show(&key.name), show(name)))
        })
    }

    fn open_for_restore(&mut self, key: &Key, kind: Kind) -> Result<Cell<'_>, String> {
        let Key { database: number, name, .. } = key;
        let database = self.database(i64::try_from(*number).unwrap_or(-1)).map_err(|_| {
            format!("it uses database {number}; raise the option 'databases' above that")
        })?;
        if !headroom::allows(0) {
            return Err("it does not fit the 4 GiB of a WebAssembly engine".into());
        }
        match self.keyspace.find(database, name) {
            Ok(_) if key.is_new => Err(format!("key {} appears twice", show(name))),
            Ok(place) => Ok(self.keyspace.edit(place)),
            Err(vacancy) => {
                let mut cell = self.keyspace.create(vacancy, kind, self.access_clock);
                cell.set_deadline(key.deadline);
                Ok(cell)
            }
        }
    }
}

fn show(name: &[u8]) -> String {
    quote(&name[..name.len().min(100)])
}
