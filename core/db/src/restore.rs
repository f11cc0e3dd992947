//! `RESTORE`: giving a key the value of a payload.

use russet_codec::{Item, Key, Payload, ReadFault};
use russet_store::{Deadline, Place};

use crate::error::{Error, Outcome};
use crate::keys::KeyIn;
use crate::{Db, EventClass, KeyspaceEvent};

const RESTORE: KeyspaceEvent = KeyspaceEvent::new(EventClass::Generic, "restore");

impl Db {
    /// Gives a key the value of a payload, in place of any other, with an expire time and a record
    /// of its use. The value is built apart, so a payload that is damaged changes nothing.
    pub fn restore(
        &mut self,
        name: &[u8],
        payload: Payload,
        deadline: Option<Deadline>,
        (idle_seconds, frequency): (Option<u64>, Option<u8>),
    ) -> Outcome {
        let built = self.build_apart(name, payload)?;

        // A value that has already expired only removes the one that it would replace.
        let is_due = deadline.is_some_and(|deadline| self.is_due(deadline));
        let Some(built) = built.filter(|&place| !is_due && self.is_alive(place)) else {
            self.discard(built);
            self.remove_as(self.feed.removals.side_effect, name);
            return Ok(());
        };

        let stamp = self.stamp_for(idle_seconds, frequency);
        let mut cell = self.keyspace.edit(built);
        cell.set_last_use(stamp);
        cell.set_deadline(deadline);
        drop(cell);

        let source = KeyIn::new(self.keyspace.scratch_database(), name);
        if let Some(way) = self.clear_way(source, KeyIn::new(self.selected, name)) {
            self.keyspace.rename(way.source, way.vacancy);
            self.record_change(self.selected, name, RESTORE);
            self.journal
                .record_replacement(self.selected, name, way.replacement);
        }
        Ok(())
    }

    /// Builds a payload's value in the store's workbench, a database that no client sees. A payload
    /// that is damaged or holds an empty collection is an error, and leaves nothing there.
    fn build_apart(&mut self, name: &[u8], payload: Payload) -> Result<Option<Place>, Error> {
        let workbench = self.keyspace.scratch_database();
        let key = Key {
            name: name.into(),
            is_new: true,
            ..Key::default()
        };

        // Fields that have expired are kept, as replicas and the append-only file keep them, until
        // expiry removes them from all.
        let expiry_cutoff = std::mem::replace(&mut self.expiry_cutoff, Deadline::MIN);
        let mut has_items = false;
        let read = payload.read(key, &mut |key: &Key, item: Item| {
            has_items = true;
            self.add_item(workbench, key, item)
                .map_err(|cause| cause.to_string())
        });
        self.expiry_cutoff = expiry_cutoff;

        let built = self.keyspace.find(workbench, name).ok();
        if read.is_ok() && has_items {
            return Ok(built);
        }
        self.discard(built);

        // A type that nobody knows is more likely damage than a module.
        match read {
            Err(ReadFault::ModuleValue { module_type, .. })
                if module_type.module_name().is_some() =>
            {
                Err(format!("ERR Bad data format: Russet cannot load {module_type}").into())
            }
            _ => Err(Error::new("ERR Bad data format")),
        }
    }

    fn discard(&mut self, built: Option<Place>) {
        if let Some(place) = built {
            self.keyspace.remove(place);
        }
    }
}
