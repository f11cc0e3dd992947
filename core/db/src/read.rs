//! Reading keys.
//!
//! | way | counts as a hit or a miss | counts as a use of the key | is for |
//! | --- | --- | --- | --- |
//! | read | yes | yes | commands that give a value |
//! | peek | no | yes | commands that look before they write |
//! | inspect | yes | no | commands about a key, such as `TTL` |

use russet_store::{Cursor, Deadline, Entry, Kind, Place, Stride, View};

use crate::error::Error;
use crate::{Access, Db, KeyspaceEvent};

/// How many expired keys that cannot be removed `RANDOMKEY` draws before it gives one of them.
const MAX_EXPIRED_DRAWS: u32 = 100;

impl Db {
    /// Reads a key, which must have the type `T` if it exists.
    #[inline]
    pub fn read<'a, T: View<'a>>(&'a mut self, key: &[u8]) -> Result<Option<T>, Error> {
        let expiry_cutoff = self.expiry_cutoff;
        view(self.read_entry(key), expiry_cutoff)
    }

    /// Reads a key of any type.
    #[inline(always)]
    pub fn read_entry(&mut self, key: &[u8]) -> Option<Entry<'_>> {
        let place = self.find_counted(key)?;
        Some(self.touch(place))
    }

    /// Reads a key of any type that the request does not name, as a pattern of `SORT` does.
    pub fn read_unnamed(&mut self, key: &[u8]) -> Option<Entry<'_>> {
        debug_assert!(self.may_read_unnamed_keys());

        let place = self.find_unnamed(self.selected, key);
        self.count_lookup(key, place);
        Some(self.touch(place?))
    }

    /// Reads several keys of any type, to be used together.
    pub fn read_entries(&mut self, keys: &[&[u8]]) -> Vec<Option<Entry<'_>>> {
        // A lookup may remove a key, so no entry is borrowed until all have been made.
        let mut places = Vec::with_capacity(keys.len());
        for key in keys {
            let place = self.find_counted(key);
            if let Some(place) = place {
                self.touch(place);
            }
            places.push(place);
        }

        let entry = |place: Option<Place>| Some(self.keyspace.entry(place?));
        places.into_iter().map(entry).collect()
    }

    /// Reads several keys of one type, to be used together.
    pub fn read_all<'a, T: View<'a>>(
        &'a mut self,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<T>>, Error> {
        let expiry_cutoff = self.expiry_cutoff;
        let entries = self.read_entries(keys).into_iter();
        entries.map(|entry| view(entry, expiry_cutoff)).collect()
    }

    /// Peeks at a key, which must have the type `T` if it exists.
    #[inline]
    pub fn peek<'a, T: View<'a>>(&'a mut self, key: &[u8]) -> Result<Option<T>, Error> {
        let expiry_cutoff = self.expiry_cutoff;
        view(self.peek_entry(key), expiry_cutoff)
    }

    /// Peeks at a key of any type.
    #[inline]
    pub fn peek_entry(&mut self, key: &[u8]) -> Option<Entry<'_>> {
        let place = self.find(key)?;
        Some(self.touch(place))
    }

    /// Inspects a key of any type.
    pub fn inspect(&mut self, key: &[u8]) -> Option<Entry<'_>> {
        let place = self.find_counted(key)?;
        Some(self.keyspace.entry(place))
    }

    /// A key's type. This is neither counted nor a use, but may remove a key that has expired.
    pub fn kind_of(&mut self, key: &[u8]) -> Option<Kind> {
        let place = self.find(key)?;
        Some(self.keyspace.entry(place).kind())
    }

    /// A key's type. This is neither counted nor a use, and removes nothing.
    pub fn live_kind(&self, key: &[u8]) -> Option<Kind> {
        let entry = self.stored(key)?;
        if self.has_expired(entry) {
            return None;
        }
        Some(entry.kind())
    }

    /// Whether a key exists. This is neither counted nor a use, and removes nothing.
    pub fn is_live(&self, key: &[u8]) -> bool {
        self.stored(key)
            .is_some_and(|entry| !self.has_expired(entry))
    }

    /// Whether a key exists in any given database. This is neither counted nor a use.
    pub fn exists_in(&mut self, database: usize, key: &[u8]) -> bool {
        self.find_in(database, key).is_some()
    }

    /// A key as it is stored, even if it has expired. This is neither counted nor a use.
    pub fn stored(&self, key: &[u8]) -> Option<Entry<'_>> {
        self.assert_in_scope(key, Access::Read);
        let place = self.keyspace.find(self.selected, key).ok()?;
        Some(self.keyspace.entry(place))
    }

    /// Counts a key as read and used, even for a client whose reads are not uses. Returns whether
    /// the key exists.
    pub fn note_use(&mut self, key: &[u8]) -> bool {
        let Some(place) = self.find_counted(key) else {
            return false;
        };
        self.count_use(place);
        true
    }

    /// Visits the next few keys of the selected database, or of only one hash slot in a cluster,
    /// and returns where to go on from. Keys that have expired are given to `on_expired` instead.
    #[inline]
    pub fn walk(
        &self,
        slot: Option<u16>,
        from: Cursor,
        stride: Stride,
        mut visit: impl FnMut(Entry<'_>),
        mut on_expired: impl FnMut(Entry<'_>),
    ) -> Cursor {
        let mut sort_out = |entry: Entry<'_>| {
            if self.is_hidden(entry.key()) {
                return;
            }
            if entry.has_any_deadline() && self.has_expired(entry) {
                on_expired(entry);
            } else {
                visit(entry);
            }
        };
        match slot {
            Some(slot) => self.keyspace.walk_slot(slot, from, stride, &mut sort_out),
            None => self.keyspace.walk(self.selected, from, stride, sort_out),
        }
    }

    /// Takes a step of a [walk](Self::walk), and removes the keys that it finds to have expired if
    /// a read may do that.
    pub fn scan(
        &mut self,
        slot: Option<u16>,
        from: Cursor,
        stride: Stride,
        visit: impl FnMut(Entry<'_>),
    ) -> Cursor {
        let mut expired = Vec::new();
        let next = self.walk(slot, from, stride, visit, |entry| {
            expired.push(entry.key().to_vec())
        });

        for key in &expired {
            self.find_unnamed(self.selected, key);
        }
        next
    }

    /// Any key of the selected database, unless that is empty.
    pub fn random_key(&mut self) -> Option<Vec<u8>> {
        let mut expired_draws = 0;
        loop {
            let key = self.draw_visible_key()?;
            if self.find_unnamed(self.selected, &key).is_some() {
                return Some(key);
            }

            // While expired keys must stay, there may be nothing else to find.
            if !self.reads_remove_expired() {
                expired_draws += 1;
                if expired_draws == MAX_EXPIRED_DRAWS {
                    return Some(key);
                }
            }
        }
    }

    #[inline(always)]
    fn find_counted(&mut self, key: &[u8]) -> Option<Place> {
        let place = self.find(key);
        self.count_lookup(key, place);
        place
    }

    /// Counts a hit or a miss.
    #[inline(always)]
    fn count_lookup(&mut self, key: &[u8], found: Option<Place>) {
        if found.is_some() {
            self.stats.hits += 1;
        } else {
            self.stats.misses += 1;
            self.notify(key, KeyspaceEvent::MISS);
        }
    }

    /// Counts a use of a key, unless the client's commands are not uses, and gives its entry.
    #[inline(always)]
    pub(crate) fn touch(&mut self, place: Place) -> Entry<'_> {
        if self.notes_use {
            self.count_use(place);
        }
        self.keyspace.entry(place)
    }
}

