//! Removing the fields of a hash that have expired, and opening a hash for writing past them.
//!
//! A hash that is open for writing shows all its fields, expired or not. So the fields that a write
//! names are removed first if they have expired, and a replica then finds what its master found.

use russet_store::{Edit, Hash, HashMut, Kind, Place, Scalar};

use crate::error::Error;
use crate::{Db, KeyspaceEvent, WriteGuard};

/// The most expired fields that a write removes besides those that it names. The rest are left to
/// later writes and to the active expiry cycle.
pub(super) const MAX_UNNAMED_PER_WRITE: usize = 64;

impl Db {
    /// Opens a hash, if it exists, to read and write the fields of these names and no others.
    #[inline]
    pub fn write_hash<'a, 'n>(
        &'a mut self,
        key: &'a [u8],
        names: impl Iterator<Item = &'n [u8]>,
        event: KeyspaceEvent,
    ) -> Result<Option<WriteGuard<'a, HashMut<'a>>>, Error> {
        let Ok(place) = self.claim(key) else {
            return Ok(None);
        };
        self.prepare_hash(place, key, names)?;

        let cell = self.keyspace.edit(place);
        let guard = WriteGuard::new(cell, &mut self.journal, self.selected, key, event);
        Ok(Some(guard))
    }

    /// Opens a hash, which is empty if it does not exist, to read and write the fields of these
    /// names and no others.
    #[inline]
    pub fn write_or_create_hash<'a, 'n>(
        &'a mut self,
        key: &'a [u8],
        names: impl Iterator<Item = &'n [u8]>,
        event: KeyspaceEvent,
    ) -> Result<WriteGuard<'a, HashMut<'a>>, Error> {
        let cell = match self.claim(key) {
            Ok(place) => {
                self.prepare_hash(place, key, names)?;
                self.keyspace.edit(place)
            }
            Err(vacancy) => self.keyspace.create(vacancy, Kind::Hash, self.fresh_stamp),
        };

        let guard = WriteGuard::new(cell, &mut self.journal, self.selected, key, event);
        Ok(guard)
    }

    #[inline(always)]
    fn prepare_hash<'n>(
        &mut self,
        place: Place,
        key: &[u8],
        mut names: impl Iterator<Item = &'n [u8]>,
    ) -> Result<(), Error> {
        let entry = self.touch(place);
        if entry.kind() != Kind::Hash {
            return Err(Error::WRONG_TYPE);
        }

        if entry.has_expiring_fields() {
            self.expire_fields_before_write(place, key, &mut names);
        }
        Ok(())
    }

    #[inline(never)]
    fn expire_fields_before_write(
        &mut self,
        place: Place,
        key: &[u8],
        names: &mut dyn Iterator<Item = &[u8]>,
    ) {
        let hash = self.keyspace.entry(place).view();
        if !self.has_passed(hash.and_then(Hash::first_deadline)) {
            return;
        }

        let mut removed = self.remove_due_fields(place, MAX_UNNAMED_PER_WRITE);
        let cutoff = self.expiry_cutoff;
        let mut hash = HashMut::new(self.keyspace.edit(place));
        for name in names {
            let deadline = hash.view().field(name).and_then(|field| field.deadline);
            if deadline.is_some_and(|deadline| deadline < cutoff) {
                hash.remove(name);
                removed.push(name.to_vec());
            }
        }
        drop(hash);

        self.announce_expired_fields(self.selected, key, &removed);
    }

    /// Removes up to `limit` expired fields from a hash that has not itself expired, and returns
    /// how many. The key stays in its place.
    pub(super) fn expire_fields(
        &mut self,
        database: usize,
        key: &[u8],
        place: Place,
        limit: usize,
    ) -> usize {
        let removed = self.remove_due_fields(place, limit);
        self.announce_expired_fields(database, key, &removed);
        removed.len()
    }

    /// Removes up to `limit` expired fields, the earliest first, and gives their names.
    fn remove_due_fields(&mut self, place: Place, limit: usize) -> Vec<Vec<u8>> {
        let mut hash = HashMut::new(self.keyspace.edit(place));
        let due = hash.view().due(self.expiry_cutoff).take(limit);
        let names: Vec<Vec<u8>> = due.map(Scalar::to_vec).collect();

        for name in &names {
            hash.remove(name);
        }
        names
    }

    fn announce_expired_fields(&mut self, database: usize, key: &[u8], names: &[Vec<u8>]) {
        if names.is_empty() {
            return;
        }

        self.propagate_in(database, |feed| feed.push_list(&[b"HDEL", key], names));
        self.stats.expired_fields += names.len() as u64;
        self.journal
            .record(database, key, KeyspaceEvent::FIELDS_EXPIRED);
    }
}
