//! Opening a key's value for writing.

use russet_interface::SharedBuffer;
use russet_store::{Deadline, Kind, Place, View};

use crate::error::Error;
use crate::event::Replacement;
use crate::{Db, KeyspaceEvent, WriteGuard};

/// What becomes of a key's expire time when its value is replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    /// The key has no expire time.
    Forever,
    /// The key expires at this time.
    Until(Deadline),
    /// The key keeps any expire time that it has, as with `KEEPTTL`.
    Unchanged,
}

impl Db {
    /// Opens a key for writing, if it exists. It must have the type `T`.
    #[inline]
    pub fn write<'a, T: View<'a>>(
        &'a mut self,
        key: &'a [u8],
        event: KeyspaceEvent,
    ) -> Result<Option<WriteGuard<'a, T::Mut>>, Error> {
        let Ok(place) = self.claim(key) else {
            return Ok(None);
        };
        self.prepare(place, T::KIND)?;

        let cell = self.keyspace.edit(place);
        let guard = WriteGuard::new(cell, &mut self.journal, self.selected, key, event);
        Ok(Some(guard))
    }

    /// Opens a key of the type `T` for writing, with an empty value if it does not exist.
    #[inline]
    pub fn write_or_create<'a, T: View<'a>>(
        &'a mut self,
        key: &'a [u8],
        event: KeyspaceEvent,
    ) -> Result<WriteGuard<'a, T::Mut>, Error> {
        let cell = match self.claim(key) {
            Ok(place) => {
                self.prepare(place, T::KIND)?;
                self.keyspace.edit(place)
            }
            Err(vacancy) => self.keyspace.create(vacancy, T::KIND, self.fresh_stamp),
        };

        let guard = WriteGuard::new(cell, &mut self.journal, self.selected, key, event);
        Ok(guard)
    }

    /// Opens a key of any type to be given a whole new value. A collection starts empty, so if
    /// nothing is added, this deletes the key.
    #[inline]
    pub fn replace<'a, T: View<'a>>(
        &'a mut self,
        key: &'a [u8],
        event: KeyspaceEvent,
        lifetime: Lifetime,
    ) -> WriteGuard<'a, T::Mut> {
        let mut replacement = Replacement::Nothing;
        let mut cell = match self.claim(key) {
            Ok(place) => {
                replacement = Replacement::of(self.touch(place).kind(), T::KIND);
                self.keyspace.overwrite(place, T::KIND)
            }
            Err(vacancy) => self.keyspace.create(vacancy, T::KIND, self.fresh_stamp),
        };

        match lifetime {
            Lifetime::Forever => cell.set_deadline(None),
            Lifetime::Until(deadline) => cell.set_deadline(Some(deadline)),
            Lifetime::Unchanged => {}
        }

        let mut guard = WriteGuard::new(cell, &mut self.journal, self.selected, key, event);
        guard.change_count = Some(1);
        guard.replacement = replacement;
        guard
    }

    /// Lets a string that is set to nearly all of a buffer keep that buffer, instead of a copy.
    pub fn offer_buffer(&mut self, buffer: SharedBuffer) {
        self.keyspace.offer_buffer(buffer);
    }

    /// Lets go of the buffers that have been [offered](Self::offer_buffer).
    #[inline]
    pub fn withdraw_buffers(&mut self) {
        self.keyspace.withdraw_buffers();
    }

    /// Readies a key that exists to be changed as a value of this kind.
    #[inline(always)]
    fn prepare(&mut self, place: Place, kind: Kind) -> Result<(), Error> {
        debug_assert!(kind != Kind::Hash, "a hash is opened with `write_hash`");
        if self.touch(place).kind() != kind {
            return Err(Error::WRONG_TYPE);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use russet_store::{List, ListEnd, Str};

    use super::*;
    use crate::EventClass;
    use crate::testing::{SET, START, db, set, take_events};

    const RPUSH: KeyspaceEvent = KeyspaceEvent::new(EventClass::List, "rpush");
    const LPOP: KeyspaceEvent = KeyspaceEvent::new(EventClass::List, "lpop");

    #[test]
    fn a_write_to_another_type_is_refused_and_changes_nothing() {
        let mut db = db();
        set(&mut db, "text");
        take_events(&mut db);

        let refusal = Some(Error::WRONG_TYPE);
        assert_eq!(db.write::<List>(b"text", LPOP).err(), refusal);
        assert_eq!(db.write_or_create::<List>(b"text", RPUSH).err(), refusal);

        assert_eq!(db.kind_of(b"text"), Some(Kind::String));
        assert_eq!(db.dirty(), 1);
        assert!(db.journal().is_empty());
    }

    #[test]
    fn a_collection_comes_with_its_first_element_and_goes_with_its_last() {
        let mut db = db();
        let mut list = db.write_or_create::<List>(b"list", RPUSH).unwrap();
        list.push(ListEnd::Right, b"a");
        list.push(ListEnd::Right, b"b");
        drop(list);
        assert_eq!(take_events(&mut db), ["new list", "rpush list"]);
        assert_eq!(db.dirty(), 2);

        let mut list = db.write::<List>(b"list", LPOP).unwrap().unwrap();
        list.remove(0..2);
        drop(list);
        assert_eq!(take_events(&mut db), ["lpop list", "del list"]);
        assert!(!db.is_live(b"list"));
    }

    #[test]
    fn a_new_key_that_is_never_written_leaves_no_trace() {
        let mut db = db();
        drop(db.write_or_create::<List>(b"list", RPUSH).unwrap());

        assert!(!db.is_live(b"list"));
        assert_eq!(db.dirty(), 0);
        assert!(db.journal().is_empty());
    }

    #[test]
    fn a_replaced_value_keeps_its_expire_time_only_if_asked_to() {
        let mut db = db();
        let later = START + 1_000;
        let steps = [
            (Lifetime::Until(later), Some(later)),
            (Lifetime::Unchanged, Some(later)),
            (Lifetime::Forever, None),
        ];

        for (lifetime, deadline) in steps {
            db.replace::<Str>(b"a", SET, lifetime).set(b"value");
            assert_eq!(db.stored(b"a").unwrap().deadline(), deadline);
        }
    }
}