/// An entry's value as a `T`, without the fields that expire before `horizon`.
#[inline(always)]
fn view<'a, T: View<'a>>(
    entry: Option<Entry<'a>>,
    expiry_cutoff: Deadline,
) -> Result<Option<T>, Error> {
    entry
        .map(|entry| entry.view_at(expiry_cutoff).ok_or(Error::WRONG_TYPE))
        .transpose()
}

#[cfg(test)]
mod tests {
    use russet_store::{List, Str};

    use crate::error::Error;
    use crate::testing::{START, db, set, take_events};

    #[test]
    fn a_key_of_another_type_is_an_error_and_a_missing_one_is_not() {
        let mut db = db();
        set(&mut db, "text");

        assert_eq!(db.read::<List>(b"text").err(), Some(Error::WRONG_TYPE));
        assert_eq!(db.peek::<List>(b"text").err(), Some(Error::WRONG_TYPE));
        assert!(db.read_all::<List>(&[b"missing", b"text"]).is_err());
        assert!(db.read::<List>(b"missing").unwrap().is_none());
        assert!(db.read::<Str>(b"text").unwrap().is_some());
    }

    #[test]
    fn a_read_counts_as_a_hit_or_a_miss_and_a_peek_does_not() {
        let mut db = db();
        set(&mut db, "a");
        take_events(&mut db);

        for key in [b"a", b"b"] {
            db.read_entry(key);
            db.peek_entry(key);
        }
        assert_eq!(db.stats.hits, 1);
        assert_eq!(db.stats.misses, 1);
        assert_eq!(take_events(&mut db), ["keymiss b"]);
    }

    #[test]
    fn a_read_is_a_use_and_an_inspection_is_not() {
        let mut db = db();
        set(&mut db, "a");
        db.set_time(START + 5_000);

        db.inspect(b"a");
        assert_eq!(db.idle_seconds(db.stored(b"a").unwrap()), Some(5));

        db.read_entry(b"a");
        assert_eq!(db.idle_seconds(db.stored(b"a").unwrap()), Some(0));
    }
}
